"""Columns that can go: fixed and singleton ones. Also which bounds the rows imply."""

from dataclasses import dataclass

import numpy as np

from dlp.kernels.compensated import LAST_DIGITS
from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.activity import Extreme
from dlp.transforms.presolve.bounds import Interval, difference, finite, products, quotients
from dlp.transforms.presolve.model import LineEntries, Model, Step
from dlp.transforms.presolve.tuning import HARMLESS

INFINITE = -1
"""In place of a row that implies a bound, if there is no such bound."""

NOT_IMPLIED = -2
"""The same, if no row implies it."""


def fixed_columns(model: Model) -> None:
    """Fixed columns go, and so do empty ones that cost nothing, as near to 0 as they can be."""
    idle = (model.column_length == 0) & (model.c == 0)
    columns = np.flatnonzero(model.has_column & (idle | (model.lower == model.upper)))
    model.fix(columns, np.clip(0.0, model.lower[columns], model.upper[columns]))


def singleton_columns(model: Model) -> None:
    """A column of one entry is its row's slack, and the row's bounds can stand for it.

    That is all there is to one that costs nothing. One with a cost goes only if its bounds never
    bind. Its cost then fixes the row's dual and passes to the row's other columns, and the row
    goes too. One with a square stays, since its row's dual depends on its value.
    """
    columns = np.flatnonzero(model.column_length == 1)
    columns = columns[~model.is_squared(columns)]
    entries = model.columns(columns)
    rows, pivots = entries.index, entries.value
    duals, lower, upper = model.c[columns] / pivots, model.row_lower[rows], model.row_upper[rows]
    # The bound on which the row rests if the column lies between its own.
    sides = np.where(duals > 0, lower, upper)
    usable = duals == 0
    if (unsure := np.flatnonzero(~usable & np.isfinite(sides))).size:
        entry = rows[unsure], columns[unsure], pivots[unsure]
        held = Interval(sides[unsure], sides[unsure])
        usable[unsure] = np.logical_and(*is_implied(model, model.activities(), *entry, held))

    # One to a row, and of several the cheapest, which disturbs the other costs least.
    places = np.flatnonzero(usable)
    places = places[np.argsort(abs(duals[places]), kind="stable")]
    places = places[np.unique(rows[places], return_index=True)[1]]
    places = places[model.can_price(model.rows(rows[places]), duals[places])]
    if places.size:
        priced = duals != 0
        bounds = (np.where(priced, sides, bound)[places] for bound in (lower, upper))
        _absorb(model, rows[places], columns[places], pivots[places], Interval(*bounds))
        model.drop_rows(rows[places[priced[places]]])


def _absorb(model: Model, rows: Integers, columns: Integers, pivots: Floats, row: Interval) -> None:
    duals, own = model.c[columns] / pivots, Interval(model.lower[columns], model.upper[columns])
    model.drop_columns(columns)
    others = model.rows(rows)
    model.steps.append(_Absorbed(rows, columns, pivots, duals, others, row, own))
    model.price(others, duals, row.lower)
    least, greatest = products(own.lower, own.upper, pivots)
    model.row_lower[rows] = difference(row.lower, greatest, finite(abs(greatest)))
    model.row_upper[rows] = difference(row.upper, least, finite(abs(least)))
    model.row_terms[rows] += np.minimum(finite(abs(least)), finite(abs(greatest)))


@dataclass(frozen=True)
class _Absorbed(Step):
    rows: Integers
    columns: Integers
    pivots: Floats
    duals: Floats
    others: LineEntries
    row: Interval
    own: Interval

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        """A column takes the value nearest 0 that meets its row, but stays within its bounds."""
        (lower, upper), rest = self.row.at(weight), self.others.dot(x)
        needed = quotients(lower - rest, upper - rest, self.pivots)
        x[self.columns] = np.clip(np.clip(0.0, *needed), *self.own.at(weight))
        y[self.rows] += weight * self.duals

    def forward(self, x: Floats, y: Floats) -> None:
        y[self.rows] -= self.duals


def implying_rows(model: Model, columns: Integers) -> Integers:
    """For each column, a row that implies its lower bound, and then one for its upper."""
    least, greatest = activities = model.activities()
    telling = (greatest.infinite <= 1) & (model.row_lower > -np.inf)
    telling |= (least.infinite <= 1) & (model.row_upper < np.inf)
    entries = LineEntries.of(model.A.by_columns, columns, telling)
    rows, owner = entries.index, entries.owner
    bounds = Interval(model.row_lower[rows], model.row_upper[rows])
    holds = is_implied(model, activities, rows, columns[owner], entries.value, bounds)
    found = np.full((2, columns.size), NOT_IMPLIED)
    for side, implied in enumerate(holds):
        found[side, owner[implied]] = rows[implied]
    return np.where(np.isinf((model.lower[columns], model.upper[columns])), INFINITE, found)


def is_implied(
    model: Model,
    activities: tuple[Extreme, Extreme],
    rows: Integers,
    columns: Integers,
    values: Floats,
    bounds: Interval,
) -> tuple[Flags, Flags]:
    """For each of these entries, if its row has these bounds: the lower bound, and the upper."""
    least, greatest = activities
    low, high = products(model.lower[columns], model.upper[columns], values)
    holds = []
    # The entry's term is least when the others are greatest.
    for sign, extreme, counted, bound, limit in (
        (1.0, greatest, high, bounds.lower, low),
        (-1.0, least, low, bounds.upper, high),
    ):
        others = extreme.finite[rows] - finite(counted)
        known = (extreme.infinite[rows] == np.isinf(counted)) & np.isfinite(bound)
        margin = sign * (finite(bound) - others - limit)
        error = LAST_DIGITS * (extreme.terms[rows] + model.row_terms[rows])
        clear = margin >= np.where(error <= HARMLESS, -error, error)
        holds.append(np.isinf(limit) | (known & clear))
    return np.where(values > 0, holds[0], holds[1]), np.where(values > 0, holds[1], holds[0])
