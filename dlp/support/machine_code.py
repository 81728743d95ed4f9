"""Numba, and its cache. Importing this takes longer than all the rest of a tiny solve."""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from dlp.support.compiling import clock, uncollected
from dlp.support.locks import FileLock, NoLocksError, try_lock

Signature = tuple[Any, ...]

Guards = tuple[tuple[int, frozenset[type]], ...]
"""For each argument that Numba might convert with a loss: its place, and the types it may have."""

CACHE_WAIT_SECONDS = 60.0
"""The longest wait for a kernel's lock. A holder that takes longer has been suspended."""

CACHE_POLL_SECONDS = 0.01
"""The pause between tries for that lock, which is about the time to load a kernel."""

_NO_CACHE = (OSError, RuntimeError)  # Numba raises the latter if no cache folder is writable


class MachineCode:
    """A function compiled for just these signatures: calling `dispatcher` never compiles.

    Numba's cache only saves time, so no fault in it is an error.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        freedoms: tuple[str, ...],
        signatures: Sequence[Signature],
        guards: Guards,
    ) -> None:
        self._function, self._options, self.guards = function, _options(freedoms), guards
        if hasattr(function, "in_place"):
            self._options["_nrt"] = False  # as in Numba's own example for `register_jitable`
        self.folder: str | None = None  # of the cache, if that has all of this code
        with uncollected():
            self.dispatcher = self._through_cache(signatures)
            if self.dispatcher is None:  # if the cache was not the cause, this fails too
                self.dispatcher = self._jit(cache=False)
                for signature in signatures:
                    self.dispatcher.compile(signature)
        self.dispatcher.disable_compile()

    def _through_cache(self, signatures: Sequence[Signature]) -> Any:
        """A dispatcher that has loaded, or compiled and saved, them all. None if that fails."""
        try:
            dispatcher = self._jit(cache=True)
        except _NO_CACHE:
            return None
        folder, function = dispatcher.stats.cache_path, self._function
        with _turn_at(Path(folder, f"{function.__module__}.{function.__name__}.lock")):
            try:
                for signature in signatures:
                    dispatcher.compile(signature)
                self.folder = folder
            except Exception:  # unpickling a damaged file can raise anything
                # With nothing compiled, this just empties the function's index. That may be
                # damaged, or, if the disk filled up just after it was written, name older code.
                with suppress(*_NO_CACHE):
                    self._jit(cache=True).recompile()
        # They are all there if only the last saving failed.
        return dispatcher if len(dispatcher.signatures) == len(signatures) else None

    def _jit(self, cache: bool) -> Any:
        return numba.njit(cache=cache, **self._options)(self._function)


@contextmanager
def _turn_at(path: Path) -> Iterator[None]:
    """Hold a kernel's lock, if it can be had, so that one process compiles and the others load.

    Two that write the cache at once can leave its index pointing at the wrong code.
    """
    lock: FileLock | None = None
    deadline = time.monotonic() + CACHE_WAIT_SECONDS
    with suppress(OSError, NoLocksError):  # the disk may be full
        while (lock := try_lock(path)) is None and time.monotonic() < deadline:
            clock.announce()  # the holder is compiling
            time.sleep(CACHE_POLL_SECONDS)
    try:
        yield
    finally:
        if lock is not None:
            with suppress(OSError):  # on NFS, another user could not lock this user's file
                path.unlink()
            lock.release()


def is_disabled() -> bool:
    """Whether NUMBA_DISABLE_JIT is set."""
    return bool(numba.config.DISABLE_JIT)


def type_of(value: Any, role: Any) -> Any:
    """Numba's type for an argument. A number gets the widest, so that one signature serves all."""
    kind = numba.typeof(value)
    if role is float and kind in numba.types.integer_domain | numba.types.real_domain:
        return numba.float64
    return numba.int64 if type(value) in _types_within("int64") else kind


def guards_of(signature: Signature, roles: Sequence[Any]) -> Guards:
    """The arguments to check before a call. With compiling disabled, Numba would silently convert
    them, even 0.5 to 0."""
    return tuple(
        (
            place,
            frozenset() if isinstance(kind, numba.types.BaseTuple) else _types_within(kind.name),
        )
        for place, (kind, role) in enumerate(zip(signature, roles, strict=True))
        if _holds_number(kind) and not (role is float and kind == numba.float64)
    )


def _holds_number(kind: Any) -> bool:
    if isinstance(kind, numba.types.BaseTuple):
        return any(map(_holds_number, kind))
    return isinstance(kind, numba.types.Number | numba.types.Boolean)


@functools.cache
def _types_within(dtype: str) -> frozenset[type]:
    """Python's and NumPy's types of number that are of this kind, and no wider."""
    kinds = "iu" if dtype == "int64" else np.dtype(dtype).kind
    numbers: set[type] = {bool, int, float, complex, *np.sctypeDict.values()}
    return frozenset(t for t in numbers if np.dtype(t).kind in kinds and np.can_cast(t, dtype))


def allow_in_kernels(
    name: Callable[..., Any], function: Callable[..., Any], freedoms: tuple[str, ...]
) -> None:
    """Where a kernel calls `name`, the function becomes part of its code, and needs no cache."""
    overload(name, jit_options=_options(freedoms), strict=False)(lambda *_: function)


def with_wide_indices(kind: Any) -> Any:
    narrow = isinstance(kind, numba.types.Array) and kind.dtype == numba.uint16
    return kind.copy(dtype=numba.uint32) if narrow else kind


def _options(freedoms: tuple[str, ...]) -> dict[str, Any]:
    return {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": set(freedoms),
        "no_cfunc_wrapper": True,  # an entry point for C, which only takes time to compile
    }


class _Announcer(event.Listener):  # type: ignore[misc]
    """Numba calls this at each pass of its compiler, and so never for code from the cache."""

    def on_start(self, _: Any) -> None:
        clock.announce()

    def on_end(self, _: Any) -> None:
        clock.announce()


event.register("numba:run_pass", _Announcer())
