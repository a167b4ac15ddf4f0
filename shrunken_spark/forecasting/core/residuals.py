"""Shrunken-SAA on standardised residuals: a series' own, plus alpha times its pool's.

Each forecast becomes a series of an ordinary batch. Its observations are the mean plus the width
times each own residual, and the anchor is placed by the same mean and width. So every problem
solves and scores it as it does any other series.

A pool has one anchor for all its forecasts, and one for each class of signal. The signal is the
mean over the width, which tells slow sellers from steady ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.forecaster import Forecast, PanelForecaster
from shrunken_spark.forecasting.core.regressions import TrainingResiduals
from shrunken_spark.mathematics.batch import Array, Batch, offsets_of
from shrunken_spark.mathematics.distributions import (
    DistributionTable,
    merge_equal_points,
    weighted_quantiles,
)
from shrunken_spark.mathematics.scales import Scale, ScaledSample
from shrunken_spark.mathematics.splits import Split

CLASS_COUNT = 4
# A series' own residuals come from so many last periods. With a long cover, they go further back,
# so that there are at least `_FEWEST_OWN_SUMS` of them.
OWN_RESIDUAL_COUNT = 26
_FEWEST_OWN_SUMS = 6
_LARGEST_OWN_RESIDUAL = 30.0

# Each anchor is shrunk towards a broader one, which counts for so many residuals. The anchor of all
# series is shrunk towards a logistic distribution, a class's towards that of all series, and a
# pool's towards the same anchor of pool 0.
_PRIOR_FOR_ALL = 10
_PRIOR_FOR_CLASS = 100
_PRIOR_FOR_POOL = 200
# Evenly spaced quantiles of a logistic distribution, divided by its mean absolute value, 2 log 2.
_LOGISTIC_POINTS = np.log(np.arange(1, 200) / np.arange(199, 0, -1)) / 1.386
# An anchor has a point for each stratum of probability. These edges make them narrow in the tails.
_STRATA = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-7.5, 7.5, 255))), [1]])


@dataclass(frozen=True)
class ForecastScale(Scale):
    """The scale whose location and width are a forecast's, as `as_batch` attaches them."""

    name = "forecast"

    @property
    def is_estimated(self) -> bool:
        return False

    def place(self, split: Split, constant: Array) -> ScaledSample:
        parameters = split.block.parameters
        return ScaledSample(split, parameters["location"][None], parameters["width"][None])


class _ResidualDistribution(NamedTuple):
    points: Array
    mass: Array


def class_edges(residuals: TrainingResiduals) -> Array:
    """Return the signals that divide the residuals into classes of equal size."""
    signal = residuals.signal if len(residuals.signal) else np.zeros(1)
    return np.quantile(signal, np.arange(1, CLASS_COUNT) / CLASS_COUNT).astype(float)


def anchors_from(residuals: TrainingResiduals, edges: Array, pools: int) -> DistributionTable:
    """Return all anchors: row p is pool p's, and row (1 + c) * pools + p is that of its class c.

    Pool 0 is all series.
    """
    logistic = _ResidualDistribution(
        _LOGISTIC_POINTS, np.full(len(_LOGISTIC_POINTS), 1 / len(_LOGISTIC_POINTS))
    )
    everything = np.ones(len(residuals.values), dtype=bool)
    overall_anchor = _anchor(residuals, everything, logistic, _PRIOR_FOR_ALL)

    def anchors_by_pool(
        is_member: Array, pool_zero: _ResidualDistribution
    ) -> list[_ResidualDistribution]:
        others = [
            _anchor(residuals, is_member & (residuals.pool == pool), pool_zero, _PRIOR_FOR_POOL)
            for pool in range(1, pools)
        ]
        return [pool_zero, *others]

    anchors = anchors_by_pool(everything, overall_anchor)
    signal_class = np.searchsorted(edges, residuals.signal)
    for number in range(CLASS_COUNT):
        in_class = signal_class == number
        class_anchor = _anchor(residuals, in_class, overall_anchor, _PRIOR_FOR_CLASS)
        anchors += anchors_by_pool(in_class, class_anchor)

    return DistributionTable.normalised(
        np.concatenate([anchor.points for anchor in anchors]),
        np.concatenate([anchor.mass for anchor in anchors]),
        offsets_of(np.array([len(anchor.points) for anchor in anchors])),
    )


