"""Rolling-origin backtests, with everything refitted at each origin from earlier periods alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from shrunken_spark.data_warnings import warn
from shrunken_spark.engines.passes import Fit, Pass
from shrunken_spark.errors import InputError
from shrunken_spark.estimator.fitting import fit_views
from shrunken_spark.evaluation.decision_summary import (
    DecisionSummary,
    SummarisedChunk,
    with_table_counts,
)
from shrunken_spark.evaluation.inventory import backtest_orders
from shrunken_spark.evaluation.inventory_results import InventoryBacktest
from shrunken_spark.evaluation.plan import BacktestPlan
from shrunken_spark.evaluation.policies import NO_FORECAST, OURS, BaselineContext, baselines_among
from shrunken_spark.evaluation.results import Backtest, ScoredOrigin, tabulate
from shrunken_spark.evaluation.scoring import OriginScorer
from shrunken_spark.forecasting.api import ForecastDecider
from shrunken_spark.frames.conversion import AnyFrame
from shrunken_spark.frames.table import Dataset, Table
from shrunken_spark.mathematics import baselines
from shrunken_spark.model.inputs import Inputs, Purpose
from shrunken_spark.model.model import Model
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.shrinkage.decider import Decider
from shrunken_spark.specification import Specification

# An upper bound on the size of one policy's sums for one pool.
_BYTES_PER_POLICY_AND_POOL = 64


def backtest(
    estimator: Specification,
    data: AnyFrame,
    *,
    window: int | Sequence[int] | None = None,
    horizon: int | None = BacktestPlan.horizon,
    origins: int = BacktestPlan.origins,
    current: str | None = BacktestPlan.current,
    policies: Sequence[str] | None = BacktestPlan.policies,
    min_observations: int = BacktestPlan.min_observations,
    items: AnyFrame | None = None,
    stock: AnyFrame | None = None,
    budget: float | None = None,
) -> Backtest | InventoryBacktest:
    """Score the estimator's decisions, and other policies', on the data's own history.

    With terms of ordering or a budget, it replays ordering instead, `horizon` periods at a time.

    window: one, or several to compare; by default the estimator's.
    horizon: the periods scored after each origin. By default 5 covers; with a forecast, its
        horizon; in a replay, long enough for a few orders to arrive and be sold.
    origins: how many, evenly spaced; 20 by default.
    current: a column of the orders really placed, to compare with.
    policies: others to compare with; "normal" and "student-t" by default.
    min_observations: score only series with this many training points; 1 by default.
    items, stock: tables with columns that the settings name. Nothing else is read from them.
    budget: the most that the lines of each order date may be worth together, at `unit_cost`.
    """
    if not isinstance(estimator, Specification):
        raise InputError("backtest takes a ShrunkenSAA estimator first, then the data.")
    plan = BacktestPlan(
        windows=window,
        horizon=horizon,
        origins=origins,
        current=current,
        policies=policies,
        min_observations=min_observations,
        budget=estimator.checked_budget(budget),
    )
    plan.check_against(estimator)
    inputs = Inputs(data, items=items, stock=stock, budget=plan.budget, current=plan.current)
    opened = inputs.open(estimator, Purpose.BACKTEST)
    views = backtest_views(estimator, opened.table, plan)
    with opened.table.group_by_series(
        views, auxiliary_tables=opened.auxiliary_tables
    ).cache() as dataset:
        result = backtest_dataset(estimator, dataset, plan)
    warn([*result.warnings, *opened.warnings])
    return result


def backtest_views(estimator: Specification, table: Table, plan: BacktestPlan) -> list[View]:
    """Return the views to give to `Table.group_by_series`.

    Grouping needs only the earliest start and the greatest length of all the views that the
    backtest will use, so one view with both stands for them all.
    """
    periods = len(table.calendar)
    plan = plan.with_replay_horizon(table.calendar.frequency.days, estimator)
    windows = plan.windows_for(estimator)
    first_origin = plan.first_origin(periods, estimator)
    start = min(View.before(first_origin, window).start for window in windows)
    longest_window = max(window or periods for window in windows)
    length = max(longest_window, plan.horizon_for(estimator))
    stop = min(start + length, periods)
    return [View(start=start, stop=stop, origin=stop)]


def backtest_dataset(
    estimator: Specification,
    dataset: Dataset,
    plan: BacktestPlan,
    with_decision_summary: bool = True,
) -> Backtest | InventoryBacktest:
    """Backtest a dataset. Each pass over it serves every origin and window."""
    if plan.replays_orders(estimator):
        return backtest_orders(estimator, dataset, plan)
    table = dataset.table
    latest_model, fitted_origins = _fit_origins(estimator, dataset, plan)

    steps: list[Fit[Any]] = [_score(estimator, plan, table, fitted) for fitted in fitted_origins]
    deciding_needs_future = bool(table.schema.known_in_advance)
    if with_decision_summary and not deciding_needs_future:
        steps.append(_summarise_decisions(latest_model.decider(table), table))
        *scored_origins, decision_summary = dataset.history.run(steps)
    else:
        scored_origins = dataset.history.run(steps)
        decision_summary = None
    return tabulate(estimator, plan, table.calendar, scored_origins, latest_model, decision_summary)


class _FittedOrigin(NamedTuple):
    """The models of one window at one origin. Without a forecast, the two are the same."""

    window: int | None
    origin: int
    ours: Model
    without_forecast: Model


def _fit_origins(
    estimator: Specification, dataset: Dataset, plan: BacktestPlan
) -> tuple[Model, list[_FittedOrigin]]:
    """Fit on the latest periods, and for each window at each origin, all in the same passes."""
    table = dataset.table
    windows = plan.windows_for(estimator)
    origins = plan.origins_in(len(table.calendar), estimator)
    estimator.search.check_size(len(windows) * len(origins))

    estimators = _estimators_to_compare(estimator, plan)
    fits = {}
    for window, origin, policy in product(windows, origins, estimators):
        settings = replace(estimators[policy], window=window)
        fits[window, origin, policy] = (settings, View.before(origin, settings.history_periods))
    latest_settings = replace(estimator, window=windows[0])
    latest_view = table.latest_view(latest_settings.history_periods)
    latest_model, fitted = fit_views(latest_settings, dataset, latest_view, [*fits.values()])
    models = {fit: model for fit, model in zip(fits, fitted, strict=True) if model is not None}

    # A fit without observations gives no model. Its origin is then left out for every window,
    # because windows can be compared only on the same origins.
    unusable_origins = {origin for _, origin, _ in fits.keys() - models.keys()}
    fitted_origins = []
    for window, origin in product(windows, origins):
        if origin not in unusable_origins:
            ours = models[window, origin, OURS]
            without_forecast = models.get((window, origin, NO_FORECAST), ours)
            fitted_origins.append(_FittedOrigin(window, origin, ours, without_forecast))
    return latest_model, fitted_origins


def _estimators_to_compare(
    estimator: Specification, plan: BacktestPlan
) -> dict[str, Specification]:
    """Return what to fit at each origin, by policy. A forecast must reach the horizon's end."""
    if not estimator.is_forecast:
        return {OURS: estimator}
    # The last decision is for the last whole cover within the horizon.
    ahead = plan.horizon_for(estimator) - estimator.cover + 1
    return {OURS: replace(estimator, ahead=ahead), NO_FORECAST: estimator.without_forecast()}


