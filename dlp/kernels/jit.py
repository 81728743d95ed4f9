"""How dlp's loops are run. Numba is imported only when one of them has to be compiled."""

import functools
import inspect
import threading
import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast

import numpy as np

from dlp.kernels import interpreter
from dlp.model.block import Floats
from dlp.support.compiling import clock, uncollected

if TYPE_CHECKING:
    from dlp.kernels.machine_code import MachineCode

Function = TypeVar("Function", bound=Callable[..., Any])

Strided = Annotated[Floats, "may be a constant"]
Accumulator = Annotated[Floats, "is added to"]

FEW_TERMS = 1000
"""Sums over so few entries in all gain nothing from being vectorised."""

KERNELS: list["Kernel"] = []
"""All that have been defined."""

_compiling = threading.Lock()
_preparations: list[Callable[[], object]] = []


def kernel(function: Function, *freedoms: str) -> Function:
    """Compile on first call, to run without the GIL and with IEEE arithmetic as written,
    but for any `freedoms`, which are LLVM's fast-math flags. Other kernels may call it.

    Numba's cache notices changes only in a kernel's own file, so kernels call no others' files.
    """
    own, interpreting = Kernel(function, freedoms), interpreter.active.get

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if interpreting():
            return function(*args)
        if own.code is not None:
            return own.code(*args)
        return own.interpreter(args) if own.interprets(args) else own.open()(*args)

    own.call = call
    before_compiling(lambda: _machine_code().allow_in_kernels(call, function, freedoms))
    return cast(Function, call)


def block_kernel(function: Function, *freedoms: str) -> Function:
    """A `kernel`, called from Python, that is compiled once for every mix of a block's arrays.

    Left alone, Numba compiles anew for each combination of read-only, writable and constant
    arrays. Here an array is read-only unless it is annotated as an `Accumulator`, and one
    annotated as `Strided` may have any stride. Any other is copied unless it is contiguous.
    """
    own = Kernel(function, freedoms)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if own.code is not None:
            try:
                return own.code.dispatcher(*args)
            except TypeError:  # no signature yet for these types, such as wider row indices
                pass
        elif own.interprets(args):
            return own.interpreter(args)
        args = tuple(map(_laid_out, args, own.roles))
        return own.closed_over(args).dispatcher(*args)

    own.call = call
    return cast(Function, call)


def summing_kernel(function: Function) -> Function:
    """A `block_kernel` that may add in any order, as BLAS does, so that its sums are vectorised.

    Python cannot know that order. So one that is `interpretable` adds in the order written,
    compiled or not, if its first argument is small.
    """
    any_order = block_kernel(function, "reassoc", "contract")
    if not hasattr(function, "interpretable"):
        return any_order
    twin = types.FunctionType(function.__code__, function.__globals__)
    functools.update_wrapper(twin, function)
    twin.__name__ = twin.__qualname__ = f"{function.__name__}_in_order"  # the cache goes by name
    in_order = block_kernel(twin)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return in_order(*args) if args[0].size <= FEW_TERMS else any_order(*args)

    return cast(Function, call)


def interpretable(function: Function) -> Function:
    """Promise that a kernel gives the same bits as plain Python, so that tiny calls may run so.

    Python does not widen NumPy's integers, adds two of its booleans by `or`, raises if it divides
    one float of its own by zero, and rounds x ** 2 otherwise than x * x. The promise is held to
    by tests/kernels/test_interpreter.py.
    """
    cast(Any, function).interpretable = True
    return function


def before_compiling(prepare: Function) -> Function:
    """Have this called once Numba is needed, and before any further kernel is compiled."""
    _preparations.append(prepare)
    return prepare


class Kernel:
    """A function, and its machine code once it has any. From then on it is never interpreted."""

    def __init__(self, function: Callable[..., Any], freedoms: tuple[str, ...]) -> None:
        self.function, self.freedoms = function, freedoms
        self.name = f"{function.__module__}.{function.__name__}"
        self.interpretable = hasattr(function, "interpretable") and not freedoms
        self.interpreter = interpreter.Interpreter(function)
        self.code: MachineCode | None = None
        self.call = function  # until its decorator puts in what it returns
        KERNELS.append(self)

    @functools.cached_property
    def roles(self) -> list[Any]:
        return [each.annotation for each in inspect.signature(self.function).parameters.values()]

    @property
    def signatures(self) -> list[tuple[Any, ...]]:
        return [] if self.code is None else self.code.dispatcher.signatures

    def interprets(self, args: tuple[Any, ...]) -> bool:
        return self.interpretable and self.interpreter.accepts(args)

    def open(self) -> "MachineCode":
        """Code that compiles itself for whatever it is called with."""
        with clock.running(), _compiling:
            self.code = self.code or self._new_code()
            return self.code

    def closed_over(self, args: tuple[Any, ...]) -> "MachineCode":
        """Code that takes these arguments and all earlier ones, and converts what is like them."""
        with clock.running():
            return self._with(tuple(map(_widest_type, args, self.roles)))

    def widen_indices(self) -> None:
        """Compile for 32-bit row indices whatever has been compiled for 16-bit ones."""
        for signature in self.signatures:
            self._with(tuple(map(_machine_code().with_wide_indices, signature)))

    def _with(self, signature: tuple[Any, ...]) -> "MachineCode":
        with _compiling:
            if self.code is None or signature not in self.signatures:
                # A new one, since other threads may be calling the old, which must stay closed.
                widened = self._new_code()
                for each in (*self.signatures, signature):
                    widened.compile(each)
                widened.dispatcher.disable_compile()
                self.code = widened
            return self.code

    def _new_code(self) -> "MachineCode":
        while _preparations:
            _preparations[0]()
            del _preparations[0]  # only now, in case of Ctrl-C
        interpreter.allowance.numba_started = True
        return _machine_code().MachineCode(self.function, self.freedoms)


def _machine_code() -> Any:
    with uncollected():
        from dlp.kernels import machine_code

    return machine_code


def _laid_out(value: Any, role: Any) -> Any:
    """A signature for each layout would leave Numba unable to choose between them."""
    if isinstance(value, np.ndarray) and role is not Strided and role is not Accumulator:
        return np.ascontiguousarray(value)
    return value


def _widest_type(value: Any, role: Any) -> Any:
    exact = _machine_code().type_of(value)
    if not isinstance(value, np.ndarray) or role is Accumulator:
        return exact
    return exact.copy(readonly=True, layout="A" if role is Strided else exact.layout)
