"""Random LPs with inequality rows, wide or tall, as in the exact penalty paper's experiments.

    minimise c'x   subject to   A x >= b,      where  b = A x* - s,  c = A'y*

The slack s is zero where y* is positive, and positive elsewhere. If x >= 0 is asked for, c gains
a positive reduced cost where x* is zero. The paper gives no magnitudes: these are Golikov's.
"""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np

from dlp.generate import portable
from dlp.generate.family import FamilyFrame, Planted, Stripe
from dlp.generate.golikov_family import LARGEST_DUAL, LARGEST_ENTRY, LARGEST_PRIMAL
from dlp.generate.matrices import sparse_point, transposed_product
from dlp.generate.pipeline import Writing, family, write_family
from dlp.model.block import Block, Floats, constant
from dlp.model.vector import DenseVector, SparseVector
from dlp.sources.arrays.checks import check_count, check_flag
from dlp.sources.header import Header
from dlp.storage import StorePath
from dlp.storage.manifest import BY_ROWS

SLACK_RANGE = (1.0, 10.0)
"""Of the rows that do not bind, and of the positive reduced costs."""

SUPPORT_RATIO = 3
"""The longer of x* and y* has at most this many nonzeros for each entry of the shorter."""


@family
def free(
    path: StorePath | None,
    rows: int,
    cols: int,
    density: float = 0.1,
    seed: int = 0,
    *,
    active: int | None = None,
    **writing: Unpack[Writing],
) -> Planted:
    """Write a random LP with free variables and `>=` rows, and return its optimum.

    `active` rows have a positive multiplier: by default half of them, and at most 3 * cols.
    """
    frame = FamilyFrame("free", rows, cols, density, seed)
    x, multipliers = _plant(frame, active, nonnegative=False)
    y = multipliers.dense()
    slacks = _slacks(frame.random, y)

    def draw(stripe: Stripe) -> Block:
        A = stripe.matrix(LARGEST_ENTRY)
        return stripe.block(A, transposed_product(A, y), -np.inf, np.inf)

    def finish(activity: Floats, cost: float) -> tuple[Header, Planted]:
        return Header(activity - slacks, constant(np.inf, y.size)), Planted(cost, x, y)

    return write_family(path, frame, x, draw, finish, writing)


@family
def tall(
    path: StorePath | None,
    rows: int,
    cols: int,
    density: float = 0.1,
    seed: int = 0,
    *,
    active: int | None = None,
    nonnegative: bool = False,
    **writing: Unpack[Writing],
) -> Planted:
    """Write a random LP of many `>=` rows and few variables, by rows, and return its optimum.

    `active` rows have a positive multiplier: by default 3 * cols, and at most half of them. The
    variables are free, or with `nonnegative` at least zero.
    """
    frame = FamilyFrame("tall", rows, cols, density, seed, BY_ROWS)
    nonnegative = check_flag(nonnegative, "nonnegative")
    variables, y = _plant(frame, active, nonnegative)
    x = variables.dense()
    reduced_costs = nonnegative * _slacks(frame.random, x)

    def draw(stripe: Stripe) -> Block:
        transposed = stripe.matrix(LARGEST_ENTRY)
        b = transposed_product(transposed, x) - _slacks(stripe.random, stripe.part(y))
        return Block(stripe.start, transposed, constant(0.0, b.size), b, constant(np.inf, b.size))

    def finish(prices: Floats, _: float) -> tuple[Header, Planted]:
        c, lower = prices + reduced_costs, 0.0 if nonnegative else -np.inf
        header = Header(constant(lower, c.size), constant(np.inf, c.size), c=c)
        return header, Planted(math.fsum(c * x), DenseVector(x), y.dense())

    return write_family(path, frame, y, draw, finish, writing)


def _plant(
    frame: FamilyFrame, active: int | None, nonnegative: bool
) -> tuple[SparseVector, SparseVector]:
    """x* and y*."""
    rows, cols, random = frame.rows, frame.cols, frame.random
    if active is None:
        active = min((rows + 1) // 2, SUPPORT_RATIO * cols)
    active = min(check_count(active, "active", least=0), rows)
    x = sparse_point(random, cols, min((cols + 1) // 2, SUPPORT_RATIO * rows), LARGEST_PRIMAL)
    signs = 1.0 if nonnegative else random.choice([-1.0, 1.0], x.values.size)
    return replace(x, values=signs * x.values), sparse_point(random, rows, active, LARGEST_DUAL)


def _slacks(random: np.random.Generator, partner: Floats) -> Floats:
    """Positive just where `partner` is zero."""
    return portable.uniform(random, *SLACK_RANGE, partner.size) * (partner == 0)
