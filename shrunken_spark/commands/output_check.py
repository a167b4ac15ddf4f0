"""Check the output against the columns that a job will write, as far as its settings tell."""

from __future__ import annotations

from typing import Any

from shrunken_spark import io
from shrunken_spark.commands.job_request import JobRequest
from shrunken_spark.engines.quoting import backticked
from shrunken_spark.evaluation.inventory_results import COLUMNS
from shrunken_spark.evaluation.results import MEASURES
from shrunken_spark.ordering.api import order_types
from shrunken_spark.series.layout import WEEKDAY
from shrunken_spark.specification import Specification


def check_destination(request: JobRequest, session: Any, frame: Any) -> None:
    """Raise now if the output could not be written at the end.

    `frame` is the input, whose keys must fit the types of an existing table.
    """
    settings = request.estimator
    columns = _output_columns(request)
    keys = None
    if session is not None and not request.is_backtest:
        keys = frame.select(*map(backticked, settings.keys))
    io.check_destination(request.output, request.input.input, columns, session, keys)


def _output_columns(request: JobRequest) -> list[str]:
    settings = request.estimator
    if request.is_order:
        # Only the names are taken, so any type of period will do.
        return [*settings.keys, *order_types(settings, "date")]
    if not request.is_backtest:
        return _decision_columns(settings)
    if request.plan and request.plan.replays_orders(settings):
        return ["policy", "setting", *COLUMNS]
    return ["window", "policy", *MEASURES, "observations"]


def _decision_columns(settings: Specification) -> list[str]:
    names = list(settings.keys)
    if settings.by_weekday:
        names.append(WEEKDAY)
    names += ["decision", "saa_decision", "n_obs", "anchor_weight", "note"]
    names += settings.solver.statistics
    if settings.date:
        names += io.PERIOD_COLUMNS
    if settings.is_forecast:
        names.append("forecast")
    return list(dict.fromkeys(names))
