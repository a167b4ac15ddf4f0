"""The loss pass of a fit: score the last periods, each decided from the residuals before it.

A "sum" of demand is that over one cover, which without a cover is a single period.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core import residuals
from shrunken_spark.forecasting.core.forecaster import Forecast, Forecaster, PanelForecaster
from shrunken_spark.frames.sampling import Sampler
from shrunken_spark.mathematics.batch import Array, Batch
from shrunken_spark.mathematics.influence import OUTSIZED_FACTOR
from shrunken_spark.mathematics.problems.base import with_solver_parameters
from shrunken_spark.mathematics.search import Grid
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.keys import key_hashes
from shrunken_spark.series.panels import panel_of

# The two ways to choose a pool's anchor, in the order of every table of losses: one anchor for all
# its forecasts, and one for each class.
BY_CLASS_OPTIONS = (False, True)
_SCORED_SUMS = 26  # The last so many of each series.
# The scored forecast lies as far beyond the own residuals as a real one would, up to this limit.
_MOST_PERIODS_AHEAD = 7
# The driver forecasts at most so many of the scored series, since every task gets those forecasts.
_MOST_SERIES_ON_THE_DRIVER = 750


@dataclass(frozen=True)
class LossSums:
    """The result of the loss pass.

    total: (P, 2, A), each pool's loss for each of `BY_CLASS_OPTIONS` and each alpha.
    count: (P,), the number of decisions that were scored.
    """

    total: Array
    count: Array

    def __add__(self, other: LossSums) -> LossSums:
        return LossSums(self.total + other.total, self.count + other.count)

    @property
    def mean(self) -> Array:
        return self.total / np.maximum(self.count, 1)[:, None, None]


class ScoredSeries(NamedTuple):
    """K series with their last forecasts. key_hashes, peak, size: (K,), as in `Panel`."""

    past: residuals.PastResiduals
    key_hashes: Array
    peak: Array
    size: Array

    @classmethod
    def of(
        cls, on_panel: PanelForecaster, ahead: int, cover: int, series: Array | None = None
    ) -> ScoredSeries:
        """Forecast the last sums of these series (K,) of a panel, or of all."""
        extra_sums = _SCORED_SUMS + _lag(ahead, cover)
        past = residuals.PastResiduals.of(on_panel, cover, extra_sums, series)
        panel = on_panel.panel
        chosen = slice(None) if series is None else series
        return cls(past, panel.key_hashes[chosen], panel.peak[chosen], panel.size[chosen])

    @classmethod
    def from_training(
        cls, on_panel: PanelForecaster, sampler: Sampler, ahead: int, cover: int
    ) -> ScoredSeries | None:
        """Forecast those of the training sample that `sampler` takes, which are smoothed already.

        Returns None if they are too many, or if their hashes do not tell them apart.
        """
        panel = on_panel.panel
        series = np.flatnonzero(sampler.is_sampled(panel.key_hashes, panel.pool))
        has_distinct_hashes = len(np.unique(panel.key_hashes[series])) == len(series)
        if not (has_distinct_hashes and 0 < len(series) <= _MOST_SERIES_ON_THE_DRIVER):
            return None
        return cls.of(on_panel, ahead, cover, series)

    def with_hashes(self, hashes: Array) -> ScoredSeries:
        """Return the series that have these hashes, in that order. All must be among them."""
        order = np.argsort(self.key_hashes)
        series = order[np.searchsorted(self.key_hashes, hashes, sorter=order)]
        return ScoredSeries(self.past.take(series), hashes, self.peak[series], self.size[series])


def _lag(ahead: int, cover: int) -> int:
    """Return the number of sums from the last own residual to the forecast that is scored."""
    return min(ahead, _MOST_PERIODS_AHEAD) // cover + 1


class _Cases(NamedTuple):
    """N past decisions: the batch that each was made from, and the demand that then came.

    forecast, pool, weight: (N,).
    """

    batch: Batch
    demand: Batch
    forecast: Forecast
    pool: Array
    weight: Array


@dataclass(frozen=True)
class Validation:
    """Scores every alpha, with and without classes of anchors, on the series that `sampler` takes.

    grid: has a pool for each row of `residuals.anchors_from`. usual_peaks: (P,).
    from_training: the series to score, if the driver has forecast them. Otherwise each chunk does.
    """

    forecaster: Forecaster
    class_edges: Array
    grid: Grid
    sampler: Sampler
    usual_peaks: Array
    view: View
    ahead: int
    cover: int
    from_training: ScoredSeries | None

    @property
    def _pool_count(self) -> int:
        return len(self.usual_peaks)

    def losses(self, chunk: SeriesChunk) -> LossSums:
        """Return a chunk's sums. Every series counts in pool 0, and also in any pool of its own."""
        alpha_count = len(self.grid.search.alphas)
        total = np.zeros((self._pool_count, len(BY_CLASS_OPTIONS), alpha_count))
        count = np.zeros(self._pool_count)
        cases = self._cases(chunk)
        if cases is None:
            return LossSums(total, count)

        all_in_pool_zero = np.zeros_like(cases.pool)
        total[0] = self._total_losses(cases, all_in_pool_zero)[0]
        count[0] = len(cases.pool)
        if cases.pool.any():
            total[1:] = self._total_losses(cases, cases.pool)[1:]
            count[1:] = np.bincount(cases.pool, minlength=self._pool_count)[1:]
        return LossSums(total, count)

    def _cases(self, chunk: SeriesChunk) -> _Cases | None:
        """Return the decisions to score among the sampled series, or None if there are none."""
        chunk, pool = self.sampler.take(chunk)
        if self.from_training is not None:
            # Training leaves out outsized series and those without observations. Neither is scored.
            was_trained_on = np.isin(key_hashes(chunk.keys), self.from_training.key_hashes)
            chunk, pool = chunk.take(was_trained_on), pool[was_trained_on]
        if not len(pool):
            return None

        usual_peak = self.usual_peaks[pool]
        scored = self._scored_series(chunk, pool)
        past = scored.past
        is_scored = ~np.isnan(past.demand) & (scored.peak <= OUTSIZED_FACTOR * usual_peak)
        is_scored[:-_SCORED_SUMS] = False  # The earlier sums only supply own residuals.
        position, series_index = np.nonzero(is_scored)
        if not len(series_index):
            return None

        forecast = Forecast(past.mean[position, series_index], past.width[position, series_index])
        lag = _lag(self.ahead, self.cover)
        own_residuals = self._residuals_before(past.residuals, position, series_index, lag)
        series = chunk.series(self.view).batch
        # With `is_whole` false, integer="auto" leaves the scored decisions unrounded.
        series = with_solver_parameters(self.grid.search.solver, series, is_whole=False)
        # A series that is larger than the usual peak counts as one of that size.
        weight = np.minimum(usual_peak / np.maximum(scored.size, 1e-300), 1)
        return _Cases(
            batch=residuals.as_batch(
                series, series_index, forecast, own_residuals, rows=pool[series_index]
            ),
            demand=Batch.of(
                past.demand[position, series_index], np.ones(len(series_index), dtype=np.int64)
            ),
            forecast=forecast,
            pool=pool[series_index],
            weight=weight[series_index],
        )

    def _scored_series(self, chunk: SeriesChunk, pool: Array) -> ScoredSeries:
        """Return the last forecasts of the chunk's series, which are in these pools (K,)."""
        if self.from_training is not None:
            return self.from_training.with_hashes(key_hashes(chunk.keys))
        horizon = 0  # Only past periods are scored.
        usual_peak = self.usual_peaks[pool]
        panel, _ = panel_of(chunk, self.view, horizon, pool).without_outliers(usual_peak)
        return ScoredSeries.of(self.forecaster.on_panel(panel), self.ahead, self.cover)

    def _residuals_before(
        self, past_residuals: Array, position: Array, series_index: Array, lag: int
    ) -> Array:
        """Return (N, residuals): each case's own residuals, which end `lag` rows before it.

        past_residuals: (sums, K). position, series_index: (N,), each case's row and column.
        """
        count = residuals.own_residual_count(self.cover)
        # A case needs the `count` rows up to position - lag. The padding shifts those to start at
        # `position`, and gives NaN where the history is too short.
        padded = np.pad(past_residuals, ((count + lag - 1, 0), (0, 0)), constant_values=np.nan)
        return padded[position[:, None] + np.arange(count), series_index[:, None]]

    def _total_losses(self, cases: _Cases, pool: Array) -> Array:
        """Return (P, 2, A): the total losses if the cases take the anchors of these pools (N,)."""
        mean, width = cases.forecast
        totals = []
        for by_class in BY_CLASS_OPTIONS:
            is_by_class = np.full(self._pool_count, by_class)
            rows = residuals.anchor_rows(self.class_edges, is_by_class, pool, mean, width)
            batch = replace(cases.batch, pool=rows)
            by_anchor = self.grid.losses_on(batch, cases.demand, cases.weight)
            by_class_and_pool = by_anchor.reshape(-1, self._pool_count, by_anchor.shape[-1])
            totals.append(by_class_and_pool.sum(axis=0))
        return np.stack(totals, axis=1)
