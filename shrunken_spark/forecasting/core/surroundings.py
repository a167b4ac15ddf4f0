"""The level of sales around each period, which a holiday's sales are compared with.

It looks at both sides of a period. Like the yearly pattern, it is used only for later years.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.smoothing import lagged, safe_ratio, window_sums

# The level is measured over so many periods on either side.
_REACH = {"day": 14, "week": 4, "month": 6}
_WEIGHT_NEAR_A_HOLIDAY = 0.1
# A median over so many weeks on either side removes a holiday's rush, and keeps a season.
_MEDIAN_WEEKS = 2
# The highest coefficient of variation of a steady level.
_STEADY_VARIATION = 0.25
# Below this share of the year's level, as when out of stock, any sale would look like a rush.
_LOWEST_SHARE_OF_YEAR = 0.25


class Surroundings(NamedTuple):
    """(T, K) each.

    level: the sales per unit of exposure in the periods on both sides.
    is_steady: whether sales go on and change little. Where a season begins, peaks or ends,
        a period differs from that level whatever the holidays do.
    """

    level: Array
    is_steady: Array


def surroundings_of(panel: Panel, sales: Array, exposure: Array) -> Surroundings:
    """`exposure` (T, K) is the factor of an observed period, and zero elsewhere."""
    reach = _REACH[str(panel.seasons.kind)]
    if panel.seasons.kind == "month":  # This level is a whole year's.
        level = safe_ratio(_on_both_sides(sales, reach), _on_both_sides(exposure, reach))
        return Surroundings(level, is_steady=np.ones(level.shape, dtype=bool))

    weight = np.ones(sales.shape, np.float32)
    for holidays, members in panel.by_calendar():
        weight[np.ix_(holidays.is_near(), members)] = _WEIGHT_NEAR_A_HOLIDAY
    level = safe_ratio(
        _on_both_sides(sales * weight, reach), _on_both_sides(exposure * weight, reach)
    )
    without_rushes = _median_of_weeks(
        sales, exposure, level, max(panel.seasons.timescales.cycle, 1)
    )
    half_year = panel.seasons.timescales.year // 2
    year_level = safe_ratio(_on_both_sides(sales, half_year), _on_both_sides(exposure, half_year))
    is_selling = level >= _LOWEST_SHARE_OF_YEAR * year_level
    return Surroundings(level, is_selling & _is_steady(without_rushes, panel.is_seen, reach))


def _on_both_sides(values: Array, reach: int) -> Array:
    """Return, at each period, the sum over so many periods before it and after it."""
    before = window_sums(lagged(values, 1), reach - 1, 0)
    after = window_sums(lagged(values[::-1], 1), reach - 1, 0)[::-1]
    return before + after


def _median_of_weeks(sales: Array, exposure: Array, level: Array, week: int) -> Array:
    """Return (T, K): the median of the nearest weeks' rates of sale. `week` counts periods."""
    week_exposure = window_sums(exposure, week // 2, week // 2)
    rate = safe_ratio(window_sums(sales, week // 2, week // 2), week_exposure)
    rate = np.where(week_exposure > 0, rate, level)
    periods = np.arange(len(rate)) + week * np.arange(-_MEDIAN_WEEKS, _MEDIAN_WEEKS + 1)[:, None]
    return np.sort(rate[np.clip(periods, 0, len(rate) - 1)], axis=0)[_MEDIAN_WEEKS]


def _is_steady(rate: Array, is_seen: Array, reach: int) -> Array:
    """Return (T, K): whether the rate varies little in the observed periods within reach."""
    rate = np.where(is_seen, rate, 0)
    count = window_sums(is_seen, reach, reach)
    total = window_sums(rate, reach, reach)
    squares = window_sums(rate**2, reach, reach)
    return squares * count <= (1 + _STEADY_VARIATION**2) * total**2
