"""The few operations on files that a store needs, wherever it lives."""

import errno
import json
import random
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dlp.errors import StoreError
from dlp.monitoring.deadline import Deadline, current_deadline
from dlp.support.owner import Claim

if TYPE_CHECKING:
    from zarr.abc.store import Store

PARTIAL = ".partial"
"""The suffix of a file that is about to take another's place."""

PROBE = "probe" + PARTIAL
"""An empty file that is written and removed, where only trying tells whether one may write."""

LOCK = "writer.lock"
"""The file that a writer locks, where the file system can lock. It is removed afterwards."""

OUTAGE_SECONDS = 3.0
"""The silence after which an impatient request gives up. Stores answer far sooner."""

LOCK_WAIT_SECONDS = 120.0
"""The longest wait for a store's lock. It is held only briefly, so a slower holder is stuck."""

LOCK_PAUSES = (0.004, 0.5)
"""The first and the longest pause between tries for the lock. They double."""

METADATA = "zarr.json"

RAW = {"name": "bytes", "configuration": {"endian": "little"}}


class UnansweredError(StoreError):
    """A request that got no answer, and so may have taken effect, or may still do so."""


def join_key(*parts: str) -> str:
    """The key of a path within folders, of which "" is the root."""
    return "/".join(filter(None, parts))


def _unguarded() -> None:
    """Allow everything."""


class Files(ABC):
    """The files under one root, by keys such as "a/b". Picklable, and safe to use from threads.

    Every failure is a `StoreError`.
    """

    location: str
    """The root, fit to print: it holds no credentials."""

    remote: bool = False
    """Whether each operation is a request over a network."""

    _guard: Callable[[], None] = staticmethod(_unguarded)

    @abstractmethod
    def within(self, key: str) -> "Files":
        """The files whose root is the folder `key`."""

    def guarded(self, guard: Callable[[], None]) -> "Files":
        """The same files, which call `guard` before each operation. It may raise."""
        files = self.within("")
        files._guard = guard
        return files

    @abstractmethod
    def names(self) -> list[str] | None:
        """What lies directly under the root, or None if the root is itself a file."""

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """A file's contents, or None if there is no such file."""

    def read_exactly(self, key: str, size: int) -> NDArray[np.uint8] | None:
        """A file's bytes, or None if there is no such file of exactly that size."""
        contents = self.read(key)
        if contents is None or len(contents) != size:
            return None
        return np.frombuffer(contents, np.uint8)

    def fetched(self, keys: Iterable[str]) -> "Files":
        """The same files, of which these are about to be read. At a URL they are fetched now, all
        at once, so that they cost one latency."""
        return self

    @abstractmethod
    def read_array(self, key: str, span: slice, shape: tuple[int, ...]) -> NDArray[Any] | None:
        """Part of the array at `key`, read by Zarr. None if it finds no array of that shape."""

    @abstractmethod
    def exists(self, key: str = "") -> bool: ...

    @abstractmethod
    def check_writable(self) -> None:
        """Fail as a write would, and leave nothing behind."""

    @abstractmethod
    def write(self, key: str, contents: bytes | memoryview) -> None: ...

    def batch(self) -> AbstractContextManager["Files"]:
        """The same files, whose writes may wait for the end of the context. At a URL they are then
        sent all at once."""
        return nullcontext(self)

    def replace(self, key: str, contents: bytes) -> None:
        """Write so that a reader finds either the old contents or the new, and durably."""
        self.write(key, contents)

    @abstractmethod
    def delivering(self, folder: str, staging: str) -> AbstractContextManager["Files"]:
        """The files of `folder`, for a writer that may die or have a twin: none is ever seen half
        written. Any that must wait for that are kept in `staging`, whose parent exists."""

    @abstractmethod
    def flush(self, key: str, flushed: Collection[str] = ()) -> None:
        """Make the folder `key` survive a loss of power, with all that it holds but `flushed`."""

    @abstractmethod
    def copy(self, source: str, target: str) -> None:
        """Copy a file, or a folder with all that it holds, to a key that is free."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file, or a folder with all that it holds, if it exists."""

    def remove_all(self, keys: Sequence[str]) -> None:
        for key in keys:
            self.remove(key)

    def remove_file(self, key: str) -> None:
        """Like `remove`, for a key that is known to be no folder. It may be quicker."""
        self.remove(key)

    @abstractmethod
    def remove_root(self) -> None:
        """Remove the root, if it is an empty folder."""

    @abstractmethod
    def locked(self) -> AbstractContextManager["Files"]:
        """Exclude other writers briefly. Use the files that this yields for the protected work."""

    def claim(self, folder: str) -> Claim | None:
        """Show that the writer of a group is alive, if there is a way to."""
        return None

    def is_claimed(self, folder: str) -> bool | None:
        """Whether a live writer has claimed the group, or None if there is no telling."""
        return None


def outage_seconds(deadline: Deadline) -> float:
    """`OUTAGE_SECONDS`, halved after a first outage, since a job's stores mostly share a server."""
    return OUTAGE_SECONDS / 2 if deadline.silent_stores else OUTAGE_SECONDS


def turns(location: str) -> Iterator[None]:
    """Yield for each try at a store's lock, with pauses between, and raise once time is up."""
    deadline, began = current_deadline(), time.monotonic()
    pause, longest = LOCK_PAUSES
    while True:
        tried = time.monotonic()
        yield
        waited = (now := time.monotonic()) - began
        if waited > LOCK_WAIT_SECONDS or (waited > outage_seconds(deadline) and deadline.impatient):
            raise StoreError(
                f"{location} is locked by another writer, and still was after {waited:.0f} s; "
                "wait for that one to finish, or end it"
            )
        # At random, and on the scale of a try, so that two writers do not keep colliding.
        pause = min(longest, max(2 * pause, 4 * (now - tried)))
        time.sleep(random.SystemRandom().uniform(0, pause))


def is_disk_full(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def read_through_zarr(
    store: "Store", key: str, span: slice, shape: tuple[int, ...]
) -> NDArray[Any] | None:
    """None if the array cannot be decoded. A failure to fetch its files is raised instead."""
    import zarr
    from zarr.storage import WrapperStore

    failures: list[Exception] = []

    class Watched(WrapperStore[Any]):
        async def get(self, *args: Any, **keywords: Any) -> Any:
            try:
                return await super().get(*args, **keywords)
            except Exception as error:
                failures.append(error)
                raise

    try:
        stored = zarr.open_array(Watched(store), path=key, mode="r", zarr_format=3)
        return np.asarray(stored[span]) if stored.shape == shape else None
    except MemoryError:
        raise
    except Exception:  # each codec has errors of its own
        if failures:
            raise failures[0] from None
        return None


def group_document(attributes: Mapping[str, Any] | None = None) -> bytes:
    return _document(node_type="group", attributes=attributes or {})


def array_document(
    dtype: str, shape: Sequence[int], chunk_shape: Sequence[int], codecs: Sequence[object] = (RAW,)
) -> bytes:
    return _document(
        node_type="array",
        shape=shape,
        data_type=dtype,
        chunk_grid={"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        chunk_key_encoding={"name": "default", "configuration": {"separator": "/"}},
        fill_value=0,
        codecs=codecs,
    )


def chunk_key(array: str, *position: int) -> str:
    return "/".join([array, "c", *map(str, position)])


def _document(**fields: object) -> bytes:
    return json.dumps({"zarr_format": 3, **fields}, allow_nan=False).encode() + b"\n"
