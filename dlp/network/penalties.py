"""Penalties that must be paid, and beside which the other costs would drown in rounding.

For any U and V, the costs c[i, j] - U[i] - V[j] have the same optimal plans as c. So, as in cost
scaling, the leading bits of the dual values are taken out of the costs, a *shift* at a time, until
what is left is of ordinary size. A shift's entries are whole multiples of one power of two, so
U[i] + V[j] is exact, and a cheap pair keeps all its digits.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from dlp.certify import Score
from dlp.certify.transport import DUAL_ROUNDING, Arcs, TransportPlan
from dlp.model.block import Block, Floats, Integers, SparseColumns
from dlp.monitoring.deadline import StoppedError, heed, phase
from dlp.monitoring.monitor import Monitor
from dlp.network import tuning
from dlp.network.generation import Generation
from dlp.network.matrices import SparseCosts
from dlp.network.pair_kernels import Cheapest, Shortlists
from dlp.network.pairs import Pairs, Sinks, TiledSinks, cut_evenly, dense
from dlp.network.points import Distances
from dlp.network.shortage import without_trickles
from dlp.network.simplex import Flow, optimise


@dataclass(frozen=True)
class Refined:
    plan: TransportPlan  # at the problem's own costs
    score: Score
    finished: bool  # False if a limit has kept a penalty from being dealt with
    shifted: bool = False  # whether the score is that of costs less their shifts


def rid_of_trickles(solved: Generation, tol: float, monitor: Monitor) -> Generation:
    """Solve again for as long as a barred pair carries what is only rounding of the masses."""
    if isinstance(solved.problem.pairs.costs, Distances):  # distances bar no pair
        return solved
    for _ in range(tuning.MOST_BALANCINGS):
        if solved.shortage is not None or solved.flow.falls_short:
            break
        if solved.plan.x.min(initial=np.inf) > solved.problem.allowance * solved.plan.total:
            break  # no flow is small enough to be a trickle
        try:
            with phase("balancing the parts"):
                again = without_trickles(solved.problem, solved.flow, lambda: monitor.stopped)
        except StoppedError:
            break
        if again is None:
            break
        rescaled = abs(again[0].b / solved.problem.b - 1).max() > tuning.LEAST_ROUNDING
        monitor.note("a penalty is paid only for rounding of the masses; balancing each part")
        before, solved = solved.score, Generation(*again, tol, monitor).run()
        if not rescaled and solved.score.objective >= before.objective:
            break
    return solved


def refined(solved: Generation, tol: float, monitor: Monitor) -> Refined:
    """Solve on until the plan is optimal in units of its ordinary costs too."""
    # No ordinary cost is below the finest, which is known already.
    if solved.converged and not _is_spoilt(solved, solved.plan.finest, tol) and not monitor.stopped:
        return Refined(solved.plan, solved.score, finished=True)
    problem, ordinary = solved.problem, ordinary_cost(solved.flow)
    so_far = Refined(solved.plan, solved.score, finished=False)
    if solved.flow.falls_short or not _is_spoilt(solved, ordinary, tol):
        # After a limit, nothing has shown that no penalty is paid for rounding alone.
        return replace(so_far, finished=not (monitor.stopped and _pays(solved.plan, ordinary)))
    monitor.note("some costs dwarf the others; solving on in units of the smaller ones")
    if isinstance(problem.pairs.costs, Distances):
        # A far point's distances are rounded as much as its dual value, so no shift would help.
        attainable = tuning.ATTAINABLE * DUAL_ROUNDING * solved.plan.dual_size
        finer = min(tol, max(tol * ordinary, attainable) / solved.plan.unit)
        solved = Generation(problem, solved.flow, tol, monitor, finer).run()
        return Refined(solved.plan, solved.score, solved.converged or not monitor.stopped)

    pairs, own = problem.pairs, solved.flow
    shifts = Shifts.none(pairs.costs.shape)
    try:
        while len(shifts.U) < tuning.MOST_SHIFTS and not monitor.stopped:
            with phase("shifting the costs"):
                flow, u, v = leading_duals(solved.flow, problem.masses)
            shifts = shifts.then(pairs, u, v)
            shifted = ShiftedPairs.by(shifts, pairs)
            offset = problem.offset + problem.scale * float(problem.a @ u + problem.b @ v)
            problem = replace(problem, pairs=shifted, offset=offset, least_unit=ordinary)
            flow = replace(flow, arcs=shifted.shifted(own.arcs))
            solved = Generation(problem, flow, tol, monitor).run()

            with phase("reading the costs of the plan", grace=True):
                own = replace(solved.flow, arcs=at_own_costs(solved.flow.arcs, pairs))
            u = solved.flow.u + shifts.U.sum(axis=0)[pairs.sources]
            v = solved.flow.v + shifts.V.sum(axis=0)[pairs.sinks]
            plan, ordinary = replace(problem.plan(own), u=u, v=v), ordinary_cost(own)
            score = replace(solved.score, objective=float(np.sum(plan.x * plan.arcs.costs)))
            so_far = Refined(plan, score, not _is_spoilt(solved, ordinary, tol), shifted=True)
            if so_far.finished:
                break
    except StoppedError:
        pass
    return so_far


def _pays(plan: TransportPlan, ordinary: float) -> bool:
    return bool(plan.arcs.costs.max(initial=0.0) > tuning.PENALTY * ordinary > 0)


def _is_spoilt(solved: Generation, ordinary: float, tol: float) -> bool:
    """Whether huge costs or dual values leave an error that matters beside the ordinary costs."""
    plan, residuals = solved.plan, solved.score.residuals
    huge = max(plan.unit, plan.dual_size) > tuning.PENALTY * ordinary > 0
    dwarfed = plan.unit > tuning.PENALTY * ordinary
    error = max(residuals.dual, residuals.gap) * (plan.unit / ordinary if huge and dwarfed else 1)
    return huge and error > tol


def ordinary_cost(flow: Flow) -> float:
    """The size of the flow's costs without its penalties, however many of them there are.

    It is the lowest decile, or less if a few costs lie far below all the others.
    """
    costs = flow.arcs.costs
    sizes = np.sort(abs(costs[np.where(flow.x > 0, costs != 0, costs < 0)]))
    lowest = sizes[: sizes.size // 10 + 2]
    gaps = np.flatnonzero(lowest[1:] / tuning.BARRING > lowest[:-1])
    return float(sizes[gaps[0] if gaps.size else sizes.size // 10]) if sizes.size else 0.0


def leading_duals(flow: Flow, masses: Floats) -> tuple[Flow, Floats, Floats]:
    """An optimal flow at the leading bits of its costs, and those costs' dual values U and V."""
    largest = max(abs(flow.arcs.costs[flow.x > 0]).max(), np.ptp(flow.potentials))
    quantum = math.ldexp(1.0, math.frexp(largest)[1] - tuning.SHIFT_BITS)
    most = tuning.PENALTY * largest  # so that sums of quanta stay exact
    quanta = np.rint(flow.arcs.costs.clip(-most, most) / quantum)
    rounded = replace(flow.afresh(), arcs=replace(flow.arcs, costs=quanta))
    rounded = optimise(rounded, 0.5, 0.0, heed)[0]

    # Most of the mass gets the value 0, and so keeps the digits that later shifts add.
    order = np.argsort(rounded.potentials)
    median = order[np.searchsorted(np.cumsum(masses[order]), masses.sum() / 2)]
    centred = replace(
        rounded, potentials=quantum * (rounded.potentials - rounded.potentials[median])
    )
    return replace(rounded.afresh(), arcs=flow.arcs), centred.u, centred.v


