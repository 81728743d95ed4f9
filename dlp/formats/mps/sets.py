"""The choice among several RHS, RANGES or BOUNDS sets."""

import numpy as np

from dlp.formats.keys import keys_of, same_keys
from dlp.formats.mps.cards import Cards
from dlp.formats.report import Report, quote
from dlp.formats.spans import Spans
from dlp.model.block import Flags

_NAMES_LISTED = 10


class FirstSet:
    """Keeps a section's first set. A card that names no set continues the one before it."""

    def __init__(self, section: str) -> None:
        self._section = section
        self._name: str | None = None
        self._inside = True
        self._others: list[str] = []
        self._first_other_line = 0

    def members(self, cards: Cards, named: Flags, position: int) -> Flags:
        """Which cards belong to it. Those that are `named` have their set at `position`."""
        names = cards.field(position)
        named = named & (names.sizes > 0)
        if self._name is None and named.any():
            self._name = names.string(np.argmax(named))
        ours = self.is_named(names)
        self._note_others(cards, names, named & ~ours)
        inside = np.append(self._inside, ours[named])
        self._inside = bool(inside[-1])
        return inside[np.cumsum(named)]

    def is_named(self, names: Spans) -> Flags:
        """Which of these are the set's name."""
        return same_keys(keys_of(names), keys_of(Spans.of([self._name or ""])))

    def warn(self, report: Report) -> None:
        if self._others:
            others = ", ".join(map(quote, self._others[:_NAMES_LISTED]))
            more = " and more" if len(self._others) > _NAMES_LISTED else ""
            report.warn(
                self._section,
                self._first_other_line,
                f"only the first {self._section} set, {quote(self._name or '')}, is used; "
                f"ignored: {others}{more}",
            )

    def _note_others(self, cards: Cards, names: Spans, others: Flags) -> None:
        if others.any() and len(self._others) <= _NAMES_LISTED:
            self._first_other_line = self._first_other_line or int(cards.lines[np.argmax(others)])
            self._others = list(dict.fromkeys(self._others + names.select(others).strings()))
