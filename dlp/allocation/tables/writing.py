"""Writing rows as Parquet or CSV, whole or not at all."""

import codecs
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from dlp.allocation.tables.arrow_types import as_text, cast_exactly, is_text
from dlp.allocation.tables.folders import PARQUET_SUFFIXES
from dlp.allocation.tables.table import Table
from dlp.engine.parts import Crew
from dlp.errors import InputError, StoreError
from dlp.formats.output import check_output, create
from dlp.formats.solution_csv import as_cell
from dlp.storage import StorageOptions, location_of
from dlp.storage.files import PARTIAL, Files
from dlp.support.drafts import temporary_folder
from dlp.support.suffixes import PathLike, compression_suffix, is_csv

if TYPE_CHECKING:
    from dlp.allocation.tables.objects import RemoteObject

# A formula's first character, or the guard itself. A signed number is no formula.
_RUNS = r"^[\s\x{feff}]*[-=+@\x{ff0d}\x{ff1d}\x{ff0b}\x{ff20}]|^['\t\r]"
_SIGNED = r"^[-+][\d.,]+([eE][-+]?\d+)?$"
# What a spreadsheet shows as it is, and does not round.
_PLAIN = r"^-?(0|[1-9]\d{0,10})(\.\d{0,3}[1-9])?$"


@dataclass(frozen=True)
class TableOutput:
    """Where rows go, and how: to a file or a folder, local or at a URL."""

    path: str
    overwrite: bool = False
    spreadsheet: bool = False
    storage_options: StorageOptions = field(default=None, repr=False)

    @classmethod
    def at(cls, path: PathLike, *settings: Any) -> "TableOutput":
        return cls(os.fsdecode(path).removeprefix("file://"), *settings)

    @property
    def is_remote(self) -> bool:
        return "://" in self.path

    @property
    def is_folder(self) -> bool:
        if self.is_remote or self.path.endswith("/") or is_csv(self.path):
            return self.path.endswith("/")
        return os.path.isdir(os.path.expanduser(self.path))  # as a `Path` drops the last /

    @property
    def name(self) -> str:
        """For a message: it holds no credentials."""
        return location_of(self.path) if self.is_remote else self.path

    def check_outside(self, source: Table) -> None:
        if self.is_remote:
            target, table = self.name, source.name
        else:
            target, table = os.path.realpath(os.path.expanduser(self.path)), source.path or ""
        if table and f"{target}/".startswith(f"{table.rstrip('/')}/"):
            raise InputError(
                f"{self.name} would become part of the table itself; choose another path"
            )

    def check_file(self) -> None:
        """Raise the error that writing one file there would begin with."""
        if not self.is_remote:
            check_output(self.path, self.overwrite)
        if not (is_csv(self.path) or _is_parquet(self.path)):
            raise InputError(
                f"{self.name}: the name does not give a format; end it in .parquet or .csv, "
                "or in / for a folder of Parquet files"
            )
        if not self.is_remote:
            return
        if (names := self._object().names()) is None and not self.overwrite:
            raise InputError(
                f"{self.name} already exists; choose another path, or replace it with "
                "overwrite=True (--overwrite)"
            )
        if names:
            raise InputError(f"{self.name} is a folder; choose another path, or end it in /")
        with self._sign():
            pass

    def can_be_written_by(self, crew: Crew) -> bool:
        """Whether the file is at a URL that means the same to every worker, and lets it write."""
        if not self.is_remote:
            return False
        with self._sign() as sign:
            return not any(crew.everywhere(partial(fault_at, sign, "")).values())

    def write_file(self, pieces: Iterable[pa.Table]) -> None:
        """`pieces` must have at least one table, which may be empty. An upload overwrites."""
        if not self.is_remote:
            self._create(self.path, pieces)
            return
        with temporary_folder("output") as folder:
            copy = os.path.join(folder, f"rows{compression_suffix(self.path) or ''}")
            self._create(copy, pieces)
            self._object().upload(copy)

    def _create(self, path: str, pieces: Iterable[pa.Table]) -> None:
        with create(path, self.overwrite) as file:
            if _is_parquet(self.path):
                write_parquet(file, iter(pieces))
            else:
                _write_csv(file, pieces, self.spreadsheet)

    @contextmanager
    def _sign(self) -> Iterator[Files]:
        """An empty file beside this one."""
        sign = self._object(f".{secrets.token_hex(6)}{PARTIAL}")
        sign.write("", b"")
        try:
            yield sign
        finally:
            sign.remove_file("")

    def _object(self, suffix: str = "") -> "RemoteObject":
        from dlp.allocation.tables.objects import RemoteObject  # local files are spared fsspec

        return RemoteObject(self.path + suffix, self.storage_options or {})


