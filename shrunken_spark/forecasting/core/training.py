"""Fit the forecaster on a sample of series, and collect its standardised residuals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shrunken_spark.forecasting.core.covariates import Covariate
from shrunken_spark.forecasting.core.effects import Design
from shrunken_spark.forecasting.core.examples import Examples, sample_examples
from shrunken_spark.forecasting.core.forecaster import Forecaster, PanelForecaster, ScaledPanel
from shrunken_spark.forecasting.core.holiday_effects import fit_holiday_effects, pooled_log_factor
from shrunken_spark.forecasting.core.regressions import TrainingResiduals, bounded, fit_to_examples
from shrunken_spark.forecasting.core.season import grid_of
from shrunken_spark.forecasting.core.season_groups import SeasonGroups
from shrunken_spark.forecasting.core.yearly import PooledYears, yearly_pattern
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.influence import PoolPeaks
from shrunken_spark.mathematics.panels.censoring import CensoredTail
from shrunken_spark.mathematics.panels.panel import Panel

# The floor of all sizes, as a share of the lower quartile of the series' sizes.
# benchmarks/forecast_constants.py tries other values.
FLOOR_SHARE = 0.05
_CENSORING_ROUNDS = 3
_HOLIDAY_ROUNDS = 2
# A holiday with a smaller factor than this says too little of the weekday or of a covariate.
_SMALLEST_HOLIDAY_FACTOR = 0.5
_FEWEST_SUMS = 50

# The persistence is measured on pairs of residuals, and shrunk towards a prior.
_PRIOR_PERSISTENCE = 0.25
_PRIOR_PAIRS = 30
_FEWEST_PAIRS = 10
_PAIRS_WANTED = 5000
_LARGEST_PAIRED_RESIDUAL = 6
_HIGHEST_PERSISTENCE = 0.9
_PAIRING_STREAM = 2  # Of `Panel.quasi_random`.


def train(
    panel: Panel,
    covariates: Sequence[Covariate],
    pools: int,
    horizon: int,
    cover: int,
    is_given: bool,
    is_whole: bool,
) -> tuple[Forecaster, TrainingResiduals]:
    """Return the forecaster, and the residuals of its forecasts of sums over `cover` periods.

    pools: their number. horizon: the furthest period to forecast.
    is_given: whether the user's forecast is the mean. is_whole: whether demand is in whole units.
    """
    design = Design(panel, covariates)
    on_panel, residuals = train_on_design(design, pools, horizon, cover, is_given, is_whole)
    return on_panel.forecaster, residuals


def train_on_design(
    design: Design, pools: int, horizon: int, cover: int, is_given: bool, is_whole: bool
) -> tuple[PanelForecaster, TrainingResiduals]:
    """Do the same as `train`, but return the forecaster together with the smoothed panel."""
    panel = design.panel

    # 1. Measure the series. `weight` multiplies a series' sales, so that it counts in proportion
    # to its size, up to a cap.
    sizes = panel.size[panel.size > 0] if panel.size.any() else np.ones(1)
    # The cap is the size of the largest ordinary series: the usual peak of one pool of all sizes.
    (largest_sizes,) = PoolPeaks.by_pool(sizes, np.zeros(len(sizes)), 1)
    size_cap = largest_sizes.usual
    typical = float(np.median(sizes))
    floor = FLOOR_SHARE * float(np.quantile(sizes, 0.25))
    weight = np.minimum(panel.size, size_cap) / typical / np.maximum(panel.size, floor)

    # 2. Fit each pool's effects of the calendar, covariates and holidays, and any sold-out demand.
    forecaster = Forecaster(
        is_given=is_given,
        typical=typical,
        floor=floor,
        covariates=design.covariates,
        effects=design.fit_effects(weight, pools),
    )
    if panel.sold_out is not None:
        forecaster = _with_tail(forecaster, design, weight, pools, is_whole)
    if panel.holidays:
        forecaster = _with_holidays(forecaster, design, weight, pools)

    # 3. Group the seasonal goods, smooth each series, and pool the yearly pattern that is left.
    demand = forecaster.demand(design)
    scaled = forecaster.scaled(design, demand)
    has_years = 0 < panel.seasons.timescales.year < panel.known and not is_given
    if has_years:
        forecaster = _with_seasons(forecaster, scaled, weight, pools)
    smoothed = forecaster.smoothed(scaled)
    yearly = None
    if has_years:
        years = PooledYears.of(smoothed, weight, pools)
        forecaster = replace(forecaster, years=years)
        yearly = yearly_pattern(smoothed, years)
    on_panel = PanelForecaster(forecaster, smoothed, yearly, demand.drawn)

    # 4. Regress the mean and the width on the features of past forecasts, and correct both.
    examples = sample_examples(on_panel, horizon, size_cap)
    on_panel, residuals = fit_to_examples(on_panel, examples, size_cap)

    # 5. Measure how residuals persist from period to period, and how they add up over a cover.
    persistence = _persistence(on_panel, examples, residuals)
    forecaster = replace(on_panel.forecaster, persistence=persistence)
    on_panel = replace(on_panel, forecaster=forecaster)
    if cover > 1:
        of_sums = _residuals_of_sums(on_panel, examples, horizon, cover, size_cap)
        if of_sums is not None:
            residuals = replace(of_sums, widening=residuals.widening)
    return on_panel, residuals


def _with_tail(
    forecaster: Forecaster, design: Design, weight: Array, pool_count: int, is_whole: bool
) -> Forecaster:
    """Return the forecaster with a tail for sold-out periods, and with effects fitted on demand.

    Selling out flattens the effects, and flat effects understate the demand that is filled in. So
    the two are estimated in turn.
    """
    panel = design.panel
    tail = None
    for _ in range(_CENSORING_ROUNDS):
        factor = forecaster.pooled_factor(design)
        tail = CensoredTail.fitted(panel, factor, is_whole, start=tail)
        uncensored = replace(panel, values=tail.filled(panel, factor).expected)
        effects = Design(uncensored, forecaster.covariates).fit_effects(weight, pool_count)
        forecaster = replace(forecaster, tail=tail, effects=effects)
    return forecaster


def _with_holidays(
    forecaster: Forecaster, design: Design, weight: Array, pool_count: int
) -> Forecaster:
    """Return the forecaster with the effects of holidays, and with the others fitted without them.

    Holidays favour some weekdays and parts of the month, so the two are estimated in turn.
    """
    for round_number in range(_HOLIDAY_ROUNDS):
        demand = replace(design.panel, values=forecaster.demand(design).expected)
        if round_number:
            factor = np.exp(pooled_log_factor(demand, forecaster.holidays))
            values = np.where(factor > _SMALLEST_HOLIDAY_FACTOR, demand.values / factor, np.nan)
            without_holidays = Design(replace(demand, values=values), forecaster.covariates)
            forecaster = replace(
                forecaster, effects=without_holidays.fit_effects(weight, pool_count)
            )
        others = design.log_factors(forecaster.effects).product(np.zeros(demand.values.shape))
        holidays = fit_holiday_effects(demand, others, forecaster.holidays, weight, pool_count)
        forecaster = replace(forecaster, holidays=holidays)
    return forecaster


def _with_seasons(
    forecaster: Forecaster, scaled: ScaledPanel, weight: Array, pool_count: int
) -> Forecaster:
    """Return the forecaster with the groups of series that share a season."""
    history = scaled.history
    # The sales are in each series' unit, and `weight` applies to the data's units.
    series_weight = weight * history.unit
    is_member = history.panel.is_in_pool(pool_count)
    groups = SeasonGroups.of(grid_of(history), scaled.yearly_sales, series_weight, is_member)
    return replace(forecaster, seasons=groups)


def _persistence(
    on_panel: PanelForecaster, examples: Examples, residuals: TrainingResiduals
) -> float:
    """Return the correlation of a residual with that of an earlier target from the same origin."""
    candidates = np.flatnonzero(examples.target - examples.last > 1)
    chosen = candidates[:: max(len(candidates) // _PAIRS_WANTED, 1)]
    later = examples.take(chosen)

    uniform = on_panel.panel.quasi_random(_PAIRING_STREAM, later.series, later.target)
    periods_between = later.target - later.last - 1
    earlier_target = later.last + 1 + (uniform * periods_between).astype(np.int64)
    earlier = on_panel.forecast(later.last, earlier_target, later.series)
    earlier_demand = on_panel.demand[earlier_target, later.series]
    # A forecast for a period that is out of season may have no width.
    earlier_width = np.where(earlier.width > 0, earlier.width, np.nan)
    earlier_residual = (earlier_demand - earlier.mean) / earlier_width

    is_known = ~np.isnan(earlier_residual)
    count = int(is_known.sum())
    if count < _FEWEST_PAIRS:
        return _PRIOR_PERSISTENCE
    pairs = np.array([residuals.values[chosen], earlier_residual])[:, is_known]
    pairs = np.clip(pairs, -_LARGEST_PAIRED_RESIDUAL, _LARGEST_PAIRED_RESIDUAL)
    covariance = np.cov(pairs, aweights=residuals.weight[chosen][is_known])
    correlation = covariance[0, 1] / (np.sqrt(covariance[0, 0] * covariance[1, 1]) + 1e-12)
    correlation = np.clip(correlation, 0, _HIGHEST_PERSISTENCE)
    return float((count * correlation + _PRIOR_PAIRS * _PRIOR_PERSISTENCE) / (count + _PRIOR_PAIRS))


def _residuals_of_sums(
    on_panel: PanelForecaster, examples: Examples, horizon: int, cover: int, size_cap: float
) -> TrainingResiduals | None:
    """Return the residuals of sums that end at the examples' targets, or None if there are few."""
    # A sum takes a forecast of each of its periods, so long covers use fewer examples.
    sums = examples.take(np.arange(0, len(examples), max(cover // 3, 1)))
    # Choose each `last` anew, so that the sum starts in one of the `ahead` periods that follow it.
    ahead = horizon - cover + 1
    periods_skipped = (sums.target - sums.last - 1) % ahead
    sums = replace(sums, last=sums.target - cover - periods_skipped)
    sums = sums.with_history(on_panel.history.count)

    first = sums.target - cover + 1
    demand = on_panel.demand[first + np.arange(cover)[:, None], sums.series]
    is_in_sum = ~np.isnan(demand)
    mean, width = on_panel.forecast_sums(sums.last, first, is_in_sum, sums.series)
    is_mostly_known = is_in_sum.sum(axis=0) > cover / 2
    if is_mostly_known.sum() < _FEWEST_SUMS:
        return None

    residual = bounded((np.nansum(demand, axis=0) - mean) / width)
    weight = sums.weight * np.minimum(width, size_cap * math.sqrt(cover))
    return TrainingResiduals(
        values=residual[is_mostly_known],
        weight=weight[is_mostly_known],
        signal=(mean / width)[is_mostly_known],
        pool=on_panel.panel.pool[sums.series][is_mostly_known],
    )
