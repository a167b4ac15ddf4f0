"""The stock, the item list and the open orders, which come from other systems than the sales."""

import datetime

import openpyxl
import pandas as pd
import pytest

from shrunken_spark import InputError, read_stock
from shrunken_spark.io import Columns, InputOptions, SalesFormats, open_input
from tests.io.conftest import plain_rows

OPEN_ORDERS = Columns(
    ("sku",), date="due_date", numbers=("quantity",), may_be_empty=True, may_have_few_dates=True
)
STOCK = Columns(("sku",), numbers=("on_hand",), reads_other_columns=True)
TERMS = ("store", "sku", "cost", "moq", "like", "gone")
ITEMS = Columns(
    ("store", "sku"), numbers=("cost", "moq"), labels=("like",), flags=("gone",), optional=TERMS
)


def read_other(path, columns, spark=None, own_dates=None, **of_sales):
    options = InputOptions(path, date_format=own_dates)
    source = open_input(options, columns, "--other", SalesFormats(**of_sales), "--other-dates")
    return source.read(spark)


def lines_due(*dates):
    return "SKU,Quantity,Due Date\n" + "".join(f"{n},5,{date}\n" for n, date in enumerate(dates))


def due_dates(reading):
    return [row[1] for row in plain_rows(reading.frame)]


@pytest.mark.parametrize("of_sales", [None, "day-first", "year-first", "%d.%m.%Y", "number"])
@pytest.mark.parametrize(
    "cells",
    [
        ("2025-04-03", "2025-04-25"),
        ("04/03/2025", "04/25/2025"),
        ("03/04/2025", "25/04/2025"),
        ("3 Apr 2025", "25-Apr-2025"),
    ],
)
def test_dates_that_show_their_format_ignore_that_of_the_sales(cells, of_sales, save):
    reading = read_other(save(lines_due(*cells, "")), OPEN_ORDERS, date_format=of_sales)
    assert due_dates(reading) == ["2025-04-03", "2025-04-25", None]
    assert reading.counts == {"rows_read": 3}


@pytest.mark.parametrize(
    ("cell", "of_sales"),
    [("03/04/2025", None), ("03/04/2025", "%Y%m%d"), ("25/06/26", None), ("03042025", None)],
)
def test_an_ambiguous_date_is_refused_with_the_flag_that_resolves_it(cell, of_sales, save):
    with pytest.raises(InputError, match=r"^--other: .* Give --other-dates"):
        read_other(save(lines_due(cell)), OPEN_ORDERS, date_format=of_sales)


@pytest.mark.parametrize("of_sales", ["day-first", "%d/%m/%Y"])
def test_an_ambiguous_date_follows_the_sales_and_is_counted(of_sales, save):
    path = save(lines_due("03/04/2025"))
    reading = read_other(path, OPEN_ORDERS, date_format=of_sales)
    assert (due_dates(reading), reading.counts["ambiguous_cells"]) == (["2025-04-03"], 1)
    reading = read_other(path, OPEN_ORDERS, own_dates="month-first", date_format=of_sales)
    assert (due_dates(reading), reading.counts) == (["2025-03-04"], {"rows_read": 1})


@pytest.mark.parametrize(
    ("text", "of_sales", "cost", "ambiguous"),
    [
        ("sku,cost\na,1.25", ",", 1.25, 0),
        ("sku,cost\na,1.250", ",", 1.25, 0),
        ("sku;cost\na;1,25", ".", 1.25, 0),
        ("sku;cost;moq\na;1,250;2,5", ".", 1.25, 0),
        ("sku;cost;moq\na;1.250;2,5", None, 1250, 0),
        ("sku;cost\na;1.250", ",", 1250, 1),
        ("sku;cost\na;1.250", ".", 1.25, 1),
    ],
)
def test_a_file_shows_its_own_decimal_mark_first(text, of_sales, cost, ambiguous, save):
    reading = read_other(save(text), ITEMS, decimal=of_sales)
    assert (reading.frame["cost"][0], reading.counts.get("ambiguous_cells", 0)) == (cost, ambiguous)


def test_an_ambiguous_number_is_not_guessed(save):
    with pytest.raises(InputError, match="may have a decimal mark or a thousands separator"):
        read_other(save("sku;cost\na;1.250"), ITEMS)


@pytest.mark.parametrize(
    ("name", "own", "of_sales"),
    [
        ("чай", "utf-8", "cp1251"),
        ("чай", "utf-16-le", "cp1251"),
        ("чай", "cp1251", "cp1251"),
        ("thé", "cp1252", "utf-8"),
        ("thé", "utf-8", "utf-16"),
        ("thé", "utf-32-le", "utf-32"),
    ],
)
def test_the_encoding_of_the_sales_is_only_a_fallback(name, own, of_sales, save):
    path = save(f"sku,cost\n{name},1\n".encode(own))
    assert read_other(path, ITEMS, encoding=of_sales).frame["sku"].tolist() == [name]


