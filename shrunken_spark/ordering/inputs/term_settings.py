"""Turn the settings of ordering, and the columns that they name, into each series' terms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.batch import Array, Batch, raise_if_faulty
from shrunken_spark.mathematics.panels.seasons import timescales_of
from shrunken_spark.mathematics.rounding import multiples
from shrunken_spark.ordering.core.constraints import Constraints
from shrunken_spark.ordering.core.terms import Terms
from shrunken_spark.series.calendar import Calendar
from shrunken_spark.series.layout import COSTS, ORDER_TERMS, TIMING
from shrunken_spark.series.schema import Schema
from shrunken_spark.specification import Specification


@dataclass(frozen=True, kw_only=True)
class TermSettings:
    """What the settings say of the terms.

    same_for_all: those of ORDER_TERMS that are one number, with NaN for one that is not set.
        The others name a column, and their values come with each batch's parameters, as do the
        newsvendor's costs and limits.
    has_budget: whether the orders must keep within a budget.
    The other fields are as in `Terms`.
    """

    same_for_all: dict[str, float]
    time_unit: str
    backorders: bool
    has_costs: bool
    persistence: float
    sells_oldest_first: bool
    has_supplier_minimum: bool
    has_budget: bool

    @classmethod
    def of(
        cls, settings: Specification, persistence: float, *, has_budget: bool = False
    ) -> TermSettings:
        values = {name: getattr(settings, name) for name in ORDER_TERMS}
        numbers = {name: value for name, value in values.items() if not isinstance(value, str)}
        problem = settings.problem
        return cls(
            same_for_all={
                name: np.nan if number is None else number for name, number in numbers.items()
            },
            time_unit=settings.time_unit,
            backorders=settings.backorders,
            has_costs=problem.underage is not None or problem.overage is not None,
            persistence=persistence,
            sells_oldest_first=settings.sold_first == "oldest",
            has_supplier_minimum=bool(settings.supplier_minimum),
            has_budget=has_budget,
        )

    @property
    def weighs_lines(self) -> bool:
        """Whether lines limit one another, by their value."""
        return self.has_supplier_minimum or self.has_budget

    def for_single_lines(self) -> TermSettings:
        return replace(self, has_supplier_minimum=False, has_budget=False)

    def terms(self, batch: Batch, calendar: Calendar) -> tuple[Terms, Array]:
        """The checked terms of a batch's series, and (K,) flags of those that lack some.

        A series lacks terms if its cell for a cost, the lead time or the review is empty. Its unit
        cost counts only where lines are weighed by value. Such a series gets placeholders, from
        which no order may be made.
        """
        lead_time = self._checked_timing("lead_time", batch, least=0)
        review = self._checked_timing("review", batch, least=1)
        min_order = np.nan_to_num(self._checked_amount("min_order", batch))
        order_cost = np.nan_to_num(self._checked_amount("order_cost", batch))
        unit_cost = self._checked_amount("unit_cost", batch)
        shelf_life = self._checked_timing("shelf_life", batch, least=1, most=limits.SHELF_LIFE)
        constraints = _checked_constraints(batch, min_order)

        lacks_costs = batch.parameters.get("lacks_costs", False)
        lacks_terms = lacks_costs | np.isnan(lead_time) | np.isnan(review)
        if self.weighs_lines:
            lacks_terms |= np.isnan(unit_cost)
        waste_cost = self.waste_cost(batch)
        slots_per_period = calendar.frequency.days if self.time_unit == "day" else 1.0
        one_period = round(slots_per_period)
        terms = Terms(
            underage=batch.parameters["underage"],
            overage=batch.parameters["overage"],
            service_level=batch.parameters["level"],
            order_cost=order_cost,
            unit_cost=unit_cost,
            # Without a cost of its own, a unit that expires costs as much as any other leftover.
            waste_cost=np.where(np.isnan(waste_cost), batch.parameters["overage"], waste_cost),
            supplier_minimum=self._checked_amount("supplier_minimum", batch),
            shelf_life=np.nan_to_num(shelf_life, nan=np.inf),
            is_perishable=~np.isnan(shelf_life),
            lead_time=np.nan_to_num(lead_time, nan=one_period).astype(np.int64),
            review=np.nan_to_num(review, nan=one_period).astype(np.int64),
            has_whole_sales=batch.parameters["has_whole_values"],
            constraints=constraints,
            backorders=self.backorders,
            has_costs=self.has_costs,
            persistence=self.persistence,
            slots_per_period=slots_per_period,
            cycle=max(timescales_of(calendar.frequency.kind).cycle, 1),
            sells_oldest_first=self.sells_oldest_first,
            has_supplier_minimum=self.has_supplier_minimum,
        )
        return terms, lacks_terms

    def waste_cost(self, batch: Batch) -> Array:
        """(K,): each series' waste cost, else its unit cost, else NaN."""
        waste_cost = self._checked_amount("waste_cost", batch)
        return np.where(np.isnan(waste_cost), self._values("unit_cost", batch), waste_cost)

    def _values(self, name: str, batch: Batch) -> Array:
        """(K,): each series' value of one of ORDER_TERMS, with NaN for an empty cell."""
        if name in self.same_for_all:
            return np.full(len(batch), self.same_for_all[name], dtype=float)
        return batch.parameters[name]

    def _checked_timing(
        self, name: str, batch: Batch, least: int, most: int = limits.LEAD_TIME
    ) -> Array:
        """(K,): whole slots, or NaN for an empty cell."""
        values = self._values(name, batch)
        is_valid = (np.rint(values) == values) & (values >= least) & (values <= most)
        or_empty = ", or leave the cell empty for goods that keep" if name == "shelf_life" else ""
        raise_if_faulty(
            ~is_valid & ~np.isnan(values),
            batch.rows,
            lambda k: (
                f"has a {name} of {values[k]:g}. Give whole {self.time_unit}s from {least} to "
                f"{most:,}{or_empty}."
            ),
        )
        return values

    def _checked_amount(self, name: str, batch: Batch) -> Array:
        """(K,): a quantity or a cost, or NaN for an empty cell."""
        values = self._values(name, batch)
        raise_if_faulty(
            (values < 0) | np.isinf(values),
            batch.rows,
            lambda k: f"has {values[k]:g} for its {name}. Give 0 or more, or leave the cell empty.",
        )
        return values


