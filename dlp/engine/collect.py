"""Bringing a per-column value to the driver, in a form that outlives the engine."""

import tempfile
import threading
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

from dlp.block import Floats
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.errors import ResourceError
from dlp.vector import DenseVector, LongVector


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
        self._lock = threading.Lock()
        try:
            self._file = tempfile.TemporaryFile(prefix="dlp-vector-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            for part in parts:
                self._file.write(np.ascontiguousarray(part).data)
            self._file.flush()
        except OSError as error:
            raise ResourceError(
                f"cannot keep the solution in {tempfile.gettempdir()}: {error.strerror}; "
                "raise memory_limit, or point TMPDIR at a disk with more room"
            ) from error
        self.size = self._file.tell() // 8

    def part(self, start: int, stop: int) -> Floats:
        entries = np.empty(stop - start)
        with self._lock:
            self._file.seek(8 * start)
            self._file.readinto(entries.data)
        return entries

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseVector, (self.dense(),)
