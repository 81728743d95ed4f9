"""Column generation for transport: pivot on a set of arcs, price all pairs, let some join, repeat.

While mass is unmet, the sinks that lack some bid more for it at each round. Bids that grow by
steps keep the dual values near their start, where a huge one would draw in arcs that are of no use.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import RayCheck, Score
from dlp.certify.transport import DUAL_ROUNDING, Arcs, Plan, certify_plan, check_shortage, lowered
from dlp.model.block import Flags, Floats, Integers
from dlp.model.monitor import Monitor
from dlp.model.options import Options
from dlp.screening.transport import tuning
from dlp.screening.transport.pairs import Offer, Pairs
from dlp.screening.transport.shortage import Cut, absorbed
from dlp.simplex.network import Flow, optimise

METHOD = "network"


@dataclass(frozen=True)
class Level:
    """A transport problem with positive masses of equal totals: the user's, or a coarser one."""

    pairs: Pairs
    a: Floats
    b: Floats
    scale: float  # the mass that 1 stands for
    rounding: float  # the share by which masses may fall short, and still count as enough

    def plan(self, flow: Flow) -> Plan:
        used, costs = np.flatnonzero(flow.x), abs(flow.arcs.costs)
        finest = float(costs.min(initial=costs.max(initial=0.0), where=costs > 0))
        return Plan(self.a, self.b, flow.arcs[used], flow.x[used], flow.u, flow.v, finest)


@dataclass(frozen=True)
class Shortage:
    cut: Cut
    check: RayCheck


def width(shape: tuple[int, int]) -> float:
    """The unit in which `tuning` counts arcs."""
    return math.sqrt(shape[0] * shape[1])


class Generation:
    """After `run`, `score` is that of `flow`, by a pass over all the level's pairs."""

    score: Score

    def __init__(self, level: Level, flow: Flow, tol: float | None, monitor: Monitor) -> None:
        """`tol` is None for a level that is only the start of another."""
        self.flow = _in_order(flow)
        self.shortage: Shortage | None = None  # that proves the level infeasible
        self._level, self._monitor = level, monitor
        self._coarse, self._tol = tol is None, tol or tuning.COARSE_GAP
        self._masses = np.concatenate([level.a, level.b])
        self._raise = 0.0  # of the next bid; 0 before the first
        self._best = math.inf, math.inf  # the unmet mass, and then the cost
        self._idle = 0  # rounds in which no pair was attractive, and nothing else was gained

    def run(self) -> "Generation":
        while True:
            pivots = self._pivot()
            plan = self._level.plan(self.flow)
            slack = threshold(plan, self._tol)
            count = offered(self.flow.shape, tuning.OFFERED)
            offer = self._level.pairs.price(lowered(plan.u), lowered(plan.v), count, slack)
            self.score = score = certify_plan(plan, offer.floors)
            if not self._monitor.stopped:
                objective = score.objective * self._level.scale
                self._monitor.record(
                    METHOD, self.flow.arcs.size, objective, score.residuals, pivots
                )
            error = score.residuals.gap if self._coarse else score.error
            done = error <= self._tol and not self.flow.unmet.any()
            if done or self._monitor.stopped or self._idle >= tuning.IDLE_ROUNDS:
                return self
            if not self._admit(offer, slack):
                self._get_unstuck()
                if self.shortage is not None:
                    return self
            if self.flow.unmet.any():
                self._bid()

    def _pivot(self) -> int:
        """Solve on the set, and clear away what is mere rounding. Returns the number of pivots."""
        pivots, weights = self._optimise(), self._masses / self._masses.sum()
        # Dual values are fixed only up to a constant, and small ones are rounded least.
        centred = self.flow.potentials - (centre := weights @ self.flow.potentials)
        if abs(centre) > weights @ abs(centred):
            self.flow = replace(self.flow, potentials=centred)
            pivots += self._optimise()

        flow, x = self.flow, self.flow.x.copy()
        used = np.flatnonzero(x)
        ends = self._level.a[flow.arcs.sources[used]], self._level.b[flow.arcs.sinks[used]]
        x[used[x[used] <= tuning.DUST * np.minimum(*ends)]] = 0.0
        negligible = tuning.NEGLIGIBLE * min(self._tol, Options.tol) * self._masses
        met = (flow.unmet > 0) & (flow.unmet <= negligible)
        self.flow = replace(flow, x=x, unmet=flow.unmet * ~met, roots=flow.roots & ~met)
        return pivots

    def _optimise(self) -> int:
        plan = self._level.plan(self.flow)
        self.flow, pivots = optimise(
            self.flow, threshold(plan, self._tol), plan.dual_size, lambda: self._monitor.stopped
        )
        return pivots

    def _admit(self, offer: Offer, slack: float) -> bool:
        """Let the attractive arcs join, and the next best. Returns whether any was attractive."""
        flow = self.flow
        new = _absent(Arcs.join([offer.arcs, offer.into]), flow)
        reduced = new.costs - lowered(flow.u)[new.sources] - lowered(flow.v)[new.sinks]
        attractive = reduced < -slack
        if not attractive.any():
            return False
        # Arcs leave only after progress, so no set can come round again.
        reached = float(flow.unmet.sum()), self.score.objective
        if reached < self._best:
            kept = tuning.KEPT_WHILE_UNMET if flow.unmet.any() else tuning.KEPT
            self._best, flow = reached, pruned(flow, kept * width(flow.shape))
        joining = attractive | least(reduced, tuning.BAND * width(flow.shape))
        self.flow = _in_order(flow.joined(new[joining]))
        return True

    def _bid(self) -> None:
        flow = self.flow
        if self._raise == 0:
            reduced = abs(flow.reduced(flow.arcs[~flow.basic]))
            reduced = reduced[reduced > 0]
            self._raise = float(np.median(reduced)) if reduced.size else 0.0
            self._raise = self._raise or abs(flow.arcs.costs).max(initial=0.0) or 1.0
        lacking = flow.unmet > 0
        lacking[: flow.shape[0]] = False
        self.flow = replace(flow, potentials=flow.potentials - self._raise * lacking)
        beyond_any_path = flow.unmet.size * float(abs(flow.arcs.costs).max(initial=0.0))
        self._raise = min(tuning.BID_GROWTH * self._raise, max(self._raise, 4 * beyond_any_path))

    def _get_unstuck(self) -> None:
        """No pair is attractive, yet the plan has not passed."""
        flow, level = self.flow, self._level
        if not flow.unmet.any():
            # Dual values may be too large to judge by: from the bids, or from a dear arc that is
            # basic but unused. From zero, they grow only as far as they must.
            self._idle += 1
            anew = np.zeros(flow.potentials.size)
            self.flow = replace(flow, basic=flow.x > 0, roots=anew > 0, potentials=anew)
            return
        if (cut := Cut.of(flow)) is None:
            return
        short = cut.beyond(level.rounding, flow, self._masses)
        escapes = (cut := short or cut).escapes(level.pairs, flow, tuning.OFFERED)
        wanted, available = (
            self._masses[cut.inside & side] for side in (cut.burdened, ~cut.burdened)
        )
        check = check_shortage(wanted, available, escapes.size, level.rounding)
        if check.proves:
            self.shortage = Shortage(cut, check)
        elif escapes.size:
            self.flow = _in_order(flow.joined(_absent(escapes, flow)))
            self._raise = max(self._raise, 2 * float(np.median(flow.reduced(escapes))))
        else:
            self._idle += 1
            self.flow, self._raise = absorbed(flow, cut, self._masses), 0.0


