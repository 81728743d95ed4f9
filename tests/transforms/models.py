"""LPs in which every reduction of presolve finds something."""

import numpy as np
from scipy.sparse import csc_array

import dlp
from dlp.kernels import matrix
from tests.lps import INF


def problem_of(lp):
    block = matrix.join(list(lp.stream(lp.block)))
    A = csc_array(matrix.arrays(matrix.as_sparse(block.matrix))[::-1], (lp.rows, lp.cols))
    bounds = lp.row_lower, lp.row_upper, block.lower, block.upper
    return dlp.Problem(block.c, A, *bounds, offset=lp.offset)


def reducible(seed, rows=12, cols=16, feasible=True, bounded=True, longest=6):
    """Whole numbers, drawn around a primal point if `feasible` and a dual one if `bounded`.

    Unless some rows are long, presolve leaves next to nothing.
    """
    random = np.random.default_rng(seed)

    def whole(*shape):
        return random.choice([-3.0, -2.0, -1.0, -1.0, 1.0, 1.0, 2.0, 3.0], shape)

    def around(values, tight):
        gaps = random.choice([0, 1, 4, INF], (2, values.size), p=[tight, 0.1, 0.2, 0.7 - tight])
        return values - gaps[0], values + gaps[1]

    def multipliers(lower, upper):
        signs = random.choice([-1, 0, 0, 1], lower.size)
        return signs * abs(whole(lower.size)) * np.isfinite(np.where(signs > 0, lower, upper))

    A = np.zeros((rows, cols))
    for row in A:
        entries = random.choice(
            cols, random.choice([1, 2, 2, 3, 4, longest, longest]), replace=False
        )
        row[entries] = whole(entries.size)
    for lines in (A, A.T):
        for _ in range(len(lines) // 5):
            lines[random.integers(len(lines))] = whole() * lines[random.integers(len(lines))]

    x = whole(cols) * (random.random(cols) < 0.6)
    lower, upper = around(x, 0.3)
    for row in A[np.count_nonzero(A, axis=1) <= 4][: rows // 8]:  # x gives these their least value
        lower[row > 0], upper[row < 0] = x[row > 0], x[row < 0]
    activity = A @ x + (0 if feasible else whole(rows) * (random.random(rows) < 0.3))
    row_lower, row_upper = np.where(random.random(rows) < 0.4, activity, around(activity, 0.3))
    c = A.T @ multipliers(row_lower, row_upper) + multipliers(lower, upper)
    c += 0 if bounded else whole(cols) * (random.random(cols) < 0.3)
    return dlp.Problem(c, csc_array(A), row_lower, row_upper, lower, upper)


def arrays_of(problem):
    """As the oracle takes them."""
    bounds = problem.row_lower, problem.row_upper, problem.lower, problem.upper
    return problem.c, csc_array(problem.A).toarray(), *bounds
