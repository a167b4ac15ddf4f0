"""The summary that a command prints when it ends."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import NamedTuple

from shrunken_spark.commands.strictness import with_kind
from shrunken_spark.io import redact
from shrunken_spark.report import budget_wording, overview, tables, wording
from shrunken_spark.report.findings import Findings
from shrunken_spark.report.formatting import money, number, plural

# Where each result went, by its name. None stands for a result that was not written.
Locations = Mapping[str, str | None]


class _Line(NamedTuple):
    label: str
    text: str


def after_fit(findings: Findings, engine: str, locations: Locations) -> str:
    """The summary of a job that fitted a model, with the table of any backtest."""
    lines = [
        *_decision_lines(findings, engine),
        *_fit_lines(findings),
        *_input_lines(findings),
        *_location_lines(locations),
    ]
    return _heading(findings) + _backtest_section(findings) + _aligned_lines(lines)


def after_saved_model(findings: Findings, engine: str, locations: Locations) -> str:
    """The summary of a job that applied a saved model."""
    lines = [
        *_decision_lines(findings, engine),
        *_input_lines(findings),
        *_location_lines(locations),
    ]
    return _heading(findings) + _aligned_lines(lines)


def _heading(findings: Findings) -> str:
    warnings = "".join(f"warning: {with_kind(warning)}\n" for warning in findings.warnings)
    return f"{wording.subject(findings)}.\n{warnings}\n"


def _backtest_section(findings: Findings) -> str:
    if findings.replay:
        table = tables.replay_table(findings.replay)
    elif findings.backtest:
        table = tables.backtest_table(findings.backtest)
    else:
        return ""
    verdict = wording.verdict(findings)
    return f"{verdict.headline} {verdict.reason}\n\n{_aligned_table(table)}\n\n"


def _decision_lines(findings: Findings, engine: str) -> list[_Line]:
    model, summary = findings.model, findings.decision_summary
    lines = [_Line("engine", engine), _Line("series", f"{findings.series_count:,}")]
    if summary and findings.is_order:
        lasts = f"to last until the next order, {_review_text(findings)} later"
        lines.append(_Line("ordered", f"{number(summary.total)} units, {lasts}"))
        if model.settings.unit_cost is not None:
            lines.append(_Line("value", money(summary.value)))
    if findings.budget:
        lines += [_Line("budget", text) for text in budget_wording.sentences(findings.budget)]
    if comparison := overview.comparison_with_previous(findings):
        lines.append(_Line("previous", comparison))
    observations = summary.observations if summary else model.facts.observations
    return [
        *lines,
        _Line("observations", f"{observations:,}"),
        _Line("scale", model.scale),
        _Line("anchor", model.anchor),
        _Line("alpha", f"{model.alpha:.4g}"),
        *(_Line("alpha", sentence) for sentence in wording.forecast_error_weights(model)),
    ]


def _review_text(findings: Findings) -> str:
    settings = findings.model.settings
    if isinstance(settings.review, str):
        return f"the {settings.time_unit}s in {settings.review!r}"
    return f"{settings.review} {plural(settings.time_unit, settings.review)}"


def _fit_lines(findings: Findings) -> list[_Line]:
    model = findings.model
    lines = []
    if not (model.settings.is_forecast or model.settings.has_order_terms or findings.replay):
        caution = "; trust the backtest more" if findings.backtest else ""
        estimate = f"{model.cv_saving:.1f}% over SAA (a cross-validated estimate{caution})"
        lines.append(_Line("saving", estimate))
    if len(model.pools):
        own_choices = int(model.pools["own_choice"].sum())
        pools = f"{len(model.pools):,}, of which {own_choices:,} made their own choice"
        lines.append(_Line("pools", pools))
    if hint := wording.forecast_hint(findings):
        lines.append(_Line("hint", hint))
    return lines


def _input_lines(findings: Findings) -> list[_Line]:
    return [_Line("input", text) for text in wording.input_handling(findings)]


def _location_lines(locations: Locations) -> list[_Line]:
    working_folder = os.getcwd() + os.sep
    return [
        _Line(name, redact(location).removeprefix(working_folder))
        for name, location in locations.items()
        if location
    ]


def _aligned_lines(lines: list[_Line]) -> str:
    """Set the labels in a column. A label that repeats the one above it is left blank."""
    texts = []
    label_above = None
    for line in lines:
        label = "" if line.label == label_above else line.label
        texts.append(f"{label:<13} {line.text}")
        label_above = line.label
    return "\n".join(texts)


def _aligned_table(table: tables.TextTable) -> str:
    """Align the first column to the left, and the others to the right."""
    rows = [table.header, *table.rows]
    first_width, *other_widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    texts = []
    for first_cell, *other_cells in rows:
        cells = [first_cell.ljust(first_width), *map(str.rjust, other_cells, other_widths)]
        texts.append("  ".join(cells))
    return "\n".join(texts)
