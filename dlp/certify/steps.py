"""Raising the relaxation's bound to the next objective that a whole x can have.

If only whole columns have costs, and those are multiples of one step, so is c'x.
"""

import math

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.model.block import Block, Flags

COST_UNITS = (1.0, 1e2, 1e4, 1e6)
"""Costs are tried as whole multiples of the inverse of each: of 1, of a cent, and so on."""

BOUND_NOISE = 1e-6
"""A bound is lowered by this share of a step, and by its tolerance, before it is rounded up."""


def cost_step(lp: LP, integer: PerBlock[Flags]) -> float:
    """In one pass. It is 0 if none is known."""
    steps = lp.sweep(_millionths, lp.block, integer)
    return 0.0 if min(steps, default=0) < 0 else math.gcd(*steps) / COST_UNITS[-1]


def raised(bound: float, step: float, offset: float, tol: float) -> float:
    """For a minimisation."""
    if not (step and math.isfinite(bound)):
        return bound
    noise = bound_noise(bound, step, tol)
    return max(bound, offset + math.ceil((bound - offset - noise) / step) * step)


def bound_noise(bound: float, step: float, tol: float) -> float:
    return BOUND_NOISE * step + tol * (1 + 2 * abs(bound))


def _millionths(block: Block, integer: Flags) -> list[int]:
    """The block's step, or -1 if it has none."""
    c = block.c
    if not c[~integer].any() and abs(c).max(initial=0.0) * COST_UNITS[-1] < 2.0**62:
        for unit in COST_UNITS:
            if np.array_equal((counts := np.round(c * unit)) / unit, c):
                return [int(np.gcd.reduce(counts.astype(np.int64))) * int(COST_UNITS[-1] / unit)]
    return [-1]
