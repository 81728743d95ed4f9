"""A column of one entry is its row's slack, and the row's bounds can stand for it.

That is all there is to one that costs nothing. One with a cost goes only if its bounds never bind.
Its cost then fixes the row's dual and passes to the row's other columns, and the row goes too.
"""

from dataclasses import dataclass

import numpy as np

from dlp.model.block import Floats, Integers
from dlp.transforms.presolve.bounds import Interval, difference, finite, products, quotients
from dlp.transforms.presolve.implied import is_implied
from dlp.transforms.presolve.model import Entries, Model, Step


def singleton_columns(model: Model) -> None:
    columns = np.flatnonzero(model.column_length == 1)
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


def share(
    rest: Floats, factors: Floats, total: tuple[Floats, Floats], own: tuple[Floats, Floats]
) -> Floats:
    """The v nearest 0 within its `own` bounds that brings rest + factors * v within the `total`.

    If there is none, its own bounds hold.
    """
    needed = quotients(total[0] - rest, total[1] - rest, factors)
    return np.clip(np.clip(0.0, *needed), *own)


@dataclass(frozen=True)
class _Absorbed(Step):
    rows: Integers
    columns: Integers
    pivots: Floats
    duals: Floats
    others: Entries
    row: Interval
    own: Interval

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        bounds = self.row.at(weight), self.own.at(weight)
        x[self.columns] = share(self.others.dot(x), self.pivots, *bounds)
        y[self.rows] += weight * self.duals

    def forward(self, x: Floats, y: Floats) -> None:
        y[self.rows] -= self.duals
