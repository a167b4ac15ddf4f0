"""Project stock that expires along paths of demand. docs/shelf-life.md gives the method.

It answers the same questions as `projection.py`, and one more: how much of today's order would be
sold within its life. That takes the demand beyond the review, up to the order's expiry.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.cumulative import CumulativeDemand
from shrunken_spark.ordering.core.inventory import Inventory
from shrunken_spark.ordering.core.lots import economic_order_quantity
from shrunken_spark.ordering.core.needs import Needs
from shrunken_spark.ordering.core.projection import Projected
from shrunken_spark.ordering.core.terms import Terms

# Where the newest units sell first, older ones meet only the demand that later orders leave. Those
# orders allow for what is left over, so their sum lies this many standard deviations below demand.
_LATER_ORDER_SHORTFALL = 0.85
# Over a long life, those orders are merged into at most so many deliveries.
_MOST_LATER_DELIVERIES = 6


@dataclass(frozen=True, kw_only=True)
class _Supply:
    """L cohorts that are on hand or still to come.

    quantity: (L, F, K). arrival, expiry: (L, K), the slots between which a cohort can be sold.
    """

    quantity: Array
    arrival: Array
    expiry: Array

    def __add__(self, other: _Supply) -> _Supply:
        both = {name: [column, getattr(other, name)] for name, column in vars(self).items()}
        return _Supply(**{name: np.concatenate(columns) for name, columns in both.items()})

    def in_selling_order(self, oldest_first: bool) -> _Supply:
        """Sort each series' cohorts. Empty ones go last, where they neither arrive nor expire."""
        is_empty = ~self.quantity.any(axis=1)
        order = np.lexsort((self.expiry if oldest_first else -self.expiry, is_empty), axis=0)
        order = order[: (~is_empty).sum(axis=0).max()]
        return _Supply(
            quantity=np.take_along_axis(self.quantity, order[:, None], axis=0),
            arrival=np.take_along_axis(np.where(is_empty, np.inf, self.arrival), order, axis=0),
            expiry=np.take_along_axis(np.where(is_empty, np.inf, self.expiry), order, axis=0),
        )


class _Shelf:
    """The units of each cohort along each path, (L, F, K, P), as time passes.

    units_wasted: (F, K), the mean over the paths of all that has expired so far.
    """

    def __init__(self, supply: _Supply, path_count: int) -> None:
        self._supply = supply
        self._units = np.zeros((*supply.quantity.shape, path_count), np.float32)
        self.units_wasted = np.zeros(supply.quantity.shape[1:])

    @property
    def stock(self) -> Array:
        """(F, K, P): the units of all cohorts together."""
        return self._units.sum(axis=0)

    def pass_time(self, start: Array, end: Array, demand: Array) -> None:
        """Receive at `start` (K,), sell, and throw away at `end` (K,).

        demand: (F, K, P). It is lowered in place to the part that is not met.
        """
        supply = self._supply
        is_real = start < end
        cohort, series = np.nonzero(is_real & (supply.arrival == start))
        self._units[cohort, :, series] = supply.quantity[cohort, :, series][..., None]

        is_on_sale = is_real & (supply.arrival <= start) & (start < supply.expiry)
        for index in np.flatnonzero(is_on_sale.any(axis=1)):
            sold = np.minimum(self._units[index], demand)
            self._units[index] -= sold
            demand -= sold

        cohort, series = np.nonzero(is_on_sale & (supply.expiry == end))
        wasted = self._units[cohort, :, series].mean(axis=-1, dtype=float)
        np.add.at(self.units_wasted.T, series, wasted)
        self._units[cohort, :, series] = 0


