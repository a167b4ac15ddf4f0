"""The steps in which seasons are measured, and how each step lines up with other years.

A step is a period, except that days are summed to weeks. Arrays here are (S, K), steps by series.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.seasons import WEEKDAY_OF_DAY_ZERO, Seasons
from shrunken_spark.mathematics.panels.smoothing import lagged, safe_ratio, window_sums

_WEEKS_IN_A_YEAR = 52
_WEEKS_IN_A_CALENDAR_YEAR = 365.25 / 7
# A step is compared with so many years on either side of it. Each counts less than the one before.
_YEARS_APART = 3
_DECAY_PER_YEAR = 0.85
# At a sharp edge of a season, the steps on either side differ by at least this factor.
_EDGE_FACTOR = 5


@dataclass(frozen=True)
class YearGrid:
    """S steps over a panel's time axis, of which the first `known` hold history.

    first: the number of the first step, counted from a fixed date. year: the steps in a year.
    step_of_period: (T,). periods_per_step: 7 for days, and otherwise 1.
    periods_skipped: how many periods of the first step lie before the axis.
    """

    first: int
    known: int
    year: int
    step_of_period: Array
    periods_per_step: int
    periods_skipped: int

    @classmethod
    def of(cls, seasons: Seasons, known_periods: int) -> YearGrid:
        is_daily = seasons.kind == "day"
        periods_per_step = 7 if is_daily else 1
        first_period = int(seasons.days[0]) + WEEKDAY_OF_DAY_ZERO if is_daily else seasons.first
        first, periods_skipped = divmod(first_period, periods_per_step)
        return cls(
            first=first,
            known=math.ceil((known_periods + periods_skipped) / periods_per_step),
            year=seasons.timescales.year // periods_per_step,
            step_of_period=(np.arange(len(seasons.days)) + periods_skipped) // periods_per_step,
            periods_per_step=periods_per_step,
            periods_skipped=periods_skipped,
        )

    @property
    def has_weekly_steps(self) -> bool:
        return self.year == _WEEKS_IN_A_YEAR

    @property
    def has_two_years(self) -> bool:
        """Whether two years are known. With fewer, a one-off cannot be told from a season."""
        return self.known >= 2 * self.year

    @property
    def reach(self) -> int:
        """How many steps to either side count as the same time of year."""
        return 3 if self.has_weekly_steps else 0

    def __len__(self) -> int:
        """Return the number of steps. Spare ones keep the smoothing from meeting the end."""
        return int(self.step_of_period[-1]) + 2 + self.reach

    def sums(self, by_period: Array) -> Array:
        """Return (S, K): the sum over each step of an array (T, K)."""
        padded = np.zeros((len(self) * self.periods_per_step, by_period.shape[1]), np.float32)
        padded[self.periods_skipped :][: len(by_period)] = by_period
        # Adding day by day keeps the order of the sum the same for any number of series.
        sums = padded[:: self.periods_per_step]
        for day in range(1, self.periods_per_step):
            sums = sums + padded[day :: self.periods_per_step]
        return sums

    def by_period(self, by_step: Array) -> Array:
        """Return (T, K): each period's value. A day's lies between those of the nearest weeks."""
        if self.periods_per_step == 1:
            return by_step[self.step_of_period]
        day = np.arange(len(self.step_of_period)) + self.periods_skipped
        middle_of_week = 3
        position = np.maximum(day - middle_of_week, 0) / self.periods_per_step
        before = position.astype(np.int64)
        share_after = (position - before).astype(np.float32)[:, None]
        return by_step[before] * (1 - share_after) + by_step[before + 1] * share_after

    def year_lags(self, steps: int) -> range:
        """Return the distances to the same step of other years, in an array of so many steps."""
        return range(self.year, min(_YEARS_APART * self.year + 1, steps), self.year)

    def sums_of_other_years(
        self, sales: Array, expected: Array, by_date: bool
    ) -> tuple[Array, Array]:
        """Return both, summed at each step over the same time of earlier and later years.

        52 weeks fall short of a year. With `by_date`, the other years are moved to make up for it.
        """
        both = np.array([sales, expected])
        sums = np.zeros_like(both)
        is_moved = by_date and self.has_weekly_steps
        if is_moved:
            forwards = _Edges.of(sales, expected)
            backwards = _Edges.of(sales[::-1], expected[::-1])
        for years, lag in enumerate(self.year_lags(len(sales)), start=1):
            earlier = later = both
            if is_moved:
                delay = np.float32(years * (_WEEKS_IN_A_CALENDAR_YEAR - _WEEKS_IN_A_YEAR))
                earlier = both + forwards.change_if_delayed(delay)
                later = both + backwards.change_if_delayed(delay)[:, ::-1]
            weight = np.float32(_DECAY_PER_YEAR**years)
            sums[:, lag:] += weight * earlier[:, :-lag]
            sums[:, :-lag] += weight * later[:, lag:]
        # Rounding can leave a sum just below zero.
        other_sales, other_expected = np.maximum(sums, 0)
        return other_sales, other_expected

    def yearly_level(self, sales: Array, exposure: Array, first_step: Array) -> Array:
        """Return the sales per unit of exposure in the year around each step.

        Near a series' `first_step` (K,) and near the end of the history, it is the nearest whole
        year, since part of a year would mistake the season for the level.
        """
        start = np.minimum(np.arange(len(sales)) - self.year // 2, self.known - self.year)
        latest_start = max(self.known - self.year, 0)
        start = np.maximum(start[:, None], np.minimum(first_step, latest_start))
        level_from_start = safe_ratio(
            window_sums(sales, 0, self.year - 1), window_sums(exposure, 0, self.year - 1)
        )
        return np.take_along_axis(level_from_start, start, axis=0)


class _Edges(NamedTuple):
    """A guess at when within each step its sales came, as a rate per expected sale.

    A step whose rate lies between two very different neighbours holds an edge: it sells at the
    `early_rate` of the step before, and for its `late_share` at the `late_rate` of the step after.
    Any other step sells evenly. So a sharp edge stays sharp when it is moved by part of a step.
    """

    expected: Array
    early_rate: Array
    late_rate: Array
    late_share: Array

    @classmethod
    def of(cls, sales: Array, expected: Array) -> _Edges:
        rate = sales / np.where(expected > 0, expected, np.nan)
        before = lagged(rate, 1, fill=np.nan)
        after = lagged(rate[::-1], 1, fill=np.nan)[::-1]
        is_between = (rate - before) * (after - rate) > 0  # It is false beside an unknown step.
        is_steep = np.maximum(before, after) > _EDGE_FACTOR * np.minimum(before, after)
        is_edge = is_between & is_steep
        late_share = (rate - before) / np.where(is_edge, after - before, np.inf)
        rate = np.nan_to_num(rate)
        return cls(
            expected=expected,
            early_rate=np.where(is_edge, before, rate),
            late_rate=np.where(is_edge, after, rate),
            late_share=np.where(is_edge, late_share, 0),
        )

    def change_if_delayed(self, delay: np.float32) -> Array:
        """Return (2, S, K): the change in sales and expected sales, if all came later.

        delay: by how much, as a share of a step.
        """
        late = np.minimum(self.late_share, delay)
        leaving_sales = self.expected * (late * self.late_rate + (delay - late) * self.early_rate)
        leaving = (leaving_sales, delay * self.expected)
        return np.array([lagged(amount, 1) - amount for amount in leaving])
