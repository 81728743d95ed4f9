"""From the LP's result to a decision. A changed x gets its status from `certify` too."""

from dataclasses import dataclass, replace

import numpy as np

from dlp import certify
from dlp.allocation.formulation import TableLP
from dlp.allocation.request import AllocationRequest
from dlp.allocation.rounding import totals
from dlp.allocation.rules import Limits
from dlp.allocation.settings import AllocationSettings
from dlp.allocation.whole import whole_decision
from dlp.engine.parts import PartsSource
from dlp.engine.process import return_memory
from dlp.model.block import Floats
from dlp.model.source import Extent
from dlp.model.status import Status
from dlp.model.vector import LongVector
from dlp.monitoring.deadline import current_deadline
from dlp.results.result import LIMITS, Result
from dlp.solver.opening import formulate
from dlp.transforms.formulation import Vectors

DUST = (1e-3, 1e-9)
"""A share this near to 0 or 1 is rounded. The first distance that keeps the optimum is used."""

CLEAR_SLACK = 1e-3
"""A limit whose slack exceeds this share of its use does not bind, so its price is set to 0."""


@dataclass(frozen=True)
class Decision:
    result: Result  # in the LP's order
    totals: Floats  # of the limits
    optimal_totals: Floats | None  # the same at the LP's optimum, if that was reached
    feasible: bool


def decide(
    relaxed: Result,
    request: AllocationRequest,
    lp: TableLP,
    settings: AllocationSettings,
) -> Decision:
    source = lp.source
    tol, solved = settings.options.tol, relaxed.status == Status.OPTIMAL

    def use(x: LongVector) -> Floats:
        return lp.layout.totals(x, totals(source, x))

    if relaxed.status == Status.INFEASIBLE:
        return Decision(relaxed, use(relaxed._x), None, feasible=False)
    # A solve that was stopped may not have found out that a group is short.
    may_round = request.whole and not (lp.short or lp.layout.has_short_group)
    if may_round and relaxed.status in (Status.OPTIMAL, Status.INACCURATE, *LIMITS):
        whole = whole_decision(relaxed, request, lp, settings)
        if whole.totals is not None:
            exact = lp.layout.totals(whole.result._x, whole.totals)
            return Decision(whole.result, exact, use(relaxed._x) if solved else None, feasible=True)
        relaxed = whole.result
    result = _tidied(source, relaxed, solved, settings)
    feasible = result.residuals.primal <= tol and not request.whole
    used = use(result._x)
    return Decision(result, used, used if solved else None, feasible)


def binding_prices(y: Floats, use: Floats, limits: Limits) -> Floats:
    """y, without the noise that an interior point leaves on limits that do not bind."""
    lower, upper = limits.bounds()
    slack = np.minimum(use - lower, upper - use)
    return np.where(slack > CLEAR_SLACK * (1 + abs(use)), 0.0, y)


def _tidied(
    source: PartsSource, result: Result, solved: bool, settings: AllocationSettings
) -> Result:
    """The result with its shares clipped to [0, 1], and `DUST` rounded off if it stays optimal."""
    has_time = current_deadline().reached is None  # each try takes a pass
    extents = source.parts.crew.parts(source.outline.extents)
    for dust in (*DUST, 0.0) if solved and has_time else (0.0,):
        if not extents.map(_has_dust, result._x, dust).sum():
            break
        tidy, score = _rescored(source, result, _Snapped(result._x, dust), settings)
        if not solved or score.is_optimal(settings.options.tol):
            return tidy
        result = replace(result, passes=tidy.passes)
    return result


def _rescored(
    source: PartsSource, result: Result, x: LongVector, settings: AllocationSettings
) -> tuple[Result, certify.Score]:
    """The result with this x, and its score."""
    return_memory()
    with formulate(source, settings.without_a_cache(source)) as (formulation, *_):
        score = formulation.score(Vectors(x, result.y, result._local_duals))
    passes = result.passes + 1
    found = replace(result, objective=score.objective, residuals=score.residuals, passes=passes)
    return replace(found, _x=x), score


class _Snapped(LongVector):
    def __init__(self, shares: LongVector, dust: float) -> None:
        self.size, self.shared = shares.size, shares.shared
        self._shares, self._dust = shares, dust

    def part(self, start: int, stop: int) -> Floats:
        return _snapped(self._shares.part(start, stop), self._dust)


def _has_dust(extent: Extent, x: LongVector, dust: float) -> bool:
    return not np.array_equal(_snapped(shares := x.of(extent), dust), shares)


def _snapped(shares: Floats, dust: float) -> Floats:
    return np.where(shares <= dust, 0.0, np.where(shares >= 1 - dust, 1.0, shares))
