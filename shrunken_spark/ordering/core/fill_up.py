"""Raise a supplier's lines to its minimum, so that they all last equally long.

The first line to get more is thus the one that would be needed soonest, whatever it costs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrunken_spark.mathematics import normal
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.lines import Lines, shares_before
from shrunken_spark.ordering.core.lots import economic_order_quantity

# No line is filled up for more than so many reviews.
_MOST_REVIEWS = 400
_BISECTIONS = 20
# A line that would lose this share of its demand, and still orders nothing, is not worth stocking.
_SHARE_LOST_IF_NOT_STOCKED = 0.9
_CRITICAL_RATIO_RANGE = (0.5, 1 - 1e-6)


@dataclass(frozen=True)
class FillUp:
    """The lines of suppliers whose minimums are above their needs. Arrays are (K,).

    A `level` of filling runs from 0 to 2, on a logarithmic scale. From 0 to 1, the lines' cover
    grows to _MOST_REVIEWS, but each is capped at what it sells before it expires. From 1 to 2, that
    cap is lifted.
    """

    lines: Lines

    def best(self) -> Array:
        """Orders that reach each minimum, or the largest allowed ones where none do.

        Steady demand runs out at a foreseeable time, and stock for a part of a review would only
        lie there. Then it is cheaper to go on beyond the minimum, up to the end of that review.
        """
        least, level = self._to_minimum()
        if not self.lines.has_costs:
            return least
        whole_reviews = np.floor(np.maximum(_reviews_at(level), 1))
        one_more = whole_reviews + 1
        to_end_of_review = self._orders_for(one_more, self._safety_factor(one_more))
        cost_of_least = np.minimum(
            self._cost_per_review(least, whole_reviews), self._cost_per_review(least, one_more)
        )
        is_cheaper = self._cost_per_review(to_end_of_review, one_more) < cost_of_least
        is_allowed = self.lines.purchase.reaches_minimum(to_end_of_review)
        return np.where(is_cheaper & is_allowed, to_end_of_review, least)

    def _to_minimum(self) -> tuple[Array, Array]:
        """The least orders that reach each minimum, and their level, by bisection."""
        purchase = self.lines.purchase
        # `below` never reaches the minimum, and `above` does if anything can.
        low, high = np.zeros(len(purchase)), np.full(len(purchase), 2.0)
        below, above = self.lines.order, self._orders_at(high)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            orders = self._orders_at(middle)
            is_enough = purchase.reaches_minimum(orders)
            low, below = np.where(is_enough, low, middle), np.where(is_enough, below, orders)
            high, above = np.where(is_enough, middle, high), np.where(is_enough, orders, above)

        # Lines that are alike all step up at once. Only so many of them as are needed do.
        share_of_lack = (above - below) * purchase.unit_cost / purchase.value_lacking(below)
        in_turn = np.lexsort((purchase.key_hash, purchase.supplier_number))
        before = np.empty(len(purchase))
        before[in_turn] = shares_before(share_of_lack[in_turn], purchase.supplier_number[in_turn])
        # The shares are rounded down, so one that is all but 1 may have been enough.
        enough = np.where(before < 1, above, below)
        just_enough = np.where(before < 1 - 1e-6, above, below)
        return np.where(purchase.reaches_minimum(just_enough), just_enough, enough), high

    def _orders_at(self, level: Array) -> Array:
        reviews_wasted = _MOST_REVIEWS ** np.maximum(level - 1, 0) - 1
        return self._orders_for(_reviews_at(level), self._own_safety_factor, reviews_wasted)

    def _orders_for(
        self, reviews: Array, safety_factor: Array, reviews_wasted: Array | float = 0
    ) -> Array:
        """Allowed orders that last so many `reviews`, and are at least each line's own.

        reviews_wasted: so much of a line's demand may be bought beyond what is sure to sell.
        """
        lines = self.lines
        need = self._mean_need(reviews) + safety_factor * self._deviation(reviews)
        wanted = np.where(self._may_fill & (need > 0), np.maximum(need, self._economic_lot), 0)

        constraints = lines.purchase.constraints
        _, order = constraints.neighbours(wanted)
        most = lines.most_without_waste + reviews_wasted * lines.economics.later_mean
        if (order > most).any():
            rounded_down, _ = constraints.neighbours(np.minimum(order, most))
            order = np.where(order > most, rounded_down, order)
        return np.maximum(order, lines.order)

    def _cost_per_review(self, order: Array, reviews: Array) -> Array:
        """For each line's supplier, if the next order follows so many `reviews` after this one."""
        lines = self.lines
        safety_stock = order - self._mean_need(reviews)
        deviation = self._deviation(reviews) + 1e-30
        short = deviation * normal.expected_excess(safety_stock / deviation)
        cycle_stock = lines.economics.later_mean * (reviews - 1) / 2
        # The mean stock counts a unit short as minus one unit held, which is made good here.
        shortage = (lines.economics.underage + lines.holding_cost) * short
        cost = lines.holding_cost * (cycle_stock + safety_stock) + shortage / reviews
        return lines.purchase.supplier_totals(np.where(self._may_fill, cost, 0))

    def _mean_need(self, reviews: Array) -> Array:
        """The mean need over so many reviews. It is fitted to the line's own order for one."""
        return self._own_mean_need + (reviews - 1) * self.lines.economics.later_mean

    def _deviation(self, reviews: Array) -> Array:
        lines = self.lines
        later_variance = np.maximum(reviews - 1, 0) * lines.economics.later_variance
        return np.sqrt(lines.need_variance + later_variance)

    def _safety_factor(self, reviews: Array | float) -> Array:
        """The normal quantile at which holding for so many reviews costs as much as it saves."""
        underage = self.lines.economics.underage
        critical_ratio = underage / (underage + reviews * self.lines.holding_cost)
        return normal.quantile(np.clip(critical_ratio, *_CRITICAL_RATIO_RANGE))

    @cached_property
    def _own_safety_factor(self) -> Array:
        return self._safety_factor(reviews=1)

    @cached_property
    def _own_mean_need(self) -> Array:
        safety_stock = self._own_safety_factor * np.sqrt(self.lines.need_variance)
        return self.lines.unconstrained_order - safety_stock

    @cached_property
    def _economic_lot(self) -> Array:
        """A line with an order cost is not worth placing for less."""
        economics = self.lines.economics
        holding_cost = self.lines.holding_cost
        return economic_order_quantity(economics.order_cost, economics.later_mean, holding_cost)

    @cached_property
    def _may_fill(self) -> Array:
        """The lines that sell, are worth stocking, and count towards the minimum."""
        lines = self.lines
        demand = lines.economics.later_mean
        loses_demand = lines.curves.short[0] >= _SHARE_LOST_IF_NOT_STOCKED * demand
        is_not_stocked = lines.economics.has_lots & loses_demand & (lines.order == 0)
        return (demand > 0) & ~is_not_stocked & (lines.purchase.unit_cost > 0)


def _reviews_at(level: Array) -> Array:
    """The reviews that the lines last at a level of filling. At level 0, that is none."""
    return (_MOST_REVIEWS + 1) ** np.minimum(level, 1) - 1
