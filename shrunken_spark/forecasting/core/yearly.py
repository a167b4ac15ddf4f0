"""The yearly pattern: the pool's, and each series' own shrunk towards it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.effects import of_each_series
from shrunken_spark.forecasting.core.history import ScaledHistory
from shrunken_spark.forecasting.core.levels import SmoothedPanel
from shrunken_spark.forecasting.core.one_offs import POOL_FACTOR, YearlySales
from shrunken_spark.forecasting.core.season import grid_of
from shrunken_spark.forecasting.core.year_grid import YearGrid
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.smoothing import (
    MeanOf,
    decayed_means,
    decayed_sums,
    lagged,
    safe_ratio,
    window_sums,
)

_DECAY_PER_YEAR = 0.85
# The pool's pattern counts for so many years of a series' own, plus so many times the `floor`.
_PRIOR_YEARS = 0.5
_PRIOR_FLOORS = 4
# The pattern of all series counts for so many series of a pool's own.
_PRIOR_SERIES = 3.0
# Seasonal goods have their own factor, which leaves them no pattern but that of single days. They
# would dilute the others' pattern, so they count only this much in their pool's.
_SEASONAL_WEIGHT = 0.02
# Bounds that keep one odd period from setting a pattern, in multiples of the series' size.
_LOWEST_RESIDUAL = -2
_HIGHEST_RESIDUAL = 4
_LARGEST_POOLED_EXCESS = 6
# Bounds on what a pattern multiplies a level by.
_PATTERN_FACTOR_LIMITS = (0.15, 8)


class Deviations(NamedTuple):
    """How far sales lie from two references, each with the size that it is a share of.

    excess, year_size: sales less the mean of the year around them. That looks half a year ahead,
        but is only ever used a whole year later.
    residual, recent_size: sales less the level before them.

    They are (T, K), or (T, P) when summed over pools. Saved models hold them in this order.
    """

    excess: Array
    year_size: Array
    residual: Array
    recent_size: Array

    def without(self, is_left_out: Array) -> Deviations:
        return Deviations(*(np.where(is_left_out, 0, field) for field in self))


@dataclass(frozen=True)
class PooledYears:
    """`sums` (4, P, T) is each pool's total of the `Deviations`, from the period `first` on."""

    first: int
    sums: Array

    @classmethod
    def of(cls, smoothed: SmoothedPanel, weight: Array, pool_count: int) -> PooledYears:
        """Sum the deviations with a weight (K,) for each series. Pool 0 is all series."""
        panel = smoothed.history.panel
        deviations = _deviations_of(smoothed, _is_launch(smoothed.history))
        if smoothed.season is not None:
            weight = weight * np.where(smoothed.season.is_seasonal, _SEASONAL_WEIGHT, 1)
        is_member = panel.is_in_pool(pool_count)
        # The deviations are in each series' unit, and `weight` applies to the data's units.
        series_weight = (weight * smoothed.history.unit)[:, None]
        weights = np.where(is_member, series_weight, 0).astype(np.float32)

        limit = _LARGEST_POOLED_EXCESS * deviations.year_size
        bounded = deviations._replace(excess=np.clip(deviations.excess, -limit, limit))
        sums = np.array([field[: panel.known] @ weights for field in bounded])
        # Shrink the other pools towards pool 0, by adding a few of its average series to each.
        sums[..., 1:] += sums[..., :1] * (_PRIOR_SERIES / len(panel))
        return cls(panel.seasons.first, sums.transpose(0, 2, 1))

    def on_axis(self, first: int, periods: int, known: int) -> Deviations:
        """Return the sums (periods, P) on another time axis, and zero after `known` periods."""
        field_count, pool_count, stored_periods = self.sums.shape
        position = np.arange(stored_periods) + self.first - first
        is_inside = (position >= 0) & (position < min(known, periods))
        aligned = np.zeros((field_count, periods, pool_count), np.float32)
        aligned[:, position[is_inside]] = self.sums[..., is_inside].transpose(0, 2, 1)
        return Deviations(*aligned)


class PoolPatternLevels(NamedTuple):
    """Running levels with the pool's yearly pattern taken out as well, (T, K) each.

    factor: all factors times the pattern. absolute_residual: of the medium level.
    """

    factor: Array
    medium: Array
    absolute_residual: Array


class OwnPatternLevels(NamedTuple):
    """The same levels for the series' own pattern, with its fast level and its advantage.

    advantage: how much better it has forecast than the level without a pattern, from -1 to 1.
    """

    factor: Array
    medium: Array
    absolute_residual: Array
    fast: Array
    advantage: Array


@dataclass(frozen=True)
class YearlyPattern:
    """What earlier years say of each period, as shares of the series' size. All are (T, K).

    is_known: whether the pool has an earlier year for the period.
    own: how far the series was above its year's mean. own_smoothed: the same, near the period.
    pool_residual: how far the pool was above its level. own_residual: the series, beyond that.
    easter, same_date: how far the pool stood out on the period's anniversaries. They are None
        where periods are too long to tell.
    with_pool_pattern, with_own_pattern: the levels once that pattern is taken out.
    """

    is_known: Array
    own: Array
    own_smoothed: Array
    pool_residual: Array
    own_residual: Array
    easter: Array | None
    same_date: Array | None
    with_pool_pattern: PoolPatternLevels
    with_own_pattern: OwnPatternLevels


