"""Simulated mixtures: the designs of Liu and Song (2018), and some that are hard for a sampler."""

from itertools import combinations

import semspec

FACTORS = {"eta1": 2, "eta2": 4, "xi1": 2, "xi2": 3, "xi3": 3, "xi4": 3}


def seventeen(classes=None):
    """The paper's model, or with a dict of values for each class, a population."""

    def value(key, index=None):
        if classes is None:
            return ""
        own = [c[key] if index is None else c[key][index] for c in classes]
        return f"c({', '.join(map(str, own))})*" if len(own) > 1 else f"{own[0]}*"

    lines, items = [], iter(range(1, 18))
    for name, size in FACTORS.items():
        first, *rest = (f"y{next(items)}" for _ in range(size))
        lines.append(f"{name} =~ " + " + ".join([first, *(value("loading") + y for y in rest)]))
    slopes = " + ".join(f"{value('gamma')}xi{k}" for k in range(1, 5))
    lines += [f"eta1 ~ {value('b')}eta2 + {slopes}", f"eta2 ~ {value('gamma')}xi3"]
    if classes is not None:
        lines += [f"y{j} ~ {value('mean')}1; y{j} ~~ {value('psi')}y{j}" for j in range(1, 18)]
        lines += [f"eta{k} ~~ {value('delta')}eta{k}" for k in (1, 2)]
        pairs = enumerate(combinations(range(1, 5), 2))
        lines += [f"xi{a} ~~ {value('phi', k)}xi{b}" for k, (a, b) in pairs]
        lines += [f"mixture(K={len(classes)})"] * (len(classes) > 1)
    return "\n".join(lines)


def _class(mean, loading, psi, b, gamma, delta, phi):
    return dict(locals())


_LOW, _HIGH = (0.1, 0, 0, 0.2, 0.3, 0.8), (0.2, 0, 0, 0.3, 0.5, 0.9)
TWO = [_class(0, -1.5, 0.5, 0.5, 0.5, 0.6, _LOW), _class(2, 2, 0.6, 0.3, 1.5, 0.7, _HIGH)]
FOUR = [
    _class(-2, -2, 0.8, 0.5, 0.5, 0.8, _LOW),
    _class(0, -1, 0.6, 0.3, 0.5, 0.7, _HIGH),
    _class(1, 1, 0.7, -0.5, 0, 0.6, (0, 0, 0, 0.3, 0.5, 0.2)),
    _class(2, 2, 0.5, -1, -1.5, 0.5, (0.8, 0, 0, 0.3, 0.4, 0.6)),
]

SIX = "f1 =~ y1 + y2 + y3\nf2 =~ y4 + y5 + y6\nf2 ~ f1\n"
PRODUCT = """
    eta =~ y1 + y2 + y3;  xi1 =~ y4 + y5 + y6;  xi2 =~ y7 + y8 + y9
    eta ~ xi1 + xi2 + xi1:xi2
"""


def shifted(model, items, shifts, weights=None, psi=0.4):
    """A population whose classes differ by a shift that alternates in size over the items."""
    lines = [model, *(f"y{j} ~~ {psi}*y{j}" for j in range(1, items + 1))]
    for j in range(1, items + 1 if len(shifts) > 1 else 0):
        own = ", ".join(str(shift * (1.0, 0.4, -0.3)[j % 3]) for shift in shifts)
        lines.append(f"y{j} ~ c({own})*1")
    share = f", weights=c({', '.join(map(str, weights))})" if weights else ""
    return "\n".join(lines + [f"mixture(K={len(shifts)}{share})"] * (len(shifts) > 1))


def with_product(shifts):
    model = PRODUCT.replace("xi1 + xi2 + xi1:xi2", "0.4*xi1 + 0.4*xi2 + 0.5*xi1:xi2")
    return shifted(model + "eta ~~ 0.4*eta; xi1 ~~ 0.3*xi2", 9, shifts)


def draw(truth, n, seed=1):
    """The indicators, and each row's true class as `truth`."""
    data = semspec.simulate(truth, n, seed=seed, latents=True)
    return data.filter(regex=r"^[xy]\d*$").assign(truth=data.get("class", 1))
