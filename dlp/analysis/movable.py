"""Which of the rows' bounds a repair may move, and at what weight."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from dlp.errors import InputError
from dlp.model.block import Floats, Integers
from dlp.model.naming import Names
from dlp.model.options import is_positive, require
from dlp.results.result import Result

Choice = Mapping[Any, float] | Iterable[Any] | str | int | None
"""One limit, several, or a mapping from each to its weight."""

SIDES = ("lower", "upper")

_ARGUMENT = "the rows to move"


@dataclass(frozen=True)
class Movable:
    """The weight of each row's lower bound and of its upper one. A bound that stays has 0."""

    weights: Floats  # 2 x rows

    @classmethod
    def of(
        cls,
        chosen: "Chosen",
        rows: Mapping[Any, Integers],
        lower: Floats,
        upper: Floats,
        name_of: Callable[[int], str],
    ) -> "Movable":
        """`rows` has those that each key stands for. A later key's weight prevails."""
        weights, finite = np.zeros((2, lower.size)), np.isfinite([lower, upper])
        for sides, given in (([0, 1], chosen.both), ([0], chosen.lower), ([1], chosen.upper)):
            for key, weight in given.items():
                if not finite[at := np.ix_(np.array(sides), rows[key])].any():
                    which = "finite" if len(sides) > 1 else SIDES[sides[0]]
                    raise InputError(
                        f"{name_of(int(rows[key][0]))} has no {which} bound to move; "
                        "choose another limit or side"
                    )
                weights[at] = weight
        return cls(weights * finite)


@dataclass(frozen=True)
class Chosen:
    """The user's keys with their weights, checked as far as they can be without the LP."""

    both: dict[Any, float]
    lower: dict[Any, float]
    upper: dict[Any, float]

    @classmethod
    def of(cls, both: Choice, lower: Choice, upper: Choice) -> "Chosen | None":
        """None if nothing was said."""
        if both is None and lower is None and upper is None:
            return None
        chosen = cls(*map(_weighted, (both, lower, upper)))
        if not chosen.keys:
            raise InputError("no limit may move; name at least one, or leave the choice out")
        return chosen

    @property
    def keys(self) -> list[Any]:
        return [*self.both, *self.lower, *self.upper]


def _weighted(choice: Any) -> dict[Any, float]:
    if choice is None:
        return {}
    if isinstance(choice, Result):  # as `conflict` and `ranging` take one
        raise InputError("repair takes no result; leave it out, or name the limits that may move")
    if hasattr(choice, "items"):
        for key, weight in choice.items():
            require(is_positive(weight), f"the weight of {key!r}", weight, "a number above 0")
        return {key: float(weight) for key, weight in choice.items()}
    keys = (
        list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
    )
    for key in keys:
        require(not isinstance(key, list | dict | set), "a limit to move", key, "its name")
    return dict.fromkeys(keys, 1.0)


def rows_named(names: Names, keys: list[Any]) -> list[Integers]:
    """The rows of each name or index. In a name that no row has, * stands for any text."""
    found = {key: _matching(names, key) for key in keys if isinstance(key, str) and "*" in key}
    plain = [key for key in keys if key not in found]
    found.update(zip(plain, names.find(plain, _ARGUMENT)[:, None], strict=True))
    return [found[key] for key in keys]


def _matching(names: Names, pattern: str) -> Integers:
    """A part at a time, since there may be millions of local rows."""
    matches = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL).fullmatch
    rows = []
    for start, stop in pairwise(names.edges):
        for row, name in enumerate(names.at(np.arange(start, stop)), start):
            if name == pattern:
                return np.array([row])
            if matches(name):
                rows.append(row)
    if not rows:
        raise InputError(f"{_ARGUMENT}: no row's name matches {pattern!r}")
    return np.array(rows)
