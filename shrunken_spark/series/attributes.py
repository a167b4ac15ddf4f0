"""The attributes of each series, such as its cost, from the stock, the items or the history."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.batch import Array, SeriesError
from shrunken_spark.series.auxiliary_rows import ITEMS, STOCK, AuxiliaryRows
from shrunken_spark.series.keys import label
from shrunken_spark.series.layout import LIMITS, ORDER_TERMS
from shrunken_spark.series.schema import Schema

# A series without costs gets these, so that it can take part in a fit. It gets no order.
_PLACEHOLDER_COSTS = {"service_level": 0.9, "underage": 0.9, "overage": 0.1}


def is_valid_lead_time(values: Array) -> Array:
    """Whether each value is valid as a lead time: a whole number from zero up to the limit."""
    return (np.rint(values) == values) & (values >= 0) & (values <= limits.LEAD_TIME)


@dataclass(frozen=True)
class SeriesAttributes:
    """The attributes of the K series of a chunk.

    lowest, highest: for each attribute column of the history, each series' extreme values (K,).
        Where the two differ, the series' rows disagree.
    """

    schema: Schema
    keys: pd.DataFrame
    lowest: Sequence[pd.Series]
    highest: Sequence[pd.Series]
    auxiliary_rows: Mapping[str, AuxiliaryRows]

    def column(self, name: str) -> pd.Series:
        """(K,): each series' value from the stock, else from the items, else from the history."""
        if name in self.keys:
            return self.keys[name].reset_index(drop=True)
        values = self._history_columns.get(name)
        for table in (ITEMS, STOCK):  # A later table overrides an earlier one.
            rows = self.auxiliary_rows.get(table)
            if rows is None or not rows.has(name):
                continue
            cells = pd.Series(rows.value_per_series(name, len(self.keys), table))
            values = cells if values is None else cells.where(cells.notna(), values)
        if values is None:
            return pd.Series(np.full(len(self.keys), np.nan))
        return values

    @cached_property
    def is_discontinued(self) -> Array:
        name = self.schema.layout.discontinued
        if name is None:
            return np.zeros(len(self.keys), dtype=bool)
        return self.column(name).to_numpy(dtype=float) > 0

    @cached_property
    def parameters(self) -> dict[str, Array]:
        """The values (K,) of each parameter that a column gives, with NaN for an empty cell.

        For orders, the extra entry "lacks_costs" flags the series that got placeholder costs.
        """
        parameters = {}
        lacks_costs = np.zeros(len(self.keys), dtype=bool)
        for name, column in (self.schema.parameters | self.schema.parameters_elsewhere).items():
            values = self.column(column).to_numpy(dtype=float)
            if self.schema.for_orders and name in _PLACEHOLDER_COSTS:
                is_missing = np.isnan(values)
                values = np.where(is_missing, _PLACEHOLDER_COSTS[name], values)
                lacks_costs |= is_missing
            parameters[name] = self._without_discontinued_terms(name, values)
        if self.schema.for_orders:
            parameters["lacks_costs"] = lacks_costs
        return parameters

    def _without_discontinued_terms(self, name: str, values: Array) -> Array:
        """Replace the terms of discontinued series, which would often fail validation.

        Such terms are commonly blank or zero, and no order needs them.
        """
        if name == "lead_time":
            return np.where(self.is_discontinued & ~is_valid_lead_time(values), np.nan, values)
        if name == "shelf_life":  # What is left of such a series still expires.
            is_valid = (np.rint(values) == values) & (values >= 1) & (values <= limits.SHELF_LIFE)
            return np.where(self.is_discontinued & ~is_valid, np.nan, values)
        if name in (*ORDER_TERMS, *LIMITS):
            return np.where(self.is_discontinued, np.nan, values)
        if name in _PLACEHOLDER_COSTS:
            is_unusable = self.is_discontinued & ~(values > 0)
            return np.where(is_unusable, _PLACEHOLDER_COSTS[name], values)
        return values

    @cached_property
    def _history_columns(self) -> dict[str, pd.Series]:
        extremes = zip(self.schema.attribute_columns, self.lowest, self.highest, strict=True)
        return {
            name: self._value_per_series(
                name, lowest.reset_index(drop=True), highest.reset_index(drop=True)
            )
            for name, lowest, highest in extremes
        }

    def _value_per_series(self, name: str, lowest: pd.Series, highest: pd.Series) -> pd.Series:
        """(K,): each series' value in a column of the history. Refuse rows that disagree."""
        if name in self.schema.flags:  # A flag may be set only on the rows from some date on.
            return highest
        has_two_values = (lowest.notna() & (lowest != highest)).to_numpy(dtype=bool)
        if not has_two_values.any():
            return lowest
        if name in self.schema.in_stock_or_items:  # The stock or the items give the current value.
            return lowest.mask(has_two_values)
        row = int(np.argmax(has_two_values))
        raise SeriesError(
            row,
            f"has two values in the column {name!r}: {label(lowest.iloc[row])} and "
            f"{label(highest.iloc[row])}. Give each series one value there.",
        )
