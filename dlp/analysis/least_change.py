"""The least change of some rows' bounds that makes an LP feasible, in numbers that can be typed.

    minimise   sum over the movable bounds b of   weight * |change of b| / size

The size is |b|, so that changes are compared as percentages, in whatever units the rows are. For a
bound of 0 it is the mean magnitude of the row's nonzeros.
"""

import math
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np

from dlp.analysis.elastic import Elastic, with_row_bounds
from dlp.analysis.inquiry import Inquiry
from dlp.analysis.movable import Movable
from dlp.engine.launch import reading
from dlp.engine.lp import LP
from dlp.errors import DlpError
from dlp.model.block import Flags, Floats, Integers
from dlp.model.source import Outline, Source
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError, phase
from dlp.results.result import Result
from dlp.transforms.row_sizes import RowSizes

SEEKING = "looking for the least change of limits"

DIGITS = 3
"""A new bound is rounded outwards in this digit of its change, which so grows by at most 1%."""

ZERO = 1e-9
"""A bound under this share of its row's entries is a 0 with rounding error."""

VERTEX_NOISE = 1e-12
"""The relative error of a basic solution. Without allowing for it, 9 might be rounded to 9.01."""

POINT_NOISE = 10.0
"""Likewise for a point that is not basic, in multiples of `tol`."""

_EXACT = Context(prec=60)


@dataclass(frozen=True)
class Moves:
    """The bounds that change, by rising row."""

    rows: Integers
    sides: Integers  # 0 for a lower bound, and 1 for an upper one
    old: Floats
    new: Floats
    least: bool  # whether no smaller change would do, but for rounding
    objective: float | None = None  # the LP's optimum after them, if that was found

    def applied(self, outline: Outline) -> Floats:
        bounds = np.array([outline.row_lower, outline.row_upper])
        bounds[self.sides, self.rows] = self.new
        return bounds


def least_change(
    inquiry: Inquiry, source: Source, movable: Movable, counts: Flags | None = None
) -> Moves | Result:
    """The moves, or else an infeasible result whose ray needs no movable bound.

    Rows that are flagged as `counts` get whole numbers for their new bounds.
    """
    outline = source.outline
    rows, sides = np.nonzero(movable.weights.T)
    old, outwards = np.array([outline.row_lower, outline.row_upper])[sides, rows], 2.0 * sides - 1
    units = _units(inquiry, source)[rows]

    # Each t is in the units of its row's entries, and the least cost is 1, as tolerances expect.
    sizes = np.where(abs(old) > ZERO * units, abs(old), units)
    costs = movable.weights[sides, rows] * units / sizes
    elastic = Elastic(source, rows, -outwards * units, costs / costs.min(initial=np.inf))
    # A vertex moves few bounds. With subproblems, it would bring all their rows to the driver.
    found = inquiry.solve(elastic, vertex=not outline.subproblems)
    if found.status is Status.INFEASIBLE:
        return found
    _check_feasible(found)
    t = found._x.part(outline.cols, elastic.outline.cols)
    changes = outwards * np.bincount(rows, outwards * units * t, outline.rows)[rows]

    # The solve of the mended LP may refute changes that were taken for noise.
    scales, tol = np.maximum(sizes, units) + changes.clip(0), inquiry.options.tol
    noise = POINT_NOISE * tol if found.basis is None else VERTEX_NOISE
    for margin in (-noise, POINT_NOISE * tol):
        needed = changes + margin * scales
        at = np.flatnonzero((changes > 0) & (needed > 0))
        is_count = np.zeros(at.size, bool) if counts is None else counts[rows[at]]
        new = list(map(_rounded, old[at], (outwards * needed)[at], changes[at], is_count))
        least = found.status is Status.OPTIMAL
        moves = Moves(rows[at], sides[at], old[at], np.array(new, np.float64), least)
        mended = inquiry.solve(with_row_bounds(source, *moves.applied(outline)))
        if mended.status is not Status.INFEASIBLE:
            solved = mended.status is Status.OPTIMAL
            return replace(moves, objective=mended.objective if solved else None)
    raise DlpError(
        f"no repair was found: the LP is infeasible by less than tol={tol:g} can resolve; "
        "give a smaller tol"
    )


def _units(inquiry: Inquiry, source: Source) -> Floats:
    if not source.outline.cols:
        return np.ones(source.outline.rows)
    with phase(SEEKING, grace=True), reading(source, inquiry.options) as engine:
        lp = LP.of(engine)
        return lp.sweep(RowSizes.of, lp.block).means


def _check_feasible(found: Result) -> None:
    if found.feasible:
        return
    if found.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
        raise StoppedError(found.status, SEEKING)
    raise DlpError(f"no repair was found: the search ended as {found.status}: {found.message}")


def _rounded(old: float, move: float, change: float, whole: bool) -> float:
    """old + move, rounded away from `old` in one of the `DIGITS` of the change."""
    place = math.floor(math.log10(max(change, abs(move)))) + 1 - DIGITS
    step = Decimal(1).scaleb(max(place, 0) if whole else place)
    needed = _EXACT.add(Decimal(old), Decimal(move))
    return float(needed.quantize(step, ROUND_CEILING if move > 0 else ROUND_FLOOR, _EXACT)) + 0.0
