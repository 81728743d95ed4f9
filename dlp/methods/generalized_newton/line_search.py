"""Line searches on a piecewise quadratic penalty. Both seek the root t of its derivative,

    slope - curvature t - w'(x(z + t w) - x(z))

where x(z) is the projection of z. If that is a clip, the root is found exactly, as a rule in a
single pass. Otherwise a unit's breakpoints depend on one another, and each trial costs a pass.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from dlp.engine.state import PerBlock
from dlp.methods.generalized_newton import kernels as penalty
from dlp.model.block import Floats
from dlp.transforms.scaling import ScaledColumns

_COARSEST = 48
"""Bins of 2^48 bit patterns make 16 to an octave, so that a histogram covers 64 octaves."""

_ZOOM = penalty.BINS.bit_length() - 1

USUAL_STEP = 4.0
"""The first histogram ends at this step, before which few columns reach or leave a bound."""

LONGEST_STEP = 1024.0
"""No step is longer. A second histogram goes this far if the root lies beyond the first."""

NEAR_ROOT = 0.3
"""A trial step is accepted only if Newton's method would change it by less than this share."""

FLAT = 0.5
"""A trial step is accepted only if the derivative there is under this share of `slope`."""

TRIALS = 40
"""A search ends after so many trials. Only rounding error should make it take so long."""


class Bounded(Protocol):
    """Columns with bounds, such as a `StandardForm`'s."""

    @property
    def sweep(self) -> Callable[..., Any]: ...

    @property
    def columns(self) -> PerBlock[ScaledColumns]: ...


def exact_step(
    form: Bounded,
    z: PerBlock[Floats],
    w: PerBlock[Floats],
    slope: float,
    curvature: float,
    known: Floats | None = None,
) -> float:
    """The root, for slope > 0, where x(z) = clip(z).

    A pass returns a histogram of the breakpoints, whatever their number. Only if the root's bin is
    crowded and steep does another pass look inside it. The `first_histogram` may be `known`.
    """
    for longest in (USUAL_STEP, LONGEST_STEP):
        first, shift = _first_edge(longest), _COARSEST
        while True:
            if (sums := known) is None:
                sums = form.sweep(_breakpoints, form.columns, z, w, first, shift)
            known = None
            t, found_in, sure = penalty.cross_zero(sums, first, shift, slope, curvature)
            if sure or shift < _ZOOM:
                break
            first, shift = first + ((found_in - 1) << shift), shift - _ZOOM
        if t < longest:
            break
    return t


def first_histogram(columns: ScaledColumns, z: Floats, w: Floats) -> Floats:
    """A block's part of what `exact_step` begins with, for a pass that has other work too."""
    return _breakpoints(columns, z, w, _first_edge(USUAL_STEP), _COARSEST)


def approximate_step(
    gain_at: Callable[[float], Floats],
    slope: float,
    curvature: float,
    longest: float = LONGEST_STEP,
) -> float:
    """A step near the root, by Newton's method within a bracket. It is the last one tried.

    `gain_at(t)` gives w'(x(z + t w) - x(z)) and its derivative.
    """
    t, short, long = 1.0, 0.0, math.inf
    for _ in range(TRIALS):
        gained, bend = gain_at(t)
        left, tried = slope - curvature * t - gained, t
        change = left / (curvature + bend)
        if abs(change) <= NEAR_ROOT * t and abs(left) <= FLAT * slope:
            break
        short, long = (t, long) if left > 0 else (short, t)
        t = min(t + change, longest)
        if not short < t < long:
            if long == math.inf or long - short <= 1e-6 * long:
                break
            t = math.sqrt(short * long) if short else long * min(0.3, slope / (slope - left))
    return tried


def _first_edge(longest: float) -> int:
    return int(np.float64(longest).view(np.int64)) - (penalty.BINS << _COARSEST)


def _breakpoints(columns: ScaledColumns, z: Floats, w: Floats, first: int, shift: int) -> Floats:
    return penalty.bin_breakpoints(z, w, columns.lower, columns.upper, first, shift)
