"""The columns of the orders. docs/orders.md says what each means."""

from __future__ import annotations

import numpy as np

from shrunken_spark.errors import InputError
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.orders.chunk_plan import ChunkPlan
from shrunken_spark.series.notes import Note, joined_notes
from shrunken_spark.specification import Specification


def order_types(settings: Specification, period_type: str) -> dict[str, str]:
    """The columns that follow the keys, with their SQL types, less any that is named as a key."""
    keys = {key.lower() for key in settings.keys}
    if "order" in keys:
        raise InputError("The key 'order' has the name of the orders' column. Rename it.")
    types = {
        "order": "double",
        "arrival_date": period_type,
        "expected_stock": "double",
        "expected_cost": "double",
        "stockout_before_arrival": "double",
        "note": "string",
        "period_start": period_type,
        "period_end": period_type,
    }
    return {name: sql_type for name, sql_type in types.items() if name not in keys}


def order_columns(plan: ChunkPlan, flags: dict[Note, Array]) -> dict[str, Array]:
    """(K,) for each column of `order_types`. `flags` are those of the notes."""
    calendar = plan.chunk.calendar
    planned = plan.planned
    slots = plan.schedule.slots(plan.terms.horizon)
    # The slot of the order itself may have begun before its morning.
    arrival_dates = calendar.output_column(np.maximum(slots.first, plan.schedule.as_of))

    def unless_discontinued(values: Array) -> Array:
        """A discontinued series is meant to run out, so that is neither a cost nor a risk."""
        return np.where(plan.is_discontinued, 0.0, values)

    return {
        "order": plan.order,
        "arrival_date": arrival_dates[plan.terms.lead_time],
        "expected_stock": planned.stock_at_arrival,
        "expected_cost": unless_discontinued(planned.cost),
        "stockout_before_arrival": unless_discontinued(planned.stockout_before_arrival),
        "note": joined_notes(flags, plan.outlook.note_details),
        "period_start": calendar.output_column(slots.first[:1]).repeat(len(plan)),
        "period_end": calendar.output_column(slots.last[:1]).repeat(len(plan)),
    }
