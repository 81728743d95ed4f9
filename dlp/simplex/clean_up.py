"""The clean-up: dual and primal simplex in turn, until the basis is feasible both ways.

Neither needs a first phase. Each pretends that the other side is feasible, by shifting costs or
bounds, and shifts them a little further at random, which breaks ties. `Tableau.settle` undoes
that, and the shifts shrink from turn to turn.
"""

from contextlib import suppress

import numpy as np

from dlp.model.block import Flags, Floats, Integers
from dlp.simplex.factor import SingularBasis
from dlp.simplex.pushes import choose_basis, evict_equations, push_primals
from dlp.simplex.ratios import UNBLOCKED, long_dual_step, primal_blocker
from dlp.simplex.tableau import Tableau
from dlp.simplex.tuning import (
    AGREEMENT,
    FIRST_SHIFT,
    LARGEST_WEIGHT,
    LAST_RESORT_PIVOT,
    LEAST_STEPS,
    LEEWAY,
    PIVOT,
    RAY_NOISE,
    SHIFT_DECAY,
    STEPS_PER_ROW,
    TURNS,
)


def clean_up(tableau: Tableau, alone: bool, evict: bool = True) -> Floats | None:
    """Leave the tableau settled, and optimal if that can be had.

    If its columns cannot meet the rows, returns the direction in which y would go for ever. But if
    they are `alone`, with no more to come, that error is left to the judge. With `evict`, equations
    leave the optimal basis unless they are redundant.
    """
    random, evicted = np.random.default_rng(0), not evict
    excused = np.zeros(tableau.c.size, np.bool_)
    for turn in range(TURNS):
        shifts = FIRST_SHIFT * SHIFT_DECAY**turn * random.uniform(1, 2, (2, tableau.c.size))
        _settle(tableau)
        with suppress(SingularBasis):  # the next turn mends it
            if (_infeasibilities(tableau) * ~excused[tableau.basic]).any():
                if (ray := _dual_simplex(tableau, shifts[0], excused, alone)) is not None:
                    return ray
                tableau.settle()
            if (abs(tableau.dual_errors()) > tableau.dual_tol).any():
                _primal_simplex(tableau, shifts[1])
            elif not (_infeasibilities(tableau) * ~excused[tableau.basic]).any():
                if evicted or not evict_equations(tableau):
                    return None
                evicted = True
    _settle(tableau)
    return None


def _settle(tableau: Tableau) -> None:
    try:
        tableau.settle()
    except SingularBasis:
        tableau.set_tolerances()
        choose_basis(tableau, ~tableau.nonbasic)
        push_primals(tableau)
        tableau.settle()


def _infeasibilities(tableau: Tableau) -> Floats:
    errors = tableau.primal_errors()
    return errors * (abs(errors) > tableau.primal_tol[tableau.basic])


def _step_limit(tableau: Tableau) -> int:
    return LEAST_STEPS + STEPS_PER_ROW * tableau.rows + tableau.c.size


