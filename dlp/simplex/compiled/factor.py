"""The factor of a basis, B = L R U, with solves that cost what their nonzeros do.

The basic variable that pivots on row i has position i. So L and U are triangular once rows and
positions are put in one order, and every list here is filed under the row of its pivot. L is fixed
at the factorisation. An update replaces a column of U, moves its pivot to the end of the order, and
clears that pivot's row by a row operation, which joins R (Forrest and Tomlin, 1972).
"""

import numpy as np

from dlp.model.block import Flags, Floats, Integers
from dlp.simplex.compiled.lists import (
    Lists,
    Places,
    WorkVector,
    append,
    begin,
    copy,
    entries,
    put,
    remove,
)
from dlp.simplex.tuning import HYPERSPARSE, LEAST_UPDATES, MOST_UPDATES
from dlp.support.jit import kernel
from dlp.support.structs import Struct, struct


@struct
class Factor(Struct):
    rows: int
    lower: Lists  # the columns of L, without its diagonal of ones
    lower_rows: Lists
    lower_order: Places
    upper: Lists  # the columns of U, without its diagonal
    upper_rows: Lists
    diagonal: Floats
    upper_order: Places  # a pivot that has moved leaves `rows` behind, where vectors are always 0
    place: Integers  # of each pivot in that order
    etas: Lists  # row operation t subtracts these multiples of other rows from row `eta_row[t]`
    eta_row: Places
    updates: int
    is_stale: bool  # it must be made anew before the next solve

    spike: WorkVector  # (L R)^-1 a, kept from the solve for the entering column a
    unit_row: WorkVector  # U^-T e, kept from the solve for the leaving position's e
    marks: Flags  # these four are for `_reach`
    stack: Places
    cursor: Integers
    reached: Places

    work: int  # entries visited by all solves and factorisations, a measure of time that repeats
    growth: int  # entries that the updates have added to U
    overhead: float  # the work that the updates have added to the solves
    cost: float  # the work that it takes to be rid of them

    def make_room(self, rows: int, entries: int) -> None:
        updates = min(LEAST_UPDATES + rows // 4, MOST_UPDATES)
        for lists in self.lower, self.lower_rows, self.upper, self.upper_rows:
            lists.make_room(rows, entries)
        self.etas.make_room(updates, entries)
        self.reserve(updates, "eta_row")
        self.reserve(rows + updates, "upper_order")
        self.reserve(rows, "lower_order", "diagonal", "place")
        self.reserve(rows, "marks", "stack", "cursor", "reached")
        self.spike.make_room(rows)
        self.unit_row.make_room(rows)

    def extend(self, count: int) -> None:
        """By rows that have only their own variables, and for which there is room."""
        m, new = self.rows, np.arange(self.rows, self.rows + count)
        earlier = self.upper_order[: m + self.updates]
        order = np.append(new, np.where(earlier == m, m + count, earlier))
        self.upper_order[: order.size], self.lower_order[new], self.diagonal[new] = order, new, -1.0
        self.place[:m] += count
        self.place[new], self.rows = np.arange(count), m + count
        for lists in self.lower, self.lower_rows, self.upper, self.upper_rows:
            lists.start[new] = lists.end[new] = lists.limit[new] = 0


@kernel
def solve(f: Factor, v: WorkVector, enters: bool) -> None:
    """v becomes B^-1 v. If v is a column that `enters` the basis, its spike is kept."""
    _substitute(f, f.lower, v, 0, f.rows, False)
    etas, values = f.etas, v.values
    for t in range(f.updates):
        total = 0.0
        for k in entries(etas, t):
            total += etas.value[k] * values[etas.index[k]]
        if total != 0.0:
            put(v, f.eta_row[t], values[f.eta_row[t]] - total)
    if enters:
        copy(v, f.spike)
    _substitute(f, f.upper, v, f.rows + f.updates - 1, -1, True)
    f.work += etas.used + f.updates
    v.density += (v.count / max(1, f.rows) - v.density) / 16


@kernel
def solve_transposed(f: Factor, v: WorkVector, leaves: bool) -> None:
    """v becomes B^-T v. If v is the unit vector of a position that `leaves`, U^-T v is kept."""
    _substitute(f, f.upper_rows, v, 0, f.rows + f.updates, True)
    if leaves:
        copy(v, f.unit_row)
    etas, values = f.etas, v.values
    for t in range(f.updates - 1, -1, -1):
        x = values[f.eta_row[t]]
        if abs(x) > v.negligible:
            for k in entries(etas, t):
                put(v, etas.index[k], values[etas.index[k]] - x * etas.value[k])
    _substitute(f, f.lower_rows, v, f.rows - 1, -1, False)
    v.density += (v.count / max(1, f.rows) - v.density) / 16


@kernel
def update(f: Factor, position: int, pivot: float, density: float) -> None:
    """Replace the column at this position by the one whose spike is kept. `pivot` is its entry of
    B^-1 a there, and `density` that of a typical solve."""
    upper, upper_rows, spike, t = f.upper, f.upper_rows, f.spike, f.updates
    for k in entries(upper, position):
        remove(upper_rows, upper.index[k], position)
    for k in entries(upper_rows, position):
        remove(upper, upper_rows.index[k], position)
    upper_rows.end[position] = upper_rows.start[position]

    begin(upper, position)
    for n in range(spike.count):
        i = spike.index[n]
        if i != position and abs(spike.values[i]) > spike.negligible:
            append(upper, position, i, spike.values[i])
            append(upper_rows, i, position, spike.values[i])
    f.upper_order[f.place[position]], f.upper_order[f.rows + t] = f.rows, position
    f.place[position] = f.rows + t
    _add_eta(f, position, f.unit_row, -f.diagonal[position])
    f.diagonal[position] *= pivot

    # The mean cost of a pivot is least if the factor is renewed once `overhead` reaches `cost`.
    f.growth += spike.count
    f.overhead += f.etas.used + f.updates + f.growth * min(1.0, 2 * density)
    f.is_stale |= f.overhead > f.cost or upper.is_full or upper_rows.is_full


@kernel
def border(f: Factor, row: int, v: WorkVector) -> None:
    """A row of B that had only its own variable gains the entries v, by position."""
    _substitute(f, f.upper_rows, v, 0, f.rows + f.updates, True)
    f.upper_order[f.rows + f.updates] = f.rows
    _add_eta(f, row, v, 1.0)


@kernel
def _add_eta(f: Factor, row: int, v: WorkVector, scale: float) -> None:
    t = f.updates
    begin(f.etas, t)
    for k in range(v.count):
        i = v.index[k]
        if i != row:
            append(f.etas, t, i, scale * v.values[i])
    f.eta_row[t], f.updates = row, t + 1
    f.is_stale |= f.etas.is_full or f.updates == f.eta_row.size


@kernel
def _substitute(f: Factor, lists: Lists, v: WorkVector, first: int, last: int, in_u: bool) -> None:
    """A triangular solve, through the pivots from `first` up or down to `last`.

    If few will be nonzero, only those that can be are visited (Gilbert and Peierls, 1988).
    """
    order = f.upper_order if in_u else f.lower_order
    if v.density < HYPERSPARSE and v.count < HYPERSPARSE * f.rows:
        order, first, last = f.reached, _reach(f, lists, v) - 1, -1
    values, negligible, step = v.values, v.negligible, 1 if last > first else -1
    count, work = 0, abs(last - first)
    while first != last:
        i = order[first]
        first += step
        x = values[i]
        if x == 0.0:
            continue
        if abs(x) <= negligible:
            values[i] = 0.0
            continue
        if in_u:
            x = values[i] = x / f.diagonal[i]
        v.index[count] = i
        count += 1
        for k in entries(lists, i):
            values[lists.index[k]] -= x * lists.value[k]
        work += lists.end[i] - lists.start[i]
    v.count = count
    f.work += work + 4 * count


@kernel
def _reach(f: Factor, lists: Lists, v: WorkVector) -> int:
    """Put in `f.reached` the pivots that v's nonzeros lead to, each after all that it leads to."""
    marks, stack, cursor, count = f.marks, f.stack, f.cursor, 0
    for n in range(v.count):
        i = v.index[n]
        if marks[i]:
            continue
        marks[i], k, depth = True, lists.start[i], 0
        while depth >= 0:
            if k < lists.end[i]:
                j = lists.index[k]
                k += 1
                if not marks[j]:
                    marks[j], stack[depth], cursor[depth] = True, i, k
                    i, k, depth = j, lists.start[j], depth + 1
            else:
                f.reached[count] = i
                count, depth = count + 1, depth - 1
                if depth >= 0:
                    i, k = stack[depth], cursor[depth]
    for n in range(count):
        marks[f.reached[n]] = False
    return count
