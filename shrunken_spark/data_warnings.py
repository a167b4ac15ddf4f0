"""A warning as a record, which can be stored and shown, and can stop a strict job."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import dataclass

log = logging.getLogger(__name__)

# The kinds are public, and docs/warnings.md describes each. Every MLflow run gets a metric for
# every kind, so that runs can be compared.
KINDS = (
    # The rows and their dates.
    "lost_rows",
    "time_stamps",
    "stray_dates",
    "partial_period",
    "iso_weeks",
    "input_changed",
    # The series and their values.
    "outsized_series",
    "outsized_trend",
    "mostly_negative",
    "similar_keys",
    "few_fractions",
    "transactions",
    "level_moved",
    # The input of `decide`, compared with that of the fit.
    "short_history",
    "other_periods",
    "other_filter",
    # Covariates and the future.
    "unused_covariate",
    "unused_holidays",
    "leaking_covariate",
    "new_category",
    "unmatched_future",
    "missing_future",
    "far_covariate",
    "far_decision",
    # The stock, the items and the open orders.
    "missing_stock",
    "unmatched_stock",
    "repeated_stock",
    "negative_stock",
    "unchanged_stock",
    "expired_stock",
    "undated_stock",
    "missing_item",
    "unmatched_like",
    "unmatched_open_orders",
    "incomplete_open_orders",
    "due_twice",
    # The terms of orders.
    "unused_column",
    "wrong_time_unit",
    "minimum_in_order",
    "no_holding_cost",
    "missing_cost",
    "missing_supplier",
    "similar_suppliers",
    "minimum_out_of_reach",
    "wasteful_minimum",
    "short_shelf_life",
    # The sales from which orders are made.
    "stale_sales",
    "sales_after_as_of",
    "missing_dates",
    "week_ending",
    "vanished_group",
    # The settings of the run.
    "few_origins",
    "many_solves",
    "ignored_flag",
)


@dataclass(frozen=True)
class DataWarning:
    """A finding about a whole run.

    kind: one of KINDS.
    count: the number of rows, series or periods that the message is about.
    message: what was found, without a final full stop, so that examples can follow it.
    fix: what the user can do about it, in full sentences.
    """

    kind: str
    count: int
    message: str
    fix: str
    examples: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A count may arrive as a NumPy integer, and stored examples as a JSON list.
        object.__setattr__(self, "count", int(self.count))
        object.__setattr__(self, "examples", tuple(self.examples))

    @property
    def finding(self) -> str:
        """The message with its examples."""
        if not self.examples:
            return f"{self.message}."
        return f"{self.message}: {'; '.join(self.examples)}."

    def __str__(self) -> str:
        return f"{self.finding} {self.fix}"


@dataclass(frozen=True, kw_only=True)
class SeriesWording:
    """The words of a warning about some series. `predicate` follows a start such as "12 series"."""

    kind: str
    predicate: str
    fix: str

    def warning(self, count: int, examples: tuple[str, ...]) -> DataWarning:
        message = f"{count:,} series {self.predicate}"
        return DataWarning(
            kind=self.kind, count=count, message=message, fix=self.fix, examples=examples
        )


def warn(warnings: Iterable[DataWarning]) -> None:
    """Log the warnings."""
    for warning in warnings:
        if warning.kind != "many_solves":  # That kind is logged before the slow work starts.
            log.warning("%s", warning)
