"""What a buyer should know of the time of year: an off-season, or a forecast from a single year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.forecasting.core.forecaster import PanelForecaster
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.smoothing import safe_ratio, window_sums

# A forecast rests on last year if it is so many times what the level alone would give.
_LEAST_LIFT = 1.25
# A spike is so many times the median of the periods within this share of a year of it.
_SPIKE_FACTOR = 2.0
_SURROUNDINGS = 1 / 6
# Its root also exceeds that median's by so many times the usual difference.
_SPIKE_NOISE_MULTIPLE = 4.0
_NO_SPIKE = -1


@dataclass(frozen=True)
class TimeOfYear:
    """Where K series stand in their year. The fields are filled a block of series at a time.

    is_dormant: (coming periods, K), whether the period is out of season.
    is_resting: (K,), whether an off-season explains why a series has not sold lately.
    is_overdue: (K,), whether a resting series should have begun to sell again.
    rests_on_spike: (ahead, K), whether a sum is high because of a spike in its only earlier year.
    spike_days: (2, K), that spike's first and last day since 1970, or -1.
    """

    is_dormant: Array
    is_resting: Array
    is_overdue: Array
    rests_on_spike: Array
    spike_days: Array

    @classmethod
    def blank(cls, coming_periods: int, ahead: int, series_count: int) -> TimeOfYear:
        return cls(
            is_dormant=np.zeros((coming_periods, series_count), dtype=bool),
            is_resting=np.zeros(series_count, dtype=bool),
            is_overdue=np.zeros(series_count, dtype=bool),
            rests_on_spike=np.zeros((ahead, series_count), dtype=bool),
            spike_days=np.full((2, series_count), _NO_SPIKE),
        )

    def fill_off_season(self, members: Array, on_block: PanelForecaster) -> None:
        """Set `is_dormant`, `is_resting` and `is_overdue` for the `members` of one block."""
        is_dormant = on_block.history.is_dormant
        if is_dormant is None:
            return
        panel = on_block.panel
        timescales = panel.seasons.timescales
        coming = is_dormant[panel.known :]
        self.is_dormant[: len(coming), members] = coming

        # These arrays run back in time from the last known period.
        has_sold = np.logical_or.accumulate(panel.values[: panel.known][::-1] > 0, axis=0)
        was_dormant = is_dormant[: panel.known][::-1]
        periods_unsold = (~has_sold).sum(axis=0)
        unsold_in_season = (~has_sold & ~was_dormant).sum(axis=0)
        self.is_resting[members] = (
            (unsold_in_season < periods_unsold)
            & (unsold_in_season < timescales.silence)
            & (periods_unsold < timescales.year)
        )
        # A season may come a little late.
        periods_into_season = was_dormant.argmax(axis=0)
        self.is_overdue[members] = periods_into_season > timescales.near

    def fill_spikes(
        self, members: Array, on_block: PanelForecaster, mean: Array, is_in_sum: Array
    ) -> None:
        """Set `rests_on_spike` and `spike_days` for the `members` of one block.

        mean: (sums, members), the forecast of each coming sum.
        is_in_sum: (cover, sums, members), which periods count in it.
        """
        if on_block.yearly is None:
            return
        panel = on_block.panel
        year = panel.seasons.timescales.year
        cover, sum_count, _ = is_in_sum.shape
        periods = panel.known + np.arange(cover)[:, None] + np.arange(sum_count)
        a_year_ago = periods - year

        factor = on_block.smoothed.factors.product
        if on_block.smoothed.season is not None:
            factor = factor / on_block.smoothed.season.factor
        level = on_block.smoothed.levels.level.medium[panel.known - 1] * on_block.history.unit
        is_lifted = mean > _LEAST_LIFT * level * (factor[periods] * is_in_sum).sum(axis=0)
        has_one_year = (periods - 2 * year)[..., None] < panel.is_seen.argmax(axis=0)
        is_suspect = has_one_year & is_lifted & (a_year_ago >= 0)[..., None]
        suspects = np.flatnonzero(is_suspect.any(axis=(0, 1)))
        if not len(suspects):
            return

        is_spike = _spikes(panel.take(suspects), factor[:, suspects], a_year_ago)
        follows_spike = is_suspect[..., suspects] & is_spike[a_year_ago]
        self.rests_on_spike[:sum_count, members[suspects]] = follows_spike.any(axis=0)
        self.spike_days[:, members[suspects]] = _days_of_runs(
            panel, is_spike, np.where(follows_spike, a_year_ago[..., None], _NO_SPIKE)
        )

    def spike_dates(self) -> Array:
        """Return (K,): the first and last date of each series' spike as text, or None."""
        spans, span_of_series = np.unique(self.spike_days, axis=1, return_inverse=True)
        texts = [
            "{} to {}".format(*days.astype("datetime64[D]")) if days[0] != _NO_SPIKE else None
            for days in spans.T
        ]
        return np.array(texts, dtype=object)[span_of_series.ravel()]


