"""A backtest's settings, and the origins that follow from them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shrunken_spark import settings
from shrunken_spark.errors import InputError, quoted
from shrunken_spark.evaluation.policies import (
    BASELINES,
    CURRENT,
    NO_FORECAST,
    OURS,
    SAA,
    baselines_among,
)
from shrunken_spark.mathematics import limits
from shrunken_spark.settings import Settings, setting
from shrunken_spark.specification import Specification

_NEWSVENDOR_BASELINES = ("normal", "student-t")
_DEFAULT_HORIZON_IN_COVERS = 5
# Without a window, the first origin has this many periods to train on, if the data allow.
_FIRST_TRAINING_PERIODS = 10
# By default, a replay lasts long enough for a few orders to arrive and be sold.
_REPLAY_ORDER_CYCLES = 3
_SHORTEST_REPLAY = 12


def _parse_windows(value: Any) -> tuple[int, ...]:
    """Read a list of windows, without repeats."""
    parse_window = settings.whole(1, limits.PERIODS)
    # An empty list becomes [None], so that `parse_window` refuses it.
    windows = [parse_window(item) for item in settings.items(value) or [None]]
    return tuple(dict.fromkeys(windows))


def _parse_policies(value: Any) -> tuple[str, ...]:
    parse_policy = settings.one_of(OURS, SAA, *BASELINES)
    return tuple(parse_policy(item) for item in settings.items(value))


@dataclass(frozen=True, kw_only=True)
class BacktestPlan(Settings):
    """A backtest's settings. The methods fill in the defaults that depend on the estimator."""

    windows: Any = setting(None, _parse_windows, "Windows to compare. Default: the one of window.")
    horizon: int | None = setting(
        None, settings.whole(1, 100_000), "Periods scored after each origin. Default: 5 covers."
    )
    origins: int = setting(20, settings.whole(1, limits.ORIGINS), "Evenly spaced origins.")
    current: str | None = setting(None, settings.text, "Column of the orders really placed.")
    policies: Any = setting(
        None, _parse_policies, f"To compare with SAA and ours: any of {', '.join(BASELINES)}."
    )
    min_observations: int = setting(
        1, settings.whole(1, 10**6), "Score series with at least this many training points."
    )
    # The most that the orders of one slot may be worth. Its flag is shared with `order`.
    budget: float | None = None

    def replays_orders(self, estimator: Specification) -> bool:
        """Whether ordering is replayed. Otherwise, stock levels are scored."""
        return estimator.has_order_terms or self.budget is not None

    def check_against(self, estimator: Specification) -> None:
        """Raise if these settings do not suit the estimator."""
        if estimator.date is None:
            raise InputError("A backtest runs in calendar order. Name the date column with date.")
        if self.replays_orders(estimator) and (len(self.windows or ()) > 1 or self.policies):
            raise InputError(
                "With a budget, a lead time or another term of ordering, a backtest replays "
                "ordering for one window and its own policies. Drop policies, and compare windows "
                "in a sweep."
            )
        if self.horizon_for(estimator) < estimator.cover:
            raise InputError(f"horizon must be at least the cover, {estimator.cover} periods.")
        if min(self.windows or [estimator.cover]) < estimator.cover:
            raise InputError(f"Each window must be at least the cover, {estimator.cover} periods.")
        if estimator.solver.kind != "newsvendor":
            self._refuse_newsvendor_settings()
        # With several value columns the problem is not the newsvendor, so the check above has
        # refused every baseline but James-Stein.
        if len(estimator.value) > 1 and baselines_among(self.policies or ()):
            raise InputError("James-Stein pooling needs one value column. Drop those policies.")

    def _refuse_newsvendor_settings(self) -> None:
        requested = [name for name in self.policies or () if name in BASELINES]
        refused = [name for name in requested if BASELINES[name].needs_newsvendor]
        if refused:
            raise InputError(f"The policy {quoted(refused)} is for the newsvendor. Drop it.")
        if self.current:
            raise InputError("current compares orders, so it needs the newsvendor. Drop it.")

    def with_replay_horizon(self, period_days: float, estimator: Specification) -> BacktestPlan:
        """Fill in a replay's default horizon, which depends on the days in a period."""
        if self.horizon or not self.replays_orders(estimator):
            return self
        horizon = _REPLAY_ORDER_CYCLES * estimator.training_horizon(period_days)
        return replace(self, horizon=max(_SHORTEST_REPLAY, horizon))

    def horizon_for(self, estimator: Specification) -> int:
        """Return the number of periods that are scored after each origin."""
        if self.horizon:
            return self.horizon
        if self.replays_orders(estimator):
            return _SHORTEST_REPLAY
        if estimator.is_forecast:
            return estimator.horizon
        return _DEFAULT_HORIZON_IN_COVERS * estimator.cover

    def windows_for(self, estimator: Specification) -> tuple[int | None, ...]:
        """Return the windows to compare. None is all the history."""
        return self.windows or (estimator.window,)

    def policies_for(self, estimator: Specification) -> list[str]:
        """Return every policy to score, in the order of the results. Ours is the first."""
        policies = [OURS, NO_FORECAST, SAA] if estimator.is_forecast else [OURS, SAA]
        if self.policies is not None:
            policies += self.policies
        elif estimator.solver.kind == "newsvendor":
            policies += _NEWSVENDOR_BASELINES
        if self.current:
            policies.append(CURRENT)
        return list(dict.fromkeys(policies))

    def first_origin(self, periods: int, estimator: Specification) -> int:
        """Return the first of the data's periods that has enough history before it."""
        horizon = self.horizon_for(estimator)
        last = periods - horizon
        first_without_window = max(1, min(_FIRST_TRAINING_PERIODS, last))
        first = max(window or first_without_window for window in self.windows_for(estimator))
        # A forecast and a calibration need a long history, so they get half of the data.
        if estimator.is_forecast or self.replays_orders(estimator):
            first = max(first, min(periods // 2, last))
        if last < first:
            raise InputError(
                f"The input has {periods:,} period(s), too few to train on {first:,} and score "
                f"the next {horizon:,}. Shorten the window or the horizon, or add history."
            )
        return first

    def origins_in(self, periods: int, estimator: Specification) -> list[int]:
        """Spread the origins evenly, up to the last period that has a full horizon."""
        horizon = self.horizon_for(estimator)
        first = self.first_origin(periods, estimator)
        last = periods - horizon
        count = self.origins
        if self.replays_orders(estimator):
            most_without_overlap = (last - first) // horizon + 1
            count = min(count, most_without_overlap)
        if count == 1:
            return [last]
        return sorted({int(origin) for origin in np.linspace(first, last, count)})
