"""The ordering policy. Today's order, the backtest and the calibration all go through here."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.inventory import Inventory
from shrunken_spark.ordering.core.planning import PlannedOrders, plan_orders
from shrunken_spark.ordering.demand.history import AdjustedHistory
from shrunken_spark.ordering.demand.outlook import DemandOutlook, OutlookBuilder
from shrunken_spark.ordering.demand.source import DemandSource, has_whole_demand
from shrunken_spark.ordering.inputs.schedule import Schedule
from shrunken_spark.ordering.inputs.term_settings import TermSettings
from shrunken_spark.series.chunk import SeriesChunk


class OrderPolicy:
    """Plans the orders of one chunk's K series, on any morning: call `outlook`, then `plan`.

    history: the series' sales as they count on such a morning.
    terms, lacks_terms: as `TermSettings.terms` gives them.
    lacks_waste_cost: (K,), whether a series has neither a waste cost nor a unit cost.
    is_whole: (K,), whether demand comes in whole units.
    """

    def __init__(
        self,
        source: DemandSource,
        term_settings: TermSettings,
        chunk: SeriesChunk,
        *,
        in_single_units: bool = False,
        has_dated_stock: Array | bool = False,
    ) -> None:
        """With `in_single_units`, it buys without lots or limits, whatever the terms say.

        has_dated_stock: (K,), the series whose stock expires even if they have no shelf life.
        """
        self._with_curves = term_settings.weighs_lines
        decider = source.decider
        self.history = AdjustedHistory(source, chunk)
        series = self.history.at(decider.view.origin).series(decider.view)
        self.is_whole = has_whole_demand(decider, series.batch)
        batch = decider.batch(series)
        terms, self.lacks_terms = term_settings.terms(batch, chunk.calendar)
        self.terms = replace(terms, is_perishable=terms.is_perishable | has_dated_stock)
        self.lacks_waste_cost = np.isnan(term_settings.waste_cost(batch))
        if in_single_units:
            self.terms = self.terms.in_single_units(self.is_whole)
        self._outlooks = OutlookBuilder(source, self.history, self.terms, self.is_whole)

    def outlook(self, schedule: Schedule) -> DemandOutlook:
        """What is known of the coming demand on the schedule's morning."""
        return self._outlooks.build(schedule)

    def plan(
        self,
        schedule: Schedule,
        outlook: DemandOutlook,
        inventory: Inventory,
        *,
        holding_factors: Array,
        is_wanted: Array,
    ) -> PlannedOrders:
        """The orders (F, K) for each of F holding factors. Series not wanted (K,) get NaN."""
        slots = int(self.terms.slots_forecast.max(initial=1))
        return plan_orders(
            outlook.distributions.from_period(schedule.periods_passed),
            self.terms,
            inventory,
            holding_factors[:, None],
            slot_starts=schedule.slot_starts(slots, outlook.weekday_shares),
            is_wanted=is_wanted,
            with_curves=self._with_curves,
        )
