"""The guide's own nightly job, and what does and does not stop it."""

import datetime
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from shrunken_spark.cli import main
from shrunken_spark.commands import order_date
from shrunken_spark.commands.stock_record import record_path

GUIDE = (Path(__file__).parents[2] / "docs" / "guide.md").read_text()
COMMANDS = re.findall(r"^shrunken-spark (.*)", GUIDE, re.MULTILINE)
RECORD = Path("out/.orders.xlsx.stock-record.json")


def set_clock(monkeypatch, moment):
    class Clock(datetime.datetime):
        @classmethod
        def now(cls, zone=None):
            return moment.astimezone(zone) if zone else moment

    monkeypatch.setattr(order_date, "datetime", Clock)


@pytest.fixture
def night(grocer, monkeypatch, capsys):
    """Run the guide's command on the grocer's morning, and return its status and what it said."""
    Path("orders.yaml").write_text(re.search(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)[1])
    command = re.search(r"\* \* \* .*/shrunken-spark (.*)", GUIDE)[1].split()
    assert "--strict" in command

    def run(*more):
        set_clock(monkeypatch, grocer.today.to_pydatetime().replace(hour=5))
        status = main([*command, "--no-tracking", "--engine=local", *more])
        return status, "".join(capsys.readouterr())

    return run


@pytest.mark.end_to_end
def test_the_job_runs_on_14_days_in_a_row_and_keeps_the_shelves_filled(grocer, night):
    for _ in range(14):
        status, printed = night()
        assert status == 0, printed
        assert f"to place on {grocer.today:%A %Y-%m-%d}" in printed
        grocer.pass_a_day(pd.read_excel("out/orders.xlsx"))
        grocer.export()
    stock = grocer.stock.groupby("sku")["on_hand"].sum()
    assert stock["A"] == 0  # which is discontinued
    assert stock.drop("A").min() > 0
    last_week = grocer.sales[grocer.sales["date"] >= grocer.today - pd.Timedelta(days=7)]
    assert stock.sum() < 1.5 * last_week["quantity"].sum()


def test_the_guides_backtest_and_first_order_run_from_the_same_file(night):
    commands = [command for command in COMMANDS if "--budget" not in command]
    assert len(commands) == 3
    *_, for_bread = re.findall(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)
    Path("bread.yaml").write_text(for_bread)
    Path("bread.csv").write_bytes(Path("till.csv").read_bytes())
    for command in commands:
        as_of = ["--as-of=2025-06-26"] if command.startswith("order") else []
        assert main([*command.split(), *as_of, "--no-tracking", "--engine=local"]) == 0
    assert "ordering was replayed" in Path("out/orders.report.html").read_text()
    assert pd.read_excel("out/bread.xlsx")["decision"].gt(0).any()


def test_the_guides_three_recipes_hold_together(grocer, night):
    grocer.items = grocer.items.assign(cost=12, vendor="Acme", vendor_minimum=1500, life_days=90)
    grocer.export()
    _, for_suppliers, for_expiry, _ = re.findall(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)
    with Path("orders.yaml").open("a") as settings:
        settings.write(f"\nunit_cost: cost\n{for_suppliers}{for_expiry}")
    (command,) = (command for command in COMMANDS if "--budget" in command)
    assert main([*command.split(), "--as-of=2025-06-26", "--no-tracking", "--engine=local"]) == 0
    orders = pd.read_excel("out/orders.xlsx")
    assert 1500 <= orders["order_value"].sum() <= 5000
    assert not orders["supplier_total"].between(0, 1500, inclusive="neither").any()
    assert orders["expected_waste"].notna().all()


def test_a_stock_that_did_not_refresh_is_refused_until_it_does(grocer, night):
    assert [night()[0], night()[0]] == [0, 0]  # A rerun on the same sales passes.
    first_seen, orders = RECORD.read_text(), Path("out/orders.xlsx").read_bytes()
    grocer.pass_a_day()
    grocer.export("till")
    status, printed = night()
    assert status == 2
    assert "The stock has not changed since the run for 2025-06-26" in printed
    assert printed.endswith("give --allow unchanged_stock\n")
    assert Path("out/orders.xlsx").read_bytes() == orders

    status, printed = night("--allow=unchanged_stock")
    assert (status, "[unchanged_stock]" in printed) == (0, True)
    assert RECORD.read_text() == first_seen
    grocer.export()
    assert night()[0] == 0
    assert json.loads(RECORD.read_text())["order_date"] == "2025-06-27"


