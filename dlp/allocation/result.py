"""What an allocation returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from dlp.allocation.chosen import SolvedTable
from dlp.allocation.conflicts import LimitConflict
from dlp.allocation.curves import Curve, Sweep, trace
from dlp.allocation.export import write_model
from dlp.allocation.repairs import LimitRepair, repair_limits
from dlp.allocation.revisiting import TableModel
from dlp.allocation.rules import Limits
from dlp.allocation.saved_run import SavedRun
from dlp.allocation.tables.writing import TableOutput
from dlp.analysis.movable import Choice, Chosen
from dlp.display.text import Facts, tidy
from dlp.errors import InputError
from dlp.model.block import Floats
from dlp.model.options import Path
from dlp.model.status import Status
from dlp.results.result import LIMITS, Result
from dlp.storage import StorageOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEXT = "next"
"""The label of the summary's advice, which names methods and so is for Python alone."""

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
    `bound` is an objective that no decision can beat, or None if none was proved.
    `conflict` has the limits that cannot be kept together, or is None unless it is infeasible.
    `group_duals` follows the order in which the groups first appear.
    If time ran out before the table had been read, x and `limits` are empty.
    """

    feasible: bool = field(kw_only=True)
    bound: float | None = field(kw_only=True)
    _totals: Floats = field(kw_only=True)
    _prices: Floats = field(kw_only=True)
    _model: TableModel | None = field(kw_only=True)  # None if there is no point
    conflict: LimitConflict | None = field(default=None, kw_only=True)

    @cached_property
    def limits(self) -> Mapping[str, LimitUsage]:
        """Each limit's use and price, by its name."""
        return _Usages(self._model.limits, self._totals, self._prices) if self._model else {}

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

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Save the prices in a .json file, whose path a later run can take as `warm_start`."""
        if not self._has_prices:
            raise InputError(f"there is no run to save, as the status is {self.status}")
        SavedRun.of(self._stated().limits, self._prices).write(path, overwrite)

    def write_model(
        self, path: Path, *, overwrite: bool = False, storage_options: StorageOptions = None
    ) -> None:
        """Write the LP as an MPS file, or as a store if the name ends in .zarr.

        Column xi is the share `x[i]`, and is marked whole if that was asked. The table is read
        again, in bounded memory.
        """
        write_model(self._stated(), path, overwrite, storage_options)

    def repair(
        self,
        move: Choice = None,
        *,
        move_lower: Choice = None,
        move_upper: Choice = None,
        **keywords: Any,
    ) -> LimitRepair:
        """The least change of limits that lets them all be kept. The table is read again.

        The arguments are those of `dlp.repair`, with names such as "cost" or, for one key,
        "cost by offer[large]". By default all limits may move but the rules of "at most one".
        """
        return repair_limits(self._stated(), Chosen.of(move, move_lower, move_upper), keywords)

    def vary(self, limit: str, *, lower: Any = None, upper: Any = None, **keywords: Any) -> Curve:
        """The best total for each of a list of bounds of one limit, with fractional shares.

        `limit` is a name as for `repair`. Give the list as `lower` or `upper`, or as both for an
        equation. The table is read and sorted once, and each solve starts from the last. The
        keywords are those of `solve` for the tolerance, time limit, resources and logging.
        """
        return self._curve(Sweep.of(limit, lower, upper), keywords)

    def _curve(self, sweep: Sweep, keywords: Mapping[str, Any]) -> Curve:
        prices = self.y if self._has_prices else None
        total = self.objective if self.feasible else None
        return trace(self._stated(), sweep, prices, total, keywords)

    def plot(self) -> "Figure":
        """Draw the convergence, the working set and where the time went. Needs the extra "plot"."""
        from dlp.display.convergence import solve_figure

        return solve_figure(f"{self._outcome}, by {self.method}", self.history, self._timing)

    @property
    def _has_prices(self) -> bool:
        usable = self._has_point and self.status is not Status.INFEASIBLE
        return usable and bool(np.isfinite(self.y).all())

    @property
    def _is_whole_answer(self) -> bool:
        return self.feasible and self._decided().request.whole

    @property
    def _outcome(self) -> str:
        """The status for people. A whole answer that is not proven best is no failure."""
        unproven = self._is_whole_answer and self.status is not Status.OPTIMAL
        return "feasible" if unproven else self.status

    def _stated(self) -> TableModel:
        if self._model is None:
            raise InputError(f"there is no model, as the status is {self.status}: {self.message}")
        return self._model

    def _decided(self) -> SolvedTable:
        if not self.feasible or self._model is None:
            raise InputError(
                f"there is no decision, as the status is {self.status}: {self.message}"
            )
        return self._model.solved

    def __repr__(self) -> str:
        if not self._has_point:
            return super().__repr__()
        found = f": objective {self.objective:.12g}" * (self.status is not Status.INFEASIBLE)
        if self._outcome != self.status and self.loss is not None:
            found += f", within {self.loss:.6g} of the best"
        return f"<Allocation {self._outcome}{found}, by {self.method}>"

    def _facts(self) -> Facts:
        if self._model is None:
            yield from super()._facts()
            return
        facts, request = dict(super()._facts()), self._model.solved.request
        if self.status is Status.INFEASIBLE:  # whose point and prices mean nothing
            yield from ((label, facts[label]) for label in ("status", "method", "work"))
            yield NEXT, ".repair() gives the least change of limits, and .conflict all at fault"
            return
        if self._is_whole_answer:
            del facts["residuals"]  # its gap is the loss, and no error
            said = self.message
            if self.status in LIMITS:  # the message begins with that, as if it had gone wrong
                said, facts["search"] = "a whole answer that keeps every limit", said
            facts["status"] = f"{self._outcome}: {said}"
        yield from ((label, facts.pop(label)) for label in ("status", "objective"))
        if request.whole and self.bound is not None:
            facts.pop("bound", None)
            yield "bound", f"{self.bound:.12g}"
        yield from (("limit", text) for text in self._limit_lines(self._model.limits))
        yield from facts.items()

    def _limit_lines(self, limits: Limits) -> Iterator[str]:
        for title, span in limits.spans.items():
            order = np.argsort(-abs(self._prices[span]), kind="stable")
            for i in span.start + np.sort(order[:KEYS_SHOWN]):
                row, use, price = (
                    limits.row(i),
                    tidy(self._totals[i], 8),
                    tidy(self._prices[i], 6),
                )
                yield f"{row.name}: use {use} ({row.bounds_in_words}), price {price}"
            if order.size > KEYS_SHOWN:
                yield f"{title}: {order.size - KEYS_SHOWN:,} more, at no higher prices"