@dataclass(frozen=True, kw_only=True)
class ExpiryProjection:
    """The inventory of K perishable series, all with the same number of checkpoints.

    slot_starts: (slots + 1, K), when each slot starts, in periods of `demand`.
    """

    demand: CumulativeDemand
    terms: Terms
    inventory: Inventory
    slot_starts: Array

    def needs_for_order(self) -> Projected:
        """What today's order is needed for."""
        supply = self._supply
        if not self.terms.sells_oldest_first:
            # The order would sell first. So stock that expires before it is reached is no cover.
            is_cut_short = self._is_short_dated(supply)
            supply = replace(supply, expiry=np.where(is_cut_short, self._arrival, supply.expiry))
        return self._project(supply)

    def with_order(self, order: Array) -> Projected:
        """What is still needed once the `order` (F, K) is among the cohorts."""
        ordered = _Supply(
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

    def _is_short_dated(self, supply: _Supply) -> Array:
        last_needed = np.minimum(self.terms.protection_interval, self._order_expiry)
        is_there_at_arrival = (supply.arrival <= self._arrival) & (self._arrival < supply.expiry)
        return is_there_at_arrival & (supply.expiry < last_needed)

    @cached_property
    def _supply(self) -> _Supply:
        """The stock on hand, what is due, and any later orders that would sell before these."""
        cohorts, due = self.inventory.cohorts, self.inventory.due
        assert cohorts is not None
        on_hand = _Supply(
            quantity=cohorts.quantity, arrival=np.zeros_like(cohorts.expiry), expiry=cohorts.expiry
        )
        slots = np.flatnonzero(due.any(axis=(1, 2)))
        arrival = slots[:, None] + np.zeros(len(self.terms))
        on_order = _Supply(
            quantity=due[slots], arrival=arrival, expiry=arrival + self.terms.shelf_life
        )
        if self.terms.sells_oldest_first:
            return on_hand + on_order
        return on_hand + on_order + self._later_orders(last_expiry_on_hand=_last_expiry(on_hand))

    def _later_orders(self, last_expiry_on_hand: Array) -> _Supply:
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
        return _Supply(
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

    def _project(self, supply: _Supply) -> Projected:
        """Step from one event to the next, and note what each path leaves unmet."""
        terms = self.terms
        supply = _Supply(
            # A cohort that expires as it arrives is never on sale.
            quantity=np.where((supply.arrival < supply.expiry)[:, None], supply.quantity, 0),
            arrival=supply.arrival,
            expiry=supply.expiry,
        ).in_selling_order(terms.sells_oldest_first)
        shelf = _Shelf(supply, self.demand.path_count)
        log = _UnmetDemand(terms, self.inventory.on_hand, self.demand.path_count)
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

    def _events(self, supply: _Supply) -> Array:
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


class _UnmetDemand:
    """Turns the demand that a shelf leaves unmet into the needs of today's order.

    owed: (F, K, P), the backorders. It stays zero if sales are lost.
    """

    def __init__(self, terms: Terms, on_hand: Array, path_count: int) -> None:
        self._terms = terms
        shape = (*on_hand.shape, path_count)
        self.owed = np.zeros(shape, np.float32)
        self.owed += np.maximum(-on_hand, 0)[..., None]
        self._has_run_out_early = np.zeros(shape, dtype=bool)
        self._stock_at_arrival = np.zeros(on_hand.shape)
        # The shortfall is the sales lost since the order's arrival, or the backorders.
        self._shortfall = np.zeros(shape, np.float32)
        self._shortfall_in_life = np.zeros(shape, np.float32)
        self._largest_shortfall = np.zeros(shape, np.float32)

        checkpoints = int(terms.checkpoints[0])
        self._checkpoints_passed = np.zeros(len(terms), dtype=np.int64)
        self._holding_needs = np.empty((checkpoints, *shape), np.float32)
        self._shortage_needs = np.empty((checkpoints, *shape), np.float32)
        self._units_always_held = np.zeros(on_hand.shape)
        self._units_always_short = np.zeros((checkpoints, *on_hand.shape))

    def note_arrival(self, is_arriving: Array, stock: Array) -> None:
        """Keep the mean `stock` (F, K) of the series whose order `is_arriving` (K,)."""
        net_stock = stock - self.owed.mean(axis=-1, dtype=float)
        self._stock_at_arrival[:, is_arriving] = net_stock[:, is_arriving]

    def record(self, start: Array, end: Array, unmet: Array, shelf: _Shelf) -> None:
        """Take in the `unmet` demand (F, K, P) between two events, which includes backorders."""
        terms = self._terms
        is_real = start < end
        is_early = is_real & (end <= terms.lead_time)
        is_in_life = is_real & ~is_early & (end <= terms.lead_time + terms.shelf_life)
        is_in_review = is_real & ~is_early & (end <= terms.protection_interval)

        if terms.backorders:
            self.owed = self._shortfall = unmet
            np.maximum(
                self._largest_shortfall,
                unmet,
                out=self._largest_shortfall,
                where=(is_in_life & is_in_review)[:, None],
            )
        else:
            np.add(self._shortfall, unmet, out=self._shortfall, where=~is_early[:, None])
        np.copyto(self._shortfall_in_life, self._shortfall, where=is_in_life[:, None])

        if is_early.any():
            self._has_run_out_early |= (unmet > 0) & is_early[:, None]
            self.note_arrival(end == terms.lead_time, shelf.stock.mean(axis=-1, dtype=float))
        is_whole_slot = end % 1 == 0
        is_checkpoint = is_in_review & is_whole_slot & terms.is_checkpoint(end - terms.lead_time)
        if is_checkpoint.any():
            self._record_checkpoint(np.flatnonzero(is_checkpoint), end, shelf.stock)

    def _record_checkpoint(self, series: Array, slot: Array, stock: Array) -> None:
        # Indexing with two arrays puts their axis first, so all arrays here are (series, F, P).
        stock = stock.swapaxes(0, 1)[series]
        shortfall = self._shortfall.swapaxes(0, 1)[series]
        shortfall_in_life = self._shortfall_in_life.swapaxes(0, 1)[series]
        need = np.where(shortfall_in_life > 0, shortfall_in_life, -stock)
        # Once the order has expired, none of it is held, whatever its size.
        has_expired = (slot >= self._terms.lead_time + self._terms.shelf_life)[series]
        holding_need = np.where(has_expired[:, None, None], np.inf, need)

        checkpoint = self._checkpoints_passed[series]
        self._shortage_needs[checkpoint, :, series] = need
        self._holding_needs[checkpoint, :, series] = holding_need
        self._checkpoints_passed[series] += 1
        held_anyway = stock * (holding_need > 0)
        self._units_always_held[:, series] += held_anyway.mean(axis=-1, dtype=float).T
        if has_expired.any():
            short_anyway = np.maximum(shortfall - shortfall_in_life, 0)
            self._units_always_short[checkpoint, :, series] = short_anyway.mean(-1, dtype=float)

    def projected(self, units_wasted: Array) -> Projected:
        terms = self._terms
        # Backorders are charged at every checkpoint, and lost sales once, at the last.
        charged = slice(None) if terms.backorders else slice(-1, None)
        largest = self._largest_shortfall
        never_expires = np.isinf(terms.shelf_life)[:, None]
        return Projected(
            stock_at_arrival=self._stock_at_arrival,
            stockout_before_arrival=self._has_run_out_early.mean(axis=-1),
            needs=Needs(
                holding=self._holding_needs,
                shortage=self._shortage_needs[charged],
                waste=np.where(never_expires, np.inf, self._shortfall_in_life),
            ),
            largest_need=np.where(largest > 0, largest, self._shortage_needs[-1]),
            units_always_held=self._units_always_held,
            units_always_short=self._units_always_short[charged].sum(axis=0),
            units_always_wasted=units_wasted,
        )


def _last_expiry(supply: _Supply) -> Array:
    """(K,): when the last of the cohorts that ever expire does so, or 0."""
    expires = supply.quantity.any(axis=1) & np.isfinite(supply.expiry)
    return np.where(expires, supply.expiry, 0).max(axis=0, initial=0)
