"""Designs for models with lags, and their joint-distribution test."""

from itertools import product

import numpy as np
import pandas as pd

from semspec.compiler.plan.series import fit_approximations
from semspec.sampling.chain import Chain, move_to
from semspec.specification import specify
from semspec_samplers.series.effects import Series, at_points
from tests.support.joint import Joint, made_up_rows

IN_TIME = {"cluster": "id", "time": "t"}


def panel(people, occasions, absent=0.0, seed=0):
    """Ids and times, less a share of the rows."""
    design = pd.DataFrame({"id": np.arange(people).repeat(occasions)})
    design["t"] = np.tile(np.arange(occasions), people)
    return design[np.random.default_rng(seed).random(len(design)) >= absent].reset_index(drop=True)


NARROW = """
priors(regressions=normal(0.2, 0.2), loadings=normal(1, 0.3), intercepts=normal(0, 0.5),
       residuals=gamma(6, 4)[prec])
"""
PHI = 'phi ~ prior("normal(0.3, 0.15)")*1; phi ~~ prior("gamma(8, 0.25)[prec]")*phi'
SERIES_CASES = {
    "random mean, lag and variance": {
        "text": f"""level: 1; y ~ rv("phi")*lag(y) + x; y ~~ rv("v")*y
                    level: 2; y ~~ y + phi; {PHI}; v ~ w1; w2 ~ phi""",
        "mcar": {"y": 0.15, "w2": 0.3},
    },
    "dynamic factor": {
        "text": f"""level: 1; f =~ y1 + rv("l")*y2; f ~ rv("phi")*lag(f) + lag(x)
                    level: 2; b =~ y1 + y2; y1 ~~ 0*y1; y2 ~~ 0*y2; {PHI}""",
        "mcar": {"y1": 0.2},
    },
    "two series in groups": {
        "text": """level: 1; y1 + y2 ~ lag(y1) + lag(y2); y1 ~ lag(y1, 2); y1 ~~ rv("v")*y1
                   level: 2; y1 ~~ y2""",
        "groups": 2,
    },
    "ordered items": {
        "times": [0, 1, 2, 3, 4],
        "text": f"""level: 1; f =~ o1 + o2 + y; f ~ rv("phi")*lag(f); o2 ~ lag(o2); ordered(o1, o2)
                    level: 2; o1 ~~ o1; {PHI}""",
        "mcar": {"o1": 0.2},
    },
    "random variances without lags": {
        "text": """level: 1; f =~ y1 + y2 + y3; f ~~ rv("v")*f; y2 ~~ rv("u")*y2; f ~ rv("s")*x
                   level: 2; y1 ~~ y1; v ~ w""",
        "mcar": {"y3": 0.2},
    },
}


class JointSeries(Joint):
    """Three series of unequal length in each group, with absent occasions."""

    def __init__(
        self, text, groups=1, mcar=None, times=(0, 1, 3, 4, 7), seed=0, priors=NARROW, **options
    ):
        self.rng, self.summarise, mcar = np.random.default_rng(seed), True, mcar or {}
        frame, size = made_up_rows(text + priors, 0, groups, [5, 2, 4], {}, mcar, self.rng)
        frame["t"] = np.take(times, frame.groupby("cluster").cumcount())
        options |= {
            "group": "group" if groups > 1 else None,
            "time": "t" if "lag" in text else None,
        }
        self.spec = specify(text + priors, frame, cluster="cluster", **options)
        self.use(self.spec.graph)
        self.design = self.spec.sample.take(np.arange(size))
        self.masks = [self._mask(mcar) for _ in range(4)]
        self.step_size, self.spread, self._chains = 0.1, np.zeros(0), {}
        # The approximation may be anything but a function of the present point.
        self._fixed = self.parameters.coordinates(np.median(self.prior(200)[:, :-1], axis=0))
        self._approximations = {}

    def _chain(self, sample):
        chain = Chain(self.plan(sample), self.rng)
        chain.groups = [own for own in chain.records if isinstance(own, Series)]
        if not self._approximations:
            move_to(chain.state, self._fixed)
            fit_approximations(chain.assembly, chain.records)
        for model, own in zip(chain.assembly.series, chain.groups, strict=True):
            # With ordered items, the data decide how many scores and thresholds have lines.
            q, lines = len(model.effects), own.inputs[0, model.n_scores :]
            keys = [*range(2 * q + q * (q + 1) // 2), *product(range(q), model.within_parameters)]
            for key, line in zip(keys, lines, strict=True):
                line[:] = self._approximations.setdefault((model.group, key), 0.7 * line)
        self._tune(chain)
        return chain

    def load(self, chain, point, simulated, sample):
        """The effects are linear in z, so its true value follows from theirs."""
        move_to(chain.state, self.parameters.coordinates(point[:-1]))
        for model, own in zip(chain.assembly.series, chain.groups, strict=True):
            q, width = model.rank, own.inputs.shape[2]
            points = np.eye(q + 1, model.n_scores)[:, :, None] * np.ones(width)
            at_points(own, points, out := np.empty((q + 1, 1 + len(model.effects), width)))
            for j, row in enumerate(model.panel.first_rows):
                true = np.array([simulated.nodes[name, 2][row] for name in model.effects])
                slopes = (out[:q, 1:, j] - out[q, 1:, j]).T
                own.inputs[0, :q, j] = np.linalg.lstsq(slopes, true - out[q, 1:, j], rcond=None)[0]
            self._load_scores(model, own, simulated)

    def _load_scores(self, model, own, simulated):
        """An underlying response rises with its score, and depends on no later one."""
        if not model.ordered_cells:
            return
        z, machine = model.transport.by_series(own.inputs).copy(), model.underlying.machine()
        inputs = np.vstack(
            [
                model.transport.run(own.between, own.between.shared, z)[0][1:],
                z[model.rank : model.n_scores],
            ]
        )
        for k, (t, name) in enumerate(model.ordered_cells):
            true = model.panel.values(simulated.nodes[name, 1] + simulated.nodes.get((name, 2), 0))[
                t
            ]
            line = inputs[len(model.effects) + k]
            for step in 6 * 0.5 ** np.arange(16):
                found = model.underlying.run(machine, own.between.shared, inputs)[0][1 + k]
                line += np.where(found < true, step, -step)
            # Past a series' end, any score from its prior will do.
            line[:] = np.where(np.isnan(true), self.rng.normal(size=len(line)), line)
        own.inputs[:, model.rank : model.n_scores] = model.transport.in_batches(
            inputs[len(model.effects) :]
        )

    def _settle(self, chain):
        pass

    def _hidden(self, chain):
        found = {"density": move_to(chain.state, np.zeros(0))}
        for model, own in zip(chain.assembly.series, chain.groups, strict=True):
            for name, x in zip(model.effects, own.between.outputs[1:, :3], strict=True):
                found |= {(name, model.group, "first"): x[0], (name, model.group, "SD"): x.std()}
        return found
