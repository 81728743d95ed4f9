"""How a solve ended, and how good its point is."""

import math
from dataclasses import dataclass
from enum import StrEnum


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
