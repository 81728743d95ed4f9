"""Which of the rules' rows can be left out of the LP, and which become its groups.

A rule with a key for every few records, such as "at most one for each household", has too many
rows for a Newton system. Shares lie in [0, 1], and each step below keeps the same feasible shares.

1. A row that no shares could break is left out.
2. So is a row that lies within another, and that the other implies: a user within a household.
   Two rows with the same entries become one, with the tighter bound on each side.
3. As many rows as can be found that share no record become the groups. They may be of any rules.
4. A row that the groups imply together is left out: at most 2 for a household of two users.

The rows that remain are the coupling rows. All is decided row by row, so rules need nest only in
part. Each step has the crew read the records a few times, and keeps a few numbers for each row.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlp.allocation.records import Records
from dlp.allocation.request import AllocationRequest
from dlp.allocation.rules import Numbers, Rule
from dlp.allocation.tallies import RowTally
from dlp.engine.parts import Partitioned
from dlp.model.block import Flags, Floats, Integers, constant, patched
from dlp.sources.groups import Groups

FEW_KEYS = 100
"""A limit with no more keys costs the Newton system next to nothing, and stays as it is."""

SHORT_ROW = 1000
"""Records. A limit with longer rows has too few keys to rival the user's groups by their number."""

ROUNDING = 1e-9
"""Of the sum of a row's magnitudes. A whole answer is checked exactly, so a row with weights is
left out only if it has this much to spare."""

SEVERAL_ROWS = -1

NESTING = "finding the rules that nest"


def may_nest(request: AllocationRequest, limits: Iterable[Rule], records: int) -> bool:
    """Whether these steps are worth a second sort, and some memory for each group."""
    for rule in limits:
        is_short = records <= SHORT_ROW * len(rule)
        may_imply_quota = rule.amount is None and rule.upper.min() <= request.at_most
        if len(rule) > FEW_KEYS and (is_short or may_imply_quota or not request.has_quota):
            return True
    return False


@dataclass(frozen=True)
class Merger:
    """Rows of one rule, each of which has lent a bound to its twin in another rule."""

    lender: int
    rows: Integers
    borrower: int
    twins: Integers
    side: int  # 1 for the lower bound, and -1 for the upper


class _Rows:
    """What is known of each row of one rule."""

    def __init__(self, number: int, rule: Rule, parts: Partitioned[Records], whole: bool) -> None:
        self.number, self.rule = number, rule
        self.sizes = np.zeros(len(rule), np.int32)
        sums = np.zeros((2, 0 if rule.amount is None else len(rule)))
        self.counts = self.positive = True  # whether all weights are 1, and whether above 0
        for tallies, counts, positive in parts.map(_measured, rule).stream():
            for tally, totals in zip(tallies, (self.sizes, *sums), strict=False):
                tally.into(totals)
            self.counts, self.positive = self.counts and counts, self.positive and positive

        lowest, highest = (0, self.sizes) if rule.amount is None else sums
        self.margins = constant(0.0, len(rule))
        if whole and not self.counts:
            self.margins = ROUNDING * (highest - lowest)
            lowest, highest = (1 + ROUNDING) * sums
        self.floored: Flags = rule.lower > lowest  # whether that side can bind
        self.capped: Flags = rule.upper < highest
        self.kept = self.floored | self.capped
        # A row of one record only repeats the share's bound, but can serve as its group.
        self.spare = ~self.kept & (self.sizes == 1) & (rule.upper == 1) & self.counts
        self.is_holder = np.zeros(len(rule), bool)  # whether it holds a row that could be a group


def _measured(records: Records, rule: Rule) -> tuple[list[RowTally], bool, bool]:
    """Each row's size and its negative and positive sums; whether all weights are 1, or above 0."""
    rows, weights = rule.rows_of(records), rule.weights_of(records)
    sizes = RowTally.of(np.add, rows, np.ones(rows.size, np.int32))
    if rule.amount is None:
        return [sizes], True, True
    sums = (RowTally.of(np.add, rows, side(weights, 0.0)) for side in (np.minimum, np.maximum))
    return [sizes, *sums], bool((weights == 1).all()), bool((weights > 0).all())


