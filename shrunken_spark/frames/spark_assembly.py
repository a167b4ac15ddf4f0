"""On an executor, turn a partition's flat Arrow rows into chunks of whole series.

Grouping here takes a third of the time that Spark takes to sort the rows and collect them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shrunken_spark.frames.flat_rows import FlatRows, SideRows, by_series
from shrunken_spark.frames.table import Cut
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.series.calendar import Calendar
from shrunken_spark.series.packed import Packed
from shrunken_spark.series.schema import Schema

SIDE = "side"


@dataclass(frozen=True)
class Side:
    """A second table, whose rows have its keys, `tick`, and v0.. for its `columns`.

    They come among the history's, with its name in the column `side`, unless they are `shared`.
    """

    columns: tuple[str, ...]
    keys: list[str]
    shared: pa.Table | None


@dataclass(frozen=True)
class Assembly:
    """A row has the keys k0.., `tick`, the values v0.., and the constants p0...

    most_rows: beyond so many, the rows that the cut does not need are dropped as they come.
    """

    schema: Schema
    calendar: Calendar
    cut: Cut
    most_rows: int
    sides: Mapping[str, Side] = field(default_factory=dict)

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Packed]:
        history, others = self._gathered(batches)
        if history is None or not len(history):
            return
        rows = self._flat(history)
        keys = history.select(self._keys).take(rows.index[rows.starts])
        sides = {name: _matched(side, name, keys, others) for name, side in self.sides.items()}
        del history, others
        named = zip(self.schema.layout.keys, keys.columns, strict=True)
        yield from rows.chunks(pd.DataFrame({name: _series(x) for name, x in named}), sides)

    @property
    def _keys(self) -> list[str]:
        return [f"k{i}" for i in range(len(self.schema.layout.keys))]

    def _gathered(
        self, batches: Iterator[pa.RecordBatch]
    ) -> tuple[pa.Table | None, list[pa.RecordBatch]]:
        history, others, rows, most = [], [], 0, self.most_rows
        for batch in batches:
            if SIDE in batch.schema.names:
                others.append(batch.filter(batch.column(SIDE).is_valid()))
                batch = batch.filter(batch.column(SIDE).is_null())
            history.append(batch)
            if (rows := rows + len(batch)) > most:
                table = pa.Table.from_batches(history)
                table = table.take(self._flat(table).needed())
                history, rows = table.to_batches(), len(table)
                most = max(most, 2 * rows)
        return pa.Table.from_batches(history) if history else None, others

    def _flat(self, table: pa.Table) -> FlatRows:
        schema, tick = self.schema, table["tick"]
        return FlatRows(
            schema,
            self.calendar,
            self.cut,
            _ticks(table),
            tick.is_valid().to_numpy(),
            _values(table, len(schema.measures) + len(schema.known)),
            [_series(table[f"p{i}"]) for i in range(len(schema.constants))],
            *by_series(_numbers([table[name] for name in self._keys], len(table))),
        )


def _matched(side: Side, name: str, keys: pa.Table, others: list[pa.RecordBatch]) -> SideRows:
    rows = side.shared
    if rows is None:
        rows = pa.Table.from_batches(others)
        rows = rows.filter(pc.equal(rows[SIDE], name))
    columns = [
        pa.chunked_array([*keys[key].chunks, *rows[key].cast(keys[key].type).chunks])
        for key in side.keys
    ]
    ours, theirs = np.split(_numbers(columns, len(keys) + len(rows)), [len(keys)])
    values = _values(rows, len(side.columns))
    return SideRows.matching(side.columns, ours, theirs, _ticks(rows), values)


def _ticks(table: pa.Table) -> Array:
    return table["tick"].fill_null(0).to_numpy()


def _values(table: pa.Table, count: int) -> Array:
    return np.column_stack([table[f"v{i}"].to_numpy() for i in range(count)])


def _numbers(columns: Sequence[pa.ChunkedArray], rows: int) -> Array:
    """Number the rows from 0, alike where they agree in all the columns."""
    numbers = np.zeros(rows, dtype=np.int64)
    for place, column in enumerate(columns):
        if pa.types.is_floating(column.type):
            column = pc.add(column, 0.0)  # Arrow tells -0.0 from 0.0, and Spark does not
        elif pa.types.is_nested(column.type):
            column = pa.chunked_array([map(repr, column.to_pylist())], pa.string())
        parts = column.dictionary_encode().chunks
        codes = np.concatenate([part.indices.to_numpy() for part in parts])
        numbers = pd.factorize(numbers * rows + codes)[0] if place else codes.astype(np.int64)
    return numbers


def _series(column: pa.ChunkedArray) -> pd.Series:
    """Time stamps come as the session's wall-clock time, as Spark gives them to pandas."""
    found = column.to_pandas()
    return found.dt.tz_localize(None) if getattr(column.type, "tz", None) else found
