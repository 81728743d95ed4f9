"""How the blocks' results are combined: with `+`, in the order of the blocks.

Numbers and arrays sum, lists concatenate, and a `Totals` record combines field by field.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, Self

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

    def settle(self) -> None:
        for value in vars(self).values():
            if hasattr(value, "settle"):
                value.settle()


def settle(total: object) -> None:
    """Have a result finish any work that it put off, and let go of its block."""
    if hasattr(total, "settle"):
        total.settle()


def _find_rules(record: type) -> _Rules:
    return [
        (field.name, field.metadata.get("combine", operator.add))
        for field in dataclasses.fields(record)
    ]


_rules: Callable[[type], _Rules] = functools.cache(_find_rules)
