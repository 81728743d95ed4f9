"""The least change of an allocation's limits that lets them all be kept, by name and key."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dlp.allocation.conflicts import LimitConflict
from dlp.allocation.request import AllocationRequest, Limit
from dlp.allocation.revisiting import TableModel
from dlp.allocation.rules import Limits, Row, Rule
from dlp.allocation.selection import rows_of
from dlp.analysis.least_change import Moves, least_change
from dlp.analysis.movable import SIDES, Chosen, Movable
from dlp.analysis.repairs import Repair
from dlp.model.block import Floats

_FRACTIONS = "that is for fractional shares; a whole answer may need more room"


class LimitChange(NamedTuple):
    name: str
    key: Any  # None if the limit has no keys
    number: int  # its place in y
    side: str  # "lower" or "upper"
    old: float
    new: float

    @property
    def subject(self) -> str:
        return Row(self.name, self.key, self.old, self.old).name


@dataclass(frozen=True, eq=False, repr=False)
class LimitRepair(Repair):
    """A `Repair` whose changes have a `key` too. Give its `limits` to `allocate`."""

    _model: TableModel = field(kw_only=True)

    @cached_property
    def limits(self) -> list[Limit]:
        """All of the allocation's limits, with their new bounds."""
        limits, given = self._model.limits, dict(self._model.solved.request.limits)
        bounds = np.array(limits.bounds())
        for each in self.changes:
            bounds[SIDES.index(each.side), each.number] = each.new
        for title, side in {(each.name, each.side) for each in self.changes}:
            (new,) = limits.by_key(title, [bounds[SIDES.index(side), limits.spans[title]]])
            given[title] = replace(given[title], **{side: new})
        return list(given.values())


def repair_limits(
    model: TableModel, chosen: Chosen | None, keywords: Mapping[str, Any]
) -> LimitRepair:
    request, limits = model.solved.request, model.limits
    weights = movable_limits(request, limits, chosen).weights
    counts = _for_each_rule(limits, [rule.amount is None for rule in limits.rules.values()])
    with model.opened(weights.sum(axis=0) > 0, keywords) as (lp, inquiry):
        to_lp = lp.layout.prices
        movable = Movable(np.array([to_lp(side) for side in weights]))
        whole = to_lp(counts) > 0 if request.whole else None
        found = least_change(inquiry, lp.source, movable, whole)
        if not isinstance(found, Moves):
            assert found.ray is not None
            conflict = LimitConflict.of(model.solved, lp, found.ray, found._local_ray)
            return LimitRepair((), conflict=conflict, _model=model)
        places = to_lp(np.arange(limits.size, dtype=np.float64))[found.rows].astype(np.int64)

    changes = []
    for place, side, old, new in zip(
        places.tolist(), found.sides, found.old.tolist(), found.new.tolist(), strict=True
    ):
        row = limits.row(place)
        changes.append(LimitChange(row.limit, row.key, place, SIDES[side], old, new))
    notes = (_FRACTIONS,) * request.whole
    return LimitRepair(tuple(changes), found.least, found.objective, _notes=notes, _model=model)


def movable_limits(request: AllocationRequest, limits: Limits, chosen: Chosen | None) -> Movable:
    bounds = limits.bounds()
    if chosen is None:
        moves = [not _is_at_most_one(rule) for rule in limits.rules.values()]
        return Movable(_for_each_rule(limits, moves) * np.isfinite(bounds))
    rows = rows_of(request, limits, chosen.keys)
    return Movable.of(chosen, rows, *bounds, lambda row: limits.row(row).name)


def _is_at_most_one(rule: Rule) -> bool:
    """Such a rule says what a decision is, as `group` does, and is no budget."""
    return rule.key is not None and rule.amount is None and bool((rule.upper == 1).all())


def _for_each_rule(limits: Limits, flags: list[bool]) -> Floats:
    return np.repeat(np.array(flags, np.float64), [len(rule) for rule in limits.rules.values()])
