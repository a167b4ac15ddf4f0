"""What each series has on hand and on its way, from the stock and the open orders."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.hashing import hash_bits
from shrunken_spark.ordering.core.inventory import Cohorts, Inventory
from shrunken_spark.ordering.core.terms import Terms
from shrunken_spark.ordering.inputs.column_names import (
    BIN_HASH,
    ON_HAND,
    QUANTITY,
    SNAPSHOT_HASH,
    due_period,
)
from shrunken_spark.ordering.inputs.expiry_dates import AgedStock
from shrunken_spark.ordering.inputs.schedule import Schedule
from shrunken_spark.series.auxiliary_rows import OPEN_ORDERS, STOCK, UNDATED, AuxiliaryRows
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.keys import key_hashes
from shrunken_spark.series.notes import Note


@dataclass(frozen=True, kw_only=True)
class Stock:
    """The stock table and the open orders, added up for each of K series.

    row_count: (K,), the series' rows in the stock table.
    reported: (K,), the sum of their on_hand. It is NaN without a row, and where rows repeat.
    on_hand: (K,), the same less what has expired, and never negative unless that is backorders.
    cohorts: the units on hand by their expiry. None if no series is perishable.
    due: (slots, K), what arrives before the series' next order does.
    flags: (K,) for each note on these tables.
    """

    row_count: Array
    reported: Array
    on_hand: Array
    cohorts: Cohorts | None
    due: Array
    flags: dict[Note, Array]

    @classmethod
    def of(cls, chunk: SeriesChunk, schedule: Schedule, terms: Terms) -> Stock:
        count = len(chunk.keys)
        rows = chunk.auxiliary_rows[STOCK]
        row_count = rows.row_counts(count)
        is_repeated = _has_repeated_rows(rows, count)
        reported = _sums(rows.series, rows.column(ON_HAND), count)
        reported[(row_count == 0) | is_repeated] = np.nan

        due_columns, has_negative_due = _from_due_columns(rows, schedule, terms.horizon, count)
        open_orders, open_order_flags = _from_open_orders(chunk, schedule, terms.horizon)
        due, has_later_delivery = _due_by_slot([due_columns, open_orders], terms)

        on_hand = reported if terms.backorders else np.maximum(reported, 0)
        was_raised_to_zero = reported < on_hand
        is_due_in_both = _is_among(due_columns.series, count) & _is_among(open_orders.series, count)
        flags = {
            Note.MISSING_STOCK: np.isnan(reported) & ~is_repeated,
            Note.REPEATED_STOCK: is_repeated,
            Note.NEGATIVE_STOCK: has_negative_due | was_raised_to_zero,
            Note.DUE_TWICE: is_due_in_both,
            Note.OPEN_ORDER_TOO_LATE: has_later_delivery,
            **open_order_flags,
        }
        cohorts = None
        if terms.is_perishable.any():
            aged = AgedStock.of(chunk, schedule, terms, on_hand)
            cohorts = aged.cohorts
            on_hand = np.where(aged.expired > 0, np.maximum(on_hand - aged.expired, 0), on_hand)
            flags[Note.EXPIRED_STOCK] = aged.expired > 0
            flags[Note.UNDATED_STOCK] = aged.lacks_dates
        return cls(
            row_count=row_count,
            reported=reported,
            on_hand=on_hand,
            cohorts=cohorts,
            due=due,
            flags=flags,
        )

    @property
    def inventory(self) -> Inventory:
        """The same for the mathematics, as the inventory of a single policy."""
        return Inventory(on_hand=self.on_hand[None], due=self.due[:, None], cohorts=self.cohorts)

    @property
    def rows_added_up(self) -> int:
        """The rows that were added to another of their series, such as those of a second bin."""
        return int((self.row_count[~np.isnan(self.reported)] - 1).sum())

    def digest(self, keys: pd.DataFrame) -> int:
        """A hash of all keys and their stock, which adds up over chunks in any order."""
        is_known = ~np.isnan(self.reported)
        # Adding zero turns -0.0 into 0.0, so that equal amounts have equal bits.
        amount_bits = (self.reported[is_known] + 0.0).view(np.uint64)
        return int(hash_bits(key_hashes(keys)[is_known] + amount_bits).sum())


@dataclass(frozen=True, kw_only=True)
class _Deliveries:
    """(N,) each: a quantity above zero, the series that it is for, and the slot it arrives in."""

    series: Array
    slot: Array
    quantity: Array


def _has_repeated_rows(rows: AuxiliaryRows, count: int) -> Array:
    """(K,): whether a series has two rows that no bin tells apart, or rows counted on two days."""
    has_several = rows.row_counts(count) > 1
    if not (has_several.any() and rows.has(BIN_HASH)):
        return has_several
    bins = pd.DataFrame({"series": rows.series, "bin": rows.column(BIN_HASH)})
    is_repeated = bins.duplicated().to_numpy()
    if rows.has(SNAPSHOT_HASH):
        snapshot = rows.column(SNAPSHOT_HASH)
        first_row_of_series = np.searchsorted(rows.series, rows.series)
        is_repeated = is_repeated | (snapshot != snapshot[first_row_of_series])
    return _is_among(rows.series[is_repeated], count)


def _from_due_columns(
    rows: AuxiliaryRows, schedule: Schedule, horizon: int, count: int
) -> tuple[_Deliveries, Array]:
    """The deliveries in the stock's due_1, due_2 and so on, and (K,) who has a negative one."""
    names = [name for name in rows.columns if due_period(name)]
    # due_1 arrives in the period of the order. A period is at least one slot long, so any that
    # lies beyond the horizon may count as the first one beyond it.
    periods_ahead = np.array([due_period(name) for name in names], dtype=np.int64) - 1
    periods_ahead = np.minimum(periods_ahead, horizon)
    period_starts = schedule.coming(schedule.periods_passed + horizon + 1).first
    slots = schedule.slot_of(period_starts[schedule.periods_passed + periods_ahead], horizon)

    # The columns are laid end to end.
    quantity = np.array([rows.column(name) for name in names], dtype=float).ravel()
    series = np.tile(rows.series, len(names))
    slot = np.repeat(slots, len(rows.series))
    is_due = quantity > 0
    deliveries = _Deliveries(series=series[is_due], slot=slot[is_due], quantity=quantity[is_due])
    return deliveries, _is_among(series[quantity < 0], count)


