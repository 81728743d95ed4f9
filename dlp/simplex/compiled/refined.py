"""Solves with a basis that are right to their last digit, and know which digits mean anything.

Each is refined on residuals summed with compensation, which works for condition numbers up to about
1e15. Its uncertainty is how far it would move if the data were rounded anew: solves with a few
random right-hand sides of that size estimate it, entry by entry, as Kenney and Laub do.
"""

import math

from dlp.kernels.compensated import EPS, add_product
from dlp.simplex.compiled.factor import solve, solve_transposed
from dlp.simplex.compiled.lists import entries, list_nonzeros, signed
from dlp.simplex.compiled.operations import uniform
from dlp.simplex.compiled.state import BASIC, FALLS, RISES, Estimate, SimplexState
from dlp.simplex.tuning import CLEAR_SIGN, FLOOR, PROBES, REFINEMENTS, SAFETY
from dlp.support.jit import kernel


@kernel
def set_side(s: SimplexState, i: int, value: float) -> None:
    """Entry i of the right-hand side."""
    r = s.refinement
    r.high[i], r.low[i], r.terms[i] = value, 0.0, abs(value)


@kernel
def subtract_column(s: SimplexState, j: int, x: float) -> None:
    """x times column j, from the right-hand side."""
    r = s.refinement
    for k in entries(s.columns, j):
        i, entry = s.columns.index[k], s.columns.value[k]
        r.high[i], r.low[i] = add_product(r.high[i], r.low[i], entry, -x)
        r.terms[i] += abs(entry * x)


@kernel
def refine(s: SimplexState, v: Estimate, transposed: bool) -> bool:
    """Solve with B or B' for the right-hand side. False if B is singular to working precision."""
    r, m, step = s.refinement, s.rows, s.spare.values
    for i in range(m):
        v.value[i] = v.correction[i] = v.uncertainty[i] = 0.0
    before, change, size = math.inf, 0.0, 0.0
    for _ in range(REFINEMENTS):
        _find_residual(s, v, transposed)
        _solve(s, transposed)
        change = size = 0.0
        for i in range(m):
            low = v.correction[i] + step[i]
            v.value[i], v.correction[i] = add_product(v.value[i], 0.0, low, 1.0)
            v.floor[i] = SAFETY * abs(step[i])
            change, size = max(change, abs(step[i])), max(size, abs(v.value[i]))
        if not FLOOR * EPS * EPS * size < change < before / 2:
            break
        before = change
    if not change <= EPS * size < math.inf:
        return False

    for probe in range(PROBES):
        for i in range(m):
            step[i] = EPS * r.magnitude[i] * 4 * (uniform(s) - 0.5)
        _solve(s, transposed)
        for i in range(m):
            r.moves[PROBES * i + probe] = step[i]
            v.uncertainty[i] = max(v.uncertainty[i], SAFETY * abs(step[i]))
    for i in range(m):
        v.floor[i] += FLOOR * EPS * max(v.uncertainty[i], EPS * size)
        v.uncertainty[i] += v.floor[i]
    return True


@kernel
def _solve(s: SimplexState, transposed: bool) -> None:
    list_nonzeros(s.spare, s.rows)
    if transposed:
        solve_transposed(s.factor, s.spare, False)
    else:
        solve(s.factor, s.spare, False)


@kernel
def _find_residual(s: SimplexState, v: Estimate, transposed: bool) -> None:
    """Into `s.spare`, with the magnitude of its terms."""
    r, columns, high = s.refinement, s.columns, s.spare.values
    for i in range(s.rows):
        high[i], r.carry[i], r.magnitude[i] = r.high[i], r.low[i], r.terms[i]
    for p in range(s.rows):
        j = s.basic[p]
        for k in entries(columns, j):
            i, entry = signed(columns.index[k]), columns.value[k]
            to, of = (p, i) if transposed else (i, p)
            if v.value[of] != 0.0:
                low = r.carry[to] - entry * v.correction[of]
                high[to], r.carry[to] = add_product(high[to], low, entry, -v.value[of])
                r.magnitude[to] += abs(entry * v.value[of])
        s.factor.work += 8 * (columns.end[j] - columns.start[j])
    for i in range(s.rows):
        high[i] += r.carry[i]


@kernel
def refine_reduced_costs(s: SimplexState, cost_weight: float) -> None:
    """cost_weight c - A'y, for the y just refined. Where the sign is clearly right, a plain sum
    will do."""
    r, columns = s.refinement, s.columns
    y, z = r.y, r.z
    for j in range(s.size):
        z.value[j] = z.uncertainty[j] = z.floor[j] = 0.0
        if s.status[j] == BASIC:
            continue
        c = cost_weight * s.c[j]
        plain, terms = c, abs(c)
        for k in entries(columns, j):
            term = columns.value[k] * y.value[columns.index[k]]
            plain, terms = plain - term, terms + abs(term)
        is_wrong = s.status[j] & (RISES if plain < 0.0 else FALLS)
        if terms == 0.0 or (abs(plain) > CLEAR_SIGN * terms and not is_wrong):
            z.value[j] = plain
            continue
        high, low, floor, carried = c, 0.0, 0.0, 0.0
        for k in entries(columns, j):
            i, entry = columns.index[k], columns.value[k]
            high, low = add_product(high, low - entry * y.correction[i], entry, -y.value[i])
            floor += abs(entry) * y.floor[i]
        for probe in range(PROBES):
            moved = 0.0
            for k in entries(columns, j):
                moved += columns.value[k] * r.moves[PROBES * signed(columns.index[k]) + probe]
            carried = max(carried, abs(moved))
        z.value[j], z.floor[j] = high + low, floor
        z.uncertainty[j] = SAFETY * (EPS * terms + carried) + floor
    s.factor.work += 4 * columns.used + 10 * s.size
