"""A spreadsheet's workbook. The table is the one sheet that has the wanted columns."""

import datetime
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from dlp.allocation.tables.header import LINES_SEARCHED, TableHeader, best_header, column_names
from dlp.allocation.tables.keys import key_text
from dlp.allocation.tables.table import (
    PHASE,
    EmptyFileError,
    RawRows,
    Reading,
    TablePart,
    awaited,
    folded,
    listed,
)
from dlp.errors import InputError
from dlp.monitoring.deadline import heed
from dlp.support.extras import import_extra

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # of .xlsx, .xlsb and .ods


def is_workbook(path: str, head: bytes) -> bool:
    """`head` is how the file begins."""
    if head.startswith(b"PK"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return not _MEMBERS.isdisjoint(archive.namelist())
    return head.startswith(_OLD_EXCEL)


class Sheet(TablePart):
    """A sheet is held in memory, since it has at most a million rows."""

    typed = False

    def __init__(self, path: str, name: str, reading: Reading, wanted: Sequence[str]) -> None:
        self.reading = reading
        awaited(partial(self._load, path, name, wanted))

    def _load(self, path: str, name: str, wanted: Sequence[str]) -> None:
        calamine = import_extra("python_calamine", "tables", "reading a workbook")
        try:
            with open(path, "rb") as file:
                book = calamine.CalamineWorkbook.from_filelike(file)
            title, header, rows = _choose_sheet(book, name, wanted)
        except calamine.CalamineError as error:
            raise InputError(
                f"{name}: cannot be read as a workbook ({error}); save it again, or as CSV"
            ) from None
        self._name = f"{name}, sheet {title!r}"
        self.heading = f"{self._name}, row {header.line}"
        below = enumerate(rows[header.line :], header.line + 1)
        filled = {number: row for number, row in below if any(map(_is_filled, row))}
        self._numbers = list(filled)
        names = column_names(
            header.names, [list(map(_text, row)) for row in rows[header.line :][:LINES_SEARCHED]]
        )
        self._cells = [self._column([row[at] for row in filled.values()]) for at in names]
        self._name_columns(list(names.values()), [header.names[at] for at in names])

    def _column(self, cells: list[Any]) -> pa.Array:
        """Numbers and dates keep their type, unless the column has other things too."""
        heed(PHASE)
        cells = [cell if _is_filled(cell) else None for cell in cells]
        kinds = set(map(type, cells)) - {type(None)}
        if kinds <= {int, float}:
            numbers = pa.array(cells, pa.float64())
            with suppress(pa.ArrowInvalid):
                return numbers.cast(pa.int64())
            return numbers
        if kinds in ({bool}, {datetime.date}, {datetime.datetime}):
            return pa.array(cells)
        if any(isinstance(cell, float) and cell % 1 for cell in cells):
            self.decimal = self.reading.decimal or "."  # which those numbers are written with
        return pa.array([_text(cell, self.decimal or ".") for cell in cells], pa.string())

    def _types(self) -> list[pa.DataType]:
        return [column.type for column in self._cells]

    def _read(self, positions: list[int]) -> Iterator[RawRows]:
        for start in range(0, len(self._numbers), step := self.reading.batch_rows):
            numbers = self._numbers[start : start + step]
            cells = [self._cells[at].slice(start, step) for at in positions]
            yield RawRows(cells, len(numbers), partial(self._place, numbers))

    def _place(self, numbers: list[int], row: int) -> str:
        return f"{self._name}, row {numbers[row]}"


def _choose_sheet(
    book: Any, name: str, wanted: Sequence[str]
) -> tuple[str, TableHeader, list[Any]]:
    """The sheet with most of the wanted columns. If it lacks one, the caller will say so."""
    sought, sheets = set(map(folded, wanted)), []
    for title in book.sheet_names:
        sheet = book.get_sheet_by_name(title)
        top = enumerate(islice(sheet.to_python(False, LINES_SEARCHED), LINES_SEARCHED), 1)
        rows = (TableHeader("", number, list(map(_text, row))) for number, row in top)
        if (header := best_header(rows, wanted)) is not None:
            sheets.append(
                (len(sought.intersection(map(folded, header.names))), title, header, sheet)
            )
    if not sheets:
        raise EmptyFileError(name)
    found, title, header, sheet = max(sheets, key=lambda each: each[0])
    if found and len(rivals := [each[1] for each in sheets if each[0] == found]) > 1:
        names = [each for each in header.names if folded(each) in sought]
        raise InputError(
            f"{name}: the sheets {listed(rivals)} each have the columns {listed(names)}; "
            "save the one that you mean as a file of its own"
        )
    return title, header, sheet.to_python(skip_empty_area=False)


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _text(cell: Any, decimal: str = ".") -> str:
    if isinstance(cell, float):
        return key_text(cell).replace(".", decimal)
    return "" if cell is None else cell.strip() if isinstance(cell, str) else key_text(cell)
