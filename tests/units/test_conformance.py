"""Every kind of unit against the contracts of `Units`. HiGHS and dense algebra give the answers.

A new kind needs only an entry in KINDS.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.optimize import brentq, linprog
from scipy.sparse import csc_array
from scipy.sparse.csgraph import connected_components

import dlp
from dlp.kernels import matrix
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.model.block import Block
from dlp.sources.problem import as_source
from dlp.transforms.scaling import ScaledColumns
from dlp.units import SLACK, units_of
from dlp.units.membership import Membership

INF = np.inf
COLS, ROWS = 150, 6
BOXES = [(0, 1), (-2, 3), (1, 1), (-1, 0), (0, INF), (-INF, 2), (-INF, INF)]
RANGES = [(-INF, 1), (1, 1), (2, INF), (-1, 4), (-INF, INF), (0, 0), (9, 30)]


def no_groups(random):
    return {}


def groups_and_lone_columns(random, least_label=-1, count=35):
    """Weights of both signs, and groups of no column or of many."""
    labels = np.where(random.random(COLS) < 0.15, 3, random.integers(least_label, count, COLS))
    lower, upper = np.array(RANGES)[random.integers(0, len(RANGES), count)].T
    weights = random.choice([1, 1, 2, 0.5, -1, -3], COLS)
    return {"groups": dlp.Groups(labels, lower, upper, weights)}


def only_groups(random):
    return groups_and_lone_columns(random, least_label=0)


def subproblems_and_lone_columns(random, shared=False, count=18):
    """Interleaved, and some with dependent rows. Each has a first row that ties it together."""
    parts = []
    for rows, cols in random.integers([2, 3], [5, 9], (count, 2)):
        part = random.choice([1, 1, 2, 0.5, -1, -3], (rows, cols))
        part[1:, 1:] *= random.random((rows - 1, cols - 1)) < 0.5
        parts.append(np.vstack((part, part[0] * 2)) if cols % 3 == 0 else part)
    W = block_diag(*(parts[:1] * count if shared else parts))
    W = np.pad(W, ((0, 0), (0, COLS - W.shape[1])))
    W = W if shared else random.permutation(random.permutation(W), axis=1)
    lower, upper = np.array([*RANGES[:1] * 6, *RANGES])[random.integers(0, 13, len(W))].T
    return {"local": dlp.LocalRows(csc_array(W), lower, upper)}


def subproblems_with_one_matrix(random):
    return subproblems_and_lone_columns(random, shared=True)


SIMPLE_KINDS = [no_groups, groups_and_lone_columns, only_groups]
KINDS = [*SIMPLE_KINDS, subproblems_and_lone_columns, subproblems_with_one_matrix]


@dataclass
class Case:
    """A block, and the same in dense arrays: low <= W x <= high."""

    block: Block
    A: np.ndarray
    W: np.ndarray
    low: np.ndarray
    high: np.ndarray
    random: np.random.Generator

    def __post_init__(self):
        self.units = units_of(self.block)
        count, labels = connected_components(abs(self.W) @ abs(self.W).T)
        self.rows = labels == np.arange(count)[:, None]  # flags for each unit with local rows
        lone = np.eye(COLS, dtype=bool)[~self.W.any(axis=0)]
        self.members = np.vstack((self.rows @ (self.W != 0), lone))  # likewise, for each unit

    def rows_of(self, unit):
        return np.flatnonzero(self.rows[unit : unit + 1])

    def solve(self, unit, z):
        """By HiGHS, with last columns for the activities of the unit's local rows."""
        own, rows = self.members[unit], self.rows_of(unit)
        bounds = [*zip(self.block.lower[own], self.block.upper[own], strict=True)]
        bounds += zip(self.low[rows], self.high[rows], strict=True)
        W = self.W[rows][:, own]
        c, A = np.append(z[own], np.zeros(len(W))), np.hstack((W, -np.eye(len(W))))
        return linprog(c, A_eq=A, b_eq=np.zeros(len(W)), bounds=bounds, options={"presolve": False})

    def feasible_rows(self):
        solved = [self.solve(unit, np.zeros(COLS)).status == 0 for unit in range(len(self.rows))]
        return self.rows[solved].any(axis=0)

    def projector(self, D, v):
        """P, and which local rows bind."""
        binding = np.ones(len(self.W), bool) if v is None else (v != 0) | (self.low == self.high)
        V = self.W[binding]
        return np.diag(D) - (V * D).T @ np.linalg.pinv((V * D) @ V.T, 1e-13) @ (V * D), binding


