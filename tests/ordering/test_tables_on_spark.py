import numpy as np
import pandas as pd
import pytest

from shrunken_spark import backtest
from tests.ordering.buyer import MONDAY, SKUS, Orders, buyer, lines, sales, stock

pytestmark = [pytest.mark.spark, pytest.mark.end_to_end]
THURSDAY = MONDAY + pd.Timedelta(days=3)
SETTINGS = dict(keys=["store", "sku"], period="week", fill_zeros=True, underage="margin")
SETTINGS |= dict(overage=0.05, pack_size="case", min_order="moq", order_cost=0.5)
SETTINGS |= dict(time_unit="day", lead_time="lead", review=7, like="follows", discontinued="ended")


def four_tables():
    """With a new item, a discontinued one, bins, a late line, and a store that has vanished."""
    skus = [*SKUS, "Y", "Z"]
    history = pd.concat([sales(2, 213, "D", THURSDAY, seed=n).assign(store=n) for n in (1, 2, 3)])
    history = history[(history["qty"] > 0) & ((history["store"] < 3) | (history["date"] < MONDAY))]
    items = pd.DataFrame(dict(sku=skus, margin=1.0, case=[1, 6] * 7, moq=12, lead=np.arange(14)))
    items = items.assign(follows=[*[""] * 13, "A"], ended=["no", "yes", *[""] * 12])
    shelf = [stock(np.arange(14), skus, store=str(n), bin=x) for n in (1, 2, 3) for x in "xy"]
    due = [lines(6, f"2025-07-{day:02}").assign(store=n) for n, day in ((1, 1), (1, 9), (4, 5))]
    return history, pd.concat([*shelf, shelf[0][:1]]), items, pd.concat(due)


@pytest.mark.parametrize("are_all_on_spark", [True, False])
def test_both_engines_give_the_same_orders_and_warnings(spark, are_all_on_spark):
    history, *others = four_tables()
    on_spark = [spark.createDataFrame(x) if are_all_on_spark else x for x in others]

    def ordered(history, shelf, items, open_orders):
        model = buyer(**SETTINGS).fit(history, items=items)
        return Orders(model, history, shelf, items=items, open_orders=open_orders, as_of=THURSDAY)

    actual = ordered(spark.createDataFrame(history).repartition(3), *on_spark)
    expected = ordered(history, *others)
    pd.testing.assert_frame_equal(actual.table, expected.table, rtol=1e-6)
    assert actual.warnings == expected.warnings
    assert set(actual.warnings) == {"vanished_group", "repeated_stock", "unmatched_open_orders"}
    assert actual.order[2, "Z"] > 0 == actual.order[2, "Y"] == actual.order[2, "B"]


def test_both_engines_give_the_same_backtest_with_a_long_item_list(spark, monkeypatch):
    monkeypatch.setattr("shrunken_spark.frames.spark_auxiliary._MOST_BROADCAST_ITEMS", 5)
    history, _, items, _ = four_tables()
    actual, expected = (
        backtest(buyer(**SETTINGS), make(history), items=make(items), origins=1, horizon=5).frontier
        for make in (spark.createDataFrame, pd.DataFrame)
    )
    pd.testing.assert_frame_equal(actual, expected, rtol=1e-6)


JOINT = dict(SETTINGS, unit_cost="cost", supplier=["store", "vendor"], supplier_minimum="least")
JOINT |= dict(shelf_life="life")


def joint_tables():
    history, shelf, items, open_orders = four_tables()
    items = items.assign(cost=np.linspace(0.7, 3.3, 14), vendor=[*"pq" * 6, "p", ""])
    items = items.assign(
        least=[260.0, 90.0] * 7, life=[12.0, np.nan, 40.0, 300.0, 9.0] * 2 + [20.0] * 4
    )
    dates = np.where(shelf["bin"] == "x", "2025-07-05", "")
    return history, shelf.assign(expiry_date=dates), items, open_orders


@pytest.mark.parametrize("partition_bytes", [1 << 26, 1 << 15])
def test_both_engines_agree_on_suppliers_a_budget_and_expiry(spark, monkeypatch, partition_bytes):
    monkeypatch.setattr("shrunken_spark.frames.spark_table._PARTITION_BYTES", partition_bytes)
    monkeypatch.setattr("shrunken_spark.ordering.orders.joint._LINES_PER_GROUP", 15)
    tables = joint_tables()
    model = buyer(**JOINT).fit(tables[0], items=tables[2])

    def ordered(history, shelf, items, open_orders):
        others = dict(items=items, open_orders=open_orders, as_of=THURSDAY, budget=800)
        return Orders(model, history, shelf, **others)

    actual, expected = ordered(*map(spark.createDataFrame, tables)), ordered(*tables)
    pd.testing.assert_frame_equal(actual.table, expected.table, rtol=1e-6)
    assert actual.warnings == expected.warnings
    assert 790 <= actual.table["order_value"].sum() <= 800
    assert actual.note.str.contains("budget").any() and actual.note.str.contains("minimum").any()


def test_both_engines_agree_on_a_backtest_with_suppliers_and_a_budget(spark):
    history, _, items, _ = joint_tables()
    plan = dict(origins=1, horizon=3, budget=700, items=items)
    actual, expected = (
        backtest(buyer(**JOINT), make(history), **plan).frontier
        for make in (spark.createDataFrame, pd.DataFrame)
    )
    pd.testing.assert_frame_equal(actual, expected, rtol=1e-6)
