"""A chunk's series as a panel on an even time axis, which is the form that a forecast takes."""

from __future__ import annotations

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.series.axis import Axis, values_on_axis
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.keys import key_hashes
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

    return Panel(
        seasons=axis.seasons,
        known=axis.known,
        values=values_on_axis(axis, rows, 0, series_count),
        covariates=covariates,
        own_forecast=own_forecast,
        sold_out=sold_out,
        pool=np.zeros(series_count, dtype=np.int64) if pool is None else pool,
        key_hashes=key_hashes(chunk.keys),
    )
