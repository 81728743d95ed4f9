"""LPs of the form that Karmarkar's projective method needs."""

import numpy as np
from scipy.sparse import csc_array

from dlp import Problem


def karmarkar_lp(seed=0, rows=8, cols=60, *, support=None, ties=0):
    """min c'x subject to C x = 0, e'x = 1 and x >= 0, with C e = 0 and an optimum of 0.

    The last row is e'x = 1. An optimal x has `support` positive entries, by default `rows`, and
    `ties` more columns have a reduced cost of zero.
    """
    random = np.random.default_rng(seed)
    support = rows if support is None else support
    order = random.permutation(cols)
    x, eta = np.zeros(cols), 0.1 + random.random(cols)
    x[order[:support]] = 0.1 + random.random(support)
    eta[order[: support + ties]] = 0

    feasible = np.linalg.qr(np.column_stack((np.ones(cols), x)))[0]
    C = random.normal(size=(rows - 1, cols))
    C -= C @ feasible @ feasible.T
    b = 1.0 * (np.arange(rows) == rows - 1)
    c = C.T @ random.normal(size=rows - 1) + eta
    return Problem(c, csc_array(np.vstack((C, np.ones(cols)))), b, b)
