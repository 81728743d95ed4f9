"""What a solver of the Newton system is given, and must provide. `system` lists the solvers."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

from scipy.sparse import csr_array

from dlp.engine.lp import LP
from dlp.linalg import tuning
from dlp.linalg.normal import NormalMatrix
from dlp.model.block import Floats


class BreakdownError(ArithmeticError):
    """The matrix is not finite, so that no shift makes it positive definite."""


class NotConvergedError(ArithmeticError):
    """An iterative solve has given up, and hands its matrix on to the next backend."""

    def __init__(self, matrix: NormalMatrix) -> None:
        self.matrix = matrix


def _ignore(_: object) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Resources:
    """The memory and the log that all the Newton systems of one solve share."""

    memory: int = sys.maxsize  # the most bytes for a matrix and its inverse, on the driver
    sum_memory: int = sys.maxsize  # the most for one shard's sum of terms, wherever it is made
    claim: Callable[[int], None] = _ignore  # told the bytes in use, so that caches can give way
    note: Callable[[str], None] = _ignore  # writes a line of the log
    # Entered for a method's run on an LP, which decides what else needs memory meanwhile.
    stepping_on: Callable[[LP], AbstractContextManager[object]] = nullcontext
    kept: dict[type, Any] = field(default_factory=dict)  # what backends learn, for later runs
    _announced: set[str] = field(default_factory=set)

    def announce(self, choice: str, reason: str) -> None:
        """Log a way of solving the system, the first time that it is chosen."""
        if choice not in self._announced:
            self._announced.add(choice)
            self.note(f"Newton system: {choice}, because {reason}")


class Inverse(ABC):
    """Solves with one matrix and one shift."""

    @abstractmethod
    def solve(self, g: Floats) -> Floats:
        """It leaves g as it is, and may raise `NotConvergedError`."""

    def solve_within(self, g: Floats, residual: float) -> Floats:
        """The same, for a caller that can do with a residual of this norm."""
        return self.solve(g)

    def modify(self, entering: Iterable[Floats], leaving: Iterable[Floats]) -> bool:
        """See `NewtonSystem.modify`."""
        return False


@dataclass
class Backend(ABC):
    """It lives as long as its `NewtonSystem`, whose arguments these are."""

    resources: Resources
    threads: int = 1
    tolerance: float = 0.0
    modifies: bool = False

    @abstractmethod
    def invert(self, matrix: NormalMatrix, shift: float | Floats) -> Inverse | None:
        """None leaves a matrix to the next backend, which is quicker or needs less memory."""

    def declines(self, flops: float, upper: csr_array) -> bool:
        """Whether a factor that fits is so slow that conjugate gradients are to stand in for it.

        They do if even their longest solves would be quicker, until one of them misses its goal.
        """
        record, entries = SlowFactor.of(self.resources), upper.nnz + 2 * upper.shape[0]
        if record.is_needed or flops <= max(tuning.SLOW_FLOPS, tuning.ITERATIVE_FLOPS * entries):
            return False
        record.flops = min(flops, record.flops or flops)
        return True


@dataclass
class SlowFactor:
    """What a solve knows of the factor that it has declined."""

    flops: float = 0.0  # or 0 if there is none
    is_needed: bool = False  # because conjugate gradients have missed a goal

    @staticmethod
    def of(resources: Resources) -> "SlowFactor":
        record: SlowFactor = resources.kept.setdefault(SlowFactor, SlowFactor())
        return record


_records: ContextVar[tuple[list[float], ...]] = ContextVar("factorisations", default=())


@contextmanager
def recording_factorisations() -> Iterator[list[float]]:
    """A list that gets the seconds of each factorisation that this thread makes within.

    So no method needs a clock.
    """
    record: list[float] = []
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)


@contextmanager
def factorising() -> Iterator[None]:
    """Times what it encloses, for `recording_factorisations`."""
    started = perf_counter()
    try:
        yield
    finally:
        seconds = perf_counter() - started
        for record in _records.get():
            record.append(seconds)
