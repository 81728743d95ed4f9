"""A row with its singleton columns, as a convex piecewise-linear function of s = g'x.

Each singleton is a *term* v = b p of the row, with bounds L and U and the price d = c / b. The
row's own slack is one more, at the price 0, so that the row reads s + sum v = 0. For a multiplier
y, a term is at U if d < y, and at L if d > y. The dual minimises sum (y - d) v, whose slope between
two neighbouring prices is sum v. Each such *piece* with a finite slope is a column of the dual.

    row                                 pieces of y         their costs
    l <= s <= u                         y <= 0, y >= 0      -u, -l
    s + p >= l,     at the cost c p     0 <= y <= c         -l
    s + p - q = b,  at c (p + q)        -c <= y <= c        -b

The piece nearest to 0 has its own ends as bounds, and the others count from the end that faces it.
So y is the sum of the row's columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dlp.model.block import Flags, Floats, Integers, compact, constant, join_vectors
from dlp.model.vector import SparseVector
from dlp.support.jit import Strided, block_kernel, in_place, interpretable, kernel
from dlp.transforms.dual.variables import SAME

SHORT_SORT = 32
"""Up to so many terms of a row are sorted by insertion."""

SLACK = -1
"""Stands for a row's slack among the positions of its singletons."""

_NONE = np.empty(0)


@dataclass(frozen=True)
class RowCosts:
    """Rows with their singletons, which are sorted by row and then by price."""

    row_lower: Floats
    row_upper: Floats
    indptr: Integers = field(default_factory=lambda: np.empty(0, np.int64))  # if there are any
    price: Floats = field(default_factory=lambda: _NONE)
    lower: Floats = field(default_factory=lambda: _NONE)
    upper: Floats = field(default_factory=lambda: _NONE)

    @property
    def owners(self) -> Integers:
        """Each singleton's row."""
        return np.repeat(np.arange(self.row_lower.size), np.diff(self.indptr))

    @property
    def _arrays(self) -> tuple[Floats, Floats, Integers, Floats, Floats, Floats, int]:
        longest = 1 + int(np.diff(self.indptr).max(initial=0))
        rows = self.row_lower, self.row_upper
        return *rows, self.indptr, self.price, self.lower, self.upper, longest

    def pieces(self) -> "Pieces":
        if not self.price.size:
            return self._pieces_of_bounds()
        table, repeats, offset = _pieces(*self._arrays)
        c, lower, upper, origin = (join_vectors([compact(vector)]) for vector in table)  # copies
        return Pieces(self.row_lower.size, repeats, c, lower, upper, origin, offset)

    def _pieces_of_bounds(self) -> "Pieces":
        """The first line of the table above. A tall LP needs it for each block that it reads."""
        lower, upper = self.row_lower, self.row_upper
        own = RowMultipliers.of_bounds(lower, upper)
        if own.repeats.size:
            lower, upper, first = (
                lower[own.owners],
                upper[own.owners],
                own.first_column(own.repeats),
            )
            lower[first], upper[first + 1] = -np.inf, np.inf
        rises, falls = np.isfinite(lower), np.isfinite(upper)
        c = np.where(rises, -lower, np.where(falls, -upper, 0.0))
        vectors = c, np.where(falls, -np.inf, 0.0), np.where(rises, np.inf, 0.0)
        c, lower, upper = map(compact, vectors)
        return Pieces(own.rows, own.repeats, c, lower, upper, constant(0.0, own.cols), 0.0)

    def cheapest(self, s: Floats) -> Floats:
        """The singletons' values that meet the rows at the least cost, or come nearest to it."""
        return _fill(*self._arrays, s, constant(np.nan, s.size), np.zeros(s.size, np.bool_))[0]

    def at_vertex(self, s: Floats, y: Floats, tight: Flags) -> tuple[Floats, Integers]:
        """The same for these multipliers, and each row's basic term unless the row is `tight`."""
        return _fill(*self._arrays, s, y, tight)


