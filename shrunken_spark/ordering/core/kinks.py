"""An expected cost that is straight between the needs of the paths, and bends at each of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.constraints import Constraints
from shrunken_spark.ordering.core.lots import COST_TOLERANCE
from shrunken_spark.ordering.core.needs import Needs

# These find a need to within a four-thousandth of the needs' range.
_BISECTIONS = 12
# This keeps a rounding error from moving an order whose slope is exactly zero.
_SLOPE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class KinkedCost:
    """The cost of an order starts by falling, as every unit avoids a shortage on every path.

    fall: (K,), by how much for each unit. largest_need: (F, K), beyond which it cannot fall.
    kinks: pairs of needs (F, K, P) and a cost, (K,) or (F, K). Each need that the order passes adds
        its path's share of that cost to the slope.
    """

    fall: Array
    largest_need: Array
    kinks: tuple[tuple[Array, Array], ...]

    @classmethod
    def of_holding_and_shortage(
        cls, needs: Needs, underage: Array, holding_cost: Array
    ) -> KinkedCost:
        shortage = [(need, underage) for need in needs.shortage]
        holding = [(need, holding_cost) for need in needs.holding]
        return cls(
            fall=underage * len(needs.shortage),
            largest_need=needs.shortage.max(axis=(0, -1)),
            kinks=(*shortage, *holding),
        )

    def plus(self, needs: Array, cost: Array) -> KinkedCost:
        """With this cost for every unit by which the order exceeds these needs."""
        return replace(self, kinks=(*self.kinks, (needs, cost)))

    def best_order(self) -> Array:
        """(F, K): the need at which the slope reaches zero. Bisection is quicker than a sort."""
        all_needs = [needs for needs, _ in self.kinks]
        paths = all_needs[0].shape[-1]
        # The slope is below zero at `low`, and not at `high`.
        low = np.minimum.reduce([needs.min(axis=-1) for needs in all_needs]) - 1
        high = self.largest_need
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            slope_added = sum(
                cost * _count(needs <= middle[..., None]) for needs, cost in self.kinks
            )
            is_past = slope_added >= self.fall * paths * (1 - _SLOPE_TOLERANCE)
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        passed = [np.where(needs <= high[..., None], needs, -np.inf) for needs in all_needs]
        return np.max(passed, axis=(0, -1)).astype(float)

    def cheaper_neighbour(self, quantity: Array, constraints: Constraints) -> Array:
        """(F, K): the cheaper of the two allowed orders around a quantity."""
        below, above = constraints.neighbours(quantity)
        if not (above > below).any():
            return below
        gap = (above - below)[..., None]
        rise = sum(
            cost * np.clip(above[..., None] - needs, 0, gap).mean(axis=-1)
            for needs, cost in self.kinks
        )
        return np.where(rise < self.fall * (above - below) * (1 - COST_TOLERANCE), above, below)


def _count(flags: Array) -> Array:
    """The true flags along the last axis. Summing them as bytes is several times quicker."""
    return flags.view(np.uint8).sum(axis=-1, dtype=np.uint16)
