"""Tell which series are seasonal goods, and give each the profile that has forecast it best.

A season multiplies demand as any other factor does, so the level is measured without it. Where it
is near zero, the series is dormant: those periods say nothing of the level, which waits for them
to pass. The milder yearly patterns of all other series are left to `yearly`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.forecasting.core.history import ScaledHistory
from shrunken_spark.forecasting.core.one_offs import YearlySales
from shrunken_spark.forecasting.core.season_groups import NO_GROUP, SeasonGroups
from shrunken_spark.forecasting.core.season_profiles import Profiles, misfit, misfits_of_all_pairs
from shrunken_spark.forecasting.core.year_grid import YearGrid
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.smoothing import window_sums

# A series is dormant where its profile is below this share of its yearly level.
DORMANT_SHARE = np.float32(0.1)
# A series is seasonal if its profile takes away this share of the misfit of a year without seasons.
# benchmarks/forecast_constants.py tries other values.
LEAST_GAIN = 0.3
# The season must also be strong. Its strength is the misfit between the profile and a flat year,
# which is 0.011 for a sine wave that rises and falls by 30%.
_LEAST_STRENGTH = 0.01
# The gain must also be beyond chance. This bounds twice the log likelihood ratio.
_LEAST_EVIDENCE = 25.0
# A series must have been observed for this share of a year since its first sale. Otherwise a
# launch could pass for a season.
_LEAST_AGE = 0.75
# A younger one follows its pool's season, unless that has so many times the misfit of no season.
_MOST_MISFIT_OF_A_YOUNG_SERIES = 2.0
# A series is no longer seasonal if its last three weeks were dormant, and yet each of them sold
# over three times the dormant share.
_OUT_OF_SEASON_RUN = 3 / 52
_OUT_OF_SEASON_SALES = 3
# A time of year without rows is an off-season if it lasts this share of a year, and came twice.
_SHORTEST_ABSENCE = 1 / 4


@dataclass(frozen=True)
class Season:
    """What the time of year does to each series.

    is_seasonal: (K,). profile: (T, K), which is 1 for the other series.
    slope: (T, K), the change in the logarithm of the factor from step to step.
    is_one_off: (T, K), the periods of any series that must not be taken for a season.
    """

    is_seasonal: Array
    profile: Array
    slope: Array
    is_one_off: Array

    @classmethod
    def of(cls, history: ScaledHistory, years: YearlySales, groups: SeasonGroups) -> Season:
        """Choose each series' profile, given its sales as `yearly_sales_of` sums them."""
        grid = grid_of(history)
        sales, expected = years.without_one_offs()

        shared = groups.profiles(grid)
        profile, profile_misfit = _best_profile(grid, sales, expected, shared, groups.by_date)
        is_young = (years.exposure > 0).sum(axis=0) < _LEAST_AGE * grid.year
        has_season = _is_real(sales, expected, profile_misfit) & ~is_young

        # A young series takes its pool's season, unless its own sales so far speak against that.
        group = groups.group_of_pool[history.panel.pool]
        young = np.flatnonzero(is_young & (group != NO_GROUP))
        profile[:, young] = shared.values_or_one[:, group[young]]
        has_season[young] = _is_plausible(sales[:, young], expected[:, young], profile[:, young])

        is_strong = misfit(expected * profile, expected) >= _LEAST_STRENGTH
        is_seasonal = (
            has_season
            & (is_young | is_strong)
            & ~_sells_out_of_season(grid, years, profile)
            & ~history.is_signed
        )

        # Go back from steps to periods.
        by_period = np.ones_like(history.values)
        by_period[:, is_seasonal] = grid.by_period(profile[:, is_seasonal])
        slope = np.zeros_like(history.values)
        log_factor = np.log(np.maximum(profile[:, is_seasonal], DORMANT_SHARE))
        slope[:, is_seasonal] = grid.by_period(np.gradient(log_factor, axis=0))
        if history.own_forecast is not None:
            # A series is not dormant where the user expects it to sell.
            is_expected = history.own_forecast > DORMANT_SHARE
            by_period = np.where(is_expected, np.maximum(by_period, DORMANT_SHARE), by_period)
        is_one_off = years.is_one_off[grid.step_of_period] & grid.has_two_years
        return cls(is_seasonal=is_seasonal, profile=by_period, slope=slope, is_one_off=is_one_off)

    @property
    def is_dormant(self) -> Array:
        return self.profile < DORMANT_SHARE

    @property
    def factor(self) -> Array:
        """(T, K): the profile, but no less than the dormant share, so that it can be a divisor."""
        return np.maximum(self.profile, DORMANT_SHARE)


