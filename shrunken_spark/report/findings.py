"""All that a job found, for the page, the summary and MLflow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from shrunken_spark.data_warnings import DataWarning
from shrunken_spark.evaluation.decision_summary import DecisionSummary
from shrunken_spark.evaluation.inventory_results import InventoryBacktest
from shrunken_spark.evaluation.previous import PreviousRun
from shrunken_spark.evaluation.results import Backtest
from shrunken_spark.model.model import Model
from shrunken_spark.ordering.api import BudgetSummary


@dataclass(frozen=True)
class Findings:
    """A model, with what is known so far about its backtest, its input and its decisions.

    period: the first and last date that the decisions cover.
    backtest, replay: the backtest of stock levels, or that of ordering. At most one is set.
    input_address: the input's address, without credentials.
    as_of: the day on which orders are placed, or None if that is just before `period`.
    """

    model: Model
    period: tuple[str | None, str | None]
    warnings: tuple[DataWarning, ...]
    decision_summary: DecisionSummary | None = None
    backtest: Backtest | None = None
    input_address: str | None = None
    reader_counts: dict[str, int] = field(default_factory=dict)
    replay: InventoryBacktest | None = None
    is_order: bool = False
    previous: PreviousRun | None = None
    as_of: str | None = None
    budget: BudgetSummary | None = None

    @property
    def series_count(self) -> int:
        if self.decision_summary is None:
            return self.model.facts.series
        decisions_per_series = 1 if self.is_order else self.model.settings.ahead
        return self.decision_summary.decision_count // decisions_per_series

    @property
    def has_previous_by_series(self) -> bool:
        """Whether each series' previous quantity is known. Of a huge run, only the total is."""
        return self.previous is not None and self.previous.key_hashes is not None

    def with_warnings(self, more: Sequence[DataWarning]) -> Findings:
        """Add warnings. One that is already there is not repeated."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *more])))

    @classmethod
    def of(cls, result: Model | Backtest | InventoryBacktest) -> Findings:
        model = result if isinstance(result, Model) else result.model
        backtest = result if isinstance(result, Backtest) else None
        return cls(
            model=model,
            period=(model.facts.period_start, model.facts.period_end),
            warnings=tuple(result.warnings),
            decision_summary=backtest.decision_summary if backtest else None,
            backtest=backtest,
            replay=result if isinstance(result, InventoryBacktest) else None,
        )
