"""The best mix of the few lines that lie closest to the price, by dynamic programming.

One price is all but optimal if every pack is small beside the budget. Where some are not, it may
pay to give up one line's pack for another's, and that is a knapsack problem.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.budget.bids import BINS, Bids

MOST_LINES = 64
# The search keeps the best mix in each of so many ranges of money.
_RANGES = 1024
_RANGES_FOR_A_SUPPLIER = 256
# Beside its points, a line tries these shares of its order, and these changes of whole packs.
_SHARES_TRIED = np.linspace(0, 1, 33)[:, None]
_PACKS_TRIED = np.arange(-3, 4)[:, None]


@dataclass(frozen=True, kw_only=True)
class MarginalLines:
    """Up to MOST_LINES lines. Those of several chunks add up to the closest of them all.

    quantity: (N,), what each has so far. supplier_ticks: what its supplier's lines have together.
    distance: (N,), in bins, from the price to the line's nearest step.
    """

    bids: Bids
    quantity: Array
    supplier_ticks: Array
    distance: Array

    @classmethod
    def of(cls, bids: Bids, quantity: Array, price_bin: int) -> MarginalLines:
        is_step = np.diff(bids.quantity, axis=0) > 0
        has_steps = bids.quantity[-1] > bids.quantity[0]
        distance = np.abs(bids.price_bin.astype(np.int64) - price_bin)
        # A large supplier's bundle must not fill the list with its lines.
        line_count = bids.purchase.supplier_totals(has_steps)
        distance[0, (bids.bundle > 0) & (line_count > MOST_LINES // 2)] = BINS
        everything = cls(
            bids=bids,
            quantity=quantity,
            supplier_ticks=bids.purchase.supplier_totals(bids.ticks(quantity)),
            distance=np.where(is_step, distance, BINS).min(axis=0),
        )
        return everything._closest_among(np.flatnonzero(has_steps))

    def __add__(self, other: MarginalLines) -> MarginalLines:
        both = records.concatenate([self, other])
        return both._closest_among(np.arange(len(both.bids)))

    def _closest_among(self, lines: Array) -> MarginalLines:
        order = np.lexsort((self.bids.purchase.key_hash[lines], self.distance[lines]))
        return records.take(self, lines[order[:MOST_LINES]])


class Mixes(NamedTuple):
    """M ways to buy some of the N lines: `ticks` and `saving` (M,), and `quantity` (M, N)."""

    ticks: Array
    saving: Array
    quantity: Array

    def where(self, chosen: Array) -> Mixes:
        return Mixes(self.ticks[chosen], self.saving[chosen], self.quantity[chosen])


def best_mixes(closest: MarginalLines, knapsack: Knapsack) -> Mixes:
    """For each range of money that fits, a good allowed mix of the closest lines."""
    bids = closest.bids
    purchase = bids.purchase
    choices = _choices_by_line(closest)
    ticks_so_far = bids.ticks(closest.quantity)
    nothing = Mixes(np.zeros(1), np.zeros(1), np.zeros((1, len(bids))))

    mixes = nothing
    for line in np.flatnonzero(purchase.supplier_minimum == 0):
        mixes = knapsack.combined(mixes, choices[line])
    for supplier in np.unique(purchase.supplier[purchase.supplier_minimum > 0]):
        lines = np.flatnonzero(purchase.supplier == supplier)
        own_mixes = nothing
        for line in lines:
            own_mixes = knapsack.combined(own_mixes, choices[line])
        other_lines = closest.supplier_ticks[lines[0]] - ticks_so_far[lines].sum()
        value = own_mixes.ticks + other_lines
        minimum = np.rint(purchase.supplier_minimum[lines[0]] / bids.tick)
        allowed = knapsack.thinned(own_mixes.where(value >= minimum), _RANGES_FOR_A_SUPPLIER)
        if other_lines == 0 and not bids.quantity[0, lines].any():
            allowed = Mixes(*map(np.concatenate, zip(nothing, allowed, strict=True)))
        mixes = knapsack.combined(mixes, allowed)
    return mixes


def _choices_by_line(closest: MarginalLines) -> list[Mixes]:
    """For each line, the distinct allowed quantities that it tries."""
    bids = closest.bids
    constraints = bids.purchase.constraints
    least, most = bids.quantity[0], bids.quantity[-1]
    targets = np.vstack([_SHARES_TRIED * most, closest.quantity + _PACKS_TRIED * constraints.step])
    tried = np.vstack([*constraints.neighbours(targets), bids.curve_quantity, closest.quantity])
    tried = np.clip(tried, least, most)
    ticks, saving = bids.ticks(tried), bids.saving_at(tried)
    choices = []
    for line in range(len(bids)):
        distinct, rows = np.unique(tried[:, line], return_index=True)
        quantity = np.zeros((len(distinct), len(bids)))
        quantity[:, line] = distinct
        choices.append(Mixes(ticks[rows, line], saving[rows, line], quantity))
    return choices


@dataclass(frozen=True)
class Knapsack:
    """Keeps the best mix in each range of money, up to `most_ticks`.

    saving_per_tick: the price, by which mixes of nearly the same money are compared.
    """

    most_ticks: float
    saving_per_tick: float

    def combined(self, mixes: Mixes, others: Mixes) -> Mixes:
        """The best sums of one mix from each."""
        ticks = mixes.ticks[:, None] + others.ticks
        saving = mixes.saving[:, None] + others.saving
        first, second = np.nonzero(ticks <= self.most_ticks)
        best = self._best_by_range(ticks[first, second], saving[first, second], _RANGES)
        first, second = first[best], second[best]
        quantity = mixes.quantity[first] + others.quantity[second]
        return Mixes(ticks[first, second], saving[first, second], quantity)

    def thinned(self, mixes: Mixes, ranges: int) -> Mixes:
        return mixes.where(self._best_by_range(mixes.ticks, mixes.saving, ranges))

    def _best_by_range(self, ticks: Array, saving: Array, ranges: int) -> Array:
        """The positions of the mixes that are best in their range of money."""
        money_range = np.ceil(ticks / max(self.most_ticks, 1) * ranges).astype(np.int64)
        net_saving = saving - self.saving_per_tick * ticks
        best = np.full(ranges + 1, -np.inf)
        np.maximum.at(best, money_range, net_saving)
        winners = np.flatnonzero(net_saving == best[money_range])
        _, first_winner = np.unique(money_range[winners], return_index=True)
        return winners[first_winner]
