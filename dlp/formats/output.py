"""Writing a file so that it appears whole or not at all."""

import bz2
import gzip
import lzma
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from dlp.errors import InputError, ResourceError
from dlp.storage.redaction import redact_url
from dlp.support.drafts import draft_of
from dlp.support.durability import make_folder, sync_folder
from dlp.support.suffixes import PathLike, compression_suffix

LINES_AT_A_TIME = 1 << 16
"""Writers format this many lines in one step, which bounds their memory."""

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
        with draft_of(target) as draft:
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


def _resolve(path: PathLike) -> str:
    """Follow links, so that it is the file that is replaced and not the link to it."""
    return os.path.realpath(os.path.expanduser(path))
