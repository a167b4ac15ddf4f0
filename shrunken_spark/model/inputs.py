"""A job's tables, and which of them holds each column that a setting names."""

from __future__ import annotations

import datetime
import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from shrunken_spark.data_warnings import DataWarning
from shrunken_spark.errors import InputError, missing_columns, quoted, suggestion
from shrunken_spark.forecasting.api import SeenHoliday
from shrunken_spark.frames.auxiliary_table import AuxiliaryTable
from shrunken_spark.frames.conversion import AnyFrame, as_pandas, column_names_of
from shrunken_spark.frames.kinds import distinct_labels, open_table
from shrunken_spark.frames.table import Table
from shrunken_spark.mathematics.problems.registry import user_code
from shrunken_spark.model.holiday_calendars import calendars_for, near_countries
from shrunken_spark.ordering.api import (
    DUE_DATE,
    EXPIRY_DATE,
    ON_HAND,
    QUANTITY,
    open_orders_table,
    stock_table,
    warnings_about_received,
    warnings_about_unused,
)
from shrunken_spark.series.auxiliary_rows import ITEMS, LIKE, OPEN_ORDERS, STOCK
from shrunken_spark.series.layout import COSTS, LIMITS, ORDER_TERMS, Layout
from shrunken_spark.series.schema import Schema
from shrunken_spark.settings import day
from shrunken_spark.specification import Specification

HISTORY = "history"
# There are fewer countries and regions than this, so a column with more has some that are refused.
_MOST_CODES = 10_000


class Purpose(enum.Enum):
    """What the tables are opened for, which decides the columns that they must have."""

    FIT = enum.auto()
    DECIDE = enum.auto()
    ORDER = enum.auto()
    BACKTEST = enum.auto()


@dataclass(frozen=True)
class Opened:
    """The history, the auxiliary tables beside it, and the warnings about their columns."""

    table: Table
    auxiliary_tables: list[AuxiliaryTable]
    warnings: list[DataWarning]


