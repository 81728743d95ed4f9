"""The scikit-learn side of quantile regression: parameters, validation and prediction."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from dlp.errors import InputError
from dlp.model.block import Floats, constant
from dlp.model.options import Options, is_positive, require
from dlp.model.status import Status
from dlp.monitoring.deadline import Deadline, StoppedError
from dlp.regression.dual import RegressionDual
from dlp.regression.observations import Observations
from dlp.regression.reading import Readers
from dlp.results.result import without_a_point
from dlp.sources.arrays import checks
from dlp.sources.arrays.labels import check_labels, labels_of, labels_of_each
from dlp.sources.arrays.lazy import check_lazy, is_lazy


class QuantileRegressor(RegressorMixin, BaseEstimator):
    """Linear quantile regression with an L1 penalty, for any number of observations.

    It minimises what `sklearn.linear_model.QuantileRegressor` does: the weighted mean of the
    pinball loss, plus `alpha` times the L1 norm of `coef_`. X, y and the weights may also be Dask,
    Zarr or memory-mapped arrays, which are read a block at a time. Rows of pandas objects are
    matched by position, with a warning if their labels disagree.

    Args:
        quantile: strictly between 0 and 1. At 0.5 the fit has the least absolute deviations.
        alpha: the penalty's weight. The default is scikit-learn's; give 0 for none.
        fit_intercept: whether there is an intercept. It is not penalised.
        solver_options: keywords of `dlp.solve`, such as {"memory_limit": "2GB"}.

    Attributes:
        coef_, intercept_: the fit.
        n_iter_: the solver's iterations.
    """

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.solver_options = solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to X, with a row per observation. Short of the optimum, a warning says why."""
        self._check_parameters()
        check_labels(labels_of(X, "X", 0), *labels_of_each(y=y, sample_weight=sample_weight))
        if is_lazy(X):
            X = self._check_lazy(X, reset=True)
            y = _per_observation(y, "y", X.shape[0])
        else:
            # Dense values are checked block by block, on the solver's threads.
            finite = hasattr(X, "nnz")
            X, y = validate_data(
                self, X, y, accept_sparse="csr", y_numeric=True, ensure_all_finite=finite
            )
        if isinstance(sample_weight, numbers.Real):
            sample_weight = constant(float(sample_weight), X.shape[0])
        if sample_weight is not None:
            sample_weight = _per_observation(sample_weight, "sample_weight", X.shape[0])

        quantile, alpha = float(self.quantile), float(self.alpha)
        options = self.solver_options or {}
        limit = Options(time_limit=options.get("time_limit")).time_limit
        with Deadline(limit).applied() as deadline:  # a fit may take two solves
            try:
                with Readers.open(options) as readers:
                    given = sample_weight, quantile, alpha, bool(self.fit_intercept)
                    result = (dual := RegressionDual(X, y, *given, readers)).solve()
                fit = dual.coefficients(result.y)
            except StoppedError as stop:  # while waiting for a cluster
                result = without_a_point(stop, deadline.seconds)
                fit = np.full(X.shape[1], np.nan), np.nan if self.fit_intercept else 0.0
        if result.status == Status.INTERRUPTED and options.get("callback") is None:
            raise KeyboardInterrupt  # or Ctrl-C could not stop a search over many fits
        self.coef_, self.intercept_ = fit
        self.n_iter_ = result.iterations
        if result.status != Status.OPTIMAL:
            message = f"the fit is not optimal ({result.status}): {result.message}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted quantile for each row of X, in memory even if X is not."""
        check_is_fitted(self, "coef_")
        if not is_lazy(X):
            X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
            return X @ self.coef_ + self.intercept_
        predictions = np.empty(self._check_lazy(X, reset=False).shape[0])
        for start, rows in Observations(X, "X").parts():
            predictions[start : start + len(rows)] = rows @ self.coef_ + self.intercept_
        return predictions

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _check_parameters(self) -> None:
        valid = is_positive(self.quantile) and self.quantile < 1
        require(valid, "quantile", self.quantile, "a number strictly between 0 and 1")
        valid = checks.check_number(self.alpha, "alpha") >= 0
        require(valid, "alpha", self.alpha, "zero or more")
        checks.check_flag(self.fit_intercept, "fit_intercept")
        valid = isinstance(self.solver_options, Mapping | None)
        require(valid, "solver_options", self.solver_options, "a dictionary, or None")
        options = self.solver_options or {}
        if name := "whole" if options.get("whole") else "gap" if "gap" in options else None:
            raise InputError(
                f"{name} does not apply to a fit, whose coefficients are the prices of the LP that "
                "is solved; leave it out of solver_options"
            )

    def _check_lazy(self, X: Any, reset: bool) -> Any:
        if len(check_lazy(X, "X").shape) != 2 or 0 in X.shape:
            raise InputError(
                f"X has shape {X.shape}; give a row per observation and a column per feature, "
                "and at least one of each"
            )
        return validate_data(self, X, skip_check_array=True, reset=reset)


def _per_observation(values: Any, name: str, count: int) -> Any:
    vector = check_lazy(values, name) if is_lazy(values) else checks.as_floats(values, name)
    if vector.shape != (count,):
        raise InputError(
            f"{name} has shape {vector.shape}, but X has {count:,} rows; give one entry per row"
        )
    return vector
