"""Projections to be solved, for the tests and for benchmarks/projection.py."""

import numpy as np
from scipy import sparse

from dlp import Problem


def seeded_projection(seed):
    """An LP in plain units, the same LP with rows in units from 1e-3 to 1e8, and a target.

    It has equations, ranges and inequalities, of which some hold at one point together and some are
    dependent. Half have no costs. The others have an optimal face of many points.
    """
    random = np.random.default_rng(seed)
    rows, cols = random.integers(1, 25), random.integers(2, 60)
    A = random.integers(-4, 5, (rows, cols)) if seed % 3 else random.normal(size=(rows, cols))
    A = A * (random.random((rows, cols)) < random.uniform(0.2, 1)).astype(float)
    if rows > 2 and seed % 5 == 0:
        A[-1] = A[0] + A[1]
    inside = random.integers(-3, 4, cols).astype(float)
    lower, upper = _around(inside, random)
    row_lower, row_upper = _around(A @ inside, random)
    c = np.zeros(cols)
    if seed % 2:
        y = _multipliers(A @ inside, row_lower, row_upper, random)
        c = A.T @ y + _multipliers(inside, lower, upper, random)
    plain = Problem(c, A, row_lower, row_upper, lower, upper)
    units = 10 ** random.uniform(-3, 8, rows if seed % 4 < 3 else 1) * np.ones(rows)
    in_units = Problem(c, units[:, None] * A, units * row_lower, units * row_upper, lower, upper)
    return plain, in_units, random.normal(size=cols) * random.choice([0, 1, 10])


def _around(values, random):
    """Bounds that are on the values, some way off, or absent."""
    below, above = random.choice([0, 1, 3, np.inf], (2, values.size), p=[0.35, 0.2, 0.15, 0.3])
    return values - below, values + above


def _multipliers(values, lower, upper, random):
    """Complementary to the values, and 0 on half of the bounds that hold."""
    signs = np.where(values == lower, 1, np.where(values == upper, -1, 0))
    return signs * random.integers(1, 4, values.size) * (random.random(values.size) < 0.5)


def banded_survey(records, totals, band, seed=0):
    """Factors on survey weights, under totals of people and of money that may be off by `band`."""
    random = np.random.default_rng(seed)
    weights, regions = random.lognormal(4, 0.8, records), random.integers(10, size=records)
    members = sparse.csr_array((weights, (regions, np.arange(records))))
    amounts = [np.ones(records)] + [
        random.lognormal(9, 1.3, records) * (random.random(records) < share)
        for share in np.geomspace(0.01, 1, totals // 10 - 1)
    ]
    A = sparse.vstack([members * amount for amount in amounts], format="csc")
    A.eliminate_zeros()
    bias = np.tanh(random.normal(size=totals) @ (A > 0) / 2)
    true = A @ (1 + 0.4 * bias + random.uniform(-0.1, 0.1, records))
    return Problem(np.zeros(records), A, (1 - band) * true, (1 + band) * true, 0.5, 1.5)
