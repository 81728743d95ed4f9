"""What a solve reports of itself: its status, its residuals, its iterations and its time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol


class Status(StrEnum):
    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"


@dataclass(frozen=True)
class Residuals:
    """Relative errors: of the worst row, of the worst column, and between the two objectives."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        """The largest of the three; infinite if any is NaN."""
        errors = (self.primal, self.dual, self.gap)
        return math.inf if any(map(math.isnan, errors)) else max(errors)


@dataclass(frozen=True)
class Iteration:
    """One Newton step. Its objective and residuals are the method's estimates, on scaled data."""

    iteration: int
    method: str
    seconds: float
    passes: int
    columns: int  # that the step worked on: the working set's, under screening
    objective: float
    residuals: Residuals
    step: float
    note: str = ""  # what the solver decided since the step before, and why
    auxiliary: bool = False  # whether the step was on another LP, solved to look for a ray


class TimedPass(Protocol):
    @property
    def reading(self) -> float: ...
    @property
    def kernels(self) -> float: ...
    @property
    def communication(self) -> float: ...


@dataclass(frozen=True)
class Timing:
    """Wall time, in parts that add up to the whole. The first three make up the passes."""

    reading: float
    kernels: float
    communication: float
    factorisation: float
    other: float  # on the driver: opening the LP, starting workers, steps on a working set

    @classmethod
    def of(
        cls, seconds: float, passes: Sequence[TimedPass], factorisations: Sequence[float]
    ) -> "Timing":
        parts = (
            sum(each.reading for each in passes),
            sum(each.kernels for each in passes),
            sum(each.communication for each in passes),
            sum(factorisations),
        )
        return cls(*parts, other=max(0.0, seconds - sum(parts)))
