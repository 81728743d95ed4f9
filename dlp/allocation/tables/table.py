"""What all kinds of table have in common: named columns, read in batches of rows."""

import codecs
import difflib
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from dlp.allocation.tables.arrow_types import common_type, is_text, plain, plain_type
from dlp.errors import InputError
from dlp.model.options import require
from dlp.monitoring.background import POLL_SECONDS, in_background
from dlp.monitoring.deadline import heed

Outcome = TypeVar("Outcome")

PHASE = "reading the table"

NAMES_SHOWN = 12


class EmptyFileError(InputError):
    def __str__(self) -> str:
        return f"{self.args[0]}: the file is empty; give a table with a header and rows"


class ChangedError(InputError):
    def __str__(self) -> str:
        return (
            f"{self.args[0]} has changed since it was read, in its rows or their order; "
            "allocate again, from a table that stays the same"
        )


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
class RowBatch:
    """Some consecutive rows. `cells` has the columns under the names they were asked for by."""

    cells: pa.Table
    part: "TablePart"
    place: Callable[[int], str]
    """Where a row of the batch is, in the terms of its file."""

    def __len__(self) -> int:
        return self.cells.num_rows

    def column(self, name: str) -> pa.Array:
        """The column as one array, with categories replaced by their values."""
        column = plain(self.cells.column(name))
        if is_text(column.type):
            column = column.cast(pa.large_string())
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()

    def error(self, row: int, column: str, complaint: str) -> InputError:
        return cell_error(self.place(row), column, complaint)

    def missing(self, row: int, column: str) -> InputError:
        """The error for an empty cell. It quotes other cells, which may show a note or a total."""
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


class RawRows(NamedTuple):
    """Some consecutive rows, as a part's reader gives them."""

    columns: Sequence[pa.Array | pa.ChunkedArray]
    rows: int
    place: Callable[[int], str]


class TablePart(ABC):
    """One file or data frame."""

    heading: str
    """The place of the columns' names."""
    reading: Reading
    columns: list[str]
    """The names that the file gives, of which some may be repeated."""
    all_columns: list[str]
    """A distinct name for every column, such as note.1 for a second note."""
    units: dict[str, tuple[str, str]]
    """For columns with a currency or a per cent sign, the first such sign and its place."""

    typed = True
    """False for a text file, in which padding and the spelling of accents mean nothing."""
    lazy = False
    """Whether each reading computes the rows anew."""
    empty = False
    """Whether it is known to have no rows."""
    usual_decimal: str | None = "."
    """What 1.234 is taken for if no other number settles it."""
    decimal: str | None = None
    """The decimal mark of the numbers that are text, once it is known."""
    runs: Sequence[range] | None = None
    """Its rows, in runs that `only` can read without the others. None if it has no such runs."""

    @property
    def entire(self) -> "TablePart":
        """The part of which this has `only` some rows."""
        return self

    def only(self, rows: range) -> "TablePart":
        """A copy with these of its rows. They keep their places in messages."""
        raise NotImplementedError

    def batches(self, names: Sequence[str]) -> Iterator[RowBatch]:
        return self._batches([self.find(name) for name in names], names)

    def whole_rows(self) -> Iterator[RowBatch]:
        return self._batches(self.all_columns, self.all_columns)

    def types(self) -> dict[str, pa.DataType]:
        """The type of each of `all_columns`. Only files are asked for this."""
        kinds = [*self._types(), *[pa.string()] * len(self._constants)]
        return dict(zip(self.all_columns, map(plain_type, kinds), strict=True))

    def add_constants(self, values: Mapping[str, str]) -> None:
        """Add columns with one value in every row, unless the part has columns of those names."""
        own = set(map(folded, self.all_columns))
        for name, value in values.items():
            if folded(name) not in own:
                self._constants[name] = value
                self.columns.append(name)
                self.all_columns.append(name)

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

    def _name_columns(self, names: Sequence[str], given: Sequence[str] | None = None) -> None:
        """Name the columns that `_read` gives. `given` has "" where the file gives no name."""
        self.columns = list(names if given is None else filter(None, given))
        self.all_columns, self.units = [], {}
        self._constants: dict[str, str] = {}
        reserved, taken = set(names), set()
        for name in names:
            distinct, repeat = name, 0
            while distinct in taken or (repeat and distinct in reserved):
                distinct = f"{name}.{(repeat := repeat + 1)}"
            taken.add(distinct)
            self.all_columns.append(distinct)

    def _batches(self, own: Sequence[str], names: Sequence[str]) -> Iterator[RowBatch]:
        stored = [name for name in dict.fromkeys(own) if name not in self._constants]
        for piece in self._read([self.all_columns.index(name) for name in stored]):
            heed(PHASE)
            if piece.rows:
                cells = dict(zip(stored, piece.columns, strict=True))
                for name in self._constants.keys() & own:
                    cells[name] = pa.repeat(self._constants[name], piece.rows)
                yield RowBatch(
                    pa.table([cells[name] for name in own], list(names)), self, piece.place
                )

    def _types(self) -> list[pa.DataType]:
        """The types of the columns that `_read` gives."""
        return [pa.string()] * (len(self.all_columns) - len(self._constants))

    @abstractmethod
    def _read(self, positions: list[int]) -> Iterator[RawRows]:
        """The columns at these positions in `all_columns`."""


