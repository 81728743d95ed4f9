"""The groups that are nearest to a tie, which are the cheapest to change, gathered in one pass."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, hstack

from dlp.allocation import tuning
from dlp.model.block import Block, Floats, Integers
from dlp.model.source import Source
from dlp.model.vector import LongVector
from dlp.monitoring.deadline import heed
from dlp.sources.arrays.pieces import as_sparse

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Quota:
    """How many columns a group may have chosen."""

    least: int
    most: int


@dataclass(frozen=True)
class Core:
    """Whole groups, as a minimisation."""

    sizes: Integers  # for each group, as is its rank
    ranks: Floats
    columns: Integers  # their numbers in the LP, which rise
    c: Floats
    chosen: Flags
    A: csc_array

    def joined(self, other: "Core") -> "Core":
        names = ("sizes", "ranks", "columns", "c", "chosen")
        vectors = (np.append(getattr(self, name), getattr(other, name)) for name in names)
        return Core(*vectors, hstack([self.A, other.A], "csc"))  # type: ignore[call-arg]

    def only(self, groups: Flags) -> "Core":
        kept = np.flatnonzero(np.repeat(groups, self.sizes))
        vectors = self.columns[kept], self.c[kept], self.chosen[kept]
        return Core(self.sizes[groups], self.ranks[groups], *vectors, self.A[:, kept])


def gather_core(
    source: Source,
    x: LongVector,
    y: Floats,
    quota: Quota,
    columns: int,
    broken: Flags,
    random: np.random.Generator,
) -> Core:
    """About that many columns. Groups that can mend a `broken` row go before the others.

    `y` is that of the minimisation.
    """
    core, cutoff, tie = None, np.inf, 0.0
    sense = -1.0 if source.outline.maximize else 1.0
    for block in source.blocks():
        heed()
        A, starts, c = matrix_of(block), starts_of(block), sense * block.c
        chosen = x.part(block.start, block.stop) == 1
        tie = tie or tuning.TIE * float(abs(c).mean() or 1)
        margins = np.minimum.reduceat(abs(regrets(c - A.T @ y, chosen, starts, quota)), starts[:-1])
        ranks = np.maximum(margins, tie) * (1 + random.random(margins.size))
        if broken.any():
            helps = np.add.reduceat(abs(A).T @ broken, starts[:-1]) > 0
            ranks[helps] *= tuning.TIE
        found = Core(np.diff(starts), ranks, np.arange(block.start, block.stop), c, chosen, A)
        found = found.only(ranks <= cutoff)
        core = found if core is None else core.joined(found)
        if core.columns.size > columns:
            order = np.argsort(core.ranks)
            cutoff = core.ranks[order[np.searchsorted(np.cumsum(core.sizes[order]), columns)]]
            core = core.only(core.ranks <= cutoff)
    assert core is not None
    return core


def regrets(z: Floats, chosen: Flags, starts: Integers, quota: Quota) -> Floats:
    """For each column, the least that a move which takes or drops it adds to z'x."""
    firsts, sizes = starts[:-1], np.diff(starts)
    counts = np.add.reduceat(chosen, firsts, dtype=np.int64)
    dearest = np.maximum.reduceat(np.where(chosen, z, -np.inf), firsts)
    cheapest = np.minimum.reduceat(np.where(chosen, np.inf, z), firsts)
    np.maximum(dearest, 0.0, out=dearest, where=counts < quota.most)
    np.minimum(cheapest, 0.0, out=cheapest, where=counts > quota.least)
    return np.where(chosen, np.repeat(cheapest, sizes) - z, z - np.repeat(dearest, sizes))


def starts_of(block: Block) -> Integers:
    """Where each group begins, and the last ends. Without groups, each column is one."""
    return block.groups.indptr.astype(np.int64) if block.groups else np.arange(block.cols + 1)


def matrix_of(block: Block) -> csc_array:
    A = as_sparse(block.matrix)
    arrays = np.array(A.data), A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return csc_array(arrays, (A.rows, A.cols))
