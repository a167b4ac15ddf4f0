"""Split one series' coming forecasts into its level and what each pattern adds to it."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from shrunken_spark.forecasting.core import feature_names
from shrunken_spark.forecasting.core.features import ForecastPoints
from shrunken_spark.forecasting.core.forecaster import Forecaster, PanelForecaster
from shrunken_spark.forecasting.core.holiday_effects import effects_of_days
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.holidays import THE_DAY

# The labels that an explanation shows, beside the names of holidays and covariates. None is stored.
_LEVEL = "level"
_WEEKDAY = "weekday"
_PART_OF_MONTH = "part of the month"
_TIME_OF_YEAR = "time of year"
_OWN_FORECAST = "own forecast"
REMAINDER = "recent sales"
_BUILT_IN_LABELS = (_LEVEL, _WEEKDAY, _PART_OF_MONTH, _TIME_OF_YEAR, _OWN_FORECAST, REMAINDER)
# A printed explanation has these columns of its timeline beside the parts.
TIMELINE_LABELS = ("forecast", "low", "high", "decision")


def contributions_of(on_panel: PanelForecaster) -> dict[str, Array]:
    """Return, by label, each part of the forecast (horizon,) of a panel of one series.

    What the running levels add is left out: the caller shows it as the `REMAINDER`.
    """
    forecaster = on_panel.forecaster
    panel = on_panel.panel
    target = np.arange(panel.known, len(panel.values))
    points = ForecastPoints(np.full(len(target), panel.known - 1), target, len(panel))
    features = on_panel.features(points)
    scale = (features.scale * on_panel.history.unit)[:, 0]
    base = features.base[:, 0] * scale
    if forecaster.is_given:
        return {_OWN_FORECAST: base}

    holidays = _log_factors_of_holidays(on_panel)
    covariate_labels = _covariate_labels(forecaster, holidays)
    parts = _split_among_factors(base, _log_factor_changes(on_panel, covariate_labels) | holidays)
    labels = _labels_of_features(covariate_labels)
    for name, weight in forecaster.mean.items():
        if name in labels:
            added = weight * features.mean[name][:, 0] * scale
            parts[labels[name]] = parts.get(labels[name], 0) + added
    if features.extrapolated is not None:
        parts[_TIME_OF_YEAR] = parts.get(_TIME_OF_YEAR, 0) + features.extrapolated[:, 0] * scale
    if on_panel.history.is_dormant is not None:
        # Out of season, the time of year takes away nearly all of the rest.
        share = on_panel.share_of_scale(points)[:, 0]
        parts = {label: part if label == _LEVEL else part * share for label, part in parts.items()}
        parts[_TIME_OF_YEAR] -= (1 - share) * parts[_LEVEL]
    return _with_closed_holidays(parts, on_panel)


def _covariate_labels(forecaster: Forecaster, holiday_labels: Collection[str]) -> list[str]:
    """Return each used covariate's name, marked as a covariate's if another column has it too."""
    names = [covariate.name for covariate in forecaster.used_covariates]
    reserved = {*_BUILT_IN_LABELS, *TIMELINE_LABELS, *holiday_labels}
    labels = []
    for name in names:
        label = name
        while label in reserved or (label != name and label in names):
            label += " (covariate)"
        labels.append(label)
    return labels


def _holiday_label(name: str, offset: int) -> str:
    if offset == 0:
        return name
    return f"before {name}" if offset < 0 else f"after {name}"


def _log_factors_of_holidays(on_panel: PanelForecaster) -> dict[str, Array]:
    """Return the coming log factors of each holiday, and of its days before and after, by date."""
    panel = on_panel.panel
    if panel.calendar_number is None or panel.calendar_number[0] < 0:
        return {}
    holidays = panel.holidays[panel.calendar_number[0]]
    names = holidays.calendar.names
    by_label: dict[str, Array] = {}

    def add(label: str, period: int, amount: float) -> None:
        by_label.setdefault(label, np.zeros(len(holidays)))[period] += amount

    days = holidays.days()
    pooled = np.zeros(len(days.period))
    country = on_panel.forecaster.holidays.get(holidays.calendar.country)
    if country is not None:
        pooled = effects_of_days(holidays, country)[:, panel.pool[0]]
    for day in np.flatnonzero(days.period >= panel.known):
        label = _holiday_label(names[days.holiday[day]], days.segment[day] - THE_DAY)
        add(label, days.period[day], pooled[day])

    # What the series' own history and the limit on factors add goes to the nearest holiday.
    if panel.seasons.kind != "month":
        factors = on_panel.smoothed.factors
        cycle, month, covariates, _, season = factors.logarithms
        others = sum(part for part in (cycle, month, season, *covariates) if part is not None)
        own = (np.log(factors.product) - others)[:, 0] - np.bincount(
            days.period, pooled, len(holidays)
        )
        nearest = holidays.nearest()
        for period in range(panel.known, len(holidays)):
            if nearest.holiday[period] >= 0:
                label = _holiday_label(names[nearest.holiday[period]], nearest.offset[period])
                add(label, period, own[period])
    return {label: values[panel.known :] for label, values in by_label.items()}


def _with_closed_holidays(parts: dict[str, Array], on_panel: PanelForecaster) -> dict[str, Array]:
    """On a day on which the series is closed, let the holiday take away the whole level."""
    panel = on_panel.panel
    if panel.is_closed is None or panel.calendar_number is None:
        return parts
    for coming in np.flatnonzero(panel.is_closed[panel.known :, 0]):
        holidays = panel.holidays[panel.calendar_number[0]]
        nearest = holidays.nearest()
        period = panel.known + coming
        name = holidays.calendar.names[nearest.holiday[period]]
        for label in parts.keys() - {_LEVEL}:
            parts[label][coming] = 0
        parts[_holiday_label(name, nearest.offset[period])][coming] = -parts[_LEVEL][coming]
    return parts


def _log_factor_changes(on_panel: PanelForecaster, covariate_labels: list[str]) -> dict[str, Array]:
    """Return, by label, each log factor of the coming periods less its recent mean."""
    logarithms = on_panel.smoothed.factors.logarithms
    calendar = {_WEEKDAY: logarithms.cycle, _PART_OF_MONTH: logarithms.month}
    by_label = {label: values for label, values in calendar.items() if values is not None}
    by_label.update(zip(covariate_labels, logarithms.covariates, strict=True))
    if logarithms.season is not None:
        by_label[_TIME_OF_YEAR] = logarithms.season

    history = on_panel.history
    known = history.panel.known
    age = np.arange(known)[::-1]
    # The tiny addition keeps the mean defined for a series without observations.
    weights = history.seen[:known, 0] * history.timescales.decays.slow**age + 1e-300
    return {
        label: values[known:, 0] - np.average(values[:known, 0], weights=weights)
        for label, values in by_label.items()
    }


def _split_among_factors(base: Array, log_changes: dict[str, Array]) -> dict[str, Array]:
    """Return the level, and the factors' joint effect shared in proportion to their logarithms."""
    joint = sum(log_changes.values(), np.zeros(len(base)))
    level = base * np.exp(-joint)
    effect_per_log = (base - level) / np.where(joint != 0, joint, 1)
    # As the joint logarithm tends to zero, that ratio tends to the level.
    effect_per_log = np.where(np.abs(joint) > 1e-9, effect_per_log, level)
    effects = {label: effect_per_log * change for label, change in log_changes.items()}
    return {_LEVEL: level, **effects}


def _labels_of_features(covariate_labels: list[str]) -> dict[str, str]:
    """Return the label under which each feature of the mean is shown, if it has one."""
    groups = [
        (feature_names.CYCLE, _WEEKDAY),
        (feature_names.YEARLY, _TIME_OF_YEAR),
        (feature_names.SEASON, _TIME_OF_YEAR),
        (feature_names.EASTER, _TIME_OF_YEAR),
        (feature_names.SAME_DATE, _TIME_OF_YEAR),
        (feature_names.OWN_FORECAST, _OWN_FORECAST),
    ]
    for number, label in enumerate(covariate_labels):
        groups.append((feature_names.of_covariate(number), label))
    return {name: label for group, label in groups for name in group.mean}
