"""Sums of products in twice the working precision, after Ogita, Rump and Oishi's Dot2.

Each product and each addition is split exactly into its rounded value and its error, and the
errors are summed apart. That takes about four times as long as a plain sum.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.kernels import matrix
from dlp.kernels.sparse import Indices
from dlp.model.block import Floats, Matrix
from dlp.support.jit import Strided, block_kernel, interpretable, kernel

EPS = 2.0**-53
"""The largest relative error of one rounding."""

LAST_DIGITS = 1e-14
"""A sum under this share of its terms may be nothing but rounding error, of some fifty roundings.
So may a reduced cost, from rounding y to doubles."""

_SPLITTER = 2.0**27 + 1


@dataclass(frozen=True)
class Sum:
    """A number or an array, as high + low. Plain sums have no low part."""

    high: Any
    low: Any = 0.0

    @property
    def value(self) -> Any:
        return self.high + self.low

    def minus(self, other: Any) -> Any:
        """Accurate to its own last digit, however much cancels."""
        return (self.high - other) + self.low

    def __add__(self, other: "Sum") -> "Sum":
        with np.errstate(invalid="ignore"):
            high = self.high + other.high
            part = high - self.high
            error = (self.high - (high - part)) + (other.high - part)
        return Sum(high, self.low + other.low + error)


def dot(first: Floats, second: Floats) -> Sum:
    return Sum(*_dot(first, second))


def products(first: Floats, second: Floats) -> Sum:
    """Entry by entry, by Dekker's splitting."""
    a, b = (_SPLITTER * each - (_SPLITTER * each - each) for each in (first, second))
    a_low, b_low, high = first - a, second - b, first * second
    return Sum(high, a_low * b_low - (((high - a * b) - a_low * b) - a * b_low))


def product(A: Matrix, x: Floats) -> Sum:
    """A x."""
    return Sum(*_product(*matrix.arrays(matrix.as_sparse(A)), A.rows, x))


def transpose_product(A: Matrix, y: Floats) -> Sum:
    """A'y."""
    return Sum(*_transpose_product(*matrix.arrays(matrix.as_sparse(A)), y))


@kernel
def add_product(high: float, low: float, a: float, b: float) -> tuple[float, float]:
    """Dekker's product and Knuth's sum."""
    a_high, b_high = _SPLITTER * a - (_SPLITTER * a - a), _SPLITTER * b - (_SPLITTER * b - b)
    a_low, b_low, term = a - a_high, b - b_high, a * b
    low += a_low * b_low - (((term - a_high * b_high) - a_low * b_high) - a_high * b_low)
    total = high + term
    part = total - high
    return total, low + ((high - (total - part)) + (term - part))


@block_kernel
@interpretable
def _dot(first: Strided, second: Strided) -> tuple[float, float]:
    high = low = 0.0
    for j in range(first.size):
        high, low = add_product(high, low, first[j], second[j])
    return high, low


@block_kernel
@interpretable
def _product(
    indptr: Indices, indices: Indices, data: Strided, rows: int, x: Strided
) -> tuple[Floats, Floats]:
    high, low = np.zeros(rows), np.zeros(rows)
    for j in range(x.size):
        if x[j] != 0.0:
            for k in range(indptr[j], indptr[j + 1]):
                i = indices[k]
                high[i], low[i] = add_product(high[i], low[i], data[k], x[j])
    return high, low


@block_kernel
@interpretable
def _transpose_product(
    indptr: Indices, indices: Indices, data: Strided, y: Floats
) -> tuple[Floats, Floats]:
    high, low = np.zeros(indptr.size - 1), np.zeros(indptr.size - 1)
    for j in range(high.size):
        for k in range(indptr[j], indptr[j + 1]):
            high[j], low[j] = add_product(high[j], low[j], data[k], y[indices[k]])
    return high, low
