"""The Newton direction for rows with ranges. It keeps sigma as it is, and maximises the model

    sigma(p + d) - d'A x - d'(A D A' + delta I) d / 2

on the driver. So any number of rows can reach or leave their bounds in one step. For equations
this is Golikov, Evtushenko and Mollaverdi's step (36).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dlp.certify.projection import row_residuals
from dlp.kernels.compensated import EPS
from dlp.model.block import Floats

ACTIVE_SETS = 30
"""The most factorisations for one step. Each raises the model, so stopping sooner is safe."""

LENGTHS = tuple(0.5**k for k in (0, 1, 2, 3, 5, 7, 10, 14, 19, 25, 32, 40, 49))
"""Of the steps that are tried. Any shorter one is lost in rounding."""

IDLE = 1e30
"""On the diagonal, this holds a row's multiplier still without a change in the matrix's pattern."""


@dataclass(frozen=True)
class RowModel:
    """Of S(p + d) - S(p). `lower` and `upper` are the rows' bounds less A x."""

    p: Floats
    lower: Floats
    upper: Floats
    times: Callable[[Floats], Floats]  # A D A' v
    solve: Callable[[Floats, Floats], Floats]  # with that matrix, plus a diagonal
    shift: float  # delta

    def maximiser(self) -> Floats:
        """By projected Newton steps: a multiplier that would change sign stops at 0."""
        d, settled = np.zeros(self.p.size), None
        for _ in range(ACTIVE_SETS):
            gradient = row_residuals(self.p + d, self._curvature(d), self.lower, self.upper)
            signs = np.sign(np.where(self.p + d == 0, gradient, self.p + d))
            moving = (signs != 0) | (self.lower == self.upper)
            if settled is not None and not (moving & ~settled).any():
                break
            direction = moving * self.solve(np.where(moving, self.shift, IDLE), gradient)
            signs[self.lower == self.upper] = 0.0
            if not (signs * (self.p + d + direction) < 0).any():
                d, settled = d + direction, moving
            elif (trial := self._search(d, direction, signs)) is not None:
                d, settled = trial, None
            else:
                break
        return d

    def _search(self, d: Floats, direction: Floats, signs: Floats) -> Floats | None:
        """The longest of some steps that gains. The first kink is among them, since a step
        that ends just short of it would leave the same row in the way of the next."""
        kink, gain = self.first_kink(d, direction) * (1 + 4 * EPS), self._gain(d)
        for length in sorted((*LENGTHS, min(kink, 1.0)), reverse=True):
            trial = d + length * direction
            trial = np.where(signs * (self.p + trial) < 0, -self.p, trial)
            if self._gain(trial) > gain:
                return trial
        return None

    def _gain(self, d: Floats) -> float:
        return self.linear_gain(d) - float(d @ self._curvature(d)) / 2

    def _curvature(self, d: Floats) -> Floats:
        return self.times(d) + self.shift * d

    def linear_gain(self, d: Floats) -> float:
        """sigma(p + d) - sigma(p) - d'A x, summed so that a large p does not cancel."""
        before, after = self._bounds(self.p), self._bounds(self.p + d)
        return float(d @ after + self.p @ (after - before))

    def first_kink(self, d: Floats, direction: Floats) -> float:
        """The least step from p + d that takes an inequality's multiplier to 0."""
        p = self.p + d
        falling = (self.lower < self.upper) & (p * direction < 0)
        return float(np.min(-p[falling] / direction[falling], initial=math.inf))

    def _bounds(self, p: Floats) -> Floats:
        return np.where(p > 0, self.lower, np.where(p < 0, self.upper, 0.0))
