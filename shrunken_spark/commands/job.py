"""One job: read, fit or load, decide, publish the results as one set, and log them."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from shrunken_spark import io
from shrunken_spark.commands import job_summary, reporting, run_logging
from shrunken_spark.commands.job_input import JobInput, read_input
from shrunken_spark.commands.job_request import JobRequest
from shrunken_spark.commands.previous_output import read_previous
from shrunken_spark.commands.session import is_temporary
from shrunken_spark.commands.stock_record import StockRecord, UnchangedStockCheck, record_path
from shrunken_spark.commands.strictness import refuse_warnings
from shrunken_spark.data_warnings import DataWarning
from shrunken_spark.estimator.fitting import fit_views
from shrunken_spark.evaluation.backtest import backtest_dataset, backtest_views
from shrunken_spark.evaluation.decision_summary import (
    SummarisedChunk,
    decided_chunks,
    summarise_decisions,
)
from shrunken_spark.frames.table import Dataset, Table
from shrunken_spark.model.model import Model
from shrunken_spark.progress import STEP
from shrunken_spark.report.findings import Findings
from shrunken_spark.report.page import Report, render
from shrunken_spark.tracking.records import warnings_record
from shrunken_spark.tracking.runs import Record, Run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PendingResults:
    """What a job has computed and not yet written.

    decisions: the frame of decisions or orders. None for a backtest, whose table is in `findings`.
    stock_check: holds the stock record to save. None unless the job places dated orders.
    """

    findings: Findings
    decisions: Any = None
    stock_check: UnchangedStockCheck | None = None


@dataclass(frozen=True)
class Job:
    """A request, with the Spark session and the MLflow run that serve it.

    `session` is None on the local engine.
    """

    request: JobRequest
    session: Any
    run: Run
    flag_warnings: list[DataWarning]

    def fit(self) -> str:
        """Do `run`, `order` or `backtest`, and return the summary to print."""
        self.run.log(Record(self._parameters))
        needs_tracking = self._is_mlflow_the_only_store()
        if needs_tracking:
            self.run.require()  # Fail before the work if MLflow cannot be reached.
        job_input = read_input(self.request, self.session)

        with contextlib.ExitStack() as caches:
            dataset = caches.enter_context(self._dataset_for_fit(job_input).cache())
            findings = self._with_input(self._fit_model(dataset), job_input)
            if self.request.is_backtest:
                results = PendingResults(findings)
            else:
                previous = read_previous(self.request, findings.model, dataset.table, self.session)
                findings = replace(findings, previous=previous)
                results = self._decide_series(caches, findings, dataset, with_diagnostics=False)
            self._check_warnings(results.findings.warnings)
            findings, report = self._publish_with_report(results)

        reporting.show_in_notebook(report)
        if self.run.address:
            log.info("Logging to MLflow", extra=STEP)
            run_logging.log_findings(self.run, findings, report, self._parameters)
        if needs_tracking:
            self.run.require("model")
        return job_summary.after_fit(findings, self._engine, self._result_locations())

    def apply(self, model: Model, model_address: str) -> str:
        """Do `decide` or `order` with a saved model, and return the summary to print."""
        self.run.log(Record({**self._parameters, "model": model_address}))
        job_input = read_input(self.request, self.session, model)
        table = job_input.table
        view = table.latest_view(model.settings.history_periods)
        dataset = table.group_by_series([view], auxiliary_tables=job_input.auxiliary_tables)
        if self.request.is_order:
            model = model.calibrated_on(dataset)
        findings = Findings(
            model=model,
            period=table.period_decided(view),
            warnings=_warnings_about_filter(model.facts.filter, self.request.input.filter),
        )
        findings = self._with_input(findings, job_input)

        with contextlib.ExitStack() as caches:
            results = self._decide_series(caches, findings, dataset, with_diagnostics=True)
            self._check_warnings(results.findings.warnings)
            with self._publishing(results) as publication:
                self._add_output(publication, results)

        last_period = table.calendar.period_name(len(table.calendar) - 1)
        run_logging.log_decisions(self.run, results.findings, last_period)
        return job_summary.after_saved_model(
            results.findings, self._engine, self._result_locations()
        )

    def _is_mlflow_the_only_store(self) -> bool:
        """Whether the model would be lost without MLflow: it has no file, or a temporary one."""
        if self.request.is_backtest:
            return False
        model_path = self.request.files.get("model")
        return model_path is None or is_temporary(self.session, model_path)

    def _dataset_for_fit(self, job_input: JobInput) -> Dataset:
        """Group by series the rows that the fit and any backtest need."""
        estimator, plan, table = self.request.estimator, self.request.plan, job_input.table
        views = (
            backtest_views(estimator, table, plan)
            if plan
            else [table.latest_view(estimator.history_periods)]
        )
        return table.group_by_series(views, auxiliary_tables=job_input.auxiliary_tables)

    def _fit_model(self, dataset: Dataset) -> Findings:
        """Fit the model. A backtest fits it in the same passes as the models of its origins."""
        estimator, plan = self.request.estimator, self.request.plan
        if plan is None:
            model, _ = fit_views(
                estimator, dataset, dataset.table.latest_view(estimator.history_periods)
            )
            return Findings.of(model)
        # The other commands summarise their decisions as they make them.
        backtest = backtest_dataset(
            estimator, dataset, plan, with_decision_summary=self.request.is_backtest
        )
        return Findings.of(backtest)

    def _with_input(self, findings: Findings, job_input: JobInput) -> Findings:
        """Add what the job's input and flags contribute to the findings."""
        return replace(
            findings.with_warnings([*job_input.warnings, *self.flag_warnings]),
            input_address=io.redact(self.request.input.input),
            reader_counts=job_input.counts,
            is_order=self.request.is_order,
        )

    def _decide_series(
        self,
        caches: contextlib.ExitStack,
        findings: Findings,
        dataset: Dataset,
        with_diagnostics: bool,
    ) -> PendingResults:
        """Decide each series once. The decisions can be written until `caches` is closed.

        `with_diagnostics` also runs the data checks, for data that no fit has checked.
        """
        model, table = findings.model, dataset.table
        budget = self.request.budget
        decider = model.order_decider(table, budget) if findings.is_order else model.decider(table)
        chunks, budget_summary = caches.enter_context(
            decided_chunks(decider, dataset, findings.previous, with_diagnostics=with_diagnostics)
        )
        chunks = caches.enter_context(chunks.cache())
        findings = replace(findings, budget=budget_summary)
        summary = summarise_decisions(chunks, table, decider.view)
        if with_diagnostics:
            findings = findings.with_warnings(model.warnings_about(table, summary.diagnostics))
        findings = reporting.with_decision_summary(findings, decider, dataset, summary)
        decisions = chunks.frame(SummarisedChunk.frame, decider.outputs)
        if summary.order_checks is None or not table.calendar.is_dated:
            return PendingResults(findings, decisions)

        stock_check = self._stock_check(summary.order_checks.stock_digest, table, findings.as_of)
        findings = findings.with_warnings(stock_check.warnings(table.calendar))
        return PendingResults(findings, decisions, stock_check)

    def _stock_check(self, digest: int, table: Table, as_of: str | None) -> UnchangedStockCheck:
        output = str(self.request.output.output)
        path = record_path(output, self.request.results.report, self.request.results.model)
        return UnchangedStockCheck.at(
            path, StockRecord.of_run(digest, table.calendar, as_of, output)
        )

    def _check_warnings(self, warnings: Sequence[DataWarning]) -> None:
        """Log the warnings, and stop the job if it is strict."""
        self.run.log(warnings_record(warnings))
        if self.request.results.strict:
            refuse_warnings(warnings, self.request.results.allow)
        for warning in warnings:
            if warning.kind != "many_solves":  # That one is shown before the work starts.
                # The fix is left out here, because the summary gives each warning in full.
                log.warning("%s [%s]", warning.finding, warning.kind)

    @contextlib.contextmanager
    def _publishing(self, results: PendingResults) -> Iterator[io.Publication]:
        """Yield the publication to add files to, and save the stock record once it succeeds."""
        log.info("Writing the %s", self._output_name, extra=STEP)
        with io.publishing(self.run.id) as publication:
            yield publication
        if results.stock_check:
            results.stock_check.save()

    def _publish_with_report(self, results: PendingResults) -> tuple[Findings, Report]:
        """Write the output, the model and the report. The returned findings hold that model."""
        files = self.request.files
        with self._publishing(results) as publication, ThreadPoolExecutor(1) as background:
            findings = self._with_run_in_model(results.findings, publication.run_id)
            rendering = background.submit(render, findings)  # It runs while Spark writes.
            self._add_output(publication, results)
            log.info("Writing the report", extra=STEP)
            report = rendering.result()
            if "model" in files:
                publication.add_file(files["model"], findings.model.save)
            if "report" in files:
                publication.add_file(files["report"], report.save)
        return findings, report

    def _with_run_in_model(self, findings: Findings, run_id: str) -> Findings:
        """Record the job's id, filter and warnings in the model, which is saved with them."""
        facts = replace(
            findings.model.facts,
            run=run_id,
            filter=list(self.request.input.filter),
            warnings=findings.warnings,
        )
        return replace(findings, model=replace(findings.model, facts=facts))

    def _add_output(self, publication: io.Publication, results: PendingResults) -> None:
        """Add the decisions, or else the backtest's table."""
        findings, output = results.findings, self.request.output
        if results.decisions is not None:
            publication.add_table(results.decisions, output, keys=self.request.estimator.keys)
        elif findings.replay:
            publication.add_table(findings.replay.summary, output, self.session)
        elif findings.backtest:
            # Int64 keeps the windows whole, and allows the missing value of a job without one.
            table = findings.backtest.summary.astype({"window": "Int64"})
            publication.add_table(table, output, self.session)

    def _result_locations(self) -> dict[str, str | None]:
        """Where each result went, by the name that the summary gives it."""
        return {
            self._output_name: self.request.output.output,
            **{name: str(path) for name, path in sorted(self.request.files.items())},
            "MLflow": self.run.address,
        }

    @property
    def _output_name(self) -> str:
        if self.request.is_backtest:
            return "table"
        return "orders" if self.request.is_order else "decisions"

    @property
    def _engine(self) -> str:
        return "local" if self.session is None else "spark"

    @property
    def _parameters(self) -> dict[str, Any]:
        return run_logging.job_parameters(self.request, self._engine)


def _warnings_about_filter(
    fit_filter: Sequence[str] | None, job_filter: Sequence[str]
) -> tuple[DataWarning, ...]:
    """Warn if the filters differ. `fit_filter` is None for a model that was fitted in Python."""
    if fit_filter is None:
        return ()
    if set(map(io.parse_condition, fit_filter)) == set(map(io.parse_condition, job_filter)):
        return ()
    message = (
        f"The model was fitted with the filter {_filter_text(fit_filter)}, and this input has "
        f"{_filter_text(job_filter)}"
    )
    return (DataWarning("other_filter", 1, message, "Repeat the fit's --filter, or fit again."),)


def _filter_text(conditions: Sequence[str]) -> str:
    return repr("; ".join(conditions)) if conditions else "none"
