"""What the page and the summary say of a budget."""

from __future__ import annotations

from shrunken_spark.ordering.api import BudgetSummary
from shrunken_spark.report.formatting import money, number, plural
from shrunken_spark.report.tables import TextTable


def sentences(budget: BudgetSummary) -> list[str]:
    """What was spent, and what more money would bring."""
    spent = f"Spent {money(float(budget.outcome.spending))} of {money(budget.budget)}"
    if not budget.lines_cut:
        return [f"{spent}. No line was cut, and more money would buy nothing."]
    cut = f"{budget.lines_cut:,} {plural('line', budget.lines_cut)}"
    return [
        f"{spent}. The budget has cut {cut}, from a total of {money(budget.wanted)}.",
        _next_tenth(budget),
    ]


def largest_cuts_table(budget: BudgetSummary) -> TextTable:
    rows = [
        [cut.key, number(cut.wanted), number(cut.order), money(cut.value), number(cut.added_cost)]
        for cut in budget.largest_cuts
    ]
    return TextTable(["line", "wanted", "ordered", "value cut", "expected cost added"], rows)


def _next_tenth(budget: BudgetSummary) -> str:
    more_spent, more_cost, more_service = map(float, budget.next_tenth)
    if more_spent <= 0:
        return "A tenth more would not be enough for any further pack or minimum."
    bought = f"A tenth more would buy further goods worth {money(more_spent)}"
    if more_cost >= 0:
        return f"{bought}, which would be stock for later reviews."
    service = float(budget.outcome.service)
    now, then = f"{service:.1%}", f"{min(service + more_service, 1):.1%}"
    rise = "" if now == then else f", and raise the expected service from {now} to {then}"
    return f"{bought}. That would save {number(-more_cost)} of expected cost{rise}."
