"""The report, as a list of sections that plain text and HTML both draw on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from semspec.core.families import family_of
from semspec.posterior.diagnostics import Diagnostics, diagnose
from semspec.posterior.draws import Posterior
from semspec.priors.written import CENTRED
from semspec.reports import ratios, series
from semspec.reports.classes import class_sections
from semspec.reports.header import header
from semspec.reports.model_fit import fit_sections
from semspec.reports.random_slopes import MeanSlopes
from semspec.reports.text import Section
from semspec.reports.thresholds import threshold_tables
from semspec.summaries.advice import advice
from semspec.summaries.random_parts import is_multiplier
from semspec.summaries.standardize import QUICK, standardize
from semspec.summaries.summary import DEFAULT_TABLE, Quantity, TableOptions
from semspec.summaries.table import Place, place_name, prior_texts
from semspec_parser.expressions import ONE
from semspec_parser.graph import ModelGraph, Parameter

_CLASSES = ("Class proportions", "Class membership (logit)")
_TITLES = (
    "Latent variables",
    "Regressions",
    "Covariances",
    "Intercepts",
    "Thresholds",
    "Variances",
    "Dispersions",
    "Missingness",
    "Models for covariates",
)
_LONGEST_PRIOR = 24
Columns = dict[str, Any]  # of a table. Each pandas operation costs more than its arithmetic


def sections(
    posterior: Posterior,
    options: TableOptions = DEFAULT_TABLE,
    before: Sequence[Section] = (),
    after: Sequence[Section] = (),
) -> list[Section]:
    """Header, estimates and warnings. `before` and `after` go around the estimates."""
    estimates = _Estimates(posterior, options)
    found = [header(posterior), *before, *estimates.sections(), *after, *estimates.notes()]
    earlier = (*posterior.spec.notes, *posterior.priors.notes, *posterior.run.notes)
    warnings = dict.fromkeys([*earlier, *advice(posterior)])
    return [*found, Section("Warnings", lines=tuple(warnings))] if warnings else found


def _title(p: Parameter) -> str:
    if p.kind == "defined":
        return "Defined parameters"
    if p.auxiliary:
        return "Models for covariates"
    if p.kind == "weight":
        return _CLASSES[0]
    if p.kind == "logit":
        return _CLASSES[1] if p.is_membership else "Missingness"
    return {"loading": "Latent variables"}.get(p.kind, p.kind.capitalize() + "s")


def _sets_a_scale(graph: ModelGraph, p: Parameter) -> bool:
    """Whether it is the unit residual variance of a categorical variable's underlying response."""
    if p.kind != "variance" or p.free or p.value != 1 or p.label:
        return False
    variables = graph.variables.values()
    return any(
        v.categories and not v.has_link and p.nodes[0] in v.equations and p.level == v.levels[0]
        for v in variables
    )


def _mixing(found: Diagnostics) -> dict[str, Any]:
    ess = pd.array(np.floor(np.fmin(found.ess_bulk, found.ess_tail)), dtype="Int64")
    return {"R-hat": found.rhat, "ESS": ess}


