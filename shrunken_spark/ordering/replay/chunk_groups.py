"""The chunks that a backtest replays together, because their lines limit one another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from shrunken_spark.engines.chunks import Chunks
from shrunken_spark.errors import InputError
from shrunken_spark.mathematics.batch import SeriesError
from shrunken_spark.ordering.groups import SupplierGroups
from shrunken_spark.ordering.inputs.purchases import Suppliers
from shrunken_spark.ordering.inputs.term_settings import TermSettings
from shrunken_spark.series.chunk import SeriesChunk

# Up to so many lines share one budget in a replay. Of more, each group gets its part of it.
_LINES_SHARING_A_BUDGET = 20_000
# Without a budget, smaller groups give the same result, and more tasks can work at once.
_LINES_PER_GROUP = 2_000


@dataclass(frozen=True)
class ChunkGroup:
    chunks: list[SeriesChunk]

    def named_error(self, error: SeriesError) -> InputError:
        """The error of a series whose chunk is no longer known, unless there is only one."""
        if len(self.chunks) == 1:
            return self.chunks[0].named_error(error)
        return InputError(f"A series {error.message}")


def grouped_for_replay(
    chunks: Chunks[SeriesChunk], term_settings: TermSettings
) -> tuple[Chunks[ChunkGroup], bool]:
    """The groups, and whether there are several that must share a budget."""
    if not term_settings.weighs_lines:
        return chunks.map(lambda chunk: ChunkGroup([chunk])), False
    size = _LINES_SHARING_A_BUDGET if term_settings.has_budget else _LINES_PER_GROUP
    groups = SupplierGroups.of(chunks, Suppliers.of, size)
    regrouped = chunks.regroup(partial(_split_by_group, groups), ChunkGroup, len(groups))
    return regrouped, term_settings.has_budget and len(groups) > 1


def _split_by_group(
    groups: SupplierGroups, chunk: SeriesChunk
) -> Iterator[tuple[int, SeriesChunk]]:
    for group, is_member in groups.members(Suppliers.of(chunk)):
        yield group, chunk.take(is_member)
