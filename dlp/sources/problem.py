"""An LP given as arrays."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from dlp.display.text import Facts, as_html, as_lines, column_kinds, counted, row_kinds, tally
from dlp.model.block import (
    Block,
    DenseColumns,
    Flags,
    Floats,
    Grouping,
    as_integers,
    constant,
    footprint,
)
from dlp.model.naming import Names
from dlp.model.source import Extent, Outline, Source
from dlp.sources import subproblems
from dlp.sources.arrays import checks
from dlp.sources.arrays.columns import GivenColumns, check_columns
from dlp.sources.arrays.labels import check_against_names, check_labels, labels_of, labels_of_each
from dlp.sources.arrays.lazy import LazyArray, LazyTranspose, is_lazy, sample_of
from dlp.sources.arrays.pieces import Piece, as_array, join
from dlp.sources.by_rows import ByRows, is_tall
from dlp.sources.changes import Change, Override, changed_rows, check_room
from dlp.sources.flattened import Flattened
from dlp.sources.groups import Groups
from dlp.sources.local_names import all_row_names
from dlp.sources.local_rows import LocalRows, as_local, check_local, column_labels


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Problem:
    """Minimise c'x + offset subject to row_lower <= A x <= row_upper and lower <= x <= upper.

    With `quadratic=q`, the objective gains 0.5 * sum(q * x**2). Each q is at least 0 when
    minimising, and at most 0 when maximising. The attribute is None if there are no squares.

    `integer` is True, or a flag for each column, and marks those that `solve(whole=True)` makes
    whole. The attribute is a flag for each column, or None if none is marked.

    `A` is a SciPy sparse matrix, a NumPy array or nested lists. It may also be a Dask, Zarr or
    memory-mapped array, as may `c`, `lower`, `upper`, `quadratic` and `integer`: those are read,
    and their values checked, a block at a time. A scalar stands for a vector of equal entries. An
    infinite bound, None or a magnitude of 1e20 or more means no bound. Repeated sparse entries are
    summed.
    `groups` adds the rows of a `dlp.Groups`, or else `local` those of a `dlp.LocalRows`. Neither
    are among the rows of A.
    pandas objects are read by position, with a warning if their labels disagree.

    The attributes are the arguments as checked: in double precision, and CSC if sparse. They may
    share memory with the arguments, which dlp never modifies and which must not change while the
    problem is in use. `replace` makes a variant with other costs, squares or bounds.
    """

    c: Floats | LazyArray
    A: Floats | csc_array | LazyArray
    row_lower: Floats
    row_upper: Floats
    lower: Floats | LazyArray
    upper: Floats | LazyArray
    maximize: bool
    offset: float
    row_names: tuple[str, ...] | None
    column_names: tuple[str, ...] | None
    name: str | None
    groups: Groups | None
    local: LocalRows | None
    quadratic: Floats | LazyArray | None
    integer: Flags | LazyArray | None

    def __init__(
        self,
        c: ArrayLike,
        A: Any,
        row_lower: ArrayLike | None,
        row_upper: ArrayLike | None,
        lower: ArrayLike | None = 0.0,
        upper: ArrayLike | None = np.inf,
        maximize: bool = False,
        offset: float = 0.0,
        *,
        row_names: Iterable[str] | None = None,
        column_names: Iterable[str] | None = None,
        name: str | None = None,
        groups: Groups | None = None,
        local: LocalRows | None = None,
        quadratic: ArrayLike | None = None,
        integer: ArrayLike | None = None,
    ) -> None:
        labels = (
            *labels_of_each(quadratic=quadratic, integer=integer),
            *column_labels(groups, local),
        )
        columns = check_columns(c, A, lower, upper, *labels)
        rows, cols = columns.rows, columns.cols
        groups, local = check_local(groups, local, cols)
        low, high = checks.check_bounds(row_lower, row_upper, checks.ROW_BOUNDS, rows)
        vars(self).update(
            c=columns.c,
            A=columns.A,
            row_lower=low.copy(),
            row_upper=high.copy(),
            lower=columns.lower,
            upper=columns.upper,
            maximize=checks.check_flag(maximize, "maximize"),
            offset=checks.check_number(offset, "offset"),
            row_names=checks.check_names(row_names, "row_names", rows, "row"),
            column_names=checks.check_names(column_names, "column_names", cols, "column"),
            name=checks.check_title(name),
            groups=groups,
            local=local,
        )
        squared = columns.with_squares(quadratic, self.maximize, self.column_names)
        vars(self).update(
            quadratic=squared.quadratic, integer=columns.with_integers(integer).integer
        )
        row_bounds = {"row_lower": row_lower, "row_upper": row_upper}
        check_labels(labels_of(A, "A", 0), *labels_of_each(**row_bounds))
        check_against_names(self.row_names, "row_names", row_bounds)
        by_column = {"c": c, "lower": lower, "upper": upper, "quadratic": quadratic}
        check_against_names(self.column_names, "column_names", by_column | {"integer": integer})

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.A.shape[0], self.A.shape[1]

    def replace(
        self,
        *,
        row_lower: Change = ...,
        row_upper: Change = ...,
        c: Change = ...,
        lower: Change = ...,
        upper: Change = ...,
        quadratic: Change = ...,
    ) -> "Problem":
        """The same LP but for these. It shares its matrix with this one.

        Each is a whole vector or a scalar, or a mapping from names or indices to new entries,
        as in `replace(row_upper={"capacity": 90})`. For a bound, None means no bound, and for
        `quadratic` no square.
        """
        rows = Names.listed("row", self.shape[0], self.row_names)
        columns = Names.listed("column", self.shape[1], self.column_names)
        changes = {"c": c, "lower": lower, "upper": upper}
        new: dict[str, Any] = {
            name: Override.none(name, columns.size).then(change, columns).vector(vars(self)[name])
            for name, change in changes.items()
        }
        if quadratic is not ...:
            squares = Override.none("quadratic", columns.size, self.maximize)
            own = constant(0.0, columns.size) if self.quadratic is None else self.quadratic
            new["quadratic"] = squares.then(quadratic, columns).vector(own)
        by_name = isinstance(lower, Mapping) or isinstance(upper, Mapping)
        if by_name and not (is_lazy(new["lower"]) or is_lazy(new["upper"])):
            check_room(np.arange(columns.size), new["lower"], new["upper"], columns)
        low, high = changed_rows(self.row_lower, self.row_upper, (row_lower, row_upper), rows)
        variant = replace(self, row_lower=low, row_upper=high, **new)
        if all(change is ... for change in (c, lower, upper, quadratic)):
            _columns_keys[variant] = columns_key(self)
        return variant

    def __repr__(self) -> str:
        title = "" if self.name is None else f" {self.name!r}"
        squares = "" if self.quadratic is None else " with squares"
        return f"<Problem{title}: {self._sense()}{squares}, {self._dimensions()}>"

    def __str__(self) -> str:
        return as_lines(self._facts())

    def _repr_html_(self) -> str:
        return as_html(self._facts())

    def _facts(self) -> Facts:
        """The lines of its summary. No lazy array is read for them."""
        if self.name is not None:
            yield "name", self.name
        yield "objective", f"{self._sense()}, offset {self.offset:.12g}"
        yield "shape", self._dimensions()
        if is_lazy(q := self.quadratic):
            yield "squares", "read lazily"
        elif q is not None:
            yield "squares", f"on {counted(int(np.count_nonzero(np.asarray(q))), 'column')}"
        if is_lazy(flags := self.integer):
            yield "whole", "read lazily"
        elif flags is not None:
            yield "whole", counted(int(np.count_nonzero(np.asarray(flags))), "column")
        yield "rows", tally(row_kinds(self.row_lower, self.row_upper))
        if self.groups:
            yield "groups", tally(row_kinds(self.groups.lower, self.groups.upper))
        if self.local:
            yield "local rows", tally(row_kinds(self.local.lower, self.local.upper))
        if not (is_lazy(self.lower) or is_lazy(self.upper)):
            yield "columns", tally(column_kinds(np.asarray(self.lower), np.asarray(self.upper)))

    def _sense(self) -> str:
        return "maximize" if self.maximize else "minimize"

    def _dimensions(self) -> str:
        rows, cols = self.shape
        if isinstance(self.A, csc_array):
            entries = f"{self.A.nnz:,} nonzeros"
        else:
            entries = "read lazily" if is_lazy(self.A) else "dense"
        groups = f", {len(self.groups):,} groups" if self.groups else ""
        local = f", {len(self.local):,} local rows" if self.local else ""
        return f"{rows:,} rows x {cols:,} columns, {entries}{groups}{local}"


_columns_keys: WeakKeyDictionary[Problem, str] = WeakKeyDictionary()
"""Kept apart, since a problem's attributes are its arguments and nothing else."""


