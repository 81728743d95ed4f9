"""`dlp solve --whole`, what it writes, and `dlp verify` of that.

The knapsack's relaxation has 12.4 at (1, 0.4, 0), where its row's price is 1.2. Its best whole
answers have 10. So no more than 12 is proved without a search.
"""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dlp
from dlp.model.vector import DenseVector
from dlp.storage import open_solution, write_solution
from tests.display.pages import Page

KNAPSACK = dlp.Problem(
    [10, 6, 4], [[7, 5, 4]], None, 9, upper=1, maximize=True, column_names=list("abc"), integer=True
)
COVER = dlp.Problem([1, 1], [[2, 2]], 3, None)  # 1.5 when relaxed, so no whole x costs under 2
ODD = dlp.Problem([1, 1], [[2, 2]], 3, 3, integer=True)


@pytest.fixture
def solve(cli):
    def run(problem, flags=""):
        dlp.write("lp.zarr", problem, overwrite=True)
        return cli(f"solve lp.zarr --whole -q {flags}")

    return run


def facts(ended):
    return dict(line.split(maxsplit=1) for line in ended.out.splitlines())


def test_without_whole_the_relaxation_comes_with_one_warning(cli):
    with pytest.warns(dlp.DlpWarning, match="relaxation.*whole=True") as caught:
        assert dlp.solve(KNAPSACK).objective == pytest.approx(12.4)
    assert [each.filename for each in caught] == [__file__]
    dlp.write("lp.mps", KNAPSACK)
    assert cli("solve lp.mps -q -o sol").err.count("--whole") == 1
    assert "x was not checked to be whole" in cli("verify lp.mps sol -q").out
    assert "add --whole" in cli("solve lp.mps --gap 0.1").refusal


def test_compare_warns_once_of_the_relaxation_and_takes_no_whole(cli):
    dlp.write("lp.zarr", KNAPSACK)
    assert cli("compare lp.zarr --methods simplex,ipm -q").err.count("relaxation") == 1
    assert "unknown keyword 'whole'" in cli("compare lp.zarr --set ipm.whole=true").refusal


def test_the_summary_has_the_objective_the_bound_and_the_loss(solve):
    ended = solve(KNAPSACK, "--gap 0.5")
    assert (ended.code, ended.err) == (0, "")
    shown = {"objective": "10", "bound": "12.4", "loss": "at most 2.4, or 24%"}
    assert facts(ended).items() >= shown.items()
    fields = solve(KNAPSACK, "--json").json
    assert (fields["status"], fields["feasible"], fields["loss"]) == ("optimal", True, 0)


def test_an_answer_that_is_not_proven_is_a_success(solve):
    ended = solve(KNAPSACK, "--max-iter 1")
    assert (ended.code, facts(ended)["status"].partition(":")[0]) == (0, "feasible")
    assert solve(KNAPSACK, "--max-iter 1 --json").json["status"] == "iteration_limit"
    result = dlp.solve(KNAPSACK, whole=True, max_iter=1)
    assert re.match(r"<Result feasible: objective \d+, within [\d.]+ of the best", repr(result))
    assert ">loss<" in result._repr_html_()


@pytest.mark.parametrize("flags", ["", "--max-iter 0"])
def test_without_an_answer_nothing_of_the_relaxation_passes_for_one(solve, flags):
    ended = solve(ODD, f"{flags} -o x.csv")
    assert ended.code == 1
    assert not facts(ended).keys() & {"objective", "loss", "violation", "why"}
    with open("x.csv") as file:
        assert {line["value"] for line in csv.DictReader(file)} == {"nan"}


def test_the_csv_has_values_by_name_and_no_prices(solve):
    solve(replace(KNAPSACK, c=[11, 6, 4]), "-o x.csv")
    with open("x.csv") as file:
        lines = [tuple(line.values())[1:] for line in csv.DictReader(file)]
    values = {"a": "1.0", "b": "0.0", "c": "0.0", "R0": "7.0"}
    assert lines == [(name, value, "nan") for name, value in values.items()]


def test_the_report_and_the_plot_show_the_search(solve):
    from matplotlib import pyplot

    solve(KNAPSACK, "--gap 0.5 --report run.html")
    text = Page(Path("run.html").read_text(encoding="utf-8")).text
    assert "Search" in text
    assert "Binding rows" not in text
    answers, bound = dlp.solve(KNAPSACK, whole=True, gap=0.5).plot().axes[2].lines
    assert (answers.get_ydata()[-1], bound.get_ydata()[0]) == pytest.approx((10, 12.4))
    assert not dlp.solve(ODD, whole=True).plot().axes[2].lines
    pyplot.close("all")


def test_verify_confirms_an_optimum_that_y_proves(cli, solve):
    solve(COVER, "-o sol")
    ended = cli("verify lp.zarr sol -q")
    assert (ended.code, facts(ended)["bound"]) == (0, "2")


def test_verify_says_what_rests_on_the_search(cli, solve):
    solve(KNAPSACK, "-o sol")
    ended = cli("verify lp.zarr sol -q --json")
    assert (ended.code, ended.json["feasible"], ended.json["bound"]) == (1, True, 12)
    assert "that x is optimal rests on HiGHS's search" in ended.json["message"]
    solve(ODD, "-o none")
    found = dlp.verify(ODD, "none")
    assert (found.confirmed, found.feasible) == (False, False)
    assert "rests on HiGHS's search" in found.message


def test_verify_takes_the_gap_from_its_caller_alone(cli, solve):
    solve(KNAPSACK, "--gap 0.5 -o sol")
    ended = cli("verify lp.zarr sol -q")
    assert (ended.code, "the solve had the gap 0.5" in ended.out) == (1, True)
    assert cli("verify lp.zarr sol -q --gap 0.2").code == 0
    assert cli("verify lp.zarr sol -q --gap 0.19").code == 1


def test_verify_confirms_rays(solve):
    for problem in (replace(COVER, maximize=True), replace(COVER, upper=0)):
        solve(problem, "-o sol --overwrite")
        assert dlp.verify(problem, "sol").confirmed


@pytest.mark.parametrize(
    ("x", "y", "objective", "finding"),
    [
        ([1.5, 0], 0.5, 1.5, "is not whole"),
        ([1, 0], 0.5, 1, "breaks a row"),
        ([2, 0], 0.5, 1, "not the one claimed"),
        ([3, 0], 0.5, 3, "better by more than 1"),
        ([3, 0], 1.0, 3, "y proves no bound"),
    ],
)
def test_verify_sees_through_a_forged_answer(tmp_path, x, y, objective, finding):
    dlp.solve(COVER, whole=True, output=(path := tmp_path / "sol"))
    point = {"x": DenseVector(np.array(x, float)), "y": np.array([y]), "objective": objective}
    summary = {"bound": objective, "feasible": True, "details": {"whole": {"gap": 0.9}}}
    write_solution(path, replace(open_solution(path), **point, summary=summary), overwrite=True)
    found = dlp.verify(COVER, path)
    assert not found.confirmed
    assert finding in found.message


def test_verify_asks_only_marked_columns_to_be_whole(tmp_path):
    mixed = replace(COVER, integer=[1, 0], c=[1, 2], upper=[1, 9])
    assert dlp.solve(mixed, whole=True, output=tmp_path / "sol").x.tolist() == [1, 0.5]
    assert dlp.verify(mixed, tmp_path / "sol").confirmed
    assert not dlp.verify(replace(mixed, integer=True), tmp_path / "sol").feasible
