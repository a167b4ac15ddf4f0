"""Turn chunks of series into a forecast and a decision for each coming period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.forecasting.coming_periods import (
    cover_windows,
    forecast_coming_periods,
    open_periods,
)
from shrunken_spark.forecasting.core import residuals
from shrunken_spark.forecasting.core.forecaster import Forecast
from shrunken_spark.forecasting.flags import (
    Flags,
    closure_flags,
    flagged_series_of,
    future_flags,
    holiday_flags,
    reason_flags,
    size_flags,
    time_of_year_flags,
)
from shrunken_spark.forecasting.inactive import Activity
from shrunken_spark.forecasting.parameters import ForecastParameters
from shrunken_spark.forecasting.time_of_year import TimeOfYear
from shrunken_spark.mathematics.batch import Array, Batch
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.series import imputation, notes
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.counts import OUTLIER_COUNT
from shrunken_spark.series.layout import PERIOD_COLUMNS
from shrunken_spark.series.notes import Note
from shrunken_spark.series.panels import panel_of
from shrunken_spark.shrinkage.decider import Decider
from shrunken_spark.shrinkage.outputs import DecisionChunk

# A decision gets a note if it exceeds so many times the series' peak for each period it covers.
_FAR_ABOVE_PEAK = 5.0


@dataclass(frozen=True)
class PredictiveDistributions:
    """The distribution of demand for each of K series and each of the sums `ahead`.

    Each is the mean plus the width times a residual, which is one of the series' own or comes from
    an anchor.

    series: the K series, with their parameters for the solver.
    mean, width: (ahead, K). rows: (ahead, K), each one's row among the rule's anchors.
    own_residuals: (residuals, K), NaN for none.
    limit: (K,), the bound on a decision. peak: (K,), the largest observation.
    outliers: the number of observations that were left out.
    """

    series: Batch
    mean: Array
    width: Array
    rows: Array
    own_residuals: Array
    limit: Array
    peak: Array
    outliers: int
    flags: Flags
    time_of_year: TimeOfYear

    @property
    def note_details(self) -> dict[Note, Array]:
        """For each note that names dates, their text (K,)."""
        if not self.time_of_year.rests_on_spike.any():
            return {}
        return {Note.LAST_YEARS_SPIKE: self.time_of_year.spike_dates()}


@dataclass(frozen=True)
class ForecastDecider(Decider):
    """Decides `ahead` sums of each series, one starting in each coming period, over a `cover`."""

    forecasting: ForecastParameters
    ahead: int
    cover: int

    @property
    def weighs_own_residuals(self) -> bool:
        return bool(np.isfinite(self.rule.alphas).any())

    def panel(self, chunk: SeriesChunk, horizon: int) -> tuple[Panel, Array]:
        """Return the chunk's panel without its outliers, and their number in each series (K,)."""
        pool = chunk.pool_numbers(self.pool_numbers or {})
        panel = panel_of(chunk, self.view, horizon, pool)
        return panel.without_outliers(self.rule.usual_peaks[pool])

    def predictive_distributions(
        self,
        chunk: SeriesChunk,
        ahead: int,
        cover: int,
        needed: Array | None = None,
        with_own_residuals: bool = True,
    ) -> PredictiveDistributions:
        """Return the distributions of the next `ahead` sums over `cover` periods.

        needed: (K,), how many of the coming periods matter to each series, if not all.
        with_own_residuals: may be false where they would get no weight.
        """
        forecaster = self.forecasting.forecaster
        horizon = ahead + cover - 1
        series = self.batch(chunk.series(self.view))
        panel, outliers = self.panel(chunk, horizon)

        # Forecast each sum over the periods in which the series is open.
        is_in_sum = open_periods(panel, is_summed=cover > 1)[cover_windows(ahead, cover)]
        coming = forecast_coming_periods(forecaster, panel, is_in_sum, needed, with_own_residuals)

        # Correct the forecasts of series that are new, stopped or dead.
        series_horizon = horizon if needed is None else needed
        activity = self._activity(chunk, panel, coming.last_level, cover, series_horizon)
        activity = activity.without_resting(coming.time_of_year.is_resting)
        forecast = activity.corrected(coming.forecast)

        flags = {
            **reason_flags(activity.reason),
            **closure_flags(panel, ahead, cover),
            Note.SMALL_OR_NEW_POOL: (panel.pool == 0) & (self.pool_numbers is not None),
            Note.DEAD: activity.has_died,
            Note.OUTLIER_LEFT_OUT: outliers > 0,
            **size_flags(panel, self.rule.usual_peaks[panel.pool]),
            **future_flags(panel, forecaster.covariates, ahead, cover),
            **holiday_flags(panel, forecaster.holidays, ahead, cover),
            **time_of_year_flags(panel, forecaster, coming.time_of_year, ahead, cover),
        }
        return PredictiveDistributions(
            series=self._with_support(series, panel),
            mean=forecast.mean,
            width=forecast.width,
            rows=self.forecasting.anchor_rows(panel.pool, forecast),
            own_residuals=coming.own_residuals,
            limit=activity.limit,
            peak=panel.peak,
            outliers=int(outliers.sum()),
            flags=flags,
            time_of_year=coming.time_of_year,
        )

    def _activity(
        self, chunk: SeriesChunk, panel: Panel, last_level: Array, cover: int, horizon: int | Array
    ) -> Activity:
        """Find the inactive series. A user's forecast that is the mean counts as activity."""
        forecaster = self.forecasting.forecaster
        activity = Activity.of(panel, last_level * cover, self.lists_only_sales)
        if forecaster.is_given:
            activity = activity.with_own_forecast(panel, horizon)
        if activity.is_imputed.any():
            series = chunk.series(self.view)
            imputed = imputation.impute(chunk, series, self.view, self.lists_only_sales)
            activity = activity.with_imputation(imputed, typical_level=forecaster.typical * cover)
        if not forecaster.is_given:
            activity = activity.with_dead_series(panel, horizon)
        return activity

    def _with_support(self, series: Batch, panel: Panel) -> Batch:
        """Tell the solver which series' demand is in whole units, and which is never negative."""
        is_signed = (panel.values < 0).any(axis=0)
        has_whole_demand = series.parameters["has_whole_values"] & self.is_whole
        lowest_demand = np.where(self.has_floor & ~is_signed, 0.0, -np.inf)
        return series.with_parameters(rounds_demand=has_whole_demand, least_demand=lowest_demand)

    def batch_to_solve(self, distributions: PredictiveDistributions) -> Batch:
        """Return a batch with an entry for each series and, within it, each coming period."""
        ahead, series_count = distributions.mean.shape
        series_index = np.repeat(np.arange(series_count), ahead)
        batch = residuals.as_batch(
            distributions.series,
            series_index,
            Forecast(_by_series(distributions.mean), _by_series(distributions.width)),
            own_residuals=distributions.own_residuals.T[series_index],
            rows=_by_series(distributions.rows),
        )
        return self.solver.at_most(batch, distributions.limit[series_index])

    def solve(
        self, distributions: PredictiveDistributions, statistics: bool = True
    ) -> dict[str, Array]:
        """Return the output columns, in the order of `batch_to_solve`."""
        batch = self.batch_to_solve(distributions)
        columns = self.rule.decide(self.solver, batch, self.decision_shape, statistics)
        # Adding zero turns a negative zero into a plain one.
        return {**columns, "forecast": batch.parameters["location"] + 0.0}

    def _check_placement(self, batch: Batch) -> None:
        """Check nothing: a forecast can always place its anchor."""

    def _decide(self, chunk: SeriesChunk) -> DecisionChunk:
        series = chunk.series(self.view)
        distributions = self.predictive_distributions(chunk, self.ahead, self.cover)
        columns = self.solve(distributions)
        shape = distributions.mean.shape

        flags = dict(distributions.flags)
        if not self.decision_shape:  # A vector decision cannot be compared with a peak.
            flags[Note.FAR_DECISION] = self._is_far_above_peak(columns["decision"], distributions)
        columns["note"] = notes.joined_notes(
            {note: _by_series(np.broadcast_to(flag, shape)) for note, flag in flags.items()},
            details={
                note: np.repeat(detail, self.ahead)
                for note, detail in distributions.note_details.items()
            },
        )

        series_count = len(distributions.series)
        starts_and_ends = chunk.calendar.forecast_spans(self.view.origin, self.ahead, self.cover)
        for name, ordinals in zip(PERIOD_COLUMNS, starts_and_ends, strict=True):
            columns[name] = np.tile(chunk.calendar.output_column(ordinals), series_count)

        series_index = np.repeat(np.arange(series_count), self.ahead)
        return DecisionChunk(
            keys=series.keys.iloc[series_index].reset_index(drop=True),
            columns={name: columns[name] for name in self.outputs if name in columns},
            observations=len(series.batch.values) - distributions.outliers,
            counts={**series.counts, OUTLIER_COUNT: distributions.outliers},
            flagged_series=flagged_series_of(chunk, flags),
        )

    def _is_far_above_peak(self, decisions: Array, distributions: PredictiveDistributions) -> Array:
        """Return (ahead, K): the decisions that neither the peak nor a minimum or pack explains."""
        parameters = distributions.series.parameters
        is_whole = parameters["rounds_demand"]
        minimum = parameters.get("minimum", 0)
        pack = parameters.get("step", 0)
        tolerance = self.forecasting.forecaster.floor  # A small amount, in the data's own units.
        # One more unit keeps a small count, such as 6 after a peak of 1, from looking far.
        peak = np.where(is_whole, distributions.peak + 1, distributions.peak)
        highest = np.maximum(_FAR_ABOVE_PEAK * self.cover * peak, minimum) + pack + tolerance
        by_period = decisions.reshape(len(peak), self.ahead).T
        return (by_period > highest) & (distributions.peak > 0)


def _by_series(array: Array) -> Array:
    """Flatten (ahead, K) into the order of the output: by series, and within it by period."""
    return array.T.ravel()