def columns_key(problem: Problem) -> str:
    """It is shared with the variants that differ only in their rows' bounds."""
    return _columns_keys.setdefault(problem, secrets.token_hex())


def as_source(problem: Problem, blocks: int | None = None) -> Source:
    """`problem` in min(blocks, cols) blocks of equal weight, or in blocks of the usual size.

    If it is tall and linear, it is its rows that are cut so.
    """
    if blocks is not None:
        blocks = checks.check_count(blocks, "blocks")
    tall = is_tall(*problem.shape) and not (problem.groups or problem.local)
    tall = tall and problem.quadratic is None
    return (_by_rows if tall else _by_columns)(problem, blocks)


def _by_rows(problem: Problem, blocks: int | None) -> Source:
    A, cols = problem.A, problem.shape[1]
    given = problem.c, np.empty((0, cols)), problem.lower, problem.upper
    variables = GivenColumns(*given, integer=problem.integer).block(0, cols)
    transposed = Problem(
        0.0,
        A.T if isinstance(A, np.ndarray | csc_array) and not is_lazy(A) else LazyTranspose(A),
        variables.lower,
        variables.upper,
        problem.row_lower,
        problem.row_upper,
        problem.maximize,
        problem.offset,
        row_names=problem.column_names,
        column_names=problem.row_names,
        name=problem.name,
    )
    rows = _by_columns(transposed, blocks)
    return ByRows(
        rows, variables.c, problem.row_lower, problem.row_upper, integer=variables.integer
    )


