"""dlp as a solver for PuLP 3 and PuLP 4."""

import copy
import json
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pulp
from scipy.sparse import csr_array

from dlp.errors import InputError
from dlp.interfaces.integers import gap_option, warn_of_absolute_gap
from dlp.interfaces.model import ToolAnswer, ToolModel, ToolPoint, warn_if_both, with_defaults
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


class _SpecialSetsError(InputError, pulp.PulpSolverError):
    """Caught both by those who expect dlp's errors and by those who expect PuLP's."""


class PulpSolver(pulp.LpSolver):
    """Solves a PuLP problem: `problem.solve(dlp.PulpSolver())`.

    As for PuLP's own solvers, `mip=False` solves the relaxation, `msg` shows progress, `timeLimit`
    is in seconds, `warmStart` starts from the variables' values, and `gapRel` is the relative gap.
    Other keywords are those of `dlp.solve`, where `vertex` is on by default for an LP, as with a
    simplex solver.
    """

    name = "DLP"

    def __init__(
        self,
        mip: bool = True,
        msg: bool = True,
        timeLimit: float | None = None,
        warmStart: bool = False,
        *,
        gapRel: float | None = None,
        gapAbs: float | None = None,
        **options: Any,
    ) -> None:
        gaps = {"gapRel": gapRel, "gapAbs": gapAbs}
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, warmStart=warmStart, **gaps)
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
            _refuse_special_sets(lp)
        lp.checkDuplicateVars()
        # This was a dictionary before it became a method.
        constraints = lp.constraints() if callable(lp.constraints) else [*lp.constraints.values()]
        model = _model(lp, variables, constraints, self.mip)

        own = {"progress": bool(self.msg), "time_limit": self.timeLimit, "vertex": True}
        own |= gap_option("gapRel", gap := self.optionsDict.get("gapRel"))
        options = own | self._options | options
        warn_if_both("gapRel", gap, "gap", options.get("gap"))
        warn_if_both("timeLimit", self.timeLimit, "time_limit", options["time_limit"])
        start = None
        if self.optionsDict.get("warmStart"):
            warn_if_both("warmStart", True, "warm_start", options.get("warm_start"))
            start = with_defaults((variable.varValue for variable in variables), 0.0), None
        answer = model.solve(options, start)
        if answer.whole:
            warn_of_absolute_gap("gapAbs", self.optionsDict.get("gapAbs"), "gapRel")

        point = answer.point
        feasible = point is not None and point.feasible
        if point is not None and feasible:
            _assign(point, variables, constraints)
            _assign_duals(None if answer.whole else point, lp.sense, variables, constraints)
        else:
            for variable in variables:
                variable.varValue = None

        in_3, in_4 = _status_names(answer)
        if PULP_4:
            bound = lp.sense * answer.bound if answer.whole and answer.bound is not None else None
            status = pulp.LpSolveStatus[in_4]
            return self.buildStats(lp, status, feasible, start=started, best_bound=bound)
        found = pulp.LpSolutionIntegerFeasible if feasible else pulp.LpSolutionNoSolutionFound
        proven = answer.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
        lp.assignStatus(getattr(pulp, f"LpStatus{in_3}"), None if proven else found)
        return lp.status


def _status_names(answer: ToolAnswer) -> tuple[str, str]:
    """PuLP 3's own solvers call any whole answer Optimal, and leave the rest to `sol_status`."""
    in_3, in_4 = ("NotSolved", "Stopped") if answer.gave_up else STATUS_NAMES[answer.status]
    return "Optimal" if answer.whole and answer.point is not None else in_3, in_4


def _refuse_special_sets(lp: pulp.LpProblem) -> None:
    if lp.has_sos() if PULP_4 else lp.sos1 or lp.sos2:
        raise _SpecialSetsError(
            "the problem has special ordered sets, which dlp does not take; state them with "
            "binary variables, or use PulpSolver(mip=False) for the relaxation"
        )


def _model(
    lp: pulp.LpProblem,
    variables: Sequence[pulp.LpVariable],
    constraints: Sequence[pulp.LpConstraint],
    mip: bool,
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

    integer = np.array([mip and each.cat != pulp.LpContinuous for each in variables], np.bool_)
    # The gap is a share of the objective with its constant.
    offset = lp.objective.constant if integer.any() and lp.objective is not None else 0.0
    return ToolModel(
        lp.sense * matrix([lp.objective or {}]).toarray()[0],  # the sense is -1 to maximise
        matrices.check_matrix(matrix(constraints)),
        with_defaults((constraint.getLb() for constraint in constraints), -np.inf),
        with_defaults((constraint.getUb() for constraint in constraints), np.inf),
        with_defaults((variable.lowBound for variable in variables), -np.inf),
        with_defaults((variable.upBound for variable in variables), np.inf),
        lambda: np.array([abs(_left_constant(constraint)) for constraint in constraints], float),
        offset=lp.sense * offset,
        integer=integer,
    )


def _left_constant(constraint: pulp.LpConstraint) -> float:
    """The constant that was moved from the left side to the right, in versions that keep it."""
    return float(getattr(getattr(constraint, "expr", None), "constant", 0.0))


def _assign(
    point: ToolPoint, variables: Sequence[pulp.LpVariable], constraints: Sequence[pulp.LpConstraint]
) -> None:
    for variable, value in zip(variables, point.x.tolist(), strict=True):
        variable.varValue = value
    for constraint, activity in zip(constraints, point.activity.tolist(), strict=True):
        constraint.slack = -constraint.constant - activity


def _assign_duals(
    point: ToolPoint | None,
    sense: int,
    variables: Sequence[pulp.LpVariable],
    constraints: Sequence[pulp.LpConstraint],
) -> None:
    """Without a point, those of an earlier solve are cleared, which only PuLP 3 allows."""
    z, y = [None] * len(variables), [None] * len(constraints)
    if point is not None:
        z, y = (sense * point.z + 0.0).tolist(), (sense * point.y + 0.0).tolist()
    for variable, reduced_cost in zip(variables, z, strict=True):
        variable.dj = reduced_cost
    for constraint, dual in zip(constraints, y, strict=True):
        constraint.pi = dual
