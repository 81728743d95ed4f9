"""What would mend an infeasible LP: the least change of its limits."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dlp.analysis.conflicts import among
from dlp.analysis.inquiry import Inquiry, inquire
from dlp.analysis.least_change import Moves, least_change
from dlp.analysis.movable import SIDES, Choice, Chosen, Movable, rows_named
from dlp.display.text import as_frame, counted, exact, printable, tidy
from dlp.model.options import Path
from dlp.sources.local_names import all_row_names

if TYPE_CHECKING:
    from pandas import DataFrame

    from dlp.sources.generated import Generated
    from dlp.sources.problem import Problem
    from dlp.sources.two_stage.problem import TwoStage
    from dlp.storage.stored_problem import StoredProblem


class BoundChange(NamedTuple):
    name: str
    number: int
    side: str  # "lower" or "upper"
    old: float
    new: float

    @property
    def subject(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False, repr=False)
class Repair:
    """New limits under which the LP is feasible. Print it to see them.

    Each of the `changes` has the row's `name` and `number`, and a `side` with its `old` and `new`
    bound. They are the `least` unless the search ended early, and `objective` is the optimum after
    them, or None. If no change of the movable limits `mends` the LP, `conflict` says why.
    """

    changes: tuple[Any, ...]
    least: bool = False
    objective: float | None = None
    conflict: Any = None
    _notes: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def mends(self) -> bool:
        return self.conflict is None

    @property
    def row_lower(self) -> dict[int, float]:
        """The new lower bounds by index, as `replace` takes them."""
        return {each.number: each.new for each in self.changes if each.side == "lower"}

    @property
    def row_upper(self) -> dict[int, float]:
        """The new upper bounds, likewise."""
        return {each.number: each.new for each in self.changes if each.side == "upper"}

    def table(self) -> "DataFrame":
        """By name: index, side, old and new. Needs the extra "pandas"."""
        fields = (self.changes[0] if self.changes else BoundChange)._fields
        columns = {name: [getattr(each, name) for each in self.changes] for name in fields}
        return as_frame([columns]).rename(columns={"number": "index"})

    def __repr__(self) -> str:
        if not self.mends:
            return "<Repair: the limits that may move cannot mend it>"
        return f"<Repair of {counted(len(self.changes), 'limit')}>"

    def __str__(self) -> str:
        if not self.mends:
            return f"{next(self._lines())}\n{self.conflict}"
        return "\n".join(map(printable, self._lines()))

    def _lines(self) -> Iterator[str]:
        if not self.mends:
            yield "no change of the limits that may move can mend it, since without them:"
            yield from self.conflict._lines()
            return
        if not self.changes:
            yield "no limit needs to change"
        elif self.least:
            yield "the least change of limits that mends it:"
        else:
            yield "a change of limits that mends it, though a smaller one may exist:"
        yield from (f"  {_in_words(change)}" for change in self.changes)
        if self.objective is not None:
            yield f"the optimum is {'then ' * bool(self.changes)}{tidy(self.objective, 8)}"
        yield from self._notes


def _in_words(change: BoundChange) -> str:
    old, new = change.old, change.new
    percent = float(f"{100 * (new - old) / abs(old):.3g}") if old else 0.0
    verb = "raise" if change.side == "upper" else "reduce"
    return (
        f"{verb} the {change.side} limit of {change.subject} from {exact(old)} to {exact(new)}"
        + f" ({percent:+g}%)" * bool(percent)
    )


def repair(
    problem: "Problem | TwoStage | StoredProblem | Generated | Path",
    move: Choice = None,
    *,
    move_lower: Choice = None,
    move_upper: Choice = None,
    **keywords: Any,
) -> Repair:
    """The least change of the rows' bounds that makes an infeasible LP feasible.

    It minimises the sum of the relative changes, each times its weight. The new bounds are rounded
    outwards to a few digits. The columns' bounds stay as they are.

    Args:
        move: the rows whose bounds may move: a name or an index, a list of them, or a mapping from
            each to its weight, which is otherwise 1. In a name, * stands for any text. By default
            they are the rows of A. Local row or group i is row m + i, and moves only if named.
        move_lower, move_upper: likewise, rows of which only that bound may move.
        **keywords: those of `solve` for the tolerance, time limit, resources and logging.
    """
    chosen = Chosen.of(move, move_lower, move_upper)
    with inquire(problem, keywords) as inquiry:
        return mend(inquiry, movable_rows(inquiry, chosen))


def movable_rows(inquiry: Inquiry, chosen: Chosen | None) -> Movable:
    """Over the rows of A, or over all rows if some local row may move."""
    outline, names = inquiry.given.outline, all_row_names(inquiry.given)
    if chosen is None:
        return Movable(np.isfinite([outline.row_lower, outline.row_upper]).astype(np.float64))
    found = dict(zip(chosen.keys, rows_named(names, chosen.keys), strict=True))
    if max(rows.max() for rows in found.values()) >= outline.rows:
        outline = inquiry.source.outline
    return Movable.of(
        chosen,
        found,
        outline.row_lower,
        outline.row_upper,
        lambda row: names.at(np.array([row]))[0],
    )


def mend(inquiry: Inquiry, movable: Movable) -> Repair:
    rows = movable.weights.shape[1]
    source = inquiry.given if rows == inquiry.given.outline.rows else inquiry.source
    found = least_change(inquiry, source, movable)
    if isinstance(found, Moves):
        names = all_row_names(inquiry.given).at(found.rows)
        sides = (SIDES[side] for side in found.sides)
        vectors = found.rows.tolist(), sides, found.old.tolist(), found.new.tolist()
        return Repair(tuple(map(BoundChange, names, *vectors)), found.least, found.objective)

    flat = inquiry.source.outline
    bounds = np.array([flat.row_lower, flat.row_upper])
    bounds[:, :rows] = np.where(movable.weights > 0, [[-np.inf], [np.inf]], bounds[:, :rows])
    assert found.ray is not None
    ray = inquiry.over_all_rows(found.ray, found.local_ray)
    return Repair((), conflict=among(inquiry.with_row_bounds(*bounds), lambda: ray))
