"""The rows' part of every penalty function in the thesis, as a function of A x.

    phi(x) = c'x + sum_i  mu_i / 2  dist(A_i x - pi_i / mu_i, [lower_i, upper_i])^2

This is (3.18) up to a constant, for rows with either bound or both. With pi = 0 it is (3.13).
With the active rows as equalities and the others free it is (3.1).
"""

import math
from dataclasses import dataclass

import numpy as np

from dlp.model.block import Floats

REFITS = 30
"""A fit through a point that is too far at least halves the step, so this is ample."""


@dataclass(frozen=True)
class RowBounds:
    lower: Floats
    upper: Floats

    def nearest(self, Ax: Floats) -> Floats:
        return np.minimum(np.maximum(Ax, self.lower), self.upper)

    def violations(self, Ax: Floats) -> Floats:
        """(3.21)."""
        return abs(self.nearest(Ax) - Ax)


@dataclass(frozen=True)
class Penalty:
    rows: RowBounds
    mu: Floats | float
    pi: Floats | float = 0.0

    def multipliers(self, Ax: Floats) -> Floats:
        """The y for which the gradient is c - A'y: (3.2), (3.14), (3.22). Also (3.24), (3.25)."""
        shifted = Ax - self.pi / self.mu
        return self.mu * (self.rows.nearest(shifted) - shifted)

    def bending(self, Ax: Floats, As: Floats) -> float:
        """phi(x + s) - phi(x) - grad phi(x)'s, free of the cancellation in that difference."""
        shifted = Ax - self.pi / self.mu
        nearest = self.rows.nearest(shifted)
        absorbed = self.rows.nearest(shifted + As) - nearest
        terms = 0.5 * (As - absorbed) ** 2 + (nearest - shifted) * absorbed
        return float((self.mu * terms).sum())


@dataclass(frozen=True)
class Line:
    """The penalty along a search direction, and the step (3.8), (3.9). It costs no pass."""

    penalty: Penalty
    Ax: Floats
    Ad: Floats
    alpha: float  # the slope, which is negative

    def change(self, step: float) -> float:
        """phi(x + step d) - phi(x)."""
        return self.alpha * step + self.penalty.bending(self.Ax, step * self.Ad)

    def minimum(self, probe: float, longest: float) -> float:
        """The minimum, up to `longest`, of the parabola through the point at `probe`.

        That is exact if the rows are equalities. If not, rows beyond the probe may make the step
        an ascent, and the parabola is fitted again through where it ended.
        """
        for _ in range(REFITS):
            bending = self.penalty.bending(self.Ax, probe * self.Ad)  # beta probe^2 in (3.8)
            step = -self.alpha * probe * probe / (2 * bending) if bending > 0 else math.inf
            probe = min(step, longest)
            if self.change(probe) < 0:
                break
        return float(probe)
