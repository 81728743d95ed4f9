"""What the vectors of a stored whole answer prove. A search by HiGHS leaves none to check."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dlp import certify
from dlp.certify.bounds import bound_of
from dlp.certify.steps import cost_step, raised
from dlp.certify.whole import Gap, integer_flags, is_whole, whole_status
from dlp.model.status import Status
from dlp.storage import Solution
from dlp.transforms.formulation import Formulation, Vectors

_UNCHECKED = "rests on HiGHS's search, which leaves nothing to check"


@dataclass(frozen=True)
class WholeEvidence:
    """In the user's sense."""

    status: Status
    score: certify.Score
    feasible: bool  # and whole
    bound: float | None
    message: str


def is_of_a_search(claim: Solution) -> bool:
    """A ray over the rows concerns the relaxation, whoever wrote it."""
    return _account(claim) is not None and claim.row_ray is None


def examine_whole(
    formulation: Formulation, claim: Solution, gap: Gap, all_whole: bool
) -> WholeEvidence:
    """`formulation` has the user's columns. The summary only chooses the words of the message."""
    lp, vectors = formulation.lp, Vectors(claim.x, claim.y, claim.local_duals)
    integer = lp.derive(integer_flags, lp.block, all_whole)
    score = certify.certify(lp, formulation.forward(vectors))
    whole = is_whole(lp, integer, score.point.x)
    feasible = whole and score.is_feasible(gap.tol)
    bound = raised(bound_of(lp, score.point), cost_step(lp, integer), lp.offset, gap.tol)
    if feasible:  # an x that is so only to the tolerance may beat a true bound
        bound = min(bound, score.objective)
    ray = None if claim.column_ray is None else formulation.check_column_ray(claim.column_ray)
    status = whole_status(score if whole else None, bound, gap, column_ray=ray)

    shown = formulation.sense * bound + 0.0 if math.isfinite(bound) else None
    found = WholeEvidence(status, formulation.score(vectors, score), feasible, shown, "")
    return replace(found, message=_message(found, whole, claim, gap))


def _account(claim: Solution) -> Mapping[str, Any] | None:
    """What the search says of itself."""
    details = claim.summary.get("details") if isinstance(claim.summary, Mapping) else None
    account = details.get("whole") if isinstance(details, Mapping) else None
    return account if isinstance(account, Mapping) else None


def _message(found: WholeEvidence, whole: bool, claim: Solution, gap: Gap) -> str:
    objective = found.score.objective
    if not found.feasible:
        if claim.status == Status.INFEASIBLE:
            return f"the solution has no ray: its claim that no x is whole {_UNCHECKED}"
        return f"x is no answer: it {'breaks a row or a bound' if whole else 'is not whole'}"
    if found.status is Status.UNBOUNDED:
        return "x is whole and feasible, and the objective improves without end along the ray"
    if not math.isclose(objective, claim.objective, rel_tol=gap.tol, abs_tol=gap.tol):
        return "x is whole and feasible, but its objective is not the one claimed"
    holds = "x is whole and feasible, with the objective claimed"
    if found.status is Status.OPTIMAL:
        return f"{holds}, and y proves it within the gap {gap.share:g} of the best"
    proof = "y proves no bound"
    if found.bound is not None:
        proof = f"y proves that no x is better by more than {abs(objective - found.bound):.6g}"
    return f"{holds}; {proof}{_remainder(claim, gap)}"


def _remainder(claim: Solution, gap: Gap) -> str:
    """Why the solve may have claimed more than y proves."""
    account = _account(claim) or {}
    if account.get("bound_rests_on") == "search":
        rest = "that x is optimal" if claim.status == Status.OPTIMAL else "the solve's own bound"
        return f"; {rest} {_UNCHECKED}"
    loose = account.get("gap")
    if claim.status == Status.OPTIMAL and isinstance(loose, float) and loose > gap.share:
        return f"; the solve had the gap {loose:g}, so give that again if you accept it"
    return ""
