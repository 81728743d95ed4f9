"""Why an LP is infeasible: a set of rows and bounds that cannot hold together."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dlp import certify
from dlp.analysis import circuits
from dlp.analysis.conflict_set import Conflict, bounds_in_use
from dlp.analysis.inquiry import Inquiry, inquire
from dlp.engine.lp import LP
from dlp.errors import DlpError, InputError
from dlp.model.block import Block, Floats
from dlp.model.options import Path
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError, cause_of, current_deadline, phase
from dlp.results.origin import Origin
from dlp.results.result import Result
from dlp.sources.variant import Variant

if TYPE_CHECKING:
    from dlp.sources.generated import Generated
    from dlp.sources.problem import Problem
    from dlp.storage.stored_problem import StoredProblem

_SEARCHING = "looking for a conflict"


def conflict(
    problem: "Problem | StoredProblem | Generated | Path",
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
    deadline, reach = current_deadline(), None
    with suppress(StoppedError), inquiry.passes() as (lp, budget), phase(_SEARCHING, grace=True):
        reach = circuits.Reach.of(lp)
        found = _proven(lp, circuits.by_one_row(lp, reach), inquiry) or _proven(
            lp, circuits.by_pivots(lp, budget), inquiry
        )
        if found is not None:
            return found

    ray = _ray(inquiry, result)
    narrowed = (
        [] if deadline.reached or reach is None else list(circuits.within(ray, reach, inquiry))
    )
    with inquiry.passes() as (lp, _):
        if found := _proven(lp, narrowed, inquiry):
            return found
        if (found := _proven(lp, [ray], inquiry)) is None:
            raise InputError("the result's ray proves nothing of this LP; give the one solved")
    stopped = deadline.reached
    obstacle = cause_of(stopped) if stopped else "no basis was reached that proves a smaller"
    return replace(found, irreducible=False, _obstacle=obstacle)


def _ray(inquiry: Inquiry, result: Result | None) -> Floats:
    if result is None:
        result = inquiry.solve(Variant.of(inquiry.given).then(..., ..., 0.0, ..., ...).source())
    if result.status is Status.OPTIMAL:
        raise InputError("the LP is feasible, so it has no conflict; dlp.solve gives its optimum")
    if result.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
        raise StoppedError(result.status, f"{_SEARCHING}, before the LP was shown to be infeasible")
    if result.ray is None:
        raise DlpError(
            f"no conflict was found: the search ended as {result.status} before the LP was "
            "shown to be infeasible"
        )
    return inquiry.over_all_rows(result.ray, result.group_ray)


def _proven(lp: LP, rays: Iterable[Floats], inquiry: Inquiry) -> Conflict | None:
    """The support of the first that proves, with no bounds but its own, that it cannot hold."""
    for y in rays:
        if y.any() and certify.check_row_ray(lp.mapped(_only_bounds_in_use, y), y).proves:
            rows = np.flatnonzero(y)
            count = lp.sweep(_count, lp.block, y)
            return Conflict(rows, y[rows], True, _bounds=count, _origin=Origin.at(inquiry.source))
    return None


def _only_bounds_in_use(block: Block, y: Floats) -> Block:
    sides = bounds_in_use(block, y)
    lower = np.where(sides > 0, block.lower, -np.inf)
    return replace(block, lower=lower, upper=np.where(sides < 0, block.upper, np.inf))


def _count(block: Block, y: Floats) -> int:
    return int(np.count_nonzero(bounds_in_use(block, y)))
