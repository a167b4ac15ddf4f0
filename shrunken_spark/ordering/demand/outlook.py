"""All that is known of the coming demand on the morning of an order."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.forecasting.api import ForecastDecider
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.paths import DemandDistributions
from shrunken_spark.ordering.core.terms import Terms
from shrunken_spark.ordering.demand import part_period
from shrunken_spark.ordering.demand.history import AdjustedHistory
from shrunken_spark.ordering.demand.launch import Launches
from shrunken_spark.ordering.demand.life_cycle import LifeCycle
from shrunken_spark.ordering.demand.source import DemandSource, with_limited_width
from shrunken_spark.ordering.inputs.schedule import Schedule
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.layout import Layout
from shrunken_spark.series.notes import Note

# Days without a sale are a sudden stop if at least so many whole units were expected in them.
_UNITS_FOR_A_SUDDEN_STOP = 10


@dataclass(frozen=True, kw_only=True)
class DemandOutlook:
    """What is known of a chunk's demand on one morning.

    history: the series that it rests on, as `AdjustedHistory` gives them.
    distributions: of demand in each period from the schedule's origin on.
    flags: for each note on that demand, (K,) or (periods, K). note_details: as for `joined_notes`.
    weekday_shares: (7, K or 1), the part of a week's demand that falls on each weekday.
    """

    history: SeriesChunk
    distributions: DemandDistributions
    flags: dict[Note, Array]
    note_details: dict[Note, Array]
    life_cycle: LifeCycle
    weekday_shares: Array


class OutlookBuilder:
    """Builds one chunk's outlook for any morning."""

    def __init__(
        self, source: DemandSource, history: AdjustedHistory, terms: Terms, is_whole: Array
    ) -> None:
        self._source = source
        self._history = history
        self._terms = terms
        self._is_whole = is_whole
        # The mornings of one period share a forecast, which is the slow part of a replay.
        self._cache: dict[tuple[int, int, bool], DemandOutlook] = {}

    def build(self, schedule: Schedule) -> DemandOutlook:
        """Forecast from whole periods, and then take in what the latest days add to that."""
        cache_key = (schedule.origin, schedule.periods_passed, schedule.is_within_a_period)
        if cache_key not in self._cache:
            self._cache = {cache_key: self._from_whole_periods(schedule)}
        outlook = self._cache[cache_key]
        if schedule.has_part_period:
            outlook = self._with_part_period(outlook, schedule)
        if not schedule.layout.own_forecast:
            outlook = self._with_launches(outlook, schedule)
        return _without_demand_of_dead_or_unknown(outlook)

    def _from_whole_periods(self, schedule: Schedule) -> DemandOutlook:
        terms = self._terms
        history = self._history.at(schedule.origin)
        view = self._source.view(schedule.origin)

        periods_covered = schedule.periods_reached(terms.protection_interval)
        whole_cycle = np.where(terms.needs_usual_demand, schedule.periods_passed + terms.cycle, 0)
        periods_needed = np.maximum(schedule.periods_reached(terms.slots_forecast), whole_cycle)
        demand = self._source.demand(history, schedule.origin, periods_needed)
        distributions = demand.distributions
        if isinstance(self._source.decider, ForecastDecider) and terms.has_lots.any():
            sales = history.series(view).batch
            distributions = with_limited_width(distributions, sales, terms.has_lots)

        life_cycle = LifeCycle.of(history, view, periods_covered)
        # When the sales that a new item borrows come to an end, that is not its own end.
        life_cycle = life_cycle.revived(self._awaits_own_sales(history, schedule))
        if demand.time_of_year is not None:
            life_cycle = life_cycle.between_seasons(demand.time_of_year)
        life_cycle = _overruled_by_own_forecast(life_cycle, demand.flags, schedule.layout)

        weekday_shares = part_period.EVEN_SHARES
        if schedule.splits_periods:
            weekday_shares = part_period.weekday_shares(history, schedule.origin_ordinal)
        return DemandOutlook(
            history=history,
            distributions=distributions,
            flags=demand.flags,
            note_details=demand.note_details,
            life_cycle=life_cycle,
            weekday_shares=weekday_shares,
        )

    def _awaits_own_sales(self, history: SeriesChunk, schedule: Schedule) -> Array:
        """(K,): the series that borrow a history, and had no own sale before the origin."""
        if history.has_borrowed is None:
            return np.zeros(len(history.keys), dtype=bool)
        return history.has_borrowed & (self._history.original.first_sale >= schedule.origin_ordinal)

    def _with_part_period(self, outlook: DemandOutlook, schedule: Schedule) -> DemandOutlook:
        """Take in the days of the first coming period that are already sold."""
        sales_end = np.array([schedule.sales_end])
        (share_elapsed,) = schedule.periods_until(sales_end, outlook.weekday_shares)
        mean = part_period.first_period_mean(outlook.distributions)
        expected = share_elapsed * mean
        sold, is_sold_out = self._sold_in_part_period(outlook.history, schedule)

        expected_many = outlook.distributions.is_whole & (expected >= _UNITS_FOR_A_SUDDEN_STOP)
        has_just_stopped = (sold == 0) & expected_many & ~is_sold_out
        life_cycle = outlook.life_cycle.revived(sold > 0)
        life_cycle = replace(life_cycle, has_stopped=life_cycle.has_stopped | has_just_stopped)

        # Days that sold out can only show that demand is higher than was thought.
        sold = np.where(is_sold_out, np.maximum(sold, expected), sold)
        distributions = part_period.updated_by_sales(
            outlook.distributions,
            mean=mean,
            expected=expected,
            sold=sold,
            persistence=self._terms.persistence,
        )
        return replace(outlook, distributions=distributions, life_cycle=life_cycle)

    def _sold_in_part_period(self, history: SeriesChunk, schedule: Schedule) -> tuple[Array, Array]:
        """(K,) each: those days' sales, NaN if they say nothing, and whether they sold out."""
        sold, is_sold_out = part_period.sold_between(
            history, schedule.origin_ordinal, schedule.sales_end
        )
        # The own days of a series that borrows a history say too little until its launch is over.
        has_own_sale = self._history.original.first_sale < schedule.sales_end
        says_too_little = self._awaits_own_sales(history, schedule) & (has_own_sale | (sold == 0))
        return np.where(says_too_little, np.nan, sold), is_sold_out

    def _with_launches(self, outlook: DemandOutlook, schedule: Schedule) -> DemandOutlook:
        """Size the items that have just been launched from their daily sales."""
        launches = Launches.of(outlook.history, schedule, outlook.weekday_shares, self._is_whole)
        if launches is None:
            return outlook
        is_launch = launches.is_launch
        life_cycle = replace(
            outlook.life_cycle,
            is_young=outlook.life_cycle.is_young | is_launch,
            is_dead=outlook.life_cycle.is_dead & ~is_launch,
        )
        return replace(
            outlook,
            distributions=launches.applied_to(outlook.distributions),
            flags={note: flag & ~is_launch for note, flag in outlook.flags.items()},
            life_cycle=life_cycle,
        )


def _overruled_by_own_forecast(
    life_cycle: LifeCycle, flags: dict[Note, Array], layout: Layout
) -> LifeCycle:
    """A series for which the user gives a forecast has demand, whatever its history says."""
    if not layout.own_forecast or Note.MISSING_FUTURE not in flags:
        return life_cycle
    first_period = 0
    lacks_forecast = flags[Note.MISSING_FUTURE][first_period]
    life_cycle = replace(life_cycle, is_dead=life_cycle.is_dead & lacks_forecast)
    # Where the user's forecast is only an input to ours, a series still needs a history.
    if not layout.own_forecast_is_the_mean:
        return life_cycle
    return replace(life_cycle, is_unknown=life_cycle.is_unknown & lacks_forecast)


def _without_demand_of_dead_or_unknown(outlook: DemandOutlook) -> DemandOutlook:
    factor = np.where(outlook.life_cycle.has_no_demand, 0, 1)
    return replace(outlook, distributions=outlook.distributions.scaled(factor))
