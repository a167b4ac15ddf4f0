"""Bring the document of a model in an older format up to the current one.

The names here are those of released formats, so they are spelled out and must never change.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

from shrunken_spark.model.learned import Learned

Document = dict[str, Any]

# Format 2 stored a forecast's weights under English labels, and format 3 stores them under these
# identifiers. N stands for the number of a covariate.
_MEAN_IDENTIFIERS = {
    "fast level": "fast_level",
    "slow level": "slow_level",
    "slow level, further ahead": "slow_level_by_horizon",
    "slowest level": "slowest_level",
    "fast level, further ahead": "fast_level_by_horizon",
    "last value": "last_value",
    "level of roots": "root_level",
    "fast level, where it led": "fast_level_by_advantage",
    "last value, where errors persist": "last_value_by_autocorrelation",
    "zeros": "zero_share",
    "youth": "inverse_count",
    "miss": "slow_absolute_residual",
    "errors on this weekday 0": "same_phase_residual_fast",
    "errors on this weekday 1": "same_phase_residual_slow",
    "year: pool's error": "yearly_pool_residual",
    "year: own error": "yearly_own_residual",
    "year: period before": "yearly_previous_period",
    "year: pool level": "yearly_pool_level",
    "year: own level": "yearly_own_level",
    "year: own fast": "yearly_own_fast_level",
    "year: own size": "yearly_own_magnitude",
    "year: easter": "yearly_easter",
    "year: date": "yearly_same_date",
    "covariate: all": "covariate_lift",
    "covariate: before": "covariate_previous_lift",
    "covariate: own slope N": "covariate_N_own_slope",
    "fast level, alone": "fast_level_without_own_forecast",
    "slow level, alone": "slow_level_without_own_forecast",
    "own forecast": "own_forecast",
    "own forecast, where it led": "own_forecast_by_advantage",
}
_WIDTH_IDENTIFIERS = {
    "constant": "constant",
    "recent miss": "fast_absolute_residual",
    "deviation": "root_mean_square_residual",
    "level": "level",
    "fast level": "fast_level",
    "rise": "rise",
    "zeros": "zero_share",
    "factor": "factor",
    "size": "size",
    "youth": "inverse_count",
    "floor": "floor",
    "further ahead": "horizon",
    "drift": "drift",
    "drift, further ahead": "drift_by_horizon",
    "year: known": "yearly_is_known",
    "year: own, broad": "yearly_own_smoothed",
    "year: pool miss": "yearly_pool_absolute_residual",
    "year: own miss": "yearly_own_absolute_residual",
    "year: own where it led": "yearly_own_level_by_advantage",
    "year: own size": "yearly_own_magnitude",
    "year: date": "yearly_same_date",
    "covariate: change N": "covariate_N_change",
    "covariate: value N": "covariate_N_value",
    "own forecast": "own_forecast",
    "it led": "own_forecast_advantage",
}
_COVARIATE_LABEL = re.compile(r"(covariate: .+) (\d+)")


def _from_format_1(document: Document) -> None:
    """Keep its decisions as they were: a partial period counts, and no series is outsized."""
    document["settings"]["partial_period"] = "keep"
    document["learned"] = Learned().to_plain()
    for choice in document["choices"]:
        choice["usual_peak"] = math.inf


def _from_format_2(document: Document) -> None:
    """Give the forecast's weights their identifiers. All else that format 3 adds has a default."""
    _mark_as_hazards(document["learned"]["tail"])
    forecasting = document["learned"]["forecasting"]
    if forecasting is None:
        return
    forecasting["averages_rows"] = True
    forecaster = forecasting["forecaster"]
    forecaster["seasons"] = None
    forecaster["ranges"] = None
    forecaster["network"] = None
    forecaster["holidays"] = {}
    _mark_as_hazards(forecaster["tail"])
    for regression, identifiers in (("mean", _MEAN_IDENTIFIERS), ("width", _WIDTH_IDENTIFIERS)):
        # The order stays, because the weighted columns are added up in it.
        forecaster[regression] = {
            _identifier_of(label, identifiers): weight
            for label, weight in forecaster[regression].items()
        }


def _mark_as_hazards(tail: Document | None) -> None:
    """Keep the method by which format 2 estimated the demand of sold-out periods."""
    if tail is not None:
        tail["method"] = "hazards"


def _identifier_of(label: str, identifiers: dict[str, str]) -> str:
    """Return a label's identifier. An unknown label stays, to be refused by name on loading."""
    match = _COVARIATE_LABEL.fullmatch(label)
    if match is None:
        return identifiers.get(label, label)
    stem, number = match.groups()
    template = identifiers.get(f"{stem} N")
    return template.replace("N", number) if template else label


# Each changes a document of its format, in place, into one of the next.
MIGRATIONS: dict[int, Callable[[Document], None]] = {1: _from_format_1, 2: _from_format_2}
