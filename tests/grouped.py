"""LPs with groups, and the same with plain rows, which is what HiGHS and the reference judge."""

from dataclasses import replace

import numpy as np
from scipy import sparse

import dlp
from dlp.model.vector import DenseVector
from tests.reference import assert_solved, assert_truthful

INF = np.inf


def with_plain_rows(problem):
    """The groups follow the rows of A."""
    groups, members = problem.groups, np.flatnonzero(problem.groups.labels >= 0)
    W = sparse.csc_array(
        (groups.weights[members], (groups.labels[members], members)),
        (len(groups), problem.shape[1]),
    )
    A = sparse.vstack((sparse.csc_array(problem.A), W), format="csc")
    lower = np.concatenate((problem.row_lower, groups.lower))
    upper = np.concatenate((problem.row_upper, groups.upper))
    return dlp.Problem(
        problem.c, A, lower, upper, problem.lower, problem.upper, problem.maximize, problem.offset
    )


def shuffled(problem, seed=0):
    """A problem with plain rows, with those and its columns in a random order."""
    random = np.random.default_rng(seed)
    rows, cols = map(random.permutation, problem.shape)
    A = sparse.csc_array(problem.A)[:, cols][rows]
    bounds = problem.row_lower[rows], problem.row_upper[rows]
    box = problem.lower[cols], problem.upper[cols]
    return dlp.Problem(problem.c[cols], A, *bounds, *box, problem.maximize, problem.offset)


def mixed(seed, groups=12, rows=3):
    """Every kind of group, bound and weight, in no order. It may have no optimum."""
    random = np.random.default_rng(seed)
    cols = groups * int(random.integers(1, 6))
    labels = random.integers(-(seed % 2), groups, cols)
    boxes = [(0, 1), (0, INF), (0, INF), (-2, 3), (1, 1), (-INF, 2), (-INF, INF)]
    lower, upper = np.array(boxes)[random.integers(0, random.integers(1, 8), cols)].T
    weights = random.choice([1, 2, 0.5, 1, -1, -3, 0][: random.integers(1, 8)], cols)
    A = random.integers(-3, 6, (rows, cols)) * (random.random((rows, cols)) < 0.6)
    x = np.clip(random.integers(-1, 3, cols), lower, upper)

    def around(activity):
        below, above = random.choice([0, 0, 1, INF], (2, activity.size))
        return activity - below, activity + np.where(seed % 3, np.minimum(above, 2), above)

    used = labels >= 0
    own = around(np.bincount(labels[used], (weights * x)[used], groups))
    activity = A @ x + (seed % 5 == 0) * random.integers(-200, 200, rows)
    c = random.integers(-5, 6, cols) + (seed % 4 > 0) * random.random(cols)
    given = dlp.Groups(labels, *own, weights)
    return dlp.Problem(c, A, *around(activity), lower, upper, bool(seed % 7 < 3), groups=given)


def allocation(groups, rows=6, seed=0, spread=1.0, ties=0.0, floors=True):
    """Groups of 1 to 9 offers and of unequal size, under budgets, and under floors on counts.

    For the share `ties` of the groups, value is in proportion to spend, so that their offers tie.
    """
    random = np.random.default_rng(seed)
    labels = np.repeat(np.arange(groups), random.integers(1, 10, groups))
    cols = labels.size
    offer = random.integers(0, rows, cols)
    spend = random.lognormal(0, spread, groups)[labels] * random.lognormal(0, 0.5, cols)
    rate = np.where(random.random(groups)[labels] < ties, 1.0, random.uniform(0.3, 1.2, cols))
    value = spend * rate * random.uniform(1, 2, rows)[offer]
    A = sparse.csc_array((spend, (offer, np.arange(cols))), (rows, cols))
    lower, upper = np.full(rows, -INF), A.sum(axis=1) * random.uniform(0.05, 0.2, rows)
    if floors:
        A = sparse.vstack((A, A[: rows // 2] > 0), format="csc")
        lower = np.append(lower, np.full(rows // 2, 0.6 * groups / rows))
        upper = np.append(upper, np.full(rows // 2, INF))
    return dlp.Problem(value, A, lower, upper, maximize=True, groups=dlp.Groups(labels))


def as_if_plain(result):
    """The result, with its groups' duals and ray where `with_plain_rows` has those rows."""
    ray = result.ray if result.group_ray is None else np.append(result.ray, result.group_ray)
    y = np.append(result.y, result.group_duals)
    return replace(result, y=y, _ray=None if ray is None else DenseVector(ray))


def assert_solved_with_groups(problem, result, expected=None):
    assert (result.y.size, result.group_duals.size) == (problem.shape[0], len(problem.groups))
    assert_solved(with_plain_rows(problem), as_if_plain(result), expected)


def assert_proved_optimal(problem, result):
    """By the reference's own residuals, for an LP too large to wait for HiGHS."""
    assert result.status == "optimal", str(result)
    if problem.groups is not None:
        problem, result = with_plain_rows(problem), as_if_plain(result)
    assert_truthful(problem, result)


def with_some_groups(problem):
    """The same LP, with the rows that share no column with an earlier such row as groups."""
    A, labels = sparse.csr_array(problem.A), np.full(problem.shape[1], -1)
    weights, taken = np.ones(problem.shape[1]), []
    for row in np.argsort(np.diff(A.indptr), kind="stable"):
        own = A[[row]]
        if (labels[own.indices] < 0).all():
            labels[own.indices], weights[own.indices] = len(taken), own.data
            taken.append(row)
    rest = np.delete(np.arange(problem.shape[0]), taken)
    groups = dlp.Groups(labels, problem.row_lower[taken], problem.row_upper[taken], weights)
    bounds = problem.row_lower[rest], problem.row_upper[rest], problem.lower, problem.upper
    return dlp.Problem(problem.c, A[rest], *bounds, problem.maximize, problem.offset, groups=groups)
