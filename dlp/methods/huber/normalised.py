"""[NormLP] as a view of the standard form: every column's bounds are finite and 2 apart.

The paper also shifts them to -1 and 1. Here they stay about their own middle, since a small x
would otherwise lose its digits to a large artificial bound.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.state import PerBlock
from dlp.kernels.scaled import ScaledMatrix
from dlp.model.block import Floats, constant, is_constant
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm


@dataclass(frozen=True)
class BoxedColumns(ScaledColumns):
    """The standard form's x is `half` times this form's. A column taken out has bounds of 0."""

    half: Floats
    middle: Floats


class NormalisedForm:
    """No column may go further than `reach` from the value nearest 0 within its own bounds."""

    def __init__(self, form: StandardForm, reach: float) -> None:
        self.standard, self.reach = form, reach
        self.sweep, self.define, self.derive = form.sweep, form.define, form.derive
        self.columns = form.derive(_normalise, form.columns, reach)
        self.A = form.derive(_scale_matrix, form.A, self.columns)
        self.b, self.rows = form.b, form.rows
        self.widest = max(form.sweep(_widest, self.columns), default=0.0) or reach  # half a width
        self.cost_size = self.widest * form.dual_size

    def standard_x(self, z: PerBlock[Floats]) -> PerBlock[Floats]:
        """The standard form's x for y = clip(z), exactly on each bound that y has reached."""
        return self.derive(_standard_x, self.standard.columns, self.columns, z, self.reach)

    def pull_on_artificial_bounds(self, pull: PerBlock[Floats]) -> float:
        """The norm, in the standard form's units, of the entries that point at such a bound."""
        columns = self.standard.columns, self.columns
        return math.sqrt(self.sweep(_artificial_squares, *columns, pull, self.reach))


def furthest(form: StandardForm, x: PerBlock[Floats]) -> float:
    """The least `reach` that holds x, but for its slacks: those of a saved point are A x."""
    return max(form.without_slacks.sweep(_furthest, form.columns, x), default=0.0)


def _furthest(standard: ScaledColumns, x: Floats) -> list[float]:
    return [float(abs(x - np.clip(0.0, standard.lower, standard.upper)).max(initial=0.0))]


def _widest(columns: BoxedColumns) -> list[float]:
    return [float(columns.half.max(initial=0.0, where=columns.scale != 0))]


def _artificial_squares(
    standard: ScaledColumns, columns: BoxedColumns, pull: Floats, reach: float
) -> float:
    lower, upper = _box(standard.lower, standard.upper, reach)
    artificial = np.where(pull > 0, upper < standard.upper, lower > standard.lower)
    part = pull[artificial] / columns.half[artificial]
    return float(part @ part)


def _standard_x(standard: ScaledColumns, columns: BoxedColumns, z: Floats, reach: float) -> Floats:
    lower, upper = _box(standard.lower, standard.upper, reach)
    inside = np.clip(z * columns.half, lower, upper)
    return np.where(z <= columns.lower, lower, np.where(z >= columns.upper, upper, inside))


def _box(lower: Floats, upper: Floats, reach: float) -> tuple[Floats, Floats]:
    if is_constant(lower) and is_constant(upper):
        lower, upper = lower[:1], upper[:1]
    origin = np.clip(0.0, lower, upper)
    return np.maximum(lower, origin - reach), np.minimum(upper, origin + reach)


def _normalise(standard: ScaledColumns, reach: float) -> BoxedColumns:
    lower, upper = _box(standard.lower, standard.upper, reach)
    half = np.where(lower < upper, 0.5 * (upper - lower), 1.0)
    vectors = lower / half, upper / half, half, 0.5 * (lower + upper) / half
    if half.size != standard.c.size:
        lower, upper, half, middle = (constant(vector[0], standard.c.size) for vector in vectors)
    else:
        lower, upper, half, middle = vectors
    return BoxedColumns(standard.c * half, lower, upper, standard.scale * half, half, middle)


def _scale_matrix(A: ScaledMatrix, columns: BoxedColumns) -> ScaledMatrix:
    return replace(A, column_scale=columns.scale)