def _by_columns(problem: Problem, blocks: int | None) -> Source:
    local = as_local(problem.groups, problem.local)
    given = problem.c, problem.A, problem.lower, problem.upper, local, problem.quadratic
    columns = GivenColumns(*given, problem.integer, problem.maximize, problem.column_names)
    columns = columns.compressed()
    spans = list(pairwise(columns.edges(blocks)))
    if columns.lazy:
        return _LazySource(problem, columns, spans)
    return _ResidentSource(problem, [columns.block(start, stop) for start, stop in spans])


class _ArraySource(Source):
    def __init__(self, problem: Problem, extents: Iterable[Extent]) -> None:
        self._row_names = problem.row_names
        self._column_names = problem.column_names
        self.outline = Outline(
            problem.row_lower,
            problem.row_upper,
            tuple(extents),
            problem.maximize,
            problem.offset,
            problem.name,
        )

    def row_names(self) -> Sequence[str] | None:
        return self._row_names

    def column_names(self, index: int) -> Sequence[str] | None:
        if self._column_names is None:
            return None
        extent = self.outline.extents[index]
        return self._column_names[extent.start : extent.stop]


class _ResidentSource(_ArraySource):
    resident = True

    def __init__(self, problem: Problem, blocks: Sequence[Block]) -> None:
        super().__init__(problem, map(Extent.of, blocks))
        self._blocks = blocks

    def read(self, index: int) -> Block:
        return self._blocks[index]


