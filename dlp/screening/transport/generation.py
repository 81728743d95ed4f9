"""Column generation for transport: pivot on a set of arcs, price all pairs, let some join, repeat.

While mass is unmet, the sinks that lack some bid more for it at each round. Bids that grow by
steps keep the dual values near their start, where a huge one would draw in arcs that are of no use.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import RayCheck, Score
from dlp.certify.transport import DUAL_ROUNDING, Arcs, Plan, certify_plan, check_shortage, lowered
from dlp.model.block import Floats
from dlp.model.monitor import Monitor
from dlp.model.options import Options
from dlp.screening.transport import tuning
from dlp.screening.transport.arc_set import absent, in_order, least, offered, pruned, width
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
    offset: float = 0.0  # of the objective, for the log

    def plan(self, flow: Flow) -> Plan:
        used, costs = np.flatnonzero(flow.x), abs(flow.arcs.costs)
        finest = float(costs.min(initial=costs.max(initial=0.0), where=costs > 0))
        return Plan(self.a, self.b, flow.arcs[used], flow.x[used], flow.u, flow.v, finest)


@dataclass(frozen=True)
class Shortage:
    cut: Cut
    check: RayCheck


class Generation:
    """After `run`, `score` is that of `flow`, by a pass over all the level's pairs."""

    score: Score

    def __init__(self, level: Level, flow: Flow, tol: float | None, monitor: Monitor) -> None:
        """`tol` is None for a level that is only the start of another."""
        self.flow = in_order(flow)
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
                objective = score.objective * self._level.scale + self._level.offset
                self._monitor.record(
                    METHOD, self.flow.arcs.size, objective, score.residuals, pivots
                )
            error = score.residuals.gap if self._coarse else score.error
            done = error <= self._tol and not self.flow.unmet.any()
            if done or self._monitor.stopped or self._idle >= tuning.IDLE_ROUNDS:
                return self
            if stuck := not self._admit(offer, slack):
                self._get_unstuck()
                if self.shortage is not None:
                    return self
            if self.flow.unmet.any():
                self._bid(stuck)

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
        new = absent(Arcs.join([offer.arcs, offer.into]), flow)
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
        self.flow = in_order(flow.joined(new[joining]))
        return True

    def _bid(self, stuck: bool) -> None:
        """While arcs are joining, the raise stops growing once it outweighs any path in the set."""
        flow = self.flow
        if self._raise == 0:
            reduced = abs(flow.reduced(flow.arcs[~flow.basic]))
            reduced = reduced[reduced > 0]
            self._raise = float(np.median(reduced)) if reduced.size else 0.0
            self._raise = self._raise or abs(flow.arcs.costs).max(initial=0.0) or 1.0
        lacking = flow.unmet > 0
        lacking[: flow.shape[0]] = False
        self.flow = replace(flow, potentials=flow.potentials - self._raise * lacking)
        if stuck or self._raise < flow.unmet.size * abs(flow.arcs.costs).max(initial=0.0):
            self._raise *= tuning.BID_GROWTH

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
            self.flow = in_order(flow.joined(absent(escapes, flow)))
            self._raise = max(self._raise, 2 * float(np.median(flow.reduced(escapes))))
        else:
            self._idle += 1
            self.flow, self._raise = absorbed(flow, cut, self._masses), 0.0


def threshold(plan: Plan, tol: float) -> float:
    """By how much a reduced cost must be negative to count."""
    return max(tuning.THRESHOLD * tol * plan.unit, DUAL_ROUNDING * plan.dual_size)
