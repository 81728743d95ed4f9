"""Numba, and its cache. Importing this takes longer than all the rest of a tiny solve."""

import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import overload

from dlp.kernels.cache_lock import locked
from dlp.support.compiling import clock, uncollected

type_of = numba.typeof

_NO_CACHE = (OSError, RuntimeError)  # Numba raises the latter if no cache folder is writable


class MachineCode:
    """A function's. Numba's cache only saves time, so no fault in it is an error."""

    def __init__(self, function: Callable[..., Any], freedoms: tuple[str, ...]) -> None:
        self._function, self._options = function, _options(freedoms)
        self.folder: str | None = None  # of the cache, as long as that has all of this code
        try:
            self.dispatcher = self._jit(cache=True)
            self.folder = self.dispatcher.stats.cache_path
        except _NO_CACHE:
            self.dispatcher = self._jit(cache=False)

    def __call__(self, *args: Any) -> Any:
        try:
            return self.dispatcher(*args)
        except Exception as error:
            if not _is_from_numba(error):
                raise  # the kernel has run, and must not run twice
        self._recover(tuple(map(type_of, args)))
        return self.dispatcher(*args)

    def compile(self, signature: tuple[Any, ...]) -> None:
        try:
            self.dispatcher.compile(signature)
        except Exception:  # unpickling a damaged file can raise anything
            self._recover(signature)

    def _recover(self, signature: tuple[Any, ...]) -> None:
        """Go on after compiling has failed. If the cache was not the cause, this fails too."""
        self.folder = None
        # With nothing compiled, this just empties the function's index. That may be damaged, or,
        # if the disk filled up just after it was written, name a file that holds older code.
        with suppress(*_NO_CACHE):
            self._jit(cache=True).recompile()
        if signature not in self.dispatcher.signatures:  # it is there if only saving failed
            uncached = self._jit(cache=False)
            for each in (*self.dispatcher.signatures, signature):
                uncached.compile(each)
            self.dispatcher = uncached

    def _jit(self, cache: bool) -> Any:
        dispatcher = numba.njit(cache=cache, **self._options)(self._function)
        # A call with new types comes to this method too, to load, or to compile and save.
        if cache:
            name = f"{self._function.__module__}.{self._function.__name__}.lock"
            dispatcher.compile = locked(Path(dispatcher.stats.cache_path, name))(dispatcher.compile)
        dispatcher.compile = clock.running()(uncollected()(dispatcher.compile))
        return dispatcher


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


def _is_from_numba(error: Exception) -> bool:
    """Whether it was raised while compiling. Calling compiled code enters no frame of Numba's."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("numba.") for frame, _ in frames)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Hears of each of the compiler's passes, and so of nothing that comes from the cache."""

    def on_start(self, _: Any) -> None:
        clock.announce()

    def on_end(self, _: Any) -> None:
        clock.announce()


event.register("numba:run_pass", _Announcer())
