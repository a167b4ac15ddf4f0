"""What a job or a notebook logs to its MLflow run: the name, the parameters and the findings."""

from __future__ import annotations

from typing import Any

from shrunken_spark.commands.job_request import JobRequest
from shrunken_spark.commands.setting_groups import OrderOptions
from shrunken_spark.evaluation.plan import BacktestPlan
from shrunken_spark.mathematics.problems.newsvendor import Newsvendor
from shrunken_spark.report import wording
from shrunken_spark.report.findings import Findings
from shrunken_spark.report.page import Report
from shrunken_spark.series.layout import PERIOD_COLUMNS
from shrunken_spark.specification import Specification
from shrunken_spark.tracking.records import log_backtest, log_replay, model_record
from shrunken_spark.tracking.runs import Record, Run, parameter_text


def default_run_name(command: str, settings: Specification) -> str:
    """A name such as "run: sales by store, level 0.95, window 10"."""
    parts = [f"{command}: {parameter_text(settings.value)} by {parameter_text(settings.keys)}"]
    problem = settings.solver.to_plain()
    if problem["kind"] != "newsvendor":
        cost_name = problem.get("cost")  # A finite choice may have one, such as "pricing".
        parts.append(cost_name or problem["kind"])
    elif level := problem["service_level"] or settings.problem.common_level():
        parts.append(f"level {parameter_text(level)}")
    if settings.is_forecast:
        parts.append("forecast")
    for name in ("window", "anchor", "scale"):
        value = getattr(settings, name)
        if value not in (None, "auto"):
            parts.append(f"{name} {parameter_text(value)}")
    return ", ".join(parts)


def method_parameters(settings: Specification, plan: BacktestPlan | None) -> dict[str, Any]:
    """The settings of the estimator, the problem and the backtest.

    The names are the same for every problem, with or without a backtest, so that runs compare.
    """
    problem = settings.solver.to_plain()
    # A user's own problem has a "name", and a finite choice may have a "cost" such as "pricing".
    problem_name = problem.get("name") or problem.get("cost") or problem["kind"]
    plan_values = plan.values() if plan else {}
    return {
        **settings.values(),
        "problem": problem_name,
        "choices": problem.get("choices"),
        **{field.name: problem.get(field.name) for field in Newsvendor.declared()},
        **{field.name: plan_values.get(field.name) for field in BacktestPlan.declared()},
        "budget": plan.budget if plan else None,
    }


def job_parameters(request: JobRequest, engine: str) -> dict[str, Any]:
    """The method's parameters, and those of the job's files and engine."""
    return {
        **method_parameters(request.estimator, request.plan),
        **request.input.values(),
        **request.output.values(),
        **request.tables.values(),
        **(request.order or OrderOptions()).values(),
        "budget": request.budget,
        "strict": request.results.strict,
        "allow": request.results.allow,
        "engine": engine,
    }


def log_findings(run: Run, findings: Findings, report: Report, parameters: dict[str, Any]) -> None:
    """Log the model, the report and any backtest. `parameters` are those that the run has."""
    record = model_record(findings.model)
    record.metrics |= findings.reader_counts
    record.files["report.html"] = report.html
    _log_period(run, findings)
    run.log(record)
    if findings.backtest:
        log_backtest(run, findings.backtest, parameters)
    if findings.replay:
        log_replay(run, findings.replay, parameters)


def log_decisions(run: Run, findings: Findings, last_period: str) -> None:
    """Log a saved model's run under the names that a fit logs, with the new data's figures."""
    summary = findings.decision_summary
    assert summary is not None
    record = model_record(findings.model)
    record.metrics |= {
        "series": findings.series_count,
        "observations": summary.observations,
        **findings.reader_counts,
        **summary.counts,
    }
    record.parameters["last_period"] = last_period if findings.model.settings.date else None
    _log_period(run, findings)
    # The model's files are left out, because they belong to the run that fitted it.
    run.log(Record(parameters=record.parameters, metrics=record.metrics, curves=record.curves))


def _log_period(run: Run, findings: Findings) -> None:
    """Log the period that the decisions cover, and add it to the run's name."""
    run.log(Record(dict(zip(PERIOD_COLUMNS, findings.period, strict=True))))
    if period := findings.as_of or wording.period(findings):
        run.extend_name(f", for {period}")
