"""Split the lines into groups that each hold whole suppliers, and fit in one task.

A line's group follows from the hash of its supplier, so it is the same for any partitioning.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from shrunken_spark.engines.chunks import Chunks
from shrunken_spark.engines.passes import Pass
from shrunken_spark.errors import InputError
from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.batch import Array, run_starts
from shrunken_spark.ordering.inputs.purchases import Suppliers
from shrunken_spark.series.keys import key_text_at

# Lines are counted in so many buckets, by their supplier's hash. A group is a run of buckets.
_BUCKETS = 1 << 16


@dataclass(frozen=True)
class SupplierGroups:
    """group_of_bucket: (buckets,), the number of the group that each bucket belongs to."""

    group_of_bucket: Array

    @classmethod
    def of(
        cls, chunks: Chunks[Any], suppliers_of: Callable[[Any], Suppliers], lines_per_group: int
    ) -> SupplierGroups:
        """Count the lines in one pass. A bucket that is larger than a group stands alone."""
        counting = partial(_lines_by_bucket, suppliers_of)
        lines = chunks.sum(Pass("Counting each supplier's lines", counting, size=8 * _BUCKETS))
        if lines.max() > limits.SUPPLIER_LINES:
            _refuse_large_supplier(chunks, suppliers_of, is_large=lines > limits.SUPPLIER_LINES)
        # The empty buckets at the end stay in the last group, and do not start one of their own.
        lines_before = np.minimum(np.cumsum(lines) - lines, lines.sum() - 1)
        starts_group = run_starts(lines_before // lines_per_group) | (lines > lines_per_group)
        return cls(np.cumsum(starts_group, dtype=np.int32) - 1)

    def __len__(self) -> int:
        return int(self.group_of_bucket[-1]) + 1

    def members(self, suppliers: Suppliers) -> Iterator[tuple[int, Array]]:
        """Each group that has lines among a chunk's K, with flags (K,) of those lines."""
        group_of_line = self.group_of_bucket[_bucket_of(suppliers)]
        for group in np.unique(group_of_line):
            yield int(group), group_of_line == group


def _bucket_of(suppliers: Suppliers) -> Array:
    return (suppliers.loose_identity % np.uint64(_BUCKETS)).astype(np.int64)


def _lines_by_bucket(suppliers_of: Callable[[Any], Suppliers], chunk: Any) -> Array:
    return np.bincount(_bucket_of(suppliers_of(chunk)), minlength=_BUCKETS)


def _refuse_large_supplier(
    chunks: Chunks[Any], suppliers_of: Callable[[Any], Suppliers], is_large: Array
) -> None:
    """Count the suppliers of the large buckets one by one, as several may share a bucket."""

    def lines_by_supplier(chunk: Any) -> Counter[str]:
        suppliers = suppliers_of(chunk)
        lines = np.flatnonzero(is_large[_bucket_of(suppliers)])
        _, first, counts = np.unique(
            suppliers.identity[lines], return_index=True, return_counts=True
        )
        names = (key_text_at(suppliers.labels, line) for line in lines[first])
        return Counter(dict(zip(names, counts.tolist(), strict=True)))

    counts = chunks.sum(Pass("Counting each supplier's lines", lines_by_supplier))
    count, name = max((count, name) for name, count in counts.items())
    if count > limits.SUPPLIER_LINES:
        raise InputError(
            f"The supplier {name} has {count:,} lines, above the limit of "
            f"{limits.SUPPLIER_LINES:,}. Add a column such as the store or the warehouse to "
            "supplier, so that each gets an order of its own."
        )
