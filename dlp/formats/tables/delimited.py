"""A CSV file as people save it. Every cell is read as text, so 007 stays 007."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial, reduce
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dlp.errors import InputError
from dlp.formats.tables.decoding import Decoder
from dlp.formats.tables.header import LINES_SEARCHED, find_header
from dlp.formats.tables.table import Part, Reading, quoted
from dlp.model.block import Integers

LINE_CHARACTERS = 8
"""Read at a time for each row that a batch may have. Few lines are shorter."""

_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|итого|合計|合计)"
    "( général)?:?",
    re.IGNORECASE,
)


class DelimitedFile(Part):
    typed = False

    def __init__(self, path: str, name: str, reading: Reading, wanted: Sequence[str]) -> None:
        """The header is known by the `wanted` names."""
        self._name, self.reading = name, reading
        self._decoder = Decoder(path, name, reading.encoding)
        with self._decoder.opened() as stream:
            top = self._decoder.repaired("".join(islice(stream, LINES_SEARCHED)), 1)
        if (header := find_header(list(io.StringIO(top)), wanted)) is None:
            raise InputError(f"{name}: the file is empty; give a table with a header and rows")
        self._header, self.heading = header, f"{name}, line {header.line}"
        self.columns = [name for name in header.names if name]
        self.usual_decimal = "." if header.separator == "," else None

    def _read(self, columns: list[str]) -> Iterator[tuple[pa.Table, Callable[[int], str]]]:
        line, last = self._header.line + 1, None
        with self._decoder.opened() as stream:
            for _ in range(self._header.line):
                stream.readline()
            while text := stream.read(LINE_CHARACTERS * self.reading.batch_rows):
                text = self._decoder.repaired(text + stream.readline(), line)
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
                yield cells, place
        if last is not None and _TOTAL.fullmatch(label := next(filter(None, last[0]))):
            raise InputError(
                f"{last[1]}: {quoted(label)} looks like a row of totals; remove it, "
                "or move it up if it is a row like the others"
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
            cells = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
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
                if reader.line_num > start + 1:  # a stray quote would swallow the rows after it
                    list(split(lines[start : reader.line_num], strict=True))
                if any(map(str.strip, fields[width:])):
                    raise InputError(
                        f"{self._name}, line {first + start}: the row has {len(fields)} cells, but "
                        f"the header has {width}; put quotes around a cell that holds {separator!r}"
                    )
                rows.append(fields[:width] + [""] * (width - len(fields)))
                starts.append(reader.line_num)
        except csv.Error:
            raise InputError(
                f"{self._name}, line {first + starts[-1]}: a quote is opened and not closed; "
                "close it, and double any quote within a cell"
            ) from None
        fields = [pa.array(field, pa.string()) for field in zip(*rows, strict=True)]
        return pa.table(fields, self._header.names), first + np.array(starts)
