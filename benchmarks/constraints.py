"""Time `order` with a budget, with suppliers and with a shelf life, against `order` without.

All cases run on Spark in one session, after each has run once on a small table.
"""

from __future__ import annotations

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.four_tables import WARM_UP_SERIES, WEEKS, write_tables
from benchmarks.panels import markdown
from shrunken_spark import Newsvendor, ShrunkenSAA
from shrunken_spark.commands.session import spark_session

PLAIN = "None of these"
BUDGET = "A budget of 60% of that value"
SETTINGS: dict[str, dict[str, Any]] = {
    PLAIN: {},
    BUDGET: {},
    "Suppliers with minimums, the largest with a tenth of all lines": dict(
        supplier="supplier", supplier_minimum="least"
    ),
    "A shelf life of 7, with dated stock": dict(shelf_life=7),
}


def timed_order(
    spark: Any, folder: Path, settings: dict[str, Any], budget: float | None
) -> tuple[float, float]:
    """The seconds that `order` takes, and its value. The fit is not timed, and takes a sample."""
    sales, stock = (spark.read.parquet(str(folder / name)) for name in ("sales", "stock"))
    # The minimums run from well below a supplier's needs to several times those.
    items = stock.selectExpr(
        "sku", "0.5 + sku % 450 / 100 cost", "if(sku % 10 = 0, 0, 1 + sku div 200) supplier"
    ).selectExpr("*", "5000 * (1 + supplier % 10) least")
    if "shelf_life" in settings:
        last_day = f"date_add(DATE'2024-01-07', int(7 * ({WEEKS} + sku % 7)))"
        stock = stock.selectExpr("*", f"{last_day} expiry_date")
    model = ShrunkenSAA(
        Newsvendor(underage=1, overage=0.05),
        keys="sku",
        value="sales",
        date="date",
        forecast="auto",
        lead_time=2,
        unit_cost="cost",
        **settings,
    ).fit(sales.where("sku < 5000"), items=items.where("sku < 5000"))
    started = time.perf_counter()
    orders = model.order(sales, stock, items=items, budget=budget)
    orders.write.save(format="noop", mode="overwrite")
    seconds = time.perf_counter() - started
    return seconds, orders.agg({"order_value": "sum"}).first()[0]


def timed_cases(spark: Any, series: int, folder: Path) -> list[list[str]]:
    write_tables(spark, series, folder)
    results: dict[str, tuple[float, float]] = {}
    for case, settings in SETTINGS.items():
        budget = round(0.6 * results[PLAIN][1]) if case == BUDGET else None
        results[case] = timed_order(spark, folder, settings, budget)
    plain_seconds, _ = results[PLAIN]
    return [
        [case, f"{seconds:.0f}", f"{seconds / plain_seconds:.2f}", f"{value:,.0f}"]
        for case, (seconds, value) in results.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1_000_000)
    series = parser.parse_args().series
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, spark_session(None) as spark:
        timed_cases(spark, WARM_UP_SERIES, Path(folder, "warm_up"))
        rows = timed_cases(spark, series, Path(folder, "timed"))
    print(markdown(["With", "Seconds", "Ratio", "Value ordered"], rows))


if __name__ == "__main__":
    main()
