"""Writing a file so that it appears whole or not at all.

It is written as a hidden draft beside its place. The writer locks the draft, so that the next
writer to that folder can tell the draft of one that was killed, and remove it.
"""

import bz2
import gzip
import lzma
import os
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from dlp.errors import InputError, ResourceError
from dlp.model.suffixes import PathLike, compression_suffix
from dlp.storage.redaction import redact_url
from dlp.support.durability import make_folder, sync_folder
from dlp.support.locks import FileLock, NoLocksError, try_lock, try_lock_shared

ABANDONED_SECONDS = 24 * 3600
"""A draft without a lock counts as abandoned once nothing has been written to it for this long."""

_DRAFT = re.compile(r"\.dlp-(?P<locked>locked-)?[0-9a-f]{12}\.partial")

# Higher levels take several times as long, to save a few per cent on text like this.
_COMPRESSORS: dict[str | None, Callable[[BinaryIO], AbstractContextManager[Any]]] = {
    None: nullcontext,
    ".gz": lambda file: gzip.GzipFile("", "wb", compresslevel=4, fileobj=file, mtime=0),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb", preset=1),
}


def check_output(path: PathLike, overwrite: bool = False) -> None:
    """Raise the error that writing a file at `path` would begin with."""
    path = os.fspath(path)
    if "://" in path:
        raise InputError(
            f"{redact_url(path)}: this kind of file cannot be written to a URL; give a local path"
        )
    target = _resolve(path)
    if os.path.exists(target):
        if not os.path.isfile(target):
            raise InputError(f"{path} exists and is not a regular file; choose another path")
        if not overwrite:
            raise InputError(
                f"{path} already exists; choose another path, or replace it with "
                "overwrite=True (--overwrite)"
            )
    folder = os.path.dirname(target)
    while not os.path.exists(folder):
        folder = os.path.dirname(folder)
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: {folder} is not a writable folder; choose another path")


@contextmanager
def create(path: PathLike, overwrite: bool) -> Iterator[BinaryIO]:
    """A binary file, compressed as its name says, that takes its place if all goes well."""
    check_output(path, overwrite)
    target = Path(_resolve(path))
    try:
        make_folder(target.parent)
        _remove_abandoned_drafts(target.parent)
        with _draft_in(target.parent) as draft:
            with open(draft, "wb") as file:
                with _COMPRESSORS[compression_suffix(path)](file) as stream:
                    yield stream
                file.flush()
                os.fsync(file.fileno())
            if overwrite or not _link(draft, target):
                _check_still_free(path, overwrite)
                draft.replace(target)
        sync_folder(target.parent)
    except OSError as error:
        raise ResourceError(f"{path}: cannot be written: {error.strerror or error}") from None


def _link(draft: Path, target: Path) -> bool:
    """Unlike renaming, this fails if the name is taken, so that of two writers only one wins."""
    try:
        os.link(draft, target)
    except OSError:  # or the file system has no hard links
        return False
    return True


def _check_still_free(path: PathLike, overwrite: bool) -> None:
    if not overwrite and os.path.isfile(_resolve(path)):
        raise InputError(
            f"{path} already exists, as another writer finished first; choose another path, or "
            "replace it with overwrite=True (--overwrite)"
        )
    check_output(path, overwrite)


@contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    """A path for a draft. Its name says whether it is locked."""
    lock: FileLock | None = None
    try:
        while lock is None:  # a file that is not yet locked may be taken for abandoned
            draft = folder / f".dlp-locked-{secrets.token_hex(6)}.partial"
            lock = try_lock(draft)
    except NoLocksError:
        draft.unlink(missing_ok=True)
        draft = folder / f".dlp-{secrets.token_hex(6)}.partial"
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()
        if lock is not None:
            lock.release()


def _remove_abandoned_drafts(folder: Path) -> None:
    names: list[str] = []
    with suppress(OSError):  # a folder may be writable and yet not readable
        names = os.listdir(folder)
    for match in filter(None, map(_DRAFT.fullmatch, names)):
        draft = folder / match[0]
        with suppress(OSError, NoLocksError):
            if not match["locked"]:
                if time.time() - draft.stat().st_mtime > ABANDONED_SECONDS:
                    draft.unlink()
            elif (lock := try_lock_shared(draft)) is not None:
                draft.unlink()
                lock.release()


def _resolve(path: PathLike) -> str:
    """Follow links, so that it is the file that is replaced and not the link to it."""
    return os.path.realpath(os.path.expanduser(path))
