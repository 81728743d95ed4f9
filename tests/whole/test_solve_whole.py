"""`solve(whole=True)` from the outside: its answers, its claims and its limits."""

import math
import os
import signal
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array, eye_array, kron, vstack

import dlp
from dlp.whole import columns, exchanging, first_order, pipeline, pool, search, tuning
from tests.whole_programs import faults, small_program


def assignment(jobs, agents, seed=0, grouped=True):
    """Yagiura's type D, in which nearly every column ties."""
    random = np.random.default_rng(seed)
    use = random.integers(1, 101, (jobs, agents)).astype(float)
    cost = (111 - use + random.integers(-10, 11, use.shape)).ravel()
    A = csc_array((use.ravel(), np.tile(np.arange(agents), jobs), np.arange(use.size + 1)))
    room = np.floor(0.8 * use.sum(axis=0) / agents)
    if grouped:
        groups = dlp.Groups(np.arange(jobs).repeat(agents), 1, 1)
        return dlp.Problem(cost, A, -np.inf, room, upper=1, groups=groups, integer=True)
    A = vstack([A, kron(eye_array(jobs), np.ones((1, agents)))], "csc")
    sides = np.append(np.full(agents, -np.inf), np.ones(jobs)), np.append(room, np.ones(jobs))
    return dlp.Problem(cost, A, *sides, upper=1, integer=True)


def covering(rows, cols, seed=0):
    random = np.random.default_rng(seed)
    members = random.random((cols, rows)).argsort(axis=1)[:, :4]
    A = csc_array((np.ones(members.size), members.ravel(), 4 * np.arange(cols + 1)), (rows, cols))
    return dlp.Problem(random.uniform(1, 3, cols), A, 1, np.inf, upper=1, integer=True)


def highs_optimum(problem):
    rows = LinearConstraint(problem.A, problem.row_lower, problem.row_upper)
    bounds = Bounds(problem.lower, problem.upper)
    settings = {"mip_rel_gap": 0}
    return milp(problem.c, constraints=rows, integrality=1, bounds=bounds, options=settings).fun


def assert_whole_and_feasible(problem, result):
    levels = problem.A @ result.x
    assert result.feasible
    assert not (result.x % 1).any()
    assert (problem.row_lower <= levels).all()
    assert (levels <= problem.row_upper).all()
    assert result.objective == pytest.approx(problem.c @ result.x)


@pytest.mark.parametrize("cramped", [False, True])
@pytest.mark.parametrize("first", [0, 20])
def test_small_programs_agree_with_enumeration(first, cramped, monkeypatch):
    """If `cramped`, pools and cores lack most columns, so each bound rests on the penalties."""
    if cramped:
        monkeypatch.setattr(columns, "LARGE_POOL", 12)
        monkeypatch.setattr(pool, "LOCAL_ROW_WEIGHT", 2)
        monkeypatch.setattr(tuning, "FIRST_CORE", 1)
        monkeypatch.setattr(search, "FIRST_DIVE_TRIES", 0)
    for seed in range(first + 100 * cramped, first + 100 * cramped + 20):
        program, gap = small_program(seed), (0, 1e-4, 0.05)[seed % 3]
        result = dlp.solve(program.problem, whole=True, gap=gap, threads=1)
        assert result.status in ("optimal", "infeasible"), seed
        assert faults(program, result, gap) == [], seed


def test_the_check_against_enumeration_can_fail():
    programs = list(map(small_program, range(8)))
    with pytest.warns(dlp.DlpWarning, match="the LP relaxation"):
        found = {fault for each in programs for fault in faults(each, dlp.solve(each.problem), 0)}
    assert {"broken column", "wrong status"} <= found


def test_a_store_is_proved_optimal_from_a_pool_of_a_few_of_its_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "LARGE_POOL", 2000)
    problem = covering(20, 3000)
    dlp.write(tmp_path / "cover.zarr", problem, blocks=7)
    result = dlp.solve(tmp_path / "cover.zarr", whole=True, gap=0)
    assert_whole_and_feasible(problem, result)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(highs_optimum(problem))
    assert result.details["whole"]["relaxation"] < result.objective - 1e-3
    assert result.message.endswith("the bound rests on HiGHS's search")
    searched = [step.columns for step in result.history if step.method in ("dive", "core")]
    assert 0 < max(searched) < problem.c.size / 2


