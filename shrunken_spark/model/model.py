"""The fitted model."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from shrunken_spark.doubts import Doubt, warn
from shrunken_spark.engines.chunks import Chunks
from shrunken_spark.engines.passes import Pass, add_by_key, both
from shrunken_spark.errors import InputError
from shrunken_spark.frames.kinds import AnyFrame, Frame, like
from shrunken_spark.frames.table import Dataset, Table
from shrunken_spark.mathematics.rule import Rule
from shrunken_spark.mathematics.selection import saving
from shrunken_spark.model import scrutiny
from shrunken_spark.model.decider import Decided, Decider, output_types
from shrunken_spark.model.explanation import Explanation, explain
from shrunken_spark.model.forecast_decider import ForecastDecider
from shrunken_spark.model.forecast_explanation import explain_forecast
from shrunken_spark.model.learned import Learned
from shrunken_spark.model.level_decider import LevelDecider
from shrunken_spark.model.order_terms import Supply
from shrunken_spark.model.orderer import Orderer, order_types, stock_side
from shrunken_spark.model.scores import Facts, Pool, Scores
from shrunken_spark.model.storage import Stored, read_model, write_model
from shrunken_spark.series.calendar import View
from shrunken_spark.series.examples import Examples
from shrunken_spark.series.signs import Signs
from shrunken_spark.specification import Specification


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
    def warnings(self) -> tuple[Doubt, ...]:
        """What was doubtful in the fit: each has `kind`, `count`, `message`, `examples`, `fix`."""
        return self.facts.warnings

    @property
    def _alphas(self) -> tuple[float, ...]:
        return self.settings.alphas or tuple(self._scores.alphas)

    @cached_property
    def curve(self) -> pd.DataFrame:
        """A row a candidate. cv_cost = saa_in_sample_cost + saa_suboptimality + instability."""
        return self._scores.curve(self._alphas)

    @property
    def chosen_curve(self) -> pd.DataFrame:
        """The rows of `curve` for the chosen scale and anchor."""
        size, row = len(self._alphas), self._scores.row
        return self.curve.iloc[row * size : (row + 1) * size].reset_index(drop=True)

    @property
    def cv_cost(self) -> float:
        """Mean held-out cost per observation at the choice."""
        return float(self._scores.held_out[self._scores.row, self._scores.column])

    @property
    def saa_cv_cost(self) -> float:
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
        rule, names = self._rule, self.settings.pool_by or ["pool"]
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

    def decide(self, data: Frame, future: AnyFrame | None = None) -> Frame:
        """Return a row for each series, and each period of `ahead`, as the same kind of frame.

        `future` holds the coming periods' covariates or own forecast. A Spark result is lazy.
        """
        table = self.open(data)
        decider = self.decider(table)
        sides = self.settings.future_side(future)
        return self._frame(data, table.pack([decider.view], sides=sides, may_reuse=True), decider)

    def order(self, history: Frame, stock: AnyFrame, future: AnyFrame | None = None) -> Frame:
        """Return each series' purchase order, as the same kind of frame as `history`.

        `stock` has the keys, `on_hand`, and any `due_1`, `due_2` and so on: what arrives just
        before the first coming period, the second, and so on.
        """
        self.settings.check_for_orders()
        table = self.open(history, for_orders=True)
        orderer = self.orderer(table)
        sides = [*self.settings.future_side(future), stock_side(self.settings, table, stock)]
        return self._frame(history, table.pack([orderer.view], sides=sides), orderer)

    @property
    def ordering(self) -> pd.DataFrame:
        """The replay behind `holding_factor`: a row for each factor, with `cost` and `service`."""
        found = self.learned.ordering
        return pd.DataFrame(
            {"holding_factor": found.factors, "cost": found.costs, "service": found.service}
        )

    @property
    def holding_factor(self) -> float:
        """Orders are chosen as if holding a unit cost so many times as much."""
        return self.learned.ordering.holding_factor

    @property
    def supply(self) -> Supply:
        settings, problem = self.settings, self.settings.problem
        lead, review = (
            None if isinstance(x, str) else x for x in (settings.lead_time, settings.review)
        )
        has_costs = problem.underage is not None or problem.overage is not None
        return Supply(
            lead, review, settings.backorders, has_costs, self.learned.ordering.persistence
        )

    def orderer(self, table: Table) -> Orderer:
        outputs = order_types(self.settings, table.calendar.rhythm.sql_type)
        columns = self.settings.stock_parameters
        return Orderer(self.decider(table), self.supply, self.holding_factor, columns, outputs)

    def _frame(self, data: Frame, dataset: Dataset, decider: Decider | Orderer) -> Frame:
        table, chunks = dataset.table, dataset.chunks
        screened = chunks.map(partial(decider.decide, screen=True))
        if table.engine != "spark":
            with screened.kept() as decided:
                return like(data, self._heeded(dataset, decided, decider), self.settings.keys)
        # A bad series raises or warns here, and not in some later job. Where that takes packing
        # all series anyway, they are decided in the same pass.
        if dataset.sides and (held := table.held(screened)):
            return self._heeded(dataset, held, decider)
        misfits = {}
        if table.schema.constants or dataset.sides:
            misfits = chunks.sum(Pass("Checking the series", decider.check, add_by_key))
        warn([*self.doubts_about(table), *self.doubts_about_sides(dataset, misfits)])
        return chunks.map(decider.decide).frame(Decided.frame, decider.outputs)

    def _heeded(
        self, dataset: Dataset, decided: Chunks[Decided], decider: Decider | Orderer
    ) -> Any:
        """The decisions as the engine's frame, once their warnings are given."""
        misfits, signs = decided.sum(
            both(
                Pass("Deciding", lambda each: each.misfits, add_by_key),
                Pass("Deciding", lambda each: each.signs),
            )
        )
        warn([*self.doubts_about(dataset.table, signs), *self.doubts_about_sides(dataset, misfits)])
        return decided.frame(Decided.frame, decider.outputs)

    def explain(self, data: AnyFrame, key: Any, future: AnyFrame | None = None) -> Explanation:
        """Show how one series' decision comes about. `key` is a value, a tuple or a mapping."""
        table = self.open(data)
        decider = self.decider(table)
        of_one = (
            partial(explain_forecast, decider) if isinstance(decider, ForecastDecider) else None
        )
        sides = [] if future is None else self.settings.future_side(future)
        return explain(decider, table, key, sides, of_one)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file, all or nothing."""
        write_model(
            Stored(self.settings, self._rule, self._scores, self._pools, self.facts, self.learned),
            path,
        )

    def decider(self, table: Table, view: View | None = None) -> Decider:
        """Decide from the view; by default, for the period after the table's last."""
        settings, facts = self.settings, self.facts
        view = view or table.latest(settings.reach)
        shared: dict[str, Any] = dict(
            solver=settings.solver,
            rule=self._rule,
            numbers={tuple(p.label): p.number for p in self._pools} if settings.pool_by else None,
            is_whole=facts.is_whole,
            has_floor=not facts.counts["rows_negative_kept"],
            has_own_anchor=not all(isinstance(anchor, str) for anchor in settings.anchor),
            is_bounded=settings.is_bounded,
            lists_only_sales=facts.lists_only_sales,
            shape=tuple(facts.decision_shape),
            view=replace(
                view,
                slope=facts.slope,
                skips_closed=facts.skips_closed,
                sums_covers=self.learned.forecasting is None,
                tail=self.learned.tail,
            ),
            outputs=output_types(settings, facts, table.calendar.rhythm.sql_type),
        )
        if (forecasting := self.learned.forecasting) is None:
            is_level = settings.is_forecast
            return (
                LevelDecider(**shared, ahead=settings.ahead, cover=settings.cover)
                if is_level
                else Decider(**shared)
            )
        kind = table.calendar.rhythm.kind
        if facts.period_kind != kind and len(table.calendar) > 2 and (facts.periods or 0) > 2:
            raise InputError(
                f"The forecast was fitted on periods of one {facts.period_kind or 'step'}, and "
                f"these are of one {kind or 'step'}. Give data of the same kind, or fit again."
            )
        return ForecastDecider(
            **shared, forecasting=forecasting, ahead=settings.ahead, cover=settings.cover
        )

    def open(self, data: AnyFrame, for_orders: bool = False) -> Table:
        forecasting = self.learned.forecasting
        return self.settings.open(
            data, None, tuple(forecasting.categories) if forecasting else (), for_orders
        )

    def doubts_about_sides(self, dataset: Dataset, misfits: dict[str, Examples]) -> list[Doubt]:
        known = self.learned.forecasting.categories if self.learned.forecasting else {}
        return list(scrutiny.of_future(known, dataset.sides, misfits))

    def doubts_about(self, table: Table, signs: Signs | None = None) -> list[Doubt]:
        """Warnings about data to decide on. `signs` come from a pass over its series."""
        settings, view = self.settings, table.latest(self.settings.reach)
        return [
            *scrutiny.of_table(settings, table),
            *scrutiny.of_new_data(settings, self.facts, table),
            *(scrutiny.of_series(settings, table, view, signs) if signs else ()),
        ]


def load_model(path: str | os.PathLike[str], problem: Any = None) -> Model:
    """Open a saved model. No code runs; give `problem` if the model was fitted with your own."""
    return Model(*read_model(path, problem))
