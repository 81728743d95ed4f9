"""Writing any source as an MPS file that reads back to the same bits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from dlp.formats.mps.links import LinkLines
from dlp.formats.mps.naming import Naming
from dlp.formats.mps.rows import PRECISE, PRECISE_RANGE
from dlp.formats.output import LINES_AT_A_TIME, create
from dlp.formats.spans import Bytes, Positions, Spans
from dlp.model.block import INFINITE_BOUND, Block, DenseColumns, Flags, Floats, Integers
from dlp.model.source import Outline, Source
from dlp.monitoring.progress import progress_bar
from dlp.sources import subproblems
from dlp.sources.arrays.pieces import Piece
from dlp.sources.flattened import flattened
from dlp.support.jit import interpretable, kernel
from dlp.support.scratch import Scratch
from dlp.support.suffixes import PathLike

_TITLE_CHARACTERS = 255
_BOUND_SET = "BOUNDSET"
_ROW_TYPES = ("E", "L", "G")

# Where the fixed format's fields begin. A long field pushes the next to the right, so the lines
# are always free MPS, and fixed MPS too when names and numbers are short enough.
_TAB_STOPS = (1, 4, 14, 24)
_SPACE, _NEWLINE = b" \n"

_END, _BEGIN = _MARKERS = np.array(
    [
        list(b"    MARKER    'MARKER'                 'INTEND'\n"),
        list(b"    MARKER    'MARKER'                 'INTORG'\n"),
    ],
    np.uint8,
)


def write_mps(
    path: PathLike,
    source: Source,
    *,
    overwrite: bool = False,
    memory_limit: int | None = None,
    progress: bool = False,
) -> None:
    """Write free MPS a block at a time, compressed if `path` ends in .gz, .bz2 or .xz.

    Every value reads back exactly. Names that MPS cannot hold are changed, with a warning.
    Groups and local rows become plain rows, after those of A. Whole columns lie between markers.
    """
    outline = source.outline
    with (
        create(path, overwrite) as file,
        Scratch(memory_limit) as scratch,
        progress_bar("Writing", outline.cols, " columns", progress) as advance,
    ):
        naming = Naming(source, scratch)
        objective, side_set, range_set = naming.objective, naming.side_set, naming.range_set
        rows = Spans.of([*naming.rows, objective])
        file.write(_heading(outline, objective))

        # The later sections are kept as they arise, so that blocks are not read again for them.
        sides, ranges, bounds, squares = (scratch.tape(np.uint8) for _ in range(4))
        links = LinkLines(scratch)
        for names, lower, upper in _row_runs(source, naming, links):
            form = _RowForm(lower, upper)
            file.write(form.type_lines(names).data)
            sides.append(_side_lines(side_set, names, form.sides))
            ranges.append(form.range_lines(range_set, names))
        sides.append(_side_lines(side_set, Spans.of([objective]), np.array([-outline.offset])))

        file.write(b"COLUMNS\n")
        for index in range(len(outline.extents)):
            block, names, own = source.read(index), Spans.of(naming.columns(index)), rows
            if local := block.local:  # as if they were the only ones
                own = Spans.of([*naming.rows, *naming.local_rows(index), objective])
                block = flattened(replace(block, local=replace(local, start=0)), len(own) - 1)
            texts = _column_lines(block, names, own)
            if index == 0 and outline.linking:
                texts = _linking_lines(block, names, own, links)
            for text in texts:
                file.write(text.data)
            for text in _bound_lines(block, names):
                bounds.append(text)
            for text in _square_lines(block, names):
                squares.append(text)
            advance(block.cols)

        later = {b"RHS\n": sides, b"RANGES\n": ranges, b"BOUNDS\n": bounds, b"QUADOBJ\n": squares}
        for section, tape in later.items():
            if tape.size or tape is sides:
                file.write(section)
            for _, text in tape.batches():
                file.write(text.data)
        file.write(b"ENDATA\n")


def _row_runs(
    source: Source, naming: Naming, links: LinkLines
) -> Iterator[tuple[Spans, Floats, Floats]]:
    """Names and bounds: of the rows of A, and then of each block's local rows. Their entries in
    the linking columns go to `links` on the way."""
    outline = source.outline
    yield Spans.of(naming.rows), outline.row_lower, outline.row_upper
    linking = Spans.of(naming.columns(0) if outline.linking else [])
    for index, extent in enumerate(outline.extents):
        if extent.local_rows and (local := (block := source.read(index)).local):
            names = Spans.of(naming.local_rows(index))
            if outline.linking and (own := block.subproblems):
                T = subproblems.as_array(own, block.cols)[:, block.cols :].tocsc()
                links.add(_entry_lines(T, linking, names), T.indptr)
            yield names, local.lower, local.upper


def _entry_lines(T: csc_array, columns: Spans, rows: Spans) -> Iterator[Bytes]:
    for start in range(0, T.nnz, LINES_AT_A_TIME):
        at = np.arange(start, min(start + LINES_AT_A_TIME, T.nnz))
        owners = columns.select(np.searchsorted(T.indptr, at, side="right") - 1)
        yield lay_out([None, owners, rows.select(T.indices[at]), spelled(T.data[at])])


def _linking_lines(block: Block, names: Spans, rows: Spans, links: LinkLines) -> Iterator[Bytes]:
    unmarked = Piece(replace(block, integer=None))  # a column's markers enclose its links too
    for j, is_whole in enumerate(block.whole.tolist()):
        yield from [_BEGIN] * is_whole
        yield from _column_lines(unmarked.slice(j, j + 1).block, names.select(np.array([j])), rows)
        yield from links.of(j)
        yield from [_END] * is_whole


def _heading(outline: Outline, objective: str) -> bytes:
    title = "".join(c if c.isprintable() else " " for c in (outline.name or "")[:_TITLE_CHARACTERS])
    sense = "OBJSENSE\n    MAX\n" if outline.maximize else ""
    return f"{f'NAME          {title}'.rstrip()}\n{sense}ROWS\n N  {objective}\n".encode()


class _RowForm:
    """Row bounds as MPS states them: a type, a right-hand side and perhaps a range.

    A free row is an L row with an infinite right-hand side, because readers drop N rows.
    """

    def __init__(self, lower: Floats, upper: Floats) -> None:
        # Starting from the bound nearer zero loses the fewest digits on the way to the other.
        upward = np.abs(lower) < np.abs(upper)
        self.types = np.where(lower == upper, 0, 1 + upward)
        self.sides = np.where(upward, lower, upper)
        self.ranged = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper) & (lower < upper))
        self._far_sides = np.where(upward, upper, lower)

    def type_lines(self, names: Spans) -> Bytes:
        types = Spans.of(_ROW_TYPES).select(self.types)
        return lay_out([types, names.select(np.arange(self.types.size))])

    def range_lines(self, set_name: str, names: Spans) -> Bytes:
        near, far = self.sides[self.ranged].tolist(), self._far_sides[self.ranged].tolist()
        widths = Spans.of(list(map(_width, near, far)))
        return lay_out([None, repeated(set_name, len(near)), names.select(self.ranged), widths])


def _side_lines(set_name: str, names: Spans, sides: Floats) -> Bytes:
    given = np.flatnonzero(sides)
    return lay_out(
        [None, repeated(set_name, given.size), names.select(given), spelled(sides[given])]
    )


def _width(near: float, far: float) -> str:
    """A range that leads from one bound of a row exactly to the other."""
    step = far - near
    if near + step == far and abs(step) < INFINITE_BOUND:
        return repr(abs(step)).removesuffix(".0")
    return f"{PRECISE.subtract(Decimal(far), Decimal(near)).copy_abs():.{PRECISE_RANGE}e}"


def _column_lines(block: Block, names: Spans, rows: Spans) -> Iterator[Bytes]:
    """Each column's cost and entries. One with no entries states even a zero cost, to exist."""
    indptr, indices, values = _entries(block)
    has_cost = (block.c != 0) | (indptr[1:] == indptr[:-1])
    costs_before = np.append(0, np.cumsum(has_cost))
    first_lines = indptr + costs_before
    whole = block.whole
    turns = np.diff(whole, prepend=False)  # the columns before which a marker stands
    for start in range(0, first_lines[-1], LINES_AT_A_TIME):
        lines = np.arange(start, min(start + LINES_AT_A_TIME, first_lines[-1]))
        columns = np.searchsorted(first_lines, lines, side="right") - 1
        is_entry = ~has_cost[columns] | (lines > first_lines[columns])
        entries = (lines - costs_before[columns + 1])[is_entry]
        line_rows, line_values = np.full(lines.size, len(rows) - 1), block.c[columns]
        line_rows[is_entry], line_values[is_entry] = indices[entries], values[entries]
        text = lay_out([None, names.select(columns), rows.select(line_rows), spelled(line_values)])
        marked = np.flatnonzero(turns[columns] & (lines == first_lines[columns]))
        yield _with_markers(text, marked, whole[columns[marked]])
    if whole[-1]:
        yield _END


