"""An equation is solved for one of its columns, and both go.

That column's bounds must not be lost. In a doubleton equation they pass to the other column, and
elsewhere they must follow from the rows. Many pivots are taken at once. None has its column in the
row of another, so with I and J for their rows and columns, D = A[I, J] is diagonal and

    A  becomes  A - A[:, J] inverse(D) A[I, :].

A square passes to the other column of a doubleton equation. In a longer one it would not stay
separable, so a squared column is not solved for there.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from dlp.kernels.compensated import LAST_DIGITS
from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.bounds import Interval, Offers, finite, products
from dlp.transforms.presolve.columns import NOT_IMPLIED, implying_rows
from dlp.transforms.presolve.model import ColumnObjective, LineEntries, Model, Step
from dlp.transforms.presolve.rows import bound_columns
from dlp.transforms.presolve.tuning import PIVOT, SELECTIONS


def doubleton_equations(model: Model) -> None:
    """Of a x + b w = side, the shorter column goes, unless its entry is too small a pivot.

    No pivot is too small for a squared column that the equation only defines, as in t = x - w.
    """
    rows = np.flatnonzero((model.row_length == 2) & (model.row_lower == model.row_upper))
    entries = model.rows(rows)
    pairs, values = entries.index.reshape(-1, 2), entries.value.reshape(-1, 2)
    stable = abs(values) >= PIVOT * abs(values[:, ::-1])
    free = np.isinf(model.lower[pairs]) & np.isinf(model.upper[pairs])
    stable |= model.is_squared(pairs) & free & (model.column_length[pairs] == 1)
    goes = np.where(stable, model.column_length[pairs], np.inf).argmin(axis=1)
    each = np.arange(rows.size)
    columns, pivots = pairs[each, goes], values[each, goes]

    chosen = np.flatnonzero(model.can_price(entries, model.c[columns] / pivots))
    chosen = chosen[_independent(model, columns[chosen], rows[np.newaxis, chosen])]
    if not chosen.size:
        return
    rows, columns, pivots, stays = rows[chosen], columns[chosen], pivots[chosen], 1 - goes[chosen]
    least, greatest = products(model.lower[columns], model.upper[columns], pivots)
    sides = model.row_lower[rows]
    left = sides - greatest, sides - least, model.row_terms[rows] + abs(sides)
    passed = bound_columns(model, Offers(rows, pairs[chosen, stays], values[chosen, stays], *left))
    _substitute(model, rows[passed], columns[passed], pivots[passed])


def implied_free_columns(model: Model) -> None:
    """Those that a longer equation can be solved for without adding entries to A."""
    is_equation, lengths = model.row_lower == model.row_upper, model.column_length
    candidates = np.flatnonzero((lengths > 1) & (_fill(3, lengths) <= 0))
    candidates = candidates[~model.is_squared(candidates)]
    if not (candidates.size and is_equation.any()):
        return
    guards = implying_rows(model, candidates)
    free = np.flatnonzero((guards != NOT_IMPLIED).all(axis=0))
    entries = model.columns(candidates[free])
    places, rows, pivots = free[entries.owner], entries.index, entries.value
    fill = _fill(model.row_length[rows], lengths[candidates[places]])
    usable = np.flatnonzero(is_equation[rows] & (model.row_length[rows] > 2) & (fill <= 0))
    equations, inverse = np.unique(rows[usable], return_inverse=True)
    entries = model.rows(equations)
    usable = usable[abs(pivots[usable]) >= PIVOT * entries.largest(abs(entries.value))[inverse]]

    # For each row the pivot of least fill.
    usable = usable[np.argsort(fill[usable], kind="stable")]
    usable = usable[np.unique(rows[usable], return_index=True)[1]]
    duals = model.c[candidates[places[usable]]] / pivots[usable]
    usable = usable[model.can_price(model.rows(rows[usable]), duals)]
    if not usable.size:
        return
    rows, pivots, places = rows[usable], pivots[usable], places[usable]
    columns, guards = candidates[places], np.where(guards[:, places] < 0, rows, guards[:, places])
    chosen = _independent(model, columns, np.vstack((rows, guards)))
    columns = columns[chosen]
    model.steps.append(_Freed(guards[:, chosen], model.c[columns], model.columns(columns)))
    _substitute(model, rows[chosen], columns, pivots[chosen])


def _fill(across: Integers | int, down: Integers) -> Integers:
    """The most entries that A gains by a pivot in a row and a column of these lengths."""
    return (across - 1) * (down - 1) - (across + down - 1)


def _independent(model: Model, columns: Integers, guards: Integers) -> Flags:
    """Candidates of which none has an entry in a row that another relies on, by Luby's method.

    `guards[:, k]` are the rows that candidate k relies on. Its column has an entry in each.
    """
    entries, count = model.columns(columns), columns.size
    # A fixed shuffle: in their own order, a chain of candidates would yield one at a time.
    rank = np.random.default_rng(0).permutation(count)
    chosen, open_ = np.zeros(count, np.bool_), np.ones(count, np.bool_)

    def first_rival(among: Flags) -> Integers:
        """For each candidate, the least rank of those `among` that it clashes with, or is."""
        ranks = np.where(among, rank, count)
        entering, relying = np.full((2, model.has_row.size), count)
        np.minimum.at(entering, entries.index, ranks[entries.owner])
        for rows in guards:
            np.minimum.at(relying, rows, ranks)
        first: Integers = entering[guards].min(axis=0)
        np.minimum.at(first, entries.owner, relying[entries.index])
        return first

    for _ in range(SELECTIONS):
        if open_.any():
            chosen |= open_ & (first_rival(open_) == rank)
            open_ &= first_rival(chosen) == count
    return chosen


def _substitute(model: Model, rows: Integers, columns: Integers, pivots: Floats) -> None:
    if not rows.size:
        return
    sides, costs, terms = model.row_lower[rows], model.costs(columns), model.row_terms[rows]
    own = Interval(model.lower[columns], model.upper[columns])
    across = model.rows(rows)
    across = across.where(across.index != columns[across.owner])
    model.drop_rows(rows)
    down = model.columns(columns)
    model.drop_columns(columns)
    model.steps.append(_Substituted(rows, columns, pivots, sides, costs, across, down, own))

    if costs.q is None:
        model.price(across, costs.c / pivots, sides)
    else:
        _pass_on_squares(model, across, costs.c, costs.q, sides, pivots)
    np.add.at(model.row_terms, down.index, abs(down.value * finite(terms / pivots)[down.owner]))
    model.shift_rows(down, sides / pivots)
    if down.value.size and across.value.size:
        model.replace_matrix(_eliminated(model.remaining(), down, across, pivots))


def _pass_on_squares(
    model: Model, across: LineEntries, c: Floats, q: Floats, sides: Floats, pivots: Floats
) -> None:
    """With t = t0 - r w, the term q t^2 / 2 is its tangent at t0, plus q r^2 w^2 / 2."""
    assert model.q is not None
    t0, r = sides / pivots, across.value / pivots[across.owner]
    model.price(across, (c + q * t0) / pivots, sides)
    model.offset -= float(q * t0 @ t0) / 2
    np.add.at(model.q, across.index, q[across.owner] * r * r)


def _eliminated(A: csc_array, down: LineEntries, across: LineEntries, pivots: Floats) -> csc_array:
    """Entries that cancel to their rounding error are dropped."""
    (m, n), index = A.shape, A.indices.dtype
    left = csc_array(
        (down.value, (down.index.astype(index), down.owner.astype(index))), (m, down.lines)
    )
    places = across.owner.astype(index), across.index.astype(index)
    right = csc_array((across.value / pivots[across.owner], places), (across.lines, n))
    change, terms = left @ right, abs(left) @ abs(right)
    change.sort_indices()
    terms.sort_indices()
    A = A - change
    noise = A.multiply(terms.astype(np.bool_))
    noise = noise - noise.multiply(abs(noise) > LAST_DIGITS * terms)
    return A - noise if noise.nnz else A


@dataclass(frozen=True)
class _Freed(Step):
    """Going forward, a reduced cost that rests on an implied bound moves to the implying row."""

    rows: Integers  # for the lower bounds, then for the upper ones
    costs: Floats
    columns: LineEntries

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        """A reduced cost of 0 suits any bounds."""

    def forward(self, x: Floats, y: Floats) -> None:
        z = self.costs - self.columns.dot(y)
        rows = np.where(z > 0, self.rows[0], self.rows[1])
        entries = self.columns.where(self.columns.index == rows[self.columns.owner])
        y[rows] += z / entries.value


@dataclass(frozen=True)
class _Substituted(Step):
    """The equation gives the column's value, and the column's reduced cost of 0 gives its dual."""

    rows: Integers
    columns: Integers
    pivots: Floats
    sides: Floats
    costs: ColumnObjective
    across: LineEntries  # the rows, without the pivots
    down: LineEntries  # the columns, likewise
    own: Interval

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        solved = (weight * self.sides - self.across.dot(x)) / self.pivots
        x[self.columns] = np.clip(solved, *self.own.at(weight))
        y[self.rows] = (self.costs.at(x, weight) - self.down.dot(y)) / self.pivots