def cases_of(kinds):
    params = [(kind, seed) for kind in kinds for seed in range(3)]
    return pytest.fixture(params=params, ids=lambda each: f"{each[0].__name__}-{each[1]}")


@cases_of(KINDS)
def case(request):
    return made(*request.param)


@cases_of(SIMPLE_KINDS)
def simple(request):
    return made(*request.param)


def made(kind, seed):
    """Seeds go from finite bounds to every kind. Whole costs make ties."""
    random = np.random.default_rng(seed)
    own = kind(random)
    lower, upper = np.array(BOXES)[random.integers(0, (4, 5, 7)[seed], COLS)].T
    A = random.normal(size=(ROWS, COLS)) * (random.random((ROWS, COLS)) < 0.4)
    A[0, ~A.any(axis=0)] = 1.0
    c = random.integers(-4, 5, COLS)
    block = as_source(dlp.Problem(c, csc_array(A), 0, 0, lower, upper, **own), 1).read(0)
    if groups := own.get("groups"):
        W = (groups.labels == np.arange(len(groups))[:, None]) * groups.weights
        return Case(block, A, W, groups.lower, groups.upper, random)
    if local := own.get("local"):
        return Case(block, A, local.B.toarray(), local.lower, local.upper, random)
    return Case(block, A, np.empty((0, COLS)), np.empty(0), np.empty(0), random)


def dense(block):
    """The block's local rows and their bounds, as the certificate reads them."""
    rows = units_of(block).local.as_block(block.cols)
    indptr, indices, data = matrix.arrays(rows.matrix)
    W = csc_array((np.array(data), indices, indptr), (block.cols, rows.cols)).toarray().T
    return W, rows.lower, rows.upper


def test_units_partition_the_columns(case):
    units, members = case.units, case.members
    per_column, per_unit = case.random.random(COLS), case.random.random(len(members))
    assert_allclose(units.sums(per_column), members @ per_column)
    assert_array_equal(units.spread(per_unit), per_unit @ members)
    lone, numbers = np.arange(COLS)[units.lone], units.numbers(1000)
    assert_array_equal(lone, np.flatnonzero(~case.W.any(axis=0)))
    assert_array_equal(numbers[len(case.rows) :], 1000 + lone)
    assert np.unique(numbers).size == len(members)
    per_row = case.random.random(len(case.W))
    assert_array_equal(units.local.heights, case.rows.sum(axis=1))
    assert_array_equal(units.local.least(per_row), [per_row[own].min() for own in case.rows])


def test_the_local_rows_are_those_that_were_stated(case):
    local, W = case.units.local, case.W
    x, v = case.random.normal(size=COLS), case.random.normal(size=len(W))
    for found, stated in zip(dense(case.block), (W, case.low, case.high), strict=True):
        assert_array_equal(found, stated)
    assert_allclose(local.times(x), W @ x, atol=1e-12)
    assert_allclose(local.transposed_times(v, COLS), v @ W, atol=1e-12)
    assert_allclose(local.column_norms(COLS, v), np.linalg.norm(v[:, None] * W, axis=0))
    left, fitted = local.fitted(x, 1.0)
    assert_allclose(left, x - np.linalg.pinv(W.T) @ (x - 1) @ W, atol=1e-10)
    assert_allclose(left, x - fitted @ W, atol=1e-10)


def test_the_local_rows_can_be_scaled_and_given_slacks(case):
    local, W, random = case.units.local, case.W, case.random
    factors, fixed = random.uniform(1, 2, len(W)), random.random(COLS)
    scale = random.choice([0.0, 0.5, 3.0], COLS)
    scaled, low, high = dense(replace(case.block, local=local.scaled(factors, scale, fixed)))
    taken = W @ (fixed * (scale == 0))
    assert_allclose(scaled, factors[:, None] * W * scale)
    assert_allclose([low, high], factors * ([case.low, case.high] - taken), atol=1e-12)

    equations, lower, upper = local.with_slacks()
    ranged, c = case.low < case.high, np.zeros(COLS + lower.size)
    longer, b, same = dense(replace(case.block, c=c, local=equations))
    assert_array_equal(longer, np.hstack((W, -np.eye(len(W))[:, ranged])))
    assert_array_equal(b[~ranged], case.low[~ranged])
    assert_array_equal(b, same)
    assert_array_equal([lower, upper] + b[ranged], [case.low[ranged], case.high[ranged]])


