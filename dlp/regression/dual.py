"""Quantile regression as an LP, whose dual has a row for each coefficient.

With weights w of sum W, and for the quantile q, the textbook's LP is

    minimise     sum_i w_i (q over_i + (1 - q) under_i) + alpha W |b|_1
    subject to   x_i'b + b0 + over_i - under_i = y_i,   over, under >= 0

The survey would find its private columns, `over` and `under`. Here they are known, and are alike in
all rows. So `transforms.dual` is asked for the box of one row, and X is neither copied nor read to
find them, nor is any vector held that grows with the observations. The dual is

    maximise y'd   subject to   |X'd| <= alpha W,   sum_i d_i = 0,   d_i within w_i times that box

and its rows' multipliers are b and b0.
"""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse

from dlp.errors import InputError
from dlp.model.block import Floats
from dlp.model.options import Options
from dlp.model.status import Status
from dlp.regression.least_norm import least_norm
from dlp.regression.observations import ByObservation, DataUnits, Observations, spans, typical_size
from dlp.regression.reading import Readers
from dlp.results.result import Result
from dlp.solve import solve
from dlp.sources.problem import Problem
from dlp.transforms.dual import multiplier_box

OUTLYING = 2.0**14
"""Targets are clipped to this many times their typical size.

The gap is relative to the loss, so one 999999999 among the targets would let a poor fit pass.
The optimum stays where it is as long as such a target stays on its side of the fit.
"""

SMALL = 1e-3
"""Only a multiplier under this may be a zero with rounding error, which takes a pass to test."""


class RegressionDual:
    """`X` is a CSR matrix or a dense array, lazy or not. `y` and `weights` are dense vectors."""

    def __init__(
        self,
        X: Any,
        y: Any,
        weights: Any,
        quantile: float,
        alpha: float,
        intercept: bool,
        readers: Readers,
    ) -> None:
        count, features = X.shape
        self._intercept, self._penalised, self._readers = intercept, alpha > 0, readers
        if scipy.sparse.issparse(X):
            sizes = abs(X).max(axis=0).toarray().ravel()
            self._features = DataUnits.for_sizes(sizes, np.zeros(features))
            A = self._sparse_design(X).T
        else:
            rows = Observations(X, "X")
            self._features = DataUnits.of(rows.glimpse(), intercept)
            design = partial(_dense_design, self._features, intercept)
            A = ByObservation(rows, design, (features + intercept, count))

        targets = Observations(y, "y")
        sample = _sample(targets, readers)
        self._target = DataUnits.of(sample, intercept)
        self._reach = OUTLYING * float(typical_size(self._target.express(sample))) or np.inf
        self._true_costs: Any = ByObservation(targets, self._target.express, (count,))
        costs: Any = ByObservation(targets, partial(_clipped, self._target, self._reach), (count,))

        # Weights are scaled to a mean of 1, so that W is the number of observations.
        limits = np.append(alpha * count / self._features.unit, [0.0] * intercept)
        box = _box(weights, quantile, readers)
        self.problem = Problem(costs, A, -limits, limits, *box, maximize=True)

    def solve(self) -> Result:
        """With a penalty, y is exactly 0 for a removed coefficient. Without, it has least norm."""
        options = self._readers.options
        result = solve(self.problem, **options)
        if result.status == Status.OPTIMAL and self._nears_an_outlier(result.y):
            # The checkpoint and the output now hold the solve that is being done over.
            again: dict[str, Any] = {**options, "checkpoint": None, "overwrite": True}
            result = solve(replace(self.problem, c=self._true_costs), **again)
        if not self._penalised:
            if result.status != Status.OPTIMAL:
                return result
            scales = 1 / self._features.unit
            return replace(result, y=least_norm(self.problem, result.y, scales, self._readers))
        allowance = options.get("tol", Options.tol) * abs(result.objective)
        return replace(result, y=np.where(self._negligible(result.y, allowance), 0.0, result.y))

    def coefficients(self, multipliers: Floats) -> tuple[Floats, float]:
        """b and b0 in the user's units."""
        features, target = self._features, self._target
        b = multipliers[: features.unit.size] * target.unit / features.unit
        if not self._intercept:
            return b, 0.0
        return b, float(target.origin + target.unit * multipliers[-1] - features.origin @ b)

    def _nears_an_outlier(self, multipliers: Floats) -> bool:
        """Whether the fit comes halfway to a target that was clipped."""
        far = self._readers.columns(self._true_costs).map(_has_outliers, self._reach).gather()
        if not (runs := list(compress(spans(self._true_costs), far))):
            return False
        parts = self._readers.columns(self.problem.A, self._true_costs, runs=runs)
        return any(parts.map(_comes_halfway, multipliers, self._reach).gather())

    def _negligible(self, multipliers: Floats, allowance: float) -> Any:
        """The penalised multipliers that cannot change the loss by more than `allowance`."""
        problem = self.problem
        small = (problem.row_upper > 0) & (multipliers != 0) & (abs(multipliers) < SMALL)
        if not small.any():
            return small
        leverage = self._readers.columns(problem.A, problem.lower, problem.upper).map(_leverage)
        return small & (abs(multipliers) * leverage.sum() <= allowance)

    def _sparse_design(self, X: Any) -> Any:
        if (self._features.unit != 1).any():
            X = X @ scipy.sparse.diags_array(1 / self._features.unit, format="csr")
        if not self._intercept:
            return X
        ones = scipy.sparse.csr_array(np.ones((X.shape[0], 1)))
        return scipy.sparse.hstack((X, ones), format="csr")


