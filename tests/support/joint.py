"""The joint-distribution test (Geweke 2004), for any model string.

Short chains start from exact prior draws, and alternate "simulate data" with sweeps of the real
plan. Every state of every chain is then a draw from the joint distribution, so

- the parameters keep their prior, and
- a product of two features has the same mean before and after the sweeps. This is what catches
  a sampler that ignores the data, which would keep the prior too.

Chains are independent, so their means give honest errors. Whatever comes from data (the graph,
default priors, categories, fixed thresholds) is taken once, from made-up rows. In those, a
variable whose name starts with w is constant in clusters; with v, in the units of level 3.
"""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special, stats

from semspec.compiler.assembly import assemble
from semspec.compiler.layout.cells import cross_products
from semspec.compiler.layout.moves import choose_moves
from semspec.compiler.layout.random_slopes import cluster_products, connect_clusters
from semspec.compiler.layout.responses import link_data
from semspec.compiler.parameters import Parameters
from semspec.compiler.plan import Plan
from semspec.core.equations import CONSTANT
from semspec.core.exploratory import unrotated
from semspec.core.names import draw_names
from semspec.priors import resolve
from semspec.sampling.chain import Chain, move_to
from semspec.simulation.simulator import Simulator
from semspec.specification import specify
from semspec_parser import declared_types, names_used, parse
from semspec_samplers import one_factor, sweeps
from semspec_samplers.steps import basis, precision
from semspec_samplers.steps.nuts import Nuts

FALSE_ALARM = 1e-3  # for all of a model's comparisons together
_COPIES = 25  # of the design, in the made-up rows
_MASKS = 4


def is_nested(clusters):
    """Three levels have a tuple of cluster sizes for each level-3 unit."""
    return bool(len(clusters)) and isinstance(clusters[0], tuple)