@dataclass(frozen=True)
class Inputs:
    """The frames that a user gave, pandas or Spark.

    as_of: the morning of an order.
    budget: the most that orders may be worth, as `Layout.checked_budget` gives it.
    current: a backtest's column of the orders that were really placed.
    unread: for each table, the columns that its file has but its frame lacks.
    """

    history: AnyFrame
    items: AnyFrame | None = None
    stock: AnyFrame | None = None
    open_orders: AnyFrame | None = None
    as_of: Any = None
    budget: float | None = None
    current: str | None = None
    unread: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def open(
        self,
        settings: Specification,
        purpose: Purpose,
        categories: tuple[str, ...] | None = None,
        seen_holidays: Sequence[SeenHoliday] = (),
    ) -> Opened:
        """Type and check the history on the engine that suits it, and describe the other tables.

        `categories` names the covariates that a fitted model reads as text. It is None for a fit.
        `seen_holidays` are those whose effects a fitted model holds.
        """
        self._require_frames(purpose)
        self._require_columns(settings, purpose)
        schema = replace(self._schema(settings, purpose), categories=categories)
        # A fit without a forecast leaves its series cached, for `decide` to reuse.
        for_later = purpose is Purpose.FIT and not settings.is_forecast
        table = open_table(self.history, schema, user_code(settings.problem), for_later=for_later)
        if settings.holidays:
            calendars = calendars_for(table, self._country_codes(settings), seen_holidays)
            table.schema = replace(table.schema, holiday_calendars=calendars)
        auxiliary_tables = self._auxiliary_tables(settings, purpose)
        warnings = []
        if schema.for_orders and purpose is not Purpose.FIT:
            warnings = self._warnings_about_columns(settings, purpose, schema)
        return Opened(table=table, auxiliary_tables=auxiliary_tables, warnings=warnings)

    @property
    def _frames(self) -> dict[str, Any]:
        """The frames in which a setting's column is looked for, in that order."""
        frames = {STOCK: self.stock, ITEMS: self.items, HISTORY: self.history}
        return {table: frame for table, frame in frames.items() if frame is not None}

    @property
    def _columns(self) -> dict[str, list[str]]:
        """The column names of each of `_frames`."""
        frames = self._frames
        if not _is_frame(self.history):  # It may be a pandas Series, for instance.
            frames[HISTORY] = as_pandas(self.history, [])
        return {table: column_names_of(frame) for table, frame in frames.items()}

    @property
    def _columns_in_files(self) -> dict[str, list[str]]:
        """The same, with the columns that a reader has left out of each frame."""
        return {
            table: [*names, *self.unread.get(table, ())] for table, names in self._columns.items()
        }

    def _country_codes(self, settings: Specification) -> set[str]:
        """The code that `holidays` is, or all those in its column in any table."""
        column = settings.holiday_column
        if column is None:
            return {str(settings.holidays)}
        tables = [table for table, names in self._columns.items() if column in names]
        frames = [self._frames[table] for table in tables]
        return {code for frame in frames for code in distinct_labels(frame, column, _MOST_CODES)}

    def _require_frames(self, purpose: Purpose) -> None:
        needed_columns = {
            STOCK: f"the keys and {ON_HAND!r}",
            ITEMS: "all or some of the keys",
            OPEN_ORDERS: f"the keys, {QUANTITY!r} and {DUE_DATE!r}",
        }
        for name, columns in needed_columns.items():
            frame = getattr(self, name)  # Each table's name is also that of its field.
            is_needed = name == STOCK and purpose is Purpose.ORDER
            if (frame is not None or is_needed) and not _is_frame(frame):
                raise InputError(f"{name} must be a DataFrame with {columns}.")

    def _require_columns(self, settings: Specification, purpose: Purpose) -> None:
        """Refuse if no table has a column that the purpose needs, and list what each one has."""
        columns = self._columns_in_files
        present = [name for names in columns.values() for name in names]
        missing = [name for name in _needed_columns(settings, purpose) if name not in present]
        if not missing:
            return
        if settings.holiday_column in missing:
            raise InputError(
                f"holidays is {settings.holidays!r}, which is neither a column nor a code in "
                f"capitals such as 'GB' or 'DE-BY'.{near_countries(str(settings.holidays))} The "
                f"columns are {quoted(dict.fromkeys(present))}. If it is in another table, give "
                "that as items (--items)."
            )
        if len(columns) == 1:
            error = missing_columns(missing, present)
            raise InputError(f"{error} If it is in another table, give that as items (--items).")
        first, *others = columns
        listed = " ".join(f"In {table}: {quoted(names)}." for table, names in columns.items())
        raise InputError(
            f"{first} has no column {quoted(missing)}, nor has the {' or the '.join(others)}. "
            f"{listed}{suggestion(missing[0], present)} "
            "Use one of these names, add the column, or give it in items (--items)."
        )

    def _schema(self, settings: Specification, purpose: Purpose) -> Schema:
        """The history's schema, which also says which named columns lie in other tables."""
        columns = self._columns
        named = _attribute_columns(settings)
        absent = [name for name in named if name not in columns[HISTORY]]
        in_other_tables = {*columns.get(STOCK, ()), *columns.get(ITEMS, ())}
        parameters = settings.parameter_columns.items()
        is_order = purpose is Purpose.ORDER
        has_order_date = is_order and self.as_of is not None
        has_order_terms = settings.has_order_terms or self.budget is not None
        return Schema(
            layout=Layout.pick(settings.values()),
            parameters={name: column for name, column in parameters if column not in absent},
            current=self.current,
            parameters_elsewhere={name: column for name, column in parameters if column in absent},
            absent=tuple(absent),
            in_stock_or_items=tuple(name for name in named if name in in_other_tables),
            for_orders=is_order or (has_order_terms and purpose is not Purpose.DECIDE),
            as_of=_ordinal_of(self.as_of) if has_order_date else None,
            has_expiry_dates=is_order and EXPIRY_DATE in columns[STOCK],
        )

    def _auxiliary_tables(self, settings: Specification, purpose: Purpose) -> list[AuxiliaryTable]:
        """What to take from each auxiliary table. Only an order needs the inventory."""
        items = self._attributes_table(settings, ITEMS)
        stock = self._attributes_table(settings, STOCK)
        open_orders = None
        like = None
        if purpose is Purpose.ORDER:
            stock = stock_table(settings, self._frames[STOCK], terms=stock)
            if self.open_orders is not None:
                open_orders = open_orders_table(settings, self.open_orders)
        if settings.like and purpose is not Purpose.FIT:
            like = self._like_table(settings, settings.like)
        return [table for table in (items, stock, open_orders, like) if table is not None]

    def _attributes_table(self, settings: Specification, table: str) -> AuxiliaryTable | None:
        """The columns that settings name in the items or the stock. None if there are none."""
        present = self._columns.get(table)
        if present is None:
            return None
        # The stock must have all keys, but one row of the items may serve all stores.
        keys = settings.keys
        if table == ITEMS:
            keys = tuple(key for key in keys if key in present)
        if not keys:
            raise InputError(
                f"items has none of the keys {quoted(settings.keys)}. Its columns are "
                f"{quoted(self._columns_in_files[table])}. Rename the item's key."
            )
        named = [name for name in _attribute_columns(settings) if name in present]
        if not named:
            return None
        labels = tuple(name for name in named if name in settings.labels)
        return AuxiliaryTable(
            name=table,
            frame=self._frames[table],
            keys=keys,
            date=None,
            columns=tuple(name for name in named if name not in labels),
            flags=tuple(name for name in named if name == settings.discontinued),
            labels=labels,
        )

    def _like_table(self, settings: Specification, like: str) -> AuxiliaryTable:
        """The column that names each new series' source, from the one table that has it."""
        table, *others = (table for table, names in self._columns.items() if like in names)
        if others:
            raise InputError(
                f"The column {like!r} of like is in both the {table} and the {others[0]}. Keep it "
                "in one of them."
            )
        present = self._columns[table]
        item_key = settings.keys[-1]
        if item_key not in present:
            raise InputError(
                f"like names another series by the last key, {item_key!r}, but {table} has no such "
                "column. Put the item's key last in keys."
            )
        return AuxiliaryTable(
            name=LIKE,
            frame=self._frames[table],
            keys=tuple(key for key in settings.keys if key in present),
            date=None,
            columns=(),
            labels=(like,),
            adds_series=True,  # A new series may have no row in the history yet.
        )

    def _warnings_about_columns(
        self, settings: Specification, purpose: Purpose, schema: Schema
    ) -> list[DataWarning]:
        used = {*schema.columns, *_attribute_columns(settings), EXPIRY_DATE}
        unused = {
            table: [name for name in names if name not in used]
            for table, names in self._columns_in_files.items()
        }
        # A backtest makes its own orders, and so has no use for those that are open.
        has_open_orders = self.open_orders is not None or purpose is not Purpose.ORDER
        has_expiry_dates = schema.has_expiry_dates or purpose is not Purpose.ORDER
        warnings = list(
            warnings_about_unused(
                settings, unused, has_open_orders=has_open_orders, has_expiry_dates=has_expiry_dates
            )
        )
        if self.open_orders is not None:
            names = [*column_names_of(self.open_orders), *self.unread.get(OPEN_ORDERS, ())]
            warnings += warnings_about_received(names)
        return warnings


