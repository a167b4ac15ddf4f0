"""The local engine: one process, with no JVM."""

from __future__ import annotations

import contextlib
import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pandas as pd

from shrunken_spark import progress
from shrunken_spark.engines.chunks import Chunks, ChunkT, MappedT, NoChunks, PieceT, ResultT, apply
from shrunken_spark.engines.passes import Pass

# A chunk caches the arrays that a pass derives from it, and with zeros filled in these can be far
# larger than the chunk. With more chunks than this, each pass works on shallow copies, so that
# the derived arrays are freed.
_MOST_CHUNKS_WITH_CACHES = 32


@dataclass(frozen=True)
class LocalChunks(Chunks[ChunkT]):
    """`iterate` starts a new iteration over the chunks. `count` serves the progress display."""

    iterate: Callable[[], Iterable[ChunkT]]
    count: int

    @classmethod
    def of(cls, chunks: Iterable[ChunkT]) -> LocalChunks[ChunkT]:
        """Compute the chunks now, and store them in memory."""
        stored = list(chunks)
        if len(stored) <= _MOST_CHUNKS_WITH_CACHES:
            return cls(lambda: stored, len(stored))
        return cls(lambda: map(copy.copy, stored), len(stored))

    def _results(self, function: Callable[[ChunkT], ResultT]) -> Iterator[ResultT]:
        for done, chunk in enumerate(self.iterate(), 1):
            yield apply(function, chunk)
            progress.advance(done, self.count)

    def _sum(self, step: Pass[ResultT]) -> ResultT:
        results = self._results(step.compute)
        try:
            first = next(results)
        except StopIteration:
            raise NoChunks from None
        return reduce(step.add, results, first)

    def map(self, function: Callable[[ChunkT], MappedT]) -> Chunks[MappedT]:
        return LocalChunks(lambda: self._results(function), self.count)

    def where(self, is_wanted: Callable[[ChunkT], bool]) -> Chunks[ChunkT]:
        return LocalChunks(lambda: filter(is_wanted, self.iterate()), self.count)

    def regroup(
        self,
        split: Callable[[ChunkT], Iterable[tuple[int, PieceT]]],
        join: Callable[[list[PieceT]], MappedT],
        group_count: int,
    ) -> Chunks[MappedT]:
        def joined_groups() -> Iterator[MappedT]:
            groups = defaultdict(list)
            for pieces in self._results(lambda chunk: list(split(chunk))):
                for group, piece in pieces:
                    groups[group].append(piece)
            for group in sorted(groups):
                yield join(groups.pop(group))

        return LocalChunks(joined_groups, group_count)

    @contextlib.contextmanager
    def cache(self) -> Iterator[Chunks[ChunkT]]:
        yield LocalChunks.of(self.iterate())

    def frame(self, function: Callable[[ChunkT], pd.DataFrame], outputs: dict[str, str]) -> Any:
        return pd.concat(self._results(function), ignore_index=True)
