"""Factors for the groups' rows, which in turn give their columns a unit.

A group's *size* is how far it can move the scaled rows. One of twice the size is scaled to behave
as two alike would, so that large groups and small ones are decided by the same change of y.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.lp import LP
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Grouping, compact
from dlp.units import groups

GROUP_WEIGHT = 10.0
"""Of a group's entries, against its columns' others. Its columns so get nearly the same unit, which
halves golikov's steps. Much more, and the other rows would be lost beside the regularisation."""

SIZES = 1e6
"""A group more than so many times larger or smaller than most is scaled as one just so far off."""


SLACK_WEIGHT = 100.0
"""In the Newton system, a row's slack weighs as much as so many columns of each of its groups.
Scaled as a single column, it would hold the row near 0 until beta had outgrown their number."""


@dataclass(frozen=True)
class Units:
    size: float  # the groups' geometric mean
    first_slack: int  # the columns from here on were added to the LP's own
    stretch: float  # of those

    @classmethod
    def of(cls, lp: LP, row_scale: Floats) -> "Units":
        """Costs a pass."""
        logs, count = lp.sweep(_log_sizes, lp.block, row_scale)
        stretch = math.sqrt(SLACK_WEIGHT * lp.groups / max(1, lp.rows)) / GROUP_WEIGHT
        return cls(math.exp(logs / max(1.0, count)), lp.engines[0].outline.cols, max(1.0, stretch))

    def factors(self, block: Block, norms: Floats) -> tuple[Floats | None, Floats]:
        """Of the block's groups; and its columns' norms, once their groups' entries count too."""
        if (own := block.groups) is None:
            return None, norms / self.stretch if block.start >= self.first_slack else norms
        factors, sizes = _measure(block, own, norms)
        relative = np.where(sizes > 0, self.size / sizes, 1.0).clip(1 / SIZES, SIZES)
        factors *= GROUP_WEIGHT * np.sqrt(relative)
        entries = own.weights * groups.to_members(own, factors, 0.0)
        return factors, np.sqrt(norms * norms + entries * entries)


def applied(block: Block, factors: Floats | None, scale: Floats) -> Grouping:
    """The groups over columns of this scale. One of scale 0 is fixed, and comes off the bounds."""
    own = block.groups
    assert own is not None
    factors = np.ones(own.count) if factors is None else factors
    fixed = 0.0 if scale.all() else groups.activities(own, np.where(scale == 0, block.lower, 0.0))
    lower, upper = (compact((bound - fixed) * factors) for bound in (own.lower, own.upper))
    weights = own.weights * scale * groups.to_members(own, factors, 0.0)
    return replace(own, weights=weights, lower=lower, upper=upper)


def _measure(block: Block, own: Grouping, norms: Floats) -> tuple[Floats, Floats]:
    """The factors that would balance the groups with the rows, and sizes, or 0 where unknown."""
    weights, others = groups.sums(own, abs(own.weights)), groups.sums(own, norms)
    factors = np.where(others > 0, others, 1.0) / np.where(weights > 0, weights, 1.0)
    bounds = (np.where(np.isfinite(bound), abs(bound), 0.0) for bound in (own.lower, own.upper))
    return factors, np.where(others > 0, factors * np.maximum(*bounds), 0.0)


def _log_sizes(block: Block, row_scale: Floats) -> Floats:
    if block.groups is None:
        return np.zeros(2)
    norms = matrix.column_norms(block.matrix, row_scale, np.arange(block.cols))
    _, sizes = _measure(block, block.groups, norms)
    return np.array([np.log(sizes[sizes > 0]).sum(), np.count_nonzero(sizes)])