def _dense_design(features: DataUnits, intercept: bool, X: Floats) -> Floats:
    X = features.express(X)
    if not intercept:
        return X
    design = np.empty((X.shape[0], X.shape[1] + 1))
    design[:, :-1], design[:, -1] = X, 1.0
    return design


def _clipped(target: DataUnits, reach: float, y: Floats) -> Floats:
    y = target.express(y)
    return y if abs(y).max() <= reach else y.clip(-reach, reach)


def _sample(targets: Observations, readers: Readers) -> Floats:
    if isinstance(targets.array, np.ndarray):
        return targets.glimpse()
    return np.concatenate(
        readers.columns(targets.as_columns()).map(_every, targets.stride).gather()
    )


def _every(run: list[Any], stride: int) -> Any:
    start, targets = run
    return targets[-start % stride :: stride].copy()


def _has_outliers(run: list[Any], reach: float) -> bool:
    return bool((abs(run[1]) > reach).any())


def _comes_halfway(run: list[Any], multipliers: Floats, reach: float) -> bool:
    _, A, targets = run
    far, fitted = abs(targets) > reach, multipliers @ A
    return bool((np.sign(targets[far]) * fitted[far] > reach / 2).any())


def _leverage(run: list[Any]) -> Any:
    _, A, lower, upper = run
    return abs(A) @ (upper - lower)


def _total_weight(run: list[Any]) -> float:
    start, weights = run
    if weights.min() < 0:
        raise InputError(
            f"sample_weight[{start + weights.argmin()}] is {weights.min()}; "
            "a negative weight rewards error, so give zero or more"
        )
    return float(weights.sum())


def _box(weights: Any, quantile: float, readers: Readers) -> tuple[Any, Any]:
    """The bounds on d, for the weights over their mean."""
    lower, upper = multiplier_box(costs=[quantile, 1 - quantile], entries=[1.0, -1.0])
    if weights is None:
        return lower, upper
    rows = Observations(weights, "sample_weight")
    total = readers.columns(rows.as_columns()).map(_total_weight).sum()
    if total == 0:
        raise InputError("every sample_weight is zero; give at least one non-zero weight")
    mean = total / weights.shape[0]
    return (
        ByObservation(rows, lambda w: lower * (w / mean), weights.shape),
        ByObservation(rows, lambda w: upper * (w / mean), weights.shape),
    )
