"""The units in which the solver sees a regression's data.

Its residuals have a 1 in their denominators, so tiny data would pass at any point, and a far origin
makes a feature all but parallel to the intercept. Neither a change of unit nor, given an intercept,
one of origin changes the fit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dlp.model.block import Floats

MODERATE = 2.0**8
"""Data within this factor of 1 in size, and of their spread in offset, are used without a copy."""


@dataclass(frozen=True)
class Units:
    """For each column, value = origin + unit * number."""

    origin: Floats
    unit: Floats

    @classmethod
    def of(cls, sample: Floats, movable: bool) -> Self:
        centre = np.median(sample, axis=0)
        far = movable & (abs(centre) > MODERATE * typical_size(sample - centre))
        origin = np.where(far, centre, 0.0)
        return cls.for_sizes(typical_size(sample - origin), origin)

    @classmethod
    def for_sizes(cls, sizes: Floats, origin: Floats) -> Self:
        """Powers of two, so that no digit is rounded."""
        moderate = (sizes == 0) | ((sizes >= 1 / MODERATE) & (sizes <= MODERATE))
        return cls(origin, np.where(moderate, 1.0, np.ldexp(1.0, np.frexp(sizes)[1])))

    def express(self, values: Floats) -> Floats:
        moved = values - self.origin if self.origin.any() else values
        return moved / self.unit if (self.unit != 1).any() else moved


def typical_size(sample: Floats) -> Floats:
    """The median size of each column's nonzeros, or 0 if it has none."""
    sizes = np.sort(abs(sample), axis=0)
    middle = len(sizes) - 1 - np.count_nonzero(sizes, axis=0, keepdims=True) // 2
    return np.take_along_axis(sizes, middle, axis=0)[0]
