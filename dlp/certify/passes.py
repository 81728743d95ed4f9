"""Gathering the evidence on x and y in one pass, whichever way the LP is cut into blocks.

Each block judges its own columns, or its own rows, and adds to the sums from which the driver
judges the other side.
"""

import functools
from dataclasses import dataclass

import numpy as np

from dlp.certify import evidence
from dlp.certify.evidence import Columns, Rigour, Rows
from dlp.certify.products import Product, transpose_product, transpose_terms
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, combined_by
from dlp.kernels import matrix
from dlp.kernels.compensated import EPS
from dlp.model.block import Block, Floats, Integers

SUPPORT_LIMIT = 1 << 18
"""A point with no more nonzeros than this comes back whole with its evidence, saving a pass."""

Support = list[tuple[Integers, Floats]]


@dataclass(frozen=True)
class Point:
    x: PerBlock[Floats]
    y: Floats
    support: Support | None = None  # the nonzeros of x, if a pass has told them


@dataclass(frozen=True)
class RowLP:
    """A minimisation with its variables on the driver, and its rows behind passes."""

    variables: Block  # costs and bounds, with no entries
    offset: float
    passes: LP
    rows: PerBlock[Block]  # as `by_rows` describes


@dataclass(frozen=True)
class Evidence:
    rows: Rows
    columns: Columns
    cross_magnitude: float  # |y|'|A||x|, by which rounding in A x and A'y reaches the gap
    support: Support | None = None  # the nonzeros of x
    row_errors: Floats | None = None  # each row's violation, and its rounding error


def _join_supports(first: Support | None, second: Support | None) -> Support | None:
    if first is None or second is None:
        return None
    joined = first + second
    return joined if sum(indices.size for indices, _ in joined) <= SUPPORT_LIMIT else None


@dataclass(frozen=True)
class ColumnSums(Totals):
    columns: Columns
    activity: Product
    support: Support | None = combined_by(_join_supports)


@dataclass(frozen=True)
class _RowSums(Totals):
    rows: Rows
    priced: Product  # A'y


def admissible(lp: LP, y: Floats) -> Floats:
    """y without the entries whose sign has no finite row bound to rest on."""
    return _admissible(y, lp.row_lower, lp.row_upper)


def by_columns(lp: LP, point: Point, rigour: Rigour, row_scale: Floats | None = None) -> Evidence:
    sums = lp.sweep(_examine_columns, lp.block, point.x, point.y, row_scale, rigour)
    return complete(lp, point.y, sums, rigour)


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
    rigour: Rigour = Rigour.PLAIN,
) -> ColumnSums:
    """For the columns `indices`, with reduced costs z. Any other pass may take this along."""
    terms_of = functools.partial(transpose_terms, block.matrix, y, rigour)
    norms_of = None
    if row_scale is not None:
        norms_of = functools.partial(matrix.column_norms, block.matrix, row_scale)
    used = np.flatnonzero(x != 0)
    return ColumnSums(
        evidence.of_columns(block, x, z, terms_of, rigour, norms_of),
        Product.of(block.matrix, x, rigour),
        [(indices[used], x[used])] if used.size <= SUPPORT_LIMIT else None,
    )


@np.errstate(all="ignore")
def complete(lp: LP, y: Floats, sums: ColumnSums, rigour: Rigour = Rigour.PLAIN) -> Evidence:
    """Judge the rows, once all columns have been examined."""
    activity, bounds = sums.activity, (lp.row_lower, lp.row_upper)
    rows = evidence.of_rows(activity.value, y, *bounds, activity.terms, rigour)
    violated, violation, _ = evidence.violations(activity.value, *bounds)
    errors = EPS * activity.magnitude
    errors[violated] += violation
    return Evidence(rows, sums.columns, float(abs(y) @ activity.magnitude), sums.support, errors)


def _examine_columns(
    block: Block, x: Floats, y: Floats, row_scale: Floats | None, rigour: Rigour
) -> ColumnSums:
    z = -transpose_product(block.matrix, y, rigour).minus(block.c)
    return examine(block, np.arange(block.start, block.stop), x, y, z, row_scale, rigour)


def _examine_rows(rows: Block, x: Floats, y: Floats, rigour: Rigour) -> _RowSums:
    activity = transpose_product(rows.matrix, x, rigour)
    terms_of = functools.partial(transpose_terms, rows.matrix, x, rigour)
    found = evidence.of_rows(activity, y, rows.lower, rows.upper, terms_of, rigour)
    if found.unsupported:
        y = _admissible(y, rows.lower, rows.upper)
    return _RowSums(found, Product.of(rows.matrix, y, rigour))


def _admissible(y: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.where(np.isfinite(np.where(y > 0, lower, upper)) | np.isnan(y), y, 0.0)
