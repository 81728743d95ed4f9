"""Which files of a folder hold its table, and what the names of their folders say."""

import gzip
import json
import posixpath
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from dlp.allocation.tables.sources import FileSource
from dlp.allocation.tables.table import listed
from dlp.errors import DlpWarning, InputError

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

_TEXT_SUFFIXES = (".csv", ".tsv")
_LAST_RESORTS = ((".txt", ".tab", ".psv", ".dat"), WORKBOOK_SUFFIXES, (".zip",))
"""Beside Parquet or CSV files these are more often notes and copies than parts of the table."""

_COMPRESSION = re.compile(r"(\.(gz|bz2|xz|zstd?)|(?<=\.[ct]sv)\.zip)$")
_HIDDEN = re.compile(r"(^|/)(\.|_[^=/]*(/|$))")
_NO_DATA = re.compile(
    r"(^|/)(\.[^/]*/|__MACOSX/|\._|~\$)"  # what editors and macOS leave
    r"|(^|/)((readme|licen[cs]e|success)(\.(md|rst|txt))?|thumbs\.db|desktop\.ini)$|(\.crc|\$folder\$)$",
    re.IGNORECASE,
)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"

_ICEBERG_METADATA = r"metadata/v?(\d*)[^/]*\.metadata\.json(\.gz)?$"
_VERSIONED = {
    "a Delta": r"_delta_log(/|$)",
    "a Hudi": r"\.hoodie(/|$)",
    "a Paimon": r"snapshot/snapshot-\d+$",
    "an Iceberg": _ICEBERG_METADATA,
}
"""These formats keep replaced files beside the live ones. Each is known by a file of its log."""


def suffix_of(path: str) -> str:
    """The file's suffix in lower case, ignoring that of any compression."""
    return posixpath.splitext(_COMPRESSION.sub("", path.lower()))[1]


def table_keys(source: FileSource) -> list[str]:
    """A single file has the one key ""."""
    return keys if (keys := source.list_files()) == [""] else _data_files(source, keys)


def _data_files(source: FileSource, every: list[str]) -> list[str]:
    """The table's files by name, with part.2 before part.10. Files left out draw a warning."""
    folders = set(map(posixpath.dirname, every))  # which an object store may mark with a file
    keys = [key for key in every if key not in folders and not _NO_DATA.search(key)]
    if (kind := _versioned_kind(every)) is None:
        _warn_of_enclosing_table(source)
    elif (keys := _iceberg_files_if_all_live(source, every)) == []:
        raise InputError(
            f"{source.name} holds {kind} table, whose files hold old rows too; export it, or "
            "read it with that format's library and give the Arrow table"
        )
    keys.sort(key=lambda key: re.sub(r"\d+", lambda digits: digits[0].zfill(20), key))
    taken = _of_one_kind([key for key in keys if not _HIDDEN.search(key)], source.name)
    tables = (*PARQUET_SUFFIXES, *_TEXT_SUFFIXES)
    left = set(keys).difference(taken)
    if passed := [
        k for k in keys if k in left and (suffix_of(k) in tables or not _HIDDEN.search(k))
    ]:
        warnings.warn(
            f"{source.name}: passed over {listed(passed)}; a file of the table needs a name of "
            f"its own that ends as {taken[0]!r} does, and begins with neither '_' nor '.'",
            DlpWarning,
            stacklevel=2,
        )
    return taken


def folder_columns(key: str) -> dict[str, str]:
    """The values that folders such as offer=gold/ give to every row of the file."""
    pairs = (folder.split("=", 1) for folder in key.split("/")[:-1] if "=" in folder)
    return {unquote(column): unquote(value).replace(_NO_VALUE, "") for column, value in pairs}


def _of_one_kind(keys: list[str], folder: str) -> list[str]:
    def ending_in(suffixes: Iterable[str]) -> list[str]:
        found = [key for key in keys if suffix_of(key) in suffixes]
        plain = set(map(str.lower, found))  # a.csv.gz beside a.csv is a copy of it
        return [
            k
            for k in found
            if (bare := _COMPRESSION.sub("", k.lower())) == k.lower() or bare not in plain
        ]

    parquet, text = ending_in(PARQUET_SUFFIXES), ending_in(_TEXT_SUFFIXES)
    if parquet and text:
        held = f"both {parquet[0]} and {text[0]}"
    # Hive and Athena give their files no suffix.
    elif taken := text or next(
        filter(None, map(ending_in, ((*PARQUET_SUFFIXES, ""), *_LAST_RESORTS))), []
    ):
        return taken
    else:
        held = "no Parquet or CSV file"
    raise InputError(f"{folder} holds {held}; give a folder of one table's files, or a file")


def _versioned_kind(keys: Iterable[str]) -> str | None:
    names = "\n".join(keys)
    logs = _VERSIONED.items()
    return next((kind for kind, log in logs if re.search(f"(?m)(^|/){log}", names)), None)


def _iceberg_files_if_all_live(source: FileSource, keys: list[str]) -> list[str]:
    """The data files, if the current snapshot counts exactly those. Otherwise an empty list."""
    logs = filter(None, (re.match(_ICEBERG_METADATA, key) for key in keys))
    files = [key for key in keys if key.startswith("data/") and suffix_of(key) == ".parquet"]
    with suppress(ValueError, LookupError, TypeError, OSError):  # no metadata that can be read
        contents = Path(source.fetch(max(logs, key=lambda log: int(log[1]))[0])).read_bytes()
        metadata = json.loads(gzip.decompress(contents) if contents[0] == 0x1F else contents)
        snapshots = {each["snapshot-id"]: each["summary"] for each in metadata["snapshots"]}
        summary = snapshots[metadata["current-snapshot-id"]]
        counted = [int(summary[f"total-{n}"]) for n in ("data-files", "delete-files")]
        renamed = len(metadata["schemas"]) > 1  # then a file's names may be of other columns
        if counted == [len(files), 0] and not renamed:
            return files
    return []


def _warn_of_enclosing_table(source: FileSource) -> None:
    """Warn if this is the data/ folder of a `_VERSIONED` table, or one of its partitions."""
    root = re.sub(r"(/data)?(/[^/]*=[^/]*)*$", "", source.folder, count=1)
    if root != source.folder:
        names = source.names_in(root)
        if "metadata" in names:
            names += [f"metadata/{name}" for name in source.names_in(f"{root}/metadata")]
        if kind := _versioned_kind(names):
            warnings.warn(
                f"{source.name} is part of {kind} table, so it may hold old rows too, and all "
                "are read; export the table, or read it with that format's library",
                DlpWarning,
                stacklevel=2,
            )
