"""A limit's bound for each key, from a mapping, a Series or a small table."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from dlp.allocation.limit import Limit, is_number
from dlp.allocation.tables import Part, Reading, open_table
from dlp.allocation.tables.keys import key_text, read_keys
from dlp.allocation.tables.numbers import read_numbers
from dlp.allocation.tables.table import folded, listed, quoted
from dlp.errors import InputError

NO_BOUND = {"lower": -math.inf, "upper": math.inf}


@dataclass(frozen=True)
class Budget:
    key: Any
    bound: float
    place: str


@dataclass(frozen=True)
class Budgets:
    by: str
    origin: str
    entries: dict[str, Budget]  # by `key_text`


def read_budgets(title: str, limit: Limit, side: str, reading: Reading) -> Budgets | float:
    """The limit's "lower" or "upper" bound."""
    given, origin = getattr(limit, side), f"the {side} bounds of the limit {title!r}"
    if given is None or is_number(given):
        return NO_BOUND[side] if given is None else float(given)
    assert limit.by is not None
    if isinstance(given, Mapping) or (hasattr(given, "items") and not hasattr(given, "columns")):
        budgets = _from_mapping(given, side, origin)
    elif isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
        table = open_table(given, [limit.by], reading, origin)
        origin = table.name
        budgets = (each for part in table.parts for each in _from_part(part, limit, side))
    else:
        raise InputError(
            f"{origin} are a {type(given).__name__}; give a number, a mapping or a Series from "
            f"each {limit.by} to its bound, or a table or its path"
        )
    entries: dict[str, Budget] = {}
    for budget in budgets:
        if entries.setdefault(key_text(budget.key), budget) is not budget:
            raise InputError(
                f"{budget.place}: {limit.by} {quoted(budget.key)} has a second bound; keep one"
            )
    return Budgets(limit.by, origin, entries)


def _from_mapping(bounds: Any, side: str, origin: str) -> Iterator[Budget]:
    for key, bound in bounds.items():
        if bound is not None and not (is_number(bound) and not math.isnan(bound)):
            raise InputError(
                f"{origin}: {quoted(key)} has {quoted(bound)}; give a number, or None for no bound"
            )
        key = str(key) if isinstance(key, str) else key  # NumPy's strings print with their type
        yield Budget(key, NO_BOUND[side] if bound is None else float(bound), origin)


def _from_part(part: Part, limit: Limit, side: str) -> Iterator[Budget]:
    assert limit.by is not None
    column = _bounds_column(part, limit.by, [side, limit.column or "count", "budget", "limit"])
    for batch in part.batches([limit.by, column]):
        (keys, codes), (bounds,) = read_keys(batch, limit.by), read_numbers(batch, [column], True)
        for row, (code, bound) in enumerate(zip(codes.tolist(), bounds.tolist(), strict=True)):
            yield Budget(keys[code], bound, batch.place(row))


def _bounds_column(part: Part, by: str, names: list[str]) -> str:
    """The only one beside the keys, or else the first that has one of these names."""
    others = [column for column in part.columns if column != part.find(by)]
    if len(others) == 1 and folded(others[0]) not in NO_BOUND:
        return others[0]
    for name in names:
        if found := [column for column in others if folded(column) == folded(name)]:
            return found[0]
    raise InputError(
        f"{part.heading}: cannot tell which of {listed(part.columns)} holds the {names[0]} "
        f"bounds; call that column {names[0]!r}"
    )
