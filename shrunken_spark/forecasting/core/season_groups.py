"""Learn which series share a season, and keep each such group's sales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.forecasting.core.one_offs import YearlySales
from shrunken_spark.forecasting.core.season_profiles import Profiles, misfit, misfits_of_all_pairs
from shrunken_spark.forecasting.core.year_grid import YearGrid
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.smoothing import safe_ratio

# The series are grouped once into each of these numbers of groups. A broad group has little noise
# and a narrow one fits closely, and each series later takes whichever forecasts it best.
_GROUP_COUNTS = (3, 8, 24)
_K_MEANS_STEPS = 6
# A group is kept if its profile leaves at most this share of the misfit of a year without seasons.
_MOST_MISFIT_LEFT = 0.5
# A member shares its pool's season if that profile cuts its misfit to this share.
_MOST_MISFIT_LEFT_OF_A_MEMBER = 0.8
# New items follow a pool's season if more than this share of its members do.
_LEAST_SHARE_OF_MEMBERS = 2 / 3
NO_GROUP = -1


@dataclass(frozen=True)
class SeasonGroups:
    """G groups of series that share a season. G may be 0.

    sales, expected: (G, S), the sums of the members' `YearlySales`, from the step `first` on.
    by_date: whether years line up better by the date than by the week, as `YearGrid` can do both.
    group_of_pool: (P,), the group that a pool's new items follow, which is made of the whole pool.
        It is `NO_GROUP` unless most members share that group's season.
    """

    first: int
    sales: Array
    expected: Array
    by_date: bool
    group_of_pool: Array

    @classmethod
    def of(
        cls, grid: YearGrid, years: YearlySales, weight: Array, is_in_pool: Array
    ) -> SeasonGroups:
        """Group a sample of series, whose sales count with a `weight` (K,). is_in_pool: (K, P)."""
        # 1. Form the candidates: each pool, and then the series whose years have like shapes.
        is_old_enough = (years.exposure > 0).sum(axis=0) >= grid.year
        sales, expected = (array[:, is_old_enough] for array in years.without_one_offs())
        pool_count = is_in_pool.shape[1]
        is_member = np.column_stack([is_in_pool[is_old_enough], *_groups(grid, sales, expected)])
        member_weight = is_member * weight[is_old_enough, None]
        group_sales = (sales @ member_weight).astype(np.float32)
        group_expected = (expected @ member_weight).astype(np.float32)

        # 2. Keep those with a season. A group of one would only repeat that series' own profile.
        left_by_week = _misfit_left(grid, group_sales, group_expected, by_date=False)
        left_by_date = _misfit_left(grid, group_sales, group_expected, by_date=True)
        has_season = np.minimum(left_by_week, left_by_date) <= _MOST_MISFIT_LEFT
        by_date = bool(left_by_date[has_season].sum() <= left_by_week[has_season].sum())
        is_kept = has_season & (is_member.sum(axis=0) > 1)

        # 3. Find the pools whose season most members share.
        pools = slice(pool_count)
        profiles = Profiles.of(grid, group_sales[:, pools], group_expected[:, pools], by_date)
        misfits = misfits_of_all_pairs(sales, expected, profiles.values_or_one)
        shares_season = misfits <= _MOST_MISFIT_LEFT_OF_A_MEMBER * misfit(sales, expected)[:, None]
        sharing = (shares_season & is_member[:, pools]).sum(axis=0)
        is_shared = sharing > _LEAST_SHARE_OF_MEMBERS * is_member[:, pools].sum(axis=0)
        number_among_kept = np.cumsum(is_kept) - 1
        return cls(
            first=grid.first,
            sales=group_sales[: grid.known, is_kept].T,
            expected=group_expected[: grid.known, is_kept].T,
            by_date=by_date,
            group_of_pool=np.where(is_shared & is_kept[pools], number_among_kept[pools], NO_GROUP),
        )

    def __len__(self) -> int:
        return len(self.sales)

    def profiles(self, grid: YearGrid) -> Profiles:
        """Return the profiles (S, G) on another grid, from the steps that are history there."""
        position = np.arange(self.sales.shape[1]) + self.first - grid.first
        is_history = position < grid.known
        # The other years of the grid's first steps may lie before it.
        steps_before = max(grid.first - self.first, 0)
        sales, expected = np.zeros((2, steps_before + len(grid), len(self)), np.float32)
        sales[position[is_history] + steps_before] = self.sales.T[is_history]
        expected[position[is_history] + steps_before] = self.expected.T[is_history]
        profiles = Profiles.of(grid, sales, expected, self.by_date)
        return Profiles(*(array[steps_before:] for array in profiles))


def _misfit_left(grid: YearGrid, sales: Array, expected: Array, by_date: bool) -> Array:
    """Return (G,): each group's misfit with its profile, over that of a year without seasons."""
    profiles = Profiles.of(grid, sales, expected, by_date)
    # Add the yearly level to both sides, so that a few sales out of season hardly count.
    raised_sales = sales + expected
    with_season = misfit(raised_sales, expected * (profiles.values_or_one + 1))
    return (with_season + 1e-6) / (misfit(raised_sales, expected) + 1e-6)


def _groups(grid: YearGrid, sales: Array, expected: Array) -> list[Array]:
    """Return, for each distinct group of every grouping, whether each series (K,) belongs to it."""
    series_count = sales.shape[1]
    if not series_count:
        return []
    in_step_of_year = np.arange(grid.year)[:, None] == np.arange(len(sales)) % grid.year
    shapes = np.sqrt(safe_ratio(in_step_of_year @ sales, in_step_of_year @ expected)).T
    # A series that rarely sells says little about a shape.
    weight = (sales > 0).sum(axis=0) + 1.0

    groups = {}
    for count in _GROUP_COUNTS:
        group_of_series = _k_means(shapes, weight, max(min(count, series_count // 2), 1))
        for number in np.unique(group_of_series):
            is_member = group_of_series == number
            groups[is_member.tobytes()] = is_member
    return list(groups.values())


def _k_means(points: Array, weight: Array, count: int) -> Array:
    """Return the group (K,) of each of the points (K, steps), by k-means from a k-means++ start."""
    squared_lengths = np.square(points).sum(axis=1, keepdims=True)

    def distances_to(centres: Array) -> Array:
        return squared_lengths - 2 * points @ centres.T + np.square(centres).sum(axis=1)

    random = np.random.default_rng(0)
    centres = (weight @ points / weight.sum())[None].astype(np.float32)
    nearest = distances_to(centres)[:, 0]
    for _ in range(count - 1):
        odds = np.cumsum(weight * np.maximum(nearest, 0))
        centre = points[[np.searchsorted(odds, random.random() * odds[-1])]]
        centres = np.vstack([centres, centre])
        nearest = np.minimum(nearest, distances_to(centre)[:, 0])

    for _ in range(_K_MEANS_STEPS):
        is_member = distances_to(centres).argmin(axis=1) == np.arange(len(centres))[:, None]
        shares = (is_member[is_member.any(axis=1)] * weight).astype(np.float32)
        centres = shares @ points / shares.sum(axis=1, keepdims=True)
    return distances_to(centres).argmin(axis=1)
