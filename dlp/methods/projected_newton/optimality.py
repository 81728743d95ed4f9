"""How near optimal a pair x, y is, for a method that keeps no multipliers for the bounds."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.methods.method import Iterate
from dlp.model.block import Floats
from dlp.model.status import Residuals
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm


@dataclass(frozen=True)
class Optimality(Totals):
    Ax: Floats
    squares: float  # |x|^2
    cost: float  # c'x
    bound_terms: float  # the bounds' part of the dual objective
    dual_squares: float  # of the dual infeasibilities: reduced costs of a sign with no finite bound

    @classmethod
    def of(cls, A: ScaledMatrix, columns: ScaledColumns, x: Floats, z: Floats) -> "Optimality":
        """A block's part, given the reduced costs z."""
        bounds = np.where(z >= 0, columns.lower, columns.upper)
        finite = np.isfinite(bounds)
        terms, infeasible = z @ np.where(finite, bounds, 0.0), z[~finite]
        sums = x @ x, columns.c @ x, terms, infeasible @ infeasible
        return cls(A.times(x), *map(float, sums))

    @property
    def x_norm(self) -> float:
        return math.sqrt(self.squares)

    def iterate(self, form: StandardForm, point: Point, step: float) -> Iterate:
        objective = self.cost + form.offset
        bound = float(form.b @ point.y) + self.bound_terms + form.offset
        estimate = Residuals(
            primal=float(norm(form.b - self.Ax)) / (form.primal_size + self.x_norm),
            dual=math.sqrt(self.dual_squares) / (form.dual_size + float(norm(point.y))),
            gap=abs(objective - bound) / (1 + abs(objective) + abs(bound)),
        )
        return Iterate(point, objective, bound, estimate, step)


def assess(form: StandardForm, point: Point) -> Optimality:
    """A pass of its own, for a point that no other pass visits."""
    return form.sweep(_assess, form.A, form.columns, point.x, point.y)


def _assess(A: ScaledMatrix, columns: ScaledColumns, x: Floats, y: Floats) -> Optimality:
    return Optimality.of(A, columns, x, columns.c - A.transposed_times(y))
