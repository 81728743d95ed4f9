"""dlp as a solver for PuLP 3 and PuLP 4."""

import copy
import json
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pulp
from scipy.sparse import csr_array

from dlp.errors import InputError
from dlp.interfaces.model import ToolModel, ToolPoint, warn_if_both, with_defaults
from dlp.model.options import Path
from dlp.model.status import Status
from dlp.sources.arrays import matrices

PULP_4 = hasattr(pulp, "LpSolveStatus")

STATUS_NAMES = {
    Status.OPTIMAL: ("Optimal", "Optimal"),
    Status.INFEASIBLE: ("Infeasible", "Infeasible"),
    Status.UNBOUNDED: ("Unbounded", "Unbounded"),
    Status.TIME_LIMIT: ("NotSolved", "TimeLimit"),
    Status.ITERATION_LIMIT: ("NotSolved", "IterationLimit"),
    Status.INTERRUPTED: ("NotSolved", "Interrupted"),
    Status.INACCURATE: ("Undefined", "NumericalError"),
    Status.NUMERICAL_ERROR: ("Undefined", "NumericalError"),
}
"""In PuLP 3 and in PuLP 4."""


class _NotContinuousError(InputError, pulp.PulpSolverError):
    """Caught both by those who expect dlp's errors and by those who expect PuLP's."""


class PulpSolver(pulp.LpSolver):
    """Solves a PuLP problem without integer variables: `problem.solve(dlp.PulpSolver())`.

    As for PuLP's own solvers, `mip=False` solves the relaxation, `msg` shows progress, `timeLimit`
    is in seconds, and `warmStart` starts from the variables' values. Other keywords are those of
    `dlp.solve`, where `vertex` is on by default, as with a simplex solver.
    """

    name = "DLP"

    def __init__(
        self,
        mip: bool = True,
        msg: bool = True,
        timeLimit: float | None = None,
        warmStart: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, warmStart=warmStart)
        self._options = options

    def available(self) -> bool:
        return True

    def copy(self) -> Self:
        return copy.copy(self)

    def toDict(self) -> dict[str, Any]:
        return {**super().toDict(), **self._options}

    to_dict = toDict

    @classmethod
    def fromJson(cls, filename: Path) -> Self:
        """What `toJson` saved. `pulp.getSolverFromJson` knows only PuLP's own solvers."""
        with open(filename, encoding="utf-8") as file:
            keywords = json.load(file)
        if not isinstance(keywords, dict) or keywords.pop("solver", None) != cls.name:
            raise InputError(f"{filename} was not saved by dlp's PulpSolver; give one that was")
        return cls(**keywords)

    def actualSolve(self, lp: pulp.LpProblem, **options: Any) -> Any:
        started = pulp.apis.core.clocks() if PULP_4 else None
        variables = lp.variables()
        if self.mip:
            _refuse_discrete(lp, variables)
        lp.checkDuplicateVars()
        # This was a dictionary before it became a method.
        constraints = lp.constraints() if callable(lp.constraints) else [*lp.constraints.values()]
        model = _model(lp, variables, constraints)

        own = {"progress": bool(self.msg), "time_limit": self.timeLimit, "vertex": True}
        options = own | self._options | options
        warn_if_both("timeLimit", self.timeLimit, "time_limit", options["time_limit"])
        start = None
        if self.optionsDict.get("warmStart"):
            warn_if_both("warmStart", True, "warm_start", options.get("warm_start"))
            start = with_defaults((variable.varValue for variable in variables), 0.0), None
        answer = model.solve(options, start)

        point = answer.point
        feasible = point is not None and point.feasible
        if point is not None and feasible:
            _assign(point, lp.sense, variables, constraints)
        else:
            for variable in variables:
                variable.varValue = None

        in_3, in_4 = STATUS_NAMES[answer.status]
        if PULP_4:
            return self.buildStats(lp, pulp.LpSolveStatus[in_4], feasible, start=started)
        found = pulp.LpSolutionIntegerFeasible if feasible else pulp.LpSolutionNoSolutionFound
        proven = answer.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
        lp.assignStatus(getattr(pulp, f"LpStatus{in_3}"), None if proven else found)
        return lp.status


def _refuse_discrete(lp: pulp.LpProblem, variables: Sequence[pulp.LpVariable]) -> None:
    integer = next((each for each in variables if each.cat != pulp.LpContinuous), None)
    if integer is not None:
        cause = f"variable {integer.name!r} is integer"
    elif lp.has_sos() if PULP_4 else lp.sos1 or lp.sos2:
        cause = "the problem has special ordered sets"
    else:
        return
    raise _NotContinuousError(
        f"{cause}, but dlp solves only continuous LPs; "
        "use PulpSolver(mip=False) for the relaxation, or a mixed-integer solver"
    )


def _model(
    lp: pulp.LpProblem,
    variables: Sequence[pulp.LpVariable],
    constraints: Sequence[pulp.LpConstraint],
) -> ToolModel:
    column_of = {variable.name: column for column, variable in enumerate(variables)}

    def matrix(expressions: Iterable[Any]) -> csr_array:
        columns, entries, starts = [], [], [0]
        for expression in expressions:
            for variable, entry in expression.items():
                columns.append(column_of[variable.name])
                entries.append(entry)
            starts.append(len(entries))
        shape = len(starts) - 1, len(variables)
        return csr_array((np.array(entries, float), np.array(columns, int), starts), shape=shape)

    return ToolModel(
        lp.sense * matrix([lp.objective or {}]).toarray()[0],  # the sense is -1 to maximise
        matrices.check_matrix(matrix(constraints)),
        with_defaults((constraint.getLb() for constraint in constraints), -np.inf),
        with_defaults((constraint.getUb() for constraint in constraints), np.inf),
        with_defaults((variable.lowBound for variable in variables), -np.inf),
        with_defaults((variable.upBound for variable in variables), np.inf),
        lambda: np.array([abs(_left_constant(constraint)) for constraint in constraints], float),
    )


def _left_constant(constraint: pulp.LpConstraint) -> float:
    """The constant that was moved from the left side to the right, in versions that keep it."""
    return float(getattr(getattr(constraint, "expr", None), "constant", 0.0))


def _assign(
    point: ToolPoint,
    sense: int,
    variables: Sequence[pulp.LpVariable],
    constraints: Sequence[pulp.LpConstraint],
) -> None:
    z, y = (sense * point.z + 0.0).tolist(), (sense * point.y + 0.0).tolist()
    for variable, value, reduced_cost in zip(variables, point.x.tolist(), z, strict=True):
        variable.varValue, variable.dj = value, reduced_cost
    for constraint, activity, dual in zip(constraints, point.activity.tolist(), y, strict=True):
        constraint.slack, constraint.pi = -constraint.constant - activity, dual
