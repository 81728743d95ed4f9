"""Where the user's rows are in the LP, and the way back from the LP's vectors to theirs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from dlp.allocation.nesting import FEW_KEYS, NESTING, NestedGroups, Nesting, labels_and_owners
from dlp.allocation.partition import Grouped, bin_size, fits_whole, grouped_parts
from dlp.allocation.records import Records, record_type
from dlp.allocation.request import AllocationRequest
from dlp.allocation.rules import Coupling, Limits, Rule
from dlp.allocation.tallies import RowTally
from dlp.engine.parts import Partitioned
from dlp.model.block import Flags, Floats, Integers, constant
from dlp.model.vector import DenseVector, LongVector
from dlp.monitoring.deadline import phase
from dlp.sources.groups import Groups

GROUPS_PER_BIN = 8
"""A limit's row becomes a group only if so many like it can be sorted at once."""


class LaidOut(NamedTuple):
    """Some of the LP's columns, with whole groups."""

    rows: Integers  # of the table
    columns: dict[str, Any]  # the arguments of a `Problem`


class UserGroups(NamedTuple):
    """Some of the groups that the user has named."""

    first_rows: Integers
    sizes: Integers


@dataclass(frozen=True)
class RuleMultipliers:
    """Duals or a ray, in the user's terms. The groups are in the order of the sorted parts."""

    limits: Floats
    groups: LongVector | None


class TableLayout(ABC):
    coupling: Coupling
    has_short_group = False  # with fewer records than it must have chosen, as far as is known

    @abstractmethod
    def multipliers(self, y: Floats, group_duals: LongVector | None, sense: int) -> RuleMultipliers:
        """From the LP's. With a `sense` of 1, a positive one belongs to a lower bound."""

    @abstractmethod
    def totals(self, x: LongVector, known: Floats) -> Floats:
        """Of the limits. Those of the LP's rows are `known`."""

    @abstractmethod
    def prices(self, y: Floats) -> Floats:
        """From the limits' rows to the LP's."""

    @abstractmethod
    def suits(self, pinned: Flags | None) -> bool:
        """Whether these limits are rows of the LP, and no other row was left out on their account.

        None asks whether it is the LP as stated.
        """


class AsStated(TableLayout):
    """The LP's rows are the limits', and its groups are the user's."""

    def __init__(self, request: AllocationRequest, limits: Limits) -> None:
        self._quota = (request.at_least or -np.inf, request.at_most) if request.has_quota else None
        self.coupling = Coupling(list(limits.rules.values()))

    def lay_out(self, records: Records, labels: Integers) -> LaidOut:
        if self._quota is None:
            return _laid_out(records, self.coupling, None, np.inf)
        return _laid_out(records, self.coupling, Groups(labels, *self._quota), self._quota[1])

    def multipliers(self, y: Floats, group_duals: LongVector | None, sense: int) -> RuleMultipliers:
        return RuleMultipliers(y, group_duals)

    def totals(self, x: LongVector, known: Floats) -> Floats:
        return known

    def prices(self, y: Floats) -> Floats:
        return y

    def suits(self, pinned: Flags | None) -> bool:
        return True


@dataclass(frozen=True)
class NumberedGroups:
    """Records whose last key is their group's number in the part. The quota is then a rule too."""

    parts: Partitioned[Records]
    dtype: np.dtype[Any]
    size: int
    edges: list[int]  # how many groups come before each part, and in all
    in_one_bin: bool

    @classmethod
    def of(
        cls, request: AllocationRequest, grouped: Partitioned[Grouped | None]
    ) -> "NumberedGroups":
        dtype = record_type(len(request.amounts), len(request.keys) + 1, 1)
        parts = grouped.map(_numbered, dtype).flattened(_numbered_sizes)
        sizes, counts = zip(*parts.tally, strict=True)
        return cls(parts, dtype, sum(sizes), [0, *accumulate(counts)], len(grouped) == 1)