def _is_frame(value: Any) -> bool:
    # The class is asked, because on a Spark Connect frame `columns` calls the server.
    return hasattr(type(value), "columns")


def _attribute_columns(settings: Specification) -> list[str]:
    """The columns that hold one value for each series, and may stand in any table."""
    named = [*settings.parameter_columns.values(), *settings.labels, settings.discontinued]
    return [name for name in dict.fromkeys(named) if name and name not in settings.keys]


def _needed_columns(settings: Specification, purpose: Purpose) -> list[str]:
    """The attribute columns that must be in some table for this purpose."""
    optional_settings: tuple[str, ...] = ()
    if purpose is Purpose.DECIDE:
        optional_settings = ORDER_TERMS
    elif purpose is Purpose.FIT:
        # A fit may come before the stock is known, and so does without what only an order needs.
        optional_settings = (*ORDER_TERMS, *LIMITS)
        if settings.has_order_terms:
            optional_settings += COSTS

    parameters = settings.parameter_columns.items()
    needed: list[str | None] = [
        column for name, column in parameters if name not in optional_settings
    ]
    needed += [*(settings.pool_by or ()), settings.holiday_column]
    if purpose is not Purpose.FIT:
        needed += [settings.like, settings.discontinued]
    if purpose in (Purpose.ORDER, Purpose.BACKTEST):
        needed += settings.supplier_columns
    return [name for name in _attribute_columns(settings) if name in needed]


def _ordinal_of(as_of: Any) -> int:
    try:
        text = day(as_of)
    except ValueError as error:
        raise InputError(f"as_of must be {error}; got {as_of!r}.") from None
    date = datetime.date.today() if text == "today" else datetime.date.fromisoformat(text)
    return int(np.datetime64(date, "us").astype(np.int64))
