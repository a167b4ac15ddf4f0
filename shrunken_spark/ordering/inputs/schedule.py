"""Where an order's morning lies among the coming periods, and the slots that follow it.

A slot is what lead times count: a day, or a period. Slot 0 is that of the order.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shrunken_spark.errors import InputError
from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.series.calendar import Calendar, ordinal_name
from shrunken_spark.series.frequency import DAY, weekday_of
from shrunken_spark.series.layout import Layout
from shrunken_spark.series.schema import Schema

_DAYS_IN_SHORTEST_MONTH = 28
_MOST_SLOTS_TO_EXPIRY = 2_000


class Spans(NamedTuple):
    """(N,) each: the ordinals of the first and the last day of N periods or slots.

    Where periods are numbered and not dated, both are the period's number.
    """

    first: Array
    last: Array


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The timing of one order.

    origin: the first period that the history does not hold in full. The coming periods are those
        from it on, and are counted from 0.
    as_of: the ordinal of the order's morning.
    sales_end: the sales are known up to this ordinal, which may lie within the origin's period.
    """

    calendar: Calendar
    layout: Layout
    origin: int
    as_of: int
    sales_end: int

    @classmethod
    def of_today(cls, calendar: Calendar, schema: Schema) -> Schedule:
        """The schedule of the order that follows all the sales."""
        schedule = cls(
            calendar=calendar,
            layout=schema.layout,
            origin=len(calendar),
            as_of=schema.as_of or calendar.sales_end,
            sales_end=calendar.sales_end,
        )
        if not calendar.has_days:
            return schedule.at_start_of(0)
        if schedule.periods_passed > limits.PERIODS_TO_AS_OF:
            order_date = ordinal_name(schedule.as_of, is_dated=True)
            last_sales_date = ordinal_name(calendar.sales_end - DAY, is_dated=True)
            raise InputError(
                f"as_of is {order_date}, over {limits.PERIODS_TO_AS_OF:,} periods after the sales "
                f"end on {last_sales_date}. Check as_of, or give newer sales."
            )
        return schedule

    @classmethod
    def before(cls, calendar: Calendar, layout: Layout, origin: int) -> Schedule:
        """The schedule of an order that is placed just before a period of the past."""
        undated = cls(calendar=calendar, layout=layout, origin=origin, as_of=0, sales_end=0)
        return undated.at_start_of(0)

    def at_start_of(self, period: int) -> Schedule:
        """With the order placed as that coming period begins, and no sales since the origin."""
        period_starts = self.coming(period + 1).first
        return replace(self, as_of=int(period_starts[period]), sales_end=self.origin_ordinal)

    @property
    def in_days(self) -> bool:
        """Whether the slots are days. If not, they are periods."""
        return self.layout.time_unit == "day"

    def coming(self, count: int) -> Spans:
        """The first `count` coming periods."""
        calendar = self.calendar
        if self.layout.is_forecast:
            cover = 1
            return Spans(*calendar.forecast_spans(self.origin, count, cover))
        numbers = calendar.frequency.following(int(calendar.starts[self.origin - 1]), count)
        return Spans(*calendar.frequency.span(numbers, numbers))

    @cached_property
    def origin_ordinal(self) -> int:
        """The ordinal at which the first coming period starts."""
        (start,) = self.coming(1).first
        return int(start)

    @cached_property
    def periods_passed(self) -> int:
        """The number of coming periods that were over by the order's morning."""
        frequency = self.calendar.frequency
        last_known_start = self.calendar.starts[self.origin - 1]
        last_number, as_of_number = frequency.numbers(np.array([last_known_start, self.as_of]))
        enough_periods = max(int(as_of_number - last_number) // frequency.step, 0) + 1
        return int(np.searchsorted(self.coming(enough_periods).last, self.as_of))

    @cached_property
    def is_within_a_period(self) -> bool:
        """Whether the order's period began before its morning."""
        period_starts = self.coming(self.periods_passed + 1).first
        return bool(self.as_of > period_starts[self.periods_passed])

    @property
    def has_part_period(self) -> bool:
        """Whether the first days of the first coming period are already sold."""
        return self.calendar.has_days and self.sales_end > self.origin_ordinal

    @property
    def splits_periods(self) -> bool:
        """Whether a slot may begin, or the sales may end, within a period."""
        if not self.calendar.has_days or self.calendar.frequency.days == 1:
            return False
        return self.in_days or self.is_within_a_period or self.has_part_period

    def periods_reached(self, slots: Array) -> Array:
        """(K,): an upper bound on the coming periods that so many slots (K,) reach into.

        It is the same bound for all days within a period, so that a replay can share a forecast.
        """
        if not self.in_days:
            return self.periods_passed + slots
        frequency = self.calendar.frequency
        days_per_unit = 1 if frequency.unit == "day" else _DAYS_IN_SHORTEST_MONTH
        shortest_period = frequency.step * days_per_unit
        most_days_into_period = shortest_period - 1 if self.is_within_a_period else 0
        periods = np.ceil((most_days_into_period + slots) / shortest_period).astype(np.int64)
        return self.periods_passed + periods

    def slots(self, count: int) -> Spans:
        """The first `count` slots."""
        if self.in_days:
            days = self.as_of + DAY * np.arange(count)
            return Spans(first=days, last=days)
        periods = self.coming(self.periods_passed + count)
        from_order_on = slice(self.periods_passed, None)
        return Spans(first=periods.first[from_order_on], last=periods.last[from_order_on])

    def slot_of(self, ordinals: Array, count: int) -> Array:
        """The slot of each ordinal. It is 0 for the past, and `count` beyond that many slots."""
        if self.calendar.has_days:
            ordinals = ordinals // DAY * DAY  # This drops the time of day.
        return np.searchsorted(self.slots(count).last, ordinals)

    def slots_through(self, last_days: Array) -> Array:
        """(N,): the slots from the order's morning to the end of each of the `last_days` (N,).

        It is 0 or less for a day that has passed, and a fraction for one within a slot. A day
        that is too far away to matter gives infinity.
        """
        day = DAY if self.calendar.has_days else 1
        ends = last_days // day * day + day
        if self.in_days:
            slots = (ends - self.as_of) / DAY
            return np.where(slots > _MOST_SLOTS_TO_EXPIRY, np.inf, slots)
        # A slot is at least a day long, so this many reach the last of the days.
        days_ahead = (int(ends.max(initial=self.as_of)) - self.as_of) // day
        spans = self.slots(min(days_ahead + 1, _MOST_SLOTS_TO_EXPIRY))
        slot = np.minimum(np.searchsorted(spans.last + day, ends), len(spans.last) - 1)
        start = np.maximum(spans.first[slot], self.as_of)
        share = (ends - start) / (spans.last[slot] + day - start)
        return np.where(share > 1, np.inf, slot + np.maximum(share, 0))

    def slot_starts(self, count: int, weekday_shares: Array) -> Array:
        """(count + 1, K or 1): when each slot starts, in periods since the order's period began."""
        if not (self.in_days or self.splits_periods):
            return np.arange(count + 1.0)[:, None]
        mornings = np.maximum(self.slots(count + 1).first, self.as_of)
        return self.periods_until(mornings, weekday_shares) - self.periods_passed

    def periods_until(self, mornings: Array, weekday_shares: Array) -> Array:
        """(N, K or 1): the periods of demand from the origin up to each of N ascending mornings.

        Within a period, each day counts by the share (7, K or 1) of its weekday.
        """
        # A period is at least a day long, so this many are sure to reach the last morning.
        days_ahead = max((int(mornings[-1]) - self.as_of) // DAY, 0)
        periods = self.coming(self.periods_passed + days_ahead + 1)
        period = np.searchsorted(periods.last, mornings)

        first_day = periods.first[period] // DAY
        day_after_last = periods.last[period] // DAY + 1
        day = np.maximum(mornings // DAY, first_day)
        elapsed = _sum_of_shares(first_day, day, weekday_shares)
        whole_period = _sum_of_shares(first_day, day_after_last, weekday_shares)
        return period[:, None] + elapsed / whole_period


def _sum_of_shares(first: Array, stop: Array, weekday_shares: Array) -> Array:
    """(N, K or 1): the sum of the shares of the days from each `first` up to its `stop`."""
    days_until_weekday = (np.arange(7)[:, None] - weekday_of(first)) % 7
    # (7, N): how often each weekday occurs. Adding 6 rounds the division up.
    occurrences = (stop - first - days_until_weekday + 6) // 7
    return ordered_sum(occurrences[:, :, None] * weekday_shares[:, None, :])
