"""The frame that every family of random LPs fills in, and the optimum that it gives back.

Columns are drawn in stripes whose width depends on the LP alone, each from a random stream of its
own, and sums run in the stripes' order. So neither threads nor blocks can change a digit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from dlp.errors import InputError
from dlp.generate.matrices import random_columns
from dlp.model.block import Block, Floats, Matrix, constant
from dlp.model.source import COLUMN_WEIGHT
from dlp.model.vector import LongVector
from dlp.sources.arrays.checks import check_count, check_number
from dlp.sources.generated import Generated
from dlp.storage.manifest import BY_COLUMNS, BY_ROWS, Layout

STRIPE_NONZEROS = 1 << 17
"""A stripe has about this many nonzeros, so that it fits the processor's cache. Changing this
changes the LP of every seed."""


@dataclass(frozen=True, eq=False, repr=False)
class Planted:
    """An optimal pair of a generated LP. There may be others, so compare objectives."""

    objective: float
    _x: LongVector
    y: Floats
    problem: Generated | None = None  # the LP itself, if it was written to no store

    @property
    def rows(self) -> int:
        return self.y.size

    @property
    def cols(self) -> int:
        return self._x.size

    @cached_property
    def x(self) -> coo_array:
        """One-dimensional. Built on first use, since in a boxed LP it is mostly not zero."""
        x = self._x.sparse()
        return coo_array((x.values, (x.indices,)), shape=(x.size,))

    def __repr__(self) -> str:
        return f"<Planted: objective {self.objective!r}, {self.rows:,} rows, {self.cols:,} columns>"


class FamilyFrame:
    """The checked arguments that all families share.

    An LP that is stored by rows is drawn as its transpose, whose columns are the LP's rows.
    """

    def __init__(
        self,
        family: str,
        rows: int,
        cols: int,
        density: float,
        seed: int,
        layout: Layout = BY_COLUMNS,
        group_size: int = 1,
    ) -> None:
        self.rows, self.cols = check_count(rows, "rows"), check_count(cols, "cols")
        self.density, self.seed = check_density(density), check_count(seed, "seed", least=0)
        self.name, self.layout = f"{family}-{self.rows}x{self.cols}", layout
        shape = self.rows, self.cols
        self.height, self.length = shape[::-1] if layout is BY_ROWS else shape  # as it is drawn
        self.column_weight = max(self.height * self.density, COLUMN_WEIGHT)
        self.group_size = group_size  # no stripe ends within a run of so many columns
        runs = max(1, int(STRIPE_NONZEROS / self.column_weight) // group_size)
        self.stripe_width = runs * group_size
        self.stripe_count = -(-self.length // self.stripe_width)
        self.random = self._stream()  # for all that belongs to no stripe

    def span(self, index: int) -> range:
        """The columns of that stripe."""
        start = index * self.stripe_width
        return range(start, min(start + self.stripe_width, self.length))

    def stripe(self, index: int) -> "Stripe":
        """With the same random numbers each time."""
        span = self.span(index)
        return Stripe(self, self._stream(index), span.start, span.stop)

    def stripes(self) -> Iterator["Stripe"]:
        return map(self.stripe, range(self.stripe_count))

    def _stream(self, *key: int) -> np.random.Generator:
        """Independent of every other key's."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=key)
        return np.random.Generator(np.random.PCG64(sequence))


@dataclass(frozen=True)
class Stripe:
    """Columns `start` to `stop`. Any thread may draw them, from no randomness but `random`."""

    frame: FamilyFrame
    random: np.random.Generator
    start: int
    stop: int

    def matrix(self, magnitude: float) -> Matrix:
        """Random columns of the frame's density, with entries uniform within +-`magnitude`."""
        frame, cols = self.frame, self.stop - self.start
        return random_columns(self.random, frame.height, cols, frame.density, magnitude)

    def part(self, vector: LongVector) -> Floats:
        return vector.part(self.start, self.stop)

    def block(self, A: Matrix, c: Floats, lower: float, upper: float) -> Block:
        return Block(self.start, A, c, constant(lower, A.cols), constant(upper, A.cols))


def check_density(density: object) -> float:
    share = check_number(density, "density")
    if not 0 < share <= 1:
        raise InputError(f"density is {share}; give a share above 0 and at most 1")
    return share
