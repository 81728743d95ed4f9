"""The sections of an MPS file that describe rows: ROWS, RHS and RANGES."""

import decimal
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dlp.formats.bounds import first_impossible
from dlp.formats.decimals import with_infinities, with_plain_exponent
from dlp.formats.keys import ABSENT, KeyTable, keys_of
from dlp.formats.mps.cards import Cards, FirstNamedSet
from dlp.formats.report import MAX_ROWS, TOO_MANY_ROWS, Report, quote
from dlp.formats.spans import Spans, code
from dlp.model.block import Flags, Floats, Integers, or_infinite

PRECISE_RANGE = 40
"""A range with this many characters or more is added to its right-hand side before rounding.

For some pairs of row bounds no double is the right width, and only this can express them.
"""

PRECISE = decimal.Context(prec=60)

_N, _E, _L, _G = _TYPES = [code(letter) for letter in "NELG"]


@dataclass(frozen=True)
class RowEntries:
    """The pairs of a row and a value on some cards, in the file's order."""

    cards: Integers
    rows: Integers  # among all that are declared, N rows included
    values: Floats
    words: Spans  # the values as written


class RowsSection:
    """Collects the declarations of rows."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.types = [np.empty(0, np.uint64)]
        self.lines = [np.empty(0, np.int64)]
        self.keys = [np.empty((0, 2), np.uint64)]

    def read(self, cards: Cards) -> None:
        types = cards.field(0).codes()
        sound = (cards.counts == 2) & np.isin(types, _TYPES)
        cards.require(sound, "a row's type (N, E, L or G) and its name")
        room = MAX_ROWS + 1 - len(self.names)  # one more, for the objective
        if len(cards) > room:
            raise cards.error(room, TOO_MANY_ROWS)
        self.names += cards.field(1).strings()
        self.keys.append(keys_of(cards.field(1)))
        self.types.append(types)
        self.lines.append(cards.lines)


class DeclaredRows:
    """All declared rows. The constraints among them are numbered in `constraint`."""

    def __init__(self, section: RowsSection, report: Report) -> None:
        self.names = section.names
        self.types = np.concatenate(section.types)
        self.lines = np.concatenate(section.lines)
        self._table = KeyTable(np.concatenate(section.keys))
        if self._table.repeats.size:
            row = self._table.repeats[0]
            raise report.error(self.lines[row], f"row {quote(self.names[row])} is declared twice")
        self.kept = np.flatnonzero(self.types != _N)
        self.constraint = np.full(len(self.names), ABSENT)
        self.constraint[self.kept] = np.arange(self.kept.size)
        self.dollar_names = any(name.startswith("$") for name in self.names)

    def choose_objective(self, name: str | None, line: int, report: Report) -> int:
        """The N row of this name, given on `line`, or else the first, or else `ABSENT`."""
        candidates = {self.names[row]: row for row in np.flatnonzero(self.types == _N).tolist()}
        if name is not None and name not in candidates:
            raise report.error(line, f"OBJNAME {quote(name)} is not declared as an N row")
        if not candidates:
            return ABSENT
        objective = candidates.pop(next(iter(candidates)) if name is None else name)
        if candidates:
            other, row = next(iter(candidates.items()))
            more = f" and {len(candidates) - 1:,} more" if len(candidates) > 1 else ""
            report.warn(
                "N rows",
                self.lines[row],
                f"the objective is {quote(self.names[objective])}; "
                f"the other N rows are ignored: {quote(other)}{more}",
            )
        return objective

    def entries(self, cards: Cards, first: Integers) -> RowEntries:
        """The one or two pairs of each card, which begin at field `first`."""
        owners = np.repeat(np.arange(len(cards)), (cards.counts - first) // 2)
        positions = first[owners]
        positions[1:] += 2 * (owners[1:] == owners[:-1])
        names, words = cards.field(positions, owners), cards.field(positions + 1, owners)
        rows = self._table.find(keys_of(names))
        if (unknown := np.flatnonzero(rows == ABSENT)).size:
            name = quote(names.string(unknown[0]))
            raise cards.error(owners[unknown[0]], f"row {name} is not declared under ROWS")
        return RowEntries(owners, rows, cards.numbers(words, owners), words)


class RowSection:
    """An RHS or RANGES section: at most one value for each row."""

    def __init__(self, section: str, rows: DeclaredRows, report: Report) -> None:
        self.values = np.zeros(len(rows.names))
        self.lines = np.zeros(len(rows.names), np.int64)  # 0 where no value is given
        self.precise: dict[int, str] = {}
        self.first_set = FirstNamedSet(section)
        self._section, self._rows, self._report = section, rows, report

    def read(self, cards: Cards) -> None:
        sound = (cards.counts >= 2) & (cards.counts <= 5)
        cards.require(sound, "a set's name, if any, and one or two pairs of a row and a value")
        cards = cards.select(self.first_set.members(cards, cards.counts % 2 == 1, 0))
        entries = self._rows.entries(cards, (cards.counts % 2).astype(np.int64))

        first = np.unique(entries.rows, return_index=True)[1]
        fresh = first[self.lines[entries.rows[first]] == 0]
        self.values[entries.rows[fresh]] = entries.values[fresh]
        self.lines[entries.rows[fresh]] = cards.lines[entries.cards[fresh]]
        if fresh.size < entries.rows.size:
            self._check_repeats(cards, entries, np.delete(np.arange(entries.rows.size), fresh))
        for entry in np.flatnonzero(entries.words.sizes >= PRECISE_RANGE):
            if 0 < abs(entries.values[entry]) < math.inf:
                self.precise[int(entries.rows[entry])] = entries.words.string(entry)

    def or_nan(self) -> Floats:
        """The values, with NaN where none is given."""
        return np.where(self.lines > 0, self.values, np.nan)

    def _check_repeats(self, cards: Cards, entries: RowEntries, repeats: Integers) -> None:
        """An entry may repeat its row's value, but not change it."""
        changes = repeats[entries.values[repeats] != self.values[entries.rows[repeats]]]
        entry = changes[0] if changes.size else repeats[0]
        name, card = quote(self._rows.names[entries.rows[entry]]), entries.cards[entry]
        cause = f"the {self._section} entry of row {name} is given twice"
        if changes.size:
            raise cards.error(card, f"{cause}, with different values; keep one of the two")
        message = f"{cause}, with the same value; every such entry counts once"
        self._report.warn(f"{self._section} twice", cards.lines[card], message)