async def _score(
    estimator: Specification, plan: BacktestPlan, table: Table, fitted: _FittedOrigin
) -> ScoredOrigin:
    """Score every policy at one origin. James-Stein pooling takes a pass of its own first."""
    scorer = _scorer(estimator, plan, table, fitted)
    requested = baselines_among(scorer.policies).values()
    if any(baseline.needs_james_stein_sums for baseline in requested):
        james_stein_sums = await Pass("Fitting James-Stein", scorer.james_stein_sums)
        context = replace(scorer.context, james_stein_sums=james_stein_sums)
        scorer = replace(scorer, context=context)
    pool_count = max(len(fitted.without_forecast.pools), 1)
    size = _BYTES_PER_POLICY_AND_POOL * len(scorer.policies) * pool_count
    sums = await Pass("Scoring the policies on each origin's future", scorer.score, size=size)
    return ScoredOrigin(window=fitted.window, origin=fitted.origin, model=fitted.ours, sums=sums)


def _scorer(
    estimator: Specification, plan: BacktestPlan, table: Table, fitted: _FittedOrigin
) -> OriginScorer:
    origin = fitted.origin
    decider = fitted.without_forecast.decider(table, View.before(origin, fitted.window))
    our_decider = fitted.ours.decider(
        table, View.before(origin, fitted.ours.settings.history_periods)
    )
    student_table = None
    if estimator.solver.kind == "newsvendor":
        # The table is exact at one service level. If each series has its own, any will do.
        student_table = _student_table(estimator.problem.common_level() or 0.5)
    context = BaselineContext(
        solver=estimator.solver,
        rule=decider.rule,
        decision_shape=decider.decision_shape,
        alphas=np.array(fitted.without_forecast.settings.grid_alphas),
        seed=estimator.seed,
        student_table=student_table,
    )
    test_stop = origin + plan.horizon_for(estimator)
    shortest_window = min(plan.windows_for(estimator), key=lambda window: window or np.inf)
    return OriginScorer(
        decider=decider,
        forecast_decider=our_decider if isinstance(our_decider, ForecastDecider) else None,
        test_view=View(start=origin, stop=test_stop, origin=origin, tail=decider.view.tail),
        shortest_view=View.before(origin, shortest_window),
        policies=plan.policies_for(estimator),
        min_observations=plan.min_observations,
        context=context,
    )


@lru_cache(maxsize=1)
def _student_table(level: float) -> baselines.StudentTable:
    """Return the same object for all origins, so that it is sent to the executors only once."""
    return baselines.StudentTable.build(level)


async def _summarise_decisions(decider: Decider, table: Table) -> DecisionSummary:
    summary = await Pass("Deciding", partial(_decision_summary_of, decider))
    return with_table_counts(summary, table, decider.view)


def _decision_summary_of(decider: Decider, chunk: SeriesChunk) -> DecisionSummary:
    summarised = SummarisedChunk.of(decider, previous=None, with_diagnostics=False, chunk=chunk)
    return summarised.decision_summary
