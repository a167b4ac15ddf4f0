"""Keep the weights of the yearly columns to the range of values that they were fitted on.

With little more than a year of history, no example may have had a rush a year before it. The
weights are then fitted on noise, and at a column ten times as large they could give any forecast,
even none at all. So the part of a column that lies beyond its range gets its `MEAN_PRIOR` weight.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from shrunken_spark.forecasting.core import feature_names
from shrunken_spark.forecasting.core.features import Columns, Features, ForecastPoints
from shrunken_spark.forecasting.core.levels import SmoothedPanel
from shrunken_spark.forecasting.core.weights import MEAN_PRIOR, Weights
from shrunken_spark.mathematics.batch import Array

# The lowest and highest value of each yearly column, under "mean" and under "width".
Ranges = dict[str, dict[str, list[float]]]


def ranges_of(features: Features) -> Ranges:
    """Return the ranges of the examples' yearly columns. Each includes zero."""

    def ranges(columns: Columns, names: tuple[str, ...]) -> dict[str, list[float]]:
        return {
            name: [float(columns[name].min(initial=0)), float(columns[name].max(initial=0))]
            for name in names
            if name in columns
        }

    return {
        "mean": ranges(features.mean, feature_names.YEARLY.mean),
        "width": ranges(features.width, feature_names.YEARLY.width),
    }


def within_ranges(features: Features, ranges: Ranges) -> Features:
    """Clip the yearly columns. The parts that are cut off, weighted, go into `extrapolated`."""
    mean = _clipped(features.mean, ranges["mean"])
    extrapolated = np.zeros_like(features.base)
    for name, weight in MEAN_PRIOR.items():
        if name in mean:
            extrapolated += np.float32(weight) * (features.mean[name] - mean[name])
    width = _clipped(features.width, ranges["width"])
    return replace(features, mean=mean, width=width, extrapolated=extrapolated)


def limited_to_last_year(
    features: Features, weights: Weights, smoothed: SmoothedPanel, points: ForecastPoints
) -> Features:
    """Let an extrapolated pattern move the mean no further than to what last year sold.

    A lasting step in demand also looks like a pattern, which would repeat the step a year later.
    """
    extrapolated = features.extrapolated
    if extrapolated is None or not extrapolated.any():
        return features
    fitted = np.zeros_like(extrapolated)
    for name in feature_names.YEARLY.mean:
        if name in weights and name in features.mean:
            fitted += np.float32(weights[name]) * features.mean[name]

    distance = _sales_a_year_ago(smoothed, points, features) - features.base
    lowest = np.fmin.reduce(distance, axis=0, initial=0)
    highest = np.fmax.reduce(distance, axis=0, initial=0)
    limited = np.clip(fitted + extrapolated, lowest, highest) - fitted
    is_limited = (extrapolated != 0) & ~np.isnan(distance).all(axis=0)
    return replace(features, extrapolated=np.where(is_limited, limited, extrapolated))


def _sales_a_year_ago(smoothed: SmoothedPanel, points: ForecastPoints, features: Features) -> Array:
    """Return the sales of the three periods most like each target, as if they had its factor.

    The result is (3, ...), in multiples of the scale, and NaN where they were not observed.
    """
    history = smoothed.history
    factor = smoothed.factors.product
    size = features.scale / points.at_target(factor)
    apart = max(history.timescales.cycle, 1)
    sales = []
    for offset in (-apart, 0, apart):
        period = points.target - history.timescales.year + offset
        on_axis = np.maximum(period, 0)
        is_seen = (points.at(history.seen, on_axis) > 0) & points.of_forecasts(period >= 0)
        rate = points.at(history.values, on_axis) / points.at(factor, on_axis)
        sales.append(np.where(is_seen, rate / size, np.nan))
    return np.array(sales)


def _clipped(columns: Columns, ranges: dict[str, list[float]]) -> Columns:
    clipped = dict(columns)
    for name, (lowest, highest) in ranges.items():
        if name in columns:
            clipped[name] = np.clip(columns[name], lowest, highest)
    return clipped
