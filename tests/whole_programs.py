"""Small random problems in whole numbers, and their optima by enumeration."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

import dlp


@dataclass(frozen=True)
class SmallProgram:
    """`problem`, with all its rows as plain dense ones."""

    problem: dlp.Problem
    A: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    integer: np.ndarray


def small_program(seed: int) -> SmallProgram:
    """Binary or general, perhaps mixed, with groups, subproblems or neither. Most are feasible."""
    random = np.random.default_rng(seed)
    is_binary, is_mixed = random.random() < 0.5, random.random() < 0.25
    n = int(random.integers(2, 5 if is_mixed else 12 if is_binary else 7))
    lower = np.zeros(n) if is_binary else random.integers(-2, 2, n).astype(float)
    upper = lower + (1 if is_binary else random.integers(0, 4, n))
    lower, upper = lower - 0.4 * (random.random(n) < 0.1), upper + 0.7 * (random.random(n) < 0.1)
    integer = np.ones(n, bool)
    if is_mixed:
        integer = np.append(integer, [False, False])
        lower, upper = np.append(lower, [0, -1.5]), np.append(upper, [random.choice([2, 50]), 2.5])
    planted = random.uniform(lower, upper)
    if random.random() < 0.8:
        planted = np.where(integer, planted.round().clip(np.ceil(lower), np.floor(upper)), planted)

    def rows_about_the_point(A):
        kind, level = random.integers(4, size=len(A)), A @ planted
        below, above = random.integers(0, 8, (2, len(A))) / 2 * (kind != 3)
        level = np.round(2 * level) / 2 if not is_mixed else level
        return np.where(kind == 0, -np.inf, level - below), np.where(
            kind == 1, np.inf, level + above
        )

    shape = int(random.integers(1, 5)), integer.size
    A = random.integers(random.choice([-9, 0]), 10, shape) * (random.random(shape) < 0.7) * 1.0
    sides, local, W = rows_about_the_point(A), {}, np.zeros((0, integer.size))
    labels = np.sort(random.integers(-1, 3, integer.size))
    labels[labels >= 0] = np.unique(labels[labels >= 0], return_inverse=True)[1]
    members = (labels == np.arange(labels.max() + 1)[:, None]) * 1.0
    if (kind := random.integers(4) * bool(members.size)) in (1, 2):
        weights = np.ones(labels.size) if kind == 1 else random.choice([-2.0, 1, 3], labels.size)
        W = members * weights
        local = {"groups": dlp.Groups(labels, *(own := rows_about_the_point(W)), weights=weights)}
    elif kind == 3:
        W = members.repeat(2, axis=0) * random.integers(1, 5, (2 * len(members), labels.size))
        local = {"local": dlp.LocalRows(W, *(own := rows_about_the_point(W)))}
    else:
        own = np.empty(0), np.empty(0)

    c = random.integers(-9, 10, integer.size) * random.choice([1, 0.25, 1000])
    c = c + random.normal(size=c.size) * (random.random() < 0.3)
    problem = dlp.Problem(
        c, A, *sides, lower=lower, upper=upper, integer=integer, **local,
        maximize=bool(random.integers(2)), offset=float(random.choice([0, 0.3, -7])),
    )  # fmt: skip
    return SmallProgram(problem, np.vstack([A, W]), *map(np.append, sides, own), integer)


def enumerated_optimum(program: SmallProgram) -> float | None:
    """None if it is infeasible."""
    problem, whole = program.problem, program.integer
    sense = -1 if problem.maximize else 1
    c, lower, upper = sense * np.array(problem.c), np.array(problem.lower), np.array(problem.upper)
    ranges = map(np.arange, np.ceil(lower[whole]), np.floor(upper[whole]) + 1)
    points = np.array(list(itertools.product(*ranges)))
    levels, costs = points @ program.A[:, whole].T, points @ c[whole]
    if whole.all():
        costs = costs[((program.row_lower <= levels) & (levels <= program.row_upper)).all(axis=1)]
    else:
        rest, bounds = program.A[:, ~whole], np.column_stack([lower, upper])[~whole]
        room = np.hstack([program.row_upper - levels, levels - program.row_lower])
        finite = np.isfinite(room[0])
        rows = np.vstack([rest, -rest])[finite]
        solved = (linprog(c[~whole], rows, each[finite], bounds=bounds) for each in room)
        costs = np.array(
            [cost + lp.fun for cost, lp in zip(costs, solved, strict=True) if lp.success]
        )
    return sense * costs.min() + problem.offset if costs.size else None


def faults(program: SmallProgram, result: dlp.Result, gap: float) -> list[str]:
    """All that the result claims and that is not so."""
    best, problem, found = enumerated_optimum(program), program.problem, []
    if best is None:
        is_honest = not result.feasible and result.status not in ("optimal", "unbounded")
        return [] if is_honest else ["wrong status"]
    sense, noise = -1 if problem.maximize else 1, 1e-7 * (1 + abs(best))
    is_near = abs(result.objective - best) <= gap * abs(result.objective) + noise
    if result.status in ("infeasible", "unbounded") or (result.status == "optimal" and not is_near):
        found.append("wrong status")
    if result.bound is not None and sense * (result.bound - best) > noise:
        found.append("false bound")
    if result.feasible:
        x, levels = result.x, program.A @ result.x
        if (x[program.integer] % 1).any() or (x < problem.lower).any() or (x > problem.upper).any():
            found.append("broken column")
        if (np.maximum(program.row_lower - levels, levels - program.row_upper) > 1e-7).any():
            found.append("broken row")
        if abs(problem.c @ x + problem.offset - result.objective) > noise:
            found.append("wrong objective")
    return found
