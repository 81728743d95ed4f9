"""Groups in the interior point method: each becomes an equation, which every direction meets.

The multiplier of that equation needs no state. A direction that meets the groups does not depend
on it, and the dual residual is measured at its least.
"""

import copy
from dataclasses import replace

import numpy as np

from dlp.certify import Point
from dlp.engine.state import EXTENT
from dlp.kernels.scaled import ScaledMatrix
from dlp.model.block import DenseColumns, Floats, Grouping, Matrix, constant
from dlp.model.source import Extent
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm
from dlp.units import groups
from dlp.units.group_elimination import meet


def with_slacks(form: StandardForm) -> StandardForm:
    """In each block, a slack follows the columns for every group that is not an equation."""
    longer = copy.copy(form)
    longer.columns = form.define(_with_slacks, form.columns)
    longer.A = form.derive(_widened, form.A, longer.columns)
    return longer


def slacks_added(form: StandardForm, longer: StandardForm, point: Point) -> Point:
    return Point(longer.derive(_with_activities, form.columns, point.x), point.y)


def slacks_dropped(form: StandardForm, point: Point) -> Point:
    return Point(form.derive(_without_slacks, EXTENT, point.x), point.y)


def least(own: Grouping | None, reduced: Floats, z: Floats | float = 0.0) -> tuple[Floats, float]:
    """The reduced costs under the groups' multipliers that bring them nearest z, and what those
    add to the dual objective."""
    if own is None:
        return reduced, 0.0
    squares = groups.activities(own, own.weights)
    v = groups.activities(own, reduced - z) / np.where(squares > 0, squares, 1.0)
    return reduced - own.weights * groups.to_members(own, v, 0.0), float(v @ own.lower)


def residual(own: Grouping | None, x: Floats) -> Floats:
    return np.empty(0) if own is None else own.lower - groups.activities(own, x)


def on_groups(own: Grouping | None, x: Floats) -> Floats:
    """The nearest point that meets them."""
    return x if own is None else meet(own, constant(1.0, x.size), own.lower, x.copy())


def _with_slacks(columns: ScaledColumns) -> ScaledColumns:
    if (own := columns.groups) is None or not (ranged := own.lower < own.upper).any():
        return columns
    # A slack is its group's activity, less the bound that is nearer 0.
    origin = np.where(abs(own.lower) <= abs(own.upper), own.lower, own.upper)
    origin[np.isinf(origin)] = 0.0
    count = int(np.count_nonzero(ranged))
    slacks = np.arange(columns.c.size, columns.c.size + count)
    indptr = (own.indptr + np.append(0, np.cumsum(ranged))).astype(np.uint32)
    members = np.insert(own.members, own.indptr[1:][ranged].astype(np.int64), slacks)
    weights = np.append(own.weights, np.full(count, -1.0))
    return ScaledColumns(
        np.append(columns.c, np.zeros(count)),
        np.append(columns.lower, (own.lower - origin)[ranged]),
        np.append(columns.upper, (own.upper - origin)[ranged]),
        np.append(columns.scale, np.ones(count)),
        groups=Grouping(own.start, indptr, members, weights, origin, origin),
    )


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


def _with_activities(columns: ScaledColumns, x: Floats) -> Floats:
    if (own := _with_slacks(columns).groups) is None:
        return x
    x = np.append(x, np.zeros(own.weights.size - x.size))
    last = own.members[own.indptr[1:][own.indptr[1:] > own.indptr[:-1]] - 1]
    slacks = last[last >= columns.c.size]
    x[slacks] = groups.to_members(own, -residual(own, x), 0.0)[slacks]
    return x


def _without_slacks(extent: Extent, x: Floats) -> Floats:
    return x[: extent.stop - extent.start]
