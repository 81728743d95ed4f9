"""The user's model. Each limit is a *rule*: a row for each of its keys, no two with a column in
common. So is the groups' quota.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.sparse import csc_array

from dlp.allocation.budgets import Budgets, KeyReader
from dlp.allocation.records import Records
from dlp.allocation.request import AllocationRequest
from dlp.allocation.tables.key_lists import KeyList
from dlp.allocation.tables.table import quoted
from dlp.errors import InputError
from dlp.formats.keys import ABSENT, KeyTable
from dlp.model.block import (
    INFINITE_BOUND,
    Flags,
    Floats,
    Integers,
    constant,
    join_vectors,
    or_infinite,
)

Bounds = tuple[Budgets | float, Budgets | float]

Numbers = NDArray[np.int32]


@dataclass(frozen=True)
class Rule:
    """Row i is  lower[i] <= sum of weight times share, over the records of row i <= upper[i]."""

    lower: Floats
    upper: Floats
    key: int | None = None  # the place of its key among a record's. Without one it has one row.
    amount: int | None = None  # likewise. Without one, each weight is 1.
    ranks: Numbers | None = None  # the row of each key, if that is not the key's number

    def __len__(self) -> int:
        return self.lower.size

    def rows_of(self, records: Records) -> Integers:
        if self.key is None:
            return np.zeros(records.size, np.int64)
        numbers = records["keys"][:, self.key]
        return (numbers if self.ranks is None else self.ranks.take(numbers)).astype(np.int64)

    def weights_of(self, records: Records) -> Floats:
        if self.amount is None:
            return constant(1.0, records.size)
        return np.ascontiguousarray(records["amounts"][:, self.amount])


class Coupling:
    """The LP's rows: of each rule in turn, those that are `kept`, or all if that is None."""

    def __init__(self, rules: Sequence[Rule], kept: Sequence[Integers] | None = None) -> None:
        self._rules, self.kept = rules, kept or [np.arange(len(rule)) for rule in rules]
        self._starts = np.cumsum([0, *map(len, self.kept)])
        self.lower = self.gather([rule.lower for rule in rules])
        self.upper = self.gather([rule.upper for rule in rules])
        self._places: dict[int, Numbers] = {}  # each row's in the LP, or -1
        for at, rows in enumerate(self.kept):
            if rows.size:
                self._places[at] = np.full(len(rules[at]), -1, np.int32)
                self._places[at][rows] = self._starts[at] + np.arange(rows.size)

    def gather(self, by_rule: Sequence[Floats]) -> Floats:
        """From a vector for each rule to one over the LP's rows."""
        parts = (values[rows] for values, rows in zip(by_rule, self.kept, strict=True))
        return np.concatenate([np.empty(0), *parts])

    def scatter(self, values: Floats, by_rule: Sequence[Floats]) -> None:
        """The reverse of `gather`. Entries of other rows stay as they are."""
        for rows, start, vector in zip(self.kept, self._starts, by_rule, strict=False):
            vector[rows] = values[start : start + rows.size]

    def matrix(self, records: Records) -> csc_array:
        """A column for each record."""
        shape = records.size, len(self._places)
        indices, data = np.empty(shape, np.int32), np.empty(shape)
        for entry, (at, places) in enumerate(self._places.items()):
            indices[:, entry] = places[self._rules[at].rows_of(records)]
            data[:, entry] = self._rules[at].weights_of(records)
        indptr = shape[1] * np.arange(records.size + 1, dtype=np.int32)
        if not (present := indices >= 0).all():
            np.cumsum(present.sum(axis=1), out=indptr[1:])
            indices, data = indices[present], data[present]
        return csc_array((data.ravel(), indices.ravel(), indptr), (self.lower.size, records.size))


@dataclass(frozen=True)
class Row:
    limit: str
    key: Any  # None if the limit has no keys
    lower: float
    upper: float

    @property
    def name(self) -> str:
        return self.limit if self.key is None else f"{self.limit} {quoted(self.key)}"

    @property
    def bounds_in_words(self) -> str:
        lower, upper = f"{self.lower:,.12g}", f"{self.upper:,.12g}"
        if self.lower == -math.inf:
            return "no bound" if self.upper == math.inf else f"at most {upper}"
        if self.upper == math.inf:
            return f"at least {lower}"
        return f"exactly {upper}" if self.lower == self.upper else f"{lower} to {upper}"


