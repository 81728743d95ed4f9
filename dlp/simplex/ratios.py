"""Ratio tests: how far a step can go, and which variable ends it.

They follow Harris: of the variables that block within their tolerances, the largest pivot wins.
"""

import math
from dataclasses import dataclass

import numpy as np

from dlp.model.block import Floats, Integers
from dlp.simplex.factor import Entries
from dlp.simplex.tableau import Tableau
from dlp.simplex.tuning import LEEWAY, PIVOT, STEADY


@dataclass(frozen=True)
class Blocker:
    index: int  # a position in the basis for a primal step, and a variable for a dual one
    step: float


UNBLOCKED = Blocker(-1, math.inf)


def primal_blocker(tableau: Tableau, falling: Entries) -> Blocker:
    """The basic variables fall at these rates."""
    large = abs(falling.values) > PIVOT
    positions, rate = falling.at[large], falling.values[large]
    variables = tableau.basic[positions]
    x = tableau.x[variables]
    room = np.where(rate > 0, x - tableau.lower[variables], tableau.upper[variables] - x)
    return _harris(positions, room.clip(0), abs(rate), tableau.primal_tol[variables])


def dual_blocker(tableau: Tableau, falling: Entries) -> Blocker:
    """The reduced costs fall at these rates."""
    variables, room, rate = _threatened(tableau, falling, PIVOT)
    return _harris(variables, room, rate, tableau.dual_tol[variables])


def long_dual_step(
    tableau: Tableau, falling: Entries, slope: float, pivot: float = PIVOT
) -> tuple[Blocker, Integers]:
    """Go past boxed variables while the dual objective still rises. Returns those, to be flipped.

    `slope` is the leaving variable's infeasibility, of which each flip takes away a part.
    """
    variables, room, rate = _threatened(tableau, falling, pivot)
    order = np.argsort(room / rate, kind="stable")
    variables, room, rate = variables[order], room[order], rate[order]
    taken = np.cumsum(rate * (tableau.upper[variables] - tableau.lower[variables]))
    passed = int(np.searchsorted(taken, slope))
    ahead = slice(passed, None)
    tol = tableau.dual_tol[variables[ahead]]
    blocker = _harris(variables[ahead], room[ahead], rate[ahead], tol)
    if blocker is not UNBLOCKED and passed:
        steady = STEADY * rate[:passed].max()
        if abs(falling.get(blocker.index)) < steady:
            passed = int(np.flatnonzero(rate[:passed] >= steady)[-1])
            blocker = Blocker(int(variables[passed]), room[passed] / rate[passed])
    return blocker, variables[:passed]


def _threatened(
    tableau: Tableau, falling: Entries, pivot: float
) -> tuple[Integers, Floats, Floats]:
    """The variables whose reduced costs head for the wrong sign, how far off that is, how fast."""
    threatened = np.where(falling.values > 0, *tableau.movable(falling.at))
    threatened &= abs(falling.values) > pivot
    variables, rate = falling.at[threatened], falling.values[threatened]
    return variables, (np.sign(rate) * tableau.z[variables]).clip(0), abs(rate)


def _harris(indices: Integers, room: Floats, rate: Floats, tol: Floats) -> Blocker:
    longest = ((room + LEEWAY * tol) / rate).min(initial=math.inf)
    if longest == math.inf:
        return UNBLOCKED
    steps = room / rate
    chosen = np.argmax(rate * (steps <= longest))
    return Blocker(int(indices[chosen]), float(steps[chosen]))
