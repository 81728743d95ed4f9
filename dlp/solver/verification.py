"""Checking a stored solution against its problem, trusting nothing that the solution says."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dlp import certify
from dlp.certify.whole import Gap
from dlp.engine.launch import crew_for
from dlp.errors import InputError
from dlp.model.options import DEFAULT_GAP, Options, Path, check_whole
from dlp.model.source import Outline
from dlp.model.status import Residuals, Status
from dlp.solver.census import after_census
from dlp.solver.long_vectors import copied
from dlp.solver.opening import formulate
from dlp.solver.plan import Form
from dlp.solver.read_write import marks_columns, open_source
from dlp.solver.whole_claims import examine_whole, is_of_a_search
from dlp.sources.by_rows import ByRows
from dlp.sources.generated import Generated
from dlp.sources.problem import Problem
from dlp.sources.two_stage.problem import TwoStage
from dlp.storage import Solution, open_solution
from dlp.storage.stored_problem import StoredProblem
from dlp.transforms.formulation import Formulation, Vectors

PROOFS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
"""The statuses that a pass can confirm, and after which nothing is left to do."""


@dataclass(frozen=True)
class Verification:
    """What a solution's vectors prove. `confirmed` means that this is a proof of what it claims.

    `feasible` is whether x meets every row and bound, and is whole if the solve made it so.
    Of such a solve, `bound` is what y proves, and `message` says which part of the claim holds.
    """

    status: Status
    objective: float
    residuals: Residuals
    claimed_status: str
    claimed_objective: float
    confirmed: bool
    feasible: bool = False
    bound: float | None = None
    message: str = ""


def verify(
    problem: Problem | TwoStage | StoredProblem | Generated | Path,
    solution: Path,
    *,
    tol: float = 1e-8,
    gap: float = DEFAULT_GAP,
    threads: int | None = None,
    workers: int | None = None,
    client: Any = None,
    memory_limit: int | str | None = None,
    progress: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Verification:
    """Certify the solution store that `solve(output=...)` wrote. Keywords are as for `solve`.

    Neither `tol` nor `gap` is read from the solution, so give them again if the solve was loose.
    """
    check_whole(True, gap)
    options = Options(
        tol=tol,
        threads=threads,
        workers=workers,
        client=client,
        memory_limit=memory_limit,
        progress=progress,
    )
    claim = open_solution(solution, storage_options)
    with (
        after_census(problem, options) as options,
        open_source(problem, storage_options, options.memory_bytes, progress) as source,
    ):
        _check_shape(claim, source.outline)
        whole, marked = is_of_a_search(claim), marks_columns(source)
        # Whichever way an LP is kept, it is judged without being transposed.
        form = Form.DUAL if isinstance(source, ByRows) and not whole else Form.AS_GIVEN
        with (
            crew_for(options) as crew,
            formulate(source, crew.options, form) as (formulation, memory, _),
        ):
            claim = copied(claim, memory.working_set_bytes // 2, crew)
            if whole:
                return _of_whole(formulation, claim, Gap(gap, tol), all_whole=not marked)
            found = examine(formulation, claim, tol)
    if marked and found.status is not Status.INFEASIBLE:
        return replace(found, message="this is of the relaxation: x was not checked to be whole")
    return found


def examine(formulation: Formulation, claim: Solution, tol: float) -> Verification:
    """One pass for the point, and one for a ray."""
    found = formulation.score(Vectors(claim.x, claim.y, claim.local_duals))
    y = None if claim.row_ray is None else Vectors(claim.x, claim.row_ray, claim.local_ray)
    d = claim.column_ray
    status = certify.status(
        found,
        tol,
        row_ray=None if y is None else formulation.check_row_ray(y),
        column_ray=None if d is None else formulation.check_column_ray(d),
    )
    return _compared(status, found, claim, tol)


def _of_whole(formulation: Formulation, claim: Solution, gap: Gap, all_whole: bool) -> Verification:
    shown = examine_whole(formulation, claim, gap, all_whole)
    found = _compared(shown.status, shown.score, claim, gap.tol)
    return replace(found, feasible=shown.feasible, bound=shown.bound, message=shown.message)


def _compared(status: Status, found: certify.Score, claim: Solution, tol: float) -> Verification:
    agrees = math.isclose(found.objective, claim.objective, rel_tol=tol, abs_tol=tol)
    confirmed = status in PROOFS and status == claim.status and (agrees or status != "optimal")
    claimed, feasible = (claim.status, claim.objective), found.is_feasible(tol)
    return Verification(status, found.objective, found.residuals, *claimed, confirmed, feasible)


def _check_shape(claim: Solution, outline: Outline) -> None:
    if (claim.y.size, claim.x.size) != (outline.rows, outline.cols):
        raise InputError(
            f"the solution is of an LP of {claim.y.size:,} x {claim.x.size:,}, but this one is "
            f"{outline.rows:,} x {outline.cols:,}; give the problem that was solved"
        )
    kind = "local rows" if claim.subproblems else "groups"
    for duals in (claim.local_duals, claim.local_ray):
        if duals is not None and duals.size != outline.local_rows:
            raise InputError(
                f"the solution is of an LP of {duals.size:,} {kind}, but this one has "
                f"{outline.local_rows:,}; give the problem that was solved"
            )
    if outline.subproblems and claim.local_duals is None:  # a group's follows from y
        raise InputError(
            f"the solution has no duals of local rows, but this LP has {outline.local_rows:,} "
            "such rows; give the problem that was solved"
        )
    rays = (claim.row_ray, outline.rows, "row"), (claim.column_ray, outline.cols, "column")
    for ray, size, per in rays:
        if ray is not None and ray.size != size:
            raise InputError(
                f"the solution's ray has {ray.size:,} entries, but the LP has {size:,} {per}s; "
                "give the solution as it was written"
            )
