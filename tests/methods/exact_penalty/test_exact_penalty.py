"""`newton` and `dle`, and the penalty that they share."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from dlp import InputError, Problem
from dlp.methods.exact_penalty import dual_penalty
from dlp.methods.exact_penalty.algorithms import Dle, Newton
from dlp.methods.exact_penalty.dual_penalty import TRIALS, excess_over_tangent
from dlp.methods.method import Setting
from dlp.transforms.standard import StandardForm
from tests.lps import CONTRADICTION, CORRIDOR, INF, any_small_lp, random_lp, rescaled
from tests.passes import lp_of
from tests.reference import assert_solved, assert_truthful, highs

# The paper's (1), and its (2) with the roles of rows and columns as in section 3.
FREE = random_lp(0, 30, 20, column_kinds=["free"], row_kinds=["lower"])
WIDE_FREE = random_lp(1, 10, 200, column_kinds=["free"], row_kinds=["lower"])
BOUNDED = random_lp(2, 10, 200, column_kinds=["lower"], row_kinds=["fixed"])


@pytest.fixture(params=["newton", "dle"])
def name(request):
    return request.param


def iterates(method, problem):
    form = StandardForm(lp_of(problem))
    return form, method.iterate(form, Setting(1e-8, 1))


def test_the_excess_is_that_of_the_penalty():
    random = np.random.default_rng(0)
    z, w = 2 * random.normal(size=(2, 500))
    lower, upper = random.choice([-INF, -1, 0], 500), random.choice([0, 1, INF], 500)

    def phi(z):
        x = np.clip(z, lower, upper)
        return x @ z - x @ x / 2

    slope = w @ np.clip(z, lower, upper)
    expected = [phi(z + t * w) - phi(z) - t * slope for t in 0.5 ** np.arange(TRIALS)]
    assert_allclose(excess_over_tangent(z, w, lower, upper), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(("problem", "condition"), [(FREE, 14), (WIDE_FREE, 14), (BOUNDED, 42)])
def test_each_form_reports_its_own_test(name, problem, condition):
    result = dlp.solve(problem, name)
    assert_solved(problem, result)
    own = {"alpha", "exact", f"condition_{condition}"}
    assert set(result.details) - {"plan", "recoveries"} == own
    assert result.details["exact"]
    assert result.details[f"condition_{condition}"] <= 1e-8


@pytest.mark.parametrize("problem", [WIDE_FREE, BOUNDED], ids=["free", "bounded"])
def test_full_steps_solve_wide_lps(name, problem):
    result = dlp.solve(problem, name, armijo=False)
    assert_solved(problem, result)
    assert {record.step for record in result.history} - {0} == {1}


def test_full_steps_that_cycle_on_a_singular_hessian_end_in_a_true_status(name):
    result = dlp.solve(FREE, name, armijo=False)
    assert result.status == "inaccurate"
    assert result.iterations < 1000
    assert_truthful(FREE, result)


@pytest.mark.parametrize("problem", [FREE, BOUNDED], ids=["free", "bounded"])
def test_alpha_is_raised_until_the_test_holds(name, problem):
    result = dlp.solve(problem, name, alpha=1e-3)
    assert_solved(problem, result)
    assert result.details["exact"]
    assert result.details["alpha"] > 1e-2


def test_the_test_fails_while_x_is_not_optimal():
    _, steps = iterates(Newton(alpha=1e-3), BOUNDED)
    first = next(iterate for iterate in steps if "condition_42" in iterate.details)
    assert first.estimate.primal <= 1e-12
    assert not first.details["exact"]
    assert first.objective > highs(BOUNDED).objective + 1


def test_alpha_also_grows_after_imax_steps_and_imax_doubles():
    _, steps = iterates(Newton(imax=1), BOUNDED)
    alphas = [iterate.details["alpha"] for iterate in itertools.islice(steps, 5)]
    assert_allclose(alphas, [1e2, 1e3, 1e4, 1e4, 1e5])


def test_steps_on_free_variables_cost_no_pass(name):
    history = dlp.solve(FREE, name, alpha=1e4).history
    assert history[3].passes == history[0].passes


@pytest.mark.parametrize("sum_memory", [10**6, 5000], ids=["columns held", "by passes"])
def test_free_variables_with_no_room_for_a_factor(name, no_factor, sum_memory):
    no_factor(sum_memory)
    assert_solved(WIDE_FREE, dlp.solve(WIDE_FREE, name))


@pytest.mark.parametrize("method", [Newton(), Dle()], ids=["newton", "dle"])
def test_both_forms_take_the_same_steps(method, monkeypatch):
    def first_steps():
        return list(itertools.islice(iterates(method, FREE)[1], 4))

    reduced = first_steps()
    monkeypatch.setattr(dual_penalty, "BOUNDED_PER_ROW", 0)
    for ours, swept in zip(reduced, first_steps(), strict=True):
        assert ours.step == swept.step
        assert ours.objective == pytest.approx(swept.objective, rel=1e-6)
        assert_allclose(ours.point.y, swept.point.y, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("method", [Newton(), Dle()], ids=["newton", "dle"])
def test_armijo_steps_lower_the_penalty(method):
    _, steps = iterates(method, FREE)
    first_alpha = list(itertools.takewhile(lambda it: it.details["alpha"] < 101, steps))
    assert min(iterate.step for iterate in first_alpha) < 1
    assert np.diff([iterate.bound for iterate in first_alpha]).min() >= -1e-12


def test_dle_solves_its_equation_where_newton_takes_a_damped_step():
    equations = random_lp(3, 10, 200, column_kinds=["free"], row_kinds=["fixed"])
    newton, dle = (next(iterates(kind(delta=1e-4), equations)[1]) for kind in (Newton, Dle))
    # The shift leaves delta / eigenvalue of the gradient, and DLE's refinement the cube of that.
    assert dle.estimate.primal < 1e-8 * newton.estimate.primal


def test_the_solution_is_the_optimum_of_least_norm():
    """Proposition 5, on columns that scaling leaves alike."""
    problem = Problem([1, 1, 1, 2], [[1, 1, 1, 1]], 3, 3)
    assert_allclose(dlp.solve(problem, "newton").x, [1, 1, 1, 0], atol=1e-12)


def test_the_sums_kept_on_the_driver_are_those_of_the_columns():
    form, steps = iterates(Newton(), FREE)
    for iterate in itertools.islice(steps, 5):
        cost = form.sweep(lambda columns, x: columns.c @ x, form.columns, iterate.point.x)
        assert iterate.objective == pytest.approx(cost + form.offset)


@pytest.mark.parametrize("known", [CONTRADICTION, CORRIDOR], ids=["infeasible", "unbounded"])
@pytest.mark.parametrize("method", [Newton(), Dle(), Newton(armijo=False)], ids=str)
def test_it_ends_by_itself_on_an_lp_with_no_optimum(method, known):
    assert len(list(itertools.islice(iterates(method, known.problem)[1], 500))) < 500


@pytest.mark.parametrize("seed", range(20))
def test_any_small_lp_in_any_units(name, seed):
    problem = rescaled(any_small_lp(seed), seed, octaves=6)
    assert_solved(problem, dlp.solve(problem, name))


@pytest.mark.parametrize(
    ("method", "keyword", "value"),
    [
        ("newton", "alpha", 0),
        ("newton", "imax", 2.5),
        ("newton", "gradient_tol", np.nan),
        ("dle", "delta", -1e-8),
        ("dle", "armijo", "no"),
        ("dle", "step_tol", None),
    ],
)
def test_bad_keywords_are_refused(method, keyword, value):
    with pytest.raises(InputError, match=f"{keyword} is"):
        dlp.solve(FREE, method, **{keyword: value})
