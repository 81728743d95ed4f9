"""From whatever a user gives as a table to its parts."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from dlp.errors import InputError
from dlp.formats.tables.delimited import DelimitedFile
from dlp.formats.tables.frames import Frame
from dlp.formats.tables.parquet import MAGIC, ParquetFile
from dlp.formats.tables.table import Part, Reading, Table
from dlp.model.suffixes import compression_suffix

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
TEXT_SUFFIXES = (".csv", ".tsv")

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def open_table(
    what: Any, wanted: Sequence[str], reading: Reading, name: str = "the table"
) -> Table:
    """A table that has the `wanted` columns. `name` is for one that is not in a file."""
    if isinstance(what, str | os.PathLike):
        table = _from_files(os.fsdecode(what).removeprefix("file://"), wanted, reading)
    else:
        table = Table(name, [Frame(what, name, reading)])
    for part in table.parts:
        for column in wanted:
            part.find(column)
    return table


def suffix_of(path: str) -> str:
    """In lower case, and before any compression."""
    return os.path.splitext(path.lower().removesuffix(compression_suffix(path) or ""))[1]


def _from_files(place: str, wanted: Sequence[str], reading: Reading) -> Table:
    if not place or "\0" in place:
        raise InputError(
            "the table's path is empty or holds a null character; give a path or a URL"
        )
    download = root = None
    if "://" in place:
        from dlp.formats.tables.download import Download  # local files are spared fsspec

        download = Download(place, reading.storage_options or {})
        place, keys = download.location, download.keys()
    else:
        root = os.path.realpath(os.path.expanduser(place))
        keys = _local_keys(root, place)
    parts = []
    for key in keys if keys == [""] else _data_files(keys, place):
        path = download.fetch(key) if download else str(Path(root or "", key))
        name = os.path.join(place, key) if key else place
        parts.append(_from_file(path, name, key, wanted, reading))
    return Table(place, parts, root, download)


def _local_keys(root: str, name: str) -> list[str]:
    if os.path.isfile(root):
        return [""]
    if not os.path.isdir(root):
        cause = (
            "is not a regular file; save it as one" if os.path.exists(root) else "does not exist"
        )
        raise InputError(f"{name} {cause}")

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

    walk = os.walk(root, onerror=refuse, followlinks=True)
    return [
        os.path.relpath(Path(folder, file), root) for folder, _, files in walk for file in files
    ]


def _data_files(keys: list[str], folder: str) -> list[str]:
    """In the order of their names, with part.2 before part.10."""
    if any(key.startswith("_delta_log/") for key in keys):
        raise InputError(f"{folder} is a Delta table, whose files hold old rows too; export it")
    keys = [key for key in keys if not re.search(r"(^|/)(\.|_[^=/]*(/|$))", key)]
    parquet = [key for key in keys if suffix_of(key) in (*PARQUET_SUFFIXES, "")]
    text = [key for key in keys if suffix_of(key) in TEXT_SUFFIXES]
    if bool(parquet) == bool(text):
        held = f"both {parquet[0]} and {text[0]}" if text else "no Parquet or CSV file"
        raise InputError(f"{folder} holds {held}; give a folder of one table's files, or a file")
    return sorted(parquet or text, key=lambda key: re.sub(r"\d+", lambda n: n[0].zfill(20), key))


def _from_file(path: str, name: str, key: str, wanted: Sequence[str], reading: Reading) -> Part:
    if suffix_of(name) in _WORKBOOKS:
        raise InputError(f"{name} is a workbook; save the sheet as CSV")
    try:
        with open(path, "rb") as file:
            is_parquet = file.read(len(MAGIC)) == MAGIC
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    if not (is_parquet or suffix_of(name) in PARQUET_SUFFIXES):
        return DelimitedFile(path, name, reading, wanted)
    pairs = (folder.split("=", 1) for folder in key.split("/")[:-1] if "=" in folder)
    fixed = {unquote(column): unquote(value).replace(_NO_VALUE, "") for column, value in pairs}
    return ParquetFile(path, name, reading, fixed)
