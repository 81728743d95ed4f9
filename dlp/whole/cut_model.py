"""The first stage with Benders cuts in place of the scenarios, as a mixed-integer program.

    minimise  c'x + sum t_b   subject to   t_b >= a + g'x   for each cut of bundle b,
                                             0 >= a + g'x   for each feasibility cut,

and to the first stage's rows, bounds and whole columns. No cut is ever dropped, so no x that has
had its pass can look cheaper than it is.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, eye_array, hstack, vstack

from dlp.benders.descent import Trial
from dlp.benders.master import NO_BUNDLE, FirstStage
from dlp.benders.recourse import Cuts
from dlp.benders.tuning import NOISE
from dlp.certify.evidence import size
from dlp.model.block import Flags, Floats, Integers
from dlp.sources.arrays.pieces import as_array
from dlp.whole.cores import Core
from dlp.whole.highs.messages import Effort, SearchOrder
from dlp.whole.program import Program, Restriction
from dlp.whole.tuning import INTEGRALITY

UNITS_PER_BUNDLE = 1e3
"""A typical t is so many of the master's units of cost. HiGHS's absolute tolerances on all cuts
then add up to less than the relaxation's own."""

SMALLEST_SLOPE = 1e-9
"""In those units, at the largest x so far. A smaller one is rounding error, and misleads HiGHS."""


@dataclass(frozen=True, eq=False)
class WholeMaster:
    """The model or a part of it, as HiGHS gets it. Its columns u stand for origin + steps @ u."""

    core: Core
    unit: float  # of its costs
    start: Floats | None
    origin: Floats
    steps: csc_array

    def order(self, effort: Effort) -> SearchOrder:
        return self.core.order(self.start, replace(effort, gap=effort.gap / self.unit))

    def x(self, reported: Floats) -> Floats:
        x: Floats = self.origin + self.steps @ reported
        return x

    def bound(self, reported: float) -> float:
        """For the whole problem, given HiGHS's for the order."""
        if reported < math.inf and not self.core.part.program.c.any():
            return -math.inf
        return self.unit * self.core.bound(reported)


