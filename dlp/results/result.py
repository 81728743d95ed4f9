"""What a solve returns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from dlp.display.text import Facts, as_frame, as_html, as_lines
from dlp.errors import DlpError, StoreError
from dlp.model.basis import Basis
from dlp.model.block import Floats, constant
from dlp.model.naming import Names
from dlp.model.status import Iteration, Residuals, Status, Timing
from dlp.model.vector import DenseVector, LongVector
from dlp.monitoring.deadline import StoppedError
from dlp.results.origin import Origin

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from scipy.sparse import coo_array

    from dlp.results.evaluation import Evaluation

LIMITS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.INTERRUPTED)

BEFORE_BOUND = "; no x can beat "
"""A message that gives the bound ends with these words and the number."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point found, in the user's terms, with its true residuals whatever the status.

    `y` holds the objective's rate of change with each row's bound, so reduced costs are c - A'y,
    or c + q x - A'y with squares.
    `method` names the method that found the point, and `passes` counts sweeps over all columns.
    After polishing it names both, as in "huber+ipm". `details` holds the `plan`, the
    `recoveries` that were needed besides, and a method's own findings.
    At a limit, x is `feasible` if such a point was at hand, and no x can beat `bound`.
    `basis` is None unless the status is optimal, and `vertex=True` or an earlier basis was given.
    With `whole=True`, x is a whole answer just if it is `feasible`, and otherwise the relaxation's.
    y and the reduced costs are always the relaxation's.
    `added` is None unless `price` was given: then it holds the oracle's columns, the last of x.

    A solve that was stopped before it had any point has NaN for its objective and residuals.
    x and y are then empty, or NaN if the LP's shape was known.

    Names, activities, slacks, reduced costs and tables are built on first use, by reading the LP
    again a block at a time. So a result keeps its problem alive, though a pickle of it does not.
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
    details: Mapping[str, Any]
    basis: Basis | None = field(default=None, kw_only=True)
    added: Mapping[str, Any] | None = field(default=None, kw_only=True)
    _x: LongVector = field(kw_only=True)
    _ray: LongVector | None = field(kw_only=True)
    _local_duals: LongVector | None = field(default=None, kw_only=True)
    _local_ray: LongVector | None = field(default=None, kw_only=True)
    _timing: Timing | None = field(default=None, kw_only=True)
    _origin: Origin = field(default_factory=Origin, kw_only=True)
    _reusable: object = field(default=None, kw_only=True)  # by a solve that starts from this
    _has_point: bool = field(default=True, kw_only=True)
    _feasible: bool = field(default=False, kw_only=True)
    _bound: float | None = field(default=None, kw_only=True)

    @cached_property
    def feasible(self) -> bool:
        """Whether x meets every row and bound, to the tolerance, and is whole if that was asked."""
        return self._feasible

    @cached_property
    def bound(self) -> float | None:
        """An objective that no x can beat: the optimum, or at a limit the best that was proved."""
        is_relaxation = not self._was_searched
        lacks_columns = self.added is not None and is_relaxation and self.status != Status.OPTIMAL
        return None if lacks_columns else self._bound

    @property
    def loss(self) -> float | None:
        """The most that another x could gain on this one, if it is feasible and has a bound."""
        return None if self.bound is None or not self.feasible else abs(self.bound - self.objective)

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

    @cached_property
    def local_duals(self) -> Floats:
        """What `y` is for the rows of A, for the `LocalRows` or `Groups`. Built on first use."""
        return np.empty(0) if self._local_duals is None else self._local_duals.dense()

    @cached_property
    def local_ray(self) -> Floats | None:
        """Their part of the certificate, when an LP with `LocalRows` or `Groups` is infeasible."""
        return None if self._local_ray is None else self._local_ray.dense()

    @cached_property
    def group_duals(self) -> Floats:
        """`local_duals`, by their name for `Groups`."""
        return self.local_duals

    @cached_property
    def group_ray(self) -> Floats | None:
        """`local_ray`, likewise."""
        return self.local_ray

    @cached_property
    def row_names(self) -> tuple[str, ...]:
        """The LP's own, or R0, R1 and so on."""
        return Names.of_rows(self._origin.source).all()

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        """The LP's own, or C0, C1 and so on."""
        return Names.of_columns(self._origin.source).all()

    @cached_property
    def activities(self) -> Floats:
        """A x."""
        return self._evaluation().activities()

    @cached_property
    def local_activities(self) -> Floats:
        """B x, for the problem's `LocalRows` or `Groups`."""
        parts = (part.activities for part in self._evaluation().local_parts())
        return np.concatenate([np.empty(0), *parts])

    @cached_property
    def slacks(self) -> Floats:
        """How far each row's activity is from its nearer bound: negative if it violates that."""
        from dlp.results.evaluation import slacks

        outline = self._origin.source.outline
        return slacks(self.activities, outline.row_lower, outline.row_upper)

    @cached_property
    def reduced_costs(self) -> Floats:
        """c + q x - A'y, less B' times the duals of any local rows or groups."""
        whole = np.empty(self._x.size)
        for part in self._evaluation().parts():
            whole[part.start : part.start + part.x.size] = part.reduced_costs
        return whole

    def row_table(self, groups: bool = False, *, local: bool = False) -> "DataFrame":
        """By name: index, activity, lower, upper, slack and dual. Needs the extra "pandas".

        With `local` or `groups`, it is of the `LocalRows` or `Groups` instead of the rows of A.
        """
        point = self._evaluation()
        return as_frame(
            point.local_tables() if groups or local else [point.row_table(self.activities)]
        )

    def column_table(self, nonzero: bool = False) -> "DataFrame":
        """By name: index, value, lower, upper, cost and reduced_cost. Needs the extra "pandas".

        A problem with squares has `quadratic` too, after `cost`.
        With `nonzero`, the columns whose value is 0 are left out, and never held all at once.
        """
        return as_frame(self._evaluation().column_tables(nonzero))

    def column_tables(self, nonzero: bool = False) -> Iterator["DataFrame"]:
        """`column_table` a block at a time, for when the whole would not fit in memory."""
        return (as_frame([table]) for table in self._evaluation().column_tables(nonzero))

    def plot(self) -> "Figure":
        """Draw the convergence, the working set and where the time went. Needs the extra "plot".

        With `whole=True`, the best answer so far is drawn in place of the time.
        The figure is pyplot's: a notebook shows it, as does `pyplot.show()`, and it has `savefig`.
        """
        from dlp.display.convergence import search_figure, solve_figure

        title = f"{self._outcome}, by {self.method}"
        if self._was_searched:
            return search_figure(title, self.history, self._answer, self.bound, self.seconds)
        return solve_figure(title, self.history, self._timing)

    @property
    def _was_searched(self) -> bool:
        """For a whole answer."""
        return "whole" in self.details

    @property
    def _answer(self) -> float | None:
        """The objective, if x is a whole answer of a problem that may have a best one."""
        found = self._was_searched and self.feasible and self.status is not Status.UNBOUNDED
        return self.objective if found else None

    @property
    def _outcome(self) -> str:
        """The status for people. A whole answer that is not proven best is no failure."""
        unproven = self._answer is not None and self.status is not Status.OPTIMAL
        return "feasible" if unproven else self.status

    def __repr__(self) -> str:
        if not self._has_point:
            return f"<{type(self).__name__} {self.status}: no point>"
        objective = f": objective {self.objective:.12g}" if self._ray is None else ""
        if self._was_searched and not self.feasible:
            objective = ": no whole answer"
        elif self._outcome != self.status and self.loss is not None:
            objective += f", within {self.loss:.6g} of the best"
        return f"<Result {self._outcome}{objective}, by {self.method}>"

    def __str__(self) -> str:
        return as_lines(self._facts())

    def _repr_html_(self) -> str:
        return as_html(self._facts())

    def _evaluation(self) -> "Evaluation":
        from dlp.results.evaluation import Evaluation

        return Evaluation(self._origin.source, self._x, self.y, self._local_duals)

    def _facts(self) -> Facts:
        residuals = (f"{name} {size:.1e}" for name, size in asdict(self.residuals).items())
        basis = [] if self.basis is None else [("basis", str(self.basis))]
        point = [("objective", f"{self.objective:.12g}"), ("residuals", ", ".join(residuals))]
        message = self.message
        if self._was_searched:
            point, message = list(self._whole_facts()), message.partition(BEFORE_BOUND)[0]
        elif self.status is Status.INFEASIBLE:
            point = [("violation", f"{self.residuals.primal:.1e}, relative, in the worst row at x")]
        elif self.status is Status.UNBOUNDED or not self._has_point:
            point = []
        return (
            ("status", f"{self._outcome}: {message}"),
            *point,
            ("method", self.method),
            *basis,
            ("work", f"{self.iterations} iterations, {self.passes} passes, {self.seconds:.2f} s"),
        )

    def _whole_facts(self) -> Facts:
        """The relaxation's objective is no answer, and the gap of a whole one is no error."""
        if self._answer is not None:
            yield "objective", f"{self.objective:.12g}"
        if self.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            yield "bound", "none" if self.bound is None else f"{self.bound:.12g}"
        if (loss := self.loss) is not None:
            share = f", or {100 * loss / abs(self.objective):.3g}%" if self.objective else ""
            yield "loss", f"at most {loss:.6g}{share}" if loss else "0"
        if self._answer is not None:
            yield "residuals", f"primal {self.residuals.primal:.1e}"


def without_a_point(stop: StoppedError, seconds: float, rows: int = 0, cols: int = 0) -> Result:
    """Of a call that was stopped before it had one."""

    def no_lp() -> NoReturn:
        raise DlpError(f"the result has no point, because {stop}; solve again with more time")

    return Result(
        status=stop.status,
        objective=math.nan,
        y=np.full(rows, math.nan),
        residuals=Residuals(math.nan, math.nan, math.nan),
        iterations=0,
        passes=0,
        seconds=seconds,
        method="none",
        message=str(stop),
        history=(),
        details={},
        _x=DenseVector(constant(math.nan, cols)),
        _ray=None,
        _origin=Origin(no_lp),
        _has_point=False,
    )


class OutputError(StoreError):
    """The solve ended, but `output` could not be written. `result` holds what it found."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return OutputError, (str(self), self.result)