@dataclass(frozen=True)
class RowMultipliers:
    """Which of the dual's columns belong to which rows."""

    rows: int
    repeats: Integers  # each row, once for each of its columns but the first

    @classmethod
    def of_bounds(cls, lower: Floats, upper: Floats) -> "RowMultipliers":
        """For rows without singletons."""
        ranged = (-np.inf < lower) & (lower < upper) & (upper < np.inf)
        return RowMultipliers(lower.size, np.flatnonzero(ranged))

    @property
    def cols(self) -> int:
        return self.rows + self.repeats.size

    @cached_property
    def owners(self) -> Integers:
        """Each column's row."""
        return self.owners_of(0, self.rows)

    def owners_of(self, start: int, stop: int) -> Integers:
        """The same for the columns of a run of rows."""
        repeats = self.repeats[slice(*np.searchsorted(self.repeats, (start, stop)))]
        return np.insert(np.arange(start, stop), repeats - start, repeats)

    def first_column(self, rows: Integers) -> Integers:
        return rows + np.searchsorted(self.repeats, rows)

    def row_of(self, columns: Integers) -> Integers:
        later = self.repeats + np.arange(1, self.repeats.size + 1)
        return columns - np.searchsorted(later, columns, "right")

    def merge(self, w: Floats | SparseVector) -> Floats:
        """The y for w. Entries beyond these columns are left out."""
        if isinstance(w, SparseVector):
            columns, values = w.within(0, self.cols)
            return np.bincount(self.row_of(columns), values, self.rows).astype(np.float64)
        w = w[: self.cols]
        return np.bincount(self.owners, w).astype(np.float64) if self.repeats.size else w


@dataclass(frozen=True)
class Pieces(RowMultipliers):
    c: Floats
    lower: Floats
    upper: Floats
    origin: Floats  # the y from which each column counts
    offset: float  # of the dual's objective

    def split(self, y: Floats) -> Floats:
        """The w for y, or for the nearest y that the pieces allow."""
        return np.clip(y[self.owners] - self.origin, self.lower, self.upper)

    def holding(self, y: Floats, rows: Integers) -> Integers:
        """For each of these rows, the column of the piece in which its y lies."""
        passed = y[self.owners] - self.origin > self.upper
        counts = np.bincount(self.owners[passed], minlength=self.rows)[rows]
        return np.minimum(self.first_column(rows) + counts, self.first_column(rows + 1) - 1)


def multiplier_box(costs: Sequence[float], entries: Sequence[float]) -> tuple[float, float]:
    """The one piece of an equation whose singletons have these costs and entries, and are >= 0."""
    price, signs, zero = np.divide(costs, entries), np.sign(entries), np.zeros(1)
    order = np.argsort(price)
    lower, upper = np.where(signs < 0, -np.inf, 0.0), np.where(signs > 0, np.inf, 0.0)
    terms = RowCosts(
        zero, zero, np.array([0, order.size]), price[order], lower[order], upper[order]
    )
    pieces = terms.pieces()
    return pieces.lower.item(), pieces.upper.item()


def reconcile(
    row_lower: Floats,
    row_upper: Floats,
    rows: Integers,
    price: Floats,
    lower: Floats,
    upper: Floats,
) -> tuple[Integers, Floats] | None:
    """If one term of a row can rise without end while a dearer one falls, no y suits the row.

    Such prices are changed in place until they tie, which leaves feasible points as they are. If
    they differed by more than rounding, return a pair of that kind, as singletons and their steps.
    """
    falls, rises = np.isinf(lower), np.isinf(upper)
    slack_falls, slack_rises = np.isinf(row_upper), np.isinf(row_lower)
    least, most = np.where(slack_falls, 0.0, -np.inf), np.where(slack_rises, 0.0, np.inf)
    np.maximum.at(least, rows, np.where(falls, price, -np.inf))
    np.minimum.at(most, rows, np.where(rises, price, np.inf))
    if not (crossed := least > most).any():
        return None
    found, own = None, crossed[rows]
    if (beyond := np.flatnonzero(least - most > SAME * (abs(least) + abs(most)))).size:
        row = beyond[0]
        up = np.flatnonzero((rows == row) & rises & (price == most[row]))[:1]
        down = np.flatnonzero((rows == row) & falls & (price == least[row]))[:1]
        found = np.append(up, down), np.append(np.ones(up.size), -np.ones(down.size))
    level = np.where(slack_falls, np.maximum(most, 0.0), most)[rows]
    np.minimum(price, level, out=price, where=own & falls)
    np.maximum(price, level, out=price, where=own & rises)
    return found


