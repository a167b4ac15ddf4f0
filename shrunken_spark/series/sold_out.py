"""Replace the sales of sold-out periods, which are censored, with an estimate of demand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.tails import Tail
from shrunken_spark.mathematics.periods import PeriodRows
from shrunken_spark.series.axis import Axis, values_on_axis
from shrunken_spark.series.keys import key_hashes

# With the setting `sold_out` there is one value column, and the flag is the column after it.
SOLD_OUT_COLUMN = 1


def is_sold_out(rows: PeriodRows) -> Array:
    """(N,): whether each row's period was sold out."""
    return rows.values[:, SOLD_OUT_COLUMN] > 0


def with_estimated_demand(
    rows: PeriodRows, tail: Tail, history: PeriodRows, axis: Axis, keys: pd.DataFrame
) -> PeriodRows:
    """The rows, with a draw of demand in the place of each sold-out period's sales.

    `history` holds the observations on the axis, from which each series' level is estimated.
    A sold-out period before the axis becomes unknown.
    """
    series_count = len(keys)
    sales = values_on_axis(axis, history, 0, series_count)
    panel = Panel(
        seasons=axis.seasons,
        known=axis.known,
        values=sales,
        covariates=np.zeros((0, *sales.shape)),
        own_forecast=None,
        sold_out=values_on_axis(axis, history, SOLD_OUT_COLUMN, series_count) > 0,
        pool=np.zeros(series_count, dtype=np.int64),
        key_hashes=key_hashes(keys),
    )
    factors = np.ones(sales.shape)  # No season or covariate scales a period's demand.
    _, drawn_demand = tail.filled(panel, factors)

    is_censored = is_sold_out(rows)
    place = axis.place(axis.calendar.starts)[rows.period]
    values = rows.values.copy()
    values[is_censored, 0] = drawn_demand[np.maximum(place, 0), rows.series][is_censored]
    values[is_censored & (place < 0), 0] = np.nan
    return replace(rows, values=values)


def without_unknown_demand(rows: PeriodRows) -> PeriodRows:
    """Leave out sold-out periods without a positive value, since they say nothing of demand."""
    return rows.take(~is_sold_out(rows) | (rows.sales > 0))
