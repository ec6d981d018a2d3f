"""The tool that runs the vignettes. The vignettes themselves are a stage of .ci/run."""

import pytest

from vignettes.tools import noise, page

SCRIPT = """# %% [markdown]
# # A title from 1939

# %%
import pandas as pd
pd.DataFrame({"mean": [0.5], "sd": [0.1], "ess_bulk": [812.0]}, index=["y~x"])

# %% tags=["prose"]
print("It is 2.00 (95% interval 1.00 to 3.00), with probability 0.40.")
"""


def made(tmp_path, text):
    (script := tmp_path / "one.py").write_text(text)
    return page.run(script)


def test_a_page_shows_code_and_tables_but_only_the_text_of_prose(tmp_path):
    text = made(tmp_path, SCRIPT).text
    assert text.startswith("# A title from 1939\n\n```python\nimport pandas")
    assert "| `y~x` | 0.50 | 0.10 | 812.0 |" in text and "\nIt is 2.00" in text
    assert "print(" not in text


@pytest.mark.parametrize(
    ("old", "new", "stale"),
    [
        ("| 0.50", "| 0.52", False),
        ("| 0.50", "| 0.60", True),
        ("| 812.0", "| 2500.0", False),
        ("to 3.00", "to 3.40", False),
        ("to 3.00", "to 3.70", True),
        ("0.40.", "0.44.", False),
        ("0.40.", "0.60.", True),
        ("with probability", "with\nprobability", False),
        ("with probability", "with chance", True),
        ("1939", "1938", True),
        ("[0.5]", "[0.51]", True),
        ("one.py).", "one.py). More.", True),
    ],
)
def test_noise_passes_and_change_does_not(tmp_path, old, new, stale):
    fresh = made(tmp_path, SCRIPT)
    assert old in fresh.text
    assert bool(noise.differences(fresh.text.replace(old, new), fresh.blocks)) == stale


def test_a_fit_that_has_not_converged_is_a_fault(tmp_path):
    text = """# %%
import semspec
semspec.fit("x1 ~ x2", semspec.datasets.load("holzinger"), draws=30, seed=1).nobs
"""
    assert "not converged" in made(tmp_path, text).faults[0]
