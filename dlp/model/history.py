"""The record of one iteration."""

from dataclasses import dataclass

from dlp.model.status import Residuals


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
