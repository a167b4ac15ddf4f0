"""An inventory backtest's tables."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from shrunken_spark.data_warnings import DataWarning
from shrunken_spark.evaluation.plan import BacktestPlan
from shrunken_spark.evaluation.policies import COVER, CURRENT, OURS, SAFETY_STOCK
from shrunken_spark.mathematics.selection import saving
from shrunken_spark.model.model import Model
from shrunken_spark.ordering.api import COVERS, FACTOR_MULTIPLES, SAFETY_FACTOR_SHIFTS, Performance

COLUMNS = (
    "cost",
    "saving",
    "holding_cost",
    "shortage_cost",
    "lost_sales",
    "fill_rate",
    "service_level",
    "mean_stock",
    "observations",
    "ordering_cost",
    "waste_cost",
    "waste",
)


@dataclass(frozen=True, repr=False, eq=False)
class InventoryBacktest:
    """The outcome of `backtest` with a lead time or a review. Figures are per series and period.

    summary: a row for each policy. `saving` is in percent of the cost of the "cover" baseline at
        its best setting.
    frontier: the same for each `setting` of each policy. by_origin: `summary` for each replay.
    model: fitted on the latest periods.
    unscored: the series left out of the last replay, by reason.
    replay_warnings: those of the replay alone. `warnings` has the fit's too.
    """

    plan: BacktestPlan
    model: Model
    summary: pd.DataFrame
    frontier: pd.DataFrame
    by_origin: pd.DataFrame
    unscored: dict[str, int]
    replay_warnings: tuple[DataWarning, ...] = ()

    @classmethod
    def of(
        cls,
        *,
        plan: BacktestPlan,
        model: Model,
        by_origin: dict[str, Performance],
        unscored: dict[str, int],
        replay_warnings: tuple[DataWarning, ...],
    ) -> InventoryBacktest:
        """Make the tables from each origin's performance, which is (policies,) for each measure."""
        policies = _policies(has_current=bool(plan.current))
        overall = reduce(operator.add, by_origin.values())
        best_cover_row = int(pd.Series(overall.cost)[policies["policy"] == COVER].idxmin())
        # The summary shows the COVER baseline at its best setting in hindsight, and every other
        # policy at its first setting, which is the one that a user would get.
        is_shown = ~policies["policy"].duplicated() & (policies["policy"] != COVER)
        is_shown[best_cover_row] = True

        frontier = _figures(policies, overall, best_cover_row)
        summaries = [
            _figures(policies, performance, best_cover_row)[is_shown].assign(origin=origin)
            for origin, performance in by_origin.items()
        ]
        return cls(
            plan=plan,
            model=model,
            summary=frontier[is_shown].reset_index(drop=True),
            frontier=frontier,
            by_origin=pd.concat(summaries, ignore_index=True)[["origin", *frontier.columns]],
            unscored=unscored,
            replay_warnings=replay_warnings,
        )

    def __repr__(self) -> str:
        return self.summary.to_string(index=False, float_format="{:.4g}".format)

    @property
    def origins(self) -> int:
        return int(self.by_origin["origin"].nunique())

    @property
    def warnings(self) -> tuple[DataWarning, ...]:
        return (*self.model.warnings, *self.replay_warnings)

    @property
    def headline(self) -> pd.Series:
        """Our policy's row of the summary, which comes first."""
        return self.summary.iloc[0]


def _policies(has_current: bool) -> pd.DataFrame:
    """A row for each policy and setting, in the order in which the replay simulates them."""
    settings = {OURS: FACTOR_MULTIPLES, SAFETY_STOCK: SAFETY_FACTOR_SHIFTS, COVER: COVERS}
    rows = [(policy, setting) for policy in settings for setting in settings[policy]]
    if has_current:
        rows.append((CURRENT, np.nan))
    return pd.DataFrame(rows, columns=["policy", "setting"])


def _figures(policies: pd.DataFrame, performance: Performance, best_cover_row: int) -> pd.DataFrame:
    """The COLUMNS beside each policy, per series and period."""
    periods = performance.periods
    with np.errstate(invalid="ignore", divide="ignore"):
        return policies.assign(
            cost=performance.cost / periods,
            saving=saving(performance.cost, performance.cost[best_cover_row]),
            holding_cost=performance.holding_cost / periods,
            shortage_cost=performance.shortage_cost / periods,
            lost_sales=performance.unmet / periods,
            fill_rate=1 - performance.unmet / performance.demand,
            service_level=performance.service_level,
            mean_stock=performance.stock / periods,
            observations=np.rint(periods).astype(np.int64),
            ordering_cost=performance.ordering_cost / periods,
            waste_cost=performance.waste_cost / periods,
            waste=performance.waste / periods,
        )
