"""A transport problem from its masses to a scored plan: start, generate, and put back the rest."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import RayCheck, Score
from dlp.certify.transport import Plan, certify_plan, lowered
from dlp.model.block import Floats
from dlp.model.monitor import Monitor
from dlp.screening.transport import tuning
from dlp.screening.transport.clusters import start_from_clusters
from dlp.screening.transport.generation import Generation, Level, threshold
from dlp.screening.transport.line import start_in_order
from dlp.screening.transport.merging import Merged, restored
from dlp.screening.transport.pairs import Pairs
from dlp.screening.transport.points import Distances
from dlp.screening.transport.samples import start_from_samples
from dlp.screening.transport.shortage import Cut
from dlp.simplex.network import Flow


@dataclass(frozen=True)
class Found:
    plan: Plan
    score: Score
    ray: Floats | None = None  # over the sources and then the sinks
    check: RayCheck | None = None  # of that ray


def find_plan(
    pairs: Pairs, a: Floats, b: Floats, tol: float, monitor: Monitor, offset: float = 0.0
) -> Found:
    """The totals of the masses are positive, and agree but for rounding. That of `a` counts."""
    whole, costs = _level(pairs, a, b), pairs.costs
    X, Y = (costs.X, costs.Y) if isinstance(costs, Distances) else (None, None)
    sources, sinks = Merged.of(whole.a, X), Merged.of(whole.b, Y)
    between = pairs.among(sources.leaders, sinks.leaders)
    level = replace(whole, pairs=between, a=sources.totals, b=sinks.totals, offset=offset)
    flow = _start(level, monitor)
    monitor.note("solving between {:,} and {:,} points".format(*between.shape))
    solved = Generation(level, flow, tol, monitor).run()
    plan, score = level.plan(solved.flow), solved.score
    if between.shape != pairs.shape:
        plan = restored(plan, pairs, sources, sinks)
        offer = pairs.price(lowered(plan.u), lowered(plan.v), 1, threshold(plan, tol))
        score = certify_plan(plan, offer.floors)
    plan = replace(plan, a=a, b=b, x=plan.x * level.scale)
    found = Found(plan, replace(score, objective=score.objective * level.scale))
    if (shortage := solved.shortage) is None:
        return found
    return replace(found, ray=_ray(shortage.cut, sources, sinks), check=shortage.check)


def _level(pairs: Pairs, a: Floats, b: Floats) -> Level:
    """In units of mass in which equal masses, and whole numbers, add up without rounding."""
    largest = float(a.max())
    scale = largest if _are_equal(a) else math.ldexp(1.0, math.frexp(largest)[1] - 1)
    a, b = a / scale, b / scale
    total, other = math.fsum(a), math.fsum(b)
    if _are_equal(b):
        b = np.where(b > 0, total / np.count_nonzero(b), 0.0)
    elif total != other:
        b *= total / other
    return Level(pairs, a, b, scale, tuning.LEAST_ROUNDING + 2 * abs(total - other) / total)


def _are_equal(masses: Floats) -> bool:
    return bool(masses[masses > 0].min() == masses.max())


def _start(level: Level, monitor: Monitor) -> Flow:
    costs = level.pairs.costs
    if not isinstance(costs, Distances) or not costs.in_boxes:
        return start_from_samples(level, monitor)
    if costs.X.shape[1] == 1:
        return start_in_order(level, costs)
    return start_from_clusters(level, costs, monitor)


def _ray(cut: Cut, sources: Merged, sinks: Merged) -> Floats:
    """1 for the points that cannot all be served, and -1 for any that might be their partners."""
    inside = np.split(1.0 * cut.inside, [sources.leaders.size])
    sides = zip((sources, sinks), inside, (cut.of_sources, not cut.of_sources), strict=True)
    return np.concatenate(
        [
            side.spread(flags) if burdened else side.spread(1 - flags) - 1
            for side, flags, burdened in sides
        ]
    )