def row_bounds(
    rows: DeclaredRows, sides: RowSection, ranges: RowSection, report: Report
) -> tuple[Floats, Floats]:
    """The lower and upper bounds of the constraints."""
    side, ranged = with_infinities(sides.values), ranges.lines > 0
    lower, upper = bounds_of_sides(rows.types, side, ranges.or_nan())
    upward = _is_upward(rows.types, ranges.values)
    for row, word in ranges.precise.items():
        exact = decimal.Decimal(with_plain_exponent(word)).copy_abs()
        far, combine = (upper, PRECISE.add) if upward[row] else (lower, PRECISE.subtract)
        far[row] = or_infinite(float(combine(decimal.Decimal(side[row]), exact)))

    lower, upper = lower[rows.kept], upper[rows.kept]
    if (bad := first_impossible(lower, upper)) is not None:
        row = rows.kept[bad]
        raise report.error(
            sides.lines[row],
            f"row {quote(rows.names[row])} can take no value: "
            f"its lower bound is {lower[bad]} and its upper bound is {upper[bad]}",
        )
    if (idle := np.flatnonzero(ranged & (rows.types == _N))).size:
        report.warn("N range", ranges.lines[idle[0]], "a range on an N row is ignored")
    return lower, upper


def bounds_of_sides(
    types: NDArray[np.uint64], sides: Floats, ranges: Floats
) -> tuple[Floats, Floats]:
    """Of rows with these right-hand sides and ranges. A range is NaN where there is none."""
    side, upward = with_infinities(sides), _is_upward(types, ranges)
    unranged = np.where(types == _E, 0.0, np.inf)
    width = np.where(np.isnan(ranges), unranged, np.abs(with_infinities(ranges)))
    step = np.where(upward, width, -width)
    far = with_infinities(np.where(np.isfinite(step), side, 0.0) + step)
    return np.where(upward, side, far), np.where(upward, far, side)


def _is_upward(types: NDArray[np.uint64], ranges: Floats) -> Flags:
    """Whether the right-hand side is the lower bound."""
    return (types == _G) | ((types == _E) & (ranges > 0))


def objective_offset(objective: int, sides: RowSection, report: Report) -> float:
    if objective == ABSENT:
        return 0.0
    # Unlike a bound, a huge constant has no other meaning than its value.
    if math.isinf(side := float(sides.values[objective])):
        raise report.error(sides.lines[objective], "the objective's constant is infinite")
    return 0.0 - side