class CutModel:
    def __init__(self, first: FirstStage, integer: Flags, bundles: int, offset: float) -> None:
        self._first, self._integer, self._bundles, self._offset = first, integer, bundles, offset
        self._A = csr_array(as_array(first.columns.matrix))
        self._owners, self._intercepts = np.empty(0, np.int64), np.empty(0)
        self._slopes = csr_array((0, integer.size))
        self._largest = np.ones(integer.size)  # |x|, over the passes
        self._least = math.inf  # of their objectives. Once it is finite, every bundle has a cut
        self._terms = 0.0  # the magnitude of that objective's

    @property
    def entries(self) -> int:
        return int(self._A.nnz + self._slopes.nnz + self._owners.size)

    def add(self, trial: Trial) -> None:
        """Those of its cuts that the model lacks."""
        x, cuts, blocking = trial.x, trial.optimality, trial.feasibility
        noise = NOISE * (abs(cuts.values) + abs(cuts.slopes) @ abs(x))
        cuts = cuts.take(np.flatnonzero(cuts.values - noise > self._levels(x)[cuts.owners]))
        blocking = replace(blocking, owners=np.full(blocking.owners.size, NO_BUNDLE))
        cuts = Cuts.joined([cuts, blocking])
        self._owners = np.append(self._owners, cuts.owners)
        self._intercepts = np.append(self._intercepts, cuts.values - cuts.slopes @ x)
        self._slopes = vstack([self._slopes, cuts.slopes], format="csr")
        self._largest = np.maximum(self._largest, abs(x))
        if trial.objective < self._least:
            self._least = trial.objective
            self._terms = trial.report.magnitude + float(abs(self._first.columns.c) @ abs(x))

    def meets_rows(self, x: Floats, tol: float) -> bool:
        """Those of the first stage, as `certify` measures them."""
        levels = self._A @ x
        bounds = np.clip(levels, self._first.row_lower, self._first.row_upper)
        return bool((abs(levels - bounds) <= tol * size(abs(bounds), abs(self._A) @ abs(x))).all())

    def blocks(self, x: Floats) -> bool:
        """Whether x breaks a feasibility cut, by more than HiGHS would let pass."""
        picked = np.flatnonzero(self._owners == NO_BUNDLE)
        intercepts, slopes = self._intercepts[picked], self._slopes[picked]
        return bool((intercepts + slopes @ x > INTEGRALITY * (1 + abs(slopes) @ abs(x))).any())

    def cost(self, x: Floats) -> float:
        """No more than the true cost of x."""
        if self._least == math.inf:
            return -math.inf
        recourse = self._levels(x)[self._present].sum()
        return float(self._first.columns.c @ x + recourse) + self._offset

    def master(self, best: Floats | None) -> WholeMaster:
        """All of the model, to be searched from the best answer."""
        program, x = self._program(), np.zeros(self._integer.size)
        start = None if best is None else self._with_t(best)
        steps = eye_array(x.size, program.cols, format="csc")
        return WholeMaster(_as_core(program, math.inf), self._unit, start, x, steps)

    def near(self, best: Floats, radius: int) -> WholeMaster:
        """Fischetti and Lodi's local branching: whole columns take so many steps of 1 in all."""
        program, centre = self._program(), self._with_t(best)
        origin = np.where(program.integer, centre, 0.0)
        above, below = program.upper - origin, origin - program.lower
        up, down = (np.flatnonzero(program.integer & (room > 0)) for room in (above, below))
        others, each = np.flatnonzero(~program.integer), eye_array(program.cols, format="csc")
        steps = hstack([each[:, up], -each[:, down], each[:, others]], format="csc")
        is_step, levels = np.arange(steps.shape[1]) < up.size + down.size, program.A @ origin
        A = csc_array(vstack([program.A @ steps, csc_array(is_step[None], dtype=float)]))
        part = Program(
            program.c @ steps,
            program.cost(origin),
            A,
            np.append(program.row_lower - levels, -np.inf),
            np.append(program.row_upper - levels, radius),
            np.append(np.zeros(up.size + down.size), program.lower[others]),
            np.concatenate((above[up], below[down], program.upper[others])),
            is_step,
            np.arange(A.shape[1]),
            np.arange(A.shape[0]),
        )
        core, start = _as_core(part, -math.inf), steps.T @ (centre - origin)
        return WholeMaster(core, self._unit, start, origin[: best.size], steps[: best.size])

    def _program(self) -> Program:
        """Over x and then t. Until every bundle has a cut it has no costs, and bounds nothing."""
        first, present, unit = self._first, self._present, self._unit
        cutting, free = self._owners != NO_BUNDLE, np.full(present.size, np.inf)
        units, slopes = np.where(cutting, unit, 1.0), self._slopes.copy()
        slopes.data /= np.repeat(units, np.diff(slopes.indptr))
        slopes.data[abs(slopes.data) * self._largest[slopes.indices] <= SMALLEST_SLOPE] = 0.0
        slopes.eliminate_zeros()
        places = np.flatnonzero(cutting), np.searchsorted(present, self._owners[cutting])
        t = csr_array((np.ones(places[0].size), places), shape=(cutting.size, present.size))
        A = csc_array(block_array([[self._A, None], [-slopes, t]]))
        return Program(
            np.append(first.columns.c / unit, np.ones(present.size)) * (self._least < math.inf),
            self._offset / unit,
            A,
            np.append(first.row_lower, self._intercepts / units),
            np.append(first.row_upper, np.full(cutting.size, np.inf)),
            np.append(first.columns.lower, -free),
            np.append(first.columns.upper, free),
            np.append(self._integer, np.zeros(present.size, bool)),
            np.arange(A.shape[1]),
            np.arange(A.shape[0]),
        )

    @property
    def _present(self) -> Integers:
        """The bundles that have a cut."""
        return np.unique(self._owners[self._owners != NO_BUNDLE])

    @property
    def _unit(self) -> float:
        """A power of two, which rounds nothing."""
        units = UNITS_PER_BUNDLE * max(1, self._present.size)
        return math.ldexp(1.0, math.floor(math.log2((1 + self._terms) / units)))

    def _with_t(self, x: Floats) -> Floats:
        return np.append(x, self._levels(x)[self._present] / self._unit)

    def _levels(self, x: Floats) -> Floats:
        """Each bundle's highest cut, and last the highest feasibility cut."""
        levels = np.full(self._bundles + 1, -np.inf)
        np.maximum.at(levels, self._owners, self._intercepts + self._slopes @ x)
        return levels


def _as_core(program: Program, beyond: float) -> Core:
    return Core(Restriction(program, np.zeros(program.cols)), beyond)
