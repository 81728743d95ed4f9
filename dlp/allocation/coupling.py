"""The LP's rows: one for each limit, or for each of its keys."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from dlp.allocation.budgets import Budgets, Keys
from dlp.allocation.records import Records
from dlp.allocation.request import AllocationRequest, is_number
from dlp.allocation.tables.table import quoted
from dlp.errors import InputError
from dlp.model.block import Floats, Integers, or_infinite

Bounds = tuple[Budgets | float, Budgets | float]


@dataclass(frozen=True)
class Row:
    limit: str
    key: Any  # None if the limit has no keys
    text: str | None  # the key's `key_text`
    lower: float
    upper: float

    @property
    def name(self) -> str:
        return self.limit if self.key is None else f"{self.limit} {quoted(self.key)}"


class Coupling:
    """Limits come in the order given, and each one's keys in rising order."""

    def __init__(
        self, request: AllocationRequest, bounds: dict[str, Bounds], keys: list[Keys]
    ) -> None:
        self._request = request
        self.rows: list[Row] = []
        self._rows_of_keys: list[Integers] = []  # for each limit, by the key's number
        for title, limit in request.limits.items():
            values: list[Any] = [None]
            texts: list[Any] = [None]
            if limit.by is not None:
                found = keys[request.keys.index(limit.by)]
                values, texts = found.values, list(found.numbers)
            order = sorted(range(len(texts)), key=lambda k: _rank(values[k], texts[k]))
            self._rows_of_keys.append(len(self.rows) + np.argsort(order))
            self.rows += (_row(title, values[k], texts[k], bounds[title]) for k in order)
        self.lower = np.array([row.lower for row in self.rows])
        self.upper = np.array([row.upper for row in self.rows])

    def matrix(self, records: Records) -> csc_array:
        """A column for each record."""
        request, shape = self._request, (records.size, len(self._rows_of_keys))
        indices, data = np.empty(shape, np.int32), np.ones(shape)
        for place, limit in enumerate(request.limits.values()):
            numbers = 0 if limit.by is None else records["keys"][:, request.keys.index(limit.by)]
            indices[:, place] = self._rows_of_keys[place][numbers]
            if limit.column is not None:
                data[:, place] = records["amounts"][:, request.amounts.index(limit.column)]
        indptr = shape[1] * np.arange(records.size + 1, dtype=np.int32)
        return csc_array((data.ravel(), indices.ravel(), indptr), (len(self.rows), records.size))

    def by_limit(self, values: Floats) -> dict[str, Any]:
        """A number for each limit, or a dict of them by key."""
        grouped: dict[str, Any] = {}
        for row, value in zip(self.rows, values.tolist(), strict=True):
            if row.key is None:
                grouped[row.limit] = value
            else:
                grouped.setdefault(row.limit, {})[row.key] = value
        return grouped


def _rank(key: Any, text: str | None) -> tuple[float, str]:
    """Numbers go by their value, even as text, and pandas' intervals by their left end."""
    if is_number(getattr(key, "left", None)):
        return float(key.left), text or ""
    try:
        return (number if math.isfinite(number := float(text or "")) else math.inf), text or ""
    except ValueError:
        return math.inf, text or ""


def _row(title: str, key: Any, text: str, bounds: Bounds) -> Row:
    lower, upper = (b.entries[text].bound if isinstance(b, Budgets) else b for b in bounds)
    row = Row(title, key, text, or_infinite(lower), or_infinite(upper))
    if row.lower > row.upper or row.lower == math.inf or row.upper == -math.inf:
        places = [f"{b.entries[text].place}: " for b in bounds if isinstance(b, Budgets)]
        raise InputError(
            f"{''.join(places[:1])}{row.name} cannot be at least {lower:.12g} and at most "
            f"{upper:.12g}; correct one of the bounds"
        )
    return row
