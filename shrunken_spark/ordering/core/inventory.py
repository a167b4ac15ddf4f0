"""The stock on hand and the deliveries that are due."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.mathematics.batch import Array, ordered_sum


@dataclass(frozen=True)
class Cohorts:
    """Stock by its expiry, oldest first. A cohort is the units of a series that expire together.

    quantity: (L, F, K). A series with fewer than L cohorts has empty ones.
    expiry: (L, K), the slots for which a cohort can still be sold: a fraction, whole or infinite.
    """

    quantity: Array
    expiry: Array

    def with_fresh(self, quantity: Array, shelf_life: Array) -> Cohorts:
        """With one more cohort of the `quantity` (F, K), which keeps for `shelf_life` (K,)."""
        return Cohorts(
            np.concatenate([self.quantity, quantity[None]]), np.vstack([self.expiry, shelf_life])
        )

    def after_selling(self, demand: Array, oldest_first: bool) -> Cohorts:
        """What is left once the `demand` (K,) has been served as far as it can be."""
        selling_order = slice(None) if oldest_first else slice(None, None, -1)
        quantity = self.quantity[selling_order]
        left = np.clip(quantity.cumsum(axis=0) - demand, 0, quantity)
        return Cohorts(left[selling_order], self.expiry)

    def one_slot_older(self) -> tuple[Cohorts, Array]:
        """The cohorts that still have units a slot later, and (F, K) the units that expired."""
        has_expired = (self.expiry <= 1)[:, None]
        wasted = ordered_sum(np.where(has_expired, self.quantity, 0))
        quantity = np.where(has_expired, 0, self.quantity)
        is_empty = ~quantity.any(axis=1)
        # Empty cohorts go first, so that those which no series needs can be dropped.
        order = np.argsort(~is_empty, axis=0, kind="stable")[is_empty.sum(axis=0).min() :]
        older = Cohorts(
            quantity=np.take_along_axis(quantity, order[:, None], axis=0),
            expiry=np.take_along_axis(self.expiry - 1, order, axis=0),
        )
        return older, wasted


@dataclass(frozen=True)
class Inventory:
    """What each of F policies has of K series.

    on_hand: (F, K). With backorders it is negative while customers are waiting.
    due: (slots, F, K), the units that arrive as each slot begins. What is due after a series'
        protection interval cannot help today's order, and is left out.
    cohorts: the units on hand of the series that are perishable. None if no series is.
    """

    on_hand: Array
    due: Array
    cohorts: Cohorts | None = None

    @property
    def position(self) -> Array:
        """(F, K): the inventory position, which is the stock on hand plus all that is due."""
        return self.on_hand + self.due.sum(axis=0)

    def of_policies(self, policies: slice) -> Inventory:
        cohorts = self.cohorts
        if cohorts is not None:
            cohorts = Cohorts(cohorts.quantity[:, policies], cohorts.expiry)
        return Inventory(self.on_hand[policies], self.due[:, policies], cohorts)
