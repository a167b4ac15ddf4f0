"""Weigh the lines against one another: first for suppliers' minimums, and then for the budget."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from shrunken_spark.engines.chunks import Chunks
from shrunken_spark.engines.passes import Pass
from shrunken_spark.ordering.core.budget.bids import BINS, Bids
from shrunken_spark.ordering.core.budget.search import Allocation, BudgetSearch
from shrunken_spark.ordering.core.lines import SupplierIndex
from shrunken_spark.ordering.core.suppliers import meet_minimums
from shrunken_spark.ordering.groups import SupplierGroups
from shrunken_spark.ordering.inputs.purchases import Suppliers, with_agreed_minimums
from shrunken_spark.ordering.orders.budget_summary import NEXT_SHARE, BudgetSummary
from shrunken_spark.ordering.orders.columns import without_rounding_noise
from shrunken_spark.ordering.orders.order_chunk import ORDER_BEFORE_BUDGET, OWN_ORDER, OrderChunk
from shrunken_spark.series.notes import Note

_LINES_PER_GROUP = 25_000
# A line draws a warning if a fill-up wastes more than this share of its order.
_LARGE_SHARE_WASTED = 0.25
_SUMMARY_BYTES = 32 * BINS

Orders = Chunks[OrderChunk]


@dataclass(frozen=True)
class JointOrders:
    """The final orders.

    chunks: read from caches, which end with the `with` statement of `ordered_jointly`.
    uncached: the same orders, computed anew from the input whenever they are read.
    budget: None without a budget.
    """

    chunks: Orders
    uncached: Orders
    budget: BudgetSummary | None


@contextlib.contextmanager
def ordered_jointly(
    alone: Orders, *, by_supplier: bool, budget: float | None, with_summary: bool
) -> Iterator[JointOrders]:
    """Yield the final orders, from those in which each line was planned `alone`."""
    chunks = uncached = alone

    def then(step: Callable[[Orders], Orders]) -> None:
        nonlocal chunks, uncached
        chunks, uncached = step(chunks), step(uncached)

    summary = None
    with contextlib.ExitStack() as caches:
        if by_supplier:
            chunks = caches.enter_context(chunks.cache())
            groups = SupplierGroups.of(chunks, _suppliers_of, _LINES_PER_GROUP)
            split = partial(_split_by_group, groups)
            then(lambda orders: orders.regroup(split, OrderChunk.joined, len(groups)))
            then(lambda orders: orders.map(_with_minimums_met))
        if budget is not None:
            then(lambda orders: orders.map(partial(_with_bids, budget)))
            chunks = caches.enter_context(chunks.cache())
            search = BudgetSearch(budget, _bids_of)
            (allocation,) = chunks.run([search.best()])
            if with_summary:
                (with_more,) = chunks.run([search.with_more(allocation, NEXT_SHARE)])
                summing = partial(BudgetSummary.of, budget, allocation, with_more)
                summary = chunks.sum(Pass("Spending the budget", summing, size=_SUMMARY_BYTES))
            then(lambda orders: orders.map(partial(_within_budget, allocation)))
        if by_supplier or budget is not None:
            then(lambda orders: orders.map(_finished))
        yield JointOrders(chunks, uncached, summary)


def _suppliers_of(orders: OrderChunk) -> Suppliers:
    assert orders.suppliers is not None
    return orders.suppliers


def _bids_of(orders: OrderChunk) -> Bids:
    assert orders.bids is not None
    return orders.bids


def _split_by_group(groups: SupplierGroups, orders: OrderChunk) -> Iterator[tuple[int, OrderChunk]]:
    """Each group's part of the chunk. Only the first part carries the chunk's counts."""
    for group, is_member in groups.members(_suppliers_of(orders)):
        yield group, orders.take(is_member)
        orders = orders.without_counts()


def _with_minimums_met(orders: OrderChunk) -> OrderChunk:
    """Fill up or hold back each supplier's lines. The chunk must hold whole suppliers."""
    orders = orders.with_notes({Note.SIMILAR_SUPPLIER: _suppliers_of(orders).has_two_spellings})
    if orders.lines is None:  # There is no minimum, and the lines meet only for their total.
        return orders
    purchase = with_agreed_minimums(orders.lines.purchase, _suppliers_of(orders).labels)
    lines = replace(orders.lines, purchase=purchase)
    order, cannot_reach, does_not_pay = meet_minimums(lines)

    is_held_back = order < lines.order
    more_wasted = lines.curves.at(order).wasted - lines.curves.at(lines.order).wasted
    flags = {
        Note.WAITS_FOR_MINIMUM: is_held_back & ~cannot_reach & ~does_not_pay,
        Note.MINIMUM_DOES_NOT_PAY: is_held_back & does_not_pay,
        Note.MINIMUM_OUT_OF_REACH: is_held_back & cannot_reach,
        Note.FILL_UP_EXPIRES: (order > 0) & (more_wasted > _LARGE_SHARE_WASTED * order),
    }
    return replace(orders.moved_to(order).with_notes(flags), lines=lines)


def _with_bids(budget: float, orders: OrderChunk) -> OrderChunk:
    assert orders.lines is not None
    return replace(orders, bids=Bids.of(orders.lines, orders.order, budget))


def _within_budget(allocation: Allocation, orders: OrderChunk) -> OrderChunk:
    order = allocation.quantities(_bids_of(orders))
    cut = orders.moved_to(order).with_notes({Note.CUT_BY_BUDGET: order < orders.order})
    return replace(cut, details={**cut.details, ORDER_BEFORE_BUDGET: orders.columns["order"]})


def _finished(orders: OrderChunk) -> OrderChunk:
    """Add what is known only once no line moves any more, and drop what the weighing needed."""
    orders = _with_fill_ups_noted(_with_supplier_totals(orders))
    return replace(orders, suppliers=None, lines=None, bids=None)


def _with_supplier_totals(orders: OrderChunk) -> OrderChunk:
    if not {"supplier_total", "order_value"} <= orders.columns.keys():
        return orders
    suppliers = _suppliers_of(orders)
    # An order without a cost makes its supplier's total unknown.
    value = np.where(orders.order > 0, orders.columns["order_value"], 0)
    totals = SupplierIndex(suppliers.identity, suppliers.key_hash).totals(value)
    columns = {**orders.columns, "supplier_total": without_rounding_noise(totals)}
    return replace(orders, columns=columns)


def _with_fill_ups_noted(orders: OrderChunk) -> OrderChunk:
    """This comes after the budget, which may have taken a fill-up away again."""
    if orders.lines is None:
        return orders
    own_order = orders.lines.order
    noted = orders.with_notes({Note.FILLED_UP: orders.order > own_order})
    return replace(noted, details={**noted.details, OWN_ORDER: own_order})
