"""What each line would bring at other quantities than its own best one.

A supplier's minimum and a budget move quantities after the paths of demand are gone. So each line
keeps its expected outcome at a few allowed quantities, and is interpolated between them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.mathematics.rounding import nearest
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.constraints import Constraints
from shrunken_spark.ordering.core.projection import Projected

# Each stretch of a curve has its points at these shares of its length.
_BELOW_ALL_NEEDS = np.linspace(0, 1, 3, endpoint=False)
_UP_TO_THE_ORDER = np.linspace(0, 1, 10)
_UP_TO_ALL_NEEDS = np.linspace(0, 1, 6)[1:]
_UP_TO_ALL_WASTED = np.linspace(0, 1, 4)[1:]
_POINTS_UP_TO_ORDER = len(_BELOW_ALL_NEEDS) + len(_UP_TO_THE_ORDER) + 2
_POINTS_ABOVE_ORDER = len(_UP_TO_ALL_NEEDS) + len(_UP_TO_ALL_WASTED) + 1


@dataclass(frozen=True, kw_only=True)
class Curves:
    """The expected outcome at G ascending quantities, of which the first is 0. (G, ..., K) each.

    held, short, wasted: as in `Outcome`. risk: the chance of running out in the review.
    """

    quantity: Array
    held: Array
    short: Array
    wasted: Array
    risk: Array

    @classmethod
    def zeros(cls, shape: tuple[int, ...], *, above_order: bool) -> Curves:
        points = _POINTS_UP_TO_ORDER + (_POINTS_ABOVE_ORDER if above_order else 0)
        measures = {
            name: np.zeros((points, *shape), np.float32)
            for name in ("held", "short", "wasted", "risk")
        }
        return cls(quantity=np.zeros((points, *shape)), **measures)

    @classmethod
    def of(
        cls, projected: Projected, order: Array, constraints: Constraints, *, above_order: bool
    ) -> Curves:
        """The curves up to the `order` (F, K). With `above_order`, they go on to any quantity."""
        needs = projected.needs
        largest = _SortedNeeds(projected.largest_need)
        waste = None if needs.waste is None else _SortedNeeds(needs.waste)
        quantity = _points(largest, waste, order, constraints, above_order)
        left_of_largest, share_met = largest.left_and_share_met(quantity)

        def left_of(need: Array) -> Array:
            if np.array_equal(need, projected.largest_need):  # This is usual, and spares a sort.
                return left_of_largest
            return _SortedNeeds(need).left_and_share_met(quantity)[0]

        # What is short is the mean need, less the part of the order that is not left.
        short = [
            need.mean(axis=-1, dtype=float) - quantity + left_of(need) for need in needs.shortage
        ]
        held = ordered_sum(np.array([left_of(need) for need in needs.holding]))
        wasted = 0 * quantity if waste is None else waste.left_and_share_met(quantity)[0]
        return cls(
            quantity=quantity,
            held=held + projected.units_always_held,
            short=np.maximum(ordered_sum(np.array(short)), 0) + projected.units_always_short,
            wasted=wasted + projected.units_always_wasted,
            risk=np.where(projected.units_always_short > 0, 1.0, 1 - share_met),
        )

    def at(self, quantity: Array) -> Curves:
        """The outcome of other quantities, (K,) or (N, K). The result has that same shape."""
        measures = {name: values for name, values in vars(self).items() if name != "quantity"}
        interpolated = interpolate(quantity, self.quantity, list(measures.values()))
        return Curves(quantity=quantity, **dict(zip(measures, interpolated, strict=True)))

    def up_to(self, most: Array) -> Curves:
        """The same curves, with every point beyond `most` (K,), and the last, moved there."""
        is_moved = self.quantity > most
        is_moved[-1] = True
        return records.map_arrays(partial(np.where, is_moved), self.at(most), self)


def interpolate(quantity: Array, points: Array, curves: list[Array]) -> list[Array]:
    """Each of the `curves` (G, K) at the `quantity` (..., K). `points` (G, K) ascend.

    Beyond the last point, a curve goes on as its last stretch does.
    """
    series = np.arange(points.shape[-1])
    start = np.zeros(quantity.shape, dtype=np.int64)
    for inner_point in points[1:-1]:
        start += inner_point < quantity
    low, high = points[start, series], points[start + 1, series]
    share = (quantity - low) / np.where(high > low, high - low, np.inf)
    return [
        (1 - share) * curve[start, series] + share * curve[start + 1, series] for curve in curves
    ]


class _SortedNeeds:
    """Needs (F, K, P) in ascending order, from which any order's outcome is quick to read."""

    def __init__(self, needs: Array) -> None:
        self.ascending = np.sort(needs, axis=-1)

    def left_and_share_met(self, quantity: Array) -> tuple[Array, Array]:
        """(G, F, K) each: the units that each quantity leaves, and the share of needs it meets."""
        *shape, paths = self.ascending.shape
        flat = self.ascending.reshape(-1)
        first = paths * np.arange(flat.size // paths).reshape(shape)
        # A binary search for all quantities at once counts the needs that each one meets.
        met = np.zeros(quantity.shape, dtype=np.int64)
        for power in reversed(range(paths.bit_length())):
            more = np.minimum(met + (1 << power), paths)
            met = np.where(flat[first + more - 1] <= quantity, more, met)
        sums = self.ascending.cumsum(axis=-1, dtype=float).reshape(-1)
        sum_of_met = np.where(met > 0, sums[first + met - 1], 0)
        return (met * quantity - sum_of_met) / paths, met / paths


def _points(
    largest: _SortedNeeds,
    waste: _SortedNeeds | None,
    order: Array,
    constraints: Constraints,
    above_order: bool,
) -> Array:
    """(G, F, K): allowed quantities, which lie closest together where the curves bend."""

    def spread(shares: Array, first: Array, last: Array) -> Array:
        points = first + shares[:, None, None] * (last - first)
        return np.clip(nearest(points, *constraints.neighbours(points)), first, last)

    def rounded_up(quantity: Array) -> Array:
        return constraints.neighbours(quantity.astype(float))[1]

    least = np.minimum(constraints.least_order, order)
    meets_no_need, _ = constraints.neighbours(largest.ascending[..., 0].astype(float))
    meets_no_need = np.clip(meets_no_need, least, order)
    meets_all_needs = rounded_up(largest.ascending[..., -1])
    stretches = [
        np.zeros((1, *order.shape)),
        spread(_BELOW_ALL_NEEDS, least, meets_no_need),
        spread(_UP_TO_THE_ORDER, meets_no_need, np.clip(meets_all_needs, meets_no_need, order)),
        order[None],
    ]
    if above_order:
        meets_all_needs = np.maximum(meets_all_needs, order)
        all_wasted = meets_all_needs
        if waste is not None:
            most_sold = np.nan_to_num(waste.ascending[..., -1], posinf=0)
            all_wasted = np.maximum(rounded_up(most_sold), meets_all_needs)
        stretches += [
            spread(_UP_TO_ALL_NEEDS, order, meets_all_needs),
            spread(_UP_TO_ALL_WASTED, meets_all_needs, all_wasted),
            # From here on the curves are straight, so one more point gives their slopes.
            rounded_up(2 * all_wasted + 1)[None],
        ]
    return np.concatenate(stretches)
