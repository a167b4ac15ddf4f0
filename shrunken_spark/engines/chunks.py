"""The interface that the local engine and the Spark engine both implement."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Generic, Protocol, TypeVar

import pandas as pd

from shrunken_spark.engines.passes import Fit, Pass, run_together
from shrunken_spark.errors import InputError
from shrunken_spark.mathematics.batch import SeriesError
from shrunken_spark.progress import STEP

log = logging.getLogger(__name__)


class Chunk(Protocol):
    def named_error(self, error: SeriesError) -> InputError:
        """Turn an error that gives a series' row number into one that gives its key."""


ChunkT = TypeVar("ChunkT", bound=Chunk)
MappedT = TypeVar("MappedT", bound=Chunk)
ResultT = TypeVar("ResultT")
PieceT = TypeVar("PieceT")


class NoChunks(InputError):
    def __init__(self) -> None:
        super().__init__("The input has no rows any more. Run again once it is complete.")


class Chunks(ABC, Generic[ChunkT]):
    """Parts of the data, each small enough for one worker's memory."""

    def sum(self, step: Pass[ResultT]) -> ResultT:
        """Run one pass: compute its result on every chunk, and add the results up."""
        log.info(step.name, extra=STEP)
        return self._sum(step)

    def run(self, fits: Sequence[Fit[ResultT]]) -> list[ResultT]:
        """Run several fits that share their passes, and return the result of each."""
        return run_together(fits, self.sum)

    @abstractmethod
    def _sum(self, step: Pass[ResultT]) -> ResultT: ...

    @abstractmethod
    def map(self, function: Callable[[ChunkT], MappedT]) -> Chunks[MappedT]:
        """Apply the function to each chunk. It is lazy: every later pass calls it again."""

    @abstractmethod
    def where(self, is_wanted: Callable[[ChunkT], bool]) -> Chunks[ChunkT]:
        """Return the chunks for which `is_wanted` is true."""

    @abstractmethod
    def regroup(
        self,
        split: Callable[[ChunkT], Iterable[tuple[int, PieceT]]],
        join: Callable[[list[PieceT]], MappedT],
        group_count: int,
    ) -> Chunks[MappedT]:
        """Split each chunk into pieces with a group's number, and join each group into one chunk.

        A group's pieces come in any order. It is lazy, and on Spark it is a shuffle.
        """

    @abstractmethod
    def cache(self) -> AbstractContextManager[Chunks[ChunkT]]:
        """Yield the same chunks, computed once and cached until the `with` statement ends."""

    @abstractmethod
    def frame(self, function: Callable[[ChunkT], pd.DataFrame], outputs: dict[str, str]) -> Any:
        """Turn each chunk into rows, and return all the rows as the engine's kind of frame.

        The function returns the key columns and then the output columns. `outputs` maps the name
        of each output column to its SQL type.
        """


def apply(function: Callable[[ChunkT], ResultT], chunk: ChunkT) -> ResultT:
    """Call the function on the chunk. If it refuses a series, name that series in the error."""
    try:
        return function(chunk)
    except SeriesError as error:
        raise chunk.named_error(error) from error.__cause__
