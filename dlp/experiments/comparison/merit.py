"""The two statistics of the exterior penalty thesis, section 4.7, for any bounds on the rows.

    F_eps(x) = c'x + mu * sum_i max(0, violation_i(x) - eps)        (4.2) at eps = 0; (4.3), (4.4)
    beta     = (F_0(x0) - F_0(x)) / seconds                         (4.1)

c'x is the objective to be minimised, and x0 the point within the bounds that is nearest 0.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dlp.kernels import matrix
from dlp.model.block import Floats
from dlp.model.source import Source
from dlp.model.vector import LongVector
from dlp.sources.by_rows import ByRows

MU = 1e6
EPSILONS = (1e-3, 1e-4, 1e-5, 1e-6)


@dataclass(frozen=True)
class Standing:
    """All that the statistics need of a point."""

    cost: float
    violations: Floats

    def merit(self, eps: float = 0.0) -> float:
        return self.cost + MU * float(np.maximum(0.0, self.violations - eps).sum())


def improvement_rate(start: Standing, end: Standing, seconds: float) -> float:
    return (start.merit() - end.merit()) / seconds


def standing_of(source: Source, x: LongVector | None) -> Standing:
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
    return Standing(sense * (cost + outline.offset), np.maximum(0.0, excess))


Part = Callable[[int, Floats, Floats], Floats]


def _along_columns(source: Source, part: Part) -> tuple[float, Floats]:
    cost, activity = 0.0, np.zeros(source.outline.rows)
    for block in source.blocks():
        x = part(block.start, block.lower, block.upper)
        cost += float(block.c @ x)
        activity += matrix.product(block.matrix, x)
    return cost, activity


def _along_rows(source: ByRows, part: Part) -> tuple[float, Floats]:
    rows = source.original
    x = part(0, rows.outline.row_lower, rows.outline.row_upper)
    activity = [matrix.transpose_product(block.matrix, x) for block in rows.blocks()]
    return float(source.c @ x), np.concatenate(activity)
