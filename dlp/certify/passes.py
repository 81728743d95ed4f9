"""Gathering the evidence on x and y in one pass, whichever way the LP is cut into blocks.

Each block judges its own columns, or its own rows, and adds to the sums from which the driver
judges the other side. A block of columns judges its local rows too. Linking columns have entries
in those, so they are judged on the driver as well, once the pass has summed T'v.
"""

import functools
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.certify import evidence
from dlp.certify.evidence import NO_ROWS, ColumnEvidence, Rigour, RowEvidence
from dlp.certify.products import Product, transpose_product, transpose_terms
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, combined_by, largest
from dlp.kernels import matrix
from dlp.kernels.compensated import EPS, Sum, products
from dlp.model.block import Block, Floats, Integers
from dlp.units import units_of

SUPPORT_LIMIT = 1 << 18
"""A point with no more nonzeros than this comes back whole with its evidence, saving a pass."""

Support = list[tuple[Integers, Floats]]


@dataclass(frozen=True)
class Point:
    x: PerBlock[Floats]
    y: Floats
    support: Support | None = None  # the nonzeros of x, if a pass has brought them
    local_duals: PerBlock[Floats] | None = None  # by default the `best_local_duals` for y
    linking: Floats | None = None  # the linking columns' x, if the driver has it


@dataclass(frozen=True)
class RowLP:
    """A minimisation with its variables on the driver, and its rows behind passes."""

    variables: Block  # costs and bounds, with no entries
    offset: float
    passes: LP
    rows: PerBlock[Block]  # as `by_rows` describes


@dataclass(frozen=True)
class Evidence:
    rows: RowEvidence
    columns: ColumnEvidence
    cross_magnitude: float  # |y|'|A||x|, by which rounding in A x and A'y reaches the gap
    support: Support | None = None  # the nonzeros of x
    row_errors: Floats | None = None  # each row's violation, and its rounding error
    group_error: float = 0.0  # the largest violation of a local row, relative to such rows' terms


def _join_supports(first: Support | None, second: Support | None) -> Support | None:
    if first is None or second is None:
        return None
    joined = first + second
    return joined if sum(indices.size for indices, _ in joined) <= SUPPORT_LIMIT else None


def _add_activities(first: Product, second: Product) -> Product:
    """Plain sums are added plainly. With many rows, compensating would take most of the pass."""
    if np.ndim(first.value.low) or np.ndim(second.value.low):
        return first + second
    value = Sum(first.value.high + second.value.high)
    return Product(value, first.magnitude + second.magnitude, first.least)


@dataclass(frozen=True)
class _LocalSums(Totals):
    rows: RowEvidence
    cross_magnitude: float
    error: float = largest()


@dataclass(frozen=True)
class ColumnSums(Totals):
    columns: ColumnEvidence
    activity: Product = combined_by(_add_activities)
    local: _LocalSums = combined_by(operator.add)
    support: Support | None = combined_by(_join_supports)


def _add_any(first: Any, second: Any) -> Any:
    return second if first is None else first if second is None else first + second


@dataclass(frozen=True)
class _LinkedSums(Totals):
    first: list[Block]  # the linking columns, which are yet to be judged
    others: ColumnSums = combined_by(_add_any)
    priced: Product | None = combined_by(_add_any)  # T'v


_NO_LOCAL_ROWS = _LocalSums(NO_ROWS, 0.0, 0.0)


@dataclass(frozen=True)
class _RowSums(Totals):
    rows: RowEvidence
    priced: Product  # A'y


def admissible(lp: LP, y: Floats) -> Floats:
    """y without the entries whose sign has no finite row bound to rest on."""
    return supported(y, lp.row_lower, lp.row_upper)


def best_local_duals(block: Block, y: Floats, rigour: Rigour = Rigour.PLAIN) -> Floats:
    """The duals of the block's local rows that, given y, make the dual objective largest."""
    units = units_of(block)
    if not units.local.count:  # this saves A'y
        return np.empty(0)
    if rigour is Rigour.PLAIN:
        return units.choose(matrix.reduced_costs(block, y)).duals
    return units.choose(-transpose_product(block.matrix, y, rigour).minus(block.c)).duals


def by_columns(lp: LP, point: Point, rigour: Rigour, row_scale: Floats | None = None) -> Evidence:
    vectors = point.x, point.y, point.local_duals
    if lp.linking_columns:
        return _with_linking_columns(lp, point, rigour, row_scale)
    sums = lp.sweep(_examine_columns, lp.block, *vectors, row_scale, rigour)
    return complete(lp, point.y, sums, rigour)


def linking_values(lp: LP, point: Point) -> Floats:
    """The x of the linking columns. Unless the point has it at hand, that reads the first block."""
    if point.linking is not None:
        return point.linking
    return lp.sweep_stage([0], np.array, point.x)


def _with_linking_columns(
    lp: LP, point: Point, rigour: Rigour, row_scale: Floats | None
) -> Evidence:
    x, y = linking_values(lp, point), point.y
    vectors = point.x, y, point.local_duals
    found = lp.sweep(_examine_linked, lp.block, *vectors, x, row_scale, rigour)
    (first,) = found.first
    with np.errstate(all="ignore"):
        own = _judged(first, _indices(first), x, y, row_scale, rigour, _NO_LOCAL_ROWS, found.priced)
    return complete(lp, y, own + found.others, rigour)


def by_rows(lp: RowLP, x: Floats, y: PerBlock[Floats], rigour: Rigour) -> Evidence:
    sums = lp.passes.sweep(_examine_rows, lp.rows, x, y, rigour)
    with np.errstate(all="ignore"):
        z = -sums.priced.value.minus(lp.variables.c)
        columns = evidence.of_columns(lp.variables, x, z, sums.priced.terms, rigour)
        return Evidence(sums.rows, columns, float(abs(x) @ sums.priced.magnitude))


