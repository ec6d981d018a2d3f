"""Factor scores, class probabilities and imputations: the posterior of what rows leave unobserved.

Each comes from p(unobserved | data, theta), by the likelihood's integrals, over draws of theta.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semspec.core import memory
from semspec.core.arguments import whole
from semspec.core.arrays import Array, Indices
from semspec.core.equations import Key
from semspec.core.errors import ModelError, warn
from semspec.core.words import listing
from semspec.data import columns as data_columns
from semspec.data import frames
from semspec.data.coding import observed
from semspec.data.sample import Sample
from semspec.likelihood.accuracy import rule_for_rows
from semspec.likelihood.budget import thinned
from semspec.likelihood.fitted import Fitted
from semspec.likelihood.general import general_likelihood
from semspec.likelihood.integral import CLASSES
from semspec.likelihood.states import SeriesRows
from semspec.likelihood.tables import likelihood_of
from semspec.likelihood.units import Completion
from semspec.posterior.access import generator, mixture_of, require_data, require_rows
from semspec.posterior.draws import Posterior

SECONDS = 4.0  # spent on averaging over draws
_ENTROPY_SECONDS, _ENTROPY_DRAWS = 0.2, 200  # less, since the report shows it
_FEWEST_DRAWS = 40


def affordable_draws(posterior: Posterior, each: float, seconds: float = SECONDS) -> Array:
    """The draws for an average that takes about that long, at `each` seconds a draw."""
    return posterior.flat[thinned(posterior, max(seconds / each, _FEWEST_DRAWS)).ravel()]


class RowPosterior:
    """The posterior of a sample's latent variables, missing values and classes."""

    def __init__(self, posterior: Posterior, sample: Sample, **options: Any) -> None:
        if (joint := posterior.joint) is not None and sample is posterior.spec.sample:
            posterior, sample = joint, joint.spec.sample
        self.posterior, self.sample = posterior, sample
        if sample is posterior.spec.sample and not any(options.values()):
            fitted = Fitted.of(posterior)
            self.likelihood, self.rule = fitted.for_rows, fitted.rule_for_rows
        else:
            build = general_likelihood if options else likelihood_of
            self.likelihood = build(posterior.graph, sample, near=posterior.flat[-1], **options)
            self.rule = rule_for_rows(self.likelihood, posterior.flat[-1])

    def affordable(self, seconds: float) -> int:
        """Roughly how many `draws` take that long; the same number in every run."""
        # A draw samples what a sum takes by quadrature, and sets up its records afresh.
        each = self.likelihood.seconds(self.posterior.flat[-1], replace(self.rule, defensive=True))
        return int(seconds / (1.5 * each + 0.002 + 1e-6 * len(self.sample)))

    def means(
        self, wanted: Sequence[Key], seconds: float = SECONDS, most: float = np.inf
    ) -> dict[Key, Array]:
        """Posterior means by row, over as many draws as take about that long, or the `most`."""
        each = 2 * self.likelihood.seconds(self.posterior.flat[-1], self.rule, "means")
        found = self.likelihood.means(
            affordable_draws(self.posterior, each, min(seconds, most * each)), wanted, self.rule
        )
        return self._where_modelled(found)

    def draws(
        self, wanted: Sequence[Key], positions: Indices, rng: np.random.Generator
    ) -> Iterator[dict[Key, Array]]:
        """A joint draw of the wanted values for each of these positions in `posterior.flat`."""
        found = self.likelihood.draws(self.posterior.flat[positions], wanted, rng, self.rule)
        return map(self._where_modelled, found)

    def completions(
        self,
        positions: Indices,
        rng: np.random.Generator,
        nodes: Collection[tuple[str, int]] | None = (),
    ) -> Iterator[Completion]:
        """Draws of the missing values, the classes, and those Gaussian `nodes` that exist.

        With `nodes=None`, all of them.
        """
        likelihood, seen = self.likelihood, self.sample.values
        # Nothing depends on a survival time, so a missing one stays integrated out.
        names = (name for name, v in observed(likelihood.graph).items() if not v.options.pieces)
        missing = {name: np.isnan(seen[name]) for name in names}
        keys = {name: likelihood.key(name) for name, absent in missing.items() if absent.any()}
        every = (key for key in likelihood.levels[0].network.nodes if key[0] == "node")
        asked = [key for key in every if nodes is None or key[1:] in nodes]
        wanted = list(dict.fromkeys([*keys.values(), *asked, CLASSES]))
        if wanted == [CLASSES] and likelihood.graph.n_classes == 1:
            yield from [Completion(seen, {}, np.zeros(len(self.sample), np.int64))] * len(positions)
            return
        for found in self.draws(wanted, positions, rng):
            values = dict(seen)
            for name, key in keys.items():
                x = found[key]
                x = x @ np.arange(x.shape[1]) if key[0] == "code" else x
                values[name] = np.where(missing[name], x, seen[name])
            yield Completion(
                values, {key[1:]: found[key] for key in asked}, found[CLASSES].argmax(1)
            )

    def _where_modelled(self, found: dict[Key, Array]) -> dict[Key, Array]:
        """NaN in the groups whose model does not have the variable."""
        graph, network = self.likelihood.graph, self.likelihood.levels[0].network
        blocks = network.blocks[:: graph.n_classes]
        for key in found.keys() - {CLASSES}:
            node = key
            if key[0] == "code":
                v = graph.variables[key[1]]
                node = ("link", v.equations[0]) if v.has_link else network.observed(v.equations[0])
            has = np.array(
                [node[1] in b.links if node[0] == "link" else node in b.nodes for b in blocks]
            )
            if not has.all():
                found[key][~has[self.sample.group]] = np.nan
        return found


