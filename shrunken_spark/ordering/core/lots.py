"""Choose a lot: an order that packs, a minimum or an order cost make last beyond its review.

Three questions decide it: how much to buy if we buy now, whether now is better than the next
review, and whether it is better than never. This review's costs come from the paths of demand, and
those of later reviews from closed forms. docs/lots.md derives them.

A cycle here is the time from one lot to the next, and not the calendar's `Terms.cycle`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrunken_spark.mathematics import normal
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.rounding import nearest
from shrunken_spark.ordering.core.needs import Economics, Needs

# This stands in for zero in divisors, and is far below any real quantity.
_TINY = 1e-30
# A lot runs out in a foreseeable review if the demand while it lasts has a standard deviation of at
# most this many reviews' demand.
_FORESEEABLE_DEVIATION = 0.5
# A stockout loses about this many standard deviations of demand, if one cycle in fifty has one.
_SHORTFALL_IN_DEVIATIONS = 0.4
# A shelf is nearly empty if, without an order, it serves less than this share of the demand.
_NEARLY_EMPTY_SHELF = 0.5
# The normal quantile is taken only within this range, where it is finite.
_CRITICAL_RATIO_RANGE = (0.01, 1 - 1e-9)
# Costs that differ by less than this share are equal, and the smaller order wins.
COST_TOLERANCE = 1e-6


def cheapest_lot(
    *,
    needs: Needs,
    economics: Economics,
    unconstrained: Array,
    holding_factor: Array,
    backorders: bool,
) -> Array:
    """(F, K): the lot to order now, or zero where it is better to wait or never to buy.

    unconstrained: (F, K), the best order if there were no lots. holding_factor: (F, K).
    """
    choice = _LotChoice(
        needs=needs,
        economics=economics,
        unconstrained=unconstrained,
        holding_factor=holding_factor,
        backorders=backorders,
    )
    lot = choice.size()
    if needs.waste is not None:
        lot = np.maximum(within_life(lot, needs, economics), choice.for_one_review)
    should_order = (lot > _TINY) & choice.beats_waiting(lot)
    if not backorders:
        should_order &= choice.pays_for_itself(lot)
    order = np.where(should_order, lot, 0.0)
    # A minimum forces an order at every review, so there is no later order cost to save.
    return np.where(economics.constraints.minimum > 0, choice.for_one_review, order)


def economic_order_quantity(order_cost: Array, demand: Array, holding_cost: Array) -> Array:
    """Harris's formula. Demand and the cost of holding a unit are for the same length of time."""
    return np.sqrt(2 * order_cost * demand / holding_cost)


def within_life(lot: Array, needs: Needs, economics: Economics) -> Array:
    """(F, K): the lot, cut back to the one with the least order cost and waste per unit sold."""
    if needs.waste is None:
        return lot
    paths = needs.waste.shape[-1]
    ascending = np.sort(needs.waste, axis=-1).astype(float)
    # Each path's need is tried as the lot. The paths with smaller needs waste the difference.
    candidates = np.minimum(ascending, lot[..., None])
    wasted = (candidates * np.arange(1, paths + 1) - candidates.cumsum(axis=-1)) / paths
    cost = economics.order_cost[:, None] + economics.waste_cost[:, None] * wasted
    cost_per_unit = cost / np.maximum(candidates - wasted, _TINY)
    best = np.take_along_axis(candidates, cost_per_unit.argmin(axis=-1, keepdims=True), axis=-1)
    return nearest(best[..., 0], *economics.constraints.neighbours(best[..., 0]))


