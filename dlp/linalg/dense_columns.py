"""Which columns to keep out of A D A'. One with k entries makes k rows of the factor dense."""

import math

from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg import tuning
from dlp.model.block import Floats, Integers


def dense_columns(A: ScaledMatrix, D: Floats, held: int, memory: int) -> Integers:
    """Of a block, when so many are held already. To take only some dense ones gains little."""
    rows, (long, lengths) = A.rows.kept.size, A.long_columns(tuning.LONG_COLUMN)
    long, lengths = long[(active := D[long] != 0)], lengths[active]
    room = (
        min(
            tuning.APART_SHARE * rows,
            tuning.MOST_APART,
            memory / (tuning.APART_ROW_BYTES * rows + 1),
        )
        - held
    )
    tying = (
        min(lengths.sum(), rows) >= tuning.TIED_ROWS
        and (lengths**3).sum() >= tuning.CUBES_PER_ROW * rows
    )
    if tying and long.size <= min(room, tuning.FEW_LONG - held):
        return long
    dense = long[lengths > tuning.DENSE_COLUMN * math.sqrt(rows)]
    return dense if dense.size <= room else dense[:0]
