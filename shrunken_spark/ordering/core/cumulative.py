"""Demand along each path up to any time, also one within a period or beyond the last."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.ordering.core.paths import level_scores

# The draws are tabulated for so many fractions of a period, and for up to so many purchases in it.
_FRACTIONS = 64
_MOST_PURCHASES = 32
# Each period reads the table shifted by so many more paths, so that periods are independent.
_SHIFT_PER_PERIOD = 37
# Beyond the paths, the level of demand is uncertain by at most this share of itself.
_LARGEST_LEVEL_DEVIATION = 0.5


class CumulativeDemand:
    """A period's demand comes as customers' purchases of equal size, at random times within it.

    The size of a purchase is the variance over the mean. So a part of a period has its share of
    the period's variance, where a plain fraction of the demand would have too little.
    """

    def __init__(self, paths: Array, is_whole: Array, persistence: float, cycle: int = 1) -> None:
        """paths: (periods, K, P). is_whole: (K,), whether demand comes in whole units.

        persistence, cycle: as in `Terms`.
        """
        self._cycle = cycle
        self._paths = paths
        self._is_whole = is_whole
        self._persistence = persistence
        periods, series_count, self.path_count = paths.shape
        self._before_period = np.zeros((periods + 1, series_count, self.path_count), np.float32)
        for period, demand in enumerate(paths):
            np.add(self._before_period[period], demand, out=self._before_period[period + 1])

    @cached_property
    def mean(self) -> Array:
        """(periods, K): of each period's demand, over the paths."""
        return self._paths.mean(axis=-1)

    @cached_property
    def variance(self) -> Array:
        """(periods, K): of each period's demand, over the paths."""
        deviations = self._paths - self.mean[..., None]
        return np.square(deviations, out=deviations).mean(axis=-1)

    @cached_property
    def later_mean(self) -> Array:
        """(K,): of a period's demand, after the periods of the paths."""
        return _lasting_level(self.mean, self._cycle)

    @cached_property
    def later_variance(self) -> Array:
        """(K,): of a period's demand, after the periods of the paths."""
        return _lasting_level(self.variance, self._cycle)

    def mean_until(self, time: Array) -> Array:
        """(K,): the mean of `until`."""
        share_passed = np.clip(time - np.arange(len(self._paths))[:, None], 0, 1)
        periods_beyond = np.maximum(time - len(self._paths), 0)
        return ordered_sum(share_passed * self.mean) + periods_beyond * self.later_mean

    def until(self, time: Array) -> Array:
        """(K, P): the demand from the start up to each series' `time` (K,), given in periods."""
        periods_beyond = np.maximum(time - len(self._paths), 0)
        time = np.minimum(time, len(self._paths))
        period = time.astype(np.int64)
        fraction = time - period
        demand = self._before_period[period, np.arange(len(time))]
        series = np.flatnonzero(fraction > 0)
        if len(series):
            demand[series] += self._within_period(series, period[series], fraction[series])
        if periods_beyond.any():
            demand += self._beyond_paths(periods_beyond)
        return demand

    def _beyond_paths(self, periods: Array) -> Array:
        """(K, P): the demand of so many `periods` (K,) after the paths, from a gamma distribution.

        Its variance is that of the single periods, plus that of the level which they share.
        """
        mean = np.maximum(periods * self.later_mean, 1e-12)
        level_variance = np.minimum(
            self._persistence * self.later_variance,
            (_LARGEST_LEVEL_DEVIATION * self.later_mean) ** 2,
        )
        variance = periods * (self.later_variance - level_variance) + periods**2 * level_variance
        # Wilson and Hilferty's approximation: the cube root of a gamma variable is nearly normal.
        deviation = np.minimum(np.sqrt(variance) / mean / 3, 0.5).astype(np.float32)[:, None]
        root = deviation * level_scores(self.path_count).astype(np.float32) + (1 - deviation**2)
        np.maximum(root, 0, out=root)
        return root * root * root * (periods * self.later_mean).astype(np.float32)[:, None]

    def _within_period(self, series: Array, period: Array, fraction: Array) -> Array:
        """(N, P): the demand in the first `fraction` of one period of each of N series."""
        demand = self._paths[period, series]
        purchases = np.maximum(np.rint(demand / self._purchase_size[period, series, None]), 1)
        tabulated_purchases = np.minimum(purchases, _MOST_PURCHASES)

        draws = _fixed_draws(self.path_count)
        shifts = _SHIFT_PER_PERIOD * np.arange(len(self._paths))[:, None]
        column = ((shifts + np.arange(self.path_count)) % self.path_count)[period]
        nearest_fraction = np.rint(fraction * _FRACTIONS).astype(np.int64)[:, None]
        row = nearest_fraction * _MOST_PURCHASES + tabulated_purchases.astype(np.int64) - 1
        # One flat index is several times quicker than three.
        deviation = draws.share_deviations.take(row * self.path_count + column)
        # Beyond the table, the deviation shrinks with the square root of the number of purchases.
        deviation = deviation * np.sqrt(tabulated_purchases / purchases)

        share = np.clip(deviation + fraction.astype(np.float32)[:, None], 0, 1)
        part = demand * share
        return np.where(self._is_whole[series, None], np.floor(part + draws.rounding[column]), part)

    @cached_property
    def _purchase_size(self) -> Array:
        """(periods, K): the units that one customer buys, always above zero."""
        dispersion = self.variance / np.maximum(self.mean, 1e-12)
        # The persistent part of the variance is uncertainty of the level, and makes nothing lumpy.
        size = (1 - self._persistence) * dispersion
        # A customer buys at least one whole unit, unless demand is steadier than that allows.
        smallest = np.where(self._is_whole, np.minimum(dispersion, 1), 0)
        nearly_zero = 1e-9 * self.mean + 1e-30
        return np.maximum(np.maximum(size, smallest), nearly_zero).astype(np.float32)


