"""The columns that a user gives to `Problem` or `Writer.append`, checked and served as blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from dlp.model.block import Block, Flags, Floats, Local, Subproblems, as_integers, compact
from dlp.model.source import BLOCK_NONZEROS, COLUMN_WEIGHT
from dlp.sources.arrays import checks, matrices, partition
from dlp.sources.arrays.cuts import SafeCuts
from dlp.sources.arrays.labels import Labels, check_labels, labels_of, labels_of_each
from dlp.sources.arrays.lazy import LazyArray, check_lazy, chunk_widths, is_lazy, read_columns
from dlp.sources.arrays.pieces import as_squares

LARGEST_WHOLE_CHUNK = 4 * BLOCK_NONZEROS
"""A lazy matrix's chunks are not split up to this weight, since each part would read the whole."""


@dataclass(frozen=True)
class GivenColumns:
    """Arrays in memory have been checked. Lazy ones are checked as their blocks are read."""

    c: Floats | LazyArray
    A: Floats | csc_array | LazyArray
    lower: Floats | LazyArray
    upper: Floats | LazyArray
    local: Local | None = None
    quadratic: Floats | LazyArray | None = None
    integer: Flags | LazyArray | None = None
    maximize: bool = False  # which decides the sign of the squares
    names: Sequence[str] | None = None  # for messages about them

    @property
    def rows(self) -> int:
        return self.A.shape[0]

    @property
    def cols(self) -> int:
        return self.A.shape[1]

    @property
    def lazy(self) -> bool:
        return bool(self.lazy_arrays)

    @property
    def lazy_arrays(self) -> list[LazyArray]:
        arrays = self.A, self.c, self.lower, self.upper, self.quadratic, self.integer
        return [array for array in arrays if is_lazy(array)]

    def with_squares(
        self, quadratic: Any, maximize: bool, names: Sequence[str] | None
    ) -> "GivenColumns":
        """These columns, with a user's `quadratic`."""
        if quadratic is None:
            return self
        columns = replace(self, maximize=maximize, names=names)
        if is_lazy(quadratic):
            return replace(columns, quadratic=_check_lazy_vector(quadratic, "quadratic", self.cols))
        return replace(columns, quadratic=columns._checked_squares(quadratic, 0, self.cols))

    def with_integers(self, integer: Any) -> "GivenColumns":
        """These columns, with a user's `integer`."""
        if integer is None:
            return self
        if is_lazy(integer):
            return replace(self, integer=_check_lazy_vector(integer, "integer", self.cols))
        return replace(self, integer=checks.check_integers(integer, self.cols))

    def compressed(self) -> "GivenColumns":
        """These columns, with a sparse matrix if the dense one in memory is mostly zero."""
        A = self.A if is_lazy(self.A) else matrices.sparse_if_mostly_zero(self.A)
        return self if A is self.A else replace(self, A=A)

    def edges(self, blocks: int | None = None) -> list[int]:
        """Where to cut for that many blocks of equal weight, or for blocks of the usual size.

        No group or subproblem is cut, so there may be fewer.
        """
        edges = self._balanced_edges(blocks)
        return self._cuts.snapped(edges) if self._cuts else edges

    def local_between(self, start: int, stop: int) -> Local | None:
        return self._cuts.between(start, stop) if self._cuts else None

    @cached_property
    def _cuts(self) -> SafeCuts | None:
        return SafeCuts(self.local, self.cols) if self.local else None

    def _balanced_edges(self, blocks: int | None) -> list[int]:
        if self.cols == 0:
            return [0]
        if isinstance(own := self.local, Subproblems):
            lengths = np.diff(self.A.indptr) if isinstance(self.A, csc_array) else self.rows
            running = partition.running_weight(self.cols, lengths, own)
            count = blocks or partition.block_count(running[-1], local=own.nonzeros)
            return partition.balanced_edges(running, count)
        if isinstance(self.A, csc_array):
            return partition.sparse_edges(self.A.indptr, blocks)
        height = max(self.rows, COLUMN_WEIGHT)
        count = blocks or partition.block_count(height * self.cols)
        widths = chunk_widths(self.A) if blocks is None and is_lazy(self.A) else None
        if widths is None or height * widths.max() > LARGEST_WHOLE_CHUNK:
            return partition.even_edges(self.cols, count)
        stops = widths.cumsum()
        return [0, *(int(stops[edge - 1]) for edge in partition.balanced_edges(stops, count)[1:])]

    def block(self, start: int, stop: int) -> Block:
        size = stop - start
        if is_lazy(self.A):
            part = matrices.check_matrix(read_columns(self.A, start, stop), start)
            matrix = matrices.take_columns(matrices.sparse_if_mostly_zero(part), 0, size)
        else:
            matrix = matrices.take_columns(self.A, start, stop)
        c, lower, upper = (read_columns(v, start, stop) for v in (self.c, self.lower, self.upper))
        if is_lazy(self.c):
            c = checks.check_costs(c, size, start)
        if is_lazy(self.lower) or is_lazy(self.upper):
            lower, upper = checks.check_bounds(lower, upper, checks.COLUMN_BOUNDS, size, start)
        vectors = compact(c), compact(lower), compact(upper)
        local = self.local_between(start, stop)
        q, flags = self._squares(start, stop), self._integers(start, stop)
        return Block(start, matrix, *vectors, local=local, quadratic=q, integer=flags)

    def _integers(self, start: int, stop: int) -> Flags | None:
        if self.integer is None:
            return None
        flags = read_columns(self.integer, start, stop)
        if is_lazy(self.integer):
            return checks.check_integers(flags, stop - start, start)
        return as_integers(flags)

    def _squares(self, start: int, stop: int) -> Floats | None:
        if self.quadratic is None:
            return None
        q = read_columns(self.quadratic, start, stop)
        return as_squares(self._checked_squares(q, start, stop) if is_lazy(self.quadratic) else q)

    def _checked_squares(self, values: Any, start: int, stop: int) -> Floats | None:
        name_of = self.names.__getitem__ if self.names else None
        return checks.check_squares(values, stop - start, self.maximize, start, name_of)


def check_columns(c: Any, A: Any, lower: Any, upper: Any, *others: Labels | None) -> GivenColumns:
    """`others` are the labels of further arguments that have an entry for each column."""
    check_labels(labels_of(A, "A", 1), *labels_of_each(c=c, lower=lower, upper=upper), *others)
    if is_lazy(A):
        matrices.check_two_dimensional(check_lazy(A, "A").shape)
    elif isinstance(A, list | tuple) and not A:
        A = np.empty((0, np.size(c)))
    else:
        A = matrices.check_matrix(A)
    cols = A.shape[1]
    c = _check_lazy_vector(c, "c", cols) if is_lazy(c) else checks.check_costs(c, cols)
    if is_lazy(lower) or is_lazy(upper):
        lower = _check_side(lower, "lower", -np.inf, cols)
        upper = _check_side(upper, "upper", np.inf, cols)
    else:
        lower, upper = checks.check_bounds(lower, upper, checks.COLUMN_BOUNDS, cols)
    return GivenColumns(c, A, lower, upper)


def _check_side(bound: Any, name: str, none: float, cols: int) -> Floats | LazyArray:
    if is_lazy(bound):
        return _check_lazy_vector(bound, name, cols)
    return checks.check_bound(bound, name, none, cols, "column")


def _check_lazy_vector(vector: LazyArray, name: str, cols: int) -> LazyArray:
    if check_lazy(vector, name).shape != (cols,):
        raise checks.wrong_length(name, vector.shape, cols, "column")
    return vector
