"""A store's files in a local folder."""

import ctypes
import mmap
import os
import shutil
import sys
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.errors import StoreError
from dlp.storage.files import LOCK, METADATA, PARTIAL, Files, is_disk_full, read_through_zarr, turns
from dlp.storage.lease import LEASE, leased
from dlp.support.durability import begin_sync, make_folder, sync_file, sync_folder, sync_tree
from dlp.support.locks import FileLock, NoLocksError, try_lock
from dlp.support.owner import Claim, is_claimed

_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)

LEAST_MAPPED_BYTES = 1 << 19
"""Only files of at least this size are mapped. A smaller one is copied as quickly."""

REMOVALS = 10
"""Tries at removing a folder. One fails only if a file comes in the instant before its end."""

_MADV_POPULATE_READ = 22
_FAILED = ctypes.c_void_p(-1).value


class LocalFiles(Files):
    def __init__(self, path: str) -> None:
        self.location = os.path.abspath(os.path.expanduser(path))
        self._root = Path(self.location)

    def within(self, key: str) -> Files:
        inner = LocalFiles(str(self._root / key))
        inner._guard = self._guard
        return inner

    def names(self) -> list[str] | None:
        with self._reporting("list"):
            try:  # in one call, since another writer may create the root between two
                return os.listdir(self._root)
            except FileNotFoundError:
                return None if self._root.is_symlink() else []
            except NotADirectoryError:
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

    def read_array(self, key: str, span: slice, shape: tuple[int, ...]) -> NDArray[Any] | None:
        from zarr.storage import LocalStore

        with self._reporting("read", key), suppress(*_ABSENT):
            return read_through_zarr(LocalStore(self._root, read_only=True), key, span, shape)
        return None

    def exists(self, key: str = "") -> bool:
        with self._reporting("read", key), suppress(*_ABSENT):
            os.stat(self._root / key)  # `os.path.exists` would take any failure for absence
            return True
        return False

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
            self._make_parents(key)
            path.write_bytes(contents)

    def replace(self, key: str, contents: bytes) -> None:
        path, partial = self._root / key, self._root / (key + PARTIAL)
        try:
            self.write(key + PARTIAL, contents)
            with self._reporting("write", key):
                sync_file(partial)
                partial.replace(path)
                sync_folder(path.parent)
        finally:
            with suppress(OSError):
                partial.unlink()

    @contextmanager
    def delivering(self, folder: str, staging: str) -> Iterator[Files]:
        staged, target = self._root / staging, self._root / folder
        with self._reporting("write", staging):
            staged.mkdir()
        try:
            yield _StagedFiles(str(staged))
            with self._reporting("write", folder):
                sync_tree(staged)
                if names := os.listdir(staged):
                    _make_within(self._root, Path(folder))
                    for name in names:
                        _move(staged / name, target / name)
                    sync_folder(target)
        finally:
            shutil.rmtree(staged, ignore_errors=True)

    def flush(self, key: str, flushed: Collection[str] = ()) -> None:
        with self._reporting("write", key):
            sync_tree(self._root / key, flushed)
            for above in Path(key).parents:
                sync_folder(self._root / above)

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
                _remove_tree(path)
            else:
                path.unlink()

    def remove_root(self) -> None:
        with suppress(OSError):
            self._root.rmdir()

    @contextmanager
    def locked(self) -> Iterator[Files]:
        """A lease as well as the lock, which some mounts do not show to other hosts."""
        lock = self._take_lock()
        try:
            with leased(self, under_lock=lock is not None) as files:
                yield files
        finally:
            with suppress(OSError):  # a rival with a lease may hold the file on another host
                if not any(map(LEASE.fullmatch, os.listdir(self._root))):
                    (self._root / LOCK).unlink()
            if lock is not None:
                lock.release()

    def claim(self, folder: str) -> Claim | None:
        with self._reporting("write", folder):
            return Claim(self._root / folder, locked=METADATA)

    def is_claimed(self, folder: str) -> bool | None:
        return is_claimed(self._root / folder, locked=METADATA)

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalFiles, (self.location,)

    def _make_parents(self, key: str) -> None:
        (self._root / key).parent.mkdir(parents=True, exist_ok=True)

    def _take_lock(self) -> FileLock | None:
        """None if the file system cannot lock."""
        lock = None
        with self._reporting("write"):
            for _ in turns(self.location):
                make_folder(self._root)
                try:
                    with suppress(FileNotFoundError):  # a writer that gave up took the root along
                        lock = try_lock(self._root / LOCK)
                except NoLocksError:
                    break
                if lock is not None:
                    break
        return lock

    @contextmanager
    def _reporting(self, action: str, key: str = "") -> Iterator[None]:
        self._guard()
        try:
            yield
        except OSError as error:
            if is_disk_full(error):
                reason = "the disk is full; free some space or choose another disk"
            else:
                reason = f"{error.strerror or error}; check the path, its permissions and its disk"
            raise StoreError(f"cannot {action} {self._root / key}: {reason}") from error


class _StagedFiles(LocalFiles):
    """Writes fail once the root has been removed, and do not make it again."""

    def write(self, key: str, contents: bytes | memoryview) -> None:
        super().write(key, contents)
        if len(contents) >= LEAST_MAPPED_BYTES:  # so that the disk works while the next is made
            begin_sync(self._root / key)

    def _make_parents(self, key: str) -> None:
        _make_within(self._root, Path(key).parent)


def _make_within(root: Path, folder: Path) -> None:
    for part in folder.parts:
        (root := root / part).mkdir(exist_ok=True)


def _move(source: Path, target: Path) -> None:
    """A folder that is there already came whole from another attempt, and stays."""
    try:
        source.replace(target)
    except OSError:
        if not target.is_dir():
            raise


def _remove_tree(path: Path) -> None:
    """A late worker may be adding and renaming files there, until its own folder is gone."""
    for _ in range(REMOVALS - 1):
        shutil.rmtree(path, ignore_errors=True)
        if not path.exists():
            return
    shutil.rmtree(path)


def _link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # not every file system has hard links
        shutil.copyfile(source, target)


if sys.platform == "linux":
    _libc = ctypes.CDLL(None)
    _libc.mmap.restype = ctypes.c_void_p
    _libc.mmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long)
    _libc.madvise.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
    _libc.munmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t)


class _Mapping:
    """The base of an array. The pages are unmapped when its last view goes."""

    def __init__(self, address: int, size: int) -> None:
        weakref.finalize(self, _libc.munmap, address, size).atexit = False
        self.__array_interface__ = {
            "version": 3,
            "shape": (size,),
            "typestr": "|u1",
            "data": (address, True),
        }


def map_file(descriptor: int, size: int) -> NDArray[np.uint8] | None:
    """The file's bytes, read-only and all read in; or None, if it had better be copied.

    Mapping spares a copy and the pages to hold it. Linux is called directly, because Python's
    `mmap` keeps a descriptor for each of thousands of mappings, and turns read errors into SIGBUS.
    """
    if sys.platform != "linux" or size < LEAST_MAPPED_BYTES:
        return None
    address = _libc.mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, 0)
    if address == _FAILED:
        return None
    mapping = _Mapping(address, size)
    return np.asarray(mapping) if _libc.madvise(address, size, _MADV_POPULATE_READ) == 0 else None
