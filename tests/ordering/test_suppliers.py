"""Suppliers: their lines are worth nothing or the minimum, and are filled up by need."""

import numpy as np
import pandas as pd
import pytest

from shrunken_spark import InputError, backtest
from shrunken_spark.ordering.replay import backtest as replay
from tests.ordering.buyer import MONDAY, SKUS, Orders, buyer, lines, ordered, sales, stock

BY_SUPPLIER = dict(supplier="vendor", supplier_minimum="least", unit_cost="cost")
SETTINGS = dict(BY_SUPPLIER, underage=2, overage=0.02, forecast="none", window=20)
STEADY = sales().assign(qty=10.0)
FILLED_UP = "raised to reach the supplier's minimum"


def items(least, **columns):
    """A to F come from one supplier, and G to L from another."""
    usual = dict(sku=SKUS, vendor=["north"] * 6 + ["south"] * 6, least=least, cost=2.0)
    return pd.DataFrame(usual | columns)


def test_needs_that_reach_the_minimum_are_ordered_as_they_are():
    alone = ordered(items=items(100), **SETTINGS | dict(supplier=None, supplier_minimum=None))
    result = ordered(items=items(100), **SETTINGS)
    assert result.order.equals(alone.order) and (result.note == "").all()
    table = result.table
    assert table["vendor"].tolist() == ["north"] * 6 + ["south"] * 6
    by_vendor = (2 * table["order"]).groupby(table["vendor"]).transform("sum")
    assert table["supplier_total"].tolist() == by_vendor.tolist()


def test_it_fills_up_with_what_is_needed_soonest_and_not_with_what_is_cheap():
    shelf = stock([10, 20, 30, 40, 500, 500] * 2)
    result = ordered(STEADY, shelf, items(600, cost=[10, 10, 10, 10, 10, 0.1] * 2), **SETTINGS)
    # After the lead time, these orders leave all four with three weeks of stock.
    assert result.order.tolist() == [30, 20, 10, 0, 0, 0] * 2
    assert result.note.tolist() == [*[FILLED_UP] * 3, "", "", ""] * 2


def test_steady_demand_is_filled_up_to_the_end_of_a_review():
    assert (ordered(STEADY, items=items(220), **SETTINGS).order == 20).all()
    assert ordered(STEADY, items=items(130), **SETTINGS).order.sum() == 130


def test_a_small_need_waits_and_an_urgent_one_does_not():
    shelf = stock([19, *[60] * 5, 0, *[60] * 5])
    result = ordered(STEADY, shelf, items(600), **SETTINGS)
    assert (result.order[:6] == 0).all() and result.note["A"].startswith("waits")
    assert result.table["expected_cost"]["A"] == pytest.approx(2)
    assert result.table["supplier_total"]["G"] >= 600 and not result.warnings


def test_with_a_service_level_it_orders_once_the_promise_needs_it():
    settings = dict(BY_SUPPLIER, forecast="none", window=20)
    shelf = stock([50, *[200] * 5, 30, *[200] * 5])
    result = ordered(shelf=shelf, items=items(1500), **settings)
    assert result.note["A"].startswith("waits")
    assert result.table["supplier_total"].tolist() == [0] * 6 + [1500] * 6


@pytest.mark.parametrize("seed", range(6))
def test_lines_are_worth_nothing_or_the_minimum_under_all_other_terms(seed):
    random = np.random.default_rng(seed)
    terms = items(
        np.repeat(random.uniform(200, 2500, 2).round(2), 6),
        cost=random.uniform(0.5, 9, 12).round(2),
        case=random.choice([1, 6, 10], 12),
        moq=random.choice([0, 0, 30], 12),
        lead=random.integers(0, 12, 12),
        life=random.choice([np.nan, 30, 200], 12),
    )
    in_days = dict(time_unit="day", lead_time="lead", review=7, shelf_life="life")
    settings = dict(
        SETTINGS, pack_size="case", min_order="moq", backorders=seed % 2 == 1, **in_days
    )
    shelf = stock(random.integers(0, 40, 12), expiry_date=MONDAY + pd.Timedelta(days=20))
    table = ordered(None, shelf, terms, lines(6, MONDAY), **settings).table.reset_index()
    order = table["order"]
    value = (order * terms["cost"]).groupby(terms["vendor"]).transform("sum")
    assert value.any() and ((value == 0) | (value >= terms["least"] - 1e-9)).all()
    assert (order % terms["case"] == 0).all() and ((order == 0) | (order >= terms["moq"])).all()
    np.testing.assert_allclose(table["supplier_total"], value)


def test_it_does_not_fill_up_with_what_would_expire_or_is_discontinued():
    terms = items(600, life=[2, *[np.nan] * 11], ended=[False, True, *[False] * 10])
    result = ordered(STEADY, items=terms, shelf_life="life", discontinued="ended", **SETTINGS)
    assert result.order[:6].tolist() == [20, 0, 70, 70, 70, 70]
    assert (result.table["expected_waste"] == 0).all()


