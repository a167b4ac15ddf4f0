"""What the page and the summary say of a budget."""

from __future__ import annotations

from shrunken_spark.ordering.api import BudgetSummary
from shrunken_spark.report.formatting import money, number
from shrunken_spark.report.tables import TextTable


def sentences(budget: BudgetSummary) -> list[str]:
    """What was spent, and what more money would bring."""
    spent = f"Spent {money(float(budget.standing.spending))} of {money(budget.budget)}"
    if not budget.lines_cut:
        return [f"{spent}. No line was cut, and more money would buy nothing."]
    more = budget.next_tenth
    service = float(budget.standing.service)
    return [
        f"{spent}. Without a budget it would be {money(budget.wanted)}, so "
        f"{budget.lines_cut:,} line(s) were cut.",
        f"A tenth more would buy another {money(float(more.spending))}. "
        f"{_effect(float(more.cost))}, and raise the expected service "
        f"from {service:.1%} to {min(service + more.service, 1):.1%}.",
    ]


def largest_cuts_table(budget: BudgetSummary) -> TextTable:
    rows = [
        [cut.key, number(cut.wanted), number(cut.order), money(cut.value), number(cut.added_cost)]
        for cut in budget.largest_cuts
    ]
    return TextTable(["line", "wanted", "ordered", "value cut", "expected cost added"], rows)


def _effect(change_in_cost: float) -> str:
    if change_in_cost >= 0:
        return "That would be stock for later reviews"
    return f"That would save {number(-change_in_cost)} of expected cost"
