"""LightGBM as a practised forecaster would set it up, with one set-up for all panels.

It adds seasonal, pooled and key features to those of the plain peer, and averages two models.
"""

from __future__ import annotations

from collections.abc import Callable

import lightgbm
import numpy as np
import pandas as pd

from benchmarks.history import History
from benchmarks.lightgbm_plain import SETTINGS as PLAIN_SETTINGS
from benchmarks.lightgbm_plain import Examples, PlainFeatures, smoothed
from benchmarks.panels import LEVELS
from shrunken_spark.mathematics.batch import Array

TREES = 120
MAX_CANDIDATES = 150_000
EXAMPLES = 50_000
SETTINGS = dict(
    PLAIN_SETTINGS, learning_rate=0.08, feature_fraction=0.5, cat_smooth=40, min_data_per_group=200
)
# An example's weight falls by this factor for each year of its age.
WEIGHT_DECAY_PER_YEAR = 0.8
# A key with more values than this says too little about each, so it is left out.
MAX_KEY_VALUES = 128
SEASONAL_YEARS = (1, 2)
# The decay of the level that a seasonal lift starts from. It remembers one or two months.
LEVEL_DECAY = {"D": 0.93, "7D": 0.7, "MS": 0.5}
# Past years' sales are averaged over this many periods around the target, as seasons shift.
SEASON_WIDTH = {"D": 7, "7D": 3, "MS": 1}

# Returns the number (N,) that each example's sales are divided by.
Scale = Callable[[Examples], Array]


def _key_codes(history: History) -> list[Array]:
    """Return whole-number codes (K,) for each key that has few enough values."""
    keys = history.keys
    return [pd.factorize(keys[name])[0] for name in keys if keys[name].nunique() <= MAX_KEY_VALUES]


def _pooled_index(sales: Array, usual_sales: Array, pool: Array) -> Array:
    """Return the total sales of each series' pool over the pool's usual total, (K, periods).

    Both totals cover only the series observed in a period, so a gap does not look like a slump.
    """
    is_observed = ~np.isnan(sales)
    total = pd.DataFrame(sales).groupby(pool).sum()
    usual_total = pd.DataFrame(np.where(is_observed, usual_sales, 0)).groupby(pool).sum()
    return (total / usual_total).to_numpy()[pool]


class PractisedFeatures:
    """The plain features, and seasonal, pooled and key features, from sales before an origin."""

    def __init__(self, history: History, origin: int) -> None:
        self.plain = plain = PlainFeatures(history, origin)
        self.year = plain.year
        self.is_daily = history.frequency == "D"
        level_decay = LEVEL_DECAY[history.frequency]
        self.level = smoothed(np.abs(plain.sales), level_decay)
        self.annual_level = smoothed(np.abs(plain.sales), 1 - 1.5 / self.year) + plain.size_floor
        # Adding this to both sides of a ratio pulls it towards 1 when sales are low.
        self.damping = 0.1 * self.annual_level + plain.size_floor
        # This window looks ahead, so it is only read a year or more before the target.
        window = pd.DataFrame(plain.sales.T).rolling(
            SEASON_WIDTH[history.frequency], min_periods=1, center=True
        )
        self.centred_mean = window.mean().to_numpy().T

        self.key_codes = _key_codes(history)
        series_count = len(plain.sales)
        all_in_one_pool = np.zeros(series_count, dtype=int)
        shared_keys = [codes for codes in self.key_codes if codes.max() + 1 < series_count]
        pools = [all_in_one_pool, *shared_keys]
        self.pooled_indices = [_pooled_index(plain.sales, self.annual_level, p) for p in pools]
        self.pooled_levels = [smoothed(index, level_decay) for index in self.pooled_indices]

    def seasonal_lifts(self, examples: Examples) -> Array:
        """Return the factors (years, N) by which sales rose from `last` to `target` in the past."""
        lifts = []
        for years in SEASONAL_YEARS:
            last, target = examples.last - years * self.year, examples.target - years * self.year
            damping = examples.read(self.damping, last)
            before = examples.read(self.level, last) + damping
            after = np.abs(examples.read(self.centred_mean, target)) + damping
            lifts.append(after / before)
        return np.array(lifts)

    def seasonal_scale(self, examples: Examples) -> Array:
        """Return a rough forecast (N,): the level, times the factors of the season and weekday."""
        read = examples.read
        size = self.plain.scale(examples)
        level = read(self.level, examples.last) + self.plain.size_floor
        mean_lift = pd.DataFrame(self.seasonal_lifts(examples).T).mean(axis=1).to_numpy()
        seasonal = level * mean_lift
        # Past years are noisy, so the recent size keeps a share. It has all in the first year.
        forecast = np.where(np.isnan(seasonal), size, 0.75 * seasonal + 0.25 * size)
        if not self.is_daily:
            return forecast
        weekday_mean = read(self.plain.weekday_means[0.9], examples.target - 7)
        weekday_factor = (np.abs(weekday_mean) + 0.2 * size) / (1.2 * size)
        return forecast * np.nan_to_num(weekday_factor, nan=1)

    def table(self, examples: Examples) -> Array:
        """Return the features (N, features). The key codes come last."""
        previous_covariates = [
            examples.read(covariate, examples.target - 1) for covariate in self.plain.covariates
        ]
        columns = [
            self.plain.table(examples),
            *self._seasonal_columns(examples),
            *self._pooled_columns(examples),
            *previous_covariates,
            *(codes[examples.series] for codes in self.key_codes),
        ]
        return np.column_stack(columns).astype(np.float32)

    def _seasonal_columns(self, examples: Examples) -> list[Array]:
        """Return what the series sold at this time of past years and weeks, over its size."""
        _, last, target = examples
        read = examples.read
        in_units = [
            self.seasonal_scale(examples),
            read(self.level, last),
            read(self.annual_level, last),
            read(self.centred_mean, target - self.year),
            read(self.centred_mean, target - 2 * self.year),
            read(self.plain.sales, target - 2 * self.year),
        ]
        ratios = list(self.seasonal_lifts(examples))
        if self.is_daily:
            in_units += [read(self.plain.sales, target - days) for days in (14, 21, 28)]
            # A lag of 364 days keeps the weekday. One of 365 finds holidays with a fixed date.
            for lag in (364, 365):
                that_week = np.abs(read(self.centred_mean, target - lag)) + self.plain.size_floor
                ratios.append(read(self.plain.sales, target - lag) / that_week)
        size = self.plain.scale(examples)
        return [*ratios, *(column / size for column in in_units)]

    def _pooled_columns(self, examples: Examples) -> list[Array]:
        """Return how each of the series' pools sells now, and how it went on a year ago."""
        _, last, target = examples
        read = examples.read
        columns = []
        for index, level in zip(self.pooled_indices, self.pooled_levels, strict=True):
            year_ago = read(index, target - self.year)
            rise_a_year_ago = year_ago - read(level, last - self.year)
            columns += [read(index, last), year_ago, rise_a_year_ago]
        return columns


