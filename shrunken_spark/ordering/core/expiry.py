"""Project stock that expires along paths of demand. docs/shelf-life.md gives the method.

It answers the same questions as `projection.py`, and one more: how much of today's order would be
sold within its life. That takes the demand beyond the review, up to the order's expiry.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.lots import economic_order_quantity
from shrunken_spark.ordering.core.projection import Projected, Projection
from shrunken_spark.ordering.core.shelf import Shelf, Supply
from shrunken_spark.ordering.core.unmet_demand import UnmetDemand

# Where the newest units sell first, older ones meet only the demand that later orders leave. Those
# orders allow for what is left over, so their sum lies this many standard deviations below demand.
_LATER_ORDER_SHORTFALL = 0.85
# Over a long life, those orders are merged into at most so many deliveries.
_MOST_LATER_DELIVERIES = 6


class ExpiryProjection(Projection):
    """The projection of goods that expire."""

    def needs_for_order(self) -> Projected:
        supply = self._supply
        if not self.terms.sells_oldest_first:
            # The order would sell first. So stock that expires before it is reached is no cover.
            is_cut_short = self._is_short_dated(supply)
            supply = replace(supply, expiry=np.where(is_cut_short, self._arrival, supply.expiry))
        return self._project(supply)

    def with_order(self, order: Array) -> Projected:
        """What is still needed once the `order` (F, K) is among the cohorts."""
        ordered = Supply(
            quantity=order[None], arrival=self._arrival[None], expiry=self._order_expiry[None]
        )
        return self._project(self._supply + ordered)

    @property
    def has_short_dated_stock(self) -> Array:
        """(F, K): whether some stock expires within the review, and before the order does."""
        is_short_dated = self._is_short_dated(self._supply)[:, None]
        return np.any(is_short_dated & (self._supply.quantity > 0), axis=0)

    def demand_after_arrival(self, slots: Array) -> Array:
        """(K, P): in so many `slots` (K,) from the order's arrival. They may be infinite."""
        is_finite = np.isfinite(slots)
        end = self._arrival + np.where(is_finite, slots, 0)
        before = self.demand.until(self._periods_until(self._arrival))
        after = self.demand.until(self._periods_until(end))
        return np.where(is_finite[:, None], after - before, np.inf)

    @property
    def _arrival(self) -> Array:
        return self.terms.lead_time.astype(float)

    @property
    def _order_expiry(self) -> Array:
        return self.terms.lead_time + self.terms.shelf_life

    def _is_short_dated(self, supply: Supply) -> Array:
        last_needed = np.minimum(self.terms.protection_interval, self._order_expiry)
        is_there_at_arrival = (supply.arrival <= self._arrival) & (self._arrival < supply.expiry)
        return is_there_at_arrival & (supply.expiry < last_needed)

    @cached_property
    def _supply(self) -> Supply:
        """The stock on hand, what is due, and any later orders that would sell before these."""
        cohorts, due = self.inventory.cohorts, self.inventory.due
        assert cohorts is not None
        on_hand = Supply(
            quantity=cohorts.quantity, arrival=np.zeros_like(cohorts.expiry), expiry=cohorts.expiry
        )
        slots = np.flatnonzero(due.any(axis=(1, 2)))
        arrival = slots[:, None] + np.zeros(len(self.terms))
        on_order = Supply(
            quantity=due[slots], arrival=arrival, expiry=arrival + self.terms.shelf_life
        )
        if self.terms.sells_oldest_first:
            return on_hand + on_order
        return on_hand + on_order + self._later_orders(last_expiry_on_hand=_last_expiry(on_hand))

    def _later_orders(self, last_expiry_on_hand: Array) -> Supply:
        """The orders that will follow while older units last. Their own waste is left out."""
        terms = self.terms
        last_expiry = np.where(np.isinf(terms.shelf_life), last_expiry_on_hand, self._order_expiry)
        first_arrival = terms.lead_time + terms.review * self.reviews_per_lot
        later_reviews = np.ceil((last_expiry - first_arrival) / terms.review)
        spacing = terms.review * np.maximum(np.ceil(later_reviews / _MOST_LATER_DELIVERIES), 1)
        arrival = first_arrival + spacing * np.arange(_MOST_LATER_DELIVERIES)[:, None]

        edges = np.minimum(np.vstack([arrival, arrival[-1] + spacing]), last_expiry)
        times = np.array([self._periods_until(edge) for edge in edges])
        mean_so_far = np.array([self.demand.mean_until(time) for time in times])
        deviation = np.sqrt(self.demand.later_variance * np.maximum(times - times[0], 0))
        ordered_so_far = np.maximum.accumulate(mean_so_far - _LATER_ORDER_SHORTFALL * deviation)
        quantity = np.diff(ordered_so_far, axis=0)
        policy_count = len(self.inventory.on_hand)
        return Supply(
            quantity=np.repeat(quantity[:, None], policy_count, axis=1),
            arrival=arrival,
            expiry=np.full(arrival.shape, np.inf),
        )

    @cached_property
    def reviews_per_lot(self) -> Array:
        """(K,): the whole reviews that the usual order lasts, at least 1."""
        terms = self.terms
        demand = np.maximum(self.demand.later_mean * terms.review_periods, 1e-9)
        holding_cost = terms.overage * terms.review_periods
        economic_lot = economic_order_quantity(terms.order_cost, demand, holding_cost)
        lot = np.maximum.reduce([economic_lot, terms.constraints.step, terms.constraints.min_order])
        return np.maximum(np.rint(lot / demand), 1)

    def _project(self, supply: Supply) -> Projected:
        """Step from one event to the next, and note what each path leaves unmet."""
        terms = self.terms
        # A cohort that expires as it arrives is never on sale.
        is_ever_on_sale = (supply.arrival < supply.expiry)[:, None]
        supply = replace(supply, quantity=np.where(is_ever_on_sale, supply.quantity, 0))
        supply = supply.in_selling_order(terms.sells_oldest_first)
        shelf = Shelf(supply, self.demand.path_count)
        log = UnmetDemand(terms, self.inventory.on_hand, self.demand.path_count)
        log.note_arrival(terms.lead_time == 0, np.maximum(self.inventory.on_hand, 0))

        events = self._events(supply)
        demand_to_start = self.demand.until(self._periods_until(events[0]))
        for start, end in pairwise(events):
            demand_to_end = self.demand.until(self._periods_until(end))
            unmet = log.owed + np.maximum(demand_to_end - demand_to_start, 0)
            shelf.pass_time(start, end, unmet)
            log.record(start, end, unmet, shelf)
            demand_to_start = np.maximum(demand_to_end, demand_to_start)
        return log.projected(shelf.units_wasted)

    def _events(self, supply: Supply) -> Array:
        """(events, K): the slots at which something happens, padded with the last of them."""
        terms = self.terms
        checkpoint_numbers = np.arange(1, terms.checkpoints[0] + 1)[:, None]
        checkpoints = terms.lead_time + np.ceil(
            checkpoint_numbers * terms.review / terms.checkpoints
        )
        now = np.zeros(len(terms))
        events = np.vstack(
            [now, self._arrival, checkpoints, self._order_expiry, supply.arrival, supply.expiry]
        )
        events = np.sort(np.where(np.isinf(events), 0, events), axis=0)
        is_repeat = np.diff(events, axis=0, prepend=-1) == 0
        most_events = (~is_repeat).sum(axis=0).max()
        return np.sort(np.where(is_repeat, events[-1], events), axis=0)[:most_events]

    def _periods_until(self, slots: Array) -> Array:
        """(K,): the periods of demand in so many `slots` (K,), which may be a fraction."""
        series = np.arange(len(slots))
        last = self.terms.slots_forecast
        within = np.minimum(slots, last)
        slot = np.minimum(within.astype(np.int64), last - 1)
        start, end = self.slot_starts[slot, series], self.slot_starts[slot + 1, series]
        beyond = (slots - within) / self.terms.slots_per_period
        return np.where(within == last, end, start + (within - slot) * (end - start)) + beyond


def _last_expiry(supply: Supply) -> Array:
    """(K,): when the last of the cohorts that ever expire does so, or 0."""
    expires = supply.quantity.any(axis=1) & np.isfinite(supply.expiry)
    return np.where(expires, supply.expiry, 0).max(axis=0, initial=0)
