"""Project the inventory along paths of demand: until an order arrives, and through its review.

This is for goods that keep. `expiry.py` does the same for those that expire.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.cumulative import CumulativeDemand
from shrunken_spark.ordering.core.inventory import Inventory
from shrunken_spark.ordering.core.needs import Needs
from shrunken_spark.ordering.core.terms import Terms


class Outcome(NamedTuple):
    """The units that an order is expected to leave held, short and wasted, (F, K) each."""

    held: Array
    short: Array
    wasted: Array


@dataclass(frozen=True, kw_only=True)
class Projected:
    """What the paths of demand ask of today's order, and what happens whatever its size.

    stock_at_arrival: (F, K), the mean stock just before it arrives, and before that slot's other
        deliveries too.
    stockout_before_arrival: (F, K), the chance of having run out by then.
    largest_need: (F, K, P), the least order with which a path never runs out in the review.
    units_always_held: (F, K), summed over the checkpoints. These units were delivered after a sale
        had been lost, or outlast the order.
    units_always_short: (F, K), the demand that is not met after the order has expired.
    units_always_wasted: (F, K), the units on hand or due that expire.
    """

    stock_at_arrival: Array
    stockout_before_arrival: Array
    needs: Needs
    largest_need: Array
    units_always_held: Array
    units_always_short: Array
    units_always_wasted: Array

    def outcome(self, order: Array) -> Outcome:
        return Outcome(
            held=self.needs.units_left(order) + self.units_always_held,
            short=self.needs.units_short(order) + self.units_always_short,
            wasted=self.needs.units_wasted(order) + self.units_always_wasted,
        )


@dataclass(frozen=True, kw_only=True)
class _Interval:
    """A run of slots that may begin with a delivery, and has no delivery or checkpoint within it.

    delivery: (F, K, 1). demand: (K, P). end: (K,), the slot after the interval.
    is_real: (K,). A series with fewer intervals than the others is padded with empty ones.
    """

    delivery: Array
    demand: Array
    end: Array
    is_real: Array


@dataclass(frozen=True, kw_only=True)
class Projection(ABC):
    """The inventory of K series, all with the same number of checkpoints, without today's order.

    slot_starts: (slots + 1, K), when each slot starts, in periods of `demand`.
    """

    demand: CumulativeDemand
    terms: Terms
    inventory: Inventory
    slot_starts: Array

    @abstractmethod
    def needs_for_order(self) -> Projected:
        """What today's order is needed for."""


class DurableProjection(Projection):
    """The projection of goods that keep."""

    def needs_for_order(self) -> Projected:
        stock, has_run_out = self._until_arrival()
        return self._through_review(stock, stockout_before_arrival=has_run_out.mean(axis=-1))

    def _until_arrival(self) -> tuple[Array, Array]:
        """(F, K, P) each: the stock after the lead time, and whether a path ran out within it."""
        lead_time = self.terms.lead_time
        on_hand = self.inventory.on_hand[..., None].astype(np.float32)
        stock = np.repeat(on_hand, self.demand.path_count, axis=-1)
        has_run_out = np.zeros(stock.shape, dtype=bool)
        for interval in self._intervals(first=np.zeros_like(lead_time), stop=lead_time):
            stock += interval.delivery
            stock -= interval.demand
            has_run_out |= (stock < 0) & interval.is_real[:, None]
            if not self.terms.backorders:
                np.maximum(stock, 0, out=stock)
        return stock, has_run_out

    def _through_review(self, stock: Array, stockout_before_arrival: Array) -> Projected:
        """Go on from the `stock` (F, K, P) at the arrival, and note the need at each checkpoint."""
        terms = self.terms
        checkpoint_needs = np.empty((int(terms.checkpoints[0]), *stock.shape), np.float32)
        checkpoints_passed = np.zeros(len(terms), dtype=np.int64)
        units_always_held = np.zeros_like(self.inventory.on_hand, dtype=float)
        # The deficit is the demand so far, less the stock and the deliveries so far.
        deficit = -stock
        largest_need = np.full(stock.shape, -np.inf, np.float32)

        intervals = self._intervals(first=terms.lead_time, stop=terms.protection_interval)
        for interval_index, interval in enumerate(intervals):
            deficit += interval.demand - interval.delivery
            np.maximum(largest_need, deficit, out=largest_need)
            # A later delivery serves waiting customers, but does not undo a lost sale.
            need = deficit if terms.backorders else largest_need

            ends_at_checkpoint = terms.is_checkpoint(interval.end - terms.lead_time)
            charged = np.flatnonzero(interval.is_real & ends_at_checkpoint)
            # Indexing with two arrays puts their axis first, so the needs go in as (series, F, P).
            need_by_series = need.swapaxes(0, 1)
            checkpoint_needs[checkpoints_passed[charged], :, charged] = need_by_series[charged]
            checkpoints_passed[charged] += 1

            may_follow_a_lost_sale = interval_index > 0 and not terms.backorders
            if may_follow_a_lost_sale:
                delivered_too_late = (need - deficit).mean(axis=-1, dtype=float)
                units_always_held[:, charged] += delivered_too_late[:, charged]

        shortage_needs = checkpoint_needs if terms.backorders else checkpoint_needs[-1:]
        return Projected(
            stock_at_arrival=stock.mean(axis=-1, dtype=float),
            stockout_before_arrival=stockout_before_arrival,
            needs=Needs(holding=checkpoint_needs, shortage=shortage_needs),
            largest_need=largest_need,
            units_always_held=units_always_held,
            units_always_short=np.zeros_like(units_always_held),
            units_always_wasted=np.zeros_like(units_always_held),
        )

    def _intervals(self, first: Array, stop: Array) -> Iterator[_Interval]:
        """Each series' slots from `first` (K,) up to `stop` (K,), in intervals.

        Stepping by interval and not by slot keeps a lead time of many days quick.
        """
        series = np.arange(len(first))
        starts = self._interval_starts(first, stop)
        ends = [*starts[1:], stop]
        demand_to_start = self.demand.until(self.slot_starts[first, series])
        # Without any interval, as with no lead time, `starts` is empty and `ends` is not.
        for start, end in zip(starts, ends, strict=False):
            is_real = start < stop
            due_at_start = self.inventory.due[np.where(is_real, start, 0), :, series].T
            delivery = np.where(is_real, due_at_start, 0)
            demand_to_end = self.demand.until(self.slot_starts[end, series])
            yield _Interval(
                delivery=delivery[..., None].astype(np.float32),
                demand=np.maximum(demand_to_end - demand_to_start, 0),
                end=end,
                is_real=is_real,
            )
            demand_to_start = demand_to_end

    def _interval_starts(self, first: Array, stop: Array) -> Array:
        """(intervals, K): `first`, then each delivery and checkpoint, padded with `stop`."""
        due = self.inventory.due[: stop.max()]
        slot = np.arange(len(due))[:, None]
        has_delivery = due.any(axis=1)
        follows_checkpoint = self.terms.is_checkpoint(slot - self.terms.lead_time)
        is_in_range = (slot >= first) & (slot < stop)
        is_start = is_in_range & ((slot == first) | has_delivery | follows_checkpoint)
        most_intervals = is_start.sum(axis=0).max()
        return np.sort(np.where(is_start, slot, stop), axis=0)[:most_intervals]
