"""A profile: what the time of year multiplies a series' or a group's yearly level by.

Each step's value comes from the other years alone. So a profile fits the past no better than it
will fit the coming steps, and its fit tells whether the season is real.

Arrays are (S, K), as in `year_grid`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.year_grid import YearGrid
from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.mathematics.panels.smoothing import safe_ratio, window_sums

# Two steps are smoothed together while their roots differ by less than so many times the noise.
_SMOOTHING_TOLERANCE = 3.0
# The other years tell of a step once they add up to this share of its usual expected sales.
_LEAST_EVIDENCE = 0.05
_TINY = 1e-30


class Profiles(NamedTuple):
    """values: the profile of each series. has_other_years: whether any tell of the step."""

    values: Array
    has_other_years: Array

    @classmethod
    def of(cls, grid: YearGrid, sales: Array, expected: Array, by_date: bool) -> Profiles:
        """Return each step's sales over the expected sales, at the same time of other years."""
        other_sales, other_expected = grid.sums_of_other_years(sales, expected, by_date)
        usual_expected = _mean_where(expected > 0, expected)
        has_other_years = other_expected > _LEAST_EVIDENCE * usual_expected

        # A past step that no other year tells of takes the steps on either side of it.
        reach = max(grid.reach - 1, 1)
        sales_beside = np.maximum(window_sums(sales, reach, reach) - sales, 0)
        expected_beside = window_sums(expected, reach, reach) - expected
        other_sales = np.where(has_other_years, other_sales, sales_beside)
        other_expected = np.where(has_other_years, other_expected, expected_beside)
        is_known = other_expected > _LEAST_EVIDENCE * usual_expected
        raw = np.where(is_known, safe_ratio(other_sales, other_expected), 1)

        root_error = np.abs(np.sqrt(sales) - np.sqrt(raw * expected))
        noise = _mean_where((root_error > 0) & (expected > 0), root_error)
        tolerance = _SMOOTHING_TOLERANCE * noise / np.sqrt(usual_expected + _TINY)
        return cls(_smoothed(raw, tolerance.astype(np.float32), grid.reach), has_other_years)

    @property
    def values_or_one(self) -> Array:
        """The profile where other years gave it, and no season elsewhere."""
        return np.where(self.has_other_years, self.values, np.float32(1))


def _mean_where(is_included: Array, values: Array) -> Array:
    return ordered_sum(np.where(is_included, values, 0)) / np.maximum(is_included.sum(axis=0), 1)


def _smoothed(raw: Array, tolerance: Array, reach: int) -> Array:
    """Average each step with those nearby whose roots are within `tolerance` (K,) of its own.

    This is a bilateral filter. It takes the noise out of a plateau, and keeps a sharp edge sharp.
    """
    scaled_root = np.sqrt(raw) / (tolerance + np.float32(1e-6))
    sums = raw.copy()
    weights = np.ones_like(raw)
    for distance in range(1, reach + 1):
        difference = scaled_root[distance:] - scaled_root[:-distance]
        likeness = np.square(np.maximum(1 - difference * difference, 0))
        weight = likeness * np.float32(1 - distance / (reach + 2))
        sums[distance:] += weight * raw[:-distance]
        sums[:-distance] += weight * raw[distance:]
        weights[distance:] += weight
        weights[:-distance] += weight
    return sums / weights


def misfit(sales: Array, expected: Array) -> Array:
    """Return (K,): how much of the sales' course the expected sales miss, from 0 to 1.

    It is one less the squared cosine between their roots, so their sizes do not matter.
    """
    overlap = ordered_sum(np.sqrt(sales * expected).astype(float))
    totals = ordered_sum(sales.astype(float)) * ordered_sum(expected.astype(float))
    return 1 - overlap**2 / (totals + _TINY)


def misfits_of_all_pairs(sales: Array, expected: Array, profiles: Array) -> Array:
    """Return (K, G): the `misfit` of each series with each of the profiles (S, G)."""
    overlap = np.sqrt(sales * expected).T.astype(float) @ np.sqrt(profiles)
    total_sales = ordered_sum(sales.astype(float))[:, None]
    return 1 - overlap**2 / (total_sales * (expected.T.astype(float) @ profiles) + _TINY)
