"""The random LPs of the thesis on exterior penalty approaches, section 4.1.

    minimise c'x   subject to   A1 x >= b1,  A2 x = b2,  0 <= x <= 1

c = A'y*, plus one where x* is zero; b = A x*, less one in an inequality whose multiplier is zero.
Entries are +-1 before each row is scaled to unit norm, as section 3.1 assumes. The multipliers are
drawn for the scaled rows: only then are the optimal values of the size that Table 4.1 lists.
"""

import numpy as np

from dlp.arrays.checks import check_count
from dlp.block import Block, Floats, Matrix, constant
from dlp.errors import InputError
from dlp.generate.family import Family, Planted, check_density, random_stream
from dlp.generate.matrices import random_columns, row_counts, transposed_product, with_magnitudes
from dlp.generate.pipeline import stripes, write_family
from dlp.generate.points import box_point
from dlp.storage import StorageOptions, StorePath

LARGEST_INEQUALITY_DUAL = 5.0
LARGEST_EQUALITY_DUAL = 10.0


def thesis(
    path: StorePath,
    rows: int,
    cols: int,
    density: float = 0.05,
    seed: int = 0,
    *,
    inequalities: int | None = None,
    blocks: int | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> Planted:
    """Write a random LP in the unit box, with rows of unit norm, and return its optimum.

    Each entry of A is nonzero with probability `density`; at 1 the blocks are dense. The first
    `inequalities` rows, by default half of them, are `>=`, and half of those bind; the other rows
    are equalities. `blocks`, `threads` and `memory_limit` do not change the LP.
    """
    rows, cols = check_count(rows, "rows"), check_count(cols, "cols")
    density, seed = check_density(density), check_count(seed, "seed", least=0)
    if inequalities is None:
        inequalities = rows // 2
    inequalities = check_count(inequalities, "inequalities", least=0)
    if inequalities > rows:
        raise InputError(f"inequalities is {inequalities}; give at most rows, which is {rows}")
    return write_family(
        path,
        _Thesis(inequalities, rows - inequalities, cols, density, seed),
        blocks=blocks,
        threads=threads,
        memory_limit=memory_limit,
        overwrite=overwrite,
        storage_options=storage_options,
        progress=progress,
    )


class _Thesis(Family):
    def __init__(self, m1: int, m2: int, cols: int, density: float, seed: int) -> None:
        self.name = f"thesis-{m1 + m2}x{cols}"
        self.seed = seed
        self.column_nonzeros = (m1 + m2) * density
        self._density = density
        self._inequality = np.arange(m1 + m2) < m1
        random = random_stream(seed)
        self.x = box_point(random, cols, m2 + m1 // 2, at_upper=0.5)
        alpha = LARGEST_INEQUALITY_DUAL * (1 - random.random(m1))
        alpha[random.choice(m1, m1 // 2, replace=False)] = 0.0
        beta = random.uniform(-LARGEST_EQUALITY_DUAL, LARGEST_EQUALITY_DUAL, m2)
        beta[random.choice(m2, m2 // 3, replace=False)] = 0.0
        self.y = np.concatenate([alpha, beta])
        # A row's norm depends on every stripe, so the pattern is drawn twice.
        counts = sum(row_counts(self._pattern(*stripe)) for stripe in stripes(self))
        self._magnitudes = 1 / np.sqrt(np.maximum(counts, 1))

    def draw(self, random: np.random.Generator, start: int, stop: int) -> Block:
        A = with_magnitudes(self._pattern(random, start, stop), self._magnitudes)
        c = transposed_product(A, self.y) + (self.x.part(start, stop) == 0)
        return Block(start, A, c, constant(0.0, A.cols), constant(1.0, A.cols))

    def row_bounds(self, activity: Floats) -> tuple[Floats, Floats]:
        loose = self._inequality & (self.y == 0)
        return activity - loose, np.where(self._inequality, np.inf, activity)

    def _pattern(self, random: np.random.Generator, start: int, stop: int) -> Matrix:
        return random_columns(random, self.y.size, stop - start, self._density, 1.0)
