"""The one way into forecasting."""

from shrunken_spark.forecasting.actual_demand import actual_demand
from shrunken_spark.forecasting.coming_periods import open_periods
from shrunken_spark.forecasting.core.holiday_effects import SeenHoliday
from shrunken_spark.forecasting.core.residuals import (
    OWN_RESIDUAL_COUNT,
    ForecastScale,
    PastResiduals,
    anchor_rows,
    anchors_from,
    class_edges,
)
from shrunken_spark.forecasting.core.training import train
from shrunken_spark.forecasting.decider import ForecastDecider
from shrunken_spark.forecasting.explanation import explain_forecast
from shrunken_spark.forecasting.fitting import fit_forecast
from shrunken_spark.forecasting.flags import flagged_series_of
from shrunken_spark.forecasting.parameters import ForecastParameters
from shrunken_spark.forecasting.stored_checks import find_stored_fault
from shrunken_spark.forecasting.time_of_year import TimeOfYear

__all__ = [
    "OWN_RESIDUAL_COUNT",
    "ForecastDecider",
    "ForecastParameters",
    "ForecastScale",
    "PastResiduals",
    "SeenHoliday",
    "TimeOfYear",
    "actual_demand",
    "anchor_rows",
    "anchors_from",
    "class_edges",
    "explain_forecast",
    "find_stored_fault",
    "fit_forecast",
    "flagged_series_of",
    "open_periods",
    "train",
]
