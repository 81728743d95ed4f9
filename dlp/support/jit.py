"""How dlp's loops are run. Numba is imported only when one of them has to be compiled."""

import enum
import functools
import hashlib
import inspect
import sys
import threading
import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from dlp.errors import InputError
from dlp.support import interpreter
from dlp.support.compiling import clock, uncollected

if TYPE_CHECKING:
    from dlp.support.machine_code import Guards, MachineCode, Signature

Function = TypeVar("Function", bound=Callable[..., Any])

Strided = Annotated[NDArray[np.float64], "may be a constant"]
Accumulator = Annotated[NDArray[np.float64], "is added to"]

FEW_TERMS = 1000
"""A sum over at most this many entries gains nothing from being vectorised."""

KERNELS: list["Kernel"] = []
"""Every kernel that has been defined."""

_compiling = threading.Lock()
_preparations: list[Callable[[], object]] = []


def kernel(function: Function, *freedoms: str) -> Function:
    """Compile on first call, to run without the GIL and with IEEE arithmetic as written,
    but for any `freedoms`, which are LLVM's fast-math flags. Other kernels may call it."""
    call = Kernel(function, freedoms, for_blocks=False).call
    before_compiling(lambda: _machine_code().allow_in_kernels(call, function, freedoms))
    return cast(Function, call)


def in_place(function: Function) -> Function:
    """Promise that a kernel allocates nothing, nor any that it calls. The compiler checks that."""
    cast(Any, function).in_place = True
    return function


def block_kernel(function: Function, *freedoms: str) -> Function:
    """A `kernel`, called from Python, that is compiled once for every mix of a block's arrays.

    Left alone, Numba compiles anew for each combination of read-only, writable and constant
    arrays. Here an array is read-only unless it is annotated as an `Accumulator`, and one
    annotated as `Strided` may have any stride. Any other is copied unless it is contiguous.
    """
    return cast(Function, Kernel(function, freedoms, for_blocks=True).call)


def summing_kernel(function: Function) -> Function:
    """A `block_kernel` that may add in any order, as BLAS does, so that its sums are vectorised.

    Python cannot know that order. So one that is `interpretable` adds in the order written,
    compiled or not, if its first argument is small.
    """
    any_order = block_kernel(function, "reassoc", "contract")
    if not hasattr(function, "interpretable"):
        return any_order
    in_order = block_kernel(_renamed(function, "in_order"))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return in_order(*args) if args[0].size <= FEW_TERMS else any_order(*args)

    return cast(Function, call)


def interpretable(function: Function) -> Function:
    """Promise that a kernel gives the same bits as plain Python, so that tiny calls may run so.

    Python does not widen NumPy's integers, adds two of its booleans by `or`, raises if it divides
    one float of its own by zero, and rounds x ** 2 otherwise than x * x. The promise is held to
    by tests/support/test_interpreter.py.
    """
    cast(Any, function).interpretable = True
    return function


def before_compiling(prepare: Function) -> Function:
    """Have this called once Numba is needed, and before any further kernel is compiled."""
    _preparations.append(prepare)
    return prepare


