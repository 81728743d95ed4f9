import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dlp
from dlp.linalg.backend import BreakdownError
from dlp.methods.golikov import Golikov
from dlp.methods.ipm import Ipm
from dlp.solver import recover
from dlp.solver.planner import GOLIKOV_STEPS
from tests.lps import dense, random_lp, sparse, wide_lp
from tests.oracle.families import case, grade
from tests.passes import notes
from tests.reference import assert_solved

SQUARE = random_lp(0, 30, 40)


def stall(steps):
    return itertools.islice(steps, 2)


def break_down(steps):
    yield from stall(steps)
    raise BreakdownError


def creep(steps):
    return itertools.repeat(next(steps))


@pytest.mark.parametrize(("problem", "method"), [(wide_lp(), "golikov"), (SQUARE, "ipm")])
@pytest.mark.usefixtures("newton_plans")
def test_the_shape_picks_the_method_and_the_log_says_why(problem, method):
    first = dlp.solve(problem).history[0]
    assert first.method == method
    assert method in first.note
    assert "because" in first.note


@pytest.mark.parametrize(
    ("problem", "failing", "fault", "successor"),
    [
        (wide_lp(), Golikov, stall, "ipm"),
        (wide_lp(), Golikov, creep, "ipm"),
        (SQUARE, Ipm, stall, "ipm+simplex"),
        (SQUARE, Ipm, break_down, "ipm+simplex"),
    ],
)
@pytest.mark.usefixtures("newton_plans")
def test_a_failing_method_hands_over(monkeypatch, problem, failing, fault, successor):
    iterate = failing.iterate
    monkeypatch.setattr(failing, "iterate", lambda *given: fault(iterate(*given)))
    result = dlp.solve(problem)
    assert_solved(problem, result)
    assert (result.history[0].method, result.method) == (failing.name, successor)
    assert result.details["recoveries"][-1] == successor.rpartition("+")[2]
    assert f"recovery: {result.details['recoveries'][0]}, because" in notes(result)


@pytest.mark.parametrize(("rows", "method"), [(100, "ipm"), (300, "golikov")])
def test_a_narrow_working_set_is_golikovs_only_if_it_has_many_rows(rows, method, tmp_path):
    dlp.generate.golikov(tmp_path / "lp.zarr", rows, 100 * rows, density=6 / rows)
    result = dlp.solve(tmp_path / "lp.zarr")
    assert (result.status, result.history[0].method) == ("optimal", method)


def test_nearly_singular_steps_bring_the_handover_forward(tmp_path):
    dlp.generate.golikov(tmp_path / "lp.zarr", 300, 100_000, 0.02, support=150, gamma=1e-4)
    result = dlp.solve(tmp_path / "lp.zarr")
    sets = [record.columns for record in result.history if record.method == "golikov"]
    assert (result.status, result.method) == ("optimal", "ipm")
    assert sets.count(sets[-1]) < GOLIKOV_STEPS


def test_among_many_rows_golikov_leads_to_the_end_where_no_factor_fits(tmp_path):
    planted = dlp.generate.golikov(tmp_path / "lp.zarr", 4000, 400_000, 5 / 4000)
    result = dlp.solve(tmp_path / "lp.zarr", memory_limit="370MB")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective, rel=1e-8)
    assert {record.method for record in result.history} == {"golikov"}


def test_among_many_rows_one_more_pass_spares_a_hard_round(tmp_path):
    """Without it, golikov is slow on the set that still lacks columns, and ipm has to take over."""
    planted = dlp.generate.golikov(tmp_path / "lp.zarr", 4000, 400_000, 5 / 4000)
    result = dlp.solve(tmp_path / "lp.zarr", threads=2)
    assert result.objective == pytest.approx(planted.objective, rel=1e-8)
    assert result.details["recoveries"] == []


@pytest.mark.parametrize(
    ("name", "method", "family", "seed"),
    [
        ("crossover", "auto", "mixed", 2),
        ("persistence", "golikov", "huge-differences", 4),
        ("simplex", "auto", "penalty-costs", 1),
    ],
)
@pytest.mark.usefixtures("newton_plans")
def test_each_last_resort_has_an_lp_that_needs_it(name, method, family, seed, monkeypatch):
    lp = case(family, seed)

    def outcome():
        result = dlp.solve(dlp.Problem(*lp.arrays), method)
        return grade(lp.exact(), str(result.status), result.objective), result.details["recoveries"]

    mark, taken = outcome()
    assert (mark, name in taken) == ("right", True)
    others = tuple(each for each in recover.RECOVERIES if each.name != name)
    monkeypatch.setattr(recover, "RECOVERIES", others)
    assert outcome()[0] != "right"


def test_the_manual_lists_the_recoveries_in_their_order():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    table = page.partition("### Recoveries")[2].partition("\n## ")[0]
    listed = [line.split("|")[1].strip() for line in table.splitlines() if line.startswith("| ")]
    assert listed[1:] == [each.name for each in recover.RECOVERIES]


def test_a_named_method_does_not_hand_over(monkeypatch):
    iterate = Golikov.iterate
    monkeypatch.setattr(Golikov, "iterate", lambda *given: stall(iterate(*given)))
    result = dlp.solve(SQUARE, "golikov")
    assert (result.status, result.method) == ("inaccurate", "golikov")


@pytest.mark.parametrize(("whole", "method"), [(True, "ipm"), (False, "golikov")])
@pytest.mark.parametrize("layout", [sparse, dense])
@pytest.mark.usefixtures("newton_plans")
def test_the_choice_does_not_depend_on_units(whole, method, layout):
    random = np.random.default_rng(0)
    entries = random.integers(1, 4, (20, 1500)) if whole else random.uniform(1, 3, (20, 1500))
    A, c = entries * (random.random((20, 1500)) < 0.2), random.uniform(1, 2, 1500)
    for decades in (0, 1, 4):
        rows, columns = (10 ** random.uniform(-decades, decades, size) for size in A.shape)
        problem = dlp.Problem(c * columns, rows[:, None] * A * columns, rows, np.inf)
        assert dlp.solve(layout(problem), max_iter=1).history[0].method == method


def test_a_far_bound_makes_no_box():
    problem = wide_lp()
    assert dlp.solve(replace(problem, upper=1e12), max_iter=1).history[0].method == "golikov"
    assert dlp.solve(replace(problem, upper=50), max_iter=1).history[0].method == "ipm"
