"""The stock, the items and the open orders."""

import numpy as np
import pandas as pd
import pytest

from shrunken_spark import InputError
from tests.ordering.buyer import MONDAY, SKUS, buyer, lines, ordered, sales, stock

WEEK = pd.Timedelta(days=7)


def test_an_empty_shelf_gets_about_28_and_no_warning():
    result = ordered()
    assert result.order.mean() == pytest.approx(28, abs=2)
    assert (result.warnings, set(result.note)) == ({}, {""})


def test_a_minimum_order_is_bought_only_when_needed_and_a_floor_draws_a_warning():
    shelf = stock([1000, *[0] * 11], moq=100)
    result = ordered(shelf=shelf, min_order="moq")
    assert (result.order.tolist(), result.warnings) == ([0, *[100] * 11], {})
    floored = ordered(shelf=shelf, minimum="moq")
    assert floored.order["A"] == 100
    assert "--min-order moq" in floored.warnings["minimum_in_order"]


def test_an_order_cost_needs_a_holding_cost_to_be_weighed_against():
    assert "--overage" in ordered(order_cost=25).warnings["no_holding_cost"]
    assert ordered(order_cost=25, overage=0.05).warnings == {}


def test_a_slow_lumpy_seller_is_not_taken_to_need_its_next_case_early():
    random = np.random.default_rng(0)
    slow = sales(periods=104, skus=[f"slow {n}" for n in range(60)])
    slow["qty"] = random.negative_binomial(0.4 / 3, 1 / 4, len(slow))
    history = pd.concat([slow, sales(periods=104), sales(3, 104, skus=list("mnopqrstuvwx"))])
    shelf = stock(20, history["sku"].unique())
    result = ordered(history, shelf, underage=1, overage=0.02, pack_size=24).table
    assert 20 - result["expected_stock"].filter(like="slow").min() < 1.3  # They sell 0.4 a week.


def test_open_orders_count_as_the_due_columns_do():
    open_orders = pd.concat(
        [lines(5, MONDAY), lines(9, MONDAY + WEEK), lines(6, MONDAY + WEEK + pd.Timedelta(days=3))]
    )
    result = ordered(shelf=stock(20), open_orders=open_orders, lead_time=2)
    expected = ordered(shelf=stock(20, due_1=5, due_2=15), lead_time=2)
    pd.testing.assert_frame_equal(result.table, expected.table)
    assert ordered(open_orders=lines(200, "2025-07-01"), lead_time=2).order.max() == 0


def test_each_irregular_open_order_gets_its_note():
    open_orders = lines(
        [200, 200, 200, -5, 200, 200], ["2025-06-01", None, "2025-09-01", *["2025-07-01"] * 3],
        skus=["A", "B", "C", "D", "E", "other"],
    )  # fmt: skip
    result = ordered(shelf=stock(due_1=[0, 0, 0, 0, 3, *[0] * 7]), open_orders=open_orders)
    assert (result.order[:5] == 0).tolist() == [True, True, False, False, True]
    words = ["overdue", "no due date", "too late", "negative quantity", "counted both"]
    assert all(word in note for word, note in zip(words, result.note, strict=False))
    assert set(result.warnings) == {"incomplete_open_orders", "due_twice", "unmatched_open_orders"}
    assert "sku=other" in result.warnings["unmatched_open_orders"]


def test_lines_that_may_be_partly_received_draw_a_warning():
    open_orders = lines(80, MONDAY).assign(po=1, qty_received=60)
    assert "'qty_received'" in ordered(open_orders=open_orders).warnings["unused_column"]


def test_no_open_orders_at_all_are_routine():
    result = ordered(open_orders=pd.DataFrame(columns=["sku", "quantity", "due_date"]))
    pd.testing.assert_frame_equal(result.table, ordered().table)


def test_bins_add_up_and_repeats_do_not():
    bins = pd.concat([stock(20, bin="front"), stock(20, bin="back")], ignore_index=True)
    result = ordered(shelf=bins)
    pd.testing.assert_frame_equal(result.table, ordered(shelf=stock(40)).table)
    assert result.warnings == {}
    repeated = ordered(shelf=pd.concat([bins, bins[:1]]))
    assert repeated.order.isna().tolist() == [True, *[False] * 11]
    assert "sku=A" in repeated.warnings["repeated_stock"]


