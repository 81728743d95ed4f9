from dataclasses import replace

import numpy as np
import pytest

import dlp
from dlp.analysis import vertex
from tests.lps import CONTRADICTION, FACTORY, INF, any_small_lp, negated, random_lp, rescaled
from tests.reference import highs, highs_solver

STEP = 1e-3


def ranges_of(problem):
    return dlp.ranging(problem, dlp.solve(problem, vertex=True, threads=1), threads=1)


def ends(ranges):
    return ranges.cost_lower, ranges.cost_upper, ranges.bound_lower, ranges.bound_upper


def test_the_textbooks_factory():
    """The solve gives no basis, so one is found."""
    ranges = dlp.ranging(FACTORY.problem, dlp.solve(FACTORY.problem))
    expected = [0, 2], [7.5, INF], [2, 6, 12], [INF, 18, 24]
    assert [end.tolist() for end in ends(ranges)] == [pytest.approx(end) for end in expected]
    assert str(ranges).splitlines() == [
        "binding row  bound  price  holds from  to",
        "lathe        <= 12    1.5           6  18",
        "paint        <= 18      1          12  24",
    ]


def test_a_store_ranged_in_several_passes_agrees_with_highs(tmp_path, monkeypatch):
    monkeypatch.setattr(vertex, "INVERSE_BYTES", 8 * 30 * 7)
    problem = random_lp(0, 30, 90, column_kinds=["lower", "boxed"], row_kinds=["lower", "upper"])
    dlp.write(tmp_path / "lp", problem, blocks=4)
    ranges, peer = ranges_of(tmp_path / "lp"), highs_solver(problem).getRanging()[1]
    binding = ranges.result.y != 0
    assert ranges.cost_lower == pytest.approx(peer.col_cost_dn.value_[:90])
    assert ranges.cost_upper == pytest.approx(peer.col_cost_up.value_[:90])
    assert ranges.bound_lower[binding] == pytest.approx(np.array(peer.row_bound_dn.value_)[binding])
    assert ranges.bound_upper[binding] == pytest.approx(np.array(peer.row_bound_up.value_)[binding])


def with_bound(problem, row, own, value):
    """That bound moved there, or None if it would pass the other."""
    lower, upper = (
        value if side[row] == own else side[row] for side in (problem.row_lower, problem.row_upper)
    )
    if lower > upper:
        return None
    return problem.replace(row_lower={row: lower}, row_upper={row: upper})


def probes(own, least, most):
    """Values just inside and just outside a range, each with whether it is inside."""
    for end, outwards in ((least, -1), (most, 1)) if np.isfinite(own) else ():
        if np.isinf(end):
            yield own + 100 * outwards, True
        else:
            yield end - STEP * (end - own), True
            yield end + STEP * outwards * (1 + abs(end)), False


def is_linear(changed, objective):
    answer = changed and highs(changed)
    return bool(answer) and answer.status == "optimal" and abs(answer.objective - objective) < 1e-8


def assert_ranges(problem, ranges, exactly):
    """The optimum follows x and y within each range and, if `exactly`, no further."""
    result = ranges.result
    for j, (c, x) in enumerate(zip(problem.c, result.x, strict=True)):
        for value, inside in probes(c, ranges.cost_lower[j], ranges.cost_upper[j]):
            linear = is_linear(problem.replace(c={j: value}), result.objective + (value - c) * x)
            assert linear == inside or not (inside or exactly), (j, value)
    for i, activity in enumerate(problem.A @ result.x):
        own = min(problem.row_lower[i], problem.row_upper[i], key=lambda b: abs(b - activity))
        for value, inside in probes(own, ranges.bound_lower[i], ranges.bound_upper[i]):
            changed = with_bound(problem, i, own, value)
            linear = is_linear(changed, result.objective + (value - own) * result.y[i])
            assert linear == inside or not (inside or exactly), (i, value)


@pytest.mark.parametrize("seed", range(4))
def test_solving_just_inside_and_just_outside_confirms_each_end(seed):
    problem = random_lp(seed, 8, 12, density=1, maximize=bool(seed % 2))
    # The planted costs are degenerate.
    c = np.random.default_rng([seed, 1]).normal(size=12)
    problem = problem.replace(c=c, lower=problem.lower.clip(-9), upper=np.minimum(problem.upper, 9))
    assert_ranges(problem, ranges_of(problem), exactly=True)


def test_ranges_of_degenerate_and_empty_lps_hold_though_they_may_be_short():
    for problem in map(any_small_lp, range(12)):
        if highs(problem).status == "optimal":
            assert_ranges(problem, ranges_of(problem), exactly=False)


def test_ranges_follow_the_units_and_the_sense():
    problem = random_lp(1, 10, 25, density=0.8)
    other = rescaled(problem, 0, octaves=20)
    plain, scaled, flipped = ranges_of(problem), ranges_of(other), ranges_of(negated(problem))
    assert scaled.cost_upper * problem.c / other.c == pytest.approx(plain.cost_upper)
    assert -flipped.cost_lower == pytest.approx(plain.cost_upper)
    assert flipped.bound_lower == pytest.approx(plain.bound_lower)


def test_a_tall_lp_is_ranged_at_the_basis_that_its_dual_gave():
    random = np.random.default_rng(0)
    A, b = random.normal(size=(1000, 3)), 1 + random.random(1000)
    problem = dlp.Problem([1, 2, 3], A, None, b, lower=None)
    peer = highs_solver(problem).getRanging()[1]
    assert ranges_of(problem).cost_upper == pytest.approx(peer.col_cost_up.value_[:3])


def test_groups_are_ranged_as_rows_after_those_of_a():
    random, labels = np.random.default_rng(0), np.arange(12) // 3
    plain = dlp.Problem(random.random(12), random.random((2, 12)), None, 1.5, maximize=True)
    A = np.vstack((plain.A, labels == np.arange(4)[:, None]))
    flat = dlp.Problem(plain.c, A, None, [1.5, 1.5, 1, 1, 1, 1], maximize=True)
    grouped = ranges_of(replace(plain, groups=dlp.Groups(labels)))
    assert np.concatenate(ends(grouped)) == pytest.approx(np.concatenate(ends(ranges_of(flat))))


def test_what_cannot_be_ranged_is_refused():
    result = dlp.solve(FACTORY.problem, vertex=True)
    with pytest.raises(dlp.InputError, match="no vertex of this LP"):
        dlp.ranging(FACTORY.problem.replace(row_upper={"paint": 15}), result)
    with pytest.raises(dlp.InputError, match="the result is infeasible"):
        dlp.ranging(CONTRADICTION.problem, dlp.solve(CONTRADICTION.problem))
    with pytest.raises(dlp.DlpError, match="time ran out"):
        dlp.ranging(FACTORY.problem, result, time_limit=0)
