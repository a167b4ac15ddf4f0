"""Choose the quantity to order, given its needs along the paths of demand."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.rounding import nearest, without_negative_zero
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.kinks import KinkedCost
from shrunken_spark.ordering.core.lots import (
    COST_TOLERANCE,
    cheapest_lot,
    economic_order_quantity,
    within_life,
)
from shrunken_spark.ordering.core.needs import Economics, Needs
from shrunken_spark.ordering.core.projection import Projected
from shrunken_spark.ordering.core.terms import Terms

# Rounding down to a pack may multiply the chance of running out by this much at most.
_MOST_RISK_FROM_ROUNDING = 1.5
# This keeps a rounding error from moving a quantile that falls exactly on a path.
_RANK_TOLERANCE = 1e-9


class OrderChoice(NamedTuple):
    """(F, K) each: the order, and what it would be if there were no lots and no limits."""

    order: Array
    unconstrained: Array


def cheapest_order(
    needs: Needs, economics: Economics, holding_factor: Array, backorders: bool
) -> OrderChoice:
    """The allowed order with the least expected cost."""
    holding_cost = economics.overage * holding_factor
    if needs.waste is None:
        unconstrained = _critical_quantile(needs, economics.underage, holding_cost)
    else:
        cost = KinkedCost.of_holding_and_shortage(needs, economics.underage, holding_cost)
        unconstrained = cost.plus(needs.waste, economics.waste_cost).best_order()
    has_lots = economics.has_lots
    order = np.zeros(unconstrained.shape)
    if not has_lots.all():
        order = _cheaper_neighbour(needs, economics, unconstrained, holding_cost)
    if has_lots.any():
        series = np.flatnonzero(has_lots)
        order[:, series] = cheapest_lot(
            needs=needs if has_lots.all() else needs.take(series),  # Taking makes a large copy.
            economics=records.take(economics, series),
            unconstrained=unconstrained[:, series],
            holding_factor=holding_factor[:, series],
            backorders=backorders,
        )
    return OrderChoice(without_negative_zero(order), unconstrained)


def order_for_service(
    projected: Projected, terms: Terms, economics: Economics, holding_factor: Array
) -> OrderChoice:
    """The allowed order that meets a service level.

    A service level is a promise, so a lot is bought whenever it is needed, however long it lasts.
    """
    largest_need = projected.largest_need
    needs = Needs(holding=largest_need[None], shortage=largest_need[None])
    # These costs stand for the odds of running out in a review, however long that is.
    economics = replace(economics, underage=terms.underage, overage=terms.overage)
    holding_cost = economics.overage * holding_factor
    unconstrained = _critical_quantile(needs, economics.underage, holding_cost)
    order = _cheaper_neighbour(needs, economics, unconstrained, holding_cost)
    if economics.has_lots.any():
        allowed_risk = holding_cost / (economics.underage + holding_cost)
        risk = (largest_need > order[..., None]).mean(axis=-1)
        falls_short = (order == 0) | (risk > _MOST_RISK_FROM_ROUNDING * allowed_risk)
        _, rounded_up = economics.constraints.neighbours(unconstrained)
        order = np.where(economics.has_lots & falls_short, rounded_up, order)
        larger = _with_later_reviews(order, unconstrained, economics, terms.review_periods)
        order = np.maximum(order, within_life(larger, projected.needs, economics))
    return OrderChoice(without_negative_zero(order), unconstrained)


def _with_later_reviews(
    order: Array, unconstrained: Array, economics: Economics, review_periods: Array
) -> Array:
    """(F, K): raise each order above zero to last as long as the economic order quantity.

    The service level decides when to order, and the order cost only how much. That cost is weighed
    against `economics.overage`, which here is the cost of holding a unit for a period.
    """
    demand = economics.later_mean
    holding_cost = economics.overage * review_periods
    economic_lot = economic_order_quantity(economics.order_cost, demand, holding_cost)
    reviews_lasted = economic_lot / np.where(demand > 0, demand, np.inf)
    # Covering n reviews is cheapest where (n - 1) n <= reviews_lasted^2 <= n (n + 1).
    # Solving that for n - 1 gives the reviews to cover after this one.
    later_reviews = np.floor(np.sqrt(reviews_lasted**2 + 0.25) - 0.5)
    target = unconstrained + later_reviews * demand
    lot = nearest(target, *economics.constraints.neighbours(target))
    # A minimum forces an order at every review, so there is no later order cost to save.
    saves_orders = (order > 0) & (later_reviews > 0) & (economics.constraints.minimum <= 0)
    return np.where(saves_orders, np.maximum(order, lot), order)


def _critical_quantile(needs: Needs, shortage_cost: Array, holding_cost: Array) -> Array:
    """(F, K): the need at which one unit more costs as much in holding as it saves in shortage.

    shortage_cost: (K,). holding_cost: (F, K).
    """
    # (F, K, C * P): the needs of all checkpoints together, with the last checkpoint's at the end.
    points = np.concatenate(list(needs.holding), axis=-1)
    point_count = points.shape[-1]
    paths = needs.holding.shape[-1]

    if len(needs.shortage) == len(needs.holding):
        # Every point bears both costs, so this is the newsvendor's quantile.
        critical_ratio = shortage_cost / (shortage_cost + holding_cost)
        rank = np.ceil(critical_ratio * point_count - _RANK_TOLERANCE).astype(np.int64) - 1
        ascending_points = np.sort(points, axis=-1)
    else:
        # With lost sales, only the last checkpoint's points bear a shortage. The expected cost
        # starts with a slope of -shortage_cost on each path. Each point that the order passes adds
        # its own costs to that slope, and the best order is where the slope reaches zero.
        ascending = np.argsort(points, axis=-1)
        is_of_last_checkpoint = ascending >= point_count - paths
        shortages_passed = np.cumsum(is_of_last_checkpoint, axis=-1)
        slope_added = holding_cost[..., None] * np.arange(1, point_count + 1)
        slope_added = slope_added + shortage_cost[:, None] * shortages_passed
        slope_to_cancel = shortage_cost[:, None] * paths * (1 - _RANK_TOLERANCE)
        rank = np.argmax(slope_added >= slope_to_cancel, axis=-1)
        ascending_points = np.take_along_axis(points, ascending, axis=-1)

    quantile = np.take_along_axis(ascending_points, np.maximum(rank, 0)[..., None], axis=-1)
    return quantile.squeeze(axis=-1).astype(float)


def _cheaper_neighbour(
    needs: Needs, economics: Economics, unconstrained: Array, holding_cost: Array
) -> Array:
    """(F, K): the cheaper of the two allowed orders around the unconstrained one.

    The cost is convex, so no other allowed order is cheaper.
    """

    def cost(order: Array) -> Array:
        holding = holding_cost * needs.units_left(order)
        waste = economics.waste_cost * needs.units_wasted(order)
        return holding + economics.underage * needs.units_short(order) + waste

    below, above = economics.constraints.neighbours(unconstrained)
    if not (above > below).any():
        return below
    return np.where(cost(above) < cost(below) * (1 - COST_TOLERANCE), above, below)