class Kernel:
    """A function, and its machine code once it has any. From then on it is never interpreted."""

    def __init__(
        self, function: Callable[..., Any], freedoms: tuple[str, ...], for_blocks: bool
    ) -> None:
        self.function, self.freedoms, self._for_blocks = function, freedoms, for_blocks
        self.name = f"{function.__module__}.{function.__name__}"
        self.interpretable = hasattr(function, "interpretable") and not freedoms
        self.interpreter = interpreter.Interpreter(function)
        self.code: MachineCode | None = None  # for numbers of the types that the first call had
        self._other_code: dict[Signature, MachineCode] = {}
        KERNELS.append(self)

        interpreting = interpreter.active.get

        @functools.wraps(function)
        def call(*args: Any) -> Any:  # a closure, which is quicker to call than a method
            if not for_blocks and interpreting():  # another kernel is calling this one
                return function(*args)
            if (code := self.code) is not None:
                for place, allowed in code.guards:
                    if type(args[place]) not in allowed:
                        break
                else:
                    try:
                        return code.dispatcher(*args)
                    except TypeError:  # no signature yet for these, such as wider row indices
                        pass
            elif self.interpretable and self.interpreter.accepts(args):
                return self.interpreter(args)
            return self._compile_and_call(args)

        cast(Any, call).kernel = self
        self.call: Callable[..., Any] = call

    @functools.cached_property
    def roles(self) -> list[Any]:
        return [each.annotation for each in inspect.signature(self.function).parameters.values()]

    @property
    def signatures(self) -> list["Signature"]:
        return [] if self.code is None else self.code.dispatcher.signatures

    def widen_indices(self) -> None:
        """Compile a block's kernel for 32-bit row indices wherever it has been for 16-bit ones."""
        for signature in self.signatures if self._for_blocks else ():
            self._code_for(tuple(map(_machine_code().with_wide_indices, signature)))

    def _compile_and_call(self, args: tuple[Any, ...]) -> Any:
        if _machine_code().is_disabled():
            return self._without_compiler(args)
        if _preparations:
            _prepare()
        if self._for_blocks:
            args = tuple(map(_laid_out, args, self.roles))
        type_of = _widest_type if self._for_blocks else _machine_code().type_of
        return self._code_for(tuple(map(type_of, args, self.roles))).dispatcher(*args)

    def _without_compiler(self, args: tuple[Any, ...]) -> Any:
        if not hasattr(self.function, "interpretable"):
            raise InputError(
                f"NUMBA_DISABLE_JIT is set, but this job needs {self.name}, which works only "
                "when compiled; unset NUMBA_DISABLE_JIT, on any workers too"
            )
        return interpreter.interpret(self.function, args)

    def _code_for(self, signature: "Signature") -> "MachineCode":
        if signature in self._other_code:
            return self._other_code[signature]
        if (code := self.code) is not None and signature in code.dispatcher.signatures:
            return code
        guards = _machine_code().guards_of(signature, self.roles)
        with clock.running(), _compiling:
            if self.code is not None and guards != self.code.guards:
                if signature not in self._other_code:
                    self._other_code[signature] = self._new_code([signature], guards)
                return self._other_code[signature]
            if self.code is None or signature not in self.signatures:
                # A new one, since other threads may be calling the old, which must stay closed.
                self.code = self._new_code([*self.signatures, signature], guards)
            return self.code

    def _new_code(self, signatures: list["Signature"], guards: "Guards") -> "MachineCode":
        interpreter.allowance.numba_started = True
        borrowed = "".join(sorted(_borrowings(self.function, self.function.__module__, set())))
        digest = hashlib.sha256(borrowed.encode()).hexdigest()[:12]
        function = _renamed(self.function, digest) if borrowed else self.function
        return _machine_code().MachineCode(function, self.freedoms, signatures, guards)


def _prepare() -> None:
    with clock.running(), _compiling:
        while _preparations:
            _preparations[0]()
            del _preparations[0]  # only now, in case of Ctrl-C


def _renamed(function: Callable[..., Any], suffix: str) -> Callable[..., Any]:
    """A copy that Numba's cache, which goes by name, takes for another function."""
    closure = function.__closure__
    twin = types.FunctionType(function.__code__, function.__globals__, closure=closure)
    functools.update_wrapper(twin, function)
    twin.__name__ = twin.__qualname__ = f"{function.__name__}_{suffix}"
    return twin


def _borrowings(function: Callable[..., Any], home: str, seen: set["Kernel"]) -> set[str]:
    """What becomes part of a kernel's code and may be from other files: numbers, and the kernels
    that it calls. Numba's cache notices changes only in the kernel's own file."""
    found = set()
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float):
            found.add(f"{name}={value!r}")
        elif isinstance(value, enum.EnumType):
            found.add(repr(list(value)))
        elif isinstance(callee := getattr(value, "kernel", None), Kernel) and callee not in seen:
            seen.add(callee)
            found |= _borrowings(callee.function, home, seen)
            if callee.function.__module__ != home:
                found.add(_source_of(callee.function.__module__))
    return found


@functools.cache
def _source_of(module: str) -> str:
    return inspect.getsource(sys.modules[module])


@functools.cache
def _machine_code() -> Any:
    with clock.running(), uncollected():
        from dlp.support import machine_code

    return machine_code


def _laid_out(value: Any, role: Any) -> Any:
    """Make an array contiguous, since Numba could not choose among signatures for each layout."""
    if isinstance(value, np.ndarray) and role is not Strided and role is not Accumulator:
        return np.ascontiguousarray(value)
    return value


def _widest_type(value: Any, role: Any) -> Any:
    exact = _machine_code().type_of(value, role)
    if not isinstance(value, np.ndarray) or role is Accumulator:
        return exact
    return exact.copy(readonly=True, layout="A" if role is Strided else exact.layout)
