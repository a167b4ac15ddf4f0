"""A sample of whole series, of bounded size, which is the same for any partitioning."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from shrunken_spark.engines.passes import Pass
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.hashing import uniform_draws
from shrunken_spark.mathematics.influence import OUTSIZED_FACTOR
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.keys import Label, key_hashes
from shrunken_spark.series.panels import panel_of

# The size of a sample that goes to the driver, in series times periods.
MOST_CELLS = 600_000
_BYTES_PER_CELL = 16
_FEWEST_SERIES_IN_A_POOL = 30


@dataclass(frozen=True)
class Sampler:
    """Takes each series with the probability of its pool, decided by a hash of its key.

    rates: (pools,), the share of each pool's series to take. A rate of 1 or more takes all.
    pool_numbers: the number of the pool for each label. Any other label is in pool 0.
    """

    rates: Array
    pool_numbers: Mapping[Label, int] = field(default_factory=dict)

    @classmethod
    def of(cls, wanted: float, sizes: list[int], pool_numbers: Mapping[Label, int]) -> Sampler:
        """Return a sampler that takes about `wanted` series, and more from small pools.

        sizes: the number of all series, and then the number in pool 1, pool 2 and so on.
        """
        series_count, *pool_sizes = sizes
        overall_rate = wanted / series_count
        pool_rates = [max(overall_rate, _FEWEST_SERIES_IN_A_POOL / size) for size in pool_sizes]
        rates = [_rounded_up(rate) for rate in (overall_rate, *pool_rates)]
        return cls(np.array(rates), pool_numbers)

    def take(self, chunk: SeriesChunk) -> tuple[SeriesChunk, Array]:
        """Return the K sampled series of the chunk, and the pool of each, (K,)."""
        pool = chunk.pool_numbers(self.pool_numbers)
        if self.rates.min() >= 1:
            return chunk, pool
        is_sampled = self.is_sampled(key_hashes(chunk.keys), pool)
        return chunk.take(is_sampled), pool[is_sampled]

    def is_sampled(self, hashes: Array, pool: Array) -> Array:
        """Return (K,): which series it takes, given the hashes of their keys and their pools."""
        return uniform_draws(hashes) < self.rates[pool]

    def includes(self, other: Sampler) -> bool:
        """Return whether it takes every series that another sampler of the same pools takes."""
        return bool((self.rates >= np.minimum(other.rates, 1)).all())

    def panels(self, view: View, usual: Array) -> Pass[list[Panel]]:
        """Return the pass that collects the sample, without outliers and outsized series.

        usual: (pools,), the usual peak of a series in each pool.
        """
        compute = partial(self._panels_in, view, usual)
        return Pass("Sampling the series", compute, size=_BYTES_PER_CELL * MOST_CELLS)

    def _panels_in(self, view: View, usual_peaks: Array, chunk: SeriesChunk) -> list[Panel]:
        sample, pool = self.take(chunk)
        if not len(pool):
            return []
        usual_peak = usual_peaks[pool]
        panel, _ = panel_of(sample, view, horizon=0, pool=pool).without_outliers(usual_peak)
        has_observations = panel.is_seen.any(axis=0)
        is_usual_size = panel.peak <= OUTSIZED_FACTOR * usual_peak
        is_kept = has_observations & is_usual_size
        # A slice copies nothing.
        return [panel.take(slice(None) if is_kept.all() else is_kept)]


def _rounded_up(rate: float) -> float:
    """Round up to a power of the root of 2, so that one more series rarely changes the sample."""
    return 2 ** (math.ceil(2 * math.log2(rate)) / 2)
