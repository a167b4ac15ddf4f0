"""What an order is chosen from: the needs along each path of demand, and their costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.ordering.core.constraints import Constraints
from shrunken_spark.ordering.core.terms import Terms


@dataclass(frozen=True)
class Needs:
    """A need is the least order that avoids a shortage up to some time. It may be negative.

    holding: (C, F, K, P), the need at each checkpoint. An order q leaves max(q - need, 0) units.
    shortage: the needs at which a shortage is charged, of max(need - q, 0) units. With backorders
        these are all of `holding`. A lost sale costs only once, so then they are its last row.
    waste: (F, K, P), the need over the order's whole life. Of an order q, max(q - need, 0) units
        expire. It is None for goods that keep.
    """

    holding: Array
    shortage: Array
    waste: Array | None = None

    def take(self, series: Array) -> Needs:
        waste = None if self.waste is None else self.waste[:, series]
        return Needs(self.holding[:, :, series], self.shortage[:, :, series], waste)

    def units_left(self, order: Array) -> Array:
        """(F, K): the expected units in stock after an order (F, K), summed over checkpoints."""
        left = np.maximum(order[..., None].astype(np.float32) - self.holding, 0)
        return left.mean(axis=-1, dtype=float).sum(axis=0)

    def units_short(self, order: Array) -> Array:
        """(F, K): the expected units short, with backorders summed over the checkpoints."""
        short = np.maximum(self.shortage - order[..., None].astype(np.float32), 0)
        return short.mean(axis=-1, dtype=float).sum(axis=0)

    def units_wasted(self, order: Array) -> Array:
        """(F, K): the expected units that an order (F, K) adds to those that expire."""
        if self.waste is None:
            return np.zeros(order.shape)
        wasted = np.maximum(order[..., None].astype(np.float32) - self.waste, 0)
        return wasted.mean(axis=-1, dtype=float)

    def effect_of_raising(self, smaller: Array, larger: Array) -> tuple[Array, Array]:
        """(F, K) each: the rise in `units_left` and the fall in `units_short` between two orders.

        If goods keep, each added unit is either needed or left, so one sweep gives both.
        """
        if self.waste is not None:
            more_left = self.units_left(larger) - self.units_left(smaller)
            return more_left, self.units_short(smaller) - self.units_short(larger)
        added = (larger - smaller).astype(np.float32)
        needed = self.holding - smaller[..., None].astype(np.float32)
        np.maximum(needed, 0, out=needed)
        np.minimum(needed, added[..., None], out=needed)
        needed_by_checkpoint = needed.mean(axis=-1).astype(float)

        more_left = ordered_sum(added - needed_by_checkpoint)
        fewer_short = ordered_sum(needed_by_checkpoint[-len(self.shortage) :])
        return more_left, fewer_short


@dataclass(frozen=True, kw_only=True)
class Economics:
    """The terms as the choice of a quantity needs them: per checkpoint and per review. (K,) each.

    underage, overage: the cost of a unit in `Needs.units_short`, and of one in `Needs.units_left`.
    order_cost, waste_cost, has_lots, constraints: as in `Terms`.
    later_mean, later_variance: of one review's demand, in the reviews that follow this one.
    """

    underage: Array
    overage: Array
    order_cost: Array
    waste_cost: Array
    has_lots: Array
    constraints: Constraints
    later_mean: Array
    later_variance: Array

    @classmethod
    def of(cls, terms: Terms, *, later_mean: Array, later_variance: Array) -> Economics:
        """`later_mean` and `later_variance` (K,) are those of one period."""
        # Backorders cost for as long as they wait, and a lost sale costs once.
        shortage_periods = terms.checkpoint_periods if terms.backorders else 1.0
        return cls(
            underage=terms.underage * shortage_periods,
            overage=terms.overage * terms.checkpoint_periods,
            order_cost=terms.order_cost,
            waste_cost=terms.waste_cost,
            has_lots=terms.has_lots,
            constraints=terms.constraints,
            later_mean=later_mean * terms.review_periods,
            later_variance=later_variance * terms.review_periods,
        )
