"""Whether a row, with the bounds of its other columns, keeps a column within its own."""

import numpy as np

from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.activity import Extreme
from dlp.transforms.presolve.bounds import Interval, finite, products
from dlp.transforms.presolve.model import Entries, Model
from dlp.transforms.presolve.tuning import HARMLESS, ROUNDING

INFINITE, NOT_IMPLIED = -1, -2


def implying_rows(model: Model, columns: Integers) -> Integers:
    """For each column, a row that implies its lower bound, and then one for its upper."""
    least, greatest = activities = model.activities()
    telling = (greatest.infinite <= 1) & (model.row_lower > -np.inf)
    telling |= (least.infinite <= 1) & (model.row_upper < np.inf)
    entries = Entries.of(model.A.by_columns, columns, telling)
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
        error = ROUNDING * (extreme.terms[rows] + model.row_terms[rows])
        clear = margin >= np.where(error <= HARMLESS, -error, error)
        holds.append(np.isinf(limit) | (known & clear))
    return np.where(values > 0, holds[0], holds[1]), np.where(values > 0, holds[1], holds[0])
