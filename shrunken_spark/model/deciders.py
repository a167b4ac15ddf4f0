"""Build the decider that suits a model: the part of it that travels to the executors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from shrunken_spark.errors import InputError
from shrunken_spark.forecasting.api import ForecastDecider
from shrunken_spark.frames.table import Table
from shrunken_spark.mathematics.rule import Rule
from shrunken_spark.model.learned import Learned
from shrunken_spark.series.calendar import Calendar, View
from shrunken_spark.series.frequency import FEWEST_PERIODS_FOR_A_FREQUENCY
from shrunken_spark.shrinkage.decider import Decider
from shrunken_spark.shrinkage.fit_results import Facts, Pool
from shrunken_spark.shrinkage.level_decider import LevelDecider
from shrunken_spark.shrinkage.outputs import output_types
from shrunken_spark.specification import Specification


def build_decider(
    *,
    settings: Specification,
    rule: Rule,
    pools: list[Pool],
    facts: Facts,
    learned: Learned,
    table: Table,
    view: View,
) -> Decider:
    """The decider for the table's series, which decides from the periods of the view."""
    fitted_forecast = learned.forecasting
    view = replace(
        view,
        slope=facts.slope,
        skips_closed=facts.skips_closed,
        sums_covers=fitted_forecast is None,  # A forecast adds up its cover itself.
        tail=learned.tail,
        averages_rows=fitted_forecast is not None and fitted_forecast.averages_rows,
    )
    pool_numbers = {tuple(pool.label): pool.number for pool in pools}
    has_negative_demand = bool(facts.counts["rows_negative_kept"])
    common: dict[str, Any] = dict(
        solver=settings.solver,
        rule=rule,
        pool_numbers=pool_numbers if settings.pool_by else None,
        is_whole=facts.is_whole,
        has_floor=not has_negative_demand,
        has_own_anchor=not all(isinstance(anchor, str) for anchor in settings.anchor),
        limits_influence=settings.limits_influence,
        lists_only_sales=facts.lists_only_sales,
        decision_shape=tuple(facts.decision_shape),
        view=view,
        outputs=output_types(settings, facts, table.calendar.frequency.sql_type),
    )
    if fitted_forecast is not None:
        _require_same_frequency(facts, table.calendar)
        return ForecastDecider(
            **common, forecasting=fitted_forecast, ahead=settings.ahead, cover=settings.cover
        )
    if settings.is_forecast:
        # A forecast was asked for, but the history was too short to learn one.
        return LevelDecider(**common, ahead=settings.ahead, cover=settings.cover)
    return Decider(**common)


def _require_same_frequency(facts: Facts, calendar: Calendar) -> None:
    """A forecast's weights hold only for periods as long as those it was fitted on."""
    kind = calendar.frequency.kind
    if kind == facts.period_kind or (facts.periods or 0) < FEWEST_PERIODS_FOR_A_FREQUENCY:
        return
    fitted_on = f"The forecast was fitted on periods of one {facts.period_kind or 'step'}"
    if len(calendar) < FEWEST_PERIODS_FOR_A_FREQUENCY:
        raise InputError(
            f"{fitted_on}, and the {len(calendar)} period(s) given do not show that spacing. Give "
            "each series' whole history."
        )
    raise InputError(
        f"{fitted_on}, and these are of one {kind or 'step'}. Give data of the same kind, or fit "
        "again."
    )
