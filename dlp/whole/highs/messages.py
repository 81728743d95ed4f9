"""What passes between the driver and a child. It needs only NumPy, so a child starts quickly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Flags, Floats

SMALLEST_ENTRY = 1e-12
"""HiGHS takes an entry of the matrix that is no larger for 0."""


@dataclass(frozen=True)
class Effort:
    """How hard a core is searched."""

    nodes: int
    seconds: float
    gap: float  # absolute
    relative_gap: float
    tolerance: float  # of rows, and of whole numbers
    is_thorough: bool  # with restarts and searches of HiGHS's own neighbourhoods
    seed: int


@dataclass(frozen=True)
class SearchOrder:
    """Minimise c'x + offset. The matrix is by columns."""

    c: Floats
    offset: float
    indptr: NDArray[np.int32]
    indices: NDArray[np.int32]
    data: Floats
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    start: Floats | None
    effort: Effort


@dataclass(frozen=True)
class SearchReport:
    """A better answer or a better bound, or the end of the search."""

    x: Floats | None
    bound: float  # on this core alone: inf if it has no answer, and -inf if nothing is proved
    is_last: bool = False
    is_complete: bool = False  # whether more effort would change nothing
    seconds: float = 0.0
