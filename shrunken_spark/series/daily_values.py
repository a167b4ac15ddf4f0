"""Sum up the days of a covariate or an own forecast to weeks or months.

The history and the future may each have a row for every period, for every day, or for some days
only. A coming period must get the value that it would have had in the history, so each series' own
past rows say how its days combine. docs/forecast.md lists the rules.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.mathematics.batch import Array, run_starts
from shrunken_spark.series.axis import Axis
from shrunken_spark.series.calendar import Calendar
from shrunken_spark.series.column_rows import ColumnRows, Role
from shrunken_spark.series.frequency import DAY

# A number marks events, as a flag or a discount does, if at least this share of its values is zero.
_ZERO_SHARE_OF_EVENTS = 0.2
# Events are long if at least this share of their rows is followed by another. They then go on
# through the days without a row.
_CONTINUING_SHARE = 0.75
# A mean of days is not in the history's units if it stays below this share of its lowest value.
_FAR_BELOW_HISTORY = 0.5
# A sum of days is in the history's units if it stays below this multiple of its highest value.
_JUST_ABOVE_HISTORY = 2.0
# The first or last period is cut short if its share of listed days is below so much of the best.
_CUT_SHORT = 0.9
# Dates that stand for months may be so many days more or less than a mean month apart.
_MONTH_TOLERANCE_DAYS = 3


def can_sum_days(calendar: Calendar) -> bool:
    """Whether periods are longer than a day, and the history's rows are days or whole periods."""
    period_days = calendar.frequency.days
    if not calendar.has_days or period_days == 1:
        return False
    has_several_rows = calendar.is_summed and 2 * calendar.row_frequency.days < period_days
    return calendar.has_daily_rows or not has_several_rows


def _has_daily_history(calendar: Calendar) -> bool:
    return calendar.is_summed and calendar.has_daily_rows


def column_from_days(
    history: ColumnRows, future: ColumnRows, role: Role, axis: Axis, series_count: int
) -> Array:
    """Return (T, K): a column's value in each period, or NaN."""
    edges = axis.day_edges
    has_daily_history = _has_daily_history(axis.calendar)
    if has_daily_history:
        history = history.by_day(role)
    is_past = history.days < edges[axis.known]
    usage = _Usage.of(history.take(is_past & (history.days >= edges[0])), role, series_count)

    column = np.full((axis.length, series_count), np.nan)
    if has_daily_history:
        column = _Days(history, axis, series_count).combined(role, usage, usage.has_short_events)
    else:
        history.write_by_period(column, role, axis, first_place=0)
    if not len(future.values):
        return column

    future_days = future.by_day(role)
    is_by_day = _lists_days(future_days, usage, axis)
    by_period = future.take(~is_by_day[future.series])
    if has_daily_history and role is Role.NUMBER:
        by_period = _flags_as_shares(by_period, usage, past=column[: axis.known])
    by_period.write_by_period(column, role, axis, first_place=axis.known)

    future_days = future_days.take(is_by_day[future_days.series])
    # The first days of an unfinished period are in the history.
    days_so_far = history.take(~is_past & is_by_day[history.series] & has_daily_history)
    coming = _coming_periods(future_days, days_so_far, role, usage, axis)
    is_written = ~np.isnan(coming)
    is_written[: axis.known] = False
    return np.where(is_written, coming, column)


