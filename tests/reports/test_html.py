"""The HTML report and the notebook's view."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import semspec
from tests.support.made_up import made_up_fit

ODD = {"x1": "<script>alert(1)</script>", "x2": "=1+1", "x3": "$x$", "x4": "得点"}
QUICK = {"seed": 1, "chains": 2, "draws": 40, "warmup": 80, "threads": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.images, self.text = set(), [], {}, ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        self.links += [attributes[key] for key in ("src", "href") if key in attributes]
        if tag == "img":
            self.images[attributes["alt"]] = base64.b64decode(attributes["src"].split(",")[1])

    def handle_data(self, data):
        self.text += data


def report(fit, folder, **options):
    fit.report(folder / "report.html", **options)
    assert [file.name for file in folder.iterdir()] == ["report.html"]
    return Page((folder / "report.html").read_text("utf-8"))


@pytest.fixture(scope="module")
def fit():
    data = semspec.datasets.load("holzinger").rename(columns=ODD)
    data["school"] = data["school"].map({"Pasteur": "<b>P", "Grant-White": '"><i>G'})
    text = f"f =~ {' + '.join(f'`{name}`' for name in ODD.values())}  # </pre><iframe>"
    return semspec.fit(text, data, group="school", group_equal="loadings", **QUICK)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return report(fit, tmp_path_factory.mktemp("report"), prob=0.8)


def test_the_report_has_every_part_and_the_summarys_numbers(fit, page):
    for part in ("Model", "Data", "Priors", "Convergence", "Estimates", "Checks", "group_equal"):
        assert part in page.text
    for row in fit.summary(prob=0.8).query("free").itertuples():
        assert f"{row.mean:.3f}{row.sd:.3f}{row.lower:.3f}{row.upper:.3f}" in page.text
    assert f"Posterior predictive p{fit.check()['ppp']:.3f}" in page.text
    assert page.text.index("The chains have not converged") < page.text.index("f =~")
    assert len(page.images) == 5 and "not available" not in page.text


def test_the_report_needs_no_other_file(page):
    assert all(link.startswith(("data:", "#")) for link in page.links)
    for image in page.images.values():
        for element in ElementTree.fromstring(image).iter():
            links = [value for key, value in element.attrib.items() if key.endswith("href")]
            assert all(link.startswith(("data:", "#")) for link in links)
            assert not element.tag.endswith("script")


def test_names_values_and_comments_stay_text(fit, page):
    for shown in (page, Page(fit._repr_html_())):
        assert not shown.tags & {"script", "iframe", "b", "i"}
        assert all(text in shown.text for text in (*ODD.values(), "<b>P", '"><i>G'))
    assert "</pre><iframe>" in page.text


def test_a_part_that_the_fit_lacks_is_explained(tmp_path):
    data = semspec.datasets.load("holzinger")[["x1"]]
    prior = semspec.fit(
        "x1 ~ 1", semspec.Moments(data.cov(), 301, data.mean()), prior_only=True, **QUICK
    )
    page = report(prior, tmp_path)
    assert "prior only" in page.text and "Model fit: not available" in page.text


def test_an_unwritable_path_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr("semspec.reports.page.page", None)
    fit = made_up_fit("x1 ~ x2", semspec.datasets.load("holzinger"))
    with pytest.raises(semspec.SemspecError, match="there is no folder"):
        fit.report(tmp_path / "absent" / "report.html")