def fault_at(files: Files, sign: str) -> str | None:
    """For a worker: what keeps it from writing where the driver has left an empty file."""
    try:
        if not files.exists(sign):
            return "does not see it"
        files.write(sign, b"")
    except StoreError as error:
        return f"fails there ({error})"
    return None


def _is_parquet(name: str) -> bool:
    return name.lower().endswith(PARQUET_SUFFIXES)


def write_parquet(file: BinaryIO, pieces: Iterator[pa.Table]) -> None:
    first = next(pieces)
    with pq.ParquetWriter(file, first.schema) as writer:
        for piece in chain([first], pieces):
            columns = list(map(cast_exactly, piece.columns, first.schema.types))
            for wanted, column, own in zip(first.schema, columns, piece.columns, strict=True):
                if column is None:
                    raise types_differ(wanted, own.type)
            writer.write_table(pa.table(columns, schema=first.schema))


def types_differ(column: pa.Field, other: pa.DataType) -> InputError:
    return InputError(
        f"the table's parts differ in a column's type: {column.name!r} is "
        f"{column.type} and {other}, and values would change; write CSV instead"
    )


def _write_csv(file: BinaryIO, pieces: Iterable[pa.Table], spreadsheet: bool) -> None:
    for number, piece in enumerate(pieces):
        names = _guarded(pa.array(piece.column_names), spreadsheet)
        columns = [_as_cells(column, spreadsheet) for column in piece.columns]
        # Excel needs this mark to read UTF-8, but it trips some programs, so ASCII goes without.
        if number == 0 and (spreadsheet or not all(map(_is_ascii, (names, *columns)))):
            file.write(codecs.BOM_UTF8)
        text, options = (
            pa.BufferOutputStream(),
            pyarrow.csv.WriteOptions(include_header=number == 0),
        )
        pyarrow.csv.write_csv(pa.table(columns, names.to_pylist()), text, options)
        file.write(text.getvalue())


def _as_cells(column: pa.ChunkedArray, spreadsheet: bool) -> pa.ChunkedArray:
    kinds = pa.types.is_primitive, pa.types.is_decimal
    rounded = spreadsheet and pa.types.is_integer(column.type)  # as a long id would be
    if any(is_kind(column.type) for is_kind in kinds) and not rounded:
        return column
    return _guarded(as_text(column), spreadsheet)


def _guarded(text: pa.Array, spreadsheet: bool) -> pa.Array:
    """With an apostrophe before what a spreadsheet would run, or if asked, would convert."""
    if spreadsheet:
        guarded = pa.array([cell and as_cell(cell) for cell in text.to_pylist()], pa.string())
        return pc.if_else(pc.match_substring_regex(text, _PLAIN), text, guarded)
    runs = pc.and_not(*(pc.match_substring_regex(text, each) for each in (_RUNS, _SIGNED)))
    return pc.if_else(runs, pc.binary_join_element_wise("'", text, ""), text)


def _is_ascii(column: pa.Array) -> bool:
    return not is_text(column.type) or pc.all(pc.string_is_ascii(column), min_count=0).as_py()
