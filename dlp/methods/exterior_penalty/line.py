"""The penalty along a search direction, and the step (3.8), (3.9). None of it costs a pass."""

import math
from dataclasses import dataclass

from dlp.methods.exterior_penalty.penalty import Penalty
from dlp.model.block import Floats

REFITS = 30
"""A fit through a point that is too far at least halves the step, so this is ample."""


@dataclass(frozen=True)
class Line:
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
