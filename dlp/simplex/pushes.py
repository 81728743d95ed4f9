"""From a complementary pair to a basis, with at most one pivot for each variable.

A basis is chosen among the variables that lie between their bounds. Dual pushes then bring the
reduced costs of basic variables to 0, and primal pushes bring nonbasic variables to a bound. Both
stay on the optimal face. The pair's small residuals are carried along, and left to the simplex.
"""

from contextlib import suppress

import numpy as np

from dlp.model.block import Flags, Floats, Integers
from dlp.simplex.crash import crash
from dlp.simplex.factor import Factor, SingularBasis
from dlp.simplex.ratios import UNBLOCKED, dual_blocker, primal_blocker
from dlp.simplex.tableau import Tableau
from dlp.simplex.tuning import CHOSEN_PIVOT, CRASH_GROWTH, CRASH_ROWS, INDEPENDENT, PIVOT


def push_to_a_basis(tableau: Tableau, y: Floats) -> None:
    """Start from the tableau's x, and from y in the user's units."""
    inside = _make_complementary(tableau, y / tableau.row_scale)
    choose_basis(tableau, inside, by_crash=tableau.rows >= CRASH_ROWS)
    _push_duals(tableau)
    push_primals(tableau)


def choose_basis(tableau: Tableau, wanted: Flags, by_crash: bool = False) -> None:
    """Bring in all the wanted variables that fit, the loosest first."""
    tableau.adopt(_crashed(tableau, wanted) if by_crash else np.arange(tableau.rows))
    vacant = ~wanted[tableau.basic]
    variables = np.flatnonzero(wanted & tableau.nonbasic)
    looseness = np.minimum(tableau.x - tableau.lower, tableau.upper - tableau.x)[variables]
    vacancies = np.count_nonzero(vacant)
    for variable in variables[np.argsort(-looseness, kind="stable")]:
        if not vacancies:
            break
        d = tableau.column(variable)
        pivots = abs(d.values) * vacant[d.at]
        if pivots.max(initial=0.0) >= CHOSEN_PIVOT * abs(d.values).max(initial=1.0):
            position = int(d.at[pivots.argmax()])
            tableau.exchange(position, variable, d)
            vacant[position], vacancies = False, vacancies - 1


def push_primals(tableau: Tableau) -> None:
    """A free variable enters the basis if anything blocks it, and otherwise goes to 0."""
    goals, free = tableau.nearest_bounds(), tableau.free()
    superbasic = tableau.nonbasic & ((tableau.x != goals) | free)
    for variable in np.flatnonzero(superbasic).tolist():
        d, x, goal = tableau.column(variable), tableau.x[variable], goals[variable]
        sign, distance = np.copysign(1.0, goal - x), abs(goal - x)
        blocker = primal_blocker(tableau, d.times(sign))
        if free[variable]:
            behind = primal_blocker(tableau, d.times(-sign))
            if behind.step < blocker.step:
                blocker, sign = behind, -sign
        if blocker is UNBLOCKED or (blocker.step >= distance and not free[variable]):
            tableau.move(variable, goal - x, d)
            tableau.x[variable] = goal
        else:
            tableau.move(variable, sign * blocker.step, d)
            tableau.exchange(blocker.index, variable, d)


def evict_equations(tableau: Tableau) -> bool:
    """Take equations out of an optimal basis, unless they are redundant. Returns whether any left.

    This is the dual of bringing in free variables: without it, y need not be a vertex.
    """
    before = tableau.pivots
    for position in np.flatnonzero(tableau.fixed[tableau.basic]).tolist():
        _, alpha = tableau.row(position)
        sides = ((dual_blocker(tableau, alpha.times(sign)), sign) for sign in (1.0, -1.0))
        blocker, sign = min(sides, key=lambda side: side[0].step)
        if blocker is not UNBLOCKED and abs(alpha.get(blocker.index)) > INDEPENDENT:
            tableau.move_duals(position, sign * blocker.step, alpha)
            _enter(tableau, position, blocker.index)
    return tableau.pivots > before


def _crashed(tableau: Tableau, wanted: Flags) -> Integers:
    """A basic variable whose reduced cost is 0 already needs no push."""
    basic = crash(tableau.A, wanted, (abs(tableau.z) <= tableau.dual_tol) & ~tableau.fixed)
    with suppress(SingularBasis):
        factor = Factor(tableau.A[:, basic])
        if abs(factor.solve(np.random.default_rng(0).random(basic.size))).max() < CRASH_GROWTH:
            return basic
    return np.arange(tableau.rows)


def _make_complementary(tableau: Tableau, y: Floats) -> Flags:
    """Zero the smaller of each distance to a bound and reduced cost. Returns who is inside."""
    tableau.x = np.clip(tableau.x, tableau.lower, tableau.upper)
    tableau.z = tableau.reduced_costs(y)
    tableau.set_tolerances()
    bounds = tableau.nearest_bounds()
    distance = abs(tableau.x - bounds) / tableau.primal_size
    inside = tableau.free() | (distance > abs(tableau.z) / tableau.dual_size)
    tableau.x = np.where(inside, tableau.x, bounds)
    wrong = np.where(tableau.z < 0, tableau.x < tableau.upper, tableau.x > tableau.lower)
    tableau.z[wrong] = 0.0
    return inside


def _push_duals(tableau: Tableau) -> None:
    basic = tableau.basic
    for position in np.flatnonzero(abs(tableau.z[basic]) > tableau.dual_tol[basic]).tolist():
        z = tableau.z[tableau.basic[position]]
        sign, (_, alpha) = np.sign(z), tableau.row(position)
        blocker = dual_blocker(tableau, alpha.times(sign))
        tableau.move_duals(position, sign * min(blocker.step, abs(z)), alpha)
        if blocker.step < abs(z):
            _enter(tableau, position, blocker.index)


def _enter(tableau: Tableau, position: int, variable: int) -> None:
    """A pivot that leaves x as it is."""
    d = tableau.column(variable)
    if abs(d.get(position)) > PIVOT / 2:  # or else the row's entry was rounding error
        tableau.z[variable] = 0.0
        tableau.exchange(position, variable, d)
