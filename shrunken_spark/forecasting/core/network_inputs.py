"""The network's inputs: the regressions' columns and results, and more views of recent sales.

The inputs' names are stored in saved models, and `feature_names` lists them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shrunken_spark.forecasting.core import feature_names
from shrunken_spark.forecasting.core.features import Columns, Features, ForecastPoints
from shrunken_spark.forecasting.core.levels import SmoothedPanel
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.smoothing import decayed_sums, safe_ratio

# The order statistics of the last 8 and 26 periods that are inputs. Rank 0 is the smallest.
_RANKS_BY_WINDOW = {8: (1, 4, 6, 7), 26: (4, 12, 20, 25)}
_LONGEST_WINDOW = max(_RANKS_BY_WINDOW)
# The decays, per cycle, of the two means of the sales at one phase of the cycle.
_SAME_PHASE_DECAYS = {"fast": 0.6, "slow": 0.9}


@dataclass(frozen=True)
class RecentSales:
    """What the levels do not show of a series' sales. All are (T, K), in the series' units.

    same_phase_means: by speed, running means at each period's phase, with no factor taken out.
    periods_unsold: since the last sale.
    peak: the highest sale so far, per unit of factor.
    windows: (K, T, window), the last sales per unit of factor, NaN where unseen.
    """

    same_phase_means: dict[str, Array]
    periods_unsold: Array
    peak: Array
    windows: Array

    @classmethod
    def of(cls, smoothed: SmoothedPanel) -> RecentSales:
        history = smoothed.history
        values = history.values
        seen = history.seen
        has_sale = values != 0
        count_at_last_sale = np.maximum.accumulate(history.count * has_sale, axis=0)
        rate = values / smoothed.factors.product
        padded = np.full((rate.shape[1], _LONGEST_WINDOW - 1 + len(rate)), np.nan, np.float32)
        padded[:, _LONGEST_WINDOW - 1 :] = np.where(seen > 0, rate, np.nan).T
        return cls(
            same_phase_means=_same_phase_means(values, seen, history.timescales.cycle),
            periods_unsold=history.count - count_at_last_sale,
            peak=np.maximum.accumulate(rate, axis=0),
            windows=sliding_window_view(padded, _LONGEST_WINDOW, axis=1),
        )


def _same_phase_means(values: Array, seen: Array, cycle: int) -> dict[str, Array]:
    if not cycle:
        return {}
    return {
        speed: safe_ratio(*decayed_sums([(values, decay), (seen, decay)], lag=cycle))
        for speed, decay in _SAME_PHASE_DECAYS.items()
    }


def network_inputs(
    smoothed: SmoothedPanel,
    recent: RecentSales,
    points: ForecastPoints,
    features: Features,
    mean: Array,
    width: Array,
) -> Columns:
    """Return the inputs, given the regressions' `mean` and `width` in multiples of the scale."""
    size = features.scale / points.at_target(smoothed.factors.product)
    means = smoothed.levels.sales_means
    columns = {
        "regression_mean": mean,
        "regression_width": np.log(width),
        "regression_signal": np.log1p(np.abs(mean) / width),
        "sale_size": points.at_last(means.sale_size) / size,
        "periods_unsold": np.log1p(points.at_last(recent.periods_unsold)),
        "peak": points.at_last(recent.peak) / size,
        "zero_share_fast": points.at_last(means.zero_share_fast),
        "zero_share_medium": points.at_last(means.zero_share_medium),
    }
    for speed, level in {"fast": means.fast, "medium": means.medium, "slow": means.slow}.items():
        columns[f"plain_mean_{speed}"] = points.at_last(level) / features.scale - mean
    for speed, level in recent.same_phase_means.items():
        period = np.maximum(points.latest_in_phase(smoothed.history.timescales.cycle), 0)
        columns[f"same_phase_mean_{speed}"] = points.at(level, period) / features.scale - mean
    for name, sale in _ranked_sales(recent, points, unseen=features.base * size).items():
        columns[name] = sale / size - mean

    for prefix, regression_columns in (("mean", features.mean), ("width", features.width)):
        for name, column in regression_columns.items():
            if feature_names.is_network_input(name):
                columns[f"{prefix}_{name}"] = column
    return columns


def _ranked_sales(recent: RecentSales, points: ForecastPoints, unseen: Array) -> Columns:
    """Return order statistics of the last sales. `unseen` stands in for those not observed."""
    if points.series is None:
        sales = recent.windows[:, points.last].swapaxes(0, 1)
    else:
        sales = recent.windows[points.series, points.last]
    np.copyto(sales, unseen[..., None], where=np.isnan(sales))
    columns = {}
    for window, ranks in _RANKS_BY_WINDOW.items():
        in_order = np.sort(sales[..., -window:], axis=-1)
        for rank in ranks:
            columns[f"rank_{rank}_of_{window}"] = in_order[..., rank]
    return columns
