"""The columns of the orders. docs/orders.md says what each means."""

from __future__ import annotations

import numpy as np
import pandas as pd

from shrunken_spark.errors import InputError, quoted
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.orders.chunk_plan import ChunkPlan
from shrunken_spark.series.notes import Note, joined_notes
from shrunken_spark.specification import Specification

_DECIMALS_OF_MONEY = 9


def order_types(
    settings: Specification, period_type: str, *, has_expiry_dates: bool = False
) -> dict[str, str]:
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
        "order_value": "double",
    }
    if settings.shelf_life or has_expiry_dates:
        types["expected_waste"] = "double"
    if settings.supplier:
        types["supplier_total"] = "double"
        clashes = [name for name in settings.supplier_columns if name.lower() in types]
        if clashes:
            raise InputError(
                f"The supplier's column {quoted(clashes)} has the name of a column of the orders. "
                "Rename it."
            )
        types |= dict.fromkeys(settings.supplier_columns, "string")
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

    unit_cost = plan.terms.unit_cost
    if plan.chunk.schema.layout.unit_cost is not None:
        unit_cost = np.where(plan.order == 0, 0, unit_cost)  # Zero units are worth 0 at any cost.
    labels = pd.DataFrame() if plan.suppliers is None else plan.suppliers.labels
    return {
        "order": plan.order,
        "arrival_date": arrival_dates[plan.terms.lead_time],
        "expected_stock": planned.stock_at_arrival,
        "expected_cost": unless_discontinued(planned.cost),
        "stockout_before_arrival": unless_discontinued(planned.stockout_before_arrival),
        "note": joined_notes(flags, plan.outlook.note_details),
        "period_start": calendar.output_column(slots.first[:1]).repeat(len(plan)),
        "period_end": calendar.output_column(slots.last[:1]).repeat(len(plan)),
        "order_value": without_rounding_noise(plan.order * unit_cost),
        "expected_waste": planned.waste,
        "supplier_total": np.full(len(plan), np.nan),  # It is known once a supplier's lines meet.
        **{name: labels[name].to_numpy() for name in plan.chunk.schema.layout.supplier_columns},
    }


def without_rounding_noise(money: Array) -> Array:
    """So that 134 units at 0.30 are worth 40.2, and not 40.199999999999996."""
    return money.round(_DECIMALS_OF_MONEY)
