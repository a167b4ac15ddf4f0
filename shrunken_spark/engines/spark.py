"""The Spark engine: UDFs compute on each partition, and small results come back to the driver.

It runs unchanged over Spark Connect, and where caching and reading confs are refused.
"""

from __future__ import annotations

import contextlib
import inspect
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any, cast

import pandas as pd
import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_schema

from shrunken_spark.engines import spark_worker
from shrunken_spark.engines.chunks import Chunks, ChunkT, MappedT, NoChunks, PieceT, ResultT
from shrunken_spark.engines.passes import MOST_BYTES_IN_A_PASS, Pass
from shrunken_spark.engines.scratch_tables import staged
from shrunken_spark.engines.spark_worker import PART_SCHEMA, PIECE_SCHEMA, Batches, Failure, Task
from shrunken_spark.errors import InputError

# The most results of partitions that one task, or the driver, adds up.
_MOST_PARTS_AT_ONCE = 64
_SPARK_TYPES = {
    "double": T.DoubleType(),
    "long": T.LongType(),
    "string": T.StringType(),
    "date": T.DateType(),
    "timestamp_ntz": T.TimestampNTZType(),
    "array<double>": T.ArrayType(T.DoubleType()),
}


@dataclass(frozen=True)
class SparkChunks(Chunks[ChunkT]):
    """The chunks that `task` makes of each partition of `rows`.

    keys: the names and types of the key columns in the user's frame.
    user_code: a class or function of the user's that executors will need.
    """

    rows: DataFrame
    task: Task
    partition_count: int
    keys: T.StructType
    user_code: Any = None

    def _sum(self, step: Pass[ResultT]) -> ResultT:
        udf, broadcast = self._make_udf(partial(self.task.sum, step))
        parts = self.rows.mapInArrow(udf, PART_SCHEMA)
        parts = _add_in_tree(parts, self.partition_count, step)
        total = spark_worker.add_parts(step.add, (row.part for row in parts.collect()))
        if broadcast is not None:
            broadcast.destroy()
        if isinstance(total, Failure):
            raise InputError(total.message)
        if total is None:
            raise NoChunks
        return cast(ResultT, total)

    def map(self, function: Callable[[ChunkT], MappedT]) -> Chunks[MappedT]:
        return cast(Chunks[MappedT], replace(self, task=self.task.then(function)))

    def where(self, is_wanted: Callable[[ChunkT], bool]) -> Chunks[ChunkT]:
        return replace(self, task=self.task.then(lambda chunk: chunk if is_wanted(chunk) else None))

    def regroup(
        self,
        split: Callable[[ChunkT], Iterable[tuple[int, PieceT]]],
        join: Callable[[list[PieceT]], MappedT],
        group_count: int,
    ) -> Chunks[MappedT]:
        udf, _ = self._make_udf(partial(self.task.pickle_pieces, split))
        pieces = self.rows.mapInArrow(udf, PIECE_SCHEMA).repartition(group_count, "group_number")
        task = Task(partial(spark_worker.join_pieces, join))
        regrouped = replace(self, rows=pieces, task=task, partition_count=group_count)
        return cast(Chunks[MappedT], regrouped)

    def frame(self, function: Callable[[ChunkT], pd.DataFrame], outputs: dict[str, str]) -> Any:
        column_types = [key.dataType for key in self.keys]
        column_types += [_SPARK_TYPES[sql_type] for sql_type in outputs.values()]
        # The UDF's columns are named by position, because mapInArrow does not quote names.
        udf_schema = T.StructType()
        typed_columns = []
        for position, column_type in enumerate(column_types):
            udf_schema.add(f"c{position}", _type_on_workers(column_type))
            typed_columns.append(F.col(f"c{position}").cast(column_type))
        output_rows = partial(self.task.output_rows, function, to_arrow_schema(udf_schema))
        # The frame is lazy, so its broadcast variable must outlive this call.
        udf, _ = self._make_udf(output_rows)
        rows = self.rows.mapInArrow(udf, udf_schema).select(*typed_columns)
        return rows.toDF(*self.keys.names, *outputs)

    @contextlib.contextmanager
    def cache(self) -> Iterator[Chunks[ChunkT]]:
        """Use Spark's cache, else a scratch table. With neither, every pass computes the chunks."""
        cached = self.cached()
        if cached is None:
            with staged(self._pickled()) as parts:
                yield self if parts is None else self._unpickled(parts)
            return
        try:
            yield cached
        finally:
            cached.uncache()

    def cached(self) -> SparkChunks[ChunkT] | None:
        """Return the same chunks in Spark's cache, or None if the platform refuses caching.

        The caller must call `uncache` on the result.
        """
        parts = self._pickled()
        try:
            parts = parts.persist()
        except Exception:  # Serverless compute refuses it.
            return None
        return self._unpickled(parts)

    def uncache(self) -> None:
        with contextlib.suppress(Exception):  # The session itself may have failed.
            self.rows.unpersist()

    def _pickled(self) -> DataFrame:
        """Return one binary row for each chunk, so that later passes need not group rows again."""
        udf, _ = self._make_udf(self.task.pickle_chunks)
        return self.rows.mapInArrow(udf, PART_SCHEMA)

    def _unpickled(self, parts: DataFrame) -> SparkChunks[ChunkT]:
        return replace(self, rows=parts, task=Task(spark_worker.unpickle_chunks))

    def _make_udf(self, function: Callable[[Batches], Batches]) -> tuple[Any, Any]:
        """Return a UDF that calls the function, and the broadcast variable that carries it.

        Without a Spark context there is no broadcast variable, and the UDF's closure carries it.
        """
        pickled = _pickle_for_executors(function, self.user_code)
        context = spark_context_of(self.rows)
        broadcast = context.broadcast(pickled) if context else None
        # The closure refers to only one of the two, so the pickle is not sent twice.
        payload = pickled if broadcast is None else broadcast

        def udf(batches: Iterator[Any]) -> Iterator[Any]:
            function_bytes = payload if isinstance(payload, bytes) else payload.value
            return pickle.loads(function_bytes)(batches)

        return udf, broadcast


