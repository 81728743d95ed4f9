"""Checking a stored solution against its problem, trusting nothing that the solution says."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dlp import certify
from dlp.convert import open_source
from dlp.engine.launch import launch
from dlp.engine.lp import LP
from dlp.errors import InputError
from dlp.options import Options, Path
from dlp.problem import Problem
from dlp.snapshot import snapshot
from dlp.source import Outline
from dlp.status import Residuals, Status
from dlp.storage import Solution, open_solution
from dlp.stored_problem import StoredProblem

PROOFS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
"""The statuses that a pass can confirm, and after which nothing is left to do."""


@dataclass(frozen=True)
class Verification:
    """What a solution's vectors prove. `confirmed` means that this is a proof of what it claims."""

    status: Status
    objective: float
    residuals: Residuals
    claimed_status: str
    claimed_objective: float
    confirmed: bool


def verify(
    problem: Problem | StoredProblem | Path,
    solution: Path,
    *,
    tol: float = 1e-8,
    threads: int | None = None,
    workers: int | None = None,
    client: Any = None,
    memory_limit: int | str | None = None,
    progress: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Verification:
    """Certify the solution store that `solve(output=...)` wrote. Keywords are as for `solve`."""
    options = Options(
        tol=tol,
        threads=threads,
        workers=workers,
        client=client,
        memory_limit=memory_limit,
        progress=progress,
    )
    claim = open_solution(solution, storage_options)
    with open_source(problem, storage_options, options.memory_bytes, progress) as source:
        _check_shape(claim, source.outline)
        sense = -1.0 if source.outline.maximize else 1.0
        with launch(source, options, newton=False) as (engine, plan):
            # Workers need not see the solution's store: it may be on the driver's own disk.
            x = snapshot(claim.x, plan.working_set_bytes // 2)
            ray = claim.column_ray and snapshot(claim.column_ray, plan.working_set_bytes // 2)
            return examine(LP.of(engine), replace(claim, x=x, column_ray=ray), sense, tol)


def examine(lp: LP, claim: Solution, sense: float, tol: float) -> Verification:
    """One pass for the point, and one for a ray. `sense` is -1 for a maximisation."""
    verdict = certify.certify(lp, certify.Point(lp.spread(claim.x), sense * claim.y))
    row_ray = column_ray = None
    if claim.row_ray is not None:
        row_ray = certify.check_row_ray(lp, claim.row_ray)
    if claim.column_ray is not None:
        column_ray = certify.check_column_ray(lp, lp.spread(claim.column_ray))
    status = certify.status(verdict, tol, row_ray=row_ray, column_ray=column_ray)
    objective = sense * verdict.objective + 0.0
    agrees = math.isclose(objective, claim.objective, rel_tol=tol, abs_tol=tol)
    confirmed = status in PROOFS and status == claim.status and (agrees or status != "optimal")
    return Verification(
        status, objective, verdict.residuals, claim.status, claim.objective, confirmed
    )


def _check_shape(claim: Solution, outline: Outline) -> None:
    if (claim.y.size, claim.x.size) != (outline.rows, outline.cols):
        raise InputError(
            f"the solution is of an LP of {claim.y.size:,} x {claim.x.size:,}, but this one is "
            f"{outline.rows:,} x {outline.cols:,}; give the problem that was solved"
        )
