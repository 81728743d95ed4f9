"""Columns that an MPS file names only under BOUNDS, which is how OR-Tools writes unused ones."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dlp.formats.columns import Columns
from dlp.formats.keys import ABSENT, KEY_FIELD, KeyTable
from dlp.formats.spans import Spans
from dlp.model.block import Integers
from dlp.support.tapes import Bins, Scratch, Tape

_KEY = np.dtype([KEY_FIELD])


class Undeclared:
    """Takes their bounds in any order, and numbers them in the order of their first mention.

    A bound has a `key`, a `line`, and the `name_start` and `name_bytes` of its column in `names`.
    """

    def __init__(self, bound: np.dtype[np.void], names: Tape, scratch: Scratch) -> None:
        self._names = names
        self._stretch = 2 * scratch.batch(bound)  # of `names`, where each takes two bytes or more
        self._stretches = 1 + names.size // self._stretch
        self._bounds = Bins(scratch, bound, self._stretches)
        self._keys = scratch.tape(_KEY)  # of the columns added so far

    def add(self, bounds: NDArray[np.void]) -> None:
        self._bounds.add(bounds, bounds["name_start"] // self._stretch)

    def declare(self, columns: Columns) -> Iterator[tuple[NDArray[np.void], Integers]]:
        """Add them as empty columns. Yields the bounds in the file's order, with their columns."""
        first = columns.count
        for stretch in range(self._stretches):
            if not (parts := list(self._bounds.read(stretch))):
                continue
            bounds = np.concatenate(parts)
            bounds = bounds[np.argsort(bounds["line"])]
            table = KeyTable(bounds["key"])
            mentions = table.find(bounds["key"])  # the first bound here on the same column
            numbers = np.full(bounds.size, ABSENT)
            for start, earlier in self._keys.batches():
                found = table.find(earlier["key"])
                numbers[found[found != ABSENT]] = first + start + np.flatnonzero(found != ABSENT)
            is_new = (mentions == np.arange(bounds.size)) & (numbers == ABSENT)
            if (new := bounds[is_new]).size:
                numbers[is_new] = columns.count + np.arange(new.size)
                columns.begin(self.names(new), new["line"], np.zeros(new.size, np.bool_))
                self._keys.append(new[["key"]])
            yield bounds, numbers[mentions]
        self._bounds.close()
        self._keys.close()

    def names(self, bounds: NDArray[np.void]) -> Spans:
        """The columns of some bounds of one stretch, in the file's order."""
        origin = int(bounds["name_start"][0])
        starts = (bounds["name_start"] - origin).astype(np.int32)
        stops = starts + bounds["name_bytes"]
        # Read-only like a file's text, so that the kernels need no second signature.
        text = self._names.read(origin, origin + int(stops[-1])).tobytes()
        return Spans(np.frombuffer(text, np.uint8), starts, stops)
