"""A block's matrix as a method sees it: R A S, with rows dropped and nothing copied."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dlp.block import DenseColumns, Floats, Integers, Matrix
from dlp.kernels import dense, matrix, sparse
from dlp.kernels.sparse_gram import upper_triangle

SPARSE_GRAM_ROWS, SPARSE_GRAM_SHARE = 1000, 1 / 16
"""From so many rows, A D A' is held sparse while its upper triangle fills this share of m x m."""


@dataclass(frozen=True)
class RowScaling:
    """R: which rows are kept, and the factor of each."""

    scale: Floats  # over all rows; 0 where dropped
    kept: Integers
    position: Integers  # of each row among the kept; -1 where dropped

    @classmethod
    def of(cls, scale: Floats) -> "RowScaling":
        keep = scale != 0
        return cls(scale, np.flatnonzero(keep), np.where(keep, np.cumsum(keep) - 1, -1))

    def apply(self, over_all_rows: Floats) -> Floats:
        """R v."""
        return self.scale[self.kept] * over_all_rows[self.kept]

    def apply_transposed(self, over_kept_rows: Floats) -> Floats:
        """R'v."""
        spread = np.zeros(self.scale.size)
        spread[self.kept] = over_kept_rows
        return self.scale * spread


@dataclass(frozen=True)
class ScaledMatrix:
    unscaled: Matrix
    rows: RowScaling
    column_scale: Floats

    def times(self, x: Floats) -> Floats:
        """A x."""
        return self.rows.apply(matrix.product(self.unscaled, x, self.column_scale))

    def transposed_times(self, y: Floats) -> Floats:
        """A'y."""
        y = self.rows.apply_transposed(y)
        return matrix.transpose_product(self.unscaled, y, self.column_scale)

    def gram(self, weights: Floats) -> "Gram":
        """A D A' for the diagonal D = weights >= 0. Columns of weight zero cost nothing."""
        return Gram(None, (self, weights))

    def take(self, picked: Integers) -> "ScaledMatrix":
        """A copy of the picked columns."""
        columns = matrix.take_columns(self.unscaled, picked)
        return ScaledMatrix(columns, self.rows, self.column_scale[picked])

    def sparse_gram(self, weights: Floats) -> csr_array | None:
        """The upper triangle of A D A', unless it had better be dense."""
        unscaled, rows = self.unscaled, self.rows.kept.size
        if isinstance(unscaled, DenseColumns) or rows < SPARSE_GRAM_ROWS:
            return None
        scaling = self.column_scale, self.rows.position, self.rows.scale
        fits, *arrays = upper_triangle(
            *matrix.arrays(unscaled), weights, *scaling, rows, _most_entries(rows)
        )
        return csr_array(tuple(arrays), shape=(rows, rows)) if fits else None

    def add_gram(self, total: Floats, weights: Floats) -> None:
        unscaled, scale, rows = self.unscaled, self.column_scale, self.rows
        if isinstance(unscaled, DenseColumns):
            row_scale = rows.scale[rows.kept]
            dense.add_gram(total, unscaled.transposed, weights, scale, rows.kept, row_scale)
        else:
            arrays = matrix.arrays(unscaled)
            sparse.add_gram(total, *arrays, weights, scale, rows.position, rows.scale)


Term = tuple[ScaledMatrix, Floats]


class Gram:
    """A sum of terms A D A', held by its upper triangle: sparse if it is large and mostly zero.

    A term is not formed until the sum is needed or settled, and a dense sum then takes it in place,
    so that a whole shard fills one m x m array.
    """

    def __init__(self, formed: Floats | csr_array | None, *terms: Term) -> None:
        self._formed, self._terms = formed, terms

    def total(self) -> Floats | csr_array:
        total = self._formed
        for scaled, weights in self._terms:
            sparse_term = None if isinstance(total, np.ndarray) else scaled.sparse_gram(weights)
            if sparse_term is not None:
                total = _sum(total, sparse_term)
                continue
            if total is None:
                total = np.zeros((scaled.rows.kept.size,) * 2)
            elif not isinstance(total, np.ndarray):
                total = total.toarray()
            elif not total.flags.owndata:  # it lies in a message, which may be read again
                total = total.copy()
            scaled.add_gram(total, weights)
        assert total is not None
        self._formed, self._terms = total, ()
        return total

    def upper(self) -> Floats:
        """The sum, as a C-ordered array in which only the upper triangle counts."""
        if not isinstance(total := self.total(), np.ndarray):
            self._formed = total = total.toarray()
        return total

    def settle(self) -> None:
        self.total()

    def __add__(self, other: "Gram") -> "Gram":
        if other._formed is None:
            return Gram(self._formed, *self._terms, *other._terms)
        return Gram(_sum(self.total(), other._formed), *other._terms)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gram, (self.total(),)


def _sum(first: Floats | csr_array | None, second: Floats | csr_array) -> Floats | csr_array:
    """A new array: a shard's sum may be needed again, by a task that is retried."""
    if first is None:
        return second
    total = first + second
    if isinstance(total, np.ndarray):
        return np.ascontiguousarray(total)
    return total if total.nnz <= _most_entries(total.shape[0]) else total.toarray()


def _most_entries(rows: int) -> int:
    return min(int(SPARSE_GRAM_SHARE * rows * rows), 1 << 30)  # which int32 can count
