import inspect
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import dlp
from tests.interfaces.models import (
    ACCURACY,
    assert_feasible,
    assert_optimal_duals,
    one_sided,
    stated_lp,
)
from tests.lps import random_lp
from tests.reference import highs

CODES = {"optimal": 0, "infeasible": 2, "unbounded": 3}
PARTS = ("ineqlin", "eqlin", "lower", "upper")


def arguments(problem):
    return (problem.c, *one_sided(problem), np.column_stack((problem.lower, problem.upper)))


def assert_same(ours, theirs):
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    assert set(theirs) <= set(ours)
    for field in ("fun", "x", "slack", "con"):
        assert_allclose(ours[field], theirs[field], rtol=1e-5, atol=1e-5, err_msg=field)
    for part in PARTS:
        for field in ("residual", "marginals"):
            assert_allclose(ours[part][field], theirs[part][field], rtol=1e-5, atol=1e-5)


def test_the_parameters_are_scipys():
    def defaults(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]

    assert defaults(dlp.linprog) == defaults(optimize.linprog)


def test_any_lp_gets_scipys_status_and_optimum_and_duals_that_prove_it():
    seen = set()
    for problem in filter(None, map(stated_lp, range(60))):
        ours, expected = dlp.linprog(*arguments(problem)), highs(problem)
        assert ours.status == CODES[expected.status]
        seen.add(ours.status)
        if not ours.success:
            assert [ours.x, ours.fun, ours.slack, ours.con] == [None] * 4
            assert all(ours[part].marginals is None for part in PARTS)
            continue
        theirs = optimize.linprog(*arguments(problem))
        assert ours.fun == pytest.approx(theirs.fun, rel=ACCURACY, abs=ACCURACY)
        z = assert_optimal_duals(problem, ours.fun, ours.ineqlin.marginals, ours.eqlin.marginals)
        assert_allclose(ours.lower.marginals + ours.upper.marginals, z, atol=ACCURACY)
        assert (ours.lower.marginals >= 0).all()
        assert (ours.upper.marginals <= 0).all()
        assert_feasible(problem, ours.x)
        A_ub, b_ub, A_eq, b_eq = one_sided(problem)
        assert_allclose(ours.slack, b_ub - A_ub @ ours.x, atol=ACCURACY)
        assert_allclose(ours.con, b_eq - A_eq @ ours.x, atol=ACCURACY)
    assert seen == set(CODES.values())


@pytest.mark.parametrize("seed", range(12))
def test_a_unique_optimum_matches_scipys_in_every_field(seed):
    problem = random_lp(seed, 5, 12, density=1, column_kinds=["boxed", "lower", "upper"])
    c, A_ub, b_ub, A_eq, b_eq, bounds = arguments(problem)
    c = c + 1e-2 * np.random.default_rng([seed, 1]).normal(size=c.size)
    bounds = np.clip(bounds, -50, 50)
    A_ub = sparse.coo_array(A_ub) if seed % 2 else A_ub
    given = c, A_ub, b_ub, A_eq, b_eq, bounds
    assert_same(dlp.linprog(*given), optimize.linprog(*given))


@pytest.mark.parametrize(
    "bounds",
    [
        None,
        [],
        (1, 3),
        [(1, 3)],
        [[1], [3]],
        (None, 3),
        (np.nan, 3),
        [(None, 3), (1, None)],
        np.array([[-np.inf, 3], [1, 1e30]]),
    ],
    ids=str,
)
def test_bounds_are_read_as_scipy_reads_them(bounds):
    given = [[-1, 4]], [[-3, 1], [1, -2], [1, 1]], [[6], [4], [5]]
    ours, theirs = (f(*given, bounds=bounds) for f in (dlp.linprog, optimize.linprog))
    assert_allclose(ours.x, theirs.x, atol=ACCURACY)


def test_bounds_may_be_a_bounds_object():
    assert_allclose(dlp.linprog([1, -1], bounds=optimize.Bounds([1, 2], [3, 4])).x, [1, 4])


@pytest.mark.parametrize("bounds", [(2, 1), [(0, 1), (2, 1)], (np.inf, None), (None, -np.inf)])
def test_bounds_with_no_room_are_infeasible(bounds):
    ours = dlp.linprog([1, 1], bounds=bounds)
    assert ours.status == optimize.linprog([1, 1], bounds=bounds).status == 2
    assert "variable" in ours.message


def test_rows_that_are_bounds_keep_their_marginals():
    given = [1, -2, 3], [[-2, 0, 0], [0, 4, 0], [0, 1, 0], [1, 1, 1]], [-2, 8, 5, 99]
    given += [[0, 0, -3]], [-6]
    assert_same(dlp.linprog(*given), optimize.linprog(*given))


def test_rows_that_are_bounds_may_cross_by_rounding_but_no_more():
    assert dlp.linprog([1], [[-1], [1]], [-(0.1 + 0.2), 0.3]).fun == pytest.approx(0.3)
    assert dlp.linprog([1], [[-1]], [-(0.1 + 0.2)], bounds=(0, 0.3)).x == [0.3]
    assert dlp.linprog([1], [[-1], [1]], [-0.3001, 0.3]).status == 2


