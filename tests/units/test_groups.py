"""The loops over groups, against HiGHS and dense algebra."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csc_array

import dlp
from dlp.kernels import matrix
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.sources.problem import as_source
from dlp.units import group_projection, knapsack
from dlp.units.group_elimination import eliminate, meet

INF = np.inf
BOXES = [(0, INF), (0, 1), (0, 1), (-2, 3), (1, 1), (-INF, 2), (-INF, INF), (-1, 0)]
RANGES = [(-INF, 1), (1, 1), (2, INF), (-1, 4), (-INF, INF), (0, 0), (9, 30)]


def random_block(seed, cols=300, groups=70, rows=6):
    """Every kind of bound, weights of both signs, ties, and groups of no column or many."""
    random = np.random.default_rng(seed)
    labels = np.where(random.random(cols) < 0.15, 3, random.integers(-1, groups, cols))
    lower, upper = np.array(BOXES)[random.integers(0, 5 if seed % 2 else 8, cols)].T
    low, high = np.array(RANGES)[random.integers(0, len(RANGES), groups)].T
    weights = random.choice([1, 1, 2, 0.5, -1, -3], cols)
    A = csc_array(random.normal(size=(rows, cols)) * (random.random((rows, cols)) < 0.4))
    given = dlp.Groups(labels, low, high, weights)
    problem = dlp.Problem(random.integers(-4, 5, cols), A, 0, 0, lower, upper, groups=given)
    W = (labels == np.arange(groups)[:, None]) * weights
    return as_source(problem, 1).read(0), A.toarray(), W


def alone(block, W, g, c):
    own = np.flatnonzero(W[g])
    bounds = [*zip(block.lower[own], block.upper[own], strict=True)]
    bounds.append((block.groups.lower[g], block.groups.upper[g]))
    row = [np.append(W[g, own], -1)]
    found = linprog(
        np.append(c[own], 0), A_eq=row, b_eq=0, bounds=bounds, options={"presolve": False}
    )
    return own, found


@pytest.mark.parametrize("seed", range(4))
def test_a_choice_is_each_groups_optimum_and_its_dual_proves_that(seed):
    block, _, W = random_block(seed)
    choice, groups = knapsack.choose(block, block.c), block.groups
    np.testing.assert_allclose(choice.reduced, block.c - W.T @ choice.duals, atol=1e-12)
    assert np.all((block.lower <= choice.x) & (choice.x <= block.upper) & np.isfinite(choice.x))
    for g, (activity, v) in enumerate(zip(W @ choice.x, choice.duals, strict=True)):
        own, reference = alone(block, W, g, block.c)
        assert (choice.lacking[g] != 0) == (reference.status == 2)
        if reference.status != 2:
            assert groups.lower[g] - 1e-12 <= activity <= groups.upper[g] + 1e-12
        if reference.status == 0:
            z = choice.reduced[own].round(12)
            rests = np.where(z > 0, block.lower[own], np.where(z < 0, block.upper[own], 0))
            bound = z @ rests + (v and v * (groups.lower if v > 0 else groups.upper)[g])
            assert block.c[own] @ choice.x[own] == pytest.approx(reference.fun, abs=1e-9)
            assert bound == pytest.approx(reference.fun, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_projection_meets_its_optimality_conditions_from_any_start(seed):
    block, _, W = random_block(seed)
    groups, random = block.groups, np.random.default_rng(seed)
    possible = np.array([alone(block, W, g, 0 * block.c)[1].status == 0 for g in range(len(W))])
    z, v, point = np.zeros(block.cols), np.zeros(len(W)), 0
    for size in (1, 1e3, 1e-3, 10):
        move = size * random.normal(size=block.cols)
        z, point = z + move, point + move
        group_projection.project(*knapsack.arrays(groups), block.lower, block.upper, z, v)
        np.testing.assert_allclose(z, point + W.T @ v, atol=1e-8)
        activity = W @ z.clip(block.lower, block.upper)
        inside = activity.clip(groups.lower, groups.upper)
        aim = np.where(v > 0, groups.lower, np.where(v < 0, groups.upper, inside))
        np.testing.assert_allclose(activity[possible], aim[possible], atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_elimination_gives_the_schur_complement(seed):
    block, A, W = random_block(seed)
    random = np.random.default_rng(seed)
    D = random.lognormal(size=block.cols) * (random.random(block.cols) < 0.8)
    scale, tight = random.uniform(1, 2, block.cols), 1.0 * (random.random(len(W)) < 0.7)
    scaled = ScaledMatrix(block.matrix, RowScaling.of(np.ones(len(A))), scale)
    B, E = eliminate(scaled, D, block.groups, tight)
    total = np.zeros((len(A), len(A)))
    B.add_gram(total, E)
    WD = W[tight > 0] * D
    P = np.diag(D) - WD.T @ np.linalg.pinv(WD @ W[tight > 0].T) @ WD
    np.testing.assert_allclose(total, np.triu((A * scale) @ P @ (A * scale).T), atol=1e-9)


def test_elimination_loses_no_digits_to_a_huge_weight():
    problem = dlp.Problem(0, [[1, 3]], 0, 0, groups=dlp.Groups([0, 0]))
    block, D = as_source(problem).read(0), np.array([1e18, 1e-9])
    B, E = eliminate(
        ScaledMatrix(block.matrix, RowScaling.of(np.ones(1)), np.ones(2)), D, block.groups
    )
    assert matrix.arrays(B.unscaled)[2] ** 2 @ E == pytest.approx(4e-9, rel=1e-14)
    assert meet(block.groups, D, np.zeros(1), D * [1, 3]) == pytest.approx([-2e-9, 2e-9], rel=1e-14)
