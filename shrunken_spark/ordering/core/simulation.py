"""Simulate ordering against known demand, slot by slot, for several policies side by side."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.inventory import Cohorts, Inventory
from shrunken_spark.ordering.core.terms import Terms

# Gives the orders (F, K), from the slot, the inventory, and flags (K,) of the series that order.
PlaceOrders = Callable[[int, Inventory, Array], Array]


@dataclass(frozen=True, kw_only=True)
class Performance:
    """Sums over the slots that are scored. A simulation gives arrays (F, K).

    periods: the time scored. unmet: the demand that was not served at once.
    waste: the units that expired.
    stock: the units held, times the periods for which they were held.
    reviews: those that ended, of which `reviews_in_stock` passed without running out.
    """

    periods: Array
    holding_cost: Array
    shortage_cost: Array
    ordering_cost: Array
    waste_cost: Array
    demand: Array
    unmet: Array
    waste: Array
    stock: Array
    reviews: Array
    reviews_in_stock: Array

    def __add__(self, other: Performance) -> Performance:
        sums = {name: amount + getattr(other, name) for name, amount in vars(self).items()}
        return Performance(**sums)

    def map(self, function: Callable[[Array], Array]) -> Performance:
        """Apply a function to every measure, for instance to sum it over the series."""
        return Performance(**{name: function(amount) for name, amount in vars(self).items()})

    @property
    def cost(self) -> Array:
        return self.holding_cost + self.shortage_cost + self.ordering_cost + self.waste_cost

    @property
    def service_level(self) -> Array:
        return self.reviews_in_stock / self.reviews


def simulate(
    demand: Array, start: Inventory, terms: Terms, place_orders: PlaceOrders
) -> Performance:
    """The performance over all slots of `demand` (slots, K)."""
    return reduce(operator.add, simulate_slots(demand, start, terms, place_orders))


def simulate_slots(
    demand: Array, start: Inventory, terms: Terms, place_orders: PlaceOrders
) -> Iterator[Performance]:
    """The performance in each slot of `demand` (slots, K)."""
    simulation = Simulation(demand, start, terms)
    for slot in range(len(demand)):
        if simulation.is_ordering.any():
            simulation.place(place_orders(slot, simulation.inventory, simulation.is_ordering))
        yield simulation.pass_slot()


class Simulation:
    """In each slot, orders are placed, what is due arrives, demand is served, and stock expires.

    Slots before the first order can arrive are not scored, nor are those in which the demand is
    unknown. Nothing sells in those.
    """

    def __init__(self, demand: Array, start: Inventory, terms: Terms) -> None:
        """demand: (slots, K), NaN where it is unknown."""
        self._demand = demand
        self._terms = terms
        self._slot = 0
        self._store = _Store(start, terms)
        self._reviews = _ReviewLog(start.on_hand.shape)
        self._is_in_business = _from_first_to_last(~np.isnan(demand))

    @property
    def inventory(self) -> Inventory:
        return self._store.inventory

    @property
    def is_ordering(self) -> Array:
        """(K,): the series whose review falls in the current slot."""
        return self._slot % self._terms.review == 0

    def place(self, orders: Array) -> None:
        """Place the `orders` (F, K) of the series that are ordering."""
        self._store.place(np.where(self.is_ordering, orders, 0))

    def pass_slot(self) -> Performance:
        """Play the current slot, and go on to the next."""
        terms, store, slot = self._terms, self._store, self._slot
        self._slot += 1
        has_order_arrived = store.receive()
        wanted = np.maximum(np.nan_to_num(self._demand[slot]), 0)
        unmet = store.serve(wanted)
        wasted = store.throw_away_expired()

        is_scored = ~np.isnan(self._demand[slot]) & (slot >= terms.lead_time)
        since_arrival = slot + 1 - terms.lead_time  # From the first arrival to this slot's end.
        periods_charged = np.where(terms.is_checkpoint(since_arrival), terms.checkpoint_periods, 0)
        held = np.maximum(store.on_hand, 0)
        owed = np.maximum(-store.on_hand, 0)
        # Backorders cost for as long as they wait, and a lost sale costs once.
        short = owed * periods_charged if terms.backorders else unmet
        self._reviews.record(is_scored, has_run_out=unmet + owed > 0)
        has_ended, was_in_stock = self._reviews.close(since_arrival % terms.review == 0)

        # An order's cost counts when it arrives. That, waste and the end of a review also count in
        # a slot that is not scored, such as a day on which the shop is closed.
        pays_for_order = has_order_arrived & self._is_in_business[slot]
        wasted = np.where(self._is_in_business[slot] & (slot >= terms.lead_time), wasted, 0)
        performance = Performance(
            periods=np.where(is_scored, 1 / terms.slots_per_period, 0),
            holding_cost=np.where(is_scored, terms.overage * held * periods_charged, 0),
            shortage_cost=np.where(is_scored, terms.underage * short, 0),
            ordering_cost=np.where(pays_for_order, terms.order_cost, 0),
            waste_cost=terms.waste_cost * wasted,
            demand=np.where(is_scored, wanted, 0),
            unmet=np.where(is_scored, unmet, 0),
            waste=wasted,
            stock=np.where(is_scored, held * periods_charged, 0),
            reviews=has_ended,
            reviews_in_stock=was_in_stock,
        )
        return performance.map(store.for_each_policy)


def steady_start(mean: Array, is_whole: Array, terms: Terms, policies: int) -> Inventory:
    """Start with a period's `mean` (K,) on hand, and with that rate due during the lead time.

    The series flagged by `is_whole` (K,) get whole units. The stock on hand is fresh.
    """
    mean = np.where(is_whole, np.rint(mean), mean)
    slots_passed = np.minimum(np.arange(terms.horizon + 1)[:, None], terms.lead_time)
    delivered_so_far = mean * slots_passed / terms.slots_per_period
    delivered_so_far = np.where(is_whole, np.rint(delivered_so_far), delivered_so_far)
    due = np.diff(delivered_so_far, axis=0)
    on_hand = np.tile(mean, (policies, 1))
    cohorts = None
    if terms.is_perishable.any():
        cohorts = Cohorts(quantity=np.maximum(on_hand, 0)[None], expiry=terms.shelf_life[None])
    return Inventory(on_hand, np.repeat(due[:, None], policies, axis=1), cohorts)


class _Store:
    """The inventory of a simulation as it changes. Row 0 of `_due` is always the current slot."""

    def __init__(self, start: Inventory, terms: Terms) -> None:
        self._terms = terms
        self.on_hand = start.on_hand.astype(float)
        self._due = start.due.astype(float)
        self._cohorts = start.cohorts
        # What was due at the start was not the policy's order, and so bears no order cost.
        self._is_order_due = np.zeros(start.due.shape, dtype=bool)

    @property
    def inventory(self) -> Inventory:
        return Inventory(self.on_hand, self._due, self._cohorts)

    def place(self, orders: Array) -> None:
        """Make the orders (F, K) due after each series' lead time."""
        lead_time = self._terms.lead_time
        series = np.arange(len(lead_time))
        self._due[lead_time, :, series] += orders.T
        self._is_order_due[lead_time, :, series] |= orders.T > 0

    def receive(self) -> Array:
        """Take in this slot's deliveries. Returns (F, K) whether an order was among them."""
        self.on_hand = self.on_hand + self._due[0]
        if self._cohorts is not None:
            # Customers who have waited are served from the delivery first.
            to_shelf = np.minimum(self._due[0], np.maximum(self.on_hand, 0))
            self._cohorts = self._cohorts.with_fresh(to_shelf, self._terms.shelf_life)
        has_order_arrived = self._is_order_due[0]
        self._due = _one_slot_on(self._due)
        self._is_order_due = _one_slot_on(self._is_order_due)
        return has_order_arrived

    def serve(self, demand: Array) -> Array:
        """Sell from the stock. Returns (F, K) the part of the demand (K,) that is not met."""
        unmet = np.maximum(demand - np.maximum(self.on_hand, 0), 0)
        self.on_hand = self.on_hand - demand
        if not self._terms.backorders:
            self.on_hand = np.maximum(self.on_hand, 0)
        if self._cohorts is not None:
            self._cohorts = self._cohorts.after_selling(demand, self._terms.sells_oldest_first)
        return unmet

    def throw_away_expired(self) -> Array:
        """End the slot. Returns (F, K) the units that can no longer be sold."""
        if self._cohorts is None:
            return np.zeros_like(self.on_hand)
        self._cohorts, wasted = self._cohorts.one_slot_older()
        self.on_hand = np.where(wasted > 0, np.maximum(self.on_hand - wasted, 0), self.on_hand)
        return wasted

    def for_each_policy(self, amount: Array) -> Array:
        """(F, K) floats, from numbers or flags that are (F, K) or (K,)."""
        return np.broadcast_to(amount, self.on_hand.shape).astype(float, order="C")


