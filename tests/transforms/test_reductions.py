"""Each reduction alone, and all together, against rational arithmetic and HiGHS."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import diags_array

from dlp import Problem
from dlp.certify import Point
from dlp.methods.ipm import Ipm
from dlp.methods.method import Setting
from dlp.transforms.presolve import columns, rows, substitution
from dlp.transforms.presolve.in_memory import REDUCTIONS, InMemoryPresolve
from dlp.transforms.presolve.streaming import StreamingPresolve
from dlp.transforms.standard import StandardForm
from tests import reference
from tests.lps import INF, dense
from tests.oracle import simplex
from tests.passes import gather, lp_of, spread
from tests.transforms.models import arrays_of, problem_of, reducible

SEEDS = range(24)
CHOICES = {
    each.__name__: functools.partial(InMemoryPresolve, reductions=[each]) for each in REDUCTIONS
}
CHOICES |= {"all": InMemoryPresolve, "streaming": StreamingPresolve}
each_choice = pytest.mark.parametrize("make", CHOICES.values(), ids=CHOICES)


@functools.cache
def solved(seed, **kind):
    problem = reducible(seed, **kind)
    return problem, simplex.solve(*arrays_of(problem))


def floats(fractions):
    return np.array(fractions, float)


def answer_of(lp):
    """HiGHS has no solution to give for an LP without columns."""
    if not lp.cols:
        return Point(spread(lp, []), np.zeros(lp.rows))
    solution = reference.highs_solver(problem_of(lp)).getSolution()
    return Point(spread(lp, solution.col_value), np.array(solution.row_dual))


def size_of(lp):
    return lp.cols + np.count_nonzero(np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper))


def shape_after(problem, *reductions):
    lp = InMemoryPresolve(lp_of(problem), reductions or REDUCTIONS).lp
    return lp.rows, lp.cols


@each_choice
def test_an_optimum_goes_back_to_the_exact_optimum(make):
    reduced = 0
    for seed in SEEDS:
        problem, exact = solved(seed)
        presolve = make(lp := lp_of(problem))
        point = presolve.back(answer_of(presolve.lp))
        x = gather(lp, point.x)
        assert max(reference.residuals(problem, x, point.y)) < 1e-11, seed
        assert problem.c @ x == pytest.approx(float(exact.objective), abs=1e-10), seed
        reduced += size_of(presolve.lp) < size_of(lp)
    assert reduced >= len(SEEDS) / 4


@each_choice
def test_an_optimum_goes_forward_to_an_optimum(make):
    for seed in SEEDS:
        problem, exact = solved(seed)
        presolve = make(lp := lp_of(problem))
        point = presolve.forward(Point(spread(lp, floats(exact.x)), floats(exact.y)))
        after, x = problem_of(presolve.lp), gather(presolve.lp, point.x)
        assert max(reference.residuals(after, x, point.y)) < 1e-11, seed
        assert after.c @ x + after.offset == pytest.approx(float(exact.objective), abs=1e-10), seed


@each_choice
def test_a_farkas_ray_goes_back_to_one(make):
    cases = (solved(seed, feasible=False) for seed in SEEDS)
    infeasible = [problem for problem, exact in cases if exact.status == "infeasible"]
    assert len(infeasible) >= len(SEEDS) / 4
    for problem in infeasible:
        presolve = make(lp_of(problem))
        found = simplex.solve(*arrays_of(problem_of(presolve.lp)))
        assert found.status == "infeasible"
        ray = Point(spread(presolve.lp, np.zeros(presolve.lp.cols)), floats(found.ray))
        y = presolve.back_ray(ray).y
        assert reference.proves_infeasible(problem, y * (abs(y) > 1e-14 * abs(y).max()))


@each_choice
def test_a_direction_goes_back_to_one(make):
    cases = (solved(seed, bounded=False) for seed in SEEDS)
    unbounded = [problem for problem, exact in cases if exact.status == "unbounded"]
    assert len(unbounded) >= len(SEEDS) / 4
    for problem in unbounded:
        presolve = make(lp := lp_of(problem))
        found = simplex.solve(*arrays_of(problem_of(presolve.lp)))
        assert found.status == "unbounded"
        ray = Point(spread(presolve.lp, floats(found.ray)), np.zeros(presolve.lp.rows))
        d = gather(lp, presolve.back_ray(ray).x)
        assert reference.proves_unbounded(problem, d * (abs(d) > 1e-14 * abs(d).max()))


@pytest.mark.parametrize("seed", range(4))
def test_an_interior_point_goes_back_within_bounds_and_about_as_good(seed):
    problem = reducible(seed, 80, 100, longest=30)
    presolve = InMemoryPresolve(lp := lp_of(problem))
    after, form = problem_of(presolve.lp), StandardForm(presolve.lp)
    errors = []
    for iterate in itertools.islice(Ipm().iterate(form, Setting(1e-8, 1)), 14):
        inner = form.back(iterate.point)
        point = presolve.back(inner)
        x, inner_x = gather(lp, point.x), gather(presolve.lp, inner.x)
        assert (problem.lower <= x).all()
        assert (x <= problem.upper).all()
        errors.append(max(reference.residuals(problem, x, point.y)))
        assert errors[-1] <= 100 * max(*reference.residuals(after, inner_x, inner.y), 1e-14)
    assert errors[-1] < 1e-6 < errors[0]


def test_nothing_is_left_for_a_second_presolve(monkeypatch):
    monkeypatch.setattr("dlp.transforms.presolve.tuning.HEADWAY", 0)
    reduced = [InMemoryPresolve(lp_of(reducible(seed, 40, 50, longest=25))).lp for seed in SEEDS]
    reduced = [lp for lp in reduced if lp.cols]
    assert len(reduced) >= len(SEEDS) / 2
    for lp in reduced:
        assert shape_after(problem_of(lp)) == (lp.rows, lp.cols)


def test_a_long_chain_of_doubleton_equations_goes_in_few_rounds():
    n = 5000
    chain = diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    problem = Problem(np.ones(n), chain, -1, -1, upper=2 * n)
    presolve = InMemoryPresolve(lp := lp_of(problem), [substitution.doubleton_equations])
    assert (presolve.lp.rows, presolve.lp.cols) == (0, 1)
    assert_array_equal(gather(lp, presolve.back(answer_of(presolve.lp)).x), np.arange(n))


@pytest.mark.parametrize(("difference", "left"), [(0, 1), (1e-14, 2), (1e-9, 2)])
def test_nearly_parallel_rows_are_not_duplicates(difference, left):
    A = np.array([[0.1, 0.7], [0.3, 2.1 * (1 + difference)]])
    assert shape_after(Problem([1, 1], A, 1, INF), rows.duplicate_rows)[0] == left


def test_an_equation_that_is_written_as_two_inequalities_becomes_one_row():
    A = np.random.default_rng(0).uniform(1, 2, (5, 9))
    b = A.sum(axis=1)
    problem = Problem(np.ones(9), np.vstack((A, -A)), -INF, np.concatenate((b, -b)))
    after = problem_of(InMemoryPresolve(lp_of(problem)).lp)
    assert after.row_lower.tolist() == after.row_upper.tolist() == b.tolist()


@pytest.mark.parametrize("name", ["redundant_and_forcing_rows", "streaming"])
def test_forcing_rows_that_pull_a_column_both_ways_stay(name):
    problem = Problem(1, [[1, 1, 0], [1, 0, 1]], [-INF, 2], [0, INF], upper=1)
    assert size_of(CHOICES[name](lp_of(problem)).lp) == 5


@pytest.mark.parametrize("name", ["redundant_and_forcing_rows", "streaming"])
def test_a_forcing_row_gets_the_least_dual_that_will_do(name):
    presolve = CHOICES[name](lp_of(Problem([-1, -6, 2], [[1, 2, 1]], -INF, 0)))
    assert_allclose(presolve.back(answer_of(presolve.lp)).y, [-3])


def test_a_row_with_a_little_room_forces_nothing():
    problem = Problem([-1, -1], [[1e-9, 1e-9]], -INF, 1e-18)
    assert shape_after(problem, rows.redundant_and_forcing_rows) == (1, 2)


@pytest.mark.parametrize(("penalty", "left"), [(10, 3), (1e14, 4)])
def test_a_penalty_is_not_passed_on_to_other_costs(penalty, left):
    A = [[1, 1, 1, 1], [1, 2, 3, 0]]
    problem = Problem([0.1, 0.2, 0.3, penalty], A, 1, [1, 2], lower=[0, 0, 0, -INF])
    assert shape_after(problem, columns.singleton_columns)[1] == left


def test_a_big_m_equation_is_solved_for_its_large_entry():
    problem = Problem([1, 1], [[1, -1e9], [0, 1], [0, 2]], 0, [0, 1, 3], upper=[7, INF])
    after = problem_of(InMemoryPresolve(lp_of(problem), [substitution.doubleton_equations]).lp)
    assert after.upper.tolist() == [7]


def test_a_bound_is_not_implied_by_digits_that_a_far_one_has_wiped_out():
    """x = w + v - 0.01 can be negative, though 1e15 - 0.01 is 1e15 in doubles."""
    A = [[1, -1, -1], [1, 1, 1]]
    problem = Problem([1, 1, 1], A, [-0.01, -INF], [-0.01, 9], [0, 0, 0], [1e15, 1, 1])
    after = problem_of(InMemoryPresolve(lp_of(problem), [substitution.implied_free_columns]).lp)
    assert 1e15 in after.upper


def test_an_inequality_that_is_priced_by_a_singleton_gets_no_second_dual():
    """Once the second column is out, the row repeats the first's bound and could take its cost."""
    problem = Problem([1, 10], [[1, -1]], -5, 0)
    presolve = InMemoryPresolve(lp := lp_of(problem), [columns.singleton_columns])
    point = presolve.back(answer_of(presolve.lp))
    assert max(reference.residuals(problem, gather(lp, point.x), point.y)) == 0


def test_a_dense_matrix_stays_dense():
    problem = Problem([1, 2, 3], np.array([[1.0, 0, 0], [1, 2, 3], [3, 2, 2]]), 1, 9)
    lp = InMemoryPresolve(lp_of(dense(problem)), [rows.singleton_rows]).lp
    assert_array_equal(next(lp.stream(lp.block)).matrix.transposed, [[1, 3], [2, 2], [3, 2]])