def read(posterior: Posterior, newdata: object, what: str) -> tuple[Sample, Mapping[str, bool]]:
    """The fitted sample or the coded `newdata`, and the responses for which it has no column."""
    spec = posterior.spec
    if newdata is None:
        require_data(posterior, what)
        require_rows(posterior, f"{what} without `newdata`")
        return spec.sample, {}
    frame, notes = frames.as_frame(newdata, spec.coding.na_values)
    for note in notes:
        warn(note)
    sample = spec.coding.encode(frame, posterior.graph)
    for note in _ignored_columns(posterior, list(frame.columns), what):
        warn(note)
    return sample, {name: True for name in observed(posterior.graph) if name not in frame.columns}


def _ignored_columns(posterior: Posterior, columns: Sequence[str], what: str) -> Iterator[str]:
    """Columns of new data that look as if they were used, and are not."""
    variables = posterior.graph.variables
    if latents := [n for n, v in variables.items() if v.role == "latent" and n in columns]:
        yield (
            f"{what} ignores the column {listing(latents)} of the new data: a latent variable is "
            "inferred from each row's observed values, and cannot be given. Drop the column."
        )

    def bare(name: str) -> str:
        return "".join(filter(str.isalnum, name.casefold()))

    unused = {bare(n): n for n in columns if n not in variables and n not in posterior.spec.frame}
    absent = [name for name in observed(posterior.graph) if name not in columns]
    for name in absent:
        if bare(name) in unused:
            yield (
                f"The new data have no column {name!r}, so {what} takes it as missing. If "
                f"{unused[bare(name)]!r} is that variable, rename it."
            )
    if len(absent) == len(observed(posterior.graph)) and not posterior.spec.sample.groupings:
        yield (
            f"The new data have none of the model's variables ({listing(absent)}), so {what} gives "
            "only what the model expects of any row."
        )


def _rows(posterior: Posterior, newdata: object, what: str) -> RowPosterior | SeriesRows:
    sample, absent = read(posterior, newdata, what)
    if posterior.graph.is_state_space:
        return SeriesRows(posterior, sample)
    return RowPosterior(posterior, sample, not_asked=absent)


def _latents(posterior: Posterior, level: object, intercepts: bool) -> list[Key]:
    graph, level = posterior.graph, whole("level", level, 1)
    if level > graph.n_levels:
        has = ("one level, because it has no cluster=", "levels 1 and 2", "levels 1, 2 and 3")[
            graph.n_levels - 1
        ]
        raise ModelError(f"There is no level {level}: the model has {has}.")
    if intercepts and level == 1:
        raise ModelError("Random intercepts belong to clusters, so they need level=2.")
    variables = graph.variables.values()
    names = [v.name for v in variables if v.role == "latent" and level in v.levels]
    responses = (v for v in variables if v.role == "response" and level in v.levels[1:])
    split = [e for v in responses for e in v.equations]
    if not (names := names + split * intercepts):
        hint = " intercepts=True gives the clusters' random intercepts." * (level > 1)
        where = f" at level {level}" * (graph.n_levels > 1)
        raise ModelError(f"The model has no latent variables{where}, so it has no scores.{hint}")
    return [("node", name, level) for name in names]


def _frame(sample: Sample, keys: Sequence[Key], found: Mapping[Key, Array]) -> pd.DataFrame:
    level = keys[0][2]
    first = sample.first_rows(level)
    return pd.DataFrame({key[1]: found[key][first] for key in keys}, index=sample.labels(level))


