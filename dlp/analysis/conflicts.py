"""Why an LP is infeasible: a set of rows and bounds that cannot hold together."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dlp import certify
from dlp.analysis import circuits
from dlp.analysis.inquiry import Inquiry, inquire
from dlp.certify.tolerances import RAY_TOL
from dlp.display.text import as_frame, counted, number, printable
from dlp.engine.lp import LP
from dlp.errors import DlpError, InputError
from dlp.kernels import compensated, matrix
from dlp.model.block import Block, Flags, Floats, Integers
from dlp.model.naming import Names
from dlp.model.options import Path
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError, cause_of, current_deadline, phase
from dlp.results.origin import Origin
from dlp.results.result import Result
from dlp.sources.local_names import all_row_names
from dlp.sources.variant import Variant

if TYPE_CHECKING:
    from pandas import DataFrame

    from dlp.sources.generated import Generated
    from dlp.sources.problem import Problem
    from dlp.sources.two_stage.problem import TwoStage
    from dlp.storage.stored_problem import StoredProblem

_NAME_WIDTH = 40
"""A longer name sticks out, rather than push every other line's bound off the screen."""


_SEARCHING = "looking for a conflict"


PRINTED_BOUNDS = 1000
"""A wide LP's conflict may rest on millions of bounds, which nobody means to print by accident."""


class Member(NamedTuple):
    """A row or a column, with the one bound of it that takes part."""

    kind: str
    name: str
    number: int
    sense: str  # ">=" or "<="
    bound: float


HEADINGS = ("kind", "name", "index", "sense", "bound")


@dataclass(frozen=True, eq=False, repr=False)
class Conflict:
    """Rows, and columns whose bounds take part, that cannot hold together. Print it to see them.

    `rows` and `columns` are rising indices, and local row or group i is row m + i. Adding up the
    rows, each times its entry of `multipliers`, gives one that the columns' bounds cannot meet. A
    positive multiplier is of the row's lower bound. If the set is `irreducible`, it can hold once
    any one row or bound is dropped.
    """

    rows: Integers
    multipliers: Floats
    irreducible: bool
    _bounds: int = field(kw_only=True)
    _origin: Origin = field(kw_only=True)  # with any local rows as plain ones
    _given: Origin = field(kw_only=True)
    _obstacle: str = field(default="", kw_only=True)

    @cached_property
    def columns(self) -> Integers:
        """Built on first use, since those of a wide LP may be nearly all."""
        return np.concatenate([np.empty(0, np.int64), *(part[0] for part in self._columns())])

    def table(self) -> "DataFrame":
        """By name: kind, index, sense and bound. Needs the extra "pandas"."""
        return as_frame([dict(zip(HEADINGS, zip(*self._members(), strict=True), strict=True))])

    def __repr__(self) -> str:
        return f"<Conflict of {self._size}{'' if self.irreducible else ', perhaps reducible'}>"

    def __str__(self) -> str:
        lines = list(islice(self._lines(), 1 + self.rows.size + PRINTED_BOUNDS))
        if (rest := self._bounds - PRINTED_BOUNDS) > 0:
            lines.append(f"and {counted(rest, 'more bound')}, which table() and 'dlp explain' list")
        return "\n".join(map(printable, lines))

    @property
    def _size(self) -> str:
        bounds = f" and {counted(self._bounds, 'bound')}" if self._bounds else ""
        return counted(self.rows.size, "row") + bounds

    @property
    def _verdict(self) -> str:
        if self.rows.size + self._bounds == 1:
            return "1 row cannot hold, since it has no entries"
        if self.irreducible:
            return f"{self._size} cannot hold together, but can without any one of them"
        return f"{self._size} cannot hold together; they may not be irreducible: {self._obstacle}"

    def _lines(self) -> Iterator[str]:
        yield self._verdict
        first = islice(self._members(), self.rows.size + PRINTED_BOUNDS)
        width = min(_NAME_WIDTH, max(len(member.name) for member in first))
        for kind, name, _, sense, bound in self._members():
            yield f"  {kind:<6}  {name:<{width}}  {sense} {number(bound)}"

    def _members(self) -> Iterator[Member]:
        source, at_lower = self._origin.source, self.multipliers > 0
        bounds = source.outline.row_lower[self.rows], source.outline.row_upper[self.rows]
        names = all_row_names(self._given.source)
        yield from _named(names, self.rows, at_lower, np.where(at_lower, *bounds))
        names = Names.of_columns(source)
        for part in self._columns():
            yield from _named(names, *part)

    def _columns(self) -> Iterator[tuple[Integers, Flags, Floats]]:
        """For each block: the indices, whether it is the lower bound, and that bound."""
        source = self._origin.source
        y = np.zeros(source.outline.rows)
        y[self.rows] = self.multipliers
        for block in source.blocks() if self._bounds else ():
            sides = bounds_in_use(block, y)
            used = np.flatnonzero(sides)
            at_lower = sides[used] > 0
            bounds = np.where(at_lower, block.lower[used], block.upper[used])
            yield block.start + used, at_lower, bounds


