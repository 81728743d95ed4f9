"""The factor of A W A' for a set of columns W that changes, as a rule by a few columns a step."""

from dataclasses import dataclass

import numpy as np

from dlp.block import Flags, Floats
from dlp.engine.state import PerBlock
from dlp.kernels.scaled import Gram, ScaledMatrix
from dlp.linalg.semidefinite import SemidefiniteFactor
from dlp.methods.excerpt import Excerpt
from dlp.methods.huber.normalised import NormalisedForm
from dlp.methods.standard import Columns


@dataclass(frozen=True)
class Changes:
    """The columns that have entered or left W, unless there are more than `limit` of them."""

    limit: int
    parts: list[tuple[Excerpt, Flags]] | None  # each with whether its columns entered

    def __add__(self, other: "Changes") -> "Changes":
        if self.parts is None or other.parts is None:
            return Changes(self.limit, None)
        parts = self.parts + other.parts
        few = sum(entered.size for _, entered in parts) <= self.limit
        return Changes(self.limit, parts if few else None)

    def columns(self, entering: bool) -> list[Floats]:
        return [
            excerpt.column(j)
            for excerpt, entered in self.parts or []
            for j in np.flatnonzero(entered == entering).tolist()
        ]


def changes(
    A: ScaledMatrix, columns: Columns, W: Flags, factored: Flags | None, limit: int
) -> Changes:
    """A block's part, for the caller to fuse into a pass of its own."""
    if factored is None or (changed := np.flatnonzero(W ^ factored)).size > limit:
        return Changes(limit, None)
    return Changes(limit, [(Excerpt.of(A, columns, changed), W[changed])] if changed.size else [])


class ActiveFactor:
    """Updated while at most `max_updates` columns change at once, and otherwise made anew."""

    def __init__(self, max_updates: int, threads: int) -> None:
        self.max_updates, self._threads = max_updates, threads
        self.refactorisations = self.updates = 0
        self.W: PerBlock[Flags] | None = None
        self._column_squares = 1.0
        self._factor = self._factor_of(np.empty((0, 0)))

    def forget(self, longest_column: float) -> None:
        """Start again, on columns of another scale."""
        self.W, self._column_squares = None, longest_column * longest_column

    def follow(self, form: NormalisedForm, W: PerBlock[Flags], changed: Changes) -> None:
        entering, leaving = changed.columns(entering=True), changed.columns(entering=False)
        if changed.parts is not None and self._factor.update(entering, leaving):
            self.updates += len(entering) + len(leaving)
        else:
            del self._factor  # so that the new one takes its place in memory
            self._factor = self._factor_of(form.sweep(_gram, form.A, W).upper())
            self.refactorisations += 1
        self.W = W

    def split(self, g: Floats) -> tuple[Floats, Floats]:
        """The h of least norm, and the n in the null space, with g = A W A' h + n."""
        return self._factor.split(g)

    def _factor_of(self, C: Floats) -> SemidefiniteFactor:
        return SemidefiniteFactor(C, self._column_squares, self._threads)


def _gram(A: ScaledMatrix, W: Flags) -> Gram:
    return A.gram(W.astype(float))
