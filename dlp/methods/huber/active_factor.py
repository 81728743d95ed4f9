"""The factor of A W A' for a set of columns W that changes, as a rule by a few columns a step."""

from dataclasses import dataclass

import numpy as np

from dlp.engine.state import PerBlock
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Terms
from dlp.linalg.system import NewtonSystem, rank_shift
from dlp.methods.huber.normalised import NormalisedForm
from dlp.model.block import Flags, Floats


@dataclass(frozen=True)
class Changes:
    """The columns that have entered or left W, unless there are more than `limit` of them."""

    limit: int
    parts: list[tuple[ScaledMatrix, Flags]] | None  # each with whether its columns entered

    def __add__(self, other: "Changes") -> "Changes":
        if self.parts is None or other.parts is None:
            return Changes(self.limit, None)
        parts = self.parts + other.parts
        few = sum(entered.size for _, entered in parts) <= self.limit
        return Changes(self.limit, parts if few else None)

    def columns(self, entering: bool) -> list[Floats]:
        return [
            A.times(np.eye(1, entered.size, j)[0])
            for A, entered in self.parts or []
            for j in np.flatnonzero(entered == entering).tolist()
        ]


def changes(A: ScaledMatrix, W: Flags, factored: Flags | None, limit: int) -> Changes:
    """A block's part, for the caller to fuse into a pass of its own."""
    if factored is None or (changed := np.flatnonzero(W ^ factored)).size > limit:
        return Changes(limit, None)
    return Changes(limit, [(A.take(changed), W[changed])] if changed.size else [])


class ActiveFactor:
    """Updated while at most `max_updates` columns change at once, and otherwise made anew."""

    def __init__(self, max_updates: int, system: NewtonSystem) -> None:
        self.max_updates, self.system = max_updates, system
        self.refactorisations = self.updates = 0
        self.W: PerBlock[Flags] | None = None
        self._column_squares = 1.0

    def forget(self, longest_column: float) -> None:
        """Start again, on columns of another scale."""
        self.W, self._column_squares = None, longest_column * longest_column

    def follow(self, form: NormalisedForm, W: PerBlock[Flags], changed: Changes) -> None:
        entering, leaving = changed.columns(entering=True), changed.columns(entering=False)
        if changed.parts is not None and self.system.modify(entering, leaving):
            self.updates += len(entering) + len(leaving)
        else:
            terms = Terms(form.sweep, form.A, form.derive(_weights, W))
            C = terms.summed(self.system.assembler())
            self.system.update(C, rank_shift(C, self._column_squares), terms)
            self.refactorisations += 1
        self.W = W


def _weights(W: Flags) -> Floats:
    return W.astype(float)
