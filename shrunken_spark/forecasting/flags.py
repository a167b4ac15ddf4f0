"""Which notes apply to each series that is decided with a forecast, and to each of its periods."""

from __future__ import annotations

from functools import partial

import numpy as np

from shrunken_spark.forecasting.coming_periods import cover_windows, open_periods, open_weekdays
from shrunken_spark.forecasting.core import residuals
from shrunken_spark.forecasting.core.covariates import CATEGORY, UNUSED, Covariate
from shrunken_spark.forecasting.core.forecaster import Forecaster
from shrunken_spark.forecasting.core.holiday_effects import HolidayEffects, has_unseen_holiday
from shrunken_spark.forecasting.time_of_year import TimeOfYear, may_be_seasonal
from shrunken_spark.mathematics import influence
from shrunken_spark.mathematics.batch import Array, Batch
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.series import imputation
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.keys import key_text_at
from shrunken_spark.series.notes import Note
from shrunken_spark.series.tally import Tally

# For each note, where it applies: (K,) or (ahead, K).
Flags = dict[Note, Array]

# The notes that also give a warning, by the kind of that warning.
_NOTES_WITH_WARNINGS = {
    "missing_future": Note.MISSING_FUTURE,
    "far_covariate": Note.FAR_COVARIATE,
    "far_decision": Note.FAR_DECISION,
}


def reason_flags(reason: Array) -> Flags:
    """Flag why each series has no recent observation, given its `Activity.reason` (K,)."""
    # A forecast has no window, so a stopped series gets a note that does not speak of one.
    notes = {**imputation.NOTES, imputation.STOPPED: Note.NO_RECENT_ROWS}
    return {note: reason == number for number, note in notes.items()}


def size_flags(panel: Panel, usual_peak: Array) -> Flags:
    """Flag the outsized series, and the others that have a recent spike."""
    is_outsized = panel.peak > influence.OUTSIZED_FACTOR * usual_peak
    recent = panel.values[max(panel.known - residuals.OWN_RESIDUAL_COUNT, 0) : panel.known].T
    is_seen = ~np.isnan(recent)
    recent_batch = Batch.of(recent[is_seen], is_seen.sum(axis=1))
    has_spike = influence.spike_ratio(recent_batch) > influence.SPIKE_FACTOR
    return {Note.OUTSIZED_SERIES: is_outsized, Note.SPIKE: has_spike & ~is_outsized}


def closure_flags(panel: Panel, ahead: int, cover: int) -> Flags:
    """Flag the sums (ahead, K) that have no open weekday, and the others with a closed holiday."""
    windows = cover_windows(ahead, cover)
    is_open = open_weekdays(panel, is_summed=cover > 1)
    flags: Flags = {Note.CLOSED_WEEKDAY: ~np.any(is_open[windows], axis=0)}
    if panel.is_closed is not None:
        is_closed = panel.is_closed[panel.known :] & is_open
        flags[Note.CLOSED_HOLIDAY] = np.any(is_closed[windows], axis=0)
    return flags


def holiday_flags(panel: Panel, effects: HolidayEffects, ahead: int, cover: int) -> Flags:
    """Flag the series without a calendar, and the sums with a holiday that the fit did not see."""
    if panel.calendar_number is None:
        return {}
    is_unseen = has_unseen_holiday(panel, effects)[panel.known :]
    is_unseen &= open_periods(panel, is_summed=cover > 1)
    return {
        Note.NO_COUNTRY: panel.calendar_number < 0,
        Note.UNSEEN_HOLIDAY: np.any(is_unseen[cover_windows(ahead, cover)], axis=0),
    }


def time_of_year_flags(
    panel: Panel, forecaster: Forecaster, time_of_year: TimeOfYear, ahead: int, cover: int
) -> Flags:
    """Flag the sums (ahead, K) that are out of season, or that one earlier year leaves in doubt."""
    if forecaster.is_given:
        return {}
    windows = cover_windows(ahead, cover)
    is_in_doubt = may_be_seasonal(panel, ahead + cover - 1) & ~time_of_year.is_resting
    return {
        Note.OUT_OF_SEASON: np.all(time_of_year.is_dormant[windows], axis=0),
        Note.LAST_YEARS_SPIKE: time_of_year.rests_on_spike,
        Note.MAY_BE_SEASONAL: np.any(is_in_doubt[windows], axis=0),
    }


def future_flags(panel: Panel, covariates: list[Covariate], ahead: int, cover: int) -> Flags:
    """Flag the sums (ahead, K) with a missing or a far-off value among their inputs."""
    coming = slice(panel.known, None)
    is_missing = np.zeros(panel.values[coming].shape, dtype=bool)
    is_far = np.zeros_like(is_missing)
    for covariate, values in zip(covariates, panel.covariates, strict=True):
        is_far |= covariate.is_far(values, panel.known)
        # An empty category is not missing: it means that there is no event.
        if covariate.kind not in (UNUSED, CATEGORY):
            is_missing |= np.isnan(values[coming])
    if panel.own_forecast is not None:
        is_missing |= np.isnan(panel.own_forecast[coming])
    # `is_summed` excuses the weekdays that are rarely open too, and not only the closed ones.
    is_missing &= open_periods(panel, is_summed=True)

    windows = cover_windows(ahead, cover)
    return {
        Note.MISSING_FUTURE: np.any(is_missing[windows], axis=0),
        Note.FAR_COVARIATE: np.any(is_far[windows], axis=0),
    }


def flagged_series_of(chunk: SeriesChunk, flags: Flags) -> dict[str, Tally]:
    """Return, by kind of warning, the series that have its note and are not discontinued."""
    tallies = {}
    for kind, note in _NOTES_WITH_WARNINGS.items():
        if note in flags:
            periods = np.where(chunk.attributes.is_discontinued, 0.0, flags[note].sum(axis=0))
            tallies[kind] = Tally.of(periods > 0, periods, partial(key_text_at, chunk.keys))
    return tallies
