"""Results as tables of text. The page and the summary share them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from shrunken_spark.evaluation.decision_summary import SaaComparison
from shrunken_spark.evaluation.exception_list import MOST_KEY_CHARACTERS
from shrunken_spark.evaluation.inventory_results import InventoryBacktest
from shrunken_spark.evaluation.policies import OURS, POLICY_TITLES
from shrunken_spark.evaluation.results import Backtest
from shrunken_spark.report.formatting import number


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]


class _ResultColumn(NamedTuple):
    """A column of a result's frame, with its title and the function that writes a cell."""

    name: str
    title: str
    write: Callable[[Any], str]


_POLICY = _ResultColumn("policy", "policy", lambda policy: POLICY_TITLES[policy])
_WINDOW = _ResultColumn("window", "window", str)
_POOL = _ResultColumn("pool", "pool", lambda pool: pool[:MOST_KEY_CHARACTERS])
_COST = _ResultColumn("cost", "cost", number)
_SAVING = _ResultColumn("saving", "saving", "{:.1f}%".format)
_SERVICE_LEVEL = _ResultColumn("service_level", "service level", "{:.1%}".format)
_FILL_RATE = _ResultColumn("fill_rate", "fill rate", "{:.1%}".format)
_BACKTEST_MEASURES = (
    _COST,
    _SAVING,
    _ResultColumn("saving_se", "std. error", "{:.1f}".format),
    _SERVICE_LEVEL,
    _FILL_RATE,
    _ResultColumn("mean_leftover", "leftover", number),
)


def backtest_table(backtest: Backtest) -> TextTable:
    """A row for each window and policy."""
    return _table_of_known_values(backtest.summary, [_POLICY, _WINDOW, *_BACKTEST_MEASURES])


def pool_backtest_table(backtest: Backtest, most_pools: int) -> TextTable:
    """Our policy in the pools with the most observations, for the first window."""
    by_pool = backtest.rows_of_first_window(backtest.by_pool)
    ours = by_pool[by_pool["policy"] == OURS]
    largest = ours.sort_values("observations", ascending=False, kind="stable")[:most_pools]
    return _table_of_known_values(largest, [_POOL, *_BACKTEST_MEASURES])


def replay_table(replay: InventoryBacktest) -> TextTable:
    """A row for each ordering policy."""
    columns = [_POLICY, _COST, _SAVING, _ResultColumn("holding_cost", "holding cost", number)]
    if replay.summary["ordering_cost"].any():
        columns.append(_ResultColumn("ordering_cost", "ordering cost", number))
    if replay.summary["waste"].any():
        columns.append(_ResultColumn("waste", "units wasted", number))
    columns += [
        _ResultColumn("lost_sales", "lost sales", number),
        _ResultColumn("mean_stock", "mean stock", number),
        _FILL_RATE,
        _SERVICE_LEVEL,
    ]
    rows = []
    for _, row in replay.summary.iterrows():
        rows.append([column.write(row[column.name]) for column in columns])
    return TextTable([column.title for column in columns], rows)


def largest_changes_table(keys: Sequence[str], comparison: SaaComparison) -> TextTable:
    """A row for each of the decisions that differ most from SAA's."""
    rows = [
        [change.key, f"{change.n_obs:,}", number(change.saa_decision), number(change.decision)]
        for change in comparison.largest_changes
    ]
    return TextTable([", ".join(keys), "observations", "SAA", "decision"], rows)


def pool_choices_table(pool_by: Sequence[str], pools: pd.DataFrame) -> TextTable:
    """A row for each pool, with the scale, anchor and alpha that it uses."""
    rows = []
    for pool in pools.itertuples():
        labels = pool.Index if isinstance(pool.Index, str) else ", ".join(pool.Index)
        name = labels[:MOST_KEY_CHARACTERS]
        saving = f"{pool.cv_saving:.1f}%" if pool.own_choice else "uses the global choice"
        rows.append([name, f"{pool.series:,}", pool.scale, pool.anchor, number(pool.alpha), saving])
    header = [", ".join(pool_by), "series", "scale", "anchor", "alpha", "estimated saving"]
    return TextTable(header, rows)


def _table_of_known_values(frame: pd.DataFrame, columns: Sequence[_ResultColumn]) -> TextTable:
    """Write the frame with blanks for missing values, and without the columns that have none."""
    columns = [column for column in columns if frame[column.name].notna().any()]
    rows = []
    for _, row in frame.iterrows():
        rows.append([_cell_or_blank(column, row[column.name]) for column in columns])
    return TextTable([column.title for column in columns], rows)


def _cell_or_blank(column: _ResultColumn, value: Any) -> str:
    return "" if pd.isna(value) else column.write(value)