@dataclass(frozen=True, kw_only=True)
class _LotChoice:
    """The three questions, and the quantities that they share. Time is counted in reviews.

    Arrays are (K,), or (F, K) if they depend on the stock or on the holding factor.
    """

    needs: Needs
    economics: Economics
    unconstrained: Array
    holding_factor: Array
    backorders: bool

    def size(self) -> Array:
        """(F, K): the best order above zero, if there is to be one.

        Where demand is steady enough to foresee the review in which a lot runs out, the order aims
        at the end of a review. Elsewhere it is the usual lot.
        """
        reviews_lasted = self.usual_lot / self.demand
        variance_over_lot = np.maximum(reviews_lasted - 1, 1) * self.economics.later_variance
        is_foreseeable = variance_over_lot <= (_FORESEEABLE_DEVIATION * self.demand) ** 2
        # Where it pays to run short for a whole review, there is no last review to aim at.
        is_foreseeable = is_foreseeable & (self._critical_ratio(np.ceil(reviews_lasted)) > 0)
        order = np.where(is_foreseeable, self.for_one_review, self._for_irregular_demand())
        covers_whole_reviews = is_foreseeable & (reviews_lasted > 1)
        if covers_whole_reviews.any():
            order = np.where(covers_whole_reviews, self._for_whole_reviews(reviews_lasted), order)
        return order

    def beats_waiting(self, order: Array) -> Array:
        """(F, K): whether to order now, rather than at the next review.

        The same lot is bought either way, so only this review's costs differ. With lost sales there
        is one more difference: each sale that waiting loses leaves one more unit in stock.
        """
        usual_lot = self.usual_lot
        if self.needs.waste is not None:
            usual_lot = np.clip(order, _TINY, usual_lot)  # It may outlast the goods.
        lot = np.maximum(usual_lot, self.for_one_review)
        cost_per_unit_sold = self._cost_per_unit_sold(np.maximum(order, usual_lot))
        more_left, fewer_short = self.needs.effect_of_raising(np.zeros_like(lot), lot)
        shortage_cost = self.economics.underage
        factor = self.lot_factor
        if not self.backorders:
            shortage_cost = self._lost_sale_cost(usual_lot) - cost_per_unit_sold
            # With an empty shelf the question is whether to stock the item at all, which the true
            # costs decide. So the factor fades out as waiting comes to lose all of the demand.
            share_served = np.maximum(1 - fewer_short / self.demand, 0)
            factor = factor ** np.minimum(share_served / _NEARLY_EMPTY_SHELF, 1)
        more_holding = factor * self.economics.overage * more_left
        # A unit that expires must also be bought again.
        waste_cost = self.economics.waste_cost + cost_per_unit_sold
        more_waste = waste_cost * self._wasted_by_not_waiting(order)
        return _outweighs(shortage_cost * fewer_short, more_holding + more_waste)

    def pays_for_itself(self, order: Array) -> Array:
        """(F, K): whether the sales that the order saves outweigh its own cost and its holding."""
        underage = self.economics.underage
        surplus = np.maximum(order - np.maximum(self.unconstrained, 0), 0)
        wasted = self.needs.units_wasted(order)
        # A unit that never sells would be held for ever. It is written off at the cost of one lost
        # sale, and it also gives back the sale that it was counted as saving.
        cost_per_unit = np.minimum(self._holding_until_sold(surplus, self.demand), 2 * underage)
        holding = cost_per_unit * surplus
        if self.needs.waste is not None:
            holding = np.minimum(holding, self.holding_cost * self._reviews_held(order))
        waste = self.economics.waste_cost * wasted
        return underage * (order - wasted) > self.economics.order_cost + holding + waste

    @cached_property
    def demand(self) -> Array:
        """(K,): the mean demand of a later review."""
        return np.maximum(self.economics.later_mean, _TINY)

    @cached_property
    def holding_cost(self) -> Array:
        """(K,): the cost of holding one unit for a whole review."""
        checkpoints = len(self.needs.holding)
        return self.economics.overage * checkpoints

    @cached_property
    def least_order(self) -> Array:
        """(K,): the smallest order above zero that the terms allow."""
        return np.maximum(self.economics.constraints.least_order, _TINY)

    @cached_property
    def economic_lot(self) -> Array:
        """(K,): the lot that the order cost alone calls for."""
        holding_cost = self.holding_cost * self.share_in_stock
        quantity = economic_order_quantity(self.economics.order_cost, self.demand, holding_cost)
        # Each cycle ends with a risk of running out, which adds about the size of a shortfall.
        deviation = np.sqrt(self.economics.later_variance)
        return quantity + _SHORTFALL_IN_DEVIATIONS * np.minimum(deviation, quantity)

    @cached_property
    def share_in_stock(self) -> Array:
        """(K,): the share of the time between two orders in which there is stock.

        With backorders, it pays to let customers wait for the rest of that time.
        """
        underage = self.economics.underage
        if not self.backorders:
            return np.ones_like(underage)
        return underage / (underage + self.economics.overage)

    @cached_property
    def usual_lot(self) -> Array:
        """(K,): the allowed order with the least holding and order cost in the long run."""
        below, above = self._neighbours(self.economic_lot)
        # Two lots cost the same where the economic lot is their geometric mean.
        is_below_cheaper = self.economic_lot**2 <= below * above
        return np.maximum(np.where(is_below_cheaper, below, above), _TINY)

    @cached_property
    def lot_factor(self) -> Array:
        """(F, K): the part of the holding factor that applies.

        The factor stands for the leftovers of an order without lots. A lot's own leftovers are
        charged for here, so the factor fades as the lot outgrows such an order.
        """
        without_lots = self._order_without_lots(self.demand)
        return self.holding_factor ** (without_lots / (without_lots + self.usual_lot))

    @cached_property
    def for_one_review(self) -> Array:
        """(F, K): the order above zero that serves this review best."""
        below, above = self._neighbours(self.unconstrained)
        if not (above > below).any():
            return below
        shortage_cost = self.economics.underage
        if not self.backorders:
            shortage_cost = self._lost_sale_cost(np.maximum(self.economics.constraints.step, _TINY))
        more_left, fewer_short = self.needs.effect_of_raising(below, above)
        more_holding = self.lot_factor * self.economics.overage * more_left
        more_wasted = self.needs.units_wasted(above) - self.needs.units_wasted(below)
        more_cost = more_holding + self.economics.waste_cost * more_wasted
        return np.where(_outweighs(shortage_cost * fewer_short, more_cost), above, below)

    def _cost_per_unit_sold(self, lot: Array) -> Array:
        """(F, K): the order cost and the waste that each unit sold from the lot has to bear."""
        # Older stock delays the lot's sales. That is charged to ordering now, and not to the lot.
        wasted = self.needs.units_wasted(lot) - self._wasted_by_not_waiting(lot)
        cost = self.economics.order_cost + self.economics.waste_cost * wasted
        return cost / np.maximum(lot - wasted, _TINY)

    def _wasted_by_not_waiting(self, order: Array) -> Array:
        """(F, K): the units that expire if the order is placed now, but not a review later.

        The later lot misses this review's sales, and has one more review's demand at its end.
        """
        if self.needs.waste is None:
            return np.zeros(order.shape)
        sold_in_this_review = self.needs.units_short(np.zeros_like(order))
        demand_gained = np.maximum(self.demand - sold_in_this_review, 0)
        return self.needs.units_wasted(order) - self.needs.units_wasted(order - demand_gained)

    def _reviews_held(self, order: Array) -> Array:
        """(F, K): the reviews for which a perishable order's units are held, added up."""
        left_after_review = self.needs.units_left(order) / len(self.needs.holding)
        wasted = self.needs.units_wasted(order)
        # The stock falls evenly from what this review leaves to what expires.
        later_reviews = np.maximum(left_after_review - wasted, 0) / self.demand
        return left_after_review + later_reviews * (left_after_review + wasted) / 2

    def _for_irregular_demand(self) -> Array:
        """(F, K): the usual lot, or more if the stock is far below its reorder point.

        The stock should fall through the ideal level during a cycle, so an order lifts it above
        that level by about half of what the economic lot holds for later reviews.
        """
        for_later = (self.economic_lot - self.demand) * self.share_in_stock
        target = self.unconstrained + for_later / 2
        topped_up = np.where(for_later > 0, nearest(target, *self._neighbours(target)), 0)
        return np.maximum(np.maximum(self.usual_lot, self.for_one_review), topped_up)

    def _for_whole_reviews(self, reviews_lasted: Array) -> Array:
        """(F, K): an order that runs out just as a later one can arrive.

        This is Silver and Meal's rule with a safety stock: of the whole numbers of reviews around
        those that the usual lot lasts (K,), cover the one with the least cost per review.
        """
        need = self.needs.shortage[-1]  # That of the last checkpoint, at the end of this review.
        need_mean = need.mean(axis=-1)
        need_variance = need.var(axis=-1)
        best_order = self.for_one_review
        least_cost = np.full(self.unconstrained.shape, np.inf)
        fewest = np.maximum(np.floor(reviews_lasted), 1)
        for reviews in (fewest, fewest + 1):
            # A larger residual only moves the next order by a review. So the variance that later
            # reviews add is at most that of a uniform distribution over one review's demand.
            uniform_variance = self.demand**2 / 12
            later_variance = (reviews - 1) * self.economics.later_variance
            deviation = (
                np.sqrt(need_variance + np.minimum(later_variance, uniform_variance)) + _TINY
            )
            mean = need_mean + (reviews - 1) * self.demand
            critical_ratio = np.clip(self._critical_ratio(reviews), *_CRITICAL_RATIO_RANGE)
            safety_factor = normal.quantile(critical_ratio)
            for order in self._neighbours(mean + safety_factor * deviation):
                cost = self._cycle_cost(reviews, order - mean, deviation) / reviews
                best_order = np.where(cost < least_cost, order, best_order)
                least_cost = np.minimum(cost, least_cost)
        return best_order

    def _critical_ratio(self, reviews: Array) -> Array:
        """(F, K): the best chance of not running out, for an order that covers so many reviews."""
        holding_over_cycle = self.lot_factor * self.holding_cost * reviews
        return 1 - holding_over_cycle / self._cost_of_unit_short

    def _cycle_cost(self, reviews: Array, safety_stock: Array, deviation: Array) -> Array:
        """(F, K): the cost of an order that covers so many reviews, if their demand is normal."""
        cycle_stock = self.demand * (reviews - 1) / 2
        holding = self.holding_cost * reviews * (cycle_stock + self.lot_factor * safety_stock)
        deviations_short = normal.expected_excess(safety_stock / deviation)
        shortage = self._cost_of_unit_short * deviation * deviations_short
        return self.economics.order_cost + holding + shortage

    @property
    def _cost_of_unit_short(self) -> Array:
        """(F, K): the underage, plus the holding cost that `_cycle_cost` would wrongly take off.

        Its mean stock counts a unit short as minus one unit held.
        """
        return self.economics.underage + self.lot_factor * self.economics.overage

    def _lost_sale_cost(self, lot: Array) -> Array:
        """(K,): the cost of a lost sale, with that of holding the unit which was not sold."""
        # Whole lots that sell within their review leave nothing. Only the rest of the demand
        # wears down the lot that is left open.
        rest_of_demand = np.maximum(self.demand % lot, _TINY)
        holding = self._holding_until_sold(lot, rest_of_demand)
        # A lot whose units cost more to hold than to lose is not bought.
        return self.economics.underage + np.minimum(holding, self.economics.underage)

    def _holding_until_sold(self, units: Array, demand: Array) -> Array:
        """The mean cost of holding one of the `units` in later reviews, at `demand` a review."""
        carried_over = np.maximum(units - self._order_without_lots(demand), 0)
        # They last for carried_over / demand reviews, and the average unit waits half as long.
        return self.holding_cost * carried_over / (2 * demand)

    def _order_without_lots(self, demand: Array) -> Array:
        """(K,): the size of the order that replaces a typical unit sold, E[D^2] / E[D]."""
        return demand + self.economics.later_variance / demand

    def _neighbours(self, quantity: Array) -> tuple[Array, Array]:
        """The allowed orders above zero that lie around each quantity (..., K)."""
        return self.economics.constraints.neighbours(np.maximum(quantity, self.least_order))


def _outweighs(saving: Array, cost: Array) -> Array:
    """Whether there is a saving, and it is more than the cost."""
    return saving > np.maximum(cost, 0) * (1 + COST_TOLERANCE)
