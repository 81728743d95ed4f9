"""Rows with at most one variable that is not fixed, which are bounds in disguise, or say nothing.

Modelling tools state `x >= 0` as a row for each variable. Left so, a wide LP would be square.
A row that cannot be met stays a row, so that the solve proves as much.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csc_array

from dlp.interfaces import sweeps
from dlp.interfaces.integers import rounded_inwards
from dlp.kernels.sparse import Indices
from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.bounds import Offers, Tightening, finite

CROSSING = 1e-12
"""Two bounds of a variable may cross by this share of their size, and still mean one value."""

Trail = tuple[Indices, Indices, Floats, Integers, Flags]
"""What `sweeps.hand_back` follows: a matrix, the entries that gave bounds, the fixed columns."""


@dataclass(frozen=True)
class Rows:
    """lower <= A x <= upper. A sparse `A` stores no zeros."""

    A: Floats | csc_array
    lower: Floats
    upper: Floats
    rounding: Callable[[], Floats]  # the error that each row's bounds may have; few solves ask


@dataclass(frozen=True)
class Singletons:
    """Where a column's bounds meet or cross, the rule is that of presolve, but allows for the
    errors of `Rows.rounding`."""

    gone: Flags  # the rows that the bounds now stand for, or that the fixed variables alone meet
    bounds: tuple[Floats, Floats]  # the columns', with these rows among them
    trail: Trail | None = None  # None if no row gave a bound

    @classmethod
    def of(
        cls, stated: Rows, among: Flags, lower: Floats, upper: Floats, integer: Flags | None = None
    ) -> "Singletons":
        """Those `among` the stated rows, for columns with these bounds.

        The bounds of `integer` columns are whole, and stay so.
        """
        fixed, low, high = lower == upper, stated.lower, stated.upper
        if fixed.any():
            shift = stated.A @ np.where(fixed, lower, 0.0)
            low, high = low - shift, high - shift
        lengths = sweeps.row_lengths(stated.A, ~fixed)
        if (met := among & (lengths == 0)).any():
            met &= np.maximum(low, -high) <= stated.rounding()
        if not (short := among & (lengths == 1)).any():
            return cls(met, (lower, upper))

        A = _with_rows(stated.A, short)
        arrays = sweeps.arrays(A)
        floor, cap = lower.astype(np.float64), upper.astype(np.float64)
        sources, used = sweeps.tighten(*arrays, short, low, high, floor, cap)
        if (narrow := ~fixed & (cap - floor <= CROSSING * finite(abs(floor)))).any():
            # Backwards, so that of rows that set the same bound the first gets the dual.
            at = np.flatnonzero(np.repeat(narrow, np.diff(A.indptr)) & used[A.indices])[::-1]
            rows, columns = A.indices[at], np.searchsorted(A.indptr, at, side="right") - 1
            exact = np.zeros(at.size)  # the errors of the sides are in the leeway
            offers = Offers(rows, columns, A.data[at], low[rows], high[rows], exact)
            sizes = finite(np.minimum(abs(offers.lower), abs(offers.upper)))
            leeway = stated.rounding()[rows] + CROSSING * sizes
            found = Tightening.of(offers, lower, upper, leeway, offers_win_ties=True)
            floor[found.targets], cap[found.targets] = found.lower, found.upper
            sources[:, found.targets] = np.append(at, -1)[found.sources]
            used[rows[~found.accepted]] = False
        if integer is not None:
            leeways = _leeways(A, sources, stated.rounding())
            floor, cap = rounded_inwards(integer, floor, cap, *leeways)
            crossed = floor > cap  # so the rows stay, and conflict with the lower bound
            cap[crossed], sources[:, crossed] = upper[crossed], -1
            used[A.indices[np.repeat(crossed, np.diff(A.indptr))]] = False
        return cls(met | used, (floor, cap), (*arrays, sources, fixed))

    def hand_back(self, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        """y and z of a minimisation, with each reduced cost given to the row that it rests on."""
        if self.trail is None:
            return y, z
        duals, z = np.zeros(y.size), z.copy()
        sweeps.hand_back(*self.trail, duals, z)
        return np.add(y, duals, out=duals), z


def _leeways(A: csc_array, sources: Integers, rounding: Floats) -> Floats:
    """The error that each lower and upper bound has from the row that gave it."""
    leeways, entries = np.zeros(sources.shape), sources[sources >= 0]
    leeways[sources >= 0] = rounding[A.indices[entries]] / abs(A.data[entries])
    return leeways


def _with_rows(A: Floats | csc_array, rows: Flags) -> csc_array:
    """A sparse matrix that agrees with A in these rows."""
    if not isinstance(A, np.ndarray):
        return A
    entries = coo_array(A[rows])
    return csc_array((entries.data, (np.flatnonzero(rows)[entries.row], entries.col)), A.shape)
