"""From the indices of rows and columns to their names, and back.

A row without a name is called R0, R1 and so on, and a column C0, C1. Columns' names are read a
block at a time, so that a few can be found among billions.
"""

import difflib
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dlp.errors import InputError
from dlp.model.block import Integers
from dlp.model.source import Source

SUGGESTED_AMONG = 20_000
"""A misspelt name is compared with at most this many others, which takes under a second."""


@dataclass(frozen=True)
class Names:
    """The names of all rows, or of all columns."""

    per: str  # "row" or "column"
    edges: Sequence[int]  # of the parts
    part: Callable[[int], Sequence[str] | None]

    @classmethod
    def listed(cls, per: str, size: int, names: Sequence[str] | None) -> "Names":
        return cls(per, (0, size), lambda _: names)

    @classmethod
    def of_rows(cls, source: Source) -> "Names":
        return cls("row", (0, source.outline.rows), lambda _: source.row_names())

    @classmethod
    def of_columns(cls, source: Source) -> "Names":
        edges = (0, *(extent.stop for extent in source.outline.extents))
        return cls("column", edges, source.column_names)

    @property
    def size(self) -> int:
        return self.edges[-1]

    def all(self) -> tuple[str, ...]:
        return tuple(self.at(np.arange(self.size)))

    def at(self, indices: Integers) -> list[str]:
        """The names at `indices`, which rise."""
        found: list[str] = []
        cuts = np.searchsorted(indices, self.edges)
        for part in np.flatnonzero(np.diff(cuts)).tolist():
            names, start = self.part(part), self.edges[part]
            wanted = indices[cuts[part] : cuts[part + 1]].tolist()
            found += ((names and names[i - start]) or f"{self._letter}{i}" for i in wanted)
        return found

    def find(self, keys: Iterable[object], argument: str) -> Integers:
        """The index of each key, which is a name or already an index."""
        keys = list(keys)
        wanted = {key for key in keys if isinstance(key, str)}
        places: dict[str, int] = {}
        for index, name in self._given() if wanted else ():
            if name in wanted and places.setdefault(name, index) != index:
                raise InputError(
                    f"{argument}: {self.per}s {places[name]} and {index} are both named {name!r}; "
                    "give the index instead"
                )
        return np.array([self._index(key, places, argument) for key in keys], np.int64)

    @property
    def _letter(self) -> str:
        return self.per[0].upper()

    def _given(self) -> Iterator[tuple[int, str]]:
        for part, start in enumerate(self.edges[:-1]):
            yield from enumerate(self.part(part) or (), start)

    def _index(self, key: object, places: dict[str, int], argument: str) -> int:
        if isinstance(key, str):
            return places[key] if key in places else self._unnamed(key, argument)
        if isinstance(key, numbers.Integral) and not isinstance(key, bool):
            if 0 <= int(key) < self.size:
                return int(key)
            key = int(key)
        raise InputError(
            f"{argument} has the key {key!r}; give a {self.per}'s name, "
            f"or its index, which is at least 0 and below {self.size:,}"
        )

    def _unnamed(self, name: str, argument: str) -> int:
        if made_up := re.fullmatch(rf"{self._letter}([0-9]{{1,18}})", name):
            index = int(made_up[1])
            if index < self.size and self.at(np.array([index])) == [name]:
                return index
        others = self.at(np.arange(min(self.size, SUGGESTED_AMONG)))
        close = difflib.get_close_matches(name, others, 1)
        hint = f"did you mean {close[0]!r}?" if close else "give a name of this LP, or an index"
        raise InputError(f"{argument}: no {self.per} is named {name!r}; {hint}")


def row_names(source: Source) -> Sequence[str]:
    """The source's names of rows, or R0, R1 and so on."""
    return source.row_names() or [f"R{row}" for row in range(source.outline.rows)]


def column_names(source: Source, index: int) -> Sequence[str]:
    """The names of one block's columns, or C0, C1 and so on."""
    extent = source.outline.extents[index]
    return source.column_names(index) or [f"C{j}" for j in range(extent.start, extent.stop)]
