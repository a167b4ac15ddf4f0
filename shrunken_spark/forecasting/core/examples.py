"""Sample the past forecasts that the regressions learn from."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from shrunken_spark.forecasting.core.features import ForecastPoints
from shrunken_spark.forecasting.core.forecaster import PanelForecaster
from shrunken_spark.mathematics.batch import Array

# The oldest example weighs exp(-AGE_DECAY) times as much as the newest.
# benchmarks/forecast_constants.py tries other values.
AGE_DECAY = 0.7
_EXAMPLES_WANTED = 30_000
# Examples come from so many of the last periods.
_SPANS = {"day": 730, "week": 156, "month": 96}
_DEFAULT_SPAN = 156
# The sampling rate is rounded to so many steps per doubling, so that more data rarely changes it.
_RATES_PER_DOUBLING = 4
# Streams of `Panel.quasi_random`.
_COPIES_STREAM = 0
_HORIZON_STREAM = 1


@dataclass(frozen=True)
class Examples:
    """N past forecasts, each of one series' period `target`, made after the period `last`.

    All are (N,). `weight` undoes the sampling, and favours recent periods.
    """

    series: Array
    last: Array
    target: Array
    weight: Array

    def __len__(self) -> int:
        return len(self.series)

    def points(self, series_count: int) -> ForecastPoints:
        return ForecastPoints(self.last, self.target, series_count, self.series)

    def take(self, index: Array) -> Examples:
        return Examples(**{name: column[index] for name, column in vars(self).items()})

    def with_history(self, count: Array) -> Examples:
        """Return those with an observation to forecast from, given the running `count` (T, K)."""
        has_history = (self.last >= 0) & (count[np.maximum(self.last, 0), self.series] > 0)
        return self.take(has_history)


def sample_examples(on_panel: PanelForecaster, horizon: int, size_cap: float) -> Examples:
    """Return forecasts of recent observations, made from 1 to `horizon` periods ahead.

    Each observation has its own quasi-random number, so changing one does not redraw the rest.
    """
    panel = on_panel.panel
    span = _SPANS.get(str(panel.seasons.kind), _DEFAULT_SPAN)
    first = max(panel.known - span, 1)
    target, series = np.nonzero(on_panel.smoothed.residuals.scored[first : panel.known])
    target += first

    # Each observation gives a whole number of examples, which is right on average.
    expected_copies = _expected_copies(on_panel, target, series, horizon, size_cap)
    rounding = panel.quasi_random(_COPIES_STREAM, series, target + panel.seasons.first)
    copies = (expected_copies + rounding).astype(np.int64)
    observation = np.repeat(np.arange(len(copies)), copies)
    target = target[observation]
    series = series[observation]

    # The copies of one observation are spread evenly over the horizon.
    copy_number = np.arange(len(observation)) - np.repeat(copies.cumsum() - copies, copies)
    offset = panel.quasi_random(_HORIZON_STREAM, series, target + panel.seasons.first)
    share_of_horizon = (offset + copy_number / copies[observation]) % 1
    last = target - 1 - (share_of_horizon * horizon).astype(np.int64)

    recency = np.exp(-AGE_DECAY * (panel.known - target) / (panel.known - first + 1))
    weight = recency / expected_copies[observation]
    examples = Examples(series=series, last=last, target=target, weight=weight)
    return examples.with_history(on_panel.history.count)


def _expected_copies(
    on_panel: PanelForecaster, target: Array, series: Array, horizon: int, size_cap: float
) -> Array:
    """Return (N,): how often to draw each observation. Those of larger series matter more."""
    history = on_panel.history
    # The size as of the observation's earliest forecast, which its own demand has not yet moved.
    earliest_last = np.maximum(target - horizon, 0)
    size = on_panel.smoothed.levels.size.slow[earliest_last, series] + history.floor[series]
    capped_size = np.minimum(size * history.unit[series], size_cap)
    importance = np.sqrt(capped_size / on_panel.forecaster.typical)
    log_rate = math.log2(_EXAMPLES_WANTED / max(importance.sum(), 1))
    rate = 2 ** (round(_RATES_PER_DOUBLING * log_rate) / _RATES_PER_DOUBLING)
    return np.minimum(rate * importance, horizon)
