"""Type and count a pandas frame, and group it by series, for the local engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shrunken_spark.engines.chunks import Chunks
from shrunken_spark.engines.local import LocalChunks
from shrunken_spark.frames.auxiliary_table import AuxiliaryFindings
from shrunken_spark.frames.columns import column_positions
from shrunken_spark.frames.flat_rows import FlatRows, new_series_chunks
from shrunken_spark.frames.numbering import number_rows, sort_by_series
from shrunken_spark.frames.pandas_auxiliary import PandasAuxiliaryJoin
from shrunken_spark.frames.pandas_columns import (
    Dates,
    read_dates,
    read_flags,
    read_measure,
    read_numbers,
    read_numbers_or_categories,
    read_optional_flags,
    type_name,
)
from shrunken_spark.frames.table import Chunking, Cutoff, Table
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.periods import EXCLUDED, UNKNOWN
from shrunken_spark.series.calendar_inference import build_calendar
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.counts import (
    BY_ORDINAL,
    FIXED_POINT_SCALE,
    LARGEST_ROOT,
    LARGEST_SALE,
    RowCounts,
)
from shrunken_spark.series.frequency import DAY
from shrunken_spark.series.keys import label
from shrunken_spark.series.layout import Layout
from shrunken_spark.series.schema import Schema


class PandasTable(Table):
    engine = "local"

    def __init__(self, frame: pd.DataFrame, schema: Schema) -> None:
        layout = schema.layout
        columns = {
            name: frame.iloc[:, position].reset_index(drop=True)
            for name, position in column_positions(schema.columns, frame.columns).items()
        }
        self.column_types = {name: type_name(column) for name, column in columns.items()}

        self._keys = pd.DataFrame({name: columns[name] for name in layout.keys})
        self._has_key = self._keys.notna().all(axis=1).to_numpy()
        measures = np.column_stack(
            [read_measure(columns[name], name, schema) for name in schema.measures]
        )
        known_in_advance, self.categories = read_numbers_or_categories(
            columns, schema.known_in_advance, schema
        )
        self.schema = replace(schema, categories=tuple(self.categories))
        self._attributes = _read_attributes(columns, schema)
        dates, time_of_day = _read_dates_and_times(columns, layout, len(frame))

        states = _row_states(columns, layout, self._has_key, measures)
        _mark_unusable(measures, states)
        self._values = np.column_stack([measures, *known_in_advance.values()])

        counts = _count_rows(layout, dates, time_of_day, states, demand=measures[:, 0])
        self.calendar, self.counts, self.date_warnings = build_calendar(
            counts, dates.is_dated, schema
        )
        # A row whose date the calendar has left out is treated as having no date.
        first, last = self.calendar.ordinal_range
        self._ordinals = dates.ordinals
        self._has_date = dates.has_date & (dates.ordinals >= first) & (dates.ordinals <= last)

    def _make_chunks(
        self, chunking: Chunking
    ) -> tuple[Chunks[SeriesChunk], dict[str, AuxiliaryFindings]]:
        is_wanted = self._has_key & _matches_key(self._keys, chunking.only_key)
        rows = self._grouped(is_wanted, chunking.cutoff)
        keys = self._keys.iloc[rows.first_rows]
        if not chunking.auxiliary_tables:
            return LocalChunks.of(rows.chunks(keys, {}, chunking.most_series)), {}

        # Even if only one series is wanted, the join needs them all: any may be its source.
        all_rows = rows
        if chunking.only_key is not None:
            all_rows = self._grouped(self._has_key, chunking.cutoff)
        all_keys = self._keys.iloc[all_rows.first_rows]
        join = PandasAuxiliaryJoin(chunking.auxiliary_tables, all_rows, all_keys)
        new_keys = join.new_keys[_matches_key(join.new_keys, chunking.only_key)]
        auxiliary_rows = join.matched_to([keys, new_keys])

        history_chunks = rows.chunks(keys, auxiliary_rows, chunking.most_series)
        new_chunks = new_series_chunks(
            self.schema, self.calendar, new_keys, auxiliary_rows, chunking.most_series
        )
        return LocalChunks.of([*history_chunks, *new_chunks]), join.findings()

    def _grouped(self, is_wanted: Array, cutoff: Cutoff) -> FlatRows:
        """Group the rows flagged in (N,) by series, with the series in the order of their keys."""
        positions = np.flatnonzero(is_wanted)
        keys = self._keys if is_wanted.all() else self._keys.iloc[positions]
        key_codes = (_sorted_codes(column) for _, column in keys.items())
        order, starts = sort_by_series(number_rows(key_codes, len(keys), sort=True))
        return FlatRows(
            schema=self.schema,
            calendar=self.calendar,
            cutoff=cutoff,
            ordinals=self._ordinals,
            has_date=self._has_date,
            values=self._values,
            attributes=self._attributes,
            order=positions[order],
            starts=starts,
        )


@dataclass(frozen=True)
class _RowStates:
    """(N,) flags. A row with a key is either excluded, or has an unknown value, or is usable.

    Only a usable row can be negative or zero.
    """

    has_key: Array
    is_excluded: Array
    is_unknown: Array
    is_usable: Array
    is_negative: Array
    is_zero: Array


def _read_attributes(columns: Mapping[str, pd.Series], schema: Schema) -> list[pd.Series]:
    """Return the columns that hold one value for each series, in the schema's order."""
    numbers = [pd.Series(read_numbers(columns[name], name)) for name in schema.numbers]
    flags = [pd.Series(read_optional_flags(columns[name], name)) for name in schema.flags]
    labels = [columns[name] for name in schema.labels]
    return [*numbers, *flags, *labels]


