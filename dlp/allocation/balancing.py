"""Rounding shares to 0 and 1 in one sweep, so that the errors in the rows cancel.

Each choice is the one that leaves the least weighted norm of A (rounded x - x). A choice at random
by the shares would add only its own variance to that norm, and the best one does no worse. In
practice the errors stay as small as a few entries, however many groups are fractional.
"""

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Floats, Integers
from dlp.support.jit import kernel

NEGLIGIBLE = 1e-3
"""An interior point method leaves shares like this on columns that no optimum uses."""

Columns = tuple[Integers, Integers, Floats]
"""indptr, indices and data."""


@kernel
def _add(A: Columns, j: int, share: float, error: Floats) -> None:
    indptr, indices, data = A
    for k in range(indptr[j], indptr[j + 1]):
        error[indices[k]] += share * data[k]


@kernel
def _growth(A: Columns, j: int, weights: Floats, error: Floats) -> float:
    """Of the squared norm, if column j is added."""
    indptr, indices, data = A
    total = 0.0
    for k in range(indptr[j], indptr[j + 1]):
        total += weights[indices[k]] * data[k] * (2 * error[indices[k]] + data[k])
    return total


@kernel
def round_balanced(
    starts: Integers,
    least: int,
    most: int,
    A: Columns,
    x: Floats,
    weights: Floats,
    error: Floats,
    chosen: NDArray[np.bool_],
) -> None:
    """Choose `least` to `most` columns of each group. `error` carries over from block to block."""
    for g in range(starts.size - 1):
        first, stop, count, largest = starts[g], starts[g + 1], 0, 0.0
        for j in range(first, stop):
            if x[j] > 1 - NEGLIGIBLE and count < most:
                chosen[j], count = True, count + 1
                _add(A, j, 1 - x[j], error)
            else:
                largest = max(largest, x[j])

        # One column is taken from each run whose shares add up to 1, and perhaps from the last.
        run, owed = first, 0.0
        for j in range(first, stop):
            if not chosen[j] and x[j] > 0:
                owed += x[j]
                _add(A, j, -x[j], error)
            due = owed > 1 - NEGLIGIBLE
            if count < most and (due or (j == stop - 1 and owed > NEGLIGIBLE)):
                best, lowest = -1, np.inf if due else 0.0
                for k in range(run, j + 1):
                    if not chosen[k] and x[k] > NEGLIGIBLE * largest:
                        growth = _growth(A, k, weights, error)
                        if growth < lowest:
                            best, lowest = k, growth
                if best >= 0:
                    chosen[best], count, owed, run = True, count + 1, owed - 1, j
                    _add(A, best, 1.0, error)

        for j in range(first, stop):  # only an x that was far from feasible leaves a group short
            if count < least and not chosen[j]:
                chosen[j], count = True, count + 1
                _add(A, j, 1.0, error)