def test_a_row_whose_bound_would_look_infinite_still_binds():
    assert dlp.linprog([-1], [[1e-12]], [1e9]).fun == pytest.approx(-1e21)


def test_a_row_for_each_bound_does_not_make_a_wide_lp_square():
    cols = 100_000
    c = 2 + np.arange(cols) % 7
    c[17] = 1
    result = dlp.linprog(
        c, -sparse.eye_array(cols), np.zeros(cols), np.ones((1, cols)), 1, bounds=(None, None)
    )
    assert result.fun == pytest.approx(1)
    assert_allclose(result.ineqlin.marginals, 1 - c, atol=ACCURACY)


@pytest.mark.usefixtures("newton_plans")
def test_an_assignment_with_ties_comes_out_integral_unless_no_vertex_is_wanted():
    ones, identity = np.ones((1, 4)), np.eye(4)
    given = {"c": np.ones(16), "b_eq": np.ones(8)}
    given["A_eq"] = np.vstack((np.kron(ones, identity), np.kron(identity, ones)))
    assert_allclose(np.sort(dlp.linprog(**given).x), [0] * 12 + [1] * 4, atol=1e-12)
    assert_allclose(dlp.linprog(**given, options={"vertex": False}).x, 0.25, atol=ACCURACY)


@pytest.fixture
def given():
    return arguments(random_lp(0, 10, 30))


@pytest.mark.parametrize("options", [{"maxiter": 1}, {"time_limit": 0}])
def test_a_limit_gives_status_1_and_the_best_point(given, options):
    result = dlp.linprog(*given, options=options)
    assert (result.status, result.success, result.x.shape) == (1, False, (30,))


def test_a_tolerance_out_of_reach_gives_status_4(given):
    result = dlp.linprog(*given, options={"dual_feasibility_tolerance": 1e-30})
    assert (result.status, result.fun) == (4, pytest.approx(optimize.linprog(*given).fun))


@pytest.mark.parametrize("method", ["HiGHS", "highs-ipm", "revised simplex", "ipm", "golikov"])
def test_methods_have_scipys_names_or_dlps(given, method):
    assert dlp.linprog(*given, method=method).fun == pytest.approx(optimize.linprog(*given).fun)


def test_options_of_scipys_algorithms_are_ignored_with_a_warning(given, capsys):
    with pytest.warns(optimize.OptimizeWarning, match="presolve"):
        assert dlp.linprog(*given, options={"presolve": False, "disp": True}).success
    assert capsys.readouterr().err


def test_the_callback_sees_every_iteration(given):
    seen = []
    result = dlp.linprog(*given, callback=seen.append)
    assert [each.nit for each in seen] == list(range(1, result.nit + 1))


def test_x0_is_the_start(given):
    x0 = optimize.linprog(*given).x
    assert_allclose(dlp.linprog(*given, x0=x0, method="golikov", options={"maxiter": 0}).x, x0)


@pytest.mark.usefixtures("default_sigint")
def test_ctrl_c_is_raised(given, monkeypatch):
    def interrupted(problem, **options):
        return dlp.solve(problem, callback=lambda _: signal.raise_signal(signal.SIGINT), **options)

    monkeypatch.setattr("dlp.interfaces.model.solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        dlp.linprog(*given)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"c": []}, "c has shape"),
        ({"c": [1, np.nan]}, r"c\[1\] is nan"),
        ({"A_ub": [[1, 2, 3]], "b_ub": [1]}, "A_ub has 3 columns"),
        ({"A_ub": [1, 2], "b_ub": [1]}, "A_ub has shape"),
        ({"A_eq": [[1, np.inf]], "b_eq": [1]}, r"A_eq\[0, 1\] is inf"),
        ({"A_eq": [[1, 2]]}, "b_eq has shape"),
        ({"A_ub": [[1, 2]], "b_ub": [np.nan]}, r"b_ub\[0\] is nan"),
        ({"bounds": [(0, 1)] * 3}, "bounds has shape"),
        ({"integrality": [0, 2]}, r"integrality\[1\] is 2, but dlp has no semi-continuous"),
        ({"integrality": 3}, "no semi-integer"),
        ({"integrality": [0.5, 1]}, "give 0 for continuous, or 1 for integer"),
        ({"integrality": [0, 1, 1]}, "integrality has shape"),
        ({"integrality": 1, "options": {"mip_rel_gap": -1}}, "mip_rel_gap is -1"),
        ({"options": {"whole": True}}, "whole needs integer variables"),
        ({"x0": [1, 2, 3]}, "x0 has shape"),
        ({"method": "guess"}, "guess"),
        ({"options": {"maxitre": 3}}, "maxitre"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(dlp.InputError, match=message):
        dlp.linprog(**{"c": [1, 2], **keywords})