def _with_markers(text: Bytes, lines: Integers, begins: Flags) -> Bytes:
    """With a marker before each of these lines, which begins whole columns or else ends them."""
    if not lines.size:
        return text
    starts = np.append(0, 1 + np.flatnonzero(text == _NEWLINE))[lines]
    return np.insert(text, starts.repeat(_END.size), _MARKERS[begins.astype(np.intp)].ravel())


def _entries(block: Block) -> tuple[Integers, NDArray[Any], Floats]:
    """The block's nonzeros as compressed sparse columns."""
    if isinstance(matrix := block.matrix, DenseColumns):
        columns, rows = np.nonzero(matrix.transposed)
        indptr = np.searchsorted(columns, np.arange(block.cols + 1))
        return indptr, rows, matrix.transposed[columns, rows]
    return matrix.indptr.astype(np.int64), matrix.indices, matrix.data


def _bound_lines(block: Block, names: Spans) -> Iterator[Bytes]:
    """The bounds other than [0, inf), each lower one before its upper one.

    A whole column always states its upper bound, for which readers would otherwise take 1.
    """
    whole = block.whole
    for start in range(0, block.cols, LINES_AT_A_TIME):
        lower, upper = (
            block.lower[start : start + LINES_AT_A_TIME],
            block.upper[start : start + LINES_AT_A_TIME],
        )
        fixed, no_lower, no_upper = lower == upper, np.isinf(lower), np.isinf(upper)
        needed = {
            "FX": fixed,
            "FR": no_lower & no_upper,
            "MI": no_lower & ~no_upper,
            "LO": ~fixed & ~no_lower & (lower != 0),
            "UP": ~fixed & ~no_upper,
            "PL": whole[start : start + LINES_AT_A_TIME] & no_upper & ~no_lower,
        }
        columns, which = np.nonzero(np.column_stack(list(needed.values())))
        values = np.where(which >= list(needed).index("UP"), upper[columns], lower[columns])
        words = spelled(values)
        words = Spans(
            words.text, words.starts, np.where(np.isinf(values), words.starts, words.stops)
        )
        types, set_name = Spans.of(list(needed)).select(which), repeated(_BOUND_SET, which.size)
        yield lay_out([types, set_name, names.select(start + columns), words])


