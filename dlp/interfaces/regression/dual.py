"""The dual of quantile regression: a row for each coefficient, and a column for each observation.

With weights w of sum W, and rho(r) = max(q r, (q - 1) r) for the quantile q,

    minimise over b, b0:   sum_i w_i rho(y_i - x_i'b - b0) + alpha W |b|_1

has the dual

    maximise y'd   subject to   |X'd| <= alpha W,   sum_i d_i = 0,   (q - 1) w <= d <= q w

whose rows' multipliers are b and b0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from dlp.block import Floats
from dlp.errors import InputError
from dlp.interfaces.regression.observations import Observations, Transposed
from dlp.problem import Problem

MODERATE = 2.0**8
"""Data within this factor of 1 in size, and of their spread in offset, are used as they are."""


@dataclass(frozen=True)
class Units:
    """value = origin + unit * number.

    The solver's residuals have a 1 in their denominators, so tiny data would pass at any point,
    and a far origin makes a feature all but parallel to the intercept. Neither a change of unit
    nor, given an intercept, one of origin changes the fit.
    """

    origin: Floats
    unit: Floats

    @classmethod
    def of(cls, sample: Floats, movable: bool) -> "Units":
        """For each column of the sample."""
        centre = np.median(sample, axis=0)
        far = movable & (abs(centre) > MODERATE * _typical(sample - centre))
        origin = np.where(far, centre, 0.0)
        return cls(origin, _unit_for(_typical(sample - origin)))

    def express(self, values: Floats) -> Floats:
        moved = values - self.origin if self.origin.any() else values
        return moved / self.unit if (self.unit != 1).any() else moved


class Dual:
    """`X` is a CSR matrix or a dense array, lazy or not. `y` and `weights` are dense vectors."""

    def __init__(
        self, X: Any, y: Any, weights: Any, quantile: float, alpha: float, intercept: bool
    ) -> None:
        count, features = X.shape
        self._intercept = intercept
        if scipy.sparse.issparse(X):
            sizes = abs(X).max(axis=0).toarray().ravel()
            self._features = Units(np.zeros(features), _unit_for(sizes))
            A = self._sparse_design(X).T
        else:
            rows = Observations(X, "X")
            self._features = Units.of(rows.sample(), intercept)
            A = Transposed(rows, self._dense_design, (features + intercept, count))
        targets = Observations(y, "y")
        self._target = Units.of(targets.sample(), intercept)
        c: Any = Transposed(targets, self._target.express, (count,))

        # Weights are scaled to a mean of 1, so that W is the number of observations.
        limits = np.append(alpha * count / self._features.unit, [0.0] * intercept)
        box = _box(weights, quantile)
        self.problem = Problem(c, A, -limits, limits, *box, maximize=True)

    def coefficients(self, multipliers: Floats) -> tuple[Floats, float]:
        """b and b0 in the user's units."""
        features, target = self._features, self._target
        b = multipliers[: features.unit.size] * target.unit / features.unit
        if not self._intercept:
            return b, 0.0
        return b, float(target.origin + target.unit * multipliers[-1] - features.origin @ b)

    def _dense_design(self, X: Floats) -> Floats:
        X = self._features.express(X)
        if not self._intercept:
            return X
        design = np.empty((X.shape[0], X.shape[1] + 1))
        design[:, :-1], design[:, -1] = X, 1.0
        return design

    def _sparse_design(self, X: Any) -> Any:
        if (self._features.unit != 1).any():
            X = X @ scipy.sparse.diags_array(1 / self._features.unit, format="csr")
        if not self._intercept:
            return X
        ones = scipy.sparse.csr_array(np.ones((X.shape[0], 1)))
        return scipy.sparse.hstack((X, ones), format="csr")


def _box(weights: Any, quantile: float) -> tuple[Any, Any]:
    """The bounds on d, for the weights over their mean."""
    if weights is None:
        return quantile - 1, quantile
    rows, total = Observations(weights, "sample_weight"), 0.0
    for start, part in rows.parts():
        if part.min() < 0:
            raise InputError(
                f"sample_weight[{start + part.argmin()}] is {part.min()}; "
                "a negative weight rewards error, so give zero or more"
            )
        total += float(part.sum())
    if total == 0:
        raise InputError("every sample_weight is zero; give at least one non-zero weight")
    mean = total / weights.shape[0]
    return (
        Transposed(rows, lambda w: (quantile - 1) * (w / mean), weights.shape),
        Transposed(rows, lambda w: quantile * (w / mean), weights.shape),
    )


def _typical(sample: Floats) -> Floats:
    """The median size of each column's nonzeros, or 0 if it has none."""
    sizes = np.sort(abs(sample), axis=0)
    middle = len(sizes) - 1 - np.count_nonzero(sizes, axis=0, keepdims=True) // 2
    return np.take_along_axis(sizes, middle, axis=0)[0]


def _unit_for(size: Floats) -> Floats:
    """A power of two, so that no digit is rounded."""
    moderate = (size == 0) | ((size >= 1 / MODERATE) & (size <= MODERATE))
    return np.where(moderate, 1.0, np.ldexp(1.0, np.frexp(size)[1]))
