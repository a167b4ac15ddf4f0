"""Correct the forecasts of inactive series: those with no history, no recent row or only zeros."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.forecasting.core.forecaster import Forecast
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.zero_runs import is_dead
from shrunken_spark.series.imputation import NEVER_SEEN, NOT_IMPUTED, STOPPED, UNSOLD, Imputation

# With no residual to go by, the width is this share of the mean.
_WIDTH_WITHOUT_HISTORY = 0.25


@dataclass(frozen=True)
class Activity:
    """Whether each series still has rows and sales, and its level if not. All are (K,).

    reason: why it has no recent observation, as a key of `imputation.NOTES`, or `NOT_IMPUTED`.
    level: its last or its imputed demand over one cover.
    has_history: whether it has any observation.
    is_imputed: whether `level` takes the place of its forecast.
    has_died: whether it has long had only zeros.
    """

    reason: Array
    level: Array
    has_history: Array
    is_imputed: Array
    has_died: Array

    @classmethod
    def of(cls, panel: Panel, last_level: Array, lists_only_sales: bool) -> Activity:
        """Find the series without a recent row. In a list of sales, that means nothing was sold."""
        recent = max(panel.known - panel.seasons.timescales.silence, 0)
        has_recent_row = panel.is_seen[recent:].any(axis=0)
        reason_for_none = UNSOLD if lists_only_sales else STOPPED
        has_history = np.any(panel.is_seen, axis=0)
        return cls(
            reason=np.where(has_recent_row, NOT_IMPUTED, reason_for_none),
            level=last_level,
            has_history=has_history,
            is_imputed=~has_history,
            has_died=np.zeros(len(panel), dtype=bool),
        )

    @property
    def is_stopped(self) -> Array:
        return self.reason == STOPPED

    @property
    def limit(self) -> Array:
        """The bound on a decision: the last level of a stopped series, and otherwise infinity."""
        return np.where(self.is_stopped, self.level, np.inf)

    def with_own_forecast(self, panel: Panel, horizon: int | Array) -> Activity:
        """Count a series as active if the user forecasts every period of its horizon (K,)."""
        assert panel.own_forecast is not None
        coming = panel.own_forecast[panel.known :]
        is_needed = np.arange(len(coming))[:, None] < horizon
        is_forecast = ~(np.isnan(coming) & is_needed).any(axis=0)
        reason = np.where(is_forecast, NOT_IMPUTED, self.reason)
        return replace(self, reason=reason, is_imputed=self.is_imputed & ~is_forecast)

    def with_imputation(self, imputed: Imputation, typical_level: float) -> Activity:
        """Give each series without history its imputed level, or if it has none the typical one."""
        imputed_reason = np.where(imputed.reason == NOT_IMPUTED, NEVER_SEEN, imputed.reason)
        is_never_seen = imputed_reason == NEVER_SEEN
        imputed_level = np.where(is_never_seen, typical_level, imputed.level)
        return replace(
            self,
            reason=np.where(self.is_imputed, imputed_reason, self.reason),
            level=np.where(self.is_imputed, imputed_level, self.level),
        )

    def with_dead_series(self, panel: Panel, horizon: int | Array) -> Activity:
        """Mark the series that still have rows, but will sell nothing within their horizon (K,)."""
        has_died = is_dead(panel.values[: panel.known], panel.seasons.timescales, horizon)
        return replace(self, has_died=has_died & ~self.is_stopped)

    def without_resting(self, is_resting: Array) -> Activity:
        """Count the series (K,) that are between two seasons as active."""
        reason = np.where(is_resting, NOT_IMPUTED, self.reason)
        return replace(self, reason=reason, has_died=self.has_died & ~is_resting)

    def corrected(self, forecast: Forecast) -> Forecast:
        """Return the forecasts (ahead, K), with those of inactive series replaced or limited."""
        mean = np.where(self.is_imputed, self.level, forecast.mean)
        width = np.where(self.has_history, forecast.width, _WIDTH_WITHOUT_HISTORY * np.abs(mean))
        mean = np.where(self.is_stopped, np.minimum(mean, self.level), mean)
        has_no_demand = (self.reason == UNSOLD) | self.has_died
        factor = np.where(has_no_demand, 0.0, 1.0)
        return Forecast(mean * factor, width * factor)
