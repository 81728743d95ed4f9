"""What sifting does about the columns that squares hold between their bounds.

A few join a working set like any others. Thousands are brought in at once, as a band about an
estimate of y. With yet more, the dual function is so smooth that a few Newton steps on all columns
take less time than any working set.
"""

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.model.block import Floats
from dlp.screening import nonbasic
from dlp.solver.task import Attempt, SetbackError, Start, Trouble

FREE_BAND = 3.0
"""Columns in a band for each that is free: itself, any group's key, and a margin."""

MANY_FREE = 0.1
"""Of the columns. With so many free, sifting gives way."""


def setback_if_many(
    lp: LP, free: float, y: Floats, capacity: int, best: Attempt | None = None
) -> SetbackError | None:
    """If about so many columns are free at this y, and the driver can hold `capacity`."""
    if free <= MANY_FREE * lp.cols and FREE_BAND * free <= capacity / 2:
        return None
    reason = f"the squares hold about {min(1.0, free / lp.cols):.0%} of the columns between bounds"
    return giving_way(lp, y, reason, best)


def giving_way(lp: LP, y: Floats, reason: str, best: Attempt | None = None) -> SetbackError:
    """To steps on all columns, from this y."""
    start = Start(Point(lp.derive(nonbasic.by_reduced_cost, lp.block, y), y))
    return SetbackError(Trouble.MANY_FREE, reason, best, start=start)
