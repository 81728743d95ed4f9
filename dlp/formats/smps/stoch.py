"""The stoch file of an SMPS model: independent entries, blocks, or scenarios one by one."""

import math
from array import array
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dlp.formats.decimals import parse_number
from dlp.formats.report import Report, quote
from dlp.formats.smps.cards import Card, read_cards_with
from dlp.formats.smps.core import CoreFile
from dlp.formats.smps.distributions import LAWS, Continuous, Discrete, Factor
from dlp.formats.smps.periods import Periods
from dlp.formats.smps.slots import MODES, Numbers, Slots
from dlp.model.block import Floats, Integers
from dlp.sources.two_stage.scenarios import PROBABILITY_ROUNDING

ROOT = -1
"""The parent of a scenario that inherits from the core."""

_TITLES = ("STOCH", "NAME")
_READ = ("INDEP", "BLOCKS", "SCENARIOS")
_NOT_LINEAR = {
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "ROBUST": "quadratic penalties",
    "PLINQUAD": "quadratic penalties",
}
_NOT_READ = ("NODES", "DISTRIB", "SIMPLE")


@dataclass(frozen=True)
class Paths:
    """Scenarios that were listed one by one. Each is as its parent until the period it branches."""

    outcomes: Discrete
    parents: Integers
    branches: Integers


@dataclass(frozen=True)
class Randomness:
    path: str
    slots: Slots
    values: Floats  # of each slot: the core's, or a scenario's if it is in the first period
    factors: list[Factor]  # independent of each other
    paths: Paths | None  # of more than two periods. There are then no factors


@dataclass
class _Table:
    """The outcomes of one entry, of a block, or of all scenarios, as they are read."""

    card: Card  # the first
    title: str
    period: int | None
    probabilities: list[float] = field(default_factory=list)
    parents: list[int] = field(default_factory=list)
    branches: list[int] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)  # of each outcome, in the three arrays
    slots: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))

    def begin(self, card: Card, probability: str, parent: int, branch: int = 0) -> None:
        if not 0 <= (value := card.number(probability)) <= 1 + PROBABILITY_ROUNDING:
            raise card.error(f"the probability is {probability}; give a number from 0 to 1")
        self.probabilities.append(value)
        self.parents.append(parent)
        self.branches.append(branch)
        self.starts.append(len(self.slots))

    def add(self, card: Card, slot: int, value: float) -> None:
        self.slots.append(slot)
        self.values.append(value)
        self.lines.append(card.line)


def read_stoch(path: str, core: CoreFile, periods: Periods) -> Randomness:
    sections = {*_TITLES, *_READ, *_NOT_LINEAR, *_NOT_READ}
    return read_cards_with(partial(_read, core, periods), path, sections, core.names)


def _read(core: CoreFile, periods: Periods, cards: Iterator[Card], report: Report) -> Randomness:
    reader = _StochReader(core, periods, report)
    for card in cards:
        (reader.begin_section if card.is_header else reader.read)(card)
    return reader.finish()