def by_row_and_price(rows: Integers, price: Floats, count: int) -> tuple[Integers, Integers]:
    """The order of some singletons among `count` rows, and the `indptr` that goes with it."""
    indptr = np.zeros(count + 1, np.int64)
    np.cumsum(sizes := np.bincount(rows, minlength=count), out=indptr[1:])
    if sizes.max(initial=0) > SHORT_SORT:
        return np.lexsort((price, rows)), indptr
    return _insert_in_order(rows, price, indptr), indptr


@block_kernel
def _insert_in_order(rows: Integers, price: Strided, indptr: Integers) -> Integers:
    order, filled = np.empty(rows.size, np.int64), indptr[:-1].copy()
    for j in range(rows.size):
        i = rows[j]
        k = filled[i]
        filled[i] += 1
        while k > indptr[i] and price[order[k - 1]] > price[j]:
            order[k] = order[k - 1]
            k -= 1
        order[k] = j
    return order


_PRICE, _LOWER, _UPPER, _REST, _SIZE, _VALUE = range(6)
"""The columns of the table of one row's terms. `_REST` is the sum of L from that term on, and
`_SIZE` that of |L|."""


@block_kernel
@interpretable
def _pieces(
    row_lower: Strided,
    row_upper: Strided,
    indptr: Integers,
    price: Strided,
    lower: Strided,
    upper: Strided,
    longest: int,
) -> tuple[Floats, Integers, float]:
    """The costs, bounds and origins of all pieces; the repeats; and the offset."""
    most = 2 * row_lower.size + price.size
    out, repeats = np.empty((4, most)), np.empty(most - row_lower.size, np.int64)
    terms, n, offset = np.zeros((longest + 1, 6)), 0, 0.0
    for i in range(row_lower.size):
        count, _ = _load(terms, i, row_lower[i], row_upper[i], indptr, price, lower, upper)
        first, left, passed, size, cap = n, -np.inf, 0.0, 0.0, np.inf
        for k in range(count + 1):
            if terms[k, _LOWER] < terms[k, _UPPER]:
                right = terms[k, _PRICE]
                if left < right and abs(passed + terms[k, _REST]) < np.inf:
                    slope = passed + terms[k, _REST]
                    if abs(slope) <= SAME * (size + terms[k, _SIZE]):
                        slope = 0.0  # or a row that is just met could make the dual unbounded
                    out[0, n], out[1, n], out[2, n] = slope, left, right
                    n += 1
                left = right
                cap = min(cap, right) if terms[k, _UPPER] == np.inf else cap
            passed += terms[k, _UPPER]
            size += abs(terms[k, _UPPER])
        if n == first:  # the terms allow one y alone
            slope = _rest(terms, count, cap, cap, True)
            out[0, n], out[1, n], out[2, n] = slope, cap, cap
            n += 1

        home = first
        while home < n - 1 and out[2, home] <= 0.0:
            home += 1
        _rest(terms, count, out[1, home], out[2, home], True)
        for k in range(count):
            offset -= terms[k, _PRICE] * terms[k, _VALUE]
        for j in range(first, n):
            out[3, j] = origin = 0.0 if j == home else out[2, j] if j < home else out[1, j]
            out[1, j] -= origin
            out[2, j] -= origin
            if j > first:
                repeats[j - i - 1] = i
    return out[:, :n], repeats[: n - row_lower.size].copy(), offset


