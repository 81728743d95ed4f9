"""Writing any source as an MPS file that reads back to the same bits."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.formats.mps.layout import lay_out, repeated, spelled
from dlp.formats.mps.naming import Naming
from dlp.formats.mps.rows import PRECISE, PRECISE_RANGE
from dlp.formats.output import create
from dlp.formats.spans import Bytes, Spans
from dlp.model.arrays.scratch import Scratch
from dlp.model.block import INFINITE_BOUND, Block, DenseColumns, Floats, Integers
from dlp.model.display.progress import progress_bar
from dlp.model.source import Outline, Source
from dlp.model.suffixes import PathLike

_LINES = 1 << 16  # laid out at a time
_TITLE_CHARACTERS = 255
_BOUND_SET = "BOUNDSET"
_ROW_TYPES = ("E", "L", "G")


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
    """
    outline = source.outline
    with (
        create(path, overwrite) as file,
        Scratch(memory_limit) as scratch,
        progress_bar("Writing", outline.cols, " columns", progress) as advance,
    ):
        naming = Naming(source, scratch)
        rows = Spans.of([*naming.rows, naming.unlike_rows("COST")])  # the objective comes last
        form = _RowForm(outline)
        file.write(_heading(outline, rows.string(outline.rows)))
        file.write(lay_out([Spans.of(_ROW_TYPES).select(form.types), rows.select(form.all)]).data)

        file.write(b"COLUMNS\n")
        bounds = scratch.tape(np.uint8)  # kept for later, so that each block is read only once
        for index in range(len(outline.extents)):
            block, names = source.read(index), Spans.of(naming.columns(index))
            for text in _column_lines(block, names, rows):
                file.write(text.data)
            for text in _bound_lines(block, names):
                bounds.append(text)
            advance(block.cols)

        file.write(b"RHS\n")
        sides = np.append(form.sides, -outline.offset)
        given = np.flatnonzero(sides)
        set_name = repeated(naming.unlike_rows("RHS"), given.size)
        file.write(lay_out([None, set_name, rows.select(given), spelled(sides[given])]).data)
        if form.ranged.size:
            set_name = repeated(naming.unlike_rows("RANGE"), form.ranged.size)
            file.write(b"RANGES\n")
            file.write(lay_out([None, set_name, rows.select(form.ranged), form.widths()]).data)
        if bounds.size:
            file.write(b"BOUNDS\n")
            for _, text in bounds.batches():
                file.write(text.data)
        file.write(b"ENDATA\n")


def _heading(outline: Outline, objective: str) -> bytes:
    title = "".join(c if c.isprintable() else " " for c in (outline.name or "")[:_TITLE_CHARACTERS])
    sense = "OBJSENSE\n    MAX\n" if outline.maximize else ""
    return f"{f'NAME          {title}'.rstrip()}\n{sense}ROWS\n N  {objective}\n".encode()


class _RowForm:
    """Row bounds as MPS states them: a type, a right-hand side and perhaps a range.

    A free row is an L row with an infinite right-hand side, because readers drop N rows.
    """

    def __init__(self, outline: Outline) -> None:
        lower, upper = outline.row_lower, outline.row_upper
        # Starting from the bound nearer zero loses the fewest digits on the way to the other.
        upward = np.abs(lower) < np.abs(upper)
        self.all = np.arange(outline.rows)
        self.types = np.where(lower == upper, 0, 1 + upward)
        self.sides = np.where(upward, lower, upper)
        self.ranged = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper) & (lower < upper))
        self._far_sides = np.where(upward, upper, lower)

    def widths(self) -> Spans:
        near, far = self.sides[self.ranged].tolist(), self._far_sides[self.ranged].tolist()
        return Spans.of(list(map(_width, near, far)))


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
    for start in range(0, first_lines[-1], _LINES):
        lines = np.arange(start, min(start + _LINES, first_lines[-1]))
        columns = np.searchsorted(first_lines, lines, side="right") - 1
        is_entry = ~has_cost[columns] | (lines > first_lines[columns])
        entries = (lines - costs_before[columns + 1])[is_entry]
        line_rows, line_values = np.full(lines.size, len(rows) - 1), block.c[columns]
        line_rows[is_entry], line_values[is_entry] = indices[entries], values[entries]
        yield lay_out([None, names.select(columns), rows.select(line_rows), spelled(line_values)])


def _entries(block: Block) -> tuple[Integers, NDArray[Any], Floats]:
    """The block's nonzeros as compressed sparse columns."""
    if isinstance(matrix := block.matrix, DenseColumns):
        columns, rows = np.nonzero(matrix.transposed)
        indptr = np.searchsorted(columns, np.arange(block.cols + 1))
        return indptr, rows, matrix.transposed[columns, rows]
    return matrix.indptr.astype(np.int64), matrix.indices, matrix.data


def _bound_lines(block: Block, names: Spans) -> Iterator[Bytes]:
    """The bounds other than [0, inf), each lower one before its upper one."""
    for start in range(0, block.cols, _LINES):
        lower, upper = block.lower[start : start + _LINES], block.upper[start : start + _LINES]
        fixed, no_lower, no_upper = lower == upper, np.isinf(lower), np.isinf(upper)
        needed = {
            "FX": fixed,
            "FR": no_lower & no_upper,
            "MI": no_lower & ~no_upper,
            "LO": ~fixed & ~no_lower & (lower != 0),
            "UP": ~fixed & ~no_upper,
        }
        columns, which = np.nonzero(np.column_stack(list(needed.values())))
        values = np.where(which == list(needed).index("UP"), upper[columns], lower[columns])
        words = spelled(values)
        words = Spans(
            words.text, words.starts, np.where(np.isinf(values), words.starts, words.stops)
        )
        types, set_name = Spans.of(list(needed)).select(which), repeated(_BOUND_SET, which.size)
        yield lay_out([types, set_name, names.select(start + columns), words])
