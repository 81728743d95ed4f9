"""Which columns to keep out of A D A'. One with k entries makes k rows of the factor dense."""

import math

from dlp.kernels.scaled import ScaledMatrix
from dlp.model.block import Floats, Integers

DENSE = 4
"""A column with this many times sqrt(m) entries is dense. It would add 8 m to A D A'."""

SHARE, MOST = 0.1, 1000
"""Columns are held apart up to this share of the rows, and this number. k of them cost k^2 m slow
flops, so that more would take about as long as a dense factor."""

LONG, FEW = 50, 100
"""Columns of so many entries are long. If they are few, they may all be held apart, since it costs
little, and long columns in scattered rows can tie all those rows together."""

TIED_ROWS, CUBES_PER_ROW = 3000, 300
"""That is done if a dense factor of the rows that they may tie would matter, and would take ten
times as long as holding them apart. The sum of their lengths' cubes measures the latter."""

ROW_BYTES = 24
"""For each row of a column apart: two vectors of the product form, and one while it is made."""


def dense_columns(A: ScaledMatrix, D: Floats, held: int, memory: int) -> Integers:
    """Of a block, when so many are held already. To take only some dense ones gains little."""
    rows, (long, lengths) = A.rows.kept.size, A.long_columns(LONG)
    long, lengths = long[(active := D[long] != 0)], lengths[active]
    room = min(SHARE * rows, MOST, memory / (ROW_BYTES * rows + 1)) - held
    tying = min(lengths.sum(), rows) >= TIED_ROWS and (lengths**3).sum() >= CUBES_PER_ROW * rows
    if tying and long.size <= min(room, FEW - held):
        return long
    dense = long[lengths > DENSE * math.sqrt(rows)]
    return dense if dense.size <= room else dense[:0]
