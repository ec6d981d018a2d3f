"""The Python examples of the README and the manual run, page by page, and their links hold."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = {"checking.md", "comparison.md", "models.md"}
NEEDS_R = {"r.md"}  # tests/r runs its examples


def examples(page):
    """The page with all but its Python blocks blanked, so that a traceback names the right line."""
    parts = re.split(r"(?<=^```python\n)(.*?)(?=^```$)", page.read_text("utf-8"), flags=re.M | re.S)
    return "".join(part if k % 2 else "\n" * part.count("\n") for k, part in enumerate(parts))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in MANUAL
        if page.name not in NEEDS_R and examples(page).strip()
    ],
)
def test_the_examples_run_and_converge(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The chains have not converged")
        exec(compile(examples(page), page, "exec"), {"__name__": "__main__"})
    plt.close("all")


def without_code(page):
    return re.sub(r"^```.*?^```$", "", page.read_text("utf-8"), flags=re.M | re.S)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", without_code(page), re.M)
    return {re.sub(r"\]\(.*?\)|[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_links_lead_somewhere():
    broken = []
    for page in [*MANUAL, *(ROOT / "vignettes").glob("*.md")]:
        for link in re.findall(
            r"\]\((?!https?:)([^)\s]+)\)", re.sub("`.*?`", "", without_code(page))
        ):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def test_the_readme_lists_every_page():
    readme = MANUAL[0].read_text("utf-8")
    assert [page.name for page in MANUAL[1:] if f"(docs/{page.name})" not in readme] == []
