"""Hold every policy of a replay to the suppliers' minimums and the budget, in one slot."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from shrunken_spark.engines.passes import Fit, run_together
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.budget.bids import Bids
from shrunken_spark.ordering.core.budget.search import Allocation, BudgetSearch
from shrunken_spark.ordering.core.lines import Lines, Purchase
from shrunken_spark.ordering.core.suppliers import meet_minimums

# A baseline's levels are raised by at most so many reviews of demand.
_MOST_LATER_REVIEWS = 400


@dataclass(frozen=True)
class JointLimits:
    """The limits on the K lines of a group, which holds whole suppliers."""

    purchase: Purchase
    budget: float | None

    def for_our_policy(self, lines: Lines) -> Array:
        """(K,): the orders, by the same steps as today's."""
        order = meet_minimums(lines).order
        if self._is_affordable(order):
            return order
        assert self.budget is not None
        bids = Bids.of(lines, order, self.budget)
        return _quantities(BudgetSearch(self.budget, _itself).best(), bids)

    def for_baseline(self, order: Array) -> Array:
        """(K,): a supplier's lines wait until they reach its minimum. A budget cuts all alike."""
        order = np.where(self.purchase.reaches_minimum(order), order, 0)
        if self._is_affordable(order):
            return order
        assert self.budget is not None
        bids = Bids.for_even_cuts(self.purchase, order, self.budget)
        return _quantities(BudgetSearch(self.budget, _itself).by_price_alone(), bids)

    def later_reviews(self, demand: Array) -> Array:
        """(K,): the reviews beyond the first that each minimum lasts, at a review's `demand` (K,).

        A baseline raises its levels by these, or its stock would run out while it waits.
        """
        purchase = self.purchase
        value_sold = np.maximum(purchase.supplier_totals(demand * purchase.unit_cost), 1e-30)
        return np.clip(purchase.supplier_minimum / value_sold - 1, 0, _MOST_LATER_REVIEWS)

    def _is_affordable(self, order: Array) -> bool:
        return self.budget is None or math.fsum(order * self.purchase.unit_cost) <= self.budget


def _itself(bids: Bids) -> Bids:
    return bids


def _quantities(search: Fit[Allocation], bids: Bids) -> Array:
    """Run a search whose passes have only this one chunk."""
    (allocation,) = run_together([search], lambda step: step.compute(bids))
    return allocation.quantities(bids)