def bounds_in_use(block: Block, y: Floats) -> Floats:
    """For each column, 1 if the ray y rests on its lower bound, -1 if on its upper, and else 0.

    A column needs no bound if its entries cancel as nearly as `certify` asks of a free one.
    """
    z = -compensated.transpose_product(block.matrix, y).value
    terms = matrix.column_magnitudes(block.matrix, y, np.arange(block.cols))
    return np.sign(z) * (abs(z) > RAY_TOL * terms)


def _named(names: Names, indices: Integers, at_lower: Flags, bounds: Floats) -> Iterator[Member]:
    parts = names.at(indices), indices.tolist(), at_lower.tolist(), bounds.tolist()
    for name, index, is_lower, bound in zip(*parts, strict=True):
        yield Member(names.per, name, index, ">=" if is_lower else "<=", bound)


def conflict(
    problem: "Problem | TwoStage | StoredProblem | Generated | Path",
    result: Result | None = None,
    **keywords: Any,
) -> Conflict:
    """Rows and bounds of an infeasible LP that cannot hold together, but can without any one.

    The LP's `result`, if you have it, may save a solve. The keywords are those of `solve` for the
    time limit, resources and logging. At the limit or Ctrl-C the smallest set so far is returned,
    and is not `irreducible`. If there is none yet, or the LP is feasible, that is an error.
    """
    with inquire(problem, keywords) as inquiry:
        return search(inquiry, result)


def search(inquiry: Inquiry, result: Result | None) -> Conflict:
    if result is not None:
        inquiry.check(result, Status.INFEASIBLE)
    return among(inquiry, partial(_ray, inquiry, result))


def among(inquiry: Inquiry, find_ray: Callable[[], Floats]) -> Conflict:
    """A conflict of the inquiry's `source`. A ray over its rows is asked for only if need be."""
    deadline, reach = current_deadline(), None
    with suppress(StoppedError), inquiry.passes() as (lp, budget), phase(_SEARCHING, grace=True):
        reach = circuits.RowActivity.of(lp)
        found = _proven(lp, circuits.by_one_row(lp, reach), inquiry)
        # Pivots may take in sound scenarios' rows, for a bound that those imply. A solve's ray
        # keeps to the scenarios at fault.
        if found is None and not inquiry.given.outline.linking:
            found = _proven(lp, circuits.by_pivots(lp, budget), inquiry)
        if found is not None:
            return found

    ray = find_ray()
    narrowed = (
        [] if deadline.reached or reach is None else list(circuits.within(ray, reach, inquiry))
    )
    with inquiry.passes() as (lp, _):
        if found := _proven(lp, narrowed, inquiry):
            return found
        if (found := _proven(lp, [ray], inquiry)) is None:
            raise InputError("the result's ray proves nothing of this LP; give the one solved")
    stopped = deadline.reached
    obstacle = cause_of(stopped) if stopped else "no basis was found that proves a smaller conflict"
    return replace(found, irreducible=False, _obstacle=obstacle)


def _ray(inquiry: Inquiry, result: Result | None) -> Floats:
    if result is None:
        squares = 0.0 if inquiry.given.outline.has_squares else ...
        no_objective = Variant.of(inquiry.given).then(..., ..., 0.0, ..., ..., squares)
        result = inquiry.solve(no_objective.source())
    if result.status is Status.OPTIMAL:
        raise InputError("the LP is feasible, so it has no conflict; dlp.solve gives its optimum")
    if result.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
        raise StoppedError(result.status, f"{_SEARCHING}, before the LP was shown to be infeasible")
    if result.ray is None:
        raise DlpError(
            f"no conflict was found: the search ended as {result.status} before the LP was "
            "shown to be infeasible"
        )
    return inquiry.over_all_rows(result.ray, result.local_ray)


def _proven(lp: LP, rays: Iterable[Floats], inquiry: Inquiry) -> Conflict | None:
    """The support of the first ray that is a proof when only the bounds that it uses are kept."""
    for y in rays:
        if y.any() and certify.check_row_ray(lp.mapped(_only_bounds_in_use, y), y).proves:
            rows = np.flatnonzero(y)
            count = lp.sweep(_count, lp.block, y)
            flat, given = Origin.at(inquiry.source), Origin.at(inquiry.given)
            return Conflict(rows, y[rows], True, _bounds=count, _origin=flat, _given=given)
    return None


def _only_bounds_in_use(block: Block, y: Floats) -> Block:
    sides = bounds_in_use(block, y)
    lower = np.where(sides > 0, block.lower, -np.inf)
    return replace(block, lower=lower, upper=np.where(sides < 0, block.upper, np.inf))


def _count(block: Block, y: Floats) -> int:
    return int(np.count_nonzero(bounds_in_use(block, y)))
