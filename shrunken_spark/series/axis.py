"""An even time axis for a view, which has a place for every period whether or not it has rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.errors import InputError
from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.seasons import Seasons
from shrunken_spark.mathematics.periods import PeriodRows
from shrunken_spark.series.calendar import Calendar, View
from shrunken_spark.series.frequency import MONTH_UNITS, first_day_of, weekday_of

# Time stamps are too uneven for an axis if it would have over this many places for each of them.
_MAX_PLACES_PER_TIME_STAMP = 10


@dataclass(frozen=True)
class Axis:
    """T evenly spaced places. The first `known` are history, and the rest are coming periods.

    last_known_number: the last period of the history, as `Frequency.numbers` counts it.
    length: T.
    """

    calendar: Calendar
    last_known_number: int
    known: int
    length: int

    @classmethod
    def of(cls, calendar: Calendar, view: View, horizon: int) -> Axis:
        """The axis of a view's periods, followed by `horizon` coming ones."""
        frequency = calendar.frequency
        view_periods = view.stop - view.start
        first, last = frequency.numbers(calendar.starts[[view.start, view.stop - 1]])
        known = round(int(last - first) / frequency.step) + 1
        if frequency.unit == "time" and known > _MAX_PLACES_PER_TIME_STAMP * view_periods:
            raise InputError("A forecast needs even periods, not time stamps. Set period to 'day'.")
        # Gaps lengthen the axis only up to a limit. Beyond it, the oldest places are left out.
        known = min(known, max(view_periods, limits.FORECAST_HISTORY))
        return cls(calendar, last_known_number=int(last), known=known, length=known + horizon)

    def place(self, ordinals: Array, are_days: bool = False) -> Array:
        """The place of each ordinal. It is negative for one that lies before the axis.

        are_days: whether the ordinals are single days, and do not stand for whole periods.
        """
        frequency = self.calendar.frequency
        steps_after_last = (frequency.numbers(ordinals) - self.last_known_number) / frequency.step
        if are_days and frequency.unit == "month-end":  # Such a period ends with its date.
            return np.ceil(steps_after_last).astype(np.int64) + self.known - 1
        # Days, and rows that are summed, lie within their period. Other dates can be slightly early
        # or late, so they go to the nearest place.
        rounding = 0 if are_days or self.calendar.is_summed else 0.5
        return np.floor(steps_after_last + rounding).astype(np.int64) + self.known - 1

    @property
    def numbers(self) -> Array:
        """(T,): the period of each place, as `Frequency.numbers` counts it."""
        steps_after_last = np.arange(self.length) - self.known + 1
        return self.last_known_number + self.calendar.frequency.step * steps_after_last

    @property
    def day_edges(self) -> Array:
        """(T + 1,): the first day of each period, and the day after the last, in days since 1970.

        It holds only for periods that are made of days of the calendar.
        """
        frequency = self.calendar.frequency
        numbers = np.append(self.numbers, self.numbers[-1] + frequency.step)
        if frequency.unit == "YYYYWW":
            year, week = np.divmod(frequency.ordinals(numbers), 100)
            # In ISO 8601, week 1 is the one that holds 4 January.
            fourth_of_january = first_day_of((year - 1970) * 12) + 3
            return fourth_of_january - weekday_of(fourth_of_january) + 7 * (week - 1)
        if frequency.unit == "month-end":
            return first_day_of(numbers - frequency.step + 1)
        return first_day_of(numbers) if frequency.unit in MONTH_UNITS else numbers

    @property
    def seasons(self) -> Seasons:
        frequency = self.calendar.frequency
        numbers = self.numbers
        if frequency.unit == "YYYYWW":
            # Weeks are counted from 1 January, which is near enough for seasons and holidays.
            year, week = np.divmod(frequency.ordinals(numbers), 100)
            days = first_day_of((year - 1970) * 12) + 7 * (week - 1)
        elif frequency.unit in MONTH_UNITS:
            days = first_day_of(numbers)
        else:
            days = numbers
        return Seasons(kind=frequency.kind, first=int(numbers[0] // frequency.step), days=days)


def values_on_axis(axis: Axis, rows: PeriodRows, column: int, count: int) -> Array:
    """(T, K): a column of the rows of `count` series on the axis, NaN where there is no row."""
    place = axis.place(axis.calendar.starts)[rows.period]
    is_inside = (place >= 0) & (place < axis.length)
    cell = (place * count + rows.series)[is_inside]
    sums = np.bincount(cell, rows.values[is_inside, column], axis.length * count)
    has_rows = np.zeros(len(sums), dtype=bool)
    has_rows[cell] = True
    return np.where(has_rows, sums, np.nan).reshape(axis.length, count)
