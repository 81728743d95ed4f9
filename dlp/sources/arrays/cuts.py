"""Where columns with local rows can be cut into blocks, and the local rows between two cuts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dlp.model.block import Grouping, Integers, Local, Positions, Subproblems, compact
from dlp.sources.subproblems import take


class SafeCuts:
    """The places at which no unit is split, and every local row before the cut has a lower number
    than every one after it. A unit is a group or a subproblem."""

    def __init__(self, local: Local, cols: int) -> None:
        self._local, self._runs = local, None
        if isinstance(local, Grouping):
            first, end = _spans(local.indptr, local.members, cols)
        else:  # subproblems whose rows interleave count as one
            first, end = _spans(local.column_starts, local.columns, cols)
            self._runs = runs = _contiguous_runs(local)
            first, end = np.minimum.reduceat(first, runs[:-1]), np.maximum.reduceat(end, runs[:-1])
        # The units from u on have no column before begins[u], and the others none from ends[u] on.
        self._begins = np.minimum.accumulate(first[::-1])[::-1]
        self._ends = np.maximum.accumulate(np.append(0, end))
        self._clean = np.flatnonzero(self._ends <= np.append(self._begins, cols))

    def at_or_after(self, column: int) -> int:
        """The first cut at or after `column`."""
        before = np.searchsorted(self._begins, column)
        return max(column, int(self._ends[self._clean[np.searchsorted(self._clean, before)]]))

    def snapped(self, edges: Sequence[int]) -> list[int]:
        return sorted({self.at_or_after(edge) for edge in edges})

    def between(self, start: int, stop: int) -> Local | None:
        """The local rows between two cuts, if there are any."""
        found = np.searchsorted(self._begins, (start, stop))
        first, last = (found if self._runs is None else self._runs[found]).tolist()
        if first == last:
            return None
        if isinstance(self._local, Grouping):
            return _some_groups(self._local, first, last, start, stop)
        return _some_subproblems(self._local, first, last, start)


def _spans(starts: Positions, members: Positions, cols: int) -> tuple[Integers, Integers]:
    """Each unit's first column, and the one after its last. An empty unit bars no cut."""
    filled = np.flatnonzero(starts[1:] > starts[:-1])
    first, end = np.full(starts.size - 1, cols - 1), np.zeros(starts.size - 1, np.int64)
    first[filled] = members[starts[filled]]
    end[filled] = members[starts[filled + 1] - 1] + 1
    return first, end


def _contiguous_runs(own: Subproblems) -> Integers:
    """Each s, from 0 to their number, for which the first s subproblems have the first rows."""
    ends = own.row_starts[1:]
    return np.append(0, 1 + np.flatnonzero(np.maximum.accumulate(own.rows[ends - 1]) + 1 == ends))


def _some_groups(groups: Grouping, first: int, last: int, start: int, stop: int) -> Grouping:
    indptr = groups.indptr[first : last + 1]
    return Grouping(
        groups.start + first,
        indptr - indptr[0],
        groups.members[indptr[0] : indptr[-1]] - np.uint32(start),
        compact(groups.weights[start:stop]),
        compact(groups.lower[first:last]),
        compact(groups.upper[first:last]),
    )


def _some_subproblems(own: Subproblems, first: int, last: int, start: int) -> Subproblems:
    if (first, last, start) == (0, own.units, 0):
        return own
    taken, rows, columns = take(own, np.arange(first, last))
    top, bottom = own.row_starts[[first, last]].tolist()
    return replace(
        taken,
        start=own.start + top,
        lower=compact(own.lower[top:bottom]),
        upper=compact(own.upper[top:bottom]),
        rows=(rows - top).astype(np.uint32),
        columns=(columns - start).astype(np.uint32),
    )
