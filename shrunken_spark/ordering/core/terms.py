"""Each series' costs, timing and constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.constraints import Constraints

# Beyond the review, perishable goods are forecast for a cycle, but for at least so many periods.
_FEWEST_PERIODS_BEYOND_REVIEW = 2


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The terms on which K series are ordered. The arrays are (K,).

    Time is counted in slots, which are days or periods. Slot 0 is that of the order.

    underage, overage: the cost of a unit short, and that of holding a unit for a period.
    service_level: underage / (underage + overage), or the level that the user asked for.
    order_cost: the fixed cost of any order above zero.
    unit_cost: what a unit costs to buy, or NaN. waste_cost: the cost of a unit that expires.
    supplier_minimum: what the series' own cell says of its supplier's minimum, or NaN.
    shelf_life: the slots for which a unit can be sold from its arrival. It may be infinite.
    is_perishable: whether the series has a shelf life, or stock with an expiry date.
    lead_time, review: whole slots, until an order arrives and until the next one is placed.
    has_whole_sales: whether the series has only ever sold whole units.
    backorders: whether customers wait for what is out of stock. If not, the sale is lost.
    has_costs: whether underage and overage are real costs. If not, they only stand for the service
        level, which is then the chance of getting through a review without running out.
    persistence: the correlation between the residuals of two periods.
    slots_per_period: the days in a period if the slots are days, and otherwise 1.
    cycle: the fewest periods whose mean is a usual period's, such as the seven days of a week.
    has_supplier_minimum: whether lines may have to be raised to reach a supplier's minimum.
    """

    underage: Array
    overage: Array
    service_level: Array
    order_cost: Array
    unit_cost: Array
    waste_cost: Array
    supplier_minimum: Array
    shelf_life: Array
    is_perishable: Array
    lead_time: Array
    review: Array
    has_whole_sales: Array
    constraints: Constraints
    backorders: bool
    has_costs: bool
    persistence: float
    slots_per_period: float = 1.0
    cycle: int = 1
    sells_oldest_first: bool = True
    has_supplier_minimum: bool = False

    def __len__(self) -> int:
        return len(self.lead_time)

    def in_single_units(self, is_whole: Array) -> Terms:
        """These terms without packs, limits and order costs. `is_whole` (K,) flags whole units."""
        return replace(
            self,
            order_cost=np.zeros(len(self)),
            constraints=Constraints.single_units(is_whole),
        )

    @property
    def protection_interval(self) -> Array:
        """(K,): the slots until the next order arrives. Today's order must last until then."""
        return self.lead_time + self.review

    @property
    def horizon(self) -> int:
        """The longest protection interval of all series."""
        return int(self.protection_interval.max(initial=1))

    @property
    def slots_forecast(self) -> Array:
        """(K,): the slots whose demand is forecast. Only the waste depends on any after the review.

        Later demand is taken to stay at its level, which keeps a long shelf life quick.
        """
        periods_beyond = max(self.cycle, _FEWEST_PERIODS_BEYOND_REVIEW)
        slots_beyond = np.clip(
            self.shelf_life - self.review, 0, np.ceil(periods_beyond * self.slots_per_period)
        )
        beyond = np.where(self.is_perishable, slots_beyond, 0).astype(np.int64)
        return self.protection_interval + beyond

    @property
    def needs_usual_demand(self) -> Array:
        """(K,): whether the order depends on a usual period, which takes a whole cycle to tell."""
        return self.has_lots | self.is_perishable | self.has_supplier_minimum

    @property
    def has_lots(self) -> Array:
        """(K,): whether the terms can force, or reward, an order larger than one review needs."""
        return self.constraints.can_force_a_lot | (self.order_cost > 0)

    @property
    def review_periods(self) -> Array:
        """(K,): the length of a review in periods, which may be a fraction."""
        return self.review / self.slots_per_period

    @property
    def checkpoints(self) -> Array:
        """(K,): how often in a review stock is charged its holding cost: about once a period."""
        return np.clip(np.rint(self.review_periods), 1, self.review).astype(np.int64)

    @property
    def checkpoint_periods(self) -> Array:
        """(K,): the periods of holding that one checkpoint charges for."""
        return self.review_periods / self.checkpoints

    def is_checkpoint(self, since_arrival: Array) -> Array:
        """Whether a checkpoint falls so many slots (..., K) after an order arrives.

        The checkpoints are spread evenly over each review, and the last one is at its end.
        """
        passed = since_arrival * self.checkpoints // self.review
        passed_a_slot_earlier = (since_arrival - 1) * self.checkpoints // self.review
        return (since_arrival > 0) & (passed > passed_a_slot_earlier)