@pytest.mark.parametrize("column", ["expiry_date", "received_on", "unit_cost"])
def test_lots_add_up(column):
    lots = [stock(20, count_date=n, **{column: f"2027-01-0{n}"}) for n in (1, 2)]
    assert ordered(shelf=pd.concat(lots)).order.equals(ordered(shelf=stock(40)).order)


@pytest.mark.parametrize("date", ["Date", "count_date", "counted_at", "Timestamp", "Datum"])
def test_the_counts_of_two_days_are_not_added_up(date):
    days = [stock(day, worth=2 * day, **{date: f"2025-06-{day}"}) for day in (29, 30)]
    result = ordered(shelf=pd.concat(days))
    assert result.order.isna().all()
    assert set(result.warnings) == {"repeated_stock"}


@pytest.mark.parametrize(
    ("column", "flag"),
    [
        *((name, "--open-orders") for name in ("on_order", "Qty In Transit", "due", "OpenPO")),
        *((name, "--lead-time") for name in ("lead_time_days", "LeadTime", "LT (days)")),
        *((name, "--pack-size") for name in ("case", "Pack Size", "units_per_carton")),
        *((name, "--min-order") for name in ("MOQ", "min_order_qty", "Minimum Order")),
        ("Discontinued", "--discontinued"),
    ],
)
@pytest.mark.parametrize("table", ["stock", "items"])
def test_an_unused_column_that_looks_like_a_term_names_its_setting(column, flag, table):
    with_column = stock(**{column: 1})
    tables = (
        {"shelf": with_column}
        if table == "stock"
        else {"items": with_column.drop(columns="on_hand")}
    )
    warning = ordered(**tables).warnings["unused_column"]
    assert all(word in warning for word in (repr(column), table, flag))


def test_other_columns_draw_no_warning():
    names = (
        "description order_id last_order_date showcase min_price package leader best_before cost"
    )
    assert ordered(shelf=stock(**dict.fromkeys(names.split(), 1))).warnings == {}
    shelf = stock(on_order=5, pack=2, inner_pack=1)
    assert ordered(shelf=shelf, open_orders=lines(5, MONDAY), pack_size="pack").warnings == {}


@pytest.mark.parametrize("lead", [dict(lead_days=2), dict(lead=[7, 14, 21] * 4), dict(lead=30)])
def test_a_lead_time_that_is_plainly_in_days_draws_a_warning(lead):
    (column,), shelf = lead, stock(40, **lead)
    assert "--time-unit day" in ordered(shelf=shelf, lead_time=column).warnings["wrong_time_unit"]
    assert ordered(shelf=shelf, lead_time=column, time_unit="day", review=7).warnings == {}


def test_a_lead_time_in_weeks_draws_a_warning_only_if_it_is_taken_as_days():
    shelf = stock(lead_weeks=[1, 2, 7, 12] * 3)
    assert ordered(shelf=shelf, lead_time="lead_weeks").warnings == {}
    assert (
        "wrong_time_unit" in ordered(None, shelf, lead_time="lead_weeks", time_unit="day").warnings
    )


def test_orders_are_the_same_wherever_the_terms_stand():
    terms = pd.DataFrame(
        dict(sku=SKUS, lead=[1, 2, 3] * 4, case=[1, 6, 24, 12] * 3, moq=30, fee=0.5)
    )
    settings = dict(lead_time="lead", pack_size="case", min_order="moq", order_cost="fee")
    settings |= dict(underage=1, overage=0.05)
    in_items = ordered(shelf=stock(30), items=terms, **settings).table
    in_stock = ordered(shelf=terms.assign(on_hand=30), **settings).table
    in_history = ordered(sales().merge(terms), stock(30), **settings).table
    pd.testing.assert_frame_equal(in_items, in_stock)
    pd.testing.assert_frame_equal(in_items, in_history)
    assert (in_items["order"].to_numpy() % terms["case"] == 0).all()


def test_the_stock_comes_before_the_items_and_those_before_the_history():
    items = pd.DataFrame(dict(sku=SKUS, case=[50, 50, *[None] * 10]))
    result = ordered(
        sales().assign(case=40), stock(case=[60, *[None] * 11]), items, pack_size="case"
    )
    assert result.order[:3].tolist() == [60, 50, 40]


