"""What a way of solving the Newton system must provide. `system` lists those that there are."""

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
    kept: dict[type, Any] = field(default_factory=dict)  # by a backend, from one run to the next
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
    nonzeros: int = 0
    modifies: bool = False

    @abstractmethod
    def invert(self, matrix: NormalMatrix, shift: float | Floats) -> Inverse | None:
        """None leaves a matrix to the next backend, which is quicker or needs less memory."""


@dataclass
class Contest:
    declined: float = 0.0  # the flops of a factor that fits, while conjugate gradients stand in
    fell_short: bool = False  # whether they have ever missed their goal

    @staticmethod
    def of(resources: Resources) -> "Contest":
        return resources.kept.setdefault(Contest, Contest())


def is_outpaced(flops: float, upper: csr_array, backend: Backend) -> bool:
    """Whether a factor that fits is to be declined. That is then on record."""
    contest = Contest.of(backend.resources)
    entries = max(upper.nnz, backend.nonzeros) + 2 * upper.shape[0]
    if contest.fell_short or flops <= max(tuning.SLOW_FLOPS, tuning.ITERATIVE_FLOPS * entries):
        return False
    contest.declined = min(flops, contest.declined or flops)
    return True


def reopen(resources: Resources) -> None:
    """Before a new matrix: forget a choice that has proved wrong."""
    contest = Contest.of(resources)
    if contest.declined and contest.fell_short:
        resources.kept.clear()
        resources.kept[Contest] = Contest(fell_short=True)
        resources.note(
            "conjugate gradients have fallen short, so the system is factorised after all"
        )


_records: ContextVar[tuple[list[float], ...]] = ContextVar("factorisations", default=())


@contextmanager
def recording_factorisations() -> Iterator[list[float]]:
    """A list that gets the seconds of each factorisation that this thread makes within."""
    record: list[float] = []
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)


@contextmanager
def factorising() -> Iterator[None]:
    started = perf_counter()
    try:
        yield
    finally:
        seconds = perf_counter() - started
        for record in _records.get():
            record.append(seconds)
