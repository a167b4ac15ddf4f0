"""Demand in sold-out periods as models of format 2 estimate it. No new model is fitted this way.

Each series gets a smooth mean and a width, which is its mean absolute residual. At a sold-out
period, demand is taken from the tail of the pooled residuals beyond the sales. The mean and the
width are then estimated again, as in EM.

The tail is a table (classes, cells) of hazards. Standardised residuals lie in cells of equal width,
apart for each class of signal (the mean over the width). A cell's hazard is the probability that a
residual in that cell or above lies in that cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.mathematics.panels.censoring import FilledDemand
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.smoothing import decayed_sums, lagged

_CELL_WIDTH = 0.125
_CELL_EDGES = np.arange(-4, 12 + _CELL_WIDTH / 2, _CELL_WIDTH)  # The lower edge of each cell.
_CLASS_EDGES = np.array([0.9, 1.2, 1.6, 2.3, 3.5, 6.0])
_QUANTILE_COUNT = 16
# Hazards stay below 1, so that every cell can be exceeded.
_HIGHEST_HAZARD = 0.95
# The last cell's hazard is repeated for so many more, to give the quantiles beyond the table.
_EXTRA_CELLS = 400

_EM_STEPS = 6
# The weights of three priors, in observations: a level equal to the series' size, the usual width,
# and the pool's weekday factors.
_PRIOR_FOR_LEVEL = 0.01
_PRIOR_FOR_WIDTH = 4.0
_PRIOR_FOR_CYCLE = 2.0
# One period counts for at most so many usual widths.
_LARGEST_DEVIATION = 20
# Counts have some width even where their mean is zero.
_SMALLEST_MEAN_COUNT = 0.02
_NEGATIVE_BINOMIAL_SHAPE = 2.0
_DRAW_STREAM = 2  # Of `Panel.quasi_random`.


class _Smoothed(NamedTuple):
    """(T, K) each: expected demand, and each period's mean and width from the other periods."""

    expected: Array
    mean: Array
    width: Array


class _LowerBounds(NamedTuple):
    """(N,) each: the least standardised residual that the sales allow, its class and its cell."""

    residual: Array
    signal_class: Array
    cell: Array


