"""A panel's history with each series in units of its own size, which suits single precision."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.censoring import FilledDemand
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.seasons import Timescales

# In a series' units. It keeps an absurd forecast from overflowing single precision.
_LARGEST_OWN_FORECAST = 1e9


@dataclass(frozen=True)
class ScaledHistory:
    """Demand divided by each series' `unit` (K,), and zero where there is no observation.

    floor: (K,), a small size that gives even a series of zeros a scale.
    is_signed: (K,), whether the series has a negative value.
    seen: a weight of 1 for an observation, and 0 elsewhere. count: the observations so far.
    values, drawn: demand. Where sold out, they hold its expectation and a draw of it. Levels
        follow `values`. Residuals are those of `drawn`, which varies as true demand would.
    magnitudes: the absolute `values`.
    own_forecast: the user's forecast, NaN where it is missing.
    is_dormant: the periods that are out of season and count as unseen, or None if there are none.
    """

    panel: Panel
    unit: Array
    floor: Array
    is_signed: Array
    seen: Array
    count: Array
    values: Array
    drawn: Array
    magnitudes: Array
    own_forecast: Array | None
    is_dormant: Array | None = None

    @classmethod
    def of(cls, panel: Panel, demand: FilledDemand, floor: float) -> ScaledHistory:
        """Scale a panel's demand. `floor` is the smallest unit, in the data's units."""
        unit = np.maximum(panel.size, floor)
        is_seen = ~np.isnan(demand.expected)
        seen = is_seen.astype(np.float32)
        values = np.where(is_seen, demand.expected / unit, 0).astype(np.float32)
        drawn = values
        if demand.drawn is not demand.expected:
            drawn = np.where(is_seen, demand.drawn / unit, 0).astype(np.float32)
        own_forecast = None
        if panel.own_forecast is not None:
            limit = _LARGEST_OWN_FORECAST
            own_forecast = np.clip(panel.own_forecast / unit, -limit, limit).astype(np.float32)
        return cls(
            panel=panel,
            unit=unit,
            floor=(floor / unit).astype(np.float32),
            is_signed=values.min(axis=0) < 0,
            seen=seen,
            count=np.cumsum(seen, axis=0),
            values=values,
            drawn=drawn,
            magnitudes=np.abs(values),
            own_forecast=own_forecast,
        )

    @property
    def timescales(self) -> Timescales:
        return self.panel.seasons.timescales

    def without_dormant(self, is_dormant: Array) -> ScaledHistory:
        """Leave out the periods (T, K) that are out of season. They say nothing of the level."""
        if not is_dormant.any():
            return self
        in_season = (~is_dormant).astype(np.float32)
        values = self.values * in_season
        seen = self.seen * in_season
        return replace(
            self,
            seen=seen,
            count=np.cumsum(seen, axis=0),
            values=values,
            drawn=values if self.drawn is self.values else self.drawn * in_season,
            magnitudes=self.magnitudes * in_season,
            is_dormant=is_dormant,
        )
