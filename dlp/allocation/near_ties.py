"""The groups of a table that are nearest to a tie, and so the cheapest to change. One pass gathers
them, and the mending of a rounded answer moves only among them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array, hstack

from dlp.engine.packing import compressed
from dlp.engine.parts import PartsSource
from dlp.model.block import Block, Flags, Floats, Integers
from dlp.model.vector import LongVector
from dlp.sources.arrays.pieces import as_sparse
from dlp.whole.local_search import ChosenColumns, Quota, regrets


@dataclass(frozen=True)
class NearTies:
    """Some groups with all their columns. The costs are those of a minimisation."""

    sizes: Integers  # of each group
    ranks: Floats  # of each group: the lower, the nearer to a tie
    least: Integers  # of each group, as in a `Quota`
    most: Integers
    columns: Integers  # their numbers in the LP, which rise
    c: Floats
    chosen: Flags
    A: csc_array

    def __reduce__(self) -> tuple[Any, ...]:
        return compressed(NearTies, *vars(self).values())

    @property
    def choice(self) -> ChosenColumns:
        return ChosenColumns(self.sizes, Quota(self.least, self.most), self.c, self.chosen, self.A)

    def joined(self, other: "NearTies") -> "NearTies":
        names = ("sizes", "ranks", "least", "most", "columns", "c", "chosen")
        vectors = (np.append(getattr(self, name), getattr(other, name)) for name in names)
        return NearTies(*vectors, hstack([self.A, other.A], "csc"))  # type: ignore[call-arg]

    def only(self, groups: Flags) -> "NearTies":
        kept = np.flatnonzero(np.repeat(groups, self.sizes))
        vectors = self.columns[kept], self.c[kept], self.chosen[kept]
        own = self.sizes[groups], self.ranks[groups], self.least[groups], self.most[groups]
        A = self.A[:, kept]  # with narrow indices, since a core may travel
        arrays = A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)
        return NearTies(*own, *vectors, csc_array(arrays, A.shape))

    def best(self, columns: int) -> "NearTies":
        """The groups of the lowest ranks, up to the one that brings them to so many columns."""
        if self.columns.size <= columns:
            return self
        # Each group has a column, so no others can be among them.
        order = np.argpartition(self.ranks, min(columns, self.ranks.size - 1))[: columns + 1]
        order = order[np.argsort(self.ranks[order])]
        cutoff = self.ranks[order[np.searchsorted(np.cumsum(self.sizes[order]), columns)]]
        return self.only(self.ranks <= cutoff)


class _BestGroups:
    """Of the blocks so far. Which they are does not depend on how the blocks were shared out."""

    def __init__(self, columns: int) -> None:
        self.core: NearTies | None = None
        self._columns = columns

    def add(self, later: NearTies) -> None:
        self.core = later if self.core is None else self.core.joined(later).best(self._columns)

    def merge(self, later: "_BestGroups") -> "_BestGroups":
        if later.core is not None:
            self.add(later.core)
        return self


def gather_core(
    source: PartsSource,
    x: LongVector,
    y: Floats,
    columns: int,
    broken: Flags,
    tie: float,
    seed: int,
) -> NearTies:
    """A core of about `columns` columns. Groups that can mend a `broken` row go first.

    `y` is that of the minimisation. Margins under `tie` count as equal.
    """
    sense = -1.0 if source.outline.maximize else 1.0

    def best_in(block: Block) -> NearTies:
        A, starts, c = matrix_of(block), starts_of(block), sense * block.c
        chosen, quota = x.part(block.start, block.stop) == 1, Quota.of(block)
        margins = np.minimum.reduceat(abs(regrets(c - A.T @ y, chosen, starts, quota)), starts[:-1])
        random = np.random.default_rng([seed, block.start])
        ranks = np.maximum(margins, tie) * (1 + random.random(margins.size))
        if broken.any():
            helps = np.add.reduceat(abs(A).T @ broken, starts[:-1]) > 0
            ranks[helps] = -1 / ranks[helps]  # in the same order, before all others
        numbers = np.arange(block.start, block.stop)
        found = NearTies(np.diff(starts), ranks, quota.least, quota.most, numbers, c, chosen, A)
        return found.best(columns)

    start = partial(_BestGroups, columns)
    core = source.parts.map(best_in).fold(start, _BestGroups.add, _BestGroups.merge).core
    assert core is not None
    return core


def starts_of(block: Block) -> Integers:
    """Where each group begins, and the last ends. Without groups, each column is one."""
    return block.groups.indptr.astype(np.int64) if block.groups else np.arange(block.cols + 1)


def matrix_of(block: Block) -> csc_array:
    A = as_sparse(block.matrix)
    arrays = np.array(A.data), A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return csc_array(arrays, (A.rows, A.cols))
