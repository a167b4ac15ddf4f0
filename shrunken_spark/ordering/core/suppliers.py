"""Meet each supplier's minimum: fill its lines up, and then order them today or wait.

All lines of a supplier must be given together. docs/suppliers.md gives the method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.fill_up import FillUp
from shrunken_spark.ordering.core.lines import Lines

# A supplier's shelves count as empty if they would lose this share of a review's demand.
_SHARE_LOST_IF_EMPTY = 0.5


class SupplierOrders(NamedTuple):
    """(K,) each: the orders, and two reasons for which a supplier may never get one.

    cannot_reach: no allowed quantities reach the minimum of the line's supplier.
    does_not_pay: that minimum is not worth buying, although the shelves are all but empty.
    """

    order: Array
    cannot_reach: Array
    does_not_pay: Array


def meet_minimums(lines: Lines) -> SupplierOrders:
    """Orders with which each supplier's lines are worth nothing, or at least its minimum."""
    order = lines.order.copy()
    cannot_reach = np.zeros(len(lines), dtype=bool)
    has_needs = lines.purchase.supplier_totals(order) > 0
    is_under = has_needs & ~lines.purchase.reaches_minimum(order)
    if is_under.any():
        under = records.take(lines, is_under)
        filled = FillUp(under).best()
        can_reach = under.purchase.reaches_minimum(filled)
        order[is_under] = np.where(can_reach & _beats_waiting(under, filled), filled, 0)
        cannot_reach[is_under] = ~can_reach
    totals = lines.purchase.supplier_totals
    demand = totals(lines.economics.later_mean)
    is_empty = totals(lines.curves.short[0]) > _SHARE_LOST_IF_EMPTY * demand
    does_not_pay = is_under & ~cannot_reach & (totals(order) == 0) & is_empty & (demand > 0)
    return SupplierOrders(order, cannot_reach, does_not_pay)


def _beats_waiting(lines: Lines, filled: Array) -> Array:
    """(K,): whether each line's supplier should get the `filled` orders (K,) now.

    The minimum is bought either way, now or at the next review. So only this review's costs differ.
    """
    purchase, economics = lines.purchase, lines.economics
    totals = purchase.supplier_totals
    is_forced = totals(purchase.constraints.minimum > 0) > 0
    waiting, ordering = lines.curves.at(np.zeros(len(lines))), lines.curves.at(filled)
    if not lines.has_costs:
        # The service level is promised over all lines that an order could help.
        is_helped = (economics.later_mean > 0) & (ordering.risk < 1)
        excess_risk = np.where(is_helped, waiting.risk - lines.allowed_risk, 0)
        return is_forced | (totals(excess_risk) > 0)

    value_sold = np.maximum(totals(economics.later_mean * purchase.unit_cost), 1e-30)
    reviews_lasted = totals(filled * purchase.unit_cost) / value_sold
    reviews_lasted = np.clip(reviews_lasted, 1, lines.reviews_of_life)
    saving = lines.review_cost(waiting) - lines.review_cost(ordering)
    # The order's waste is the price of all the reviews that it serves, and not of this one alone.
    saving -= (lines.waste_cost(ordering) - lines.waste_cost(waiting)) / reviews_lasted
    if not lines.backorders:
        # Each sale that waiting loses also leaves a unit in stock, for half of the order's time.
        holding = np.minimum(lines.holding_cost * (reviews_lasted - 1) / 2, economics.underage)
        saving += holding * (waiting.short - ordering.short)
    return is_forced | (totals(saving) > 0)
