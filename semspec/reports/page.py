"""`fit.report(path)`: one HTML file that needs no other, and holds no script."""

from __future__ import annotations

import base64
import contextlib
import html
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib as mpl

from semspec import plots
from semspec.comparison.sensitivity import is_quick
from semspec.core.availability import is_available
from semspec.core.errors import SemspecError
from semspec.core.progress import tracked
from semspec.core.version import VERSION
from semspec.plots import canvas
from semspec.plots.interaction import moderations
from semspec.plots.trajectories import processes
from semspec.posterior.draws import Posterior
from semspec.reports import tables
from semspec.reports.classes import class_sections
from semspec.reports.markup import STYLE, escape, render
from semspec.reports.printed import report_sections
from semspec.reports.text import Section
from semspec.storage.files import PathLike, check_writable, replacing
from semspec.summaries.summary import TableOptions

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6em; margin-bottom: .2em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc }
h3 { margin-bottom: .3em } h4 { margin: 1em 0 .2em }
table { font-size: .92em } tbody tr:hover { background: #f4f4f4 }
nav a { margin-right: .8em; color: #0060a0 }
pre { background: #f4f4f4; padding: .8em; white-space: pre-wrap; overflow-wrap: anywhere }
figure { margin: 1.2em 0 } img { max-width: 100% }
footer { margin-top: 3em; color: #666; font-size: .85em }
@media print { nav { display: none } body { font-size: 10pt; margin: 0 }
               figure, tr { break-inside: avoid } h2, h3, h4 { break-after: avoid } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DESCRIPTIONS = {
    "paths": "Path diagram",
    "trace": "Trace plots",
    "forest": "Estimates with intervals",
    "density": "Densities of the parameters",
    "loadings": "Standardized loadings",
    "ppc": "Predictive checks",
    "sensitivity": "Sensitivity to the prior and the likelihood",
    "interaction": "Interactions and simple slopes",
    "trajectories": "Mean trajectories",
    "series": "Series with their fitted states",
    "autocorrelation": "Predictive check of autocorrelation",
    "classes": "Class profiles",
    "transitions": "Flows between the classes",
    "n_classes": "Probabilities of the number of classes",
    "permutation": "Draws under randomly permuted class labels",
}


def write_report(posterior: Posterior, path: PathLike, options: TableOptions) -> None:
    check_writable(path)
    content = page(posterior, options).encode("utf-8", "backslashreplace")
    with replacing(path) as file:
        file.write(content)


def page(posterior: Posterior, options: TableOptions) -> str:
    interval = {"prob": options.prob, "hpd": options.hpd}
    graph = posterior.graph
    header, *rest = report_sections(posterior, options)
    warnings = [s for s in rest if s.title == "Warnings"]
    classes = class_sections(posterior)  # which come first in the printed report too
    estimates = [s for s in rest[len(classes) :] if s not in warnings and s.title != "Model fit"]
    lines = "\n".join(map(escape, tables.model_lines(posterior.spec.text)))

    def figure(kind: str, **options: Any) -> Callable[[], str]:
        return lambda: _or_why_not(_DESCRIPTIONS[kind], lambda: _figure(posterior, kind, options))

    chapters: dict[str, list[str | Callable[[], str]]] = {
        "Model": [
            f"<pre>{lines}</pre>",
            render(tables.options(posterior)),
            figure("paths", **interval),
        ],
        "Data": [render(tables.data(posterior))],
        "Convergence": [render(tables.convergence(posterior)), figure("trace")],
        "Estimates": [render(estimates), *(figure(k, **interval) for k in ("forest", "density"))],
    }
    if graph.exploratory:
        chapters["Estimates"].insert(0, figure("loadings", **interval))
    if moderations(graph):
        chapters["Interactions"] = [figure("interaction", **interval)]
    is_long = graph.class_level > 1 and len({slope.term for slope in graph.slopes}) == 1
    if is_long or any(process.times for process in processes(graph)):
        chapters["Trajectories"] = [figure("trajectories", **interval)]
    if graph.mixture is not None:
        first: list[str | Callable[[], str]] = [
            render(classes),
            *([figure("n_classes")] if graph.mixture.k is None else []),
            figure("classes", **interval),
            *([figure("transitions")] if graph.has_transitions else []),
            *([figure("permutation")] if graph.n_classes > 1 else []),
        ]
        chapters = {"Classes": first, **chapters}
    checks = partial(_or_why_not, "Model fit", lambda: render(tables.checks(posterior)))
    chapters["Checks"] = [checks, figure("ppc")]
    if graph.has_lags:
        chapters["Data"].append(figure("series", **interval))
        chapters["Checks"].append(figure("autocorrelation", prob=options.prob))
    chapters["Priors"] = [render(tables.priors(posterior))]
    if is_available(posterior.spec.features, "sensitivity") and not posterior.run.prior_only:
        chapters["Sensitivity"] = ["<p>fit.sensitivity() says how far the priors matter.</p>"]
        with contextlib.suppress(SemspecError):
            if is_quick(posterior):
                table = render(tables.sensitivity(posterior))
                chapters["Sensitivity"] = [table, figure("sensitivity")]

    title = escape(header.title.removeprefix("semspec: "))
    links = " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in chapters)
    body = [f"<h1>{title}</h1>", f"<nav>{links}</nav>"]
    body.append(render([Section("", facts=header.facts), *warnings]))
    for name, parts in tracked(chapters.items(), "Report"):
        body.append(f'<h2 id="{name.lower()}">{name}</h2>')
        body += [part if isinstance(part, str) else part() for part in parts]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>\n<style>{_STYLE}{STYLE}</style>\n</head>",
            '<body class="semspec">',
            *body,
            f"<footer>Written by semspec {VERSION}.</footer>\n</body>\n</html>\n",
        ]
    )


def _or_why_not(what: str, make: Callable[[], str]) -> str:
    """A part that this model does not have must not cost the rest of the report."""
    try:
        return make()
    except SemspecError as error:
        return f"<p>{what}: not available. {escape(error)}</p>"


def _figure(posterior: Posterior, kind: str, options: dict[str, Any]) -> str:
    figure = canvas.Plot()
    lacking = plots.draw(figure, posterior, kind, options)
    # Outlines look the same everywhere, but the browser may have fonts that matplotlib lacks.
    settings: dict[Any, Any] = {"svg.fonttype": "none" if lacking else "path"}
    settings |= {"svg.hashsalt": "semspec", "svg.image_inline": True}
    with canvas.style(), mpl.rc_context(settings):
        # savefig would find the layout by drawing everything once more.
        if (engine := figure.get_layout_engine()) is not None:
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image := io.BytesIO(), format="svg", dpi=130, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    about, width = html.escape(_DESCRIPTIONS[kind]), round(112 * figure.get_figwidth())
    return f'<figure><img alt="{about}" width="{width}" src="{source}"></figure>'
