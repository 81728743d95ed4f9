"""What an allocation returns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dlp.allocation.chosen import SolvedTable
from dlp.allocation.rules import Limits, Row
from dlp.allocation.tables.writing import TableOutput
from dlp.display.text import Facts
from dlp.errors import InputError
from dlp.model.block import Floats
from dlp.model.options import Path
from dlp.results.result import Result
from dlp.storage import StorageOptions

KEYS_SHOWN = 12
"""A printed result shows so many keys of each limit: those with the highest prices."""


@dataclass(frozen=True)
class LimitUsage:
    """How a limit fared. Each field is a number, or for a limit with `by`, a dict by key.

    `price` is the change in the LP's optimum for each unit that the binding bound is raised.
    """

    use: Any
    price: Any
    lower: Any
    upper: Any


class _Usages(Mapping[str, LimitUsage]):
    """Each is made when it is first asked for, since a limit may have millions of keys."""

    def __init__(self, limits: Limits, totals: Floats, prices: Floats) -> None:
        self._limits, self._totals, self._prices = limits, totals, prices
        self._made: dict[str, LimitUsage] = {}

    def __getitem__(self, title: str) -> LimitUsage:
        if title not in self._made:
            rule, span = self._limits.rules[title], self._limits.spans[title]
            vectors = self._totals[span], self._prices[span], rule.lower, rule.upper
            self._made[title] = LimitUsage(*self._limits.by_key(title, vectors))
        return self._made[title]

    def __iter__(self) -> Iterator[str]:
        return iter(self._limits.rules)

    def __len__(self) -> int:
        return len(self._limits.rules)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Result):
    """A `Result` whose `x` has the share of each row of the table, in the table's order.

    `feasible` says whether x is a decision: it keeps every limit, and is whole if that was asked.
    `bound` is the LP's optimum, which no whole answer can beat, or None if it was not reached.
    `group_duals` follows the order in which the groups first appear.
    If time ran out before the table had been read, x and `limits` are empty.
    """

    feasible: bool = field(kw_only=True)
    bound: float | None = field(kw_only=True)
    _totals: Floats = field(kw_only=True)
    _prices: Floats = field(kw_only=True)
    _limits: Limits | None = field(kw_only=True)  # both are None if there is no point
    _candidates: SolvedTable | None = field(kw_only=True)

    @cached_property
    def limits(self) -> Mapping[str, LimitUsage]:
        """Each limit's use and price, by its name."""
        return {} if self._limits is None else _Usages(self._limits, self._totals, self._prices)

    @property
    def loss(self) -> float | None:
        """The most by which a better decision could beat this one, if that is known."""
        if self.bound is None or not self.feasible:
            return None
        sense = -1 if self._decided().request.maximize else 1
        return max(0.0, sense * (self.objective - self.bound))

    def chosen(self) -> pa.Table:
        """The rows that have a share, with it as a last column. The table is read again."""
        return pa.concat_tables(self._decided().chosen(self._x), promote_options="permissive")

    def write(
        self,
        path: Path,
        *,
        overwrite: bool = False,
        spreadsheet: bool = False,
        storage_options: StorageOptions = None,
    ) -> None:
        """Write what `chosen` gives, in bounded memory, to a path or a URL.

        The name ends in .parquet or .csv, or in / for a folder of Parquet files. `storage_options`
        are by default those of the allocation.
        """
        solved = self._decided()
        options = storage_options or solved.table.parts[0].reading.storage_options
        solved.write(self._x, TableOutput.at(path, overwrite, spreadsheet, options))

    def _decided(self) -> SolvedTable:
        if not self.feasible or self._candidates is None:
            raise InputError(
                f"there is no decision, as the status is {self.status}: {self.message}"
            )
        return self._candidates

    def __repr__(self) -> str:
        if not self._has_point:
            return super().__repr__()
        return f"<Allocation {self.status}: objective {self.objective:.12g}, by {self.method}>"

    def _facts(self) -> Facts:
        if self._limits is None or self._candidates is None:
            yield from super()._facts()
            return
        status, objective, *rest = super()._facts()
        yield status
        if self.status != "infeasible":  # whose point and prices mean nothing
            yield objective
            if self._candidates.request.whole and self.bound is not None:
                yield "bound", f"{self.bound:.12g}"
            yield from (("limit", text) for text in self._limit_lines(self._limits))
        yield from rest

    def _limit_lines(self, limits: Limits) -> Iterator[str]:
        for title, span in limits.spans.items():
            order = np.argsort(-abs(self._prices[span]), kind="stable")
            for i in span.start + np.sort(order[:KEYS_SHOWN]):
                row, use, price = (
                    limits.row(i),
                    _tidy(self._totals[i], 8),
                    _tidy(self._prices[i], 6),
                )
                yield f"{row.name}: use {use} ({bounds_text(row)}), price {price}"
            if order.size > KEYS_SHOWN:
                yield f"{title}: {order.size - KEYS_SHOWN:,} more, at no higher prices"


def bounds_text(row: Row) -> str:
    lower, upper = f"{row.lower:,.12g}", f"{row.upper:,.12g}"
    if row.lower == -math.inf:
        return "no bound" if row.upper == math.inf else f"at most {upper}"
    if row.upper == math.inf:
        return f"at least {lower}"
    return f"exactly {upper}" if row.lower == row.upper else f"{lower} to {upper}"


def _tidy(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"
