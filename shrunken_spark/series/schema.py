"""The columns that a job reads, by role."""

from __future__ import annotations

from dataclasses import dataclass, field

from shrunken_spark.mathematics.panels.holidays import HolidayCalendar
from shrunken_spark.series.layout import Layout, columns_that_are_set

# The orders really placed, which the setting `current` names, are the last of `Schema.measures`.
CURRENT_ORDER_COLUMN = -1


@dataclass(frozen=True)
class Schema:
    """The columns that a job reads from the history, and where it finds the others.

    parameters: for each parameter that varies by series, its column in the history.
    current: a column of the user's own decisions, which is carried beside the values.
    categories: the covariates that a fit treated as categories, or None before a fit.
    parameters_elsewhere: as `parameters`, for those whose column is not in the history.
    absent: all the columns that settings name and that are not in the history.
    in_stock_or_items: the columns that settings name and that are in the stock or the items. Their
        cells there override the history's.
    for_orders: whether the history is read for purchase orders, and not for stock levels.
    as_of: the ordinal of the morning on which the order is placed, if the user named it.
    has_expiry_dates: whether the stock of an order has the column expiry_date.
    holiday_calendars: for each code that the setting `holidays` or its column holds, the calendar.
    """

    layout: Layout
    parameters: dict[str, str] = field(default_factory=dict)
    current: str | None = None
    categories: tuple[str, ...] | None = None
    parameters_elsewhere: dict[str, str] = field(default_factory=dict)
    absent: tuple[str, ...] = ()
    in_stock_or_items: tuple[str, ...] = ()
    for_orders: bool = False
    as_of: int | None = None
    has_expiry_dates: bool = False
    holiday_calendars: dict[str, HolidayCalendar] = field(default_factory=dict)

    @property
    def numbers(self) -> list[str]:
        """The history's attribute columns that hold numbers."""
        return list(dict.fromkeys(self.parameters.values()))

    @property
    def flags(self) -> list[str]:
        """The history's attribute columns that hold a yes or a no."""
        name = self.layout.discontinued
        return [name] if name and name not in self.absent else []

    @property
    def labels(self) -> list[str]:
        """The history's attribute columns that are read as keys are."""
        return [name for name in self.layout.labels if name not in self.absent]

    @property
    def attribute_columns(self) -> list[str]:
        """All of the history's attribute columns, which hold one value for each series."""
        return [*self.numbers, *self.flags, *self.labels]

    @property
    def measures(self) -> list[str]:
        """The columns that add up over the rows of a period. The value columns come first."""
        return [*self.layout.value, *columns_that_are_set(self.layout.sold_out, self.current)]

    @property
    def known_in_advance(self) -> list[str]:
        """The columns that are known in advance: the covariates, and then the own forecast."""
        covariates = self.layout.covariates or ()
        return [*covariates, *columns_that_are_set(self.layout.own_forecast)]

    @property
    def columns(self) -> list[str]:
        """Every column that is read from the history, each once."""
        names = [*self.layout.keys, *self.measures, *self.known_in_advance, *self.attribute_columns]
        names += columns_that_are_set(self.layout.date, self.layout.exclude)
        return list(dict.fromkeys(names))

    def is_category(self, name: str, is_text: bool) -> bool:
        """Whether a column is a categorical covariate: as in the fit, or else if it is text."""
        if name not in (self.layout.covariates or ()):
            return False
        return is_text if self.categories is None else name in self.categories
