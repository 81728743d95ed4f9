"""The LP as section 3.1 assumes it, and the passes over its columns.

The thesis's parameters are absolute numbers, chosen for rows of unit norm and data of a certain
size. So rows are normalised here, and x and c measured in units that give them that size. All
that this class takes and returns is in those terms, but for x, which stays as the form has it.
Inequality rows keep their bounds, and the form's slack columns go unused.
"""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.kernels.scaled import ScaledMatrix
from dlp.methods.exterior_penalty import kernels as exterior
from dlp.methods.exterior_penalty.penalty import RowBounds
from dlp.methods.method import Iterate
from dlp.model.block import Floats, constant
from dlp.model.status import Residuals
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm

TYPICAL_MULTIPLIER = 3.0
"""The size given to |c| / sqrt(m), while b_i gets 1. The thesis's LPs have about 5 and 0.6."""


@dataclass(frozen=True)
class Products(Totals):
    """Products of g, the projected antigradient (3.3), and e, the last direction within bounds.

    They determine the penalty along d = g + beta e for any beta, with no further pass.
    """

    Ag: Floats
    Ae: Floats
    cost: float
    gap: float
    dual_squares: float
    squares: float  # |x|^2
    gg: float
    gg_last: float
    ge: float
    eg_last: float
    ee: float
    g_speed: float = largest()  # one over the longest step along g within the bounds
    e_speed: float = largest()


@dataclass(frozen=True)
class Gradients:
    g: Floats
    e: Floats
    sums: Floats  # this block's share of the scalars in `Products`


@dataclass(frozen=True)
class ConjugateDirection:
    """d = g + beta e."""

    vectors: PerBlock[Gradients]
    beta: float


@dataclass(frozen=True)
class Move(Totals):
    """Products of s, a step along d that has been clipped to the bounds."""

    As: Floats
    gs: float
    speed: float = largest()  # one over (3.7)


@dataclass(frozen=True)
class _Norms(Totals):
    rows: Floats
    costs: float


class Normalised:
    def __init__(self, form: StandardForm) -> None:
        self._form, self._lp = form, form.without_slacks
        self.cols = self._lp.cols
        squares = self._lp.sweep(_squared_norms, form.A, form.columns)
        self._norms = np.sqrt(np.where(squares.rows > 0, squares.rows, 1.0))
        typical_norm = np.sqrt(np.mean(self._norms**2)) if form.rows else np.float64(1.0)
        self._x_unit = form.primal_size / typical_norm
        self._c_unit = np.sqrt((squares.costs or 1.0) / max(form.rows, 1)) / TYPICAL_MULTIPLIER
        self._row_unit = self._norms * self._x_unit
        self.rows = RowBounds(form.row_lower / self._row_unit, form.row_upper / self._row_unit)

    def start(self, point: Point | None) -> tuple[PerBlock[Floats], Floats, Floats]:
        """x, A x and the multipliers at `point`, or else at the point nearest the origin."""
        form = self._form
        x = self._lp.define(_within_bounds, form.columns, 0.0 if point is None else point.x)
        Ax = self._lp.sweep(ScaledMatrix.times, form.A, x) / self._row_unit
        return x, Ax, np.zeros(form.rows) if point is None else point.y * self._norms / self._c_unit

    def antigradient(
        self, x: PerBlock[Floats], y: Floats, last: ConjugateDirection | None
    ) -> tuple[PerBlock[Gradients], Products]:
        """One pass. Without a last direction, e is zero."""
        form, y = self._form, y * self._c_unit / self._norms
        earlier = (None, 0.0) if last is None else (last.vectors, last.beta)
        units = self._x_unit, self._c_unit
        vectors = self._lp.define(_vectors, form.A, form.columns, x, y, *earlier, *units)
        return vectors, self._lp.sweep(_products, form.A, vectors, self._norms)

    def advance(self, x: PerBlock[Floats], d: ConjugateDirection, step: float) -> PerBlock[Floats]:
        """x + step d, clipped to the bounds. The next pass computes it."""
        t = step * self._x_unit
        return self._lp.define(_advance, self._form.columns, x, d.vectors, d.beta, t)

    def measure(self, x: PerBlock[Floats], d: ConjugateDirection, moved: PerBlock[Floats]) -> Move:
        """One pass."""
        form, units = self._form, (self._x_unit, self._row_unit)
        return self._lp.sweep(_move, form.A, form.columns, x, moved, d.vectors, d.beta, *units)

    def iterate(
        self, x: PerBlock[Floats], Ax: Floats, y: Floats, sums: Products, step: float
    ) -> Iterate:
        """The point in the form's terms. `sums` are those of x and y."""
        rows, unit = self.rows, self._x_unit * self._c_unit
        row_bound = np.where(y > 0, rows.lower, rows.upper)
        bounded = np.isfinite(row_bound)
        gap = unit * (sums.gap + y[bounded] @ (Ax - row_bound)[bounded])
        objective = unit * sums.cost + self._form.offset
        estimate = Residuals(
            primal=float((rows.violations(Ax) / (1 + abs(Ax))).max(initial=0.0)),
            dual=float(np.hypot(np.sqrt(sums.dual_squares), norm(y[~bounded])) / (1 + norm(y))),
            gap=float(abs(gap) / (1 + abs(objective) + abs(objective - gap))),
        )
        point = Point(x, y * self._c_unit / self._norms)
        return Iterate(point, float(objective), float(objective - gap), estimate, step)


def _squared_norms(A: ScaledMatrix, columns: ScaledColumns) -> _Norms:
    rows = matrix.row_squares(A.unscaled, columns.scale != 0, A.rows.scale)
    return _Norms(rows[A.rows.kept], float(columns.c @ columns.c))


def _within_bounds(columns: ScaledColumns, x: Floats | float) -> Floats:
    return np.clip(x, columns.lower, columns.upper)


def _vectors(
    A: ScaledMatrix,
    columns: ScaledColumns,
    x: Floats,
    y: Floats,
    last: Gradients | None,
    beta: float,
    x_unit: float,
    c_unit: float,
) -> Gradients:
    place, unit = (x, columns.lower, columns.upper), x_unit * c_unit
    g, cost, gap, dual_squares = exterior.antigradient(
        A.transposed_times(y), columns.c, c_unit, *place
    )
    g_last, e_last = (constant(0.0, x.size),) * 2 if last is None else (last.g, last.e)
    e, *dots, g_speed, e_speed = exterior.carry_direction(g, g_last, e_last, beta, *place)
    sizes = cost / unit, gap / unit, dual_squares / c_unit**2, x @ x / x_unit**2
    return Gradients(g, e, np.array([*sizes, *dots, g_speed * x_unit, e_speed * x_unit]))


def _products(A: ScaledMatrix, vectors: Gradients, norms: Floats) -> Products:
    return Products(A.times(vectors.g) / norms, A.times(vectors.e) / norms, *vectors.sums)


def _advance(
    columns: ScaledColumns, x: Floats, vectors: Gradients, beta: float, t: float
) -> Floats:
    return exterior.clipped_step(x, t, vectors.g, vectors.e, beta, columns.lower, columns.upper)


def _move(
    A: ScaledMatrix,
    columns: ScaledColumns,
    x: Floats,
    moved: Floats,
    vectors: Gradients,
    beta: float,
    x_unit: float,
    row_unit: Floats,
) -> Move:
    bounds = columns.lower, columns.upper
    s, gs, speed = exterior.measure_step(x, moved, vectors.g, vectors.e, beta, *bounds)
    return Move(A.times(s) / row_unit, gs / x_unit, speed * x_unit)
