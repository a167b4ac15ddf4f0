"""The forecaster that all series share, and the forecasts that it gives for a panel."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.covariates import UNUSED, Covariate
from shrunken_spark.forecasting.core.effects import Design, LogFactors
from shrunken_spark.forecasting.core.extrapolation import (
    Ranges,
    limited_to_last_year,
    within_ranges,
)
from shrunken_spark.forecasting.core.factors import factors_from_effects, factors_from_own_forecast
from shrunken_spark.forecasting.core.features import Columns, Features, ForecastPoints, features_of
from shrunken_spark.forecasting.core.history import ScaledHistory
from shrunken_spark.forecasting.core.holiday_effects import HolidayEffects, pooled_log_factor
from shrunken_spark.forecasting.core.levels import SmoothedPanel, smooth
from shrunken_spark.forecasting.core.network import Correction, Network
from shrunken_spark.forecasting.core.network_inputs import RecentSales, network_inputs
from shrunken_spark.forecasting.core.one_offs import YearlySales
from shrunken_spark.forecasting.core.season import DORMANT_SHARE, Season, yearly_sales_of
from shrunken_spark.forecasting.core.season_groups import SeasonGroups
from shrunken_spark.forecasting.core.weights import Weights, predict_mean, predict_width
from shrunken_spark.forecasting.core.yearly import PooledYears, YearlyPattern, yearly_pattern
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.censoring import FilledDemand
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.tails import Tail

# It keeps the pooled factor positive where the user's forecast is zero.
_SMALLEST_POOLED_FACTOR = 0.05


class Forecast(NamedTuple):
    """The mean of demand, and its width: the expected absolute residual."""

    mean: Array
    width: Array


@dataclass(frozen=True)
class ScaledPanel:
    """A panel's scaled history with its pools' factors, before any season is known.

    pooled: None if the user's own forecast takes the place of all factors.
    """

    design: Design
    history: ScaledHistory
    pooled: LogFactors | None

    @cached_property
    def yearly_sales(self) -> YearlySales:
        """The sales from which training groups the seasons, and each series then chooses one."""
        assert self.pooled is not None
        factor = self.pooled.product(np.zeros_like(self.history.values))
        return yearly_sales_of(self.history, factor)


@dataclass(frozen=True)
class Forecaster:
    """The pooled parameters that give any series' mean and width. It holds no series' data.

    is_given: whether the user's own forecast is the mean, so that only the width is learned.
    typical, floor: the size of the median series, and a small size, in the data's units.
    effects: (P, E), as in the module `effects`.
    tail: for sold-out periods, if any are flagged.
    years: the pools' yearly patterns, if the history is longer than a year.
    seasons: the groups that share a season, likewise. Models of format 2 have none.
    holidays: each country's effects, with the setting `holidays`.
    mean, width: the weights of the two regressions.
    ranges: of the yearly columns in those regressions. Models of format 2 have none.
    network: which corrects the regressions, if there were enough examples to fit it.
    persistence: the correlation between the residuals of two periods forecast from one origin.
    """

    is_given: bool
    typical: float
    floor: float
    covariates: list[Covariate]
    effects: Array
    tail: Tail | None = None
    years: PooledYears | None = None
    seasons: SeasonGroups | None = None
    holidays: HolidayEffects = field(default_factory=dict)
    mean: Weights = field(default_factory=dict)
    width: Weights = field(default_factory=dict)
    ranges: Ranges | None = None
    network: Network | None = None
    persistence: float = 0.0

    @property
    def used_covariates(self) -> list[Covariate]:
        return [covariate for covariate in self.covariates if covariate.kind != UNUSED]

    def on_panel(self, panel: Panel) -> PanelForecaster:
        """Smooth a panel's history once, to forecast from any of its periods."""
        design = Design(panel, self.covariates)
        demand = self.demand(design)
        smoothed = self.smoothed(self.scaled(design, demand))
        yearly = None
        if self.years is not None:
            yearly = yearly_pattern(smoothed, self.years)
        recent = None if self.network is None else RecentSales.of(smoothed)
        return PanelForecaster(self, smoothed, yearly, demand.drawn, recent)

    def demand(self, design: Design) -> FilledDemand:
        """Return the panel's sales, with demand filled in where they sold out."""
        if self.tail is None:
            return FilledDemand(expected=design.panel.values, drawn=design.panel.values)
        return self.tail.filled(design.panel, self.pooled_factor(design))

    def pooled_factor(self, design: Design) -> Array:
        """Return (T, K): each period's factor, before any correction by a series' own history."""
        panel = design.panel
        if self.is_given and panel.own_forecast is not None:
            relative = np.abs(panel.own_forecast) / np.maximum(panel.size, self.floor)
            return np.nan_to_num(relative, nan=1.0) + _SMALLEST_POOLED_FACTOR
        return self.pooled_log_factors(design).product(np.zeros(panel.values.shape))

    def pooled_log_factors(self, design: Design) -> LogFactors:
        log_factors = design.log_factors(self.effects)
        if not design.panel.holidays:
            return log_factors
        return log_factors._replace(holidays=pooled_log_factor(design.panel, self.holidays))

    def scaled(self, design: Design, demand: FilledDemand) -> ScaledPanel:
        """Scale each series' demand, and find its pool's factors."""
        history = ScaledHistory.of(design.panel, demand, self.floor)
        pooled = None if self.is_given else self.pooled_log_factors(design)
        return ScaledPanel(design, history, pooled)

    def smoothed(self, scaled: ScaledPanel) -> SmoothedPanel:
        """Find each series' own factors, and smooth what they leave."""
        history = scaled.history
        pooled = scaled.pooled
        if pooled is None:
            return smooth(history, factors_from_own_forecast(history))
        season = None
        if self.seasons is not None and history.timescales.year:
            season = Season.of(history, scaled.yearly_sales, self.seasons)
            history = history.without_dormant(season.is_dormant)
            pooled = pooled._replace(season=np.log(season.factor))
        return smooth(history, factors_from_effects(history, scaled.design, pooled), season)


