"""`dlp.evaluate`, against HiGHS on each scenario and SciPy's interval."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dlp
from tests.clusters import in_process
from tests.lps import INF
from tests.reference import highs
from tests.stochastic.programs import KEYS, newsvendor, program


@pytest.mark.parametrize("seed", range(4))
def test_each_cost_is_the_scenario_s_own_optimum(seed):
    given = program(seed, KEYS[1:], count=12)
    x = 0.1 * given.first.upper
    found = dlp.evaluate(given.declared(), x, confidence=0.9)
    costs = np.array([highs(given.recourse(s, x)).objective for s in range(12)])
    totals = costs + given.first.c @ x + given.first.offset
    assert_allclose(found.scenario_costs, costs, atol=1e-9)
    assert found.mean == pytest.approx(totals.mean())
    assert found.standard_error == pytest.approx(stats.sem(totals))
    assert_allclose(found.interval, stats.t.interval(0.9, 11, totals.mean(), stats.sem(totals)))
    assert found.infeasible.size == 0


def test_probabilities_weigh_the_mean_but_not_the_costs():
    problem = newsvendor([10, 30, 5], probability=[0.25, 0.75, 0]).declared()
    found = dlp.evaluate(problem, [20])
    assert_allclose(found.scenario_costs, [-30, -60, -15])
    assert (found.first_stage_cost, found.mean) == (20, 20 - 7.5 - 45)
    assert_array_equal(found.probabilities, [0.25, 0.75, 0])


def test_infeasible_scenarios_are_listed():
    problem = newsvendor([10, 30, 20, 40], least_sales=1.0).declared()
    found = dlp.evaluate(problem, [20 - 1e-8])  # as a solve may give it
    assert_array_equal(found.infeasible, [1, 3])
    assert_allclose(found.scenario_costs, [-30, INF, -60, INF])
    assert (found.mean, found.interval) == (INF, (INF, INF))
    assert "4, of which 2 infeasible" in str(found)


def test_one_scenario_gives_no_interval():
    found = dlp.evaluate(newsvendor([10]).declared(), [20])
    assert (found.mean, found.interval) == (-10, (-INF, INF))


def test_a_first_stage_beyond_its_own_limits_draws_a_warning():
    with pytest.warns(dlp.DlpWarning, match="row 'room' is 101, beyond its bound of 100"):
        dlp.evaluate(newsvendor([10]).declared(), [101])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first_stage": [1, 2]}, "the number of first-stage columns is 1"),
        ({"first_stage": [np.nan]}, "give a finite decision"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"samples": 5}, "scenarios of an SMPS model"),
        ({"problem": newsvendor([1]).plain()}, "give a dlp.TwoStage"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(dlp.InputError, match=message):
        dlp.evaluate(**{"problem": newsvendor([10]).declared(), "first_stage": [1], **arguments})


def test_workers_make_the_parts_and_solve_them():
    given, made = newsvendor([1]), []

    def part(number):
        made.append(number)  # on a worker, in a copy of the list
        return {"upper": 5000.0 * number + np.arange(5000)}

    problem = dlp.TwoStage(given.first, given.second, given.link, part, parts=4)
    with in_process(2) as client:
        found = dlp.evaluate(problem, [100], client=client)
    assert_allclose(found.scenario_costs, -3 * np.minimum(np.arange(20_000), 100))
    assert made == []


def test_whole_columns_that_are_not_honoured_draw_one_warning():
    first = dlp.Problem([1], np.empty((0, 1)), [], [], integer=True, column_names=["vans"])

    def hire(integer):
        second = dlp.Problem([3], [[1]], 0, None, integer=integer)
        return dlp.TwoStage(first, second, [[1]], {"row_lower": [[1.5], [2.5]]})

    with warnings.catch_warnings(action="error"):
        assert dlp.evaluate(hire(None), [1]).mean == pytest.approx(4)
    with pytest.warns(dlp.DlpWarning, match="not whole: column 'vans' is 0.5"):
        dlp.evaluate(hire(None), [0.5])
    with pytest.warns(dlp.DlpWarning, match="second stage's integer columns") as caught:
        assert dlp.evaluate(hire(True), [1]).mean == pytest.approx(4)
    assert len(caught) == 1
