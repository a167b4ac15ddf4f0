"""Real panels with their whole history, and the cost of a policy on them."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shrunken_spark.mathematics.batch import Array


class PanelLayout(NamedTuple):
    """A panel's frequency, as a pandas alias, and its columns."""

    frequency: str
    keys: list[str]
    covariates: list[str]


PANELS = {
    "bakery": PanelLayout("D", ["store", "product"], []),
    "rossmann_daily": PanelLayout("D", ["store"], ["promo", "school_holiday"]),
    "m5_items": PanelLayout("D", ["store", "item"], ["price", "snap", "event"]),
    "online_retail": PanelLayout("7D", ["sku"], []),
    "orange_juice_promo": PanelLayout("7D", ["store", "brand"], ["price", "deal", "feat"]),
    "carparts": PanelLayout("MS", ["part"], []),
    "beer": PanelLayout("MS", ["agency", "sku"], ["discount_percent"]),
    "pasta": PanelLayout("D", ["item"], ["promo"]),
    "favorita": PanelLayout("7D", ["item", "store"], []),
}
PERIODS_AHEAD = {"D": 7, "7D": 4, "MS": 3}
PERIODS_PER_YEAR = {"D": 364, "7D": 52, "MS": 12}
ORIGINS = 12
# A series is scored at an origin only if it has enough observations in the horizons before it.
RECENT_HORIZONS = 4
MIN_RECENT_OBSERVATIONS = 3
ALL_SERIES = slice(None)


class Score(NamedTuple):
    """The cost per observation, the service level reached, and the seconds per origin."""

    cost: float
    service_level: float
    seconds: float


@dataclass(frozen=True)
class History:
    """One panel's sales.

    rows: the columns series, date, sales, the covariates, and period, the date's index in `dates`.
    keys: the key columns, with one row for each series, in the order of `series`.
    """

    name: str
    frequency: str
    covariates: list[str]
    rows: pd.DataFrame
    keys: pd.DataFrame
    dates: pd.DatetimeIndex

    @classmethod
    def read(
        cls, folder: Path, name: str, frequency: str, keys: list[str], covariates: list[str]
    ) -> History:
        frame = pd.read_parquet(folder / f"{name}.parquet")
        rows = frame[["sales", *covariates]].astype(float)
        rows["date"] = pd.to_datetime(frame["date"])
        rows["series"] = frame.groupby(keys, observed=True).ngroup()
        dates = pd.date_range(rows["date"].min(), rows["date"].max(), freq=frequency)
        rows["period"] = dates.get_indexer(rows["date"])
        return cls(
            name=name,
            frequency=frequency,
            covariates=covariates,
            rows=rows,
            keys=frame[keys].groupby(rows["series"]).first(),
            dates=dates,
        )

    @property
    def ahead(self) -> int:
        return PERIODS_AHEAD[self.frequency]

    @property
    def origins(self) -> Array:
        """Periods spread evenly over the last year or the last half, whichever is shorter."""
        last = len(self.dates) - self.ahead
        first = max(len(self.dates) // 2, last - PERIODS_PER_YEAR[self.frequency])
        return np.linspace(first, last, ORIGINS).astype(int)

    def matrix(self, column: str) -> Array:
        """Return a column as (K, periods), with NaN where a series has no row."""
        values = np.full((self.rows["series"].max() + 1, len(self.dates)), np.nan)
        values[self.rows["series"], self.rows["period"]] = self.rows[column]
        return values

    @cached_property
    def sales(self) -> Array:
        return self.matrix("sales")

    def score(self, policy: Policy, level: float, series: Any = ALL_SERIES) -> Score:
        """Score a policy at every origin, on the series that `series` indexes."""
        started = time.perf_counter()
        surplus = np.concatenate(
            [self._surplus(policy, origin, level, series) for origin in self.origins]
        )
        seconds = (time.perf_counter() - started) / ORIGINS
        costs = np.maximum(surplus, -surplus * level / (1 - level))
        return Score(cost=costs.mean(), service_level=(surplus >= 0).mean(), seconds=seconds)

    def _surplus(self, policy: Policy, origin: int, level: float, series: Any) -> Array:
        """Return the order less the demand, for each observation that this origin scores."""
        orders = np.maximum(policy(self, origin, level), 0)
        has_whole_sales = np.nanmax(self.sales % 1) == 0
        if has_whole_sales:
            orders = np.round(orders)
        recent = self.sales[:, max(origin - RECENT_HORIZONS * self.ahead, 0) : origin]
        is_active = (~np.isnan(recent)).sum(axis=1) >= MIN_RECENT_OBSERVATIONS
        demand = self.sales[:, origin : origin + self.ahead]
        is_scored = ~np.isnan(demand) & is_active[:, None]
        return (orders - demand)[series][is_scored[series]]


# Returns decisions (K, ahead), from a history, an origin and a service level.
Policy = Callable[[History, int, float], Array]