def scores(posterior: Posterior, newdata: object, level: object, intercepts: bool) -> pd.DataFrame:
    """Posterior means of a level's latent variables (expected a posteriori scores)."""
    keys = _latents(posterior, level, intercepts)
    rows = _rows(posterior, newdata, "scores()")
    return _frame(rows.sample, keys, rows.means(keys))


def _spaced_draws(posterior: Posterior, m: object) -> Indices:
    count = whole("m", m, 1)
    return (2 * np.arange(count) + 1) * len(posterior.flat) // (2 * count)


def score_draws(
    posterior: Posterior, m: object, newdata: object, level: object, intercepts: bool
) -> pd.DataFrame:
    """`m` posterior draws of a level's latent variables (plausible values)."""
    keys, positions = _latents(posterior, level, intercepts), _spaced_draws(posterior, m)
    rows = _rows(posterior, newdata, "score_draws()")
    size = 24.0 * len(positions) * len(rows.sample) * (len(keys) + 1)
    memory.require(size, "score_draws()", "Ask for fewer draws.")
    draws = rows.draws(keys, positions, generator(posterior, 10))
    parts = [_frame(rows.sample, keys, found) for found in draws]
    return pd.concat(parts, keys=range(len(parts)), names=["draw", *parts[0].index.names])


def classes(posterior: Posterior, newdata: object) -> pd.DataFrame:
    """The posterior class probabilities of each row, or of each cluster if those have classes."""
    mixture_of(posterior, "classes()")
    rows = _rows(posterior, newdata, "classes()")
    labels = pd.RangeIndex(1, posterior.graph.n_classes + 1, name="class")
    found, level = rows.means([CLASSES])[CLASSES], posterior.graph.class_level
    return pd.DataFrame(found[rows.sample.first_rows(level)], rows.sample.labels(level), labels)


def entropy(posterior: Posterior) -> float:
    """One less the rows' mean entropy over its largest value (Ramaswamy et al. 1993)."""
    mixture_of(posterior, "entropy")
    if posterior.graph.n_classes == 1:
        return math.nan
    rows = _rows(posterior, None, "entropy")
    assert isinstance(rows, RowPosterior)  # a state-space model has no classes
    p = rows.means([CLASSES], _ENTROPY_SECONDS, _ENTROPY_DRAWS)[CLASSES]
    units = (sample := posterior.spec.sample).first_rows(posterior.graph.class_level)
    each = (p * np.log(np.maximum(p, 1e-300))).sum(axis=1)[units]
    return 1 + float(np.average(each, weights=sample.weights[units])) / math.log(p.shape[1])


def imputations(posterior: Posterior, m: object) -> list[pd.DataFrame]:
    """`m` copies of the data, each completed from another posterior draw (Rubin 1987)."""
    positions, spec = _spaced_draws(posterior, m), posterior.spec
    require_data(posterior, "imputations()")
    require_rows(posterior, "imputations()")
    if spec.all_rows is not None:
        raise ModelError(
            "imputations() has nothing to fill in: missing='listwise' dropped the incomplete rows. "
            "Fit without that option."
        )
    missing = {name: np.isnan(spec.sample.values[name]) for name in observed(posterior.graph)}
    # A cluster's value is spread over its rows when coded, but some of its cells may be empty.
    for name, v in observed(posterior.graph).items():
        if 1 not in v.levels:
            column = frames.column(spec.frame, name, spec.coding.na_values, "")
            missing[name] |= column.isna().to_numpy()
    missing = {name: absent for name, absent in missing.items() if absent.any()}
    for name in (name for name in missing if posterior.graph.variables[name].options.pieces):
        raise ModelError(
            f"imputations() cannot fill in the survival time {name!r}, because the model does not "
            f"say when a row is censored. Fit to the rows in which {name!r} is observed."
        )
    size = float(spec.frame.memory_usage().sum()) * len(positions)
    memory.require(size, "imputations()", "Ask for fewer, or fit with fewer columns in the data.")
    completed, rows = [], _rows(posterior, None, "imputations()")
    for known in rows.completions(positions, generator(posterior, 11)):
        completed.append(frame := spec.frame.copy())
        for name in missing:
            x = known.values[name]
            if name in spec.coding.standardizing.moments:  # observed values stay exactly as given
                given = data_columns.read(
                    name, frames.column(spec.frame, name, spec.coding.na_values, "")
                )
                seen = spec.coding.code(given, frame.index)
                x = spec.coding.standardizing.undone(name, x, spec.sample.group)
                x = np.where(np.isnan(seen), x, seen)
            filled = spec.coding.decode(name, x)
            frame[name] = pd.Series(filled, index=frame.index, dtype=filled.dtype)
    return completed
