"""The random LPs of the thesis on exterior penalty approaches, section 4.1.

    minimise c'x   subject to   A1 x >= b1,  A2 x = b2,  0 <= x <= 1

c = A'y*, plus one where x* is zero; b = A x*, less one in an inequality whose multiplier is zero.
Entries are +-1 before each row is scaled to unit norm, as section 3.1 assumes. The multipliers are
drawn for the scaled rows: only then are the optimal values of the size that Table 4.1 lists.
"""

from typing import Unpack

import numpy as np

from dlp.errors import InputError
from dlp.generate import portable
from dlp.generate.family import FamilyFrame, Planted, Stripe
from dlp.generate.matrices import box_point, row_counts, transposed_product, with_magnitudes
from dlp.generate.pipeline import Writing, family, keeping_workers, summed, write_family
from dlp.model.block import Block, Floats
from dlp.sources.arrays.checks import check_count
from dlp.sources.header import Header
from dlp.storage import StorePath

LARGEST_INEQUALITY_DUAL = 5.0
LARGEST_EQUALITY_DUAL = 10.0


@family
def thesis(
    path: StorePath | None,
    rows: int,
    cols: int,
    density: float = 0.05,
    seed: int = 0,
    *,
    inequalities: int | None = None,
    **writing: Unpack[Writing],
) -> Planted:
    """Write a random LP in the unit box, with rows of unit norm, and return its optimum.

    The first `inequalities` rows, by default half of them, are `>=`, and half of those bind. The
    other rows are equalities.
    """
    frame = FamilyFrame("thesis", rows, cols, density, seed)
    rows, cols, random = frame.rows, frame.cols, frame.random
    m1 = rows // 2 if inequalities is None else check_count(inequalities, "inequalities", least=0)
    if (m2 := rows - m1) < 0:
        raise InputError(f"inequalities is {m1}; give at most rows, which is {rows}")

    x = box_point(random, cols, m2 + m1 // 2, at_upper=0.5)
    alpha = LARGEST_INEQUALITY_DUAL * (1 - random.random(m1))
    alpha[random.choice(m1, m1 // 2, replace=False)] = 0.0
    beta = portable.uniform(random, -LARGEST_EQUALITY_DUAL, LARGEST_EQUALITY_DUAL, m2)
    beta[random.choice(m2, m2 // 3, replace=False)] = 0.0
    y = np.concatenate([alpha, beta])

    def draw(stripe: Stripe) -> Block:
        A = with_magnitudes(stripe.matrix(1.0), magnitudes)
        return stripe.block(A, transposed_product(A, y) + (stripe.part(x) == 0), 0.0, 1.0)

    def finish(activity: Floats, cost: float) -> tuple[Header, Planted]:
        inequality = np.arange(rows) < m1
        lower = activity - (inequality & (y == 0))
        return Header(lower, np.where(inequality, np.inf, activity)), Planted(cost, x, y)

    with keeping_workers(path, writing) as kept:
        # A row's norm depends on every stripe, so the pattern is drawn twice.
        counts = summed(frame, lambda stripe: row_counts(stripe.matrix(1.0)), kept)
        magnitudes = 1 / np.sqrt(np.maximum(counts, 1))
        return write_family(path, frame, x, draw, finish, kept)
