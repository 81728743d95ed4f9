"""The keys of the limits that go `by` a column, and the bound that each key is given."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dlp.allocation.request import Limit, is_number
from dlp.allocation.tables import Reading, RowBatch, Table, TablePart, open_table
from dlp.allocation.tables.key_lists import (
    KeyList,
    hashes_of,
    is_whole,
    spellings_of,
    taken,
    texts_of,
)
from dlp.allocation.tables.keys import Piece, find_null, key_text, read_keys
from dlp.allocation.tables.numbers import read_numbers
from dlp.allocation.tables.table import cell_error, folded, listed, quoted, suggestion
from dlp.errors import DlpWarning, InputError
from dlp.formats.keys import ABSENT, KeyNumbering, KeyTable
from dlp.model.block import Floats, Integers
from dlp.model.naming import SUGGESTED_AMONG

NO_BOUND = {"lower": -math.inf, "upper": math.inf}


@dataclass(frozen=True, eq=False)
class Budgets:
    """A bound for each key. Its entries are numbered in the order given."""

    by: str
    origin: str
    keys: KeyList
    bounds: Floats
    place: Callable[[int], str]  # of an entry

    @cached_property
    def entries(self) -> KeyTable:
        return KeyTable(self.keys.hashes())

    def error(self, entry: int, complaint: str) -> InputError:
        return InputError(f"{self.place(entry)}: {self.by} {quoted(self.keys[entry])} {complaint}")


def read_budgets(title: str, limit: Limit, side: str, reading: Reading) -> Budgets | float:
    """The limit's "lower" or "upper" bound."""
    given, origin = getattr(limit, side), f"the {side} bounds of the limit {title!r}"
    if given is None or is_number(given):
        return NO_BOUND[side] if given is None else float(given)
    assert limit.by is not None
    if isinstance(given, Mapping) or (hasattr(given, "items") and not hasattr(given, "columns")):
        budgets = _from_mapping(given, limit.by, side, origin)
    elif isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
        budgets = _from_table(open_table(given, [limit.by], reading, origin), limit, side)
    else:
        raise InputError(
            f"{origin} are a {type(given).__name__}; give a number, a mapping or a Series from "
            f"each {limit.by} to its bound, or a table or its path"
        )
    if (repeats := budgets.entries.repeats).size:
        raise budgets.error(int(repeats[0]), "has a second bound; keep one")
    return budgets


def _from_mapping(given: Any, by: str, side: str, origin: str) -> Budgets:
    keys, bounds = [], []
    for key, bound in given.items():
        is_good = type(bound) in (float, int) or is_number(bound)  # the first test is quicker
        if bound is not None and not (is_good and not math.isnan(bound)):
            raise InputError(
                f"{origin}: {quoted(key)} has {quoted(bound)}; give a number, or None for no bound"
            )
        keys.append(key)
        bounds.append(NO_BOUND[side] if bound is None else float(bound))
    return Budgets(by, origin, KeyList.of(keys), np.array(bounds), lambda _: origin)


def _from_table(table: Table, limit: Limit, side: str) -> Budgets:
    by, keys, bounds = limit.by, [], [np.empty(0)]
    assert by is not None
    for part in table.parts:
        column = _bounds_column(part, by, [side, limit.column or "count", "budget", "limit"])
        for batch in part.batches([by, column]):
            keys.append(taken(*read_keys(batch, by)))
            bounds += read_numbers(batch, [column], True)
    return Budgets(
        by, table.name, KeyList(keys), np.concatenate(bounds), lambda row: table.cell(row, by)[1]
    )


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


@dataclass(frozen=True)
class FoundKeys:
    """A batch's keys in the order of its rows, less most repeats."""

    keys: Piece
    firsts: NDArray[np.int32]  # the row of each
    place: Callable[[int], str]  # of a row
    typed: bool

    @classmethod
    def of(cls, batch: RowBatch, column: str) -> tuple["FoundKeys", NDArray[np.int32]]:
        """With each row's position among them."""
        keys, codes = read_keys(batch, column)
        firsts = np.maximum.accumulate(codes).searchsorted(np.arange(len(keys), dtype=codes.dtype))
        return cls(keys, firsts.astype(np.int32), batch.place, batch.part.typed), codes


class KeyReader:
    """Numbers the values of a `by` column as they first appear. Each needs all its budgets."""

    def __init__(self, column: str, budgets: Sequence[Budgets] = ()) -> None:
        self.column = column
        self._pieces: list[Piece] = []
        self._numbering = KeyNumbering()
        self._entries: dict[Budgets, list[Integers]] = {each: [] for each in budgets}
        # A key that has its own budget is no misspelling, and no missing value.
        self._spellings = None if budgets else KeyNumbering()
        self._null_named = bool(budgets)

    @property
    def keys(self) -> KeyList:
        return KeyList(self._pieces)

    def entries(self, budgets: Budgets) -> Integers:
        """Each key's entry in these."""
        return np.concatenate(self._entries[budgets])

    def number(self, found: FoundKeys) -> NDArray[np.int32]:
        """The number of each of these keys."""
        keys = found.keys
        hashes = hashes_of(texts := texts_of(keys))
        numbers, new = self._numbering.add(hashes)

        def error(at: int, complaint: str) -> InputError:
            return cell_error(found.place(int(found.firsts[at])), self.column, complaint)

        if new.size:
            if not self._null_named and (null := find_null(keys, self.column, found.typed, False)):
                self._null_named = True
                warnings.warn(str(error(*null)), DlpWarning, stacklevel=2)
            self._pieces.append(taken(keys, new))
            for budgets, entries in self._entries.items():
                entries.append(budgets.entries.find(hashes[new]))
                if (lacking := new[entries[-1] == ABSENT]).size:
                    raise error(lacking[0], _no_entry(KeyList([keys])[lacking[0]], budgets))
            if not is_whole(keys) and (alike := self._misspelt(texts.take(new))):
                warnings.warn(str(error(new[alike[0]], alike[1])), DlpWarning, stacklevel=2)
        return numbers.astype(np.int32)

    def check_budgets_are_used(self, table: str) -> None:
        for budgets in self._entries:
            if (count := budgets.bounds.size - len(self.keys)) > 0:
                used = np.bincount(self.entries(budgets), minlength=budgets.bounds.size)
                more = f", as for {count - 1:,} more" if count > 1 else ""
                raise budgets.error(
                    int(used.argmin()),
                    f"has a bound but no row in {table}{more}; "
                    "correct the key, or remove its bound",
                )

    def _misspelt(self, texts: pa.Array) -> tuple[int, str] | None:
        """The first of these new keys to look like an earlier one, and the complaint. Only once."""
        if self._spellings is None:
            return None
        hashes = hashes_of(spellings_of(texts))
        _, firsts = self._spellings.add(hashes)
        if firsts.size == len(texts):
            return None
        self._spellings, at = None, int(np.setdiff1d(np.arange(len(texts)), firsts)[0])
        known = self.keys.texts().combine_chunks()
        alike = known[int(KeyTable(hashes_of(spellings_of(known))).find(hashes[[at]])[0])]
        names = f"{quoted(texts[at].as_py())} and {quoted(alike.as_py())}"
        return at, f"{names} are taken as two keys, each with its own limit"


def _no_entry(key: Any, budgets: Budgets) -> str:
    others = budgets.keys.texts()[:SUGGESTED_AMONG].to_pylist()
    return (
        f"{quoted(key)} has no entry in {budgets.origin}{suggestion(key_text(key), others)}; "
        "correct it, or give it a bound, which may be infinite"
    )
