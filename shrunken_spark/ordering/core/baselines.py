"""The usual order-up-to policies, which the inventory backtest replays under our terms."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.rounding import nearest
from shrunken_spark.ordering.core.lots import economic_order_quantity
from shrunken_spark.ordering.core.terms import Terms

# Each baseline is replayed at several settings, which trace its curve of stock against service.
# These are added to the safety factor z that the service level gives.
SAFETY_FACTOR_SHIFTS = (0.0, -1.0, -0.5, 0.5, 1.0)
# These are multiples of the mean demand in the lead time plus the review.
COVERS = (0.5, 0.75, 0.9, 1.0, 1.1, 1.2, 1.33, 1.5, 1.67, 1.85, 2.0, 2.25, 2.5, 3.0, 4.0)
BASELINE_COUNT = len(SAFETY_FACTOR_SHIFTS) + len(COVERS)


@dataclass(frozen=True)
class RecentSales:
    """(K,) each: the mean and standard deviation of a period's sales, and whether any is known."""

    mean: Array
    deviation: Array
    is_known: Array

    @classmethod
    def of(cls, sales: Array) -> RecentSales:
        """From sales (periods, K) that are NaN where they are unknown."""
        count = (~np.isnan(sales)).sum(axis=0)
        mean = np.nansum(sales, axis=0) / np.maximum(count, 1)
        variance = np.nansum((sales - mean) ** 2, axis=0) / np.maximum(count - 1, 1)
        return cls(mean=mean.clip(0), deviation=np.sqrt(variance), is_known=count > 0)


def baseline_orders(
    recent: RecentSales, position: Array, terms: Terms, later_reviews: Array | float = 0
) -> Array:
    """(BASELINE_COUNT, K): the orders that raise each inventory position to its order-up-to level.

    The first levels are the mean plus a safety stock, and the others are multiples of the mean.

    later_reviews: (K,), the reviews of mean demand that are added to every level.
    """
    periods = terms.protection_interval / terms.slots_per_period
    mean_demand = recent.mean * periods
    safety_factors = _safety_factor(terms.service_level) + np.array(SAFETY_FACTOR_SHIFTS)[:, None]
    with_safety_stock = mean_demand + safety_factors * recent.deviation * np.sqrt(periods)
    multiples_of_mean = mean_demand * np.array(COVERS)[:, None]
    order_up_to_levels = np.vstack([with_safety_stock, multiples_of_mean])
    order_up_to_levels += later_reviews * recent.mean * terms.review_periods
    shortfall = np.maximum(order_up_to_levels - position, 0)
    return _rounded_as_a_buyer_would(shortfall, recent.mean, terms)


def _safety_factor(service_level: Array) -> Array:
    """(K,): the normal quantile of each service level. Few levels are distinct."""
    distinct, index = np.unique(service_level, return_inverse=True)
    return np.array([NormalDist().inv_cdf(level) for level in distinct])[index]


def _rounded_as_a_buyer_would(shortfall: Array, mean: Array, terms: Terms) -> Array:
    """Round to the nearest unit. With lots, go on up to the economic order and to a whole lot."""
    without_lots = nearest(shortfall, *terms.constraints.neighbours(shortfall))

    units = np.where(terms.has_whole_sales, np.rint(shortfall), shortfall)
    economic_order = economic_order_quantity(terms.order_cost, mean, terms.overage)
    wanted = np.where(units > 0, np.maximum(units, economic_order), 0)
    _, whole_lot = terms.constraints.neighbours(wanted)
    return np.where(terms.has_lots, whole_lot, without_lots)
