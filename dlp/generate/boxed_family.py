"""Random LPs with boxed variables, like those of Madsen, Nielsen and Pinar's experiments.

    minimise c'x   subject to   A x = b,  0 <= x <= 1,      where  b = A x*,  c = A'y* + z

As many entries of x* as there are rows lie inside the box, and their z is zero. Elsewhere z is
positive where x* is 0 and negative where it is 1. Entries of A, y* and z are uniform within +-1.
"""

import numpy as np

from dlp.arrays.checks import check_count, check_flag, check_number
from dlp.arrays.pieces import Piece, join
from dlp.block import Block, Matrix, constant
from dlp.errors import InputError
from dlp.generate.family import Family, Planted, check_density, random_stream
from dlp.generate.matrices import random_columns, transposed_product, unit_columns
from dlp.generate.pipeline import write_family
from dlp.generate.points import box_point
from dlp.storage import StorageOptions, StorePath


def boxed(
    path: StorePath,
    rows: int,
    cols: int,
    density: float = 1.0,
    seed: int = 0,
    *,
    at_upper: float = 0.5,
    identity: bool = False,
    blocks: int | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> Planted:
    """Write a random LP with equality rows and variables in [0, 1], and return its optimum.

    Each entry of A is nonzero with probability `density`; at 1 the blocks are dense. Of the
    variables that rest on a bound, about the share `at_upper` rest on the upper one. With
    `identity`, the last `rows` columns are the identity, like slacks. `blocks`, `threads` and
    `memory_limit` do not change the LP.
    """
    rows, cols = check_count(rows, "rows"), check_count(cols, "cols")
    density, seed = check_density(density), check_count(seed, "seed", least=0)
    at_upper, identity = check_number(at_upper, "at_upper"), check_flag(identity, "identity")
    if not 0 <= at_upper <= 1:
        raise InputError(f"at_upper is {at_upper}; give a share from 0 to 1")
    if identity and cols < rows:
        raise InputError(f"cols is {cols}; to hold the identity, give at least {rows}")
    return write_family(
        path,
        _Boxed(rows, cols, density, seed, at_upper, identity),
        blocks=blocks,
        threads=threads,
        memory_limit=memory_limit,
        overwrite=overwrite,
        storage_options=storage_options,
        progress=progress,
    )


class _Boxed(Family):
    def __init__(
        self, rows: int, cols: int, density: float, seed: int, at_upper: float, identity: bool
    ) -> None:
        self.name = f"boxed-{rows}x{cols}"
        self.seed = seed
        self.column_nonzeros = rows * density
        self._density = density
        self._identity_start = cols - rows if identity else cols
        random = random_stream(seed)
        self.x = box_point(random, cols, rows, at_upper)
        self.y = random.uniform(-1, 1, rows)

    def draw(self, random: np.random.Generator, start: int, stop: int) -> Block:
        rows, edge = self.y.size, self._identity_start
        blocks = []
        if start < edge:
            A = random_columns(random, rows, min(stop, edge) - start, self._density, 1.0)
            blocks.append(self._priced(random, start, A))
        if stop > edge:
            first = max(start, edge)
            A = unit_columns(rows, first - edge, stop - edge, dense=self._density == 1)
            blocks.append(self._priced(random, first, A))
        return blocks[0] if len(blocks) == 1 else join([Piece(block) for block in blocks]).block

    def _priced(self, random: np.random.Generator, start: int, A: Matrix) -> Block:
        x = self.x.part(start, start + A.cols)
        z = (1 - random.random(A.cols)) * np.select([x == 0, x == 1], [1.0, -1.0])
        c = transposed_product(A, self.y) + z
        return Block(start, A, c, constant(0.0, A.cols), constant(1.0, A.cols))