def has_easter_effect(period_kind: str | None) -> bool:
    return period_kind in ("day", "week")


def has_date_effect(period_kind: str | None) -> bool:
    return period_kind == "day"


def _deviations_of(smoothed: SmoothedPanel, is_left_out: Array | None) -> Deviations:
    """Return each series' deviations. The periods (T, K) that are left out count as unseen."""
    history = smoothed.history
    exposure = smoothed.levels.exposure
    sales, magnitudes, scored = history.values, history.magnitudes, smoothed.residuals.scored
    if is_left_out is not None and is_left_out.any():
        is_kept = (~is_left_out).astype(np.float32)
        exposure, sales, magnitudes, scored = (
            array * is_kept for array in (exposure, sales, magnitudes, scored)
        )
    half_year = history.timescales.year // 2
    year_exposure = window_sums(exposure, half_year, half_year - 1)

    def mean_of_year(values: Array) -> Array:
        return safe_ratio(window_sums(values, half_year, half_year - 1), year_exposure) * exposure

    year_mean = mean_of_year(sales)
    year_size = mean_of_year(magnitudes) if history.is_signed.any() else year_mean

    size_before = lagged(smoothed.levels.size.medium, 1) * smoothed.factors.product
    recent_size = (size_before + history.floor) * scored
    residual = np.maximum(smoothed.residuals.values, _LOWEST_RESIDUAL * recent_size)
    residual = np.minimum(residual, _HIGHEST_RESIDUAL * recent_size)
    return Deviations(sales - year_mean, year_size, residual, recent_size)


def _is_launch(history: ScaledHistory) -> Array:
    """Return (T, K): a late first sale and the zeros before it, which no later year repeats."""
    first_sale = (history.magnitudes > 0).argmax(axis=0)
    is_late = first_sale >= history.timescales.silence // 2
    return (np.arange(len(history.values))[:, None] <= first_sale) & is_late


def _pooled_one_offs(grid: YearGrid, pooled: Deviations) -> Array:
    """Return (T, P): the one-offs in each pool's total, which a slow seller's noise hides."""
    sales = grid.sums(np.maximum(pooled.excess + pooled.year_size, 0))
    years = YearlySales.of(grid, sales, grid.sums(pooled.year_size), POOL_FACTOR)
    return years.is_one_off[grid.step_of_period] & grid.has_two_years


def yearly_pattern(smoothed: SmoothedPanel, pooled_years: PooledYears) -> YearlyPattern:
    """Return each series' pattern, from its own deviations and those of its pool."""
    history = smoothed.history
    timescales = history.timescales
    seasons = history.panel.seasons

    def nearby(values: Array) -> Array:
        return window_sums(values, timescales.near, timescales.near)

    def by_series(by_pool: Array) -> Array:
        return of_each_series(by_pool, history.panel.pool)

    # What happened in only one year is no pattern. Models of format 2, without a season, keep it.
    with_one_offs = pooled_years.on_axis(seasons.first, len(history.values), history.panel.known)
    pool_deviations = with_one_offs
    is_left_out = None
    season = smoothed.season
    if season is not None:
        is_pooled_one_off = _pooled_one_offs(grid_of(history), with_one_offs)
        pool_deviations = with_one_offs.without(is_pooled_one_off)
        is_left_out = season.is_one_off | by_series(is_pooled_one_off) | _is_launch(history)
    deviations = _deviations_of(smoothed, is_left_out)

    # The pool's pattern.
    pool_sums = _sums_of_earlier_years(pool_deviations, timescales.year)
    is_known = by_series(pool_sums.year_size > 1e-12)
    pool_pattern = by_series(safe_ratio(pool_sums.excess, pool_sums.year_size))
    pool_smoothed = by_series(safe_ratio(nearby(pool_sums.excess), nearby(pool_sums.year_size)))
    pool_residual = by_series(safe_ratio(pool_sums.residual, pool_sums.recent_size))

    # The series' own pattern, shrunk towards the pool's. Sums over nearby periods are larger, so
    # their prior is too.
    sums = _sums_of_earlier_years(deviations, timescales.year)
    size_a_year_ago = lagged(smoothed.levels.size.slow, timescales.year)
    prior = _PRIOR_YEARS * size_a_year_ago + _PRIOR_FLOORS * history.floor
    own = _shrunk_ratio(sums.excess, sums.year_size, pool_pattern, prior)
    own_residual = _shrunk_ratio(sums.residual, sums.recent_size, pool_residual, prior)
    own_smoothed = _shrunk_ratio(
        nearby(sums.excess), nearby(sums.year_size), pool_smoothed, 2 * prior
    )
    if season is not None:
        # A seasonal good's factor already holds its pattern.
        for pattern in (pool_pattern, pool_residual, own, own_residual, own_smoothed):
            pattern[:, season.is_seasonal] = 0
    # One day of one series is too noisy to adjust a level by, but one week or month is not.
    own_pattern = own_smoothed if timescales.cycle else own

    # Holidays that do not come back after exactly 52 weeks.
    easter = None
    same_date = None
    reach = 2 * timescales.near
    if has_easter_effect(seasons.kind):
        # Easter moves, so by the date it looks like a one-off.
        prominence = _prominence(with_one_offs, seasons.easter_anniversaries(), reach)
        by_pool = _mean_of_years(prominence) if season is None else _median_of_years(prominence)
        easter = by_series(by_pool)
    if has_date_effect(seasons.kind):
        prominence = _prominence(pool_deviations, seasons.date_anniversaries(), reach)
        same_date = by_series(_mean_of_years(prominence))

    pool_levels, own_levels = _pattern_levels(smoothed, pool_pattern, own_pattern, is_known)
    return YearlyPattern(
        is_known=is_known,
        own=own,
        own_smoothed=own_smoothed,
        pool_residual=pool_residual,
        own_residual=own_residual - pool_residual,
        easter=easter,
        same_date=same_date,
        with_pool_pattern=pool_levels,
        with_own_pattern=own_levels,
    )


