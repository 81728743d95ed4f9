"""Finding a text file's separator and header, below whatever title stands above it."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from dlp.formats.tables.table import folded

LINES_SEARCHED = 100

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE)  # Excel's first line


@dataclass(frozen=True)
class Header:
    separator: str
    line: int  # its last, counted from 1
    names: list[str]  # of every field; "" where there is none


def find_header(lines: Sequence[str], wanted: Sequence[str]) -> Header | None:
    """The row with most of the wanted names, and then with most names. None if all are blank."""
    declared = _DECLARED.match(lines[0]) if lines else None
    sought = set(map(folded, wanted))

    def merit(header: Header) -> tuple[int, int, int]:
        names = [folded(name) for name in header.names if name]
        found = sought.intersection(names)
        # A row of values is wider than its header if a column has no name.
        width = sum(not re.fullmatch(r"[-+\d., ]+", name) for name in names)
        return len(found), len(names) if found else min(width, len(sought) + 1), -header.line

    rows = (
        row for each in (declared[1] if declared else _SEPARATORS) for row in _rows(lines, each)
    )
    return max((row for row in rows if any(row.names)), key=merit, default=None)


def _rows(lines: Sequence[str], separator: str) -> Iterator[Header]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    with suppress(csv.Error):  # which reading the rows will report
        for fields in reader:
            yield Header(separator, reader.line_num, [field.strip() for field in fields])
