"""The typical size of some numbers, which a few huge ones do not set.

Models hold bounds of 1e15 and penalties of 1e13 among numbers near 1. A mean would be theirs alone,
and every tolerance taken from it would drown the rest. Such outliers lie beyond a wide gap in a
histogram of the magnitudes, which a pass can sum.
"""

from dataclasses import dataclass

import numpy as np

from dlp.engine.totals import Totals
from dlp.model.block import Floats, Integers

OCTAVES = 2048
"""A double has so many exponents."""

GAP = 12
"""Numbers above a gap of so many empty octaves are outliers: real data seldom skip a factor of
4,000."""

DEMAND_GAP = 20
"""Right-hand sides need this wider gap. x must be as large as they are, and models write 1e-4 there
for zero."""

HUGE = 20
"""Beyond a gap, numbers of so many octaves above 1 are outliers even if they are nearly all."""

LEAST_SHARE = 0.1
"""Short of `HUGE`, a gap counts only if this share of the numbers lie below it, so that a little
noise sets no size. The share is small, since a size that is too small costs a method some steps,
while one too large costs it the answer."""


@dataclass(frozen=True)
class Magnitudes(Totals):
    """For each binary exponent, how many nonzeros have it, and their mantissas' squares."""

    counts: Integers
    squares: Floats

    @classmethod
    def of(cls, values: Floats) -> "Magnitudes":
        """Zeros and infinities do not count."""
        mantissas, exponents = np.frexp(values[np.isfinite(values) & (values != 0)])
        octaves = np.maximum(exponents + (OCTAVES // 2 - 1), 0)
        counts, squares = (np.bincount(octaves, w, OCTAVES) for w in (None, mantissas**2))
        return cls(counts, squares.astype(np.float64))

    def typical(self, gap: int = GAP) -> float:
        """The root mean square without the outliers, or 0 if there are no numbers."""
        octaves = np.flatnonzero(self.counts)
        if not octaves.size:
            return 0.0
        below = np.cumsum(self.counts[octaves])
        above = np.append(octaves[1:], 2 * OCTAVES)
        outlying = (below >= LEAST_SHARE * below[-1]) | (above > OCTAVES // 2 + HUGE)
        ends = (above - octaves > gap) & outlying
        last = int(ends.argmax())
        kept = octaves[: last + 1]
        squares = np.ldexp(self.squares[kept], 2 * (kept - kept[-1])).sum()
        return float(np.ldexp(np.sqrt(squares / below[last]), kept[-1] - (OCTAVES // 2 - 1)))
