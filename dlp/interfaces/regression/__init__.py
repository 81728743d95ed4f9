"""Quantile regression, as a scikit-learn estimator."""

from dlp.interfaces.regression.estimator import QuantileRegressor

__all__ = ["QuantileRegressor"]
