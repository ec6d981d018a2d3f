"""The levels of a model: level 1 is the rows, and each further level has one grouping factor.

The factors are nested, and `cluster=` lists them from the innermost out. The limit on their number
is stated here alone; the rest of the parser works from the list.
"""

from __future__ import annotations

from collections.abc import Mapping

from semspec_parser.errors import ModelError, listing, refusal

MAX_LEVELS = 3
TWO_LEVELS = "Give cluster= one column, and use the top units as groups or covariates."
# What a `level:` header may say in place of the level's number.
LEVEL_NAMES = ("within", "between")
LEVEL_NUMBERS = {str(level): level for level in range(1, MAX_LEVELS + 1)} | {
    name: level for level, name in enumerate(LEVEL_NAMES, 1)
}


def level_name(level: int, n_levels: int) -> str:
    """What results call a level. Only two levels are "within" and "between"."""
    return LEVEL_NAMES[level - 1] if n_levels <= len(LEVEL_NAMES) else f"level {level}"


def model_levels(headers: Mapping[str, int], n_factors: int, lagged: str) -> tuple[int, ...]:
    """The levels, lowest first. `headers` gives the line of each label that follows `level:`.

    `lagged` names the model's lags, if it has any. Without headers, clusters then only say which
    rows form a series.
    """
    levels = tuple(range(1, n_factors + 2))
    if lagged and n_factors > 1:
        raise ModelError(f"A model with {lagged} cannot have three levels. {TWO_LEVELS}")
    if not headers:
        if n_factors and not lagged:
            *lower, top = (f"'level: {level}'" for level in levels)
            series = " With time=, a lag will do instead: 'y ~ lag(y)', or 'class ~ lag(class)'."
            raise ModelError(
                f"cluster= needs a model with {', '.join(lower)} and {top} blocks."
                + series * (n_factors == 1)
            )
        return (1,)
    line, written = min(headers.values()), {LEVEL_NUMBERS.get(label, label) for label in headers}
    if len(written) > MAX_LEVELS:
        raise refusal(
            line,
            f"A model has at most {MAX_LEVELS} levels, but this one has the 'level:' blocks"
            f" {listing(headers)}.",
        )
    if not n_factors:
        raise refusal(line, "'level:' blocks need cluster=, the column that names clusters.")
    if len(written) > len(levels) or written & set(range(len(levels) + 1, MAX_LEVELS + 1)):
        raise refusal(
            line,
            f"The 'level:' blocks {listing(headers)} need two columns in cluster=, the innermost"
            ' first, as in cluster=["child", "school"].',
        )
    return levels
