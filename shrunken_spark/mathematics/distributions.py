"""Many discrete distributions in one ragged table, with vectorised look-ups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrunken_spark.mathematics.batch import Array, concatenated_ranges, offsets_of

# Probabilities lie in [0, 1], so rows that are shifted by multiples of this never touch.
_ROW_SHIFT = 2
# A level that equals a cumulative probability selects the lower point, whatever the rounding.
_LEVEL_TOLERANCE = 1e-10


@dataclass(frozen=True)
class DistributionTable:
    """Row i puts probability[a:b] on the ascending support[a:b], where a, b = offsets[i : i + 2].

    For vector observations `support` has a second axis, and there are no means or quantiles.
    """

    support: Array
    probability: Array
    offsets: Array

    @classmethod
    def normalised(cls, support: Array, weight: Array, offsets: Array) -> DistributionTable:
        """Build a table from weights that need not add up to one in each row."""
        row_weight = np.repeat(np.add.reduceat(weight, offsets[:-1]), np.diff(offsets))
        return cls(support, weight / row_weight, offsets)

    @classmethod
    def on_grid(cls, grid: Array, weight: Array) -> DistributionTable:
        """Build one row for each row of `weight` (rows, cells), all on one grid (cells,)."""
        offsets = np.arange(len(weight) + 1) * len(grid)
        return cls.normalised(np.concatenate([grid] * len(weight)), weight.ravel(), offsets)

    @classmethod
    def point_mass_at_zero(cls, row_count: int) -> DistributionTable:
        """Build rows that each put all their probability on zero."""
        return cls.on_grid(np.zeros(1), np.ones((row_count, 1)))

    @classmethod
    def stacked(cls, tables: Sequence[DistributionTable]) -> DistributionTable:
        """Build one table from the rows of several, in order."""
        return cls(
            support=np.concatenate([table.support for table in tables]),
            probability=np.concatenate([table.probability for table in tables]),
            offsets=offsets_of(np.concatenate([table.lengths for table in tables])),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Array:
        """(rows,): the number of points in each row."""
        return np.diff(self.offsets)

    def row(self, row: int) -> tuple[Array, Array]:
        """Return one row's support and probabilities."""
        span = slice(self.offsets[row], self.offsets[row + 1])
        return self.support[span], self.probability[span]

    def take(self, rows: Array | Sequence[int]) -> DistributionTable:
        """Return a table of these rows, in this order."""
        lengths = self.lengths[rows]
        index = concatenated_ranges(self.offsets[rows], lengths)
        return DistributionTable(self.support[index], self.probability[index], offsets_of(lengths))

    @cached_property
    def means(self) -> Array:
        """(rows,): each row's mean."""
        return np.add.reduceat(self.support * self.probability, self.offsets[:-1])

    @property
    def variances(self) -> Array:
        """(rows,): each row's variance."""
        deviations = self.support - np.repeat(self.means, self.lengths)
        return np.add.reduceat(deviations**2 * self.probability, self.offsets[:-1])

    @cached_property
    def cdf(self) -> Array:
        """P(X <= point) for each point of `support`. Every row ends at exactly one."""
        cdf = np.minimum(self._cumsum_by_row(self.probability), 1.0)
        cdf[self.offsets[1:] - 1] = 1.0
        return cdf

    def quantile(self, rows: Array, levels: Array) -> Array:
        """Return each row's smallest point with P(X <= point) >= level. Arguments broadcast.

        Levels at or below 0 give minus infinity, and levels above 1 plus infinity.
        """
        shifted_levels = np.clip(levels, 0, 1) + _ROW_SHIFT * rows
        points = self.support.take(np.searchsorted(self._shifted_cdf, shifted_levels))
        np.copyto(points, -np.inf, where=levels <= 0)
        np.copyto(points, np.inf, where=levels > 1)
        return points

    def partial_moments(self, rows: Array, points: Array) -> tuple[Array, Array]:
        """Return P(X <= point) and E[X * 1(X <= point)] for each pair of row and point."""
        last_below = self._first_above(rows, points) - 1
        has_any_below = last_below >= self.offsets[rows]
        probability = np.where(has_any_below, self.cdf[last_below], 0.0)
        partial_mean = np.where(has_any_below, self._partial_means[last_below], 0.0)
        return probability, partial_mean

    def scenarios(self, row: int, max_count: int) -> tuple[Array, Array]:
        """Return a row's support and probabilities, reduced to at most `max_count` points.

        A longer row is cut into equally likely strata, each represented by its median.
        """
        support, probability = self.row(row)
        is_possible = probability > 0
        support, probability = support[is_possible], probability[is_possible]
        if len(support) <= max_count:
            return support, probability
        levels = (np.arange(max_count) + 0.5) / max_count - _LEVEL_TOLERANCE
        medians = np.searchsorted(probability.cumsum(), levels)
        index, strata_count = np.unique(medians, return_counts=True)
        return support[index], strata_count / max_count

    def _first_above(self, rows: Array, points: Array) -> Array:
        """Return the index in `support` of each row's first value above the point, or its end."""
        low = self.offsets[rows]
        if len(rows) and (rows == rows[0]).all():
            support, _ = self.row(rows[0])
            return low + np.searchsorted(support, points, side="right")
        # NumPy cannot search a different slice for each point, so bisect all of them at once.
        high = self.offsets[rows + 1]
        is_searching = low < high
        while is_searching.any():
            middle = (low + high) // 2
            goes_right = is_searching & (self.support.take(middle, mode="clip") <= points)
            low = np.where(goes_right, middle + 1, low)
            high = np.where(goes_right, high, middle)
            is_searching = low < high
        return low

    @cached_property
    def _shifted_cdf(self) -> Array:
        """`cdf` with each row shifted above the one before, so that one search serves all."""
        return self.cdf + _ROW_SHIFT * np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def _partial_means(self) -> Array:
        return self._cumsum_by_row(self.support * self.probability)

    def _cumsum_by_row(self, values: Array) -> Array:
        return np.concatenate([row.cumsum() for row in np.split(values, self.offsets[1:-1])])


def merge_equal_points(points: Array, weights: Array) -> tuple[Array, Array]:
    """Merge equal points, (n,) or (n, d), and drop those without weight.

    Returns the remaining points in ascending order, and the summed weight of each.
    """
    has_weight = weights > 0
    axis = None if points.ndim == 1 else 0
    unique_points, inverse = np.unique(points[has_weight], axis=axis, return_inverse=True)
    return unique_points, np.bincount(inverse.ravel(), weights[has_weight])


def weighted_quantiles(values: Array, weights: Array, probabilities: Array) -> Array:
    """Return, for each probability, the least value with that share of the weight up to it."""
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order], dtype=float)
    position = np.searchsorted(cumulative, probabilities * cumulative[-1])
    return values[order][np.minimum(position, len(values) - 1)]