class _ReviewLog:
    """Whether each policy and series has run out so far in its current review."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._has_run_out = np.zeros(shape, dtype=bool)
        self._has_scored_slot = np.zeros(shape, dtype=bool)

    def record(self, is_scored: Array, has_run_out: Array) -> None:
        self._has_scored_slot |= is_scored
        self._has_run_out |= has_run_out & is_scored

    def close(self, is_over: Array) -> tuple[Array, Array]:
        """Start a new review for the series whose review `is_over` (K,).

        Returns (F, K) whether a review with a scored slot ended, and whether it stayed in stock.
        """
        has_ended = is_over & self._has_scored_slot
        was_in_stock = has_ended & ~self._has_run_out
        self._has_scored_slot &= ~is_over
        self._has_run_out &= ~is_over
        return has_ended, was_in_stock


def _from_first_to_last(flags: Array) -> Array:
    """(slots, K): true from each series' first flagged slot to its last."""
    from_first = np.logical_or.accumulate(flags)
    up_to_last = np.logical_or.accumulate(flags[::-1])[::-1]
    return from_first & up_to_last


def _one_slot_on(by_slot: Array) -> Array:
    """Drop the first slot, and add an empty one at the end."""
    return np.concatenate([by_slot[1:], np.zeros_like(by_slot[:1])])
