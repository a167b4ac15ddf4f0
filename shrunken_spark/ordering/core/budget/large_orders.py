"""Choose which of the large orders near the price to place, by dynamic programming.

An order here is a supplier's, or that of a line without a supplier's minimum. It is large if the
least that it can be is a noticeable part of the budget. One price may then leave much unspent,
although another choice of orders, each at a slightly other price, would use the money well.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.budget.actions import SetPrices, first_steps
from shrunken_spark.ordering.core.budget.bids import BINS, Bids
from shrunken_spark.ordering.core.budget.knapsack import MOST_LINES, Knapsack, Mixes

# Each order tries the prices that lie so many bins from the budget's. The last buys no step.
_BINS_TRIED = np.array([-BINS, -240, -120, -60, -30, -12, 0, 12, 30, 60, 120, 240, BINS])


@dataclass(frozen=True, kw_only=True)
class _Orders:
    """N orders. `if_placed` and `at_price` are (2, prices, N): the ticks and the saving.

    if_placed: with at least its first step. at_price: with only the steps that bid the price.
    distance: (N,), in bins, from the budget's price to that of its first step.
    """

    identity: Array
    distance: Array
    if_placed: Array
    at_price: Array

    def closest(self) -> _Orders:
        return records.take(self, np.lexsort((self.identity, self.distance))[:MOST_LINES])


@dataclass(frozen=True, kw_only=True)
class LargeOrders:
    """The large orders closest to the price, and (2, prices) the ticks and saving of all lines.

    Those of several chunks add up.
    """

    orders: _Orders
    all_lines: Array

    @classmethod
    def of(cls, price_bin: int, least_ticks: float, bids: Bids) -> LargeOrders:
        identity, first_step, ticks = first_steps(bids)
        is_large = (ticks > least_ticks) & (bids.quantity[0] == 0)
        identities, order_of_line = np.unique(identity[is_large], return_inverse=True)
        large = records.take(bids, is_large)
        first_step = first_step[is_large]

        def by_order(quantity: Array) -> Array:
            measures = (large.ticks(quantity), large.saving_at(quantity))
            return np.array(
                [np.bincount(order_of_line, each, len(identities)) for each in measures]
            )

        all_lines, at_price, if_placed = [], [], []
        for tried in _bins_tried(price_bin):
            quantity = bids.bought_from(tried)
            all_lines.append([bids.ticks(quantity).sum(), bids.saving_at(quantity).sum()])
            at_price.append(by_order(quantity[is_large]))
            if_placed.append(by_order(np.maximum(quantity[is_large], first_step)))

        is_first_step = (np.diff(large.quantity, axis=0) > 0) | (large.bundle_ticks > 0)
        first_bin = np.zeros(len(identities), dtype=np.int64)
        np.maximum.at(first_bin, order_of_line, np.where(is_first_step, large.price_bin, 0).max(0))
        orders = _Orders(
            identity=identities,
            distance=np.abs(first_bin - price_bin),
            if_placed=np.stack(if_placed, axis=1),
            at_price=np.stack(at_price, axis=1),
        )
        return cls(orders=orders.closest(), all_lines=np.transpose(all_lines))

    def __add__(self, other: LargeOrders) -> LargeOrders:
        orders = records.concatenate([self.orders, other.orders]).closest()
        return LargeOrders(orders=orders, all_lines=self.all_lines + other.all_lines)

    def best_mixes(self, knapsack: Knapsack) -> Mixes:
        """Each mix has the number of a price for each order, and last that of all other lines.

        Prices are numbered from 1, and 0 is an order that is not placed.
        """
        orders = self.orders
        count = len(orders.identity)

        def choices(position: int, ticks: Array, saving: Array, first_number: int) -> Mixes:
            numbers = np.zeros((len(ticks), count + 1))
            numbers[:, position] = first_number + np.arange(len(ticks))
            return Mixes(ticks, saving, numbers)

        other_ticks, other_saving = self.all_lines - orders.at_price.sum(axis=-1)
        mixes = choices(count, other_ticks, other_saving, first_number=1)
        for order in range(count):
            not_placed = np.zeros((2, 1))
            ticks, saving = np.hstack([not_placed, orders.if_placed[..., order]])
            mixes = knapsack.combined(mixes, choices(order, ticks, saving, first_number=0))
        return mixes

    def action_for(self, mix: Array, price_bin: int) -> SetPrices:
        """The action that buys one of the `best_mixes`."""
        bin_of_number = np.append(SetPrices.NOT_PLACED, _bins_tried(price_bin))
        *own_bins, other_bin = bin_of_number[mix.astype(int)]
        ascending = np.argsort(self.orders.identity)
        return SetPrices(self.orders.identity[ascending], np.array(own_bins)[ascending], other_bin)


def _bins_tried(price_bin: int) -> Array:
    return np.clip(price_bin + _BINS_TRIED, 0, BINS)
