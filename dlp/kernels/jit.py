"""How dlp's loops are compiled."""

import functools
import inspect
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload

from dlp.kernels.cache_lock import locked
from dlp.model.block import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

Strided = Annotated[Floats, "may be a constant"]
Accumulator = Annotated[Floats, "is added to"]

_compiling = threading.Lock()
_interpreting = ContextVar("interpreting", default=False)
_NO_CACHE = (OSError, RuntimeError)  # Numba raises the latter if no cache folder is writable


def kernel(function: Function, *freedoms: str) -> Function:
    """Compile on first call, to run without the GIL and with IEEE arithmetic as written,
    but for any `freedoms`, which are LLVM's fast-math flags. Other kernels may call it.

    Numba's cache notices changes only in a kernel's own file, so kernels call no others' files.
    """
    code = _Code(function, freedoms)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if _interpreting.get():
            return function(*args)
        try:
            return code.dispatcher(*args)
        except Exception as error:
            if not _is_from_numba(error):
                raise  # the kernel has run, and must not run twice
        code.recover(tuple(map(numba.typeof, args)))
        return code.dispatcher(*args)

    # Inside another kernel it becomes part of that one's code, and needs no cache of its own.
    overload(call, jit_options=code.options, strict=False)(lambda *_: function)
    return cast(Function, call)


@contextmanager
def interpreted() -> Iterator[None]:
    """Run each `kernel` as plain Python in this thread, for work too small to wait for Numba.

    Those that are called must mean the same either way. Python does not widen NumPy's integers.
    """
    before = _interpreting.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _interpreting.reset(before)


def block_kernel(function: Function, *freedoms: str) -> Function:
    """A `kernel`, called from Python, that is compiled once for every mix of a block's arrays.

    Left alone, Numba compiles anew for each combination of read-only, writable and constant
    arrays. Here an array is read-only unless it is annotated as an `Accumulator`, and one
    annotated as `Strided` may have any stride. Any other is copied unless it is contiguous.
    """
    roles = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    signatures: list[tuple[Any, ...]] = []
    dispatcher: Any = None

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal dispatcher
        if dispatcher is not None:
            try:
                return dispatcher(*args)
            except TypeError:  # no signature yet for these types, such as wider row indices
                pass
        args = tuple(map(_laid_out, args, roles))
        with _compiling:
            if (signature := tuple(map(_widest_type, args, roles))) not in signatures:
                # A new one, since other threads may be calling the old, which must stay closed.
                widened = _Code(function, freedoms)
                for each in (*signatures, signature):
                    widened.compile(each)
                widened.dispatcher.disable_compile()
                dispatcher = widened.dispatcher
                signatures.append(signature)
        return dispatcher(*args)

    return cast(Function, call)


def summing_kernel(function: Function) -> Function:
    """A `block_kernel` that may add in any order, as BLAS does, so that its sums are vectorised."""
    return block_kernel(function, "reassoc", "contract")


class _Code:
    """A function's machine code. Numba's cache only saves time, so no fault in it is an error."""

    def __init__(self, function: Callable[..., Any], freedoms: tuple[str, ...]) -> None:
        self.options = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": set(freedoms),
            "no_cfunc_wrapper": True,  # an entry point for C, which only takes time to compile
        }
        self._function = function
        try:
            self.dispatcher = self._jit(cache=True)
        except _NO_CACHE:
            self.dispatcher = self._jit(cache=False)

    def compile(self, signature: tuple[Any, ...]) -> None:
        try:
            self.dispatcher.compile(signature)
        except Exception:  # unpickling a damaged file can raise anything
            self.recover(signature)

    def recover(self, signature: tuple[Any, ...]) -> None:
        """Go on after compiling has failed. If the cache was not the cause, this fails too."""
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
        dispatcher = numba.njit(cache=cache, **self.options)(self._function)
        if cache:  # a call with new types comes here too, to load, or to compile and save
            name = f"{self._function.__module__}.{self._function.__name__}.lock"
            dispatcher.compile = locked(Path(dispatcher.stats.cache_path, name))(dispatcher.compile)
        return dispatcher


def _is_from_numba(error: Exception) -> bool:
    """Whether it was raised while compiling. Calling compiled code enters no frame of Numba's."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("numba.") for frame, _ in frames)


def _laid_out(value: Any, role: Any) -> Any:
    """A signature for each layout would leave Numba unable to choose between them."""
    if isinstance(value, np.ndarray) and role is not Strided and role is not Accumulator:
        return np.ascontiguousarray(value)
    return value


def _widest_type(value: Any, role: Any) -> Any:
    exact = numba.typeof(value)
    if not isinstance(exact, numba.types.Array) or role is Accumulator:
        return exact
    return exact.copy(readonly=True, layout="A" if role is Strided else exact.layout)
