"""A budget: never exceeded, nearly all spent, and spent nearly as well as an exact solver would."""

import functools

import numpy as np
import pandas as pd
import pytest

from benchmarks.budget import Shop, compare
from shrunken_spark import InputError, backtest, make_report
from shrunken_spark.ordering.core.budget.search import BudgetSearch
from shrunken_spark.ordering.replay import backtest as replay
from tests.ordering.buyer import SKUS, Orders, buyer, ordered, sales, stock, weekly_model

COSTS = dict(underage=2, overage=0.1, unit_cost=3, forecast="none")


@functools.cache
def fitted_shop(lines, suppliers, seed):
    shop = Shop.draw(lines, suppliers, seed)
    return shop, shop.estimator().fit(shop.history, items=shop.items)


def shop_orders(*shop_size, budget=None):
    shop, model = fitted_shop(*shop_size)
    shelf = shop.items[["sku", "on_hand"]]
    return model.order(shop.history, shelf, items=shop.items, budget=budget)


@pytest.mark.parametrize(
    ("lines", "suppliers", "seed"), [(6, 0, 0), (25, 0, 1), (20, 3, 1), (90, 12, 0)]
)
def test_it_saves_nearly_as_much_as_an_exact_solver(lines, suppliers, seed):
    for result in compare(Shop.draw(lines, suppliers, seed), [0.15, 0.3, 0.8]):
        assert result["saved"] >= 0.985
        assert result["spent"] <= 1 + 1e-12 and not result["could_spend"]


@pytest.mark.parametrize("suppliers", [0, 6])
@pytest.mark.parametrize("share", [0.12, 0.5, 0.97])
def test_it_is_all_but_spent_in_whole_packs_and_within_all_minimums(suppliers, share):
    items = fitted_shop(300, suppliers, 0)[0].items
    free = shop_orders(300, suppliers, 0)
    budget = round(share * free["order_value"].sum(), 2)
    cut = shop_orders(300, suppliers, 0, budget=budget)
    order = cut["order"]
    assert 0.995 * budget <= round((order * items["cost"]).sum(), 6) <= budget
    assert (order % items["pack"] == 0).all() and ((order == 0) | (order >= items["moq"])).all()
    assert (order <= free["order"]).all() and not np.signbit(order).any()
    assert cut["order_value"].equals((order * items["cost"]).round(2))
    assert cut["note"].fillna("").str.contains("cut by the budget").equals(order < free["order"])
    value = cut["order_value"].groupby(items["supplier"]).transform("sum")
    assert ((value == 0) | (value >= items["minimum"] - 1e-9)).all()


@pytest.mark.parametrize("suppliers", [0, 6])
def test_the_orders_do_not_depend_on_the_chunks(suppliers, monkeypatch):
    in_one_chunk = shop_orders(300, suppliers, 0, budget=9000)
    monkeypatch.setattr("shrunken_spark.frames.table.CHUNK_SERIES", 8 * 23)
    monkeypatch.setattr("shrunken_spark.ordering.orders.joint._LINES_PER_GROUP", 40)
    in_many = shop_orders(300, suppliers, 0, budget=9000)
    pd.testing.assert_frame_equal(in_many, in_one_chunk, check_exact=True)


def test_a_minimum_just_within_the_budget_is_reached_although_the_best_packs_exceed_it():
    assert 0.995 * 4643 <= shop_orders(400, 4, 0, budget=4643)["order_value"].sum() <= 4643


@pytest.mark.parametrize("daily_sales", [10.0, 10.37])
def test_a_budget_of_just_a_suppliers_minimum_buys_it(daily_sales):
    history = sales().assign(qty=daily_sales, vendor="x")
    result = with_budget(30, history, supplier="vendor", supplier_minimum=30)
    assert result.table["supplier_total"].tolist() == pytest.approx([30] * len(SKUS), abs=1e-7)


def test_a_fill_up_that_the_budget_takes_away_leaves_no_note_of_it():
    result = with_budget(10, sales().assign(vendor="x"), supplier="vendor", supplier_minimum=1500)
    assert (result.note == "cut by the budget").all()