def _square_lines(block: Block, names: Spans) -> Iterator[Bytes]:
    if (q := block.quadratic) is None:
        return
    for start in range(0, block.cols, LINES_AT_A_TIME):
        columns = start + np.flatnonzero(q[start : start + LINES_AT_A_TIME])
        yield lay_out([None, names.select(columns), names.select(columns), spelled(q[columns])])


def repeated(word: str, count: int) -> Spans:
    return Spans.of([word]).select(np.zeros(count, np.intp))


def spelled(values: Floats) -> Spans:
    """The shortest text that reads back as each value. Models tend to have few distinct ones."""
    distinct, which = np.unique(values, return_inverse=True)
    # Every reader takes 1e30 for infinity, but not every one knows the word.
    distinct[np.isinf(distinct)] = np.copysign(1e30, distinct[np.isinf(distinct)])
    words = Spans.of(list(map(repr, distinct.tolist())))
    whole = (distinct == np.trunc(distinct)) & (np.abs(distinct) < 1e16)  # these end in ".0"
    return Spans(words.text, words.starts, words.stops - np.int32(2) * whole).select(which)


def lay_out(fields: Sequence[Spans | None]) -> Bytes:
    """One line for each position in the fields, which are a type, two names and a value."""
    present = [(stop, field) for stop, field in zip(_TAB_STOPS, fields, strict=False) if field]
    widths = np.zeros(len(present[0][1]) if present else 0, np.int64)
    indents = []
    for tab_stop, field in present:
        indents.append(np.maximum(widths + 1, tab_stop))
        widths = np.where(field.sizes > 0, indents[-1] + field.sizes, widths)
    ends = np.cumsum(widths + 1)
    text = np.full(ends[-1] if ends.size else 0, _SPACE, np.uint8)
    text[ends - 1] = _NEWLINE
    for indent, (_, field) in zip(indents, present, strict=True):
        _place(field.text, field.starts, field.stops, ends - 1 - widths + indent, text)
    return text


@kernel
@interpretable
def _place(
    words: Bytes, starts: Positions, stops: Positions, places: Integers, text: Bytes
) -> None:
    for i in range(starts.size):
        for at in range(stops[i] - starts[i]):
            text[places[i] + at] = words[starts[i] + at]