def test_a_whole_relaxation_needs_no_search():
    random, eye, ones = np.random.default_rng(0), eye_array(12), np.ones((1, 12))
    A = vstack([kron(eye, ones), kron(ones, eye)], "csc")
    problem = dlp.Problem(random.integers(1, 3, 144), A, 1, 1)
    result = dlp.solve(problem, "ipm", whole=True)
    assert_whole_and_feasible(problem, result)
    assert (result.status, result.objective) == ("optimal", highs_optimum(problem))
    assert result.message.endswith("the bound is the relaxation's")
    assert {step.method for step in result.history} == {"ipm"}


def test_costs_in_steps_close_the_gap():
    """A triangle's edges need 1.5 of its corners, and so 2."""
    result = dlp.solve(dlp.Problem([0.05] * 3, 1 - np.eye(3), 1, np.inf), whole=True, gap=0)
    assert (result.status, result.bound) == ("optimal", pytest.approx(0.1))
    assert "steps of 0.05" in result.message


@pytest.mark.parametrize("grouped", [True, False])
def test_a_dive_packs_knapsacks_to_within_a_little_of_the_bound(grouped, monkeypatch):
    """To round one column at a time leaves about 20 unused in each of the ten rows."""
    monkeypatch.setattr(exchanging.Exchanging, "applies", lambda state: False)
    result = dlp.solve(assignment(300, 10, grouped=grouped), whole=True, gap=3e-3)
    assert_whole_and_feasible(assignment(300, 10, grouped=False), result)
    assert result.status == "optimal"
    assert not {"core", "near"} & {step.method for step in result.history}


def test_chains_fill_many_budgets_without_a_dive_or_highs():
    """Each source goes to at most one of three destinations, and every budget binds."""
    random, sources = np.random.default_rng(0), 3000
    to = random.random((sources, 100)).argsort(axis=1)[:, :3].ravel()
    spend = random.lognormal(0, 0.5, to.size)
    A = csc_array((spend, to, np.arange(to.size + 1)))
    groups = dlp.Groups(np.arange(sources).repeat(3))
    problem = dlp.Problem(spend, A, -np.inf, 20, maximize=True, groups=groups)
    result = dlp.solve(problem, whole=True, gap=1e-3)
    assert_whole_and_feasible(problem, result)
    assert result.x.reshape(-1, 3).sum(axis=1).max() == 1
    assert result.objective >= 0.999 * 100 * 20
    assert result.history[-1].method == "chains"
    assert not {"dive", "core", "near"} & {step.method for step in result.history}


def test_a_dive_gives_up_on_dear_pivots_and_still_ends_near_the_bound(monkeypatch):
    monkeypatch.setattr("dlp.whole.relaxation.PIVOT_WORK", 0)
    monkeypatch.setattr("dlp.whole.relaxation.PIVOT_WORK_PER_ENTRY", 0)
    monkeypatch.setattr("dlp.whole.relaxation.FEW_FRACTIONAL", 50)
    solves, solve = [], first_order.RoughRelaxation.solve
    monkeypatch.setattr(
        "dlp.whole.first_order.RoughRelaxation.solve", lambda lp: solves.append(1) or solve(lp)
    )
    problem = covering(400, 8000)
    result = dlp.solve(problem, whole=True, gap=0.1)
    assert_whole_and_feasible(problem, result)
    assert (result.status, result.history[-1].method) == ("optimal", "dive")
    assert len(solves) > 5


def test_an_infeasible_core_proves_nothing():
    """Only the dearest column is odd."""
    sizes, costs = np.append(2 * np.arange(1, 901), 1), np.append(np.ones(900), 50)
    result = dlp.solve(dlp.Problem(costs, [sizes], 1001, 1001, upper=1), whole=True)
    assert (result.status, result.objective, result.x[-1]) == ("optimal", 51, 1)


@pytest.mark.parametrize(
    ("problem", "words", "has_a_ray"),
    [
        (dlp.Problem([1, 1], [[2, 2]], 3, 3), "rests on HiGHS's search of all columns", False),
        (dlp.Problem([1], [[1]], 0, 9, lower=0.2, upper=0.8), "no whole number lies", False),
        (dlp.Problem([-1, 0], [[0, 2]], 1, 1), "rests on HiGHS's search", False),
        (dlp.Problem([1], [[1]], 2, 9, upper=1), "row 0", True),
    ],
)
def test_infeasible_says_what_it_rests_on(problem, words, has_a_ray):
    result = dlp.solve(problem, whole=True)
    assert (result.status, result.feasible, result.loss) == ("infeasible", False, None)
    assert words in result.message
    assert (result.ray is not None) == has_a_ray


