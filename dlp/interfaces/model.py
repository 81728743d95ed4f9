"""An LP as a modelling tool states it, and the answer that such a tool wants back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from dlp.interfaces.singletons import Singletons
from dlp.model.block import INFINITE_BOUND, Floats
from dlp.model.problem import Problem
from dlp.model.status import Residuals, Status
from dlp.solve import solve

ROUNDING = 1e-12
"""Bounds that come from rows may cross by this much, relatively, and still mean one value."""

LIMITS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.INTERRUPTED)


@dataclass(frozen=True)
class Point:
    x: Floats
    y: Floats
    z: Floats  # c - A'y
    activity: Floats  # A x
    objective: float
    residuals: Residuals


@dataclass(frozen=True)
class Answer:
    status: Status
    message: str
    point: Point | None = None  # None if the LP has no optimum, or the arithmetic failed
    iterations: int = 0
    seconds: float = 0.0
    ray: Floats | None = None  # if infeasible, Farkas multipliers of the rows, with the signs of y


@dataclass(frozen=True)
class Model:
    """Minimise c'x. `A` has been through `check_matrix`.

    Unlike a `Problem`, it may have bounds that cross, and any number of rows with one entry.
    """

    c: Floats
    A: Floats | csc_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    def solve(self, options: Mapping[str, Any], start: tuple[Any, Any] | None = None) -> Answer:
        """`options` are keywords of `dlp.solve`. `start` is (x, y), where y may be None."""
        singletons = Singletons.of(self.A, self.row_lower, self.row_upper)
        lower, upper = singletons.tighten(self.lower, self.upper)
        for what, own in (
            ("constraint", (self.row_lower, self.row_upper)),
            ("variable", (self.lower, self.upper)),
        ):
            if (at := _first_empty(*own)) is not None:
                return Answer(Status.INFEASIBLE, _conflict(what, at, *own))
        if (at := _first_empty(lower, upper, ROUNDING)) is not None:
            conflict = _conflict("variable", at, lower, upper)
            return Answer(Status.INFEASIBLE, conflict, ray=self._crossing_ray(at, singletons))
        if singletons.rows.size:
            lower = np.clip(np.minimum(lower, upper), self.lower, self.upper)
            upper = np.maximum(lower, upper)

        kept = np.delete(np.arange(self.A.shape[0]), singletons.rows)
        problem = Problem(
            self.c,
            self.A[kept] if singletons.rows.size else self.A,
            self.row_lower[kept],
            self.row_upper[kept],
            lower,
            upper,
            row_names=[f"constraint {row}" for row in kept],
        )
        if start is not None:
            x, y = start
            options = {"warm_start": (x, None if y is None else y[kept]), **options}
        result = solve(problem, **options)

        point = ray = None
        if result.status not in (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR):
            y, z = self._all_duals(self.c, result.y, kept, singletons)
            point = Point(result.x, y, z, self.A @ result.x, result.objective, result.residuals)
        elif result.status == Status.INFEASIBLE and result.ray is not None:
            ray, _ = self._all_duals(0.0, result.ray, kept, singletons)
        return Answer(result.status, result.message, point, result.iterations, result.seconds, ray)

    def _crossing_ray(self, column: int, singletons: Singletons) -> Floats:
        """The difference of the rows that set a column's two bounds."""
        unit, ray = np.zeros(self.c.size), np.zeros(self.A.shape[0])
        unit[column] = 1.0
        for side in (unit, -unit):
            ray[singletons.rows] += singletons.duals(side, self.lower, self.upper)
        return ray

    def _all_duals(
        self, c: Floats | float, of_kept: Floats, kept: Any, singletons: Singletons
    ) -> tuple[Floats, Floats]:
        """y for every row, and c - A'y. A Farkas ray is such a y for costs of zero."""
        y = np.zeros(self.A.shape[0])
        y[kept] = of_kept
        z = c - y @ self.A
        y[singletons.rows] = duals = singletons.duals(z, self.lower, self.upper)
        np.subtract.at(z, singletons.columns, duals * singletons.entries)
        return y, z


def with_defaults(values: Iterable[float | None], none: float) -> Floats:
    """A tool's bounds or values, in which None stands for `none`."""
    return np.array([none if value is None else value for value in values], float)


def _first_empty(lower: Floats, upper: Floats, rounding: float = 0.0) -> int | None:
    """Which bounds leave no value between them, if any do."""
    slack = rounding * (1 + np.minimum(abs(upper), INFINITE_BOUND)) if rounding else 0.0
    empty = (lower > upper + slack) | (lower >= INFINITE_BOUND) | (upper <= -INFINITE_BOUND)
    return int(empty.argmax()) if empty.any() else None


def _conflict(what: str, at: int, lower: Floats, upper: Floats) -> str:
    return f"{what} {at} must be at least {lower[at]} and at most {upper[at]}"
