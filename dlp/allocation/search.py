"""Mending and then improving a whole answer, by rounds of ejection chains.

The search moves only within the *core*: the groups that are nearest to a tie, and so the cheapest
to change. One pass gathers them.
"""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, hstack

from dlp.allocation import chains
from dlp.engine.packing import compressed
from dlp.engine.parts import PartsSource
from dlp.model.block import Block, Floats, Integers
from dlp.model.vector import LongVector
from dlp.monitoring.deadline import heed
from dlp.sources.arrays.pieces import as_sparse

Flags = NDArray[np.bool_]


TIE = 1e-6
"""Groups whose margins are under this share of a typical cost tie, and are ordered at random."""

CHAINS = 600
"""A round has so many chains, or if that is more, one for each row that is broken or has a part of
the loss. After so many the deadline is heeded."""

MENDING_PATIENCE = 18
"""Mending gives up after so many rounds in which the least violation so far has not fallen."""

ESCALATIONS = (1.05, 1.05, 1.002, 1.002, 1.002, 1.002)
"""The factor on a row's fine after a chain fails to mend it. Rounds take these in turn. The large
one soon makes it pay to break another row, which leads out of a dead end. Narrow ranges need the
small one."""

IMPROVING_PATIENCE = 4
"""Improving ends after so many rounds in a row without progress."""

WORTHWHILE = 0.03
"""A round makes progress if it takes this share off the loss, or off the violation."""


@dataclass(frozen=True)
class Quota:
    """How many columns each group may have chosen."""

    least: Integers
    most: Integers

    @classmethod
    def of(cls, block: Block) -> "Quota":
        """Groups count their columns, within whole bounds."""
        if (groups := block.groups) is None:
            return cls(np.zeros(block.cols, np.int64), np.ones(block.cols, np.int64))
        least, most = (bound.clip(0, block.cols) for bound in (groups.lower, groups.upper))
        return cls(least.astype(np.int64), most.astype(np.int64))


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


class LocalSearch:
    def __init__(
        self,
        core: NearTies,
        y: Floats,
        levels: tuple[Floats, Floats],
        bounds: tuple[Floats, Floats],
        units: Floats,
        random: np.random.Generator,
    ) -> None:
        """`levels` add up to each row's total, and `units` has the size of its entries."""
        quota = Quota(core.least, core.most)
        self._quota, self._units, self._random = quota, units, random
        A, z, starts = core.A, core.c - core.A.T @ y, np.append(0, np.cumsum(core.sizes))
        group = np.repeat(np.arange(core.sizes.size), core.sizes)
        order = np.argsort(2 * group + ~core.chosen, kind="stable")
        counts = np.add.reduceat(core.chosen, starts[:-1], dtype=np.int64)
        self._choices = chains.Choices(
            starts, counts, order, np.argsort(order), group, quota.least, quota.most
        )
        self._columns = chains.CoreColumns(_wide(A.indptr), _wide(A.indices), A.data, core.c, z)

        margins = abs(regrets(z, core.chosen, starts, quota))
        tie = TIE * float(abs(core.c).mean() or 1)
        ranked = np.argsort(np.maximum(margins, tie) * (1 + random.random(z.size)))
        by_rows = A[:, ranked].tocsr()
        typical = max(float(np.mean(margins[np.isfinite(margins)].tolist() or 0)), tie)
        self._fines = typical / units
        self._rows = np.rec.fromarrays([*levels, *bounds, y, self._fines], dtype=chains.ROW)
        self._members = chains.RowMembers(_wide(by_rows.indptr), ranked[by_rows.indices])

    @property
    def chosen(self) -> Flags:
        choices = self._choices
        return choices.position < (choices.starts[:-1] + choices.counts)[choices.group]

    def mend(self) -> bool:
        """Search for an answer that meets all rows. Returns whether one was found."""
        least, patience = np.inf, MENDING_PATIENCE
        escalations = itertools.cycle(ESCALATIONS)
        while (violations := self._violations()).any():
            if (total := violations.sum()) < (1 - WORTHWHILE) * least:
                least, patience = total, MENDING_PATIENCE
            if (patience := patience - 1) < 0:
                return False
            broken = self._random.permutation(np.flatnonzero(violations))
            self._run(broken, next(escalations))
            # Fines that only ever rose would overflow, and would long outlast their cause.
            self._rows.fine[:] = np.sqrt(self._rows.fine / self._fines) * self._fines
        return True

    def improve(self, enough: float) -> None:
        """Lower the cost until the loss is down to `enough`, or hardly falls."""
        rows, patience, before = self._rows, IMPROVING_PATIENCE, np.inf
        while True:
            bounds = np.where(rows.y > 0, rows.lower, np.where(rows.y < 0, rows.upper, 0.0))
            chosen, starts = self.chosen, self._choices.starts
            misplaced = -regrets(self._columns.z, chosen, starts, self._quota)
            losses = np.maximum(np.append(rows.y * (rows.level - bounds), misplaced), 0.0)
            cost = float(self._columns.c[chosen].sum())
            gained = before - cost > WORTHWHILE * losses.sum()
            before, patience = cost, IMPROVING_PATIENCE if gained else patience - 1
            if losses.sum() <= enough or patience == 0:
                return
            # Chains begin where the loss is: at a row's slack, or at a misplaced column.
            smallest = np.cumsum(np.sort(losses[: rows.size]))
            count = max(CHAINS, int(np.count_nonzero(smallest > WORTHWHILE * losses.sum())))
            self._run(self._random.choice(losses.size, count, p=losses / losses.sum()))

    def _violations(self) -> Floats:
        rows = self._rows
        over, under = rows.level - rows.upper + rows.carry, rows.lower - rows.level - rows.carry
        return np.maximum(over, under).clip(0) / self._units

    def _run(self, targets: Integers, escalation: float | None = None) -> None:
        """With an `escalation`, the chains mend. The deadline is heeded only between chains."""
        mending, rows = (escalation is not None, escalation or 1.0), np.asarray(self._rows)
        parts = np.array_split(targets, max(1, targets.size // CHAINS))
        for part in parts:
            heed()
            seed, count = int(self._random.integers(1 << 31)), max(CHAINS, part.size)
            chains.run_chains(
                self._choices, self._columns, rows, self._members, part, count, *mending, seed
            )


def _wide(indices: Integers) -> Integers:
    """Indices of one type, so that the kernel is compiled only once."""
    return indices.astype(np.int64)
