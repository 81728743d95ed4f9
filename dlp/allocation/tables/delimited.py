"""A CSV file as people save it. Every cell is read as text, so 007 stays 007."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial, reduce
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dlp.allocation.tables import quoting
from dlp.allocation.tables.decoding import Decoder
from dlp.allocation.tables.header import LINES_SEARCHED, column_names, find_header, rows_of
from dlp.allocation.tables.table import (
    PHASE,
    EmptyFileError,
    RawRows,
    Reading,
    TablePart,
    folded,
    quoted,
)
from dlp.allocation.tables.totals import TOTAL_WORDS
from dlp.errors import DlpWarning, InputError
from dlp.model.block import Integers
from dlp.monitoring.deadline import heed

LINE_CHARACTERS = 8
"""So many characters are read for each row that a batch may have. Few lines are shorter."""

CELL_LINES = 1000
"""A cell with backslash escapes is followed for at most so many lines past a batch's end."""

_TOTAL = re.compile(f"{TOTAL_WORDS}( général)?:?", re.IGNORECASE)


class DelimitedFile(TablePart):
    typed = False

    def __init__(self, path: str, name: str, reading: Reading, wanted: Sequence[str]) -> None:
        """The header is known by the `wanted` names."""
        self._name, self.reading = name, reading
        self._decoder = Decoder(path, name, reading.encoding)
        with self._decoder.opened() as stream:
            top = self._decoder.repaired("".join(islice(stream, LINES_SEARCHED)), 1)
        lines = list(io.StringIO(top))
        if (header := find_header(lines, wanted)) is None:
            raise EmptyFileError(name)
        self._header, self.heading = header, f"{name}, line {header.line}"
        self.usual_decimal = "." if header.separator == "," else None
        below = [row.names for row in rows_of(lines[header.line :], header.separator)]
        names = column_names(header.names, below)
        self._fields = list(names)
        self._name_columns(list(names.values()), header.names)
        sought = set(map(folded, wanted))
        self._wanted = [at for at, name in names.items() if folded(name) in sought]
        self._warned = False
        if breaks := "".join(header.names).count("\n"):
            first = header.line - breaks
            self._warn_of_rows_within(lines[first - 1 : header.line], first, header.names, 0)

    def _read(self, positions: list[int]) -> Iterator[RawRows]:
        line, last = self._header.line + 1, None
        with self._decoder.opened() as stream:
            for _ in range(self._header.line):
                stream.readline()
            while text := stream.read(LINE_CHARACTERS * self.reading.batch_rows):
                text = self._decoder.repaired(
                    self._standard(text + stream.readline(), stream), line
                )
                if (cells := self._split_regular(text)) is not None:
                    lines = np.arange(line, line + cells.num_rows + 1)
                else:
                    cells, lines = self._split(text, line, stream)
                line = int(lines[-1])
                fields = [pc.utf8_trim_whitespace(field) for field in cells.columns]
                filled = reduce(pc.or_, (pc.not_equal(field, "") for field in fields))
                cells = pa.table(fields, self._header.names).filter(filled)
                place = partial(self._place, lines[:-1][filled.to_numpy()])
                if cells.num_rows:
                    last = [field[-1].as_py() for field in cells.columns], place(-1)
                yield RawRows([cells[self._fields[at]] for at in positions], cells.num_rows, place)
        if last is not None and _TOTAL.fullmatch(label := next(filter(None, last[0]))):
            raise InputError(
                f"{last[1]}: {quoted(label)} looks like a row of totals; remove it, "
                "or move it up if it is a row like the others"
            )

    def _standard(self, text: str, rest: io.TextIOWrapper) -> str:
        """The text with escaped quotes doubled instead. Its last cell may go on in `rest`."""
        if not (
            '"' in text and (quoting.has_escapes(text) or text.count('"') % 2) and self._escapes
        ):
            return text
        is_open, lines = quoting.ends_within_quotes(text), [text]
        while is_open and len(lines) <= CELL_LINES and (more := rest.readline()):
            is_open ^= quoting.ends_within_quotes(more)
            lines.append(more)
        return quoting.with_doubled_quotes("".join(lines), self._header.separator)

    @cached_property
    def _escapes(self) -> bool:
        """Whether a backslash escapes. One answer holds for the file, so that ids stay equal."""

        def lines() -> Iterator[str]:
            while some := stream.readlines(LINE_CHARACTERS * self.reading.batch_rows):
                heed(PHASE)
                yield from some

        with self._decoder.opened() as stream:
            return quoting.backslash_escapes(lines(), self._header.separator)

    def _warn_of_rows_within(
        self, lines: list[str], first: int, record: list[str], own_rows: int = 1
    ) -> None:
        """Warn if the `lines` of one record look like rows: two stray quotes parse as one cell."""
        if self._warned:
            return
        rows = quoting.rows_within(lines, self._header.separator, record, self._wanted)
        if rows > own_rows:
            self._warned = True
            warnings.warn(
                f"{self._name}, line {first}: a quote opens a cell that ends only on line "
                f"{first + len(lines) - 1}, so {rows - own_rows} of what look like rows are read "
                "as its text; if the quote is a stray one, remove it",
                DlpWarning,
                stacklevel=2,
            )

    def _place(self, lines: Integers, row: int) -> str:
        return f"{self._name}, line {lines[row]}"

    def _split_regular(self, text: str) -> pa.Table | None:
        """Ten times as fast as `_split`, but only if each line is one row of the header's width."""
        separator, names = self._header.separator, list(map(str, range(len(self._header.names))))
        body = text.removesuffix("\n")
        if not separator.isascii() or ' "' in body or body[body.rfind("\n") + 1 :].count('"') % 2:
            return None
        data = text.encode()
        with suppress(pa.ArrowInvalid):
            # read_csv would take over Ctrl-C meanwhile, and turn it into an error of its own.
            cells = pyarrow.csv.open_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            ).read_all()
            if cells.num_rows == body.count("\n") + 1:
                return cells
        return None

    def _split(self, text: str, first: int, rest: io.TextIOWrapper) -> tuple[pa.Table, Integers]:
        """The rows, the line of each, and the next line. The last row may go on in `rest`."""
        lines, width = list(io.StringIO(text)), len(self._header.names)
        own, separator = len(lines), self._header.separator
        split = partial(csv.reader, delimiter=separator, skipinitialspace=separator != " ")

        def supply() -> Iterator[str]:
            yield from lines
            for more in rest:
                lines.append(self._decoder.repaired(more, first + len(lines)))
                yield lines[-1]
            raise csv.Error  # the file has ended within quotes

        reader, rows, starts = split(supply()), [], [0]
        try:
            while (start := starts[-1]) < own:
                fields = next(reader)
                record = fields[:width] + [""] * (width - len(fields))
                if reader.line_num > start + 1:  # a stray quote would swallow the rows after it
                    list(split(lines[start : reader.line_num], strict=True))
                    self._warn_of_rows_within(lines[start : reader.line_num], first + start, record)
                if any(map(str.strip, fields[width:])):
                    raise InputError(
                        f"{self._name}, line {first + start}: the row has {len(fields)} cells, but "
                        f"the header has {width}; put quotes around a cell that holds {separator!r}"
                    )
                rows.append(record)
                starts.append(reader.line_num)
        except csv.Error:
            raise InputError(
                f"{self._name}, line {first + starts[-1]}: a quote is opened and not closed; "
                "close it, and double any quote within a cell"
            ) from None
        fields = [pa.array(field, pa.string()) for field in zip(*rows, strict=True)]
        return pa.table(fields, self._header.names), first + np.array(starts)