def test_an_item_list_may_have_some_keys_check_marks_and_a_blank_column(save):
    text = "Items\nSKU;Name;Like;Gone\na;;;x\nb;;;Y\nc;;;N\nd;;;\ne;;;nein\n"
    reading = read_other(save(text), ITEMS)
    assert list(reading.frame) == ["sku", "like", "gone"]
    gone = [True, True, False, None, False]
    assert plain_rows(reading.frame) == [(k, None, x) for k, x in zip("abcde", gone, strict=True)]
    assert reading.unread == ("Name",)


def test_the_sheet_with_the_terms_is_chosen_over_one_with_only_a_key(tmp_path):
    book = openpyxl.Workbook()
    for sheet, rows in (
        (book.active, [("sku", "photo"), ("a", "a.png")]),
        (book.create_sheet(), [("sku", "cost"), ("a", 2)]),
    ):
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "items.xlsx")
    assert plain_rows(read_other(tmp_path / "items.xlsx", ITEMS).frame) == [("a", 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines_due("soon"), "^--other: 1 of 1 rows .*\n.*'soon'.*\n.* with --other-dates.$"),
        ("sku,quantity,due_date\na,lots,\n", "^--other: 1 of 1 rows .*\n.*\nCorrect them.$"),
        ("sku:quantity:due_date\n", "--header-row apply only to the sales, change this file"),
        ("", "has no rows of data. Check --other,"),
    ],
)
def test_errors_advise_only_flags_that_apply_to_the_file(text, message, save):
    with pytest.raises(InputError, match=message):
        read_other(save(text), OPEN_ORDERS)


def empty_lists(folder):
    empty = pd.DataFrame(columns=["sku", "quantity", "due_date"])
    empty.to_csv(folder / "none.csv", index=False)
    empty.to_parquet(folder / "none.parquet")
    empty.to_excel(folder / "none.xlsx", index=False)
    (folder / "total.csv").write_text("Open orders\nsku,quantity,due_date\nTotal,0,\n")
    return [folder / name for name in ("none.csv", "none.parquet", "none.xlsx", "total.csv")]


def test_a_header_without_lines_is_an_empty_list(tmp_path):
    for path in empty_lists(tmp_path):
        frame = read_other(path, OPEN_ORDERS).frame
        assert (list(frame), len(frame)) == (["sku", "due_date", "quantity"], 0)


def test_the_stock_keeps_its_other_columns_but_no_row_numbers(save):
    path = save(",SKU,Bin,On hand,Lot,Lot\n0,a,007,3,,1\n1,a,8,4,x,2\n")
    frame = read_stock(path, keys="sku")
    assert list(frame) == ["sku", "on_hand", "Bin", "Lot"]
    assert plain_rows(frame) == [("a", 3, "007", None), ("a", 4, "8", "x")]


def test_the_files_of_a_folder_keep_the_other_columns_that_all_have(save, tmp_path):
    save("sku,on_hand,bin,remark\na,1,x,old\n", "1.csv")
    save("bin,sku,on_hand\ny,a,2\n", "2.csv")
    reading = read_other(tmp_path, STOCK)
    assert (plain_rows(reading.frame), reading.unread) == (
        [("a", 1, "x"), ("a", 2, "y")],
        ("remark",),
    )


@pytest.fixture
def typed_stock(tmp_path):
    counted = datetime.date(2025, 6, 26)
    columns = {"sku": ["a"], "on_hand": [3], "bin": [7], "counted": [counted], "tags": [["x"]]}
    pd.DataFrame(columns).to_parquet(tmp_path / "stock.parquet")
    return tmp_path / "stock.parquet"


def test_typed_columns_of_the_stock_become_text_and_lists_stay_unread(typed_stock):
    reading = read_other(typed_stock, STOCK)
    assert (plain_rows(reading.frame), reading.unread) == ([("a", 3, "7", "2025-06-26")], ("tags",))


@pytest.mark.spark
def test_spark_reads_the_other_files_alike(spark, remote, save, typed_stock, tmp_path):
    save(lines_due("04/03/2025", "04/25/2025", ""), "lines.csv")
    save("sku;name;gone;like\na;tea;x;\n", "items.csv")
    cases = [(path, OPEN_ORDERS) for path in (*empty_lists(tmp_path), tmp_path / "lines.csv")]
    cases += [(typed_stock, STOCK), (tmp_path / "items.csv", ITEMS)]
    for path, columns in cases:
        local = read_other(path, columns, date_format="day-first")
        is_also_remote = path.name in ("none.csv", "lines.csv", "stock.parquet", "items.csv")
        for address in [path, *[f"{remote}/{path.name}"] * is_also_remote]:
            on_spark = read_other(address, columns, spark, date_format="day-first")
            assert (on_spark.frame.columns, on_spark.unread) == (list(local.frame), local.unread)
            assert plain_rows(on_spark.frame) == plain_rows(local.frame)
