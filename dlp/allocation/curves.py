"""The best total against one limit: a solve for each bound, each started from the last."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from dlp.allocation.blocks import within_reach
from dlp.allocation.decision import CLEAR_SLACK
from dlp.allocation.formulation import TableLP
from dlp.allocation.prices import without_noise
from dlp.allocation.request import AllocationRequest
from dlp.allocation.revisiting import TableModel
from dlp.allocation.rounding import totals
from dlp.allocation.rules import Limits
from dlp.allocation.selection import rows_of
from dlp.analysis.elastic import with_row_bounds
from dlp.analysis.inquiry import Inquiry
from dlp.display.canvas import showable_figure
from dlp.display.curve import draw_curve
from dlp.display.text import aligned, counted, exact, printable, tidy
from dlp.errors import InputError
from dlp.model.block import INFINITE_BOUND, Floats, Integers
from dlp.model.status import Status
from dlp.monitoring.deadline import current_deadline
from dlp.results.result import Result
from dlp.sources.arrays.checks import as_floats
from dlp.support.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_RELATIONS = {(True, False): "at least", (False, True): "at most", (True, True): "exactly"}


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """For each of the `bounds`: the status, the best total of fractional shares, and the price.

    The last two are NaN where the status is not optimal. Print it to see them.
    """

    bounds: Floats
    statuses: tuple[Status, ...]
    objectives: Floats
    prices: Floats
    _limit: str = field(kw_only=True)  # such as "cost at most"
    _goal: str = field(kw_only=True)
    _own: tuple[float, float] | None = field(kw_only=True)  # the allocation's bound and total

    def table(self) -> "DataFrame":
        """By bound: status, objective and price. Needs the extra "pandas"."""
        pandas = import_extra("pandas", "pandas", "a table")
        return pandas.DataFrame(list(self._records())).set_index("bound")

    def plot(self) -> "Figure":
        """Draw it, as a figure of pyplot's. Needs the extra "plot"."""
        figure = showable_figure(1.5, "curve.plot()")
        self._draw(figure.subplots())
        return figure

    def __repr__(self) -> str:
        return f"<Curve of {counted(self.bounds.size, 'point')}>"

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def _draw(self, axes: "Axes") -> None:
        infeasible = np.array([status is Status.INFEASIBLE for status in self.statuses])
        labels = printable(self._limit), printable(self._goal)
        draw_curve(axes, *labels, self.bounds, self.objectives, infeasible, self._own)

    def _lines(self) -> Iterator[str]:
        return aligned(([printable(cell) for cell in row] for row in self._cells()), left=0)

    def _cells(self) -> Iterator[tuple[str, str, str]]:
        """The headings, and then each point."""
        yield self._limit, self._goal, "price"
        for bound, status, objective, price in map(dict.values, self._records()):
            if status is Status.OPTIMAL:
                yield exact(bound), tidy(objective, 8), tidy(price, 6)
            else:
                yield exact(bound), str(status), ""

    def _records(self) -> Iterator[dict[str, Any]]:
        points = self.bounds.tolist(), self.statuses, self.objectives.tolist(), self.prices.tolist()
        for point in zip(*points, strict=True):
            yield dict(zip(("bound", "status", "objective", "price"), point, strict=True))


@dataclass(frozen=True)
class Sweep:
    """The values that a limit's lower bound, its upper bound or both are to take."""

    name: str
    sides: tuple[bool, bool]
    values: Floats

    @classmethod
    def of(cls, name: str, lower: Any, upper: Any) -> "Sweep":
        given = [as_floats(each, "the bounds") for each in (lower, upper) if each is not None]
        if not given or not np.array_equal(given[0], given[-1], equal_nan=True):
            raise InputError(
                "give the bounds to try as lower= or as upper=, or for an equation the same as both"
            )
        if given[0].ndim != 1 or not given[0].size or not (abs(given[0]) < INFINITE_BOUND).all():
            raise InputError("the bounds to try must be a list of one or more finite numbers")
        return cls(name, (lower is not None, upper is not None), given[0] + 0.0)

    def rows(self, request: AllocationRequest, limits: Limits) -> Integers:
        """Their places in y. It raises if a value would pass a row's other bound."""
        rows = rows_of(request, limits, [self.name])[self.name]
        lower, upper = (side[rows] for side in limits.bounds())
        for value in (self.values.min(), self.values.max()):
            low, high = (
                np.where(moves, value, own)
                for moves, own in zip(self.sides, (lower, upper), strict=True)
            )
            for at in np.flatnonzero(low > high)[:1]:
                raise InputError(
                    f"{limits.row(rows[at]).name} cannot be at least {exact(low[at])} and at most "
                    f"{exact(high[at])}; narrow the range, or vary both bounds together"
                )
        return rows


def trace(
    model: TableModel,
    sweep: Sweep,
    y: Floats | None,
    total: float | None,
    keywords: Mapping[str, Any],
) -> Curve:
    """`y` and `total` are the allocation's own, if it has them."""
    request, rows = model.solved.request, sweep.rows(model.solved.request, model.limits)
    own_bounds = np.unique(
        np.array(model.limits.bounds())[np.ix_(np.flatnonzero(sweep.sides), rows)]
    )
    with model.opened(model.limits.flags(rows), keywords) as (lp, inquiry):
        start = None if y is None else lp.layout.prices(y)
        statuses, objectives, prices = zip(*_points(lp, inquiry, sweep, rows, start), strict=True)
    shares = ", with fractional shares" * request.whole
    return Curve(
        sweep.values,
        statuses,
        np.array(objectives),
        np.array(prices),
        _limit=f"{sweep.name} {_RELATIONS[sweep.sides]}",
        _goal=f"{'most' if request.maximize else 'least'} {request.objective}{shares}",
        _own=(own_bounds.item(), total) if total is not None and own_bounds.size == 1 else None,
    )


def _points(
    lp: TableLP, inquiry: Inquiry, sweep: Sweep, rows: Integers, y: Floats | None
) -> Iterator[tuple[Status, float, float]]:
    outline, limits = lp.source.outline, lp.limits
    places = np.flatnonzero(lp.layout.prices(limits.flags(rows).astype(np.float64)))
    bounds = np.array([outline.row_lower, outline.row_upper])
    for value in sweep.values:
        if stopped := current_deadline().reached:
            yield stopped, np.nan, np.nan
            continue
        bounds[np.ix_(np.flatnonzero(sweep.sides), places)] = value
        source = with_row_bounds(lp.source, *bounds.copy())
        result = inquiry.solve(source, warm_start=None if y is None else (None, y))
        if result.status is not Status.OPTIMAL:
            yield result.status, np.nan, np.nan
            continue
        y = result.y
        price = _price(lp, result, places, value, inquiry.options.tol)
        yield result.status, result.objective, price


def _price(lp: TableLP, result: Result, places: Integers, bound: float, tol: float) -> float:
    """The sum of the prices of those of these rows that are at the bound."""
    use = totals(lp.source, within_reach(result._x, lp.source.outline.edges, lp.crew))
    binds = np.zeros(use.size, np.bool_)
    binds[places] = abs(use[places] - bound) <= CLEAR_SLACK * (1 + abs(bound))
    prices, used = (lp.over_limits(vector) for vector in (binds * result.y, use))
    return float(without_noise(prices, used, result.objective, lp, tol).sum())
