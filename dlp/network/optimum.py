"""A transport problem from its masses to a scored plan: start, generate, and put back the rest."""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import RayCheck, Score
from dlp.certify.transport import Arcs, TransportPlan, certify_plan, lowered
from dlp.model.block import Floats
from dlp.monitoring.deadline import StoppedError, heed, phase
from dlp.monitoring.monitor import Monitor
from dlp.network.generation import Generation, Shortage, threshold, unpriced
from dlp.network.merging import Merged, restored, with_all_duals
from dlp.network.pairs import Pairs
from dlp.network.penalties import Refined, refined, rid_of_trickles
from dlp.network.points import Distances
from dlp.network.problem import TransportProblem
from dlp.network.shortage import ShortageCut
from dlp.network.simplex import Flow
from dlp.network.starts import (
    start_from_clusters,
    start_from_samples,
    start_in_order,
    start_with_all,
)


@dataclass(frozen=True)
class ScoredPlan:
    plan: TransportPlan
    score: Score
    finished: bool = True  # whether the plan is known not to be spoilt by a penalty
    ray: Floats | None = None  # over the sources and then the sinks
    check: RayCheck | None = None  # of that ray

    @classmethod
    def nothing(cls, a: Floats, b: Floats) -> "ScoredPlan":
        plan = TransportPlan(
            a, b, Arcs.none(), np.empty(0), np.zeros(a.size), np.zeros(b.size), 0.0
        )
        return cls(plan, certify_plan(plan, None))


def find_plan(
    pairs: Pairs,
    a: Floats,
    b: Floats,
    tol: float,
    monitor: Monitor,
    *,
    allowance: float = 0.0,
    offset: float = 0.0,
) -> ScoredPlan:
    """The totals of a and b must be positive, and agree but for rounding. b is scaled to a's.

    So is b in each part that barred pairs cut off, if they differ by at most the share `allowance`.
    """
    whole, costs = TransportProblem.of(pairs, a, b, allowance, offset), pairs.costs
    X = Y = None
    if isinstance(costs, Distances) and pairs.table is None:  # held pairs need no pass to find them
        X, Y = costs.X, costs.Y
    sources, sinks = Merged.of(whole.a, X), Merged.of(whole.b, Y)
    problem = whole
    if (between := pairs.among(sources.leaders, sinks.leaders)) is not pairs:
        problem = replace(whole, pairs=between, a=sources.totals, b=sinks.totals)
    best, shortage = _solved(problem, tol, monitor)
    plan, score = best.plan, best.score
    if between is not pairs:
        balanced = replace(sinks, masses=sinks.masses * sinks.spread(plan.b / problem.b))
        plan = restored(plan, sources, balanced)
        try:
            with phase("pricing the pairs of all points", grace=True):
                plan = with_all_duals(plan, pairs, sources.leaders)
                # With shifted costs only points without mass were left out, so that score stands.
                if not best.shifted:
                    floors = pairs.floors(lowered(plan.u), lowered(plan.v), threshold(plan, tol))
                    score = certify_plan(plan, floors)
        except StoppedError:
            plan, score = unpriced(plan, pairs)
    plan = TransportPlan(a, b, plan.arcs, plan.x * problem.scale, plan.u, plan.v, plan.finest)
    found = ScoredPlan(
        plan, replace(score, objective=score.objective * problem.scale), best.finished
    )
    if shortage is None:
        return found
    return replace(found, ray=_ray(shortage.cut, sources, sinks), check=shortage.check)


def _solved(
    problem: TransportProblem, tol: float, monitor: Monitor
) -> tuple[Refined, Shortage | None]:
    flow = None
    try:
        with phase("finding a first plan", grace=True):
            flow = _start(problem, monitor)
            heed()  # a start that was cut short leaves no time to price it
    except StoppedError:
        plan = problem.plan(flow or _at_once(problem))
        return Refined(*unpriced(plan, problem.pairs), finished=False), None
    monitor.note("solving between {:,} and {:,} points".format(*problem.pairs.shape))
    solved = rid_of_trickles(Generation(problem, flow, tol, monitor).run(), tol, monitor)
    return refined(solved, tol, monitor), solved.shortage


def _start(problem: TransportProblem, monitor: Monitor) -> Flow:
    costs = problem.pairs.costs
    if isinstance(costs, Distances) and costs.X.shape[1] == 1:
        return start_in_order(problem, costs)
    if (table := problem.pairs.table) is not None:
        return start_with_all(problem, table)
    if isinstance(costs, Distances) and costs.in_boxes:
        return start_from_clusters(problem, costs, monitor)
    return start_from_samples(problem, monitor)


def _at_once(problem: TransportProblem) -> Flow:
    """A flow that takes no pass: points in order of their first coordinate, or else none."""
    if isinstance(problem.pairs.costs, Distances):
        return start_in_order(problem, problem.pairs.costs)
    return Flow.greedy(problem.a, problem.b, Arcs.none(), 0 * problem.a, 0 * problem.b)


def _ray(cut: ShortageCut, sources: Merged, sinks: Merged) -> Floats:
    """1 for the points that cannot all be served, and -1 for any that might be their partners."""
    inside = np.split(1.0 * cut.inside, [sources.leaders.size])
    sides = zip((sources, sinks), inside, (cut.of_sources, not cut.of_sources), strict=True)
    return np.concatenate(
        [
            side.spread(flags) if burdened else side.spread(1 - flags) - 1
            for side, flags, burdened in sides
        ]
    )
