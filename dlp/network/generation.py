"""Column generation for transport: pivot on a set of arcs, price all pairs, let some join, repeat.

While mass is unmet, the sinks that lack some *bid* for it: their dual values are raised at each
round. This is a big M that grows by steps. One huge M would attract arcs that are of no use.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import RayCheck, Score
from dlp.certify.transport import (
    DUAL_ROUNDING,
    Arcs,
    TransportPlan,
    certify_plan,
    check_shortage,
    lowered,
)
from dlp.model.block import Floats
from dlp.model.options import Options
from dlp.monitoring.deadline import StoppedError, phase
from dlp.monitoring.monitor import Monitor
from dlp.network import flow_kernels, tuning
from dlp.network.pairs import Pairs, PricedPairs
from dlp.network.points import Distances
from dlp.network.problem import TransportProblem
from dlp.network.shortage import ShortageCut, absorbed, cuts_of, least_useful_bid, rebalanced
from dlp.network.simplex import Flow, absent, in_order, least, offered, optimise, pruned, width

METHOD = "network"

NO_ARCS = Arcs.none()


@dataclass(frozen=True)
class Shortage:
    cut: ShortageCut
    check: RayCheck


class Generation:
    """After `run`, `plan` is that of `flow`, and `score` is its own over all pairs."""

    plan: TransportPlan
    score: Score

    def __init__(
        self,
        problem: TransportProblem,
        flow: Flow,
        tol: float | None,
        monitor: Monitor,
        finer: float | None = None,
    ) -> None:
        """`tol` is None for a coarse problem, which only gives the start of a finer one.

        The dual residual and the gap may be held to a `finer` tolerance.
        """
        self.problem, self.flow, self._monitor = problem, flow, monitor
        self.shortage: Shortage | None = None  # that proves the problem infeasible
        self.converged = False
        self._coarse, self._tol = tol is None, tol or tuning.COARSE_GAP
        self._cost_tol = finer or self._tol
        self._raise = 0.0  # the step of the next bid, or 0 before the first
        self._best = math.inf, math.inf  # the least so far of (unmet mass, cost)
        self._idle = 0  # rounds in which no pair was attractive, and nothing else was gained
        self._least_unit = math.inf  # of cost, in those rounds
        self._balancings = 0

    def run(self) -> "Generation":
        """If the deadline breaks off a step, the result is the last flow that was priced."""
        priced = None
        try:
            self.flow = in_order(self.flow)
            while True:
                with phase("pivoting"):
                    pivots = self._pivot()
                plan = self.problem.plan(self.flow)
                slack = threshold(plan, self._cost_tol)
                with phase("pricing the pairs", grace=True):
                    offer = self._price(lowered(plan.u), lowered(plan.v), slack)
                self.plan, self.score = plan, certify_plan(plan, offer.floors)
                priced = self.problem, self.flow
                self._judge(pivots)
                if self.converged or self._monitor.stopped or self._idle >= tuning.IDLE_ROUNDS:
                    break
                with phase("renewing the working set"):
                    if not self._admit(offer, slack) and not self._get_unstuck(slack):
                        break
                if self.flow.falls_short:
                    self._bid()
        except StoppedError:
            if priced is None:
                self.plan, self.score = unpriced(self.problem.plan(self.flow), self.problem.pairs)
        self.problem, self.flow = priced or (self.problem, self.flow)
        return self

    def _price(self, u: Floats, v: Floats, slack: float) -> PricedPairs:
        pairs = self.problem.pairs
        if self.flow.has_all_pairs:  # none can join
            return PricedPairs(NO_ARCS, pairs.floors(u, v, slack), NO_ARCS, None)
        return pairs.price(u, v, offered(self.flow.shape, tuning.OFFERED), slack)

    def _judge(self, pivots: int) -> None:
        residuals = self.score.residuals
        if not self._monitor.stopped:
            objective = self.score.objective * self.problem.scale + self.problem.offset
            self._monitor.record(METHOD, self.flow.arcs.size, objective, residuals, pivots)
        exact = residuals.primal <= self._tol and residuals.dual <= self._cost_tol
        close = residuals.gap <= self._cost_tol and not self.flow.falls_short
        self.converged = close and (exact or self._coarse)

    def _stopped(self) -> bool:
        return self._monitor.stopped is not None

    def _pivot(self) -> int:
        """Solve on the set, and clear away what is mere rounding. Returns the number of pivots."""
        plan = self.problem.plan(self.flow)
        slack = threshold(plan, self._cost_tol)
        flow, pivots = optimise(self.flow, slack, plan.dual_size, self._stopped)
        negligible = tuning.NEGLIGIBLE * min(self._tol, Options.tol)
        ends = self.problem.a, self.problem.b, flow.arcs.sources, flow.arcs.sinks
        flow_kernels.clear_rounding(*ends, tuning.DUST, negligible, flow.x, flow.roots, flow.unmet)
        self.flow = flow
        return pivots

    def _admit(self, offer: PricedPairs, slack: float) -> bool:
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
            self._best, flow = reached, pruned(flow, tuning.KEPT * width(flow.shape))
        joining = attractive | least(reduced, tuning.OFFERED * width(flow.shape))
        self.flow = in_order(flow.joined(new[joining]))
        return True

    def _bid(self) -> None:
        """Raise the dual values of the sinks that lack mass, by a step that grows each round.

        The first step is the median reduced cost. The step stops growing once it outweighs any
        path in the set, so that a long run cannot overflow.
        """
        flow = self.flow
        if self._raise == 0:
            reduced = abs(flow.reduced(flow.arcs[~flow.basic]))
            reduced = reduced[reduced > 0]
            self._raise = float(np.median(reduced)) if reduced.size else 1.0
        lacking = flow.unmet > 0
        lacking[: flow.shape[0]] = False
        self.flow = replace(flow, potentials=flow.potentials - self._raise * lacking)
        if self._raise < flow.unmet.size * abs(flow.arcs.costs).max(initial=0.0):
            self._raise *= tuning.BID_GROWTH

    def _get_unstuck(self, slack: float) -> bool:
        """Act when no pair is attractive, yet the plan is not optimal. False if infeasible."""
        if not self.flow.falls_short:
            # Bids, or a costly arc that is basic but unused, may have made the dual values so large
            # that their rounding hides the optimum. Started from zero, they stay small.
            # A round that has rid the plan of a penalty is not idle: the next can see smaller ones.
            if not self.plan.unit < self._least_unit / tuning.BARRING < math.inf:
                self._idle += 1
            self._least_unit = min(self._least_unit, self.plan.unit)
            self.flow = self.flow.afresh()
            return True
        cuts = cuts_of(self.flow)
        if cuts is None:
            if self._raise:  # the way may lead over a penalty, which bids would take long to reach
                self._raise = max(self._raise, 2 * max(slack, least_useful_bid(self.flow)))
            return True
        for cut in cuts:
            escapes = self._escapes(cut)
            if self.shortage is not None:
                return False
            if escapes.size:
                return True

        # The pairs can carry no more, and what is left is within the allowance.
        self._raise, again = 0.0, None
        uneven = any(cut.beyond(tuning.LEAST_ROUNDING, self.problem.masses) for cut in cuts)
        if uneven and self._balancings < tuning.MOST_BALANCINGS:
            self._balancings += 1
            again = rebalanced(self.problem, self.flow, cuts, self._stopped)
        if again is None:
            self._idle += 1
            self._absorb()
        else:
            (self.problem, self.flow), self._best = again, (math.inf, math.inf)
        return self.shortage is None

    def _escapes(self, cut: ShortageCut) -> Arcs:
        """Let arcs across the cut join. If it has none, it may prove a `shortage`."""
        problem, masses = self.problem, self.problem.given_masses
        cut = cut.beyond(problem.allowance, masses) or cut
        escapes = cut.escapes(problem.pairs, self.flow, tuning.OFFERED)
        wanted, available = (masses[cut.inside & side] for side in (cut.burdened, ~cut.burdened))
        check = check_shortage(wanted, available, escapes.size, problem.allowance)
        if check.proves:
            self.shortage = Shortage(cut, check)
        elif escapes.size:
            self.flow = in_order(self.flow.joined(absent(escapes, self.flow)))
        return escapes

    def _absorb(self) -> None:
        """Pass all the unmet mass on to heavy nodes, before pivots can undo any of the way.

        In a thin tail, the set's arcs may carry too little for that, and further ones join. What
        they do carry may be too little to change the unmet mass, but it still narrows the cut.
        """
        masses, progress = self.problem.masses, True
        while not self._stopped() and (cuts := cuts_of(self.flow)):
            if cuts[0].beyond(tuning.LEAST_ROUNDING, masses):
                if not (progress := self._escapes(cuts[0]).size > 0):
                    return
            elif progress:
                before = self.flow.unmet
                self.flow = absorbed(self.flow, cuts[0], masses, self._stopped)
                progress = not np.array_equal(self.flow.unmet, before)
            else:
                return


def unpriced(plan: TransportPlan, pairs: Pairs) -> tuple[TransportPlan, Score]:
    """What is known of a plan without a pass. Under distances, dual values of 0 are feasible."""
    if not isinstance(pairs.costs, Distances):
        return plan, certify_plan(plan, None)
    plan = replace(plan, u=np.zeros(plan.a.size), v=np.zeros(plan.b.size))
    return plan, certify_plan(plan, plan.u)


def threshold(plan: TransportPlan, tol: float) -> float:
    """By how much a reduced cost must be negative to count."""
    return max(tuning.THRESHOLD * tol * plan.unit, DUAL_ROUNDING * plan.dual_size)
