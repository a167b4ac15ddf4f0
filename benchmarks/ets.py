"""The AutoETS peer: one exponential smoothing model for each series, without covariates."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsforecast.models import AutoETS

from benchmarks.history import History
from benchmarks.panels import LEVELS
from shrunken_spark.mathematics.batch import Array

# AutoETS is slow, so it gets only the last periods of a series.
MAX_PERIODS = 365
MIN_PERIODS = 10
SEASON_LENGTH = {"D": 7, "7D": 1, "MS": 12}
# Errors are additive, and AutoETS chooses the trend and the season. With multiplicative errors,
# one promotion peak can make the interval grow about eightfold with each period ahead.
MODEL = "AZZ"


def quantiles(history: History, series: Array, origin: int) -> Array:
    """Return the upper ends of the intervals, (levels, K, ahead). Gaps are interpolated.

    Only the given series are forecast. The others get zeros.
    """
    widths = [round(200 * level - 100) for level in LEVELS]
    upper_ends = np.zeros((len(LEVELS), len(history.sales), history.ahead))
    for index in series:
        sales = pd.Series(history.sales[index, max(origin - MAX_PERIODS, 0) : origin])
        sales = sales.interpolate().dropna().to_numpy()
        if len(sales) < MIN_PERIODS or not np.ptp(sales):
            upper_ends[:, index] = sales.max(initial=0)
            continue
        model = AutoETS(season_length=SEASON_LENGTH[history.frequency], model=MODEL)
        intervals = model.forecast(sales, history.ahead, level=widths)
        upper_ends[:, index] = [intervals[f"hi-{width}"] for width in widths]
    return np.nan_to_num(upper_ends)