class Nested(TableLayout):
    """The LP has the groups and rows that `Nesting` finds. Any other row has a multiplier of 0.

    `Nesting` sees no bounds on the `pinned` limits, which all become rows. So those may change.
    """

    def __init__(
        self,
        request: AllocationRequest,
        limits: Limits,
        given: NumberedGroups,
        memory: int,
        pinned: Flags,
    ) -> None:
        crew, size, dtype = given.parts.crew, given.size, given.dtype
        self.group_edges, count = given.edges, given.edges[-1]
        self.user_groups = given.parts.map(_user_groups).kept() if request.has_quota else None
        numbered = given.parts.needing(memory // 2).map(_counted_from, crew.parts(given.edges[:-1]))

        stated, pins = list(limits.rules.values()), limits.split(pinned)
        rules, self._limits, self._quota = list(map(_without_bounds, stated, pins)), limits, None
        self._pinned = pinned
        if request.has_quota:
            bounds = (constant(b, count) for b in (request.at_least or -np.inf, request.at_most))
            self._quota = len(rules)
            rules.append(Rule(next(bounds), next(bounds), key=len(request.keys)))
        per_bin = bin_size(dtype, memory)
        with phase(NESTING):
            nesting = Nesting(
                rules, self._quota, numbered, per_bin // GROUPS_PER_BIN, request.whole
            )
        self._nesting = nesting

        nbytes = size * dtype.itemsize + 8 * count * request.has_quota
        in_one = given.in_one_bin and fits_whole(nbytes, memory)
        owned = numbered.map(_owned, nesting.groups)
        regrouped = grouped_parts(owned, size, None if in_one else per_bin, memory)
        kept = regrouped.map(_records_if_any).flattened(_sorted_sizes)
        self._records = kept.needing(memory)
        starts = np.cumsum([(0, 0), *kept.tally[:-1]], axis=0).T.tolist()
        self._column_starts, self._group_starts = map(crew.parts, starts)
        with phase(NESTING):
            rules, rows = nesting.rules, nesting.coupling_rows(self._records)
            for at, pin in enumerate(pins):
                if pin.any():
                    rules[at] = _with_bounds(rules[at], pin, stated[at].lower, stated[at].upper)
                    rows[at] = np.union1d(rows[at], np.flatnonzero(pin))
            self.coupling = Coupling(rules, rows)
            if any((each.rule.lower > 0).any() for each in nesting.groups.rules):
                self.has_short_group = any(self._records.map(_is_short, nesting.groups).gather())

    def laid_out(self) -> Partitioned[LaidOut]:
        return self._records.map(_nested_columns, self.coupling, self._nesting.groups)

    def multipliers(self, y: Floats, group_duals: LongVector | None, sense: int) -> RuleMultipliers:
        starts = self._nesting.starts
        values = np.zeros(starts[-1])
        by_rule = np.split(values, starts[1:-1])
        self.coupling.scatter(y, by_rule)
        if group_duals is not None and group_duals.size:
            found = self._records.map(_owners_duals, self._group_starts, group_duals)
            for owners, duals in found.stream():
                values[owners] = duals
        for each in reversed(self._nesting.mergers):
            lender, borrower = by_rule[each.lender], by_rule[each.borrower]
            lent: Flags = sense * each.side * borrower[each.twins] > 0
            lender[each.rows[lent]], borrower[each.twins[lent]] = borrower[each.twins[lent]], 0.0
        groups = None if self._quota is None else DenseVector(by_rule[self._quota])
        return RuleMultipliers(values[: self._limits.size].copy(), groups)

    def totals(self, x: LongVector, known: Floats) -> Floats:
        totals, rules = np.zeros(self._limits.size), list(self._limits.rules.values())
        by_rule = self._limits.split(totals)
        for tallies in self._records.map(_used, self._column_starts, x, rules).stream():
            for tally, own in zip(tallies, by_rule, strict=True):
                tally.into(own)
        self.coupling.scatter(known, by_rule)
        return totals

    def prices(self, y: Floats) -> Floats:
        quota = [
            constant(0.0, len(rule)) for rule in self._nesting.rules[len(self._limits.rules) :]
        ]
        return self.coupling.gather([*self._limits.split(y), *quota])

    def suits(self, pinned: Flags | None) -> bool:
        if pinned is None:
            return False
        further = self._limits.split(pinned & ~self._pinned)
        return not any(each.size > FEW_KEYS and each.any() for each in further)


def _without_bounds(rule: Rule, rows: Flags) -> Rule:
    return _with_bounds(rule, rows, -np.inf, np.inf) if rows.any() else rule


def _with_bounds(rule: Rule, rows: Flags, lower: Floats | float, upper: Floats | float) -> Rule:
    return replace(
        rule, lower=np.where(rows, lower, rule.lower), upper=np.where(rows, upper, rule.upper)
    )


def _numbered(grouped: Grouped | None, dtype: np.dtype[Any]) -> list[Records]:
    if grouped is None:
        return []
    given, labels = grouped
    records = np.zeros(given.size, dtype)
    records["row"], records["amounts"] = given["row"], given["amounts"]
    records["keys"][:, :-1], records["keys"][:, -1] = given["keys"], labels
    return [records]


def _numbered_sizes(parts: list[Records]) -> list[tuple[int, int]]:
    """The numbers of records and of groups."""
    return [(each.size, int(each["keys"][-1, -1]) + 1) for each in parts]


def _user_groups(records: Records) -> UserGroups:
    sizes = np.bincount(records["keys"][:, -1])
    return UserGroups(records["row"][np.cumsum(sizes) - sizes], sizes)


def _counted_from(records: Records, first: int) -> Records:
    if first:
        records = _copy(records)
        records["keys"][:, -1] += first
    return records


def _owned(records: Records, groups: NestedGroups) -> Records:
    records = _copy(records)
    records["id"][:, 0] = groups.owners(records).view(np.uint64)
    return records


def _copy(records: Records) -> Records:
    return records.view(np.uint8).copy().view(records.dtype)  # NumPy would go field by field


def _records_if_any(grouped: Grouped | None) -> list[Records]:
    return [] if grouped is None else [grouped[0]]


def _sorted_sizes(parts: list[Records]) -> list[tuple[int, int]]:
    """The numbers of records and of groups."""
    return [(each.size, 1 + int(np.count_nonzero(np.diff(each["id"][:, 0])))) for each in parts]


def _is_short(records: Records, nested: NestedGroups) -> bool:
    groups, labels, most = nested.of(records)
    return bool((groups.lower.clip(0) > np.minimum(most, np.bincount(labels))).any())


def _owners_duals(records: Records, start: int, duals: LongVector) -> tuple[Integers, Floats]:
    owners = labels_and_owners(records)[1]
    own = duals.part(start, start + owners.size)
    # A group with no owner has the multiplier of a share's bound of 1.
    listed = (owners >= 0) & (own != 0)
    return owners[listed], own[listed]


def _used(records: Records, start: int, x: LongVector, rules: list[Rule]) -> list[RowTally]:
    shares = x.part(start, start + records.size)
    records, shares = records.take(used := np.flatnonzero(shares)), shares[used]
    return [
        RowTally.of(np.add, rule.rows_of(records), rule.weights_of(records) * shares)
        for rule in rules
    ]


def _nested_columns(records: Records, coupling: Coupling, nested: NestedGroups) -> LaidOut:
    if not nested.rules:
        return _laid_out(records, coupling, None, np.inf)
    groups, labels, most = nested.of(records)
    return _laid_out(records, coupling, groups, most[labels])


def _laid_out(
    records: Records, coupling: Coupling, groups: Groups | None, most: Floats | float
) -> LaidOut:
    """A share needs no bound of its own if its group's add up to at `most` 1."""
    columns = {
        "c": np.ascontiguousarray(records["amounts"][:, 0]),
        "A": coupling.matrix(records),
        "upper": np.where(np.less_equal(most, 1), np.inf, 1.0),
        "groups": groups,
    }
    return LaidOut(np.ascontiguousarray(records["row"]), columns)
