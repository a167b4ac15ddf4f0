"""The inventory backtest: replay ordering from each origin, for our policy and the usual ones."""

from __future__ import annotations

from dataclasses import replace

from shrunken_spark.engines.passes import Pass
from shrunken_spark.errors import InputError
from shrunken_spark.estimator.fitting import fit_views
from shrunken_spark.evaluation.inventory_results import InventoryBacktest
from shrunken_spark.evaluation.plan import BacktestPlan
from shrunken_spark.frames.table import Dataset
from shrunken_spark.ordering.api import (
    BacktestReplay,
    ReplayTotals,
    grouped_for_replay,
    warnings_about_time_unit,
)
from shrunken_spark.series.calendar import View
from shrunken_spark.specification import Specification

# Without a window, the baselines take the mean of so many recent periods.
_BASELINE_WINDOWS = {"day": 28, "week": 13, "month": 12}
_OTHER_BASELINE_WINDOW = 13


def backtest_orders(
    estimator: Specification, dataset: Dataset, plan: BacktestPlan
) -> InventoryBacktest:
    """Fit a model at each origin from the periods before it, and replay the periods after it."""
    table = dataset.table
    calendar = table.calendar
    first_window, *_ = plan.windows_for(estimator)
    estimator = replace(estimator, window=first_window)
    plan_with_horizon = plan.with_replay_horizon(calendar.frequency.days, estimator)
    origins = plan_with_horizon.origins_in(len(calendar), estimator)
    views = [View.before(origin, estimator.history_periods) for origin in origins]

    earlier_fits = [(estimator, view) for view in views]
    latest_view = table.latest_view(estimator.history_periods)
    final_model, models = fit_views(estimator, dataset, latest_view, earlier_fits)

    default_window = _BASELINE_WINDOWS.get(str(calendar.frequency.kind), _OTHER_BASELINE_WINDOW)
    has_budget = plan.budget is not None
    replays = {
        calendar.period_name(view.origin): BacktestReplay(
            source=model.demand_source(table, view),
            term_settings=replace(model.term_settings, has_budget=has_budget),
            holding_factor=model.holding_factor,
            periods=plan_with_horizon.horizon_for(estimator),
            baseline_window=estimator.window or default_window,
            budget=plan.budget,
        )
        for view, model in zip(views, models, strict=True)
        if model is not None  # An origin with too little history has no model.
    }
    term_settings = replace(final_model.term_settings, has_budget=has_budget)
    groups, share_a_budget = grouped_for_replay(dataset.history, term_settings)
    totals = groups.run([_summed_over_groups(each, share_a_budget) for each in replays.values()])

    by_origin = {
        origin: origin_totals.performance
        for origin, origin_totals in zip(replays, totals, strict=True)
        if origin_totals.performance.periods.any()
    }
    if not by_origin:
        raise InputError(
            "No series has both history and demand after its lead time at any origin. Lengthen "
            "the horizon, or add history."
        )
    latest = totals[-1]
    warnings = warnings_about_time_unit(estimator, calendar, latest.timing_like_days, latest.series)
    return InventoryBacktest.of(
        plan=plan,
        model=final_model,
        by_origin=by_origin,
        unscored=latest.unscored,
        replay_warnings=tuple(warnings),
    )


async def _summed_over_groups(replay: BacktestReplay, share_a_budget: bool) -> ReplayTotals:
    """Sum one replay. It is a coroutine so that the replays of all origins share one pass."""
    if share_a_budget:
        value_sold = await Pass("Sharing out the budget", replay.value_sold_by)
        replay = replace(replay, value_sold=value_sold)
    return await Pass("Replaying orders from each origin", replay.totals)