def _from_open_orders(
    chunk: SeriesChunk, schedule: Schedule, horizon: int
) -> tuple[_Deliveries, dict[Note, Array]]:
    """The deliveries of the open orders, and the flags (K,) for the notes on their lines."""
    lines = chunk.auxiliary_rows.get(OPEN_ORDERS)
    if lines is None:
        nothing = np.zeros(0, dtype=np.int64)
        return _Deliveries(series=nothing, slot=nothing, quantity=nothing), {}
    quantity = lines.column(QUANTITY)
    is_due = quantity > 0
    is_undated = lines.ordinals == UNDATED
    due_date = np.where(is_undated, schedule.as_of, lines.ordinals)
    deliveries = _Deliveries(
        series=lines.series[is_due],
        slot=schedule.slot_of(due_date[is_due], horizon),
        quantity=quantity[is_due],
    )

    def series_with(is_line: Array) -> Array:
        return _is_among(lines.series[is_line], len(chunk.keys))

    flags = {
        Note.OPEN_ORDER_OVERDUE: series_with(is_due & (due_date < schedule.as_of)),
        Note.OPEN_ORDER_UNDATED: series_with(is_due & is_undated),
        Note.OPEN_ORDER_WITHOUT_QUANTITY: series_with(np.isnan(quantity) | (quantity < 0)),
    }
    return deliveries, flags


def _due_by_slot(parts: list[_Deliveries], terms: Terms) -> tuple[Array, Array]:
    """(slots, K) what arrives before each series' next order does, and (K,) who has more later."""
    series = np.concatenate([part.series for part in parts])
    slot = np.concatenate([part.slot for part in parts])
    quantity = np.concatenate([part.quantity for part in parts])
    count = len(terms)
    is_in_time = slot < terms.protection_interval[series]
    flat_index = slot * count + series
    due = _sums(flat_index[is_in_time], quantity[is_in_time], terms.horizon * count)
    return due.reshape(terms.horizon, count), _is_among(series[~is_in_time], count)


def _sums(index: Array, amounts: Array, count: int) -> Array:
    """(count,): the sum of the amounts at each index."""
    # Adding in ascending order makes the sums independent of the order of the input's rows.
    ascending = np.argsort(amounts)
    return np.bincount(index[ascending], amounts[ascending], count).astype(float)


def _is_among(series: Array, count: int) -> Array:
    """(count,): flags of the series whose indices are given."""
    return np.bincount(series, minlength=count) > 0
