"""What a family of random LPs provides, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from dlp.arrays.checks import check_number
from dlp.block import Block, Floats
from dlp.errors import InputError
from dlp.storage.builder import Header
from dlp.storage.layout import BY_COLUMNS
from dlp.vector import LongVector


@dataclass(frozen=True, eq=False, repr=False)
class Planted:
    """An optimal pair of a generated LP. There may be others, so compare objectives."""

    objective: float
    _x: LongVector
    y: Floats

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


class Family(ABC):
    """One LP, drawn around the optimal pair `x`, `y`. The rows' bounds follow from A x."""

    name: str
    seed: int
    x: LongVector
    y: Floats

    layout = BY_COLUMNS
    """A family that is stored by rows draws the transpose, so its `x` and `y` change places."""

    column_nonzeros: float
    """The expected number of entries that a column stores."""

    @abstractmethod
    def draw(self, random: np.random.Generator, start: int, stop: int) -> Block:
        """Columns `start` to `stop`, from no randomness but `random`. Called from any thread."""

    def row_bounds(self, activity: Floats) -> tuple[Floats, Floats]:
        """The lower and upper bounds of the rows, given A x. By default they are equalities."""
        return activity, activity

    def finish(self, activity: Floats, cost: float) -> tuple[Header, Planted]:
        """The rest of the store and its optimum, given A x and c'x over all that was drawn."""
        return Header(*self.row_bounds(activity), name=self.name), Planted(cost, self.x, self.y)


def random_stream(seed: int, *key: int) -> np.random.Generator:
    """The stream of that seed and key, independent of every other key's."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def check_density(density: object) -> float:
    share = check_number(density, "density")
    if not 0 < share <= 1:
        raise InputError(f"density is {share}; give a share above 0 and at most 1")
    return share
