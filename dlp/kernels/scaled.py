"""A block's matrix as a method sees it: R A S, with rows dropped and nothing copied."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.block import DenseColumns, Floats, Integers, Matrix
from dlp.kernels import dense, matrix, sparse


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
        return Gram((self, weights))

    def take(self, picked: Integers) -> "ScaledMatrix":
        """A copy of the picked columns."""
        columns = matrix.take_columns(self.unscaled, picked)
        return ScaledMatrix(columns, self.rows, self.column_scale[picked])

    def add_gram(self, total: Floats, weights: Floats) -> None:
        unscaled, scale, rows = self.unscaled, self.column_scale, self.rows
        if isinstance(unscaled, DenseColumns):
            row_scale = rows.scale[rows.kept]
            dense.add_gram(total, unscaled.transposed, weights, scale, rows.kept, row_scale)
        else:
            arrays = matrix.arrays(unscaled)
            sparse.add_gram(total, *arrays, weights, scale, rows.position, rows.scale)


class Gram:
    """A sum of terms A D A'.

    A block's term is not formed until it is added, and is then added in place, so that a whole
    shard fills one m x m array.
    """

    def __init__(self, value: tuple[ScaledMatrix, Floats] | Floats) -> None:
        self._value = value

    def upper(self) -> Floats:
        """The sum, as a C-ordered array in which only the upper triangle counts."""
        if isinstance(self._value, tuple):
            scaled, weights = self._value
            total = np.zeros((scaled.rows.kept.size,) * 2)
            scaled.add_gram(total, weights)
            self._value = total
        return self._value

    def settle(self) -> None:
        self.upper()

    def __add__(self, other: "Gram") -> "Gram":
        if isinstance(other._value, tuple):
            scaled, weights = other._value
            scaled.add_gram(self.upper(), weights)
            return self
        # Two shards' sums: either may be needed again, by a task that is retried.
        return Gram(self.upper() + other._value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gram, (self.upper(),)
