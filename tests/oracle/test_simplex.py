"""The oracle, on LPs worked by hand and against HiGHS, and its check on false proofs."""

from dataclasses import replace
from fractions import Fraction

import pytest
from scipy.sparse import csc_array

from tests.lps import CONTRADICTION, CORRIDOR, DIET, INF, KINDS, KNOWN, random_lp
from tests.oracle.simplex import Answer, RationalLP, check, solve
from tests.reference import highs


def sense(problem):
    return -1 if problem.maximize else 1


def arrays(problem):
    bounds = problem.row_lower, problem.row_upper, problem.lower, problem.upper
    return sense(problem) * problem.c, csc_array(problem.A).toarray(), *bounds


@pytest.mark.parametrize("name", KNOWN)
def test_lps_worked_by_hand(name):
    known = KNOWN[name]
    answer, sign = solve(*arrays(known.problem)), sense(known.problem)
    assert answer.status == known.status
    if known.status == "optimal":
        assert sign * answer.objective + known.problem.offset == known.objective
        assert tuple(answer.x) == known.x
        assert tuple(sign * dual for dual in answer.y) == known.y


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("integers", [True, False])
def test_it_agrees_with_highs_on_ordinary_lps(integers, seed):
    # A planted point meets real equations only to rounding, which the oracle does not forgive.
    problem = random_lp(
        seed,
        rows=1 + seed % 11,
        cols=1 + seed % 7 * 2,
        row_kinds=KINDS if integers else ("lower", "upper", "boxed", "free"),
        feasible=seed % 3 > 0,
        bounded=integers and seed % 2 == 0,
        maximize=seed % 5 == 0,
        integers=integers,
    )
    answer, expected = solve(*arrays(problem)), highs(problem)
    assert answer.status == expected.status
    if expected.status == "optimal":
        objective = sense(problem) * answer.objective + problem.offset
        assert objective == pytest.approx(expected.objective, rel=1e-9, abs=1e-9)


def test_beales_lp_does_not_cycle():
    A = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    answer = solve([-0.75, 20, -0.5, 6], A, [-INF] * 3, [0, 0, 1], [0] * 4, [INF] * 4)
    assert (answer.objective, answer.x) == (Fraction(-5, 4), [1, 0, 1, 0])


def test_doubles_are_taken_as_they_are():
    # The doubles 0.1 and 0.2 add up to more than the double 0.3.
    assert solve([0, 0], [[1, 1]], [-INF], [0.3], [0.1, 0.2], [1, 1]).status == "infeasible"
    slope = 1.000000001
    answer = solve([1, 0], [[1, -1], [1, -slope]], [1, -INF], [INF, 0], [0, 0], [INF, INF])
    assert answer.objective == 1 + 1 / (Fraction(slope) - 1)


def test_a_bound_is_none_from_1e20():
    assert solve([-1], [], [], [], [0], [1e19]).objective == -(10**19)
    assert solve([-1], [], [], [], [0], [1e20]).status == "unbounded"
    assert solve([1], [[1]], [-1e20], [0], [-INF], [INF]).status == "unbounded"


def test_bounds_that_cross_are_refused():
    with pytest.raises(ValueError, match="cross"):
        solve([1], [], [], [], [2], [1])


HALF, TINY = Fraction(1, 2), Fraction(1, 10**30)
OPTIMUM = Answer("optimal", 9, [3, 1, 0], [3 * HALF, HALF])
FARKAS = Answer("infeasible", ray=[-1, 1, 0])
RAY = Answer("unbounded", x=[0, 0], ray=[1, 1])


@pytest.mark.parametrize(
    ("known", "proof", "flaw"),
    [
        (DIET, OPTIMUM, {"objective": 9 + TINY}),
        (DIET, OPTIMUM, {"x": [3 + 3 * TINY, 1 - 2 * TINY, 0]}),  # as cheap, but infeasible
        (DIET, OPTIMUM, {"x": [3 + TINY, 1, 0], "objective": 9 + 2 * TINY}),
        (DIET, OPTIMUM, {"y": [3 * HALF + 3 * TINY, HALF - 2 * TINY]}),  # no gap, but infeasible
        (CONTRADICTION, FARKAS, {"ray": [-1, 1 + TINY, 0]}),
        (CONTRADICTION, FARKAS, {"ray": [-3, 1, 0]}),
        (CORRIDOR, RAY, {"ray": [1, 1 + TINY]}),
        (CORRIDOR, RAY, {"ray": [0, 0]}),
        (CORRIDOR, RAY, {"x": [1 + TINY, 0]}),
    ],
)
def test_the_check_finds_the_least_flaw(known, proof, flaw):
    lp = RationalLP(*arrays(known.problem))
    check(lp, proof)
    with pytest.raises(ArithmeticError, match=proof.status):
        check(lp, replace(proof, **flaw))