def threshold(plan: Plan, tol: float) -> float:
    """By how much a reduced cost must be negative to count."""
    return max(tuning.THRESHOLD * tol * plan.unit, DUAL_ROUNDING * plan.dual_size)


def driver_bytes(shape: tuple[int, int]) -> int:
    return int(tuning.POINT_BYTES * sum(shape) + tuning.WIDTH_BYTES * width(shape))


def offered(shape: tuple[int, int], count: int) -> int:
    """How many arcs a pass finds for each source. Among few sinks, most have only one of use."""
    return max(3, round(count * shape[1] / width(shape)))


def least(values: Floats, count: float) -> Flags:
    """Flags for so many of the least values."""
    flags = np.full(values.size, values.size <= count)
    if values.size > count:
        flags[np.argpartition(values, int(count))[: int(count)]] = True
    return flags


def pruned(flow: Flow, count: float) -> Flow:
    """With only so many nonbasic arcs, those that are nearest to being attractive."""
    nonbasic, kept = np.flatnonzero(~flow.basic), flow.basic.copy()
    kept[nonbasic] = least(flow.reduced(flow.arcs[nonbasic]), count)
    return flow.on(kept)


def _keys(arcs: Arcs, flow: Flow) -> Integers:
    return arcs.sources * flow.shape[1] + arcs.sinks


def _in_order(flow: Flow) -> Flow:
    return flow.on(np.argsort(_keys(flow.arcs, flow), kind="stable"))


def _absent(arcs: Arcs, flow: Flow) -> Arcs:
    """Those that are not in the set, which is in order, and each of them once."""
    keys, first = np.unique(_keys(arcs, flow), return_index=True)
    present = np.append(_keys(flow.arcs, flow), -1)
    return arcs[first[present[np.searchsorted(present[:-1], keys)] != keys]]
