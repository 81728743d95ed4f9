"""The points that families plant, in memory that does not grow with the number of columns."""

from dataclasses import dataclass

import numpy as np

from dlp.model.block import Floats
from dlp.model.vector import LongVector, SparseVector


def sparse_point(
    random: np.random.Generator, size: int, support: int, largest: float
) -> SparseVector:
    """`support` entries, at random places, are uniform on (0, `largest`]."""
    places = np.sort(random.choice(size, support, replace=False, shuffle=False))
    return SparseVector(size, places, largest * (1 - random.random(support)))


@dataclass(frozen=True)
class BoxPoint(LongVector):
    """A point of the unit box. Outside `interior`, an entry is 1 with probability `at_upper`.

    Entry j comes from number j of one random stream, so any part can be drawn again.
    """

    size: int
    interior: SparseVector
    at_upper: float
    seed: int

    def part(self, start: int, stop: int) -> Floats:
        random = np.random.Generator(np.random.PCG64(self.seed).advance(start))
        entries = (random.random(stop - start) < self.at_upper).astype(np.float64)
        positions, values = self.interior.within(start, stop)
        entries[positions] = values
        return entries


def box_point(random: np.random.Generator, size: int, interior: int, at_upper: float) -> BoxPoint:
    """A point with `interior` entries inside the unit box, or all of them if there are fewer."""
    inside = sparse_point(random, size, min(interior, size), np.nextafter(1.0, 0.0))
    return BoxPoint(size, inside, at_upper, int(random.integers(1 << 63)))
