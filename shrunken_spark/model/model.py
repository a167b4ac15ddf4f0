"""The fitted model."""

from __future__ import annotations

import contextlib
import datetime
import os
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from shrunken_spark.data_warnings import DataWarning, warn
from shrunken_spark.engines.chunks import Chunks
from shrunken_spark.engines.passes import Pass, add_by_key, add_unless_none, combine_passes
from shrunken_spark.forecasting.api import ForecastDecider, explain_forecast
from shrunken_spark.frames.conversion import AnyFrame, Frame, as_kind_of
from shrunken_spark.frames.pandas_table import in_order_of_keys
from shrunken_spark.frames.table import Dataset, Table
from shrunken_spark.mathematics.rule import Rule
from shrunken_spark.mathematics.selection import saving
from shrunken_spark.model.deciders import build_decider
from shrunken_spark.model.inputs import Inputs, Opened, Purpose
from shrunken_spark.model.learned import Learned
from shrunken_spark.model.storage import Stored, read_model, write_model
from shrunken_spark.ordering.api import (
    DemandSource,
    OrderChecks,
    OrderDecider,
    TermSettings,
    calibrate,
    missing_term_columns,
    warnings_about_orders,
)
from shrunken_spark.series.calendar import View
from shrunken_spark.series.diagnostics import Diagnostics
from shrunken_spark.series.tally import Tally
from shrunken_spark.shrinkage import data_checks
from shrunken_spark.shrinkage.decider import Decider
from shrunken_spark.shrinkage.explanation import Explanation, explain
from shrunken_spark.shrinkage.fit_results import Facts, Pool, Scores
from shrunken_spark.shrinkage.outputs import DecisionChunk
from shrunken_spark.specification import Specification


