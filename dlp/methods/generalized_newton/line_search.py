"""The exact line search on a piecewise quadratic penalty, as a rule in a single pass."""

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

USUAL_STEP, LONGEST_STEP = 4.0, 1024.0
"""Where the histogram ends, at first and if need be. Few columns change state before the first."""


class Bounded(Protocol):
    """Columns with bounds, such as a `StandardForm`'s."""

    @property
    def sweep(self) -> Callable[..., Any]: ...

    @property
    def columns(self) -> PerBlock[ScaledColumns]: ...


def exact_step(
    form: Bounded, z: PerBlock[Floats], w: PerBlock[Floats], slope: float, curvature: float
) -> float:
    """The root of  slope - curvature t - w'(clip(z + t w) - clip(z)),  for slope > 0.

    A pass returns a histogram of the breakpoints, whatever their number. Only if the root's bin is
    crowded and steep does another pass look inside it.
    """
    for longest in (USUAL_STEP, LONGEST_STEP):
        shift = _COARSEST
        first = int(np.float64(longest).view(np.int64)) - (penalty.BINS << shift)
        while True:
            sums = form.sweep(_breakpoints, form.columns, z, w, first, shift)
            t, found_in, sure = penalty.cross_zero(sums, first, shift, slope, curvature)
            if sure or shift < _ZOOM:
                break
            first, shift = first + ((found_in - 1) << shift), shift - _ZOOM
        if t < longest:
            break
    return t


def _breakpoints(columns: ScaledColumns, z: Floats, w: Floats, first: int, shift: int) -> Floats:
    return penalty.bin_breakpoints(z, w, columns.lower, columns.upper, first, shift)
