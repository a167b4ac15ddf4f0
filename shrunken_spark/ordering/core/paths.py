"""Paths of demand over the coming periods, drawn from each series' shrunken distribution."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from shrunken_spark.mathematics import normal
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.distributions import DistributionTable

# Each anchor is tabulated at so many evenly spaced quantiles, which is far more than the paths.
_ANCHOR_QUANTILES = 2048


@dataclass(frozen=True, kw_only=True)
class DemandDistributions:
    """The distribution of each of K series' demand, in each of H coming periods.

    Demand is mean + width * z, and never below zero. The standardised residual z comes from the
    series' anchor with the probability `anchor_weight`, and otherwise from its own residuals.

    mean, width: (H, K).
    anchors, anchor_rows: a table of distributions, and (H, K) the row that applies.
    own_residuals: (N, K), with NaN where a series has fewer than N.
    anchor_weight: (K,).
    is_whole: (K,), whether demand is rounded to whole units.
    """

    mean: Array
    width: Array
    anchors: DistributionTable
    anchor_rows: Array
    own_residuals: Array
    anchor_weight: Array
    is_whole: Array

    def take(self, series: Array) -> DemandDistributions:
        return DemandDistributions(
            mean=self.mean[:, series],
            width=self.width[:, series],
            anchors=self.anchors,
            anchor_rows=self.anchor_rows[:, series],
            own_residuals=self.own_residuals[:, series],
            anchor_weight=self.anchor_weight[series],
            is_whole=self.is_whole[series],
        )

    def from_period(self, first: int) -> DemandDistributions:
        """Without the periods before `first`."""
        return replace(
            self,
            mean=self.mean[first:],
            width=self.width[first:],
            anchor_rows=self.anchor_rows[first:],
        )

    def scaled(self, factor: Array) -> DemandDistributions:
        """With all demand multiplied by the factor, (K,) or (H, K)."""
        return replace(self, mean=self.mean * factor, width=self.width * factor)

    def paths(self, periods: int, persistence: float, count: int) -> Array:
        """(periods, K, count): paths of demand, with the correlation `persistence` between periods.

        The sample is stratified: in each period, the paths take `count` evenly spaced quantiles of
        the distribution. A fixed shuffle says which path takes which quantile. All series share
        that shuffle, so a series' paths do not depend on the other series of its chunk.
        """
        ranks = _correlated_ranks(periods, round(persistence, 3), count)
        paths = np.empty((periods, len(self.is_whole), count), np.float32)
        for period, residuals in enumerate(self._residual_paths(ranks)):
            # The arithmetic is done in place, since this is the largest array of an order.
            demand = paths[period]
            np.multiply(residuals, self.width[period, :, None].astype(np.float32), out=demand)
            demand += self.mean[period, :, None].astype(np.float32)
            np.rint(demand, out=demand, where=self.is_whole[:, None])
            np.maximum(demand, 0, out=demand)
        return paths

    def _residual_paths(self, ranks: Array) -> Iterator[Array]:
        """(K, P) for each period: the standardised residuals that have the `ranks` (periods, P)."""
        periods, path_count = ranks.shape
        quantiles, rows = self._anchor_quantiles(periods)
        # Stratum i stands for the quantile (i + 0.5) / P.
        strata = np.arange(path_count) + 0.5
        own_count = (~np.isnan(self.own_residuals)).sum(axis=0)[:, None]
        own_share = np.where(own_count > 0, 1 - self.anchor_weight[:, None], 0)
        own_strata = np.rint(path_count * own_share).astype(np.int64)

        if not own_strata.any():
            # Every series takes its anchor as it is, so each anchor is sampled only once.
            by_anchor = quantiles[:, (strata * _ANCHOR_QUANTILES / path_count).astype(np.int64)]
            for period in range(periods):
                yield by_anchor[:, ranks[period]][rows[period]]
            return

        # A series fills its first `own_strata` from its residuals, and the rest from its anchor.
        ascending_own = np.sort(self.own_residuals, axis=0).T.astype(np.float32)
        own_index = strata * own_count / np.maximum(own_strata, 1)
        own_index = np.minimum(own_index, len(self.own_residuals) - 1).astype(np.int64)
        from_own = np.take_along_axis(ascending_own, own_index, axis=1)
        anchor_strata = np.maximum(path_count - own_strata, 1)
        anchor_index = np.maximum(strata - own_strata, 0) * _ANCHOR_QUANTILES / anchor_strata
        anchor_index = anchor_index.astype(np.int64)
        for period in range(periods):
            from_anchor = quantiles[rows[period, :, None], anchor_index]
            mixture = np.where(strata < own_strata, from_own, from_anchor)
            yield np.sort(mixture, axis=1)[:, ranks[period]]

    def _anchor_quantiles(self, periods: int) -> tuple[Array, Array]:
        """A row of quantiles for each anchor in use, and (periods, K) the row that applies."""
        in_use, rows = np.unique(self.anchor_rows[:periods], return_inverse=True)
        levels = (np.arange(_ANCHOR_QUANTILES) + 0.5) / _ANCHOR_QUANTILES
        quantiles = self.anchors.quantile(in_use[:, None], levels).astype(np.float32)
        return quantiles, rows.reshape(periods, -1)


def level_scores(paths: int) -> Array:
    """(paths,): a standard normal score for the draw that all periods of a path share."""
    (ranks,) = _correlated_ranks(1, 1.0, paths)
    return normal.quantile((ranks + 0.5) / paths)


@lru_cache(maxsize=64)
def _correlated_ranks(periods: int, persistence: float, paths: int) -> Array:
    """(periods, paths): the ranks of normal draws in which any two periods have this correlation.

    Each period mixes a draw of its own with one that all periods share. Asking for more periods
    leaves the earlier ones as they were.
    """
    draws = np.random.RandomState(0).standard_normal((periods + 1, paths))
    # Gram-Schmidt removes the chance correlation between the draws. Only so many rows as there are
    # paths can be orthogonal, so each row is set against a limited number of earlier ones.
    for row in range(periods + 1):
        earlier = draws[max(row - paths // 2, 0) : row]
        draws[row] -= draws[row].mean()
        draws[row] -= earlier.T @ (earlier @ draws[row])
        draws[row] /= np.linalg.norm(draws[row])
    shared, by_period = draws[0], draws[1:]
    correlated = np.sqrt(persistence) * shared + np.sqrt(1 - persistence) * by_period
    return correlated.argsort(axis=1).argsort(axis=1)
