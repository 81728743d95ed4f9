"""The simplest kind of unit: a column between its bounds. There are no local rows, so P = D."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dlp.kernels import pricing
from dlp.kernels.scaled import ScaledMatrix
from dlp.model.block import Floats, Integers
from dlp.units.interface import Choice, SimpleUnits
from dlp.units.local import NO_CONSTRAINTS


class ColumnUnits(SimpleUnits):
    local = NO_CONSTRAINTS

    def __init__(self, block: pricing.BlockVectors) -> None:
        self.block = block

    @property
    def lone(self) -> slice:
        return slice(None)

    def numbers(self, first_column: int) -> Integers:
        return np.arange(first_column, first_column + self.block.c.size)

    def sums(self, values: Floats) -> Floats:
        return values

    def spread(self, values: Floats) -> Floats:
        return values

    def choose(self, z: Floats) -> Choice:
        x = pricing.nonbasic(z, self.block.lower, self.block.upper, np.inf)
        return Choice(x, z, np.empty(0), np.empty(0, np.int64), np.empty(0, np.int8))

    def answer(self, z: Floats) -> Choice:
        block, choice = self.block, self.choose(z)
        if (q := block.quadratic) is None:
            return choice
        with np.errstate(over="ignore"):
            x = np.clip(np.divide(-z, q, out=choice.x, where=q > 0), block.lower, block.upper)
        return replace(choice, x=x, reduced=z + q * x)

    def cheapest(self) -> Floats:
        return pricing.nonbasic_by_cost(self.block)

    def project(self, z: Floats, v: Floats) -> None:
        """clip(z) is the projection already."""

    def centre(self, z: Floats, mu: float, least: Floats) -> None:
        """There is no v."""

    def farkas(self) -> Floats:
        return np.empty(0)

    def distances(self, x: Floats, choice: Choice, norms: Floats) -> tuple[Floats, Floats]:
        gains = pricing.attraction(x, choice.reduced, self.block.lower, self.block.upper)
        gains /= np.where(norms > 0, norms, 1.0)
        return gains, gains

    def scores(
        self, x: Floats, z: Floats, norms_of: Callable[[Integers], Floats]
    ) -> tuple[Floats, Floats]:
        """The many columns that would gain nothing rank by |z| alone, as the sieve finds them."""
        gains = pricing.attraction(x, z, self.block.lower, self.block.upper)
        attractive = np.flatnonzero(gains > 0)
        with np.errstate(divide="ignore"):
            gains[attractive] /= norms_of(attractive)
        return gains, np.empty(0)

    def eliminate(
        self, A: ScaledMatrix, D: Floats, v: Floats | None = None
    ) -> tuple[ScaledMatrix, Floats]:
        return A, D

    def add_term(self, A: ScaledMatrix, D: Floats, factor: Floats, total: Floats) -> None:
        A.add_gram(total, D)

    def meet(self, D: Floats, factor: Floats, aims: Floats, dx: Floats) -> Floats:
        return dx

    def keep_binding(self, D: Floats, v: Floats, dx: Floats) -> Floats:
        return dx

    def curvature(self, z: Floats, v: Floats, d: Floats) -> float:
        return 0.0
