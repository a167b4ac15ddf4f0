"""Turn rows in any order into chunks of whole series. Both engines make their chunks here."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from shrunken_spark.frames.table import Cutoff, chunk_edges
from shrunken_spark.mathematics.batch import Array, concatenated_ranges, offsets_of
from shrunken_spark.series.auxiliary_rows import AuxiliaryRows
from shrunken_spark.series.calendar import Calendar
from shrunken_spark.series.chunk import NEVER, SeriesChunk
from shrunken_spark.series.schema import Schema
from shrunken_spark.series.similar_keys import SimilarKeyFinder
from shrunken_spark.series.tally import Tally

# An ordinal before all real ones, from which a lookback can be subtracted without overflow.
_DISTANT_PAST = -NEVER // 2


@dataclass(frozen=True)
class FlatAuxiliaryRows:
    """An auxiliary table's rows for K series. Several series may share the same rows.

    starts, stops: (K,). Series k has the rows from starts[k] up to stops[k].
    """

    rows: AuxiliaryRows
    starts: Array
    stops: Array

    @classmethod
    def matching(cls, key_numbers: Array, rows: AuxiliaryRows) -> FlatAuxiliaryRows:
        """Give each series the rows whose `series` equals its number in `key_numbers`, (K,)."""
        order = np.argsort(rows.series, kind="stable")
        rows = rows.at(order, rows.series[order])
        starts = np.searchsorted(rows.series, key_numbers, side="left")
        stops = np.searchsorted(rows.series, key_numbers, side="right")
        return cls(rows, starts, stops)

    def of(self, series: slice) -> AuxiliaryRows:
        """Return the rows of a range of series, with those series numbered from 0."""
        lengths = self.stops[series] - self.starts[series]
        series_of_row = np.repeat(np.arange(len(lengths)), lengths)
        return self.rows.at(concatenated_ranges(self.starts[series], lengths), series_of_row)


@dataclass(frozen=True)
class FlatRows:
    """The history's typed rows, with the order that groups them into K series.

    ordinals, has_date: (N,). attributes: (N,) each.
    values: (N, columns), the schema's measures and then the columns that are known in advance.
    order: the positions of the wanted rows, sorted by series.
    starts: (K,), where each series begins in `order`.
    """

    schema: Schema
    calendar: Calendar
    cutoff: Cutoff
    ordinals: Array
    has_date: Array
    values: Array
    attributes: list[pd.Series]
    order: Array
    starts: Array

    @property
    def first_rows(self) -> Array:
        """(K,): the position of one row of each series, from which to take its key."""
        return self.order[self.starts]

    @property
    def lengths(self) -> Array:
        """(K,): the number of rows of each series, before the cutoff is applied."""
        return np.diff(self.starts, append=len(self.order))

    def chunks(
        self, keys: pd.DataFrame, auxiliary_rows: Mapping[str, FlatAuxiliaryRows], most_series: int
    ) -> Iterator[SeriesChunk]:
        """Yield the series in chunks, with their recent rows. `keys` has a row for each series."""
        recent_rows = self.order[self._is_recent]
        recent_lengths = np.add.reduceat(self._is_recent, self.starts, dtype=np.int64)
        offsets = offsets_of(recent_lengths)
        extremes = [_extremes(column.iloc[self.order], self.starts) for column in self.attributes]
        similar_keys = SimilarKeyFinder()
        for start, stop in itertools.pairwise(chunk_edges(recent_lengths, most_series)):
            series = slice(start, stop)
            rows = recent_rows[offsets[start] : offsets[stop]]
            yield SeriesChunk(
                schema=self.schema,
                calendar=self.calendar,
                keys=keys.iloc[series],
                lengths=recent_lengths[series],
                ordinals=self.ordinals[rows],
                values=self.values.take(rows, axis=0),  # Several times faster than indexing.
                first_observed=self._first_observed[series],
                attribute_minima=[attribute.least.iloc[series] for attribute in extremes],
                attribute_maxima=[attribute.most.iloc[series] for attribute in extremes],
                similar_keys=similar_keys.among(keys.iloc[series]),
                auxiliary_rows={name: table.of(series) for name, table in auxiliary_rows.items()},
            )

    def needed_rows(self) -> Array:
        """Return the positions of the rows that can affect the chunks, whatever rows follow.

        Those are the recent rows, each series' first observation, and one row for each distinct
        combination of a series and its attributes.
        """
        series = np.repeat(np.arange(len(self.starts)), self.lengths)
        columns = [series, *(column.to_numpy()[self.order] for column in self.attributes)]
        is_distinct = ~pd.DataFrame(dict(enumerate(columns))).duplicated().to_numpy()
        is_first_observation = self._observed_ordinals == self._first_observed[series]
        return self.order[self._is_recent | is_distinct | is_first_observation]

    @cached_property
    def _observed_ordinals(self) -> Array:
        """For each row of `order`, its ordinal if it is an observation, and otherwise NEVER."""
        layout = self.schema.layout
        # The marks UNKNOWN and EXCLUDED stand in the first column, and neither is finite.
        is_observed = self.has_date & np.isfinite(self.values[:, 0])
        if layout.negative == "drop":
            is_observed &= ~(self.values[:, : len(layout.value)] < 0).any(axis=1)
        return np.where(is_observed, self.ordinals, NEVER)[self.order]

    @cached_property
    def _first_observed(self) -> Array:
        """(K,): the ordinal of each series' first observation, or NEVER."""
        return np.minimum.reduceat(self._observed_ordinals, self.starts)

    @cached_property
    def _is_recent(self) -> Array:
        """For each row of `order`, whether the cutoff keeps it."""
        cutoff = self.cutoff
        if self.has_date.all() and self.ordinals.min(initial=NEVER) >= cutoff.ordinal:
            return np.ones(len(self.order), dtype=bool)
        # A row of an unfinished last period does not count as a series' last observation.
        in_whole_period = self._observed_ordinals < self.calendar.end
        observed = np.where(in_whole_period, self._observed_ordinals, _DISTANT_PAST)
        last_observed = np.maximum.reduceat(observed, self.starts)
        has_stopped = last_observed < cutoff.ordinal
        series_cutoff = np.where(has_stopped, last_observed - cutoff.lookback, cutoff.ordinal)
        row_cutoff = np.repeat(series_cutoff, self.lengths)
        return self.has_date[self.order] & (self.ordinals[self.order] >= row_cutoff)


