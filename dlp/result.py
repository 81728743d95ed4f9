"""What a solve returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from dlp.block import Floats
from dlp.errors import StoreError
from dlp.history import Iteration
from dlp.status import Residuals, Status
from dlp.timing import Timing
from dlp.vector import LongVector

if TYPE_CHECKING:
    from scipy.sparse import coo_array


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point found, in the user's terms, with its true residuals whatever the status.

    `y` holds the objective's rate of change with each row's bound, so reduced costs are c - A'y.
    `method` names the method that found the point, and `passes` counts sweeps over all columns.
    After polishing it names both, as in "huber+ipm". `details` holds a method's own findings.
    """

    status: Status
    objective: float
    y: Floats
    residuals: Residuals
    iterations: int
    passes: int
    seconds: float
    method: str
    message: str
    history: tuple[Iteration, ...]
    details: Mapping[str, float | bool]
    _x: LongVector = field(kw_only=True)
    _ray: LongVector | None = field(kw_only=True)
    _timing: Timing | None = field(default=None, kw_only=True)

    @cached_property
    def x(self) -> Floats:
        """The variables, in the user's column order. Built on first use."""
        return self._x.dense()

    @cached_property
    def x_sparse(self) -> "coo_array":
        """The nonzeros of x, as a one-dimensional SciPy array, for when x is too long to hold."""
        from scipy.sparse import coo_array

        x = self._x.sparse()
        return coo_array((x.values, (x.indices,)), shape=(x.size,))

    @cached_property
    def ray(self) -> Floats | None:
        """The certificate: over rows when infeasible, over columns when unbounded."""
        return None if self._ray is None else self._ray.dense()

    def __repr__(self) -> str:
        return f"<Result {self.status}: objective {self.objective:.12g}, by {self.method}>"

    def __str__(self) -> str:
        errors = self.residuals
        return (
            f"status      {self.status}: {self.message}\n"
            f"objective   {self.objective:.12g}\n"
            f"residuals   primal {errors.primal:.1e}, dual {errors.dual:.1e}, "
            f"gap {errors.gap:.1e}\n"
            f"method      {self.method}\n"
            f"work        {self.iterations} iterations, {self.passes} passes, {self.seconds:.2f} s"
        )


class OutputError(StoreError):
    """The solve ended, but `output` could not be written. `result` holds what it found."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return OutputError, (str(self), self.result)
