"""A job's settings, checked as far as they can be before Spark starts."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from shrunken_spark import io
from shrunken_spark.commands import order_date
from shrunken_spark.commands.named_problem import problem_from
from shrunken_spark.commands.setting_groups import (
    BudgetOptions,
    OrderOptions,
    ResultOptions,
    TableOptions,
)
from shrunken_spark.commands.sources import Sources
from shrunken_spark.errors import InputError
from shrunken_spark.estimator.estimator import ShrunkenSAA
from shrunken_spark.evaluation.plan import BacktestPlan
from shrunken_spark.specification import Specification
from shrunken_spark.tracking.runs import TrackingOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class JobRequest:
    """What one `run`, `order`, `backtest` or `decide` is asked to do.

    plan: None unless the job has a backtest.
    order: None unless the job places orders. In its `as_of`, "today" is resolved to a date.
    budget: None unless the job places or replays orders within one.
    files: the paths of the "model" and the "report", for those that the job writes.
    """

    command: str
    estimator: Specification
    plan: BacktestPlan | None
    input: io.InputOptions
    tables: TableOptions
    order: OrderOptions | None
    budget: float | None
    sources: Sources
    output: io.OutputOptions
    results: ResultOptions
    files: dict[str, Path] = field(default_factory=dict)

    @classmethod
    def for_fit(cls, command: str, values: Mapping[str, Any], suffix: str = "") -> JobRequest:
        """The request of a job that fits a model. `suffix` tells apart the files of a sweep."""
        results = ResultOptions.pick(values)
        estimator = ShrunkenSAA.pick(values, problem=problem_from(values))
        has_backtest = command == "backtest" or results.with_backtest
        plan = _backtest_plan(command, estimator, values) if has_backtest else None
        request = cls.for_estimator(command, estimator, values, plan, suffix)
        return replace(request, files=_result_files(request, values, suffix))

    @classmethod
    def for_estimator(
        cls,
        command: str,
        estimator: Specification,
        values: Mapping[str, Any],
        plan: BacktestPlan | None = None,
        suffix: str = "",
    ) -> JobRequest:
        """The request for an existing estimator, such as a saved model's. It has no `files`."""
        input_options = io.InputOptions.pick(values)
        output = _output_options(values, input_options, estimator, suffix)
        tables = TableOptions.pick(values)
        results = ResultOptions.pick(values)
        order = None
        if command == "order":
            estimator.check_for_orders()
            order = OrderOptions.pick(values)
            order = replace(order, as_of=order_date.resolved(order.as_of, input_options.time_zone))
        if command != "backtest" and not tables.future:
            estimator.future_tables(None)  # This raises if the settings need a future.
        _check_output_and_rejects(output.output, input_options.rejects, values)
        return cls(
            command=command,
            estimator=estimator,
            plan=plan,
            input=input_options,
            tables=tables,
            order=order,
            budget=_budget(command, estimator, values),
            sources=Sources.open(estimator, plan, input_options, tables, order),
            output=output,
            results=results,
        )

    @property
    def is_order(self) -> bool:
        return self.command == "order"

    @property
    def is_backtest(self) -> bool:
        """Whether the job is only a backtest, and so writes neither decisions nor a model."""
        return self.command == "backtest"


def backtest_output(output: str) -> str | None:
    """Where a backtest writes its table, if `output` is where run puts the decisions."""
    return f"{_stem(output, 'backtest')}.backtest.csv" if io.local_path(output) else None


def _budget(command: str, estimator: Specification, values: Mapping[str, Any]) -> float | None:
    if command not in ("order", "backtest"):
        return None
    return estimator.checked_budget(BudgetOptions.pick(values).budget)


def _backtest_plan(
    command: str, estimator: Specification, values: Mapping[str, Any]
) -> BacktestPlan:
    plan = BacktestPlan.pick(values, budget=_budget(command, estimator, values))
    plan.check_against(estimator)
    if command == "backtest" or not plan.windows:
        return plan
    # The decisions come from the plan's first window, so that must be the estimator's own. If the
    # estimator has no window, the plan's are dropped.
    return replace(plan, windows=(estimator.window, *plan.windows) if estimator.window else None)


def _output_options(
    values: Mapping[str, Any], input_options: io.InputOptions, estimator: Specification, suffix: str
) -> io.OutputOptions:
    output = io.OutputOptions.pick(values)
    if output.output:
        output = replace(output, output=_with_suffix(output.output, suffix))
    io.check_output(output, input_options.input)
    if output.keep_history and (not estimator.date or set(estimator.keys) & set(io.PERIOD_COLUMNS)):
        raise InputError(
            "keep_history tells rows apart by the columns period_start and period_end. Give "
            "--date, and rename any key that has one of those names."
        )
    return output


def _check_output_and_rejects(
    output: str | None, rejects: str | None, values: Mapping[str, Any]
) -> None:
    """Refuse an output or a rejects file that would overwrite an auxiliary table, or each other."""
    _check_apart_from_tables(output, values, "output")
    _check_apart_from_tables(rejects, values, "rejects")
    if rejects and output and io.local_path(rejects) == io.local_path(output):
        raise InputError("The rejects file has the path of the output. Change --rejects.")


def _result_files(request: JobRequest, values: Mapping[str, Any], suffix: str) -> dict[str, Path]:
    """Choose and check the paths of the report and the model."""
    stem = _stem(request.output.output, request.command)
    defaults = {"report": f"{stem}.report.html"}
    if not request.is_backtest:
        defaults["model"] = f"{stem}.model.json"
    other_results = filter(None, (request.output.output, request.input.rejects))
    taken_paths = [io.local_path(address) for address in other_results]

    files: dict[str, Path] = {}
    for name, default in defaults.items():
        chosen = getattr(request.results, name)
        path = _local_file(name, _with_suffix(chosen, suffix) if chosen else default)
        io.check_no_overlap(str(path), request.input.input, name)
        _check_apart_from_tables(str(path), values, name)
        if path in taken_paths or path in files.values():
            raise InputError(f"The {name} has the path of another result. Change --{name}.")
        try:
            io.check_writable(path)
        except InputError as error:
            # On a cluster the default folder may be read-only, and MLflow still stores the file.
            if chosen or not TrackingOptions.pick(values).tracking:
                raise
            log.warning("%s The %s goes to MLflow only.", error, name)
        else:
            files[name] = path
    return files


def _local_file(name: str, address: str) -> Path:
    path = io.local_path(address)
    if path is None:
        raise InputError(f"The {name} is written to a local or mounted path. Change --{name}.")
    return path / "model.json" if name == "model" and path.is_dir() else path


def _check_apart_from_tables(address: str | None, values: Mapping[str, Any], name: str) -> None:
    """Refuse to write over an auxiliary table, even one that only another command reads."""
    for table in ("future", "stock", "items", "open_orders"):
        if address and values.get(table):
            io.check_no_overlap(address, str(values[table]), name)


def _stem(output: str | None, command: str) -> str:
    """The start of the default paths: a local output without its extension, or the command."""
    path = io.local_path(output) if output else None
    return f"shrunken-spark-{command}" if path is None else os.path.splitext(path)[0]


def _with_suffix(address: str, suffix: str) -> str:
    if not suffix or address.startswith("table:"):
        return address + suffix
    stem, extension = os.path.splitext(address.rstrip("/"))
    return f"{stem}{suffix}{extension}"
