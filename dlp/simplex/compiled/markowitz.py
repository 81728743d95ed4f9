"""The LU factorisation of a basis, in three parts that get denser (Suhl and Suhl, 1990).

    singletons   a column or a row with one entry left needs no arithmetic
    nucleus      Markowitz's rule picks a pivot of little fill, among those that pass a threshold
    dense end    once fill no longer matters, each column takes its largest entry

It takes any number of candidate columns, drops those that depend on the others, and gives each row
that is left over to its own variable. That mends a singular basis, and finds crossover's first.
"""

from dlp.model.block import Floats, Integers
from dlp.simplex.compiled.factor import Factor
from dlp.simplex.compiled.lists import (
    Lists,
    append,
    begin,
    empty,
    entries,
    remove,
    signed,
    span,
    transpose,
)
from dlp.simplex.tuning import DENSE_SHARE, MARKOWITZ_SEARCHES, THRESHOLD
from dlp.support.jit import kernel
from dlp.support.structs import Struct, struct

_GONE = -1
"""In place of the number of entries that a column or a row has left."""


@struct
class ActiveMatrix(Struct):
    """What is still to be eliminated. Candidate c is item c, and row i is item `candidates + i`."""

    candidates: int
    variable: Integers  # of each candidate
    least: float  # no smaller entry is a pivot
    basic: Integers  # the result: the variable that pivots on each row
    taken: int  # rows so far

    columns: Lists  # each begins with its `done` entries, which are in rows that are gone
    done: Integers
    largest: Floats  # of each column's other entries
    rows: Lists  # their pattern only
    left: Integers  # entries of each item
    nonzeros: int
    queue: Integers
    following: Integers  # rings of the items with equally many entries, each through its own head
    preceding: Integers
    multipliers: Floats  # by row, and 0 between pivots
    seen: Integers  # the `stamp` of the last column that had this row
    stamp: int

    def make_room(self, rows: int, candidates: int, entries: int) -> None:
        self.columns.make_room(candidates + 1, entries)
        self.rows.make_room(rows, entries)
        self.reserve(candidates, "variable", "done", "largest")
        self.reserve(rows, "basic", "multipliers", "seen")
        self.reserve(candidates + rows, "left", "queue")
        self.reserve(candidates + 3 * rows + 2, "following", "preceding")


@kernel
def factorise(f: Factor, a: ActiveMatrix, matrix: Lists) -> bool:
    """Of the candidates' columns in `matrix`. False if a file is too short."""
    m, n, columns = f.rows, a.candidates, a.columns
    for lists in columns, f.lower, f.upper, f.etas:
        empty(lists)
    for c in range(n):
        begin(columns, c)
        for k in entries(matrix, a.variable[c]):
            append(columns, c, matrix.index[k], matrix.value[k])
    transpose(columns, n, a.rows, m, 0)
    if columns.is_full or a.rows.is_full:
        return False
    a.taken = 0
    _take_singletons(f, a)

    live = _file_the_nucleus(f, a)
    while a.taken < m and a.nonzeros <= DENSE_SHARE * live * (m - a.taken):
        c, row = _markowitz_pivot(f, a)
        if c < 0:
            break
        _eliminate(f, a, c, row)
        live -= 1
        if columns.is_full or a.rows.is_full or f.lower.is_full:
            return False
    if live > 0:
        _take_densely(f, a)

    for i in range(m):
        if a.left[n + i] != _GONE:
            _begin_pivot(f, a, i, i, -1.0)
    transpose(f.lower, m, f.lower_rows, m, 0)
    transpose(f.upper, m, f.upper_rows, m, 2)
    f.updates, f.growth, f.overhead = 0, 0, 0.0
    f.work += 20 * (m + columns.used + f.lower.used + f.upper.used)
    has_room_for_updates = 2 * f.upper_rows.used <= f.upper_rows.index.size
    return has_room_for_updates and not (columns.is_full or f.lower.is_full or f.upper.is_full)


@kernel
def _begin_pivot(f: Factor, a: ActiveMatrix, variable: int, row: int, pivot: float) -> None:
    f.lower_order[a.taken] = f.upper_order[a.taken] = row
    f.place[row], f.diagonal[row], a.basic[row] = a.taken, pivot, variable
    a.left[a.candidates + row] = _GONE
    a.taken += 1
    begin(f.lower, row)
    begin(f.upper, row)


@kernel
def _take(f: Factor, a: ActiveMatrix, c: int, column: int, row: int, pivot: float) -> None:
    """Candidate c pivots on this row. Its entries, in the list `column`, go to U and to L."""
    columns = a.columns
    _begin_pivot(f, a, a.variable[c], row, pivot)
    a.left[c] = _GONE
    for k in entries(columns, column):
        i, value = columns.index[k], columns.value[k]
        if value != 0.0 and i != row:
            if a.left[a.candidates + i] == _GONE:
                append(f.upper, row, i, value)
            else:
                append(f.lower, row, i, value / pivot)


