"""Lower bounds on the optimum of a minimisation, by weak duality.

The dual objective of y is such a bound if each reduced cost has a finite bound to rest on. A small
dual residual is not enough, since it is multiplied by the optimal x, which may be huge. So, as with
a ray, `tol` plays no part. Where nothing is proved, the bound is -inf.

A squared column needs no bound, since its own term has a minimum at any y.
"""

import math

import numpy as np

from dlp.certify.evidence import Rigour
from dlp.certify.passes import Evidence, Point, RowLP, admissible, by_columns, by_rows
from dlp.certify.points import Score
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels.compensated import LAST_DIGITS
from dlp.model.block import Floats


def dual_bound(lp: LP, x: PerBlock[Floats], y: Floats) -> float:
    """That of y, in one pass. Any x will do, but a small one adds the least rounding error."""
    return bound_of(lp, Point(x, admissible(lp, y)))


def bound_of(lp: LP, point: Point) -> float:
    """The same for a point's y with its own local duals."""
    return _proven(by_columns(lp, point, Rigour.PLAIN), lp.offset)


def dual_bound_by_rows(lp: RowLP, x: Floats, y: PerBlock[Floats]) -> float:
    """The same for an LP whose blocks are runs of its rows."""
    return _proven(by_rows(lp, x, y, Rigour.PLAIN), lp.offset)


def implied_bound(score: Score) -> float:
    """What a score proves without another pass, if its dual residual is exactly 0.

    Its gap is |p - d| / (1 + |p| + |d|), and |d| <= |p| + |p - d|, which limits |p - d|.
    """
    objective, gap = score.objective, score.residuals.gap + LAST_DIGITS
    if not (score.residuals.dual == 0 and gap < 1):
        return -math.inf
    return objective - gap * (1 + 2 * abs(objective)) / (1 - gap)


@np.errstate(all="ignore")
def _proven(found: Evidence, offset: float) -> float:
    """A reduced cost with no bound to rest on must vanish for an A that differs from the LP's only
    in its last digits. The bound gives way by as much as rounding may have added to it."""
    rows, columns = found.rows, found.columns
    gap = (rows.complementarity + columns.complementarity).value - columns.overstated
    terms = columns.cost_magnitude + columns.magnitude + rows.magnitude + found.cross_magnitude
    bound = float(columns.cost.minus(-offset) - gap - columns.excused - LAST_DIGITS * terms)
    return bound if columns.backward_error <= LAST_DIGITS and math.isfinite(bound) else -math.inf
