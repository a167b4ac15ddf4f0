"""The UDFs. They run on executors, and import only NumPy, pandas, PyArrow and this package.

A Python object travels through Spark as a "part": a row with one binary cell that holds its pickle.
The batches here are Arrow's record batches, and not batches of series.
"""

from __future__ import annotations

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from shrunken_spark.engines.chunks import apply
from shrunken_spark.engines.passes import Pass
from shrunken_spark.errors import InputError

Batches = Iterator[pa.RecordBatch]
PART_SCHEMA = "part binary"
PIECE_SCHEMA = f"{PART_SCHEMA}, group_number long"
_ROWS_IN_A_BATCH = 50_000
_LENGTH_BYTES = 8


@dataclass(frozen=True)
class Failure:
    """Carries an InputError to the driver as a result, so Spark neither retries nor logs it."""

    message: str


@dataclass(frozen=True)
class Task:
    """The work on one partition. Each method that takes `batches` is the body of a UDF.

    assemble: turns the partition's rows into chunks.
    functions: applied to each chunk in turn. A function drops a chunk by returning None.
    """

    assemble: Callable[[Batches], Iterator[Any]]
    functions: tuple[Callable[[Any], Any], ...] = ()

    def then(self, function: Callable[[Any], Any]) -> Task:
        """Return the task with one more function at its end."""
        return Task(self.assemble, (*self.functions, function))

    def sum(self, step: Pass[Any], batches: Batches) -> Batches:
        """Yield one part: the sum of the pass over the chunks, or None if there are no chunks."""
        total = None
        try:
            for chunk in self._chunks(batches):
                result = apply(step.compute, chunk)
                total = result if total is None else step.add(total, result)
        except InputError as error:
            total = _failure(error, batches)
        yield as_part(total)

    def output_rows(
        self, function: Callable[[Any], pd.DataFrame], schema: pa.Schema, batches: Batches
    ) -> Batches:
        """Yield the rows that the function makes of each chunk, in the types of `schema`."""
        for chunk in self._chunks(batches):
            frame = apply(function, chunk)
            columns = [
                _as_arrow(column, arrow_type)
                for (_, column), arrow_type in zip(frame.items(), schema.types, strict=True)
            ]
            yield from pa.table(columns, schema=schema).to_batches(_ROWS_IN_A_BATCH)

    def pickle_chunks(self, batches: Batches) -> Batches:
        """Yield one part for each chunk."""
        try:
            yield from map(as_part, self._chunks(batches))
        except InputError as error:
            yield as_part(_failure(error, batches))

    def pickle_pieces(
        self, split: Callable[[Any], Iterable[tuple[int, Any]]], batches: Batches
    ) -> Batches:
        """Yield one part for each piece of each chunk, with the number of its group."""
        try:
            for chunk in self._chunks(batches):
                for group, piece in apply(lambda whole: list(split(whole)), chunk):
                    yield _as_piece(piece, group)
        except InputError as error:
            yield _as_piece(_failure(error, batches), group=0)

    def _chunks(self, batches: Batches) -> Iterator[Any]:
        for chunk in self.assemble(batches):
            for function in self.functions:
                chunk = apply(function, chunk)
                if chunk is None:
                    break
            if chunk is not None:
                yield chunk


def unpickle_chunks(batches: Batches) -> Iterator[Any]:
    """Yield the chunks that `Task.pickle_chunks` wrote, or raise the error that it met."""
    for batch in batches:
        for cell in batch.column("part"):
            chunk = from_bytes(cell.as_buffer())
            if isinstance(chunk, Failure):
                raise InputError(chunk.message)
            yield chunk


def join_pieces(join: Callable[[list[Any]], Any], batches: Batches) -> Iterator[Any]:
    """Yield a chunk for each group whose pieces `Task.pickle_pieces` sent to this partition."""
    groups = defaultdict(list)
    for batch in batches:
        for row, group in enumerate(batch.column("group_number").to_pylist()):
            groups[group].append(batch.slice(row, 1))
    # The pieces stay compressed until their group's turn.
    for group in sorted(groups):
        yield join(list(unpickle_chunks(iter(groups.pop(group)))))


def add_parts(add: Callable[[Any, Any], Any], parts: Iterable[bytes]) -> Any:
    """Return the sum of pickled results, or the first Failure among them.

    The result of an empty partition is None, and is skipped.
    """
    total = None
    for result in map(from_bytes, parts):
        if isinstance(result, Failure):
            return result
        if result is not None:
            total = result if total is None else add(total, result)
    return total


def as_bytes(value: Any) -> bytes:
    """Pickle and compress a value. Chunks of series shrink to about a quarter.

    The length of the pickle comes first, because decompression needs it.
    """
    pickled = pickle.dumps(value, protocol=4)
    length = len(pickled).to_bytes(_LENGTH_BYTES, "little")
    return length + pa.compress(pickled, "lz4", asbytes=True)


def from_bytes(part: Any) -> Any:
    """Return the value that `as_bytes` encoded."""
    buffer = memoryview(part)
    length = int.from_bytes(buffer[:_LENGTH_BYTES], "little")
    return pickle.loads(pa.decompress(buffer[_LENGTH_BYTES:], length, "lz4"))


def as_part(value: Any) -> pa.RecordBatch:
    """Return a batch of one row of PART_SCHEMA, which holds the value."""
    return pa.record_batch([pa.array([as_bytes(value)], pa.binary())], ["part"])


def _as_piece(value: Any, group: int) -> pa.RecordBatch:
    """Return a batch of one row of PIECE_SCHEMA."""
    columns = [*as_part(value).columns, pa.array([group], pa.int64())]
    return pa.record_batch(columns, ["part", "group_number"])


def _as_arrow(column: pd.Series, arrow_type: pa.DataType) -> pa.Array:
    """Convert a column to the type, with null for NaN."""
    if column.dtype != object:
        return pa.array(column, from_pandas=True).cast(arrow_type)
    return pa.array(column, arrow_type, from_pandas=True)


def _failure(error: InputError, batches: Batches) -> Failure:
    """Wrap the error, and drain the input: Spark reuses a worker only if it has read it all."""
    for _ in batches:
        pass
    return Failure(str(error))
