"""A chunk of purchase orders, and how its lines are moved to other chunks or other quantities."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from shrunken_spark.engines.passes import add_by_key, add_unless_none
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.rounding import without_negative_zero
from shrunken_spark.ordering.checks.order_checks import OrderChecks, tally_notes
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.budget.bids import Bids
from shrunken_spark.ordering.core.lines import Lines
from shrunken_spark.ordering.inputs.purchases import Suppliers
from shrunken_spark.ordering.orders.columns import without_rounding_noise
from shrunken_spark.series.notes import Note, with_note
from shrunken_spark.shrinkage.outputs import DecisionChunk

# Among the `details`: a line's order before suppliers' minimums, and before the budget.
OWN_ORDER = "own_order"
ORDER_BEFORE_BUDGET = "order_before_budget"


@dataclass(frozen=True, kw_only=True)
class OrderChunk(DecisionChunk):
    """Purchase orders, with what was found wrong in the tables behind them.

    suppliers, lines: None unless the lines are still to be weighed against one another.
    bids: None unless a budget is being spent.
    """

    order_checks: OrderChecks
    suppliers: Suppliers | None = None
    lines: Lines | None = None
    bids: Bids | None = None

    @property
    def order(self) -> Array:
        """(K,): the quantities, with 0 for a line that gets no order."""
        return np.nan_to_num(self.columns["order"])

    def take(self, selected: Array) -> OrderChunk:
        """The lines that an index or a mask selects. The counts stay those of the whole chunk."""
        suppliers = records.take(self.suppliers, selected)
        if suppliers is not None:
            suppliers = replace(suppliers, labels=_rows(suppliers.labels, selected))
        return replace(
            self,
            keys=_rows(self.keys, selected),
            columns={name: column[selected] for name, column in self.columns.items()},
            details={name: column[selected] for name, column in self.details.items()},
            suppliers=suppliers,
            lines=records.take(self.lines, selected),
        )

    def without_counts(self) -> OrderChunk:
        """The same lines, without the counts, which another part of the chunk carries."""
        return replace(
            self,
            observations=0,
            counts={},
            diagnostics=None,
            flagged_series={},
            order_checks=OrderChecks(),
        )

    @classmethod
    def joined(cls, chunks: Sequence[OrderChunk]) -> OrderChunk:
        """One chunk with the lines and the counts of all."""
        all_suppliers = [chunk.suppliers for chunk in chunks if chunk.suppliers is not None]
        labels = pd.concat([each.labels for each in all_suppliers], ignore_index=True)
        return cls(
            keys=pd.concat([chunk.keys for chunk in chunks], ignore_index=True),
            columns=_stacked([chunk.columns for chunk in chunks]),
            details=_stacked([chunk.details for chunk in chunks]),
            suppliers=replace(records.concatenate(all_suppliers), labels=labels),
            lines=records.concatenate([chunk.lines for chunk in chunks]),
            observations=sum(chunk.observations for chunk in chunks),
            counts=reduce(add_by_key, (chunk.counts for chunk in chunks)),
            diagnostics=reduce(add_unless_none, (chunk.diagnostics for chunk in chunks)),
            flagged_series=reduce(add_by_key, (chunk.flagged_series for chunk in chunks)),
            order_checks=reduce(operator.add, (chunk.order_checks for chunk in chunks)),
        )

    def moved_to(self, order: Array) -> OrderChunk:
        """With other quantities (K,), and all that follows from them."""
        lines = self.lines
        assert lines is not None
        order = without_negative_zero(order)
        outcome = lines.curves.at(order)
        after_move = {
            "order": order,
            "order_value": without_rounding_noise(order * lines.purchase.unit_cost),
            "expected_cost": lines.review_cost(outcome),
            "expected_waste": outcome.wasted,
        }
        has_moved = order != self.order
        columns = dict(self.columns)
        for name in after_move.keys() & columns.keys():
            columns[name] = np.where(has_moved, after_move[name], columns[name])
        return replace(self, columns=columns)

    def with_notes(self, flags: Mapping[Note, Array]) -> OrderChunk:
        """With further notes on the lines that their `flags` (K,) mark, counted for any warning."""
        notes = self.columns["note"]
        for note, is_noted in flags.items():
            notes = with_note(notes, note, is_noted)
        checks = OrderChecks(noted=tally_notes(flags, self.keys))
        columns = {**self.columns, "note": notes}
        return replace(self, columns=columns, order_checks=self.order_checks + checks)


def _rows(frame: pd.DataFrame, selected: Array) -> pd.DataFrame:
    return frame.iloc[selected].reset_index(drop=True)


def _stacked(tables: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """Join the columns of each name. Rows with fewer periods than others are filled with NaN."""
    stacked = {}
    for name in tables[0]:
        parts = [table[name] for table in tables]
        if parts[0].ndim > 1:
            width = max(part.shape[1] for part in parts)
            padding = [[(0, 0), (0, width - part.shape[1])] for part in parts]
            parts = [
                np.pad(part, widths, constant_values=np.nan)
                for part, widths in zip(parts, padding, strict=True)
            ]
        stacked[name] = np.concatenate(parts)
    return stacked
