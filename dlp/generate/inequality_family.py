"""Random LPs with inequality rows, wide or tall, as in the exact penalty paper's experiments.

    minimise c'x   subject to   A x >= b,      where  b = A x* - s,  c = A'y*

The slack s is zero where y* is positive, and positive elsewhere. If x >= 0 is asked for, c gains
a positive reduced cost where x* is zero. The paper gives no magnitudes: these are Golikov's.
"""

from dataclasses import replace

import numpy as np

from dlp.arrays.checks import check_count, check_flag
from dlp.block import Block, Floats, constant
from dlp.generate.family import Family, Planted, check_density, random_stream
from dlp.generate.golikov_family import LARGEST_DUAL, LARGEST_ENTRY, LARGEST_PRIMAL
from dlp.generate.matrices import random_columns, transposed_product
from dlp.generate.pipeline import write_family
from dlp.generate.points import sparse_point
from dlp.storage import StorageOptions, StorePath

SLACK_RANGE = (1.0, 10.0)
"""Of the rows that do not bind, and of the positive reduced costs."""

SUPPORT_RATIO = 3
"""The longer of x* and y* has at most this many nonzeros for each entry of the shorter."""


def free(
    path: StorePath,
    rows: int,
    cols: int,
    density: float = 0.1,
    seed: int = 0,
    *,
    active: int | None = None,
    blocks: int | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> Planted:
    """Write a random LP with free variables and `>=` rows, and return its optimum.

    Each entry of A is nonzero with probability `density`; at 1 the blocks are dense. `active`
    rows have a positive multiplier: by default half of them, and at most 3 * cols. `blocks`,
    `threads` and `memory_limit` do not change the LP.
    """
    rows, cols = check_count(rows, "rows"), check_count(cols, "cols")
    density, seed = check_density(density), check_count(seed, "seed", least=0)
    return write_family(
        path,
        _Inequalities("free", rows, cols, density, seed, active, nonnegative=False),
        blocks=blocks,
        threads=threads,
        memory_limit=memory_limit,
        overwrite=overwrite,
        storage_options=storage_options,
        progress=progress,
    )


def tall(
    path: StorePath,
    rows: int,
    cols: int,
    density: float = 0.1,
    seed: int = 0,
    *,
    active: int | None = None,
    nonnegative: bool = False,
    blocks: int | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> Planted:
    """Write a random LP with very many `>=` rows and few variables, and return its optimum.

    Each entry of A is nonzero with probability `density`; at 1 the blocks are dense. `active`
    rows have a positive multiplier: by default 3 * cols, and at most half of them. The variables
    are free, or with `nonnegative` at least zero. `blocks`, `threads` and `memory_limit` do not
    change the LP.
    """
    rows, cols = check_count(rows, "rows"), check_count(cols, "cols")
    density, seed = check_density(density), check_count(seed, "seed", least=0)
    nonnegative = check_flag(nonnegative, "nonnegative")
    return write_family(
        path,
        _Inequalities("tall", rows, cols, density, seed, active, nonnegative),
        blocks=blocks,
        threads=threads,
        memory_limit=memory_limit,
        overwrite=overwrite,
        storage_options=storage_options,
        progress=progress,
    )


class _Inequalities(Family):
    def __init__(
        self,
        title: str,
        rows: int,
        cols: int,
        density: float,
        seed: int,
        active: int | None,
        nonnegative: bool,
    ) -> None:
        self.name = f"{title}-{rows}x{cols}"
        self.seed = seed
        self.column_nonzeros = rows * density
        self._density, self._nonnegative = density, nonnegative
        if active is None:
            active = min((rows + 1) // 2, SUPPORT_RATIO * cols)
        active = min(check_count(active, "active", least=0), rows)
        random = random_stream(seed)
        x = sparse_point(random, cols, min((cols + 1) // 2, SUPPORT_RATIO * rows), LARGEST_PRIMAL)
        signs = 1.0 if nonnegative else random.choice([-1.0, 1.0], x.values.size)
        self.x = replace(x, values=signs * x.values)
        self.y = sparse_point(random, rows, active, LARGEST_DUAL).dense()
        self._slack = random.uniform(*SLACK_RANGE, rows) * (self.y == 0)

    def draw(self, random: np.random.Generator, start: int, stop: int) -> Block:
        cols = stop - start
        A = random_columns(random, self.y.size, cols, self._density, LARGEST_ENTRY)
        c = transposed_product(A, self.y)
        if self._nonnegative:
            c += random.uniform(*SLACK_RANGE, cols) * (self.x.part(start, stop) == 0)
        lower = 0.0 if self._nonnegative else -np.inf
        return Block(start, A, c, constant(lower, cols), constant(np.inf, cols))

    def row_bounds(self, activity: Floats) -> tuple[Floats, Floats]:
        return activity - self._slack, constant(np.inf, activity.size)
