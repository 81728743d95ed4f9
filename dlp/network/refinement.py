"""From a first optimum to one that no penalty has spoilt, by rounding of masses or of costs."""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Score
from dlp.certify.transport import DUAL_ROUNDING, Plan
from dlp.monitoring.deadline import StoppedError, phase
from dlp.monitoring.monitor import Monitor
from dlp.network import tuning
from dlp.network.allowance import without_trickles
from dlp.network.generation import Generation
from dlp.network.penalties import (
    ShiftedPairs,
    Shifts,
    at_own_costs,
    leading_duals,
    ordinary_cost,
)
from dlp.network.points import Distances


@dataclass(frozen=True)
class Refined:
    plan: Plan  # at the level's own costs
    score: Score
    finished: bool  # False if a limit has kept a penalty from being dealt with
    shifted: bool = False  # whether the score is that of costs less their shifts


def rid_of_trickles(solved: Generation, tol: float, monitor: Monitor) -> Generation:
    """Solve again for as long as a barred pair carries what is only rounding of the masses."""
    if isinstance(solved.level.pairs.costs, Distances):  # which bar no pair
        return solved
    for _ in range(tuning.MOST_BALANCINGS):
        if solved.shortage is not None or solved.flow.unmet.any():
            break
        try:
            with phase("balancing the parts"):
                again = without_trickles(solved.level, solved.flow, lambda: monitor.stopped)
        except StoppedError:
            break
        if again is None:
            break
        rescaled = abs(again[0].b / solved.level.b - 1).max() > tuning.LEAST_ROUNDING
        monitor.note("a penalty is paid only for rounding of the masses; balancing each part")
        before, solved = solved.score, Generation(*again, tol, monitor).run()
        if not rescaled and solved.score.objective >= before.objective:
            break
    return solved


def refined(solved: Generation, tol: float, monitor: Monitor) -> Refined:
    """Solve on until the plan is optimal in units of its ordinary costs too."""
    level, ordinary = solved.level, ordinary_cost(solved.flow)
    so_far = Refined(solved.plan, solved.score, finished=False)
    if solved.flow.unmet.any() or not _is_spoilt(solved, ordinary, tol):
        # After a limit, nothing has shown that no penalty is paid for rounding alone.
        return replace(so_far, finished=not (monitor.stopped and _pays(solved.plan, ordinary)))
    monitor.note("some costs dwarf the others; solving on in units of the smaller ones")
    if isinstance(level.pairs.costs, Distances):
        # A far point's distances are rounded as much as its dual value, so no shift would help.
        attainable = tuning.ATTAINABLE * DUAL_ROUNDING * solved.plan.dual_size
        finer = min(tol, max(tol * ordinary, attainable) / solved.plan.unit)
        solved = Generation(level, solved.flow, tol, monitor, finer).run()
        return Refined(solved.plan, solved.score, solved.converged or not monitor.stopped)

    pairs, own = level.pairs, solved.flow
    shifts = Shifts.none(pairs.costs.shape)
    try:
        while len(shifts.U) < tuning.MOST_SHIFTS and not monitor.stopped:
            with phase("shifting the costs"):
                flow, u, v = leading_duals(solved.flow, level.masses)
            shifts = shifts.then(pairs, u, v)
            shifted = ShiftedPairs.by(shifts, pairs)
            offset = level.offset + level.scale * float(level.a @ u + level.b @ v)
            level = replace(level, pairs=shifted, offset=offset, least_unit=ordinary)
            flow = replace(flow, arcs=shifted.shifted(own.arcs))
            solved = Generation(level, flow, tol, monitor).run()

            with phase("reading the costs of the plan", grace=True):
                own = replace(solved.flow, arcs=at_own_costs(solved.flow.arcs, pairs))
            u = solved.flow.u + shifts.U.sum(axis=0)[pairs.sources]
            v = solved.flow.v + shifts.V.sum(axis=0)[pairs.sinks]
            plan, ordinary = replace(level.plan(own), u=u, v=v), ordinary_cost(own)
            score = replace(solved.score, objective=float(np.sum(plan.x * plan.arcs.costs)))
            so_far = Refined(plan, score, not _is_spoilt(solved, ordinary, tol), shifted=True)
            if so_far.finished:
                break
    except StoppedError:
        pass
    return so_far


def _pays(plan: Plan, ordinary: float) -> bool:
    return bool(plan.arcs.costs.max(initial=0.0) > tuning.PENALTY * ordinary > 0)


def _is_spoilt(solved: Generation, ordinary: float, tol: float) -> bool:
    """Whether huge costs or dual values leave an error that matters beside the ordinary costs."""
    plan, residuals = solved.plan, solved.score.residuals
    huge = max(plan.unit, plan.dual_size) > tuning.PENALTY * ordinary > 0
    dwarfed = plan.unit > tuning.PENALTY * ordinary
    error = max(residuals.dual, residuals.gap) * (plan.unit / ordinary if huge and dwarfed else 1)
    return huge and error > tol
