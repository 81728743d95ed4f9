"""Local rows in the interior point method: each becomes an equation, which every direction meets.

The multiplier of that equation needs no state. A direction that meets the local rows does not
depend on it, and the dual residual is measured with the multiplier that makes it least.
"""

import copy
from dataclasses import replace

import numpy as np

from dlp.certify import Point
from dlp.engine.state import EXTENT
from dlp.kernels.scaled import ScaledMatrix
from dlp.model.block import DenseColumns, Floats, Matrix
from dlp.model.source import Extent
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm
from dlp.units import units_of


def with_slacks(form: StandardForm) -> StandardForm:
    """In each block, a slack follows the columns for every local row that is not an equation."""
    longer = copy.copy(form)
    longer.columns = form.define(_with_slacks, form.columns)
    longer.A = form.derive(_widened, form.A, longer.columns)
    return longer


def added(form: StandardForm, longer: StandardForm, point: Point) -> Point:
    x = longer.derive(_with_activities, form.columns, longer.columns, point.x)
    return Point(x, point.y, local_duals=point.local_duals)


def dropped(form: StandardForm, point: Point) -> Point:
    return replace(point, x=form.derive(_without_slacks, EXTENT, point.x))


def _with_slacks(columns: ScaledColumns) -> ScaledColumns:
    equations, lower, upper = units_of(columns).local.with_slacks()
    if lower.size:
        q = columns.quadratic
        columns = ScaledColumns(
            np.append(columns.c, np.zeros(lower.size)),
            np.append(columns.lower, lower),
            np.append(columns.upper, upper),
            np.append(columns.scale, np.ones(lower.size)),
            local_factors=columns.local_factors,
            quadratic=None if q is None else np.append(q, np.zeros(lower.size)),
        )
    columns = replace(columns, local=equations)
    lower, upper = units_of(columns).interior_bounds()
    return replace(columns, lower=lower, upper=upper)


def _widened(A: ScaledMatrix, columns: ScaledColumns) -> ScaledMatrix:
    if not (count := columns.c.size - A.unscaled.cols):
        return A
    entries: Matrix = A.unscaled
    if isinstance(entries, DenseColumns):
        entries = DenseColumns(np.pad(entries.transposed, ((0, count), (0, 0))))
    else:
        ends = np.full(count, entries.indptr[-1])
        entries = replace(entries, indptr=np.concatenate((entries.indptr, ends)))
    return ScaledMatrix(entries, A.rows, columns.scale)


def _with_activities(columns: ScaledColumns, longer: ScaledColumns, x: Floats) -> Floats:
    local, b = units_of(columns).local, units_of(longer).local.lower
    return np.append(x, (local.times(x) - b)[local.lower < local.upper])


def _without_slacks(extent: Extent, x: Floats) -> Floats:
    return x[: extent.stop - extent.start]
