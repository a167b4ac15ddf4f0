"""The top of the page: what is to be ordered, and how that compares with the previous run."""

from __future__ import annotations

import math
from typing import NamedTuple

from shrunken_spark.evaluation.exception_list import ExceptionList
from shrunken_spark.evaluation.previous import PreviousRun
from shrunken_spark.mathematics.problems.newsvendor import Newsvendor
from shrunken_spark.report import wording
from shrunken_spark.report.findings import Findings
from shrunken_spark.report.formatting import money, number, span
from shrunken_spark.series.keys import label


class KeyFigure(NamedTuple):
    value: str
    caption: str


def headline(findings: Findings) -> str:
    """The page's title: the total to order or stock, or only the subject if nothing is decided."""
    summary = findings.decision_summary
    if summary is None:
        return wording.subject(findings)
    counts = summary.exceptions.counts
    units = number(summary.total)
    if findings.is_order:
        return f"Order {units} units, for {counts['ordered']:,} of {counts['series']:,} series"
    if not isinstance(findings.model.settings.solver, Newsvendor):
        return f"Decisions for {counts['series']:,} series"
    per_series = summary.decision_count // counts["series"]
    summed = f", summed over {per_series:,} decisions each" if per_series > 1 else ""
    return f"Stock {units} units for {counts['series']:,} series{summed}"


def key_figures(findings: Findings) -> list[KeyFigure]:
    """The figures under the title."""
    if findings.decision_summary is None:
        return []
    exceptions = findings.decision_summary.exceptions
    counts = exceptions.counts
    model = findings.model
    figures = []
    if findings.is_order and model.settings.unit_cost is not None:
        figures.append(KeyFigure(money(findings.decision_summary.value), "value of the orders"))
    if exceptions.arrival_range:
        figures.append(KeyFigure(span(*map(label, exceptions.arrival_range)), "arrival"))
    calibration = model.learned.ordering
    # The calibration knows of no budget, so its service says nothing of orders that were cut.
    is_cut = findings.budget is not None and findings.budget.lines_cut > 0
    if findings.is_order and model.term_settings.has_costs and calibration.service and not is_cut:
        chosen_index = calibration.factors.index(calibration.holding_factor)
        level = calibration.service[chosen_index]
        figures.append(KeyFigure(f"{level:.0%}", "service level that the costs imply"))
    if isinstance(model.settings.solver, Newsvendor):
        figures.append(KeyFigure(number(exceptions.cost), "expected cost"))
        when = " before the order arrives" if findings.is_order else ""
        figures.append(KeyFigure(f"{counts['at_risk']:,}", f"series likely to run out{when}"))
    if counts["undecided"]:
        figures.append(KeyFigure(f"{counts['undecided']:,}", "series without an order"))
    if counts["noted"]:
        figures.append(KeyFigure(f"{counts['noted']:,}", "series with a note"))
    return figures


def comparison_with_previous(findings: Findings) -> str | None:
    """Say how the total and the series changed since the previous run, as far as that is known."""
    previous, summary = findings.previous, findings.decision_summary
    if previous is None or summary is None:
        return None
    sentences = []
    # Only quantities have a total that means something. Prices or estimates do not.
    if isinstance(findings.model.settings.solver, Newsvendor):
        sentences.append(_change_in_total(float(summary.total), previous))
    if findings.has_previous_by_series:
        sentences.append(_changes_by_series(summary.exceptions))
    return " ".join(sentences) or None


def _change_in_total(total: float, previous: PreviousRun) -> str:
    change = total - previous.total
    if math.isclose(total, previous.total):
        comparison = "the same as"
    else:
        size = f"{abs(change / previous.total):.1%}" if previous.total else number(abs(change))
        comparison = f"{size} more than" if change > 0 else f"{size} less than"
    when = f", for {span(*previous.period)}" if previous.period else ""
    return f"The total is {comparison} the previous run's {number(previous.total)}{when}."


def _changes_by_series(exceptions: ExceptionList) -> str:
    up, down, new = (exceptions.counts[name] for name in ("up", "down", "new"))
    if not (up or down or new):
        return "No series' quantity has changed."
    had_none = f", and {new:,} had no quantity then" if new else ""
    return f"By series, {up:,} went up and {down:,} down{had_none}."
