"""Arrays with a row per observation, in memory or not, read and checked a range at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from types import EllipsisType
from typing import Any, Self

import numpy as np

from dlp.errors import InputError
from dlp.model.block import Floats, constant
from dlp.sources.arrays import checks
from dlp.sources.arrays.columns import GivenColumns
from dlp.sources.arrays.lazy import computed

SAMPLE_ROWS = 255
"""So many rows are enough to tell the order of magnitude of a column's values."""


MODERATE = 2.0**8
"""Data are used as they are if their size, and their offset over their spread, are within this
factor of 1. That saves a copy."""


@dataclass(frozen=True)
class Observations:
    array: Any
    name: str

    def read(self, start: int, stop: int, step: int = 1) -> Floats:
        """These rows in double precision: a view, if that is how they lie in memory."""
        rows = checks.as_floats(computed(self.array[start:stop:step]), self.name)
        with np.errstate(all="ignore"):
            suspect = not np.isfinite(rows.sum())  # which, unlike a test of each, needs no memory
        if suspect and not (finite := np.isfinite(rows)).all():
            row, *column = at = np.unravel_index(finite.argmin(), rows.shape)
            place = ", ".join(map(str, (start + step * row, *column)))
            raise InputError(
                f"{self.name}[{place}] is {rows[at]}; NaN and infinity cannot be used, "
                "so replace it or drop the observation"
            )
        return rows

    def as_columns(self) -> "ByObservation":
        return ByObservation(self, np.asarray, self.array.shape[::-1])

    def parts(self) -> Iterator[tuple[int, Floats]]:
        """All rows in order, as (start, rows)."""
        for start, stop in spans(self.as_columns()):
            yield start, self.read(start, stop)

    @property
    def stride(self) -> int:
        """Between the rows of a sample that is evenly spread."""
        return -(-self.array.shape[0] // SAMPLE_ROWS)

    def glimpse(self) -> Floats:
        """Such a sample, or the first rows where that would cost a pass."""
        count = self.array.shape[0]
        if isinstance(self.array, np.ndarray):
            return self.read(0, count, self.stride)
        return self.read(0, min(count, SAMPLE_ROWS))


@dataclass
class ByObservation:
    """A function of each observation, as a lazy array whose last axis runs over observations."""

    observations: Observations
    function: Callable[[Floats], Floats]
    shape: tuple[int, ...]
    dtype: Any = np.float64

    @property
    def chunks(self) -> Any:
        """Whole observations, cut as the source is, so that blocks end where its chunks do."""
        chunks = getattr(self.observations.array, "chunks", None)
        return chunks and (*self.shape[:-1], chunks[0])

    def __getitem__(self, key: slice | tuple[EllipsisType, slice]) -> Floats:
        if isinstance(key, slice) and len(self.shape) == 2:
            # The solver reads by rows if the features far outnumber the observations.
            return np.hstack([self[..., start:stop][key].copy() for start, stop in spans(self)])
        span = key if isinstance(key, slice) else key[-1]
        return self.function(self.observations.read(*span.indices(self.shape[-1]))).T


def spans(array: Any) -> Iterator[tuple[int, int]]:
    """Ranges of the last axis, as the solver would cut a matrix or a lazy vector into blocks."""
    if isinstance(array, ByObservation) and len(array.shape) == 1:
        array = replace(array, shape=(1, *array.shape))
    zero = constant(0.0, array.shape[1])
    return pairwise(GivenColumns(zero, array, zero, zero).edges())


@dataclass(frozen=True)
class DataUnits:
    """The units in which the solver sees the data: value = origin + unit * number, by column.

    The solver's residuals have a 1 in their denominators, so tiny data would pass at any point, and
    a far origin makes a feature nearly parallel to the intercept. A change of unit leaves the fit
    as it is, and so does a change of origin if there is an intercept.
    """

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
        """The units are powers of two, so that no digit is rounded."""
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
