"""Diving: rounding a few columns up and solving the relaxation again, until all are whole.

It goes in stages. Each works on what the last has left, so the program shrinks as columns are
fixed, and the relaxation is rough for as long as pivots are dear.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dlp.model.block import Floats, Integers
from dlp.monitoring.deadline import heed
from dlp.whole.first_order import RoughRelaxation
from dlp.whole.knapsacks import Knapsacks
from dlp.whole.program import Restriction
from dlp.whole.relaxation import (
    FEW_COLUMNS,
    FEW_FRACTIONAL,
    DearPivotsError,
    ExactRelaxation,
    Relaxation,
)

PACE = 0.1
"""A step rounds up this share of the fractions' sum. Slower dives end no nearer to the bound."""

NOISE = 0.1
"""Fractions grow by a random share up to this before they are compared, so that dives differ."""

NEARLY_WHOLE = 0.97
"""A step rounds up every column with a larger fraction, besides those that it chooses."""

DENSE_SHARE = 0.1
"""Columns of one step share no row, but for rows that have this share of the fractional ones."""

MOST_SETBACKS = 10
"""A dive gives up after so many steps that it has had to take back."""

STALLED_STEPS = 60
"""It also gives up after so many steps that leave no fewer columns fractional than before. Columns
with no upper bound could be rounded up for ever."""

ROUGH_STAGE = 0.2
"""A rough stage ends once it has rounded up this share of what was fractional."""

LAST_KNAPSACKS = 4
REPACKINGS = 150
"""A dive that fails packs up to the first so many rows again, about the second so many times.
It is fewer if those have over `FEW_COLUMNS` left, and more if the dive was large."""

PERSISTENCE = 4
"""It tries so many times as often if it had used up under a tenth of what it stood to gain."""

REPACKING_NOISE = 0.1
"""Of the worth of a mean entry. Up to this is added to each change's cost, so packings differ."""


@dataclass
class PivotLimit:
    """The most rows at which pivots are tried. Dives share it, and lower it when those are dear."""

    rows: float = np.inf


