"""Look-up among more names than memory holds, as a partitioned hash join.

Keys are split by value into parts that fit in memory. Equal names fall in the same part, so
repeats are found, and queries answered, one part at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dlp.formats.keys import KEY_FIELD, Keys, KeyTable, keys_of, same_keys
from dlp.formats.spans import Spans
from dlp.model.block import Integers
from dlp.support.scratch import Bins, Scratch

_ENTRY = np.dtype([KEY_FIELD, ("position", np.int64)])


@dataclass(frozen=True)
class DirectoryPart:
    """Some of the names: the key that `table` finds at i was added as number `positions[i]`."""

    table: KeyTable
    positions: Integers


class Directory:
    """The names of all columns. Every one is added before any is looked up."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._entries = scratch.tape(_ENTRY)

    def add(self, keys: Keys) -> None:
        entries = np.empty(len(keys), _ENTRY)
        entries["key"] = keys
        entries["position"] = self._entries.size + np.arange(len(keys))
        self._entries.append(entries)

    def __contains__(self, name: str) -> bool:
        """Takes a scan of all the keys."""
        key = keys_of(Spans.of([name]))
        return any(same_keys(entries["key"], key).any() for _, entries in self._entries.batches())

    @property
    def part_count(self) -> int:
        return 1 + self._entries.size // self._scratch.batch(_ENTRY)

    def part_of(self, keys: Keys) -> Integers:
        # A table places keys by their first half, so the second is free for this.
        return (keys[:, 1] % np.uint64(self.part_count)).astype(np.int64)

    def parts(self) -> Iterator[DirectoryPart]:
        """The parts in order. This uses the directory up."""
        count = self.part_count
        bins = Bins(self._scratch, _ENTRY, count)
        for _, entries in self._entries.batches():
            bins.add(entries, self.part_of(entries["key"]))
        self._entries.close()
        for number in range(count):
            entries = np.concatenate([np.empty(0, _ENTRY), *bins.read(number)])
            yield DirectoryPart(KeyTable(entries["key"]), entries["position"])
        bins.close()
