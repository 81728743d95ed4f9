"""A store's files at an fsspec URL.

fsspec's `rm`, `cat`, `copy` and `get` read `*`, `?` and `[...]` in a path as a pattern, which may
match another store. Only calls that take a path literally are made here. Nor is a file system's
`exists` or `info` taken at its word, since they report a server's errors as a missing file.
"""

import inspect
import posixpath
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from http import HTTPStatus
from typing import Any, TypeVar

import fsspec
from fsspec.callbacks import Callback
from numpy.typing import NDArray

from dlp.errors import InputError, StoreError
from dlp.monitoring.background import DeadlinePool
from dlp.storage.files import (
    METADATA,
    PROBE,
    Files,
    UnansweredError,
    is_disk_full,
    join_key,
    read_through_zarr,
)
from dlp.storage.lease import leased
from dlp.storage.redaction import redact, redact_url
from dlp.storage.requests import StoreRequest, http_status, is_lasting

Outcome = TypeVar("Outcome")

PARALLEL_REQUESTS = 32
"""Objects are read, written, copied or removed this many at once. Few blocks have more chunks."""

CONNECTIONS = 64
"""In an S3 client's pool, which a process's threads share: enough for a dozen plain blocks."""

SMALL_BYTES = 1 << 16
"""An upload of up to this size takes no longer than an empty one."""

_S3 = ("s3", "s3a")

_S3_CONFIG = {
    "connect_timeout": 5,
    "read_timeout": 15,
    "retries": {"total_max_attempts": 1},
    "max_pool_connections": CONNECTIONS,
}
"""botocore's retries, and s3fs's around them, would multiply those of `StoreRequest`."""

_HTTP = ("http", "https")

HTTP_SILENCE_SECONDS = 60.0
"""Only silence ends a download. By default aiohttp would give the whole of one five minutes."""

_FOLDER_MARKERS = ("/", "_$folder$")
"""The endings of the empty objects that pyarrow and EMR write to stand for folders."""


