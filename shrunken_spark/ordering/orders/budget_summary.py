"""What a budget bought, and what more or less money would buy. Its size is fixed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.rounding import without_negative_zero
from shrunken_spark.ordering.core.budget.bids import BINS
from shrunken_spark.ordering.core.budget.search import Allocation
from shrunken_spark.ordering.orders.order_chunk import OrderChunk
from shrunken_spark.series.keys import key_text_at

_CUTS_LISTED = 10
NEXT_SHARE = 0.1


class Cut(NamedTuple):
    """A line that the budget has cut. Cuts sort by the `value` that they take off."""

    value: float
    key_hash: int
    key: str
    wanted: float
    order: float
    added_cost: float


class SpendingOutcome(NamedTuple):
    """Where some spending leaves all lines. Each field may also be an array, for a curve.

    cost: the expected cost of holding, shortage and waste, until the next orders arrive.
    service: the share of lines expected not to run out until then, of those that can be ordered.
    """

    spending: Array
    cost: Array
    service: Array


@dataclass(frozen=True, kw_only=True)
class BudgetSummary:
    """The summaries of chunks add up. The arrays' rows are the spending, the cost and the risk.

    at_forced_spending, at_budget: (3,), their sums for what must be bought, and for the orders.
    with_more: (3,), the same if NEXT_SHARE more of the budget were spent on top of the orders.
    by_bin: (3, BINS), what the steps in each bin of prices add to those sums.
    """

    budget: float
    orderable_lines: int
    lines_cut: int
    largest_cuts: tuple[Cut, ...]
    at_forced_spending: Array
    at_budget: Array
    with_more: Array
    by_bin: Array

    @classmethod
    def of(
        cls, budget: float, allocation: Allocation, with_more: Allocation, orders: OrderChunk
    ) -> BudgetSummary:
        lines, bids = orders.lines, orders.bids
        assert lines is not None and bids is not None
        can_be_ordered = lines.purchase.constraints.maximum > 0

        def measures(quantity: Array) -> Array:
            outcome = lines.curves.at(quantity)
            cost = lines.review_cost(outcome) + lines.waste_cost(outcome)
            value = quantity * lines.purchase.unit_cost
            return np.where(can_be_ordered, [value, cost, outcome.risk], 0)

        order = without_negative_zero(allocation.quantities(bids))
        at_budget = measures(order)
        # One step is taken at a time, to keep the working arrays small.
        at_start = at_point = measures(bids.quantity[0])
        by_bin = np.zeros((len(at_start), BINS))
        for price_bin, quantity in zip(bids.price_bin, bids.quantity[1:], strict=True):
            before, at_point = at_point, measures(quantity)
            by_bin += [np.bincount(price_bin, change, BINS) for change in at_point - before]
        value_change, added_cost, _ = at_budget - at_point
        value_cut = -value_change
        is_cut = order < orders.order
        largest = np.lexsort((bids.purchase.key_hash, value_cut))[-_CUTS_LISTED:]
        cuts = [
            Cut(
                value=float(value_cut[line]),
                key_hash=int(bids.purchase.key_hash[line]),
                key=key_text_at(orders.keys, line),
                wanted=float(orders.order[line]),
                order=float(order[line]),
                added_cost=float(added_cost[line]),
            )
            for line in largest[is_cut[largest]]
        ]
        return cls(
            budget=budget,
            orderable_lines=int(can_be_ordered.sum()),
            lines_cut=int(is_cut.sum()),
            largest_cuts=tuple(sorted(cuts, reverse=True)),
            at_forced_spending=at_start.sum(axis=-1),
            at_budget=at_budget.sum(axis=-1),
            with_more=measures(with_more.quantities(bids)).sum(axis=-1),
            by_bin=by_bin,
        )

    def __add__(self, other: BudgetSummary) -> BudgetSummary:
        cuts = sorted(self.largest_cuts + other.largest_cuts, reverse=True)
        return replace(
            self,
            orderable_lines=self.orderable_lines + other.orderable_lines,
            lines_cut=self.lines_cut + other.lines_cut,
            largest_cuts=tuple(cuts[:_CUTS_LISTED]),
            at_forced_spending=self.at_forced_spending + other.at_forced_spending,
            at_budget=self.at_budget + other.at_budget,
            with_more=self.with_more + other.with_more,
            by_bin=self.by_bin + other.by_bin,
        )

    @property
    def curve(self) -> SpendingOutcome:
        """From the least spending up to all that the lines want, as the price on money falls."""
        from_highest_price = self.by_bin[:, ::-1]
        steps = from_highest_price[:, from_highest_price.any(axis=0)]
        return self._outcome_of(np.column_stack([self.at_forced_spending, steps]).cumsum(axis=1))

    @property
    def outcome(self) -> SpendingOutcome:
        return self._outcome_of(self.at_budget)

    @property
    def wanted(self) -> float:
        """The value of the orders without a budget."""
        return float(self.curve.spending[-1])

    @property
    def next_tenth(self) -> SpendingOutcome:
        """The changes that a tenth more money would bring, as far as the lines want it."""
        return SpendingOutcome(*np.subtract(self._outcome_of(self.with_more), self.outcome))

    def _outcome_of(self, sums: Array) -> SpendingOutcome:
        spending, cost, risk = sums
        return SpendingOutcome(spending, cost, service=1 - risk / max(self.orderable_lines, 1))
