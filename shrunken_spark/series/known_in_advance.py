"""Put the covariates and the own forecast on a time axis, from the history and the future."""

from __future__ import annotations

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.series.auxiliary_rows import FUTURE, UNDATED
from shrunken_spark.series.axis import Axis
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.column_rows import ColumnRows, Role
from shrunken_spark.series.daily_values import can_sum_days, column_from_days
from shrunken_spark.series.schema import Schema


def known_in_advance(chunk: SeriesChunk, axis: Axis, view: View) -> Array:
    """(columns, T, K): the covariates and the own forecast, NaN where no row gives them.

    For the coming periods, the future's rows override those of the history.
    """
    schema = chunk.schema
    shape = (axis.length, len(chunk.keys))
    columns = np.full((len(schema.known_in_advance), *shape), np.nan)
    sums_days = can_sum_days(chunk.calendar) and not view.averages_rows
    for index, name in enumerate(schema.known_in_advance):
        role = _role_of(name, schema)
        history = _history_rows(chunk, index)
        future = _future_rows(chunk, index)
        if sums_days:
            columns[index] = column_from_days(history, future, role, axis, len(chunk.keys))
        else:
            history.write_by_period(columns[index], role, axis, first_place=0)
            future.write_by_period(columns[index], role, axis, first_place=axis.known)
    return columns


def _role_of(name: str, schema: Schema) -> Role:
    if name in (schema.categories or ()):
        return Role.CATEGORY
    return Role.OWN_FORECAST if name == schema.layout.own_forecast else Role.NUMBER


def _history_rows(chunk: SeriesChunk, index: int) -> ColumnRows:
    values = chunk.values[:, len(chunk.schema.measures) + index]
    return ColumnRows(chunk.series_index, chunk.ordinals, values).take(~np.isnan(values))


def _future_rows(chunk: SeriesChunk, index: int) -> ColumnRows:
    future = chunk.auxiliary_rows.get(FUTURE)
    if future is None:
        return ColumnRows(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    values = future.values[:, index]
    is_usable = (future.ordinals != UNDATED) & ~np.isnan(values)
    return ColumnRows(future.series, future.ordinals, values).take(is_usable)
