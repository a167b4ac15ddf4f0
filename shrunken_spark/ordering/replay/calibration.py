"""Choose the holding factor as alpha is chosen: by how it would have done in the last periods.

The one-period critical ratio charges a leftover unit for one period, but a slow seller keeps it for
many. So ordering is replayed with the holding cost raised by each of a few factors. The replay
buys single units without limits, so the factor does not depend on packs or minimums.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.engines.passes import Pass
from shrunken_spark.forecasting.api import ForecastDecider
from shrunken_spark.frames.sampling import Sampler
from shrunken_spark.frames.table import Table
from shrunken_spark.mathematics.panels.seasons import timescales_of
from shrunken_spark.ordering.demand.source import DemandSource
from shrunken_spark.ordering.inputs.term_settings import TermSettings, missing_term_columns
from shrunken_spark.ordering.replay.calibration_replay import CalibrationReplay
from shrunken_spark.ordering.replay.held_out import held_out_deciders
from shrunken_spark.ordering.replay.holding_factor import cheapest_factor, factor_for_service
from shrunken_spark.series.calendar import LEAD_IN
from shrunken_spark.shrinkage.decider import Decider
from shrunken_spark.shrinkage.fit_results import Facts
from shrunken_spark.specification import Specification

# The replay takes about so many series, and fewer if orders look more periods ahead than this.
_SERIES = 500
_PERIODS_AHEAD_FOR_ALL_SERIES = 4
# The replay leaves at least so many periods of history before it.
_FEWEST_PERIODS_BEFORE = 4
# It takes half of the history, but up to so many periods even from a short one.
_PERIODS_FROM_A_SHORT_HISTORY = 8
# With fewer periods than this, nothing is replayed and the defaults stay.
_FEWEST_PERIODS_REPLAYED = 3
_LARGEST_PERSISTENCE = 0.9


@dataclass(frozen=True)
class Calibration:
    """What a fit learned for ordering. The field names are keys of the saved model.

    holding_factor: orders are chosen as if holding a unit cost so many times as much.
    persistence: the correlation between the residuals of two periods.
    factors: the holding factors that were replayed.
    costs, service: for each of those, the cost per period and the share of reviews in stock.
    lacked: the columns of timing and costs that the replay had to do without.
    """

    holding_factor: float = 1.0
    persistence: float = 0.25
    factors: tuple[float, ...] = ()
    costs: tuple[float, ...] = ()
    service: tuple[float, ...] = ()
    lacked: tuple[str, ...] = ()


async def calibrate(
    settings: Specification, source: DemandSource, table: Table, facts: Facts
) -> Calibration:
    """Measure how residuals persist, and choose the holding factor, on a sample of the series.

    Each `await` is one pass over the data.
    """
    decider = source.decider
    frequency = table.calendar.frequency
    replay = CalibrationReplay(
        source=source,
        term_settings=TermSettings.of(settings, Calibration.persistence).for_single_lines(),
        # No pools are given, so all series are sampled at one rate.
        sampler=Sampler.of(_series_wanted(settings, frequency.days), [facts.series], {}),
        periods=_periods_replayed(decider),
    )
    persistence = await _persistence(replay)
    without_replay = Calibration(persistence=persistence, lacked=missing_term_columns(table.schema))
    if replay.periods < _FEWEST_PERIODS_REPLAYED:
        return without_replay

    replay = replace(replay, term_settings=replace(replay.term_settings, persistence=persistence))
    has_costs = replay.term_settings.has_costs
    if isinstance(decider, ForecastDecider) and not has_costs:
        # A service level is a promise, so it is tested on forecasts that did not see the replay.
        # The forecast is learned anew before each half of the replay.
        views = [source.view(replay.origin), source.view(replay.origin + replay.periods // 2)]
        horizon = settings.training_horizon(frequency.days)
        replay = replace(replay, held_out=await held_out_deciders(decider, views, facts, horizon))

    by_period = await Pass("Replaying orders", replay.totals)
    if not by_period.performance.reviews.any():
        return without_replay

    overall = by_period.performance.map(lambda sums: sums.sum(axis=0))
    costs = overall.cost / overall.periods
    if has_costs:
        holding_factor = cheapest_factor(replay.factors, costs)
    else:
        holding_factor = factor_for_service(
            replay.factors,
            by_period,
            has_a_year=decider.view.origin >= timescales_of(frequency.kind).year,
            has_forecast=bool(replay.held_out),
        )
    return replace(
        without_replay,
        holding_factor=holding_factor,
        factors=tuple(replay.factors.tolist()),
        costs=tuple(costs.tolist()),
        service=tuple(overall.service_level.tolist()),
    )


def _series_wanted(settings: Specification, period_days: float) -> float:
    """The size of the sample. It is smaller with a long lead time, or several orders a period."""
    wanted = _SERIES * min(
        _PERIODS_AHEAD_FOR_ALL_SERIES / settings.training_horizon(period_days), 1
    )
    if settings.time_unit == "day" and not isinstance(settings.review, str):
        return wanted * min(settings.review / period_days, 1)
    return wanted


def _periods_replayed(decider: Decider) -> int:
    view = decider.view
    history_length = view.origin
    wanted = max(history_length // 2, _PERIODS_FROM_A_SHORT_HISTORY)
    periods = min(wanted, history_length - _FEWEST_PERIODS_BEFORE, LEAD_IN)
    if isinstance(decider, ForecastDecider):
        # Its forecasts from past origins must all lie within its window.
        return min(periods, view.stop - view.start - 1)
    return periods


async def _persistence(replay: CalibrationReplay) -> float:
    """A forecast has measured this in its fit. Without one, it takes a pass."""
    decider = replay.source.decider
    if isinstance(decider, ForecastDecider):
        return decider.forecasting.forecaster.persistence
    if replay.periods < _FEWEST_PERIODS_REPLAYED:
        return Calibration.persistence
    products, squares = await Pass("Measuring how residuals persist", replay.residual_moments)
    correlation = products / (squares or 1)
    return float(np.clip(correlation, 0, _LARGEST_PERSISTENCE).round(3))
