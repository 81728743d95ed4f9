"""From a vector that may be near a ray to a proof that the LP has no optimum.

A diverging iterate is a ray plus a remainder that stays small. So it is tried with its small
entries set to zero, at several levels. One pass estimates all of those, and a second has `certify`
judge the sparsest that looks right. If none does, the nearest may be purified.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from dlp.certify import Point, Ray, RayCheck, Scales, ScoredPoint, admissible, certify
from dlp.certify.rays import (
    estimate_column_rays,
    estimate_row_rays,
    recession_cone,
    without_costs,
)
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.kernels.compensated import LAST_DIGITS
from dlp.linalg.system import NewtonSystem
from dlp.model.block import Block, Floats, patched
from dlp.model.status import Status
from dlp.screening import nonbasic
from dlp.solver.confirming import is_beyond_doubt
from dlp.solver.purification import purified_column_ray, purified_row_ray
from dlp.solver.task import Attempt, Task
from dlp.transforms.row_factors import row_factors

LOOKING = "looking for a ray"

NOISE_LEVELS = (0.3, 3e-2, 1e-3, 1e-6, 1e-9, 1e-14, 0.0)
"""A vector is tried with its entries below each of these, relative to the largest, set to zero.
The coarse levels come first, since a proof of few rows tells the user more."""

FEW_ROWS = 12
"""A message names most rows of so small a proof, so each should be one that it needs."""

_Vector = TypeVar("_Vector")


@dataclass(frozen=True)
class Proof:
    """A ray, and the point to give with it, whose y is 0."""

    ray: Ray
    point: ScoredPoint
    whole: bool = True  # False for a direction, while no point is feasible beyond doubt

    def added_to(self, attempt: Attempt) -> Attempt:
        return replace(attempt, best=self.point, finished=self.whole, ray=self.ray)


def is_proven(attempt: Attempt, tol: float) -> bool:
    """Whether it shows that the LP has no optimum. A direction needs a feasible point for that."""
    if attempt.ray is None:
        return False
    feasible = attempt.finished and attempt.best.is_feasible(tol)
    return feasible or attempt.ray.shows is Status.INFEASIBLE


def infeasible_by(
    task: Task,
    y: Floats,
    x: PerBlock[Floats],
    scale: Floats,
    purifying: int = 0,
    completed: Callable[[Floats], Floats] | None = None,
) -> Proof | None:
    """A proof from a y near a Farkas ray, of any size. Any x within its bounds goes with it.

    `scale` has the rows' factors, by which the entries of y are compared.
    A refusal takes one pass and a proof two. Each of up to `purifying` steps adds a pass and a
    Newton system. If a presolve has taken rows out, `completed` gives a candidate their entries.
    """
    lp, candidates = task.lp, _row_candidates(admissible(task.lp, y), scale)
    if completed is not None:
        candidates = [admissible(lp, completed(each)) for each in candidates]
    if not candidates:
        return None
    checks, evidence = estimate_row_rays(lp, candidates, x)

    def judged(y: Floats) -> Ray | None:
        return Ray.over_rows(lp, y, _weights(y, scale))

    def purified(y: Floats) -> Floats | None:
        return purified_row_ray(lp, y, _system(task), task.monitor, purifying)

    ray = _first_ray(candidates, checks, judged, purified if purifying else None)
    if ray is None:
        return None
    if ray.direction.y[scale == 0].any():  # the scale is of an LP without those rows
        ray = replace(ray, weights=_weights(ray.direction.y, row_factors(lp)))
    return Proof(ray, certify(lp, Point(x, np.zeros(lp.rows)), known=evidence))


def without_spare_rows(ray: Ray) -> Ray:
    """An iterate lies inside the cone of Farkas rays, so it may lean on rows that play no part.

    One pass finds the rows that could each be left out. If there are any, one or two more drop as
    many as can go together, the lightest first. With groups, one asks first if any is needed.
    """
    lp, y, weights = ray.lp, ray.direction.y, ray.weights
    if lp.local_rows and y.any() and (alone := Ray.over_local_rows(lp)):
        return alone
    if weights is None or not 1 < np.count_nonzero(y) <= FEW_ROWS:
        return ray

    def holding(omissions: list[list[int]]) -> list[tuple[list[int], Floats]]:
        candidates = [patched(y, np.array(rows), np.zeros(len(rows))) for rows in omissions]
        checks, _ = estimate_row_rays(lp, candidates, ray.direction.x)
        tried = zip(omissions, candidates, checks, strict=True)
        return [(rows, each) for rows, each, check in tried if _looks_exact(check)]

    found = holding([[row] for row in sorted(np.flatnonzero(y).tolist(), key=lambda i: weights[i])])
    if len(found) > 1:
        spare = [row for (row,), _ in found]
        found = holding([spare[:count] for count in range(len(spare), 0, -1)])
    thinner = (Ray.over_rows(lp, each, weights * (each != 0)) for _, each in found)
    return next(filter(None, thinner), ray)


def unbounded_along(
    task: Task,
    d: PerBlock[Floats],
    points: Sequence[PerBlock[Floats]],
    scales: Scales,
    purifying: int = 0,
) -> Proof | None:
    """A proof from a d near a direction of endless descent, and some points that may be feasible.

    A refusal takes one pass or two. A proof takes four, and one for each point that is tried.
    If none is feasible beyond doubt, the proof has the first, and is not whole.
    """
    if (ray := column_ray_near(task, d, scales.rows, purifying)) is None:
        return None
    x = feasible_among(task, points, scales)
    return Proof(
        ray, certify(task.lp, Point(x or points[0], np.zeros(task.lp.rows))), x is not None
    )


def column_ray_near(task: Task, d: PerBlock[Floats], scale: Floats, purifying: int) -> Ray | None:
    lp = task.lp
    d = lp.derive(_within_bounds, recession_cone(lp).block, d)
    sizes = lp.sweep(_sizes, lp.block, d, scale)
    if not (sizes.descent > 0 and sizes.longest < np.inf):
        return None
    floors = [level * float(sizes.longest) for level in NOISE_LEVELS]
    candidates = [lp.derive(_above, lp.block, d, scale, floor) for floor in floors]

    def purified(d: PerBlock[Floats]) -> PerBlock[Floats] | None:
        return purified_column_ray(lp, d, _system(task), task.monitor, purifying)

    checks = estimate_column_rays(lp, candidates)
    return _first_ray(
        candidates, checks, lambda d: Ray.over_columns(lp, d), purified if purifying else None
    )


def feasible_among(
    task: Task, points: Iterable[PerBlock[Floats]], scales: Scales
) -> PerBlock[Floats] | None:
    """The first of these that is feasible beyond doubt. Each takes a pass."""
    lp = task.lp
    for x in points:
        score = certify(lp.linear(without_costs), Point(x, np.zeros(lp.rows)), scales)
        if score.is_feasible(task.tol) and is_beyond_doubt(lp, score, task.tol):
            return x
    return None


def origin(lp: LP) -> PerBlock[Floats]:
    """The x nearest 0 that meets the bounds and the local rows. Often it meets all rows."""
    return lp.derive(nonbasic.at_lower, lp.block)


def _first_ray(
    candidates: Sequence[_Vector],
    checks: Sequence[RayCheck],
    judged: Callable[[_Vector], Ray | None],
    purified: Callable[[_Vector], _Vector | None] | None,
) -> Ray | None:
    gaining = [
        (check, each) for check, each in zip(checks, candidates, strict=True) if check.gain > 0
    ]
    exact = {check: each for check, each in gaining if _looks_exact(check)}
    if (ray := next(filter(None, map(judged, exact.values())), None)) is not None:
        return ray
    if purified is None or not gaining:
        return None
    _, nearest = min(gaining, key=lambda pair: pair[0].violation / pair[0].gain)
    vector = purified(nearest)
    return None if vector is None else judged(vector)


def _looks_exact(estimate: RayCheck) -> bool:
    return estimate.gain > 0 and estimate.violation <= LAST_DIGITS


def _system(task: Task) -> NewtonSystem:
    return NewtonSystem(task.resources, task.threads)


def _weights(y: Floats, scale: Floats) -> Floats:
    return np.divide(abs(y), scale, out=np.zeros(y.size), where=scale > 0)


def _row_candidates(y: Floats, scale: Floats) -> list[Floats]:
    """The sparsest first, and none twice. A row without a scale keeps its entry."""
    if not (y.any() and np.isfinite(y).all()):
        return []
    weights = _weights(y, scale)
    kept = ((weights > level * weights.max()) | (scale == 0) for level in NOISE_LEVELS)
    by_count = {np.count_nonzero(rows): rows for rows in kept}
    return [np.where(rows, y, 0.0) for rows in by_count.values()]


@dataclass(frozen=True)
class _Sizes(Totals):
    descent: float  # the terms of -c'd that are positive
    longest: float = largest()  # of the columns' moves, in the scaled rows


def _within_bounds(block: Block, d: Floats) -> Floats:
    return np.clip(d, block.lower, block.upper)


def _moves(block: Block, d: Floats, scale: Floats) -> Floats:
    return abs(d) * matrix.column_units(block.matrix, scale)


def _sizes(block: Block, d: Floats, scale: Floats) -> _Sizes:
    descent = np.maximum(-block.c * d, 0.0).sum()
    return _Sizes(float(descent), float(_moves(block, d, scale).max(initial=0.0)))


def _above(block: Block, d: Floats, scale: Floats, floor: float) -> Floats:
    return np.where(_moves(block, d, scale) > floor, d, 0.0)
