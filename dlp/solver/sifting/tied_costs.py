"""Groups whose costs are all in proportion to what they use, as where a bid is also the spend.

One y then makes every column tie, and any x that exhausts the rows is optimal. golikov starts from
that y and finds such an x in a few steps, where ipm would follow its whole path.
Squares, however small, then choose among those x, and hold most columns between their bounds.
"""

from dataclasses import replace

import numpy as np

from dlp.certify import admissible
from dlp.kernels import matrix
from dlp.methods.generalized_newton import dual_fit
from dlp.methods.method import Setting
from dlp.model.block import Block, Floats
from dlp.model.source import Outline
from dlp.screening import nonbasic
from dlp.screening.working_set import LEAST_BATCH, held_as_lp
from dlp.solver.task import Task
from dlp.sources.arrays.pieces import Piece, recut
from dlp.transforms.standard import StandardForm

FITTED_COLUMNS = 10
"""To a row. With half as many, some y might fit their costs by chance."""

UNUSED = 0.01
"""If the groups' favourite columns leave over this share of the rows' worth unused, some row is
likely to have a price of 0, and then that y is not the optimum."""


def tying_duals(task: Task) -> Floats | None:
    """That y, if any. It is fitted on the middle block, and a pass sees if the rows would bind."""
    lp, count = task.lp, max(LEAST_BATCH, FITTED_COLUMNS * task.lp.rows)
    (block,) = lp.sweep_stage([len(lp.engines[0].outline.extents) // 2], _first, lp.block, count)[
        :1
    ]
    if block.groups is None or 2 * block.cols < FITTED_COLUMNS * lp.rows:
        return None
    with (
        held_as_lp([block], Outline(lp.row_lower, lp.row_upper, ())) as own,
        np.errstate(all="ignore"),
    ):
        form = StandardForm(own, reduce=False)
        fit = dual_fit.of_costs(form, Setting(task.tol, task.threads))
    y = np.zeros(lp.rows)
    y[form.scales.rows > 0] = fit.y
    y *= form.scales.rows
    if not (fit.is_tied and y.any() and np.array_equal(y, admissible(lp, y))):
        return None
    wanted = lp.sweep(matrix.activity, lp.block, lp.derive(nonbasic.by_cost, lp.block))
    limits = np.where(y == 0, 0.0, np.where(y > 0, lp.row_lower, lp.row_upper))
    unused = np.maximum(0.0, y * (wanted - limits)).sum()
    return y if unused <= UNUSED * abs(y) @ abs(limits) else None


def _first(block: Block, count: int) -> list[Block]:
    """About so many columns, in whole groups, and without their squares."""
    edges = sorted({0, min(count, block.cols), block.cols})
    return [next(iter(recut([Piece(replace(block, start=0, quadratic=None))], edges))).block]
