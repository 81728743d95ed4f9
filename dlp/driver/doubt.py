"""When a point that passes the certificate is still not to be trusted.

The residuals are relative to 1, to their own bounds and costs, and a little to their terms. So an
LP in small units, or with huge numbers, has points that pass and are far from any optimum. In the
units in which the method worked, such a point's errors are large: that is the score's `doubt`.
"""

from dlp.certify import Score
from dlp.engine.lp import LP

DOUBT = 10.0
"""In tolerances. Beyond this a basis has to confirm the point."""

SMALL_DOUBT, SMALL_NONZEROS = 1e-4, 2000
"""For an LP so small, a basis costs next to nothing and is sought for much less. That also catches
what no scaling shows, such as two rows that differ in their ninth digit."""


def is_beyond_doubt(lp: LP, score: Score, tol: float) -> bool:
    return score.doubt <= tol * (SMALL_DOUBT if lp.nonzeros <= SMALL_NONZEROS else DOUBT)


def is_grave(score: Score, tol: float) -> bool:
    """Whether the point cannot be called optimal unless a basis confirms it."""
    return not score.doubt <= DOUBT * tol
