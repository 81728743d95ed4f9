from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from dlp.certify import Point
from dlp.transforms.row_factors import row_factors
from dlp.transforms.standard import StandardForm
from tests.lps import INF, dense, random_lp, rescaled, sparse
from tests.oracle import simplex
from tests.passes import gather, lp_of, spread
from tests.reference import Answer, assert_solved, assert_truthful, highs

EQUATIONS = dense(random_lp(0, 10, 80, column_kinds=["lower", "boxed"], row_kinds=["fixed"]))


def balanced(problem):
    A = row_factors(lp_of(problem))[:, None] * dense(problem).A
    return A / np.linalg.norm(A, axis=0)


@pytest.mark.parametrize("layout", [sparse, dense])
def test_the_scaled_matrix_hardly_depends_on_the_models_units(layout):
    in_other_units = layout(rescaled(EQUATIONS, 0, octaves=20))
    assert_allclose(balanced(in_other_units), balanced(EQUATIONS), rtol=0.5)


def test_factors_do_not_depend_on_blocks_or_layout():
    expected = row_factors(lp_of(EQUATIONS, blocks=1))
    assert_allclose(row_factors(lp_of(sparse(EQUATIONS), blocks=7)), expected, rtol=1e-10)


def test_a_free_row_has_no_factor_and_an_empty_one_is_left_alone():
    problem = dlp.Problem(1.0, [[1, 1], [0, 0], [8, 2], [1, 5]], [-INF, 0, 0, 0], [INF, 1, 1, 1])
    assert row_factors(lp_of(problem))[:2].tolist() == [0, 1]


@pytest.mark.parametrize("keep_norm", [False, True])
def test_a_point_survives_the_standard_form(keep_norm):
    problem = rescaled(random_lp(1, 6, 20, density=1, row_kinds=["boxed", "fixed"]), 0, octaves=10)
    lp, random = lp_of(problem), np.random.default_rng(0)
    x, y = np.clip(random.normal(size=20), problem.lower, problem.upper), random.normal(size=6)
    form = StandardForm(lp, keep_norm)
    restored = form.back(form.forward(Point(spread(lp, x), y)))
    assert_allclose(gather(lp, restored.x), x, rtol=1e-14)
    assert_allclose(restored.y, y, rtol=1e-14)


@pytest.mark.parametrize("method", ["golikov", "ipm"])
class TestAnswersFollowTheUnits:
    def test_of_each_row_and_column(self, method):
        problem = rescaled(EQUATIONS, 0, octaves=20)
        assert_solved(problem, dlp.solve(problem, method), highs(EQUATIONS))

    @pytest.mark.parametrize("factor", [1e-4, 1e10])
    def test_of_the_objective(self, method, factor):
        problem = replace(EQUATIONS, c=factor * EQUATIONS.c, offset=factor * EQUATIONS.offset)
        expected = Answer("optimal", factor * highs(EQUATIONS).objective)
        assert_solved(problem, dlp.solve(problem, method), expected)

    @pytest.mark.parametrize("factor", [1e-4, 1e10])
    def test_of_x(self, method, factor):
        names = ("row_lower", "row_upper", "lower", "upper", "offset")
        problem = replace(EQUATIONS, **{name: factor * getattr(EQUATIONS, name) for name in names})
        expected = Answer("optimal", factor * highs(EQUATIONS).objective)
        assert_solved(problem, dlp.solve(problem, method), expected)


@pytest.mark.parametrize("method", ["golikov", "ipm"])
@pytest.mark.parametrize("big", [1e9, 1e15])
def test_a_big_number_for_no_bound_changes_nothing(method, big):
    one_optimum = replace(EQUATIONS, c=EQUATIONS.c + np.linspace(0.1, 1, 80))
    problem = replace(one_optimum, upper=np.minimum(EQUATIONS.upper, big))
    assert_solved(problem, dlp.solve(problem, method), highs(one_optimum))


@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_a_big_bound_that_cuts_the_optimal_face_changes_nothing(method):
    """Reduced costs along that face are exactly zero, and any rounding is multiplied by 1e15."""
    # Whole data, since costs that were rounded would move the true optimum out to that bound.
    plain = random_lp(
        0, 10, 80, column_kinds=["lower", "boxed"], row_kinds=["fixed"], integers=True
    )
    problem = replace(plain, upper=np.minimum(plain.upper, 1e15))
    assert_solved(problem, dlp.solve(problem, method), highs(plain))


@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_a_big_bound_that_rounded_costs_make_active_is_reached_or_named(method):
    """Costs along the face are off by rounding, which over 1e15 moves the optimum by 0.04."""
    problem = replace(EQUATIONS, upper=np.minimum(EQUATIONS.upper, 1e15), offset=0)
    bounds = problem.row_lower, problem.row_upper, problem.lower, problem.upper
    result = dlp.solve(problem, method)
    if result.status == "inaccurate":
        assert "huge bounds" in result.message
        assert_truthful(problem, result)
    else:
        exact = simplex.solve(problem.c, problem.A, *bounds)
        assert_solved(problem, result, Answer("optimal", float(exact.objective)))