def _read_dates_and_times(
    columns: Mapping[str, pd.Series], layout: Layout, row_count: int
) -> tuple[Dates, Array]:
    """Return the dates, and each row's time of day, (N,). With `period`, dates lose their time."""
    if layout.date:
        dates = read_dates(columns[layout.date], layout.date)
    else:  # All rows are in one period.
        ordinals = np.zeros(row_count, np.int64)
        dates = Dates(ordinals=ordinals, has_date=np.ones(row_count, bool), is_dated=False)
    if not dates.is_dated:
        return dates, np.zeros(row_count, np.int64)
    time_of_day = dates.ordinals % DAY
    if layout.period:
        dates = dates._replace(ordinals=dates.ordinals - time_of_day)
    return dates, time_of_day


def _row_states(
    columns: Mapping[str, pd.Series], layout: Layout, has_key: Array, measures: Array
) -> _RowStates:
    is_excluded = np.zeros(len(has_key), dtype=bool)
    if layout.exclude:
        is_excluded = has_key & read_flags(columns[layout.exclude], layout.exclude)
    observed = measures[:, : len(layout.value)]
    is_unknown = has_key & ~is_excluded & ~np.isfinite(observed).all(axis=1)
    is_usable = has_key & ~is_excluded & ~is_unknown
    return _RowStates(
        has_key=has_key,
        is_excluded=is_excluded,
        is_unknown=is_unknown,
        is_usable=is_usable,
        is_negative=is_usable & (observed < 0).any(axis=1),
        is_zero=is_usable & (observed == 0).all(axis=1),
    )


def _mark_unusable(measures: Array, states: _RowStates) -> None:
    """Write the marks UNKNOWN and EXCLUDED into `measures`, (N, columns), in place."""
    is_left_out = states.is_unknown | states.is_excluded
    measures[~np.isfinite(measures) | is_left_out[:, None]] = UNKNOWN
    measures[states.is_excluded, 0] = EXCLUDED


def _count_rows(
    layout: Layout, dates: Dates, time_of_day: Array, states: _RowStates, demand: Array
) -> RowCounts:
    """Count the rows of each ordinal. `time_of_day` and `demand` are (N,)."""
    has_date = dates.has_date
    dated = slice(None) if has_date.all() else has_date  # A slice copies nothing.
    codes, ordinals = pd.factorize(dates.ordinals[dated])

    def count(is_counted: Array) -> Array:
        return np.bincount(codes[is_counted[dated]], minlength=len(ordinals))

    def sum_usable(amounts: Array) -> Array:
        weights = np.where(states.is_usable, amounts, 0)[dated]
        return np.bincount(codes, weights, minlength=len(ordinals)).astype(np.int64)

    # Both are capped and counted in hundredths: see FIXED_POINT_SCALE.
    roots = np.floor(np.minimum(np.sqrt(np.abs(demand)), LARGEST_ROOT) * FIXED_POINT_SCALE)
    sales = np.ceil(np.clip(demand, 0, LARGEST_SALE) * FIXED_POINT_SCALE)
    totals = {
        "rows": count(has_date),
        "rows_null_key": count(~states.has_key),
        "rows_excluded": count(states.is_excluded),
        "rows_null_value": count(states.is_unknown),
        "rows_negative": count(states.is_negative),
        "rows_zero": count(states.is_zero),
        "roots": sum_usable(roots),
        "sales": sum_usable(sales),
    }
    latest_time = np.zeros(len(ordinals), dtype=np.int64)
    if time_of_day.any():
        np.maximum.at(latest_time, codes, time_of_day[dated])
    by_ordinal = np.column_stack([*(totals[name] for name in BY_ORDINAL), latest_time])
    undated_rows = int((~has_date).sum())
    return RowCounts.of(layout, ordinals, by_ordinal, undated_rows)


def _matches_key(keys: pd.DataFrame, wanted: Sequence[Any] | None) -> Array:
    """Flag the rows that have the wanted key, compared as text. If it is None, flag all rows."""
    is_match = np.ones(len(keys), dtype=bool)
    for (_, column), wanted_value in zip(keys.items(), wanted or (), strict=False):
        equal_values = [value for value in column.unique() if label(value) == label(wanted_value)]
        is_match &= column.isin(equal_values).to_numpy()
    return is_match


def in_order_of_keys(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Sort the rows as `PandasTable` sorts its series."""
    numbers = number_rows((_sorted_codes(frame[key]) for key in keys), len(frame), sort=True)
    return frame.iloc[np.argsort(numbers, kind="stable")].reset_index(drop=True)


def _sorted_codes(column: pd.Series) -> Array:
    """Return (N,): the rank of each cell among the column's distinct values."""
    codes, _ = pd.factorize(column, sort=True)
    return codes
