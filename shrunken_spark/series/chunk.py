"""A chunk of whole series as an engine delivers it, and its observations under a view."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from shrunken_spark.errors import InputError
from shrunken_spark.mathematics import limits, periods
from shrunken_spark.mathematics.batch import Array, Batch, SeriesError, offsets_of, raise_if_faulty
from shrunken_spark.mathematics.periods import PeriodRows
from shrunken_spark.series import sold_out
from shrunken_spark.series.attributes import SeriesAttributes
from shrunken_spark.series.auxiliary_rows import AuxiliaryRows
from shrunken_spark.series.axis import Axis
from shrunken_spark.series.calendar import LEAD_IN, WEEKDAY_AXIS_LENGTH, Calendar, View
from shrunken_spark.series.covers import sum_covers
from shrunken_spark.series.keys import Label, named_error, number_pools
from shrunken_spark.series.layout import WEEKDAY
from shrunken_spark.series.returns import has_large_return
from shrunken_spark.series.schema import CURRENT_ORDER_COLUMN, Schema
from shrunken_spark.series.sold_out import SOLD_OUT_COLUMN
from shrunken_spark.series.tally import Tally

# The ordinal of something that has not happened, such as the first sale of a series without sales.
NEVER = np.iinfo(np.int64).max


class ChunkRows(NamedTuple):
    """A chunk's rows with their period numbers. The columns are the schema's measures.

    raw: one row for each row of the input.
    summed: one row for each series and period, in that order.
    """

    raw: PeriodRows
    summed: PeriodRows


class ObservedRows(NamedTuple):
    """A row for each observation in a view, and the entries of COUNTS that were counted for it."""

    rows: PeriodRows
    counts: dict[str, int]


@dataclass(frozen=True)
class SeriesObservations:
    """The series of one chunk under one view, ready for a fit or a decision.

    keys: a row for each series of the batch. With `by_weekday`, each weekday is a series.
    labels: the label of each pool number in `batch.pool`. The numbers hold only for this chunk.
    counts: the entries of COUNTS that were counted on the way.
    current: (N,), the user's own decision for each observation, if the schema has that column. It
        is the last of the schema's measures.
    """

    keys: pd.DataFrame
    batch: Batch
    labels: list[Label]
    counts: dict[str, int]
    current: Array | None

    def pooled(self, numbers: dict[Label, int], default: int) -> Batch:
        """The batch with its pools renumbered by label. A label without a number gets `default`."""
        new_number = np.array([numbers.get(label, default) for label in self.labels], np.int64)
        return replace(self.batch, pool=new_number[self.batch.pool])


@dataclass(frozen=True)
class SeriesChunk:
    """K series and their N rows. The rows are grouped by series, in any order within a series.

    lengths: (K,), the number of rows of each series.
    ordinals: (N,), the date of each row.
    values: (N, columns), the schema's measures and then its columns that are known in advance.
        In column 0, `periods.UNKNOWN` or `periods.EXCLUDED` marks a row that is no observation.
    first_observed: (K,), the ordinal of each series' first observation, or NEVER.
    attribute_minima, attribute_maxima: for each attribute column of the history, each series'
        extreme values (K,).
    similar_keys: the keys that differ from another only in case or white space.
    is_new: whether these series have no row in the history, so that only the stock or `like`
        names them.
    has_borrowed: (K,), the series to which `with_borrowed_history` has added rows.
    """

    schema: Schema
    calendar: Calendar
    keys: pd.DataFrame
    lengths: Array
    ordinals: Array
    values: Array
    first_observed: Array
    attribute_minima: list[pd.Series]
    attribute_maxima: list[pd.Series]
    similar_keys: Tally
    auxiliary_rows: dict[str, AuxiliaryRows]
    is_new: bool = False
    has_borrowed: Array | None = None

    # What is known of each series, under any view.

    @property
    def sales(self) -> Array:
        """(N,): the first column, which holds the job's value or the first of its values."""
        return self.values[:, 0]

    @property
    def is_sold_out(self) -> Array:
        """(N,): each row's flag. Only a job with the setting `sold_out` has this column."""
        return self.values[:, SOLD_OUT_COLUMN] > 0

    @property
    def series_index(self) -> Array:
        """(N,): the series of each row."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def first_sale(self) -> Array:
        """(K,): the ordinal of each series' first sale among its rows, or NEVER."""
        is_sale = (self.sales > 0) & (self.sales != periods.EXCLUDED)
        # The extra entry keeps the start of an empty last series inside the array.
        sale_ordinals = np.append(np.where(is_sale, self.ordinals, NEVER), NEVER)
        first_sale = np.minimum.reduceat(sale_ordinals, offsets_of(self.lengths)[:-1])
        return np.where(self.lengths > 0, first_sale, NEVER)

    @cached_property
    def attributes(self) -> SeriesAttributes:
        return SeriesAttributes(
            schema=self.schema,
            keys=self.keys,
            lowest=self.attribute_minima,
            highest=self.attribute_maxima,
            auxiliary_rows=self.auxiliary_rows,
        )

    def pool_numbers(self, numbers: Mapping[Label, int]) -> Array:
        """(K,): the number of each series' pool label, or 0 for a label without a number."""
        if not numbers:
            return np.zeros(len(self.keys), dtype=np.int64)
        columns = [self.attributes.column(name) for name in self.schema.layout.pool_by]
        pool, labels = number_pools(columns, len(self.keys))
        return np.array([numbers.get(label, 0) for label in labels], dtype=np.int64)[pool]

    def named_error(self, error: SeriesError) -> InputError:
        """The error for the user, which names the series by its key."""
        return named_error(self.keys, error)

    # Changed copies of the chunk.

    def in_time_order(self) -> SeriesChunk:
        """Sort each series' rows by period, so that later passes need not sort them."""
        series_index = self.series_index
        goes_back = self.ordinals[1:] < self.ordinals[:-1]
        if not (goes_back & (series_index[1:] == series_index[:-1])).any():
            return replace(self)  # A copy has no cached arrays, which would be stored with it.
        period_count = len(self.calendar) + 1  # This includes the unfinished period.
        rank = series_index * period_count + self.calendar.period_of(self.ordinals)
        order = np.argsort(rank, kind="stable")
        return replace(self, ordinals=self.ordinals[order], values=self.values.take(order, axis=0))

    def take(self, is_kept: Array) -> SeriesChunk:
        """Keep the series flagged in (K,)."""
        if is_kept.all():
            return self
        is_row_kept = np.repeat(is_kept, self.lengths)
        return replace(
            self,
            keys=self.keys[is_kept],
            lengths=self.lengths[is_kept],
            ordinals=self.ordinals[is_row_kept],
            values=self.values[is_row_kept],
            first_observed=self.first_observed[is_kept]
            if len(self.first_observed)
            else self.first_observed,
            attribute_minima=[column[is_kept] for column in self.attribute_minima],
            attribute_maxima=[column[is_kept] for column in self.attribute_maxima],
            auxiliary_rows={name: rows.take(is_kept) for name, rows in self.auxiliary_rows.items()},
            has_borrowed=None if self.has_borrowed is None else self.has_borrowed[is_kept],
        )

    def with_rows(
        self, series: Array, ordinals: Array, values: Array, is_kept: Array | slice = slice(None)
    ) -> SeriesChunk:
        """Add rows to the chunk. `is_kept` (N,) selects which of its existing rows stay."""
        first = self.first_observed.copy()
        is_observed = np.isfinite(values[:, 0])
        np.minimum.at(first, series[is_observed], ordinals[is_observed])
        series_index = np.concatenate([self.series_index[is_kept], series])
        order = np.argsort(series_index, kind="stable")
        return replace(
            self,
            lengths=np.bincount(series_index, minlength=len(self.keys)),
            ordinals=np.concatenate([self.ordinals[is_kept], ordinals])[order],
            values=np.concatenate([self.values[is_kept], values])[order],
            first_observed=first,
        )

    def starting_at(self, first: Array, is_cut: Array) -> SeriesChunk:
        """Drop the rows before the ordinal `first` (K,), of the series flagged in `is_cut` (K,)."""
        series_index = self.series_index
        is_row_kept = ~is_cut[series_index] | (self.ordinals >= first[series_index])
        return replace(
            self,
            lengths=np.bincount(series_index[is_row_kept], minlength=len(self.keys)),
            ordinals=self.ordinals[is_row_kept],
            values=self.values[is_row_kept],
            first_observed=first,
        )

    def without_periods(self, series: Array, period: Array) -> SeriesChunk:
        """Leave out these pairs of series and period, by adding a row that excludes each."""
        if not len(series):
            return self
        values = np.full((len(series), self.values.shape[1]), periods.UNKNOWN)
        values[:, 0] = periods.EXCLUDED
        return self.with_rows(series, self.calendar.starts[period], values)

    # Rows by period.

    @property
    def rows(self) -> ChunkRows:
        rows, _ = self._rows_and_large_returns
        return rows

    @property
    def large_returns(self) -> PeriodRows:
        """The periods that orders treat as unknown, because they have a large return."""
        _, large_returns = self._rows_and_large_returns
        return large_returns

    @cached_property
    def _rows_and_large_returns(self) -> tuple[ChunkRows, PeriodRows]:
        raw = self._raw_rows()
        summed = raw if self.schema.layout.date is None else periods.sum_duplicates(raw)
        return_rows = np.zeros(0, dtype=np.int64)
        if self.schema.for_orders:
            return_rows = np.flatnonzero(has_large_return(raw, summed))
        large_returns = summed.take(return_rows)
        if len(large_returns):
            values = summed.values.copy()
            values[return_rows] = periods.UNKNOWN
            summed = replace(summed, values=values)
        return ChunkRows(raw, summed), large_returns

    def _raw_rows(self) -> PeriodRows:
        """The rows with their period numbers, after the setting `negative` has been applied."""
        layout = self.schema.layout
        values = self.values[:, : len(self.schema.measures)]
        period = self.calendar.period_of(self.ordinals)
        if self.calendar.is_summed:
            is_kept = np.ones(len(period), dtype=bool)
        else:  # A date is missing from the calendar if its rows arrived after the first scan.
            is_kept = self.calendar.starts[period] == self.ordinals

        is_negative = values[:, : len(layout.value)] < 0
        if layout.negative == "drop":
            is_kept &= ~is_negative.any(axis=1)
        elif layout.negative == "zero" and is_negative.any():
            values = values.copy()
            values[:, : len(layout.value)][is_negative] = 0
        return PeriodRows(self.series_index, period, values).take(is_kept)

    # Observations under a view.

    def observations(self, view: View) -> ObservedRows:
        """The view's observations as they were recorded, with zeros if `fill_zeros` is set."""
        layout = self.schema.layout
        if layout.date is None:
            return ObservedRows(self.rows.summed.observed(), counts={})
        raw = self.rows.raw.between(view.start, view.stop)
        rows = self.rows.summed.between(view.start, view.stop)
        large_returns = len(self.large_returns.between(view.start, view.stop))
        # A period with a large return is unknown once summed, which must not count as a repeat.
        counts = {
            "rows_repeated": _count_known(raw) - _count_known(rows) - large_returns,
            "periods_large_return": large_returns,
            "periods_excluded": int(np.count_nonzero(rows.sales == periods.EXCLUDED)),
        }
        if layout.fill_zeros:
            rows, counts["periods_zero_filled"] = self._fill_zeros(rows, view)
        return ObservedRows(rows.observed(), counts)

    def sales_by_period(self, view: View) -> Array:
        """(periods, K): the view's values as they were recorded, NaN where unknown."""
        return self._by_period(self.observations(view).rows, view, column=0)

    def demand(self, view: View, column: int = 0) -> Array:
        """(periods, K): as `sales_by_period`, but with estimated demand for sold-out periods.

        Another `column` of the schema's measures is returned as it was recorded.
        """
        rows = self.observations(view).rows
        if self.schema.layout.sold_out and column == 0:
            rows = self._uncensored(rows, view)
        return self._by_period(rows, view, column)

    def trend_sums(self, origin: int) -> Array:
        """(K, 2): what each series adds to the numerator and the denominator of a shared slope.

        All periods before the origin count, whatever the window.
        """
        rows = self.observations(View.before(origin, window=None)).rows
        return periods.trend_sums(rows, self.calendar.trend_time, len(self.keys))

    def series(self, view: View) -> SeriesObservations:
        """The view's observations as a batch, with every setting of the layout applied.

        The last result is cached, because the steps of one pass ask for the same view.
        """
        if view not in self._series_cache:
            self._series_cache.clear()
            self._series_cache[view] = self._build_series(view)
        return self._series_cache[view]

    @cached_property
    def _series_cache(self) -> dict[View, SeriesObservations]:
        return {}

    def _build_series(self, view: View) -> SeriesObservations:
        layout = self.schema.layout
        rows, counts = self.observations(view)
        is_whole = self._has_whole_values(rows)
        if layout.sold_out:
            counts["periods_sold_out"] = int(sold_out.is_sold_out(rows).sum())
            rows = self._uncensored(rows, view)
        if view.slope:
            rows = self._moved_along_trend(rows, view)
        if layout.cover > 1 and view.sums_covers:
            rows, counts["periods_outside_cover"] = sum_covers(
                rows, self.calendar, view, layout.cover, len(self.keys)
            )

        keys = self.keys
        series_in_chunk = np.arange(len(keys))  # It has an entry for each series of the batch.
        if layout.by_weekday:
            weekdays = np.unique(self.calendar.weekday[: view.origin])
            rows = self._split_by_weekday(rows, weekdays)
            series_in_chunk = np.repeat(series_in_chunk, len(weekdays))
            keys = keys.iloc[series_in_chunk].assign(**{WEEKDAY: np.tile(weekdays, len(self.keys))})

        parameters = self._parameters(is_whole)
        pool, labels = number_pools(self._pool_columns(keys, series_in_chunk), len(series_in_chunk))
        value_count = len(layout.value)
        batch = Batch(
            values=rows.sales if value_count == 1 else rows.values[:, :value_count],
            offsets=offsets_of(np.bincount(rows.series, minlength=len(series_in_chunk))),
            rows=series_in_chunk,
            pool=pool,
            parameters={name: column[series_in_chunk] for name, column in parameters.items()},
            in_time_order=layout.date is not None,
        )
        _refuse_long_series(batch)
        return SeriesObservations(
            keys=keys.reset_index(drop=True),
            batch=batch,
            labels=labels,
            counts=counts,
            current=rows.values[:, CURRENT_ORDER_COLUMN] if self.schema.current else None,
        )

    def _fill_zeros(self, rows: PeriodRows, view: View) -> tuple[PeriodRows, int]:
        """Add a zero for each absent period since a series' first. Also return how many."""
        first_period = self.calendar.period_of(self.first_observed)
        is_value_column = np.arange(rows.values.shape[1]) < len(self.schema.layout.value)
        zero_row = np.where(is_value_column, 0.0, np.nan)
        existing_rows = int(np.count_nonzero(rows.period >= first_period[rows.series]))
        filled = periods.fill_zeros(rows, first_period, view.start, view.stop, zero_row)
        return filled, len(filled) - existing_rows

    def _by_period(self, rows: PeriodRows, view: View, column: int) -> Array:
        values = np.full((view.stop - view.start, len(self.keys)), np.nan)
        values[rows.period - view.start, rows.series] = rows.values[:, column]
        return values

    def _has_whole_values(self, rows: PeriodRows) -> Array:
        """(K,): whether all of a series' values are whole numbers."""
        values = rows.values[:, : len(self.schema.layout.value)]
        is_fractional = (values != np.rint(values)).any(axis=1)
        return np.bincount(rows.series[is_fractional], minlength=len(self.keys)) == 0

    def _uncensored(self, rows: PeriodRows, view: View) -> PeriodRows:
        """The view's rows, with estimated demand for sold-out periods if the view has a tail."""
        if view.tail and sold_out.is_sold_out(rows).any():
            with_lead_in = replace(view, start=max(view.start - LEAD_IN, 0))
            axis = Axis.of(self.calendar, with_lead_in, horizon=0)
            history = self.observations(with_lead_in).rows
            rows = sold_out.with_estimated_demand(rows, view.tail, history, axis, self.keys)
        return sold_out.without_unknown_demand(rows)

    def _moved_along_trend(self, rows: PeriodRows, view: View) -> PeriodRows:
        """Move each observation along the view's slope, to the time that the decision is for."""
        decision_time = self.calendar.decision_time(view.origin, self.schema.layout.cover)
        time_ahead = decision_time - self.calendar.trend_time[rows.period]
        values = rows.values.copy()
        values[:, 0] += view.slope * time_ahead
        return replace(rows, values=values)

    def _split_by_weekday(self, rows: PeriodRows, weekdays: Array) -> PeriodRows:
        """Make each series into one for each of the `weekdays`. Other weekdays are dropped."""
        position = np.full(WEEKDAY_AXIS_LENGTH, -1)
        position[weekdays] = np.arange(len(weekdays))
        return periods.split_by_group(rows, position[self.calendar.weekday], len(weekdays))

    def _parameters(self, is_whole: Array) -> dict[str, Array]:
        """The parameters (K,) of a batch of the chunk's series."""
        parameters = dict(self.attributes.parameters)
        if self.schema.layout.discontinued:
            parameters["discontinued"] = self.attributes.is_discontinued
        parameters["has_whole_values"] = is_whole
        return parameters

    def _pool_columns(self, keys: pd.DataFrame, series_in_chunk: Array) -> list[pd.Series]:
        """The columns of `pool_by`, with a row for each series of a batch."""
        return [
            keys[name] if name in keys else self.attributes.column(name).iloc[series_in_chunk]
            for name in self.schema.layout.pool_by or ()
        ]


def _count_known(rows: PeriodRows) -> int:
    return int(np.count_nonzero(~np.isnan(rows.sales)))


def _refuse_long_series(batch: Batch) -> None:
    def message(series: int) -> str:
        return (
            f"has {batch.lengths[series]:,} observations, above the limit of "
            f"{limits.OBSERVATIONS_PER_SERIES:,}. Set a window or a period, or add a key."
        )

    raise_if_faulty(batch.lengths > limits.OBSERVATIONS_PER_SERIES, batch.rows, message)
