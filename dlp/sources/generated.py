"""An LP whose columns are made by a function, and never stored."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dlp.errors import InputError
from dlp.model.block import Floats, Subproblems
from dlp.model.naming import Names
from dlp.model.source import Source
from dlp.sources.arrays import checks
from dlp.sources.arrays.columns import check_columns
from dlp.sources.arrays.labels import labels_of_each
from dlp.sources.arrays.pieces import Piece, join
from dlp.sources.changes import Change, changed_rows
from dlp.sources.header import Header, check_header
from dlp.sources.local_rows import ONE_KIND, as_local, check_local
from dlp.sources.parts import Maker, Parts, Record
from dlp.sources.variant import Variant

Arguments = Mapping[str, Any]

_REQUIRED = "c", "A"
_OPTIONAL = "lower", "upper", "names", "groups", "local", "quadratic", "integer"


def as_piece(arguments: object, maximize: bool = False) -> Piece:
    """Check and copy the arguments of `Writer.append`. Columns and local rows count from 0."""
    keys = f"the keys {' and '.join(_REQUIRED)}, and any of {', '.join(_OPTIONAL)}"
    if not isinstance(arguments, Mapping):
        found = "None" if arguments is None else f"a {type(arguments).__name__}"
        raise InputError(f"it is {found}; return a dict with {keys}")
    if unknown := [key for key in arguments if key not in (*_REQUIRED, *_OPTIONAL)]:
        raise InputError(f"it has the key {unknown[0]!r}; give {keys}")
    if missing := [key for key in _REQUIRED if key not in arguments]:
        raise InputError(f"it lacks the key {missing[0]!r}; give {keys}")
    bounds = arguments.get("lower", 0.0), arguments.get("upper", np.inf)
    quadratic, integer = arguments.get("quadratic"), arguments.get("integer")
    labels = labels_of_each(quadratic=quadratic, integer=integer)
    columns = check_columns(arguments["c"], arguments["A"], *bounds, *labels).compressed()
    names = checks.check_names(arguments.get("names"), "names", columns.cols, "column")
    columns = columns.with_squares(quadratic, maximize, names).with_integers(integer)
    local = as_local(*check_local(arguments.get("groups"), arguments.get("local"), columns.cols))
    block = columns.block(0, columns.cols)
    if not isinstance(local, Subproblems):
        return join([Piece(replace(block, local=local), names)])
    copied = join([Piece(block, names)])  # to copy the subproblems again would double the time
    return replace(copied, block=replace(copied.block, local=local))


class Generated:
    """An LP whose columns are those of `part(0)`, `part(1)`, ... up to `parts`, in that order.

        problem = dlp.Generated(lambda i: {"c": costs(i), "A": columns(i)}, 1000, b, b)

    `part(i)` returns a dict of the arguments of `Writer.append`. It is called on several threads
    or workers at once, as often as needed, and must give the same columns each time. Parts may
    differ in width, and each must fit in memory many times over. The other arguments mean what
    they do for `Writer`.

    The first use makes every part once, to learn its size and checksum.
    """

    _variant: Variant | None = None  # of the recorded parts, if `replace` made this problem
    _waiting: tuple[tuple[Change, ...], ...] = ()  # changes to columns not yet recorded

    def __init__(
        self,
        part: Callable[[int], Arguments],
        parts: int,
        row_lower: ArrayLike | None,
        row_upper: ArrayLike | None,
        maximize: bool = False,
        offset: float = 0.0,
        *,
        row_names: Iterable[str] | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(part):
            raise InputError(
                f"part is a {type(part).__name__}; give a function that takes a part's number"
            )
        self._parts = checks.check_count(parts, "parts", least=0)
        self._header, self._rows = check_header(
            row_lower, row_upper, maximize, offset, row_names, name
        )
        self._maker = Maker(partial(_make, part, self._rows, self._header.maximize))
        self._source: Source | None = None  # once the parts have been recorded

    @classmethod
    def _of(cls, source: Source, parts: int) -> Self:
        """A `Generated` whose parts are recorded already."""
        generated, outline = cls.__new__(cls), source.outline
        generated._header = Header(outline.row_lower, outline.row_upper, name=outline.name)
        generated._parts, generated._rows, generated._source = parts, outline.rows, source
        return generated

    @property
    def parts(self) -> int:
        return self._parts

    @property
    def shape(self) -> tuple[int | None, int | None]:
        """The numbers of rows and of columns. What only the parts can tell is None until used."""
        return self._rows, self._source.outline.cols if self._source else None

    @property
    def row_lower(self) -> Floats:
        """A copy of the rows' lower bounds."""
        return self._header.row_lower.copy()

    @property
    def row_upper(self) -> Floats:
        """A copy of the rows' upper bounds."""
        return self._header.row_upper.copy()

    def replace(
        self,
        *,
        row_lower: Change = ...,
        row_upper: Change = ...,
        c: Change = ...,
        lower: Change = ...,
        upper: Change = ...,
        quadratic: Change = ...,
    ) -> Self:
        """The same LP but for these, which are as for `Problem.replace`.

        If this one has not been used yet, changes to columns are checked at the first use.
        """
        changed, header = copy.copy(self), self._header
        if self._source is not None:
            changed._vary(row_lower, row_upper, c, lower, upper, quadratic)
            return changed
        bounds = row_lower, row_upper
        if self._rows is None and not all(b is ... or b is None or np.isscalar(b) for b in bounds):
            raise InputError(
                "the number of rows is not known before the LP is first used; give Generated "
                "its row bounds as vectors, or its row_names"
            )
        names = Names.listed("row", header.row_lower.size, header.row_names)
        low, high = changed_rows(header.row_lower, header.row_upper, bounds, names)
        changed._header = replace(header, row_lower=low, row_upper=high)
        changed._waiting = (*self._waiting, (c, lower, upper, quadratic))
        return changed

    def _vary(self, *changes: Change) -> None:
        assert self._source is not None
        self._variant = variant = (self._variant or Variant.of(self._source)).then(*changes)
        self._header = replace(
            self._header, row_lower=variant.row_lower, row_upper=variant.row_upper
        )
        self._source = variant.source()

    def __repr__(self) -> str:
        title = "" if self._header.name is None else f" {self._header.name!r}"
        rows, cols = ("?" if size is None else f"{size:,}" for size in self.shape)
        return f"<Generated{title}: {rows} rows x {cols} columns, in {self._parts:,} parts>"


