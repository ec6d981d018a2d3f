"""Models that several tests fit, with true values as `fitting` writes them."""

from itertools import combinations

from tests.support.fitting import factor, items

HOLZINGER = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
DEMOCRACY = """
    ind60 =~ x1 + x2 + x3; dem60 =~ y1 + a*y2 + b*y3 + c*y4; dem65 =~ y5 + a*y6 + b*y7 + c*y8
    dem60 ~ ind60; dem65 ~ ind60 + dem60
    y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8
"""
GROWTH = """
    i =~ 1*y1 + 1*y2 + 1*y3 + 1*y4; s =~ 0*y1 + 1*y2 + 2*y3 + 3*y4
    i ~ {2}1; s ~ {0.5}1; s ~~ {0.002}s
"""
BIFACTOR = f"g =~ {' + '.join('{0.7}' + y for y in items(1, 12))}\n" + "".join(
    f"s{k} =~ {' + '.join('{0.6}' + y for y in items(4 * k + 1, 4 * k + 4))}\n" for k in range(3)
)
BIFACTOR += "".join(f"{y} ~~ {{0.4}}{y}\n" for y in items(1, 12))


def _panel(waves):
    """The random-intercept cross-lagged panel model (Hamaker, Kuiper and Grasman 2015)."""
    lines = ["rx ~~ {0.4}ry + 0*wx1 + 0*wy1", "ry ~~ 0*wx1 + 0*wy1"]
    for v, other in ("xy", "yx"):
        lines.append(f"r{v} =~ {' + '.join('1*' + name for name in items(1, waves, v))}")
        lines += [f"w{v}{t} =~ 1*{v}{t}; {v}{t} ~~ 0*{v}{t}" for t in range(1, waves + 1)]
        lines += [f"w{v}{t + 1} ~ {{0.3}}w{v}{t} + {{0.15}}w{other}{t}" for t in range(1, waves)]
    lines += [f"wx{t} ~~ {{0.2}}wy{t}" for t in range(1, waves + 1)]
    return "\n".join(lines[2:] + lines[:2])


PANEL = _panel(4)


def many_factors(count, size):
    names = items(1, count, "f")
    text = "".join(factor(f, items(k * size + 1, k * size + size)) for k, f in enumerate(names))
    return text + "".join(f"{a} ~~ {{0.3}}{b}\n" for a, b in combinations(names, 2))


def mixed_types(mechanism_intercept=None, where=""):
    """The simulation model of Song, Lee and colleagues: binary, continuous and nominal items."""
    text = """
        eta =~ y1 + {0.8}y2 + {0.8}y3; xi1 =~ y4 + {0.7}y5; xi2 =~ y6 + {0.7}y7
        xi3 =~ y8 + {0.8}y9; xi4 =~ y10 + {0.8}y11 + {0.7}y12; xi5 =~ y13 + {0.8}y14 + {0.7}y15
        eta ~ {0.3}c + {0.2}xi1 + {0.3}xi2 + {-0.3}xi3 + {0.5}xi4 + {0.7}xi5
        eta ~ {-0.2}xi2:xi4 + {0.4}xi3:xi5; eta ~~ {0.36}eta
        ordered(y1, y2, y3); nominal(y10, y11, y12, y13, y14, y15)
    """
    lines = [f"y{k} ~ {{{-0.3 if k < 10 else 0.3}}}b" for k in range(1, 16)]
    lines += [f"y{k} ~~ {{{(1 + k // 2) / 10}}}y{k}; y{k} ~ {{0}}1" for k in range(4, 10)]
    lines += [f"xi{k} ~~ {{1}}xi{k}" for k in range(1, 6)]
    lines += [f"{a} ~~ {{0.2}}{b}" for a, b in combinations(items(1, 5, "xi"), 2)]
    if mechanism_intercept is not None:
        terms = [f"y{k}" if 4 <= k <= 9 else f"code(y{k})" for k in range(1, 16)]
        lines.append(
            f"missing({', '.join(items(1, 15))}{where}) ~ {{{mechanism_intercept}}}1 + "
            + " + ".join("{0.3}" + term for term in terms)
        )
    return text + "\n".join(lines)