def examine(
    block: Block,
    indices: Integers,
    x: Floats,
    y: Floats,
    z: Floats,
    row_scale: Floats | None,
    local_duals: Floats,
) -> ColumnSums:
    """The evidence of the columns `indices`, for a pass that has z = c - A'y and v already."""
    own, priced = _examine_local_rows(block, x, local_duals, Rigour.PLAIN)
    return _judged(block, indices, x, y, row_scale, Rigour.PLAIN, own, priced, z)


@np.errstate(all="ignore")
def complete(lp: LP, y: Floats, sums: ColumnSums, rigour: Rigour = Rigour.PLAIN) -> Evidence:
    """Judge the rows, once all columns have been examined."""
    activity, bounds, own = sums.activity, (lp.row_lower, lp.row_upper), sums.local
    rows, missed = evidence.of_rows(activity.value, y, *bounds, activity.terms, rigour)
    if own.rows is not NO_ROWS:
        rows += own.rows
    errors = EPS * activity.magnitude
    errors[missed.rows] += missed.amounts
    cross = float(abs(y) @ activity.magnitude) + own.cross_magnitude
    return Evidence(rows, sums.columns, cross, sums.support, errors, own.error)


def _examine_columns(
    block: Block, x: Floats, y: Floats, v: Floats | None, row_scale: Floats | None, rigour: Rigour
) -> ColumnSums:
    if v is None:
        v = best_local_duals(block.tangent(x) if block.local else block, y)
    own, priced = _examine_local_rows(block, x, v, rigour)
    return _judged(block, _indices(block), x, y, row_scale, rigour, own, priced)


def _examine_linked(
    block: Block,
    x: Floats,
    y: Floats,
    v: Floats | None,
    linking: Floats,
    row_scale: Floats | None,
    rigour: Rigour,
) -> _LinkedSums:
    """No duals of a subproblem are the best for y alone, so without any they are taken as 0."""
    nothing: Any = None
    if block.start == 0:
        return _LinkedSums([block], nothing, None)
    v = np.zeros(units_of(block).local.count) if v is None else v
    own, priced = _examine_local_rows(block, np.append(x, linking), v, rigour)
    priced, links = priced.split(block.cols) if priced else (None, None)
    sums = _judged(block, _indices(block), x, y, row_scale, rigour, own, priced)
    return _LinkedSums([], sums, links)


def _indices(block: Block) -> Integers:
    return np.arange(block.start, block.stop)


def _judged(
    block: Block,
    indices: Integers,
    x: Floats,
    y: Floats,
    row_scale: Floats | None,
    rigour: Rigour,
    own: _LocalSums,
    priced: Product | None,
    known: Floats | None = None,
) -> ColumnSums:
    """`priced` is the local rows' part of the columns' prices, and c - A'y may be `known`."""
    q = block.quadratic
    if rigour is Rigour.PLAIN:
        z = block.c - matrix.transpose_product(block.matrix, y) if known is None else known
        z = z if priced is None else z - priced.value.high
        z = block.slopes(z, x)
    else:
        exact = Sum(block.c) if q is None else Sum(block.c) + products(q, x)
        for part in transpose_product(block.matrix, y, rigour), priced and priced.value:
            exact = exact + Sum(-part.high, -part.low) if part else exact
        z = exact.value
    terms_of = functools.partial(transpose_terms, block.matrix, y, rigour, beside=priced)
    norms_of = None if row_scale is None else functools.partial(_norms, block, row_scale)
    used = (x != 0).nonzero()[0]
    return ColumnSums(
        evidence.of_columns(block, x, z, terms_of, rigour, norms_of),
        Product.of(block.matrix, x, rigour),
        own,
        [(indices[used], x[used])] if used.size <= SUPPORT_LIMIT else None,
    )


def _norms(block: Block, row_scale: Floats, picked: Integers) -> Floats:
    """In the scaled rows. A column that has entries only in local rows counts as 1."""
    norms = matrix.column_norms(block.matrix, row_scale, picked)
    if norms.all():
        return norms
    return np.where(norms > 0, norms, units_of(block).local.column_norms(block.cols)[picked] > 0)


def _examine_local_rows(
    block: Block, x: Floats, v: Floats, rigour: Rigour
) -> tuple[_LocalSums, Product | None]:
    """With W'v. Any linking columns follow the block's own, in x and in that product."""
    if not v.size:
        return _NO_LOCAL_ROWS, None
    rows = units_of(block).local.as_block(block.cols)
    sums = _examine_rows(rows, x, v, rigour)
    error = sums.rows.residual
    if sums.rows.backward_error > error:  # the 1 in a residual's size hides errors in small units
        terms = matrix.column_magnitudes(rows.matrix, x, np.arange(rows.cols))
        error = min(sums.rows.backward_error, error * (1 + 1 / terms.mean()))
    return _LocalSums(sums.rows, float(abs(x) @ sums.priced.magnitude), error), sums.priced


def _examine_rows(rows: Block, x: Floats, y: Floats, rigour: Rigour) -> _RowSums:
    activity = transpose_product(rows.matrix, x, rigour)
    terms_of = functools.partial(transpose_terms, rows.matrix, x, rigour)
    found, _ = evidence.of_rows(activity, y, rows.lower, rows.upper, terms_of, rigour)
    if found.unsupported:
        y = supported(y, rows.lower, rows.upper)
    return _RowSums(found, Product.of(rows.matrix, y, rigour))


def supported(y: Floats, lower: Floats, upper: Floats) -> Floats:
    """`admissible`, for the duals of any rows with these bounds."""
    return np.where(np.isfinite(np.where(y > 0, lower, upper)) | np.isnan(y), y, 0.0)
