"""Mending and then improving a whole answer, by rounds of ejection chains within its core."""

import itertools

import numpy as np

from dlp.allocation import chains, tuning
from dlp.allocation.core import Core, Flags, Quota, regrets
from dlp.model.block import Floats, Integers
from dlp.monitoring.deadline import heed


class Search:
    def __init__(
        self,
        core: Core,
        quota: Quota,
        y: Floats,
        levels: tuple[Floats, Floats],
        bounds: tuple[Floats, Floats],
        units: Floats,
        random: np.random.Generator,
    ) -> None:
        """`levels` add up to each row's total, and `units` has the size of its entries."""
        self._quota, self._units, self._random = quota, units, random
        A, z, starts = core.A, core.c - core.A.T @ y, np.append(0, np.cumsum(core.sizes))
        group = np.repeat(np.arange(core.sizes.size), core.sizes)
        order = np.argsort(2 * group + ~core.chosen, kind="stable")
        counts = np.add.reduceat(core.chosen, starts[:-1], dtype=np.int64)
        self._choices = chains.Choices(
            starts, counts, order, np.argsort(order), group, quota.least, quota.most
        )
        self._columns = chains.Columns(_wide(A.indptr), _wide(A.indices), A.data, core.c, z)

        margins = abs(regrets(z, core.chosen, starts, quota))
        tie = tuning.TIE * float(abs(core.c).mean() or 1)
        self._ranked = np.argsort(np.maximum(margins, tie) * (1 + random.random(z.size)))
        by_rows = A[:, self._ranked].tocsr()
        typical = max(float(np.mean(margins[np.isfinite(margins)].tolist() or 0)), tie)
        self._fines = typical / units
        self._rows = np.rec.fromarrays([*levels, *bounds, y, self._fines], dtype=chains.ROW)
        self._members = chains.Members(_wide(by_rows.indptr), self._ranked[by_rows.indices])

    @property
    def chosen(self) -> Flags:
        choices = self._choices
        return choices.position < (choices.starts[:-1] + choices.counts)[choices.group]

    def mend(self) -> bool:
        """Whether all rows are then met."""
        least, patience = np.inf, tuning.MENDING_PATIENCE
        escalations = itertools.cycle(tuning.ESCALATIONS)
        while (violations := self._violations()).any():
            if (total := violations.sum()) < (1 - tuning.WORTHWHILE) * least:
                least, patience = total, tuning.MENDING_PATIENCE
            if (patience := patience - 1) < 0:
                return False
            broken = self._random.permutation(np.flatnonzero(violations))
            self._run(broken, next(escalations))
            # Fines that only ever rose would overflow, and would long outlast their cause.
            self._rows.fine[:] = np.sqrt(self._rows.fine / self._fines) * self._fines
        self._rows.fine[:] = self._fines
        return True

    def improve(self, enough: float) -> None:
        """Until the loss is down to `enough`, or hardly falls."""
        rows, patience, before = self._rows, tuning.IMPROVING_PATIENCE, np.inf
        count = max(tuning.CHAINS, rows.size) // 3
        while True:
            bounds = np.where(rows.y > 0, rows.lower, np.where(rows.y < 0, rows.upper, 0.0))
            chosen, starts = self.chosen, self._choices.starts
            misplaced = -regrets(self._columns.z, chosen, starts, self._quota)
            losses = np.maximum(np.append(rows.y * (rows.level - bounds), misplaced), 0.0)
            cost = float(self._columns.c[chosen].sum())
            gained = before - cost > tuning.WORTHWHILE * losses.sum()
            before, patience = cost, tuning.IMPROVING_PATIENCE if gained else patience - 1
            if losses.sum() <= enough or patience == 0:
                return
            # Chains begin where the loss is, and for variety at other columns near to a tie.
            costly = self._random.choice(losses.size, 2 * count, p=losses / losses.sum())
            near = self._ranked[(self._ranked.size ** self._random.random(count) - 0.5).astype(int)]
            self._run(self._random.permutation(np.append(costly, rows.size + near)))

    def _violations(self) -> Floats:
        rows = self._rows
        over, under = rows.level - rows.upper + rows.carry, rows.lower - rows.level - rows.carry
        return np.maximum(over, under).clip(0) / self._units

    def _run(self, targets: Integers, escalation: float | None = None) -> None:
        """With an `escalation`, the chains mend. The deadline is heeded only between chains."""
        mending, rows = (escalation is not None, escalation or 1.0), np.asarray(self._rows)
        parts = np.array_split(targets, max(1, targets.size // tuning.CHAINS))
        for part in parts:
            heed()
            seed, count = int(self._random.integers(1 << 31)), max(tuning.CHAINS, part.size)
            chains.run_chains(
                self._choices, self._columns, rows, self._members, part, count, *mending, seed
            )


def _wide(indices: Integers) -> Integers:
    """One type, so that the kernel is compiled once."""
    return indices.astype(np.int64)
