"""A store's files in a local folder."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.errors import StoreError
from dlp.storage.files import PARTIAL, Files
from dlp.storage.mapping import map_file

_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


class LocalFiles(Files):
    def __init__(self, path: str) -> None:
        self.location = os.path.abspath(os.path.expanduser(path))
        self._root = Path(self.location)

    def within(self, key: str) -> Files:
        return LocalFiles(str(self._root / key))

    def names(self) -> list[str] | None:
        with self._reporting("list"):
            if self._root.is_dir():
                return os.listdir(self._root)
            return None if os.path.lexists(self._root) else []

    def read(self, key: str) -> bytes | None:
        with self._reporting("read", key), suppress(*_ABSENT):
            return (self._root / key).read_bytes()
        return None

    def read_exactly(self, key: str, size: int) -> NDArray[np.uint8] | None:
        with self._reporting("read", key), suppress(*_ABSENT), open(self._root / key, "rb") as file:
            if os.fstat(file.fileno()).st_size != size:
                return None
            if (mapped := map_file(file.fileno(), size)) is not None:
                return mapped
            contents = np.empty(size, np.uint8)
            return contents if file.readinto(contents.data) == size else None
        return None

    def open_array(self, key: str) -> Any:
        import zarr

        return zarr.open_array(self._root / key, mode="r")

    def exists(self, key: str = "") -> bool:
        return os.path.exists(self._root / key)

    def check_writable(self) -> None:
        nearest = next(path for path in (self._root, *self._root.parents) if os.path.lexists(path))
        if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):
            raise StoreError(
                f"cannot write {self.location}: {nearest} is not a writable folder; "
                "choose another path"
            )

    def write(self, key: str, contents: bytes | memoryview) -> None:
        path = self._root / key
        with self._reporting("write", key):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(contents)

    def replace(self, key: str, contents: bytes) -> None:
        path, partial = self._root / key, self._root / (key + PARTIAL)
        try:
            self.write(key + PARTIAL, contents)
            with self._reporting("write", key):
                if path.exists():
                    _sync(partial)
                partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()

    def flush(self, key: str) -> None:
        with self._reporting("write", key):
            for folder, _, names in os.walk(self._root / key):
                for name in names:
                    _sync(Path(folder, name))

    def copy(self, source: str, target: str) -> None:
        old, new = self._root / source, self._root / target
        with self._reporting("write", target):
            if old.is_dir():
                shutil.copytree(old, new, copy_function=_link_or_copy)
            elif old.exists():
                new.parent.mkdir(parents=True, exist_ok=True)
                _link_or_copy(old, new)

    def remove(self, key: str) -> None:
        path = self._root / key
        with self._reporting("remove", key), suppress(FileNotFoundError):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()

    def remove_root(self) -> None:
        with suppress(OSError):
            self._root.rmdir()

    @contextmanager
    def _reporting(self, action: str, key: str = "") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                reason = "the disk is full; free some space or choose another disk"
            else:
                reason = f"{error.strerror or error}; check the path, its permissions and its disk"
            raise StoreError(f"cannot {action} {self._root / key}: {reason}") from error


def _sync(path: Path) -> None:
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


def _link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # not every file system has hard links
        shutil.copyfile(source, target)