@pytest.mark.parametrize("sizes", [[1.0, 5.0], [0.0, 0.5, 2.0], [0.0, 1e-15, 1e-9, 1.0]])
@pytest.mark.parametrize("on_simplices", [False, True])
def test_an_answer_is_each_units_optimum_with_its_squares(simple, sizes, on_simplices):
    """The conditions of Karush, Kuhn and Tucker, wherever HiGHS finds that a unit has a minimum."""
    block, q = simple.block, simple.random.choice(sizes, COLS)
    if on_simplices and (groups := block.groups):
        high = simple.random.choice([1.0, 3.0], groups.count)
        low = np.where(simple.random.random(groups.count) < 0.5, high, -INF)
        groups = replace(groups, weights=abs(groups.weights), lower=low, upper=high)
        block = replace(block, lower=np.zeros(COLS), upper=np.full(COLS, 6.0), local=groups)
        simple = replace(simple, block=block, W=abs(simple.W), low=low, high=high)
    best, W = units_of(replace(block, quadratic=q)).answer(block.c), simple.W
    x, gradient = best.x, block.c + q * best.x
    assert np.all((block.lower <= x) & (x <= block.upper) & np.isfinite(x))
    assert_allclose(best.reduced, gradient - W.T @ best.duals, atol=1e-12)
    rays = replace(
        block, lower=np.where(q > 0, x, block.lower), upper=np.where(q > 0, x, block.upper)
    )
    along_rays, feasible = replace(simple, block=rays), simple.feasible_rows()
    assert_array_equal(best.lacking == 0, feasible)
    assert np.all(
        abs(W @ x - np.clip(W @ x, simple.low, simple.high))[feasible]
        <= 1e-14 * (1 + abs(W) @ abs(x))[feasible]
    )
    for unit, own in enumerate(simple.members[: len(W) + 10]):
        rows = simple.rows_of(unit)
        if not feasible[rows].all() or along_rays.solve(unit, block.c).status == 3:
            continue
        z, v, keys = best.reduced[own], best.duals[rows], best.keys[rows]
        assert np.all((x[own] == block.lower[own])[z > 1e-12])
        assert np.all((x[own] == block.upper[own])[z < -1e-12])
        sides = np.where(v > 0, simple.low[rows], simple.high[rows])
        slack = abs(W[rows] @ x - sides) / (1 + abs(W[rows]) @ abs(x))
        assert np.all(slack[abs(v) > 1e-12] <= 1e-14)
        assert_allclose(np.where(keys == SLACK, v, best.reduced[keys]), 0, atol=1e-12)


def test_a_choice_is_each_units_optimum_and_its_duals_prove_that(case):
    block, W, choice = case.block, case.W, case.units.choose(case.block.c)
    assert_allclose(choice.reduced, block.c - W.T @ choice.duals, atol=1e-12)
    assert np.all((block.lower <= choice.x) & (choice.x <= block.upper) & np.isfinite(choice.x))
    assert_array_equal(case.units.cheapest(), choice.x)
    for unit, own in enumerate(case.members):
        reference, rows = case.solve(unit, block.c), case.rows_of(unit)
        low, high, v, keys = case.low[rows], case.high[rows], choice.duals[rows], choice.keys[rows]
        assert choice.lacking[rows].any() == (reference.status == 2)
        if reference.status != 2:
            assert np.all(
                (low - 1e-12 <= W[rows] @ choice.x) & (W[rows] @ choice.x <= high + 1e-12)
            )
        if reference.status == 0:
            z = choice.reduced[own].round(12)
            bound = z @ np.where(z > 0, block.lower[own], np.where(z < 0, block.upper[own], 0))
            bound += v @ np.where(v > 0, low, np.where(v < 0, high, 0))
            assert block.c[own] @ choice.x[own] == pytest.approx(reference.fun, abs=1e-9)
            assert bound == pytest.approx(reference.fun, abs=1e-9)
            assert_allclose(np.where(keys == SLACK, v, choice.reduced[keys]), 0, atol=1e-12)


def test_a_hint_from_other_prices_leaves_the_optimum_as_it_is(case):
    block, c = case.block, case.block.c + case.random.normal(size=COLS)
    hinted = replace(block, local=case.units.with_hint(case.units.choose(-c).hint))
    x = units_of(hinted).choose(c).x
    for unit, own in enumerate(case.members[: len(case.rows)]):
        if (reference := case.solve(unit, c)).status == 0:
            assert c[own] @ x[own] == pytest.approx(reference.fun, abs=1e-9)


