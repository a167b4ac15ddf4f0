"""Find the actions that spend a budget best. Each `await` is one pass over the bids of all chunks.

Nothing that the search holds grows with the number of lines.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from shrunken_spark.engines.passes import Pass
from shrunken_spark.errors import InputError
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.budget.actions import (
    Actions,
    BuyAtPrice,
    SetQuantities,
    most_affordable,
    quantities_after,
)
from shrunken_spark.ordering.core.budget.bids import BINS, Bids, price_of, tick_of, ticks_in
from shrunken_spark.ordering.core.budget.knapsack import Knapsack, MarginalLines, best_mixes
from shrunken_spark.ordering.core.budget.large_orders import LargeOrders

ResultT = TypeVar("ResultT")

# Leaving this share of the budget unspent loses at most about the same share of the saving.
_NEARLY_SPENT = 0.001
_MOST_ROUNDS = 10
# A mix that spends at least this share is preferred, if it gives up little enough of the saving.
_FULLY_SPENT = 0.995
_SAVING_GIVEN_UP_TO_SPEND = 0.012
# The shares of a bin that are tried: an even grid, and multiples of the share that should just fit.
_EVEN_SHARES = np.linspace(0, 1, 13)
_SHARE_MULTIPLES = np.array([0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.997, 0.999, 1, 1.01, 1.1, 1.5, 2])
_PASS_BYTES = 16 * BINS


@dataclass(frozen=True)
class Allocation:
    """Actions, with the ticks that they spend and the expected cost that they save."""

    actions: Actions
    ticks: float
    saving: float

    def quantities(self, bids: Bids) -> Array:
        """(K,): what each line of a chunk orders."""
        return quantities_after(self.actions, bids)


@dataclass(frozen=True)
class BudgetSearch:
    """bids_of: gives the bids of a chunk, as the engine holds it.

    share_added: of the budget, to be spent on top of it. The ticks stay those of the budget.
    """

    budget: float
    bids_of: Callable[[Any], Bids]
    share_added: float = 0.0

    async def best(self) -> Allocation:
        """Set one price. If it leaves much unspent, because of large packs, improve on it."""
        at_price = await self._at_one_price()
        first_action = at_price.actions[0]
        assert isinstance(first_action, BuyAtPrice)
        if self._is_spent(at_price) or self._leaves_nothing_to_buy(at_price):
            return at_price
        allocation = await self._with_rest_spent(at_price)

        for improve in (self._with_best_large_orders, self._with_best_mix):
            improved = await improve(allocation, first_action.price_bin)
            allocation = self._preferred([allocation, await self._with_rest_spent(improved)])
        return allocation

    async def by_price_alone(self) -> Allocation:
        """Set one price, and spend what it leaves on whatever still fits. Baselines do this."""
        return await self._with_rest_spent(await self._at_one_price())

    async def with_more(self, allocation: Allocation, share: float) -> Allocation:
        """Add to an allocation what this `share` more of the budget would buy."""
        return await replace(self, share_added=share)._with_rest_spent(allocation)

    @property
    def _ticks(self) -> int:
        return round(ticks_in(self.budget) * (1 + self.share_added))

    def _is_spent(self, allocation: Allocation) -> bool:
        return allocation.ticks >= (1 - _NEARLY_SPENT) * self._ticks

    def _leaves_nothing_to_buy(self, allocation: Allocation) -> bool:
        """Whether the last action bought every step that the money which is left could."""
        last = allocation.actions[-1]
        if not isinstance(last, BuyAtPrice) or last.most_ticks < self._ticks - allocation.ticks:
            return False
        return last.price_bin == 0 and last.share == 1

    def _sum(self, function: Callable[[Bids], ResultT]) -> Pass[ResultT]:
        bids_of = self.bids_of
        return Pass("Spending the budget", lambda chunk: function(bids_of(chunk)), size=_PASS_BYTES)

    async def _at_one_price(self) -> Allocation:
        return await self._one_round((), most_ticks=np.inf)

    async def _one_round(self, actions: Actions, most_ticks: float) -> Allocation:
        """Go on from the `actions` to the lowest price that the budget affords."""
        spending = await self._sum(partial(_spending_by_bin, actions, most_ticks))
        spent, ticks_by_bin = spending[0], spending[1:]
        if spent > self._ticks:
            raise self._too_small(forced_ticks=spent)
        from_bin = spent + np.cumsum(ticks_by_bin[::-1])[::-1]
        price_bin = max(int(np.count_nonzero(from_bin > self._ticks)) - 1, 0)

        above_bin = from_bin[price_bin + 1] if price_bin + 1 < BINS else spent
        fitting_share = (self._ticks - above_bin) / max(ticks_by_bin[price_bin], 1)
        shares = np.union1d(_EVEN_SHARES, np.minimum(fitting_share * _SHARE_MULTIPLES, 1))
        action = BuyAtPrice(price_bin=price_bin, share=0, most_ticks=most_ticks, seed=len(actions))
        ticks, saving = await self._sum(partial(_spending_by_share, actions, action, shares))
        best = int(np.flatnonzero(ticks <= self._ticks)[-1])
        action = replace(action, share=float(shares[best]))
        return Allocation((*actions, action), ticks[best], _rounded(saving[best]))

    async def _with_rest_spent(self, allocation: Allocation) -> Allocation:
        """Go on to lower prices, and pass over all that no longer fits."""
        for _ in range(_MOST_ROUNDS):
            if self._is_spent(allocation) or self._leaves_nothing_to_buy(allocation):
                break
            allocation = await self._one_round(allocation.actions, self._ticks - allocation.ticks)
        return allocation

    async def _with_best_large_orders(self, allocation: Allocation, price_bin: int) -> Allocation:
        """Choose anew which large orders to place. Without any, keep the allocation."""
        large = await self._sum(partial(LargeOrders.of, price_bin, _NEARLY_SPENT * self._ticks))
        if not len(large.orders.identity):
            return allocation
        mixes = large.best_mixes(self._knapsack(self._ticks, price_bin))
        return self._preferred(
            [
                Allocation((large.action_for(mix, price_bin),), ticks, _rounded(saving))
                for ticks, saving, mix in zip(*mixes, strict=True)
            ]
        )

    def _knapsack(self, most_ticks: float, price_bin: int) -> Knapsack:
        return Knapsack(most_ticks, saving_per_tick=price_of(price_bin) * tick_of(self.budget))

    async def _with_best_mix(self, allocation: Allocation, price_bin: int) -> Allocation:
        """Choose the quantities of the lines closest to the price anew, if that is better."""
        closest = await self._sum(partial(_closest_lines, allocation.actions, price_bin))
        bids = closest.bids
        other_ticks = allocation.ticks - bids.ticks(closest.quantity).sum()
        other_saving = allocation.saving - bids.saving_at(closest.quantity).sum()
        mixes = best_mixes(closest, self._knapsack(self._ticks - other_ticks, price_bin))

        by_hash = np.argsort(bids.purchase.key_hash)
        key_hash = bids.purchase.key_hash[by_hash]
        mixed = [
            Allocation(
                actions=(*allocation.actions, SetQuantities(key_hash, quantity[by_hash])),
                ticks=other_ticks + ticks,
                saving=_rounded(other_saving + saving),
            )
            for ticks, saving, quantity in zip(*mixes, strict=True)
        ]
        return self._preferred([allocation, *mixed])

    def _preferred(self, allocations: list[Allocation]) -> Allocation:
        """The one that saves the most, or one that saves nearly as much and spends the budget."""
        enough = (1 - _SAVING_GIVEN_UP_TO_SPEND) * max(each.saving for each in allocations)
        return max(
            (each for each in allocations if each.saving >= enough),
            key=lambda each: (each.ticks >= _FULLY_SPENT * self._ticks, each.saving),
        )

    def _too_small(self, forced_ticks: float) -> InputError:
        forced = forced_ticks * tick_of(self.budget)
        return InputError(
            f"The budget of {self.budget:,.2f} is below the {forced:,.2f} "
            "that must be bought because of minimum, and of any suppliers' minimums that it "
            "triggers. Raise the budget, or use min_order in place of minimum."
        )


def _rounded(saving: float) -> float:
    """Drop the digits that depend on the order of a sum."""
    return max(float(f"{saving:.8g}"), 0)


def _spending_by_bin(actions: Actions, most_ticks: float, bids: Bids) -> Array:
    """(1 + BINS,): the ticks that the actions spend, and then those of each bin's further steps."""
    quantity = quantities_after(actions, bids)
    points = np.clip(bids.quantity, quantity, most_affordable(bids, quantity, most_ticks))
    step_ticks = np.diff(bids.ticks(points), axis=0)
    by_bin = np.bincount(bids.price_bin.ravel(), step_ticks.ravel(), BINS)
    return np.append(bids.ticks(quantity).sum(), by_bin)


def _spending_by_share(actions: Actions, action: BuyAtPrice, shares: Array, bids: Bids) -> Array:
    """(2, S): the ticks and the saving if the last action takes each of the `shares` (S,)."""
    quantity, is_tied, by_share = action.by_share(bids, quantities_after(actions, bids), shares)
    tied = records.take(bids, is_tied)
    ticks = bids.ticks(quantity)[~is_tied].sum() + tied.ticks(by_share).sum(axis=1)
    saving = bids.saving_at(quantity)[~is_tied].sum() + tied.saving_at(by_share).sum(axis=1)
    return np.array([ticks, saving])


def _closest_lines(actions: Actions, price_bin: int, bids: Bids) -> MarginalLines:
    return MarginalLines.of(bids, quantities_after(actions, bids), price_bin)