@dataclass(frozen=True)
class Preparation:
    """A model that is ready to decide or order for some tables: map `decider.decide` over chunks.

    model: for orders, it may have been calibrated again, with terms that the fit lacked.
    warnings: those about the tables' columns. All others come from deciding.
    """

    model: Model
    dataset: Dataset
    decider: Decider | OrderDecider
    warnings: list[DataWarning]


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """A scale, an anchor and alpha, chosen by `ShrunkenSAA.fit`. It holds no series' data.

    With `pool_by`, the attributes describe the global choice, and `pools` each pool's.
    """

    settings: Specification
    _rule: Rule
    _scores: Scores
    _pools: list[Pool]
    facts: Facts
    learned: Learned

    def __repr__(self) -> str:
        return f"Model(scale={self.scale!r}, anchor={self.anchor!r}, alpha={self.alpha:.4g})"

    @property
    def alpha(self) -> float:
        return float(self._rule.alphas[0])

    @property
    def anchor(self) -> str:
        return self._rule.anchor_names[0]

    @property
    def scale(self) -> str:
        return self._rule.scales[0].name

    @property
    def warnings(self) -> tuple[DataWarning, ...]:
        """The fit's warnings. Each has `kind`, `count`, `message`, `examples` and `fix`."""
        return self.facts.warnings

    @property
    def _alphas(self) -> tuple[float, ...]:
        return self.settings.alphas or tuple(self._scores.alphas)

    @cached_property
    def curve(self) -> pd.DataFrame:
        """A row for each scale, anchor and alpha that was tried.

        cv_cost = saa_in_sample_cost + saa_suboptimality + instability.
        """
        return self._scores.curve(self._alphas)

    @property
    def chosen_curve(self) -> pd.DataFrame:
        """The rows of `curve` for the chosen scale and anchor."""
        first_row = self._scores.row * len(self._alphas)
        return self.curve.iloc[first_row : first_row + len(self._alphas)].reset_index(drop=True)

    @property
    def cv_cost(self) -> float:
        """Mean held-out cost per observation at the choice."""
        return float(self._scores.held_out[self._scores.row, self._scores.column])

    @property
    def saa_cv_cost(self) -> float:
        """The same for SAA, which is alpha = 0 and so the first column of the scores."""
        return float(self._scores.held_out[self._scores.row, 0])

    @property
    def saa_in_sample_cost(self) -> float:
        return float(self._scores.in_sample[self._scores.row, 0])

    @property
    def cv_saving(self) -> float:
        """Percent of SAA's held-out cost saved. An estimate that ignores calendar order."""
        return float(saving(self.cv_cost, self.saa_cv_cost))

    @property
    def anchor_distribution(self) -> pd.DataFrame:
        """The anchor on the common scale: `value` and `probability`."""
        support, probability = self._rule.anchors.row(0)
        return pd.DataFrame({"value": support.tolist(), "probability": probability})

    @property
    def pools(self) -> pd.DataFrame:
        """A row for each pool, indexed by its labels as text; empty without `pool_by`."""
        rule = self._rule
        names = self.settings.pool_by or ["pool"]
        # A pool's number is its row in the rule. Row 0 is the global choice.
        numbers = np.array([pool.number for pool in self._pools], dtype=np.int64)
        labels = pd.DataFrame([pool.label for pool in self._pools], columns=list(names))
        table = {
            "series": [pool.series for pool in self._pools],
            "own_choice": numbers > 0,
            "scale": [rule.scales[number].name for number in numbers],
            "anchor": [rule.anchor_names[number] for number in numbers],
            "alpha": rule.alphas[numbers],
            "cv_saving": np.array([pool.cv_saving for pool in self._pools], dtype=float),
        }
        return pd.DataFrame(table, index=labels.set_index(list(names)).index)

    @property
    def holding_factor(self) -> float:
        """Orders are chosen as if holding a unit cost so many times as much."""
        return self.learned.ordering.holding_factor

    @property
    def ordering(self) -> pd.DataFrame:
        """The replay behind `holding_factor`: a row for each factor, with `cost` and `service`."""
        calibration = self.learned.ordering
        return pd.DataFrame(
            {
                "holding_factor": calibration.factors,
                "cost": calibration.costs,
                "service": calibration.service,
            }
        )

    def decide(
        self, data: Frame, future: AnyFrame | None = None, *, items: AnyFrame | None = None
    ) -> Frame:
        """Return a row for each series, and each period of `ahead`, as the same kind of frame.

        `future` holds the coming periods' covariates or own forecast. A Spark result is lazy.
        `items` has all or some of the keys, and any columns that the settings name.
        """
        prepared = self.prepare_decisions(Inputs(data, items=items), future)
        dataset, decider = prepared.dataset, prepared.decider
        assert isinstance(decider, Decider)
        # What is wrong with an auxiliary table shows only once each series has been decided.
        if dataset.table.engine == "spark" and not dataset.auxiliary_findings:
            return self._decide_lazily(dataset, decider)
        return self._decide_now(data, dataset, decider)

    def order(
        self,
        history: Frame,
        stock: AnyFrame,
        future: AnyFrame | None = None,
        *,
        items: AnyFrame | None = None,
        open_orders: AnyFrame | None = None,
        as_of: datetime.date | str | None = None,
        budget: float | None = None,
    ) -> Frame:
        """Return each series' purchase order, as the same kind of frame as `history`.

        stock: the keys and `on_hand`, and any `expiry_date`, `due_1`, `due_2` and so on.
        items: all or some of the keys, and any columns that the settings name.
        open_orders: the keys, `quantity` and `due_date`, in any number of lines for a series.
        as_of: the morning of the count and of the order, as a date or "today". By default, the
            morning after the sales end.
        budget: the most that all lines may be worth together, at `unit_cost`.
        """
        inputs = Inputs(
            history,
            items=items,
            stock=stock,
            open_orders=open_orders,
            as_of=as_of,
            budget=self.settings.checked_budget(budget),
        )
        prepared = self.prepare_orders(inputs, future)
        warn(prepared.warnings)
        return self._decide_now(history, prepared.dataset, prepared.decider)

    def explain(
        self,
        data: AnyFrame,
        key: Any,
        future: AnyFrame | None = None,
        *,
        items: AnyFrame | None = None,
    ) -> Explanation:
        """Show how one series' decision comes about. `key` is a value, a tuple or a mapping."""
        opened = self.open(Inputs(data, items=items), Purpose.DECIDE)
        decider = self.decider(opened.table)
        future_tables = [] if future is None else self.settings.future_tables(future)
        auxiliary_tables = [*future_tables, *opened.auxiliary_tables]
        if isinstance(decider, ForecastDecider):
            explain_series = partial(explain_forecast, decider)
            return explain(decider, opened.table, key, auxiliary_tables, explain_series)
        return explain(decider, opened.table, key, auxiliary_tables, None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file, all or nothing."""
        stored = Stored(
            settings=self.settings,
            rule=self._rule,
            scores=self._scores,
            pools=self._pools,
            facts=self.facts,
            learned=self.learned,
        )
        write_model(stored, path)

    # The methods from here on are not public. The commands, reports and backtests use them.

    def open(self, inputs: Inputs, purpose: Purpose) -> Opened:
        """Type and check the tables, and read categories and holidays as the fit did."""
        fitted_forecast = self.learned.forecasting
        seen_holidays = fitted_forecast.seen_holidays if fitted_forecast else []
        return inputs.open(self.settings, purpose, tuple(self._categories), seen_holidays)

    def prepare_decisions(self, inputs: Inputs, future: AnyFrame | None) -> Preparation:
        """Check the tables and group them by series, for the period after the history's last."""
        opened = self.open(inputs, Purpose.DECIDE)
        decider = self.decider(opened.table)
        dataset = self._grouped_by_series(opened, future)
        return Preparation(model=self, dataset=dataset, decider=decider, warnings=opened.warnings)

    def prepare_orders(self, inputs: Inputs, future: AnyFrame | None) -> Preparation:
        """Check the tables and group them by series, for today's purchase orders."""
        self.settings.check_for_orders()
        opened = self.open(inputs, Purpose.ORDER)
        dataset = self._grouped_by_series(opened, future)
        model = self.calibrated_on(dataset)
        decider = model.order_decider(opened.table, inputs.budget)
        return Preparation(model=model, dataset=dataset, decider=decider, warnings=opened.warnings)

    def decider(self, table: Table, view: View | None = None) -> Decider:
        """The decider for a view of the table. By default, that is of its latest periods."""
        return build_decider(
            settings=self.settings,
            rule=self._rule,
            pools=self._pools,
            facts=self.facts,
            learned=self.learned,
            table=table,
            view=view or table.latest_view(self.settings.history_periods),
        )

    @property
    def term_settings(self) -> TermSettings:
        return TermSettings.of(self.settings, self.learned.ordering.persistence)

    def demand_source(self, table: Table, view: View | None = None) -> DemandSource:
        """The distributions of demand that this model gives to ordering."""
        # A series that sells in whole units has whole demand, even if the fit saw fractions in
        # others. With `bins`, no series has.
        decider = replace(self.decider(table, view), is_whole=not self.settings.bins)
        return DemandSource(decider, self.settings.history_periods)

    def order_decider(self, table: Table, budget: float | None) -> OrderDecider:
        """The decider for the orders that follow all of the table's sales."""
        return OrderDecider.of(
            self.settings, self.demand_source(table), self.learned.ordering, table, budget
        )

    async def calibrated(self, table: Table, view: View) -> Model:
        """The model with the holding factor that a replay of the view's last periods chooses."""
        demand_source = self.demand_source(table, view)
        calibration = await calibrate(self.settings, demand_source, table, self.facts)
        return replace(self, learned=replace(self.learned, ordering=calibration))

    def calibrated_on(self, dataset: Dataset) -> Model:
        """Calibrate again if the fit lacked a lead time or a cost that the tables now give."""
        table = dataset.table
        missing_in_fit = set(self.learned.ordering.lacked)
        missing_now = set(missing_term_columns(table.schema))
        if missing_in_fit <= missing_now:
            return self
        (model,) = dataset.history.run(
            [self.calibrated(table, table.latest_view(self.settings.history_periods))]
        )
        return model

    def warnings_about(
        self, table: Table, diagnostics: Diagnostics | None = None
    ) -> list[DataWarning]:
        """Warnings about a history to decide on. `diagnostics` come from a pass over its series."""
        settings = self.settings
        warnings = [
            *data_checks.table_warnings(settings, table),
            *data_checks.new_data_warnings(settings, self.facts, table),
        ]
        if diagnostics:
            view = table.latest_view(settings.history_periods)
            warnings += data_checks.series_warnings(settings, table, view, diagnostics)
        return warnings

    def warnings_about_auxiliary_tables(
        self, dataset: Dataset, flagged_series: dict[str, Tally]
    ) -> list[DataWarning]:
        return list(
            data_checks.auxiliary_table_warnings(
                self._categories, dataset.auxiliary_findings, flagged_series
            )
        )

    def warnings_about_orders(self, dataset: Dataset, checks: OrderChecks) -> list[DataWarning]:
        return list(warnings_about_orders(self.settings, dataset, checks))

    @property
    def _categories(self) -> dict[str, list[str]]:
        """For each covariate of text, the categories that the fit saw."""
        fitted_forecast = self.learned.forecasting
        return fitted_forecast.categories if fitted_forecast else {}

    def _grouped_by_series(self, opened: Opened, future: AnyFrame | None) -> Dataset:
        latest = opened.table.latest_view(self.settings.history_periods)
        auxiliary_tables = [*self.settings.future_tables(future), *opened.auxiliary_tables]
        return opened.table.group_by_series(
            [latest], auxiliary_tables=auxiliary_tables, may_reuse=True
        )

    def _decide_lazily(self, dataset: Dataset, decider: Decider) -> Any:
        """A lazy Spark frame. A bad series raises here, and not in some later Spark job."""
        if dataset.table.schema.attribute_columns:
            dataset.chunks.sum(Pass("Checking the series", decider.check))
        warn(self.warnings_about(dataset.table))
        return dataset.chunks.map(decider.decide).frame(DecisionChunk.frame, decider.outputs)

    def _decide_now(self, data: Frame, dataset: Dataset, decider: Decider | OrderDecider) -> Frame:
        """Decide all series at once, so that any error or warning comes from this call.

        The decisions are cached, because both the warnings and the frame are made from them.
        """
        decisions: Chunks[Any] = dataset.chunks.map(partial(decider.decide, with_diagnostics=True))
        uncached = decisions
        with contextlib.ExitStack() as caches:
            if isinstance(decider, OrderDecider):
                joint = caches.enter_context(decider.jointly(decisions))
                decisions, uncached = joint.chunks, joint.uncached
            if dataset.table.engine == "spark":
                # The frame is read after this call returns, so the cache has to outlive the call.
                with dataset.table.cached_for_later(decisions) as retained:
                    warn(self._warnings_from(retained or decisions, dataset, decider))
                # Some platforms refuse to cache.
                return (retained or uncached).frame(DecisionChunk.frame, decider.outputs)
            cached = caches.enter_context(decisions.cache())
            warn(self._warnings_from(cached, dataset, decider))
            frame = cached.frame(DecisionChunk.frame, decider.outputs)
        if isinstance(decider, OrderDecider) and decider.by_supplier:
            frame = in_order_of_keys(frame, self.settings.keys)  # The lines have been regrouped.
        return as_kind_of(data, frame, self.settings.keys)

    def _warnings_from(
        self, decisions: Chunks[Any], dataset: Dataset, decider: Decider | OrderDecider
    ) -> list[DataWarning]:
        """Add up what deciding found in each chunk, in one pass, and word it as warnings."""
        passes = [
            Pass("Deciding", lambda chunk: chunk.flagged_series, add_by_key),
            Pass("Deciding", lambda chunk: chunk.diagnostics, add_unless_none),
        ]
        if isinstance(decider, OrderDecider):
            passes.append(Pass("Deciding", lambda chunk: chunk.order_checks))
        flagged_series, diagnostics, *order_checks = decisions.sum(combine_passes(passes))

        warnings = self.warnings_about(dataset.table, diagnostics)
        warnings += self.warnings_about_auxiliary_tables(dataset, flagged_series)
        if order_checks:
            warnings += self.warnings_about_orders(dataset, *order_checks)
        return warnings


def load_model(path: str | os.PathLike[str], problem: Any = None) -> Model:
    """Open a saved model. No code runs; give `problem` if the model was fitted with your own.

    Models logged to MLflow import this function by its full path, so it must stay here.
    """
    return Model(*read_model(path, problem))
