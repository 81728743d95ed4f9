"""From whatever a user gives as a table to its parts."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from dlp.allocation.tables.delimited import DelimitedFile
from dlp.allocation.tables.folders import PARQUET_SUFFIXES, folder_columns, suffix_of, table_keys
from dlp.allocation.tables.frames import FramePart
from dlp.allocation.tables.parquet import MAGIC, ParquetFile
from dlp.allocation.tables.sharing import shared_files
from dlp.allocation.tables.sources import (
    ZIP,
    ZSTANDARD,
    Copies,
    FileSource,
    Local,
    LocalFile,
    ZipArchive,
)
from dlp.allocation.tables.table import PHASE, EmptyFileError, Reading, Table, TablePart
from dlp.allocation.tables.workbook import Sheet, is_workbook
from dlp.engine.parts import Crew
from dlp.errors import InputError
from dlp.monitoring.deadline import heed


def open_table(
    what: Any,
    wanted: Sequence[str],
    reading: Reading,
    name: str = "the table",
    crew: Crew | None = None,
) -> Table:
    """A table that has the `wanted` columns. `name` is for one that is not in a file.

    It is `shared` if it is Parquet, and the `crew` are workers that can all read it.
    """
    if isinstance(what, str | os.PathLike):
        table = _from_files(os.fsdecode(what).removeprefix("file://"), wanted, reading, crew)
    else:
        table = Table(name, [FramePart(what, name, reading)])
    for part in table.parts:
        part.units = table.parts[0].units
        for column in wanted:
            part.find(column)
    return table


def _from_files(place: str, wanted: Sequence[str], reading: Reading, crew: Crew | None) -> Table:
    if not place or "\0" in place:
        raise InputError(
            "the table's path is empty or holds a null character; give a path or a URL"
        )
    copies = Copies(reading)
    if "://" in place:
        from dlp.allocation.tables.download import Download  # local files are spared fsspec

        source: FileSource = Download(place, copies)
    else:
        source = Local(place)
    keys, parts = table_keys(source), list[TablePart]()
    if shared := crew and crew.remote and shared_files(crew, source, keys, reading):
        for key, part in shared.items():
            part.add_constants(folder_columns(key))
            parts.append(part)
    elif not (parts := list(_from_source(source, keys, wanted, copies))):
        raise EmptyFileError(source.name)
    parts = [part for part in parts if not part.empty] or parts  # an empty one may lack columns
    path = source.folder if isinstance(source, Local) else None
    return Table(source.name, parts, path, copies, bool(shared))


def _from_source(
    source: FileSource, keys: list[str], wanted: Sequence[str], copies: Copies
) -> Iterator[TablePart]:
    if keys == [""]:
        yield from _from_file(source.fetch(""), source.name, wanted, copies)
        return
    for key in keys:
        heed(PHASE)
        with suppress(EmptyFileError):  # Spark writes one for a partition without rows
            for part in _from_file(source.fetch(key), source.name_of(key), wanted, copies):
                part.add_constants(folder_columns(key))
                yield part


def _from_file(path: str, name: str, wanted: Sequence[str], copies: Copies) -> Iterator[TablePart]:
    """The parts of one file, whose format is recognised by its contents."""
    head = _head(path, name)
    if head == ZSTANDARD:
        head = _head(path := copies.unpack_zstandard(path, name), name)
    if not head:
        raise EmptyFileError(name)
    if suffix_of(name) == ".numbers":
        raise InputError(f"{name} is a workbook of Numbers; export it as CSV or for Excel")
    if is_workbook(path, head):
        yield Sheet(path, name, copies.reading, wanted)
    elif head == ZIP:
        archive = ZipArchive(path, name, copies)
        yield from _from_source(archive, table_keys(archive), wanted, copies)
    elif head == MAGIC or suffix_of(name) in PARQUET_SUFFIXES:
        yield ParquetFile(LocalFile(path), name, copies.reading)
    else:
        yield DelimitedFile(path, name, copies.reading, wanted)


def _head(path: str, name: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(len(MAGIC))
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