@dataclass(frozen=True)
class Shifts:
    """A row for each shift, and a column for each of the `Costs`' points."""

    U: Floats
    V: Floats

    @classmethod
    def none(cls, shape: tuple[int, int]) -> "Shifts":
        return cls(np.empty((0, shape[0])), np.empty((0, shape[1])))

    def then(self, pairs: Pairs, u: Floats, v: Floats) -> "Shifts":
        U, V = (np.pad(each, ((0, 1), (0, 0))) for each in (self.U, self.V))
        U[-1, pairs.sources], V[-1, pairs.sinks] = u, v
        return Shifts(U, V)

    @np.errstate(invalid="ignore")
    def taken_from(self, costs: Floats, sources: Integers, sinks: Integers) -> Floats:
        """Subtracted with compensation, since one shift may undo another. inf stays inf."""
        high, low = costs, np.zeros(costs.shape)
        for U, V in zip(self.U, self.V, strict=True):
            step = -(U[sources] + V[sinks])
            total = high + step
            part = total - high
            low += (high - (total - part)) + (step - part)
            high = total
        return np.where(costs < np.inf, high + low, np.inf)


@dataclass(frozen=True)
class ShiftedPairs(Pairs):
    """The pairs of a matrix or of a function, at their costs less the shifts."""

    shifts: Shifts

    @classmethod
    def by(cls, shifts: Shifts, pairs: Pairs) -> "ShiftedPairs":
        return cls(pairs.costs, pairs.blocks, pairs.threads, pairs.sources, pairs.sinks, shifts)

    @property
    def table(self) -> None:
        return None

    @cached_property
    def against(self) -> Sinks:
        sinks = self.blocks.sinks(self.sinks)
        if isinstance(sinks, TiledSinks):
            return _ShiftedTiles(sinks, self.sinks, self.shifts)
        return _ShiftedRows(sinks, self.shifts)

    def shifted(self, arcs: Arcs) -> Arcs:
        ends = self.sources[arcs.sources], self.sinks[arcs.sinks]
        return replace(arcs, costs=self.shifts.taken_from(arcs.costs, *ends))


