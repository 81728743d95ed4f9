"""An LP as a modelling tool states it, and the answer that such a tool wants back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from dlp.block import INFINITE_BOUND, Floats
from dlp.interfaces.singletons import Singletons
from dlp.problem import Problem
from dlp.result import Result
from dlp.solve import solve
from dlp.status import Residuals, Status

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
        if conflict := (
            _conflict("constraint", self.row_lower, self.row_upper)
            or _conflict("variable", self.lower, self.upper)
            or _conflict("variable", lower, upper, ROUNDING)
        ):
            return Answer(Status.INFEASIBLE, conflict)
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

        point = None
        if result.status not in (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR):
            point = self._restore(result, kept, singletons)
        return Answer(result.status, result.message, point, result.iterations, result.seconds)

    def _restore(self, result: Result, kept: Any, singletons: Singletons) -> Point:
        y = np.zeros(self.A.shape[0])
        y[kept] = result.y
        z = self.c - y @ self.A
        y[singletons.rows] = duals = singletons.duals(z, self.lower, self.upper)
        np.subtract.at(z, singletons.columns, duals * singletons.entries)
        return Point(result.x, y, z, self.A @ result.x, result.objective, result.residuals)


def _conflict(what: str, lower: Floats, upper: Floats, rounding: float = 0.0) -> str | None:
    """Which bounds leave no value between them, if any do."""
    slack = rounding * (1 + np.minimum(abs(upper), INFINITE_BOUND)) if rounding else 0.0
    empty = (lower > upper + slack) | (lower >= INFINITE_BOUND) | (upper <= -INFINITE_BOUND)
    if not empty.any():
        return None
    at = int(empty.argmax())
    return f"{what} {at} must be at least {lower[at]} and at most {upper[at]}"