def _sums_of_earlier_years(deviations: Deviations, year: int) -> Deviations:
    """Return, at each period, the decayed sums over the same period of all earlier years."""
    sums = decayed_sums([(field, _DECAY_PER_YEAR) for field in deviations], lag=year)
    return Deviations(*(lagged(field, year) for field in sums))


def _shrunk_ratio(numerator: Array, denominator: Array, target: Array, weight: Array) -> Array:
    return (numerator + weight * target) / (denominator + weight)


def _prominence(pooled: Deviations, anniversaries: Array, reach: int) -> Array:
    """Return (years, T, P): how far each anniversary stood out from the periods around it, or NaN.

    anniversaries: (years, T), periods or -1. reach: how many periods on each side to compare with.
    """
    surroundings = safe_ratio(
        window_sums(pooled.excess, reach, reach), window_sums(pooled.year_size, reach, reach)
    )
    prominence = safe_ratio(pooled.excess, pooled.year_size) - surroundings
    was_open = (anniversaries >= 0)[..., None] & (pooled.year_size[anniversaries] > 0)
    return np.where(was_open, prominence[anniversaries], np.nan)


def _mean_of_years(by_year: Array) -> Array:
    year_count = (~np.isnan(by_year)).sum(axis=0)
    return (np.nansum(by_year, axis=0) / np.maximum(year_count, 1)).astype(np.float32)


def _median_of_years(by_year: Array) -> Array:
    """Return the median of the known years. An even number of them is joined by a zero."""
    year_count = (~np.isnan(by_year)).sum(axis=0)
    tie_breaker = np.where(year_count % 2 == 0, 0, np.nan)
    in_order = np.sort([*by_year, tie_breaker], axis=0)  # NaN comes last.
    return np.take_along_axis(in_order, year_count[None] // 2, axis=0)[0].astype(np.float32)


def _pattern_levels(
    smoothed: SmoothedPanel, pool_pattern: Array, own_pattern: Array, is_known: Array
) -> tuple[PoolPatternLevels, OwnPatternLevels]:
    """Smooth the levels with each pattern taken out. The two share their loops over time."""
    history = smoothed.history
    decays = history.timescales.decays
    scored = smoothed.residuals.scored

    def factor_with(pattern: Array) -> Array:
        return smoothed.factors.product * np.clip(1 + pattern, *_PATTERN_FACTOR_LIMITS)

    def absolute_residual_of(level: Array, factor: Array) -> Array:
        return np.abs(history.drawn - lagged(level, 1) * factor) * scored

    pool_factor = factor_with(pool_pattern)
    own_factor = factor_with(own_pattern)
    own_exposure = own_factor * history.seen
    pool_medium, own_medium, own_fast = decayed_means(
        [
            MeanOf(history.values, pool_factor * history.seen, decays.medium),
            MeanOf(history.values, own_exposure, decays.medium),
            MeanOf(history.values, own_exposure, decays.fast),
        ],
        is_paused=history.is_dormant,
    )

    with_pool = absolute_residual_of(pool_medium, pool_factor)
    with_own = absolute_residual_of(own_medium, own_factor)
    without_pattern = np.abs(smoothed.residuals.values)
    sum_of_both = (without_pattern + with_own) * is_known
    pool_residual, own_residual, advantage = decayed_means(
        [
            MeanOf(with_pool, pool_factor * scored, decays.slow),
            MeanOf(with_own, own_factor * scored, decays.slow),
            MeanOf(without_pattern - with_own, sum_of_both, decays.slow),
        ],
        is_paused=history.is_dormant,
    )
    return (
        PoolPatternLevels(pool_factor, pool_medium, pool_residual),
        OwnPatternLevels(own_factor, own_medium, own_residual, own_fast, advantage),
    )
