"""How each part of a collection comes about. A lineage is pickled to wherever a part is needed."""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dlp.model.block import Integers


class Lineage(ABC):
    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def part(self, index: int) -> Any:
        """Compute it in this process, from pieces that may lie in others."""


@dataclass(frozen=True)
class Listed(Lineage):
    items: Sequence[Any]

    def __len__(self) -> int:
        return len(self.items)

    def part(self, index: int) -> Any:
        return self.items[index]


@dataclass(frozen=True)
class Mapped(Lineage):
    """Each lineage among the arguments gives its own part of the same number."""

    function: Callable[..., Any]
    args: tuple[Any, ...]  # of which the first is a lineage

    def __len__(self) -> int:
        return len(self.args[0])

    def part(self, index: int) -> Any:
        given = [arg.part(index) if isinstance(arg, Lineage) else arg for arg in self.args]
        return self.function(*given)


@dataclass(frozen=True)
class Selected(Lineage):
    whole: Lineage
    indices: Sequence[int]

    def __len__(self) -> int:
        return len(self.indices)

    def part(self, index: int) -> Any:
        return self.whole.part(self.indices[index])


class Place(NamedTuple):
    """Where a part's pieces have been put."""

    bins: range  # from the first that has one to the last
    nbytes: int
    worker: str | None = None


class Stock(ABC):
    """The pieces that some parts were split into, each under the number of its bin."""

    @property
    def in_memory(self) -> bool:
        """Whether all of them are in this process's memory."""
        return False

    @abstractmethod
    def put(self, index: int, pieces: Iterable[tuple[int, Any]]) -> Place:
        """Keep a part's pieces, each given after the number of its bin."""

    @abstractmethod
    def pieces(self, indices: Sequence[int], number: int) -> list[Any]:
        """What these parts have put in one bin, in their order."""


@dataclass(frozen=True)
class Kept(Lineage):
    """Each piece is a part. Those of one earlier part are in bins 0, 1 and so on."""

    stock: Stock
    edges: Sequence[int]  # the first piece of each earlier part, and then their number

    def __len__(self) -> int:
        return self.edges[-1]

    def part(self, index: int) -> Any:
        maker = bisect.bisect_right(self.edges, index) - 1
        return self.stock.pieces([maker], index - self.edges[maker])[0]


@dataclass(frozen=True)
class Shuffled(Lineage):
    """Each part is the list of one bin's pieces."""

    stock: Stock
    count: int
    starts: Integers  # with `stops`, the bins that each earlier part may have a piece for
    stops: Integers

    def __len__(self) -> int:
        return self.count

    def part(self, index: int) -> list[Any]:
        feeding = np.flatnonzero((self.starts <= index) & (index < self.stops))
        return self.stock.pieces(feeding.tolist(), index)
