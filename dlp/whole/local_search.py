"""Mending and then improving a choice of 0s and 1s in groups, by rounds of ejection chains.

A chain takes microseconds where a core takes HiGHS a tenth of a second. So this is what copes with
thousands of rows that each need a small change.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from dlp.model.block import Block, Flags, Floats, Integers
from dlp.monitoring.deadline import heed
from dlp.whole import chains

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
class ChosenColumns:
    """Columns in the order of their groups. The costs are those of a minimisation."""

    sizes: Integers  # of each group
    quota: Quota
    c: Floats
    chosen: Flags
    A: csc_array


def regrets(z: Floats, chosen: Flags, starts: Integers, quota: Quota) -> Floats:
    """For each column, the least that a move which takes or drops it adds to z'x."""
    firsts, sizes = starts[:-1], np.diff(starts)
    counts = np.add.reduceat(chosen, firsts, dtype=np.int64)
    dearest = np.maximum.reduceat(np.where(chosen, z, -np.inf), firsts)
    cheapest = np.minimum.reduceat(np.where(chosen, np.inf, z), firsts)
    np.maximum(dearest, 0.0, out=dearest, where=counts < quota.most)
    np.minimum(cheapest, 0.0, out=cheapest, where=counts > quota.least)
    return np.where(chosen, np.repeat(cheapest, sizes) - z, z - np.repeat(dearest, sizes))


class LocalSearch:
    def __init__(
        self,
        core: ChosenColumns,
        y: Floats,
        levels: tuple[Floats, Floats],
        bounds: tuple[Floats, Floats],
        units: Floats,
        random: np.random.Generator,
    ) -> None:
        """`levels` add up to each row's total, and `units` has the size of its entries."""
        quota = core.quota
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