@kernel
def _take_singletons(f: Factor, a: ActiveMatrix) -> None:
    """Only counts change, so a long row or column costs its length just once."""
    n, columns, rows, left, queue = a.candidates, a.columns, a.rows, a.left, a.queue
    head = tail = 0
    for item in range(n + f.rows):
        lists, own = (columns, item) if item < n else (rows, item - n)
        left[item] = lists.end[own] - lists.start[own]
        if left[item] == 1:
            queue[tail], tail = item, tail + 1
    while head < tail:
        item, head = queue[head], head + 1
        if left[item] != 1:
            continue
        lists, own, offset = (columns, item, n) if item < n else (rows, item - n, 0)
        place = lists.start[own]
        while left[offset + lists.index[place]] == _GONE:
            place += 1
        if abs(lists.value[place]) <= a.least:
            continue
        other = offset + lists.index[place]
        c, row = min(item, other), max(item, other) - n
        _take(f, a, c, c, row, lists.value[place])
        # The partner's other entries are lost to the items that cross it.
        lists, own, offset = (rows, row, 0) if item < n else (columns, c, n)
        for k in entries(lists, own):
            crossing = offset + lists.index[k]
            if left[crossing] != _GONE:
                left[crossing] -= 1
                if left[crossing] == 1:
                    queue[tail], tail = crossing, tail + 1


@kernel
def _file_the_nucleus(f: Factor, a: ActiveMatrix) -> int:
    """Put what the singletons have left in the form that `_eliminate` keeps. Returns its width."""
    n, columns, rows, left, live = a.candidates, a.columns, a.rows, a.left, 0
    for head in range(n + f.rows, n + f.rows + 2 * (f.rows - a.taken + 1)):
        a.following[head] = a.preceding[head] = head
    a.nonzeros = 0
    for c in range(n):
        if left[c] <= 0:
            continue
        a.done[c], a.largest[c] = 0, 0.0
        for place in range(columns.start[c], columns.end[c]):
            if left[n + columns.index[place]] == _GONE:
                _set_aside(a, c, place)
            else:
                a.largest[c] = max(a.largest[c], abs(columns.value[place]))
        _link(f, a, c)
        a.nonzeros, live = a.nonzeros + left[c], live + 1
    for i in range(f.rows):
        if left[n + i] != _GONE:
            end = rows.start[i]
            for k in entries(rows, i):
                if left[rows.index[k]] != _GONE:
                    rows.index[end], end = rows.index[k], end + 1
            rows.end[i] = end
            _link(f, a, n + i)
    return live


@kernel
def _set_aside(a: ActiveMatrix, c: int, place: int) -> None:
    """The entry at this place in the file joins the `done` ones of its column."""
    index, value, first = a.columns.index, a.columns.value, a.columns.start[c] + a.done[c]
    index[first], index[place] = index[place], index[first]
    value[first], value[place] = value[place], value[first]
    a.done[c] += 1


@kernel
def _link(f: Factor, a: ActiveMatrix, item: int) -> None:
    """The ring for k entries has head 2 k for columns, and 2 k + 1 for rows."""
    count = min(a.left[item], f.rows - a.taken)
    head = a.candidates + f.rows + 2 * count + (1 if item >= a.candidates else 0)
    first = a.following[head]
    a.following[item], a.preceding[item] = first, head
    a.following[head] = a.preceding[first] = item


@kernel
def _unlink(a: ActiveMatrix, item: int) -> None:
    a.following[a.preceding[item]] = a.following[item]
    a.preceding[a.following[item]] = a.preceding[item]


