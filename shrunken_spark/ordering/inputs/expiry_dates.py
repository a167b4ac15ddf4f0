"""Turn the stock's rows into cohorts, by their expiry dates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.mathematics.batch import Array, ordered_sum, run_starts
from shrunken_spark.ordering.core.inventory import Cohorts
from shrunken_spark.ordering.core.terms import Terms
from shrunken_spark.ordering.inputs.column_names import ON_HAND
from shrunken_spark.ordering.inputs.schedule import Schedule
from shrunken_spark.series.auxiliary_rows import STOCK, UNDATED
from shrunken_spark.series.chunk import SeriesChunk

# The age of stock is unlikely to matter if it keeps for more than so many protection intervals.
_LONG_LIFE = 5


def has_dated_stock(chunk: SeriesChunk) -> Array:
    """(K,): whether some of a series' units have an expiry date."""
    rows = chunk.auxiliary_rows[STOCK]
    is_dated = _is_dated(chunk) & (rows.column(ON_HAND) > 0)
    return np.bincount(rows.series[is_dated], minlength=len(chunk.keys)) > 0


@dataclass(frozen=True, kw_only=True)
class AgedStock:
    """The stock of K series by its expiry. Units without a date count as fresh.

    cohorts: the units that can still be sold, for a single policy.
    expired: (K,), the units that no longer can.
    lacks_dates: (K,), whether units have no date although their age is likely to matter.
    """

    cohorts: Cohorts
    expired: Array
    lacks_dates: Array

    @classmethod
    def of(cls, chunk: SeriesChunk, schedule: Schedule, terms: Terms, on_hand: Array) -> AgedStock:
        """on_hand: (K,), the sum of each series' rows, including any that are negative."""
        rows = chunk.auxiliary_rows[STOCK]
        is_dated = _is_dated(chunk)
        expiry = terms.shelf_life[rows.series]
        expiry[is_dated] = schedule.slots_through(rows.ordinals[is_dated])
        has_units = (rows.column(ON_HAND) > 0) & terms.is_perishable[rows.series]
        cohorts = _cohorts(
            rows.series[has_units], expiry[has_units], rows.column(ON_HAND)[has_units], len(terms)
        )
        # A negative row is a sale that was booked to no lot. The oldest units are taken for it.
        counted = ordered_sum(cohorts.quantity[:, 0])
        oversold = np.where(np.isclose(counted, on_hand), 0, counted - np.nan_to_num(on_hand))
        cohorts = cohorts.after_selling(np.maximum(oversold, 0), oldest_first=True)

        has_expired = (cohorts.expiry <= 0)[:, None]
        (expired,) = ordered_sum(np.where(has_expired, cohorts.quantity, 0))
        undated_rows = np.bincount(rows.series[has_units & ~is_dated], minlength=len(terms))
        has_short_life = terms.shelf_life <= _LONG_LIFE * terms.protection_interval
        return cls(
            cohorts=Cohorts(np.where(has_expired, 0, cohorts.quantity), cohorts.expiry),
            expired=expired,
            lacks_dates=(undated_rows > 0) & has_short_life,
        )


def _is_dated(chunk: SeriesChunk) -> Array:
    """(N,): whether each row of the stock has an expiry date."""
    return (chunk.auxiliary_rows[STOCK].ordinals != UNDATED) & chunk.schema.has_expiry_dates


def _cohorts(series: Array, expiry: Array, quantity: Array, count: int) -> Cohorts:
    """Add up the rows (N,) of each series and expiry, and give each series' cohorts a column."""
    # Sorting by quantity too makes the sums independent of the order of the input's rows.
    order = np.lexsort((quantity, expiry, series))
    series, expiry, quantity = series[order], expiry[order], quantity[order]
    is_first_row = run_starts(series, expiry)
    quantity = np.bincount(np.cumsum(is_first_row) - 1, quantity)
    series, expiry = series[is_first_row], expiry[is_first_row]

    position = np.arange(len(series)) - np.searchsorted(series, series)
    most_cohorts = position.max(initial=0) + 1
    cohorts = Cohorts(np.zeros((most_cohorts, 1, count)), np.full((most_cohorts, count), np.inf))
    cohorts.quantity[position, 0, series] = quantity
    cohorts.expiry[position, series] = expiry
    return cohorts