class Limits:
    """The rows of `y`. Limits come in the order given, and each one's keys in rising order."""

    def __init__(
        self, request: AllocationRequest, bounds: Mapping[str, Bounds], readers: list[KeyReader]
    ) -> None:
        self.rules: dict[str, Rule] = {}
        self.spans: dict[str, slice] = {}  # where each limit's rows are
        self.size = 0
        self._keys = [reader.keys for reader in readers]
        self._orders = [keys.rising().astype(np.int32) for keys in self._keys]
        ranks = list(map(_inverse, self._orders))
        for title, limit in request.limits.items():
            key = None if limit.by is None else request.keys.index(limit.by)
            amount = None if limit.column is None else request.amounts.index(limit.column)
            size, sides, places = 1 if key is None else ranks[key].size, [], []
            for bound in bounds[title]:
                if isinstance(bound, Budgets) and key is not None:
                    entries = readers[key].entries(bound)[self._orders[key]]
                    sides.append(_or_infinite(bound.bounds[entries]))
                    places.append((bound, entries))
                elif not isinstance(bound, Budgets):
                    sides.append(constant(or_infinite(bound), size))
            lower, upper = sides
            self.rules[title] = Rule(lower, upper, key, amount, None if key is None else ranks[key])
            self.spans[title], self.size = slice(self.size, self.size + size), self.size + size
            if (wrong := (lower > upper) | (lower == math.inf) | (upper == -math.inf)).any():
                row = self.row(self.spans[title].start + (at := int(wrong.argmax())))
                place = "".join(f"{each.place(int(entries[at]))}: " for each, entries in places[:1])
                raise InputError(
                    f"{place}{row.name} cannot be at least {row.lower:.12g} and at most "
                    f"{row.upper:.12g}; correct one of the bounds"
                )

    def bounds(self) -> tuple[Floats, Floats]:
        rules = self.rules.values()
        lower, upper = ([getattr(rule, side) for rule in rules] for side in ("lower", "upper"))
        return join_vectors([np.empty(0), *lower]), join_vectors([np.empty(0), *upper])

    def split(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """A view for each limit."""
        return [values[span] for span in self.spans.values()]

    def flags(self, rows: Integers) -> Flags:
        flags = np.zeros(self.size, np.bool_)
        flags[rows] = True
        return flags

    def row(self, number: int) -> Row:
        title, span = next(each for each in self.spans.items() if number < each[1].stop)
        rule, at = self.rules[title], number - span.start
        key = None if rule.key is None else self._keys[rule.key][self._orders[rule.key][at]]
        return Row(title, key, float(rule.lower[at]), float(rule.upper[at]))

    def by_key(self, title: str, vectors: Sequence[Floats]) -> list[Any]:
        """Each of these vectors over the limit's rows as a dict by key, or as a number."""
        if (key := self.rules[title].key) is None:
            return [vector.item() for vector in vectors]
        found = list(self._keys[key])
        keys = [found[number] for number in self._orders[key].tolist()]
        return [dict(zip(keys, vector.tolist(), strict=True)) for vector in vectors]

    def key_texts(self, title: str) -> pa.ChunkedArray:
        """Of a limit with keys, in the order of its rows."""
        key = self.rules[title].key
        assert key is not None
        return self._keys[key].texts().take(self._orders[key])

    def find(self, title: str, texts: list[str]) -> Integers:
        """Each of these keys' place among the limit's rows, or `ABSENT`."""
        return KeyTable(self._hashes(title)).find(KeyList.of(texts).hashes())

    def has_keys(self, keys: Sequence[KeyList]) -> bool:
        """Whether these are its columns' keys, in the order in which they first appeared."""
        return all(a.texts().equals(b.texts()) for a, b in zip(self._keys, keys, strict=True))

    def matched(self, earlier: "Limits", values: Floats) -> Floats:
        """The `values` of earlier rows, on the rows of the same names. Others get 0."""
        matched = np.zeros(self.size)
        for title in self.rules.keys() & earlier.rules.keys():
            found = KeyTable(earlier._hashes(title)).find(self._hashes(title))
            known = values[earlier.spans[title]]
            matched[self.spans[title]] = np.where(found == ABSENT, 0.0, known[found])
        return matched

    def _hashes(self, title: str) -> NDArray[np.uint64]:
        if (key := self.rules[title].key) is None:
            return KeyList.of([""]).hashes()  # which no key is
        return self._keys[key].hashes()[self._orders[key]]


def _inverse(order: Numbers) -> Numbers:
    ranks = np.empty_like(order)
    ranks[order] = np.arange(order.size, dtype=order.dtype)
    return ranks


def _or_infinite(bounds: Floats) -> Floats:
    return np.where(abs(bounds) >= INFINITE_BOUND, np.copysign(np.inf, bounds), bounds)