def spark_context_of(frame: DataFrame) -> Any:
    """Return the Spark context, or None: Spark Connect and shared clusters have none."""
    try:
        return frame.sparkSession.sparkContext
    except Exception:  # Each platform raises an error of its own.
        return None


def fetch_batches(
    frame: DataFrame,
    convert: Callable[[pa.RecordBatch], Any] | None = None,
    *,
    stream: bool = False,
) -> Iterator[Any]:
    """Bring a frame to the driver, and yield its Arrow batches.

    convert: applied to each batch on the executors. Its results are yielded in their place.
    stream: fetch one partition at a time. That takes less of the driver's memory, but the
        partitions are not computed in parallel.
    """

    def as_parts(batches: Batches) -> Batches:
        for batch in batches:
            yield spark_worker.as_part(batch if convert is None else convert(batch))

    parts = frame.mapInArrow(as_parts, PART_SCHEMA)
    rows = parts.toLocalIterator() if stream else parts.collect()
    for row in rows:
        yield spark_worker.from_bytes(row.part)


def fetch_table(frame: DataFrame) -> pa.Table:
    """Bring a small frame to the driver as an Arrow table, with the types that executors see."""
    batches = list(fetch_batches(frame))
    if not batches:
        return pa.Table.from_batches([], to_arrow_schema(frame.schema))
    return pa.Table.from_batches(batches)


def _type_on_workers(column_type: T.DataType) -> T.DataType:
    """Return the type of a column in a UDF's output, where time stamps are wall-clock time."""
    return T.TimestampNTZType() if isinstance(column_type, T.TimestampType) else column_type


def _add_in_tree(parts: DataFrame, part_count: int, step: Pass[Any]) -> DataFrame:
    """Add the partitions' results on executors, until few enough remain for the driver.

    Neither a task nor the driver then holds much more than MOST_BYTES_IN_A_PASS.
    """
    parts_within_memory = MOST_BYTES_IN_A_PASS // step.size
    fan_in = min(max(parts_within_memory, 2), _MOST_PARTS_AT_ONCE)
    if part_count <= fan_in:
        return parts
    add = step.add  # The UDF's closure then leaves out `step.compute`, which can be large.

    def add_children(children: pd.DataFrame) -> pd.DataFrame:
        total = spark_worker.as_bytes(spark_worker.add_parts(add, children["part"]))
        return pd.DataFrame({"part": [total], "node": children["node"].iloc[0]})

    parts = parts.withColumn("node", F.spark_partition_id())
    while part_count > fan_in:
        by_parent = parts.withColumn("node", F.floor(F.col("node") / fan_in)).groupBy("node")
        parts = by_parent.applyInPandas(add_children, f"{PART_SCHEMA}, node long")
        part_count = math.ceil(part_count / fan_in)
    return parts


def _pickle_for_executors(function: Any, user_code: Any) -> bytes:
    """Pickle the function. The user's own module goes in by value, because executors lack it."""
    module = _uninstalled_module_of(user_code)
    if module is not None:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(function)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"The problem cannot be sent to Spark's executors: {error}. Create solvers, "
            "connections and files inside its methods, not as attributes."
        ) from error
    finally:
        if module is not None:
            cloudpickle.unregister_pickle_by_value(module)


def _uninstalled_module_of(user_code: Any) -> ModuleType | None:
    """Return the module that defines the code, unless it is ours, installed, or has no file."""
    module = None if user_code is None else inspect.getmodule(user_code)
    if module is None or module.__name__.startswith("shrunken_spark"):
        return None
    path = getattr(module, "__file__", None)
    if not path or "-packages" in path:  # Either site-packages or dist-packages.
        return None
    return module
