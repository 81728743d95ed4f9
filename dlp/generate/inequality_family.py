"""Random LPs with inequality rows, wide or tall, as in the exact penalty paper's experiments.

    minimise c'x   subject to   A x >= b,      where  b = A x* - s,  c = A'y*

The slack s is zero where y* is positive, and positive elsewhere. If x >= 0 is asked for, c gains
a positive reduced cost where x* is zero. The paper gives no magnitudes: these are Golikov's.
"""

import math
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
from dlp.storage.builder import Header
from dlp.storage.layout import BY_ROWS
from dlp.vector import DenseVector, SparseVector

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
        _Free(rows, cols, density, seed, active),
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
    """Write a random LP of many `>=` rows and few variables, by rows, and return its optimum.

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
        _Tall(rows, cols, density, seed, active, nonnegative),
        blocks=blocks,
        threads=threads,
        memory_limit=memory_limit,
        overwrite=overwrite,
        storage_options=storage_options,
        progress=progress,
    )


def _plant(
    rows: int, cols: int, active: int | None, nonnegative: bool, random: np.random.Generator
) -> tuple[SparseVector, SparseVector]:
    """x* and y*."""
    if active is None:
        active = min((rows + 1) // 2, SUPPORT_RATIO * cols)
    active = min(check_count(active, "active", least=0), rows)
    x = sparse_point(random, cols, min((cols + 1) // 2, SUPPORT_RATIO * rows), LARGEST_PRIMAL)
    signs = 1.0 if nonnegative else random.choice([-1.0, 1.0], x.values.size)
    return replace(x, values=signs * x.values), sparse_point(random, rows, active, LARGEST_DUAL)


def _slacks(random: np.random.Generator, partner: Floats) -> Floats:
    """Positive just where `partner` is zero."""
    return random.uniform(*SLACK_RANGE, partner.size) * (partner == 0)


class _Free(Family):
    def __init__(self, rows: int, cols: int, density: float, seed: int, active: int | None) -> None:
        self.name, self.seed = f"free-{rows}x{cols}", seed
        self.column_nonzeros, self._density = rows * density, density
        random = random_stream(seed)
        self.x, y = _plant(rows, cols, active, False, random)
        self.y = y.dense()
        self._slack = _slacks(random, self.y)

    def draw(self, random: np.random.Generator, start: int, stop: int) -> Block:
        cols = stop - start
        A = random_columns(random, self.y.size, cols, self._density, LARGEST_ENTRY)
        c = transposed_product(A, self.y)
        return Block(start, A, c, constant(-np.inf, cols), constant(np.inf, cols))

    def row_bounds(self, activity: Floats) -> tuple[Floats, Floats]:
        return activity - self._slack, constant(np.inf, activity.size)


class _Tall(Family):
    layout = BY_ROWS

    def __init__(
        self, rows: int, cols: int, density: float, seed: int, active: int | None, nonnegative: bool
    ) -> None:
        self.name, self.seed = f"tall-{rows}x{cols}", seed
        self.column_nonzeros, self._density = cols * density, density
        random = random_stream(seed)
        x, self.x = _plant(rows, cols, active, nonnegative, random)
        self.y = x.dense()
        self._reduced_costs = nonnegative * _slacks(random, self.y)
        self._lower = constant(0.0 if nonnegative else -np.inf, cols)

    def draw(self, random: np.random.Generator, start: int, stop: int) -> Block:
        rows = stop - start
        A = random_columns(random, self.y.size, rows, self._density, LARGEST_ENTRY)
        b = transposed_product(A, self.y) - _slacks(random, self.x.part(start, stop))
        return Block(start, A, constant(0.0, rows), b, constant(np.inf, rows))

    def finish(self, activity: Floats, cost: float) -> tuple[Header, Planted]:
        c, x = activity + self._reduced_costs, self.y
        header = Header(self._lower, constant(np.inf, c.size), name=self.name, c=c)
        return header, Planted(math.fsum(c * x), DenseVector(x), self.x.sparse().dense())