def test_waste_is_accepted_if_nothing_else_reaches_the_minimum_and_the_order_pays():
    settings = dict(SETTINGS, shelf_life=1)
    result = ordered(STEADY, items=items([144] * 6 + [600] * 6), **settings)
    assert result.order.tolist() == [12] * 6 + [0] * 6
    assert result.table["expected_waste"]["A"] == pytest.approx(2)
    assert "6 series will run out, but got no order" in result.warnings["minimum_out_of_reach"]


def test_a_service_level_that_only_waste_can_keep_draws_a_warning():
    result = ordered(STEADY, items=items(600), shelf_life=1, forecast="none", **BY_SUPPLIER)
    assert (result.order == 50).all() and (result.table["expected_waste"] == 40).all()
    assert result.warnings["wasteful_minimum"].startswith("12 series")


def test_a_minimum_that_cannot_be_reached_gives_no_order_and_a_warning():
    result = ordered(STEADY, items=items([600] * 6 + [100] * 6), maximum=20, **SETTINGS)
    assert result.order.tolist() == [0] * 6 + [10] * 6
    assert result.warnings["minimum_out_of_reach"].startswith("6 series")


def test_a_minimum_may_be_given_once_but_not_in_two_ways():
    once = ordered(STEADY, items=items([240, *[np.nan] * 11]), **SETTINGS)
    assert once.order.tolist() == [20] * 6 + [10] * 6
    with pytest.raises(InputError, match=r"vendor=south has two values .*: 240 and 250\.5"):
        ordered(STEADY, items=items([240] * 11 + [250.5]), **SETTINGS)


def test_a_line_without_a_supplier_is_ordered_alone():
    terms = items(200, vendor=[None, " ", *["x"] * 10], depot="east")
    result = ordered(STEADY, items=terms, **SETTINGS | dict(supplier=["vendor", "depot"]))
    assert result.table["supplier_total"].tolist() == [20, 20, *[200] * 10]
    assert result.warnings["missing_supplier"].startswith("2 series")


def test_two_spellings_of_a_supplier_draw_a_warning(monkeypatch):
    monkeypatch.setattr("shrunken_spark.ordering.orders.joint._LINES_PER_GROUP", 1)
    result = ordered(
        STEADY, items=items(0, vendor=["Acme Ltd", "ACME LTD.", *"abcdefghij"]), **SETTINGS
    )
    assert result.warnings["similar_suppliers"].startswith("2 series")


def test_a_key_among_the_suppliers_columns_gives_each_store_its_own_order():
    history = pd.concat([STEADY.assign(store=1), STEADY.assign(store=2)])
    shelf = pd.concat([stock(0, store=1), stock(99, store=2)])
    settings = SETTINGS | dict(keys=["store", "sku"], supplier=["store", "vendor"])
    table = ordered(history, shelf, items(240), **settings).table
    assert table["supplier_total"].tolist() == [240] * 12 + [0] * 12


def test_a_supplier_without_a_minimum_gets_its_total_and_needs_no_column_in_the_fit():
    model = buyer(supplier="vendor", unit_cost=2, forecast="none").fit(STEADY)
    history = STEADY.assign(vendor=np.where(STEADY["sku"] < "D", 7, 8))
    table = Orders(model, history, stock(skus=[*SKUS, "new"])).table
    assert table["supplier_total"].tolist() == [60] * 3 + [180] * 9 + [0]
    assert table["vendor"].tolist() == ["7"] * 3 + ["8"] * 9 + [None]
    with pytest.raises(InputError, match="no column 'vendor'"):
        model.order(STEADY, stock())


def test_a_supplier_with_too_many_lines_is_refused(monkeypatch):
    monkeypatch.setattr("shrunken_spark.mathematics.limits.SUPPLIER_LINES", 6)
    monkeypatch.setattr("shrunken_spark.ordering.groups._BUCKETS", 1)
    assert ordered(items=items(0), **SETTINGS).order.notna().all()
    with pytest.raises(InputError, match="vendor=x has 7 lines, above the limit of 6"):
        ordered(items=items(0, vendor=["x"] * 7 + ["y"] * 5), **SETTINGS)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (dict(supplier_minimum=5, unit_cost=1), "Name their columns in supplier"),
        (dict(supplier_minimum=5, supplier="vendor"), "needs unit_cost"),
        (dict(supplier="qty"), "cannot be both the supplier"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        buyer(**settings)


def test_in_a_backtest_every_policy_keeps_to_the_minimums_for_any_chunks(monkeypatch):
    def replayed():
        return backtest(buyer(**SETTINGS), sales(), items=items(700), origins=1, budget=1200)

    placed = []
    place = replay._ChunkReplay.place
    with monkeypatch.context() as patch:
        patch.setattr(
            replay._ChunkReplay,
            "place",
            lambda self, orders: (placed.append(orders), place(self, orders)),
        )
        in_one_chunk = replayed()
    by_supplier = 2 * np.array(placed).reshape(12, -1, 2, 6).sum(axis=-1)
    assert ((by_supplier == 0) | (by_supplier >= 700)).all() and by_supplier.any(axis=0).all()
    assert by_supplier.sum(axis=-1).max() <= 1200
    monkeypatch.setattr("shrunken_spark.frames.table.CHUNK_SERIES", 8 * 5)
    pd.testing.assert_frame_equal(replayed().frontier, in_one_chunk.frontier)