def test_an_unbounded_unit_has_the_duals_that_leave_the_least_infeasibility(case):
    """By duality, that is the gain along the best direction within a unit box."""
    block, choice = case.block, case.units.choose(case.block.c)
    z = choice.reduced
    unsupported = abs(z) * np.isinf(np.where(z > 0, block.lower, block.upper))
    box = {"lower": -1.0 * np.isinf(block.lower), "upper": 1.0 * np.isinf(block.upper)}
    low, high = (np.where(np.isinf(side), side, 0.0) for side in (case.low, case.high))
    cone = replace(case, block=replace(block, **box), low=low, high=high)
    for unit in np.flatnonzero(case.rows.sum(axis=1) > 1):
        if case.solve(unit, block.c).status == 3:
            gain = -cone.solve(unit, block.c).fun
            assert unsupported[case.members[unit]].sum() == pytest.approx(gain)


def test_farkas_proves_that_some_unit_is_infeasible_if_one_is(case):
    v, block = case.units.farkas(), case.block
    assert v.any() == (not case.feasible_rows().all())
    w = (v @ case.W).round(12)
    most = w @ np.where(w > 0, block.upper, np.where(w < 0, block.lower, 0))
    assert v @ np.where(v > 0, case.low, np.where(v < 0, case.high, 0)) > most or not v.any()


def test_a_projection_meets_its_optimality_conditions_from_any_start(simple):
    block, W, feasible = simple.block, simple.W, simple.feasible_rows()
    z, v, point = np.zeros(COLS), np.zeros(len(W)), 0
    for size in (1, 1e3, 1e-3, 10):
        move = size * simple.random.normal(size=COLS)
        z, point = z + move, point + move
        simple.units.project(z, v)
        assert_allclose(z, point + W.T @ v, atol=1e-8)
        activity = W @ z.clip(block.lower, block.upper)
        inside = activity.clip(simple.low, simple.high)
        aim = np.where(v > 0, simple.low, np.where(v < 0, simple.high, inside))
        assert_allclose(activity[feasible], aim[feasible], atol=1e-10)


def test_no_change_of_y_within_a_units_distance_moves_it(simple):
    units, random, norms = simple.units, simple.random, np.linalg.norm(simple.A, axis=0)
    z = simple.block.c + random.normal(size=COLS)
    choice = units.choose(z)
    distances, checked = units.distances(choice.x, choice, norms)[1], 0
    for unit in np.flatnonzero(np.isfinite(distances) & (distances < 0)):
        own, dy = simple.members[unit], random.normal(size=ROWS)
        if simple.solve(unit, z).status == 0:
            dy *= 0.99 * distances[unit] / np.linalg.norm(dy)
            assert_allclose(
                simple.solve(unit, z - dy @ simple.A).x[: own.sum()], choice.x[own], atol=1e-9
            )
            checked += 1
    assert checked >= 5


def test_a_distance_is_the_gain_along_an_edge_over_its_length(simple):
    block, units, W, norms = simple.block, simple.units, simple.W, np.linalg.norm(simple.A, axis=0)
    x, z = (
        units.choose(simple.random.normal(size=COLS)).x,
        block.c + simple.random.normal(size=COLS),
    )
    choice = units.choose(z)
    distances, (scores, v) = units.distances(x, choice, norms)[0], units.scores(x, z, norms.take)
    assert_array_equal(v, choice.duals)
    assert_array_equal(np.sign(scores), np.sign(distances))
    assert_allclose(scores[scores > 0], distances[scores > 0])
    # A unit without an optimum has duals at which its key's reduced cost is not 0.
    solved = [simple.solve(unit, z).status == 0 for unit in range(len(W))]
    for j in np.setdiff1d(np.flatnonzero(~W[np.logical_not(solved)].any(axis=0)), choice.keys):
        edge = np.eye(COLS)[j]
        for row in np.flatnonzero((W[:, j] != 0) & (choice.keys != SLACK)):
            edge[choice.keys[row]] = -W[row, j] / W[row, choice.keys[row]]
        gains = [-z @ edge] * int(x[j] < block.upper[j]) + [z @ edge] * int(x[j] > block.lower[j])
        assert distances[j] == pytest.approx(max(gains, default=-INF) / (abs(edge) @ norms))


