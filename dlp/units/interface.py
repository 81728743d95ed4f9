"""What every kind of unit offers. Besides the coupling rows A, a block confines its x to

    X = {x :  lower <= x <= upper,  local.lower <= W x <= local.upper}

The rows of W are *local*: they have entries in this block alone. They split its columns into
*units*, which share no local row, and X is the product of the units' own feasible sets. A column
in no local row is a unit by itself. In the formulas, z = c - A'y, and v has the duals of W.

    the best answer at given prices     `choose`, and `answer` with squares
    how near that is to a tie           `distances`
    the term in the Newton system       `factorise`, `add_term`, `meet`
    the part of the certificate         the rows `local`, with the duals of `choose` or `farkas`

Columns and groups are `SimpleUnits`, and offer more. tests/units/test_conformance.py holds
each kind to these contracts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dlp.kernels.pricing import BlockVectors
from dlp.kernels.scaled import ScaledMatrix
from dlp.model.block import Floats, Integers, Local, constant
from dlp.units.local import LocalConstraints

SLACK = -1
"""The key of a local row whose own slack is basic."""

FIRST_NUMBER = 1 << 46
"""Units with local rows are numbered from here, so that no column's index is such a number."""

TINY = 1e-100
"""This is added to a divisor that may be 0, such as the norm of a column with no entry in A."""

Hint = NDArray[np.uint8]


@dataclass(frozen=True)
class Choice:
    """A basic solution of  min z'x  over X. With squares, z stands for the gradient at x, and
    columns besides the keys may lie between their bounds.

    A unit that is infeasible or unbounded still gets a finite x within its columns' bounds, and
    duals that leave the least dual infeasibility.
    """

    x: Floats
    reduced: Floats  # z - W'v
    duals: Floats  # v
    keys: Integers  # for each local row, SLACK or the position of one of its unit's basic columns
    lacking: NDArray[np.int8]  # 1 or -1 for the rows whose lower or upper bounds no x can meet
    hint: Hint | None = None  # a few bits for each column, which make a similar choice quick


class Units(ABC):
    """A block's units: first those with local rows, and then the `lone` columns."""

    block: BlockVectors
    local: LocalConstraints

    # Which columns make each unit

    @property
    @abstractmethod
    def lone(self) -> Integers | slice:
        """The positions of the columns that are in no local row."""

    @abstractmethod
    def numbers(self, first_column: int) -> Integers:
        """For each unit, a number that no other in the LP has. A lone column's is its index."""

    def sums(self, values: Floats) -> Floats:
        """For each unit, the sum of its columns' values."""
        return np.append(self.local.sums(values), values[self.lone])

    def spread(self, values: Floats) -> Floats:
        """For each column, its unit's value."""
        count, out = self.local.heights.size, constant(0.0, self.block.c.size)
        if count < values.size:
            out = np.zeros(out.size)
            out[self.lone] = values[count:]
        return self.local.spread(values[:count], out)

    # The best answer at given prices

    @abstractmethod
    def choose(self, z: Floats) -> Choice:
        """argmin z'x over X."""

    def answer(self, z: Floats) -> Choice:
        """argmin z'x + sum(q x^2) / 2 over X. Only `SimpleUnits` may have squares."""
        assert self.block.quadratic is None
        return self.choose(z)

    def cheapest(self) -> Floats:
        """A vertex to start from: `choose(c).x`, though a kind may shun bounds meant as none."""
        return self.choose(self.block.c).x

    def with_hint(self, hint: Hint | None) -> Local | None:
        """The block's local rows, whose units start from the hint of an earlier `Choice`."""
        return self.block.local

    @abstractmethod
    def farkas(self) -> Floats:
        """A v that proves X to be empty, or else 0."""

    def interior_bounds(self) -> tuple[Floats, Floats]:
        """The columns' bounds. A kind may make them equal where its equations allow one point."""
        return self.block.lower, self.block.upper

    # How near that is to a tie

    @abstractmethod
    def distances(self, x: Floats, choice: Choice, norms: Floats) -> tuple[Floats, Floats]:
        """For each column and each unit, how far y is past the point where it would leave x.

        The distance is negative if y falls short, and -inf if nothing can move. `norms` are those
        of A's columns. A step along an edge d of X gains -z'd, and the distance is that over
        sum_j |d_j| norms_j, so a change of y by less than the distance cannot change its sign.
        A unit's distance is the largest over its edges. A kind may estimate that sum.
        """

    def scores(
        self, x: Floats, z: Floats, norms_of: Callable[[Integers], Floats]
    ) -> tuple[Floats, Floats]:
        """For pricing: each column's distance, and v. Of a negative distance only the sign is
        promised, so a kind may save itself the norms of those columns."""
        choice = self.choose(z)
        return self.distances(x, choice, norms_of(np.arange(z.size)))[0], choice.duals

    # The term in the Newton system. For a diagonal D >= 0,
    #
    #     P = D - D W' (W D W')^+ W D

    def factorise(self, D: Floats, shift: float = 0.0) -> Floats:
        """The `factor` that the next two need with this D.

        A kind whose `interior_bounds` can leave it no interior adds the shift to the diagonal of
        W D W'. Its duals would otherwise grow without limit.
        """
        return np.empty(0)

    @abstractmethod
    def add_term(self, A: ScaledMatrix, D: Floats, factor: Floats, total: Floats) -> None:
        """Add A P A', or a matrix within 0.01% of it, to the upper triangle of `total`."""

    @abstractmethod
    def meet(self, D: Floats, factor: Floats, aims: Floats, dx: Floats) -> Floats:
        """dx + D W'u, in place, for the u that makes W dx equal to the aims.

        With aims of 0, this turns D r into P r.
        """


class SimpleUnits(Units):
    """Units of at most one local row, for which more can be had in about one sweep.

    `golikov`, full steps and iterative Newton systems need these. Given v, only the equations and
    the rows whose v is not 0 *bind*, and P is that of those rows alone.
    """

    @abstractmethod
    def project(self, z: Floats, v: Floats) -> None:
        """argmin |x - p| over X, for p = z - W'v.

        It changes v and z = p + W'v in place, so that x = clip(z). The v given is a first guess.
        """

    @abstractmethod
    def centre(self, z: Floats, mu: float, least: Floats) -> None:
        """z - W'v, in place, for the duals v of  argmin z'x - mu sum(log distances to bounds).

        The local rows must be equations, and the bounds interior. v is found roughly, from 0.
        `least` has a positive |z| for each column with one bound. A unit that is unbounded, or that
        cannot keep those columns so far from 0, is left as it is. For the others `least` is zeroed.
        """

    @abstractmethod
    def eliminate(
        self, A: ScaledMatrix, D: Floats, v: Floats | None = None
    ) -> tuple[ScaledMatrix, Floats]:
        """B and a diagonal E >= 0, with  B E B' = A P A'."""

    @abstractmethod
    def keep_binding(self, D: Floats, v: Floats, dx: Floats) -> Floats:
        """Turn D r into P r, in place."""

    @abstractmethod
    def curvature(self, z: Floats, v: Floats, d: Floats) -> float:
        """d'(D - P) d, where D is 1 for the columns whose z is strictly within their bounds.

        P is then the derivative of `project`, so this is what the local rows take from d'D d.
        """
