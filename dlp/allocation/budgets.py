"""The keys of the limits that go `by` a column, and the bound that each key is given."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.allocation.request import Limit, is_number
from dlp.allocation.tables import Reading, RowBatch, TablePart, open_table
from dlp.allocation.tables.keys import key_text, read_keys, warn_of_null
from dlp.allocation.tables.numbers import read_numbers
from dlp.allocation.tables.table import folded, listed, quoted, suggestion
from dlp.errors import DlpWarning, InputError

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


def _from_part(part: TablePart, limit: Limit, side: str) -> Iterator[Budget]:
    assert limit.by is not None
    column = _bounds_column(part, limit.by, [side, limit.column or "count", "budget", "limit"])
    for batch in part.batches([limit.by, column]):
        (keys, codes), (bounds,) = read_keys(batch, limit.by), read_numbers(batch, [column], True)
        for row, (code, bound) in enumerate(zip(codes.tolist(), bounds.tolist(), strict=True)):
            yield Budget(keys[code], bound, batch.place(row))


def _bounds_column(part: TablePart, by: str, names: list[str]) -> str:
    """The only column beside the keys, or else the first that has one of these names."""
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


class Keys:
    """The values of a `by` column, numbered as they first appear. Each needs all its budgets."""

    def __init__(self, column: str, budgets: Sequence[Budgets]) -> None:
        self.column, self._budgets = column, budgets
        self.values: list[Any] = []
        self.numbers: dict[str, int] = {}  # by `key_text`
        self._known: dict[Any, int] = {}
        self._spellings: dict[str, str] = {}
        self._may_warn = not budgets  # a key that has its own budget is no misspelling
        self._null_named = bool(budgets)

    def number(self, batch: RowBatch) -> NDArray[np.int32]:
        """The number of each row's key."""
        keys, codes = read_keys(batch, self.column)
        if new := [code for code, key in enumerate(keys) if key not in self._known]:
            self._null_named = self._null_named or warn_of_null(batch, self.column, ids=False)
            firsts = np.full(len(keys), len(batch))
            np.minimum.at(firsts, codes, np.arange(len(batch)))
            for code in new:
                self._known[keys[code]] = self._add(keys[code], batch, int(firsts[code]))
        return np.array([self._known[key] for key in keys], np.int32)[codes]

    def check_budgets_are_used(self, table: str) -> None:
        for budgets in self._budgets:
            if unused := [b for text, b in budgets.entries.items() if text not in self.numbers]:
                more = f", as for {len(unused) - 1:,} more" if unused[1:] else ""
                raise InputError(
                    f"{unused[0].place}: {self.column} {quoted(unused[0].key)} has a bound but no "
                    f"row in {table}{more}; correct the key, or remove its bound"
                )

    def _add(self, key: Any, batch: RowBatch, row: int) -> int:
        if (text := key_text(key)) in self.numbers:
            return self.numbers[text]
        for budgets in self._budgets:
            if text not in budgets.entries:
                raise batch.error(
                    row,
                    self.column,
                    f"{quoted(key)} has no entry in {budgets.origin}"
                    f"{suggestion(text, list(budgets.entries))}; correct it, or give it a bound, "
                    "which may be infinite",
                )
        alike = self._spellings.setdefault(folded(text).rstrip("."), text)
        if alike != text and self._may_warn:
            self._may_warn = False
            complaint = (
                f"{quoted(text)} and {quoted(alike)} are taken as two keys, each with its own limit"
            )
            warnings.warn(str(batch.error(row, self.column, complaint)), DlpWarning, stacklevel=2)
        self.numbers[text] = len(self.values)
        self.values.append(key)
        return self.numbers[text]
