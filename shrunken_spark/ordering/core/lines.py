"""Lines that are each planned alone, with all that is needed to weigh them against one another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.constraints import Constraints
from shrunken_spark.ordering.core.curves import Curves
from shrunken_spark.ordering.core.needs import Economics
from shrunken_spark.ordering.core.planning import PlannedOrders
from shrunken_spark.ordering.core.terms import Terms

# A value within this share of a minimum reaches it, whatever the rounding of its sum.
_VALUE_TOLERANCE = 1e-10


class SupplierIndex:
    """Adds up K lines by supplier. `number` (K,) numbers their suppliers from 0."""

    def __init__(self, supplier: Array, key_hash: Array) -> None:
        _, self.number = np.unique(supplier, return_inverse=True)
        # Adding in the order of the hashes makes the sums independent of the order of the lines.
        self._in_turn = np.argsort(key_hash)

    def totals(self, amounts: Array) -> Array:
        """(K,): for each line, the sum of the `amounts` (K,) over its supplier's lines."""
        return np.bincount(self.number[self._in_turn], amounts[self._in_turn])[self.number]


@dataclass(frozen=True, kw_only=True)
class Purchase:
    """What K lines cost, and with whom they are ordered. The arrays are (K,).

    key_hash: tells the lines apart, and breaks ties in the same way for any partitioning.
    supplier: a hash that the lines of one supplier share. A line without one has its `key_hash`.
    supplier_minimum: the same for all of a supplier's lines. It is 0 for none, and NaN for an
        empty cell until the supplier's lines have met.
    has_minimums: whether the settings name such minimums, even if these lines have none.
    constraints: those of a line that is not ordered today allow nothing but zero.
    """

    key_hash: Array
    supplier: Array
    supplier_minimum: Array
    unit_cost: Array
    constraints: Constraints
    has_minimums: bool

    def __len__(self) -> int:
        return len(self.key_hash)

    @cached_property
    def _index(self) -> SupplierIndex:
        return SupplierIndex(self.supplier, self.key_hash)

    @property
    def supplier_number(self) -> Array:
        """(K,): the suppliers, numbered from 0."""
        return self._index.number

    def supplier_totals(self, amounts: Array) -> Array:
        """(K,): for each line, the sum of the `amounts` (K,) over its supplier's lines."""
        return self._index.totals(amounts)

    def value_lacking(self, order: Array) -> Array:
        """(K,): by how much each line's supplier misses its minimum, with these orders (K,)."""
        minimum = self.supplier_minimum * (1 - _VALUE_TOLERANCE)
        return minimum - self.supplier_totals(order * self.unit_cost)

    def reaches_minimum(self, order: Array) -> Array:
        return self.value_lacking(order) <= 0


@dataclass(frozen=True, kw_only=True)
class Lines:
    """One policy's lines. The arrays are (K,), and hold no NaN.

    order, unconstrained_order, need_variance, most_without_waste, curves: as in `PlannedOrders`.
    reviews_of_life: the shelf life in reviews, at least 1.
    allowed_risk: the chance of running out that the service level allows, if there are no costs.
    """

    purchase: Purchase
    economics: Economics
    order: Array
    unconstrained_order: Array
    need_variance: Array
    most_without_waste: Array
    curves: Curves
    reviews_of_life: Array
    checkpoints: Array
    allowed_risk: Array
    has_costs: bool
    backorders: bool

    @classmethod
    def of(
        cls, planned: PlannedOrders, terms: Terms, purchase: Purchase, holding_factor: float
    ) -> Lines:
        """From one policy's plans. A line whose plan is NaN must allow no order but zero."""
        assert planned.curves is not None
        holding_cost = terms.overage * holding_factor
        return cls(
            purchase=purchase,
            economics=Economics.of(
                terms,
                later_mean=np.nan_to_num(planned.later_mean_per_period),
                later_variance=np.nan_to_num(planned.later_variance_per_period),
            ),
            order=np.nan_to_num(planned.order),
            unconstrained_order=np.nan_to_num(planned.unconstrained_order),
            need_variance=np.nan_to_num(planned.need_variance),
            most_without_waste=np.nan_to_num(planned.most_without_waste, posinf=np.inf),
            curves=planned.curves,
            reviews_of_life=np.maximum(terms.shelf_life / terms.review, 1),
            checkpoints=terms.checkpoints,
            allowed_risk=holding_cost / (terms.underage + holding_cost),
            has_costs=terms.has_costs,
            backorders=terms.backorders,
        )

    def __len__(self) -> int:
        return len(self.order)

    @property
    def holding_cost(self) -> Array:
        """(K,): the cost of holding one unit for a whole review."""
        return self.economics.overage * self.checkpoints

    def review_cost(self, outcome: Curves) -> Array:
        """The expected cost of holding and shortage, in the shape of the outcome."""
        return self.economics.overage * outcome.held + self.economics.underage * outcome.short

    def waste_cost(self, outcome: Curves) -> Array:
        """The expected cost of waste. A service level is kept whatever it wastes."""
        return self.has_costs * self.economics.waste_cost * outcome.wasted


def shares_before(shares: Array, supplier: Array) -> Array:
    """(N,): the sum of the earlier `shares` (N,) of each one's supplier, which is sorted.

    The sums are of integers, so a supplier's do not depend on the suppliers that come before it.
    They are rounded down, and exact enough only up to 1.
    """
    unit = 2**36
    whole = (np.minimum(shares, 2) * unit).astype(np.int64)
    before = np.cumsum(whole) - whole
    return (before - before[np.searchsorted(supplier, supplier)]) / unit
