"""The series that a buyer should look at, in a list whose size does not depend on the data.

A series is listed if it is among the first by any of five criteria: see `_criteria`.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shrunken_spark.engines.passes import add_by_key
from shrunken_spark.evaluation.previous import PreviousRun
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.periods import PeriodRows
from shrunken_spark.series import notes
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.keys import key_hashes, label
from shrunken_spark.series.layout import Layout
from shrunken_spark.shrinkage.outputs import DecisionChunk

SERIES_PER_CRITERION = 30
MOST_KEY_CHARACTERS = 200
_PERIODS_SHOWN = 28  # An entry has at most this many past periods, and as many coming ones.
_LIKELY_STOCKOUT = 0.5
_UNCHANGED_WITHIN = 1e-9  # A smaller relative change from the previous run is rounding error.
_NOT_ELIGIBLE = -np.inf  # The score of a series that a criterion must never list.


class Priority(NamedTuple):
    """How one series ranks by one criterion. Higher values come first."""

    score: float
    tie_breaker: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ExceptionEntry:
    """One listed series, summed over its rows. A figure that is not known is NaN.

    key_hash: breaks the last ties, so that the list does not depend on the chunks.
    priorities: by the name of each criterion.
    previous: its quantity in the previous run.
    change: its quantity less `previous`, which counts as 0 for a new series. Without that run's
        quantities, the recent change in its mean sales.
    risk: the probability of a stock-out. For an order, that of one before it arrives.
    history, forecast, decisions: a number for each past period, or for each coming one.
    """

    key: str
    key_hash: int
    priorities: dict[str, Priority]
    quantity: Any
    previous: float
    change: float
    cost: float
    risk: float
    on_hand: float
    arrival: str | None
    note: str | None
    history: list[float]
    forecast: list[float]
    decisions: list[float]


@dataclass(frozen=True, kw_only=True)
class ExceptionList:
    """The listed series, with the costliest first, and totals over all series.

    counts: of all `series`; of those `ordered` for, `undecided`, `at_risk` and `noted`; and of
        those that are `up`, `down` or `new` since the previous run.
    cost: the expected cost.
    arrival_range: the dates on which the first and the last order arrive. Empty without orders.
    """

    entries: list[ExceptionEntry]
    counts: dict[str, int]
    cost: float
    arrival_range: tuple[Any, ...]

    def __add__(self, other: ExceptionList) -> ExceptionList:
        return ExceptionList(
            entries=_top_entries(self.entries + other.entries),
            counts=add_by_key(self.counts, other.counts),
            cost=self.cost + other.cost,
            arrival_range=_range_of(self.arrival_range + other.arrival_range),
        )


@dataclass(frozen=True)
class RecentRows:
    """The observations that the list shows of a chunk's series, and the periods that they span."""

    rows: PeriodRows
    view: View

    @classmethod
    def of(cls, chunk: SeriesChunk, view: View) -> RecentRows:
        recent_view = _recent_part(view)
        return cls(chunk.observations(recent_view).rows, recent_view)

    @staticmethod
    def as_column(chunk: SeriesChunk, view: View) -> Array:
        """(K, periods): the same in a form that can follow each series into another chunk."""
        return chunk.sales_by_period(_recent_part(view)).T

    @classmethod
    def from_column(cls, sales: Array, view: View) -> RecentRows:
        recent_view = _recent_part(view)
        series, period = np.nonzero(~np.isnan(sales))
        rows = PeriodRows(series, recent_view.start + period, sales[series, period, None])
        return cls(rows, recent_view)


def _recent_part(view: View) -> View:
    return View(max(view.stop - _PERIODS_SHOWN, view.start), view.stop, view.origin)


class _Criterion(NamedTuple):
    """The priorities of all of a chunk's series by one criterion, as arrays of shape (K,)."""

    scores: Array
    tie_breakers: Array

    def priority(self, series: int) -> Priority:
        return Priority(float(self.scores[series]), float(self.tie_breakers[series]))

    def top_series(self, key_hashes: Array) -> Array:
        """Return the numbers of the series that this criterion lists."""
        threshold = -np.inf
        if len(self.scores) > SERIES_PER_CRITERION:
            threshold = np.partition(self.scores, -SERIES_PER_CRITERION)[-SERIES_PER_CRITERION]
        candidates = np.flatnonzero((self.scores >= threshold) & (self.scores > _NOT_ELIGIBLE))
        order = np.lexsort(  # It sorts by its last key first.
            (key_hashes[candidates], -self.tie_breakers[candidates], -self.scores[candidates])
        )
        return candidates[order[:SERIES_PER_CRITERION]]