def _lasting_level(by_period: Array, cycle: int) -> Array:
    """(K,): the level per period that can be counted on after those given (periods, K).

    It is the lower of the median cycle's and the last cycle's. The median leaves out a promotion,
    and the last cycle shows the end of a season.
    """
    periods, series_count = by_period.shape
    cycle = min(cycle, periods)
    whole_cycles = by_period[periods % cycle :].astype(float)
    by_position_in_cycle = whole_cycles.reshape(-1, cycle, series_count).swapaxes(0, 1)
    cycle_levels = ordered_sum(by_position_in_cycle) / cycle
    lower_median = np.sort(cycle_levels, axis=0)[(len(cycle_levels) - 1) // 2]
    return np.maximum(np.minimum(lower_median, cycle_levels[-1]), 0)


class _Draws(NamedTuple):
    """share_deviations: flat, from (fraction, purchases, path). It is the share of the purchases
        that come in that fraction of a period, less the fraction itself.
    rounding: (paths,), between 0 and 1. Adding it and rounding down rounds without bias.
    """

    share_deviations: Array
    rounding: Array


@lru_cache(maxsize=4)
def _fixed_draws(paths: int) -> _Draws:
    """The draws that all series share, so that a series' paths do not depend on the others."""
    random = np.random.RandomState(1)
    evenly_spaced = (np.arange(paths) + 0.5) / paths
    purchase_times = np.array([random.permutation(evenly_spaced) for _ in range(_MOST_PURCHASES)])
    fractions = (np.arange(_FRACTIONS + 1) / _FRACTIONS)[:, None, None]
    purchases = np.arange(1, _MOST_PURCHASES + 1)[:, None]
    shares = np.cumsum(purchase_times < fractions, axis=1) / purchases
    return _Draws(
        share_deviations=(shares - fractions).astype(np.float32).ravel(),
        rounding=random.permutation(evenly_spaced).astype(np.float32),
    )
