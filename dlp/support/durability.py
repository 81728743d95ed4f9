"""Making local files, and their names, survive a loss of power."""

import errno
import os
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

PARALLEL_FLUSHES = 8
"""Files are flushed this many at once. They then share a journal commit, which is four times as
fast."""

_CANNOT_SYNC_FOLDERS = (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOTSUP)


def sync_file(path: Path) -> None:
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


def begin_sync(path: Path) -> None:
    """Have Linux start to flush a file just written, so that `sync_file` has less to wait for."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def sync_folder(path: Path) -> None:
    """Flush the names in a folder, where the system has a way to."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC_FOLDERS:
            raise


def sync_tree(path: Path, flushed: Collection[str] = ()) -> None:
    """Flush a folder with all that it holds, but for the contents of its `flushed` folders."""
    tree: list[tuple[Path, list[str]]] = []
    for folder, below, names in os.walk(path):
        below[:] = below if tree else set(below).difference(flushed)
        tree.append((Path(folder), names))
    with ThreadPoolExecutor(PARALLEL_FLUSHES, "dlp-flush") as pool:
        list(pool.map(sync_file, (folder / name for folder, names in tree for name in names)))
        list(pool.map(sync_folder, (folder for folder, _ in tree)))


def make_folder(path: Path) -> None:
    """Create a folder and those above it, if they are missing, and flush their names."""
    missing = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        sync_folder(folder.parent)
