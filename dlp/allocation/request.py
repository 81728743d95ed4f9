"""What a user asks of an allocation."""

import decimal
import math
import numbers
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from dlp.errors import InputError
from dlp.model.options import require


@dataclass(frozen=True, eq=False)
class Limit:
    """Bounds on the total of a column over the chosen rows, or without a column, on their number.

    With `by`, there is a total for each value of that column. A bound is then a number for all of
    them, or has one for each: a mapping, a pandas Series, or a small table or its path, with the
    column `by` and a column of bounds. `name` is the limit's key in `result.limits`, by default
    such as "cost", "cost by offer" or "count by offer".
    """

    column: str | None = None
    _: KW_ONLY
    by: str | None = None
    lower: Any = None
    upper: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        for field in ("column", "by", "name"):
            text = getattr(self, field)
            require(isinstance(text, str | None), f"a Limit's {field}", text, "a name, as text")
        if self.lower is None and self.upper is None:
            raise InputError(f"the limit {self.title!r} has no bound; give lower=, upper= or both")
        for side, bound in (("lower", self.lower), ("upper", self.upper)):
            what = f"the {side} bound of the limit {self.title!r}"
            if is_number(bound):
                require(not math.isnan(bound), what, bound, "a number")
            elif bound is not None and self.by is None:
                raise InputError(
                    f"{what} is a {type(bound).__name__}; give a number, "
                    "or name in by= the column whose values each have a bound"
                )

    @property
    def title(self) -> str:
        total = "count" if self.column is None else self.column
        return self.name or (total if self.by is None else f"{total} by {self.by}")


@dataclass(frozen=True)
class UsedColumns:
    """All that a reader needs of a request, whose bounds may be long."""

    group: str | None
    amounts: list[str]
    keys: list[str]

    @property
    def names(self) -> list[str]:
        return _distinct([self.group, *self.amounts, *self.keys])


@dataclass(frozen=True)
class AllocationRequest:
    """The arguments of `allocate` that state the problem, checked."""

    objective: str
    maximize: bool
    group: str | None
    at_least: float
    at_most: float
    limits: dict[str, Limit]
    whole: bool

    @property
    def has_quota(self) -> bool:
        """Whether there are groups, with a bound on how many rows each gets."""
        return self.group is not None and (self.at_least, self.at_most) != (0, math.inf)

    @property
    def quota_in_words(self) -> list[str]:
        """One phrase, or none if there is no quota."""
        least, most = self.at_least, self.at_most
        if not self.has_quota:
            return []
        if most == math.inf:
            count = f"at least {rows_in_words(least)}"
        elif least in (0, most):
            count = f"{'exactly' if least else 'at most'} {rows_in_words(most)}"
        else:
            count = f"{least:g} to {most:g} rows"
        return [f"{count} for each {self.group}"]

    @property
    def amounts(self) -> list[str]:
        """The columns of numbers, of which the objective is the first."""
        return _distinct([self.objective, *(limit.column for limit in self.limits.values())])

    @property
    def keys(self) -> list[str]:
        return _distinct(limit.by for limit in self.limits.values())

    @property
    def columns(self) -> UsedColumns:
        return UsedColumns(self.group, self.amounts, self.keys)


def check_request(
    maximize: Any, minimize: Any, group: Any, at_least: Any, at_most: Any, limits: Any, whole: Any
) -> AllocationRequest:
    if (maximize is None) == (minimize is None):
        raise InputError("give either maximize= or minimize=, with the name of a column")
    sense, objective = ("minimize", minimize) if maximize is None else ("maximize", maximize)
    require(isinstance(objective, str), sense, objective, "the name of a column")
    require(isinstance(group, str | None), "group", group, "the name of a column")
    require(whole in (True, False), "whole", whole, "True or False")
    least, most = at_least or 0, math.inf if at_most is None else at_most
    for name, count in (("at_least", least), ("at_most", most)):
        require(is_number(count) and count >= 0, name, count, "a number of rows, from 0")
        if whole and count < math.inf:
            require(count % 1 == 0, name, count, "a whole number, since whole=True")
    require(least < math.inf, "at_least", least, "a finite number")
    if least > most:
        raise InputError(f"at_least is {least}, but at_most is {most}; raise at_most")
    if group is None and (least, most) not in ((0, 1), (0, math.inf)):
        raise InputError("at_least and at_most count a group's rows; name its column in group=")
    named = by_name(limits)
    return AllocationRequest(
        objective, maximize is not None, group, float(least), float(most), named, whole
    )


def check_gap(gap: Any, whole: bool) -> None:
    if gap is None:
        return
    if not whole:
        raise InputError("gap is for whole answers; give whole=True (--whole), or leave it out")
    require(is_number(gap) and 0 <= float(gap) < 1, "gap", gap, "a number from 0 to below 1")


def rows_in_words(count: float) -> str:
    return "1 row" if count == 1 else f"{count:g} rows"


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool)


def by_name(limits: Any) -> dict[str, Limit]:
    named: dict[str, Limit] = {}
    for limit in limits if isinstance(limits, Iterable) else [limits]:
        require(isinstance(limit, Limit), "a limit", limit, "a dlp.Limit")
        title, repeat = limit.title, 1
        while title in named:
            if limit.name is not None:
                raise InputError(f"two limits are named {title!r}; rename one")
            repeat += 1
            title = f"{limit.title} ({repeat})"
        named[title] = limit
    return named


def _distinct(names: Iterable[str | None]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name is not None]
