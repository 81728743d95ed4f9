"""How the blocks' results are combined: with `+`, in the order of the blocks.

Numbers and arrays sum, lists concatenate, and a `Totals` record combines field by field.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

_Rules = list[tuple[str, Callable[[Any, Any], Any]]]


def combined_by(rule: Callable[[Any, Any], Any]) -> Any:
    """A field of `Totals` that is not summed."""
    return dataclasses.field(metadata={"combine": rule})


def largest() -> Any:
    """A field of `Totals` that keeps the maximum. NaN wins, so that it cannot hide."""
    return combined_by(np.maximum)


def smallest() -> Any:
    return combined_by(np.minimum)


@dataclasses.dataclass(frozen=True)
class Totals:
    """The base of records that a pass returns."""

    def __add__(self, other: Self) -> Self:
        ours, theirs = vars(self), vars(other)
        return type(self)(*[rule(ours[key], theirs[key]) for key, rule in _rules(type(self))])

    def flush(self) -> None:
        for value in vars(self).values():
            if hasattr(value, "flush"):
                value.flush()


def flush(total: object) -> None:
    """Have a result do any work that it has put off, so that it no longer holds its block."""
    if hasattr(total, "flush"):
        total.flush()


def _find_rules(record: type) -> _Rules:
    return [
        (field.name, field.metadata.get("combine", operator.add))
        for field in dataclasses.fields(record)
    ]


_rules: Callable[[type], _Rules] = functools.cache(_find_rules)


class Sized(Protocol):
    @property
    def size(self) -> int: ...


Part = TypeVar("Part", bound=Sized)
Total = TypeVar("Total")


class Batched(Generic[Part, Total]):
    """A result that collects parts until their sizes pass `limit`, and then calls `finish` on them
    all.

    Work on one small part is nearly all interpreter overhead, which threads cannot share.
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

    def flush(self) -> None:
        if sum(part.size for part in self._waiting) > self._limit:
            self.total()
        flush(self._finished)

    def __add__(self, other: "Batched[Part, Total]") -> "Batched[Part, Total]":
        both = Batched(self._finish, self._limit, *self._waiting)
        both._finished = self._finished
        if other._finished is not None:
            both._finished = both.total() + other._finished
        both._waiting += other._waiting
        return both
