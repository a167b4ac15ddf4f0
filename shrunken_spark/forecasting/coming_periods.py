"""Forecast a panel's coming periods, or sums over them, on the days that each series is open."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core import residuals
from shrunken_spark.forecasting.core.forecaster import Forecast, Forecaster, PanelForecaster
from shrunken_spark.forecasting.time_of_year import TimeOfYear
from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.mathematics.panels.panel import Panel

# Smoothing holds dozens of arrays of this size at once.
_CELLS_AT_ONCE = 300_000
# A series' usual weekday is its third most observed, so that up to four can be closed.
_USUAL_WEEKDAY_RANK = 3
# A weekday can count as closed only once the usual one has been observed so often.
_WEEKS_TO_TELL_CLOSED = 4
# A weekday is rarely open if the usual one has been observed at least so many times as often.
_RARELY_OPEN_RATIO = 4


class ComingForecasts(NamedTuple):
    """What each series' history says of its coming sums.

    forecast: (ahead, K). own_residuals: (residuals, K), NaN for none.
    last_level: (K,), the mean of each series' last observations.
    """

    forecast: Forecast
    own_residuals: Array
    last_level: Array
    time_of_year: TimeOfYear


def cover_windows(ahead: int, cover: int) -> Array:
    """Return (cover, ahead): the coming periods, from 0, that each of the sums is over."""
    return np.arange(cover)[:, None] + np.arange(ahead)


def open_periods(panel: Panel, is_summed: bool, first: int | None = None) -> Array:
    """Return `open_weekdays`, but false also on the holidays on which a series is closed."""
    is_open = open_weekdays(panel, is_summed, first)
    if panel.is_closed is None:
        return is_open
    return is_open & ~panel.is_closed[panel.known if first is None else first :]


def open_weekdays(panel: Panel, is_summed: bool, first: int | None = None) -> Array:
    """Return (T - first, K), by default for the coming periods: false on closed weekdays.

    A sum also leaves out a weekday that is rarely open. Decided alone, such a day counts as open.
    """
    seasons = panel.seasons
    first = panel.known if first is None else first
    if seasons.kind != "day":
        return np.ones(panel.values[first:].shape, dtype=bool)

    is_seen = panel.is_seen[: panel.known]
    weekday = seasons.phase[: panel.known]
    times_seen = np.array([is_seen[weekday == day].sum(axis=0) for day in range(7)])
    usual_times = np.sort(times_seen, axis=0)[-_USUAL_WEEKDAY_RANK]
    most_if_closed = usual_times // _RARELY_OPEN_RATIO if is_summed else 0
    is_closed = (usual_times >= _WEEKS_TO_TELL_CLOSED) & (times_seen <= most_if_closed)
    return ~is_closed[seasons.phase[first:]]


def forecast_coming_periods(
    forecaster: Forecaster,
    panel: Panel,
    is_in_sum: Array,
    needed: Array | None,
    with_own_residuals: bool,
) -> ComingForecasts:
    """Forecast each series' coming sums, a block of series at a time.

    is_in_sum: (cover, ahead, K), which periods count in each sum.
    needed: (K,), how many sums each series needs, if not all. The others are left at zero.
    with_own_residuals: if false, the past forecasts are skipped and there are no own residuals.
    """
    cover, ahead, series_count = is_in_sum.shape
    needed = np.full(series_count, ahead) if needed is None else needed
    mean = np.zeros((ahead, series_count))
    width = np.zeros((ahead, series_count))
    last_level = np.zeros(series_count)
    time_of_year = TimeOfYear.blank(ahead + cover - 1, ahead, series_count)
    residual_count = residuals.own_residual_count(cover) if with_own_residuals else 0
    # A forecast needs a period before it.
    residual_count = min(residual_count, (panel.known - 1) // cover)
    own_residuals = np.full((residual_count, series_count), np.nan)

    # A yearly pattern is smoothed along the time axis, so a forecast depends on where that ends.
    # Each series' axis ends with its own needs, so that those of other series cannot change it.
    for sum_count in np.unique(needed):
        shortened = panel.up_to(panel.known + sum_count + cover - 1)
        last = np.full(sum_count, panel.known - 1)
        first = panel.known + np.arange(sum_count)
        for members, block in shortened.blocks(np.flatnonzero(needed == sum_count), _CELLS_AT_ONCE):
            on_block = forecaster.on_panel(block)
            is_in_block_sum = is_in_sum[:, :sum_count, members]
            forecast = on_block.forecast_sums(last, first, is_in_block_sum)
            mean[:sum_count, members] = forecast.mean
            width[:sum_count, members] = forecast.width
            last_level[members] = _last_level(on_block)
            time_of_year.fill_off_season(members, on_block)
            time_of_year.fill_spikes(members, on_block, forecast.mean, is_in_block_sum)
            if with_own_residuals:
                own_residuals[:, members] = residuals.PastResiduals.of(on_block, cover).residuals

    return ComingForecasts(Forecast(mean, width), own_residuals, last_level, time_of_year)


def _last_level(on_panel: PanelForecaster) -> Array:
    """Return (K,): the mean of each series' last `Timescales.silence` observations."""
    panel = on_panel.panel
    count = np.cumsum(panel.is_seen, axis=0, dtype=np.int32)
    is_among_last = panel.is_seen & (count > count[-1] - panel.seasons.timescales.silence)
    sums = ordered_sum(np.where(is_among_last, panel.values, 0))
    return sums / np.maximum(is_among_last.sum(axis=0), 1)
