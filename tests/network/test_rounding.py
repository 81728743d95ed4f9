"""Masses in single precision, thin tails, and penalties beside which other costs are tiny."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import dlp
from dlp.network.entry import transport
from tests.network.plans import assert_infeasible, assert_optimal, highs_cost, incidence

pytestmark = pytest.mark.usefixtures("way")


def given_as(form, cost):
    if form == "sparse":
        allowed = np.nonzero(np.isfinite(cost))
        return {"cost": scipy.sparse.coo_array((cost[allowed], allowed), cost.shape)}
    if form == "function":
        return {
            "points": tuple(map(np.arange, cost.shape)),
            "metric": lambda i, j: cost[i.astype(int), j.astype(int).T],
        }
    return {"cost": cost}


def in_parts(seed, parts=5, shape=(30, 20)):
    """Masses that balance in each part, costs, and by how many parts each sink lies ahead."""
    rng = np.random.default_rng(seed)
    ahead = np.arange(shape[1]) % parts - np.arange(shape[0])[:, None] % parts
    plan = (ahead == 0) * rng.random(shape)
    return plan.sum(axis=1), plan.sum(axis=0), rng.random(shape), ahead


@pytest.mark.parametrize("cast", [np.asarray, np.float64, np.ndarray.tolist])
@pytest.mark.parametrize("bar", [np.inf, 1e6, 1e30])
@pytest.mark.parametrize("one_way", [False, True])
def test_each_part_gets_the_allowance_of_single_precision(cast, bar, one_way):
    a, b, cost, ahead = in_parts(1)
    allowed = ahead >= 0 if one_way else ahead == 0
    result = transport(cast(np.float32(a)), cast(np.float32(b)), np.where(allowed, cost, bar))
    assert result.status == "optimal"
    assert not result.plan.toarray()[~allowed].any()
    assert_allclose(result.plan.sum(axis=0), b, rtol=1e-6)
    right = highs_cost(a, b, np.where(allowed, cost, np.inf))
    assert result.objective == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("bar", [np.inf, 1e9])
def test_a_part_that_lacks_more_is_infeasible_or_pays(bar):
    a, b, cost, ahead = in_parts(2)
    a[:2] += 1e-3, -1e-3
    a, b, cost = np.float32(a), np.float32(b), np.where(ahead == 0, cost, bar)
    result = transport(a, b, cost)
    if bar == np.inf:
        assert_infeasible(result, a, b, cost)
    else:
        paying = np.nonzero(result.plan.toarray() * (ahead != 0))
        assert {(i % 5, j % 5) for i, j in zip(*paying, strict=True)} == {(0, 1)}
        assert result.objective == pytest.approx(1e-3 * bar, rel=1e-2)


def test_a_light_part_gets_no_share_of_a_heavy_ones_allowance():
    a, b = np.float32([0.7, 3e-9]), np.float32([0.7, 2e-9])
    assert transport(a, b, [[1, np.inf], [np.inf, 1]]).status == "infeasible"
    assert transport(a, b, [[1, 1e12], [1e12, 1]]).objective == pytest.approx(1000.7, rel=1e-5)


def test_a_light_part_pays_while_heavy_ones_are_balanced():
    a, b = np.float32([0.7, 0.3, 3e-9, 1e-9]), np.float32([0.7000001, 0.2999999, 2e-9, 2e-9])
    cost = np.where(np.eye(4), 1, 1e12)
    cost[2, 3] = 1e11
    result = transport(a, b, cost)
    assert result.objective == pytest.approx(1 + 1e-9 * 1e11, rel=1e-5)
    assert result.passes < 10  # 11 if the new masses' own rounding is left to trickle again


def test_a_light_part_is_infeasible_while_heavy_ones_lack_only_rounding():
    a, b = np.float32([0.7, 0.3, 3e-9, 1e-9]), np.float32([0.7000001, 0.2999999, 2e-9, 2e-9])
    cost = np.where(np.eye(4), 1, np.inf)
    assert_infeasible(transport(a, b, cost), a, b, cost)


def test_a_long_distance_bars_no_pair():
    a, b = np.float32([0.7, 0.3]), np.float32([0.7000001, 0.2999999])
    plan = transport(a, b, points=([0, 1e6], [1, 1e6 + 1])).plan
    assert plan[1, 0] == pytest.approx(1.2e-7, rel=0.1)


def test_a_limit_never_leaves_an_optimal_plan_that_pays_for_rounding():
    a, b, cost, ahead = in_parts(1)
    given = np.float32(a), np.float32(b), np.where(ahead == 0, cost, 1e6)
    for limit in range(1, transport(*given).iterations):
        result = transport(*given, max_iter=limit)
        assert result.status == "iteration_limit" or not result.plan.toarray()[ahead != 0].any()


def test_rounding_that_passes_through_other_parts_pays_no_penalty():
    a, b, cost, ahead = in_parts(0)
    between_neighbours = np.where(abs(ahead) == 1, 1e20, np.inf)
    result = transport(np.float32(a), np.float32(b), np.where(ahead == 0, cost, between_neighbours))
    right = highs_cost(a, b, np.where(ahead == 0, cost, np.inf))
    assert result.objective == pytest.approx(right, rel=1e-6)


def test_rounding_leaves_no_crumbs_in_the_plan():
    tenths = np.random.default_rng(0).integers(1, 9, 40) / 10
    cost = np.random.default_rng(0).random((40, 40))
    plan = transport(tenths, np.random.default_rng(1).permutation(tenths), cost).plan
    assert plan.data.min() == pytest.approx(0.1)


def test_copies_of_a_point_share_out_no_crumbs():
    rng = np.random.default_rng(0)
    tenths, points = rng.integers(1, 9, 40) / 10, tuple(rng.integers(0, 3, (2, 40)))
    plan = transport(tenths, rng.permutation(tenths), points=points).plan
    assert plan.data.min() == pytest.approx(0.1)


def test_masses_that_only_happen_to_fit_single_precision_get_no_allowance():
    with pytest.raises(dlp.InputError, match="all mass must move"):
        transport([1e6, 0.5], [1e6, 0.25], np.ones((2, 2)))


@pytest.mark.parametrize("form", ["matrix", "sparse", "points"])
@pytest.mark.parametrize(("width", "shift"), [(8, 60), (18, 41), (32, 70)])
def test_thin_tails(form, width, shift):
    bins = np.arange(160.0)
    a, b = (np.exp(-((bins - centre) ** 2) / width) for centre in (40, 40 + shift))
    a, b, cost = a / a.sum(), b / b.sum(), np.subtract.outer(bins, bins) ** 2
    given = {"points": (bins, bins)} if form == "points" else given_as(form, cost)
    result = transport(a, b, **given)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(shift**2, rel=1e-9)
    assert_allclose(result.plan.sum(axis=0), b, rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize(("centres", "widths"), [((11, 30), (22, 12)), ((24, 42), (39, 8))])
def test_a_tail_whose_arcs_carry_less_than_the_last_digit_of_its_mass(centres, widths):
    bins = np.arange(120.0)
    a, b = np.exp(-((bins - np.c_[[*centres]]) ** 2) / np.c_[[*widths]])
    result = transport(a / a.sum(), b / b.sum(), points=(bins, bins))
    assert result.status == "optimal"
    assert_allclose(result.plan.sum(axis=1), a / a.sum(), rtol=1e-8)


def penalised(pattern, n):
    i, j = np.indices((n, n))
    return {
        "one row": i == 3,
        "most columns": j > 1,
        "block": (i < n // 2) & (j >= n // 2 - 3),
        "scattered": np.random.default_rng(1).random((n, n)) > 1.5 / n,
    }[pattern]


def best_of_the_rest(cost, dear):
    """A penalty of n outweighs all else as any larger one does, and costs SciPy no digits."""
    chosen = linear_sum_assignment(np.where(dear, len(cost), cost))
    return dear[chosen].sum(), pytest.approx((cost * ~dear)[chosen].sum(), rel=1e-9)


@pytest.mark.parametrize("form", ["matrix", "sparse", "function"])
@pytest.mark.parametrize("pattern", ["one row", "most columns", "block", "scattered"])
@pytest.mark.parametrize("penalty", [1e9, 1e17, 1e250])
def test_a_penalty_that_must_be_paid_spoils_no_other_pair(form, pattern, penalty):
    cost, dear = np.random.default_rng(0).random((30, 30)), penalised(pattern, 30)
    ones, whole = np.ones(30), np.where(dear, penalty, cost)
    result = transport(ones, ones, **given_as(form, whole))
    assert_optimal(result, ones, ones, whole)
    plan = result.plan.toarray()
    assert (plan[dear].sum(), (plan * cost)[~dear].sum()) == best_of_the_rest(cost, dear)


def test_penalties_of_several_sizes():
    cost = np.random.default_rng(0).random((20, 20))
    cost[:3] = [[1e10], [1e40], [-1e90]]
    plan = transport(np.ones(20), np.ones(20), cost).plan.toarray()
    assert (plan * cost)[3:].sum() == pytest.approx(cost[3:][linear_sum_assignment(cost[3:])].sum())


@pytest.mark.parametrize("seed", [1, 9])
def test_a_reward_is_found_where_the_first_plan_has_only_penalties_and_zeros(seed):
    rng, cost = np.random.default_rng(seed), np.zeros((30, 30))
    cost[[15 + seed % 15, rng.integers(15)], seed % 12] = -1, -0.5
    dear = penalised("block", 30) | (rng.random((30, 30)) < 0.4)
    plan = transport(np.ones(30), np.ones(30), np.where(dear, 1e30, cost)).plan.toarray()
    assert (plan[dear].sum(), (plan * cost)[~dear].sum()) == best_of_the_rest(cost, dear)


def test_a_penalised_row_leaves_the_other_dual_values_their_digits():
    cost = np.random.default_rng(0).random((30, 30))
    cost[0] = 1e30
    result = transport(cost=cost)
    assert_allclose((cost - result.v).min(axis=1)[1:], result.u[1:], atol=1e-9)
    assert abs(result.v).max() < 10


def test_a_huge_cost_beside_a_tiny_penalty_does_not_overflow():
    rng = np.random.default_rng(0)
    cost, dear, barred = rng.random((30, 30)), penalised("block", 30), rng.random((30, 30)) < 0.5
    given = np.where(barred, 1e280, np.where(dear, 1e-40, 1e-60 * cost))
    plan = transport(np.ones(30), np.ones(30), given).plan.toarray()
    right = best_of_the_rest(np.where(barred, 1e4, cost), dear & ~barred)
    assert (plan[dear].sum(), (plan * cost)[~dear].sum()) == right


def test_huge_rewards_that_no_plan_can_earn_beside_a_point_without_mass():
    """The dual values are huge though the plan is cheap, so only shifted costs can prove it."""
    cost, part = np.random.default_rng(0).random((12, 12)), np.arange(12) // 3
    ahead, masses = part - part[:, None], 1.0 * (np.arange(12) != 4)
    result = transport(masses, masses, np.select([ahead == 0, ahead > 0], [cost, -1e18], np.inf))
    assert result.status == "optimal"
    right = highs_cost(masses, masses, np.where(ahead == 0, cost, np.inf))
    assert result.objective == pytest.approx(right)


def test_a_limit_that_leaves_the_other_pairs_spoilt_is_not_optimal():
    cost = np.random.default_rng(0).random((30, 30))
    cost[0] = 1e15
    history = transport(cost=cost).history
    before = next(step.iteration for step in history if "dwarf" in step.note) - 1
    assert transport(cost=cost, max_iter=before).status == "iteration_limit"


def test_a_far_point_spoils_no_other_pair():
    X, Y = np.random.default_rng(0).random((2, 60, 2))
    X[0] = 1e5
    cost = ((X[:, None] - Y) ** 2).sum(axis=2)
    plan = transport(np.ones(60), np.ones(60), points=(X, Y)).plan.toarray()
    best = cost[linear_sum_assignment(cost)]
    assert (plan * cost)[1:].sum() == pytest.approx(best[1:].sum(), rel=1e-4)


@pytest.mark.parametrize("pattern", ["one row", "block"])
@pytest.mark.parametrize("least", [1.0, -np.inf])
def test_a_penalty_in_an_lp_that_is_a_transport_problem(pattern, least):
    n = 160
    cost, dear = np.random.default_rng(0).random((n, n)), penalised(pattern, n)
    A = incidence(*np.indices((n, n)).reshape(2, -1), (n, n))
    c = np.where(dear, 1e15, cost).ravel()
    result = dlp.solve(dlp.Problem(c, A, np.repeat([least, 1.0], n), 1.0))
    assert (result.status, result.method) == ("optimal", "network")
    plan = np.asarray(result.x).reshape(n, n)
    assert (plan[dear].sum(), (plan * cost)[~dear].sum()) == best_of_the_rest(cost, dear)
