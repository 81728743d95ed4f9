"""Opening a Parquet table for workers to read where it lies, if all of them can."""

import os
from collections.abc import Sequence
from functools import partial

import xxhash

from dlp.allocation.tables.parquet import MAGIC, ParquetFile
from dlp.allocation.tables.sources import FileSource, Local, Original
from dlp.allocation.tables.table import Reading
from dlp.engine.parts import Crew
from dlp.errors import InputError, StoreError
from dlp.monitoring.deadline import current_deadline

STAMP_BYTES = 1 << 16
"""So much of a file's end tells it from another: a footer has every column's range and offset."""


def shared_files(
    crew: Crew, source: FileSource, keys: list[str], reading: Reading
) -> dict[str, ParquetFile] | None:
    """By key, less those of no bytes. None leaves the table, and any fault in it, to the driver."""
    if (files := source.originals(keys)) is None:
        return None
    # A URL means the same to everyone who can read it, but each host may have its own files.
    compared = files if isinstance(source, Local) else files[:1]
    if (stamp := _stamp(compared)) is None:
        return None
    seen = crew.everywhere(partial(_stamp, compared))
    if blind := [worker for worker, own in seen.items() if own != stamp]:
        if (log := current_deadline().log) is not None:
            log.note(
                f"the driver reads {source.name}, which the worker at {min(blind)} does not see"
            )
        return None
    names = crew.parts([source.name_of(key) for key in keys])
    opened = crew.parts(files).map(_opened, names, reading).gather()
    if any(each is None for each in opened):
        return None
    return {key: part for key, each in zip(keys, opened, strict=True) for part in each or ()}


def _stamp(files: Sequence[Original]) -> int | None:
    """A hash of their sizes and ends. None unless all can be read, and are Parquet or empty."""
    digest = xxhash.xxh3_64()
    for each in files:
        try:
            with each.open() as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(max(0, size - STAMP_BYTES))
                end = file.read()
        except (OSError, StoreError):
            return None
        if size and not end.endswith(MAGIC):
            return None
        digest.update(b"%d " % size + end)
    return digest.intdigest()


def _opened(file: Original, name: str, reading: Reading) -> list[ParquetFile] | None:
    try:
        return [ParquetFile(file, name, reading)]
    except InputError:
        with file.open() as raw:
            return None if raw.read(1) else []