def made_up_rows(text, n, groups, clusters, categories, mcar, rng):
    """A frame that the model accepts. Its first rows are the design."""
    statements = parse(text)
    types = declared_types(statements)
    nested = is_nested(clusters)
    members = np.tile([len(sizes) for sizes in clusters] if nested else [], groups * _COPIES)
    sizes = np.tile(np.concatenate(clusters) if nested else clusters or [1] * n, groups)
    unit = np.repeat(np.arange(len(sizes) * _COPIES), np.tile(sizes, _COPIES))
    latents = {*re.findall(r"(\w+)\s*[=<]~", text), *re.findall(r'rv\("(\w+)"\)', text)}
    latents |= {*re.findall(r'efa\("\w+"\)\*(\w+)', text)}
    absent = " ".join(re.findall(r"missing\(([^)]*)\)", text))
    frame = {"cluster": unit, "group": unit % len(sizes) // (len(sizes) // groups)}
    units = {"w": unit}
    if nested:
        frame["outer"] = units["v"] = np.repeat(np.arange(len(members)), members)[unit]
    for name in sorted({*names_used(statements), *types} - latents):
        family, rows = types.get(name), units.get(name[0], np.arange(len(unit)))
        if family in ("ordered", "nominal") or name in categories:
            x = rng.integers(categories.get(name, 3), size=len(unit))
        elif family in ("poisson", "negbinomial", "binomial"):
            x = rng.integers(2 if family == "binomial" else 4, size=len(unit))
        else:
            positive = family in ("gamma", "lognormal", "inverse_gaussian", "survival")
            x = rng.gamma(2.0, size=len(unit)) if positive else rng.normal(size=len(unit))
            x += 0.5 * (
                name[0] in "xw" + "v" * nested
            )  # a covariate's mean matters to centred intercepts
            x = special.expit(x) if family == "beta" else x
            x = np.clip(x, 0.0, 1.0) if family == "censored" else x
        lost = name in mcar or name in re.findall(r"\w+", absent)
        frame[name] = np.where(lost & (rng.random(len(unit)) < 0.2), np.nan, x)[rows]
        if name in categories and family is None:
            frame[name] = pd.Categorical(frame[name])
    for name in re.findall(r"where=(\w+)", text):
        frame[name] = np.arange(len(unit)) % 3 > 0
    for name in re.findall(r"trials=([a-z]\w*)", text):
        frame[name] = 1 + np.arange(len(unit)) % 4
    for name in re.findall(r"event=(\w+)", text):
        frame[name] = (unit if name[0] == "w" else np.arange(len(unit))) % 3 > 0
    for name in re.findall(r"upper=([a-z]\w*)", text):
        frame[name] = 1.0 + np.arange(len(unit)) % 2
    return pd.DataFrame(frame), sizes.sum()


@dataclass(frozen=True)
class Verdict:
    table: pd.DataFrame  # each comparison's `z` and `limit`, the worst first
    moved: float  # the share of steps in which the parameters changed

    @property
    def failures(self):
        return self.table.index[self.table["z"].abs() > self.table["limit"]]

    @property
    def rejected(self):
        return len(self.failures) > 0

    def __repr__(self):
        return f"moved {self.moved:.2f}\n{self.table.head(8).round(1)}"

    def check(self):
        assert self.moved > 0.6, self
        assert not self.rejected, self


class Joint:
    """`n` rows, or `clusters` of these sizes, in each group.

    `mcar` gives the variables' shares of values that are missing completely at random.
    A point holds the free parameters, then the number of classes. To break the sampler on
    purpose, override `plan` or `load`.
    """

    def __init__(
        self, text, n=8, groups=1, clusters=(), categories=None, mcar=None, summarise=True,
        seed=0, **options,
    ):  # fmt: skip
        self.rng, self.summarise = np.random.default_rng(seed), summarise
        mcar = mcar or {}
        frame, size = made_up_rows(text, n, groups, clusters, categories or {}, mcar, self.rng)
        options.update(
            group="group" if groups > 1 else None, cluster="cluster" if clusters else None
        )
        if is_nested(clusters):
            options["cluster"] = ["cluster", "outer"]
        for name in options.get("auxiliary", ()):
            frame[name] = self.rng.normal(size=len(frame))
        self.spec = specify(text, frame, **options).sampled
        self.use(unrotated(self.spec.graph))
        self.design = self.spec.sample.take(np.arange(size))
        self.masks = [self._mask(mcar) for _ in range(_MASKS)]
        self.step_size, self.spread, self._chains = 0.1, np.zeros(0), {}

    def use(self, graph):
        self.graph, self.simulator = graph, Simulator(graph)
        self.parameters = Parameters(graph, resolve(graph, self.spec.sample))

    def prior(self, count):
        values = self.parameters.draw(count, self.rng)
        return np.column_stack([values, np.full(count, self.graph.n_classes)])

    def simulate(self, point):
        return self.simulator(self.parameters.table(point[:-1]), self.design, self.rng)

    def plan(self, sample):
        return Plan(assemble(self.parameters, sample, self.summarise))

    def _mask(self, mcar):
        rows = np.arange(len(self.design))
        return {
            name: (self.rng.random(len(rows)) < share)[
                self.design.units(self.graph.variables[name].levels[0])
            ]
            for name, share in mcar.items()
        }

    def _chain(self, sample):
        """Samples with the same missing values and the same moves have one plan, so share it."""
        pattern = np.isnan(list(sample.values.values())).tobytes()
        for chain in self._chains.get(pattern, ()):
            a = chain.assembly
            if a.moves == choose_moves(a.columns, a.frozen, sample, a.order):
                return chain
        if len(self._chains) > 500:
            self._chains.clear()
        chain = Chain(self.plan(sample), self.rng)
        chain.nothing = basis.Nothing()
        kernels = (precision.recompute, basis.gather, precision.prepare) * bool(
            len(chain.state.values)
        )
        chain.settle = sweeps.link(chain.state, [(kernel, chain.nothing) for kernel in kernels])
        self._chains.setdefault(pattern, []).append(chain)
        self._tune(chain)
        return chain

    def _tune(self, chain):
        for own in (own for _, own in chain.steps if isinstance(own, Nuts)):
            spread = np.append(self.spread, np.full(chain.state.layout.n_inputs, 0.4))
            at = np.arange(len(own.coordinates))
            own.root[at, at] = 1 / spread[own.coordinates]
            own.covariance[at, at] = spread[own.coordinates] ** 2
            own.step_size, own.max_depth = self.step_size, 5

    def load(self, chain, point, simulated, sample):
        """Put the chain at the point, and at the true value of all that the rows lack."""
        a, s, rows = chain.assembly, chain.state, chain.assembly.order.rows
        s.active = int(point[-1])
        s.block[:] = a.order.group * a.graph.n_classes + simulated.klass[rows]
        for key, column in a.columns.index.items():
            if a.columns.fixed(key):
                s.values[:, column] = a.columns.data(key, sample, rows)
            elif key not in a.columns.inputs:
                s.values[:, column] = np.nan_to_num(self._truth(a, key, point, simulated)[rows])
        for item, name in enumerate(a.items):
            a.layout.rows.codes[item] = np.nan_to_num(sample.values[name][rows], nan=-1)
        if a.network.links:
            s.response[:] = link_data(a.columns, sample, a.order).response
            for k in np.flatnonzero(np.isnan(s.response).any(axis=1)):
                truth = simulated.complete[a.network.variable[a.network.links[k]].name][rows]
                s.response[k] = np.where(np.isnan(s.response[k]), truth, s.response[k])
        for cell, pattern in enumerate(a.order.patterns, a.layout.gaussian.n_row_cells):
            s.moments[cell] = cross_products(a.columns, a.layout.rows, sample, pattern)
        if a.clusters is not None:
            chain.slopes = connect_clusters(s, cluster_products(a.columns, sample))
        if a.program.one_factor is not None:
            patterns = self.plan(sample).assembly.program.one_factor
            chain.quadrature = one_factor.connect(s, patterns)
        s.tape.registers[: s.layout.n_inputs] = 0.0
        move_to(s, self.parameters.coordinates(point[:-1]))
        self._settle(chain)

    def _settle(self, chain):
        sweeps.run(chain.state, chain.settle, 1, np.empty((1, len(chain.state.tape.outputs) + 1)))

    def _truth(self, a, key, point, simulated):
        if name := a.columns.source(key):
            return simulated.complete[name]
        if key[0] == "node":
            return simulated.nodes[key[1:]]
        total = sum(simulated.nodes[key[1], k] for k in a.network.variable[key[1]].levels)
        if a.graph.mixture is not None:
            table = self.parameters.table(point[:-1])
            intercepts = [
                sum(table[row] for row, term in block.nodes[key] if term == CONSTANT)
                for block in a.network.blocks
            ]
            total += np.take(intercepts, self.design.group * a.graph.n_classes + simulated.klass)
        return total

    def _hidden(self, chain):
        """Features of what the rows lack, and of how well all of it fits, by name."""
        a, s = chain.assembly, chain.state
        found = {"density": move_to(s, np.zeros(0))}
        if not len(s.values):
            return found
        found["residuals"] = np.einsum("ij,ijk,ik", s.values, s.row_precision[s.block], s.values)
        keys = [key for key in a.columns.index if not a.columns.fixed(key) and key[0] != "call"]
        x = np.arctan(s.values[:, [a.columns.index[key] for key in keys]])
        for key, *features in zip(keys, x.mean(0), x.var(0), x[0], strict=True):
            found.update(zip((("mean", key), ("var", key), ("first", key)), features, strict=True))
        if a.graph.mixture is not None:
            klass = s.block % a.graph.n_classes
            found["class", "share"] = (klass == 0).mean()
            found["class", "together"] = (klass[1:] == klass[:-1]).mean()
            found["class", "first"] = float(klass[0])
        return found

    def start(self, point, mask):
        """Gives a chain that is at the point, and the data that were simulated for it."""
        simulated = self.simulate(point)
        values = dict(simulated.sample.values)
        values.update((name, np.where(lost, np.nan, values[name])) for name, lost in mask.items())
        sample = replace(simulated.sample, values=values)
        chain = self._chain(sample)
        self.load(chain, point, simulated, sample)
        return chain, values

    def advance(self, chain, length):
        return chain.run(1, length)[0]

    def step(self, point, mask, length):
        """Gives the next point, the data, and the hidden features before and after."""
        chain, values = self.start(point, mask)
        before = self._hidden(chain)
        point = self.advance(chain, length)
        self._settle(chain)
        return point, list(values.values()), before, self._hidden(chain)

    def _choose_step_size(self, points):
        """The largest that mostly moves, since large energy errors test the most."""
        coordinates = self.parameters.coordinates(points[:, :-1])
        self.spread = np.maximum(stats.iqr(coordinates, axis=0, nan_policy="omit") / 1.35, 1e-3)
        for self.step_size in 0.6 ** np.arange(1, 9):
            for chain in (chain for chains in self._chains.values() for chain in chains):
                self._tune(chain)
            moved = [_moved(p, self.step(p, self.masks[0], 1)[0]) for p in points[:25]]
            if np.mean(moved) > 0.85:
                return

    def run(self, chains=150, steps=10, length=3):
        """Each step is one data set and `length` sweeps."""
        prior = self.prior(max(4 * chains * steps, 2000))
        self._choose_step_size(prior)
        starts, ends, data, before, after = [], [], [], [], []
        for number, point in enumerate(self.prior(chains)):
            for _ in range(steps):
                starts.append(point)
                point, *rest = self.step(point, self.masks[number % _MASKS], length)
                for kept, value in zip((ends, data, before, after), (point, *rest), strict=True):
                    kept.append(value)
        starts, ends = np.array(starts), np.array(ends)
        assert np.isfinite(ends).all()
        names = [*np.array(draw_names(self.graph))[self.parameters.rows], "classes"]
        prior, first, last = _parameter_features(names, prior, starts, ends)
        means = last.to_numpy().reshape(chains, steps, -1).mean(axis=1)
        error = np.sqrt(means.var(0, ddof=1) / chains + prior.var() / len(prior))
        kept = (means.mean(0) - prior.mean()) / error
        hidden = _ranks(pd.DataFrame(before + after).rename(columns=str))
        first = first.join(hidden[: len(first)])
        last = last.join(hidden[len(first) :].reset_index(drop=True))
        seen = _ranks(self._data_features(np.array(data)))
        one = pd.DataFrame({"1": np.ones(len(seen))})
        families = [
            kept,
            _paired(first, one, last, one, chains),
            _paired(first, seen, last, seen, chains),
            _paired(first, first, last, last, chains),
        ]
        level = FALSE_ALARM / 2 / len(families)  # Bonferroni, so that small families stay sharp
        table = pd.concat(
            z.to_frame("z").assign(limit=stats.t.isf(level / len(z), chains - 1))
            for z in families
            if len(z)
        )
        worst = np.argsort(-table["z"].abs() / table["limit"])
        return Verdict(table.iloc[worst], float(_moved(starts, ends).mean()))

    def _data_features(self, data):
        """`data` is by step, variable and row."""
        x, found, groups = np.arctan(data), {}, self.design.group
        names = list(self.simulate(self.prior(1)[0]).sample.values)
        with warnings.catch_warnings(action="ignore"):  # a variable may be all missing
            centred = np.nan_to_num(x - np.nanmean(x, axis=2, keepdims=True))
            for j, name in enumerate(names):
                found[f"missing({name})"] = np.isnan(x[:, j]).mean(axis=1)
                found[f"first({name})"] = x[:, j, 0]
                for group in np.unique(groups):
                    found[f"mean({name}, {group})"] = np.nanmean(x[:, j, groups == group], axis=1)
                for k in range(j + 1):
                    found[f"cov({name}, {names[k]})"] = (centred[:, j] * centred[:, k]).mean(axis=1)
        return pd.DataFrame(found)


def _moved(start, end):
    return (np.abs(end - start) > 1e-9).any(axis=-1)


def _ranks(frame):
    """Within (-1, 1), which keeps heavy tails out of the errors."""
    return (2 * frame.loc[:, frame.nunique() > 1].rank(pct=True) - 1).fillna(0.0)


def _parameter_features(names, *sets):
    """Each parameter's rank, and its square."""
    ranks = _ranks(pd.DataFrame(np.concatenate(sets), columns=names))
    both = ranks.join((3 * ranks**2 - 1).add_suffix(" spread"))
    ends = np.cumsum([len(points) for points in sets])
    return [both[e - len(p) : e].reset_index(drop=True) for p, e in zip(sets, ends, strict=True)]


def _paired(left, right, left_after, right_after, chains):
    def by_chain(a, b):
        a, b = (frame.to_numpy().reshape(chains, -1, frame.shape[1]) for frame in (a, b))
        return a.transpose(0, 2, 1) @ b

    change = by_chain(left_after, right_after) - by_chain(left, right)
    error = change.std(axis=0, ddof=1) / np.sqrt(chains)
    z = change.mean(axis=0) / np.where(error > 1e-9, error, np.nan)
    found = {
        f"{a} * {b}": z[i, j]
        for i, a in enumerate(left)
        for j, b in enumerate(right)
        if left is not right or j < i
    }
    return pd.Series(found, dtype=float).dropna()
