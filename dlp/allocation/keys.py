"""The values of a column that limits go `by`, as a table's batches reveal them."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.allocation.budgets import Budgets
from dlp.allocation.tables import Batch
from dlp.allocation.tables.keys import key_text, read_keys, warn_of_null
from dlp.allocation.tables.table import folded, quoted, suggestion
from dlp.errors import DlpWarning, InputError


class Keys:
    """They are numbered as they first appear. Each must have an entry in all the `budgets`."""

    def __init__(self, column: str, budgets: Sequence[Budgets]) -> None:
        self.column, self._budgets = column, budgets
        self.values: list[Any] = []
        self.numbers: dict[str, int] = {}  # by `key_text`
        self._known: dict[Any, int] = {}
        self._spellings: dict[str, str] = {}
        self._may_warn = not budgets  # where each key has a budget, each is meant
        self._null_named = bool(budgets)

    def number(self, batch: Batch) -> NDArray[np.int32]:
        """Of each row's key."""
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

    def _add(self, key: Any, batch: Batch, row: int) -> int:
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
            complaint = f"{quoted(text)} and {quoted(alike)} count apart, each with its own limit"
            warnings.warn(str(batch.error(row, self.column, complaint)), DlpWarning, stacklevel=2)
        self.numbers[text] = len(self.values)
        self.values.append(key)
        return self.numbers[text]
