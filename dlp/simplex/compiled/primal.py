"""The primal simplex method, with Devex weights (Harris, 1973).

It has no first phase. The bounds of each basic variable are widened until they hold its value, and
then a little further at random, so that no two tie. They stay so once it leaves.
"""

import math

from dlp.simplex.compiled.lists import signed
from dlp.simplex.compiled.operations import (
    exchange,
    find_column,
    find_inverse_row,
    find_row,
    move,
    move_duals,
    pivot_is_sound,
    rest,
    uniform,
)
from dlp.simplex.compiled.pricing import (
    dual_error,
    forget_errors,
    note_error,
    primal_error,
    steepest,
)
from dlp.simplex.compiled.ratios import primal_ratio_test
from dlp.simplex.compiled.state import BASIC, DONE, GOING, UNBOUNDED, SimplexState
from dlp.simplex.tuning import LARGEST_WEIGHT, LAST_RESORT_PIVOT, LEEWAY, PIVOT
from dlp.support.jit import kernel


@kernel
def resume_primal(s: SimplexState) -> None:
    """From x and z as just found."""
    forget_errors(s)
    for j in range(s.size):
        if s.status[j] != BASIC:
            _note_dual_error(s, j)
        elif s.steps == 0 or primal_error(s, j) > s.primal_tol[j]:
            _widen(s, j)


@kernel
def _note_dual_error(s: SimplexState, j: int) -> None:
    note_error(s, j, dual_error(s, j), LEEWAY * s.dual_tol[j])


@kernel
def _widen(s: SimplexState, j: int) -> None:
    """A fixed variable needs no margin, since it leaves the basis for good."""
    margin = s.shift * (1 + uniform(s)) * s.primal_tol[j] if s.lower[j] < s.upper[j] else 0.0
    s.low[j], s.high[j] = min(s.lower[j], s.x[j]) - margin, max(s.upper[j], s.x[j]) + margin


@kernel
def primal_step(s: SimplexState) -> int:
    """The variable that showed a ray in the last turn goes first, to show it on the true LP."""
    entering, s.blamed = s.blamed, -1
    if entering < 0 or s.errors.values[entering] == 0.0:
        entering = steepest(s, 1.0 * s.row.count)
    if entering < 0:
        return DONE
    sign, bound = (1.0, s.high[entering]) if s.z[entering] < 0.0 else (-1.0, s.low[entering])
    distance = abs(bound - s.x[entering])
    find_column(s, entering)
    position, step = primal_ratio_test(s, sign, PIVOT)
    if min(step, distance) == math.inf and s.factor.updates > 0:
        s.factor.is_stale = True
        return GOING
    if min(step, distance) == math.inf:
        position, step = primal_ratio_test(s, sign, LAST_RESORT_PIVOT)
    if min(step, distance) == math.inf:
        s.blamed = entering
        return UNBOUNDED
    if distance <= step:
        move(s, entering, sign * distance)
        rest(s, entering, bound)
        _note_dual_error(s, entering)
        s.pivots += 1
        return GOING

    find_inverse_row(s, position)
    if not pivot_is_sound(s, position, entering):
        s.weight[entering] = s.weight[entering] if s.factor.is_stale else math.inf
        return GOING
    find_row(s)
    leaving, pivot = s.basic[position], s.column.values[position]
    move(s, entering, sign * step)
    move_duals(s, leaving, s.z[entering] / pivot)
    value = s.x[leaving]
    if sign * pivot > 0.0 or s.lower[leaving] == s.upper[leaving]:
        s.low[leaving] = value
    if sign * pivot < 0.0 or s.lower[leaving] == s.upper[leaving]:
        s.high[leaving] = value
    exchange(s, position, entering, value)
    _widen(s, entering)

    reference = s.weight[entering] / (pivot * pivot)
    for k in range(s.row.count):
        j = signed(s.row.index[k])
        s.weight[j] = max(s.weight[j], reference * s.row.values[j] * s.row.values[j])
        _note_dual_error(s, j)
    s.weight[leaving] = max(reference, 1.0)
    _note_dual_error(s, leaving)
    for j in range(s.size if s.weight[entering] > LARGEST_WEIGHT else 0):
        s.weight[j] = 1.0
    s.factor.work += 6 * s.row.count
    return GOING
