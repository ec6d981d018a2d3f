"""Each study's machinery at a tiny size, and the page against the stored results."""

import shutil

import pytest

from reproductions import records
from reproductions.__main__ import PAGE, main

TINY = ["--n", "150", "--chains", "1", "--warmup", "10", "--thin", "1"]


def page_from(folder, tmp_path):
    copy = shutil.copy(PAGE, tmp_path / "page.md")
    main(["page", "--results", str(folder), "--page", str(copy)])
    return copy.read_text("utf-8")


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("study", "cell", "entry", "replications", "draws"),
    [
        ("mixed-types", "A-II-M0", "parameters", 1, 10),
        slow("mixed-types", "A-I-factors", "factors", 1, 100),
        slow("lv-measure", "I", "models", 2, 10),
        ("lv-measure", "II-dropped", "dropped", 1, 10),
        ("mixtures", "artificial", "separation", 2, 10),
        ("unknown-k", "estimates-1", "parameters", 1, 10),
        ("unknown-k", "K-2-2-from-2", "n_classes", 1, 10),
        ("unknown-k", "dic-2", "dic", 1, 10),
    ],
)
def test_a_cell_runs_and_reaches_the_page(study, cell, entry, replications, draws, tmp_path):
    empty = page_from(tmp_path, tmp_path)
    size = ["--replications", str(replications), "--draws", str(draws), *TINY]
    main([study, "--only", cell, "--results", str(tmp_path), *size])
    (record,) = records.read(tmp_path, study).values()
    assert record[entry] and not record["errors"] and record["replications"] == replications
    # Its line among the runs, and at least one in a table of figures.
    assert page_from(tmp_path, tmp_path).count("not run") <= empty.count("not run") - 2


def test_the_page_shows_the_stored_results(tmp_path):
    assert page_from(records.RESULTS, tmp_path) == PAGE.read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--only", "other"], "matches none of artificial"), (["--replications", "0"], "at least 1")],
)
def test_refusals(arguments, message, capsys, tmp_path):
    with pytest.raises(SystemExit):
        main(["mixtures", "--results", str(tmp_path), *arguments])
    assert message in capsys.readouterr().err
