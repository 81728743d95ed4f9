"""Rows with at most one variable that is not fixed, which are bounds in disguise, or say nothing.

Modelling tools state `x >= 0` as a row for each variable. Left so, a wide LP would be square.
A row that cannot be met stays a row, so that the solve proves as much.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csc_array

from dlp.model.block import INFINITE_BOUND, Flags, Floats, Integers
from dlp.transforms.presolve.bounds import Offers, Tightening, finite

CROSSING = 1e-12
"""Two bounds of a variable may cross by this share of their size, and still mean one value."""


@dataclass(frozen=True)
class Rows:
    """lower <= A x <= upper. A sparse `A` stores no zeros."""

    A: Floats | csc_array
    lower: Floats
    upper: Floats
    rounding: Floats  # the error that each row's bounds may have


@dataclass(frozen=True)
class Singletons:
    """Where a column's bounds meet or cross, the rule is that of presolve, but allows for the
    errors of `Rows.rounding`."""

    rows: Integers  # those that the bounds now stand for
    met: Integers  # other rows, which the fixed variables alone meet
    bounds: tuple[Floats, Floats]  # the columns', with these rows among them
    offers: Offers | None = None  # None if no row has just one variable
    sources: Integers | None = None  # the offer that gave each lower bound, then each upper; or -1

    @classmethod
    def of(cls, stated: Rows, among: Flags, lower: Floats, upper: Floats) -> "Singletons":
        """Those `among` the stated rows, for columns with these bounds."""
        fixed, low, high = lower == upper, stated.lower, stated.upper
        if fixed.any():
            shift = stated.A @ np.where(fixed, lower, 0.0)
            low, high = low - shift, high - shift
        lengths = _lengths(stated.A, ~fixed)
        empty = np.flatnonzero(among & (lengths == 0))
        met = empty[np.maximum(low[empty], -high[empty]) <= stated.rounding[empty]]
        if not (short := among & (lengths == 1)).any():
            return cls(np.empty(0, np.int64), met, (lower, upper))

        offers, offered = _offers(stated.A, short, fixed, low, high)
        bounds, sources = (lower.copy(), upper.copy()), np.full((2, lower.size), -1)
        for side, tighter in enumerate((np.maximum, np.minimum)):
            tighter.at(bounds[side], offers.targets, offered[side])
            gives = (offered[side] == bounds[side].take(offers.targets)) & np.isfinite(
                offered[side]
            )
            givers = np.flatnonzero(gives)
            sources[side][offers.targets.take(givers)] = givers

        rows, room = offers.rows, bounds[1] - bounds[0]
        if (narrow := room <= CROSSING * finite(abs(bounds[0]))).any():
            at = np.flatnonzero(narrow[offers.targets])
            close = _some(offers, at)
            sizes = finite(np.minimum(abs(close.lower), abs(close.upper)))
            leeway = stated.rounding[close.rows] + CROSSING * sizes
            found = Tightening.of(close, lower, upper, leeway, offers_win_ties=True)
            bounds[0][found.targets], bounds[1][found.targets] = found.lower, found.upper
            sources[:, found.targets] = np.append(at, -1)[found.sources]
            rows = np.delete(rows, at[~found.accepted])
        return cls(rows, met, bounds, offers, sources)

    def duals(self, z: Floats, rows: int) -> Floats:
        """In a minimisation, each reduced cost goes to the row that it rests on. Others get 0."""
        y = np.zeros(rows)
        if self.offers is not None and self.sources is not None:
            source = np.where(z > 0, self.sources[0], self.sources[1])
            source = source[handed := np.flatnonzero((source >= 0) & (z != 0))]
            y[self.offers.rows[source]] = z[handed] / self.offers.coefficients[source]
        return y


def _offers(
    A: Floats | csc_array, short: Flags, fixed: Flags, low: Floats, high: Floats
) -> tuple[Offers, tuple[Floats, Floats]]:
    """What the `short` rows say of their one column that is not fixed, and that as its bounds."""
    rows, columns, values = _entries(A, short)
    if fixed.any():
        free = ~fixed[columns]
        rows, columns, values = rows[free], columns[free], values[free]
    exact = np.broadcast_to(0.0, rows.size)  # the errors of the sides are in the leeway
    offers = Offers(rows, columns, values, low.take(rows), high.take(rows), exact)
    with np.errstate(over="ignore"):
        first, second = offers.lower / values, offers.upper / values
    # A bound that dividing made huge would be taken for none, so its row stays a row.
    usable = np.ones(rows.size, np.bool_)
    for side, bound in ((offers.lower, first), (offers.upper, second)):
        usable &= ((bound > -INFINITE_BOUND) & (bound < INFINITE_BOUND)) == np.isfinite(side)
    if not usable.all():
        offers, first, second = _some(offers, usable), first[usable], second[usable]
    return offers, (np.minimum(first, second), np.maximum(first, second, out=second))


def _entries(A: Floats | csc_array, rows: Flags) -> tuple[Integers, Integers, Floats]:
    """The row, column and value of each entry in these rows. They come backwards, so that of rows
    that set the same bound the first gets the dual."""
    if isinstance(A, np.ndarray):
        entries = coo_array(A[rows])
        return np.flatnonzero(rows)[entries.row[::-1]], entries.col[::-1], entries.data[::-1]
    at = np.flatnonzero(rows[A.indices])[::-1].copy()
    return A.indices.take(at).astype(np.intp), columns_of(A, at), A.data.take(at)


def columns_of(A: csc_array, entries: Integers) -> Integers:
    """The columns that hold these places of `A.data`."""
    each = np.repeat(np.arange(A.shape[1], dtype=A.indptr.dtype), np.diff(A.indptr))
    return each.take(entries).astype(np.intp)


def _some(offers: Offers, which: Integers | Flags) -> Offers:
    return Offers(*(each[which] for each in vars(offers).values()))


def _lengths(A: Floats | csc_array, counted: Flags) -> Integers:
    """How many entries each row has in the `counted` columns."""
    if isinstance(A, np.ndarray):
        return np.count_nonzero((A != 0) & counted, axis=1)
    rows = A.indices if counted.all() else A.indices[np.repeat(counted, np.diff(A.indptr))]
    return np.bincount(rows, minlength=A.shape[0])
