"""Find the rushes and the slumps that came in one year only, which are not seasons.

Arrays are (S, K), as in `year_grid`. Sales are compared by their square roots, whose noise is about
the same at any level of demand.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.forecasting.core.year_grid import YearGrid
from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.mathematics.panels.smoothing import safe_ratio, window_sums

# A one-off differs from what is usual by so many times the noise, and by at least this factor.
_NOISE_MULTIPLE = 2.0
_SERIES_FACTOR = 1.5
# A pool's total has less noise than a series, so a smaller event shows in it.
POOL_FACTOR = 1.2
# A step's surroundings reach this share of a year to either side.
_SURROUNDINGS = 1 / 8
# A small prior, so that the usual sales are the year's level where no nearby step is usable.
_SURROUNDINGS_PRIOR = np.float32(0.01)


@dataclass(frozen=True)
class YearlySales:
    """Each step's sales, beside what a year without seasons would have sold in it.

    exposure: the sum of the factors of the step's observed periods, from the first sale on.
    expected: the exposure times the level of the year around the step, without its one-offs.
    """

    sales: Array
    exposure: Array
    expected: Array
    is_one_off: Array

    @classmethod
    def of(
        cls, grid: YearGrid, sales: Array, exposure: Array, factor: float = _SERIES_FACTOR
    ) -> YearlySales:
        """Measure the years. `factor` is the least by which a one-off differs from the usual."""
        first_sale = (sales > 0).argmax(axis=0)
        exposure = np.where(np.arange(len(sales))[:, None] >= first_sale, exposure, 0)
        expected = grid.yearly_level(sales, exposure, first_sale) * exposure
        noise = _noise(sales, exposure)
        is_one_off, usual = _one_offs(grid, sales, expected, noise, factor)

        # A rush lifts its year's level, which makes the rest of that year look like a slump. So
        # the series that have one are measured again, with the usual sales in its place.
        again = np.flatnonzero(is_one_off.any(axis=0))
        if len(again):
            is_rush = is_one_off[:, again] & (sales[:, again] > usual[:, again])
            calm = np.where(is_rush, usual[:, again], sales[:, again])
            level = grid.yearly_level(calm, exposure[:, again], first_sale[again])
            expected[:, again] = level * exposure[:, again]
            is_one_off[:, again], _ = _one_offs(
                grid, sales[:, again], expected[:, again], noise[again], factor
            )
        return cls(sales=sales, exposure=exposure, expected=expected, is_one_off=is_one_off)

    def without_one_offs(self) -> tuple[Array, Array]:
        """Return the sales and the expected sales, both zero at a one-off."""
        return np.where(self.is_one_off, 0, self.sales), np.where(self.is_one_off, 0, self.expected)


def _noise(sales: Array, exposure: Array) -> Array:
    """Return (K,): the mean change in the root of sales from step to step, where there are any."""
    sales_before = safe_ratio(sales[:-1], exposure[:-1]) * exposure[1:]
    is_pair = (exposure[:-1] > 0) & (exposure[1:] > 0) & (sales[1:] + sales[:-1] > 0)
    change = np.where(is_pair, np.abs(np.sqrt(sales[1:]) - np.sqrt(sales_before)), 0)
    return (ordered_sum(change) / np.maximum(is_pair.sum(axis=0), 1)).astype(np.float32)


def _one_offs(
    grid: YearGrid, sales: Array, expected: Array, noise: Array, factor: float
) -> tuple[Array, Array]:
    """Return which steps are one-offs, and the sales that their surroundings lead to expect."""

    def exceeds(larger: Array, smaller: Array) -> Array:
        is_beyond_noise = np.sqrt(larger) - np.sqrt(smaller) > _NOISE_MULTIPLE * noise
        return is_beyond_noise & (larger > factor * smaller)

    # 1. Find the steps that lie outside the range of all other years. NaN compares as false.
    ratio = sales / np.where(expected > 0, expected, np.nan)
    is_above = exceeds(sales, expected * _extreme_of_other_years(grid, ratio, np.fmax))
    is_below = exceeds(expected * _extreme_of_other_years(grid, ratio, np.fmin), sales)

    # 2. Of two years that differ, each lies outside the other. The one-off is the one that also
    # differs from the steps around it on which the years agree.
    reach = max(round(_SURROUNDINGS * grid.year), 1)
    is_agreed = ~(is_above | is_below)
    prior = _SURROUNDINGS_PRIOR * expected
    usual = expected * safe_ratio(
        window_sums(np.where(is_agreed, sales, 0), reach, reach) + prior,
        window_sums(np.where(is_agreed, expected, 0), reach, reach) + prior,
    )
    return (is_above & exceeds(sales, usual)) | (is_below & exceeds(usual, sales)), usual


def _extreme_of_other_years(grid: YearGrid, ratio: Array, extreme_of: np.ufunc) -> Array:
    """Return the highest or lowest ratio at the same time of other years, or NaN if there is none.

    A season may come a week early or late, so the weeks on either side count too.
    """
    nearby = ratio.copy()
    if grid.has_weekly_steps:
        extreme_of(nearby[1:], ratio[:-1], out=nearby[1:])
        extreme_of(nearby[:-1], ratio[1:], out=nearby[:-1])
    extreme = np.full_like(ratio, np.nan)
    for lag in grid.year_lags(len(ratio)):
        extreme_of(extreme[lag:], nearby[:-lag], out=extreme[lag:])
        extreme_of(extreme[:-lag], nearby[lag:], out=extreme[:-lag])
    return extreme
