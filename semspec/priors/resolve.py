"""Give every free parameter one prior: its own, else its kind's, else the default."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from semspec.core.arrays import Array
from semspec.core.errors import ModelError
from semspec.core.exploratory import rotated_rows
from semspec.core.table import (
    covariance_blocks,
    describe,
    equation_order,
    fixed_correlations,
    tied_rows,
)
from semspec.data.sample import Sample
from semspec.priors import written
from semspec.priors.defaults import default_prior, default_wishart
from semspec.priors.exploratory import rotation_invariant
from semspec.priors.records import MatrixPrior, Prior, Priors, VectorPrior
from semspec.priors.scales import Scales
from semspec.priors.vectors import coefficient_vectors, size_of
from semspec_parser.expressions import ONE
from semspec_parser.graph import PRIOR_WORDS, ModelGraph

HINTS = {
    "residuals": " The variances of exogenous latents take `covariances`.",
    "covariances": " It is for exogenous latents and complete blocks of correlated residuals;"
    " other blocks take `residuals` and `correlations`.",
    "correlations": " It is for incomplete blocks; a complete one takes `covariances=lkj(eta)`.",
}
Square = tuple[tuple[int, ...], ...]


def resolve(graph: ModelGraph, sample: Sample | None) -> Priors:
    """The prior of the whole model. Without data, every observed variable has unit scale."""
    scales = Scales(graph, sample)
    return rotation_invariant(graph, scales, _Resolver(graph, scales).priors())


class _Resolver:
    def __init__(self, graph: ModelGraph, scales: Scales) -> None:
        self.graph = graph
        self.rows = graph.parameters
        self.scales = scales
        self.system = scales.system
        self.tied = tied_rows(graph)
        self.first = {i: first for first, rows in self.tied.items() for i in rows}
        self.own = {first: spec for first in self.tied if (spec := self.rows[first].prior)}
        # The variance or threshold rows of each (group, equation), over levels and classes.
        self.attached: dict[tuple[int | None, str, str], list[int]] = defaultdict(list)
        for i, p in enumerate(self.rows):
            if p.kind in ("variance", "threshold"):
                self.attached[p.group, p.nodes[0], p.kind].append(i)
        self.text: dict[int, str] = {}  # by first row, once the parameter has its prior
        self.used: set[str] = set()
        self.not_residual: set[int] = set()  # variances to which `residuals` does not apply
        self.notes: list[str] = []

    def priors(self) -> Priors:
        matrices = self._matrices()
        vectors = (
            *self._vectors(),
            *self._slope_vectors("loading"),
            *self._slope_vectors("regression"),
        )
        scalars = {i: self._scalar(i) for i in self.tied if i not in self.text}
        self.notes += [
            f"priors({word}=...) applies to no parameter of this model.{HINTS.get(word, '')}"
            for word in self.graph.priors
            if word not in self.used
        ]
        text = tuple(
            self.text[self.first[i]] if i in self.first else "" for i in range(len(self.rows))
        )
        notes = tuple(dict.fromkeys(self.notes))
        return Priors(scalars, matrices, vectors, dict(self.scales.of), text, notes)

    def _name(self, row: int) -> str:
        return describe(self.graph, row)

    def _singled_out(self, row: int) -> bool:
        """Whether a free parameter has a prior that no prior on a whole block can express."""
        first = self.first[row]
        return first in self.own or self.rows[first].near is not None

    def _scalar(self, i: int) -> Prior:
        p, spec = self.rows[i], self.own.get(i)
        if p.near is not None:
            if spec is not None and spec != self.own.get(self.first.get(p.near, -1)):
                raise ModelError(
                    f"{self._name(i)} has a prior(), but `wiggle` centres its prior on "
                    f"{self._name(p.near)}. Remove the prior(), or list it in `group_partial`."
                )
            sd, centre = self.graph.wiggle_sd, self._name(p.near).replace("`", "")
            self.text[i] = f"normal({centre}, {sd:g})"
            return Prior("normal", (0.0, sd), "var" if p.kind == "variance" else "", near=p.near)
        if spec is None and not p.auxiliary and i not in self.not_residual:
            spec = self.graph.priors.get(PRIOR_WORDS[p.kind])
            if spec is not None and spec.family == "mvnormal" and p.kind == "intercept":
                spec = None  # a latent mean that the vector leaves out
            elif spec is not None:
                self.used.add(PRIOR_WORDS[p.kind])
        if spec is None:
            prior = default_prior(self.scales, p)
            shifted = prior.centred and self.scales.is_shifted(p.paths[0][0] if p.paths else p.lhs)
            marks = written.JOINT * bool(prior.joint) + written.CENTRED * shifted
            self.text[i] = written.scalar_text(prior) + marks
            return prior
        prior = written.scalar_prior(spec)
        self.text[i] = written.scalar_text(prior, spec.on == "conjugate")
        if spec.family == "flat":
            self._check_fixed_ends(i)
        return self._conjugate(prior, i) if spec.on == "conjugate" else prior

    def _beside(self, row: int, equation: str, kind: str) -> list[int]:
        """An equation's parameters of one kind, in every block in which `row` holds."""
        p = self.rows[row]
        return [
            j
            for j in self.attached[p.group, equation, kind]
            if self.rows[j].level == p.level
            and (p.klass is None or self.rows[j].klass in (None, p.klass))
        ]

    def _check_fixed_ends(self, first: int) -> None:
        for i in self.tied[first]:
            p = self.rows[i]
            others = [self.rows[j] for j in self._beside(i, p.nodes[0], "threshold")]
            if {t.index < p.index for t in others if not t.free} != {True, False}:
                raise ModelError(
                    f"A flat prior on {self._name(i)} is improper unless it lies between fixed "
                    "thresholds. Use ordered(..., identify=thresholds), or a normal prior."
                )

    def _conjugate(self, prior: Prior, first: int) -> Prior:
        free: set[int] = set()
        fixed: set[float] = set()
        for i in self.tied[first]:
            for equation, _ in self.rows[i].paths:
                variances = self._beside(i, equation, "variance")
                free.update(self.first[j] for j in variances if j in self.first)
                fixed.update(self.rows[j].value or 0.0 for j in variances if j not in self.first)
                if not variances:
                    fixed.add(1.0)
        if len(free) + len(fixed) > 1:
            raise ModelError(
                f"A [conjugate] prior cannot apply to {self._name(first)}, which is shared by "
                "equations with different residual variances. Drop [conjugate], or hold the "
                "variances equal too."
            )
        if free:
            return replace(prior, conjugate=free.pop())
        if (variance := fixed.pop()) <= 0:
            raise ModelError(
                f"A [conjugate] prior cannot apply to {self._name(first)}, whose equation has no "
                "residual variance. Give it a prior() of its own."
            )
        return replace(prior, args=(prior.args[0], prior.args[1] * math.sqrt(variance)))

    def _matrices(self) -> tuple[MatrixPrior, ...]:
        # Blocks that hold the same parameters in the same places are one block.
        distinct: dict[object, tuple[Square, bool]] = {}
        numbers: dict[object, int] = {}
        places: dict[int, set[object]] = defaultdict(set)
        for equations in self.system.blocks:
            predicted = {self.system.slope_parts(s)[0] for s in self.graph.slopes}
            predicted |= {c.part for c in equations.coefficients if c.term != ONE and not c.is_zero}
            for block in covariance_blocks(self.graph, equations.rows):
                self._check_variances(block)
                key = tuple(
                    self.first.get(i, (self.rows[i].value if i >= 0 else 0.0,))
                    for line in block
                    for i in line
                )
                variances = [self.rows[line[j]] for j, line in enumerate(block)]
                exogenous = all(
                    (p.nodes[0], p.level) not in predicted and self._is_latent(p.nodes[0])
                    for p in variances
                )
                distinct.setdefault(key, (tuple(map(tuple, block)), exogenous))
                number = numbers.setdefault(key, len(numbers))
                for a, line in enumerate(block):
                    for b, i in enumerate(line[: a + 1]):
                        if i in self.first:
                            places[self.first[i]].add((number, a, b))
        for first, rows in self.tied.items():
            if len({self.rows[i].kind for i in rows}) > 1:
                places[first].add(None)
        alone = {i for i, first in self.first.items() if len(places[first]) == 1}
        priors = (self._matrix(block, exogenous, alone) for block, exogenous in distinct.values())
        return tuple(prior for prior in priors if prior is not None)

    def _is_latent(self, equation: str) -> bool:
        variable = self.graph.variables.get(equation)
        return variable is not None and variable.role == "latent"

    def _check_variances(self, block: list[list[int]]) -> None:
        for j, line in enumerate(block):
            varies = line[j] in self.first or (line[j] >= 0 and self.rows[line[j]].value)
            if len(block) > 1 and not varies:
                i = next(i for k, i in enumerate(line) if k != j and i >= 0)
                p = self.rows[i]
                raise ModelError(
                    f"{self._name(i)} can only be zero, since one of its variances is fixed at "
                    f"zero. Write `{p.lhs} ~~ 0*{p.rhs}`."
                )
        if len(block) == 1:
            return
        correlations = fixed_correlations(self.graph, block)
        if not np.isnan(correlations).any():  # it may be singular, as that of identical twins is
            if np.linalg.eigvalsh(correlations)[0] < -1e-10:
                names = ", ".join(self.rows[line[j]].lhs for j, line in enumerate(block))
                raise ModelError(
                    f"The fixed variances and covariances of {names} are impossible together: "
                    "their matrix is not positive semi-definite."
                )
            return
        for j, k in np.argwhere(np.tril(np.abs(correlations), -1) >= 1).tolist():
            raise ModelError(
                f"{self._name(block[j][k])} is fixed at a correlation of {correlations[j, k]:g}. "
                "Beside free covariances it must lie strictly between -1 and 1. For two factors "
                "that correlate 1, write one factor with all their indicators."
            )

    def _matrix(self, block: Square, exogenous: bool, alone: set[int]) -> MatrixPrior | None:
        """The prior on a block as a whole, if it is complete and takes one."""
        q = len(block)
        variances = [block[j][j] for j in range(q)]
        covariances = [block[a][b] for a in range(q) for b in range(a)]
        if not all(i in alone and not self._singled_out(i) for i in covariances):
            return None
        if q == 1 and not (exogenous and variances[0] in self.first):
            return None
        auxiliary = all(self.rows[i].auxiliary for i in variances + covariances)
        spec = None if auxiliary else self.graph.priors.get("covariances")
        singled_out = [i for i in variances if i in self.first and self._singled_out(i)]
        name = ", ".join(self.rows[i].nodes[0] for i in variances)
        if spec is not None and spec.family == "invwishart":
            if not singled_out:
                for i in variances:
                    if i not in alone:
                        raise ModelError(
                            f"invwishart cannot apply to the block of {name}, because "
                            f"{self._name(i)} is fixed or held equal to another parameter. Use "
                            "covariances=lkj(eta), with `residuals` for the variances."
                        )
                self.used.add("covariances")
                return self._cover(
                    written.wishart_prior(spec, block, name), variances + covariances
                )
            if q > 1:
                self.notes.append(
                    f"invwishart does not apply to the block of {name}, because "
                    f"{self._name(singled_out[0])} has a prior of its own. Its correlations get "
                    "lkj(1)."
                )
        elif spec is not None and q > 1:
            self.used.add("covariances")
            return self._cover(MatrixPrior("lkj", block, written.arguments(spec)[0]), covariances)
        elif spec is None:
            if exogenous:
                self.not_residual.update(self.first[i] for i in variances if i in alone)
            by_kind = "residuals" in self.graph.priors and not (exogenous or auxiliary)
            in_class = all(i in alone and self.rows[i].klass is not None for i in variances)
            # Exploratory factors get a prior that no rotation changes, which builds on lkj(1).
            rotated = not rotated_rows(self.graph).isdisjoint(variances)
            if q > 1 and in_class and not (by_kind or singled_out or rotated):
                return self._cover(default_wishart(self.scales, block), variances + covariances)
        if q == 1:
            return None
        return self._cover(MatrixPrior("lkj", block, 1.0, default=True), covariances)

    def _cover(self, prior: MatrixPrior, rows: list[int]) -> MatrixPrior:
        self.text.update(dict.fromkeys((self.first[i] for i in rows), written.matrix_text(prior)))
        return prior

    def _vectors(self) -> tuple[VectorPrior, ...]:
        """`mvnormal` on each block's intercepts, in the order of the model's variables."""
        spec = self.graph.priors.get("intercepts")
        if spec is None or spec.family != "mvnormal":
            return ()
        mean = np.asarray(spec.args.get("mean", 0.0), dtype=np.float64)
        cov = np.asarray(spec.args.get("cov", 1.0), dtype=np.float64)
        size = size_of(spec)
        order = equation_order(self.graph)
        vectors: dict[tuple[int, ...], VectorPrior] = {}
        for block in self.system.blocks:
            rows = [i for i in block.rows if self.rows[i].kind == "intercept" and i in self.first]
            rows = [i for i in rows if not self.rows[i].auxiliary]
            rows.sort(key=lambda i: order[self.rows[i].paths[0][0]])
            if size not in (None, len(rows)):
                rows = [i for i in rows if not self._is_latent(self.rows[i].paths[0][0])]
            if not rows:
                continue
            names = ", ".join(self.rows[i].lhs for i in rows)
            if mean.ndim and mean.shape != (len(rows),):
                raise ModelError(
                    f"mvnormal has {len(mean)} means for {len(rows)} free intercepts ({names})."
                )
            matrix = written.square_matrix(cov, len(rows), f"The mvnormal cov for {names}")
            means = np.broadcast_to(mean, len(rows)).tolist()
            keep = [j for j, i in enumerate(rows) if not self._singled_out(i)]
            firsts = tuple(self.first[rows[j]] for j in keep)
            if not firsts or firsts in vectors:
                continue
            for j, first in zip(keep, firsts, strict=True):
                if first in self.text:
                    raise ModelError(
                        f"mvnormal cannot apply to {self._name(rows[j])}: only some intercepts "
                        "are held equal. Use intercepts=normal(mean, sd)."
                    )
                shown = written.numbers([means[j], matrix[j][j]])
                self.text[first] = f"mvnormal({shown})"
            self.used.add("intercepts")
            vectors[firsts] = VectorPrior(
                firsts,
                tuple(means[j] for j in keep),
                tuple(tuple(matrix[a][b] for b in keep) for a in keep),
            )
        return tuple(vectors.values())

    def _slope_vectors(self, kind: str) -> tuple[VectorPrior, ...]:
        """`mvnormal` on each block's loadings or regressions."""
        spec = self.graph.priors.get(word := PRIOR_WORDS[kind])
        if spec is None or spec.family != "mvnormal":
            return ()
        if self.graph.exploratory:
            raise ModelError(
                f"priors({word}=mvnormal(...)) cannot go with exploratory factors, since it would "
                "favour one rotation. Use normal(0, sd)."
            )
        vectors: dict[frozenset[int], VectorPrior] = {}
        for block in self.system.blocks:
            rows = [
                i for i in block.rows if self.rows[i].kind == kind and not self.rows[i].auxiliary
            ]
            found = coefficient_vectors(self.graph, spec, rows, self.first, self.notes)
            for own, mean, cov in found if rows else ():
                keep = [j for j, i in enumerate(own) if not self._singled_out(i)]
                firsts = [self.first[own[j]] for j in keep]
                if firsts and frozenset(firsts) not in vectors:
                    vector = self._vector(firsts, mean[keep], cov[np.ix_(keep, keep)], spec.on)
                    vectors[frozenset(firsts)] = vector
                    self.used.add(word)
        return tuple(vectors.values())

    def _vector(self, firsts: list[int], mean: Array, cov: Array, on: str) -> VectorPrior:
        for j, first in enumerate(firsts):
            if first in self.text:
                raise ModelError(
                    f"mvnormal cannot apply to {self._name(first)}: it is held equal to another "
                    "coefficient, and those that the prior joins to it are not. Give it a prior() "
                    "of its own, or use normal(mean, sd)."
                )
            shown = written.numbers([mean[j], cov[j, j]])
            self.text[first] = f"mvnormal({shown})" + f"[{on}]" * bool(on)
        # A fixed residual variance rescales the prior here, and a free one on the tape.
        units = [self._conjugate(Prior("normal", (0.0, 1.0)), i) for i in firsts if on]
        sd = [unit.args[1] for unit in units] or [1.0]
        matrix = tuple(map(tuple, (cov * np.outer(sd, sd)).tolist()))
        variances = tuple(unit.conjugate for unit in units)
        return VectorPrior(tuple(firsts), tuple(mean.tolist()), matrix, variances)
