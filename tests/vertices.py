"""What makes a solution a vertex, checked in plain NumPy and by HiGHS."""

import highspy
import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

TOL = 1e-7
"""Of a basic solution that is computed afresh, relative to its terms. It is HiGHS's default."""


def assert_optimal_basis(problem, x, y, basis):
    """The basis is nonsingular, x and y are its solution, and that is feasible both ways."""
    A, (rows, cols) = sparse.csc_array(problem.A), problem.shape
    basic = np.concatenate((basis.columns, cols + basis.rows))
    assert np.unique(basic).size == basic.size == rows
    whole = sparse.hstack((A, -sparse.eye_array(rows)), format="csc")
    lower, upper = _bounds(problem)
    nonbasic = np.ones(cols + rows, bool)
    nonbasic[basic] = False

    values = np.concatenate((x, A @ x))
    size = 1 + np.concatenate((abs(x), abs(A) @ abs(x)))
    exact = _nearest_bounds(problem, values) * nonbasic
    assert np.array_equal(x[nonbasic[:cols]], exact[:cols][nonbasic[:cols]])
    assert not y[basis.rows].any()

    sense = -1 if problem.maximize else 1
    c, duals = np.concatenate((sense * problem.c, np.zeros(rows))), np.zeros(rows)
    if rows:
        B = whole[:, basic].toarray()
        assert np.linalg.matrix_rank(_balanced(B)) == rows
        factor = lu_factor(B)
        for _ in range(3):
            exact[basic] -= lu_solve(factor, whole @ exact)
            duals += lu_solve(factor, c[basic] - B.T @ duals, trans=1)
    assert (abs(exact - values) <= TOL * size).all()
    assert (abs(exact - np.clip(exact, lower, upper)) <= TOL * size).all()

    z, terms = c - whole.T @ duals, 1 + abs(c) + abs(whole).T @ abs(duals)
    assert (abs(whole.T @ (duals - sense * y)) <= TOL * terms).all()
    wrong = nonbasic & np.where(z < 0, exact < upper, exact > lower)
    assert (abs(z) <= TOL * terms)[wrong].all()


def simplex_iterations_from(problem, x, basis):
    """How many iterations HiGHS takes to an optimum, started from this basis."""
    A, (rows, cols) = sparse.csc_array(problem.A), problem.shape
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = rows, cols
    lp.col_cost_ = -problem.c if problem.maximize else problem.c.copy()
    lp.col_lower_, lp.col_upper_ = problem.lower.copy(), problem.upper.copy()
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data

    kinds, (lower, upper) = highspy.HighsBasisStatus, _bounds(problem)
    bounds = _nearest_bounds(problem, np.concatenate((x, A @ x)))
    statuses = np.full(cols + rows, kinds.kZero, object)
    statuses[bounds == upper], statuses[bounds == lower] = kinds.kUpper, kinds.kLower
    statuses[basis.columns] = statuses[cols + basis.rows] = kinds.kBasic
    start = highspy.HighsBasis()
    start.col_status, start.row_status = list(statuses[:cols]), list(statuses[cols:])

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.passModel(lp)
    assert solver.setBasis(start) == highspy.HighsStatus.kOk
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return max(0, solver.getInfo().simplex_iteration_count)


def _bounds(problem):
    """Of the columns, and then of the rows."""
    return (
        np.concatenate((problem.lower, problem.row_lower)),
        np.concatenate((problem.upper, problem.row_upper)),
    )


def _nearest_bounds(problem, values):
    lower, upper = _bounds(problem)
    nearest = np.where(values - lower <= upper - values, lower, upper)
    return np.where(np.isfinite(nearest), nearest, 0.0)


def _balanced(B):
    for _ in range(10):
        B = B / np.sqrt(abs(B).max(axis=0))
        B = B / np.sqrt(abs(B).max(axis=1))[:, None]
    return B
