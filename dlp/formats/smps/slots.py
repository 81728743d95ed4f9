"""From the names on a line of a stoch file to the numbers of the core that they mean."""

import math
from collections.abc import Iterator

from dlp.formats.report import quote
from dlp.formats.smps.cards import Card
from dlp.formats.smps.core import NONE, CoreFile, Slot, SlotKind
from dlp.formats.smps.periods import Periods
from dlp.model.block import or_infinite

MODES = ("REPLACE", "ADD", "MULTIPLY")

_SIDES, _RANGES = ("RHS", "RHS1", "RIGHT"), ("RANGES", "RANGE", "RNG")
_LOWER, _UPPER = SlotKind.LOWER, SlotKind.UPPER
_BOUNDS = {"LO": (_LOWER,), "LI": (_LOWER,), "UP": (_UPPER,), "UI": (_UPPER,)}
_BOUNDS |= {"FX": (_LOWER, _UPPER)}  # type: ignore[dict-item]
_OPEN_BOUNDS = {"MI": (_LOWER,), "PL": (_UPPER,), "FR": (_LOWER, _UPPER)}

Numbers = tuple[int, ...]
"""Of slots that get one value: two for a fixed bound, and none for a row that is ignored."""


class Slots:
    """Numbers the slots as they are first named."""

    def __init__(self, core: CoreFile, periods: Periods) -> None:
        self.listed: list[Slot] = []
        self.core_values: list[float] = []
        self.periods: list[int] = []
        self.lines: list[int] = []
        self._core, self._periods = core, periods
        self._numbers: dict[Slot, int] = {}
        self._by_names: dict[tuple[str, str], Numbers] = {}

    def in_words(self, number: int) -> str:
        return self._core.in_words(self.listed[number])

    def is_row(self, name: str) -> bool:
        return name in self._core.stated.declared

    def first_named(self, card: Card) -> tuple[Numbers, list[str]]:
        """The slots that a card begins with, and the fields after their names."""
        fields, columns = card.fields, self._core.columns
        if len(fields) < 2:
            raise card.unexpected("a column, a row and a value")
        kinds = _BOUNDS.get(card.keyword) or _OPEN_BOUNDS.get(card.keyword)
        if not kinds or (fields[0] in columns and self.is_row(fields[1])):
            return self._of_pair(card, fields[0], fields[1]), fields[2:]
        is_set = fields[1] not in columns or fields[1] == self._core.stated.sets.get("BOUNDS")
        name, *rest = fields[2:] if is_set and len(fields) > 2 else fields[1:]
        if name not in columns:
            raise card.error(f"column {quote(name)} is not in the core file")
        return tuple(self._number(card, Slot(kind, NONE, columns[name])) for kind in kinds), rest

    def assigned(self, card: Card, mode: str) -> Iterator[tuple[int, float]]:
        """The slots and values of a card with a bound, or with one or two rows and values."""
        numbers, rest = self.first_named(card)
        is_bound = bool(numbers) and self.listed[numbers[0]].kind in (_LOWER, _UPPER)
        if is_bound and card.keyword in _OPEN_BOUNDS and len(rest) < 2:
            for number in numbers:
                yield number, -math.inf if self.listed[number].kind is _LOWER else math.inf
            return
        if len(rest) not in ((1,) if is_bound else (1, 3)):
            raise card.unexpected("a bound, or a column and one or two pairs of a row and a value")
        for number in numbers:
            yield number, self.value(card, number, rest[0], mode)
        for number in self._of_pair(card, card.fields[0], rest[1]) if len(rest) == 3 else ():
            yield number, self.value(card, number, rest[2], mode)

    def value(self, card: Card, number: int, word: str, mode: str) -> float:
        shift, scale = self.shift_and_scale(card, number, mode)
        value = shift + scale * card.number(word)
        if self.listed[number].kind not in (SlotKind.COST, SlotKind.ENTRY):
            value = or_infinite(value)
        elif not math.isfinite(value):
            raise card.error(f"the coefficient {quote(word)} is not finite")
        if math.isnan(value):
            raise card.error(f"{mode} gives {self.in_words(number)} no value, as it is infinite")
        return value

    def shift_and_scale(self, card: Card, number: int, mode: str) -> tuple[float, float]:
        """The slot's value is shift + scale * the file's number."""
        is_cost = self.listed[number].kind is SlotKind.COST
        sign = -1.0 if is_cost and self._core.stated.costs_negated else 1.0
        if mode == "REPLACE":
            return 0.0, sign
        if math.isnan(own := self.core_values[number]):
            raise card.error(f"{mode} acts on {self.in_words(number)}, which the core lacks")
        return (own, sign) if mode == "ADD" else (0.0, own)

    def _of_pair(self, card: Card, column: str, row: str) -> Numbers:
        if (numbers := self._by_names.get((column, row))) is None:
            slot = self._slot(card, column, row)
            numbers = self._by_names[column, row] = (self._number(card, slot),) if slot else ()
        return numbers

    def _slot(self, card: Card, first: str, row: str) -> Slot | None:
        core, sets = self._core, self._core.stated.sets
        if not self.is_row(row):
            raise card.error(f"row {quote(row)} is not in the core file")
        if first in core.columns:
            if first in (sets.get("RHS"), sets.get("RANGES")):
                raise card.error(f"{quote(first)} names both a column and a set; rename one")
            slot = Slot(SlotKind.ENTRY, core.rows.get(row, NONE), core.columns[first])
        elif first == sets.get("RHS") or (first != sets.get("RANGES") and first.upper() in _SIDES):
            slot = Slot(SlotKind.SIDE, core.rows.get(row, NONE), NONE)
        elif first == sets.get("RANGES") or first.upper() in _RANGES:
            slot = Slot(SlotKind.RANGE, core.rows.get(row, NONE), NONE)
        else:
            raise card.error(
                f"{quote(first)} is neither a column of the core file nor its right-hand side, "
                f"{quote(sets.get('RHS', 'RHS'))}"
            )
        if row == core.stated.objective and slot.kind is not SlotKind.RANGE:
            return Slot(SlotKind.COST, NONE, core.columns.get(first, len(core.columns)))
        if slot.row == NONE:
            card.report.warn("N row", card.line, f"this value in N row {quote(row)} is ignored")
            return None
        if slot.column != NONE and self._periods.of_columns[slot.column] > self._periods.of(slot):
            raise card.error(f"column {quote(first)} is in a later period than row {quote(row)}")
        return slot

    def _number(self, card: Card, slot: Slot) -> int:
        if slot not in self._numbers:
            self._numbers[slot] = len(self.listed)
            self.listed.append(slot)
            self.core_values.append(self._core.value(slot))
            self.periods.append(self._periods.of(slot))
            self.lines.append(card.line)
        return self._numbers[slot]