def test_sales_that_arrive_late_do_not_make_the_stock_look_unchanged(grocer, night):
    all_sales = grocer.sales
    grocer.sales = all_sales[all_sales["date"] < all_sales["date"].max()]
    grocer.export()
    assert night("--no-strict")[0] == 0
    grocer.sales = all_sales
    grocer.export()
    assert night()[0] == 0


def test_a_saved_model_warns_of_an_unchanged_stock_too(grocer, capsys):
    assert main(["order", *grocer.flags()]) == 0
    assert main(["order", *grocer.flags_for_model(output="daily.csv")]) == 0
    grocer.pass_a_day()
    grocer.export("till")
    assert main(["order", *grocer.flags_for_model(output="daily.csv", strict=True)]) == 2
    assert "[unchanged_stock]" in capsys.readouterr().err


@pytest.mark.parametrize("damage", ["text", "list", "date", "version", "folder"])
def test_a_bad_record_never_stops_the_job(damage, grocer, night):
    assert night()[0] == 0
    record = json.loads(RECORD.read_text())
    RECORD.unlink()
    if damage == "folder":
        (RECORD / "inner").mkdir(parents=True)
    else:
        changed = {"date": record | {"sales_end": 5}, "version": record | {"format_version": 2}}
        RECORD.write_text("{" if damage == "text" else json.dumps(changed.get(damage, [])))
    grocer.pass_a_day()
    grocer.export("till")
    status, printed = night()
    assert (status, "cannot tell whether the stock has changed" in printed) == (
        0,
        damage == "folder",
    )


def test_the_record_of_a_table_lies_beside_the_report_or_the_model(tmp_path):
    report, model = str(tmp_path / "pages/r.html"), str(tmp_path / "m.json")
    assert record_path("table:a", report, model).parent == tmp_path / "pages"
    assert record_path("table:a", None, model).parent == tmp_path
    assert record_path("s3a://b/a", None, "runs:/1/model").parent == Path()
    assert record_path("table:a", None, None) != record_path("table:b", None, None)


def test_sales_that_end_long_ago_are_refused(grocer, night):
    for _ in range(12):
        grocer.pass_a_day()
    grocer.export("stock", "open_orders")
    status, printed = night()
    assert (status, "2025-06-25" in printed, "2025-07-08" in printed) == (2, True, True)


@pytest.mark.parametrize("table", ["sales", "stock"])
def test_a_store_that_has_vanished_is_refused(table, grocer, night):
    if table == "sales":
        is_lost = (grocer.sales["store"] == "north") & (grocer.sales["date"] >= "2025-06-09")
        grocer.sales = grocer.sales[~is_lost]
        grocer.export()
    else:
        grocer.stock.query("store != 'north'").to_csv("stock.csv", index=False)
    status, printed = night()
    assert (status, "north" in printed) == (2, True)
    assert not Path("out/orders.xlsx").exists()


def test_the_refusal_gives_the_flag_that_lets_every_warning_pass(grocer, night):
    grocer.on_hand[1] = -3
    grocer.export()
    with Path("orders.yaml").open("a") as file:
        file.write("allow: [ignored-flag]\n")
    status, printed = night("--ahead=1")
    assert (status, "[negative_stock]" in printed, "[ignored_flag]" in printed) == (2, True, False)
    advice = printed.split()[-2:]
    assert advice == ["--allow", "ignored_flag,negative_stock"]
    for flags in (advice, ["--allow=ignored_flag", "--allow=negative_stock"]):
        status, printed = night("--ahead=1", *flags)
        assert (status, "[negative_stock]" in printed, "[ignored_flag]" in printed) == (
            0,
            True,
            True,
        )
    assert "[negative_stock]" in Path("out/orders.report.html").read_text()


def test_today_is_the_day_in_the_given_zone(monkeypatch):
    set_clock(monkeypatch, datetime.datetime(2025, 6, 25, 20, tzinfo=datetime.timezone.utc))
    zones = ("Pacific/Auckland", "America/Chicago")
    assert [order_date.resolved("today", zone) for zone in zones] == ["2025-06-26", "2025-06-25"]
