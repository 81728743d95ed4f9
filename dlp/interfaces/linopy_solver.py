"""Solving a linopy model. linopy's list of solvers is closed, so this is a function."""

from typing import Any

import numpy as np
from linopy import constants
from scipy.sparse import csr_array

from dlp.errors import InputError
from dlp.interfaces.integers import within_0_and_1
from dlp.interfaces.model import ToolAnswer, ToolModel
from dlp.interfaces.squares import squares_of
from dlp.model.block import Floats
from dlp.model.status import Status
from dlp.sources.arrays import matrices

CONDITIONS = {
    Status.OPTIMAL: "optimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
    Status.TIME_LIMIT: "time_limit",
    Status.ITERATION_LIMIT: "iteration_limit",
    Status.INTERRUPTED: "user_interrupt",
    Status.INACCURATE: "imprecise",
    Status.NUMERICAL_ERROR: "internal_solver_error",
}

LIFTING = "to square a sum, add a variable with a constraint that it equals the sum, and square it"


def solve_linopy(model: Any, **options: Any) -> tuple[str, str]:
    """In place of `model.solve()`: it writes the solution and the duals into the linopy model.

    Returns linopy's status and termination condition. Keywords are those of `dlp.solve`, where
    `vertex` is on by default for an LP, as with a simplex solver. An integer model gets no duals.
    """
    _refuse_other_parts(model)
    model.reset_solution()
    arrays, sense = model.matrices, -1.0 if model.objective.sense == "max" else 1.0
    A = csr_array((0, arrays.lb.size)) if arrays.A is None else arrays.A
    lower = np.where(arrays.sense == "<", -np.inf, arrays.b)
    upper = np.where(arrays.sense == ">", np.inf, arrays.b)
    stated = ToolModel(
        sense * arrays.c,
        matrices.check_matrix(A),
        lower,
        upper,
        *within_0_and_1(arrays.vtypes == "B", arrays.lb, arrays.ub),
        quadratic=_squares(model, arrays, sense),
        integer=np.isin(arrays.vtypes, ("B", "I")),
    )
    answer = stated.solve({**stated.defaults(), **options})

    status = constants.Status.from_termination_condition(_condition(answer))
    status.legacy_status = answer.message
    solution, point = constants.Solution(), answer.point
    if point is not None and point.feasible:
        duals = _by_label(sense * point.y + 0.0, arrays.clabels, model.constraints)
        solution = constants.Solution(
            _by_label(point.x, arrays.vlabels, model.variables),
            np.empty(0) if answer.whole else duals,
            sense * point.objective,
        )
    elif status.is_ok:  # which would promise a solution
        status.status = constants.SolverStatus.warning
    return model.assign_result(constants.Result(status, solution, solver_name="dlp"))


def _condition(answer: ToolAnswer) -> str:
    if answer.gave_up:
        return "terminated_by_limit" if answer.point is None else "suboptimal"
    return CONDITIONS[answer.status]


def _squares(model: Any, arrays: Any, sense: float) -> Floats | None:
    def name_of(column: int) -> str:
        name, place = model.variables.get_label_position(int(arrays.vlabels[column]))
        return name + (f"[{', '.join(map(str, place.values()))}]" if place else "")

    return None if model.is_linear else squares_of(arrays.Q, sense, name_of, LIFTING)


def _refuse_other_parts(model: Any) -> None:
    others = {
        "semi-continuous variables": model.semi_continuous,
        "special ordered sets": model.variables.sos,
        "indicator constraints": model.indicator_constraints,
    }
    for what, members in others.items():
        for name in members:
            raise InputError(
                f"the model has {what} ({name!r}), which dlp does not take; "
                "state them with binary variables, or use another solver"
            )


def _by_label(values: Floats, labels: Any, containers: Any) -> Floats:
    """NaN for the labels that are masked or removed."""
    whole = np.full(max((each.range[1] for _, each in containers.items()), default=0), np.nan)
    whole[labels] = values
    return whole