class Dive:
    def __init__(
        self,
        part: Restriction,
        cutoff: Callable[[], float],
        limit: PivotLimit,
        random: np.random.Generator,
    ) -> None:
        """It gives up beyond `cutoff`."""
        self.part, self._cutoff = part, cutoff
        self._limit, self._random, self._setbacks = limit, random, 0
        self.has_begun = False  # whether the first relaxation was under the cutoff
        self.answer: Floats | None = None
        self._lp: Relaxation
        self._fewest, self._stalled = np.inf, 0
        self._first_cost, self._noise = np.inf, 0.0
        self._packings: deque[tuple[float, Restriction]] = deque(maxlen=LAST_KNAPSACKS)

    @property
    def fixings(self) -> Floats:
        """The lower bounds that it has come to, as a point over the pool's columns."""
        program = self.part.program
        return self.part.completed(
            np.where(np.isinf(program.lower), program.upper.clip(max=0), program.lower)
        )

    def steps(self, x: Floats, y: Floats, is_optimal: bool = False) -> Iterator[None]:
        """From a point over the pool's columns and rows. It yields after each step, and in the end
        may have an `answer`."""
        x, y, size = x.copy(), y.copy(), self.part.program.cols
        yield from self._descent(x, y, is_optimal)
        half_way = (self._first_cost + self._cutoff()) / 2
        if self.answer is None and self._packings and self._packings[-1][0] <= half_way:
            yield from self._repacked(x, y, size)

    def _repacked(self, x: Floats, y: Floats, size: int) -> Iterator[None]:
        """The last knapsack has no columns left to choose from, so it fits only by luck. To pack
        the last few again takes far less than a dive. That is worth it if they stood to gain at
        least half of what the dive did."""
        parts, self._noise = [part.tightened() for _, part in self._packings], REPACKING_NOISE
        lost, at_stake = self._packings[-1][0] - self._first_cost, self._cutoff() - self._first_cost
        left = REPACKINGS * FEW_COLUMNS * (PERSISTENCE if lost <= at_stake / 10 else 1) + size
        while self.answer is None and left > 0:
            part = parts[self._random.integers(len(parts))]
            left -= max(FEW_COLUMNS, 0 if part is None else part.program.cols)
            if part is not None:
                self.part, self._setbacks = part, MOST_SETBACKS
                deque(self._descent(x, y), maxlen=0)  # its few steps count as one
                yield

    def _descent(self, x: Floats, y: Floats, is_optimal: bool = False) -> Iterator[None]:
        is_patient, self._fewest, self._stalled = False, np.inf, 0
        while (program := self.part.program).cols:
            own, rows = (x[program.columns], y[program.rows]), program.rows.size
            is_patient |= rows <= FEW_FRACTIONAL
            if is_patient or rows <= self._limit.rows:
                self._lp = ExactRelaxation(program, *own, is_optimal, is_patient)
            else:
                self._lp = RoughRelaxation(program, *own)
            lp, is_optimal = self._lp, False
            try:
                is_going = yield from self._stage()
                if is_going and isinstance(lp, ExactRelaxation):
                    self.answer = self.part.completed(lp.x)
                    return
                is_patient = not lp.fractional().size
            except DearPivotsError:
                self._limit.rows, is_going = min(self._limit.rows, rows / 2), True
            x[program.columns], y[program.rows] = lp.x, lp.y
            self.part = self.part.within(lp.lower, lp.upper)
            if not is_going or (smaller := self.part.tightened()) is None:
                return
            self.part = smaller
        self.answer = self.part.fixed

    def _stage(self) -> Generator[None, None, bool]:
        """Returns whether the dive can go on."""
        lp, knapsacks = self._lp, Knapsacks(self._lp.program)
        if not self._solves():
            return False
        self.has_begun, self._first_cost, enough = True, min(self._first_cost, lp.cost), -1.0
        if isinstance(lp, RoughRelaxation):
            enough = (1 - ROUGH_STAGE) * float((lp.x[lp.fractional()] % 1).sum())
        while (fractional := lp.fractional()).size and (lp.x[fractional] % 1).sum() > enough:
            heed()
            self._stalled = 0 if fractional.size < self._fewest else self._stalled + 1
            self._fewest = min(self._fewest, fractional.size)
            is_hopeless = self._setbacks > MOST_SETBACKS or self._stalled > STALLED_STEPS
            if is_hopeless or not self._step(fractional, knapsacks):
                return False
            yield
        return True

    def _step(self, fractional: Integers, knapsacks: Knapsacks) -> bool:
        lp = self._lp
        parts = lp.x[fractional] % 1
        order = fractional[np.argsort(-parts * (1 + NOISE * self._random.random(parts.size)))]
        first, floor = order[:1], np.floor(lp.x[order[:1]])
        row = knapsacks.shortest_of(order[0])
        propagates = row is not None or isinstance(lp, RoughRelaxation)
        packed = None if row is None else knapsacks.packed(row, lp, self._noise, self._random)
        if packed is not None:
            before = lp.cost, self.part.within(lp.lower.copy(), lp.upper.copy())
            if self._raises(*packed, propagates):
                self._packings.append(before)
                return True
        else:
            columns = self._apart(order, int(PACE * parts.sum()))
            columns = np.union1d(columns, fractional[parts > NEARLY_WHOLE])
            if columns.size > 1 and self._raises(columns, np.ceil(lp.x[columns]), propagates):
                return True
        if self._setbacks > MOST_SETBACKS:
            return False
        if self._raises(first, floor + 1, propagates):
            return True
        lp.upper[first] = floor
        return self._solves()

    def _apart(self, order: Integers, count: int) -> Integers:
        """Up to so many of the first columns, of which no two share a row."""
        A = self._lp.program.A[:, order]
        members = np.bincount(A.indices, minlength=A.shape[0])
        is_sparse, is_taken = (
            members <= max(2, DENSE_SHARE * order.size),
            np.zeros(members.size, bool),
        )
        picked: list[int] = []
        for k in range(min(order.size, 3 * count + 1)):
            rows = A.indices[A.indptr[k] : A.indptr[k + 1]]
            if len(picked) < max(count, 1) and not is_taken[rows].any():
                is_taken[rows] = is_sparse[rows]
                picked.append(k)
        return order[picked]

    def _raises(self, columns: Integers, values: Floats, propagates: bool) -> bool:
        """Whether the relaxation can keep to these lower bounds. If not, they are taken back."""
        lp, before = self._lp, (self._lp.lower, self._lp.upper)
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[columns] = values
        bounds = (
            replace(lp.program, lower=lower, upper=upper).implied()
            if propagates
            else (lower, upper)
        )
        if bounds is not None:
            lp.lower, lp.upper = bounds[:2]
            if self._solves():
                return True
        lp.lower, lp.upper = before
        self._setbacks += 1
        return False

    def _solves(self) -> bool:
        return self._lp.solve() and self._lp.cost <= self._cutoff()
