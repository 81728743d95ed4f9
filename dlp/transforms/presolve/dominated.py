"""Columns whose value is known: fixed ones, and those whose reduced cost can have only one sign."""

import numpy as np

from dlp.kernels.pricing import HORIZON
from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.model import Model
from dlp.transforms.presolve.tuning import ROUNDING


def fixed_columns(model: Model) -> None:
    """Also the empty columns that cost nothing, which go as near to 0 as they can."""
    idle = (model.column_length == 0) & (model.c == 0)
    columns = np.flatnonzero(model.has_column & (idle | (model.lower == model.upper)))
    model.fix(columns, np.clip(0.0, model.lower[columns], model.upper[columns]))


def dominated_columns(model: Model) -> None:
    """Bound y by the rows' senses and by the singleton columns, and from that each reduced cost.

    A column that bounds a dual is not dominated by that bound. So it stays in the LP, and the y
    that comes back obeys the bound.
    """
    lower = np.where(model.row_upper < np.inf, -np.inf, 0.0)
    upper = np.where(model.row_lower > -np.inf, np.inf, 0.0)
    singletons = np.flatnonzero((model.column_length == 1) & (model.c != 0))
    entries = model.columns(singletons)
    limit_duals(model, singletons, entries.index, entries.value, lower, upper)
    if (lower > upper).any():
        return  # no y is feasible, and that is for a ray to show

    # A tie counts only if there are no terms: no row then objects to the column's move.
    greatest, least = model.A.extreme(upper, lower, True), model.A.extreme(lower, upper, True)
    falls = (greatest.infinite == 0) & (model.c - greatest.finite >= ROUNDING * greatest.terms)
    rises = (least.infinite == 0) & (least.finite - model.c >= ROUNDING * least.terms)

    # A row whose dual cannot be 0 is an equation.
    model.row_upper[lower > 0] = model.row_lower[lower > 0]
    model.row_lower[upper < 0] = model.row_upper[upper < 0]
    put_on_bounds(model, np.arange(model.c.size), falls, rises)


def limit_duals(
    model: Model, columns: Integers, duals: Integers, factors: Floats, lower: Floats, upper: Floats
) -> None:
    """Tighten, in place, the bounds of duals w, given the reduced costs c - factors * w[duals].

    A reduced cost cannot point at an infinite bound.
    """
    ratios = model.c[columns] / factors
    up, down = model.upper[columns] == np.inf, model.lower[columns] == -np.inf
    caps, floors = np.where(factors > 0, (up, down), (down, up))
    np.minimum.at(upper, duals[caps], ratios[caps])
    np.maximum.at(lower, duals[floors], ratios[floors])


def put_on_bounds(model: Model, columns: Integers, falls: Flags, rises: Flags) -> None:
    """Fix the columns that may as well be on their lower or their upper bound, unless it is far."""
    lower, upper = model.lower[columns], model.upper[columns]
    falls, rises = falls & (abs(lower) <= HORIZON), rises & (abs(upper) <= HORIZON)
    settled = (falls | rises) & model.has_column[columns]
    model.fix(columns[settled], np.where(falls, lower, upper)[settled])
