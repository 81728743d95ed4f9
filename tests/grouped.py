"""LPs with groups, and the same with plain rows, which is what HiGHS and the reference judge."""

import numpy as np
from scipy import sparse

import dlp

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
    activity = A @ x + (seed % 5 == 0) * random.integers(-20, 20, rows)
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