@dataclass(frozen=True)
class _ShiftedTiles(TiledSinks):
    plain: TiledSinks
    chosen: Integers
    shifts: Shifts

    def tile(self, part: Floats, sources: Integers, u: Floats, v: Floats) -> Floats:
        costs = self.plain.tile(part, sources, u, v)
        return self.shifts.taken_from(costs, sources[:, None], self.chosen)


@dataclass(frozen=True)
class _ShiftedRows(Sinks):
    plain: Sinks
    shifts: Shifts

    def price(
        self, block: Block, rows: Integers, u: Floats, v: Floats, lists: Shortlists
    ) -> tuple[Floats, Cheapest | None]:
        matrix = block.matrix
        assert isinstance(matrix, SparseColumns)
        sources = np.repeat(np.arange(block.start, block.stop), np.diff(matrix.indptr))
        costs = self.shifts.taken_from(matrix.data, sources, matrix.indices.astype(np.int64))
        shifted = replace(block, matrix=replace(matrix, data=costs))
        return self.plain.price(shifted, rows, u, v, lists)


def at_own_costs(arcs: Arcs, pairs: Pairs) -> Arcs:
    """Arcs in order of source, with their costs read again. That takes at most one pass."""
    sources = pairs.sources[arcs.sources]
    if isinstance(pairs.costs, SparseCosts):
        return replace(arcs, costs=pairs.costs.between(sources, pairs.sinks[arcs.sinks]))
    asked = sources, arcs.sinks, pairs.against, pairs.sinks.size
    parts = pairs.blocks.sweep(_look_up, *asked)
    return replace(arcs, costs=np.concatenate(parts))


def _look_up(
    block: Block, sources: Integers, sinks: Integers, tiled: TiledSinks, m: int
) -> list[Floats]:
    found = []
    for first, last in pairwise(cut_evenly(block.cols, tuning.TILE_PAIRS // m)):
        asked = slice(*np.searchsorted(sources, (block.start + first, block.start + last)))
        own, rows = np.unique(sources[asked], return_inverse=True)
        if own.size:
            tile = tiled.tile(dense(block)[own - block.start], own, np.zeros(own.size), np.zeros(m))
            found.append(tile[rows, sinks[asked]])
    return found
