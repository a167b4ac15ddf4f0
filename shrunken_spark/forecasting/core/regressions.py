"""Fit the two regressions to the examples, and then the network that corrects them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.forecasting.core.examples import Examples
from shrunken_spark.forecasting.core.extrapolation import ranges_of
from shrunken_spark.forecasting.core.forecaster import Forecast, PanelForecaster
from shrunken_spark.forecasting.core.network_inputs import RecentSales
from shrunken_spark.forecasting.core.network_training import fit_network, trust_in
from shrunken_spark.forecasting.core.weights import fit_mean, fit_width, predict_width
from shrunken_spark.mathematics.batch import Array

# The regressions were fitted to the training residuals, so those of new periods are larger.
# benchmarks/forecast_constants.py tries other values.
WIDENING = 1.07
# The bound on an example's demand over its `Features.scale`, and on a sum's standardised residual.
_LARGEST_MULTIPLE = 100


@dataclass(frozen=True)
class TrainingResiduals:
    """The standardised residuals of N past forecasts, (N,) each.

    signal: each forecast's mean over its width.
    widening: how many times larger the residuals of new periods are expected to be.
    """

    values: Array
    weight: Array
    signal: Array
    pool: Array
    widening: float = 1.0


def fit_to_examples(
    on_panel: PanelForecaster, examples: Examples, size_cap: float
) -> tuple[PanelForecaster, TrainingResiduals]:
    """Return the forecaster with its weights and any network, and the examples' residuals."""
    history = on_panel.history
    points = examples.points(len(history.panel))
    features = on_panel.features(points)
    periods = max(len(np.unique(examples.target)), 1)

    # Costs grow with a series' size, so its weight does too. The cap leaves room for a busy period.
    size = np.minimum(features.scale * points.of_series(history.unit), 2 * size_cap)
    weight = examples.weight * size
    weight = (weight / (weight.sum() or 1)).astype(np.float32)

    # 1. Regress the mean, and then the width on what the mean leaves.
    expected = bounded(points.at_target(history.values) / features.scale)
    mean_weights = fit_mean(features.mean, expected - features.base, weight, periods)
    mean = on_panel.relative_mean(points, features, mean_weights)
    demand = bounded(points.at_target(history.drawn) / features.scale)
    width_weights = fit_width(features.width, np.abs(demand - mean), weight, periods)
    forecast = Forecast(mean, predict_width(features, width_weights))
    ranges = None if on_panel.yearly is None else ranges_of(features)
    forecaster = replace(on_panel.forecaster, mean=mean_weights, width=width_weights, ranges=ranges)

    def residuals_of(forecast: Forecast, widening: float) -> TrainingResiduals:
        return TrainingResiduals(
            values=(demand - forecast.mean) / forecast.width,
            # A standardised residual costs in proportion to its width.
            weight=weight * forecast.width,
            signal=forecast.mean / forecast.width,
            pool=points.of_series(history.panel.pool),
            widening=widening,
        )

    residuals = residuals_of(forecast, WIDENING)
    on_panel = replace(on_panel, forecaster=forecaster)

    # 2. Fit the network to what is left. The user's own forecast is never corrected.
    trust = 0.0 if forecaster.is_given else trust_in(examples, residuals.weight)
    if not trust:
        return on_panel, residuals
    on_panel = replace(on_panel, recent=RecentSales.of(on_panel.smoothed))
    inputs = on_panel.network_inputs(points, features, forecast)
    fitted = fit_network(inputs, residuals.values, residuals.weight, examples.target, trust)
    if fitted is None:
        return on_panel, residuals

    # What the network gains on its own examples is partly luck, so the residuals are widened by as
    # much. As far as the network is trusted, that takes the place of the regressions' widening.
    widening = fitted.gain * (1 + (WIDENING - 1) * (1 - trust))
    corrected = on_panel.corrected(points, forecast, fitted.correction)
    forecaster = replace(forecaster, network=fitted.network)
    return replace(on_panel, forecaster=forecaster), residuals_of(corrected, widening)


def bounded(multiples: Array) -> Array:
    return np.clip(multiples, -_LARGEST_MULTIPLE, _LARGEST_MULTIPLE)
