"""The errors that a method has yet to put right, and the choice of the next.

The dual method lists basic variables that are out of bounds, and the primal method reduced costs
of the wrong sign. Either takes the largest error^2 / weight. If a step changes few of many errors,
looking through them all would be most of its work. Then all but the best are shelved for a while.
"""

import math

from dlp.simplex.compiled.lists import CANCELLED, clear, put, signed
from dlp.simplex.compiled.state import FALLS, RISES, SimplexState
from dlp.simplex.tuning import SHELVING
from dlp.support.jit import kernel


@kernel
def dual_error(s: SimplexState, j: int) -> float:
    """The size of the reduced cost, if it has the wrong sign."""
    return abs(s.z[j]) if s.status[j] & (RISES if s.z[j] < 0.0 else FALLS) else 0.0


@kernel
def primal_error(s: SimplexState, j: int) -> float:
    """It is negative within the bounds."""
    return float(max(s.low[j] - s.x[j], s.x[j] - s.high[j]))


@kernel
def forget_errors(s: SimplexState) -> None:
    clear(s.errors)
    s.shelved = 0


@kernel
def note_error(s: SimplexState, j: int, error: float, tolerance: float) -> None:
    if error > tolerance:
        put(s.errors, j, error * error)
    elif s.errors.values[j] != 0.0:
        s.errors.values[j] = CANCELLED


@kernel
def note_primal_error(s: SimplexState, j: int) -> None:
    note_error(s, j, primal_error(s, j), s.primal_tol[j])


@kernel
def steepest(s: SimplexState, changes: float) -> int:
    """The variable to put right next, or -1. A step `changes` about so many errors."""
    errors = s.errors
    while True:
        best, score, count = -1, 0.0, s.shelved
        for k in range(s.shelved, errors.count):
            j = errors.index[k]
            error = errors.values[j]
            if error == CANCELLED:
                errors.values[j] = 0.0
                continue
            errors.index[count], count = j, count + 1
            if error > score * s.weight[j]:
                best, score = signed(j), error / s.weight[j]
        errors.count = count
        s.factor.work += 2 * (count - s.shelved) + 200
        if s.shelved == 0 or score > s.shelved_score / 2:
            break
        s.shelved = 0
    if best >= 0 and s.shelved == 0 and count > SHELVING * (10 + changes):
        _shelve(s)
    return best


@kernel
def _shelve(s: SimplexState) -> None:
    """All but about sqrt(count) go to the front of the list. The best of as many has that rank."""
    errors, score = s.errors, 0.0
    count, stride = errors.count, int(math.sqrt(errors.count))
    for k in range(0, count, stride):
        score = max(score, errors.values[errors.index[k]] / s.weight[errors.index[k]])
    shelved, ties = count, 0
    for k in range(count - 1, -1, -1):
        j = errors.index[k]
        own = errors.values[j] / s.weight[j]
        if own > score or (own == score and ties < stride):
            shelved, ties = shelved - 1, ties + (1 if own == score else 0)
            errors.index[k], errors.index[shelved] = errors.index[shelved], j
    s.shelved, s.shelved_score = shelved, score
