"""Where the barrier method starts: a point strictly inside the bounds, and what it misses b by."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.methods.ipm import start as ipm_start
from dlp.methods.projected_newton import kernels as barrier
from dlp.methods.projected_newton.newton import Position, values
from dlp.model.block import Floats
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm


@dataclass(frozen=True)
class StartingPoint:
    position: PerBlock[Position]
    xi: float
    s: Floats  # xi s = b - A x, with |s| = 1 unless xi = 0
    cost_norm: float  # |c|
    y: Floats
    mu: float | None  # known only to a warm start


@dataclass(frozen=True)
class _Sums(Totals):
    Ax: Floats
    cost_squares: float


def demand_norm(form: StandardForm) -> float:
    """The paper's |b|, for a form in which bounds, too, make demands."""
    return form.primal_size * math.sqrt(max(form.rows, 1))


def cold_start(form: StandardForm) -> StartingPoint:
    """x_0 = |b| e: the point nearest zero that is |b| inside each bound, or halfway between two."""
    return _begin(
        form, form.define(_inside, form.columns, demand_norm(form)), np.zeros(form.rows), None
    )


def warm_start(form: StandardForm, point: Point, mu: float | None) -> StartingPoint:
    """The point, moved onto x eta = mu for a mu as large as its errors.

    An iterate of this method, which comes with its mu, stays where it is.
    """
    if mu is not None:
        return _begin(
            form, form.define(_resume, form.A, form.columns, point.x, point.y, mu), point.y, mu
        )
    state, y = ipm_start.warm_start(form, point)
    products, sides = form.sweep(_complementarity, state)
    mu = float(products / sides) if sides else None
    return _begin(form, form.define(_from_state, state), y, mu)


def _begin(
    form: StandardForm, position: PerBlock[Position], y: Floats, mu: float | None
) -> StartingPoint:
    sums = form.sweep(_sums, form.A, form.columns, position)
    xi = float(norm(form.b - sums.Ax))
    s = (form.b - sums.Ax) / (xi or 1.0)
    return StartingPoint(position, xi, s, math.sqrt(sums.cost_squares), y, mu)


def _inside(columns: ScaledColumns, depth: float) -> Position:
    margin = np.minimum(depth, (columns.upper - columns.lower) / 2)
    sides = [columns.lower + margin > 0, columns.upper - margin < 0]
    anchor = np.select(sides, [barrier.LOWER, barrier.UPPER], barrier.ZERO).astype(np.int8)
    return Position(anchor, np.select(sides, [margin, -margin], 0.0))


def _resume(A: ScaledMatrix, columns: ScaledColumns, x: Floats, y: Floats, mu: float) -> Position:
    """Where rounding has put x on a bound or past it, x eta = mu tells how far inside it was."""
    width = columns.upper - columns.lower
    depth = mu / np.maximum(abs(columns.c - A.transposed_times(y)), mu / (1 + abs(x)))
    depth = np.minimum(depth, width / 2)
    below, above = x <= columns.lower, x >= columns.upper
    inside = _anchor(x, x - columns.lower, columns.upper - x)
    anchor = np.select([below, above], [barrier.LOWER, barrier.UPPER], inside.anchor)
    return Position(
        anchor.astype(np.int8), np.select([below, above], [depth, -depth], inside.offset)
    )


def _from_state(state: ipm_start.State) -> Position:
    return _anchor(state.x, *state.s)


def _anchor(x: Floats, s: Floats, t: Floats) -> Position:
    offsets = np.stack((s, x, -t))
    nearest = abs(offsets).argmin(axis=0)
    anchors = np.array([barrier.LOWER, barrier.ZERO, barrier.UPPER], np.int8)
    return Position(anchors[nearest], np.choose(nearest, offsets))


def _complementarity(state: ipm_start.State) -> Floats:
    sides = np.isfinite(state.s)
    return np.array([state.s[sides] @ state.z[sides], sides.sum()])


def _sums(A: ScaledMatrix, columns: ScaledColumns, position: Position) -> _Sums:
    return _Sums(A.times(values(columns, position)), float(columns.c @ columns.c))