def recorded_source(problem: Generated) -> Source | None:
    return problem._source


def record_parts(problem: Generated, census: Callable[[Maker, int], Sequence[Record]]) -> Source:
    """The problem's source. `census(maker, parts)` makes each part once, and records it."""
    records = census(problem._maker, problem._parts) if problem._parts else []
    _check_alike(records)
    if problem._rows is None:
        rows = next((record.rows for record in records if record.cols), 0)
        problem._header, problem._rows = problem._header.with_rows(rows), rows
    header = problem._header
    source: Source = Parts(problem._maker, records, header.outline(), header.row_names)
    for changes in problem._waiting:
        source = Variant.of(source).then(..., ..., *changes).source()
    problem._source = source
    return source


def _make(part: Callable[[int], Arguments], rows: int | None, maximize: bool, number: int) -> Piece:
    try:
        arguments = part(number)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"part {number:,} raised {error!r}; mend the function") from error
    try:
        piece = as_piece(arguments, maximize)
    except InputError as error:
        raise InputError(f"in what part {number:,} returned, {error}") from None
    if piece.block.cols and rows not in (None, piece.block.matrix.rows):
        raise InputError(
            f"in what part {number:,} returned, A has {piece.block.matrix.rows:,} rows, but the LP "
            f"has {rows:,}; return whole columns, with an entry for every row"
        )
    return piece


def _check_alike(records: Sequence[Record]) -> None:
    kinds = {bool(record.subproblems): n for n, record in enumerate(records) if record.groups}
    if len(kinds) > 1:
        raise InputError(
            f"part {kinds[False]:,} has groups, and part {kinds[True]:,} local rows; {ONE_KIND}"
        )
    filled = np.flatnonzero([record.cols for record in records]).tolist()
    for number in filled[1:]:
        record, first = records[number], records[filled[0]]
        if record.rows != first.rows:
            raise InputError(
                f"A has {record.rows:,} rows in part {number:,}, but {first.rows:,} in part "
                f"{filled[0]:,}; return whole columns, with an entry for every row"
            )
        if record.named != first.named:
            raise InputError(
                f"of parts {filled[0]:,} and {number:,}, only one has names; "
                "give names in every part, or in none"
            )
