"""The plain LightGBM peer: one quantile model on lags, levels, the calendar and the covariates."""

from __future__ import annotations

from typing import NamedTuple

import lightgbm
import numpy as np
import pandas as pd

from benchmarks.history import PERIODS_PER_YEAR, History
from shrunken_spark.mathematics.batch import Array

TREES = 120
MAX_EXAMPLES = 100_000
MIN_OBSERVATIONS = 3
SETTINGS = dict(
    objective="quantile",
    min_data_in_leaf=100,
    feature_fraction=0.8,
    max_bin=63,
    num_threads=1,
    verbose=-1,
)


class Examples(NamedTuple):
    """Forecasts of a series in period `target` from its sales up to period `last`. Each is (N,)."""

    series: Array
    last: Array
    target: Array

    def read(self, values: Array, period: Array) -> Array:
        """Return each example's entry of `values` (K, periods), or NaN before the first period."""
        return np.where(period >= 0, values[self.series, np.maximum(period, 0)], np.nan)


def smoothed(values: Array, decay: float, step: int = 1) -> Array:
    """Return exponentially weighted means (K, periods), over periods that are `step` apart."""
    means = np.empty(values.shape)
    for start in range(step):
        part = pd.DataFrame(values[:, start::step].T)
        means[:, start::step] = part.ewm(alpha=1 - decay).mean().to_numpy().T
    return means


class PlainFeatures:
    """Running statistics (K, origin) of the sales before an origin, and the features from them."""

    def __init__(self, history: History, origin: int) -> None:
        self.history = history
        self.origin = origin
        self.year = PERIODS_PER_YEAR[history.frequency]
        self.sales = sales = history.sales[:, :origin]
        self.observation_count = np.cumsum(~np.isnan(sales), axis=1)
        typical_size = np.nanmedian(smoothed(np.abs(sales), 0.999)[:, -1])
        # The floor gives a series of zeros a size to divide by.
        self.size_floor = 0.05 * typical_size + 1e-3
        self.size = smoothed(np.abs(sales), 0.93) + self.size_floor
        self.means = {decay: smoothed(sales, decay) for decay in (0.5, 0.8, 0.9, 0.97)}
        self.deviation = np.sqrt(np.maximum(smoothed(sales**2, 0.9) - self.means[0.9] ** 2, 0))
        self.zero_share = smoothed(np.where(np.isnan(sales), np.nan, sales == 0), 0.9)
        weekday_decays = (0.001, 0.6, 0.9) if history.frequency == "D" else ()
        self.weekday_means = {decay: smoothed(sales, decay, step=7) for decay in weekday_decays}
        self.covariates = [history.matrix(name) for name in history.covariates]
        self.covariate_means = [smoothed(column[:, :origin], 0.9) for column in self.covariates]

    def training_examples(self, max_count: int, seed: int) -> Examples:
        """Return random observations, each forecast from a random number of periods before it."""
        ahead = self.history.ahead
        random = np.random.default_rng(seed)
        observed = np.argwhere(~np.isnan(self.sales))
        count = min(max_count, len(observed) * ahead)
        series, target = observed[random.integers(len(observed), size=count)].T
        last = target - random.integers(1, ahead + 1, count)
        drawn = Examples(series, last, target)
        is_usable = drawn.read(self.observation_count, last) >= MIN_OBSERVATIONS
        return Examples(series[is_usable], last[is_usable], target[is_usable])

    def coming_examples(self) -> Examples:
        """Return the forecasts to make at the origin, ordered by series and then by step."""
        ahead = self.history.ahead
        series, step = np.divmod(np.arange(len(self.sales) * ahead), ahead)
        return Examples(series, np.full(len(series), self.origin - 1), self.origin + step)

    def scale(self, examples: Examples) -> Array:
        """Return each example's recent size of sales (N,)."""
        return self.size[examples.series, examples.last]

    def table(self, examples: Examples) -> Array:
        """Return the features (N, features)."""
        series, last, target = examples
        read = examples.read
        dates = self.history.dates
        scale = self.scale(examples)
        # These features are in units of sales, so they are divided by the scale at the end.
        in_units = [read(values, last) for values in (*self.means.values(), self.deviation)]
        in_units += [read(self.sales, last - lag) for lag in range(4)]
        in_units += [read(means, target - 7) for means in self.weekday_means.values()]
        columns = [
            np.log(scale),
            target - last,
            read(self.zero_share, last),
            np.minimum(read(self.observation_count, last), 30),
        ]
        if len(dates) > 1.4 * self.year:
            year_ago = read(self.sales, target - self.year)
            in_units.append(year_ago)
            period_of_year = dates.dayofyear[target] * self.year // 364
            columns += [year_ago / read(self.size, last - self.year), period_of_year]
        if self.weekday_means:
            columns += [dates.dayofweek[target], dates.day[target]]
        for covariate, mean in zip(self.covariates, self.covariate_means, strict=True):
            coming = covariate[series, target]
            columns += [coming, coming - read(mean, last)]
        columns += [column / scale for column in in_units]
        return np.column_stack(columns).astype(np.float32)


def decide(history: History, origin: int, level: float) -> Array:
    """Return the decisions (K, ahead).

    One quantile model serves all series and steps. It learns sales over each series' recent size.
    """
    features = PlainFeatures(history, origin)
    examples = features.training_examples(MAX_EXAMPLES, seed=0)
    scale = features.scale(examples)
    demand = features.sales[examples.series, examples.target]
    dataset = lightgbm.Dataset(
        features.table(examples), demand / scale, weight=scale / scale.mean()
    )
    model = lightgbm.train(dict(SETTINGS, alpha=level), dataset, TREES)

    coming = features.coming_examples()
    quantiles = model.predict(features.table(coming), num_threads=1) * features.scale(coming)
    return np.nan_to_num(quantiles.reshape(-1, history.ahead))
