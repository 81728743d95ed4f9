"""The columns that a pass brings to the driver: the best few by some score, whatever n is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.engine.packing import compressed
from dlp.kernels import matrix
from dlp.model.block import Block, Flags, Floats, Integers
from dlp.units.membership import LONE, Membership


@dataclass(frozen=True)
class Selection:
    """Some columns, in the order of their indices, each with its x, nonbasic value and score."""

    indices: Integers
    block: Block
    x: Floats
    nonbasic: Floats
    score: Floats
    membership: Membership = LONE  # their local rows, which `block` loses when columns are taken

    @classmethod
    def of(cls, block: Block, x: Floats, nonbasic: Floats, score: Floats) -> "Selection":
        """All the columns of one of the LP's blocks."""
        indices = np.arange(block.start, block.stop)
        return cls(indices, block, x, nonbasic, score, Membership.of(block, nonbasic))

    @classmethod
    def join(cls, parts: Sequence["Selection"]) -> "Selection":
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.indices for part in parts]),
            matrix.join([part.block for part in parts]),
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.nonbasic for part in parts]),
            np.concatenate([part.score for part in parts]),
            Membership.join([(part.membership, part.size) for part in parts]),
        )

    @property
    def size(self) -> int:
        return self.indices.size

    def take(self, picked: Integers) -> "Selection":
        block = matrix.take(self.block, picked)
        x, nonbasic, score = (vector[picked] for vector in (self.x, self.nonbasic, self.score))
        membership = self.membership.take(picked)
        return Selection(self.indices[picked], block, x, nonbasic, score, membership)

    def grouped(self) -> tuple[Block, Integers]:
        """The block with its columns' local rows, and those rows' numbers in the LP."""
        return self.membership.restated(self.block, self.nonbasic)

    def united_with(self, other: "Selection") -> "Selection":
        both = Selection.join((self, other))
        return both.take(np.argsort(both.indices, kind="stable"))

    def best(self, count: int, cutoff: float = -np.inf) -> "Selection":
        """The `count` highest of the scores above `cutoff`. Ties go to the lower index."""
        return self.keep(_best(self.score, count, cutoff))

    def keep(self, chosen: Flags) -> "Selection":
        return self if chosen.all() else self.take(np.flatnonzero(chosen))


class Candidates:
    """The `count` columns of highest score, as a pass's result. A score of -inf is never taken.

    Up to twice as many are held between sortings, and each sorting raises the score that later
    blocks must beat, so that few columns are copied more than once.
    """

    def __init__(self, parts: list[Selection], count: int, cutoff: float = -np.inf) -> None:
        self._parts = parts
        self._count = count
        self._cutoff = cutoff

    def selection(self) -> Selection:
        self._trim()
        self._parts = [Selection.join(self._parts)]
        return self._parts[0]

    def flush(self) -> None:
        if sum(part.size for part in self._parts) > 2 * self._count:
            self._trim()

    def _trim(self) -> None:
        """Part by part, without first joining them into one more copy."""
        parts, score = self._parts, np.concatenate([part.score for part in self._parts])
        chosen = _best(score, self._count, -np.inf)
        if np.count_nonzero(chosen) == self._count:
            self._cutoff = score[chosen].min()
        ends = np.cumsum([part.size for part in parts])
        for index, own in enumerate(np.split(chosen, ends[:-1])):
            parts[index] = parts[index].keep(own)
        self._parts = [part for part in parts if part.size] or parts[:1]

    def __add__(self, other: "Candidates") -> "Candidates":
        better = [part.best(self._count, self._cutoff) for part in other._parts]
        total = Candidates(self._parts + better, self._count, self._cutoff)
        total.flush()
        return total

    def __reduce__(self) -> tuple[Any, ...]:
        """Columns repeat much of their group's data, so those of groups shrink to a third."""
        fields = self._parts, self._count, self._cutoff
        if all(type(part.membership) is Membership for part in self._parts):
            return Candidates, fields
        return compressed(Candidates, *fields)


def _best(score: Floats, count: int, cutoff: float) -> Flags:
    chosen = score > cutoff
    if np.count_nonzero(chosen) > count:
        least = np.partition(score[chosen], -count)[-count]
        chosen = score > least
        chosen[np.flatnonzero(score == least)[: count - np.count_nonzero(chosen)]] = True
    return chosen
