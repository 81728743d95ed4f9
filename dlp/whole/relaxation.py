"""The relaxation of a program in memory, as its bounds change.

A method works on a few of the columns, and the others are priced whenever it ends. So a dive can
take in the columns that suit what it has fixed, which the first reduced costs do not show.
"""

from abc import ABC, abstractmethod

import numpy as np

from dlp.model.block import Floats, Integers
from dlp.monitoring.deadline import heed
from dlp.simplex.tableau import Outcome, Tableau
from dlp.whole.program import Program
from dlp.whole.tuning import INTEGRALITY

FIRST_COLUMNS_PER_ROW = 3
"""The simplex method starts with so many columns, besides those that are in use."""

MOST_COLUMNS_PER_ROW = 8
"""Beyond so many, the dearest leave it."""

FEW_COLUMNS = 300
"""Fewer columns than this cost less in a pivot than another round of pricing does."""

PRICING_TOL = 1e-7
"""A column enters if its reduced cost has the wrong sign by this share of 1 + its cost."""

PIVOT_WORK = 6e7
PIVOT_WORK_PER_ENTRY = 500
"""Pivots are dear once a solve has visited the first so many entries, and the second for each of
the columns' own. A rough solve visits fewer."""

FEW_FRACTIONAL = 200
"""Pivots are never dear while no more columns lie between their bounds, as the factor is small."""


class DearPivotsError(Exception):
    """The simplex method has been broken off."""


class Relaxation(ABC):
    """`x`, `y` and `z` are optimal after a `solve` that has succeeded."""

    integrality = INTEGRALITY

    def __init__(self, program: Program, x: Floats, y: Floats) -> None:
        """x is any point, and y says which columns are likely to matter."""
        self.program, self.lower, self.upper = program, program.lower.copy(), program.upper.copy()
        self.x, self.y, self.z = np.clip(x, self.lower, self.upper), y, program.c - program.A.T @ y

    @property
    def cost(self) -> float:
        return self.program.cost(self.x)

    def fractional(self) -> Integers:
        inside = np.flatnonzero((self.x > self.lower) & self.program.integer)
        return inside[abs(self.x[inside] - np.round(self.x[inside])) > self.integrality]

    @abstractmethod
    def solve(self) -> bool:
        """Within `lower` and `upper` as they now are. Returns whether an optimum was found."""


class ExactRelaxation(Relaxation):
    def __init__(
        self,
        program: Program,
        x: Floats,
        y: Floats,
        is_optimal: bool = False,
        is_patient: bool = False,
    ) -> None:
        """Unless it `is_patient`, a solve may raise `DearPivotsError`."""
        super().__init__(program, x, y)
        self._rows, self._is_patient, self._most_work = y.size, is_patient, np.inf
        in_use = (self.x != self.lower) & ((self.x != self.upper) | (not is_optimal))
        count = np.count_nonzero(in_use) + max(FIRST_COLUMNS_PER_ROW * y.size, FEW_COLUMNS)
        self._held = least(np.where(in_use, -1.0, abs(self.z)), int(count))
        bounds = program.row_lower, program.row_upper
        self._tableau = Tableau(program.block(self._held), bounds, self._tick)
        if is_optimal:
            self._place_the_others()
            self._tableau.start_at_point(self.x[self._held], y)

    def solve(self) -> bool:
        program, tableau = self.program, self._tableau
        self._shed()
        # The method must have a column that the bounds push, since they may widen again.
        pushed = np.flatnonzero((self.x < self.lower) | (self.x > self.upper))
        self._admit(np.setdiff1d(pushed, self._held))
        if not self._is_patient:
            entries = np.diff(program.A.indptr)[self._held].sum()
            self._most_work = tableau.work + PIVOT_WORK + PIVOT_WORK_PER_ENTRY * entries
        while True:
            held = self._held
            tableau.set_bounds(slice(self._rows, None), self.lower[held], self.upper[held])
            if (outcome := tableau.optimise()) is Outcome.OPTIMAL:
                self.x[held], self.y = tableau.values(), tableau.duals()
                self.z = z = program.c - program.A.T @ self.y
                gains = abs(z) - PRICING_TOL * (1 + abs(program.c))
            elif outcome is Outcome.INFEASIBLE:
                ray = tableau.blocked_direction()
                z = -(program.A.T @ ray)
                # Of the columns that help to meet the rows, the cheap ones go first.
                gains = (abs(z) - PRICING_TOL * abs(ray).max()) / (PRICING_TOL + abs(self.z))
            else:
                return False
            gains[held] = 0.0
            entering = np.flatnonzero(
                (gains > 0) & np.where(z < 0, self.x < self.upper, self.x > self.lower)
            )
            if not entering.size:
                return outcome is Outcome.OPTIMAL
            self._admit(entering[least(-gains[entering], max(self._rows, FEW_COLUMNS))])

    def _tick(self) -> None:
        heed()
        tableau = self._tableau
        if tableau.work > self._most_work:
            inside = (tableau.x - tableau.lower > INTEGRALITY) & (
                tableau.upper - tableau.x > INTEGRALITY
            )
            if np.count_nonzero(inside[self._rows :]) > FEW_FRACTIONAL:
                raise DearPivotsError

    def _shed(self) -> None:
        most = max(MOST_COLUMNS_PER_ROW * self._rows, 2 * FEW_COLUMNS)
        if self._held.size > most:
            leaving = self._tableau.dearest_columns(self._held.size - most // 2)
            # x is of the last solve that succeeded, and the statuses may be of a later one.
            x, lower, upper = (each[self._held] for each in (self.x, self.lower, self.upper))
            leaving &= (x == lower) | (x == upper)
            self._tableau.remove_columns(leaving)
            self._held = self._held[~leaving]

    def _admit(self, entering: Integers) -> None:
        if entering.size:
            self._tableau.add_columns(self.program.block(entering), self.x[entering])
            self._held = np.append(self._held, entering)
        self._place_the_others()

    def _place_the_others(self) -> None:
        outside = self.x != 0
        outside[self._held] = False
        others = np.flatnonzero(outside)
        self._tableau.set_outside_activity(self.program.A[:, others] @ self.x[others])


def least(values: Floats, count: int) -> Integers:
    """The positions of so many of the least, rising."""
    if count >= values.size:
        return np.arange(values.size)
    return np.sort(np.argpartition(values, count)[:count])
