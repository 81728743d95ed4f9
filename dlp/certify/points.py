"""How nearly a point is optimal. For a minimisation, with z = c - A'y and `evidence.size`:

primal = max_i  violation of row i / size(|the violated bound|, sum_j |a_ij x_j|)
dual   = max_j  the part of z_j with no finite bound to rest on / size(|c_j|, sum_i |a_ij y_i|)
gap    = |primal objective - dual objective| / (1 + |primal objective| + |dual objective|)

With squares, z = c + q x - A'y, and |c_j| + |q_j x_j| stands for |c_j|.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.evidence import Rigour
from dlp.certify.passes import Evidence, Point, RowLP, admissible, by_columns, by_rows
from dlp.certify.tolerances import HARMLESS_ROUNDING, HOPELESS, ROUNDINGS
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels.compensated import EPS
from dlp.model.block import Floats
from dlp.model.status import Residuals

_Measures = tuple[float, Residuals, float]
"""A score's objective, residuals and error."""


@dataclass(frozen=True)
class Scales:
    """Units in which the LP's numbers are about 1, whatever units it came in."""

    rows: Floats  # the factor of each row; each column then has unit norm
    primal: float  # a typical x
    dual: float  # a typical c


@dataclass(frozen=True)
class Score:
    """A point's true objective and residuals."""

    objective: float
    residuals: Residuals
    error: float
    """The worst residual, or what that would be without the bounds that are far from x, if less.
    A method is done once this is within the tolerance: it cannot do better by such bounds."""
    scaled_error: float
    """The largest violation or rounding error, in the `Scales`; 0 if none were given. The residuals
    can pass although this is large: if units are small, or if x, y or the data are huge."""

    def is_optimal(self, tol: float) -> bool:
        return self.residuals.worst <= tol

    def is_feasible(self, tol: float) -> bool:
        return self.residuals.primal <= tol


@dataclass(frozen=True)
class ScoredPoint(Score):
    point: Point
    scales: Scales | None  # by which its scaled error was measured


def certify(
    lp: LP, point: Point, scales: Scales | None = None, known: Evidence | None = None
) -> ScoredPoint:
    """Judge a point in one pass, or in none if another pass has made its evidence `known`."""
    point = replace(point, y=admissible(lp, point.y))
    row_scale = None if scales is None else scales.rows
    gather = functools.partial(by_columns, lp, point, row_scale=row_scale)
    found, measures = _decisive(known or gather(Rigour.PLAIN), lp.offset, gather)
    scaled_error = 0.0 if scales is None else _scaled_error(found, point.y, lp.offset, scales)
    point = replace(point, support=found.support)
    return ScoredPoint(*measures, scaled_error, point, scales)


def certify_rows(lp: RowLP, x: Floats, y: PerBlock[Floats]) -> Score:
    """The same for an LP whose blocks are runs of its rows."""
    gather = functools.partial(by_rows, lp, x, y)
    _, measures = _decisive(gather(Rigour.PLAIN), lp.offset, gather)
    return Score(*measures, 0.0)


def _decisive(
    plain: Evidence, offset: float, gather: Callable[[Rigour], Evidence]
) -> tuple[Evidence, _Measures]:
    objective, _, error = measures = _measure(plain, offset)
    terms = plain.cross_magnitude + plain.columns.cost_magnitude
    rounding = max(plain.rows.rounding, plain.columns.rounding, EPS * terms / (1 + abs(objective)))
    if HARMLESS_ROUNDING < rounding < math.inf and error <= HOPELESS + ROUNDINGS * rounding:
        exact = gather(Rigour.COMPENSATED)
        return exact, _measure(exact, offset)
    return plain, measures


@np.errstate(all="ignore")
def _measure(found: Evidence, offset: float) -> _Measures:
    rows, columns = found.rows, found.columns
    objective = float(columns.cost.minus(-offset))
    gap = float((rows.complementarity + columns.complementarity).value)
    primal = float(np.maximum(rows.residual, columns.outside_bounds))
    residuals = Residuals(primal, float(columns.residual), _relative(gap, objective))
    near_gap = _relative(gap - columns.far_complementarity, objective)
    relaxed = Residuals(primal, float(max(columns.residual, columns.far_residual)), near_gap)
    return objective, residuals, min(residuals.worst, relaxed.worst)


def _relative(gap: float, objective: float) -> float:
    if math.isinf(objective):
        return math.nan
    return abs(gap) / (1 + abs(objective) + abs(objective - gap))


@np.errstate(all="ignore")
def _scaled_error(found: Evidence, y: Floats, offset: float, scales: Scales) -> float:
    assert found.row_errors is not None
    primal = np.max(found.row_errors * scales.rows, initial=0.0)
    rounding = EPS * np.max(abs(y) / scales.rows, initial=0.0, where=scales.rows > 0)
    dual = found.columns.scaled_violation + rounding
    gap = _relative(found.columns.excused, found.columns.cost.minus(-offset))
    return float(np.max([primal / scales.primal, dual / scales.dual, gap, found.group_error]))
