"""The examples in the docs run as they are printed, and find what they claim to."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from tests.reference import highs

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(page, heading):
    """The variables that the Python code under a heading leaves, or that of the whole page."""
    text = (DOCS / page).read_text(encoding="utf-8")
    if heading is not None:
        text = text.split(f"\n## {heading}\n")[1].partition("\n## ")[0]
    variables = {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)), variables)
    return variables


def test_column_generation_reaches_the_optimum_over_all_pairings():
    example = run("examples.md", "Crew scheduling by column generation")
    departs, arrives, connects = (example[name] for name in ("departs", "arrives", "connects"))

    def extensions(pairing):
        yield pairing
        on_duty = arrives <= departs[pairing[0]] + example["DUTY"]
        for flight in np.flatnonzero(connects[pairing[-1]] & on_duty):
            yield from extensions([*pairing, flight])

    pairings = [pairing for first in range(departs.size) for pairing in extensions([first])]
    whole, result = dlp.Problem(*example["columns"](pairings), 1, 1), example["result"]
    assert result.status == "optimal"
    assert result.objective == pytest.approx(highs(whole).objective)
    assert departs.size < result.x.size < len(pairings)


def test_median_regression_finds_the_planted_line():
    example = run("examples.md", "Median regression out of core")
    assert_allclose(example["model"].coef_, example["SLOPES"], atol=0.02)
    assert example["model"].intercept_ == pytest.approx(4, abs=0.02)


def test_basis_pursuit_recovers_the_signal():
    example = run("examples.md", "Basis pursuit")
    assert example["result"].status == "optimal"
    assert_allclose(example["u"] - example["v"], example["signal"], atol=1e-6)


def test_the_storage_page_runs_from_top_to_bottom():
    example = run("storage.md", None)
    assert_allclose(example["x"], [3, 1, 0], atol=1e-6)
    assert example["second"].objective == pytest.approx(9.09)
    assert example["third"].objective == pytest.approx(4)


def test_the_interfaces_page_holds_its_own_assertions():
    assert run("interfaces.md", None)["model"].n_features_in_ == 3