def new_series_chunks(
    schema: Schema,
    calendar: Calendar,
    keys: pd.DataFrame,
    auxiliary_rows: Mapping[str, FlatAuxiliaryRows],
    most_series: int,
) -> Iterator[SeriesChunk]:
    """Yield chunks of the series that have no row in the history. `keys` has a row for each.

    In `auxiliary_rows`, these series come last, after those of the history.
    """
    column_count = len(schema.measures) + len(schema.known_in_advance)
    for start in range(0, len(keys), most_series):
        chunk_keys = keys.iloc[start : start + most_series]
        count = len(chunk_keys)
        chunk_auxiliary_rows = {}
        for name, table in auxiliary_rows.items():
            history_series_count = len(table.starts) - len(keys)
            first = history_series_count + start
            chunk_auxiliary_rows[name] = table.of(slice(first, first + count))
        unknown_attributes = [pd.Series(np.full(count, np.nan)) for _ in schema.attribute_columns]
        yield SeriesChunk(
            schema=schema,
            calendar=calendar,
            keys=chunk_keys,
            lengths=np.zeros(count, dtype=np.int64),
            ordinals=np.zeros(0, dtype=np.int64),
            values=np.zeros((0, column_count)),
            first_observed=np.full(count, NEVER),
            attribute_minima=unknown_attributes,
            attribute_maxima=unknown_attributes,
            similar_keys=Tally(),
            auxiliary_rows=chunk_auxiliary_rows,
            is_new=True,
        )


class _AttributeRange(NamedTuple):
    least: pd.Series
    most: pd.Series


def _extremes(column: pd.Series, starts: Array) -> _AttributeRange:
    """Return the least and the greatest value of each series, (K,) each, ignoring nulls."""
    if column.dtype == np.float64:
        numbers = column.to_numpy()
        return _AttributeRange(
            least=pd.Series(np.fmin.reduceat(numbers, starts)),
            most=pd.Series(np.fmax.reduceat(numbers, starts)),
        )
    codes, distinct = pd.factorize(column, sort=True)
    # A null's code is -1, which loses every maximum. As len(distinct), it loses every minimum.
    # A series with only nulls keeps those codes, which both select the last of `values`, NaN.
    least_code = np.minimum.reduceat(np.where(codes < 0, len(distinct), codes), starts)
    most_code = np.maximum.reduceat(codes, starts)
    values = np.append(np.asarray(distinct, dtype=object), np.nan)
    return _AttributeRange(least=pd.Series(values[least_code]), most=pd.Series(values[most_code]))
