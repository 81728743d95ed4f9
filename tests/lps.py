"""LPs to solve in tests: tiny ones with known answers, and seeded random ones of any size."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, diags_array

from dlp import Problem

INF = np.inf


@dataclass(frozen=True)
class Known:
    """An LP with its status and, where it has one, its unique optimal pair."""

    problem: Problem
    status: str = "optimal"
    objective: float | None = None
    x: tuple | None = None
    y: tuple | None = None


# max 3a + 5b  s.t.  a <= 4,  2b <= 12,  3a + 2b <= 18.  Two of the rows are singletons.
FACTORY = Known(
    Problem(
        [3, 5],
        [[1, 0], [0, 2], [3, 2]],
        -INF,
        [4, 12, 18],
        maximize=True,
        row_names=["press", "lathe", "paint"],
        column_names=["doors", "windows"],
    ),
    objective=36,
    x=(2, 6),
    y=(0, 1.5, 1),
)

# min 2a + 3b + 7c + 10  s.t.  a + b + c >= 4,  a + 3b + c >= 6.  The reduced cost of c is 5.
DIET = Known(
    Problem([2, 3, 7], [[1, 1, 1], [1, 3, 1]], [4, 6], INF, offset=10),
    objective=19,
    x=(3, 1, 0),
    y=(1.5, 0.5),
)

# A column of each kind (free, boxed, bounded above, fixed, bounded below) and a row of each
# (equal, ranged, free, slack). The reduced costs are (0, -3, 0, 1, 3).
MIXED = Known(
    Problem(
        [1, -4, 3, 2, 2],
        [[1, 1, 1, 1, 1], [0, -1, 1, 0, -1], [5, 0, 2, 0, 1], [1, 1, 0, 0, 0]],
        row_lower=[4, -5, -INF, -INF],
        row_upper=[4, 7, INF, 20],
        lower=[-INF, -1, -INF, 3, 1],
        upper=[INF, 2, 6, 3, INF],
    ),
    objective=-6,
    x=(0, 2, -2, 3, 1),
    y=(1, 2, 0, 0),
)

# a + b <= 1 and a + b >= 3 conflict. The last row plays no part.
CONTRADICTION = Known(
    Problem(
        [1, 1],
        [[1, 1], [1, 1], [1, -1]],
        [-INF, 3, -9],
        [1, INF, 9],
        row_names=["budget", "demand", "balance"],
    ),
    "infeasible",
)

# max a + b  s.t.  -1 <= a - b <= 1.  The only ray is (1, 1).
CORRIDOR = Known(Problem([1, 1], [[1, -1]], -1, 1, maximize=True), "unbounded")

# The objective falls along (1, 1), which no row blocks, but no point meets both rows.
DOUBLY_INFEASIBLE = Known(Problem([-1, -1], [[1, -1], [-1, 1]], 1, INF), "infeasible")

KNOWN = {
    "factory": FACTORY,
    "diet": DIET,
    "mixed": MIXED,
    "contradiction": CONTRADICTION,
    "corridor": CORRIDOR,
    "doubly-infeasible": DOUBLY_INFEASIBLE,
}

KINDS = ("lower", "upper", "boxed", "free", "fixed")
"""Which bounds a column or a row has."""


def random_lp(
    seed,
    rows,
    cols,
    *,
    density=0.5,
    column_kinds=KINDS,
    row_kinds=KINDS,
    feasible=True,
    bounded=True,
    maximize=False,
    integers=False,
    rank=None,
):
    """An LP drawn around a primal point if `feasible`, and around a dual point if `bounded`.

    With both it has an optimum. Without one, chance decides. Small `integers` give ties and
    degeneracy, and rows beyond `rank` are combinations of the others.
    """
    random = np.random.default_rng(seed)

    def draw(*shape):
        return random.integers(-3, 4, shape) * 1.0 if integers else random.normal(size=shape)

    def bounds_around(point, kinds):
        kind = random.choice(kinds, point.size)
        below, above = abs(draw(2, point.size)) * (kind != "fixed")
        return (
            np.where(np.isin(kind, ("upper", "free")), -INF, point - below),
            np.where(np.isin(kind, ("lower", "free")), INF, point + above),
        )

    def multipliers_for(lower, upper):
        return np.clip(
            draw(lower.size), np.where(upper < INF, -INF, 0), np.where(lower > -INF, INF, 0)
        )

    A = draw(rows, cols) * (random.random((rows, cols)) < density)
    if rank is not None:
        A[rank:] = draw(rows - rank, rank) @ A[:rank]
    x = draw(cols)
    lower, upper = bounds_around(x, column_kinds)
    row_lower, row_upper = bounds_around(A @ x + (0 if feasible else 3 * draw(rows)), row_kinds)
    c = A.T @ multipliers_for(row_lower, row_upper) + multipliers_for(lower, upper)
    c = (c if bounded else draw(cols)) * (-1 if maximize else 1)
    return Problem(c, csc_array(A), row_lower, row_upper, lower, upper, maximize, draw(1)[0])


def any_small_lp(seed, largest=8):
    """An LP of any shape, even empty, with any mix of bounds and any of the three outcomes."""
    random = np.random.default_rng([seed, 1])
    rows, cols = random.integers(0, largest), random.integers(0, 2 * largest)
    column_kinds, row_kinds = (random.choice(KINDS, random.integers(1, 8)) for _ in range(2))
    integers = random.random() < 0.6
    problem = random_lp(
        seed,
        rows,
        cols,
        density=random.choice([0.2, 0.5, 1.0]),
        column_kinds=column_kinds,
        row_kinds=row_kinds,
        feasible=random.random() < 0.6,
        bounded=random.random() < 0.6,
        maximize=bool(random.random() < 0.5),
        integers=integers,
        # Only integers combine without rounding, which would leave the outcome to the last bit.
        rank=rows // 2 if integers and random.random() < 0.3 else None,
    )
    return dense(problem) if random.random() < 0.3 else problem


def wide_lp(seed=0, rows=8, cols=10_000, *, free=0, upper=INF, maximize=False):
    """An LP with enough columns for screening, few of which leave zero. The first `free` are free.

    Its rows are of all kinds but free, and it has an optimum.
    """
    random = np.random.default_rng(seed)
    A = random.normal(size=(rows, cols)) * (random.random((rows, cols)) < 0.4)
    x = np.zeros(cols)
    x[random.choice(cols, 3 * rows, replace=False)] = random.random(3 * rows) * min(upper, 1)
    kind = np.arange(rows) % 4
    row_lower = np.where(kind == 1, -INF, A @ x - (kind > 0))
    row_upper = np.where(kind == 2, INF, A @ x + (kind > 0))
    y = random.random(rows) * np.where(kind == 1, -1, 1)
    is_free = np.arange(cols) < free
    c = (A.T @ y + random.random(cols) * ~is_free) * (-1 if maximize else 1)
    lower, upper = np.where(is_free, -INF, 0), np.where(is_free, INF, upper)
    return Problem(c, csc_array(A), row_lower, row_upper, lower, upper, maximize)


def dense(problem):
    return replace(problem, A=csc_array(problem.A).toarray())


def sparse(problem):
    return replace(problem, A=csc_array(problem.A))


def negated(problem):
    """The same LP in the other sense. Its objective and y change sign, and x does not."""
    return replace(problem, c=-problem.c, offset=-problem.offset, maximize=not problem.maximize)


def rescaled(problem, seed, octaves):
    """The same LP in other units, up to 2^octaves apart each way. No digit is rounded."""
    random = np.random.default_rng([seed, 2])
    row, column = (2.0 ** random.integers(-octaves, octaves + 1, size) for size in problem.shape)
    return replace(
        problem,
        c=problem.c * column,
        A=diags_array(row) @ problem.A @ diags_array(column) if all(problem.shape) else problem.A,
        row_lower=problem.row_lower * row,
        row_upper=problem.row_upper * row,
        lower=problem.lower / column,
        upper=problem.upper / column,
    )
