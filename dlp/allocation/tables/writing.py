"""Writing rows as Parquet or CSV, whole or not at all."""

import codecs
import os
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from dlp.allocation.tables.arrow_types import as_text, cast_exactly, is_text
from dlp.allocation.tables.folders import PARQUET_SUFFIXES
from dlp.allocation.tables.table import Table
from dlp.errors import InputError
from dlp.formats.output import check_output, create
from dlp.formats.solution_csv import as_cell
from dlp.support.suffixes import PathLike, compression_suffix

# A formula's first character, or the guard itself. A signed number is no formula.
_RUNS = r"^[\s\x{feff}]*[-=+@\x{ff0d}\x{ff1d}\x{ff0b}\x{ff20}]|^['\t\r]"
_SIGNED = r"^[-+][\d.,]+([eE][-+]?\d+)?$"
# What a spreadsheet shows as it is, and does not round.
_PLAIN = r"^-?(0|[1-9]\d{0,10})(\.\d{0,3}[1-9])?$"


def check_table_output(path: PathLike, overwrite: bool, source: Table | None = None) -> None:
    """Raise the error that writing rows of `source` there would begin with."""
    check_output(path, overwrite)
    name = os.fspath(path)
    is_csv = name.lower().removesuffix(compression_suffix(name) or "").endswith(".csv")
    if not (is_csv or _is_parquet(name)):
        raise InputError(f"{name}: the name does not give a format; end it in .parquet or .csv")
    if source is not None and source.path is not None:
        target = os.path.realpath(os.path.expanduser(name))
        if os.path.commonpath([target, source.path]) == source.path:
            raise InputError(f"{name} would become part of the table itself; choose another path")


def write_table(
    path: PathLike, pieces: Iterable[pa.Table], overwrite: bool, spreadsheet: bool = False
) -> None:
    """`pieces` must have at least one table, which may be empty."""
    with create(path, overwrite) as file:
        if _is_parquet(os.fspath(path)):
            _write_parquet(file, iter(pieces))
        else:
            _write_csv(file, pieces, spreadsheet)


def _is_parquet(name: str) -> bool:
    return name.lower().endswith(PARQUET_SUFFIXES)


def _write_parquet(file: BinaryIO, pieces: Iterator[pa.Table]) -> None:
    first = next(pieces)
    with pq.ParquetWriter(file, first.schema) as writer:
        for piece in chain([first], pieces):
            columns = list(map(cast_exactly, piece.columns, first.schema.types))
            for field, column, own in zip(first.schema, columns, piece.columns, strict=True):
                if column is None:
                    raise InputError(
                        f"the table's parts differ in a column's type: {field.name!r} is "
                        f"{field.type} and {own.type}, and values would change; write CSV instead"
                    )
            writer.write_table(pa.table(columns, schema=first.schema))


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
