"""The projective method: its form, its steps, and their equality with the barrier method's."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from dlp.linalg.backend import Resources
from dlp.linalg.system import NewtonSystem
from dlp.methods.method import Setting
from dlp.methods.projected_newton import kernels as barrier
from dlp.methods.projected_newton.karmarkar import Karmarkar
from dlp.methods.projected_newton.newton import (
    BarrierPoint,
    BarrierShape,
    Position,
    QuadraticModel,
    Subproblem,
    values,
)
from dlp.transforms.standard import StandardForm
from tests.lps import DIET, dense, negated, random_lp
from tests.methods.projected_newton.simplex_lps import karmarkar_lp
from tests.passes import gather, lp_of
from tests.reference import Answer, assert_solved, assert_truthful

PROBLEM = dense(karmarkar_lp())
ZERO = Answer("optimal", 0.0)


def iterates(form, count, **keywords):
    steps = Karmarkar(**keywords).iterate(form, Setting(tol=1e-8, threads=1))
    return list(itertools.islice(steps, count))


def in_users_terms(lp, form, x):
    return gather(lp, form.derive(lambda columns, x: columns.scale * x, form.columns, x))


def least_squares_residual(matrix, target):
    return target - matrix @ np.linalg.lstsq(matrix, target)[0]


def centre(columns):
    anchor = np.full(columns.c.size, barrier.LOWER, np.int8)
    return Position(anchor, 1 / (PROBLEM.c.size * columns.scale))


@pytest.mark.parametrize("alpha", [None, 0.25])
def test_theorem_3_1_the_barrier_method_has_the_same_iterates(alpha):
    lp, C, c = lp_of(PROBLEM, blocks=3), PROBLEM.A[:-1], PROBLEM.c
    form = StandardForm(lp)
    shape = BarrierShape(entropy=False, size=form.primal_size, reach=np.inf)
    at = BarrierPoint(form.define(centre, form.columns), np.zeros(form.rows))
    x = np.full(c.size, 1 / c.size)
    for projective in iterates(form, 9, alpha=alpha)[1:]:
        mu_C = x @ least_squares_residual((C * x).T, x * c)  # (3.10)
        gamma = 1 / (1 + projective.step * (c @ x / c.size - mu_C))  # Lemma 3.2
        model = QuadraticModel(form, Subproblem(shape, mu_C), at, NewtonSystem(Resources()))
        at = model.step(model.direction(mu_C, 1e-12), projective.step * gamma * mu_C, form.b)

        before, x = x, in_users_terms(lp, form, form.derive(values, form.columns, at.position))
        assert_allclose(x, in_users_terms(lp, form, projective.point.x), rtol=1e-8)
        assert abs(x / before - 1).max() > 0.01
        assert at.pi[-1] == pytest.approx(0, abs=1e-10)  # Lemma 3.3


def test_a_fixed_step_is_karmarkars_own():
    lp, C, c, n = lp_of(PROBLEM), PROBLEM.A[:-1], PROBLEM.c, PROBLEM.c.size
    form, x = StandardForm(lp), np.full(n, 1 / n)
    for iterate in iterates(form, 6, alpha=0.25):
        assert_allclose(in_users_terms(lp, form, iterate.point.x), x, rtol=1e-10)
        r = least_squares_residual(np.vstack((C * x, np.ones(n))).T, x * c)  # (3.7)
        moved = 1 / n - 0.25 / np.sqrt(n * (n - 1)) * r / np.linalg.norm(r)  # (3.6)
        x = x * moved / (x @ moved)  # (3.5)


@pytest.mark.parametrize("alpha", [None, 0.25])
def test_every_step_lowers_the_potential(alpha):
    lp = lp_of(PROBLEM)
    form = StandardForm(lp)
    points = [in_users_terms(lp, form, each.point.x) for each in iterates(form, 15, alpha=alpha)]
    potentials = [np.log(PROBLEM.c @ x / x).sum() for x in points]
    assert np.diff(potentials).max() < -0.1


@pytest.mark.parametrize(
    "problem",
    [
        karmarkar_lp(rows=1, cols=2),
        karmarkar_lp(support=2),
        karmarkar_lp(support=20),
        karmarkar_lp(support=4, ties=10),
        karmarkar_lp(cols=10_000),
        negated(PROBLEM),
        replace(
            PROBLEM, A=PROBLEM.A[[0, *range(8)]], row_lower=np.eye(9)[8], row_upper=np.eye(9)[8]
        ),
    ],
    ids=["least", "degenerate", "face", "ties", "wide", "maximised", "repeated-row"],
)
def test_it_reaches_the_tolerance(problem):
    result = dlp.solve(problem, "karmarkar")
    assert_solved(problem, result, ZERO)
    assert {(each.method, each.columns) for each in result.history} == {
        ("karmarkar", problem.c.size)
    }


@pytest.mark.parametrize("sum_memory", [10**6, 2000], ids=["columns held", "by passes"])
def test_with_no_room_for_a_factor(no_factor, sum_memory):
    no_factor(sum_memory)
    assert_solved(PROBLEM, dlp.solve(PROBLEM, "karmarkar"), ZERO)


def test_a_checkpoint_resumes(tmp_path):
    whole = dlp.solve(PROBLEM, "karmarkar")
    dlp.solve(PROBLEM, "karmarkar", max_iter=10, checkpoint=tmp_path / "saved")
    rest = dlp.solve(PROBLEM, "karmarkar", checkpoint=tmp_path / "saved")
    assert_solved(PROBLEM, rest, ZERO)
    assert len(rest.history) <= whole.iterations - 8


@pytest.mark.parametrize(
    ("shift", "tol", "status"),
    [(0, 1e-30, "inaccurate"), (3e-8, 1e-9, "optimal"), (-3e-8, 1e-9, "optimal")],
)
def test_it_ends_when_it_can_do_no_better_and_leaves_the_rest_to_pivots(shift, tol, status):
    problem = replace(PROBLEM, c=PROBLEM.c + shift)
    result = dlp.solve(problem, "karmarkar", tol=tol)
    assert (result.status, result.method) == (status, "karmarkar+simplex")
    assert sum(record.method == "karmarkar" for record in result.history) < 60
    assert_truthful(problem, result)


def with_entry(row, value):
    A = PROBLEM.A.copy()
    A[row, 0] = value
    return replace(PROBLEM, A=A)


def with_sides(b):
    return replace(PROBLEM, row_lower=b, row_upper=b)


OTHER_FORMS = {
    "no simplex": with_sides(0.0),
    "another simplex": with_sides(2 * PROBLEM.row_lower),
    "one column": dlp.Problem([0], [[1]], 1, 1),
    "other bounds": replace(PROBLEM, upper=1.0),
    "not all ones": with_entry(7, 2.0),
    "a row that does not sum to 0": with_entry(3, PROBLEM.A[3, 0] + 0.5),
    "a positive optimum": replace(PROBLEM, c=PROBLEM.c + 1e-3),
    "a negative optimum": replace(PROBLEM, c=PROBLEM.c - 1e-3),
    "every kind of bound": random_lp(0, 12, 30),
}


@pytest.mark.parametrize("name", OTHER_FORMS)
def test_any_other_lp_is_brought_to_its_form(name):
    result = dlp.solve(OTHER_FORMS[name], "karmarkar")
    assert_solved(OTHER_FORMS[name], result)
    if name == "every kind of bound":  # by its own steps, and not by the pivots that may follow
        assert result.history[-1].residuals.worst < 1e-8


def test_an_lp_whose_embedding_would_not_fit_is_refused():
    setting = Setting(tol=1e-8, threads=1, resources=Resources(memory=100))
    with pytest.raises(dlp.ResourceError, match="method='barrier'"):
        next(Karmarkar().iterate(StandardForm(lp_of(DIET.problem)), setting))


@pytest.mark.parametrize("alpha", [0, 1, "long"])
def test_a_bad_step_is_refused(alpha):
    with pytest.raises(dlp.InputError, match="alpha"):
        dlp.solve(PROBLEM, "karmarkar", alpha=alpha)
