"""Choose each series' order: draw paths of demand, project the inventory, and pick a quantity.

The order arrives after the lead time, and is the last that can help in the review that follows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.cumulative import CumulativeDemand
from shrunken_spark.ordering.core.curves import Curves
from shrunken_spark.ordering.core.expiry import ExpiryProjection
from shrunken_spark.ordering.core.inventory import Inventory
from shrunken_spark.ordering.core.needs import Economics
from shrunken_spark.ordering.core.newest_first import (
    ordered_every_review,
    unless_waiting_pays,
    with_short_dated_stock,
)
from shrunken_spark.ordering.core.paths import DemandDistributions
from shrunken_spark.ordering.core.projection import DurableProjection, Projected, Projection
from shrunken_spark.ordering.core.quantity import cheapest_order, order_for_service
from shrunken_spark.ordering.core.terms import Terms

PATHS = 256
# A block's paths have at most so many numbers, so that they fit in the processor's cache.
_CELLS_PER_BLOCK = 1 << 19
_FEW_COHORTS = 8
# A unit counts as free of waste if it expires on at most this share of the paths.
_SMALL_CHANCE_OF_WASTE = 0.1


@dataclass(frozen=True, kw_only=True)
class PlannedOrders:
    """Each order and what is expected of it, (F, K) each.

    unconstrained_order: the best order if there were no lots and no limits. It may be negative.
    stock_at_arrival: the stock expected when the order arrives, without the order.
    cost: the expected cost of holding and shortage over the review.
    waste: the units expected to expire, of the stock, of what is due, and of the order.
    stockout_before_arrival: the chance of running out before the order arrives.

    The others are NaN, or None, unless lines are to be weighed against one another.

    curves: the outcome of other quantities.
    need_variance: that of the need until the next order arrives.
    later_mean_per_period, later_variance_per_period: of the demand after the review.
    most_without_waste: the largest order whose last unit is unlikely to expire.
    """

    order: Array
    unconstrained_order: Array
    stock_at_arrival: Array
    cost: Array
    waste: Array
    stockout_before_arrival: Array
    curves: Curves | None
    need_variance: Array
    later_mean_per_period: Array
    later_variance_per_period: Array
    most_without_waste: Array

    @classmethod
    def unplanned(cls, shape: tuple[int, ...], curves: Curves | None) -> PlannedOrders:
        names = [field.name for field in fields(cls) if field.name != "curves"]
        return cls(curves=curves, **{name: np.full(shape, np.nan) for name in names})

    def of_policy(self, policy: int) -> PlannedOrders:
        """One policy's part, without the axis F."""
        return records.map_arrays(lambda column: column[..., policy, :], self)


def plan_orders(
    distributions: DemandDistributions,
    terms: Terms,
    inventory: Inventory,
    holding_factor: Array,
    *,
    slot_starts: Array | None = None,
    is_wanted: Array | None = None,
    with_curves: bool = False,
    paths: int = PATHS,
) -> PlannedOrders:
    """Plan the orders of K series for F policies, one block of series at a time.

    holding_factor: (F, K) or (F, 1). Each policy orders as if holding cost so many times as much.
    slot_starts: (slots + 1, K or 1), when each slot starts, in periods of the distributions. By
        default, the slots are those periods.
    is_wanted: (K,), the series to plan, by default all. The others get NaN.
    with_curves: also keep what a budget and suppliers' minimums need to know of each line.
    """
    if slot_starts is None:
        slot_starts = np.arange(terms.slots_forecast.max(initial=1) + 1.0)[:, None]
    if is_wanted is None:
        is_wanted = np.ones(len(terms), dtype=bool)
    slot_starts = np.broadcast_to(slot_starts, (len(slot_starts), len(terms)))
    holding_factor = np.broadcast_to(holding_factor, inventory.on_hand.shape)
    periods = _periods_needed(terms, slot_starts)
    cells_per_period = paths * len(inventory.on_hand)

    curves = None
    if with_curves:
        curves = Curves.zeros(holding_factor.shape, above_order=terms.has_supplier_minimum)
    all_planned = PlannedOrders.unplanned(holding_factor.shape, curves)
    for series in _blocks(periods, terms, inventory, is_wanted, cells_per_period):
        block = distributions.take(series)
        block_periods = int(periods[series[0]])
        demand = block.paths(block_periods, terms.persistence, paths)
        is_perishable = terms.is_perishable[series[0]]
        projection_class = ExpiryProjection if is_perishable else DurableProjection
        projection = projection_class(
            demand=CumulativeDemand(demand, block.is_whole, terms.persistence, terms.cycle),
            terms=records.take(terms, series),
            inventory=records.take(inventory, series),
            slot_starts=slot_starts[:, series],
        )
        projected = projection.needs_for_order()
        planned = _plan_block(projection, projected, holding_factor[:, series])
        if with_curves:
            planned = _with_curves(planned, projection, projected)
        records.map_arrays(partial(_write, series), all_planned, planned)
    return all_planned