def _spikes(panel: Panel, factor: Array, periods: Array) -> Array:
    """Return (T, K): which periods around the given ones were spikes, beyond their `factor`."""
    timescales = panel.seasons.timescales
    half_week = timescales.cycle // 2
    exposure = window_sums(factor * panel.is_seen, half_week, half_week)
    sales = window_sums(np.nan_to_num(panel.values).clip(min=0), half_week, half_week)

    reach = max(round(_SURROUNDINGS * timescales.year), 2)
    around = slice(max(periods.min() - reach, 0), periods.max() + reach + 1)
    is_seen = exposure[around] > 0
    # A series that was not seen at all gets zeros, in which no spike is found.
    is_unknown = ~is_seen & is_seen.any(axis=0)
    root = np.where(is_unknown, np.nan, np.sqrt(safe_ratio(sales, exposure)[around]))
    usual_root = np.nanmedian(root, axis=0)
    noise = np.nanmedian(np.abs(root - usual_root), axis=0)

    is_far_above = root**2 > _SPIKE_FACTOR * usual_root**2
    is_beyond_noise = root - usual_root > _SPIKE_NOISE_MULTIPLE * noise
    is_spike = np.zeros(sales.shape, dtype=bool)
    is_spike[around] = is_far_above & is_beyond_noise
    return is_spike


def _days_of_runs(panel: Panel, is_spike: Array, followed: Array) -> Array:
    """Return (2, K): the first and last day of the runs of spikes that hold a followed period.

    followed: (..., K), periods or -1.
    """
    followed = followed.reshape(-1, is_spike.shape[1])
    run_number = np.cumsum(~is_spike, axis=0)
    series = np.arange(is_spike.shape[1])
    earliest = np.where(followed >= 0, followed, len(is_spike) - 1).min(axis=0)
    is_in_runs = is_spike & (run_number >= run_number[earliest, series])
    is_in_runs &= run_number <= run_number[followed.max(axis=0), series]

    first = is_in_runs.argmax(axis=0)
    after_last = np.minimum(len(is_spike) - is_in_runs[::-1].argmax(axis=0), len(is_spike) - 1)
    days = np.array([panel.seasons.days[first], panel.seasons.days[after_last] - 1])
    return np.where(followed.max(axis=0) >= 0, days, _NO_SPIKE)


def may_be_seasonal(panel: Panel, coming_periods: int) -> Array:
    """Return (coming periods, K): where a silent series was new and selling a year ago.

    Only a second year can tell such a season from an item that came and went.
    """
    timescales = panel.seasons.timescales
    year = timescales.year
    flags = np.zeros((coming_periods, len(panel)), dtype=bool)
    if not 0 < year <= panel.known + coming_periods:
        return flags
    has_sale = panel.values[: panel.known] > 0
    first_sale = has_sale.argmax(axis=0)
    is_silent = ~has_sale[-timescales.silence :].any(axis=0)
    began_a_year_ago = first_sale >= panel.known - year - timescales.silence
    a_year_ago = panel.known - year + np.arange(coming_periods)
    is_history = (a_year_ago >= 0) & (a_year_ago < panel.known)
    flags[is_history] = has_sale[a_year_ago[is_history]]
    return flags & is_silent & began_a_year_ago
