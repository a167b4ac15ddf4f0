"""Each series' distributions of demand in the coming periods, with or without a forecast."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.api import ForecastDecider, TimeOfYear
from shrunken_spark.mathematics.batch import Array, Batch
from shrunken_spark.mathematics.distributions import DistributionTable
from shrunken_spark.mathematics.problems.base import anchor_weight
from shrunken_spark.ordering.core.paths import DemandDistributions
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.notes import Note
from shrunken_spark.shrinkage.decider import Decider

# A longer window is thinned to so many of its quantiles, which is half the number of paths.
_MOST_OWN_RESIDUALS = 128
# A slow seller has no sale in more than this share of its periods.
_SLOW_SELLER_ZERO_SHARE = 0.5
# The most that a slow seller's width may be, in mean absolute deviations of its own sales.
_SLOW_SELLER_WIDTH = 1.25


class Demand(NamedTuple):
    """The distributions, and for each note on them its flags, (K,) or (periods, K).

    note_details: as for `joined_notes`. time_of_year: None without a forecast.
    """

    distributions: DemandDistributions
    flags: dict[Note, Array]
    note_details: dict[Note, Array]
    time_of_year: TimeOfYear | None = None


@dataclass(frozen=True)
class DemandSource:
    """Gives the demand after any origin, from the `window` of periods before it."""

    decider: Decider
    window: int | None

    def view(self, origin: int) -> View:
        """The decider's view, moved to end at the origin."""
        start = View.before(origin, self.window).start
        return replace(self.decider.view, start=start, stop=origin, origin=origin)

    def demand(self, chunk: SeriesChunk, origin: int, periods_needed: Array) -> Demand:
        """The demand from the origin on, for at least the periods (K,) that each series needs."""
        decider = replace(self.decider, view=self.view(origin))
        if isinstance(decider, ForecastDecider):
            return _from_forecast(decider, chunk, periods_needed)
        return _from_window(decider, chunk, int(periods_needed.max()))


def has_whole_demand(decider: Decider, batch: Batch) -> Array:
    """(K,): whether demand comes in whole units."""
    has_whole_sales = batch.parameters["has_whole_values"]
    return has_whole_sales & decider.is_whole


def with_limited_width(
    distributions: DemandDistributions, sales: Batch, has_lots: Array
) -> DemandDistributions:
    """Limit the forecast's width for the slow sellers that are bought in lots (K,).

    After a run of zeros, their width can be several times too large, and so can the demand along
    their paths. That costs a unit or two without lots, but a whole lot with them.
    """

    def mean_by_series(values: Array) -> Array:
        return np.bincount(sales.series_index, values, len(sales)) / np.maximum(sales.lengths, 1)

    mean = mean_by_series(sales.values)
    is_slow = (mean_by_series(sales.values == 0) > _SLOW_SELLER_ZERO_SHARE) & (mean > 0)
    is_limited = has_lots & is_slow
    if not is_limited.any():
        return distributions
    mean_deviation = mean_by_series(np.abs(sales.values - mean[sales.series_index]))
    # Where the forecast is above the past mean, the width may be larger in proportion.
    rise = np.maximum(distributions.mean / np.where(is_limited, mean, 1), 1)
    widest = np.where(is_limited, _SLOW_SELLER_WIDTH * mean_deviation * rise, np.inf)
    return replace(distributions, width=np.minimum(distributions.width, widest))


def _from_forecast(decider: ForecastDecider, chunk: SeriesChunk, periods_needed: Array) -> Demand:
    """Each period has its own mean, width and anchor."""
    periods = int(periods_needed.max())
    cover = 1  # Each period is forecast alone, and the paths add them up.
    forecast = decider.predictive_distributions(
        chunk, periods, cover, periods_needed, with_own_residuals=decider.weighs_own_residuals
    )
    own_count = (~np.isnan(forecast.own_residuals)).sum(axis=0)
    distributions = DemandDistributions(
        mean=forecast.mean,
        width=forecast.width,
        anchors=decider.rule.anchors,
        anchor_rows=forecast.rows,
        own_residuals=forecast.own_residuals,
        anchor_weight=anchor_weight(own_count, decider.rule.alphas[forecast.series.pool]),
        is_whole=has_whole_demand(decider, forecast.series),
    )
    has_stopped = np.isfinite(forecast.limit)  # The others' decisions have no limit.
    # A closed day among those that an order covers is nothing to remark on.
    flags = dict(forecast.flags)
    flags.pop(Note.CLOSED_WEEKDAY, None)
    flags.pop(Note.CLOSED_HOLIDAY, None)
    distributions = _fixed_where_stopped(distributions, has_stopped, forecast.mean)
    return Demand(distributions, flags, forecast.note_details, forecast.time_of_year)


def _from_window(decider: Decider, chunk: SeriesChunk, periods: int) -> Demand:
    """Without a forecast, every period has the shrunken distribution of the window."""
    prepared = decider.prepare(chunk)
    batch = prepared.batch
    rule = decider.rule
    # A series that its scale cannot place has a row of the fallback table, which comes second.
    anchors = DistributionTable.stacked([rule.anchors, rule.fallback])

    mean = np.zeros(len(batch))
    width = np.zeros(len(batch))
    anchor_rows = np.zeros(len(batch), dtype=np.int64)
    most_residuals = int(np.clip(batch.lengths.max(), 1, _MOST_OWN_RESIDUALS))
    own_residuals = np.full((most_residuals, len(batch)), np.nan)
    # Cross-validation gives a sample several folds. Deciding has only one, with all the data.
    only_fold = 0
    for series, placement in rule.placements(batch):
        mean[series] = placement.sample.location[only_fold]
        width[series] = placement.sample.width[only_fold]
        first_row = 0 if placement.anchors is rule.anchors else len(rule.anchors)
        anchor_rows[series] = first_row + placement.anchor_rows
        taken = min(placement.count, _MOST_OWN_RESIDUALS)
        evenly_spread = ((np.arange(taken) + 0.5) * placement.count / max(taken, 1)).astype(int)
        own_residuals[:taken, series] = placement.sample.points[evenly_spread, only_fold]

    distributions = DemandDistributions(
        mean=np.tile(mean, (periods, 1)),
        width=np.tile(width, (periods, 1)),
        anchors=anchors,
        anchor_rows=np.tile(anchor_rows, (periods, 1)),
        own_residuals=own_residuals,
        anchor_weight=anchor_weight(batch.lengths, rule.alphas_of(batch)),
        is_whole=has_whole_demand(decider, batch),
    )
    has_stopped = np.isfinite(prepared.limit)  # The limit is then the series' last level.
    distributions = _fixed_where_stopped(distributions, has_stopped, prepared.limit)
    return Demand(distributions, prepared.flags, note_details={})


def _fixed_where_stopped(
    distributions: DemandDistributions, has_stopped: Array, last_level: Array
) -> DemandDistributions:
    """A series whose rows have stopped is taken to sell its last level, and never more."""
    last_level = np.where(distributions.is_whole, np.floor(last_level), last_level)
    return replace(
        distributions,
        mean=np.where(has_stopped, last_level, distributions.mean),
        width=np.where(has_stopped, 0, distributions.width),
    )