def test_one_suppliers_large_pack_does_not_crowd_out_another_supplier():
    assert (shop_orders(400, 4, 4, budget=23276)["supplier_total"] > 0).all()


def test_a_budget_of_just_the_orders_value_changes_nothing():
    free = shop_orders(300, 0, 0)
    exact = shop_orders(300, 0, 0, budget=round(free["order_value"].sum(), 2))
    pd.testing.assert_frame_equal(exact, free)
    assert (shop_orders(300, 0, 0, budget=0)["order"] == 0).all()


def test_the_expected_cost_is_that_of_the_order_that_was_cut():
    shop, _ = fitted_shop(300, 0, 0)
    nothing, cut = (shop_orders(300, 0, 0, budget=budget) for budget in (0, 9000))
    saving = [shop.saving(*line).item() for line in enumerate(cut["order"])]
    reported = nothing["expected_cost"] - cut["expected_cost"]
    np.testing.assert_allclose(reported, saving, rtol=0.02, atol=0.01)


def with_budget(budget, history=None, items=None, **settings):
    history = sales() if history is None else history
    model = buyer(**COSTS | settings).fit(history, items=items)
    return Orders(model, history, stock(), items=items, budget=budget)


def test_money_goes_first_to_the_lines_that_save_the_most_for_it():
    items = pd.DataFrame({"sku": SKUS, "cost": [1, 10] * 6})
    order = with_budget(100, items=items, unit_cost="cost").order
    assert order[::2].sum() == 100 and order[1::2].sum() == 0


@pytest.mark.parametrize("daily_sales", [10.0, 10.25])
def test_lines_that_are_alike_are_cut_alike(daily_sales):
    order = with_budget(180, sales().assign(qty=daily_sales)).order
    assert order.tolist() == pytest.approx([5] * len(SKUS), abs=1e-6)


def test_a_budget_holds_for_goods_that_expire_and_lowers_their_waste():
    free, cut = (with_budget(budget, shelf_life=1).table for budget in (None, 540))
    assert cut["order_value"].sum() == 540
    assert cut["expected_waste"].sum() < free["expected_waste"].sum() / 2


def test_where_the_newest_sell_first_a_cut_line_still_has_its_short_dated_stock():
    terms = dict(lead_time=0, review=7, shelf_life=10, sold_first="newest", underage=9, unit_cost=1)
    history = sales(10, 40, "D", skus=["A", "B"]).assign(qty=10.0)
    shelf = stock([40, 0], skus=["A", "B"], expiry_date="2025-07-03")
    model = buyer(**COSTS | terms).fit(history)
    assert model.order(history, shelf)["order"].tolist() == [70, 70]
    # A's first 40 units would only take the place of those that it has.
    cut = model.order(history, shelf, budget=60)
    assert cut["order"].tolist() == [0, 60] and cut["expected_waste"].tolist() == [0, 0]
    assert cut["expected_cost"][0] == pytest.approx(9 * 30 + 0.1 * 60)


def test_a_group_of_suppliers_may_have_no_minimum_at_all(monkeypatch):
    items = pd.DataFrame({"sku": SKUS, "vendor": [*"aaaaaabbbbbb"], "least": [50, *[np.nan] * 11]})
    terms = dict(items=items, supplier="vendor", supplier_minimum="least", pack_size=24)
    in_one_group = with_budget(400, **terms).table
    monkeypatch.setattr("shrunken_spark.ordering.orders.joint._LINES_PER_GROUP", 3)
    pd.testing.assert_frame_equal(with_budget(400, **terms).table, in_one_group)


def test_a_line_with_an_order_cost_is_not_cut_to_a_few_units():
    order = with_budget(300, order_cost=20, overage=0.01).order
    assert order.sum() == 100 and order[order > 0].min() >= 15


