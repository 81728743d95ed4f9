"""Survey weights to calibrate, in natural units, and conditions that tell if they are the best."""

import numpy as np
from scipy import sparse

import dlp


def survey(records=6000, bands=5, kinds=4, seed=0):
    """Each record's weighted count and amounts, by band of income; and totals that can be met."""
    random = np.random.default_rng(seed)
    weight, band = random.lognormal(3, 1, records), random.integers(0, bands, records)
    amounts = random.lognormal(9, 1.2, (kinds, records)) * (random.random((kinds, records)) < 0.6)
    amounts[0] = 1.0
    places = (bands * np.arange(kinds)[:, None] + band).ravel(), np.tile(np.arange(records), kinds)
    A = sparse.csc_array(((weight * amounts).ravel(), places))
    A.eliminate_zeros()
    tilt = random.normal(size=A.shape[0]) @ (A > 0)
    return A, A @ (1 + 0.3 * np.tanh(tilt / 2))


def calibration(A, totals, lower=0.6, upper=1.4, q=1.0, band=0.0):
    """Minimise sum(q (x - 1)^2) / 2."""
    q = np.broadcast_to(q, A.shape[1])
    rows = totals * (1 - band), totals * (1 + band)
    return dlp.Problem(-q, A, *rows, lower, upper, offset=q.sum() / 2, quadratic=q)


def assert_best(problem, result):
    """x is the best at the prices y, and meets the rows as those prices ask. All q are positive."""
    assert result.status == "optimal", result.message
    free = (problem.A.T @ result.y - problem.c) / problem.quadratic
    np.testing.assert_allclose(result.x, free.clip(problem.lower, problem.upper), 1e-7, 1e-9)
    activity = problem.A @ result.x
    low = np.where(result.y < 0, problem.row_upper, problem.row_lower)
    high = np.where(result.y > 0, problem.row_lower, problem.row_upper)
    np.testing.assert_allclose(activity, activity.clip(low, high), 1e-8)