@kernel
def _markowitz_pivot(f: Factor, a: ActiveMatrix) -> tuple[int, int]:
    """A candidate and a row with a small (entries in the row - 1) (entries in the column - 1).

    The row is -1 if that candidate depends on those taken, and both are if none is left.
    """
    n, columns, rows, left = a.candidates, a.columns, a.rows, a.left
    best_c = best_row = -1
    least_fill, searched = 1e300, 0
    for ring in range(2, 2 * (f.rows - a.taken + 1)):
        head = n + f.rows + ring
        item = a.following[head]
        while item != head:
            first, last = (0, 1) if item < n else (rows.start[item - n], rows.end[item - n])
            for place in range(first, last):
                c = item if item < n else signed(rows.index[place])
                if a.largest[c] <= a.least:
                    return c, -1
                if item >= n and (left[c] - 1) * (left[item] - 1) >= least_fill:
                    continue
                floor = max(THRESHOLD * a.largest[c], a.least)
                for k in span(columns.start[c] + a.done[c], columns.end[c]):
                    i, size = columns.index[k], abs(columns.value[k])
                    if size >= floor and (item < n or n + i == item):
                        # Of two pivots with the same fill, the larger is the safer.
                        fill = (left[c] - 1) * (left[n + i] - 1) + 0.5 * floor / size
                        if fill < least_fill:
                            best_c, best_row, least_fill = c, signed(i), fill
            searched += 1
            is_unbeatable = least_fill < (ring // 2 - 1) ** 2 + 1
            if best_c >= 0 and (searched >= MARKOWITZ_SEARCHES or is_unbeatable):
                return best_c, best_row
            item = a.following[item]
    return best_c, best_row


@kernel
def _eliminate(f: Factor, a: ActiveMatrix, c: int, row: int) -> None:
    """Pivot on this entry, or with no row just drop the candidate."""
    n, columns, rows, left = a.candidates, a.columns, a.rows, a.left
    first, last, pivot = columns.start[c] + a.done[c], columns.end[c], 0.0
    _unlink(a, c)
    a.nonzeros -= left[c]
    left[c] = _GONE
    for k in span(first, last):
        i = columns.index[k]
        remove(rows, i, c)
        left[n + i] -= 1
        _unlink(a, n + i)
        if i == row:
            pivot = columns.value[k]
    if row >= 0:
        _take(f, a, c, c, row, pivot)
        for k in entries(f.lower, row):
            a.multipliers[f.lower.index[k]] = f.lower.value[k]
        for place in range(rows.start[row], rows.end[row]):
            _subtract_from(f, a, signed(rows.index[place]), row)
    for k in span(first, last):
        i = columns.index[k]
        a.multipliers[i] = 0.0
        if i != row:
            _link(f, a, n + i)


@kernel
def _subtract_from(f: Factor, a: ActiveMatrix, c: int, row: int) -> None:
    """Column c loses its entry in the pivot's row, and that multiple of the row's column of L."""
    columns, lower, place = a.columns, f.lower, a.columns.start[c] + a.done[c]
    while columns.index[place] != row:
        place += 1
    u, largest, stamp = columns.value[place], 0.0, a.stamp + 1
    _set_aside(a, c, place)
    for k in span(columns.start[c] + a.done[c], columns.end[c]):
        i = columns.index[k]
        value = columns.value[k] = columns.value[k] - u * a.multipliers[i]
        a.seen[i], largest = stamp, max(largest, abs(value))
    for k in entries(lower, row):
        i, value = lower.index[k], -u * lower.value[k]
        if a.seen[i] != stamp and value != 0.0:
            append(columns, c, i, value)
            append(a.rows, signed(i), c, 0.0)
            a.left[a.candidates + i] += 1
            largest = max(largest, abs(value))
    count = columns.end[c] - columns.start[c] - a.done[c]
    f.work += 4 * (count + a.left[c])
    a.nonzeros += count - a.left[c]
    a.left[c], a.largest[c], a.stamp = count, largest, stamp
    _unlink(a, c)
    _link(f, a, c)


@kernel
def _take_densely(f: Factor, a: ActiveMatrix) -> None:
    """Column by column: apply the pivots taken here, and take the largest entry that is left."""
    n, columns, lower, w = a.candidates, a.columns, f.lower, a.multipliers
    first, size = a.taken, 0
    for i in range(f.rows):
        if a.left[n + i] != _GONE:
            a.queue[size], size = i, size + 1
    begin(columns, n)  # a list for each column in its turn
    for c in range(n):
        if a.left[c] <= 0 or a.taken == f.rows or lower.is_full:
            continue
        columns.end[n] = columns.start[n]
        for place in range(columns.start[c], columns.end[c]):
            if place < columns.start[c] + a.done[c]:
                append(columns, n, columns.index[place], columns.value[place])
            else:
                w[columns.index[place]] = columns.value[place]
        for t in range(first, a.taken):
            earlier = f.lower_order[t]
            u = w[earlier]
            if u != 0.0:
                for k in entries(lower, earlier):
                    w[lower.index[k]] -= u * lower.value[k]
                f.work += lower.end[earlier] - lower.start[earlier]
        row, pivot = -1, 0.0
        for t in range(size):
            i = a.queue[t]
            append(columns, n, i, w[i])
            if abs(w[i]) > abs(pivot) and a.left[n + i] != _GONE:
                row, pivot = i, w[i]
            w[i] = 0.0
        if abs(pivot) > a.least:
            _take(f, a, c, n, row, pivot)