def test_a_line_without_a_cost_gets_no_order_and_a_free_one_is_not_cut():
    items = pd.DataFrame({"sku": SKUS, "cost": [np.nan, 0, *[3] * 10]})
    result = with_budget(30, items=items, unit_cost="cost")
    assert np.isnan(result.order["A"]) and result.note["A"] == "no unit cost: no order"
    assert result.order["B"] > 20 and result.table["order_value"].sum() == 30
    assert set(result.warnings) == {"missing_cost"} and "sku=A" in result.warnings["missing_cost"]

    without_budget = with_budget(None, items=items, unit_cost="cost")
    assert without_budget.order["A"] > 20 and np.isnan(without_budget.table["order_value"]["A"])
    assert "value of their orders is unknown" in without_budget.warnings["missing_cost"]


def test_a_negative_cost_is_refused():
    items = pd.DataFrame({"sku": SKUS, "cost": [3, -2, *[3] * 10]})
    with pytest.raises(InputError, match="sku=B has -2 for its unit_cost"):
        with_budget(30, items=items, unit_cost="cost")


@pytest.mark.parametrize("budget", [-1, np.nan, np.inf, "much", True])
def test_a_budget_that_is_no_amount_is_refused(budget):
    with pytest.raises(InputError, match="budget must be a number that is not negative"):
        weekly_model(**COSTS).order(sales(), stock(), budget=budget)


def test_a_budget_needs_costs_and_must_cover_what_is_forced():
    with pytest.raises(InputError, match=r"Give unit_cost \(--unit-cost\)"):
        weekly_model().order(sales(), stock(), budget=100)
    with pytest.raises(InputError, match=r"100\.00 is below the 180\.00 that must be bought"):
        with_budget(100, minimum=5)
    assert with_budget(200, minimum=5).order.min() == 5


def test_without_a_cost_the_value_is_null():
    assert ordered().table["order_value"].isna().all()


def test_the_report_says_what_a_tenth_more_would_bring():
    model = weekly_model(**COSTS)
    html = make_report(model, sales(), stock=stock(), budget=600).html
    now, then = (
        model.order(sales(), stock(), budget=budget)["expected_cost"].sum() for budget in (600, 660)
    )
    said = float(html.split("That would save ")[1].split()[0])
    assert said == pytest.approx(now - then, rel=0.02)
    assert "Spent 600.00 of 600.00" in html and "Cut the most" in html
    assert "Expected cost against spending" in html and "Expected service against spending" in html
    assert "not be enough for any" in make_report(model, sales(), stock=stock(), budget=3).html
    assert "No line was cut" in make_report(model, sales(), stock=stock(), budget=1e6).html


def test_in_a_backtest_every_policy_keeps_to_the_budget(monkeypatch):
    placed = []
    place = replay._ChunkReplay.place
    monkeypatch.setattr(
        replay._ChunkReplay,
        "place",
        lambda self, orders: (placed.append(orders), place(self, orders)),
    )
    items = pd.DataFrame({"sku": SKUS, "cost": [1, 4, 9] * 4})
    estimator = buyer(**COSTS | dict(unit_cost="cost", lead_time=0, window=20))
    result = backtest(estimator, sales(), items=items, budget=700, origins=1, horizon=6)
    value = np.array(placed) @ items["cost"].to_numpy()
    assert value.shape == (6, len(result.frontier)) and value.max() == 700
    assert (value[1:, 0] >= 0.995 * 700).all()
    assert result.headline["saving"] > 10  # The baselines cut the cheap lines too.


def test_a_large_backtest_shares_its_budget_out_among_groups(monkeypatch):
    budgets = set()
    monkeypatch.setattr("shrunken_spark.ordering.replay.chunk_groups._LINES_SHARING_A_BUDGET", 5)
    monkeypatch.setattr(
        "shrunken_spark.ordering.replay.joint.BudgetSearch",
        lambda budget, bids_of: budgets.add(budget) or BudgetSearch(budget, bids_of),
    )
    backtest(buyer(**COSTS, window=20), sales().assign(qty=20.0), budget=360, origins=1, horizon=3)
    assert sorted(budgets) == pytest.approx([60, 150])