def test_the_newton_term_is_the_schur_complement(case):
    units, W, random = case.units, case.W, case.random
    D, scale = random.lognormal(size=COLS) * (random.random(COLS) < 0.8), random.uniform(1, 2, COLS)
    rows, (P, _) = np.array([0.5, 0, 2, 1, 1, 3]), case.projector(D, None)
    factor, total = units.factorise(D), np.zeros((ROWS - 1, ROWS - 1))
    units.add_term(ScaledMatrix(case.block.matrix, RowScaling.of(rows), scale), D, factor, total)
    A = (rows[:, None] * case.A * scale)[rows > 0]
    assert_allclose(total, np.triu(A @ P @ A.T), atol=1e-8)

    r, aims = random.normal(size=COLS), W @ (D * random.normal(size=COLS))
    expected = P @ r + (W * D).T @ np.linalg.pinv((W * D) @ W.T, 1e-13) @ aims
    assert_allclose(units.meet(D, factor, aims, D * r), expected, atol=1e-8)


@pytest.mark.parametrize("all_bind", [True, False])
def test_an_elimination_leaves_the_schur_complement_of_the_binding_rows(simple, all_bind):
    units, random = simple.units, simple.random
    D, scale = random.lognormal(size=COLS) * (random.random(COLS) < 0.8), random.uniform(1, 2, COLS)
    v = None if all_bind else random.choice([-2.0, 0.0, 1.0], len(simple.W))
    P, _ = simple.projector(D, v)
    A = ScaledMatrix(simple.block.matrix, RowScaling.of(np.ones(ROWS)), scale)
    B, E = units.eliminate(A, D, v)
    B.add_gram(total := np.zeros((ROWS, ROWS)), E)
    assert_allclose(total, np.triu((simple.A * scale) @ P @ (simple.A * scale).T), atol=1e-9)
    if not all_bind:
        r = random.normal(size=COLS)
        assert_allclose(units.keep_binding(D, v, D * r), P @ r, atol=1e-9)


def test_the_curvature_is_what_the_binding_rows_take(simple):
    z, d = simple.random.normal(size=(2, COLS))
    v, D = (
        simple.random.choice([-2.0, 0.0], len(simple.W)),
        (simple.block.lower < z) & (z < simple.block.upper),
    )
    P, _ = simple.projector(1.0 * D, v)
    assert simple.units.curvature(z, v, d) == pytest.approx(d @ (np.diag(D) - P) @ d)


def test_columns_that_are_taken_and_joined_keep_what_is_left_of_their_rows(case):
    nonbasic, picked = case.random.random(COLS), np.flatnonzero(case.random.random(COLS) < 0.4)
    whole, halves = Membership.of(case.block, nonbasic), np.array_split(picked, 2)
    joined = Membership.join([(whole.take(half), half.size) for half in halves])
    block, numbers = joined.restated(matrix.take(case.block, picked), nonbasic[picked])
    assert_array_equal(numbers, np.flatnonzero(case.W[:, picked].any(axis=1)))
    W, low, high = dense(block)
    outside = np.delete(case.W, picked, axis=1) @ np.delete(nonbasic, picked)
    assert_array_equal(W, case.W[numbers][:, picked])
    assert_allclose([low, high], ([case.low, case.high] - outside)[:, numbers], atol=1e-12)
    assert_array_equal(joined.numbers(picked), (case.units.numbers(0) @ case.members)[picked])


def test_eliminating_a_group_loses_no_digits_to_a_huge_weight():
    problem = dlp.Problem(0, [[1, 3]], 0, 0, groups=dlp.Groups([0, 0]))
    block, D = as_source(problem).read(0), np.array([1e18, 1e-9])
    units, A = units_of(block), ScaledMatrix(block.matrix, RowScaling.of(np.ones(1)), np.ones(2))
    B, E = units.eliminate(A, D)
    assert matrix.arrays(B.unscaled)[2] ** 2 @ E == pytest.approx(4e-9, rel=1e-14)
    assert units.meet(D, units.factorise(D), np.zeros(1), D * [1, 3]) == pytest.approx(
        [-2e-9, 2e-9], rel=1e-14
    )


