"""The random LPs of Golikov, Evtushenko and Mollaverdi, section 4.

    minimise c'x   subject to   A x = b,  x >= 0,      where  b = A x*,  c = A'u* + xi

The reduced cost xi is zero where x* is positive, and lies in [gamma, theta] elsewhere. So x* and
u* are feasible and complementary, hence optimal.
"""

import numpy as np

from dlp.arrays.checks import check_count, check_number
from dlp.block import Block, constant
from dlp.errors import InputError
from dlp.generate.family import Family, Planted, check_density, random_stream
from dlp.generate.matrices import random_columns, transposed_product
from dlp.generate.pipeline import write_family
from dlp.generate.points import sparse_point
from dlp.storage import StorageOptions, StorePath

LARGEST_ENTRY = 50.0
LARGEST_PRIMAL = 10.0
LARGEST_DUAL = 10.0


def golikov(
    path: StorePath,
    rows: int,
    cols: int,
    density: float = 0.01,
    seed: int = 0,
    *,
    gamma: float = 1.0,
    theta: float = 10.0,
    support: int | None = None,
    blocks: int | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> Planted:
    """Write a random LP to a store at `path`, and return its optimum, which the store lacks.

    Each entry of A is nonzero with probability `density`; at 1 the blocks are dense. The planted
    x has `support` positive entries, by default 3 * rows, and at most cols. The other columns'
    reduced costs lie between `gamma` and `theta`. A small `gamma`, or a support below `rows`,
    makes the LP hard. `blocks`, `threads` and `memory_limit` do not change the LP.
    """
    rows, cols = check_count(rows, "rows"), check_count(cols, "cols")
    density = check_density(density)
    gamma, theta = check_number(gamma, "gamma"), check_number(theta, "theta")
    if not 0 <= gamma <= theta:
        raise InputError(f"gamma is {gamma} and theta is {theta}; give 0 <= gamma <= theta")
    support = 3 * rows if support is None else check_count(support, "support", least=0)
    seed = check_count(seed, "seed", least=0)
    return write_family(
        path,
        _Golikov(rows, cols, density, seed, gamma, theta, min(support, cols)),
        blocks=blocks,
        threads=threads,
        memory_limit=memory_limit,
        overwrite=overwrite,
        storage_options=storage_options,
        progress=progress,
    )


class _Golikov(Family):
    def __init__(
        self,
        rows: int,
        cols: int,
        density: float,
        seed: int,
        gamma: float,
        theta: float,
        support: int,
    ) -> None:
        self.name = f"golikov-{rows}x{cols}"
        self.seed = seed
        self.column_nonzeros = rows * density
        self._density, self._gamma, self._theta = density, gamma, theta
        random = random_stream(seed)
        self.x = sparse_point(random, cols, support, LARGEST_PRIMAL)
        self.y = random.uniform(-LARGEST_DUAL, LARGEST_DUAL, rows)
        self.y[random.choice(rows, rows // 2, replace=False)] = 0.0

    def draw(self, random: np.random.Generator, start: int, stop: int) -> Block:
        cols = stop - start
        A = random_columns(random, self.y.size, cols, self._density, LARGEST_ENTRY)
        xi = random.uniform(self._gamma, self._theta, cols)
        xi[self.x.part(start, stop) > 0] = 0.0
        c = transposed_product(A, self.y) + xi
        return Block(start, A, c, constant(0.0, cols), constant(np.inf, cols))
