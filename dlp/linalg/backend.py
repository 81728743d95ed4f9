"""What a way of solving the Newton system must provide. `system` lists those that there are."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field

from dlp.linalg.normal import NormalMatrix
from dlp.linalg.provision import Provision
from dlp.model.block import Floats


class BreakdownError(ArithmeticError):
    """The matrix is not finite, so that no shift makes it positive definite."""


class NotConvergedError(ArithmeticError):
    """An iterative solve has given up, and hands its matrix on to the next backend."""

    def __init__(self, matrix: NormalMatrix) -> None:
        self.matrix = matrix


@dataclass(frozen=True)
class Usage:
    """What a method will ask of its Newton systems."""

    threads: int = 1
    tolerance: float = 0.0  # the share of |g| that a solve may leave; 0 asks for a direct solve
    nonzeros: int = 0  # of A: what a pass costs, and so what an inexact solve may waste
    modifies: bool = False  # whether the matrix will as a rule change by a few columns at a time
    provision: Provision = field(default_factory=Provision)  # its memory, and the log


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


class Backend(ABC):
    """Lives as long as its system, so it can keep what serves many matrices, such as an order."""

    def __init__(self, usage: Usage) -> None:
        self.usage = usage

    @abstractmethod
    def invert(self, matrix: NormalMatrix, shift: float | Floats) -> Inverse | None:
        """None leaves a matrix to the next backend, which is quicker or needs less memory."""