@dataclass(frozen=True)
class _Usage:
    """How each series' past rows use a column. All are (K,).

    has_events: whether it marks events, and has its `ordinary` value between them.
    has_short_events: whether a day without a row is probably an ordinary one.
    ordinary: zero for a number, and for a category the commonest.
    lowest, highest: of the values that are not zero. is_whole: whether all are whole numbers.
    """

    has_events: Array
    has_short_events: Array
    ordinary: Array
    lowest: Array
    highest: Array
    is_whole: Array

    @classmethod
    def of(cls, past: ColumnRows, role: Role, series_count: int) -> _Usage:
        """Daily rows must be in the order of `ColumnRows.by_day`."""

        def count(is_counted: Array) -> Array:
            return np.bincount(past.series, is_counted, series_count)

        is_on = past.values != 0
        on_count = count(is_on)
        off_count = count(~is_on)
        has_events = off_count >= _ZERO_SHARE_OF_EVENTS * (on_count + off_count)
        ordinary = np.zeros(series_count)
        if role is not Role.NUMBER:
            has_events[:] = role is Role.CATEGORY
        if role is Role.CATEGORY:
            ordinary = _commonest(past, series_count)

        continues = is_on & np.roll(is_on, 1) & ~run_starts(past.series)
        lowest = np.full(series_count, np.inf)
        highest = np.zeros(series_count)
        np.minimum.at(lowest, past.series[is_on], past.values[is_on])
        np.maximum.at(highest, past.series[is_on], past.values[is_on])
        return cls(
            has_events=has_events,
            has_short_events=has_events & (count(continues) <= _CONTINUING_SHARE * on_count),
            ordinary=ordinary,
            lowest=lowest,
            highest=highest,
            is_whole=count(past.values != np.rint(past.values)) == 0,
        )


def _commonest(rows: ColumnRows, series_count: int) -> Array:
    """Return (K,): each series' commonest value, or zero if it has no row."""
    rows = rows.take(np.lexsort((rows.values, rows.series)))
    starts = np.flatnonzero(run_starts(rows.series, rows.values))
    counts = np.diff(starts, append=len(rows.values))
    commonest_first = rows.take(starts[np.lexsort((-counts, rows.series[starts]))])
    winners = commonest_first.take(run_starts(commonest_first.series))
    commonest = np.zeros(series_count)
    commonest[winners.series] = winners.values
    return commonest


class _Days:
    """Rows of single days, each in the period that holds it. Results are (T, K).

    count: the days that have a row. open_days: (T, 1), those on weekdays that the history has.
    """

    def __init__(self, rows: ColumnRows, axis: Axis, series_count: int) -> None:
        edges = axis.day_edges
        place = np.searchsorted(edges, rows.days, side="right") - 1
        is_inside = (place >= 0) & (place < axis.length)
        self._rows = rows.take(is_inside)
        self._cell = place[is_inside] * series_count + self._rows.series
        self._shape = (axis.length, series_count)

        weekdays = np.isin(np.arange(7), axis.calendar.row_frequency.weekdays)
        dates = edges.astype("datetime64[D]")
        self.open_days = np.busday_count(dates[:-1], dates[1:], weekmask=weekdays)[:, None]
        self.count = self._sum(np.ones(len(self._cell)))
        self.total = np.where(self.count > 0, self._sum(self._rows.values), np.nan)

    def _sum(self, values: Array) -> Array:
        return np.bincount(self._cell, values, np.prod(self._shape)).reshape(self._shape)

    def largest(self, is_used: Array | slice = slice(None)) -> Array:
        largest = np.full(np.prod(self._shape), np.nan)
        np.fmax.at(largest, self._cell[is_used], self._rows.values[is_used])
        return largest.reshape(self._shape)

    def combined(self, role: Role, usage: _Usage, fills_zeros: Array) -> Array:
        """Return the sum of an own forecast, the mean of a number, or the category of any event.

        fills_zeros: (K,), whether a number is zero on the days that have no row.
        """
        if role is Role.OWN_FORECAST:
            return self.total
        if role is Role.NUMBER:
            days = np.where(fills_zeros, np.maximum(self.open_days, self.count), self.count)
            return self.total / np.maximum(days, 1)
        values = self._rows.values
        event = self.largest((values != usage.ordinary[self._rows.series]) & (values != 0))
        return np.where(np.isnan(event), self.largest(), event)

    def whole_period_total(self) -> Array:
        """Return the sums, scaled up in a first or last period of which only a part is listed."""
        is_listed = self.count > 0
        rank = np.cumsum(is_listed, axis=0)
        is_at_an_end = is_listed & ((rank == 1) | (rank == rank[-1]))
        share = self.count / np.maximum(self.open_days, 1)
        best_share = np.minimum(share.max(axis=0), 1)
        is_cut_short = is_at_an_end & (share < _CUT_SHORT * best_share)
        return self.total * np.divide(best_share, share, np.ones(self._shape), where=is_cut_short)