class RemoteFiles(Files):
    remote = True

    def __init__(self, url: str, options: Mapping[str, Any], folder: str = "") -> None:
        """The root is `folder` within `url`. They are kept apart, as a URL may end in a query."""
        self.location = join_key(redact_url(url).rstrip("/"), folder)
        self._folder = folder
        self._url = url.rstrip("/")
        self._options = dict(options)
        self._protocol = url.partition("://")[0]
        self._connection: tuple[Any, str] | None = None
        self._fetched: dict[str, bytes | None] = {}
        self._unsent: dict[str, bytes | memoryview] | None = None  # the writes of a batch
        if self._protocol in _S3 and ("::" in url or "?versionId=" in url):
            raise InputError(
                f"{self.location}: fsspec would cut this URL short at '::' or '?versionId='; "
                "choose a name without them"
            )

    def within(self, key: str) -> "RemoteFiles":
        inner = RemoteFiles(self._url, self._options, join_key(self._folder, key))
        inner._connection, inner._guard = self._connection, self._guard
        return inner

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

        return self._request("list", "", list_root)

    def read(self, key: str) -> bytes | None:
        def fetch(fs: Any, path: str) -> bytes | None:
            with suppress(FileNotFoundError):
                return fs.cat_file(path, **_in_one_request(fs.__class__))
            return None

        if key in self._fetched:
            return self._fetched[key]
        return self._request("read", key, fetch, long=not key.endswith(METADATA))

    def fetched(self, keys: Iterable[str]) -> Files:
        files, distinct = self.within(""), list(dict.fromkeys(keys))
        files._fetched = dict(zip(distinct, self._for_each(self.read, distinct), strict=True))
        return files

    def read_array(self, key: str, span: slice, shape: tuple[int, ...]) -> NDArray[Any] | None:
        from zarr.storage import FsspecStore  # which reads with `cat_file`

        def fetch(*_: object) -> NDArray[Any] | None:
            store = FsspecStore.from_url(self._url, self._settings(), read_only=True)
            return read_through_zarr(store, join_key(self._folder, key), span, shape)

        return self._request("read", key, fetch, long=True)

    def exists(self, key: str = "") -> bool:
        def look(fs: Any, path: str) -> bool:
            fs.invalidate_cache()
            if self._protocol in _S3:  # whose `exists` does raise, and can tell of a bucket
                return fs.exists(path)
            return _info(fs, path) is not None

        return self._request("read", key, look)

    def list_files(self) -> list[str]:
        """The keys of all files under the root, or just "" if the root is itself a file."""

        def find(fs: Any, root: str) -> list[str]:
            fs.invalidate_cache()
            if (info := _info(fs, root)) is None:
                raise FileNotFoundError("nothing was found there")
            if info["type"] != "directory":
                return [""]
            names = (name for name in fs.find(root) if not name.endswith(_FOLDER_MARKERS))
            return [posixpath.relpath(f"/{name}", f"/{root}") for name in names]

        return self._request("read", "", find, long=True)

    def download(
        self, key: str, target: str, advance: Callable[[int], object] = lambda _: None
    ) -> None:
        """Copy a file of any size to the local path `target`.

        `advance` is told of each piece's bytes, on another thread, and may raise to end the copy.
        """

        class Progress(Callback):  # type: ignore[misc]
            def relative_update(self, inc: int = 1) -> None:
                advance(inc)

        def get(fs: Any, path: str) -> None:
            fs.get_file(path, target, callback=Progress())

        self._request("read", key, get, long=True)

    def ask(self, action: str, operation: Callable[[Any, str], Outcome]) -> Outcome:
        """Run a quick `operation(file system, the root's path)`, with the usual retries and errors.

        `action` is a verb for the error's message, such as "list".
        """
        return self._request(action, "", operation)

    def check_writable(self) -> None:
        self.write(PROBE, b"")
        self.remove_file(PROBE)

    def write(self, key: str, contents: bytes | memoryview) -> None:
        def put(fs: Any, path: str) -> None:
            _make_parents(fs, path)
            fs.pipe_file(path, bytes(contents))

        if self._unsent is None:
            self._request("write", key, put, long=len(contents) > SMALL_BYTES)
        else:
            self._unsent[key] = contents

    @contextmanager
    def batch(self) -> Iterator[Files]:
        files = self.within("")
        files._unsent = unsent = dict[str, bytes | memoryview]()
        yield files
        self._for_each(lambda key: self.write(key, unsent[key]), list(unsent))

    def delivering(self, folder: str, staging: str) -> AbstractContextManager[Files]:
        if not self._is_object_store():
            raise StoreError(
                f"{self.location} is neither a folder nor in an object store, so a worker that "
                "died could leave half a file there"
            )
        return nullcontext(self.within(folder))

    def flush(self, key: str, flushed: Collection[str] = ()) -> None:
        """An object is durable once its write has returned."""

    def copy(self, source: str, target: str) -> None:
        def copy_file(rest: str) -> None:
            def duplicate(fs: Any, path: str) -> None:
                _make_parents(fs, path)
                fs.cp_file(path.removesuffix(target + rest) + source + rest, path)

            self._request("write", target + rest, duplicate, long=True)

        self._for_each(copy_file, self._find(source)[0])

    def remove(self, key: str) -> None:
        def remove_folder(fs: Any, path: str) -> None:
            with suppress(FileNotFoundError):
                fs.rmdir(path)

        files, folders = self._find(key)
        self._for_each(lambda rest: self.remove_file(key + rest), files)
        for rest in sorted(folders, reverse=True):
            self._request("remove", key + rest, remove_folder)

    def remove_all(self, keys: Sequence[str]) -> None:
        self._for_each(self.remove, list(keys))

    def remove_file(self, key: str) -> None:
        def delete(fs: Any, path: str) -> None:
            with suppress(FileNotFoundError):
                fs.rm_file(path)

        self._request("remove", key, delete)

    def remove_root(self) -> None:
        """A prefix goes with its last object."""

    def locked(self) -> AbstractContextManager[Files]:
        return leased(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteFiles, (self._url, self._options, self._folder)

    def _find(self, key: str) -> tuple[list[str], list[str]]:
        """The files and the folders at or under `key`, each by what follows `key` in its own."""

        def find(fs: Any, path: str) -> tuple[list[str], list[str]]:
            fs.invalidate_cache()
            files = fs.find(path)
            folders = set(fs.find(path, withdirs=True)) - set(files) if _has_folders(fs) else ()
            return _below(path, files), _below(path, folders)

        return self._request("list", key, find, long=True)

    def _for_each(self, action: Callable[[str], Outcome], keys: list[str]) -> list[Outcome]:
        if len(keys) < 2 or not self._is_object_store():
            return list(map(action, keys))
        pool = DeadlinePool(PARALLEL_REQUESTS, "dlp-objects")
        try:
            return list(pool.map(action, keys))
        finally:
            pool.shutdown(cancel_futures=True)

    def _is_object_store(self) -> bool:
        if self._connection is None:
            return self._request("read", "", lambda fs, _: not _has_folders(fs))
        return not _has_folders(self._connection[0])

    def _settings(self) -> dict[str, Any]:
        """The user's options, over dlp's own."""
        *outer, last = self._url.split("::")
        if outer and (inner := last.partition("://")[0]) in _HTTP:  # as in simplecache::https://
            return {**self._options, inner: _with_defaults(inner, self._options.get(inner, {}))}
        return _with_defaults(self._protocol, self._options)

    def _connect(self, key: str) -> tuple[Any, str]:
        """The file system, and the path of `key` in it."""
        if self._connection is None:
            fs, top = fsspec.url_to_fs(self._url, **self._settings())
            if self._protocol in _S3:
                fs.retries = 1  # attempts, in fact
            self._connection = fs, top
        fs, top = self._connection
        below = join_key(self._folder, key)
        return fs, f"{top}/{below}" if below else top.rstrip("/")

    def _request(
        self, action: str, key: str, operation: Callable[[Any, str], Outcome], long: bool = False
    ) -> Outcome:
        """Run `operation(file system, path)`. If it is `long`, it may rightly take a while."""
        if self._connection is None:
            with suppress(ImportError, ValueError):  # the request will report it
                fsspec.get_filesystem_class(self._protocol)  # a slow import is not an outage
        probe = (lambda: _probe(*self._connect(METADATA))) if long else None
        request = StoreRequest(self._url, lambda: operation(*self._connect(key)), probe)
        attempt = request.outcome(self._guard)
        if (error := attempt.exception()) is None:
            return attempt.result()
        if isinstance(error, MemoryError):
            raise error
        # Not raised from that error, so that no traceback shows it unredacted.
        reason = redact(_reason(error), self._url, self._options)
        failure = StoreError if is_lasting(error) else UnansweredError
        raise failure(f"cannot {action} {join_key(self.location, key)}: {reason}; {_remedy(error)}")


def _with_defaults(protocol: str, given: dict[str, Any]) -> dict[str, Any]:
    options = {**fsspec.config.conf.get(protocol, {}), **given}
    if protocol in _S3:
        config = {**_S3_CONFIG, **(options.get("config_kwargs") or {})}
        return {"use_listings_cache": False, **options, "config_kwargs": config}
    if protocol in _HTTP:
        from aiohttp import ClientTimeout

        timeout = ClientTimeout(sock_connect=HTTP_SILENCE_SECONDS, sock_read=HTTP_SILENCE_SECONDS)
        client = {"timeout": timeout, **(options.get("client_kwargs") or {})}
        return {**options, "client_kwargs": client}
    return given


@cache
def _in_one_request(system: Any) -> dict[str, int]:
    """Keywords for `cat_file`. s3fs would first ask for the size, to read a huge file in ranges."""
    reads = getattr(system, "_cat_file", None)
    in_ranges = reads is not None and "max_concurrency" in inspect.signature(reads).parameters
    return {"max_concurrency": 1} if in_ranges else {}


def _info(fs: Any, path: str) -> dict[str, Any] | None:
    """None only if there is no such file or folder."""
    try:
        return fs.info(path)
    except FileNotFoundError as error:
        cause = error.__cause__  # over HTTP, what really happened
        is_http = path.partition("://")[0] in _HTTP
        if is_http and cause is not None and http_status(cause) != HTTPStatus.NOT_FOUND:
            raise cause from None
    except NotADirectoryError:
        pass
    return None


def _probe(fs: Any, path: str) -> None:
    with suppress(FileNotFoundError):
        fs.cat_file(path, start=0, end=1)


def _below(path: str, found: Iterable[str]) -> list[str]:
    """What follows `path` in each. File systems differ over a leading slash."""
    top, names = path.lstrip("/"), (name.lstrip("/") for name in found)
    return [name.removeprefix(top) for name in names if f"{name}/".startswith(f"{top}/")]


def _reason(error: BaseException) -> str:
    if (status := http_status(error)) is not None:
        return f"the server answered {status} {getattr(error, 'message', '')}".rstrip()
    return str(error) or ("it timed out" if isinstance(error, TimeoutError) else repr(error))


def _remedy(error: BaseException) -> str:
    if is_disk_full(error):
        return "free some space for the copy, or set TMPDIR to another folder"
    if http_status(error) is not None and not is_lasting(error):
        return "try again later"
    if isinstance(error, ImportError):
        return "install the package for this kind of URL (for S3, dlp's extra 's3')"
    return "check the URL, storage_options and the connection"


def _has_folders(fs: Any) -> bool:
    """The asynchronous file systems are object stores, which have none."""
    return not fs.async_impl


def _make_parents(fs: Any, path: str) -> None:
    if _has_folders(fs):  # asking an object store for one would create a mistyped bucket
        fs.makedirs(posixpath.dirname(path), exist_ok=True)
