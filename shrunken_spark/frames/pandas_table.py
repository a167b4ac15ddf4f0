"""A pandas frame, typed, counted and packed."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from shrunken_spark.engines.chunks import Chunks
from shrunken_spark.engines.local import LocalChunks
from shrunken_spark.frames.flat_rows import FlatRows, SideRows, by_series
from shrunken_spark.frames.kinds import as_pandas
from shrunken_spark.frames.pandas_columns import (
    matched,
    read_flags,
    read_known,
    read_measure,
    read_numbers,
    read_ticks,
    type_name,
)
from shrunken_spark.frames.side_table import SideFindings, SideTable, unlike_dates
from shrunken_spark.frames.table import Packing, Table, positions
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.periods import EXCLUDED, UNKNOWN
from shrunken_spark.series.counts import LARGEST_ROOT, ROOT_UNIT, RowCounts
from shrunken_spark.series.dating import build_calendar
from shrunken_spark.series.examples import Examples
from shrunken_spark.series.keys import key_at, label
from shrunken_spark.series.packed import Packed
from shrunken_spark.series.rhythm import DAY
from shrunken_spark.series.schema import Schema


class PandasTable(Table):
    engine = "local"

    def __init__(self, frame: pd.DataFrame, schema: Schema) -> None:
        self.schema, layout = schema, schema.layout
        column = {
            name: frame.iloc[:, position].reset_index(drop=True)
            for name, position in positions(schema.columns, frame.columns).items()
        }
        self.column_types = {name: type_name(values) for name, values in column.items()}
        self._keys = pd.DataFrame({name: column[name] for name in layout.keys})
        self._values = np.column_stack(
            [read_measure(column[name], name, schema) for name in schema.measures]
        )
        known, self.categories = read_known(column, schema.known, schema)
        self.schema = replace(schema, categories=tuple(self.categories))
        self._constants = [pd.Series(read_numbers(column[name], name)) for name in schema.numbers]
        self._constants += [column[name] for name in layout.labels]
        self._ticks, dated, is_dated = (
            np.zeros(len(frame), np.int64),
            np.ones(len(frame), bool),
            False,
        )
        if layout.date:
            self._ticks, dated, is_dated = read_ticks(column[layout.date], layout.date)
        times = self._ticks % DAY * is_dated
        if layout.period and is_dated:
            self._ticks = self._ticks - times

        self._keyed = self._keys.notna().all(axis=1).to_numpy()
        excluded = np.zeros(len(frame), dtype=bool)
        if layout.exclude:
            excluded = self._keyed & read_flags(column[layout.exclude], layout.exclude)
        observed = self._values[:, : len(layout.value)]
        unknown = self._keyed & ~excluded & ~np.isfinite(observed).all(axis=1)
        negative = self._keyed & ~excluded & ~unknown & (observed < 0).any(axis=1)
        zero = self._keyed & ~excluded & ~unknown & (observed == 0).all(axis=1)
        self._values[~np.isfinite(self._values) | (unknown | excluded)[:, None]] = UNKNOWN
        self._values[excluded, 0] = EXCLUDED
        self._values = np.column_stack([self._values, *known])

        faults = (dated, ~self._keyed, excluded, unknown, negative, zero)
        codes, ticks = pd.factorize(self._ticks[dated])
        found = [np.bincount(codes[fault[dated]], minlength=len(ticks)) for fault in faults]
        roots = np.floor(np.minimum(np.sqrt(np.abs(observed[:, 0])), LARGEST_ROOT) * ROOT_UNIT)
        roots = np.where(self._keyed & ~excluded & ~unknown, roots, 0)[dated]
        found.append(np.bincount(codes, roots, len(ticks)).astype(np.int64))
        found.append(np.zeros(len(ticks), dtype=np.int64))
        if times.any():
            np.maximum.at(found[-1], codes, times[dated])
        counts = RowCounts.of(layout, ticks, np.transpose(found), int((~dated).sum()))
        self.calendar, self.counts, self.date_doubts = build_calendar(counts, is_dated, layout)
        first, last = self.calendar.kept
        self._dated = dated & (self._ticks >= first) & (self._ticks <= last)

    def _pack(self, packing: Packing) -> tuple[Chunks[Packed], dict[str, SideFindings]]:
        keep = self._keyed.copy()
        for (_, column), wanted in zip(self._keys.items(), packing.only or (), strict=False):
            keep &= column.isin(
                [v for v in column.unique() if label(v) == label(wanted)]
            ).to_numpy()
        index = np.flatnonzero(keep)
        order, starts = by_series(_series_numbers(self._keys.iloc[index]))
        index = index[order]
        columns = self._ticks, self._dated, self._values, self._constants
        rows = FlatRows(self.schema, self.calendar, packing.cut, *columns, index, starts)
        keys = self._keys.iloc[index[starts]]
        sides = {side.name: self._attached(side, keys, packing) for side in packing.sides}
        chunks = rows.chunks(keys, {name: found for name, (found, _) in sides.items()})
        return LocalChunks.of(chunks), {name: found for name, (_, found) in sides.items()}

    def _attached(
        self, side: SideTable, keys: pd.DataFrame, packing: Packing
    ) -> tuple[SideRows, SideFindings]:
        wanted = [*side.keys, *filter(None, [side.date]), *side.columns]
        frame = side.frame.toPandas() if hasattr(side.frame, "toPandas") else side.frame
        frame = as_pandas(frame, wanted).reset_index(drop=True)
        column = {n: frame.iloc[:, at] for n, at in positions(wanted, frame.columns).items()}
        values, categories = read_known(column, side.columns, self.schema)
        ticks, is_kept = np.zeros(len(frame), np.int64), np.ones(len(frame), bool)
        if side.date and len(frame):
            ticks, is_kept, is_dated = read_ticks(column[side.date], side.date)
            if is_dated != self.calendar.is_dated:
                raise unlike_dates(side)
        ours, theirs = np.zeros(len(keys), np.int64), np.zeros(len(frame), np.int64)
        for name in side.keys:
            codes, distinct = pd.factorize(keys[name])
            place = matched(column[name], pd.Series(distinct))
            both = np.append(
                ours * (len(distinct) + 1) + codes + 1, theirs * (len(distinct) + 1) + place + 1
            )
            ours, theirs = np.split(pd.factorize(both)[0], [len(keys)])
        named = pd.DataFrame({name: column[name] for name in side.keys})
        is_stranger = ~np.isin(theirs, ours) & ~pd.Series(theirs).duplicated().to_numpy()
        is_stranger &= packing.only is None
        strangers = Examples.of(is_stranger, np.zeros(len(frame)), partial(key_at, named))
        kept = (x[is_kept] for x in (theirs, ticks, np.column_stack(values)))
        rows = SideRows.matching(side.columns, ours, *kept)
        return rows, SideFindings(categories, strangers)


def _series_numbers(keys: pd.DataFrame) -> Array:
    """Number the series in the order of their keys."""
    series = np.zeros(len(keys), dtype=np.int64)
    for _, column in keys.items():
        codes, distinct = pd.factorize(column, sort=True)
        series = pd.factorize(series * len(distinct) + codes, sort=True)[0]
    return series
