"""The one way into ordering: all that other packages may import from it."""

from shrunken_spark.ordering.checks.order_checks import OrderChecks, warnings_about_orders
from shrunken_spark.ordering.checks.timing import warnings_about_time_unit
from shrunken_spark.ordering.checks.unused_columns import (
    warnings_about_received,
    warnings_about_unused,
)
from shrunken_spark.ordering.core.baselines import COVERS, SAFETY_FACTOR_SHIFTS
from shrunken_spark.ordering.core.simulation import Performance
from shrunken_spark.ordering.demand.source import DemandSource
from shrunken_spark.ordering.inputs.column_names import DUE_DATE, EXPIRY_DATE, ON_HAND, QUANTITY
from shrunken_spark.ordering.inputs.tables import open_orders_table, stock_table
from shrunken_spark.ordering.inputs.term_settings import TermSettings, missing_term_columns
from shrunken_spark.ordering.orders.budget_summary import BudgetSummary
from shrunken_spark.ordering.orders.columns import order_types
from shrunken_spark.ordering.orders.decider import OrderDecider
from shrunken_spark.ordering.orders.order_chunk import OrderChunk
from shrunken_spark.ordering.replay.backtest import FACTOR_MULTIPLES, BacktestReplay, ReplayTotals
from shrunken_spark.ordering.replay.calibration import Calibration, calibrate
from shrunken_spark.ordering.replay.chunk_groups import grouped_for_replay

__all__ = [
    "COVERS",
    "DUE_DATE",
    "EXPIRY_DATE",
    "FACTOR_MULTIPLES",
    "ON_HAND",
    "QUANTITY",
    "SAFETY_FACTOR_SHIFTS",
    "BacktestReplay",
    "BudgetSummary",
    "Calibration",
    "DemandSource",
    "OrderChecks",
    "OrderChunk",
    "OrderDecider",
    "Performance",
    "ReplayTotals",
    "TermSettings",
    "calibrate",
    "grouped_for_replay",
    "missing_term_columns",
    "open_orders_table",
    "order_types",
    "stock_table",
    "warnings_about_orders",
    "warnings_about_received",
    "warnings_about_time_unit",
    "warnings_about_unused",
]
