"""Fit and apply the weights of the two pooled regressions: the mean's and the width's."""

from __future__ import annotations

import numpy as np

from shrunken_spark.forecasting.core.features import Columns, Features
from shrunken_spark.mathematics.batch import Array

# By the identifiers of `feature_names`.
Weights = dict[str, float]

# The least ridge penalties. benchmarks/forecast_constants.py tries other values.
MEAN_RIDGE = 1e-3
WIDTH_RIDGE = 5e-4
# The penalty grows where examples are few, and steeply where periods are: all series share each
# date's residual, so a short history supports few weights, however many series it has.
_PRIOR_EXAMPLES = 10.0
_FEW_PERIODS_COEFFICIENT = 20.0

# With no evidence, most of last year repeats, and the user's forecast is half right.
MEAN_PRIOR = {"yearly_pool_level": 0.5, "yearly_own_level": 0.3, "own_forecast": 0.5}
# With no evidence, a width follows the series' own residuals, and is wide while they are few.
WIDTH_PRIOR = {"constant": -1.8, "root_mean_square_residual": 1.5, "inverse_count": 0.8}

_HUBER_STEPS = 3
_HUBER_THRESHOLD = 5.0  # In mean absolute residuals.
_GAMMA_STEPS = 8
_GAMMA_STEP_SIZE = 0.8
_LARGEST_RELATIVE_EXCESS = 8
_LOG_WIDTH_LIMITS = (-9.0, 3.0)


def predict_mean(features: Features, weights: Weights) -> Array:
    """Return the mean, in multiples of `features.scale`."""
    mean = _add_weighted(features.base.copy(), features.mean, weights)
    return mean if features.extrapolated is None else mean + features.extrapolated


def predict_width(features: Features, weights: Weights) -> Array:
    """Return the width, in multiples of `features.scale`."""
    log_width = _add_weighted(np.zeros_like(features.width["constant"]), features.width, weights)
    width = np.exp(np.clip(log_width, *_LOG_WIDTH_LIMITS))
    if features.extrapolated is None:
        return width
    # The scale is about the level, so this widens a forecast by as much as it was raised.
    return width * (1 + np.maximum(features.extrapolated, 0))


def _add_weighted(total: Array, columns: Columns, weights: Weights) -> Array:
    """Add to `total` column by column, since a matrix product's last digits depend on its shape."""
    for name, weight in weights.items():
        # Names are checked when a model is loaded. But a model fitted on one or two periods accepts
        # data of another frequency, which may lack the columns of its cycle.
        if name in columns:
            total += np.float32(weight) * columns[name]
    return total


def fit_mean(columns: Columns, target: Array, weight: Array, periods: int) -> Weights:
    """Return the weights of a ridge regression with Huber's loss, or none for a target of zeros.

    target: (N,). weight: (N,), of each example, adding up to one.
    periods: how many the examples come from.
    """
    if not columns or not target.any():
        return {}
    matrix = np.array(list(columns.values()))
    prior = np.array([MEAN_PRIOR.get(name, 0.0) for name in columns])
    relative_ridge = _ridge(MEAN_RIDGE, len(target), periods)

    robust_weight = weight
    for _ in range(_HUBER_STEPS):
        ridge = relative_ridge * float(robust_weight @ target**2)
        weighted = matrix * np.sqrt(robust_weight)
        gram = (weighted @ weighted.T).astype(float)
        # The two small additions keep the matrix invertible in single precision.
        gram += np.diag(ridge + 1e-5 * np.diag(gram) + 1e-12)
        moments = matrix @ (robust_weight * target) + ridge * prior
        solution = np.linalg.solve(gram, moments).astype(np.float32)

        absolute_residual = np.abs(target - solution @ matrix)
        threshold = _HUBER_THRESHOLD * (weight @ absolute_residual) + np.float32(1e-9)
        robust_weight = weight / np.maximum(absolute_residual / threshold, 1)
    return dict(zip(columns, solution.tolist(), strict=True))


def fit_width(columns: Columns, absolute_residual: Array, weight: Array, periods: int) -> Weights:
    """Return the weights of a gamma regression with a logarithmic link, by Fisher scoring.

    The arguments are as for `fit_mean`. Without examples, the result is `WIDTH_PRIOR`.
    """
    if not len(absolute_residual):
        return dict(WIDTH_PRIOR)
    matrix = np.array(list(columns.values()))
    prior = np.array([WIDTH_PRIOR.get(name, 0.0) for name in columns], np.float32)
    constant_index = list(columns).index("constant")
    ridge = np.full(len(prior), _ridge(WIDTH_RIDGE, len(absolute_residual), periods))
    ridge[constant_index] = 1e-6  # The constant is all but free.
    weighted = matrix * np.sqrt(weight)
    # In this regression, the Fisher information is the same at every step.
    inverse_information = np.linalg.inv(weighted @ weighted.T + np.diag(ridge))

    # Start from the prior, with the constant that makes the mean width right.
    solution = prior.copy()
    mean_residual = max(weight @ absolute_residual, 1e-6)
    solution[constant_index] += np.log(mean_residual / (weight @ np.exp(prior @ matrix)))
    for _ in range(_GAMMA_STEPS):
        width = np.exp(np.clip(solution @ matrix, *_LOG_WIDTH_LIMITS))
        relative_excess = np.minimum(absolute_residual / width - 1, _LARGEST_RELATIVE_EXCESS)
        gradient = matrix @ (weight * relative_excess) - ridge * (solution - prior)
        solution += (_GAMMA_STEP_SIZE * inverse_information @ gradient).astype(np.float32)
    return dict(zip(columns, solution.tolist(), strict=True))


def _ridge(least: float, examples: int, periods: int) -> float:
    for_few_examples = _PRIOR_EXAMPLES / max(examples, 1)
    # This falls with the fourth power of the periods: 0.4 for 10 of them, and 0.025 for 20.
    for_few_periods = (_FEW_PERIODS_COEFFICIENT / periods**2) ** 2 * 10
    return least + for_few_examples + for_few_periods
