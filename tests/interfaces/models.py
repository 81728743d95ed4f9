"""LPs as users of modelling tools state them, and what makes an answer to one optimal."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tests.lps import any_small_lp

ACCURACY = 1e-6


def stated_lp(seed):
    """A minimisation without an offset, or None if it has no column. Some rows have one entry."""
    problem = any_small_lp(seed)
    if problem.shape[1] == 0:
        return None
    c = -problem.c if problem.maximize else problem.c
    return replace(problem, c=c, A=sparse.csr_array(problem.A), maximize=False, offset=0)


def one_sided(problem):
    """A_ub, b_ub, A_eq and b_eq, dense."""
    A, lower, upper = problem.A.toarray(), problem.row_lower, problem.row_upper
    equal = lower == upper
    below, above = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    A_ub, b_ub = np.vstack((A[below], -A[above])), np.concatenate((upper[below], -lower[above]))
    return A_ub, b_ub, A[equal], upper[equal]


def assert_feasible(problem, x):
    activity, slack = problem.A @ x, ACCURACY * (1 + abs(problem.A) @ abs(x))
    assert (problem.row_lower - slack <= activity).all()
    assert (activity <= problem.row_upper + slack).all()
    assert (problem.lower <= x).all()
    assert (x <= problem.upper).all()


def assert_optimal_duals(problem, objective, y_ub, y_eq):
    """These multipliers, in SciPy's signs, prove that no point beats `objective`."""
    A_ub, b_ub, A_eq, b_eq = one_sided(problem)
    assert (y_ub <= 0).all()
    z = problem.c - y_ub @ A_ub - y_eq @ A_eq
    rests = np.where(z > 0, problem.lower, problem.upper)
    finite = np.isfinite(rests)
    scale = 1 + abs(np.concatenate((y_ub, y_eq))).max(initial=0)
    assert abs(z[~finite]).max(initial=0) <= ACCURACY * scale
    bound = y_ub @ b_ub + y_eq @ b_eq + z[finite] @ rests[finite]
    assert abs(bound - objective) <= ACCURACY * (1 + abs(objective))
    return z
