"""One job: read, fit or load, decide, publish the results as one set, and log them."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from shrunken_spark import io
from shrunken_spark.commands import closing_lines, reporting
from shrunken_spark.commands.output_check import check_destination
from shrunken_spark.commands.request import Request
from shrunken_spark.commands.session import is_temporary
from shrunken_spark.commands.side_files import read_previous, read_sides
from shrunken_spark.doubts import Doubt
from shrunken_spark.engines.passes import add_by_key
from shrunken_spark.errors import STEP, InputError
from shrunken_spark.estimator.fitting import fit_views
from shrunken_spark.evaluation.backtest import backtest_dataset, views_of
from shrunken_spark.evaluation.moves import Moves, Reviewed, measure_moves
from shrunken_spark.evaluation.previous import Previous
from shrunken_spark.frames.side_table import SideTable
from shrunken_spark.frames.table import Dataset, Table
from shrunken_spark.io import parse_condition
from shrunken_spark.model.model import Model
from shrunken_spark.report.findings import Findings
from shrunken_spark.report.page import Report, render
from shrunken_spark.tracking.records import doubts_record
from shrunken_spark.tracking.runs import Record, Run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """`session` is None on the local engine. `doubts` are those about the job's own flags."""

    command: str
    request: Request
    session: Any
    run: Run
    doubts: list[Doubt]

    def fit(self) -> str:
        """Do `run`, `order` or `backtest`, and return the summary."""
        request, estimator, plan = self.request, self.request.estimator, self.request.plan
        self.run.log(Record(self._parameters))
        decides, path = self.command != "backtest", request.files.get("model")
        needs_tracking = decides and (path is None or is_temporary(self.session, path))
        if needs_tracking:
            self.run.require()
        table, sides, counts = self._read()
        view = table.latest(estimator.reach)
        with contextlib.ExitStack() as stack:
            packed = table.pack(views_of(estimator, table, plan) if plan else [view], sides=sides)
            dataset = stack.enter_context(packed.kept())
            result = plan and backtest_dataset(estimator, dataset, plan, with_moves=not decides)
            model = result.model if result else fit_views(estimator, dataset, view)[0]
            findings = Findings.of(result or model, self._own_doubts(counts))
            findings = replace(
                findings,
                source=self._source,
                reader_counts=counts,
                is_order=self.command == "order",
            )
            frame = None
            if decides:
                previous = read_previous(request, model, table, self.session, findings.is_order)
                frame, moves = self._decided(stack, model, dataset, previous, screen=False)
                doubts = (*findings.doubts, *model.doubts_about_sides(dataset, moves.misfits))
                findings = replace(findings, moves=moves, doubts=doubts, previous=previous)
            self._heed(findings.doubts)
            findings, report = self._publish(findings, frame)
        return self._conclude(findings, report, needs_tracking)

    def decide(self, model: Model, address: str) -> str:
        """Apply a saved model, and return the summary."""
        self.run.log(Record({**self._parameters, "model": address}))
        table, sides, counts = self._read(model)
        view = table.latest(model.settings.reach)
        with contextlib.ExitStack() as stack:
            dataset = table.pack([view], sides=sides)
            frame, moves = self._decided(stack, model, dataset, None, screen=True)
            doubts = (
                *model.doubts_about(table, moves.signs),
                *model.doubts_about_sides(dataset, moves.misfits),
                *self._of_filter(model),
                *self._own_doubts(counts),
            )
            self._heed(doubts)
            period, is_order = table.period_decided(view), self.command == "order"
            findings = Findings(
                model, period, doubts, moves, None, self._source, counts, is_order=is_order
            )
            with self._publishing() as results:
                results.add_table(frame, self.request.output, keys=model.settings.keys)
        reporting.log_decisions(self.run, findings, table.calendar.name(len(table.calendar) - 1))
        places = {self._result: self.request.output.output, "MLflow": self.run.address}
        return closing_lines.of_decide(findings, self._parameters["engine"], places)

    def _decided(
        self,
        stack: contextlib.ExitStack,
        model: Model,
        dataset: Dataset,
        previous: Previous | None,
        screen: bool,
    ) -> tuple[Any, Moves]:
        """Decide each series once. The frame can be written while the stack is open."""
        table = dataset.table
        decider = model.orderer(table) if self.command == "order" else model.decider(table)
        review = partial(Reviewed.of, decider, previous, screen)
        reviewed = stack.enter_context(dataset.chunks.map(review).kept())
        moves = measure_moves(reviewed, table, decider.view)
        return reviewed.frame(Reviewed.frame, decider.outputs), moves

    @property
    def _result(self) -> str:
        return {"backtest": "table", "order": "orders"}.get(self.command, "decisions")

    @property
    def _source(self) -> str:
        return io.redact(self.request.input.input)

    @property
    def _parameters(self) -> dict[str, Any]:
        return {
            **reporting.parameters(self.request.estimator, self.request.plan),
            **self.request.input.values(),
            **self.request.output.values(),
            **self.request.tables.values(),
            "engine": "local" if self.session is None else "spark",
        }

    def _read(self, model: Model | None = None) -> tuple[Table, list[SideTable], dict[str, int]]:
        request, session, is_order = self.request, self.session, self.command == "order"
        log.info("Reading %s", self._source, extra=STEP)
        source, current = request.source, request.plan.current if request.plan else None
        frame, counts = source.read_local() if session is None else source.read_spark(session)
        check_destination(self.command, request, session, frame)
        for_orders = is_order or (self.command == "backtest" and request.estimator.is_ordering)
        if model:
            table = model.open(frame, for_orders)
        else:
            table = request.estimator.open(frame, current, for_orders=for_orders)
        counts = {**dict.fromkeys(io.COUNTS, 0), "rows_read": table.counts.rows, **counts}
        if self.command == "backtest":
            return table, [], counts
        sides, more = read_sides(request, table, session, is_order)
        return table, sides, add_by_key(counts, more)

    def _own_doubts(self, counts: dict[str, int]) -> list[Doubt]:
        if not (weeks := counts["iso_weeks"]):
            return self.doubts
        message = (
            f"{weeks:,} date(s) are no week under {self.request.input.date_format}, so the column "
            "was read as ISO weeks"
        )
        return [
            *self.doubts,
            Doubt("iso_weeks", weeks, message, "Write the pattern with %G and %V."),
        ]

    def _of_filter(self, model: Model) -> Iterator[Doubt]:
        fitted, given = model.facts.filter, self.request.input.filter
        if fitted is not None and set(map(parse_condition, fitted)) != set(
            map(parse_condition, given)
        ):
            then, now = (repr("; ".join(each)) if each else "none" for each in (fitted, given))
            message = f"The model was fitted with the filter {then}, and this input has {now}"
            yield Doubt("other_filter", 1, message, "Repeat the fit's --filter, or fit again.")

    def _heed(self, doubts: tuple[Doubt, ...]) -> None:
        """The summary has each warning in full, so here it is only announced."""
        self.run.log(doubts_record(doubts))
        if doubts and self.request.is_strict:
            lines = "".join(f"\n- {doubt}" for doubt in doubts)
            raise InputError(f"Nothing was written, because --strict allows no warning:{lines}")
        for doubt in doubts:
            if doubt.kind != "many_solves":
                log.warning("%s", doubt.finding)

    def _publishing(self) -> contextlib.AbstractContextManager[io.Publication]:
        log.info("Writing the %s", self._result, extra=STEP)
        return io.publishing(self.run.id)

    def _publish(self, findings: Findings, frame: Any) -> tuple[Findings, Report]:
        request = self.request
        with self._publishing() as results, ThreadPoolExecutor(1) as beside:
            facts = replace(
                findings.model.facts,
                run=results.run,
                filter=list(request.input.filter),
                warnings=findings.doubts,
            )
            findings = replace(findings, model=replace(findings.model, facts=facts))
            drawn = beside.submit(render, findings)  # while Spark writes
            if frame is not None:
                results.add_table(frame, request.output, keys=request.estimator.keys)
            elif findings.replay:
                results.add_table(findings.replay.summary, request.output, self.session)
            elif findings.backtest:
                table = findings.backtest.summary.astype({"window": "Int64"})
                results.add_table(table, request.output, self.session)
            log.info("Writing the report", extra=STEP)
            report = drawn.result()
            for name, write in (("model", findings.model.save), ("report", report.save)):
                if name in request.files:
                    results.add_file(request.files[name], write)
        return findings, report

    def _conclude(self, findings: Findings, report: Report, needs_tracking: bool) -> str:
        reporting.show_in_notebook(report)
        if self.run.address:
            log.info("Logging to MLflow", extra=STEP)
            reporting.log_findings(self.run, findings, report, self._parameters)
        if needs_tracking:
            self.run.require("model")
        places = {
            self._result: self.request.output.output,
            **{name: str(path) for name, path in sorted(self.request.files.items())},
            "MLflow": self.run.address,
        }
        return closing_lines.of_fit(findings, self._parameters["engine"], places)
