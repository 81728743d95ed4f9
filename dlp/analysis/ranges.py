"""How far each cost and each row's bound can move before the optimal basis changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dlp import certify
from dlp.analysis.inquiry import Inquiry, inquire
from dlp.analysis.vertex import Vertex
from dlp.display.page import Section
from dlp.display.text import aligned, number, printable
from dlp.engine.collect import collect
from dlp.engine.lp import LP
from dlp.errors import DlpError, InputError
from dlp.model.block import Floats
from dlp.model.options import Path
from dlp.model.status import Status
from dlp.model.vector import LongVector
from dlp.monitoring.deadline import StoppedError, heed, phase
from dlp.results.evaluation import Evaluation, slacks
from dlp.results.result import Result
from dlp.solver.two_stage.staging import by_stages
from dlp.sources.local_names import all_row_names

if TYPE_CHECKING:
    from dlp.sources.generated import Generated
    from dlp.sources.problem import Problem
    from dlp.sources.two_stage.problem import TwoStage
    from dlp.storage.stored_problem import StoredProblem


LISTED_ROWS = 200
"""A report lists at most so many binding rows: those with the largest prices."""

LEAST_SECONDS = 10.0
"""A report may spend as long on a basis and its ranges as the solve took, or else this long."""


class BindingRow(NamedTuple):
    """The objective changes by `price` for each unit by which the bound rises, within its range.

    With squares the price changes as the bound does, and there is no range.
    """

    name: str
    number: int
    sense: str  # ">=", "<=" or "="
    bound: float
    price: float
    bound_lower: float | None = None
    bound_upper: float | None = None

    def cells(self) -> tuple[str, ...]:
        """The texts that go under `HEADINGS`."""
        given = self.price, self.bound_lower, self.bound_upper
        figures = (number(figure, 8) for figure in given if figure is not None)
        return self.name, f"{self.sense} {number(self.bound)}", *figures


HEADINGS = ("binding row", "bound", "price", "holds from", "to")

_MARGINAL = "With squares, a price is the rate at the bound itself, and changes as that moves."


@dataclass(frozen=True, eq=False, repr=False)
class Ranges:
    """The values between which the optimal basis stays optimal, if just one of them changes.

    `bound_lower` and `bound_upper` are for each row's active bound, or for its nearer one if it is
    slack. Both bounds of an equation move together, and local row or group i is row m + i.
    Printing it lists the binding rows. `result` is the basic solution that all this is about.
    """

    bound_lower: Floats
    bound_upper: Floats
    result: Result
    _costs: list[LongVector] = field(kw_only=True)
    _binding: list[BindingRow] = field(kw_only=True)

    @cached_property
    def cost_lower(self) -> Floats:
        """For each column. Built on first use, as is `cost_upper`."""
        return self._costs[0].dense()

    @cached_property
    def cost_upper(self) -> Floats:
        return self._costs[1].dense()

    def __repr__(self) -> str:
        return f"<Ranges of {self._costs[0].size:,} costs and {self.bound_lower.size:,} rows>"

    def __str__(self) -> str:
        return "\n".join(lines_of(self._binding))


def ranging(
    problem: "Problem | TwoStage | StoredProblem | Generated | Path",
    result: Result,
    **keywords: Any,
) -> Ranges:
    """The ranges of the costs and of the rows' bounds, at the optimal `result` of this problem.

    If that has no basis, one is found from it. The keywords are those of `solve` for the
    tolerance, time limit, resources and logging.
    """
    with inquire(problem, keywords) as inquiry:
        if inquiry.given.outline.has_squares:
            raise InputError(
                "ranging does not apply to a problem with squares, whose optimum has no basis and "
                "moves with every cost; change it with replace, and solve again from this result"
            )
        basic = _with_a_basis(inquiry, result)
        return _ranges(inquiry, result if basic is result else by_stages(basic, problem))


def _ranges(inquiry: Inquiry, result: Result) -> Ranges:
    with _vertex(inquiry, result) as (vertex, lp, budget):
        bounds, ends = vertex.bound_ranges(), vertex.cost_ranges(budget)
        if inquiry.source.outline.maximize:
            ends = lp.derive(np.subtract, 0.0, ends[1]), lp.derive(np.subtract, 0.0, ends[0])
        costs = collect(lp, [(end, lp.cols) for end in ends], budget)
    return Ranges(*bounds, result, _costs=costs, _binding=_rows(inquiry, result, vertex, bounds))


def binding_rows(inquiry: Inquiry, result: Result) -> list[BindingRow]:
    """The part of `ranging` that needs the basic columns alone."""
    if inquiry.given.outline.has_squares:
        return _without_ranges(inquiry, result)
    result = _with_a_basis(inquiry, result)
    with _vertex(inquiry, result) as (vertex, _, _):
        return _rows(inquiry, result, vertex, vertex.bound_ranges())


def lines_of(rows: list[BindingRow]) -> Iterator[str]:
    if not rows:
        return iter(["no row is binding"])
    cells = ([printable(cell) for cell in row.cells()] for row in rows)
    lines = aligned([_headings(rows), *cells], left=2)
    return chain(lines, ["", _MARGINAL]) if rows[0].bound_lower is None else lines


def _headings(rows: list[BindingRow]) -> tuple[str, ...]:
    return HEADINGS[: len(rows[0].cells())]


def _without_ranges(inquiry: Inquiry, result: Result) -> list[BindingRow]:
    """No basis says which rows bind, and an interior point leaves each a little slack.

    A row's slack times its price is about `tol`, both being relative. So it binds if the slack is
    the smaller of the two, or is within `tol` itself.
    """
    outline, tol = inquiry.source.outline, inquiry.options.tol
    lower, upper = outline.row_lower, outline.row_upper
    prices = inquiry.over_all_rows(result.y, result.local_duals)
    activities = Evaluation(inquiry.source, result._x, prices).activities()
    at_lower = activities - lower <= upper - activities
    bounds = np.where(at_lower, lower, upper)
    sizes = 1 + abs(np.where(np.isfinite(bounds), bounds, 0.0))
    worth = abs(prices) * sizes / (1 + abs(result.objective))
    near = slacks(activities, lower, upper) / sizes <= np.clip(worth, tol, np.sqrt(tol))
    rows = np.flatnonzero(near | (lower == upper))
    senses = np.where(lower == upper, "=", np.where(at_lower, ">=", "<="))
    vectors = (vector[rows].tolist() for vector in (senses, bounds, prices))
    return list(map(BindingRow, all_row_names(inquiry.given).at(rows), rows.tolist(), *vectors))


def _with_a_basis(inquiry: Inquiry, result: Result) -> Result:
    inquiry.check(result, Status.OPTIMAL)
    if result.basis is not None:
        return result
    tol = inquiry.options.tol
    basic = inquiry.solve(inquiry.given, warm_start=result, vertex=True)
    if basic.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        raise InputError(f"this LP is {basic.status}; give the problem that the result is of")
    if basic.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
        raise StoppedError(basic.status, "finding a basis for the ranges")
    if basic.basis is None:
        raise DlpError(f"ranges need a basis within {tol:g}, but {basic.message}")
    return basic


@contextmanager
def _vertex(inquiry: Inquiry, result: Result) -> Iterator[tuple[Vertex, LP, int]]:
    assert result.basis is not None
    sense = -1.0 if inquiry.source.outline.maximize else 1.0
    y = sense * inquiry.over_all_rows(result.y, result.local_duals)
    mismatch = InputError("the result is no vertex of this LP; give the problem that was solved")
    with inquiry.passes() as (lp, budget), phase("finding the ranges"):
        x, tol = lp.spread(result._x), max(inquiry.options.tol, 2 * result.residuals.worst)
        if not certify.certify(lp, certify.Point(x, y)).is_optimal(tol):
            raise mismatch
        yield Vertex(lp, x, y, result.basis, heed), lp, budget


def _rows(
    inquiry: Inquiry, result: Result, vertex: Vertex, ranges: tuple[Floats, Floats]
) -> list[BindingRow]:
    outline, rows = inquiry.source.outline, np.flatnonzero(vertex.binding)
    senses = np.where(vertex.at_lower, ">=", "<=")
    senses[outline.row_lower == outline.row_upper] = "="
    prices = np.where(vertex.priced, inquiry.over_all_rows(result.y, result.local_duals), 0.0)
    vectors = (vector[rows].tolist() for vector in (senses, vertex.bounds, prices, *ranges))
    return list(map(BindingRow, all_row_names(inquiry.given).at(rows), rows.tolist(), *vectors))


def binding_section(result: Result, **keywords: Any) -> Section:
    """A report's section on an optimal result. If ranges cannot be found, it says why."""
    heading, limit = "Binding rows", max(LEAST_SECONDS, result.seconds)
    try:
        with inquire(result._origin.source, {**keywords, "time_limit": limit}) as inquiry:
            rows = binding_rows(inquiry, result)
    except DlpError as error:
        return Section(heading, f"They are left out: {error}. 'dlp explain' has no time limit.")
    if not rows:
        return Section(heading, "No row is binding.")
    text = (
        "The objective changes by a row's price for each unit by which its bound rises, "
        "as long as that bound alone changes and stays within the range."
    )
    if rows[0].bound_lower is None:
        text = f"The objective changes by a row's price for each unit of its bound. {_MARGINAL}"
    if len(rows) > LISTED_ROWS:
        text += f" These are the dearest {LISTED_ROWS} of {len(rows):,}; 'dlp explain' lists all."
        rows = sorted(rows, key=lambda row: -abs(row.price))[:LISTED_ROWS]
    return Section(heading, text, _headings(rows), [row.cells() for row in rows])