@dataclass(frozen=True, eq=False)
class HazardTail:
    """The pooled distribution of standardised residuals, which gives demand beyond the sales.

    hazards: (classes, cells).
    relative, counted: the usual width is relative * mean + counted * sqrt(mean).
    is_whole: whether demand comes in whole units.
    method: tells a saved tail from a `CensoredTail`.

    The methods' `factor` (T, K) is what the calendar and the covariates multiply demand by.
    """

    hazards: Array
    relative: float
    counted: float
    is_whole: bool
    method: str = "hazards"

    def filled(self, panel: Panel, factor: Array) -> FilledDemand:
        """Return the panel's demand. It is unknown in a sold-out period without sales.

        The draws of a series are evenly spread, and fixed by its key.
        """
        assert panel.sold_out is not None
        smoothed = self._smoothed(panel, factor)
        period, series = np.nonzero(panel.sold_out & ~np.isnan(smoothed.expected))
        sales = panel.values[period, series]
        mean = smoothed.mean[period, series]
        width = smoothed.width[period, series]

        times_sold_out = np.cumsum(panel.sold_out, axis=0)[period, series]
        uniform = panel.quasi_random(_DRAW_STREAM, series, times_sold_out)
        demand = self._demand_beyond(sales, mean, width, uniform)
        if self.is_whole:
            demand = np.round(demand)

        drawn = smoothed.expected.copy()
        drawn[period, series] = np.maximum(demand, sales)
        return FilledDemand(smoothed.expected, drawn)

    def _smoothed(self, panel: Panel, factor: Array) -> _Smoothed:
        """Estimate each series' mean, its width and its censored demand in turn."""
        assert panel.sold_out is not None
        # A sold-out period without sales says nothing about demand.
        sales = np.where(panel.sold_out & (panel.values <= 0), np.nan, panel.values)
        is_seen = ~np.isnan(sales)
        is_censored = panel.sold_out & is_seen
        censored_sales = sales[is_censored]
        # In units of each series' size, the prior level is 1. The unit must not be zero.
        unit = panel.size + 1e-300
        # A faster level would feed on the demand that it fills in for a run of sold-out periods.
        decays = panel.seasons.timescales.decays
        decay = (decays.slow + decays.slowest) / 2

        demand = np.nan_to_num(sales)
        # Each series' own factor for a period's phase, such as its weekday, on top of `factor`.
        own_factor = np.ones(sales.shape)
        for _ in range(_EM_STEPS):
            exposure = factor * own_factor
            nearby_demand = _sum_of_neighbours(demand / unit, decay) + _PRIOR_FOR_LEVEL
            nearby_exposure = _sum_of_neighbours(exposure * is_seen, decay) + _PRIOR_FOR_LEVEL
            mean = nearby_demand / nearby_exposure * exposure * unit
            width = self._own_width(demand, mean, is_seen)
            expected = self._demand_beyond(censored_sales, mean[is_censored], width[is_censored])
            demand[is_censored] = np.maximum(expected, censored_sales)

            prior = _PRIOR_FOR_CYCLE * unit
            for in_phase in (panel.seasons.in_cycle > 0).T:
                mean_without_own = np.abs(mean[in_phase] / own_factor[in_phase]) * is_seen[in_phase]
                phase_demand = ordered_sum(np.abs(demand[in_phase]))
                phase_expected = ordered_sum(mean_without_own)
                own_factor[in_phase] = (phase_demand + prior) / (phase_expected + prior)
        return _Smoothed(np.where(is_seen, demand, np.nan), mean, width)

    def _usual_width(self, mean: Array) -> Array:
        smallest = _SMALLEST_MEAN_COUNT if self.is_whole else 0.0
        size = np.abs(mean) + smallest + 1e-12
        return self.relative * size + self.counted * np.sqrt(size)

    def _own_width(self, demand: Array, mean: Array, is_seen: Array) -> Array:
        """Return (T, K): the usual width, times each series' own ratio to it."""
        usual = self._usual_width(mean)
        # Residuals above and below the mean are equal in sum, and those below are not censored.
        deviation = 2 * np.maximum(mean - demand, 0)
        ratios = np.where(is_seen, np.minimum(deviation / usual, _LARGEST_DEVIATION), 0)
        return (
            usual
            * (ordered_sum(ratios) + _PRIOR_FOR_WIDTH)
            / (is_seen.sum(axis=0) + _PRIOR_FOR_WIDTH)
        )

    def _lower_bounds(self, sales: Array, mean: Array, width: Array) -> _LowerBounds:
        # A count stands for the unit around it, which starts half a unit lower.
        least_demand = sales - 0.5 if self.is_whole else sales
        residual = np.maximum((least_demand - mean) / width, _CELL_EDGES[0])
        nearest_edge = (residual - _CELL_EDGES[0]) / _CELL_WIDTH + 0.5
        return _LowerBounds(
            residual=residual,
            signal_class=np.searchsorted(_CLASS_EDGES, mean / width),
            cell=np.minimum(nearest_edge, len(_CELL_EDGES) - 1).astype(np.int64),
        )

    def _demand_beyond(
        self, sales: Array, mean: Array, width: Array, uniform: Array | None = None
    ) -> Array:
        """Return the expected demand of N sold-out periods, or its quantile at `uniform` (N,)."""
        bounds = self._lower_bounds(sales, mean, width)
        mean_excess = self._mean_excess[bounds.signal_class, bounds.cell]
        if uniform is None:
            excess = mean_excess
        else:
            quantile = (uniform * _QUANTILE_COUNT).astype(np.int64)
            excess = self._excess_quantiles[bounds.signal_class, bounds.cell, quantile]
        if self.is_whole:
            # Small counts vary by chance more than by a long tail, so their excess is limited.
            excess = excess * np.minimum(_count_excess(sales, mean) / (width * mean_excess), 1)
        return mean + width * (bounds.residual + excess)

    @cached_property
    def _excess_quantiles(self) -> Array:
        return _quantiles_of_excess(self.hazards)

    @cached_property
    def _mean_excess(self) -> Array:
        return self._excess_quantiles.mean(axis=2)


def _sum_of_neighbours(values: Array, decay: float) -> Array:
    """Return (T, K): the decayed sum over the periods on both sides of each, but not itself."""
    forwards, backwards = decayed_sums([(values, decay), (values[::-1], decay)])
    return lagged(forwards, 1) + lagged(backwards, 1)[::-1]


def _count_excess(sales: Array, mean: Array) -> Array:
    """Return (N,): about how far a negative binomial that reaches the sales exceeds sales - 0.5."""
    size = np.abs(mean)
    shape = _NEGATIVE_BINOMIAL_SHAPE
    # The tail is taken as geometric, with the ratio of the next count's probability to this one's.
    ratio = (sales + shape) / (sales + 1) * size / (size + shape)
    return ratio / np.maximum(1 - ratio, 1e-9) + 0.5


def _quantiles_of_excess(hazards: Array) -> Array:
    """Return (classes, cells, quantiles): how far residuals that reach a cell's edge exceed it."""
    rates = -np.log1p(-np.minimum(hazards, _HIGHEST_HAZARD))
    rates = np.pad(rates, ((0, 0), (0, _EXTRA_CELLS)), mode="edge")
    cumulative_rates = np.pad(rates.cumsum(axis=1), ((0, 0), (1, 0)))
    edge_numbers = np.arange(cumulative_rates.shape[1])

    # The quantile q lies where the cumulative rate has risen by -log(1 - q).
    rises = -np.log1p(-(np.arange(_QUANTILE_COUNT) + 0.5) / _QUANTILE_COUNT)
    cells = len(_CELL_EDGES)
    positions = [
        np.interp(row[:cells, None] + rises, row, edge_numbers) for row in cumulative_rates
    ]
    return (np.array(positions) - edge_numbers[:cells, None]) * _CELL_WIDTH
