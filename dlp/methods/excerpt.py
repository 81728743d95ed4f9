"""A few of a form's columns, brought to the driver by a pass."""

from dataclasses import dataclass, replace

import numpy as np

from dlp.block import Block, Floats, Integers
from dlp.kernels import matrix
from dlp.kernels.scaled import ScaledMatrix
from dlp.methods.standard import Columns


@dataclass(frozen=True)
class Excerpt:
    """Scaled columns in the order of the blocks. Block functions apply to them as to a block."""

    A: ScaledMatrix
    columns: Columns

    @classmethod
    def of(cls, A: ScaledMatrix, columns: Columns, picked: Integers) -> "Excerpt":
        block = matrix.take(cls(A, columns)._block(), picked)
        return cls._around(block, A, A.column_scale[picked])

    def __add__(self, other: "Excerpt") -> "Excerpt":
        block = matrix.join((self._block(), other._block()))
        return self._around(block, self.A, np.append(self.columns.scale, other.columns.scale))

    def column(self, j: int) -> Floats:
        return self.A.times(np.eye(1, self.columns.c.size, j)[0])

    def _block(self) -> Block:
        columns = self.columns
        return Block(0, self.A.unscaled, columns.c, columns.lower, columns.upper)

    @classmethod
    def _around(cls, block: Block, like: ScaledMatrix, scale: Floats) -> "Excerpt":
        A = replace(like, unscaled=block.matrix, column_scale=scale)
        return cls(A, Columns(block.c, block.lower, block.upper, scale))
