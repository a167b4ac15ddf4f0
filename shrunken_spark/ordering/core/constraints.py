"""The quantities that one series may order. A new fixed limit on a line goes here."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.rounding import feasible_neighbours

# Quantities that differ by less than this share count as equal.
_TOLERANCE = 1e-9
_NEARLY_ZERO = 1e-30


@dataclass(frozen=True)
class Constraints:
    """The limits on each series' order, (K,) each.

    step: orders are multiples of this pack size. It is 0 for goods that are bought in any amount.
    minimum, maximum: every order lies between these, so a minimum above 0 forces an order.
        Where they conflict, the maximum wins.
    min_order: the supplier's minimum. An order is either zero or at least this.
    """

    step: Array
    minimum: Array
    maximum: Array
    min_order: Array

    @classmethod
    def single_units(cls, is_whole: Array) -> Constraints:
        """No limits, except that the series flagged by `is_whole` (K,) order whole units."""
        count = len(is_whole)
        return cls(
            step=np.where(is_whole, 1.0, 0.0),
            minimum=np.zeros(count),
            maximum=np.full(count, np.inf),
            min_order=np.zeros(count),
        )

    @property
    def can_force_a_lot(self) -> Array:
        """(K,): whether a pack or the supplier's minimum can make an order larger than its need."""
        has_packs = (self.step > 0) & (self.step != 1)
        return has_packs | (self.min_order > self.step)

    @property
    def least_order(self) -> Array:
        """(K,): the smallest order above zero. It is all but zero for goods of any amount."""
        _, smallest = self.neighbours(np.full(self.step.shape, _NEARLY_ZERO))
        return smallest

    def without_orders(self, is_idle: Array) -> Constraints:
        """Allow the series that are flagged in `is_idle` (K,) no order but zero."""
        return replace(
            self,
            minimum=np.where(is_idle, 0.0, self.minimum),
            maximum=np.where(is_idle, 0.0, self.maximum),
            min_order=np.where(is_idle, 0.0, self.min_order),
        )

    def neighbours(self, quantity: Array) -> tuple[Array, Array]:
        """The allowed orders just below and just above each quantity (..., K).

        Where no order is allowed on one side of a quantity, both are the one on the other side.
        Every policy rounds through this method, ours and the baselines alike.
        """
        smallest = np.maximum(np.maximum(self.minimum, self.min_order), 0)
        limits = dict(step=self.step, minimum=smallest, maximum=self.maximum)
        below, above = feasible_neighbours(quantity, limits)

        # Ordering nothing is allowed too, unless `minimum` forces an order.
        may_order_nothing = self.minimum <= 0
        is_under_smallest = quantity < below * (1 - _TOLERANCE)
        below = np.where(may_order_nothing & is_under_smallest, 0.0, below)
        above = np.where(may_order_nothing & (quantity <= 0), 0.0, above)

        # A maximum below the supplier's minimum leaves nothing to order.
        is_under_min_order = (above > 0) & (above < self.min_order * (1 - _TOLERANCE))
        cannot_order = may_order_nothing & is_under_min_order
        return np.where(cannot_order, 0.0, below), np.where(cannot_order, 0.0, above)
