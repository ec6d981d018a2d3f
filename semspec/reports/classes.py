"""The report's sections on a mixture: the number of classes, their sizes and their profiles."""

from __future__ import annotations

import numpy as np
import pandas as pd

from semspec.core.arrays import Array
from semspec.core.words import label
from semspec.posterior.draws import Posterior
from semspec.reports.text import Section
from semspec.reports.transitions import transition_sections
from semspec.summaries.classes import class_table, k_table, move_table, separation, unit_name
from semspec.summaries.profiles import response_profiles
from semspec.summaries.table import group_values
from semspec_parser.graph import Mixture


def class_sections(posterior: Posterior) -> list[Section]:
    found, graph = posterior.mixture, posterior.graph
    if found is None or graph.mixture is None:
        return []
    sizes = class_table(posterior).iloc[:, :3].reset_index().astype({"class": str})
    sizes.columns = pd.Index(["Class", f"{unit_name(graph).capitalize()}s", "SD", "Share"])
    if not found.relabelled:
        labels = "as the model defines them"
    elif graph.mixture.order:
        p = graph.parameters[graph.mixture.order[0]]
        labels = f"in order of {p.lhs} {p.op} {p.rhs}".rstrip()
    else:
        labels = "matched over draws and chains, largest class first"
    facts = [("Labels", labels)]
    if graph.n_classes > 1 and not posterior.run.prior_only:
        facts += _separation(posterior)
    unknown_k = _number_of_classes(posterior, graph.mixture) if found.auto else []
    weighted = ", weighted" * bool(posterior.spec.options["sampling_weights"])
    about = Section("Classes", facts=tuple(facts))
    return [
        *unknown_k,
        Section("Class sizes" + weighted, sizes),
        *_profiles(posterior),
        *transition_sections(posterior),
        about,
    ]


def _profiles(posterior: Posterior) -> list[Section]:
    """Posterior means with a column for each class: probabilities, then means, in each group."""
    tables: dict[tuple[int, bool], dict[tuple[str, ...], dict[str, float]]] = {}
    for p in posterior.cached(response_profiles):
        table = tables.setdefault((p.group, not p.categories), {})
        names = [
            (p.variable, category) if p.categories else (p.variable,)
            for category in p.categories or ("",)
        ]
        for name, mean in zip(names, _means(p.draws), strict=True):
            table.setdefault(name, {})[f"Class {p.klass + 1}"] = mean
    sections: list[Section] = []
    for (group, means), table in sorted(tables.items()):
        title = "Means by class" if means else "Probabilities by class"
        if groups := group_values(posterior.spec):
            title += f", group {group + 1} [{label(groups[group])}]"
        rows = [
            dict(zip(("Variable", "Category"), name, strict=False)) | own
            for name, own in table.items()
        ]
        note = ("fit.profiles() gives their intervals.",) * (len(sections) == len(tables) - 1)
        sections.append(Section(title, pd.DataFrame(rows), lines=note))
    return sections


def _means(draws: Array) -> Array:
    """As in any table, what is not finite in some draw has no mean."""
    with np.errstate(invalid="ignore", over="ignore"):
        mean = draws.reshape(-1, draws.shape[-1]).mean(axis=0)
    return np.where(np.isfinite(mean), mean, np.nan)


def _separation(posterior: Posterior) -> list[tuple[str, str]]:
    from semspec.likelihood.random_intercept import obstacle
    from semspec.likelihood.rows import entropy

    unit = unit_name(posterior.graph)
    if reason := obstacle(posterior.graph):
        certainty = f"not available, because {reason}"
    else:
        certainty = (
            f"{posterior.cached(entropy):.2f} (1 means that every {unit}'s class is certain)"
        )
    pairs = [
        f"{d['class']} and {d['other']}"
        + f" in {d.get('group')}" * ("group" in d)
        + f": {d['d']:.2f}"
        for d in separation(posterior).to_dict("records")
    ]
    return [("Entropy", certainty), ("Separation d", "; ".join(pairs))]


def _number_of_classes(posterior: Posterior, mixture: Mixture) -> list[Section]:
    table = k_table(posterior).iloc[:, :3].reset_index().astype({"K": str})
    table.columns = pd.Index(["K", "P(K)", "MC error", "P(K occupied)"])
    moves = [
        f"{name} {m.accepted:,.0f} of {m.tried:,.0f}"
        for name, m in move_table(posterior).iterrows()
        if m.tried
    ]
    rate = mixture.prior.args.get("rate")
    shape = "uniform" if rate is None else f"Poisson({rate:g})"
    defaults = any(prior.default for prior in posterior.priors.scalars.values())
    caveat = "; P(K) also rests on the default priors of the classes" * defaults
    facts = (
        ("Prior on K", f"{shape} on 1 to {mixture.max}{caveat}"),
        ("Moves accepted", ", ".join(moves) or "none tried"),
        ("Shown below", f"K = {posterior.graph.n_classes}, from {len(posterior.flat):,} draws"),
    )
    return [Section("Number of classes", table), Section("Moves in K", facts=facts)]
