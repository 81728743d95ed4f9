"""The tests of `certify`, term for term, for an LP whose blocks are runs of its rows."""

import math
from dataclasses import dataclass

import numpy as np

from dlp.block import Block, Floats, constant
from dlp.certify import RayCheck, Score, column_ray_check, ratio, relative_gap
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix, pricing
from dlp.status import Residuals


@dataclass(frozen=True)
class RowLP:
    """A minimisation with its variables on the driver, and its rows behind passes."""

    c: Floats
    lower: Floats
    upper: Floats
    offset: float
    passes: LP
    rows: PerBlock[Block]  # as `by_rows` describes


@dataclass(frozen=True)
class Evidence(Totals):
    """What the rows say about a point."""

    priced: Floats  # A'y
    magnitude: Floats  # |A|'|y|
    rested: float  # the rows' part of the dual objective
    rested_magnitude: float
    primal: float = largest()
    inadmissible: float = largest()  # 1 if some y_i has no finite bound to rest on


def examine(lp: RowLP, x: Floats, y: PerBlock[Floats]) -> Evidence:
    return lp.passes.sweep(_examine, lp.rows, x, y)


def certify(lp: RowLP, x: Floats, y: PerBlock[Floats]) -> Score:
    """Judge a point in one pass."""
    rows = examine(lp, x, y)
    with np.errstate(all="ignore"):
        z = lp.c - rows.priced
        cost, rested, _, outside, adrift = pricing.weigh(x, z, lp.c, lp.lower, lp.upper)
        dual = np.max((abs(z) / (1 + abs(lp.c) + rows.magnitude))[adrift], initial=0.0)
    objective, bound = cost + lp.offset, rows.rested + rested + lp.offset
    primal = np.maximum(rows.primal, outside)
    return Score(objective, Residuals(float(primal), float(dual), relative_gap(objective, bound)))


def check_row_ray(lp: RowLP, ray: PerBlock[Floats]) -> RayCheck:
    zero = constant(0.0, lp.c.size)
    rows = examine(lp, np.zeros(zero.size), ray)
    if rows.inadmissible:
        return RayCheck(0.0, math.inf)
    _, rested, magnitude, _, adrift = pricing.weigh(zero, -rows.priced, zero, lp.lower, lp.upper)
    with np.errstate(all="ignore"):
        violation = np.max(abs(rows.priced[adrift]) / rows.magnitude[adrift], initial=0.0)
    gain = ratio(rows.rested + rested, rows.rested_magnitude + magnitude)
    return RayCheck(gain, float(violation))


def check_column_ray(lp: RowLP, ray: Floats) -> RayCheck:
    violation = np.max(lp.passes.sweep(_blocking, lp.rows, ray))
    blocked = np.isfinite(np.where(ray > 0, lp.upper, lp.lower)) & (ray != 0)
    with np.errstate(all="ignore"):
        terms = lp.c * ray
        return column_ray_check(
            -terms.sum(), abs(terms).sum(), np.maximum(violation, blocked.any())
        )


def _examine(rows: Block, x: Floats, y: Floats) -> Evidence:
    activity = matrix.transpose_product(rows.matrix, x)
    _, rested, magnitude, _, adrift = pricing.weigh(activity, y, rows.c, rows.lower, rows.upper)
    adrift = adrift[~np.isnan(y[adrift])]
    if adrift.size:
        y = y.copy()
        y[adrift] = 0.0
    nearest = np.clip(activity, rows.lower, rows.upper)
    violated = np.flatnonzero((activity != nearest) | np.isinf(activity))
    scale = 1 + abs(nearest[violated]) + matrix.column_magnitudes(rows.matrix, x, violated)
    primal = np.max(abs(activity[violated] - nearest[violated]) / scale, initial=0.0)
    priced = matrix.product_and_magnitude(rows.matrix, y)
    return Evidence(*priced, rested, magnitude, primal, float(adrift.size > 0))


def _blocking(rows: Block, d: Floats) -> list[float]:
    """The largest relative step of a row against a finite bound."""
    change = matrix.transpose_product(rows.matrix, d)
    finite = np.isfinite(np.where(change > 0, rows.upper, rows.lower))
    blocked = np.flatnonzero(finite & (change != 0))
    magnitude = matrix.column_magnitudes(rows.matrix, d, blocked)
    return [np.max(abs(change[blocked]) / magnitude, initial=0.0)]
