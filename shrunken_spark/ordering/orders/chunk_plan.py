"""One chunk's orders, with all that they were made from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.planning import PlannedOrders
from shrunken_spark.ordering.core.terms import Terms
from shrunken_spark.ordering.demand.outlook import DemandOutlook
from shrunken_spark.ordering.inputs.purchases import Suppliers
from shrunken_spark.ordering.inputs.schedule import Schedule
from shrunken_spark.ordering.inputs.stock import Stock
from shrunken_spark.series.chunk import SeriesChunk, SeriesObservations


@dataclass(frozen=True, kw_only=True)
class ChunkPlan:
    """The columns, the notes and the checks are all read from this.

    chunk: the series with their own rows alone.
    series: the observations behind the orders, with any borrowed ones.
    lacks_terms: (K,), whether a cell for a cost, the lead time or the review is empty.
    lacks_waste_cost: (K,), as in `OrderPolicy`. weighs_lines: as in `TermSettings`.
    suppliers: None unless there are suppliers or a budget.
    planned: (K,) each, and NaN for a series that lacks its stock or its terms.
    """

    chunk: SeriesChunk
    series: SeriesObservations
    schedule: Schedule
    terms: Terms
    lacks_terms: Array
    lacks_waste_cost: Array
    weighs_lines: bool
    suppliers: Suppliers | None
    outlook: DemandOutlook
    stock: Stock
    planned: PlannedOrders

    def __len__(self) -> int:
        return len(self.chunk.keys)

    @property
    def is_discontinued(self) -> Array:
        return self.chunk.attributes.is_discontinued

    @cached_property
    def needs_nothing(self) -> Array:
        """(K,): the series that get an order of zero, even if their stock or terms are missing."""
        has_backorders = self.stock.on_hand < 0
        must_order = (self.terms.constraints.minimum > 0) | has_backorders
        return self.is_discontinued | (self.outlook.life_cycle.has_no_demand & ~must_order)

    @cached_property
    def order(self) -> Array:
        """(K,): the quantity to buy, or NaN where that cannot be said."""
        return np.where(self.needs_nothing, 0.0, self.planned.order)

    @cached_property
    def arrival_period(self) -> Array:
        """(K,): the coming period in which the order arrives, counted from 0."""
        return self._periods_until(self.terms.lead_time).astype(np.int64)

    @cached_property
    def is_period_covered(self) -> Array:
        """(periods, K): the coming periods from the order's own until the next order arrives."""
        period = np.arange(len(self.outlook.distributions.mean))[:, None]
        next_arrival = self._periods_until(self.terms.protection_interval)
        return (period >= self.schedule.periods_passed) & (period < next_arrival)

    def _periods_until(self, slot: Array) -> Array:
        """(K,): the periods, with a fraction, from the origin to the start of each series' slot."""
        starts = self.schedule.slot_starts(self.terms.horizon, self.outlook.weekday_shares)
        starts = np.broadcast_to(starts, (len(starts), len(self)))
        return self.schedule.periods_passed + starts[slot, np.arange(len(self))]
