"""A summary of a run's decisions, whose size does not depend on the number of series."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shrunken_spark.engines.chunks import Chunks
from shrunken_spark.engines.passes import Pass, add_by_key, add_unless_none
from shrunken_spark.errors import InputError
from shrunken_spark.evaluation.exception_list import (
    ExceptionList,
    RecentRows,
    exceptions_in,
    key_for_report,
)
from shrunken_spark.evaluation.previous import PreviousRun
from shrunken_spark.frames.table import Dataset, Table
from shrunken_spark.mathematics.batch import Array, SeriesError
from shrunken_spark.ordering.api import BudgetSummary, OrderChecks, OrderChunk, OrderDecider
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.diagnostics import Diagnostics
from shrunken_spark.series.layout import Layout
from shrunken_spark.series.notes import without_details
from shrunken_spark.series.tally import Tally
from shrunken_spark.shrinkage.decider import Decider
from shrunken_spark.shrinkage.outputs import DecisionChunk

# The edges of the histogram of changes, in percent of SAA's decision. The middle bin is no change.
CHANGE_BIN_EDGES = np.array([-50, -25, -10, -5, -1e-9, 1e-9, 5, 10, 25, 50])
_CHANGES_LISTED = 10
# Ties are broken by the key's text, which is slow to make. So only this many rows are compared.
_MOST_CANDIDATES = 100
_SUMMARY_BYTES = 1 << 18
_RECENT_SALES = "recent_sales"


@dataclass(frozen=True, kw_only=True)
class DecisionChange:
    """One decision beside SAA's. `size` is the absolute difference."""

    size: float
    key: str
    n_obs: int
    saa_decision: Any
    decision: Any


@dataclass(frozen=True)
class SaaComparison:
    """How the decisions differ from SAA's. A vector's change is the sum of its absolute changes.

    histogram: the number of decisions in each bin of `CHANGE_BIN_EDGES`.
    """

    histogram: Array
    largest_changes: list[DecisionChange]
    saa_total: float

    def __add__(self, other: SaaComparison) -> SaaComparison:
        return SaaComparison(
            histogram=self.histogram + other.histogram,
            largest_changes=_keep_largest(self.largest_changes + other.largest_changes),
            saa_total=self.saa_total + other.saa_total,
        )


@dataclass(frozen=True, kw_only=True)
class DecisionSummary:
    """What the report, the warnings and MLflow need to know of the decisions or orders.

    total: the sum of all the decisions or orders. value: that of the orders' known values.
    notes: the number of series with each note.
    counts: of rows and periods, by the names in `series.counts.COUNTS`.
    saa_comparison: None for orders, which SAA does not make.
    diagnostics: None unless they were asked for.
    order_checks: None except for orders.
    """

    decision_count: int
    total: float
    value: float
    observations: int
    notes: dict[str, int]
    counts: dict[str, int]
    flagged_series: dict[str, Tally]
    exceptions: ExceptionList
    saa_comparison: SaaComparison | None
    diagnostics: Diagnostics | None
    order_checks: OrderChecks | None

    def __add__(self, other: DecisionSummary) -> DecisionSummary:
        return DecisionSummary(
            decision_count=self.decision_count + other.decision_count,
            total=self.total + other.total,
            value=self.value + other.value,
            observations=self.observations + other.observations,
            notes=add_by_key(self.notes, other.notes),
            counts=add_by_key(self.counts, other.counts),
            flagged_series=add_by_key(self.flagged_series, other.flagged_series),
            exceptions=self.exceptions + other.exceptions,
            saa_comparison=add_unless_none(self.saa_comparison, other.saa_comparison),
            diagnostics=add_unless_none(self.diagnostics, other.diagnostics),
            order_checks=add_unless_none(self.order_checks, other.order_checks),
        )


@dataclass(frozen=True)
class SummarisedChunk:
    """A chunk of decisions with its summary.

    The summary needs the series' history, so it is made together with the decisions.
    """

    decisions: DecisionChunk
    decision_summary: DecisionSummary

    @classmethod
    def of(
        cls,
        decider: Decider | OrderDecider,
        previous: PreviousRun | None,
        with_diagnostics: bool,
        chunk: SeriesChunk,
    ) -> SummarisedChunk:
        """Decide the chunk's series, and summarise the decisions."""
        decisions = decider.decide(chunk, with_diagnostics)
        recent = RecentRows.of(chunk, decider.view)
        exceptions = exceptions_in(chunk.keys, chunk.schema.layout, recent, decisions, previous)
        rows_per_series = 1 if isinstance(decider, OrderDecider) else chunk.schema.layout.ahead
        summary = _summarise_chunk(decisions, rows_per_series, exceptions)
        # Only the exception list needs the details, so they are not cached with the decisions.
        return cls(replace(decisions, details={}), summary)

    @classmethod
    def of_joint_orders(
        cls, layout: Layout, view: View, previous: PreviousRun | None, orders: OrderChunk
    ) -> SummarisedChunk:
        """Summarise regrouped orders. Their only history is the recent sales in `details`."""
        recent = RecentRows.from_column(orders.details[_RECENT_SALES], view)
        exceptions = exceptions_in(orders.keys, layout, recent, orders, previous)
        summary = _summarise_chunk(orders, rows_per_series=1, exceptions=exceptions)
        return cls(replace(orders, details={}), summary)

    def named_error(self, error: SeriesError) -> InputError:
        return self.decisions.named_error(error)

    def frame(self) -> pd.DataFrame:
        return self.decisions.frame()


