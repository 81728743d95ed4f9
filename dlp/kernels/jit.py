"""How dlp's loops are compiled."""

import functools
import inspect
import threading
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np

from dlp.block import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

Strided = Annotated[Floats, "may be a constant"]
Accumulator = Annotated[Floats, "is added to"]

_compiling = threading.Lock()


def kernel(function: Function, *freedoms: str) -> Function:
    """Compile on first call, to run without the GIL and with IEEE arithmetic as written,
    but for any `freedoms`, which are LLVM's fast-math flags.

    Numba's cache notices changes only in a kernel's own file, so kernels call no others' files.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": set(freedoms)}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(**options)(function))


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
                widened: Any = kernel(function, *freedoms)
                for each in (*signatures, signature):
                    widened.compile(each)
                widened.disable_compile()
                dispatcher = widened
                signatures.append(signature)
        return dispatcher(*args)

    return cast(Function, call)


def summing_kernel(function: Function) -> Function:
    """A `block_kernel` that may add in any order, as BLAS does, so that its sums are vectorised."""
    return block_kernel(function, "reassoc", "contract")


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