@dataclass(frozen=True)
class PanelForecaster:
    """A forecaster together with one panel's smoothed history.

    demand: (T, K) in the data's units, with a draw of demand where sales sold out.
    recent: only for a forecaster with a network.

    The methods' `last`, `target` and `series`, and the shapes of their results, are those of
    `ForecastPoints`.
    """

    forecaster: Forecaster
    smoothed: SmoothedPanel
    yearly: YearlyPattern | None
    demand: Array
    recent: RecentSales | None = None

    @property
    def history(self) -> ScaledHistory:
        return self.smoothed.history

    @property
    def panel(self) -> Panel:
        return self.history.panel

    def features(self, points: ForecastPoints) -> Features:
        features = features_of(self.smoothed, self.yearly, self.forecaster.typical, points)
        ranges = self.forecaster.ranges
        if ranges is None:
            return features
        features = within_ranges(features, ranges)
        return limited_to_last_year(features, self.forecaster.mean, self.smoothed, points)

    def relative_mean(self, points: ForecastPoints, features: Features, weights: Weights) -> Array:
        """Return the mean in multiples of the scale.

        Unless it is the user's own, it can be negative only for a series with negative sales.
        """
        mean = predict_mean(features, weights)
        if self.forecaster.is_given:
            return mean
        return self._not_below_zero(points, mean)

    def _not_below_zero(self, points: ForecastPoints, mean: Array) -> Array:
        return np.where(points.of_series(self.history.is_signed), mean, np.maximum(mean, 0))

    def network_inputs(
        self, points: ForecastPoints, features: Features, relative: Forecast
    ) -> Columns:
        assert self.recent is not None
        return network_inputs(self.smoothed, self.recent, points, features, *relative)

    def corrected(
        self, points: ForecastPoints, relative: Forecast, correction: Correction
    ) -> Forecast:
        """Apply the network's correction to the regressions' forecast."""
        mean = self._not_below_zero(points, relative.mean + correction.shift * relative.width)
        return Forecast(mean, relative.width * correction.factor)

    def forecast(self, last: Array, target: Array, series: Array | None = None) -> Forecast:
        """Forecast single periods, in the data's units."""
        points = ForecastPoints(last, target, len(self.panel), series)
        features = self.features(points)
        relative = Forecast(
            mean=self.relative_mean(points, features, self.forecaster.mean),
            width=predict_width(features, self.forecaster.width),
        )
        network = self.forecaster.network
        if network is not None:
            correction = network.correction(self.network_inputs(points, features, relative))
            relative = self.corrected(points, relative, correction)

        mean, width = relative
        scale = features.scale * points.of_series(self.history.unit)
        if self.history.is_dormant is None:
            return Forecast(mean * scale, width * scale)
        # The scale stops at the dormant share. Below it, demand thins out as Poisson counts do.
        share = self.share_of_scale(points)
        return Forecast(mean * scale * share, width * scale * np.sqrt(share))

    def share_of_scale(self, points: ForecastPoints) -> Array:
        """Return the share of its scale that a forecast keeps. It is 1 unless it is dormant."""
        assert self.smoothed.season is not None
        return np.minimum(points.at_target(self.smoothed.season.profile) / DORMANT_SHARE, 1)

    def forecast_sums(
        self, last: Array, first: Array, is_in_sum: Array, series: Array | None = None
    ) -> Forecast:
        """Forecast sums over a cover of periods that starts at `first` (N,), in the data's units.

        is_in_sum: (cover, *shape of the result), which of those periods count.
        """
        mean = np.zeros(is_in_sum.shape[1:])
        sum_of_widths = np.zeros_like(mean)
        sum_of_squares = np.zeros_like(mean)
        for step, is_counted in enumerate(is_in_sum):
            period = self.forecast(last, first + step, series)
            width = np.where(is_counted, period.width, 0)
            mean += np.where(is_counted, period.mean, 0)
            sum_of_widths += width
            sum_of_squares += width**2
        # Widths add as standard deviations do, with one correlation between all pairs of periods.
        correlation = self.forecaster.persistence
        squared_width = (1 - correlation) * sum_of_squares + correlation * sum_of_widths**2
        return Forecast(mean, np.sqrt(squared_width))
