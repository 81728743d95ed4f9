"""On the driver: which worker holds each kept part, and how to make those that are lost.

Dask's own lineage would not serve, since it waits five minutes for what a frozen worker holds, and
cannot make again what the driver has sent or what a pass has computed.
"""

import pickle
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from dlp.engine.cluster.peers import StockKey, StockOnWorkers, Whereabouts
from dlp.engine.parts.lineage import Place, Stock


class StockClaim:
    """While one lives, workers keep the stock. A stock that is only an ancestor has none."""


class ClusterStock(Stock):
    def __init__(
        self, key: StockKey, count: int, mend: Callable[["ClusterStock"], bool], wait_seconds: float
    ) -> None:
        """`mend` makes the parts that no usable worker holds, and says whether there were any."""
        self.key, self.mend, self._wait_seconds = key, mend, wait_seconds
        self.places = [Place(range(0), 0)] * count
        self.sink = StockOnWorkers(key)  # for work that puts parts, and does not need the others
        self._claim: Callable[[], StockClaim | None] = lambda: None
        self._whereabouts: Whereabouts | None = None

    @property
    def claimed(self) -> bool:
        return self._claim() is not None

    def claim(self) -> StockClaim:
        self._claim = weakref.ref(claim := self._claim() or StockClaim())
        return claim

    def record(self, indices: Sequence[int], places: Sequence[Place]) -> None:
        self._whereabouts = None
        for index, place in zip(indices, places, strict=True):
            self.places[index] = place

    def forget(self, worker: str | None = None) -> None:
        """Take this worker's parts, or all, to be lost."""
        self._whereabouts = None
        self.places = [
            each._replace(worker=None) if worker in (None, each.worker) else each
            for each in self.places
        ]

    def lost(self, workers: Collection[str]) -> list[int]:
        return [index for index, place in enumerate(self.places) if place.worker not in workers]

    @property
    def whereabouts(self) -> Whereabouts:
        if self._whereabouts is None:
            numbers: dict[str, int] = {}
            holders = [numbers.setdefault(each.worker or "", len(numbers)) for each in self.places]
            nbytes = sum(each.nbytes for each in self.places)
            where = tuple(numbers), np.array(holders, np.uint16), nbytes, self._wait_seconds
            self._whereabouts = Whereabouts(*where)
        return self._whereabouts

    def put(self, index: int, pieces: Iterable[tuple[int, Any]]) -> Place:
        raise TypeError("only a worker puts parts in a cluster's stock")

    def pieces(self, indices: Sequence[int], number: int) -> list[Any]:
        raise TypeError("only a worker reads a cluster's stock")

    def __reduce__(self) -> tuple[Any, ...]:
        if (noted := _noted.get()) is not None:
            noted[self] = self.claim()
        return self.sink.__reduce__()


Needs = dict[ClusterStock, StockClaim]
"""The stocks that some work reads, which are thus kept until it ends."""

_noted: ContextVar[Needs | None] = ContextVar("noted", default=None)


@contextmanager
def noting(needs: Needs) -> Iterator[None]:
    """Add each stock that is pickled within, however deep it lies in an argument."""
    token = _noted.set(needs)
    try:
        yield
    finally:
        _noted.reset(token)


def directory(stocks: Collection[ClusterStock]) -> bytes:
    """Their whereabouts, for a task."""
    return pickle.dumps({each.key: each.whereabouts for each in stocks}) if stocks else b""