@pytest.mark.parametrize("spread", [1, 8])
def test_a_term_added_to_an_array_is_that_of_the_elimination(simple, spread):
    D = simple.random.lognormal(0, spread, COLS) * (simple.random.random(COLS) < 0.9)
    rows, scale = simple.random.choice([0.5, 2.0], ROWS), simple.random.uniform(1, 2, COLS)
    rows[1] = 0.0
    A, total = ScaledMatrix(simple.block.matrix, RowScaling.of(rows), scale), np.zeros((5, 5))
    simple.units.add_term(A, D, simple.units.factorise(D), total)
    assert not np.tril(total, -1).any()

    # A group's term is the scatter of its points a / w, with masses D w^2, summed by pairs.
    dense = (rows[:, None] * simple.A * scale)[rows > 0]
    lone = ~simple.W.any(axis=0)
    expected = (dense * D)[:, lone] @ dense[:, lone].T
    for w in simple.W[(simple.W * D).any(axis=1)]:
        points, masses = (dense[:, w != 0] / w[w != 0]).T, (D * w * w)[w != 0]
        apart = points[:, None] - points
        expected += np.einsum("i,j,ija,ijb->ab", masses, masses, apart, apart) / (2 * masses.sum())
    ratios = np.linalg.eigvals(np.linalg.solve(expected, total + np.triu(total, 1).T))
    assert_allclose(ratios.real, 1, atol=1e-4)


def with_equations(case):
    """The case's units, with a slack for each local row, and the dense W and b of those."""
    equations, lower, upper = case.units.local.with_slacks()
    bounds = np.append(case.block.lower, lower), np.append(case.block.upper, upper)
    block = ScaledColumns(
        np.zeros(bounds[0].size), *bounds, np.ones(bounds[0].size), local=equations
    )
    W = np.hstack((case.W, -np.eye(len(case.W))[:, case.low < case.high]))
    return block, W, units_of(block).local.lower


def reach(W, lower, upper):
    with np.errstate(invalid="ignore"):
        ends = np.nan_to_num([W * lower, W * upper], nan=0.0, posinf=INF, neginf=-INF)
    return ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)


def test_a_unit_without_an_interior_is_fixed_as_near_its_row_as_can_be(simple):
    block, W, b = with_equations(simple)
    lower, upper = units_of(block).interior_bounds()
    least, most = reach(W, block.lower, block.upper)
    forced = (b <= least) | (b >= most)
    fixed = (W[forced] != 0).any(axis=0)
    assert_array_equal(lower[fixed], upper[fixed])
    assert_allclose(W[forced][:, fixed] @ lower[fixed], np.clip(b, least, most)[forced])
    assert_array_equal([lower[~fixed], upper[~fixed]], [block.lower[~fixed], block.upper[~fixed]])


@pytest.mark.parametrize("mu", [10.0, 1e-2, 1e-9])
def test_a_centred_unit_has_a_barrier_minimiser_that_nearly_meets_its_row(simple, mu):
    block, W, b = with_equations(simple)
    lower, upper = units_of(block).interior_bounds()
    given = simple.random.integers(-4, 5, lower.size) + simple.random.choice([0, 0.3], lower.size)
    z, least = given.copy(), np.full(lower.size, 1e-3 * mu)
    units_of(replace(block, lower=lower, upper=upper)).centre(z, mu, least)
    assert_array_equal(z[least > 0], given[least > 0])

    for w, aim in zip(W, b, strict=True):
        own = np.flatnonzero((w != 0) & (lower < upper))
        if not own.size:
            continue
        # The unit is bounded, with room to spare, if some v gives each open side a positive z.
        ends = np.sort([w[own] * lower[own], w[own] * upper[own]], axis=0)
        falls, rises = np.isinf(ends)
        ratios = given[own] / w[own]
        is_bounded = ratios[rises].min(initial=INF) - ratios[falls].max(initial=-INF) > 0.1
        assert (least[own] == 0).all() == is_bounded
        if is_bounded:
            assert np.ptp((given - z)[own] / w[own]) <= 1e-12 * (1 + abs(z[own]).max())
            x = lower.copy()
            x[own], slopes = np.transpose([central(z[j], lower[j], upper[j], mu) for j in own])
            missed = w[w != 0] @ x[w != 0] - aim
            assert missed**2 <= 0.011 * mu * (w[own] ** 2 @ slopes) + 1e-28


def central(z, lower, upper, mu):
    """By bisection, the x with z = mu / (x - lower) - mu / (upper - x), and -dx/dz there."""
    width = upper - lower
    log_s = brentq(
        lambda t: mu / np.exp(t) - mu / (width - np.exp(t)) - abs(z),
        -80,
        min(80, np.log(width / 1.99)),
    )
    s = np.exp(log_s)
    return lower + s if z >= 0 else upper - s, 1 / (mu / s**2 + mu / (width - s) ** 2)
