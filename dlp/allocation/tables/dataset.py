"""A folder of Parquet files that many tasks write, and that appears whole or not at all.

A task may run twice, even at once, so it writes into a draft under a name of its own. Once all have
answered, the files that they name are put in place. A local folder is renamed. An object store
renames nothing, so its files are moved behind a guard: a file that no Parquet reader accepts.
"""

import os
import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from dlp.allocation.tables.writing import TableOutput, fault_at, types_differ, write_parquet
from dlp.engine.parts import Crew
from dlp.errors import InputError, ResourceError, StoreError
from dlp.monitoring.deadline import impatiently
from dlp.storage.files import PROBE, Files
from dlp.storage.lease import LEASE
from dlp.storage.local import LocalFiles
from dlp.storage.location import locate
from dlp.support.drafts import draft_of
from dlp.support.durability import make_folder, sync_folder, sync_tree

FILE_BYTES = 1 << 26
"""A task begins another file once one has so many bytes, since it is put together in memory."""

SUCCESS = "_SUCCESS"
"""The empty file by which Spark and its kin know a finished folder."""

GUARD = "incomplete.parquet"

_PART = re.compile(r"part-\d+-\d+\.parquet")
_DRAFT = re.compile(r"_draft-[0-9a-f]{12}")
_SIGN = "driver"
"""The file by which a worker knows that it sees the driver's draft."""


class DraftedFile(NamedTuple):
    key: str
    schema: pa.Schema


def draft_files(pieces: Iterable[pa.Table], draft: Files) -> list[DraftedFile]:
    """One task's rows. `pieces` must have at least one table, which may be empty."""
    written, rest = [], iter(pieces)
    for first in rest:
        sink, key = pa.BufferOutputStream(), secrets.token_hex(8)
        write_parquet(sink, chain([first], _until_full(rest, sink)))
        draft.write(key, memoryview(sink.getvalue()))
        written.append(DraftedFile(key, first.schema))
    return written


def _until_full(pieces: Iterator[pa.Table], sink: pa.BufferOutputStream) -> Iterator[pa.Table]:
    while sink.tell() < FILE_BYTES and (piece := next(pieces, None)) is not None:
        yield piece


class FolderOutput(ABC):
    def __init__(self, output: TableOutput, files: Files) -> None:
        self._output, self._files = output, files

    @staticmethod
    def of(output: TableOutput) -> "FolderOutput":
        if output.is_remote:
            return _RemoteFolder(output, locate(output.path, output.storage_options))
        return _LocalFolder(output, LocalFiles(os.path.realpath(os.path.expanduser(output.path))))

    def check(self, crew: Crew | None = None) -> None:
        """Raise the error that writing would meet, on the driver or on any of the `crew`."""
        self._check_free()
        self._files.check_writable()
        if crew is None:
            return
        with self.draft() as draft:
            draft.write(_SIGN, b"")
            faults = crew.everywhere(partial(fault_at, draft, _SIGN))
        if failing := sorted(worker for worker, fault in faults.items() if fault):
            raise InputError(
                f"output (--output) is the folder {self._output.name}, which the workers write, "
                f"but the worker at {failing[0]} {faults[failing[0]]}; give a folder or a URL that "
                "all of them share, or the name of one .parquet or .csv file"
            )

    @abstractmethod
    @contextmanager
    def draft(self) -> Iterator[Files]:
        """For `draft_files`. What has not been committed goes at the end."""

    def commit(self, draft: Files, tasks: Sequence[list[DraftedFile]], crew: Crew) -> None:
        for each in chain.from_iterable(tasks):
            for column, own in zip(tasks[0][0].schema, each.schema.types, strict=True):
                if own != column.type:
                    raise types_differ(column, own)
        width = max(5, len(str(len(tasks))))  # so that the names sort as the rows do
        names = {
            each.key: f"part-{task:0{width}}-{number:05}.parquet"
            for task, written in enumerate(tasks)
            for number, each in enumerate(written)
        }
        self._publish(draft, names, crew)

    @abstractmethod
    def _publish(self, draft: Files, names: dict[str, str], crew: Crew) -> None:
        """`names` has the final name of each key in the draft."""

    def _check_free(self) -> list[str]:
        """The names that the folder has now."""
        name, names = self._output.name, self._files.names()
        if names is None:
            raise InputError(f"{name} is a file, and not a folder; choose another path")
        held = [n for n in names if not (_DRAFT.fullmatch(n) or LEASE.fullmatch(n) or n == PROBE)]
        if foreign := [n for n in held if not (_PART.fullmatch(n) or n in (SUCCESS, GUARD))]:
            raise InputError(
                f"{name} holds {min(foreign)!r}, which is no part of a decision; "
                "choose a new or an empty folder"
            )
        if held and GUARD not in held and not self._output.overwrite:
            raise InputError(
                f"{name} already exists; choose another path, or replace it with "
                "overwrite=True (--overwrite)"
            )
        return names


class _LocalFolder(FolderOutput):
    @contextmanager
    def draft(self) -> Iterator[Files]:
        target = Path(self._files.location)
        with ExitStack() as stack:
            with self._explaining():
                make_folder(target.parent)
                (path := stack.enter_context(draft_of(target))).mkdir()
            yield LocalFiles(str(path))

    def _publish(self, draft: Files, names: dict[str, str], crew: Crew) -> None:
        drafted, target = Path(draft.location), Path(self._files.location)
        new, old = drafted.with_name("new"), drafted.with_name("old")
        with self._explaining():
            new.mkdir()
            for key, name in names.items():
                (drafted / key).rename(new / name)
            (new / SUCCESS).touch()
            sync_tree(new)
            if replaces := bool(self._check_free()):
                target.rename(old)
            try:
                new.rename(target)  # which fails if another writer has filled it meanwhile
            except OSError:
                if replaces:
                    old.rename(target)
                raise
            sync_folder(target.parent)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise ResourceError(f"{self._output.name}: cannot be written: {cause}") from None


class _RemoteFolder(FolderOutput):
    @contextmanager
    def draft(self) -> Iterator[Files]:
        self._draft = f"_draft-{secrets.token_hex(6)}"  # readers pass over a name with "_"
        try:
            yield self._files.within(self._draft)
        finally:
            with suppress(StoreError), impatiently():
                self._files.remove(self._draft)

    def _publish(self, draft: Files, names: dict[str, str], crew: Crew) -> None:
        with self._files.locked() as files:
            before = self._check_free()
            if not names.keys() <= set(draft.names() or ()):
                raise self._lost()
            files.write(GUARD, b"dlp has not finished putting this folder's files in place.\n")
            files.remove_file(SUCCESS)
            crew.parts(list(filter(_PART.fullmatch, before))).map(self._files.remove_file).gather()
            moves = [(f"{self._draft}/{key}", name) for key, name in names.items()]
            crew.parts(moves).map(_move, self._files).gather()
            if not set(names.values()) <= set(files.names() or ()):
                raise self._lost()
            files.write(SUCCESS, b"")
            files.remove_file(GUARD)
            for other in set(filter(_DRAFT.fullmatch, before)) - {self._draft}:
                files.remove(other)  # of a writer that was killed, or that has lost to this one

    def _lost(self) -> StoreError:
        return StoreError(
            f"{self._output.name}: files have gone from the draft, as another writer finished "
            "first; choose another path, or write again"
        )


def _move(keys: tuple[str, str], files: Files) -> None:
    """Once it has been done, doing it again does nothing."""
    files.copy(*keys)
    files.remove_file(keys[0])
