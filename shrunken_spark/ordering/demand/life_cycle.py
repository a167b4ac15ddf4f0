"""Where each series stands in its life cycle: new, selling, suddenly stopped, or dead."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.forecasting.api import TimeOfYear
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.seasons import timescales_of
from shrunken_spark.mathematics.panels.zero_runs import ZeroRuns, is_dead
from shrunken_spark.series.calendar import LEAD_IN, View
from shrunken_spark.series.chunk import NEVER, SeriesChunk
from shrunken_spark.series.sold_out import is_sold_out

# A series is young for this many periods.
YOUNG_PERIODS = 4
# Where periods form a cycle, as days form a week, it is young for this many cycles instead.
_YOUNG_CYCLES = 2


@dataclass(frozen=True, kw_only=True)
class LifeCycle:
    """Flags of each series, (K,) each.

    is_unknown: it has no history, neither its own nor one that it borrows through `like`.
    is_young: it began lately, and has only a few periods to go by.
    has_stopped: its sales have dropped to zero, for longer than chance explains.
    is_dead: it has sold nothing for so long that it is not bought.
    """

    is_unknown: Array
    is_young: Array
    has_stopped: Array
    is_dead: Array

    @classmethod
    def of(cls, chunk: SeriesChunk, view: View, periods_ahead: Array) -> LifeCycle:
        """Flag the chunk's series, which already have any history that they borrow through `like`.

        periods_ahead: (K,), the periods that each series' order covers.
        """
        timescales = timescales_of(chunk.calendar.frequency.kind)
        has_rows = chunk.first_observed < NEVER
        age = np.where(has_rows, view.origin - chunk.calendar.period_of(chunk.first_observed), 0)
        young_age = _YOUNG_CYCLES * timescales.cycle if timescales.cycle else YOUNG_PERIODS
        # In a short history, every series would look young.
        can_tell_young = view.origin >= 2 * young_age

        has_stopped = np.zeros(len(chunk.keys), dtype=bool)
        has_died = np.zeros(len(chunk.keys), dtype=bool)
        unsold = np.flatnonzero(has_rows & ~_sold_in_last_period(chunk, view))
        if len(unsold):
            sales = _sales_with_absent_as_zero(chunk, view, unsold)
            has_stopped[unsold] = ZeroRuns.of(sales).is_unusual
            has_died[unsold] = is_dead(sales, timescales, periods_ahead[unsold], for_orders=True)
        return cls(
            is_unknown=~has_rows & chunk.is_new,
            is_young=has_rows & (age < young_age) & can_tell_young,
            has_stopped=has_stopped,
            is_dead=has_died,
        )

    @property
    def has_no_demand(self) -> Array:
        return self.is_unknown | self.is_dead

    def revived(self, is_alive: Array) -> LifeCycle:
        """With the flagged series (K,) neither stopped nor dead."""
        return replace(
            self, has_stopped=self.has_stopped & ~is_alive, is_dead=self.is_dead & ~is_alive
        )

    def between_seasons(self, time_of_year: TimeOfYear) -> LifeCycle:
        """A resting series is not dead, and has stopped only if its season is overdue."""
        is_resting = time_of_year.is_resting
        has_stopped = np.where(is_resting, time_of_year.is_overdue, self.has_stopped)
        return replace(self, has_stopped=has_stopped, is_dead=self.is_dead & ~is_resting)


def _sold_in_last_period(chunk: SeriesChunk, view: View) -> Array:
    """(K,): whether a series had a sale in the last period of the view."""
    rows = chunk.rows.summed.between(view.stop - 1, view.stop).observed()
    return np.bincount(rows.series[rows.sales > 0], minlength=len(chunk.keys)) > 0


def _sales_with_absent_as_zero(chunk: SeriesChunk, view: View, series: Array) -> Array:
    """(periods, N): the sales of N series, over the view and the periods that lead into it.

    They are NaN before a series began, and in periods that were closed, excluded, left empty, or
    sold out without a sale.
    """
    calendar = chunk.calendar
    start = max(view.start - LEAD_IN, 0)
    has_begun = np.arange(start, view.stop)[:, None] >= calendar.period_of(
        chunk.first_observed[series]
    )
    is_open = ~calendar.is_closed[start : view.stop, None]
    sales = np.where(has_begun & is_open, 0.0, np.nan)

    rows = chunk.rows.summed
    rows = rows.take(np.isin(rows.series, series)).between(start, view.stop)
    sold = rows.sales
    is_known = np.isfinite(sold)
    if chunk.schema.layout.sold_out:
        is_known &= (sold > 0) | ~is_sold_out(rows)
    column = np.searchsorted(series, rows.series)
    sales[rows.period - start, column] = np.where(is_known, np.maximum(sold, 0), np.nan)
    return sales