def _weighted_sample(plain: PlainFeatures, scale_of: Scale, seed: int) -> Examples:
    """Draw training examples in proportion to their scale, and recent ones more often.

    Weighting by the scale turns the loss on scaled sales into the cost in units.
    LightGBM's quantile loss is much slower with weights, so the draw stands in for them.
    """
    candidates = plain.training_examples(MAX_CANDIDATES, seed)
    age_in_years = (plain.origin - candidates.target) / plain.year
    weight = scale_of(candidates) * WEIGHT_DECAY_PER_YEAR**age_in_years
    # Evenly spaced points on the cumulative weight repeat fewer examples than random points do.
    points = (np.arange(EXAMPLES) + 0.5) / EXAMPLES * weight.sum()
    drawn = np.searchsorted(np.cumsum(weight), points)
    return Examples(candidates.series[drawn], candidates.last[drawn], candidates.target[drawn])


def _model_quantiles(features: PractisedFeatures, scale_of: Scale, seed: int) -> Array:
    """Learn sales over one scale, and return the coming quantiles (levels, K * ahead)."""
    plain = features.plain
    examples = _weighted_sample(plain, scale_of, seed)
    table = features.table(examples)
    scaled_demand = plain.sales[examples.series, examples.target] / scale_of(examples)
    column_count = table.shape[1]
    key_columns = list(range(column_count - len(features.key_codes), column_count))
    dataset = lightgbm.Dataset(table, scaled_demand, categorical_feature=key_columns)

    coming = plain.coming_examples()
    coming_table = features.table(coming)
    scaled_quantiles = []
    for level in LEVELS:
        model = lightgbm.train(dict(SETTINGS, alpha=level), dataset, TREES)
        scaled_quantiles.append(model.predict(coming_table, num_threads=1))
    return np.array(scaled_quantiles) * scale_of(coming)


def quantiles(history: History, origin: int) -> Array:
    """Return the decisions (levels, K, ahead).

    One model learns sales over the recent size, and one over a rough seasonal forecast.
    They err in different ways, so their mean is steadier than either.
    """
    features = PractisedFeatures(history, origin)
    over_size = _model_quantiles(features, features.plain.scale, seed=0)
    over_season = _model_quantiles(features, features.seasonal_scale, seed=1)
    mean = (over_size + over_season) / 2
    return np.nan_to_num(mean.reshape(len(LEVELS), -1, history.ahead))