@dataclass(frozen=True)
class _GroupRule:
    rule: Rule
    start: int  # the number of its first row, among those of all rules
    chosen: Flags  # the rows that are groups
    counts: bool


@dataclass(frozen=True)
class NestedGroups:
    """The rows that are the LP's groups. It is what a worker needs of a `Nesting`."""

    rules: tuple[_GroupRule, ...] = ()

    def owners(self, records: Records) -> Integers:
        """The number of the row that is each record's group. A record in none is a group of its
        own, with a negative number."""
        owners = -1 - records["row"]
        for each in self.rules:
            rows = each.rule.rows_of(records)
            np.copyto(owners, each.start + rows, where=each.chosen[rows])
        return np.asarray(owners)

    def of(self, records: Records) -> tuple[Groups, Integers, Floats]:
        """The groups of records that are sorted by their owners, which are their ids. With them,
        each record's label, and the most that each group lets its shares add up to."""
        labels, owners = labels_and_owners(records)
        lower, upper = np.full(owners.size, -np.inf), np.ones(owners.size)
        weights, most = constant(1.0, records.size), np.ones(owners.size)
        for each in self.rules:
            rows = owners - each.start
            own = (rows >= 0) & (rows < len(each.rule))
            lower[own], upper[own] = each.rule.lower[rows[own]], each.rule.upper[rows[own]]
            most[own] = upper[own] if each.counts else np.inf
            if not each.counts and own.any():
                weights = np.where(own[labels], each.rule.weights_of(records), weights)
        return Groups(labels, lower, upper, weights), labels, most


def labels_and_owners(records: Records) -> tuple[Integers, Integers]:
    """The label of each of these sorted records, and the owner of each group."""
    owners = records["id"][:, 0].astype(np.int64)
    begins = np.append(True, owners[1:] != owners[:-1])
    return np.cumsum(begins) - 1, owners[begins]


