"""Read all of a job's tables, and open them for the estimator or a saved model."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from shrunken_spark import io
from shrunken_spark.commands.job_request import JobRequest
from shrunken_spark.commands.output_check import check_destination
from shrunken_spark.data_warnings import DataWarning
from shrunken_spark.frames.auxiliary_table import AuxiliaryTable
from shrunken_spark.frames.table import Table
from shrunken_spark.model.inputs import Inputs, Purpose
from shrunken_spark.model.model import Model
from shrunken_spark.progress import STEP

log = logging.getLogger(__name__)

_PURPOSES = {
    "run": Purpose.DECIDE,
    "decide": Purpose.DECIDE,
    "order": Purpose.ORDER,
    "backtest": Purpose.BACKTEST,
}


@dataclass(frozen=True)
class JobInput:
    """The history and the auxiliary tables, with the counts and warnings from reading them."""

    table: Table
    auxiliary_tables: list[AuxiliaryTable]
    counts: dict[str, int]
    warnings: list[DataWarning]


def read_input(request: JobRequest, session: Any, model: Model | None = None) -> JobInput:
    """Read and check the job's tables.

    `session` is None on the local engine, and `model` is None for a job that fits its own.
    """
    settings, sources = request.estimator, request.sources
    log.info("Reading %s", io.redact(request.input.input), extra=STEP)
    history = sources.history.read(session)
    check_destination(request, session, history.frame)
    auxiliary = sources.read_auxiliary(session)

    inputs = _as_inputs(request, history, auxiliary)
    purpose = _PURPOSES[request.command]
    opened = model.open(inputs, purpose) if model else inputs.open(settings, purpose)
    auxiliary_tables = list(opened.auxiliary_tables)
    if sources.future and not request.is_backtest:
        auxiliary["future"] = sources.read_future(settings, opened.table, session)
        auxiliary_tables += settings.future_tables(auxiliary["future"].frame)

    counts = _reader_counts(history, auxiliary.values(), opened.table)
    week_warnings = _warnings_about_iso_weeks(counts["iso_weeks"], request.input)
    return JobInput(
        table=opened.table,
        auxiliary_tables=auxiliary_tables,
        counts=counts,
        warnings=[*opened.warnings, *week_warnings],
    )


def _as_inputs(
    request: JobRequest, history: io.ReadResult, auxiliary: dict[str, io.ReadResult]
) -> Inputs:
    frames = {name: result.frame for name, result in auxiliary.items()}
    unread_headers = {"history": history.unread}
    unread_headers |= {name: result.unread for name, result in auxiliary.items()}
    return Inputs(
        history.frame,
        items=frames.get("items"),
        stock=frames.get("stock"),
        open_orders=frames.get("open_orders"),
        as_of=request.order.as_of if request.order else None,
        budget=request.budget,
        current=request.plan.current if request.plan else None,
        unread=unread_headers,
    )


def _reader_counts(
    history: io.ReadResult, auxiliary: Iterable[io.ReadResult], table: Table
) -> dict[str, int]:
    """Add up what was skipped or changed in all the tables. `rows_read` is the history's alone."""
    counts = Counter(history.counts)
    for result in auxiliary:
        counts.update(result.counts)
    # The reader does not count the rows of a table that needed no scan.
    counts["rows_read"] = history.counts.get("rows_read", table.counts.rows)
    return {name: counts[name] for name in io.COUNTS}


def _warnings_about_iso_weeks(date_count: int, options: io.InputOptions) -> list[DataWarning]:
    if not date_count:
        return []
    message = (
        f"{date_count:,} date(s) are no week under {options.date_format}, so the column was read "
        "as ISO weeks"
    )
    return [DataWarning("iso_weeks", date_count, message, "Write the pattern with %G and %V.")]
