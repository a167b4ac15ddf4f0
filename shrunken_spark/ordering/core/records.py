"""Select and join dataclasses of arrays, whose last axis is the series."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

RecordT = TypeVar("RecordT")


def map_arrays(function: Callable[..., Any], record: RecordT, *others: RecordT) -> RecordT:
    """Call the function on each array of the record, and on the same array of the others.

    Records within the record are mapped too. Any other field keeps the first record's value.
    """
    first: Any = record
    if isinstance(first, np.ndarray):
        return function(first, *others)
    if not is_dataclass(first) or isinstance(first, type):
        return record
    mapped = {
        field.name: map_arrays(function, *(getattr(each, field.name) for each in (first, *others)))
        for field in fields(first)
    }
    return replace(first, **mapped)  # type: ignore[return-value]


def take(record: RecordT, series: Any) -> RecordT:
    """The record of the series that an index, a mask or a slice selects."""
    return map_arrays(lambda array: array[..., series], record)


def concatenate(records: Sequence[RecordT]) -> RecordT:
    """One record with the series of all, in order."""
    return map_arrays(lambda *arrays: np.concatenate(arrays, axis=-1), *records)