class _StochReader:
    def __init__(self, core: CoreFile, periods: Periods, report: Report) -> None:
        self._slots, self._report, self._columns = Slots(core, periods), report, core.columns
        self._periods = {name: period for period, name in enumerate(periods.names)}
        self._section, self._law, self._mode = "", "DISCRETE", "REPLACE"
        self._tables: dict[Hashable, _Table] = {}
        self._continuous: list[Continuous] = []
        self._owners: dict[int, object] = {}  # the table or the card that makes each slot random
        self._scenarios: dict[str, int] = {}
        self._open: _Table | None = None  # whose last outcome is being read
        self._given: dict[int, float] = {}  # in that outcome

    def begin_section(self, card: Card) -> None:
        section, *options = (word.upper() for word in card.fields)
        if section in _TITLES:
            return
        if section in _NOT_LINEAR:
            raise self._report.not_linear(card.line, f"{_NOT_LINEAR[section]} ({section})")
        if section in _NOT_READ:
            raise card.error(f"dlp does not read {section}; use INDEP, BLOCKS or SCENARIOS")
        self._section, self._law, self._mode, self._open = section, "DISCRETE", "REPLACE", None
        laws = ("DISCRETE", *(LAWS if section == "INDEP" else ()))
        for option in options:
            option = "LOGNORM" if option == "LOGNORMAL" else option
            if option in MODES:
                self._mode = option
            elif option in laws:
                self._law = option
            else:
                known = ", ".join((*laws, *MODES))
                raise card.error(f"dlp does not read {section} with {quote(option)}; give {known}")

    def read(self, card: Card) -> None:
        if self._section == "INDEP":
            self._read_independent(card)
        elif not self._section:
            raise card.unexpected("INDEP, BLOCKS or SCENARIOS")
        elif self._begins_outcome(card):
            self._given = {}
            (self._begin_block if self._section == "BLOCKS" else self._begin_scenario)(card)
        elif self._open is None:
            raise card.unexpected(f"a line that begins with {self._marker}")
        else:
            for slot, value in self._slots.assigned(card, self._mode):
                self._assign(card, self._open, slot, value)

    def finish(self) -> Randomness:
        if not self._section:
            cause = "there is no random data; give INDEP, BLOCKS or SCENARIOS"
            raise self._report.error(self._report.reached, cause)
        values, paths = np.array(self._slots.core_values), None
        discrete = {key: self._discrete(table, values) for key, table in self._tables.items()}
        if (listed := self._tables.get("SC")) and len(self._periods) > 2:
            if len(discrete) + len(self._continuous) > 1:
                cause = "with more than two periods, SCENARIOS cannot be mixed with other sections"
                raise listed.card.error(cause)
            paths = Paths(discrete.pop("SC"), np.array(listed.parents), np.array(listed.branches))
        factors: list[Factor] = [*discrete.values(), *self._continuous]
        return Randomness(self._report.path, self._slots, values, factors, paths)

    @property
    def _marker(self) -> str:
        return "BL" if self._section == "BLOCKS" else "SC"

    def _begins_outcome(self, card: Card) -> bool:
        """A column may have the marker's name, and is then followed by a row."""
        if card.keyword != self._marker:
            return False
        return card.fields[0] not in self._columns or not any(
            map(self._slots.is_row, card.fields[1:2])
        )

    def _read_independent(self, card: Card) -> None:
        numbers, rest = self._slots.first_named(card)
        if len(rest) not in (2, 3):
            last = "a probability" if self._law == "DISCRETE" else "a second parameter"
            raise card.unexpected(f"a column, a row, a value, a period if any, and {last}")
        period = self._period(card, rest[1:-1])
        if self._law != "DISCRETE":
            self._read_continuous(card, numbers, period, rest[0], rest[-1])
        elif numbers:
            table = self._table(card, numbers, self._slots.in_words(numbers[0]), period)
            table.begin(card, rest[-1], ROOT)
            self._given = {}
            for slot in numbers:
                self._assign(card, table, slot, self._slots.value(card, slot, rest[0], self._mode))

    def _read_continuous(self, card: Card, slots: Numbers, period: int | None, *words: str) -> None:
        (a, b), law = map(card.number, words), LAWS[self._law]
        if not (math.isfinite(a + b) and law.allows(a, b)):
            raise card.error(f"{self._law} takes {law.parameters}, not {' and '.join(words)}")
        if len(slots) > 1:
            raise card.error("an FX bound cannot have a continuous distribution; use an E row")
        for slot in slots:
            self._claim(card, slot, card)
            known = self._known_in(card.line, [slot], period)
            change = self._slots.shift_and_scale(card, slot, self._mode)
            self._continuous.append(Continuous(known, slot, self._law, a, b, *change))

    def _begin_block(self, card: Card) -> None:
        if len(card.fields) not in (3, 4):
            raise card.unexpected("BL, a block's name, a period if any, and a probability")
        _, name, *period, probability = card.fields
        title = f"block {quote(name)}"
        self._open = table = self._table(card, ("BL", name), title, self._period(card, period))
        table.begin(card, probability, 0 if table.parents else ROOT)

    def _begin_scenario(self, card: Card) -> None:
        if len(card.fields) != 5 and (len(card.fields) != 4 or len(self._periods) > 2):
            raise card.unexpected("SC, a scenario's name, its parent, a probability and a period")
        _, name, parent, probability, *period = card.fields
        if name in self._scenarios:
            raise card.error(f"scenario {quote(name)} is given twice")
        if parent not in self._scenarios and parent.strip("'\"").upper() != "ROOT":
            raise card.error(f"the parent {quote(parent)} is neither ROOT nor an earlier scenario")
        self._open = table = self._table(card, "SC", "the scenarios", None)
        branch = self._period(card, period) or 0
        table.begin(card, probability, self._scenarios.get(parent, ROOT), branch)
        self._scenarios[name] = len(self._scenarios)

    def _table(self, card: Card, key: Hashable, title: str, period: int | None) -> _Table:
        if (table := self._tables.get(key)) is None:
            table = self._tables[key] = _Table(card, title, period)
        elif period is not None and table.period not in (None, period):
            raise card.error(f"{title} has another period on line {table.card.line}")
        return table

    def _period(self, card: Card, words: list[str]) -> int | None:
        if words and words[0] not in self._periods:
            cause = f"period {quote(words[0])} is not in the time file"
            if len(self._periods) != 2 or not math.isnan(parse_number(words[0])):
                raise card.error(cause)
            self._report.warn("period", card.line, f"{cause}; it is taken to be the second")
            return 1
        return self._periods[words[0]] if words else None

    def _assign(self, card: Card, table: _Table, slot: int, value: float) -> None:
        self._claim(card, slot, table)
        if slot in self._given:
            cause = f"{self._slots.in_words(slot)} is given twice in one outcome"
            if self._given[slot] != value:
                raise card.error(f"{cause}, with different values; keep one of the two")
            self._report.warn("twice", card.line, f"{cause}, with the same value")
        self._given[slot] = value
        table.add(card, slot, value)

    def _claim(self, card: Card, slot: int, owner: object) -> None:
        if self._owners.setdefault(slot, owner) is not owner:
            raise card.error(
                f"{self._slots.in_words(slot)} already has a distribution, from line "
                f"{self._slots.lines[slot]}; keep one of the two"
            )

    def _discrete(self, table: _Table, values: Floats) -> Discrete:
        """Slots of the first period must not vary. Their one value is written into `values`."""
        self._check_total(table)
        slots, places = np.unique(np.asarray(table.slots), return_inverse=True)
        given, lines = np.asarray(table.values), np.asarray(table.lines)
        needed = np.array([self._slots.periods[slot] for slot in slots.tolist()], np.int64)
        outcomes, ends = np.empty((len(table.starts), slots.size)), [*table.starts[1:], given.size]
        for k, (parent, branch) in enumerate(zip(table.parents, table.branches, strict=True)):
            own = slice(table.starts[k], ends[k])
            outcomes[k] = inherited = values[slots] if parent == ROOT else outcomes[parent]
            outcomes[k, places[own]] = given[own]
            early = (needed[places[own]] < branch) & (given[own] != inherited[places[own]])
            if early.any():
                at = own.start + int(early.argmax())
                cause = "is needed before this scenario branches, so it must be as in its parent"
                words = self._slots.in_words(table.slots[at])
                raise self._report.error(lines[at], f"{words} {cause}")
        fixed = (needed == 0) & (outcomes == outcomes[0]).all(axis=0)
        values[slots[fixed]] = outcomes[0, fixed]
        period = self._known_in(table.card.line, slots[~fixed].tolist(), table.period)
        return Discrete(period, slots[~fixed], outcomes[:, ~fixed], np.array(table.probabilities))

    def _known_in(self, line: int, slots: list[int], stated: int | None) -> int:
        """The period in which these random numbers become known."""
        if not slots:
            return max(stated or 1, 1)
        first = min(slots, key=self._slots.periods.__getitem__)
        needed, words = self._slots.periods[first], self._slots.in_words(first)
        if needed == 0:
            cause = f"{words} is random, but is in the first period, which all scenarios share"
            raise self._report.error(self._slots.lines[first], f"{cause}; check the time file")
        if (stated or 0) > needed:
            period = quote(list(self._periods)[needed])
            raise self._report.error(line, f"{words} is needed in period {period}, before this one")
        return needed if stated is None else max(stated, 1)

    def _check_total(self, table: _Table) -> None:
        total = math.fsum(table.probabilities)
        cause = f"the probabilities of {table.title} add up to {total:.9g}, not 1"
        if total == 0:
            raise table.card.error(cause)
        if abs(total - 1) > PROBABILITY_ROUNDING:
            self._report.warn("total", table.card.line, f"{cause}; they are used as written")
