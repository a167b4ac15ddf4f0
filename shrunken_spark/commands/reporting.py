"""Turn a model or a backtest into a report and an MLflow run, for jobs and notebooks alike."""

from __future__ import annotations

import datetime
import sys
from dataclasses import replace

from shrunken_spark.commands import run_logging
from shrunken_spark.commands.previous_output import previous_from_frame
from shrunken_spark.errors import InputError
from shrunken_spark.evaluation.decision_summary import (
    DecisionSummary,
    decided_chunks,
    summarise_decisions,
)
from shrunken_spark.evaluation.inventory_results import InventoryBacktest
from shrunken_spark.evaluation.results import Backtest
from shrunken_spark.frames.conversion import AnyFrame
from shrunken_spark.frames.table import Dataset
from shrunken_spark.model.inputs import Inputs
from shrunken_spark.model.model import Model
from shrunken_spark.ordering.api import OrderDecider
from shrunken_spark.report.findings import Findings
from shrunken_spark.report.page import Report, render
from shrunken_spark.shrinkage.decider import Decider
from shrunken_spark.tracking.records import warnings_record
from shrunken_spark.tracking.runs import Record, TrackingOptions, open_run


def make_report(
    result: Model | Backtest | InventoryBacktest,
    data: AnyFrame | None = None,
    *,
    future: AnyFrame | None = None,
    stock: AnyFrame | None = None,
    previous: AnyFrame | None = None,
    items: AnyFrame | None = None,
    open_orders: AnyFrame | None = None,
    as_of: datetime.date | str | None = None,
    budget: float | None = None,
) -> Report:
    """Build the page for a model or a backtest. A notebook shows it; `save` writes it.

    With `data`, and any `future` and `items`, it leads with the decisions for them; with `stock`
    too, and any `open_orders`, `as_of` and `budget`, with the orders. `previous` is an earlier
    result of `decide` or `order` to compare with.
    """
    findings = _findings_of(result)
    if stock is None and any(value is not None for value in (open_orders, as_of, budget)):
        raise InputError(
            "budget, open_orders and as_of are for orders, which need the stock. Give stock."
        )
    if data is None:
        if any(frame is not None for frame in (future, stock, previous, items)):
            raise InputError(
                "future, stock, items and previous need the history too. Give it as data."
            )
        return render(findings)
    settings = findings.model.settings
    lacks_future = future is None and (settings.covariates or settings.own_forecast)
    if lacks_future and stock is None:
        return render(findings)  # Nothing can be decided, so the page shows only the fit.
    inputs = Inputs(
        data,
        items=items,
        stock=stock,
        open_orders=open_orders,
        as_of=as_of,
        budget=settings.checked_budget(budget),
    )
    return render(_with_decisions(findings, inputs, future, previous))


def log_run(
    result: Model | Backtest | InventoryBacktest,
    report: Report | None = None,
    *,
    experiment: str | None = None,
    run_name: str | None = None,
) -> str | None:
    """Log a model or a backtest to MLflow, under the active run if there is one.

    Returns the run's id, or None, with a warning, if tracking failed.
    """
    findings = _findings_of(result)
    settings = findings.model.settings
    plan = None if isinstance(result, Model) else result.plan
    command = "backtest" if plan else "run"
    options = TrackingOptions(experiment=experiment, run_name=run_name)
    with open_run(options, run_logging.default_run_name(command, settings), command) as run:
        parameters = run_logging.method_parameters(settings, plan)
        run.log(Record(parameters))
        run.log(warnings_record(findings.warnings))
        run_logging.log_findings(run, findings, report or render(findings), parameters)
    return run.id if run.is_complete else None


def _findings_of(result: Model | Backtest | InventoryBacktest) -> Findings:
    if not isinstance(result, Model | Backtest | InventoryBacktest):
        raise InputError("Give a fitted model, or the result of backtest.")
    return Findings.of(result)


def _with_decisions(
    fit_findings: Findings,
    inputs: Inputs,
    future: AnyFrame | None,
    previous_output: AnyFrame | None,
) -> Findings:
    """Decide on the inputs, or order if they have a stock, and add the summary and warnings."""
    is_order = inputs.stock is not None
    if is_order:
        prepared = fit_findings.model.prepare_orders(inputs, future)
    else:
        prepared = fit_findings.model.prepare_decisions(inputs, future)
    model, dataset, decider = prepared.model, prepared.dataset, prepared.decider
    table = dataset.table
    previous = None
    if previous_output is not None:
        previous = previous_from_frame(previous_output, model, table, is_order)

    with decided_chunks(decider, dataset, previous, with_diagnostics=True) as (chunks, budget):
        summary = summarise_decisions(chunks, table, decider.view)

    findings = replace(
        fit_findings,
        model=model,
        period=table.period_decided(table.latest_view(model.settings.history_periods)),
        warnings=(*prepared.warnings, *model.warnings_about(table, summary.diagnostics)),
        is_order=is_order,
        previous=previous,
        budget=budget,
    )
    findings = with_decision_summary(findings, decider, dataset, summary)
    # A warning about these data replaces the fit's warning of the same kind.
    new_kinds = {warning.kind for warning in findings.warnings}
    fit_warnings = [warning for warning in fit_findings.warnings if warning.kind not in new_kinds]
    return replace(findings, warnings=(*fit_warnings, *findings.warnings))


def with_decision_summary(
    findings: Findings, decider: Decider | OrderDecider, dataset: Dataset, summary: DecisionSummary
) -> Findings:
    """Add the decisions' summary and warnings, and for orders the day on which they are placed."""
    model = findings.model
    findings = replace(findings, decision_summary=summary)
    findings = findings.with_warnings(
        model.warnings_about_auxiliary_tables(dataset, summary.flagged_series)
    )
    if not isinstance(decider, OrderDecider) or summary.order_checks is None:
        return findings
    findings = findings.with_warnings(model.warnings_about_orders(dataset, summary.order_checks))
    period_start, period_end, as_of = decider.order_dates(dataset.table.calendar)
    return replace(findings, period=(period_start, period_end), as_of=as_of)


def show_in_notebook(report: Report) -> None:
    """Display the report if this code runs in a notebook, and else do nothing."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None and type(shell).__name__ != "TerminalInteractiveShell":
        from IPython.display import display

        display(report)
