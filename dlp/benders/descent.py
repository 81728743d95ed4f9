"""The trust-region method of Linderoth and Wright (2003), on cuts for bundles of subproblems.

The master proposes the least of the model within a box about the centre, and a pass solves the
subproblems there. The centre moves if the objective has fallen, and the box grows or shrinks as the
model has proved right or wrong. It ends once the model promises next to nothing, and not because
of the box: the master's multipliers are then duals of the whole LP.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.sparse import csr_array

from dlp.benders import recourse, tuning
from dlp.benders.bundles import CutLimits, bundled
from dlp.benders.master import Centre, CutMaster, FirstStage, Multipliers, Proposal
from dlp.benders.recourse import Cuts, PassReport, Solved
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.model.block import Floats
from dlp.simplex.tableau import Outcome


class Verdict(Enum):
    OPEN = auto()
    OPTIMAL = auto()
    INFEASIBLE = auto()  # the multipliers are a Farkas ray
    UNBOUNDED_SUBPROBLEM = auto()  # in the last pass
    RUNNING_OFF = auto()  # the LP may be unbounded. If it is not, the descent can go on
    STALLED = auto()


@dataclass(frozen=True)
class Guess:
    """An x to start from, and the step by which it was reached from an earlier guess."""

    x: Floats
    move: Floats | None = None
    y: Floats | None = None  # for any coupling rows
    is_met: bool = False  # x is known to meet the first stage's rows well enough


@dataclass(frozen=True)
class Trial:
    """A pass."""

    number: int
    x: Floats
    state: PerBlock[Solved]
    report: PassReport
    values: Floats | None  # of the bundles, if x is feasible
    objective: float  # or infinity
    optimality: Cuts  # of the bundles whose subproblems all have an optimum
    feasibility: Cuts


@dataclass(frozen=True)
class Stride:
    """Where the descent stands after a pass."""

    objective: float  # at the centre
    gap: float  # what the model has promised, relative to that
    infeasible: float  # the share of the subproblems that were
    is_serious: bool  # the centre has moved
    is_auxiliary: bool = False  # it is a search for a direction


class Descent:
    def __init__(
        self,
        lp: LP,
        first: FirstStage,
        guess: Guess,
        tol: float,
        bases: PerBlock[Solved] | None = None,
        limits: CutLimits | None = None,
    ) -> None:
        """`bases` are those of an earlier descent, on an LP with the same matrices."""
        self.first, self._guess, self.tol, self._bases = first, guess, tol, bases
        self.lp, self.bundles = bundled(lp, first.links, limits)
        self.master = CutMaster(first, self.bundles.count)
        self.verdict = Verdict.OPEN
        self.centre: Trial | None = None
        self.last: Trial | None = None
        self.multipliers: Multipliers | None = None  # the master's latest
        self.states: dict[int, PerBlock[Solved]] = {}  # of the passes that have cuts
        self.direction: PerBlock[Floats] | None = None  # see `directions`
        self.pivots = 0
        self.promise = math.inf  # the master's latest
        self._reach = first.reach
        self._radius = self._far = math.inf
        self._setbacks = 0

    @property
    def x(self) -> Floats:
        return self._guess.x if self.centre is None else self.centre.x

    def steps(self) -> Iterator[Stride]:
        """It ends with a verdict. After `RUNNING_OFF` it may be called again, to go further."""
        self.verdict = Verdict.OPEN
        if self.centre is None:
            self.centre, _ = self._evaluate(self._guess.x)
            self._radius = self._first_radius()
            self._far = tuning.RUNAWAY * max(self._radius, self._length(self.x))
            yield self._stride(math.inf, True)
        least, idle = math.inf, 0
        while self.verdict is Verdict.OPEN and (proposal := self._propose()) is not None:
            before, (trial, new_cuts) = self.centre.objective, self._evaluate(proposal.x)
            is_serious = self._judge(trial, proposal.decrease)
            idle = 0 if is_serious or proposal.decrease < least else idle + 1
            least = proposal.decrease if is_serious else min(least, proposal.decrease)
            # A model that has proved wrong and yet gains no cut is lost in its rounding.
            is_borne_out = before - trial.objective >= tuning.RELIABLE * proposal.decrease
            is_stuck = not (new_cuts or is_borne_out) or idle > tuning.PATIENCE
            if is_stuck and self.verdict is Verdict.OPEN:
                is_near = proposal.decrease * tuning.ACCURACY <= self.negligible()
                is_near = is_near and before < math.inf and not proposal.is_held
                self.verdict = Verdict.OPTIMAL if is_near else Verdict.STALLED
            yield self._stride(proposal.decrease, is_serious)

    def restart(self, guess: Guess, lower: Floats, upper: Floats, tol: float) -> None:
        """Within other bounds, with the cuts and the last bases. The earlier passes' bases are let
        go, so the multipliers no longer give the subproblems' duals."""
        columns = replace(self.first.columns, lower=lower, upper=upper)
        self.first, self._guess, self.tol = replace(self.first, columns=columns), guess, tol
        self.master.confine(self.first)
        self.centre, self.states, self._setbacks = None, {}, 0

    def bound(self) -> float:
        """The least of the model without a box. Until the centre is feasible, it is -inf."""
        if self.centre is None or self.centre.values is None:
            return -math.inf
        proposal = self.master.solve(self._centre(), np.full(self._reach.size, np.inf))
        is_bounded = proposal.outcome is Outcome.OPTIMAL
        return self.centre.objective - proposal.decrease if is_bounded else -math.inf

    def bounding_multipliers(self) -> Multipliers | None:
        """Those of the master without a box, which bound the optimum, if it has any."""
        proposal = self.master.solve(self._centre(), np.full(self._reach.size, np.inf))
        return proposal.multipliers if proposal.outcome is Outcome.OPTIMAL else None

    def _evaluate(self, x: Floats) -> tuple[Trial, int]:
        """With the number of cuts that it has added."""
        lp, last = self.lp, self.last
        state = lp.define(recourse.evaluate, lp.block, x, self.bundles, self._bases)
        self._bases = state
        report = lp.sweep(recourse.report_of, state)
        cuts, unsolved = _by_bundle(report.optimality), np.concatenate(report.unsolved)
        values, objective = None, math.inf
        is_met = self.centre is not None or self._guess.is_met
        if not unsolved.size and (is_met or self.master.is_met(x, tuning.NOISE)):
            values = np.zeros(self.bundles.count)
            values[cuts.owners] = cuts.values
            objective = float(self.first.columns.c @ x + values.sum()) + lp.offset
        feasibility = Cuts.joined([cuts.take(unsolved[:0]), *report.feasibility]).deepest()
        cuts = cuts.take(np.flatnonzero(~np.isin(cuts.owners, unsolved)))
        number = last.number + 1 if last else 0
        self.last = Trial(number, x, state, report, values, objective, cuts, feasibility)
        self.states[number], self.pivots = state, self.pivots + report.pivots

        if report.unbounded or report.stalled:
            self.verdict = Verdict.UNBOUNDED_SUBPROBLEM if report.unbounded else Verdict.STALLED
        if last is not None and np.array_equal(last.x, x):
            return self.last, 0
        return self.last, self.master.add(self.last.number, x, cuts, feasibility)

    def _propose(self) -> Proposal | None:
        """The next point to try, or else None and a verdict."""
        centre = self._centre()
        self.master.forget(centre)
        self.states = {n: self.states[n] for n in self.master.passes & self.states.keys()}
        found = self._widening(centre)
        if isinstance(found, Proposal):
            return found
        self.verdict = found
        self._far *= tuning.RUNAWAY**3 if found is Verdict.RUNNING_OFF else 1
        return None

    def _widening(self, centre: Centre) -> Proposal | Verdict:
        """The box grows until it holds a point that is worth a pass, or no longer matters."""
        has_points, everywhere = False, np.full(self._reach.size, np.inf)
        while self._radius < self._far:
            box = np.divide(self._radius, self._reach, out=everywhere.copy(), where=self._reach > 0)
            proposal = self.master.solve(centre, box)
            if proposal.outcome is Outcome.OPTIMAL:
                self.multipliers, self.promise = proposal.multipliers, proposal.decrease
                if centre.values is None or proposal.decrease > self.negligible():
                    return proposal
                if not proposal.is_held:
                    return Verdict.OPTIMAL
            elif proposal.outcome is not Outcome.INFEASIBLE:
                break
            elif not has_points:
                anywhere = self.master.solve(centre, everywhere, with_costs=False)
                if not (has_points := anywhere.outcome is Outcome.OPTIMAL):
                    self.multipliers = anywhere.multipliers
                    return Verdict.INFEASIBLE
            self._radius *= tuning.WIDENING
        return Verdict.RUNNING_OFF

    def _judge(self, trial: Trial, promised: float) -> bool:
        """Move the centre and resize the box. Until one is feasible, it follows the trials."""
        centre = self.centre
        assert centre is not None
        if centre.values is None or trial.values is None:
            self.centre = trial if centre.values is None else centre
            return trial.values is not None
        ratio = (centre.objective - trial.objective) / promised
        length = self._length(trial.x - centre.x)
        if ratio >= tuning.SERIOUS:
            if ratio >= tuning.RELIABLE and length >= (1 - tuning.SERIOUS) * self._radius:
                self._radius *= 2
            self.centre, self._setbacks = trial, 0
            return True
        self._setbacks += ratio < 0
        if -ratio > (1 if self._setbacks >= tuning.SETBACKS else tuning.SETBACKS):
            self._radius = (length or self._radius) / min(-ratio, tuning.WIDENING)
            self._setbacks = 0
        return False

    def _centre(self) -> Centre:
        return Centre(self.x, self.centre.values if self.centre else None)

    def negligible(self) -> float:
        """A decrease that is within the tolerance, in the LP's units and in its terms' own."""
        centre = self.centre
        assert centre is not None
        terms = centre.report.magnitude + float(abs(self.first.columns.c) @ abs(centre.x))
        size = min(1 + abs(centre.objective), terms)
        return max(tuning.ACCURACY * self.tol * size, tuning.NOISE * terms)

    def _length(self, step: Floats) -> float:
        """The most that one of its entries moves a subproblem's row."""
        return float(np.max(abs(step) * self._reach, initial=0.0))

    def _first_radius(self) -> float:
        move = self._guess.move
        if move is not None and (length := self._length(move)):
            return length / math.sqrt(tuning.SAMPLE_RATIO)
        sizes = abs(self.x) * self._reach
        return tuning.FIRST_RADIUS * float(sizes[sizes > 0].mean()) if sizes.any() else 1.0

    def _stride(self, promised: float, is_serious: bool) -> Stride:
        assert self.centre is not None
        assert self.last is not None
        objective, report = self.centre.objective, self.last.report
        gap = promised / (1 + abs(objective)) if objective < math.inf else math.inf
        return Stride(objective, gap, report.infeasible / report.subproblems, is_serious)


def _by_bundle(parts: list[Cuts]) -> Cuts:
    cuts = Cuts.joined(parts)
    numbers, places = np.unique(cuts.owners, return_inverse=True)
    if numbers.size == places.size:
        return cuts
    sums = csr_array((np.ones(places.size), (places, np.arange(places.size))))
    return Cuts(numbers, sums @ cuts.values, sums @ cuts.slopes)
