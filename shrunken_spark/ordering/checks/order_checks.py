"""What ordering found wrong with a buyer's tables, as sums over chunks, and the warnings for it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from shrunken_spark.data_warnings import DataWarning, SeriesWording
from shrunken_spark.engines.passes import add_by_key
from shrunken_spark.frames.table import Dataset
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.checks.groups import GroupCounts, add_group_counts
from shrunken_spark.ordering.checks.timing import (
    warnings_about_dates,
    warnings_about_time_unit,
)
from shrunken_spark.ordering.checks.vanished_groups import warnings_about_groups
from shrunken_spark.ordering.inputs.schedule import Schedule
from shrunken_spark.series.auxiliary_rows import OPEN_ORDERS, STOCK
from shrunken_spark.series.keys import key_text_at
from shrunken_spark.series.notes import Note
from shrunken_spark.series.tally import Tally
from shrunken_spark.specification import Specification

# So many new items, or this share of all series, are routine and get only their note.
_FEW_NEW_ITEMS = 5
_FEW_NEW_SHARE = 0.1

# The notes that also draw a warning.
_WARNING_FOR_NOTE = {
    Note.MISSING_STOCK: SeriesWording(
        kind="missing_stock",
        predicate=(
            "have no stock row, or an empty on_hand, lead time, review or cost, and got no order"
        ),
        fix="Give each a row, and fill in those cells. Write 0 where there is no stock.",
    ),
    Note.REPEATED_STOCK: SeriesWording(
        kind="repeated_stock",
        predicate="have stock rows that repeat, and got no order",
        fix=(
            "Remove the repeats, and give the count of one day only. To have rows added up, tell "
            "them apart by a column such as the bin or the lot."
        ),
    ),
    Note.NEGATIVE_STOCK: SeriesWording(
        kind="negative_stock",
        predicate="have negative stock or deliveries, which were taken as zero",
        fix="Count them again. If customers are waiting for that stock, set backorders.",
    ),
    Note.EXPIRED_STOCK: SeriesWording(
        kind="expired_stock",
        predicate="have stock that has already expired, which was not counted",
        fix="Take it off the shelf and out of the stock, or correct its expiry_date.",
    ),
    Note.UNDATED_STOCK: SeriesWording(
        kind="undated_stock",
        predicate="have a short shelf life, but stock without a date, which was taken as fresh",
        fix="If it is older, the orders are too low. Give the stock a row for each expiry_date.",
    ),
    Note.MISSING_UNIT_COST: SeriesWording(
        kind="missing_cost",
        predicate="have no unit cost, which a budget or a supplier's minimum needs: no order",
        fix="Fill in their unit_cost.",
    ),
    Note.UNKNOWN_VALUE: SeriesWording(
        kind="missing_cost",
        predicate="have no unit cost, so the value of their orders is unknown",
        fix="Fill in their unit_cost.",
    ),
    Note.MISSING_WASTE_COST: SeriesWording(
        kind="missing_cost",
        predicate=(
            "have a shelf life, but no waste cost. A unit that expires was charged only its overage"
        ),
        fix="If waste costs more, the orders are too high. Give unit_cost or waste_cost.",
    ),
    Note.MISSING_SUPPLIER: SeriesWording(
        kind="missing_supplier",
        predicate="have no supplier, and were ordered alone",
        fix="Fill in their supplier.",
    ),
    Note.MINIMUM_OUT_OF_REACH: SeriesWording(
        kind="minimum_out_of_reach",
        predicate="need an order, but got none, as their supplier's minimum cannot be reached",
        fix="Check supplier_minimum, unit_cost and maximum, or order these by hand.",
    ),
    Note.MINIMUM_DOES_NOT_PAY: SeriesWording(
        kind="minimum_out_of_reach",
        predicate=(
            "will run out, but got no order, as their supplier's minimum would cost more in "
            "holding and waste than it saves"
        ),
        fix="Check supplier_minimum and the costs, ask for a lower minimum, or order by hand.",
    ),
    Note.SIMILAR_SUPPLIER: SeriesWording(
        kind="similar_suppliers",
        predicate="have suppliers that are spelled nearly alike, and were ordered apart",
        fix="If it is one supplier, spell it in one way, or its minimum is bought twice.",
    ),
    Note.FILL_UP_EXPIRES: SeriesWording(
        kind="wasteful_minimum",
        predicate="were raised so far for their supplier's minimum that much of it will expire",
        fix="Check their expected_waste. Ask for a lower minimum, or leave these orders out.",
    ),
    Note.LIFE_SHORTER_THAN_REVIEW: SeriesWording(
        kind="short_shelf_life",
        predicate="have a shelf life that is shorter than their review, and so will run out",
        fix="Order them more often, or check that shelf_life counts in time_unit, as review does.",
    ),
    Note.MISSING_ITEM: SeriesWording(
        kind="missing_item",
        predicate="have no row in items, and so lack their terms",
        fix="Add them there, or check how their keys are spelled.",
    ),
    Note.UNMATCHED_LIKE: SeriesWording(
        kind="unmatched_like",
        predicate="are new, but the series that they are like has no sales in the history",
        fix=(
            "Check its spelling. It is looked for under the same other keys, such as the same "
            "store."
        ),
    ),
    Note.OPEN_ORDER_UNDATED: SeriesWording(
        kind="incomplete_open_orders",
        predicate="have an open order with no due date, which was counted as arriving now",
        fix="Give each line its due_date.",
    ),
    Note.OPEN_ORDER_WITHOUT_QUANTITY: SeriesWording(
        kind="incomplete_open_orders",
        predicate="have an open order with an empty or negative quantity, which was not counted",
        fix="Give each line the quantity still to come, or remove it.",
    ),
    Note.DUE_TWICE: SeriesWording(
        kind="due_twice",
        predicate=(
            "have goods due both in the stock's due_ columns and in the open orders. Both were "
            "counted"
        ),
        fix="If they are the same goods, the orders are too low: remove the due_ columns.",
    ),
}
# The notes whose series each chunk counts. Many new series draw the warning unmatched_stock.
TALLIED_NOTES = (*_WARNING_FOR_NOTE, Note.NEW_WITHOUT_SALES)


@dataclass(frozen=True, kw_only=True)
class OrderChecks:
    """What ordering found in some chunks. The checks of all chunks add up.

    series: the number whose terms were used.
    noted: the series with each of TALLIED_NOTES.
    timing_like_days, groups: as `count_timing_like_days` and `count_groups` give them.
    stock_digest: a hash of the stock, by which the next run sees whether it has changed.
    """

    series: int = 0
    noted: dict[Note, Tally] = field(default_factory=dict)
    timing_like_days: dict[str, int] = field(default_factory=dict)
    groups: dict[str, GroupCounts | None] = field(default_factory=dict)
    stock_digest: int = 0

    def __add__(self, other: OrderChecks) -> OrderChecks:
        return OrderChecks(
            series=self.series + other.series,
            noted=add_by_key(self.noted, other.noted),
            timing_like_days=add_by_key(self.timing_like_days, other.timing_like_days),
            groups=add_by_key(self.groups, other.groups, add_group_counts),
            stock_digest=(self.stock_digest + other.stock_digest) % 2**64,
        )


def tally_notes(flags: Mapping[Note, Array], keys: pd.DataFrame) -> dict[Note, Tally]:
    """Count the series (K,) of each flag that is among TALLIED_NOTES."""
    # With equal sizes, a tally's examples go by their keys.
    equal_sizes = np.zeros(len(keys))
    key_of = partial(key_text_at, keys)
    return {
        note: Tally.of(flags[note], equal_sizes, key_of) for note in TALLIED_NOTES if note in flags
    }


def warnings_about_orders(
    settings: Specification, dataset: Dataset, checks: OrderChecks
) -> Iterator[DataWarning]:
    """All warnings about an order's tables and settings, given the checks of all its chunks."""
    calendar = dataset.table.calendar
    unmatched = {
        table: findings.unmatched_keys for table, findings in dataset.auxiliary_findings.items()
    }
    yield from warnings_about_dates(settings, Schedule.of_today(calendar, dataset.table.schema))
    yield from warnings_about_groups(checks.groups, settings, calendar)
    yield from warnings_about_time_unit(settings, calendar, checks.timing_like_days, checks.series)
    yield from _minimum_in_order(settings)
    yield from _no_holding_cost(settings)
    yield from _warnings_from_notes(checks.noted)
    yield from _unmatched_stock(unmatched.get(STOCK, Tally()), checks)
    yield from _unmatched_open_orders(unmatched.get(OPEN_ORDERS, Tally()))