def grid_of(history: ScaledHistory) -> YearGrid:
    return YearGrid.of(history.panel.seasons, history.panel.known)


def yearly_sales_of(history: ScaledHistory, factor: Array) -> YearlySales:
    """Sum a history to steps, given the other factors (T, K) of its periods.

    An off-season that has no rows counts as one without sales.
    """
    grid = grid_of(history)
    exposure = grid.sums(factor * history.seen)
    is_absent = _is_absent_every_year(grid, exposure > 0)
    if is_absent.any():
        exposure = np.where(is_absent, grid.sums(factor), exposure)
    return YearlySales.of(grid, grid.sums(history.magnitudes), exposure)


def _is_absent_every_year(grid: YearGrid, has_rows: Array) -> Array:
    """Return (S, K): the steps of a long gap in a series' rows that another year has too."""
    is_history = np.arange(len(has_rows))[:, None] < grid.known
    is_gap = np.logical_or.accumulate(has_rows, axis=0) & is_history & ~has_rows
    length = max(round(_SHORTEST_ABSENCE * grid.year), 1)
    suspects = np.flatnonzero(is_gap.sum(axis=0) > length)
    is_absent = np.zeros_like(is_gap)
    if not len(suspects):
        return is_absent

    gaps = is_gap[:, suspects].astype(np.float32)
    starts_long_gap = window_sums(gaps, 0, length - 1) == length
    in_long_gap = window_sums(starts_long_gap, length - 1, 0) > 0
    was_in_long_gap = np.zeros_like(in_long_gap)
    for lag in grid.year_lags(len(gaps)):
        was_in_long_gap[lag:] |= in_long_gap[:-lag]
    # Half a gap is enough the second time, since it may still be running.
    is_repeated = is_gap[:, suspects] & was_in_long_gap
    has_off_season = is_repeated.sum(axis=0) > length / 2
    is_absent[:, suspects] = (is_repeated | in_long_gap) & has_off_season
    return is_absent


def _best_profile(
    grid: YearGrid, sales: Array, expected: Array, shared: Profiles, by_date: bool
) -> tuple[Array, Array]:
    """Return each series' best profile (S, K) and its misfit (K,).

    It is the series' own, that of the group which fits it best, or the mean of those two.
    """
    own = Profiles.of(grid, sales, expected, by_date)
    best = own.values
    least_misfit = misfit(sales, expected * own.values_or_one)
    if not shared.values.size:
        return best, least_misfit

    misfits = misfits_of_all_pairs(sales, expected, shared.values_or_one)
    group = Profiles(*(array[:, misfits.argmin(axis=1)] for array in shared))
    mixed = Profiles(
        values=np.where(own.has_other_years, (own.values + group.values) / 2, group.values),
        has_other_years=group.has_other_years,
    )
    for candidate in (group, mixed):
        its_misfit = misfit(sales, expected * candidate.values_or_one)
        # A saved model's groups may be too old to tell of the coming steps.
        values = np.where(candidate.has_other_years, candidate.values, own.values)
        best = np.where(its_misfit < least_misfit, values, best)
        least_misfit = np.minimum(its_misfit, least_misfit)
    return best, least_misfit


def _is_real(sales: Array, expected: Array, profile_misfit: Array) -> Array:
    """Return (K,): whether the profile forecasts clearly better than a year without seasons."""
    share_left = np.maximum(profile_misfit, 1e-9) / np.maximum(misfit(sales, expected), 1e-9)
    # A slow seller's zeros say little, so they count for no more steps than its sales do.
    steps = np.minimum((expected > 0).sum(axis=0), 2 * (sales > 0).sum(axis=0))
    return (share_left <= 1 - LEAST_GAIN) & (-steps * np.log(share_left) >= _LEAST_EVIDENCE)


def _is_plausible(sales: Array, expected: Array, profile: Array) -> Array:
    """Return (K,): whether the profile fits the sales not much worse than no season does."""
    with_season = misfit(sales, expected * profile)
    without_season = misfit(sales, expected)
    return with_season <= _MOST_MISFIT_OF_A_YOUNG_SERIES * without_season + 1e-6


def _sells_out_of_season(grid: YearGrid, years: YearlySales, profile: Array) -> Array:
    """Return (K,): whether a series has kept selling in its last steps, though they are dormant."""
    run = max(round(_OUT_OF_SEASON_RUN * grid.year), 1)
    last = slice(max(grid.known - run, 0), grid.known)
    is_selling = years.sales[last] > _OUT_OF_SEASON_SALES * DORMANT_SHARE * years.expected[last]
    return np.all(is_selling & (profile[last] < DORMANT_SHARE), axis=0)