def _lists_days(future: ColumnRows, usage: _Usage, axis: Axis) -> Array:
    """Return (K,): whether a series' future rows stand for single days, and not whole periods.

    They do if a period has several. A list of events also does if its dates are neither the first
    days of their periods nor one period apart.
    """
    series_count = len(usage.has_events)
    frequency = axis.calendar.frequency

    def any_row(is_flagged: Array) -> Array:
        return np.bincount(future.series[is_flagged], minlength=series_count) > 0

    place = axis.place(future.ordinals, are_days=True)
    has_several = any_row(~run_starts(future.series, place))
    is_off_the_start = any_row(place == axis.place(future.ordinals - DAY, are_days=True))

    has_previous = ~run_starts(future.series)
    gap = future.days - np.roll(future.days, 1)
    tolerance = 0 if frequency.unit == "day" else _MONTH_TOLERANCE_DAYS
    is_uneven = has_previous & (np.abs(gap - frequency.days) > tolerance)
    is_evenly_spaced = any_row(has_previous) & ~any_row(is_uneven)
    return has_several | (usage.has_events & is_off_the_start & ~is_evenly_spaced)


def _flags_as_shares(future: ColumnRows, usage: _Usage, past: Array) -> ColumnRows:
    """Give a flagged period the largest share of flagged days among the `past` (known, K)."""
    largest_share = np.nan_to_num(past).max(axis=0)
    is_flag = usage.is_whole & (usage.lowest == 1) & (usage.highest == 1)
    is_flagged = is_flag[future.series] & (future.values == 1)
    return replace(future, values=np.where(is_flagged, largest_share[future.series], future.values))


def _coming_periods(
    future: ColumnRows, days_so_far: ColumnRows, role: Role, usage: _Usage, axis: Axis
) -> Array:
    """Return (T, K): the periods' values from a future that lists days."""
    series_count = len(usage.has_events)
    days = _Days(days_so_far.overridden_by(future), axis, series_count)
    if role is Role.OWN_FORECAST:
        return days.whole_period_total()
    values = days.combined(role, usage, fills_zeros=usage.has_events)
    if role is Role.CATEGORY:
        return values
    if not _has_daily_history(axis.calendar):
        is_flag = np.bincount(future.series, ~np.isin(future.values, (0, 1)), series_count) == 0
        values = _in_units_of_periods(values, days, usage, is_flag)

    # A future without a zero lists only the events. So there is none in the periods between them.
    lists_zeros = np.bincount(future.series, future.values == 0, series_count) > 0
    last_day = np.full(series_count, axis.day_edges[0] - 1)
    np.maximum.at(last_day, future.series, future.days)
    is_covered = axis.day_edges[:-1, None] <= last_day
    return np.where(np.isnan(values) & is_covered & usage.has_events & ~lists_zeros, 0, values)


def _in_units_of_periods(mean: Array, days: _Days, usage: _Usage, is_flag: Array) -> Array:
    """Return (T, K): the days' mean, sum or largest, whichever a history of whole periods holds.

    is_flag: (K,), whether the future has only ones and zeros.
    """
    total = np.where(usage.has_events, days.total, days.whole_period_total())
    largest_mean = np.nan_to_num(mean).max(axis=0)
    largest_total = np.nan_to_num(total).max(axis=0)
    is_mean_too_low = (usage.highest > 0) & (largest_mean < _FAR_BELOW_HISTORY * usage.lowest)
    is_mean_too_low &= usage.lowest > 0
    is_sum_in_range = largest_total <= _JUST_ABOVE_HISTORY * usage.highest
    values = np.where(is_mean_too_low, np.where(is_sum_in_range, total, days.largest()), mean)

    # Whole numbers count the flagged days. If they never exceed 1, they flag a period that has any.
    flagged_days = np.minimum(days.total, np.maximum(usage.highest, 1))
    counts_days = is_flag & usage.is_whole & (usage.has_events | (usage.highest <= 1))
    return np.where(counts_days, flagged_days, values)
