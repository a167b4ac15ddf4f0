"""Terms and distributions for tests of the NumPy core, from a few plain numbers."""

import numpy as np

from shrunken_spark.ordering.core.constraints import Constraints
from shrunken_spark.ordering.core.paths import DemandDistributions
from shrunken_spark.ordering.core.terms import Terms

DEFAULTS = dict(
    underage=1,
    overage=0.05,
    order_cost=0,
    step=1,
    min_order=0,
    minimum=0,
    maximum=np.inf,
    lead_time=1,
    review=1,
    unit_cost=1,
    waste_cost=0,
    shelf_life=np.inf,
)


def terms_of(
    count, backorders=False, has_costs=True, slots_per_period=1, sells_oldest_first=True, **changes
):
    """Each change is one number for all series, or one for each."""
    columns = {name: np.zeros(count) + value for name, value in (DEFAULTS | changes).items()}
    limits = {name: columns[name] for name in ("step", "minimum", "maximum", "min_order")}
    return Terms(
        underage=columns["underage"],
        overage=columns["overage"],
        service_level=columns["underage"] / (columns["underage"] + columns["overage"]),
        order_cost=columns["order_cost"],
        unit_cost=columns["unit_cost"],
        waste_cost=columns["waste_cost"],
        supplier_minimum=np.zeros(count),
        shelf_life=columns["shelf_life"],
        is_perishable=np.isfinite(columns["shelf_life"]),
        sells_oldest_first=sells_oldest_first,
        lead_time=columns["lead_time"].astype(int),
        review=columns["review"].astype(int),
        has_whole_sales=np.ones(count, dtype=bool),
        constraints=Constraints(**limits),
        backorders=backorders,
        has_costs=has_costs,
        persistence=0,
        slots_per_period=slots_per_period,
    )


def from_one_anchor(anchors, mean, width, is_whole=True):
    """Demand of mean + width * z, both (periods, K), where z is the table's only distribution."""
    count = mean.shape[1]
    return DemandDistributions(
        mean=mean,
        width=width,
        anchors=anchors,
        anchor_rows=np.zeros(mean.shape, dtype=int),
        own_residuals=np.zeros((0, count)),
        anchor_weight=np.ones(count),
        is_whole=np.full(count, is_whole),
    )
