"""What every kind of table looks like from above: named columns, in batches of rows."""

import codecs
import difflib
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dlp.errors import InputError
from dlp.model.options import require

NAMES_SHOWN = 12


class MissingColumnError(InputError):
    """`column` is the name that was asked for."""

    column = ""


@dataclass(frozen=True)
class Reading:
    """How tables are read. What is None is found from each file."""

    encoding: str | None = None
    decimal: str | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
    batch_rows: int = 1 << 20

    def __post_init__(self) -> None:
        require(self.decimal in (None, ".", ","), "decimal", self.decimal, "'.' or ','")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError):
                require(False, "encoding", self.encoding, "a name such as 'cp1252' or 'utf-8'")


@dataclass(frozen=True)
class Batch:
    """Some consecutive rows. `cells` has the columns under the names they were asked for by."""

    cells: pa.Table
    part: "Part"
    place: Callable[[int], str]
    """Where a row of the batch is, in the terms of its file."""

    def __len__(self) -> int:
        return self.cells.num_rows

    def column(self, name: str) -> pa.Array:
        """In one piece, and with categories spelled out."""
        column = self.cells.column(name)
        if pa.types.is_dictionary(column.type):
            values = column.type.value_type
            plain = pa.large_string() if is_text(values) else values
            column = column.cast(pa.dictionary(pa.int64(), plain)).cast(plain)
        elif is_text(column.type):
            column = column.cast(pa.large_string())
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()

    def error(self, row: int, column: str, complaint: str) -> InputError:
        return InputError(f"{self.place(row)}, column {column!r}: {complaint}")

    def missing(self, row: int, column: str) -> InputError:
        """The row's other cells show whether it is a real one, or a note or a total."""
        cells = self.cells.slice(row, 1).to_pylist()[0]
        shown = [
            f"{name} {quoted(cell)}"
            for name, cell in cells.items()
            if name != column and cell not in (None, "")
        ]
        beside = f" from the row with {' and '.join(shown[:2])}" if shown else ""
        return self.error(
            row, column, f"the value is missing{beside}; fill it in, or remove the row"
        )


class Part(ABC):
    """One file or data frame."""

    heading: str
    """The place of the columns' names."""
    columns: list[str]
    reading: Reading

    typed = True
    """False for a text file, in which padding and the spelling of accents mean nothing."""
    usual_decimal: str | None = "."
    """What 1.234 is taken for if no other number settles it."""
    decimal: str | None = None
    """The decimal mark of the numbers that are text, once it is known."""

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        own = [self.find(name) for name in names]
        for cells, place in self._read(list(dict.fromkeys(own))):
            if cells.num_rows:
                yield Batch(pa.table([cells[name] for name in own], list(names)), self, place)

    def find(self, name: str) -> str:
        """The column of that name, or else the one that differs only in case and padding."""
        found = [own for own in self.columns if own == name] or [
            own for own in self.columns if folded(own) == folded(name)
        ]
        if len(found) > 1:
            raise InputError(
                f"{self.heading}: {len(found)} columns are called {name!r}; rename all but one"
            )
        if not found:
            error = MissingColumnError(
                f"{self.heading}: there is no column {name!r}{suggestion(name, self.columns)}; "
                f"the columns are {listed(self.columns)}"
            )
            error.column = name
            raise error
        return found[0]

    @abstractmethod
    def _read(self, columns: list[str]) -> Iterator[tuple[pa.Table, Callable[[int], str]]]:
        """At least these columns, each time with the place of a row among those yielded."""


@dataclass(frozen=True)
class Table:
    """The rows of its parts, end to end. It can be read any number of times."""

    name: str
    parts: Sequence[Part]
    path: str | None = None
    """The real path of the file or folder, if it is a local one."""
    download: object = None
    """What keeps the copies of a remote one."""

    @property
    def columns(self) -> list[str]:
        return self.parts[0].columns

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        for part in self.parts:
            yield from part.batches(list(dict.fromkeys(names)))

    def cell(self, row: int, column: str) -> tuple[Any, str]:
        """A value and its place, for a message. This reads the table up to there."""
        for batch in self.batches([column]):
            if row < len(batch):
                return batch.column(column)[row].as_py(), batch.place(row)
            row -= len(batch)
        raise InputError(f"{self.name} has changed while it was in use; run this again")


def row_place(name: str, start: int) -> Callable[[int], str]:
    return lambda row: f"{name}, row {start + row} (counting from 0)"


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def folded(text: str) -> str:
    """Equal for two spellings that a reader would take for one name."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def listed(names: Sequence[object]) -> str:
    rest = f" and {len(names) - NAMES_SHOWN:,} more" if len(names) > NAMES_SHOWN else ""
    return ", ".join(quoted(name) for name in names[:NAMES_SHOWN]) + rest


def quoted(value: object) -> str:
    """A user's value for a message: text in quotes, and not too long."""
    if not isinstance(value, str):
        return str(value)
    return repr(value if len(value) <= 60 else f"{value[:57]}...")


def suggestion(name: str, among: Sequence[str]) -> str:
    spellings = {folded(each).lstrip("0"): each for each in among}
    close = difflib.get_close_matches(folded(name).lstrip("0"), spellings, 1, 0.75)
    return f" (did you mean {quoted(spellings[close[0]])}?)" if close else ""