def test_a_dive_does_not_round_up_for_ever():
    problem = dlp.Problem([0, 0, 1], [[2, -2, 4]], 1, 1, lower=[-np.inf, -np.inf, 0])
    assert dlp.solve(problem, whole=True, time_limit=60).status == "infeasible"


def test_a_limit_before_any_try_still_gives_a_rounded_cover():
    problem = covering(40, 500)
    with pytest.warns(dlp.DlpWarning):
        steps = dlp.solve(problem, vertex=True).iterations
    result = dlp.solve(problem, whole=True, max_iter=steps)
    assert result.iterations == steps
    assert_whole_and_feasible(problem, result)


def test_a_whole_result_is_no_subject_for_ranges_or_conflicts():
    problem = dlp.Problem([1, 1], [[2, 2]], 3, 5)
    with pytest.raises(dlp.InputError, match="solve again without whole=True"):
        dlp.ranging(problem, dlp.solve(problem, whole=True))
    with pytest.warns(dlp.DlpWarning, match="the LP relaxation"):
        dlp.repair(dlp.Problem([1, 1], [[2, 2]], 3, 3, integer=True))


def test_unbounded_comes_with_a_whole_point():
    problem = dlp.Problem([-1, 0], [[2, -3]], 1, 1)
    result = dlp.solve(problem, whole=True)
    assert (result.status, result.bound) == ("unbounded", None)
    assert_whole_and_feasible(problem, result)
    assert problem.c @ result.ray < 0


def test_a_bound_that_is_whole_but_for_rounding_counts_as_whole():
    problem = dlp.Problem([1], [[1]], 0, 9, upper=0.3 / 0.1, maximize=True)
    assert dlp.solve(problem, whole=True).x.tolist() == [3]


@pytest.mark.parametrize("size", [1e7, 1e10])
def test_a_column_that_is_nearly_whole_does_not_overspend(size):
    problem = dlp.Problem([5, 4, 1], [[size, size, 1]], 0, 2 * size - 1, upper=1, maximize=True)
    result = dlp.solve(problem, whole=True)
    assert_whole_and_feasible(problem, result)
    assert result.objective == 6
    assert result.bound >= 6


@pytest.mark.parametrize(("costs", "rows"), [(1e-5, 1), (1e12, 1), (1, 1e-6), (1, 1e12)])
def test_units_do_not_change_the_answer(costs, rows):
    problem = assignment(12, 3, grouped=False)
    sides = rows * problem.row_lower, rows * problem.row_upper
    scaled = dlp.Problem(costs * problem.c, rows * problem.A, *sides, upper=1)
    result = dlp.solve(scaled, whole=True)
    assert result.status == "optimal"
    assert problem.c @ result.x == highs_optimum(problem)


def test_without_a_limit_it_ends_by_its_rule_at_one_answer_whatever_the_threads(monkeypatch):
    task_for = pipeline.task_for

    def hasty(*args):
        return replace(task_for(*args), patience=4, core_work=1.0)

    monkeypatch.setattr("dlp.whole.pipeline.task_for", hasty)
    problem = assignment(30, 6)
    one, two = (dlp.solve(problem, whole=True, threads=threads) for threads in (1, 2))
    assert (one.status, one.feasible) == ("inaccurate", True)
    assert "4 tries in a row made no progress" in one.message
    assert one.loss == one.objective - one.bound > 0
    assert np.array_equal(one.x, two.x)
    assert [step.objective for step in one.history] == [step.objective for step in two.history]


def market_split(rows=5, cols=40):
    """Branch and cut needs hours for it. The slacks make any x an answer."""
    A = np.random.default_rng(0).integers(100, size=(rows, cols))
    b, eye = A.sum(axis=1) // 2, np.eye(rows)
    integer = np.arange(cols + 2 * rows) < cols
    upper = np.where(integer, 1, np.inf)
    return dlp.Problem(
        1.0 * ~integer, np.hstack([A, eye, -eye]), b, b, upper=upper, integer=integer
    )


