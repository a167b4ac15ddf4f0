"""Turn chunks of series, with their stock, into today's purchase orders."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shrunken_spark.engines.chunks import Chunks
from shrunken_spark.forecasting.api import ForecastDecider, flagged_series_of
from shrunken_spark.frames.table import Table
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.lines import Lines
from shrunken_spark.ordering.demand.source import DemandSource
from shrunken_spark.ordering.inputs.column_names import ON_HAND
from shrunken_spark.ordering.inputs.expiry_dates import has_dated_stock
from shrunken_spark.ordering.inputs.purchases import Suppliers
from shrunken_spark.ordering.inputs.schedule import Schedule
from shrunken_spark.ordering.inputs.stock import Stock
from shrunken_spark.ordering.inputs.term_settings import TermSettings
from shrunken_spark.ordering.orders.checking import check_orders
from shrunken_spark.ordering.orders.chunk_plan import ChunkPlan
from shrunken_spark.ordering.orders.columns import order_columns, order_types
from shrunken_spark.ordering.orders.joint import JointOrders, ordered_jointly
from shrunken_spark.ordering.orders.notes import demand_flags_by_period, order_flags
from shrunken_spark.ordering.orders.order_chunk import OrderChunk
from shrunken_spark.ordering.policy import OrderPolicy
from shrunken_spark.ordering.replay.calibration import Calibration
from shrunken_spark.series.calendar import Calendar, View, ordinal_name
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.specification import Specification


class OrderDates(NamedTuple):
    """The first and last day of the slot in which the order is placed, and its own day, as text.

    `as_of` is None for an order that is simply placed before the coming period.
    """

    period_start: str
    period_end: str
    as_of: str | None


@dataclass(frozen=True, kw_only=True)
class OrderDecider:
    """What the executors need to order for any chunk. `outputs` are the columns, with SQL types.

    Map `decide` over the chunks, and give the result to `jointly`.
    """

    source: DemandSource
    term_settings: TermSettings
    holding_factor: float
    schedule: Schedule
    outputs: dict[str, str]
    by_supplier: bool
    budget: float | None

    @classmethod
    def of(
        cls,
        settings: Specification,
        source: DemandSource,
        calibration: Calibration,
        table: Table,
        budget: float | None,
    ) -> OrderDecider:
        """The decider for the orders that follow all of the table's sales."""
        has_budget = budget is not None
        period_type = table.calendar.frequency.sql_type
        has_expiry_dates = table.schema.has_expiry_dates
        return cls(
            source=source,
            term_settings=TermSettings.of(settings, calibration.persistence, has_budget=has_budget),
            holding_factor=calibration.holding_factor,
            schedule=Schedule.of_today(table.calendar, table.schema),
            outputs=order_types(settings, period_type, has_expiry_dates=has_expiry_dates),
            by_supplier=bool(settings.supplier),
            budget=budget,
        )

    @property
    def view(self) -> View:
        return self.source.decider.view

    @property
    def is_joint(self) -> bool:
        """Whether lines have to meet before their orders are final."""
        return self.by_supplier or self.budget is not None

    def jointly(
        self, alone: Chunks[OrderChunk], *, with_summary: bool = False
    ) -> AbstractContextManager[JointOrders]:
        """Yield the final orders, within the suppliers' minimums and the budget."""
        return ordered_jointly(
            alone, by_supplier=self.by_supplier, budget=self.budget, with_summary=with_summary
        )

    def order_dates(self, calendar: Calendar) -> OrderDates:
        """When the order is placed, for the report and the closing lines."""
        schedule = self.schedule
        (first,), (last,) = schedule.slots(1)
        has_own_day = schedule.in_days or schedule.periods_passed > 0 or schedule.as_of > first
        return OrderDates(
            period_start=ordinal_name(int(first), calendar.is_dated),
            period_end=ordinal_name(int(last), calendar.is_dated),
            as_of=ordinal_name(schedule.as_of, calendar.is_dated) if has_own_day else None,
        )

    def decide(self, chunk: SeriesChunk, with_diagnostics: bool = False) -> OrderChunk:
        """Plan each line alone, note what is unusual about each, and check the tables.

        With `with_diagnostics`, the sales also get the diagnostics that a fit runs on its own data.
        """
        plan = self._plan(chunk)
        demand_flags = demand_flags_by_period(plan)
        flags = order_flags(plan, demand_flags)
        columns = order_columns(plan, flags)
        orders = OrderChunk(
            keys=plan.series.keys,
            columns={name: columns[name] for name in self.outputs},
            observations=len(plan.series.batch.values),
            counts={**plan.series.counts, "stock_rows_added": plan.stock.rows_added_up},
            flagged_series=flagged_series_of(chunk, demand_flags),
            details=self._report_details(plan),
            order_checks=check_orders(plan, flags),
            suppliers=plan.suppliers,
            lines=self._lines(plan) if plan.weighs_lines else None,
        )
        return self.source.decider.with_counts_and_diagnostics(
            orders, chunk, plan.outlook.history, with_diagnostics
        )

    def _plan(self, chunk: SeriesChunk) -> ChunkPlan:
        """Read the terms, forecast the demand, read the stock, and choose the quantities."""
        policy = OrderPolicy(
            self.source, self.term_settings, chunk, has_dated_stock=has_dated_stock(chunk)
        )
        outlook = policy.outlook(self.schedule)
        stock = Stock.of(chunk, self.schedule, policy.terms)
        # A discontinued series needs no terms: its constraints allow no order but zero.
        has_terms = ~policy.lacks_terms | chunk.attributes.is_discontinued
        has_stock = ~np.isnan(stock.on_hand)
        planned = policy.plan(
            self.schedule,
            outlook,
            stock.inventory,
            holding_factors=np.array([self.holding_factor]),
            is_wanted=has_terms & has_stock,
        )
        only_policy = 0
        return ChunkPlan(
            chunk=chunk,
            series=outlook.history.series(self.view),
            schedule=self.schedule,
            terms=policy.terms,
            lacks_terms=policy.lacks_terms,
            lacks_waste_cost=policy.lacks_waste_cost,
            weighs_lines=self.term_settings.weighs_lines,
            suppliers=Suppliers.of(chunk) if self.is_joint else None,
            outlook=outlook,
            stock=stock,
            planned=planned.of_policy(only_policy),
        )

    def _lines(self, plan: ChunkPlan) -> Lines:
        assert plan.suppliers is not None
        is_ordered = ~np.isnan(plan.order) & ~plan.needs_nothing
        purchase = plan.suppliers.purchase(plan.terms, is_ordered)
        planned = replace(plan.planned, order=plan.order)
        return Lines.of(planned, plan.terms, purchase, self.holding_factor)

    def _report_details(self, plan: ChunkPlan) -> dict[str, Array]:
        """What the report shows of a series beside its columns, with a row for each series."""
        details = {ON_HAND: plan.stock.reported, "arrival_period": plan.arrival_period}
        if isinstance(self.source.decider, ForecastDecider):
            mean = np.where(plan.is_period_covered, plan.outlook.distributions.mean, np.nan)
            details["forecast"] = mean.T
        return details
