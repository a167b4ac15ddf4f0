"""Bring a second table's rows to the series of a Spark frame, without another shuffle of those."""

from __future__ import annotations

from functools import reduce
from operator import and_

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from shrunken_spark.engines.spark import collected
from shrunken_spark.frames.kinds import as_pandas
from shrunken_spark.frames.side_table import SideFindings, SideTable, unlike_dates
from shrunken_spark.frames.spark_assembly import SIDE, Side
from shrunken_spark.frames.spark_columns import Typer
from shrunken_spark.frames.table import positions
from shrunken_spark.series.examples import Examples
from shrunken_spark.series.keys import spelled_key
from shrunken_spark.series.schema import Schema


class SparkSide:
    """With all the keys, its rows join the history's shuffle. With fewer, every task gets them."""

    def __init__(
        self,
        side: SideTable,
        history: DataFrame,
        keys: T.StructType,
        schema: Schema,
        is_dated: bool,
        with_strangers: bool,
    ) -> None:
        self.name, wanted = side.name, [*side.keys, *filter(None, [side.date]), *side.columns]
        frame = (
            side.frame if hasattr(side.frame, "mapInPandas") else _on_spark(side, wanted, history)
        )
        typer = Typer(frame, positions(wanted, frame.columns))
        values, categories = typer.known(side.columns, schema)
        tick = F.lit(0).cast("long")
        if side.date:
            tick, time, has_dates = typer.tick(side.date)
            tick = tick if time is None else tick + time
            if has_dates != is_dated:
                raise unlike_dates(side)
        if typer.checks:
            typer.refuse_bad_cells(typer.frame.agg(*typer.bad_cells()).collect())
        inner = {f"k{n}": key for n, key in enumerate(keys) if key.name in side.keys}
        given = {name: f"c{typer.positions[key.name]}" for name, key in inner.items()}
        cast = [
            F.expr(f"try_cast({given[name]} AS {key.dataType.simpleString()})").alias(name)
            for name, key in inner.items()
        ]
        columns = [tick.alias("tick"), *(x.alias(f"v{n}") for n, x in enumerate(values))]
        is_keyed = reduce(and_, [F.col(name).isNotNull() for name in inner], F.lit(True))
        self._rows = typer.frame.where(tick.isNotNull()).select(*cast, *columns).where(is_keyed)
        shared = None if len(inner) == len(keys) else collected(self._rows)
        self.described, strangers = Side(side.columns, list(inner), shared), Examples()
        if inner and with_strangers:
            names = [F.col(name).cast("string").alias(f"text_{name}") for name in given.values()]
            own = typer.frame.select(*cast, *names).distinct()
            known = history.select(*inner).distinct()
            strangers = _examples(own.join(known, list(inner), "left_anti").drop(*inner), side)
        self.findings = SideFindings(categories, strangers)

    def among(self, history: DataFrame) -> DataFrame:
        if self.described.shared is not None:
            return history
        rows = self._rows.withColumn(SIDE, F.lit(self.name))
        return history.unionByName(rows, allowMissingColumns=True)


def _on_spark(side: SideTable, wanted: list[str], history: DataFrame) -> DataFrame:
    """Dates go as text, which no session's time zone can move."""
    frame = as_pandas(side.frame, wanted)
    frame = frame.iloc[:, list(positions(wanted, frame.columns).values())]
    table = pa.Table.from_pandas(frame, preserve_index=False)
    columns, fields = [], list[str]()
    for column in table.columns:
        kind, values = column.type, column.to_pylist()
        if pa.types.is_timestamp(kind):
            values = [value and value.replace(tzinfo=None).isoformat() for value in values]
        simple = {
            "long": pa.types.is_integer,
            "double": pa.types.is_floating,
            "boolean": pa.types.is_boolean,
        }
        sql = next((word for word, is_kind in simple.items() if is_kind(kind)), "string")
        columns.append([v if v is None or sql != "string" else str(v) for v in values])
        fields.append(f"c{len(fields)} {sql}")
    rows = list(zip(*columns, strict=True))
    return history.sparkSession.createDataFrame(rows, ", ".join(fields)).toDF(*wanted)


def _examples(keys: DataFrame, side: SideTable) -> Examples:
    if not (count := keys.count()):
        return Examples()
    first = keys.orderBy(*keys.columns).limit(5).collect()
    texts = (spelled_key(dict(zip(side.keys, row, strict=True))) for row in first)
    return Examples(count, tuple((0.0, text) for text in texts))
