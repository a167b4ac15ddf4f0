"""A chunk's series as a panel on an even time axis, which is the form that a forecast takes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.closures import closures_of
from shrunken_spark.mathematics.panels.holidays import HolidaysOnAxis
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.series.axis import Axis, values_on_axis
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.keys import key_hashes, label
from shrunken_spark.series.known_in_advance import known_in_advance
from shrunken_spark.series.sold_out import SOLD_OUT_COLUMN


def panel_of(chunk: SeriesChunk, view: View, horizon: int, pool: Array | None = None) -> Panel:
    """The view's periods, followed by `horizon` coming ones. `pool` (K,) defaults to one pool.

    From the origin on, only the covariates and the own forecast are used.
    """
    layout = chunk.schema.layout
    series_count = len(chunk.keys)
    axis = Axis.of(chunk.calendar, view, horizon)
    rows = chunk.observations(view).rows
    sold_out = None
    if layout.sold_out:
        sold_out = values_on_axis(axis, rows, SOLD_OUT_COLUMN, series_count) > 0

    covariates = known_in_advance(chunk, axis, view)
    own_forecast = None
    if layout.own_forecast:  # It is the last of the columns that are known in advance.
        own_forecast = covariates[-1]
        covariates = covariates[:-1]

    panel = Panel(
        seasons=axis.seasons,
        known=axis.known,
        values=values_on_axis(axis, rows, 0, series_count),
        covariates=covariates,
        own_forecast=own_forecast,
        sold_out=sold_out,
        pool=np.zeros(series_count, dtype=np.int64) if pool is None else pool,
        key_hashes=key_hashes(chunk.keys),
    )
    return _with_holidays(panel, chunk, axis) if layout.holidays else panel


def _with_holidays(panel: Panel, chunk: SeriesChunk, axis: Axis) -> Panel:
    """Give each series its calendar. A day on which it was closed is no observation of demand."""
    calendars = chunk.schema.holiday_calendars
    by_code = {calendar.code: calendar for calendar in calendars.values()}
    codes = sorted(by_code)
    number_of_cell = {cell: codes.index(calendar.code) for cell, calendar in calendars.items()}
    edges = axis.day_edges
    panel = replace(
        panel,
        holidays=tuple(HolidaysOnAxis(by_code[code], edges) for code in codes),
        calendar_number=_calendar_numbers(chunk, number_of_cell),
    )
    if panel.seasons.kind != "day":
        return panel

    values = panel.values.copy()
    is_closed = np.zeros(values.shape, dtype=bool)
    for holidays, members in panel.by_calendar():
        closures = closures_of(values[:, members], panel.known, holidays)
        values[:, members] = np.where(closures.actual, np.nan, values[:, members])
        is_closed[:, members] = closures.expected
    return replace(panel, values=values, is_closed=is_closed)


def _calendar_numbers(chunk: SeriesChunk, number_of_cell: dict[str, int]) -> Array:
    """(K,): the number of each series' calendar, or -1 if its cell is empty."""
    column = chunk.schema.layout.holiday_column
    if column is None:
        return np.zeros(len(chunk.keys), dtype=np.int64)
    index, cells = pd.factorize(chunk.attributes.column(column))
    numbers = [number_of_cell.get(label(cell).strip(), -1) for cell in cells]
    return np.array([*numbers, -1])[index]  # `factorize` gives an empty cell the index -1.
