"""What the search sends back to the lines. Each action changes their quantities, in turn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.hashing import uniform_draws
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.budget.bids import Bids


@dataclass(frozen=True, kw_only=True)
class BuyAtPrice:
    """Buy every step above the bin `price_bin`, and this `share` of the steps in it.

    most_ticks: a line, or a supplier's bundle, that would take more than this is passed over.
    seed: varies the draws by which shares are rounded to allowed quantities.
    """

    price_bin: int
    share: float
    most_ticks: float
    seed: int

    def apply(self, bids: Bids, quantity: Array) -> Array:
        quantity, is_tied, by_share = self.by_share(bids, quantity, np.array([self.share]))
        (quantity[is_tied],) = by_share
        return quantity

    def by_share(self, bids: Bids, quantity: Array, shares: Array) -> tuple[Array, Array, Array]:
        """Try several `shares` (S,) at once.

        Returns the quantities (K,) at a share of 0, flags (K,) of the N lines that have a step in
        the bin, and their quantities (S, N).
        """
        most = most_affordable(bids, quantity, self.most_ticks)
        low = np.clip(bids.bought_from(self.price_bin + 1), quantity, most)
        high = np.clip(bids.bought_from(self.price_bin), quantity, most)
        is_tied = high > low
        tied = records.take(bids, is_tied)
        return low, is_tied, self._shared_out(tied, low[is_tied], high[is_tied], shares[:, None])

    def _shared_out(self, bids: Bids, low: Array, high: Array, shares: Array) -> Array:
        """Go each share of the way from `low` to `high`, and round up or down by a fixed draw.

        So lines that tie are all cut alike, and the sum of their packs is right on average.
        """
        purchase = bids.purchase
        is_bundle = low < bids.bundle
        identity = np.where(is_bundle, purchase.supplier, purchase.key_hash)
        draw = uniform_draws(identity + np.uint64(self.seed))
        target = low + shares * (high - low)
        below, above = purchase.constraints.neighbours(target)
        rounded = np.where(target - below > draw * (above - below), above, below)
        # The whole way must end exactly at `high`, whatever the rounding of the target.
        rounded = np.where(shares < 1, np.clip(rounded, low, high), high)
        return np.where(is_bundle, np.where(shares > draw, high, low), rounded)


@dataclass(frozen=True)
class SetPrices:
    """Place a few orders each down to a `price_bin` of its own, and all others to `other_bin`.

    identity: ascending, as `first_steps` gives it. An order that is placed gets its first step.
    """

    NOT_PLACED = -1

    identity: Array
    price_bin: Array
    other_bin: int

    def apply(self, bids: Bids, quantity: Array) -> Array:
        identity, first_step, _ = first_steps(bids)
        position, is_named = _find(identity, self.identity)
        price_bin = np.where(is_named, self.price_bin[position], self.other_bin)
        bought = np.maximum(bids.bought_from(price_bin), np.where(is_named, first_step, 0))
        return np.where(price_bin == self.NOT_PLACED, 0.0, bought)


@dataclass(frozen=True)
class SetQuantities:
    """Give a few lines a `quantity` each. They are named by their ascending `key_hash`."""

    key_hash: Array
    quantity: Array

    def apply(self, bids: Bids, quantity: Array) -> Array:
        position, is_named = _find(bids.purchase.key_hash, self.key_hash)
        return np.where(is_named, self.quantity[position], quantity)


Actions = tuple[BuyAtPrice | SetPrices | SetQuantities, ...]


def quantities_after(actions: Actions, bids: Bids) -> Array:
    """(K,): start from what each line must buy, and take the actions."""
    quantity = bids.quantity[0]
    for action in actions:
        quantity = action.apply(bids, quantity)
    return quantity


def most_affordable(bids: Bids, quantity: Array, most_ticks: float) -> Array:
    """(K,): the most to which each line could rise from its `quantity`, with so many ticks."""
    if np.isinf(most_ticks):
        return bids.quantity[-1]
    purchase = bids.purchase
    more_units = most_ticks * bids.tick / np.maximum(purchase.unit_cost, 1e-30)
    most, _ = purchase.constraints.neighbours(np.minimum(quantity + more_units, bids.quantity[-1]))
    most = np.clip(most, quantity, bids.quantity[-1])
    if not bids.bundle_ticks.any():
        return most
    is_closed = (bids.bundle_ticks > 0) & (purchase.supplier_totals(quantity) == 0)
    can_open = bids.bundle_ticks <= most_ticks
    # A supplier that is open has its minimum, perhaps by another mix than its bundle.
    return np.where(is_closed, np.where(can_open, np.maximum(most, bids.bundle), 0), most)


def first_steps(bids: Bids) -> tuple[Array, Array, Array]:
    """(K,) each, for the least that can be bought: who gets it, each line's part, and its ticks."""
    purchase = bids.purchase
    is_bundled = bids.bundle_ticks > 0
    least = np.minimum(purchase.constraints.least_order, bids.quantity[-1])
    return (
        np.where(is_bundled, purchase.supplier, purchase.key_hash),
        np.where(is_bundled, bids.bundle, least),
        np.where(is_bundled, bids.bundle_ticks, bids.ticks(least)),
    )


def _find(hashes: Array, ascending: Array) -> tuple[Array, Array]:
    """(K,) each: where each of the `hashes` is among the `ascending` ones, and whether it is."""
    position = np.minimum(np.searchsorted(ascending, hashes), len(ascending) - 1)
    return position, ascending[position] == hashes
