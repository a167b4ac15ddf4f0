"""A Table is a frame that has been typed and counted. A Dataset is its rows, grouped by series."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shrunken_spark.data_warnings import DataWarning
from shrunken_spark.engines.chunks import Chunks, ChunkT
from shrunken_spark.errors import InputError
from shrunken_spark.frames import retained_cache
from shrunken_spark.frames.auxiliary_table import AuxiliaryFindings, AuxiliaryTable
from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.series.calendar import LEAD_IN, Calendar, View, ordinal_name
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.counts import RowCounts
from shrunken_spark.series.schema import Schema

# A chunk is large enough to amortise Python's overhead, and small enough for a 1 GB worker.
CHUNK_ROWS = 700_000
CHUNK_SERIES = 200_000
_DAYS_IN_A_WEEK = 7
# A period that is forecast takes about as much memory as so many rows of history.
_ROWS_PER_FORECAST_PERIOD = 8
# A series may hold a value for every coming day, for each expiry date, or for each point of its
# curves. It then takes about as much memory as so many other series.
_WEIGHT_OF_A_DETAILED_SERIES = 8


@dataclass(frozen=True)
class Cutoff:
    """Which rows go into the chunks: those from `ordinal` on.

    A series whose last observation is older than that keeps the rows within `lookback` ordinals of
    that observation.
    """

    ordinal: int
    lookback: int


@dataclass(frozen=True)
class Chunking:
    """How to group a table's rows into chunks.

    most_series: the limit on the series in one chunk.
    row_count: about how many rows the cutoff leaves.
    only_key: the key of the one series that is wanted, or None for all series.
    may_reuse: whether the series that a fit has cached may serve, if the rows are the same.
    """

    cutoff: Cutoff
    most_series: int
    row_count: int
    only_key: Sequence[Any] | None
    auxiliary_tables: Sequence[AuxiliaryTable]
    may_reuse: bool


class Table(ABC):
    """A frame whose columns are typed, whose rows are counted, and whose calendar is known.

    categories: the distinct values of each covariate that is text.
    column_types: "boolean", "long", "double", "datetime" or "string" for each column that is read.
    """

    engine: str
    schema: Schema
    counts: RowCounts
    calendar: Calendar
    date_warnings: list[DataWarning]
    categories: dict[str, list[str]]
    column_types: dict[str, str]

    def latest_view(self, window: int | None) -> View:
        """Return the view from which to decide for the period after the last."""
        return View.before(len(self.calendar), window)

    def period_decided(self, view: View) -> tuple[str | None, str | None]:
        """Return the first and the last date that the view's decisions are for."""
        layout = self.schema.layout
        calendar = self.calendar
        if layout.date is None:
            return None, None
        if layout.by_weekday:
            past_weekdays = calendar.weekday[: view.origin]
            days = calendar.next_weekdays(view.origin)[past_weekdays]
            first, last = int(days.min()), int(days.max())
        elif layout.is_forecast:
            starts, ends = calendar.forecast_spans(view.origin, layout.ahead, layout.cover)
            first, last = int(starts[0]), int(ends[-1])
        else:
            first, last = calendar.decision_span(view.origin, layout.cover)
        return ordinal_name(first, calendar.is_dated), ordinal_name(last, calendar.is_dated)

    def counts_for(self, view: View, series_counts: Mapping[str, int]) -> dict[str, int]:
        """Merge the counts of the whole input with those from a pass over the view's series."""
        return self.counts.with_window(int(self.calendar.starts[view.start]), series_counts)

    def group_by_series(
        self,
        views: Sequence[View],
        only: Sequence[Any] | None = None,
        auxiliary_tables: Sequence[AuxiliaryTable] = (),
        may_reuse: bool = False,
    ) -> Dataset:
        """Group the rows that the views need by series, with those of the auxiliary tables.

        only: the key of the one series that is wanted.
        may_reuse: take the series that a fit has cached, if the rows are still the same.
        """
        span = self._longest_span(views)
        self._refuse_too_many_zeros(span)
        for auxiliary_table in auxiliary_tables:
            auxiliary_table.require_columns()
        first_ordinal = int(self.calendar.starts[self._first_period_needed(views)])
        chunking = Chunking(
            cutoff=Cutoff(first_ordinal, lookback=self.calendar.length_in_ordinals(span)),
            most_series=self._most_series_in_a_chunk(span),
            row_count=int(self.counts.usable.sum()) - self.counts.usable_before(first_ordinal),
            only_key=only,
            auxiliary_tables=auxiliary_tables,
            may_reuse=may_reuse and not auxiliary_tables,
        )
        chunks, findings = self._make_chunks(chunking)
        return Dataset(table=self, chunking=chunking, chunks=chunks, auxiliary_findings=findings)

    def cached_for_later(
        self, chunks: Chunks[ChunkT], chunking: Chunking | None = None
    ) -> AbstractContextManager[Chunks[ChunkT] | None]:
        """Yield the chunks in Spark's cache, where they stay for a while after a clean exit.

        Yield None on the local engine, and where caching is refused. If `chunking` is given, a
        later table of the same rows may reuse the chunks when it asks for the same chunking.
        """
        return contextlib.nullcontext()

    @abstractmethod
    def _make_chunks(
        self, chunking: Chunking
    ) -> tuple[Chunks[SeriesChunk], dict[str, AuxiliaryFindings]]:
        """Return the chunks, and the findings about each auxiliary table by its name."""

    def _first_period_needed(self, views: Sequence[View]) -> int:
        layout = self.schema.layout
        if layout.detrend:  # The trend is fitted to the whole history.
            return 0
        start = min(view.start for view in views)
        if layout.sold_out or layout.like or layout.has_order_terms or self.schema.for_orders:
            return max(start - LEAD_IN, 0)
        return start

    def _longest_span(self, views: Sequence[View]) -> int:
        """Return the most periods of a series that any one view reads."""
        if self.schema.layout.detrend:
            return max(view.stop for view in views)
        return max(view.stop - view.start for view in views)

    def _refuse_too_many_zeros(self, span: int) -> None:
        if self.schema.layout.fill_zeros and span > limits.ZERO_FILLED_PERIODS:
            raise InputError(
                f"fill_zeros would fill {span:,} periods a series, above the limit of "
                f"{limits.ZERO_FILLED_PERIODS:,}. Set a window or a longer period, or check "
                "for a stray date."
            )

    def _most_series_in_a_chunk(self, span: int) -> int:
        """Return CHUNK_SERIES, or fewer where the settings make a series take more memory."""
        layout = self.schema.layout
        most_series = CHUNK_SERIES
        if layout.by_weekday:  # Each series is split into one for each weekday.
            most_series //= _DAYS_IN_A_WEEK
        if layout.fill_zeros or layout.is_forecast or layout.sold_out:
            # These give a series a row for every period, however few rows it has in the input.
            rows_per_series = span
            if layout.is_forecast:
                rows_per_series += _ROWS_PER_FORECAST_PERIOD * layout.horizon
            most_series = min(most_series, max(CHUNK_ROWS // rows_per_series, 1))
        may_have_curves = self.schema.for_orders and layout.unit_cost is not None
        has_cohorts = bool(layout.shelf_life) or self.schema.has_expiry_dates
        if layout.time_unit == "day" or may_have_curves or has_cohorts:
            most_series = min(most_series, max(CHUNK_SERIES // _WEIGHT_OF_A_DETAILED_SERIES, 1))
        return most_series


@dataclass(frozen=True)
class Dataset:
    """A table's series, in chunks that functions can be summed and mapped over.

    chunks: these include the chunks of new series, which only an auxiliary table names.
    auxiliary_findings: the findings about each auxiliary table, by its name.
    """

    table: Table
    chunking: Chunking
    chunks: Chunks[SeriesChunk]
    auxiliary_findings: dict[str, AuxiliaryFindings]

    @property
    def history(self) -> Chunks[SeriesChunk]:
        """The chunks without the new series, from which a fit has nothing to learn."""
        if not any(table.adds_series for table in self.chunking.auxiliary_tables):
            return self.chunks
        return self.chunks.where(lambda chunk: not chunk.is_new)

    @contextlib.contextmanager
    def cache(self, for_later: bool = False) -> Iterator[Dataset]:
        """Yield the same dataset, grouped once and cached until the `with` statement ends.

        With `for_later`, Spark keeps the cache beyond that, for `decide` to reuse, unless the
        chunks hold rows of auxiliary tables.
        """
        chunks = self.chunks.map(SeriesChunk.in_time_order)
        if for_later:
            retained_cache.release()
        if for_later and not self.chunking.auxiliary_tables:
            with self.table.cached_for_later(chunks, self.chunking) as retained:
                if retained is not None:
                    yield replace(self, chunks=retained)
                    return
        with chunks.cache() as cached:
            yield replace(self, chunks=cached)


def chunk_edges(lengths: Array, most_series: int) -> list[int]:
    """Split series into chunks of at most CHUNK_ROWS rows, unless a single series is longer.

    lengths: (K,), the rows of each series. Return the first series of each chunk, and then K.
    """
    row_ends = np.cumsum(lengths)
    edges = [0]
    while edges[-1] < len(lengths):
        start = edges[-1]
        first_row = row_ends[start] - lengths[start]
        stop = int(np.searchsorted(row_ends, first_row + CHUNK_ROWS, side="right"))
        edges.append(min(max(stop, start + 1), start + most_series))
    return edges
