"""Number rows by their keys, and sort them by that number."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from shrunken_spark.mathematics.batch import Array, run_starts


def number_rows(code_columns: Iterable[Array], row_count: int, *, sort: bool = False) -> Array:
    """Return a number for each row, (N,), which is equal where rows agree in all the columns.

    code_columns: (N,) each, the values of one key as integers from 0.
    sort: number the rows in the order of their codes, with the first column as the major one.
    """
    numbers = np.zeros(row_count, dtype=np.int64)
    for position, codes in enumerate(code_columns):
        if position == 0:
            numbers = codes.astype(np.int64, copy=False)
        else:
            code_count = int(codes.max(initial=0)) + 1
            # Numbering the pairs anew keeps the next product within 64 bits.
            numbers, _ = pd.factorize(numbers * code_count + codes, sort=sort)
    return numbers


def sort_by_series(series: Array) -> tuple[Array, Array]:
    """Return the order that sorts rows by series, (N,), and where each series starts in it, (K,).

    series: (N,), the number of each row's series. The rows of one series keep their order.
    """
    if (series[1:] >= series[:-1]).all():
        return np.arange(len(series)), np.flatnonzero(run_starts(series))
    # Each row's position goes into the low bits of its series' number. Sorting those integers is
    # several times faster than a stable argsort.
    position_bits = max(len(series) - 1, 1).bit_length()
    combined = np.sort((series.astype(np.int64) << position_bits) | np.arange(len(series)))
    order = combined & ((1 << position_bits) - 1)
    starts = np.flatnonzero(np.diff(combined >> position_bits, prepend=-1))
    return order, starts