def _anchor(
    residuals: TrainingResiduals,
    is_member: Array,
    prior: _ResidualDistribution,
    prior_weight: float,
) -> _ResidualDistribution:
    """Return the distribution of some residuals mixed with a prior, with a point per stratum."""
    weight = residuals.weight[is_member].astype(float)
    effective_count = weight.sum() ** 2 / (weight @ weight + 1e-300)
    points = np.append(residuals.widening * residuals.values[is_member], prior.points)
    mass = np.append(effective_count * weight / (weight.sum() or 1), prior_weight * prior.mass)
    medians = weighted_quantiles(points, mass, (_STRATA[1:] + _STRATA[:-1]) / 2)
    return _ResidualDistribution(*merge_equal_points(medians, np.diff(_STRATA)))


def anchor_rows(edges: Array, by_class: Array, pool: Array, mean: Array, width: Array) -> Array:
    """Return each forecast's row in the table of `anchors_from`, shaped as `mean`.

    by_class: (P,), whether each pool uses the anchors of its classes.
    """
    signal = mean / np.where(width > 0, width, np.inf)
    first_row_of_class = (1 + np.searchsorted(edges, signal)) * len(by_class)
    return np.where(by_class[pool], first_row_of_class, 0) + pool


@dataclass(frozen=True)
class PastResiduals:
    """The last forecasts of sums over a cover, which do not overlap. (sums, K) each, oldest first.

    demand: NaN where most of it is unknown, or where there was no history to forecast it from.
    """

    mean: Array
    width: Array
    demand: Array

    @classmethod
    def of(
        cls, on_panel: PanelForecaster, cover: int, extra_sums: int = 0, series: Array | None = None
    ) -> PastResiduals:
        """Forecast the sums that give a series its own residuals, and `extra_sums` earlier ones.

        series: (K,), those of the panel to forecast, if not all.
        """
        sums_back = np.arange(own_residual_count(cover) + extra_sums, 0, -1)
        first = on_panel.panel.known - cover * sums_back
        first = first[first > 0]  # A forecast needs a period before it.
        chosen = slice(None) if series is None else series
        demand = on_panel.demand[first + np.arange(cover)[:, None]][..., chosen]
        # The order of addition over a cover depends on the array's layout.
        demand = np.ascontiguousarray(demand)
        is_in_sum = ~np.isnan(demand)
        if series is None:
            mean, width = on_panel.forecast_sums(first - 1, first, is_in_sum)
        else:
            mean, width = _sums_of_series(on_panel, first, is_in_sum, series)

        has_history = on_panel.history.count[first - 1][:, chosen] > 0
        has_forecast = has_history | on_panel.forecaster.is_given
        is_known = has_forecast & (is_in_sum.sum(axis=0) > cover / 2)
        return cls(mean, width, np.where(is_known, np.nansum(demand, axis=0), np.nan))

    def take(self, series: Array) -> PastResiduals:
        return PastResiduals(self.mean[:, series], self.width[:, series], self.demand[:, series])

    @property
    def residuals(self) -> Array:
        """The standardised residuals, NaN where there is none."""
        residuals = (self.demand - self.mean) / np.where(self.width > 0, self.width, np.nan)
        return np.clip(residuals, -_LARGEST_OWN_RESIDUAL, _LARGEST_OWN_RESIDUAL)


def _sums_of_series(
    on_panel: PanelForecaster, first: Array, is_in_sum: Array, series: Array
) -> Forecast:
    """Return (sums, K): each of the `series`' forecasts of the sums that start at `first`."""
    cover, sum_count, series_count = is_in_sum.shape
    first_of_each = np.repeat(first, series_count)
    series_of_each = np.tile(series, sum_count)
    is_in_each = is_in_sum.reshape(cover, len(first_of_each))
    forecast = on_panel.forecast_sums(first_of_each - 1, first_of_each, is_in_each, series_of_each)
    return Forecast(*(array.reshape(sum_count, series_count) for array in forecast))


def own_residual_count(cover: int) -> int:
    return max(OWN_RESIDUAL_COUNT // cover, _FEWEST_OWN_SUMS)


def as_batch(
    series: Batch, series_index: Array, forecast: Forecast, own_residuals: Array, rows: Array
) -> Batch:
    """Return a batch with a series for each of N forecasts, and its anchor's row as its pool.

    series_index: (N,), the one of `series` whose parameters each forecast takes.
    forecast: (N,). rows: (N,), as from `anchor_rows`. own_residuals: (N, residuals), NaN for none.
    """
    is_known = ~np.isnan(own_residuals)
    points = forecast.mean[:, None] + forecast.width[:, None] * own_residuals
    parameters = {name: column[series_index] for name, column in series.parameters.items()}
    parameters |= {"location": forecast.mean, "width": forecast.width}
    return Batch(
        values=points[is_known],
        offsets=offsets_of(is_known.sum(axis=1)),
        rows=series.rows[series_index],
        pool=rows,
        parameters=parameters,
        in_time_order=True,
    )
