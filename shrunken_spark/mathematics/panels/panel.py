"""Series side by side on one time axis, which runs on into the periods to decide."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from shrunken_spark.mathematics.batch import Array, Batch, ordered_sum
from shrunken_spark.mathematics.influence import outliers
from shrunken_spark.mathematics.panels.holidays import HolidaysOnAxis
from shrunken_spark.mathematics.panels.seasons import Seasons

# The multiples of an irrational number spread evenly over [0, 1). Each stream of quasi-random
# numbers has its own: the fractional part of the golden ratio, of root 2 or of root 3.
_STREAM_STEPS = (0.6180339887498949, 0.41421356237309515, 0.7320508075688772)
_HASH_BITS_PER_STREAM = 16


@dataclass(frozen=True)
class Panel:
    """K series over T periods, of which the first `known` are history. NaN means unknown.

    values, own_forecast, sold_out: (T, K). covariates: (covariates, T, K).
    pool: (K,), each series' pool number. key_hashes: (K,), a hash of each series' key.
    holidays: the calendars of the setting `holidays`, on the panel's periods.
    calendar_number: (K,), each series' index among those, or -1. None without that setting.
    is_closed: (T, K), the holidays on which a daily series is expected to be closed.
    """

    seasons: Seasons
    known: int
    values: Array
    covariates: Array
    own_forecast: Array | None
    sold_out: Array | None
    pool: Array
    key_hashes: Array
    holidays: tuple[HolidaysOnAxis, ...] = ()
    calendar_number: Array | None = None
    is_closed: Array | None = None

    @classmethod
    def joined(cls, panels: Sequence[Panel]) -> Panel:
        """Return all their series, in an order that does not depend on how they were split up."""
        arrays_by_panel = [panel._arrays() for panel in panels]
        concatenated: dict[str, Any] = {
            name: np.concatenate([arrays[name] for arrays in arrays_by_panel], axis=-1)
            for name in arrays_by_panel[0]
        }
        whole = replace(panels[0], **concatenated)
        return whole.take(np.argsort(whole.key_hashes, kind="stable"))

    def __len__(self) -> int:
        return len(self.pool)

    @cached_property
    def is_seen(self) -> Array:
        """(T, K): whether there is an observation."""
        return ~np.isnan(self.values)

    @cached_property
    def size(self) -> Array:
        """(K,): the mean absolute value."""
        sums = ordered_sum(np.where(self.is_seen, np.abs(self.values), 0))
        return sums / np.maximum(self.is_seen.sum(axis=0), 1)

    @property
    def peak(self) -> Array:
        """(K,): the largest absolute value."""
        return np.where(self.is_seen, np.abs(self.values), 0).max(axis=0)

    def is_in_pool(self, pool_count: int) -> Array:
        """Return (K, P): whether each series is in each pool. Pool 0 is all series."""
        pools = np.arange(pool_count)
        return (self.pool[:, None] == pools) | (pools == 0)

    def take(self, series: Array | slice) -> Panel:
        """Return the panel of these series."""
        taken: dict[str, Any] = {
            name: np.ascontiguousarray(array[..., series]) for name, array in self._arrays().items()
        }
        return replace(self, **taken)

    def up_to(self, length: int) -> Panel:
        """Return the first `length` periods, which must include all the history."""
        shortened: dict[str, Any] = {
            name: array[..., :length, :] for name, array in self._arrays().items() if array.ndim > 1
        }
        seasons = replace(self.seasons, days=self.seasons.days[:length])
        holidays = tuple(holidays.up_to(length) for holidays in self.holidays)
        return replace(self, seasons=seasons, holidays=holidays, **shortened)

    def by_calendar(self) -> Iterator[tuple[HolidaysOnAxis, Array]]:
        """Yield each calendar of holidays that some series follow, with those series."""
        for number, holidays in enumerate(self.holidays):
            members = np.flatnonzero(self.calendar_number == number)
            if len(members):
                yield holidays, members

    def blocks(self, series: Array, most_cells: int) -> Iterator[tuple[Array, Panel]]:
        """Yield these series in blocks of bounded size: each block's series, and its panel."""
        block_size = max(most_cells // len(self.values), 1)
        for start in range(0, len(series), block_size):
            members = series[start : start + block_size]
            yield members, self.take(members)

    def without_outliers(self, usual: Array) -> tuple[Panel, Array]:
        """Return the panel with NaN for its outliers, and their number in each series (K,).

        usual: (K,), the usual peak of each series' pool.
        """
        # Transposing lists the observations series by series, as a batch holds them.
        batch = Batch.of(self.values.T[self.is_seen.T], self.is_seen.sum(axis=0))
        is_outlier = outliers(batch, usual)
        if not is_outlier.any():
            return self, np.zeros(len(self), dtype=np.int64)
        values = self.values.copy()
        values.T[self.is_seen.T] = np.where(is_outlier, np.nan, batch.values)
        outlier_counts = np.bincount(batch.series_index[is_outlier], minlength=len(self))
        return replace(self, values=values), outlier_counts

    def quasi_random(self, stream: int, series: Array, index: Array) -> Array:
        """Return the number at each `index` of a sequence that spreads evenly over [0, 1).

        Each series has three such sequences, chosen by `stream`. They depend on its key alone, so
        they are the same for any partitioning.
        """
        start_count = 2**_HASH_BITS_PER_STREAM
        shifted = self.key_hashes >> np.uint64(_HASH_BITS_PER_STREAM * stream)
        start = (shifted & np.uint64(start_count - 1)) / start_count
        fraction, _ = np.modf(start[series] + index * _STREAM_STEPS[stream])
        return fraction

    def _arrays(self) -> dict[str, Array]:
        """Return the fields whose last axis runs over the series."""
        names = ["values", "covariates", "own_forecast", "sold_out", "pool", "key_hashes"]
        names += ["calendar_number", "is_closed"]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}