@contextlib.contextmanager
def decided_chunks(
    decider: Decider | OrderDecider,
    dataset: Dataset,
    previous: PreviousRun | None,
    *,
    with_diagnostics: bool,
) -> Iterator[tuple[Chunks[SummarisedChunk], BudgetSummary | None]]:
    """Yield the final decisions or orders of all series, and the summary of any budget."""
    if not (isinstance(decider, OrderDecider) and decider.is_joint):
        decide = partial(SummarisedChunk.of, decider, previous, with_diagnostics)
        yield dataset.chunks.map(decide), None
        return
    alone = dataset.chunks.map(partial(_with_recent_sales, decider, with_diagnostics))
    layout = dataset.table.schema.layout
    summarise = partial(SummarisedChunk.of_joint_orders, layout, decider.view, previous)
    with decider.jointly(alone, with_summary=True) as joint:
        yield joint.chunks.map(summarise), joint.budget


def _with_recent_sales(
    decider: OrderDecider, with_diagnostics: bool, chunk: SeriesChunk
) -> OrderChunk:
    orders = decider.decide(chunk, with_diagnostics)
    recent_sales = RecentRows.as_column(chunk, decider.view)
    return replace(orders, details={**orders.details, _RECENT_SALES: recent_sales})


def summarise_decisions(
    chunks: Chunks[SummarisedChunk], table: Table, view: View
) -> DecisionSummary:
    """Add up the summaries of all the chunks."""
    summing = Pass("Deciding", lambda chunk: chunk.decision_summary, size=_SUMMARY_BYTES)
    return with_table_counts(chunks.sum(summing), table, view)


def with_table_counts(summary: DecisionSummary, table: Table, view: View) -> DecisionSummary:
    """Add the counts of the whole table, which only the driver knows."""
    return replace(summary, counts=table.counts_for(view, summary.counts))


def _summarise_chunk(
    decisions: DecisionChunk, rows_per_series: int, exceptions: ExceptionList
) -> DecisionSummary:
    if isinstance(decisions, OrderChunk):
        quantities = np.nan_to_num(decisions.columns["order"])
        saa_comparison = None
        order_checks = decisions.order_checks
    else:
        quantities = decisions.columns["decision"]
        saa_comparison = _compare_with_saa(decisions)
        order_checks = None
    return DecisionSummary(
        decision_count=len(quantities),
        total=quantities.sum(),
        value=float(np.nansum(decisions.columns.get("order_value", 0))),
        observations=decisions.observations,
        notes=_count_notes(decisions, rows_per_series),
        counts=decisions.counts,
        flagged_series=decisions.flagged_series,
        exceptions=exceptions,
        saa_comparison=saa_comparison,
        diagnostics=decisions.diagnostics,
        order_checks=order_checks,
    )


def _count_notes(decisions: DecisionChunk, rows_per_series: int) -> dict[str, int]:
    """Count the series with each note. A note on several rows of one series counts once."""
    notes_by_series = decisions.columns["note"].reshape(-1, rows_per_series)
    has_note = notes_by_series.astype(bool).any(axis=1)
    counts: Counter[str] = Counter()
    for notes in notes_by_series[has_note]:
        counts.update({without_details(note) for note in set(notes) if note})
    return dict(counts)


def _compare_with_saa(decisions: DecisionChunk) -> SaaComparison:
    saa = decisions.columns["saa_decision"]
    change = decisions.columns["decision"] - saa
    saa_size = np.abs(saa)
    if change.ndim > 1:
        change = np.abs(change).sum(axis=1)
        saa_size = saa_size.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        percent = np.where(change == 0, 0, 100 * change / saa_size)
    bins = np.searchsorted(CHANGE_BIN_EDGES, percent)
    return SaaComparison(
        histogram=np.bincount(bins, minlength=len(CHANGE_BIN_EDGES) + 1),
        largest_changes=_largest_changes(decisions, np.abs(change)),
        saa_total=saa.sum(),
    )


def _largest_changes(decisions: DecisionChunk, size: Array) -> list[DecisionChange]:
    """List the decisions that differ most from SAA's. size: (N,), each absolute difference."""
    smallest_listed = np.sort(size)[-_CHANGES_LISTED:][0]
    candidates = np.flatnonzero((size >= smallest_listed) & (size > 0))
    largest_first = candidates[np.argsort(-size[candidates], kind="stable")]
    columns = decisions.columns
    changes = [
        DecisionChange(
            size=float(size[row]),
            key=key_for_report(decisions.keys, row),
            n_obs=int(columns["n_obs"][row]),
            saa_decision=columns["saa_decision"][row].tolist(),
            decision=columns["decision"][row].tolist(),
        )
        for row in largest_first[:_MOST_CANDIDATES]
    ]
    return _keep_largest(changes)


def _keep_largest(changes: list[DecisionChange]) -> list[DecisionChange]:
    return sorted(changes, key=lambda change: (-change.size, change.key))[:_CHANGES_LISTED]
