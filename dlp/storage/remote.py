"""A store's files at an fsspec URL."""

import posixpath
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import fsspec

from dlp.errors import StoreError
from dlp.storage.files import PROBE, Files, join_key
from dlp.storage.redaction import redact, redact_url

Outcome = TypeVar("Outcome")

RETRY_PAUSES = (0.2, 1.0, 3.0)
"""Seconds before each further attempt. Every operation here is safe to repeat."""

_LASTING = (
    FileNotFoundError,
    PermissionError,
    ImportError,
    NotImplementedError,
    TypeError,
    ValueError,
)


class RemoteFiles(Files):
    def __init__(self, url: str, options: Mapping[str, Any], folder: str = "") -> None:
        """The root is `folder` within `url`. They are kept apart, as a URL may end in a query."""
        self.location = join_key(redact_url(url).rstrip("/"), folder)
        self._folder = folder
        self._url = url.rstrip("/")
        self._options = dict(options)

    def within(self, key: str) -> Files:
        return RemoteFiles(self._url, self._options, join_key(self._folder, key))

    def names(self) -> list[str] | None:
        def list_root(fs: Any, root: str) -> list[str] | None:
            fs.invalidate_cache()
            try:
                entries = fs.ls(root, detail=True)
            except FileNotFoundError:
                return []
            if any(entry["name"] == root and entry["type"] == "file" for entry in entries):
                return None
            paths = (entry["name"].rstrip("/") for entry in entries)
            return [posixpath.basename(path) for path in paths if path != root]

        return self._attempt("list", "", list_root)

    def read(self, key: str) -> bytes | None:
        def fetch(fs: Any, path: str) -> bytes | None:
            with suppress(FileNotFoundError):
                return fs.cat_file(path)
            return None

        return self._attempt("read", key, fetch)

    def open_array(self, key: str) -> Any:
        import zarr

        url = join_key(self._url, self._folder, key)
        return zarr.open_array(url, mode="r", storage_options=self._options or None)

    def exists(self, key: str = "") -> bool:
        def look(fs: Any, path: str) -> bool:
            fs.invalidate_cache()
            return fs.exists(path)

        return self._attempt("read", key, look)

    def check_writable(self) -> None:
        self.write(PROBE, b"")
        self.remove(PROBE)

    def write(self, key: str, contents: bytes | memoryview) -> None:
        def put(fs: Any, path: str) -> None:
            _make_parents(fs, path)
            fs.pipe_file(path, bytes(contents))

        self._attempt("write", key, put)

    def flush(self, key: str) -> None:
        """An object is durable once its write has returned."""

    def copy(self, source: str, target: str) -> None:
        def duplicate(fs: Any, root: str) -> None:
            fs.invalidate_cache()
            old, new = f"{root}/{source}", f"{root}/{target}"
            originals = fs.find(old)
            copies = [new + path.removeprefix(old) for path in originals]
            if copies:
                _make_parents(fs, copies[0])
                fs.copy(originals, copies, on_error="raise")

        self._attempt("write", "", duplicate)

    def remove(self, key: str) -> None:
        def delete(fs: Any, path: str) -> None:
            fs.invalidate_cache()
            with suppress(FileNotFoundError):
                fs.rm(path, recursive=True)

        self._attempt("remove", key, delete)

    def remove_root(self) -> None:
        """A prefix goes with its last object."""

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteFiles, (self._url, self._options, self._folder)

    @cached_property
    def _connection(self) -> tuple[Any, str]:
        """The file system, and the root's path in it."""
        fs, root = fsspec.url_to_fs(self._url, **self._options)
        return fs, f"{root}/{self._folder}" if self._folder else root

    def _attempt(self, action: str, key: str, operation: Callable[[Any, str], Outcome]) -> Outcome:
        """Run `operation(file system, path)`, again after failures that may pass."""
        pauses = iter(RETRY_PAUSES)
        while True:
            try:
                fs, root = self._connection
                return operation(fs, f"{root}/{key}".rstrip("/"))
            except Exception as error:  # each file system has errors of its own
                pause = None if isinstance(error, _LASTING) else next(pauses, None)
                reason = redact(str(error) or type(error).__name__, self._url, self._options)
                remedy = _remedy(error)
            # Raised outside the handler, so that no traceback shows the unredacted error.
            if pause is None:
                place = f"{self.location}/{key}".rstrip("/")
                raise StoreError(f"cannot {action} {place}: {reason}; {remedy}")
            time.sleep(pause)


def _remedy(error: Exception) -> str:
    if isinstance(error, ImportError):
        return "install the package for this kind of URL (for S3, dlp's extra 's3')"
    return "check the URL, storage_options and the connection"


def _make_parents(fs: Any, path: str) -> None:
    # The asynchronous file systems are object stores: they have no folders, and asking for one
    # would create a mistyped bucket.
    if not fs.async_impl:
        fs.makedirs(posixpath.dirname(path), exist_ok=True)
