"""What a family of random LPs provides, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from dlp.block import Block, Floats
from dlp.vector import SparseVector


@dataclass(frozen=True, eq=False, repr=False)
class Planted:
    """An optimal pair of a generated LP. There may be others, so compare objectives."""

    objective: float
    x: coo_array  # one-dimensional
    y: Floats

    def __repr__(self) -> str:
        return (
            f"<Planted: objective {self.objective!r}, {self.y.size:,} rows, "
            f"{self.x.nnz:,} of {self.x.shape[0]:,} columns nonzero>"
        )


class Family(ABC):
    """One LP with equality rows, drawn around the optimal pair `x`, `y`, which sets b = A x."""

    name: str
    seed: int
    x: SparseVector
    y: Floats

    column_nonzeros: float
    """The expected number of entries that a column stores."""

    @abstractmethod
    def draw(self, random: np.random.Generator, start: int, stop: int) -> Block:
        """Columns `start` to `stop`, from no randomness but `random`. Called from any thread."""


def random_stream(seed: int, *key: int) -> np.random.Generator:
    """The stream of that seed and key, independent of every other key's."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
