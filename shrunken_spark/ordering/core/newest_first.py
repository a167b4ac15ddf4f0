"""Orders that will sell before the stock which is already there. See docs/shelf-life.md.

What such an order leaves, or pushes back, lies under all later orders. So its waste depends on
those, and its needs show that only roughly.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.rounding import without_negative_zero
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.curves import Curves
from shrunken_spark.ordering.core.expiry import ExpiryProjection
from shrunken_spark.ordering.core.kinks import KinkedCost
from shrunken_spark.ordering.core.needs import Economics, Needs
from shrunken_spark.ordering.core.projection import Outcome
from shrunken_spark.ordering.core.quantity import OrderChoice

_BISECTIONS = 24
# A unit that is left over also pushes back those under it. That adds about this share of its waste.
_WASTE_OF_UNITS_BELOW = 0.15


def ordered_every_review(
    projection: ExpiryProjection,
    needs: Needs,
    economics: Economics,
    holding_factor: Array,
    choice: OrderChoice,
) -> OrderChoice:
    """Replace the `choice` of the series that order at every review, and so can make up for today.

    A unit that is left over takes the place of a fresh one in the next order. So it costs only its
    higher chance to expire. A unit that the order pushes back is a review older still.
    """
    terms = projection.terms
    is_replaced = np.isfinite(terms.shelf_life) & (projection.reviews_per_lot == 1)
    # Old units are reached only once a review's own order has sold, so only whole reviews count.
    life = np.maximum(np.where(is_replaced, terms.shelf_life, 0) // terms.review, 1)
    holding_cost = economics.overage * holding_factor
    cost = KinkedCost.of_holding_and_shortage(needs, economics.underage, holding_cost)
    in_stock = _chance_in_stock(
        life, cost.fall, holding_cost * len(needs.holding), economics.waste_cost
    )
    waste_if_left = (1 + _WASTE_OF_UNITS_BELOW) * _added_waste(in_stock, life - 1, life)
    left_over = economics.waste_cost * np.minimum(waste_if_left, 1)
    pushed_back = economics.waste_cost * _added_waste(in_stock, np.maximum(life - 2, 0), life)

    # From the need up to the review's demand, units push older ones back. Beyond it they are left.
    need = needs.shortage[-1]
    demand = np.maximum(projection.demand_after_arrival(terms.review), need)
    cost = cost.plus(need, pushed_back).plus(demand, left_over - pushed_back)
    # Beyond the demand of its whole life, as after a promotion, no later order can make up for it.
    demand_in_life = np.maximum(projection.demand_after_arrival(terms.shelf_life), demand)
    cost = cost.plus(demand_in_life, economics.waste_cost - left_over)
    unconstrained = cost.best_order()
    order = without_negative_zero(cost.cheaper_neighbour(unconstrained, economics.constraints))
    return OrderChoice(*np.where(is_replaced, (order, unconstrained), choice))


def _added_waste(in_stock: Array, reviews_left: Array, life: Array) -> Array:
    """The waste that an old unit adds in the long run, if it takes the place of a fresh one.

    The last unit of the stock stays unsold in a review with the chance `in_stock`.
    """
    return (in_stock**reviews_left - in_stock**life) / (1 - in_stock**life)


def _chance_in_stock(life: Array, shortage: Array, holding: Array, waste: Array) -> Array:
    """(F, K): the chance of not running out at which the last unit saves as much as it costs."""
    low, high = np.zeros(holding.shape), np.ones(holding.shape)
    for _ in range(_BISECTIONS):
        chance = (low + high) / 2
        cost_if_left = holding + waste * _added_waste(chance, life - 1, life)
        is_too_high = chance * cost_if_left >= (1 - chance) * shortage
        low, high = np.where(is_too_high, low, chance), np.where(is_too_high, chance, high)
    return (low + high) / 2


def unless_waiting_pays(
    projection: ExpiryProjection, order: Array, economics: Economics
) -> tuple[Array, Outcome]:
    """The order (F, K), or zero where older stock should sell first, and the outcome of that."""
    nothing = np.zeros_like(order)
    with_order = projection.with_order(order).outcome(nothing)
    may_displace = projection.has_short_dated_stock | economics.has_lots
    may_wait = may_displace & (order > 0) & (economics.constraints.minimum <= 0)
    if not (projection.terms.has_costs and may_wait.any()):
        return order, with_order
    without_order = projection.with_order(nothing).outcome(nothing)

    more_wasted = with_order.wasted - without_order.wasted
    sold_in_review = without_order.short - with_order.short
    sold_later = order - more_wasted - sold_in_review
    # What the order sells after this review spares a later order, on a shelf without old stock.
    saving = economics.underage * sold_in_review
    saving += _cost_per_unit_sold(projection, order, economics) * sold_later
    cost = economics.order_cost + economics.waste_cost * more_wasted
    cost += economics.overage * (with_order.held - without_order.held)

    waits = may_wait & (saving < cost)
    return np.where(waits, 0.0, order), Outcome(*np.where(waits, without_order, with_order))


def with_short_dated_stock(projection: ExpiryProjection, curves: Curves) -> Curves:
    """Mend the curves of lines whose needs leave out stock, by projecting each of their points."""
    is_mended = projection.has_short_dated_stock
    if not is_mended.any():
        return curves
    by_point = []
    for quantity in curves.quantity:
        projected = projection.with_order(quantity)
        runs_out = (projected.largest_need > 0).mean(axis=-1)
        risk = np.where(projected.units_always_short > 0, 1, runs_out)
        by_point.append([*projected.outcome(np.zeros_like(quantity)), risk])
    held, short, wasted, risk = np.swapaxes(by_point, 0, 1)
    exact = Curves(quantity=curves.quantity, held=held, short=short, wasted=wasted, risk=risk)
    return records.map_arrays(partial(np.where, is_mended), exact, curves)


def _cost_per_unit_sold(projection: ExpiryProjection, order: Array, economics: Economics) -> Array:
    """(F, K): the order cost and the waste that each unit sold bears, on an empty shelf."""
    demand_in_life = projection.demand_after_arrival(projection.terms.shelf_life)
    wasted = np.maximum(order[..., None] - demand_in_life, 0).mean(axis=-1)
    cost = economics.order_cost + economics.waste_cost * wasted
    return cost / np.maximum(order - wasted, 1e-30)
