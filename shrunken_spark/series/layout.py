"""The settings that say how a table's rows become series and observations."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from shrunken_spark.errors import InputError, quoted
from shrunken_spark.mathematics import limits
from shrunken_spark.settings import (
    REQUIRED,
    Converter,
    Settings,
    amount,
    names,
    one_of,
    setting,
    switch,
    text,
    whole,
)

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

# Columns of the output.
WEEKDAY = "weekday"
PERIOD_START = "period_start"
PERIOD_END = "period_end"
PERIOD_COLUMNS = (PERIOD_START, PERIOD_END)
_RESERVED_COLUMNS = (
    "decision",
    "saa_decision",
    "n_obs",
    "anchor_weight",
    "note",
    "expected_cost",
    "stockout_probability",
)

# Groups of settings. Each of these settings is a number, or a column with one for each series.
TIMING = ("lead_time", "review")
LIMITS = ("pack_size", "minimum", "maximum")
COSTS = ("service_level", "underage", "overage")
# Only orders use these.
ORDER_TERMS = (
    *TIMING,
    "min_order",
    "order_cost",
    "unit_cost",
    "supplier_minimum",
    "shelf_life",
    "waste_cost",
)

# The setting `holidays` is a code if it looks like one of these, and otherwise names a column.
_COUNTRY_CODE = re.compile(r"[A-Z]{2}(-.+)?")


def columns_that_are_set(*columns: str | None) -> list[str]:
    """The names among these optional columns, without the ones that are None."""
    return [column for column in columns if column]


def _some_names(value: Any) -> tuple[str, ...]:
    columns = names(value)
    if not columns:
        raise ValueError("one or more column names")
    return columns


def _two_names(value: Any) -> tuple[str, ...]:
    columns = names(value)
    if len(columns) != 2:
        raise ValueError("two column names, the lower limit and the upper")
    return columns


def _is_column_name(value: Any) -> bool:
    """Whether the value is text that does not start like a number."""
    return isinstance(value, str) and value != "" and value[0] not in "0123456789-."


def _periods_or_column(least: int, most: int = limits.LEAD_TIME) -> Converter:
    def convert(value: Any) -> int | str:
        if _is_column_name(value):
            return value
        try:
            return whole(least, most)(value)
        except ValueError as error:
            raise ValueError(f"{error}, or the name of a column") from None

    return convert


def _amount_or_column(value: Any) -> float | str:
    if _is_column_name(value):
        return value
    try:
        return amount(value)
    except ValueError as error:
        raise ValueError(f"{error}, or the name of a column") from None


@dataclass(frozen=True, kw_only=True)
class Layout(Settings):
    """The settings that are needed to read the history, without those of the method."""

    # Series, periods and observations.
    keys: Any = setting(REQUIRED, _some_names, "Columns that name a series.")
    value: Any = setting(REQUIRED, _some_names, "Column of the observed quantity.")
    date: str | None = setting(None, text, "Period column. Rows of one series and period add up.")
    window: int | None = setting(None, whole(1, limits.PERIODS), "Use the last so many periods.")
    period: str | None = setting(
        None, one_of("day", "week", "month"), "Sum dates to a day, week or month."
    )
    fill_zeros: bool = setting(
        False, switch, "Take absent periods as zero, from a series' first observation on."
    )
    by_weekday: bool = setting(False, switch, "Decide for each weekday apart.")
    cover: int = setting(
        1, whole(1, 1000), "Periods that a decision covers: lead time plus review."
    )
    exclude: str | None = setting(None, text, "Flag column for sold-out or closed periods.")
    negative: str = setting(
        "keep",
        one_of("keep", "zero", "drop", "error"),
        "Negative values: keep, zero, drop or error.",
    )
    detrend: bool = setting(
        False, switch, "Remove one linear trend, and put it back into the decision."
    )
    bounds: Any = setting(None, _two_names, "Columns of each series' known lower and upper limit.")
    pool_by: Any = setting(
        None, _some_names, "Columns whose groups get their own anchor and alpha."
    )
    week_start: str = setting("monday", one_of(*WEEKDAYS), "The day on which a week starts.")
    partial_period: str = setting(
        "drop", one_of("drop", "keep"), "A last period that is not over: drop or keep."
    )
    stray_dates: str = setting(
        "error",
        one_of("error", "drop", "keep"),
        "Dates far from all others, such as a mistyped year: error, drop or keep.",
    )

    # The forecast.
    forecast: str = setting(
        "none",
        one_of("none", "auto"),
        "auto: pool a forecast from the whole history, and decide from its residuals.",
        common=True,
    )
    ahead: int = setting(
        1, whole(1, 400), "With a forecast, decide each of the next so many periods."
    )
    covariates: Any = setting(None, _some_names, "Columns known in advance, such as a promotion.")
    own_forecast: str | None = setting(None, text, "Column of your own point forecast.")
    sold_out: str | None = setting(None, text, "Flag column: demand was at least the sales.")
    holidays: str | None = setting(
        None, text, "Forecast the holidays of a country, such as GB or DE-BY. A code or a column."
    )

    # Orders.
    lead_time: Any = setting(
        0, _periods_or_column(0), "Periods or days until an order arrives. A number or a column."
    )
    review: Any = setting(
        1, _periods_or_column(1), "Periods or days until the next order. A number or a column."
    )
    backorders: bool = setting(
        False, switch, "Unmet demand waits for the next delivery, and is not lost."
    )
    time_unit: str = setting(
        "period",
        one_of("period", "day"),
        "What lead_time, review and shelf_life count: period or day.",
    )
    min_order: Any = setting(
        None, _amount_or_column, "Order nothing, or at least so many. A number or a column."
    )
    order_cost: Any = setting(
        0, _amount_or_column, "The cost of placing a line, of any size. A number or a column."
    )
    like: str | None = setting(
        None, text, "Column with the last key of the series whose history a new one borrows."
    )
    discontinued: str | None = setting(None, text, "Flag column: order none, and warn of nothing.")
    unit_cost: Any = setting(
        None, _amount_or_column, "What a unit costs to buy. A number or a column."
    )
    supplier: Any = setting(None, _some_names, "Columns whose series are ordered together.")
    supplier_minimum: Any = setting(
        None,
        _amount_or_column,
        "A supplier's lines are worth nothing, or at least so much. A number or a column.",
    )
    shelf_life: Any = setting(
        None,
        _periods_or_column(1, limits.SHELF_LIFE),
        "Periods or days for which a unit can be sold, from its arrival. A number or a column.",
    )
    waste_cost: Any = setting(
        None,
        _amount_or_column,
        "The cost of a unit that expires. A number or a column. Default: unit_cost.",
    )
    sold_first: str = setting(
        "oldest", one_of("oldest", "newest"), "Which units customers take: oldest or newest."
    )

    @property
    def has_order_terms(self) -> bool:
        """Whether a term makes an order differ from a stock level for the one coming period.

        Then a fit also calibrates ordering, and a backtest replays it.
        """
        has_timing = self.lead_time != 0 or self.review != 1 or self.time_unit != "period"
        return has_timing or any(
            (self.min_order, self.order_cost, self.supplier_minimum, self.shelf_life)
        )

    @property
    def is_forecast(self) -> bool:
        return self.forecast == "auto" or self.own_forecast is not None

    @property
    def own_forecast_is_the_mean(self) -> bool:
        """Whether the user's forecast is taken as it is, and not as one input to ours."""
        return self.own_forecast is not None and self.forecast == "none"

    @property
    def horizon(self) -> int:
        """The number of coming periods that the decisions cover."""
        return self.ahead + self.cover - 1

    @property
    def output_keys(self) -> tuple[str, ...]:
        """The columns that name a series in the output."""
        return (*self.keys, WEEKDAY) if self.by_weekday else self.keys

    @property
    def holiday_column(self) -> str | None:
        """The column with each series' country code, if `holidays` is not itself a code."""
        if self.holidays is None or self.holidays in self.keys:
            return self.holidays
        return None if _COUNTRY_CODE.fullmatch(self.holidays) else self.holidays

    @property
    def supplier_columns(self) -> tuple[str, ...]:
        """The columns of `supplier` that are not keys."""
        return tuple(name for name in self.supplier or () if name not in self.keys)

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns that settings name, and that are read as keys, but are none."""
        columns = [*(self.pool_by or ()), *columns_that_are_set(self.like, self.holiday_column)]
        columns += self.supplier_columns
        return tuple(name for name in dict.fromkeys(columns) if name not in self.output_keys)

    def check(self) -> None:
        self._check_forecast()
        self._check_supplier()
        if self.has_order_terms:
            self.check_for_orders()
        if self.date is None:
            self._check_without_date()
        if self.by_weekday and (self.cover > 1 or self.period in ("week", "month")):
            raise InputError(
                "by_weekday decides for single days. Drop it, or drop cover and the longer period."
            )
        if self.detrend and (self.bounds or len(self.value) > 1):
            raise InputError("detrend takes one value column and no bounds. Drop one of them.")
        self._check_key_names()
        self._check_one_role_per_column()

    def check_for_orders(self) -> None:
        """Refuse settings with which no orders can be made."""
        if self.date is None:
            raise InputError("Orders need periods. Name the date column with date.")
        if self.cover > 1 or self.by_weekday:
            raise InputError(
                "Orders follow demand period by period. Drop cover and by_weekday: lead_time and "
                "review say how long an order must last, and a forecast follows weekdays."
            )

    def checked_budget(self, budget: Any) -> float | None:
        """The budget as a number, or None. Refuse one that these settings cannot keep to."""
        if budget is None:
            return None
        try:
            money = amount(budget)
        except ValueError as error:
            raise InputError(f"budget must be {error}; got {budget!r}.") from None
        if self.unit_cost is None:
            raise InputError(
                "A budget needs to know what each unit costs. Give unit_cost (--unit-cost). A "
                "saved model that lacks it must be fitted again."
            )
        self.check_for_orders()
        return money

    def _check_supplier(self) -> None:
        if self.supplier_minimum and not self.supplier:
            raise InputError(
                "supplier_minimum needs to know which series are ordered together. Name their "
                "columns in supplier (--supplier)."
            )
        if self.supplier_minimum and self.unit_cost is None:
            raise InputError(
                "supplier_minimum is a value, so it needs unit_cost (--unit-cost). For a minimum "
                "in units, set unit_cost to 1."
            )
        in_two_roles = set(self.supplier or ()) & {*self.value, self.date}
        if in_two_roles:
            raise InputError(
                f"The column {in_two_roles.pop()!r} cannot be both the supplier and the value or "
                "date. Name another column."
            )

    def _check_forecast(self) -> None:
        if self.covariates and self.forecast != "auto":
            raise InputError("covariates feed the pooled forecast. Set forecast to 'auto'.")
        if self.holidays and self.forecast != "auto":
            raise InputError("holidays feed the pooled forecast. Set forecast to 'auto'.")
        if self.ahead > 1 and not self.is_forecast:
            raise InputError(
                "Without a forecast, all coming periods get one decision. Set forecast to 'auto', "
                "or drop ahead."
            )
        if (self.is_forecast or self.sold_out) and len(self.value) > 1:
            raise InputError("A forecast, and sold_out, take one value column. Name one.")
        conflicts = self._in_use("by_weekday", "detrend", "bounds")
        if self.is_forecast and conflicts:
            raise InputError(
                "A forecast follows weekdays and levels itself, and takes no "
                f"{quoted(conflicts)}. Drop that; for a decision on each day of a week, set ahead "
                "to 7."
            )
        if self.ahead > 1 and PERIOD_START in map(str.lower, self.keys):
            raise InputError("With ahead, period_start tells the rows apart. Rename that key.")

    def _check_without_date(self) -> None:
        need_a_date = self._in_use(
            "window", "period", "fill_zeros", "by_weekday", "detrend", "sold_out", "like"
        )
        if self.is_forecast:
            need_a_date.append("forecast")
        if self.cover > 1:
            need_a_date.append("cover")
        if need_a_date:
            raise InputError(
                f"{quoted(need_a_date)} needs periods. Name the date column with date."
            )

    def _check_key_names(self) -> None:
        reserved = (*_RESERVED_COLUMNS, WEEKDAY) if self.by_weekday else _RESERVED_COLUMNS
        clashes = [key for key in self.keys if key.lower() in reserved]
        if clashes:
            raise InputError(
                f"The key {quoted(clashes)} has the name of an output column "
                f"({quoted(reserved)}). Rename it in the input."
            )

    def _check_one_role_per_column(self) -> None:
        columns = [*self.keys, *self.value, *(self.covariates or ())]
        columns += columns_that_are_set(
            self.date, self.exclude, self.sold_out, self.own_forecast, self.like, self.discontinued
        )
        if self.holiday_column not in self.keys:
            columns += columns_that_are_set(self.holiday_column)
        repeated = sorted({name for name in columns if columns.count(name) > 1})
        if repeated:
            raise InputError(
                f"The column {quoted(repeated)} is named more than once among keys, value, date, "
                "exclude, sold_out, covariates, own_forecast, like, discontinued and holidays. "
                "Give each its own column."
            )

    def _in_use(self, *setting_names: str) -> list[str]:
        """Those of the settings that have a value other than None or False."""
        return [name for name in setting_names if getattr(self, name)]
