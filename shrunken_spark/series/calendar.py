"""The input's periods, and the views of them that a fit or a backtest uses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.tails import Tail
from shrunken_spark.series.frequency import DAY, Frequency, weekday_of

# How many periods before a window are read too. They serve to estimate the demand of the window's
# sold-out periods, and to replay ordering.
LEAD_IN = 52

# Weekdays are numbered from 1 for Monday to 7 for Sunday, so an axis that they index has 8 entries.
WEEKDAY_AXIS_LENGTH = 8


@dataclass(frozen=True)
class View:
    """The periods [start, stop), and an origin: the first period that a decision is for.

    A training view ends at its origin, and a test view starts there.

    slope: the trend along which training observations are moved to the origin.
    skips_closed: whether a cover is still complete if it lacks only closed periods.
    sums_covers: whether observations are sums over a cover, and not single periods.
    tail: the model that estimates the demand of sold-out periods.
    averages_rows: whether a covariate's value in a week or month is the plain mean of its rows.
    """

    start: int
    stop: int
    origin: int
    slope: float = 0.0
    skips_closed: bool = True
    sums_covers: bool = True
    tail: Tail | None = None
    averages_rows: bool = False

    @classmethod
    def before(cls, origin: int, window: int | None) -> View:
        """The training view of the last `window` periods before the origin, or of all of them."""
        start = max(0, origin - window) if window else 0
        return cls(start=start, stop=origin, origin=origin)


@dataclass(frozen=True)
class Calendar:
    """The T whole periods of the input. Without a date column there is one period.

    Times are ordinals: microseconds of wall-clock time since 1970 if `is_dated`, and otherwise
    the input's own period numbers.

    starts: (T,), the first ordinal of each period.
    is_closed: (T,), whether next to nothing was recorded in the period.
    is_summed: whether the setting `period` sums rows of several dates into one period.
    end: the first ordinal after the whole periods. Rows from there on are of an unfinished period.
    elapsed_share: the share of the input's last period that its rows cover.
    ordinal_range: the first and the last ordinal that is used. Rows outside them count as having
        no date.
    row_frequency: the frequency of the rows, before `period` sums them.
    sales_end: the ordinal of the first day, or period number, whose sales are not known.
    row_ordinals, row_sales: each ordinal before `sales_end` that has rows, and its total sales.
        Only orders use them, so for stock levels they are empty.
    """

    starts: Array
    is_dated: bool
    frequency: Frequency
    is_closed: Array
    is_summed: bool
    end: int
    elapsed_share: float
    ordinal_range: tuple[int, int]
    row_frequency: Frequency
    sales_end: int
    row_ordinals: Array
    row_sales: Array

    def __len__(self) -> int:
        return len(self.starts)

    def period_of(self, ordinals: Array) -> Array:
        """The period of each ordinal. The unfinished period has the number len(self)."""
        period = np.searchsorted(self.starts, ordinals, side="right") - 1
        return np.where(ordinals >= self.end, len(self), period)

    @property
    def trend_time(self) -> Array:
        """(T,): the time of each period on a trend's axis, in days or in period numbers."""
        if self.is_dated:
            return self.starts / DAY
        return self.frequency.numbers(self.starts).astype(float)

    def decision_time(self, origin: int, cover: int) -> float:
        """The `trend_time` in the middle of a decision's cover, from earlier periods alone."""
        time = self.trend_time[:origin]
        step = np.median(np.diff(time)) if len(time) > 1 else 0.0
        return float(time[-1] + step * (cover + 1) / 2)

    @property
    def weekday(self) -> Array:
        """(T,): 1 for Monday to 7 for Sunday."""
        return weekday_of(self.starts // DAY) + 1

    def length_in_ordinals(self, periods: int) -> int:
        """A length in ordinals that is enough to hold this many consecutive periods."""
        longest_run = np.max(self.starts[periods:] - self.starts[:-periods], initial=0)
        recent_period = np.max(np.diff(self.starts[-3:]), initial=1)
        return int(longest_run) + int(recent_period)

    def decision_span(self, origin: int, cover: int) -> tuple[int, int]:
        """The first and the last day, or period number, that a decision at the origin covers.

        Weekdays on which the input never has rows are skipped.
        """
        numbers = self.frequency.following(int(self.starts[origin - 1]), cover)
        first, last = self.frequency.span(numbers[:1], numbers[-1:])
        return int(first[0]), int(last[0])

    def forecast_spans(self, origin: int, ahead: int, cover: int) -> tuple[Array, Array]:
        """(ahead,) each: the first and the last day that each of a forecast's decisions covers.

        Unlike `decision_span`, this skips no weekday.
        """
        step = self.frequency.step
        last_known = self.frequency.numbers(self.starts[origin - 1 : origin])
        firsts = last_known + step * np.arange(1, ahead + 1)
        return self.frequency.span(firsts, firsts + step * (cover - 1))

    @property
    def has_days(self) -> bool:
        """Whether the periods are made of whole days of the calendar."""
        return self.is_dated and self.frequency.unit != "time"

    @property
    def has_daily_rows(self) -> bool:
        return self.row_frequency.is_daily

    def has_sales_from(self, ordinal: int) -> bool:
        """Whether anything was sold at this ordinal or later."""
        return bool(self.row_sales[self.row_ordinals >= ordinal].any())

    def next_weekdays(self, origin: int) -> Array:
        """(8,): at the indexes 1 to 7, the ordinal of the first such weekday from the origin on."""
        first_day = self.starts[origin - 1] // DAY + 1
        first_weekday = weekday_of(first_day) + 1
        days_until = (np.arange(WEEKDAY_AXIS_LENGTH) - first_weekday) % 7
        return (first_day + days_until) * DAY

    def output_column(self, ordinals: Array) -> Array:
        """The ordinals as an output column of dates, time stamps or period numbers."""
        if not self.is_dated:
            return ordinals
        times = ordinals.astype("datetime64[us]")
        if self.frequency.sql_type != "date":
            return times.astype("datetime64[ns]")
        # Python's date objects are slow to make, so each distinct one is made only once.
        days, index = np.unique(times.astype("datetime64[D]"), return_inverse=True)
        return days.astype(object)[index]

    def period_name(self, period: int) -> str:
        """The start of a period, as text."""
        return ordinal_name(int(self.starts[period]), self.is_dated)


def ordinal_name(ordinal: int, is_dated: bool) -> str:
    """An ordinal as text: an ISO date, with a time of day if it has one, or a period number."""
    if not is_dated:
        return str(ordinal)
    has_time_of_day = ordinal % DAY != 0
    precision = "datetime64[s]" if has_time_of_day else "datetime64[D]"
    return str(np.datetime64(ordinal, "us").astype(precision))
