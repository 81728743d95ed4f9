"""A transport problem from its masses to a scored plan: start, generate, and put back the rest."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import RayCheck, Score
from dlp.certify.transport import Arcs, Plan, certify_plan, lowered
from dlp.model.block import Floats, Integers
from dlp.model.monitor import Monitor
from dlp.screening.transport import tuning
from dlp.screening.transport.clusters import start_from_clusters
from dlp.screening.transport.duals import sink_duals, source_duals
from dlp.screening.transport.generation import Generation, Level, Shortage
from dlp.screening.transport.line import start_in_order
from dlp.screening.transport.pairs import Pairs
from dlp.screening.transport.points import Distances
from dlp.screening.transport.samples import start_from_samples
from dlp.simplex.network import Flow


@dataclass(frozen=True)
class Found:
    plan: Plan
    score: Score
    ray: Floats | None = None  # over the sources and then the sinks
    check: RayCheck | None = None  # of that ray


def find_plan(pairs: Pairs, a: Floats, b: Floats, tol: float, monitor: Monitor) -> Found:
    """The totals of the masses are positive, and agree but for rounding. That of `a` counts."""
    sources, sinks = np.flatnonzero(a), np.flatnonzero(b)
    level = _level(pairs.among(sources, sinks), a[sources], b[sinks])
    flow = _start(level, monitor)
    monitor.note(f"solving between {sources.size:,} and {sinks.size:,} points")
    solved = Generation(level, flow, tol, monitor).run()
    plan, score = level.plan(solved.flow), solved.score
    if level.pairs.shape != pairs.shape:
        plan = _with_massless(plan, pairs, sources, sinks)
        slack = tuning.THRESHOLD * tol * plan.unit
        score = certify_plan(plan, pairs.price(lowered(plan.u), lowered(plan.v), 1, slack).floors)
    plan = replace(plan, a=a, b=b, x=plan.x * level.scale)
    found = Found(plan, replace(score, objective=score.objective * level.scale))
    if (shortage := solved.shortage) is None:
        return found
    return replace(found, ray=_ray(shortage, a, b), check=shortage.check)


def _level(pairs: Pairs, a: Floats, b: Floats) -> Level:
    """In units of mass in which equal masses, and whole numbers, add up without rounding."""
    largest = float(a.max())
    scale = largest if a.min() == largest else math.ldexp(1.0, math.frexp(largest)[1] - 1)
    a, b = a / scale, b / scale
    total, other = math.fsum(a), math.fsum(b)
    if b.min() == b.max():
        b = np.full(b.size, total / b.size)
    elif total != other:
        b *= total / other
    return Level(pairs, a, b, scale, tuning.LEAST_ROUNDING + 2 * abs(total - other) / total)


def _start(level: Level, monitor: Monitor) -> Flow:
    costs = level.pairs.costs
    if not isinstance(costs, Distances) or not costs.in_boxes:
        return start_from_samples(level, monitor)
    if costs.X.shape[1] == 1:
        return start_in_order(level, costs)
    return start_from_clusters(level, costs, monitor)


def _with_massless(plan: Plan, pairs: Pairs, sources: Integers, sinks: Integers) -> Plan:
    """Points without mass get the largest dual values that the others allow."""
    n, m = pairs.shape
    a, b, u, v = np.zeros(n), np.zeros(m), np.zeros(n), np.zeros(m)
    a[sources], b[sinks], u[sources], v[sinks] = plan.a, plan.b, plan.u, plan.v
    if sinks.size < m:
        v[b == 0] = sink_duals(pairs.among(sources, np.flatnonzero(b == 0)), plan.u)
    if sources.size < n:
        u[a == 0] = source_duals(pairs.among(np.flatnonzero(a == 0), np.arange(m)), v)
    arcs = Arcs(sources[plan.arcs.sources], sinks[plan.arcs.sinks], plan.arcs.costs)
    return replace(plan, a=a, b=b, arcs=arcs, u=u, v=v)


def _ray(shortage: Shortage, a: Floats, b: Floats) -> Floats:
    """1 for the points that cannot all be served, and -1 for any that might be their partners."""
    masses, cut = np.concatenate([a, b]), shortage.cut
    burdened = (np.arange(masses.size) < a.size) == cut.of_sources
    inside = ~burdened
    inside[masses > 0] = cut.inside
    return np.where(inside, np.where(burdened, 1.0, -1.0), 0.0)
