"""Of the coefficients that give one and the same fit, those of least norm.

Without a penalty, dependent features leave the coefficients open, and a solver's choice among them
depends on how the data are written down: a weight of 2 would not act as a repeated observation.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from dlp.model.block import Floats
from dlp.regression.observations import spans
from dlp.regression.reading import Readers
from dlp.sources.arrays.lazy import read_columns
from dlp.sources.problem import Problem

DEPENDENT = 1e-12
"""An eigenvalue of the features' correlations that is smaller may be nothing but rounding."""

UNCHANGED = 1e-10
"""If a fitted value would move by this share of the largest, the features are independent."""

HEAD = 50
"""So many observations to a feature are read first, since as a rule they are of full rank."""


def least_norm(dual: Problem, multipliers: Floats, scales: Floats, readers: Readers) -> Floats:
    """The multipliers of that fit whose first entries, times `scales`, have the least norm."""
    if (null := _null_space(dual, readers)) is None:
        return multipliers
    features = slice(scales.size)
    t = np.linalg.lstsq(null[features] * scales[:, None], multipliers[features] * scales)[0]
    step, runs = null @ t, readers.columns(dual.A, dual.upper)
    moved, fitted = np.max(runs.map(_largest_fits, step, multipliers).gather(), axis=0)
    return multipliers - step if moved <= UNCHANGED * (1 + fitted) else multipliers


def _null_space(dual: Problem, readers: Readers) -> Floats | None:
    """The null space of the design, or None. It is read in stages that double."""
    (_, stop), *others = spans(dual.A)
    head = min(stop, HEAD * dual.shape[0])
    gram = _gram([0, read_columns(dual.A, 0, head), read_columns(dual.upper, 0, head)])
    if _has_full_rank(gram):
        return None
    runs = readers.columns(dual.A, dual.upper, runs=[(head, stop)] * (head < stop) + others)
    for stage in range(len(runs).bit_length()):
        numbers = range(len(runs))[2**stage - 1 : 2 ** (stage + 1) - 1]
        gram += runs.select(numbers).map(_gram).sum()
        if _has_full_rank(gram):
            return None
    correlations, norms = _normalised(gram)
    values, vectors = np.linalg.eigh(correlations)
    return vectors[:, values <= DEPENDENT] / norms[:, None]


def _has_full_rank(gram: Floats) -> bool:
    return bool(lapack.dpstrf(_normalised(gram)[0], tol=DEPENDENT)[2] == len(gram))


def _normalised(gram: Floats) -> tuple[Floats, Floats]:
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    return gram / norms / norms[:, None], norms


def _weighted(run: list[Any]) -> Any:
    """The columns of the observations whose weight is not 0."""
    _, A, upper = run
    return A if (upper > 0).all() else A[:, np.flatnonzero(upper > 0)]


def _gram(run: list[Any]) -> Floats:
    product = (A := _weighted(run)) @ A.T
    return product.toarray() if scipy.sparse.issparse(product) else product


def _largest_fits(run: list[Any], *coefficients: Floats) -> list[float]:
    A = _weighted(run)
    return [abs(each @ A).max(initial=0.0) for each in coefficients]
