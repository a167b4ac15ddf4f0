"""The forecasts of one chunk's many past origins, from a single run over its history."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from shrunken_spark.forecasting.api import (
    OWN_RESIDUAL_COUNT,
    ForecastDecider,
    PastResiduals,
    anchor_rows,
    open_periods,
)
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.problems.base import anchor_weight
from shrunken_spark.ordering.core.paths import DemandDistributions
from shrunken_spark.ordering.demand.source import Demand, DemandSource, has_whole_demand
from shrunken_spark.series.axis import Axis
from shrunken_spark.series.calendar import LEAD_IN
from shrunken_spark.series.chunk import SeriesChunk

# A replay's periods, with room for those in which no series has a row.
_MOST_PERIODS_BACK = 2 * LEAD_IN


class PastDemandSource(DemandSource):
    """A quicker source for the calibration. Each forecast still uses only the periods before it.

    `deciders` gives the one that forecasts from each origin on, until the next takes over.
    """

    def __init__(
        self, source: DemandSource, deciders: Mapping[int, ForecastDecider], chunk: SeriesChunk
    ) -> None:
        super().__init__(source.decider, source.window)
        self._forecasts = {
            first_origin: _PastForecasts(decider, chunk)
            for first_origin, decider in deciders.items()
        }

    def demand(self, chunk: SeriesChunk, origin: int, periods_needed: Array) -> Demand:
        latest = max(first_origin for first_origin in self._forecasts if first_origin <= origin)
        distributions = self._forecasts[latest].distributions(origin, int(periods_needed.max()))
        return Demand(distributions, flags={}, note_details={})


class _PastForecasts:
    """One decider's forecasts of a chunk, from any origin within its history."""

    def __init__(self, decider: ForecastDecider, chunk: SeriesChunk) -> None:
        self._decider = decider
        horizon = 0  # Every period that is forecast lies within the history.
        cover = 1  # Orders take the forecast of each period alone.
        self._panel, _ = decider.panel(chunk, horizon)
        self._is_open = open_periods(self._panel, is_summed=False, first=0)
        self._forecasts = decider.forecasting.forecaster.on_panel(self._panel)
        self._residuals = np.empty((0, len(self._panel)))
        if decider.weighs_own_residuals:
            past = PastResiduals.of(self._forecasts, cover, extra_sums=_MOST_PERIODS_BACK)
            self._residuals = past.residuals
        # Each of the calendar's periods has this position on the panel's evenly spaced axis.
        axis = Axis.of(chunk.calendar, decider.view, horizon)
        self._positions = axis.place(chunk.calendar.starts)
        self._is_whole = has_whole_demand(decider, chunk.series(decider.view).batch)

    def distributions(self, origin: int, periods: int) -> DemandDistributions:
        """The demand in so many periods from the origin on, as it was forecast just before."""
        rule = self._decider.rule
        fitted = self._decider.forecasting
        pool = self._panel.pool
        end_of_history = self._panel.known - 1
        last_known = max(int(self._positions[origin - 1]), 0)

        # The panel ends with the history, so its last period stands in for any later ones.
        targets = np.minimum(last_known + 1 + np.arange(periods), end_of_history)
        mean, width = self._forecasts.forecast(np.full(periods, last_known), targets)
        mean = np.where(self._is_open[targets], mean, 0)
        width = np.where(self._is_open[targets], width, 0)

        # The residuals end with the history, so those from the origin on must be left out.
        residuals_known = max(len(self._residuals) - (end_of_history - last_known), 0)
        own_residuals = self._residuals[:residuals_known][-OWN_RESIDUAL_COUNT:]
        own_count = (~np.isnan(own_residuals)).sum(axis=0)
        return DemandDistributions(
            mean=mean,
            width=width,
            anchors=rule.anchors,
            anchor_rows=anchor_rows(fitted.edges, fitted.by_class, pool, mean, width),
            own_residuals=own_residuals,
            anchor_weight=anchor_weight(own_count, rule.alphas[pool]),
            is_whole=self._is_whole,
        )
