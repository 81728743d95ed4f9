"""A second solve, for when the dual's answer is not good enough for the LP itself.

Its residuals are not quite the user's: x is clipped to its bounds, and the error in a reduced cost
is multiplied by a bound. And a bound such as 1e15 is a cost of the dual that drowns all others.
The cure is that of `far_bounds`: leave such bounds out, make each reduced cost lean towards its
near bound, and ask for nearly every digit.
"""

from dataclasses import replace

import numpy as np

from dlp import certify_rows
from dlp.block import Block, Flags, Floats
from dlp.kernels import matrix
from dlp.methods.far_bounds import FAR, LEAN
from dlp.methods.task import Start, Task
from dlp.views.dual import Dual

TOL = LEAN / 100
"""So that the lean outweighs the error, and a box as wide as 1e6 does not spoil the gap."""


def has_far_bounds(dual: Dual, x: Floats) -> bool:
    return dual.lp.sweep(_count_far, dual.lp.block, x) > 0


def refinement(dual: Dual, x: Floats, y: Floats, threads: int) -> Task:
    """The task that goes on from a point of the minimisation."""
    primal = dual.primal
    terms = 1 + abs(primal.c) + certify_rows.examine(primal, x, dual.spread(y)).magnitude
    towards_lower = 1.0 * _is_far(primal.upper, x) - _is_far(primal.lower, x)
    leaning = dual.with_costs(primal.c - LEAN * terms * towards_lower)
    lp = leaning.lp.mapped(_without_far, x)
    point = leaning.adopt(x, y)
    start = Start(replace(point, x=lp.derive(_within_bounds, lp.block, point.x)))
    return Task(lp, TOL, threads, start, patient=True)


def _is_far(bounds: Floats, values: Floats) -> Flags:
    return np.isfinite(bounds) & (abs(bounds - values) > FAR * (1 + abs(values)))


def _far_columns(block: Block, x: Floats) -> Flags:
    far = _is_far(-block.c, matrix.transpose_product(block.matrix, x))
    return far & (np.isfinite(block.lower) | np.isfinite(block.upper))


def _count_far(block: Block, x: Floats) -> int:
    return int(np.count_nonzero(_far_columns(block, x)))


def _without_far(block: Block, x: Floats) -> Block:
    far = _far_columns(block, x)
    c, lower, upper = (np.where(far, 0.0, each) for each in (block.c, block.lower, block.upper))
    return Block(block.start, block.matrix, c, lower, upper)


def _within_bounds(block: Block, w: Floats) -> Floats:
    return np.clip(w, block.lower, block.upper)
