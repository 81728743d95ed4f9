"""Bringing a per-column value to the driver, in a form that outlives the engine."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.scratch import ScratchFile
from dlp.engine.state import PerBlock
from dlp.model.block import Floats
from dlp.model.vector import DenseVector, LongVector


def collect(lp: LP, value: PerBlock[Floats], budget: int) -> LongVector:
    """In memory if it takes at most `budget` bytes, and otherwise in a temporary file."""
    if 8 * lp.cols > budget:
        return FileVector(lp.stream(value))
    whole, filled = np.empty(lp.cols), 0
    for part in lp.stream(value):
        whole[filled : filled + part.size] = part
        filled += part.size
    return DenseVector(whole)


class FileVector(LongVector):
    """A vector in a nameless file, which goes when the vector does."""

    def __init__(self, parts: Iterable[Floats]) -> None:
        self._file = ScratchFile("the solution")
        self.size = 0
        for part in parts:
            self._file.write(8 * self.size, np.ascontiguousarray(part).view(np.uint8))
            self.size += part.size

    def part(self, start: int, stop: int) -> Floats:
        return self._file.read(8 * start, 8 * (stop - start)).view(np.float64)

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseVector, (self.dense(),)
