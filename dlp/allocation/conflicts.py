"""The limits that an infeasible allocation cannot keep together, by name and key."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dlp.allocation.chosen import SolvedTable
from dlp.allocation.formulation import TableLP
from dlp.allocation.layout import UserGroups
from dlp.allocation.prices import limit_units
from dlp.allocation.request import rows_in_words
from dlp.allocation.rules import Limits, Row
from dlp.allocation.tables.table import quoted
from dlp.analysis.conflicts import PRINTED_BOUNDS
from dlp.display.text import as_frame, counted, exact, printable
from dlp.model.block import Floats, Integers
from dlp.model.vector import LongVector

if TYPE_CHECKING:
    from pandas import DataFrame


class LimitBound(NamedTuple):
    name: str
    key: Any  # None if the limit has no keys
    side: str  # "lower" or "upper"
    bound: float


@dataclass(frozen=True, eq=False, repr=False)
class LimitConflict:
    """Bounds that no shares can keep together, within the groups' quota. Iterate over them.

    Each has the limit's `name` and `key`, a `side` and its `bound`. The weightiest come first, and
    some may be to spare. A group with too few rows is listed under the name "at_least".
    """

    _solved: SolvedTable
    _limits: Limits
    _ray: Floats
    _weights: Floats
    _short: Integers  # the first row of each such group, rising

    @classmethod
    def of(
        cls, solved: SolvedTable, lp: TableLP, ray: Floats, local_ray: LongVector | None
    ) -> "LimitConflict":
        """From a ray of the LP."""
        if lp.short and lp.groups is not None:
            rows = np.concatenate(lp.groups.map(_short_groups, solved.request.at_least).gather())
            return cls(solved, lp.limits, np.empty(0), np.empty(0), np.sort(rows))
        ray = lp.layout.multipliers(ray, local_ray, 1).limits
        return cls(solved, lp.limits, ray, abs(ray) * limit_units(lp)[0], np.empty(0, np.int64))

    def __len__(self) -> int:
        return int(np.count_nonzero(self._ray)) + self._short.size

    def __iter__(self) -> Iterator[LimitBound]:
        for group in self._groups:
            yield LimitBound("at_least", group, "lower", self._solved.request.at_least)
        rows = np.flatnonzero(self._ray)
        for i in rows[np.argsort(-self._weights[rows], kind="stable")].tolist():
            row, side = self._limits.row(i), "lower" if self._ray[i] > 0 else "upper"
            yield LimitBound(row.limit, row.key, side, getattr(row, side))

    def table(self) -> "DataFrame":
        """By name: key, side and bound. Needs the extra "pandas"."""
        members = list(self)
        return as_frame([{f: [getattr(m, f) for m in members] for f in LimitBound._fields}])

    def __repr__(self) -> str:
        return f"<Conflict of {counted(len(self), 'limit')}>"

    def __str__(self) -> str:
        lines = list(islice(self._lines(), 1 + PRINTED_BOUNDS))
        if (rest := len(self) - PRINTED_BOUNDS) > 0:
            lines.append(f"and {rest:,} more, which table() and --conflict list")
        return "\n".join(map(printable, lines))

    def _lines(self) -> Iterator[str]:
        request = self._solved.request
        if self._short.size:
            rows = rows_in_words(request.at_least)
            yield f"{counted(len(self), 'group')} cannot get at least {rows}"
            yield from (f"  {request.group} {quoted(key)}" for key in self._groups)
            return
        given = "".join(f" with {each}" for each in request.quota_in_words)
        yield f"{counted(len(self), 'limit')} cannot {'all ' * (len(self) > 1)}be kept{given}"
        for name, key, side, bound in self:
            most = "least" if side == "lower" else "most"
            yield f"  {Row(name, key, bound, bound).name} at {most} {exact(bound)}"

    @cached_property
    def _groups(self) -> Sequence[Any]:
        """The ids of the short ones, which takes a reading of that column."""
        column, rows, start = self._solved.request.group, self._short, 0
        if column is None or not rows.size:
            return []
        found = []
        for part in self._solved.table.parts:
            for batch in part.batches([column]):
                first, last = np.searchsorted(rows, [start, start + len(batch)])
                found += batch.column(column).take(rows[first:last] - start).to_pylist()
                start += len(batch)
        return found


def _short_groups(groups: UserGroups, at_least: float) -> Integers:
    return groups.first_rows[groups.sizes < at_least]
