"""Random lavaan models, in the form of tests/parser/cases.jsonl."""

import random
from itertools import combinations

WORDS = [
    "loadings",
    "intercepts",
    "means",
    "thresholds",
    "regressions",
    "residuals",
    "residual.covariances",
    "lv.variances",
    "lv.covariances",
]


def _modifier(rng, n_groups):
    forms = ["0.5*", "NA*", "a*", "b*", f"k{rng.randrange(99)}*"]
    if n_groups > 1:
        for pool in (["0.5", "NA", "1"], ["a", "p", "q"]):
            forms.append(f"c({', '.join(rng.choices(pool, k=n_groups))})*")
    return rng.choice(forms) if rng.random() < 0.25 else ""


def _formulas(rng, n_groups, items, others, prefix):
    """Statements, the observed variables they use, and those that depend on something."""
    lines, used, dependent = [], set(), set()

    def add(lhs, op, names):
        terms = (_modifier(rng, n_groups) + name for name in names)
        lines.append(f"{lhs} {op} {' + '.join(terms)}")
        used.update([lhs, *names])
        dependent.update({"=~": names, "~": [lhs] * (names != ["1"]), "~~": []}[op])

    latents = [f"{prefix}{i}" for i in range(rng.randint(0, 4))]
    for i, latent in enumerate(latents):
        higher = i > 1 and rng.random() < 0.3
        pool = latents[:i] if higher else items
        add(latent, "=~", rng.sample(pool, rng.randint(1, min(3, len(pool)))))
    if len(latents) == 2:
        latents.append(f"{prefix}p")
        lines.append(f"{prefix}p =~ 0")
        used.add(f"{prefix}p")
    order = rng.sample(latents + others, len(latents + others))
    for i, outcome in enumerate(order[1:], 1):
        if rng.random() < 0.45 or not lines:
            add(outcome, "~", rng.sample(order[:i], rng.randint(1, min(2, i))))
    names = sorted(used)
    pairs = [*combinations(names, 2), *zip(names, names, strict=True)]
    for pair in rng.sample(pairs, rng.randint(0, 3)):
        a, b = rng.sample(pair, 2)
        add(a, "~~", [b])
    for name in rng.sample(names, rng.randint(0, 2)):
        add(name, "~", ["1"])
    rng.shuffle(lines)
    observed = set(items + others)
    return lines, used & observed, dependent & observed


def random_case(seed):
    rng = random.Random(seed)
    design = rng.choice(["single", "single", "groups", "groups", "blocks", "levels"])
    n_groups = rng.choice([2, 3]) if design in ("groups", "blocks") else 1
    items, others = [f"y{i}" for i in range(6)], [f"x{i}" for i in range(4)]
    options = {name: rng.random() < 0.25 for name in ("std_lv", "orthogonal", "growth")}
    case = {"options": options, "n_groups": n_groups, "between": []}
    lines, observed, dependent = _formulas(
        rng, n_groups if design == "groups" else 1, items, others, "f"
    )
    if n_groups > 1:
        options |= {"group": "site", "group_equal": rng.sample(WORDS, rng.randint(0, 4))}
    if design == "blocks":
        first, lines = lines, []
        for g in range(n_groups):
            own = [line.replace("a*", f"a{g}*").replace("0.5*", "0.5*" * (g < 2)) for line in first]
            lines += [f"group: {g + 1}", *own]
    if design == "levels":
        upper, above, _ = _formulas(rng, 1, items, ["z0", "z1", "x0"], "b")
        lines = ["level: 1", *lines, "level: 2", *upper]
        options["cluster"], case["between"] = "id", sorted(above - observed)
        observed |= above
    elif dependent and rng.random() < 0.3:
        options["ordered"] = rng.sample(sorted(dependent), rng.randint(1, len(dependent)))
    if design == "groups" and "y0" in dependent:
        options["group_partial"] = rng.sample(["y0 ~ 1", "y0~~y0"], rng.randint(0, 2))
    return case | {"model": "\n".join(lines), "columns": sorted(observed)}
