"""A calendar's holidays as plain arrays, and how they fall on the periods of a time axis."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array

# The runs of days around a holiday that each have one effect: their first and last day, counted
# from the holiday. Saved models hold effects in this order.
SEGMENTS = ((-14, -8), (-7, -4), (-3, -2), (-1, -1), (0, 0), (1, 1), (2, 3), (4, 7))
THE_DAY = SEGMENTS.index((0, 0))
# All days that are given in place of a holiday go by this one name. They have no days around them.
DAY_IN_LIEU = "Day off in lieu"

_OFFSETS = np.arange(SEGMENTS[0][0], SEGMENTS[-1][1] + 1)
_SEGMENT_OF_OFFSET = np.searchsorted([last for _, last in SEGMENTS], _OFFSETS)
# A period counts as near a holiday if it has a day in this range around one.
_NEAR_DAYS = (-7, 1)
_ANNIVERSARY_COUNT = 4


@dataclass(frozen=True, eq=False)
class HolidayCalendar:
    """The N holidays of one country or region, over many years.

    code: such as "DE-BY". days: (N,), since 1970, in ascending order.
    holiday: (N,), each one's index in `names`.
    """

    code: str
    names: tuple[str, ...]
    days: Array
    holiday: Array

    @property
    def country(self) -> str:
        return self.code.partition("-")[0]

    @property
    def is_in_lieu(self) -> Array:
        """(N,): whether the day is given in place of a holiday."""
        return np.array([name == DAY_IN_LIEU for name in self.names], dtype=bool)[self.holiday]


class HolidayDays(NamedTuple):
    """N days on or around a holiday, each with the `share` of its period that it makes up."""

    period: Array
    holiday: Array
    segment: Array
    share: Array


class NearestHolidays(NamedTuple):
    """The holiday that each of T periods is nearest to.

    holiday: (T,), an index in the calendar's `names`, or -1 if none is near.
    offset: (T,), the periods since that holiday, negative before it.
    anniversaries: (years, T), the period with that offset in earlier years, latest first, or -1.
    """

    holiday: Array
    offset: Array
    anniversaries: Array


@dataclass(frozen=True, eq=False)
class HolidaysOnAxis:
    """A calendar on T periods. edges: (T + 1,), the first day of each, and the day after them."""

    calendar: HolidayCalendar
    edges: Array

    def __len__(self) -> int:
        return len(self.edges) - 1

    def up_to(self, length: int) -> HolidaysOnAxis:
        return replace(self, edges=self.edges[: length + 1])

    def days(self) -> HolidayDays:
        """Return every day of the axis that is in a segment of some holiday, once for each.

        A holiday is never another's day before or after. In a run of holidays, the days before
        belong to the first, and the days after to the last. The earliest segment does not
        reach back across another holiday, whose own days before those are.
        """
        calendar = self.calendar
        feasts = calendar.days[~calendar.is_in_lieu]
        days = calendar.days[:, None] + _OFFSETS
        is_inside_a_run = np.isin(calendar.days[:, None] + np.sign(_OFFSETS), feasts)
        has_feast_between = (
            np.searchsorted(feasts, days) < np.searchsorted(feasts, calendar.days)[:, None]
        )
        is_anothers = is_inside_a_run | np.isin(days, feasts)
        is_anothers |= has_feast_between & (_SEGMENT_OF_OFFSET == 0)
        is_around = ~is_anothers & ~calendar.is_in_lieu[:, None]
        is_on_axis = (days >= self.edges[0]) & (days < self.edges[-1])
        row, column = np.nonzero((is_around | (_OFFSETS == 0)) & is_on_axis)
        period = self._period_of(days[row, column])
        return HolidayDays(
            period=period,
            holiday=calendar.holiday[row],
            segment=_SEGMENT_OF_OFFSET[column],
            share=1 / np.diff(self.edges)[period],
        )

    def is_near(self) -> Array:
        """Return (T,): whether a period has a holiday, a day shortly before one or the next."""
        before, after = _NEAR_DAYS
        first = np.searchsorted(self.calendar.days, self.edges[:-1] - after)
        stop = np.searchsorted(self.calendar.days, self.edges[1:] - before)
        return stop > first

    def nearest(self) -> NearestHolidays:
        """Return each period's nearest holiday, for periods of a day or a week."""
        calendar = self.calendar
        period_of_holiday = self._period_of(calendar.days)
        days = calendar.days[:, None] + _OFFSETS
        is_on_axis = (days >= self.edges[0]) & (days < self.edges[-1])
        row, column = np.nonzero(is_on_axis & ((_OFFSETS == 0) | ~calendar.is_in_lieu[:, None]))
        period = self._period_of(days[row, column])
        # Of two holidays that are equally near, the coming one wins.
        distance = np.abs(_OFFSETS[column] + 0.25)
        order = np.lexsort((distance, period))
        periods, first = np.unique(period[order], return_index=True)
        row = row[order[first]]

        holiday = np.full(len(self), -1)
        offset = np.zeros(len(self), dtype=np.int64)
        anniversaries = np.full((_ANNIVERSARY_COUNT, len(self)), -1)
        holiday[periods] = calendar.holiday[row]
        offset[periods] = periods - period_of_holiday[row]
        previous = self._previous_rows()
        for earlier in anniversaries:
            row = previous[row]
            earlier[periods] = np.where(row >= 0, period_of_holiday[row] + offset[periods], -1)
        is_valid = (anniversaries >= 0) & (anniversaries < np.arange(len(self)))
        return NearestHolidays(holiday, offset, np.where(is_valid, anniversaries, -1))

    def _period_of(self, days: Array) -> Array:
        """Return each day's period. Beyond the axis, periods go on with the length of its first."""
        on_axis = np.clip(days, self.edges[0], self.edges[-1])
        periods_beyond = (days - on_axis) // (self.edges[1] - self.edges[0])
        return np.searchsorted(self.edges, on_axis, side="right") - 1 + periods_beyond

    def _previous_rows(self) -> Array:
        """Return (N + 1,): the row of each holiday's previous time, or -1. The row -1 gives -1."""
        holiday = self.calendar.holiday
        order = np.argsort(holiday, kind="stable")
        has_previous = holiday[order[1:]] == holiday[order[:-1]]
        previous = np.full(len(holiday) + 1, -1)
        previous[order[1:][has_previous]] = order[:-1][has_previous]
        return previous