def _minimum_in_order(settings: Specification) -> Iterator[DataWarning]:
    minimum = settings.problem.minimum
    is_column = isinstance(minimum, str)
    if is_column or minimum > 0:
        as_typed = minimum if is_column else f"{minimum:g}"
        yield DataWarning(
            kind="minimum_in_order",
            count=1,
            message=(
                "minimum is a floor under every order, so it is bought even where stock is ample"
            ),
            fix=f"For a supplier's minimum, use min_order (--min-order {as_typed}) in its place.",
        )


def _no_holding_cost(settings: Specification) -> Iterator[DataWarning]:
    problem = settings.problem
    if settings.order_cost and problem.underage is None and problem.overage is None:
        yield DataWarning(
            kind="no_holding_cost",
            count=1,
            message=(
                "order_cost was weighed against a holding cost of 1 a unit and period, as none is "
                "set"
            ),
            fix="Give overage (--overage), in the same money as order_cost.",
        )


def _warnings_from_notes(noted: Mapping[Note, Tally]) -> Iterator[DataWarning]:
    for note, wording in _WARNING_FOR_NOTE.items():
        series = noted.get(note, Tally())
        if series.count:
            yield wording.warning(series.count, series.texts)


def _unmatched_stock(keys: Tally, checks: OrderChecks) -> Iterator[DataWarning]:
    """Warn of the stock's `keys` that could not become series, and of unusually many new series.

    A few new series are routine, unless others lack their stock, as when a key is misspelled.
    """
    new_series = checks.noted[Note.NEW_WITHOUT_SALES]
    are_many = new_series.count > max(_FEW_NEW_ITEMS, _FEW_NEW_SHARE * checks.series)
    if are_many or checks.noted[Note.MISSING_STOCK].count:
        keys += new_series
    if keys.count:
        yield DataWarning(
            kind="unmatched_stock",
            count=keys.count,
            message=f"{keys.count:,} key(s) of the stock have no history, and got no order",
            fix="Check their spelling. For a new item, name the series that it resembles in like.",
            examples=keys.texts,
        )


def _unmatched_open_orders(keys: Tally) -> Iterator[DataWarning]:
    if keys.count:
        yield DataWarning(
            kind="unmatched_open_orders",
            count=keys.count,
            message=f"{keys.count:,} key(s) of the open orders match no series, and did not count",
            fix="Check their spelling, or the same goods may be bought again.",
            examples=keys.texts,
        )