def test_an_item_list_may_have_only_some_of_the_keys():
    history = pd.concat([sales(seed=n).assign(store=n) for n in (1, 2)])
    shelf = pd.concat([stock(store=1), stock(store=2)])
    items = pd.DataFrame(dict(sku=[*SKUS[1:], "not ranged"], case=50, margin=[None, *[1] * 11]))
    settings = dict(keys=["store", "sku"], pack_size="case", underage="margin", overage=0.02)
    result = ordered(history, shelf, items, **settings)
    assert result.order.fillna(-1).tolist() == [-1, -1, *[50] * 10] * 2
    assert "store=1, sku=A; store=2, sku=A" in result.warnings["missing_item"]
    assert "store=1, sku=B" in result.warnings["missing_stock"]


def test_an_item_row_without_a_key_is_reported():
    items = pd.DataFrame(dict(sku=[*SKUS, None], case=6))
    assert set(ordered(items=items, pack_size="case").warnings) == {"lost_rows"}


def test_a_series_order_does_not_depend_on_its_neighbours_lead_times():
    history = sales(lambda dates: 30 + 25 * np.sin(dates.dt.month), 40, "MS", "2025-07-01")
    model = buyer(lead_time="lead").fit(history, items=stock(lead=1))
    alone, among_others = (model.order(history, stock(lead=[1, *[n] * 11])) for n in (1, 4))
    pd.testing.assert_frame_equal(alone[:1], among_others[:1], check_exact=True)


def test_stock_levels_take_their_costs_and_pools_from_the_items():
    items = pd.DataFrame(dict(sku=SKUS, level=[0.5, 0.99] * 6, family=list("xy") * 6))
    estimator = buyer(service_level="level", pool_by="family", min_pool_size=3, lead_time=0)
    joined = sales().merge(items)
    decisions = estimator.fit(sales(), items=items).decide(sales(), items=items)
    pd.testing.assert_frame_equal(decisions, estimator.fit(joined).decide(joined))
    assert decisions["decision"][1::2].min() > decisions["decision"][::2].max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(items=pd.DataFrame({"item": SKUS})), "items has none of the keys 'sku'"),
        (dict(items="items.csv"), "items must be a DataFrame"),
        (dict(open_orders=stock()), "open_orders has no column 'due_date', 'quantity'"),
        (dict(open_orders=lines(1, "soon")), "'due_date' must hold dates, but has 'soon'"),
        (dict(open_orders=lines("many", MONDAY)), "'quantity' must hold numbers"),
        (dict(open_orders=lines(1, 27)), "period numbers in the other"),
        (dict(min_order="moq"), "stock has no column 'moq', nor has the history"),
        (dict(shelf=stock(moq=-1), min_order="moq"), "sku=A has -1 for its min_order"),
        (dict(shelf=stock(moq=90), min_order="moq", maximum=50), "above its maximum of 50"),
        (dict(shelf=stock(end="perhaps"), discontinued="end"), "'end' must hold flags"),
        (dict(items=pd.DataFrame(dict(sku="A", case=[6, 12])), pack_size="case"), "6 and 12"),
        (dict(shelf=stock(to="A"), items=stock(to="B"), like="to"), "in both the stock and the"),
        (dict(as_of="26/06/2025"), "as_of must be a date such as"),
        (dict(as_of="2020-01-01"), "no history to order from"),
        (dict(as_of="2205-06-30"), "Check as_of"),
        (dict(order_cost=-1), "order_cost must be a number that is not negative"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        ordered(**arguments)


def test_the_order_of_rows_does_not_matter():
    random = np.random.default_rng(0)
    bins = pd.concat([stock(random.random(12) * 9, bin=name) for name in "xyz"])
    open_orders = pd.concat([lines(random.random(12) * 5, MONDAY) for _ in range(4)])
    result, shuffled = (
        ordered(shelf=bins.sample(frac=1, random_state=n), open_orders=open_orders[::step]).table
        for n, step in ((0, 1), (1, -1))
    )
    pd.testing.assert_frame_equal(result, shuffled, check_exact=True)
