"""The time file of an SMPS model, which gives each row and column its period."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dlp.errors import InputError
from dlp.formats.report import Report, quote
from dlp.formats.smps.cards import Card, read_cards_with
from dlp.formats.smps.core import NONE, CoreFile, Slot
from dlp.model.block import Integers

_TITLES = ("TIME", "NAME")
_SECTIONS = (*_TITLES, "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True)
class Periods:
    """They are numbered from 0."""

    names: list[str]
    of_rows: Integers
    of_columns: Integers

    def __len__(self) -> int:
        return len(self.names)

    def of(self, slot: Slot) -> int:
        """The period in which a number is needed. The objective's constant is in the last."""
        if slot.row != NONE:
            return int(self.of_rows[slot.row])
        is_constant = slot.column == self.of_columns.size
        return len(self) - 1 if is_constant else int(self.of_columns[slot.column])


def read_periods(path: str, core: CoreFile) -> Periods:
    periods = read_cards_with(partial(_read, core), path, _SECTIONS, core.names)
    rows, columns = core.A.tocoo().coords
    if (early := np.flatnonzero(periods.of_rows[rows] < periods.of_columns[columns])).size:
        row, column = rows[early[0]], columns[early[0]]
        raise InputError(
            f"{path}: row {quote(core.row_names[row])} is in period "
            f"{quote(periods.names[periods.of_rows[row]])}, but has an entry in column "
            f"{quote(core.column_names[column])} of a later one; a row can depend only on "
            "decisions made so far, so put it in that period"
        )
    return periods


def _read(core: CoreFile, cards: Iterator[Card], report: Report) -> Periods:
    sections: dict[str, list[Card]] = {}
    section = None
    for card in cards:
        if not card.is_header:
            if section is None:
                raise card.unexpected("PERIODS")
            section.append(card)
        elif card.keyword in sections:
            raise card.error(f"{card.keyword} is given twice")
        elif card.keyword not in _TITLES:
            section = sections[card.keyword] = []
    if not (listed := sections.get("PERIODS")):
        raise report.error(report.reached, "no period is named; list them under PERIODS")
    report.reached = 0  # the lines have been split, but not yet understood
    explicit = "ROWS" in sections or "COLUMNS" in sections
    names: list[str] = []
    for card in listed:
        if len(card.fields) not in ((1, 3) if explicit else (3,)):
            raise card.unexpected("a period's name" if explicit else "a column, a row and a period")
        if card.fields[-1] in names:
            raise card.error(f"period {quote(card.fields[-1])} is given twice")
        names.append(card.fields[-1])
    if not explicit:
        return Periods(names, *_implicit(core, listed))
    rows = _explicit(core, "row", sections.get("ROWS", []), names, listed[0])
    return Periods(
        names, rows, _explicit(core, "column", sections.get("COLUMNS", []), names, listed[0])
    )


def _implicit(core: CoreFile, cards: list[Card]) -> tuple[Integers, Integers]:
    """Each card has its period's first column and row. An N row stands for the row after it."""
    before = np.cumsum([0, *(name in core.rows for name in core.stated.declared)])
    rows = dict(zip(core.stated.declared, before.tolist(), strict=False))
    starts = [(0, 0)]
    for period, card in enumerate(cards):
        column, row, _ = card.fields
        _require_known(card, "column", column, column in core.columns)
        _require_known(card, "row", row, row in rows)
        start = rows[row], core.columns[column]
        if period == 0:
            start = start[0] * (row in core.rows), start[1]
            if any(start):
                message = (
                    "the rows and columns before these are taken to be in the first period too"
                )
                card.report.warn("first", card.line, message)
        elif start[0] < starts[-1][0] or start[1] < starts[-1][1]:
            raise card.error(
                "this period begins before the one above it; sort the core's rows and columns by "
                "period, or give each its period under ROWS and COLUMNS"
            )
        starts.append(start)
    of_rows, of_columns = (
        np.searchsorted(firsts[2:], np.arange(size), side="right")
        for firsts, size in zip(np.transpose(starts), core.problem.shape, strict=True)
    )
    return of_rows, of_columns


def _explicit(
    core: CoreFile, per: str, cards: list[Card], names: list[str], first: Card
) -> Integers:
    indices = core.rows if per == "row" else core.columns
    numbers = {name: period for period, name in enumerate(names)}
    periods = np.full(len(indices), NONE)
    for card in cards:
        if len(card.fields) != 2:
            raise card.unexpected(f"a {per} and its period")
        name, period = card.fields
        if period not in numbers:
            raise card.error(f"period {quote(period)} is not listed under PERIODS")
        if name not in indices:
            _require_known(card, per, name, per == "row" and name in core.stated.declared)
        elif periods[indices[name]] not in (NONE, numbers[period]):
            raise card.error(f"{per} {quote(name)} is given two periods")
        else:
            periods[indices[name]] = numbers[period]
    if (missing := np.flatnonzero(periods == NONE)).size:
        cause = f"{per} {quote(list(indices)[missing[0]])} has no period"
        raise (cards or [first])[-1].error(f"{cause}; list every {per} under {per.upper()}S")
    return periods


def _require_known(card: Card, per: str, name: str, is_known: bool) -> None:
    if not is_known:
        raise card.error(f"{per} {quote(name)} is not in the core file")
