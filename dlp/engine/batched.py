"""A pass's result for work that is quicker on many blocks' parts at once than on each alone."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, Protocol, TypeVar

from dlp.engine.totals import settle


class Sized(Protocol):
    @property
    def size(self) -> int: ...


Part = TypeVar("Part", bound=Sized)
Total = TypeVar("Total")


class Batched(Generic[Part, Total]):
    """Parts wait, in block order, until their sizes pass `limit`; then `finish` sums them up.

    Work on a small part is nearly all the interpreter's, which threads cannot share.
    """

    def __init__(self, finish: Callable[[Sequence[Part]], Total], limit: int, *parts: Part) -> None:
        self._finish, self._limit = finish, limit
        self._finished: Any = None
        self._waiting = parts

    def total(self) -> Total:
        if self._waiting:
            later, self._waiting = self._finish(self._waiting), ()
            self._finished = later if self._finished is None else self._finished + later
        total: Total = self._finished
        return total

    def settle(self) -> None:
        if sum(part.size for part in self._waiting) > self._limit:
            self.total()
        settle(self._finished)

    def __add__(self, other: "Batched[Part, Total]") -> "Batched[Part, Total]":
        both = Batched(self._finish, self._limit, *self._waiting)
        both._finished = self._finished
        if other._finished is not None:
            both._finished = both.total() + other._finished
        both._waiting += other._waiting
        return both
