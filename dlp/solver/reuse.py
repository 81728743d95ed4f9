"""What a solve with squares hands on to the next on the same columns, through `warm_start`.

Hundreds of areas may share a matrix, and differ only in their totals. What was learnt from the
columns alone then holds for all. None of it is evidence: each answer is certified in full.
"""

from dataclasses import dataclass

from dlp.model.source import Source
from dlp.results.result import Result
from dlp.sources import problem as arrays
from dlp.sources.problem import Problem
from dlp.storage.stored_problem import StoredProblem
from dlp.transforms.squares_form import KnownScaling


@dataclass(frozen=True)
class Reusable:
    """Of a solve whose survey found no units, and which took the problem as it was given."""

    columns: str  # their key
    scaling: KnownScaling | None

    @staticmethod
    def of(warm_start: object, columns: str | None) -> "Reusable | None":
        earlier = warm_start._reusable if isinstance(warm_start, Result) else None
        return earlier if isinstance(earlier, Reusable) and earlier.columns == columns else None


def columns_key(problem: object, source: Source) -> str | None:
    """The same for two problems only if they differ in nothing but their rows' bounds."""
    if isinstance(problem, Problem):
        return arrays.columns_key(problem)
    if isinstance(problem, StoredProblem):
        return problem._variant.columns_key
    return source.fingerprint