class Nesting:
    """Making one takes steps 1 to 3. `coupling_rows` takes step 4, once the records are sorted.

    A group has at most `longest` records, since it must fit in memory. Only the rule whose number
    is `quota` may have longer ones: they are the user's groups.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        quota: int | None,
        parts: Partitioned[Records],
        longest: int,
        whole: bool,
    ) -> None:
        self._longest = longest
        self._given, self._quota, self._whole = rules, quota, whole
        fine = [at for at, rule in enumerate(rules) if at == quota or len(rule) > FEW_KEYS]
        fine.sort(key=lambda at: -len(rules[at]))  # of two like rows, the finer rule's goes
        self._fine = [_Rows(at, rules[at], parts, whole) for at in fine]
        self.mergers: list[Merger] = []
        self.starts = np.cumsum([0, *map(len, rules)])
        """The rules' rows are numbered end to end, from these."""

        for inner in self._fine:
            self._leave_out_nested(inner, parts)
        self.groups = NestedGroups()
        wishes = [(each, self._may_be_groups(each) & ~each.is_holder) for each in self._fine]
        for each, wished in sorted(wishes, key=lambda pair: -np.count_nonzero(pair[1])):
            self._choose(each, wished, parts)
        for each in self._fine:  # so that a record that is left over has a row of the user's
            self._choose(each, each.spare, parts)

    @property
    def rules(self) -> list[Rule]:
        """With the bounds that mergers have tightened."""
        changed = {each.number: each.rule for each in self._fine}
        return [changed.get(at, rule) for at, rule in enumerate(self._given)]

    def coupling_rows(self, grouped: Partitioned[Records]) -> list[Integers]:
        """Of each rule. The parts are sorted by their owners, and hold whole groups."""
        kept = {each.number: each.kept for each in self._fine}
        doubtful = [each for each in self._fine if each.kept.any()]
        reaches = [np.zeros((2, each.kept.size)) for each in doubtful]
        asked = [(each.rule, each.kept) for each in doubtful]
        for found in grouped.map(_reached, self.groups, asked).stream() if asked else ():
            for reach, tallies in zip(reaches, found, strict=True):
                for totals, tally in zip(reach, tallies, strict=False):
                    tally.into(totals)
        for each in reversed(doubtful):
            lowest, highest = reaches.pop()
            floored = each.floored & (each.rule.lower > lowest - each.margins)
            capped = each.capped & (each.rule.upper < highest + each.margins)
            kept[each.number] = each.kept & (floored | capped)
        return [
            np.flatnonzero(kept[at]) if at in kept else np.arange(len(rule))
            for at, rule in enumerate(self._given)
        ]

    def _fitting(self, each: _Rows) -> Flags:
        """The kept rows that are not too long to be groups."""
        return each.kept & ((each.sizes <= self._longest) | (each.number == self._quota))

    def _may_be_groups(self, each: _Rows) -> Flags:
        """Rounding keeps a group's bounds only if they are whole numbers of records."""
        if not self._whole:
            return self._fitting(each)
        lower, upper = each.rule.lower, each.rule.upper
        is_whole = (np.floor(lower) == lower) & (np.floor(upper) == upper)
        return self._fitting(each) & is_whole & each.counts

    def _leave_out_nested(self, inner: _Rows, parts: Partitioned[Records]) -> None:
        """Step 2 for the rows of one rule. Those that stay mark the rows that hold them."""
        holders = []
        for outer in self._fine:
            if outer is inner or not (inner.kept.any() and outer.kept.any()):
                continue
            homes, ratios = _homes(inner, outer, parts)
            rows = np.flatnonzero(inner.kept & (homes >= 0))
            rows = rows[self._fitting(outer)[homes[rows]]]
            homes = homes[rows]
            if outer.positive:  # so a'x <= max(a / w) w'x, where w are the outer row's weights
                with np.errstate(invalid="ignore"):  # 0 times no bound implies nothing
                    highest = ratios[rows] * outer.rule.upper[homes]
                if self._whole and not (inner.counts and outer.counts):
                    highest *= 1 + ROUNDING
                inner.kept[rows[~inner.floored[rows] & (highest <= inner.rule.upper[rows])]] = False
            if (inner.counts and outer.counts) or inner.rule.amount == outer.rule.amount:
                same = inner.kept[rows] & (inner.sizes[rows] == outer.sizes[homes])
                self._merge(inner, rows[same], outer, homes[same].astype(np.int64))
            left = inner.kept[rows] & (inner.sizes[rows] < outer.sizes[homes])
            holders.append((outer, rows[left], homes[left]))
        # Of rows that nest, the innermost are the most that share no record.
        may_be_groups = self._may_be_groups(inner)
        for outer, rows, homes in holders:
            outer.is_holder[homes[may_be_groups[rows]]] = True

    def _merge(self, inner: _Rows, rows: Integers, outer: _Rows, twins: Integers) -> None:
        """Twins whose bounds conflict both stay, for the solver to prove that."""
        lower = np.maximum(inner.rule.lower[rows], outer.rule.lower[twins])
        upper = np.minimum(inner.rule.upper[rows], outer.rule.upper[twins])
        agree = lower <= upper
        rows, twins = rows[agree], twins[agree]
        tightened = []
        for side, bounds, own in ((1, lower, outer.rule.lower), (-1, upper, outer.rule.upper)):
            if (lent := bounds[agree] != own[twins]).any():
                merger = Merger(inner.number, rows[lent], outer.number, twins[lent], side)
                self.mergers.append(merger)
            tightened.append(patched(own, twins, bounds[agree]))
        outer.rule = replace(outer.rule, lower=tightened[0], upper=tightened[1])
        outer.floored[twins] |= inner.floored[rows]
        outer.capped[twins] |= inner.capped[rows]
        inner.kept[rows] = False

    def _choose(self, each: _Rows, wished: Flags, parts: Partitioned[Records]) -> None:
        """Make groups of those `wished` rows that have no record in a group yet."""
        if self.groups.rules and wished.any():
            taken = np.zeros(wished.size, np.uint8)
            for tally in parts.map(_taken, each.rule, self.groups).stream():
                tally.into(taken)
            wished &= taken == 0
        if wished.any():
            chosen = _GroupRule(each.rule, int(self.starts[each.number]), wished, each.counts)
            self.groups = NestedGroups((*self.groups.rules, chosen))
            each.kept &= ~wished