class _LazySource(_ArraySource):
    """Its extents are estimates: a lazy matrix counts as dense, though a block may prove sparse."""

    lazy = True

    def __init__(
        self, problem: Problem, columns: GivenColumns, spans: list[tuple[int, int]]
    ) -> None:
        super().__init__(problem, (_estimate(columns, start, stop) for start, stop in spans))
        self._columns = columns

    def read(self, index: int) -> Block:
        extent = self.outline.extents[index]
        return self._columns.block(extent.start, extent.stop)

    def samples(self) -> list[Floats]:
        return [sample_of(each) for each in self._columns.lazy_arrays]


def _estimate(columns: GivenColumns, start: int, stop: int) -> Extent:
    cols = stop - start
    if isinstance(columns.A, csc_array):
        nonzeros = int(columns.A.indptr[stop] - columns.A.indptr[start])
        nbytes = 12 * nonzeros + 4 * (cols + 1)
    else:
        nonzeros = columns.rows * cols
        nbytes = 8 * nonzeros
    squares = () if columns.quadratic is None else (columns.quadratic,)
    for vector in (columns.c, columns.lower, columns.upper, *squares):
        nbytes += footprint(vector[start:stop]) if isinstance(vector, np.ndarray) else 8 * cols
    if (flags := columns.integer) is not None and not is_lazy(flags):
        flags = as_integers(flags[start:stop])
    if flags is not None:
        nbytes += cols if is_lazy(flags) else footprint(np.asarray(flags))
    extent = partial(
        Extent, start, stop, nonzeros, has_squares=bool(squares), has_integers=flags is not None
    )
    if (local := columns.local_between(start, stop)) is None:
        return extent(nbytes)
    sizes = () if isinstance(local, Grouping) else (local.units, local.nonzeros)
    return extent(nbytes + local.nbytes, local.numbers, *sizes)


def as_problem(source: Source) -> Problem:
    """The whole source in memory. It shares nothing with the source, which may then be closed.

    With linking columns it is the extensive form, all of whose rows are plain ones.
    """
    if isinstance(source, ByRows):
        return _from_rows(source)
    if source.outline.linking:
        return _from_columns(Flattened(source), all_row_names(source).all())
    return _from_columns(source, source.row_names())


def _from_rows(source: ByRows) -> Problem:
    across = _from_columns(source.original, source.original.row_names())
    A: Any = across.A
    return replace(
        across,
        c=np.array(source.c),
        A=A.T,
        row_lower=source.outline.row_lower,
        row_upper=source.outline.row_upper,
        lower=across.row_lower,
        upper=across.row_upper,
        row_names=across.column_names,
        column_names=across.row_names,
        integer=None if source.integer is None else np.array(source.integer),
    )


def _from_columns(source: Source, row_names: Sequence[str] | None) -> Problem:
    outline, whole = source.outline, _joined(source)
    block, own = whole.block, whole.block.local
    groups = local = None
    if isinstance(own, Grouping):
        groups = Groups(own.labels(), own.lower, own.upper, own.weights)
    elif own is not None:
        local = LocalRows(subproblems.as_array(own, block.cols), own.lower, own.upper)
    return Problem(
        block.c,
        as_array(block.matrix),
        outline.row_lower,
        outline.row_upper,
        block.lower,
        block.upper,
        outline.maximize,
        outline.offset,
        row_names=row_names,
        column_names=whole.names,
        name=outline.name,
        groups=groups,
        local=local,
        quadratic=block.quadratic,
        integer=block.integer,
    )


def _joined(source: Source) -> Piece:
    pieces = [Piece(block, source.column_names(i)) for i, block in enumerate(source.blocks())]
    if pieces:
        return join(pieces)
    nothing = np.empty(0)
    return Piece(Block(0, DenseColumns(np.empty((0, source.outline.rows))), *[nothing] * 3))
