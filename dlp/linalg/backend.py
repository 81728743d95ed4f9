"""What a way of solving the Newton system must provide. `system` lists those that there are."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from dlp.engine.lp import LP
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