def busy_children():
    busy = []
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):  # one that was killed goes at any moment
            if "dlp.whole.highs.child" in child.cmdline() and child.cpu_percent(0.1) > 10:
                busy.append(child)
    return busy


@pytest.mark.usefixtures("default_sigint")
def test_ctrl_c_ends_a_search_within_highs_with_the_best_answer(capsys):
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))

    def start_the_timer(step):
        if step.method == "dive" and timer.ident is None:
            timer.start()

    problem = market_split()
    result = dlp.solve(problem, whole=True, callback=start_the_timer, progress=True)
    assert (result.status, result.feasible) == ("interrupted", True)
    assert problem.A @ result.x == pytest.approx(problem.row_lower)
    assert busy_children() == []
    assert f"best {result.objective:.10g}, bound 0, gap 100%" in capsys.readouterr().err


def test_a_time_limit_is_used_up_and_then_holds():
    result = dlp.solve(market_split(), whole=True, time_limit=1.0)
    assert (result.status, result.feasible) == ("time_limit", True)
    assert result.message.startswith("time ran out; x is whole and feasible")
    assert busy_children() == []


def test_max_iter_counts_tries_and_a_warm_start_goes_on_from_the_answer():
    problem = assignment(60, 6)
    with pytest.warns(dlp.DlpWarning):
        steps = dlp.solve(problem, vertex=True).iterations
    first = dlp.solve(problem, whole=True, max_iter=steps + 1)
    assert (first.status, first.iterations, first.feasible) == ("iteration_limit", steps + 1, True)
    again = dlp.solve(problem, whole=True, warm_start=(first.x, None), gap=0.5)
    assert again.status == "optimal"
    assert np.array_equal(again.x, first.x)


def test_with_price_the_generated_columns_give_an_answer_but_no_proof():
    """Rolls of 10 are cut into three widths. Whole patterns cannot reach the relaxation's 6.75."""
    widths, demand = np.array([3, 4, 5]), np.array([7, 7, 3])
    patterns = np.array([p for p in np.ndindex(4, 3, 3) if 0 < widths @ p <= 10]).T

    def price(y, feasible):
        best = (y @ patterns).argmax()
        return {"c": [1], "A": patterns[:, [best]]} if y @ patterns[:, best] > 1 + 1e-9 else None

    problem = dlp.Problem(np.ones(3), np.eye(3), demand, np.inf)
    relaxation = milp(
        np.ones(patterns.shape[1]), constraints=LinearConstraint(patterns, demand)
    ).fun
    result = dlp.solve(problem, whole=True, price=price)
    assert (result.status, result.feasible) == ("inaccurate", True)
    assert result.bound == pytest.approx(relaxation)
    assert result.objective == result.x.sum() >= math.ceil(relaxation)
    assert not (result.x % 1).any()
    assert (np.hstack([np.eye(3), result.added["A"].toarray()]) @ result.x >= demand).all()
    assert result.message.startswith("only the columns that price has generated were searched")


def test_the_output_and_a_checkpoint_keep_their_own_points(tmp_path):
    problem, places = assignment(12, 3), {"checkpoint": tmp_path / "saved", "whole": True}
    result = dlp.solve(problem, output=tmp_path / "x.zarr", **places)
    checked = dlp.verify(problem, tmp_path / "x.zarr")
    assert (checked.feasible, checked.objective) == (True, result.objective)
    assert dlp.solve(problem, **places).objective == result.objective
    with pytest.warns(dlp.DlpWarning):
        relaxed = dlp.solve(problem, checkpoint=places["checkpoint"])
    assert relaxed.objective == pytest.approx(result.details["whole"]["relaxation"])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"whole": "yes"}, "whole is 'yes'"),
        ({"whole": True, "gap": 5}, "gap is 5"),
        ({"gap": 0.01}, "give whole=True"),
        ({"whole": True, "vertex": True}, "vertex chooses among"),
        ({"whole": True, "method": "golikov", "project": 0}, "project chooses among"),
    ],
)
def test_bad_keywords_are_refused(keywords, words):
    with pytest.raises(dlp.InputError, match=words):
        dlp.solve(dlp.Problem([1], [[1]], 1, 2), **keywords)


def test_squares_are_refused():
    with pytest.raises(dlp.InputError, match="squares"):
        dlp.solve(dlp.Problem([1], [[1]], 1, 2, quadratic=1), whole=True)