def _dual_simplex(tableau: Tableau, shifts: Floats, excused: Flags, alone: bool) -> Floats | None:
    """With steepest edge weights that start at 1, and long steps."""
    rises, falls = tableau.movable()
    tableau.z += (1.0 * rises - falls) * shifts * tableau.dual_tol - tableau.dual_errors()
    weights = np.ones(tableau.rows)
    for _ in range(_step_limit(tableau)):
        errors = _infeasibilities(tableau) * ~excused[tableau.basic]
        if not errors.any():
            break
        position = int(np.argmax(errors**2 / weights))
        leaving, sign = tableau.basic[position], np.sign(errors[position])
        rho, alpha = tableau.row(position)
        slope = abs(errors[position]) - LEEWAY * tableau.primal_tol[leaving]
        blocker, passed = long_dual_step(tableau, alpha.times(sign), slope)
        if blocker is UNBLOCKED and not alone:
            tableau.flip(passed)  # as far as these columns can go, which they keep if they retire
            ray = sign * rho.dense(tableau.rows)
            return ray * (abs(ray) > RAY_NOISE * abs(ray).max()) * tableau.row_scale
        if blocker is UNBLOCKED:
            blocker, passed = long_dual_step(tableau, alpha.times(sign), slope, LAST_RESORT_PIVOT)
        if blocker is UNBLOCKED:
            excused[leaving] = True
            continue

        d = tableau.column(entering := blocker.index)
        if not _agree(pivot := d.get(position), alpha.get(entering)):
            excused[leaving] = not tableau.factor.updates
            tableau.refactorise()
            continue
        bound = (tableau.upper if sign > 0 else tableau.lower)[leaving]
        if passed.size:
            tableau.flip(passed)
        tableau.move(entering, (tableau.x[leaving] - bound) / pivot, d)
        tableau.move_duals(position, sign * blocker.step, alpha)
        tableau.x[leaving], tableau.z[entering] = bound, 0.0

        ratios, weight = d.values / pivot, rho.values @ rho.values
        tau = tableau.factor.solve_entries(rho).dense(tableau.rows)[d.at]
        changed = weights[d.at] + ratios * (ratios * weight - 2 * tau)
        weights[d.at] = np.maximum(changed, PIVOT + ratios**2 / tableau.rows)
        weights[position] = weight / pivot**2
        tableau.exchange(position, entering, d)
    return None


def _primal_simplex(tableau: Tableau, shifts: Floats) -> None:
    """With Devex weights. A basic variable's bounds are widened, and stay so once it leaves."""
    true_bounds = tableau.lower, tableau.upper
    tableau.lower, tableau.upper = tableau.lower.copy(), tableau.upper.copy()
    margins = shifts * tableau.primal_tol * ~tableau.fixed

    def widen(variables: Integers | int) -> None:
        x, margin = tableau.x[variables], margins[variables]
        tableau.lower[variables] = np.minimum(true_bounds[0][variables], x) - margin
        tableau.upper[variables] = np.maximum(true_bounds[1][variables], x) + margin

    widen(tableau.basic)
    weights = np.ones(tableau.c.size)
    try:
        for _ in range(_step_limit(tableau)):
            errors = tableau.dual_errors()
            errors *= abs(errors) > LEEWAY * tableau.dual_tol
            if not errors.any():
                break
            entering = int(np.argmax(errors**2 / weights))
            d, sign = tableau.column(entering), -np.sign(errors[entering])
            blocker = primal_blocker(tableau, d.times(sign))
            bound = (tableau.upper if sign > 0 else tableau.lower)[entering]
            distance = abs(bound - tableau.x[entering])
            if blocker is UNBLOCKED and distance == np.inf:
                tableau.z[entering] = 0.0  # the LP has an optimum, so this gain is not real
            elif distance <= blocker.step:
                tableau.move(entering, sign * distance, d)
                tableau.x[entering] = bound
            else:
                position, leaving = blocker.index, tableau.basic[blocker.index]
                pivot, (_, alpha) = d.get(position), tableau.row(position)
                tableau.move(entering, sign * blocker.step, d)
                side = tableau.lower if sign * pivot > 0 else tableau.upper
                side[leaving] = tableau.x[leaving]
                tableau.move_duals(position, tableau.z[entering] / pivot, alpha)
                tableau.z[entering], reference = 0.0, weights[entering] / pivot**2
                weights[alpha.at] = np.maximum(weights[alpha.at], reference * alpha.values**2)
                weights[leaving] = max(weights[leaving], reference)
                if weights[entering] > LARGEST_WEIGHT:
                    weights[:] = 1.0
                widen(entering)
                tableau.exchange(position, entering, d)
    finally:
        tableau.lower, tableau.upper = true_bounds


def _agree(first: float, second: float) -> bool:
    return bool(abs(first - second) <= AGREEMENT * abs(second))