def _taken(records: Records, rule: Rule, groups: NestedGroups) -> RowTally:
    rows = rule.rows_of(records)[groups.owners(records) >= 0]
    return RowTally.of(np.maximum, rows, np.ones(rows.size, np.uint8))


def _homes(inner: _Rows, outer: _Rows, parts: Partitioned[Records]) -> tuple[Numbers, Floats]:
    """For each inner row, the outer row that has all its records, and max(a / w, 0) on it."""
    size, weighted = inner.kept.size, outer.positive and not (inner.counts and outer.counts)
    homes, last = np.full(size, len(outer.rule), np.int32), np.zeros(size, np.int32)
    ratios = np.zeros(size) if weighted else constant(1.0, size)
    for tallies in parts.map(_met, inner.rule, outer.rule, weighted).stream():
        for tally, totals in zip(tallies, list[Any]([homes, last, ratios]), strict=False):
            tally.into(totals)
    homes[homes != last] = SEVERAL_ROWS
    return homes, ratios


def _met(records: Records, inner: Rule, outer: Rule, weighted: bool) -> list[RowTally]:
    """For each inner row: the first and the last outer row that it meets, and the largest a / w."""
    rows, found = inner.rows_of(records), outer.rows_of(records).astype(np.int32)
    met = [RowTally.of(np.minimum, rows, found, len(outer)), RowTally.of(np.maximum, rows, found)]
    if weighted:
        with np.errstate(over="ignore"):
            ratios = inner.weights_of(records) / outer.weights_of(records)
        met.append(RowTally.of(np.maximum, rows, ratios))
    return met


def _reached(
    records: Records, nested: NestedGroups, rules: list[tuple[Rule, Flags]]
) -> list[list[RowTally]]:
    """What these whole groups can give to each flagged row of each rule, at least and at most."""
    groups, labels, most = nested.of(records)
    sizes = np.bincount(labels)
    most = np.minimum(most, sizes)
    least = np.where(np.bincount(labels, groups.weights != 1) > 0, 0.0, groups.lower)

    def reach(rule: Rule, flagged: Flags) -> list[RowTally]:
        rows = rule.rows_of(records)
        if not (at := np.flatnonzero(flagged[rows])).size:
            return []
        # A cell is the records that a group and a row have in common.
        cells = labels[at] * len(rule) + rows[at]
        order = np.argsort(cells, kind="stable")
        at, firsts = at[order], np.flatnonzero(np.diff(cells[order], prepend=-1))
        a, group, row = rule.weights_of(records)[at], labels[at[firsts]], rows[at[firsts]]
        smallest, largest = np.minimum.reduceat(a, firsts), np.maximum.reduceat(a, firsts)
        gains, losses = (np.add.reduceat(part, firsts) for part in (a.clip(0), a.clip(None, 0)))
        owed = (least[group] - sizes[group] + np.diff(firsts, append=at.size)).clip(0)
        low = np.where(smallest > 0, owed * smallest, np.maximum(losses, most[group] * smallest))
        high = np.minimum(gains, most[group] * largest.clip(0))
        return [RowTally.of(np.add, row, low), RowTally.of(np.add, row, high)]

    return [reach(*each) for each in rules]
