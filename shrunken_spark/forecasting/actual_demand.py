"""The demand that came after an origin, summed as its forecasts are, to score them against."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from shrunken_spark.forecasting.coming_periods import cover_windows, open_periods
from shrunken_spark.forecasting.core.effects import Design
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.periods import PeriodRows
from shrunken_spark.series.axis import Axis, values_on_axis
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.panels import panel_of
from shrunken_spark.series.schema import CURRENT_ORDER_COLUMN

if TYPE_CHECKING:
    from shrunken_spark.forecasting.decider import ForecastDecider

# The first column of `PeriodRows.values`.
_SALES_COLUMN = 0


def actual_demand(
    decider: ForecastDecider, chunk: SeriesChunk, test: View
) -> tuple[Array, Array | None]:
    """Return the test view's demand, and any current orders, summed over the cover.

    Both are (ahead, K), and NaN where a period is unknown. In a sum, a closed day counts as zero.
    """
    horizon = decider.ahead + decider.cover - 1
    axis = Axis.of(chunk.calendar, decider.view, horizon)
    rows = chunk.observations(test).rows
    if decider.forecasting.forecaster.tail is not None:
        rows = _with_sold_out_demand(rows, decider, chunk, test)

    is_open: Array | bool = True
    if decider.cover > 1:
        panel, _ = decider.panel(chunk, horizon)
        is_open = open_periods(panel, is_summed=True)

    def sums_of(column: int) -> Array:
        values = values_on_axis(axis, rows, column, len(chunk.keys))[axis.known :]
        values = np.where(is_open, values, np.nan_to_num(values))
        return values[cover_windows(decider.ahead, decider.cover)].sum(axis=0)

    current_orders = sums_of(CURRENT_ORDER_COLUMN) if chunk.schema.current else None
    return sums_of(_SALES_COLUMN), current_orders


def _with_sold_out_demand(
    rows: PeriodRows, decider: ForecastDecider, chunk: SeriesChunk, test: View
) -> PeriodRows:
    """Replace the sales of sold-out periods by a draw of demand, given all up to the test's end."""
    forecaster = decider.forecasting.forecaster
    through_test = replace(decider.view, stop=test.stop, origin=test.stop)
    horizon = 0  # Nothing is forecast here.
    panel = panel_of(chunk, through_test, horizon, chunk.pool_numbers(decider.pool_numbers or {}))
    demand = forecaster.demand(Design(panel, forecaster.covariates)).drawn

    axis = Axis.of(chunk.calendar, through_test, horizon)
    period = axis.place(chunk.calendar.starts)[rows.period]
    values = rows.values.copy()
    drawn = demand[period, rows.series]
    # The panel lacks the zeros of closed holidays, which stay as they are.
    values[:, _SALES_COLUMN] = np.where(np.isnan(drawn), rows.sales, drawn)
    return replace(rows, values=values)
