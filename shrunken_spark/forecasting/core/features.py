"""The columns of the two pooled regressions: that of the mean, and that of the width.

Both are in multiples of a series' recent size in the target period, so that one set of weights
serves series of any size. No column of the mean may count up with time: all series share each date,
so such a column would fit the panel's past swings and extrapolate them.

The columns' names are stored in saved models, and `feature_names` lists them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrunken_spark.forecasting.core import feature_names
from shrunken_spark.forecasting.core.factors import CovariateResponse
from shrunken_spark.forecasting.core.levels import Level, SamePhaseResiduals, SmoothedPanel
from shrunken_spark.forecasting.core.season import Season
from shrunken_spark.forecasting.core.yearly import YearlyPattern
from shrunken_spark.mathematics.batch import Array

Columns = dict[str, Array]

# Columns are clipped, so that one odd series cannot set the weights. The user's forecast may
# rightly lie far from the recent size, so its columns get wider limits.
_LIMITS = (-5, 8)
_OWN_FORECAST_LIMITS = (-100, 100)
_OWN_FORECAST_NAMES = {*feature_names.OWN_FORECAST.mean, *feature_names.OWN_FORECAST.width}
# Added to a share of the size before it is a divisor or enters a logarithm.
_SMALLEST_SHARE = 0.02


@dataclass(frozen=True)
class ForecastPoints:
    """N forecasts, each of the period `target`, made after the period `last`. Both are (N,).

    With `series` (N,), each is of one series, and results are (N,). Without, each is made for all
    series, and results are (N, K). `series_count` is K.
    """

    last: Array
    target: Array
    series_count: int
    series: Array | None = None

    def at(self, array: Array, periods: Array) -> Array:
        """Pick from an array (T, K) each forecast's entry at `periods` (N,)."""
        return self._pick(array, self._index_of(periods))

    def at_last(self, array: Array) -> Array:
        return self._pick(array, self._last_index)

    def at_target(self, array: Array) -> Array:
        return self._pick(array, self._target_index)

    @cached_property
    def _last_index(self) -> Array:
        return self._index_of(self.last)

    @cached_property
    def _target_index(self) -> Array:
        return self._index_of(self.target)

    def _index_of(self, periods: Array) -> Array:
        """Return (N,): each forecast's row, or with `series` its place in the flattened array."""
        # One index into the flat array is a few times faster than two.
        return periods if self.series is None else periods * self.series_count + self.series

    def _pick(self, array: Array, index: Array) -> Array:
        return array[index] if self.series is None else array.take(index)

    def latest_in_phase(self, cycle: int) -> Array:
        """Return (N,): the last known period at the target's phase, such as its weekday."""
        return self.target + (self.last - self.target) // cycle * cycle

    def of_series(self, array: Array) -> Array:
        """Shape an array with a value for each series (K,) so that it broadcasts with results."""
        return array if self.series is None else array[self.series]

    def of_forecasts(self, array: Array) -> Array:
        """Shape an array with a value for each forecast (N,) so that it broadcasts with results."""
        return array[:, None] if self.series is None else array


@dataclass(frozen=True)
class Features:
    """The inputs of some forecasts, each shaped as the results of their `ForecastPoints`.

    scale: the series' recent size times the target's factor, in the series' units.
    base: the forecast that the mean's columns correct, in multiples of `scale`.
    extrapolated: what is added to the mean beside its columns, as in the module `extrapolation`.
    """

    scale: Array
    base: Array
    mean: Columns
    width: Columns
    extrapolated: Array | None = None


def features_of(
    smoothed: SmoothedPanel,
    yearly: YearlyPattern | None,
    typical_size: float,
    points: ForecastPoints,
) -> Features:
    """Return the features of these forecasts. `typical_size` is in the data's units."""
    builder = _ColumnBuilder(smoothed, points)
    width = builder.width_from_levels(typical_size)

    given_mean = smoothed.factors.given_mean
    if given_mean is not None:
        base = points.at_target(given_mean) / builder.scale
        return Features(builder.scale, base, mean={}, width=_clip(width))

    mean = builder.mean_from_levels()
    if smoothed.residuals.same_phase is not None:
        mean |= builder.mean_from_cycle(smoothed.residuals.same_phase)
    if yearly is not None:
        mean |= builder.mean_from_year(yearly)
        width |= builder.width_from_year(yearly)
    if smoothed.season is not None:
        mean_columns, width_columns = builder.from_season(smoothed.season)
        mean |= mean_columns
        width |= width_columns
    if smoothed.factors.covariates is not None:
        mean |= builder.mean_from_covariates(smoothed.factors.covariates)
        width |= builder.width_from_covariates(smoothed.factors.covariates)
    if smoothed.history.own_forecast is not None:
        mean_columns, width_columns = builder.from_own_forecast()
        mean |= mean_columns
        width |= width_columns
    return Features(builder.scale, builder.level.medium, mean=_clip(mean), width=_clip(width))