class _ChunkFigures:
    """The figures of a chunk's K series. An array has the shape (K,), unless it says otherwise."""

    def __init__(
        self,
        keys: pd.DataFrame,
        layout: Layout,
        recent: RecentRows,
        decided: DecisionChunk,
        previous: PreviousRun | None,
    ) -> None:
        self._keys = keys
        self._layout = layout
        self._columns = {**decided.columns, **decided.details}
        self._is_order = "order" in self._columns
        self._is_vector = not self._is_order and self._columns["decision"].ndim > 1
        self._recent_view = recent.view
        self._recent_rows = recent.rows
        self._decisions = self._by_series("order", "decision")
        self._notes = self._by_series("note")

        self.key_hashes = key_hashes(keys)
        amounts = np.abs(self._decisions) if self._is_vector else self._decisions
        self.quantity = amounts.sum(axis=1)
        self.cost = self._by_series("expected_cost").sum(axis=1)
        self.risk = self._by_series("stockout_before_arrival", "stockout_probability").max(axis=1)
        self.has_note = self._notes.astype(bool).any(axis=1)
        self.arrival = self._columns.get("arrival_date")
        if previous is not None and previous.key_hashes is not None:
            self.previous = previous.quantities_of(self.key_hashes)
            self.change = self.quantity - np.nan_to_num(self.previous)
        else:
            self.previous = np.full(len(keys), np.nan)
            self.change = _change_in_sales(self._recent_rows, self._recent_view, len(keys))

    def counts(self) -> dict[str, int]:
        """Count the series of each kind that `ExceptionList.counts` names."""
        tolerance = _UNCHANGED_WITHIN * np.abs(self.previous)
        flags = {
            "ordered": self.quantity > 0,
            "undecided": np.isnan(self.quantity),
            "at_risk": self.risk > _LIKELY_STOCKOUT,
            "noted": self.has_note,
            "up": self.quantity > self.previous + tolerance,
            "down": self.quantity < self.previous - tolerance,
            "new": np.isnan(self.previous) & ~np.isnan(self.quantity),
        }
        counts = {name: int(flag.sum()) for name, flag in flags.items()}
        return {"series": len(self.quantity), **counts}

    def entry(self, series: int, priorities: dict[str, Priority]) -> ExceptionEntry:
        quantity = self._decisions[series] if self._is_vector else self.quantity[series]
        return ExceptionEntry(
            key=key_for_report(self._keys, series),
            key_hash=int(self.key_hashes[series]),
            priorities=priorities,
            quantity=quantity.tolist() if self._is_vector else float(quantity),
            previous=float(self.previous[series]),
            change=float(self.change[series]),
            cost=float(self.cost[series]),
            risk=float(self.risk[series]),
            on_hand=float(self._columns["on_hand"][series]) if self._is_order else np.nan,
            arrival=None if self.arrival is None else label(self.arrival[series]),
            note=self._note(series),
            history=self._history(series),
            forecast=self._forecast(series),
            decisions=self._coming_decisions(series),
        )

    def _by_series(self, *names: str) -> Array:
        """Return the first of these columns that exists, or NaN, with a row for each series."""
        series_count = len(self._keys)
        for name in names:
            if name in self._columns:
                return self._columns[name].reshape(series_count, -1)
        return np.full((series_count, 1), np.nan)

    def _note(self, series: int) -> str | None:
        """Join the distinct notes on the series' rows."""
        parts = []
        for text in filter(None, self._notes[series]):
            parts += text.split(notes.SEPARATOR)
        return notes.SEPARATOR.join(dict.fromkeys(parts)) or None

    def _history(self, series: int) -> list[float]:
        """The series' latest observations, with NaN for a period that has none."""
        rows, view = self._recent_rows, self._recent_view
        first_row, stop_row = np.searchsorted(rows.series, [series, series + 1])
        own_rows = slice(first_row, stop_row)
        values = rows.sales[own_rows]
        if self._layout.date is None:
            # Undated observations have no order, so evenly spaced ones are shown, ascending.
            positions = np.linspace(0, len(values) - 1, min(len(values), _PERIODS_SHOWN))
            return np.sort(values)[positions.round().astype(int)].tolist()
        history = np.full(view.stop - view.start, np.nan)
        history[rows.period[own_rows] - view.start] = values
        return history.tolist()

    def _forecast(self, series: int) -> list[float]:
        if "forecast" not in self._columns:
            return []
        return self._per_period(self._by_series("forecast")[series, :_PERIODS_SHOWN])

    def _coming_decisions(self, series: int) -> list[float]:
        """The decision for each coming period. An order stands in the period of its arrival."""
        if self._is_vector:
            return []
        arrival_period = int(self._columns["arrival_period"][series]) if self._is_order else 0
        decisions = [np.nan] * arrival_period + self._per_period(self._decisions[series])
        return decisions[:_PERIODS_SHOWN]

    def _per_period(self, sums: Array) -> list[float]:
        """Divide sums over the cover by its periods, so that they compare with the history."""
        return (sums / self._layout.cover).tolist()