def _write(series: Array, column: Array, block_column: Array) -> None:
    column[..., series] = block_column


def _plan_block(
    projection: Projection, projected: Projected, holding_factor: Array
) -> PlannedOrders:
    """Choose the quantity from what each path needs, and work out what to expect of it."""
    terms = projection.terms
    economics = _economics(terms, projection.demand)
    if terms.has_costs:
        choice = cheapest_order(projected.needs, economics, holding_factor, terms.backorders)
    else:
        choice = order_for_service(projected, terms, economics, holding_factor)

    if isinstance(projection, ExpiryProjection) and not terms.sells_oldest_first:
        if terms.has_costs:
            choice = ordered_every_review(
                projection, projected.needs, economics, holding_factor, choice
            )
        order, outcome = unless_waiting_pays(projection, choice.order, economics)
    else:
        order, outcome = choice.order, projected.outcome(choice.order)
    arriving_with_order = projection.inventory.due[terms.lead_time, :, np.arange(len(terms))].T
    return replace(
        PlannedOrders.unplanned(order.shape, curves=None),
        order=order,
        unconstrained_order=choice.unconstrained,
        stock_at_arrival=projected.stock_at_arrival + arriving_with_order,
        cost=economics.overage * outcome.held + economics.underage * outcome.short,
        waste=outcome.wasted,
        stockout_before_arrival=projected.stockout_before_arrival,
    )


def _with_curves(
    planned: PlannedOrders, projection: Projection, projected: Projected
) -> PlannedOrders:
    terms = projection.terms
    can_rise = terms.has_supplier_minimum
    curves = Curves.of(projected, planned.order, terms.constraints, above_order=can_rise)
    if isinstance(projection, ExpiryProjection) and not terms.sells_oldest_first:
        curves = with_short_dated_stock(projection, curves)
    planned = replace(planned, curves=curves)
    if terms.needs_usual_demand.any():
        demand = projection.demand
        planned = replace(
            planned,
            later_mean_per_period=demand.later_mean,
            later_variance_per_period=demand.later_variance,
        )
    if not can_rise:
        return planned
    most_without_waste = np.full(planned.order.shape, np.inf)
    if projected.needs.waste is not None:
        most_without_waste = np.quantile(
            projected.needs.waste, _SMALL_CHANCE_OF_WASTE, axis=-1, method="lower"
        )
    return replace(
        planned,
        need_variance=projected.largest_need.var(axis=-1),
        most_without_waste=most_without_waste,
    )


def _economics(terms: Terms, demand: CumulativeDemand) -> Economics:
    # Most orders do not last into later reviews, and so need not know their demand.
    later_mean = later_variance = np.zeros(len(terms))
    if terms.needs_usual_demand.any():
        later_mean, later_variance = demand.later_mean, demand.later_variance
    return Economics.of(terms, later_mean=later_mean, later_variance=later_variance)


def _periods_needed(terms: Terms, slot_starts: Array) -> Array:
    """(K,): the periods of demand that each series' order depends on."""
    periods = np.ceil(slot_starts[terms.slots_forecast, np.arange(len(terms))]).astype(np.int64)
    return np.maximum(periods, np.where(terms.needs_usual_demand, terms.cycle, 1))


def _blocks(
    periods: Array, terms: Terms, inventory: Inventory, is_wanted: Array, cells_per_period: int
) -> Iterator[Array]:
    """The wanted series' indices, in blocks that are alike in periods, checkpoints and expiry."""
    # One code for each combination of the three.
    shape_codes = periods * (terms.checkpoints.max(initial=0) + 1) + terms.checkpoints
    shape_codes = 2 * shape_codes + terms.is_perishable
    if inventory.cohorts is not None:
        # A block takes as long as its series with the most cohorts, so those are kept apart too.
        cohort_count = inventory.cohorts.quantity.any(axis=1).sum(axis=0)
        has_many = terms.is_perishable & (cohort_count > _FEW_COHORTS)
        shape_codes = 2 * shape_codes + has_many
    for code in np.unique(shape_codes[is_wanted]):
        series = np.flatnonzero(is_wanted & (shape_codes == code))
        cells_per_series = int(periods[series[0]]) * cells_per_period
        block_size = max(_CELLS_PER_BLOCK // cells_per_series, 1)
        for start in range(0, len(series), block_size):
            yield series[start : start + block_size]