class _ColumnBuilder:
    """Computes each group of columns from the quantities that they share.

    One ridge penalty holds for all columns, so the small multipliers below set how strongly each
    column's weight is shrunk. Saved weights depend on them.
    """

    def __init__(self, smoothed: SmoothedPanel, points: ForecastPoints) -> None:
        self.smoothed = smoothed
        self.points = points
        at_last = points.at_last
        sizes = smoothed.levels.size

        self.floor = points.of_series(smoothed.history.floor)
        self.size = (
            np.float32(0.6) * at_last(sizes.medium)
            + np.float32(0.25) * at_last(sizes.slow)
            + np.float32(0.15) * at_last(sizes.slowest)
            + self.floor
        )
        self.factor = points.at_target(smoothed.factors.product)
        self.scale = self.size * self.factor

        self.level = Level(*map(self._relative, smoothed.levels.level))
        self.absolute_residual = self._relative(smoothed.residuals.slow_absolute)
        self.zero_share = at_last(smoothed.levels.zero_share)
        self.inverse_count = 1 / np.maximum(at_last(smoothed.history.count), 1)
        horizon = points.target - points.last
        self.log_horizon = points.of_forecasts(np.log(horizon).astype(np.float32) / 2)

    def _relative(self, running_mean: Array) -> Array:
        """Return a running mean (T, K) as of the last period, as a share of the size."""
        return self.points.at_last(running_mean) / self.size

    def mean_from_levels(self) -> Columns:
        """Return how other estimates of the level differ from the medium one."""
        at_last = self.points.at_last
        levels = self.smoothed.levels
        residuals = self.smoothed.residuals
        level = self.level

        fast_gap = level.fast - level.medium
        slow_gap = level.slow - level.medium
        last_gap = self._relative(levels.last_value) - level.medium
        root = at_last(levels.root_level)
        fast_advantage = at_last(residuals.fast_advantage)
        return {
            "fast_level": fast_gap,
            "slow_level": slow_gap,
            "slow_level_by_horizon": slow_gap * self.log_horizon,
            "slowest_level": level.slowest - level.medium,
            "fast_level_by_horizon": fast_gap * self.log_horizon,
            "last_value": last_gap,
            "root_level": root * np.abs(root) / self.size - level.medium,
            "fast_level_by_advantage": 5 * fast_advantage * (level.fast - level.slow),
            "last_value_by_autocorrelation": 2 * at_last(residuals.autocorrelation) * last_gap,
            "zero_share": self.zero_share * level.medium,
            "inverse_count": self.inverse_count,
            "slow_absolute_residual": self.absolute_residual,
        }

    def width_from_levels(self, typical_size: float) -> Columns:
        """Return the series' past residuals, and what else makes it hard to forecast."""
        residuals = self.smoothed.residuals
        level = self.level

        unit = self.points.of_series(self.smoothed.history.unit)
        size_among_series = self.scale * (unit / typical_size).astype(np.float32)
        noise = self.absolute_residual + _SMALLEST_SHARE
        slow_drift = np.minimum(np.abs(level.slow - level.medium) / noise, 3)
        fast_drift = np.minimum(np.abs(level.fast - level.slow) / noise, 2)
        return {
            "constant": np.ones_like(self.size),
            "fast_absolute_residual": self._relative(residuals.fast_absolute),
            "root_mean_square_residual": self._relative(residuals.root_mean_square),
            "level": level.medium,
            "fast_level": level.fast - level.medium,
            "rise": np.maximum(level.fastest - level.medium, 0),
            "zero_share": self.zero_share,
            "factor": np.log(self.factor),
            "size": np.clip(np.log(size_among_series), -4, 4) / 2,
            "inverse_count": self.inverse_count,
            "floor": self.floor / self.size,
            "horizon": np.broadcast_to(self.log_horizon, self.size.shape),
            "drift": slow_drift,
            "drift_by_horizon": self.log_horizon * fast_drift,
        }

    def mean_from_cycle(self, same_phase: SamePhaseResiduals) -> Columns:
        """Return the recent residuals at the target's phase of the cycle, such as its weekday."""
        points = self.points
        latest_in_phase = points.latest_in_phase(self.smoothed.history.timescales.cycle)
        is_on_axis = points.of_forecasts(latest_in_phase >= 0)
        period = np.maximum(latest_in_phase, 0)

        def column(residuals: Array) -> Array:
            return np.where(is_on_axis, points.at(residuals, period) / self.scale, 0)

        return {
            "same_phase_residual_fast": column(same_phase.fast),
            "same_phase_residual_slow": column(same_phase.slow),
        }

    def mean_from_year(self, yearly: YearlyPattern) -> Columns:
        """Return what earlier years say of the target period."""
        points = self.points
        pool = yearly.with_pool_pattern
        own = yearly.with_own_pattern
        own_gap = self._at_season(own.medium, own.factor) - self.level.medium
        columns = {
            "yearly_pool_residual": points.at_target(yearly.pool_residual),
            "yearly_own_residual": points.at_target(yearly.own_residual),
            "yearly_previous_period": points.at(yearly.own, points.target - 1),
            "yearly_pool_level": self._at_season(pool.medium, pool.factor) - self.level.medium,
            "yearly_own_level": own_gap,
            "yearly_own_fast_level": self._at_season(own.fast, own.factor) - self.level.fast,
            "yearly_own_magnitude": np.abs(own_gap),
        }
        if yearly.easter is not None:
            columns["yearly_easter"] = points.at_target(yearly.easter)
        if yearly.same_date is not None:
            columns["yearly_same_date"] = points.at_target(yearly.same_date)
        # Last year's pattern is of no use to a series that has stopped selling.
        activity = np.clip(2 * np.abs(self.level.medium), 0, 1)
        return {name: column * activity for name, column in columns.items()}

    def width_from_year(self, yearly: YearlyPattern) -> Columns:
        """Return how strong the yearly pattern is at the target, and how well it has forecast."""
        points = self.points
        pool = yearly.with_pool_pattern
        own = yearly.with_own_pattern
        own_gap = self._at_season(own.medium, own.factor) - self.level.medium
        pool_residual = self._at_season(pool.absolute_residual, pool.factor)
        own_residual = self._at_season(own.absolute_residual, own.factor)
        columns = {
            "yearly_is_known": points.at_target(yearly.is_known).astype(np.float32),
            "yearly_own_smoothed": points.at_target(yearly.own_smoothed),
            "yearly_pool_absolute_residual": _log_share(pool_residual),
            "yearly_own_absolute_residual": _log_share(own_residual),
            "yearly_own_level_by_advantage": 3 * points.at_last(own.advantage) * own_gap,
            "yearly_own_magnitude": np.abs(own_gap),
        }
        if yearly.same_date is not None:
            columns["yearly_same_date"] = np.abs(points.at_target(yearly.same_date))
        return columns

    def from_season(self, season: Season) -> tuple[Columns, Columns]:
        """Return the mean's and the width's columns for how far the season moves the target."""
        points = self.points
        log_season = self.smoothed.factors.logarithms.season
        assert log_season is not None
        slope = points.at_target(season.slope)
        is_seasonal = points.of_series(season.is_seasonal).astype(np.float32)
        mean = {
            "season_strength": points.at_target(log_season) * self.level.medium / 2,
            "season_slope": slope * self.level.medium / 2,
        }
        width = {
            "season_is_used": np.broadcast_to(is_seasonal, self.size.shape),
            "season_edge": np.abs(slope),
        }
        return mean, width

    def _at_season(self, running_mean: Array, factor: Array) -> Array:
        """Return the last running mean times the target's factor, as a share of the scale."""
        return self.points.at_last(running_mean) * (self.points.at_target(factor) / self.scale)

    def mean_from_covariates(self, response: CovariateResponse) -> Columns:
        """Return the change in the covariates' effect from its recent mean.

        The previous period's is there because a promotion can borrow from the period after it.
        """
        points = self.points
        recent_lift = points.at_last(response.recent_lift)
        lift = points.at_target(response.lift) - recent_lift
        previous_lift = points.at(response.lift, points.target - 1) - recent_lift
        columns = {
            "covariate_lift": lift * self.level.medium,
            "covariate_previous_lift": previous_lift * self.level.medium,
        }
        for number, own in enumerate(response.own_slopes):
            change = points.at_target(own.column) - points.at_last(own.recent_mean)
            columns[f"covariate_{number}_own_slope"] = points.at_last(own.slope) * change
        return columns

    def width_from_covariates(self, response: CovariateResponse) -> Columns:
        """Return each covariate's value at the target, and its change from its recent mean."""
        columns = {}
        for number, own in enumerate(response.own_slopes):
            value = self.points.at_target(own.column)
            change = value - self.points.at_last(own.recent_mean)
            columns[f"covariate_{number}_change"] = change / 2
            columns[f"covariate_{number}_value"] = value / 2
        return columns

    def from_own_forecast(self) -> tuple[Columns, Columns]:
        """Return the mean's and the width's columns for the user's forecast, as one more input."""
        own_forecast = self.smoothed.history.own_forecast
        running_advantage = self.smoothed.residuals.own_forecast_advantage
        assert own_forecast is not None and running_advantage is not None
        level = self.level

        gap = self.points.at_target(own_forecast) / self.scale - level.medium
        is_missing = np.isnan(gap)
        gap = np.nan_to_num(gap)
        advantage = self.points.at_last(running_advantage)
        mean = {
            # The user's forecast may already follow the level, which then matters more without it.
            "fast_level_without_own_forecast": np.where(is_missing, level.fast - level.medium, 0),
            "slow_level_without_own_forecast": np.where(is_missing, level.slow - level.medium, 0),
            "own_forecast": gap,
            "own_forecast_by_advantage": gap * advantage,
        }
        width = {
            "own_forecast": _log_share(np.abs(gap + level.medium)),
            "own_forecast_advantage": np.where(is_missing, 0, advantage),
        }
        return mean, width


def _log_share(share: Array) -> Array:
    return np.log(share + np.float32(_SMALLEST_SHARE)) / 2


def _clip(columns: Columns) -> Columns:
    """Replace each column by its clipped copy, one at a time to save memory."""
    for name, column in columns.items():
        limits = _OWN_FORECAST_LIMITS if name in _OWN_FORECAST_NAMES else _LIMITS
        columns[name] = np.clip(column, *limits)
    return columns
