"""Turns chunks of series, with their stock, into purchase orders."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from shrunken_spark.errors import InputError, quoted
from shrunken_spark.frames.kinds import AnyFrame
from shrunken_spark.frames.side_table import SideTable, names_in
from shrunken_spark.frames.table import Table
from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.inventory.projection import plan_orders
from shrunken_spark.model import notes
from shrunken_spark.model.decider import Decided, Decider
from shrunken_spark.model.forecast_decider import ForecastDecider, misfits_of
from shrunken_spark.model.order_terms import Supply, marginals_of
from shrunken_spark.series import stand_ins
from shrunken_spark.series.calendar import View
from shrunken_spark.series.examples import Examples
from shrunken_spark.series.keys import key_at
from shrunken_spark.series.layout import PERIOD
from shrunken_spark.series.packed import Packed
from shrunken_spark.series.signs import signs_in
from shrunken_spark.specification import Specification

STOCK, ON_HAND = "stock", "on_hand"
PATHS = 256
_DUE = re.compile(r"due_([1-9]\d*)")
_FAULTS = {
    "missing_stock": notes.NO_STOCK,
    "repeated_stock": notes.TWO_STOCKS,
    "negative_stock": notes.NEGATIVE_STOCK,
}


def order_types(settings: Specification, period_type: str) -> dict[str, str]:
    """The columns that follow the keys, with their SQL types."""
    if "order" in map(str.lower, settings.keys):
        raise InputError("The key 'order' has the name of the orders' column. Rename it.")
    types = {
        "order": "double",
        "arrival_date": period_type,
        **dict.fromkeys(("expected_stock", "expected_cost", "stockout_before_arrival"), "double"),
        "note": "string",
        **dict.fromkeys(PERIOD, period_type),
    }
    return {name: kind for name, kind in types.items() if name not in map(str.lower, settings.keys)}


def stock_side(settings: Specification, table: Table, stock: AnyFrame) -> SideTable:
    if not hasattr(stock, "columns"):
        raise InputError(f"stock must be a DataFrame with the keys and {ON_HAND!r}.")
    present = names_in(stock)
    due = [name for name in present if _DUE.fullmatch(name)]
    if odd := [n for n in present if re.fullmatch(r"(?i)due[ _-]?\d+", n) and n not in due]:
        raise InputError(f"Name the stock's {quoted(odd)} as due_1, due_2 and so on, from 1.")
    terms = settings.stock_parameters.items()
    own = [column for name, column in terms if column in present or name in table.schema.deferred]
    return SideTable(STOCK, stock, settings.keys, None, tuple(dict.fromkeys([ON_HAND, *due, *own])))


@dataclass(frozen=True)
class Orderer:
    """`columns` gives the column of each parameter that the stock table may hold."""

    decider: Decider
    supply: Supply
    holding_factor: float
    columns: dict[str, str]
    outputs: dict[str, str]

    @property
    def view(self) -> View:
        return self.decider.view

    def check(self, packed: Packed) -> dict[str, Examples]:
        stock, flags = self._stock(packed)
        self.supply.terms(
            self.decider, packed, {n: stock[c] for n, c in self.columns.items() if c in stock}
        )
        return self._faults(packed, flags)

    def _stock(self, packed: Packed) -> tuple[dict[str, Array], dict[str, Array]]:
        """Each column (K,), NaN for a series without exactly one row, and the notes' flags."""
        side, count = packed.attached[STOCK], len(packed.keys)
        rows, table = (
            np.bincount(side.series, minlength=count),
            np.full((len(side.columns), count), np.nan),
        )
        table[:, side.series] = side.values.T
        table[:, rows > 1] = np.nan
        stock = dict(zip(side.columns, table, strict=True))
        amounts = [
            x
            for n, x in stock.items()
            if _DUE.fullmatch(n) or (n == ON_HAND and not self.supply.backorders)
        ]
        return stock, {
            notes.NO_STOCK: np.isnan(stock[ON_HAND]) & (rows <= 1),
            notes.TWO_STOCKS: rows > 1,
            notes.NEGATIVE_STOCK: sum((x < 0 for x in amounts), np.zeros(count, dtype=bool)),
        }

    def _faults(self, packed: Packed, flags: dict[str, Array]) -> dict[str, Examples]:
        name, size = partial(key_at, packed.keys), np.zeros(len(packed.keys))
        return {kind: Examples.of(flags[note], size, name) for kind, note in _FAULTS.items()}

    def decide(self, packed: Packed, statistics: bool = True, screen: bool = False) -> Decided:
        series, count = packed.series(self.view), len(packed.keys)
        stock, flags = self._stock(packed)
        own = {name: stock[column] for name, column in self.columns.items() if column in stock}
        terms = self.supply.terms(self.decider, packed, own)
        is_untimed = np.isnan(terms.given["lead_time"] + terms.given["review"])
        flags[notes.NO_STOCK] |= is_untimed & ~flags[notes.TWO_STOCKS]
        timing = {name: np.nan_to_num(terms.given[name], nan=1) for name in ("lead_time", "review")}
        terms = replace(terms, given=terms.given | timing)
        due = np.zeros((terms.horizon, 1, count))
        for name, column in stock.items():
            if (match := _DUE.fullmatch(name)) and int(match[1]) <= min(
                len(due), 2 * limits.LEAD_TIME
            ):
                due[int(match[1]) - 1] = np.maximum(np.nan_to_num(column), 0)
        on_hand = stock[ON_HAND] if self.supply.backorders else np.maximum(stock[ON_HAND], 0)

        marginals, earlier, by_period = marginals_of(self.decider, packed, terms.horizon)
        is_known = ~(flags[notes.NO_STOCK] | flags[notes.TWO_STOCKS])
        factors = np.array([self.holding_factor])
        found = plan_orders(marginals, terms, on_hand[None], due, factors, PATHS, is_known)
        is_needed = np.arange(terms.horizon)[:, None] < terms.lead + terms.review
        by_period.pop(stand_ins.NOTES[stand_ins.CLOSED], None)
        by_period = {note: flag & is_needed for note, flag in by_period.items()}
        noted: dict[str, Any] = {note: flag.any(axis=0) for note, flag in by_period.items()}
        texts = notes.joined_notes(noted | flags)
        both = earlier.astype(bool) & texts.astype(bool)
        texts[both] = earlier[both] + notes.SEPARATOR + texts[both]
        calendar = packed.calendar
        starts, ends = self._periods(packed, terms.horizon)
        columns = {
            "order": found.order[0],
            "arrival_date": calendar.cells(starts)[terms.lead],
            "expected_stock": found.stock[0],
            "expected_cost": found.cost[0],
            "stockout_before_arrival": found.early_stockout[0],
            "note": np.where(texts.astype(bool), texts, earlier),
            **{
                n: calendar.cells(x[:1]).repeat(count)
                for n, x in zip(PERIOD, (starts, ends), strict=True)
            },
        }
        usual = self.decider.rule.usual_peaks[series.pooled(self.decider.numbers or {}, 0).pool]
        details = {ON_HAND: stock[ON_HAND], "lead_time": terms.lead}
        if isinstance(self.decider, ForecastDecider):
            details["forecast"] = np.where(is_needed, marginals.mean, np.nan).T
        return Decided(
            series.keys,
            {name: columns[name] for name in self.outputs},
            len(series.batch.values),
            series.counts,
            signs_in(packed, self.view, usual) if screen else None,
            misfits_of(packed, by_period) | self._faults(packed, flags),
            details,
        )

    def _periods(self, packed: Packed, horizon: int) -> tuple[Array, Array]:
        calendar, origin = packed.calendar, self.view.origin
        if packed.schema.layout.is_forecast:
            return calendar.coming(origin, horizon, 1)
        numbers = calendar.rhythm.following(int(calendar.starts[origin - 1]), horizon)
        return calendar.rhythm.span(numbers, numbers)
