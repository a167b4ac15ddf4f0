"""The commands with a budget, suppliers and expiry dates."""

from pathlib import Path

import pandas as pd
import pytest

from shrunken_spark import load_model, read_stock
from shrunken_spark.cli import main
from tests.cli.grocer import DAY, KEYS, assert_same_orders

TERMS = dict(unit_cost="cost", supplier="vendor,store", supplier_minimum="least", shelf_life="life")


@pytest.fixture
def dated_stock(grocer):
    """Write the grocer's files with those terms, and with day-first dates on the shelves."""
    grocer.items = grocer.items.assign(
        cost=[1.5, 2, 0.75, 3, 1, 2.25, 4, 1, 1.5],
        vendor=["Müller", "007", "007"] * 3,
        least=[250, 120, 120] * 3,
        life=[None, 9, None, 300, 8, None, None, 14, None],
    )
    grocer.export()
    stock = grocer.stock
    days_left = stock["bin"].map({"shelf": 1, "back room": 7}).mask(stock["sku"] == "C")
    stock["expiry_date"] = grocer.today + days_left * DAY
    in_file = stock.rename(columns={"expiry_date": "Expiry Date"})
    in_file.to_csv("stock.csv", index=False, date_format="%d.%m.%Y")
    return stock


def from_python(grocer, stock, budget):
    tables = dict(items=grocer.items, open_orders=grocer.open_orders, as_of=grocer.today)
    return load_model("orders.model.json").order(grocer.sales, stock, **tables, budget=budget)


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
@pytest.mark.end_to_end
def test_files_give_the_orders_of_python(grocer, dated_stock, engine, request, capsys):
    if engine == "spark":
        request.getfixturevalue("spark")
    assert main(["order", *grocer.flags(**TERMS, budget=1200, engine=engine, strict=True)]) == 0
    orders = pd.read_csv("orders.csv", dtype={"vendor": str})
    expected = from_python(grocer, dated_stock, 1200).sort_values(KEYS, ignore_index=True)
    assert_same_orders(orders, expected)
    assert orders["expected_waste"].tolist() == pytest.approx(expected["expected_waste"].tolist())
    assert orders["expected_waste"].max() > 5 and set(orders["vendor"]) == {"Müller", "007"}
    spent = f"Spent {orders['order_value'].sum():,.2f} of 1,200.00"
    assert spent in capsys.readouterr().out and spent in Path("orders.report.html").read_text()


def test_read_stock_reads_the_expiry_dates(dated_stock):
    read = read_stock("stock.csv", keys=KEYS)
    assert read["expiry_date"].tolist() == dated_stock["expiry_date"].tolist()


def test_a_saved_model_takes_another_budget(grocer, dated_stock):
    assert main(["order", *grocer.flags(**TERMS)]) == 0
    assert main(["order", *grocer.flags_for_model(budget=700, strict=True)]) == 0
    assert_same_orders(pd.read_csv("orders.csv"), from_python(grocer, dated_stock, 700))


def test_a_backtest_keeps_to_the_budget_and_draws_its_waste(grocer, dated_stock):
    plan = dict(TERMS, open_orders=None, as_of=None, origins=1, horizon=3, output="table.csv")
    served = []
    for budget in (None, 600):
        assert main(["backtest", *grocer.flags(**plan, budget=budget)]) == 0
        served.append(pd.read_csv("table.csv")["fill_rate"].max())
    assert served[0] > 0.97 and served[1] < 0.9
    assert "Demand served against waste" in Path("table.report.html").read_text()


@pytest.mark.parametrize("never", ["31.12.9999", "9999-12-31 00:00:00", "99991231", "2958465"])
@pytest.mark.parametrize("other", ["", "25.06.2025"])
def test_the_year_9999_means_that_the_units_keep(grocer, never, other):
    stock = grocer.stock.assign(on_hand=900, expiry_date=never)
    stock.loc[stock["sku"] == "B", "expiry_date"] = other
    stock.to_csv("stock.csv", index=False)
    assert main(["order", *grocer.flags()]) == 0
    orders = pd.read_csv("orders.csv")
    assert (orders["order"] > 0).equals((orders["sku"] == "B") & bool(other))
    assert (orders["expected_waste"] == 0).all()


@pytest.mark.parametrize("month", ["2025-07", "07/2025", "Jul-25"])
def test_an_expiry_date_without_a_day_is_refused(grocer, month, capsys):
    grocer.stock.assign(expiry_date=month).to_csv("stock.csv", index=False)
    assert main(["order", *grocer.flags()]) == 2
    assert "write the last day of that month" in capsys.readouterr().err


def test_a_budget_without_costs_is_refused_before_any_work(grocer, capsys):
    assert main(["order", *grocer.flags(budget=100)]) == 2
    assert "--unit-cost" in capsys.readouterr().err and not Path("orders.csv").exists()


@pytest.mark.spark
def test_a_table_of_orders_without_the_later_columns_gets_them(grocer, spark):
    assert main(["order", *grocer.flags(output="old.parquet")]) == 0
    released = spark.read.parquet(str(grocer.folder / "old.parquet")).drop("order_value")
    released.write.saveAsTable("released_orders")
    assert (
        main(["order", *grocer.flags(output="table:released_orders", engine=None, unit_cost=2)])
        == 0
    )
    orders = spark.table("released_orders").toPandas()
    assert orders["order_value"].equals(2 * orders["order"])