@dataclass(frozen=True)
class TableSlice:
    """Consecutive rows that one task reads."""

    start: int
    stretches: list[tuple[int, TablePart, range | None]]  # a part's number, the part, and its rows

    @property
    def rows(self) -> int:
        """0 if that is not known before it is read."""
        return sum(len(rows or ()) for _, _, rows in self.stretches)

    def parts(self) -> Iterator[tuple[int, TablePart]]:
        """With their numbers in the table. They know nothing of what other slices have read."""
        units: dict[str, tuple[str, str]] = {}
        for number, part, rows in self.stretches:
            if rows is not None:
                part = part.only(rows)
                part.units = units
            yield number, part


@dataclass(frozen=True)
class Table:
    """The rows of its parts, end to end. It can be read any number of times."""

    name: str
    parts: Sequence[TablePart]
    path: str | None = None
    """The real path of the file or folder, if it is a local one."""
    copies: object = None
    """Downloaded and unpacked files last as long as this object does."""
    shared: bool = False
    """Whether a cluster's workers can read its slices where they lie."""

    def batches(self, names: Sequence[str]) -> Iterator[RowBatch]:
        for part in self.parts:
            yield from part.batches(list(dict.fromkeys(names)))

    def slices(self) -> list[TableSlice]:
        """Each has at most a batch of rows, or else a single run. Without runs there is one."""
        if any(part.runs is None for part in self.parts):
            return [TableSlice(0, [(number, part, None) for number, part in enumerate(self.parts)])]
        slices, start = [TableSlice(0, [])], 0
        for number, part in enumerate(self.parts):
            for run in part.runs or ():
                if 0 < start - slices[-1].start > part.reading.batch_rows - len(run):
                    slices.append(TableSlice(start, []))
                slices[-1].stretches.append((number, part, run))
                start += len(run)
        return slices

    def union(self) -> tuple[dict[str, pa.DataType | None], list[dict[str, str]]]:
        """The columns of all parts, with a type that suits all, and each part's names for them.

        The type is None if there is only one part.
        """
        if len(self.parts) == 1:
            names = self.parts[0].all_columns
            return dict.fromkeys(names), [{name: name for name in names}]
        kinds: dict[str, list[pa.DataType]] = {}
        own_names = []
        for part in self.parts:
            types = part.types()
            spare = {folded(name): name for name in kinds if name not in types}
            own = {n if n in kinds else spare.pop(folded(n), n): n for n in types}
            for name in own:
                kinds.setdefault(name, []).append(types[own[name]])
            own_names.append(own)
        return {name: common_type(each) for name, each in kinds.items()}, own_names

    def cell(self, row: int, column: str) -> tuple[Any, str]:
        """A value and its place, for a message. This may read the table up to there."""
        for part in self.parts:
            if part.runs and row >= part.runs[-1].stop:
                row -= part.runs[-1].stop
                continue
            if part.runs:
                part, row = part.only(range(row, row + 1)), 0
            for batch in part.batches([column]):
                if row < len(batch):
                    return batch.column(column)[row].as_py(), batch.place(row)
                row -= len(batch)
        raise InputError(f"{self.name} has changed while it was in use; run this again")


def awaited(work: Callable[[], Outcome]) -> Outcome:
    """The result of a library's long call. At the deadline, the call is abandoned."""
    outcome = in_background(work)
    while not wait([outcome], POLL_SECONDS).done:
        heed(PHASE)
    return outcome.result()


def row_place(name: str, start: int) -> Callable[[int], str]:
    return partial(_row_place, name, start)  # which pickles


def _row_place(name: str, start: int, row: int) -> str:
    return f"{name}, row {start + row} (counting from 0)"


def cell_error(place: str, column: str, complaint: str) -> InputError:
    return InputError(f"{place}, column {column!r}: {complaint}")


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
