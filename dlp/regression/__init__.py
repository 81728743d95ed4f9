"""Quantile regression, as a scikit-learn estimator."""

from dlp.regression.estimator import QuantileRegressor

__all__ = ["QuantileRegressor"]
