"""A D A' as passes see it: by its factors, which stay beside the blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import getitem
from typing import Any

import numpy as np

from dlp.engine.state import PerBlock
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix
from dlp.model.block import Floats


@dataclass(frozen=True)
class Terms:
    """They cost nothing unless the matrix is too large for the driver. Each call is then a pass."""

    sweep: Callable[..., Any]
    A: PerBlock[ScaledMatrix]
    D: PerBlock[Floats] | None = None  # by default the identity

    @classmethod
    def of(cls, form: Any, pair: PerBlock[tuple[ScaledMatrix, Floats]]) -> "Terms":
        """From a value that holds both factors. The form has the `sweep` and `derive` of an LP."""
        return cls(form.sweep, form.derive(getitem, pair, 0), form.derive(getitem, pair, 1))

    def summed(self, assemble: Assembler) -> NormalMatrix:
        total: NormalMatrix = self.sweep(_term, self.A, self.D, assemble)
        return total

    def times(self, v: Floats) -> Floats:
        product: Floats = self.sweep(_times, self.A, self.D, v)
        return product


def _term(A: ScaledMatrix, D: Floats | None, assemble: Assembler) -> NormalMatrix:
    return assemble(A, np.ones(A.unscaled.cols) if D is None else D)


def _times(A: ScaledMatrix, D: Floats | None, v: Floats) -> Floats:
    w = A.transposed_times(v)
    return A.times(w if D is None else D * w)
