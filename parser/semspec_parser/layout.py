"""Groups, classes and levels: which statements and which `c()` values hold in which block."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, TypeVar

from semspec_parser.directives import MAX_CLASSES
from semspec_parser.errors import ModelError, listing, refusal
from semspec_parser.graph import Options
from semspec_parser.lags import has_transitions, timed_feature
from semspec_parser.levels import LEVEL_NAMES, LEVEL_NUMBERS, TWO_LEVELS, model_levels
from semspec_parser.statements import (
    ClassFormula,
    Formula,
    Header,
    MissingFormula,
    MixtureRequest,
    Modifier,
    Release,
    Setting,
    Statement,
)

S = TypeVar("S", bound=Statement)


class BlockKey(NamedTuple):
    """One combination of group, class and level. Groups and classes count from 0."""

    group: int
    klass: int
    level: int


@dataclass(frozen=True)
class Scope:
    """The headers above a statement. None stands for all."""

    group: int | None = None
    klass: int | None = None
    level: int | None = None


class BlockLayout:
    """The blocks of a model, and the statements that hold in each."""

    def __init__(
        self,
        statements: Sequence[Statement],
        options: Options,
        n_classes: int | None,
        notes: list[str],
    ) -> None:
        requests = [s for s in statements if isinstance(s, MixtureRequest)]
        if len(requests) > 1:
            raise refusal(requests[1].line, "A model has only one mixture() statement.")
        self.mixture = requests[0] if requests else None
        self.auto = self.mixture is not None and self.mixture.k is None
        self.groups = options.groups
        self.n_groups = max(1, len(options.groups))
        self.n_classes = (self.mixture.k or n_classes or 1) if self.mixture else 1
        if not 1 <= self.n_classes <= MAX_CLASSES:
            raise ModelError(f"The number of classes must be from 1 to {MAX_CLASSES}.")

        headers: dict[str, dict[str, int]] = {}  # outermost kind first
        for s in statements:
            if isinstance(s, Header):
                headers.setdefault(s.kind, {}).setdefault(s.label, s.line)
        lagged = timed_feature(statements)
        self.levels = model_levels(headers.get("level", {}), options.clustered, lagged)
        self.is_multilevel = len(self.levels) > 1
        self.class_level = self._class_level(lagged)
        self.has_transitions = has_transitions(statements)
        self.has_group_blocks = "group" in headers
        numbers = {kind: self._numbers(kind, labels, notes) for kind, labels in headers.items()}
        self._scoped = list(self._scopes(statements, numbers))

    def _class_level(self, lagged: str) -> int:
        if self.mixture is None or (level := self.mixture.level or 1) == 1:
            return 1
        if lagged:
            problem = (
                f"A model with {lagged} cannot have classes of clusters. Use groups, if the kinds"
                " of cluster are known."
            )
        elif level > len(self.levels):
            problem = (
                f"mixture(level={level}) gives each cluster a class, so it needs cluster= and a"
                f" 'level: {level}' block."
            )
        elif len(self.levels) > 2:
            problem = f"A model with classes of clusters cannot have three levels. {TWO_LEVELS}"
        else:
            return level
        raise refusal(self.mixture.line, problem)

    def _numbers(self, kind: str, lines: dict[str, int], notes: list[str]) -> dict[str, int]:
        """The position, from 0, that each header's label stands for."""
        labels, line = list(lines), min(lines.values())
        if kind == "group" and not self.groups:
            raise refusal(line, "'group:' blocks need group=, the column that names groups.")
        if kind == "class" and (self.auto or not self.mixture):
            raise refusal(line, "'class:' blocks need a mixture() with a fixed K, not K=auto.")
        count = {"group": self.n_groups, "class": self.n_classes, "level": len(self.levels)}[kind]
        numbered = [str(i + 1) for i in range(count)]
        level_names = [*LEVEL_NAMES, *numbered[len(LEVEL_NAMES) :]]
        named = list({"group": self.groups, "class": numbered, "level": level_names}[kind])
        known_levels = kind == "level" and set(labels) <= LEVEL_NUMBERS.keys()
        if known_levels and len({LEVEL_NUMBERS[label] for label in labels}) == count:
            return {label: LEVEL_NUMBERS[label] - 1 for label in labels}
        if len(labels) != count or known_levels:
            raise refusal(
                line, f"The model needs {count} '{kind}:' blocks, but has {listing(labels)}."
            )
        if set(labels) == set(numbered):
            if set(named) == set(numbered) and named != numbered:
                notes.append(
                    f"'group: 1' is the first group, whose value is {named[0]}."
                    " Use group_label= to put the groups in another order."
                )
            return {label: numbered.index(label) for label in labels}
        if set(labels) == set(named):
            return {label: named.index(label) for label in labels}
        if any(label in named and named.index(label) != i for i, label in enumerate(labels)):
            raise refusal(line, f"The '{kind}:' blocks {listing(labels)} are not {listing(named)}.")
        return {label: i for i, label in enumerate(labels)}

    def _scopes(
        self, statements: Sequence[Statement], numbers: dict[str, dict[str, int]]
    ) -> Iterator[tuple[Scope, Statement]]:
        nesting = list(numbers)
        current: dict[str, int] = {}
        for s in statements:
            if isinstance(s, Header):
                outer = nesting[: nesting.index(s.kind)]
                current = {kind: n for kind, n in current.items() if kind in outer}
                current[s.kind] = numbers[s.kind][s.label]
                continue
            scope = Scope(current.get("group"), current.get("class"))
            if isinstance(s, Formula):
                if self.is_multilevel and "level" not in current:
                    raise refusal(s.line, "This statement must stand in a 'level:' block.")
                yield replace(scope, level=current.get("level", 0) + 1), s
            elif isinstance(s, Release):
                yield self._release_scope(s, current), s
            elif isinstance(s, MissingFormula):
                yield scope, s
            elif isinstance(s, ClassFormula):
                if not self.mixture:
                    raise refusal(
                        s.line,
                        "'class ~' needs a mixture() statement. A column named class is written"
                        " in backticks: `class`.",
                    )
                yield Scope(scope.group), s

    def _release_scope(self, s: Release, headers: dict[str, int]) -> Scope:
        """The arguments of `free()` override the headers above it."""
        counts = {
            "group": len(self.groups),
            "class": self.n_classes if self.mixture and not self.auto else 0,
            "level": len(self.levels),
        }
        place = dict(headers)
        for kind, value in s.place:
            known = self.groups if isinstance(value, str) else range(1, counts[kind] + 1)
            if value not in known:
                has = listing(map(str, known)) or ("no fixed K" if kind == "class" else "no groups")
                raise refusal(s.line, f"free() names {kind} {value!r}, but the model has {has}.")
            place[kind] = list(known).index(value)
        if self.is_multilevel and "level" not in place:
            raise refusal(s.line, "Say at which level this holds, as in free(level=1).")
        return Scope(place.get("group"), place.get("class"), place.get("level", 0) + 1)

    def blocks(self) -> list[BlockKey]:
        ranges = range(self.n_groups), range(self.n_classes), self.levels
        return [BlockKey(*position) for position in product(*ranges)]

    def within(self, block: BlockKey, kind: type[S]) -> list[tuple[Scope, S]]:
        """The statements of one kind that hold in a block."""
        return [
            (scope, s)
            for scope, s in self._scoped
            if isinstance(s, kind)
            and scope.group in (None, block.group)
            and scope.klass in (None, block.klass)
            and scope.level in (None, block.level)
        ]

    def describe(self, block: BlockKey) -> str:
        """Words to follow a name in a message, such as " in group 'b', level 2"."""
        parts = [f"group '{self.groups[block.group]}'"] if self.n_groups > 1 else []
        parts += [f"class {block.klass + 1}"] * (self.n_classes > 1)
        parts += [f"level {block.level}"] * self.is_multilevel
        return f" in {', '.join(parts)}" if parts else ""

    def settings(
        self,
        modifiers: Iterable[Modifier],
        scope: Scope,
        block: BlockKey,
        line: int,
        name: str,
        n_classes: int | None = None,
    ) -> list[Setting]:
        """Each modifier's setting for one block. `c()` lists classes within groups."""
        groups = self.n_groups if scope.group is None else 1
        classes = (n_classes or self.n_classes) if scope.klass is None else 1
        g, k = block.group % groups, block.klass % classes
        chosen = []
        for modifier in modifiers:
            n = len(modifier)
            if n == 1:
                position = 0
            elif self.auto:
                raise refusal(line, f"c() on '{name}' needs a fixed K, not K=auto.")
            elif n == groups * classes:
                position = g * classes + k
            elif (n == groups) != (n == classes):
                position = g if n == groups else k
            else:
                counts = [f"{groups} groups"] * (groups > 1) + [f"{classes} classes"] * (
                    classes > 1
                )
                where = " of ".join(counts) or "only one group"
                raise refusal(
                    line,
                    f"c() on '{name}' has {n} values, but it applies to {where}."
                    f" Give {f'1 or {groups * classes} values' if counts else 'one value'}.",
                )
            chosen.append(modifier[position])
        return chosen