def _checked_constraints(batch: Batch, min_order: Array) -> Constraints:
    constraints = Constraints(
        step=batch.parameters["step"],  # The pack size, from `Newsvendor.parameters`.
        minimum=batch.parameters["minimum"],
        maximum=batch.parameters["maximum"],
        min_order=min_order,
    )
    if "discontinued" in batch.parameters:
        constraints = constraints.without_orders(batch.parameters["discontinued"])
    _require_room_for_min_order(constraints, batch)
    return constraints


def _require_room_for_min_order(constraints: Constraints, batch: Batch) -> None:
    step, maximum, min_order = constraints.step, constraints.maximum, constraints.min_order
    fewest_packs, _ = multiples(min_order, maximum, step)
    smallest = np.where(step > 0, fewest_packs * step, min_order)
    # A maximum of zero is no fault: such a series simply orders nothing.
    raise_if_faulty(
        (smallest > maximum * (1 + 1e-9)) & (maximum > 0),
        batch.rows,
        lambda k: (
            f"must order at least {smallest[k]:g} for its min_order of {min_order[k]:g}, which is "
            f"above its maximum of {maximum[k]:g}. Lower the one or raise the other."
        ),
    )


def missing_term_columns(schema: Schema) -> tuple[str, ...]:
    """The columns that settings name for timing and costs, but that none of the tables has."""
    replayed: tuple[str, ...] = (*TIMING, *COSTS)
    if schema.layout.shelf_life:
        replayed += ("shelf_life", "waste_cost", "unit_cost")
    needed = [column for name, column in schema.parameters_elsewhere.items() if name in replayed]
    return tuple(column for column in needed if column not in schema.in_stock_or_items)