@block_kernel
def _fill(
    row_lower: Strided,
    row_upper: Strided,
    indptr: Integers,
    price: Strided,
    lower: Strided,
    upper: Strided,
    longest: int,
    s: Floats,
    y: Strided,
    tight: Flags,
) -> tuple[Floats, Integers]:
    """One term of a row takes up what the others leave: that which y names, or if y is NaN, s."""
    values, basic = np.empty(price.size), np.empty(s.size, np.int64)
    terms = np.empty((longest + 1, 6))
    for i in range(s.size):
        count, slack = _load(terms, i, row_lower[i], row_upper[i], indptr, price, lower, upper)
        level, passed, chosen = np.inf if np.isnan(y[i]) or not tight[i] else y[i], 0.0, slack
        for k in range(0 if tight[i] else count):
            passed += terms[k, _UPPER]
            if terms[k, _LOWER] < terms[k, _UPPER]:
                if abs(terms[k, _PRICE] - y[i]) >= abs(level - y[i]) and terms[k, _PRICE] > level:
                    break
                level = terms[k, _PRICE]
                if np.isnan(y[i]) and not passed + terms[k + 1, _REST] < -s[i]:
                    break

        lacking = -s[i] - _rest(terms, count, level, level, not np.isnan(y[i]))
        for k in range(0 if tight[i] else count):
            if terms[k, _PRICE] == level and terms[k, _LOWER] < terms[k, _UPPER]:
                chosen, wanted = k, terms[k, _VALUE] + lacking
                terms[k, _VALUE] = min(max(wanted, terms[k, _LOWER]), terms[k, _UPPER])
                lacking = wanted - terms[k, _VALUE]
                if lacking == 0.0:
                    break
        if not tight[i]:  # afresh, since it may have come from a far bound
            wanted = -s[i]
            for k in range(count):
                wanted -= 0.0 if k == chosen else terms[k, _VALUE]
            terms[chosen, _VALUE] = min(max(wanted, terms[chosen, _LOWER]), terms[chosen, _UPPER])

        for k in range(count - 1):
            values[indptr[i] + k] = terms[k + (k >= slack), _VALUE]
        basic[i] = SLACK if chosen == slack else indptr[i] + chosen - (chosen > slack)
    return values, basic


@kernel
@in_place
def _load(
    terms: Floats,
    i: int,
    row_lower: float,
    row_upper: float,
    indptr: Integers,
    price: Floats,
    lower: Floats,
    upper: Floats,
) -> tuple[int, int]:
    """Put row i's terms in the table, and after them one of infinite price. Return their number
    and the place of the slack."""
    start, stop = indptr[i], indptr[i + 1]
    count, slack = stop - start + 1, 0
    for j in range(start, stop):
        slack += price[j] < 0.0
        k = j - start + (price[j] >= 0.0)
        terms[k, _PRICE], terms[k, _LOWER], terms[k, _UPPER] = price[j], lower[j], upper[j]
    terms[slack, _PRICE], terms[slack, _LOWER], terms[slack, _UPPER] = 0.0, -row_upper, -row_lower
    terms[count, _PRICE], terms[count, _LOWER], terms[count, _UPPER] = np.inf, 0.0, 1.0
    terms[count, _REST] = terms[count, _SIZE] = 0.0
    for k in range(count - 1, -1, -1):
        terms[k, _REST] = terms[k + 1, _REST] + terms[k, _LOWER]
        terms[k, _SIZE] = terms[k + 1, _SIZE] + abs(terms[k, _LOWER])
    return count, slack


@kernel
@in_place
def _rest(terms: Floats, count: int, left: float, right: float, on_bound: bool) -> float:
    """Put the terms on their bounds for a y between these ends, and return their sum. If y is a
    term's price, it takes the value nearest to 0; or for `on_bound`, such a bound if it has one."""
    total = 0.0
    for k in range(count):
        price, lower, upper = terms[k, _PRICE], terms[k, _LOWER], terms[k, _UPPER]
        value = upper if price <= left else lower
        if left == price == right:
            value = lower if abs(lower) < abs(upper) else upper if upper < np.inf else 0.0
            value = value if on_bound else min(max(0.0, lower), upper)
        terms[k, _VALUE] = value
        total += value
    return total
