"""The COLUMNS section of an MPS file."""

import numpy as np

from dlp.formats.columns import FileColumns
from dlp.formats.directory import Directory
from dlp.formats.keys import ABSENT, keys_of, same_keys
from dlp.formats.mps.cards import Cards
from dlp.formats.mps.rows import DeclaredRows
from dlp.formats.report import quote
from dlp.formats.spans import code
from dlp.model.block import Flags, Integers
from dlp.support.jit import interpretable, kernel
from dlp.support.scratch import Scratch


def _spellings(*keywords: str) -> list[np.uint64]:
    return [code(form) for keyword in keywords for form in (f"'{keyword}'", keyword)]


_MARKER = _spellings("MARKER")
_INTEGERS_BEGIN = _spellings("INTORG")
_INTEGER_MARKS = _spellings("INTORG", "INTEND")
_SOS_MARKS = _spellings("SOSORG", "SOSEND")
_SHAPE = "a column's name and one or two pairs of a row and a value"


class ColumnsSection:
    """Puts entries on the tapes of `columns`, and names in `directory`."""

    def __init__(self, rows: DeclaredRows, objective: int, scratch: Scratch) -> None:
        self.columns = FileColumns(scratch, rows.kept.size)
        self.directory = Directory(scratch)
        self._rows, self._objective = rows, objective
        self._last_key = np.zeros((1, 2), np.uint64)
        self._last_column = np.full(len(rows.names), ABSENT)  # to have an entry in each row
        self._among_integers = False

    def read(self, cards: Cards) -> None:
        cards, marked = self._without_markers(cards)
        cards.require((cards.counts == 3) | (cards.counts == 5), _SHAPE)
        entries = self._rows.entries(cards, np.ones(len(cards), np.int64))
        if (infinite := np.flatnonzero(np.isinf(entries.values))).size:
            word = quote(entries.words.string(infinite[0]))
            raise cards.error(entries.cards[infinite[0]], f"the coefficient {word} is not finite")

        columns = self._begin_columns(cards, marked)[entries.cards]
        if (again := _first_repeat(columns, entries.rows, self._last_column)) >= 0:
            card = entries.cards[again]
            column = quote(cards.word(card, 0)) if cards.word(card, 0) else "this column"
            row = quote(self._rows.names[entries.rows[again]])
            raise cards.error(card, f"the entry of {column} in row {row} is given twice")

        is_cost = entries.rows == self._objective
        self.columns.set_costs(columns[is_cost], entries.values[is_cost])
        constraints = self._rows.constraint[entries.rows]
        self.columns.fill(columns, constraints, np.where(constraints >= 0, entries.values, 0.0))

    def _begin_columns(self, cards: Cards, marked: Flags) -> Integers:
        """Begin a column wherever the name changes, and return each card's column."""
        names = cards.field(0)
        named = np.flatnonzero(names.sizes)  # a blank name continues the column before
        if len(cards) and not self.columns.count and not names.sizes[0]:
            raise cards.error(0, "the first column has no name")
        keys = np.concatenate([self._last_key, keys_of(names.select(named))])
        changes = np.flatnonzero(~same_keys(keys[1:], keys[:-1]))
        self._last_key = keys[-1:]

        heads = named[changes]
        begins = np.zeros(len(cards), np.int64)
        begins[heads] = 1
        columns = self.columns.count - 1 + np.cumsum(begins)
        self.columns.begin(names.select(heads), cards.lines[heads], marked[heads])
        self.directory.add(keys.take(changes + 1, axis=0))
        return columns

    def _without_markers(self, cards: Cards) -> tuple[Cards, Flags]:
        """The cards that hold entries, and which of them lie between integer markers."""
        last = cards.field(cards.counts - 1).codes()
        if (sos := np.flatnonzero(np.isin(last, _SOS_MARKS))).size:
            raise cards.report.not_linear(cards.lines[sos[0]], "special ordered sets")
        markers = np.isin(last, _INTEGER_MARKS)
        if not markers.any():
            return cards, np.full(len(cards), self._among_integers)

        cards.require(~markers | np.isin(cards.field(1).codes(), _MARKER), _SHAPE)
        states = np.append(self._among_integers, np.isin(last[markers], _INTEGERS_BEGIN))
        self._among_integers = bool(states[-1])
        return cards.select(~markers), states[np.cumsum(markers)][~markers]


@kernel
@interpretable
def _first_repeat(columns: Integers, rows: Integers, last_column: Integers) -> int:
    """The first entry whose row has appeared in its column already, or -1."""
    for entry in range(columns.size):
        if last_column[rows[entry]] == columns[entry]:
            return entry
        last_column[rows[entry]] = columns[entry]
    return -1