def exceptions_in(
    keys: pd.DataFrame,
    layout: Layout,
    recent: RecentRows,
    decided: DecisionChunk,
    previous: PreviousRun | None,
) -> ExceptionList:
    """Return the exception list of one chunk. The lists of several chunks can be added.

    keys: a row for each series, each of which may have several rows in `decided`.
    """
    figures = _ChunkFigures(keys, layout, recent, decided, previous)
    criteria = _criteria(figures)
    top_series = [criterion.top_series(figures.key_hashes) for criterion in criteria.values()]
    entries = []
    for series in np.unique(np.concatenate(top_series)):
        priorities = {name: criterion.priority(series) for name, criterion in criteria.items()}
        entries.append(figures.entry(series, priorities))
    arrivals = set() if figures.arrival is None else set(figures.arrival[figures.quantity > 0])
    return ExceptionList(
        entries=_top_entries(entries),
        counts=figures.counts(),
        cost=float(np.nansum(figures.cost)),
        arrival_range=_range_of(arrivals),
    )


def key_for_report(keys: pd.DataFrame, row: int) -> str:
    """One row's key as the report shows it, such as "7, A1"."""
    labels = (label(column.iloc[row]) for _, column in keys.items())
    return ", ".join(labels)[:MOST_KEY_CHARACTERS]


def _criteria(figures: _ChunkFigures) -> dict[str, _Criterion]:
    # Rounding to float32 makes figures tie if they differ only by the order of a sum.
    cost = np.nan_to_num(figures.cost).astype(np.float32)
    quantity = np.nan_to_num(figures.quantity).astype(np.float32)
    change_size = np.abs(figures.change)
    change_score = np.where(change_size > 0, change_size, _NOT_ELIGIBLE).astype(np.float32)
    risk_score = np.where(figures.risk > 0, figures.risk.round(2), _NOT_ELIGIBLE)
    undecided_first = np.where(np.isnan(figures.quantity), np.inf, quantity)
    note_score = np.where(figures.has_note, undecided_first, _NOT_ELIGIBLE)
    return {
        "cost": _Criterion(cost, tie_breakers=quantity),
        "quantity": _Criterion(quantity, tie_breakers=cost),
        "change": _Criterion(change_score, tie_breakers=cost),
        "risk": _Criterion(risk_score, tie_breakers=cost),
        "note": _Criterion(note_score, tie_breakers=cost),
    }


def _top_entries(entries: list[ExceptionEntry]) -> list[ExceptionEntry]:
    """Keep the entries that are among the first by any criterion, with the costliest first."""
    if not entries:
        return []
    listed: set[ExceptionEntry] = set()
    for criterion in entries[0].priorities:
        eligible = [entry for entry in entries if entry.priorities[criterion].score > _NOT_ELIGIBLE]
        listed.update(_ranked(eligible, criterion)[:SERIES_PER_CRITERION])
    return _ranked([entry for entry in entries if entry in listed], "cost")


def _ranked(entries: list[ExceptionEntry], criterion: str) -> list[ExceptionEntry]:
    """Sort the entries with the highest priority first, and ties by ascending hash."""
    by_hash = sorted(entries, key=lambda entry: entry.key_hash)
    return sorted(by_hash, key=lambda entry: entry.priorities[criterion], reverse=True)


def _change_in_sales(rows: PeriodRows, view: View, series_count: int) -> Array:
    """Return (K,): the mean of the last quarter of the periods, less the mean of those before."""
    late_periods = max((view.stop - view.start) // 4, 1)
    is_late = rows.period >= view.stop - late_periods
    # Each series has two bins: one for its early periods, and then one for its late periods.
    bins = np.ravel_multi_index((rows.series, is_late), (series_count, 2))
    sums = np.bincount(bins, weights=rows.sales, minlength=2 * series_count)
    counts = np.bincount(bins, minlength=2 * series_count)
    with np.errstate(invalid="ignore"):
        early_mean, late_mean = (sums / counts).reshape(series_count, 2).T
    return late_mean - early_mean


def _range_of(values: Collection[Any]) -> tuple[Any, ...]:
    return (min(values), max(values)) if values else ()
