"""The figures of each run, and their summaries: signed-rank tests and performance profiles.

Two figures are those of the exterior penalty thesis, section 4.7, for any bounds on the rows:

    F_eps(x) = c'x + mu * sum_i max(0, violation_i(x) - eps)        (4.2) at eps = 0; (4.3), (4.4)
    beta     = (F_0(x0) - F_0(x)) / seconds                         (4.1)

c'x is the objective to be minimised, and x0 the point within the bounds that is nearest 0.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from dlp.kernels import matrix
from dlp.model.block import Floats
from dlp.model.source import Source
from dlp.model.status import Iteration
from dlp.model.vector import LongVector
from dlp.solver.verification import PROOFS
from dlp.sources.by_rows import ByRows

MU = 1e6
EPSILONS = (1e-3, 1e-4, 1e-5, 1e-6)

REFUSED = "refused"

RATE = "beta"
MERITS = {f"merit_{eps:.0e}".replace("e-0", "e-"): eps for eps in EPSILONS}

FIGURES = ("objective", "primal", "dual", "gap", "iterations", "passes", "seconds", RATE, *MERITS)


@dataclass(frozen=True)
class PointSummary:
    """All that the statistics need of a point."""

    cost: float
    violations: Floats

    def merit(self, eps: float = 0.0) -> float:
        return self.cost + MU * float(np.maximum(0.0, self.violations - eps).sum())


def improvement_rate(start: PointSummary, end: PointSummary, seconds: float) -> float:
    return (start.merit() - end.merit()) / seconds


def standing_of(source: Source, x: LongVector | None) -> PointSummary:
    """From one sweep over the LP. None stands for x0."""

    def part(start: int, lower: Floats, upper: Floats) -> Floats:
        return np.clip(0.0, lower, upper) if x is None else x.part(start, start + lower.size)

    outline = source.outline
    with np.errstate(all="ignore"):  # a method that diverged has an infinite merit, or none
        cost, activity = (
            _along_rows(source, part)
            if isinstance(source, ByRows)
            else _along_columns(source, part)
        )
        excess = np.maximum(outline.row_lower - activity, activity - outline.row_upper)
    sense = -1.0 if outline.maximize else 1.0
    return PointSummary(sense * (cost + outline.offset), np.maximum(0.0, excess))


_PartOfX = Callable[[int, Floats, Floats], Floats]


def _along_columns(source: Source, part: _PartOfX) -> tuple[float, Floats]:
    cost, activity = 0.0, np.zeros(source.outline.rows)
    for block in source.blocks():
        x = part(block.start, block.lower, block.upper)
        cost += float(block.tangent(x / 2).c @ x)  # c'x + sum(q x^2) / 2
        activity += matrix.product(block.matrix, x)
    return cost, activity


def _along_rows(source: ByRows, part: _PartOfX) -> tuple[float, Floats]:
    rows = source.original
    x = part(0, rows.outline.row_lower, rows.outline.row_upper)
    activity = [matrix.transpose_product(block.matrix, x) for block in rows.blocks()]
    return float(source.c @ x), np.concatenate(activity)


@dataclass(frozen=True)
class Entry:
    problem: str
    method: str
    status: str
    message: str
    figures: Mapping[str, float] = field(default_factory=dict)  # those of `FIGURES` that it has
    history: tuple[Iteration, ...] = ()

    @property
    def solved(self) -> bool:
        return self.status in PROOFS

    def __str__(self) -> str:
        took = f" in {self.figures['seconds']:.3g} s" if self.figures else ""
        return f"{self.problem}, {self.method}: {self.status}{took}"

    def record(self) -> dict[str, object]:
        names = {"problem": self.problem, "method": self.method, "status": self.status}
        figures = {name: self.figures.get(name) for name in FIGURES}
        return {**names, **figures, "message": self.message}


Entries = Mapping[str, Sequence[Entry]]
"""By method, each with an entry for every problem, in the same order."""


@dataclass(frozen=True)
class RankTest:
    statistic: str
    first: str
    second: str
    problems: int  # on which the two differ
    rank_sum: float  # the thesis's T, but negative whenever the first method is the better
    p_value: float  # two-sided
    confidence: float  # 1 - p, with the sign of `rank_sum`


def rank_tests(entries: Entries, tol: float) -> list[RankTest]:
    return [
        rank_test(name, entries[first], entries[second], tol)
        for name in (RATE, *MERITS)
        for first, second in itertools.combinations(entries, 2)
    ]


def rank_test(name: str, first: Sequence[Entry], second: Sequence[Entry], tol: float) -> RankTest:
    """Wilcoxon's. Values within `tol`, as the gap measures it, are equal: two optima are a tie."""
    losses = []
    for ours, theirs in zip(first, second, strict=True):
        a, b = ours.figures.get(name, math.nan), theirs.figures.get(name, math.nan)
        if abs(a - b) > tol * (1 + abs(a) + abs(b)):  # false if either is missing or infinite
            losses.append(b - a if name == RATE else a - b)
    rank_sum = float(np.sign(losses) @ stats.rankdata(np.abs(losses)))
    p_value = float(stats.wilcoxon(losses).pvalue) if losses else 1.0
    confidence = float(np.sign(rank_sum)) * (1 - p_value) + 0.0
    methods = first[0].method, second[0].method
    return RankTest(name, *methods, len(losses), rank_sum, p_value, confidence)


def performance_ratios(entries: Entries, cost: str) -> dict[str, Floats]:
    """Dolan and More's: each cost over the least on its problem, and infinite if not solved."""
    costs = np.array(
        [[e.figures[cost] if e.solved else np.inf for e in runs] for runs in entries.values()]
    )
    ratios = np.full(costs.shape, np.inf)
    np.divide(costs, costs.min(axis=0), out=ratios, where=np.isfinite(costs))
    return dict(zip(entries, ratios, strict=True))