def _by_heading(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, in which the rows of each subheading stand together."""
    table = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
    heading = pd.factorize(table["Heading"])[0]
    if (np.diff(heading) >= 0).all():
        return table
    return table.iloc[np.argsort(heading, kind="stable")].reset_index(drop=True)


class _Estimates:
    """The tables of estimates, by group, level and class, and the notes that explain them."""

    def __init__(self, posterior: Posterior, options: TableOptions) -> None:
        self.posterior, self.options = posterior, options
        self.parameters = posterior.graph.parameters
        self.standardized = standardize(posterior, QUICK)
        tails = (f"{50 * (1 - options.prob):.6g}%", f"{50 * (1 + options.prob):.6g}%")
        self.limits = ("Lower", "Upper") if options.hpd else tails
        self.priors = prior_texts(posterior.graph, posterior.priors)
        self.footnotes: dict[str, str] = {}
        self.slopes = MeanSlopes(posterior, self.standardized)
        self.has_brief_thresholds = self.has_ratios = False
        self.outcomes = {
            (equation, p.level)
            for p in self.parameters
            for equation, term in p.paths
            if term != ONE and not p.auxiliary and (p.free or p.value)
        } | {(s.equation, s.level) for s in posterior.graph.slopes}

    def sections(self) -> list[Section]:
        graph = self.posterior.graph
        numbers = self._numbers()
        shown: dict[tuple[Place, str], list[int]] = {}
        for i, p in enumerate(self.parameters):
            title = _title(p)
            # Intercepts that are zero by default would only add clutter.
            if p.kind == "intercept" and not p.free and not p.value and not p.line:
                continue
            if i in self.slopes.moved or _sets_a_scale(graph, p) or is_multiplier(graph, p):
                continue
            whole = title in _CLASSES or p.group is None
            place: Place = (p.group, None, None) if whole else (p.group, p.klass, p.level)
            shown.setdefault((place, title), []).append(i)

        def tables(place: Place, titles: Sequence[str]) -> list[Section]:
            found, part = [], self._part(place)
            for title in titles:
                rows = shown.get((place, title), [])
                if title == "Thresholds" and rows:
                    brief, rows = threshold_tables(self.posterior, rows, numbers, self._prior)
                    for k, table in enumerate(brief):
                        found.append(Section(title + ", continued" * (k > 0), table, part=part))
                    self.has_brief_thresholds |= bool(brief)
                parts = [self._table(rows, numbers)] if rows else []
                if op := {"Regressions": "~", "Latent variables": "=~"}.get(title):
                    parts += self._mean_slopes(place, op, numbers)
                if parts:
                    found.append(Section(title, _by_heading(parts), part=part, grouped=True))
                if title == "Regressions":
                    found += self._ratios(rows, part)
            return found

        found = []
        for group in range(graph.n_groups):
            found += tables((group, None, None), _CLASSES)
            for level in graph.levels:
                for klass in (*range(graph.n_classes if graph.mixture else 0), None):
                    place = (group, klass, level)
                    found += tables(place, _TITLES)
                    found += self._derived("R-squared", self.standardized.r_squared, place)
            for klass in range(graph.n_classes) if graph.mixture else (None,):
                place = (group, klass, None)
                found += self._icc(place)
        return found + tables((None, None, None), ["Defined parameters"])

    def _part(self, place: Place) -> str:
        spec, graph = self.posterior.spec, self.posterior.graph
        name = "" if place[0] is None else place_name(spec, graph, place)
        if place[2] is None and graph.n_levels > 1 and place[0] is not None:
            name = ", ".join(
                filter(None, [name, "both levels" if graph.n_levels == 2 else "all levels"])
            )
        if place[0] is None and place_name(spec, graph, (0, 0, 1)):
            name = "whole model"
        return name[:1].upper() + name[1:]

    def _summary(self, draws: np.ndarray) -> Columns:
        titles = {"mean": "Mean", "median": "Median", "sd": "SD"}
        titles |= {"lower": self.limits[0], "upper": self.limits[1]}
        return {titles[name]: x for name, x in self.options.describe(draws).items()}

    def _numbers(self) -> Columns:
        table, found = self._summary(self.posterior.values), self.posterior.diagnostics
        fixed = [not p.free and p.kind != "defined" for p in self.parameters]
        for name in ("SD", *self.limits):
            table[name] = np.where(fixed, np.nan, table[name])
        values = self.standardized.values
        with np.errstate(all="ignore"):
            mean = values.sum(axis=(0, 1)) / (values.shape[0] * values.shape[1])
        unscaled = [p.kind in ("weight", "dispersion") for p in self.parameters]
        table["Std.all"] = np.where(np.isfinite(mean) & ~np.array(unscaled), mean, np.nan)
        return table | _mixing(found)

    def _table(self, rows: list[int], numbers: Columns) -> pd.DataFrame:
        own = {name: column[rows] for name, column in numbers.items()}
        return pd.DataFrame(self._naming(rows) | own | {"Prior": list(map(self._prior, rows))})

    def _naming(self, rows: list[int]) -> Columns:
        headings, names = zip(*(self._names(self.parameters[i]) for i in rows), strict=True)
        return {"Heading": list(headings), "": list(names)}

    def _ratios(self, rows: list[int], part: str) -> list[Section]:
        found = []
        for title, own in ratios.ratio_rows(self.posterior, rows).items():
            with np.errstate(over="ignore", invalid="ignore"):  # as in a class without rows
                numbers = self._summary(np.exp(self.posterior.values[:, :, own]))
            table = pd.DataFrame(self._naming(own) | numbers)
            found.append(Section(title, _by_heading([table]), part=part, grouped=True))
        self.has_ratios |= bool(found)
        return found

    def _mean_slopes(self, place: Place, op: str, numbers: Columns) -> list[pd.DataFrame]:
        """A row for each random slope's mean, among the loadings or regressions."""
        found = []
        for slope in self.slopes.at(place, op):
            if slope.row is None:
                draws = slope.draws[:, :, None]
                own = self._summary(draws) | {"Std.all": np.nan} | _mixing(diagnose(draws))
                table = pd.DataFrame({"Heading": "", "": ""} | own | {"Prior": ""})
            else:
                table = self._table([slope.row], numbers)
            shown: dict[str, Any] = {
                "Heading": slope.heading,
                "": slope.name,
                "Std.all": slope.standardized,
            }
            found.append(table.assign(**shown))
        return found

    def _names(self, p: Parameter) -> tuple[str, str]:
        """A parameter's subheading and name. A dot marks a residual or an intercept."""

        def dotted(name: str) -> str:
            return f".{name}" if (name, p.level) in self.outcomes else name

        head, name = "", dotted(p.lhs)
        if p.kind == "defined":
            return "", p.lhs
        if p.kind == "weight":
            name = f"class {(p.klass or 0) + 1}"
        elif p.kind == "logit":
            member = _title(p) == _CLASSES[1] and p.klass is not None
            head = (
                p.lhs.replace("class", f"class {(p.klass or 0) + 1}") + " ~"
                if member
                else f"{p.lhs} ~"
            )
            name = p.rhs or "1"
        elif p.auxiliary:
            name = f"{p.lhs} {p.op} {p.rhs}".strip()
        elif p.kind in ("loading", "regression"):
            head, name = f"{p.lhs} {p.op}", p.rhs
        elif p.kind == "covariance":
            head, name = f"{dotted(p.lhs)} ~~", dotted(p.rhs)
        elif p.kind == "threshold":
            name = f"{p.lhs}|{p.rhs}"
        elif p.kind == "dispersion":
            name = f"{p.lhs} {p.rhs}".strip()
        # Bounds and effects coding label a parameter by its own name.
        named = p.label and not p.label.startswith(f"{p.lhs}{p.op}{p.rhs}")
        return head, f"{name} ({p.label})" if named else name

    def _prior(self, row: int) -> str:
        if not self.parameters[row].free:
            return "" if self.parameters[row].kind == "defined" else "fixed"
        text = self.priors[row].replace(CENTRED, "*")
        if len(text) <= _LONGEST_PRIOR:
            return text
        return self.footnotes.setdefault(text, f"[{len(self.footnotes) + 1}]")

    def _icc(self, place: Place) -> list[Section]:
        """At three levels one table has the shares of both upper ones."""
        named: list[Quantity] = [
            ({"variable": q["variable"] + f" (level {level})" * bool(level)}, (g, k, None), draws)
            for q, (g, k, level), draws in self.standardized.icc
        ]
        return self._derived("Intraclass correlations", named, place)

    def _derived(self, title: str, quantities: list[Quantity], place: Place) -> list[Section]:
        # Without a mixture, the one class is counted as 0 in blocks and as None in parameters.
        mixture = self.posterior.graph.mixture is not None
        here = [q for q in quantities if (q[1] if mixture else (q[1][0], None, q[1][2])) == place]
        if not here:
            return []
        numbers = self._summary(np.stack([q[2] for q in here], axis=-1))
        table = pd.DataFrame({"": [q[0]["variable"] for q in here]} | numbers)
        return [Section(title, table, part=self._part(place))]

    def notes(self) -> list[Section]:
        kind = "highest-density" if self.options.hpd else "central"
        lines = [
            f"Mean{', median' * self.options.median} and SD are the posterior's, with its {kind} "
            f"{100 * self.options.prob:.6g}% interval. "
            "Std.all is the standardized mean. ESS is the smaller of the bulk and tail effective "
            "sample sizes. A leading dot marks a residual or an outcome's intercept."
        ]
        if any(CENTRED in text for text in self.priors):
            lines.append("A prior with * is on the value that holds when predictors are centred.")
        variables = self.posterior.graph.variables.values()
        links = not all(family_of(v).has_residual and not v.zero_part for v in variables)
        if links or any(p.kind == "logit" for p in self.parameters):
            lines.append("Under a log, logit or missingness link, Std.all scales predictors only.")
        if self.has_ratios:
            lines.append(ratios.NOTE)
        for v in (v for v in variables if v.options.times):
            reference, _, *inner = (f"{time:.4g}" for time in v.options.times)
            pieces = f"in pieces that meet at {', '.join(inner)}" if inner else "throughout"
            lines.append(
                f"The intercept of {v.name} is its log cumulative hazard at time {reference}. Its "
                f"dispersions are the baseline's Weibull shapes, {pieces}; 1 is a constant hazard."
            )
        if any(v.family == "student" for v in variables):
            lines.append(
                "For a student response, Std.all and R-squared take the squared scale for the "
                "residual variance, and so leave out the heavy tails."
            )
        if self.has_brief_thresholds:
            lines.append(
                "Thresholds are posterior means, with each item's worst R-hat and ESS. "
                "summary() has their intervals."
            )
        if any(_sets_a_scale(self.posterior.graph, p) for p in self.parameters):
            lines.append("A categorical variable's residual variance is 1 unless it is listed.")
        lines += self.slopes.notes() + series.notes(self.posterior)
        if any(np.isnan(q[2]).all() and q[2].size for q in self.standardized.r_squared):
            lines.append(
                "Std.all and R-squared are blank where a predictor has no SD at one level, as with "
                "a count or a category that is modelled at several."
            )
        used, total = self.standardized.values.shape[1], self.posterior.values.shape[1]
        if used < total:
            what = "Std.all and R-squared"
            if self.standardized.icc:
                what = "Std.all, R-squared and intraclass correlations"
            lines.append(f"{what} use {used:,} evenly spaced draws a chain.")
        priors = tuple((mark, text) for text, mark in self.footnotes.items())
        notes = Section("Notes", lines=tuple(lines))
        return [Section("Priors", facts=priors), notes] if priors else [notes]


def report_sections(posterior: Posterior, options: TableOptions = DEFAULT_TABLE) -> list[Section]:
    """The whole report: `sections`, with the classes and the model's fit before the estimates."""
    before = [*class_sections(posterior), *fit_sections(posterior)]
    return sections(posterior, options, before=before)
