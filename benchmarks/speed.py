"""Print the table of docs/speed.md, in one run. `make bench` runs this."""

from __future__ import annotations

import argparse
import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from benchmarks import engines, grid, scale
from benchmarks.cluster import LOOPBACK, spark_environment, standalone_cluster
from benchmarks.counting import caching_refused, scans_and_shuffles
from benchmarks.grid import Row
from benchmarks.timing import Measure, faster, measured, ratio
from shrunken_spark import Newsvendor, ShrunkenSAA
from shrunken_spark.commands.dispatch import execute
from shrunken_spark.commands.session import ARROW_BYTES, spark_session

SETTINGS = {"keys": "store", "value": "sales", "date": "date"}


@dataclass
class Bench:
    spark: Any
    folder: Path

    def sales(self, series: int, length: int, giant: int = 0) -> str:
        """Write store-day sales, ordered by day. `giant` more rows go to one long series."""
        row = F.col("id")
        is_giant = row >= series * length
        store = F.when(is_giant, series).otherwise(row % series)
        day = F.when(is_giant, row - series * length).otherwise(F.floor(row / series)).cast("int")
        size = F.exp(2 + 3 * F.pmod(F.hash(store), F.lit(1000)) / 1000)
        path = str(self.folder / f"sales_{series}_{length}_{giant}")
        self.spark.range(
            0, series * length + giant, 1, max(4, series * length // 2_500_000)
        ).select(
            F.format_string("store-%08d", store).alias("store"),
            F.date_add(F.lit("2020-01-01").cast("date"), day).alias("date"),
            F.round(size * F.exp(0.4 * F.randn(1))).alias("sales"),
            (store % 1000).alias("region"),
            (0.6 + 0.39 * store / series).alias("level"),
        ).write.mode("overwrite").parquet(path)
        return path

    def job(
        self, path: str, command: str = "run", is_first: bool = True, **settings: Any
    ) -> Measure:
        """The whole command: read, fit, decide, write, and the model and report files."""
        output = str(self.folder / "orders.parquet")
        if is_first:
            Path(output).unlink(missing_ok=True)
        given = {**SETTINGS, "service_level": 0.95, "tracking": False, **settings}
        return measured(lambda: execute(command, {"input": path, "output": output}, given))

    def api(self, path: str) -> Measure:
        sales, estimator = self.spark.read.parquet(path), ShrunkenSAA(Newsvendor(0.95), **SETTINGS)
        return measured(lambda: self._write(estimator.fit(sales).decide(sales)))

    def sql(self, path: str) -> Measure:
        grouped = self.spark.read.parquet(path).groupBy("store")
        return measured(lambda: self._write(grouped.agg(F.expr("percentile(sales, 0.95) AS x"))))

    def apply_in_pandas(self, path: str) -> Measure:
        def saa(rows: pd.DataFrame) -> pd.DataFrame:
            order = rows["sales"].quantile(0.95, interpolation="higher")
            return pd.DataFrame({"store": rows["store"][:1], "decision": order})

        grouped = self.spark.read.parquet(path).select("store", "sales").groupBy("store")
        decided = grouped.applyInPandas(saa, "store string, decision double")
        return measured(lambda: self._write(decided))

    def _write(self, frame: Any) -> None:
        frame.write.mode("overwrite").parquet(str(self.folder / "baseline"))


def against_sql(bench: Bench, series: int, skip: list[str]) -> Iterator[Row]:
    main, small = bench.sales(series, 10), bench.sales(series // 100, 10)
    first_api, first_sql = bench.api(main), bench.sql(main)
    for warm_up in (bench.job, bench.apply_in_pandas):
        warm_up(small)
    rounds = [(bench.sql(main), bench.api(main), bench.job(main)) for _ in range(2)]
    sql, api, base = (faster(*runs) for runs in zip(*rounds, strict=True))
    runs = [base]

    def run(path: str, **settings: Any) -> Measure:
        runs.append(bench.job(path, **settings))
        return runs[-1]

    yield ratio(f"`run` on {series:,} series by 10, against the SQL", base, sql)
    yield ratio("The same with caching refused", _refused(bench, main), sql)
    yield ratio("`fit`, `decide` and `write`, against the SQL", api, sql)
    yield ratio("The same as a session's first call", first_api, sql)
    yield ratio("That first call against the SQL's own first", first_api, first_sql)
    ours = bench.spark.conf.get(ARROW_BYTES)
    bench.spark.conf.unset(ARROW_BYTES)
    yield ratio("`fit`, `decide` and `write` with Spark's own Arrow limit", bench.api(main), sql)
    bench.spark.conf.set(ARROW_BYTES, ours)
    slow = bench.apply_in_pandas(small).seconds * 100
    found = f"{slow / base.seconds:.0f} times faster ({base.seconds:.1f} s, {slow:,.0f} s)"
    yield "`run` against `applyInPandas` doing SAA (timed on 1% of the series)", found
    yield ratio(
        "`run` with a previous output to compare, against none", run(main, is_first=False), base
    )
    long = run(bench.sales(series // 100, 1000))
    yield ratio("1,000 observations a series against 10, same rows", long, base)
    yield ratio("1,000 pools against one", run(main, pool_by="region"), base)
    yield ratio(
        "A service level for every series against one", run(main, service_level="level"), base
    )
    if "large" not in skip:
        large = run(bench.sales(series * 10, 10))
        yield ratio(f"{series * 10:,} series against {series:,}", large, base)
        yield (
            "The driver's Python memory in those two",
            f"{large.driver:.0f} MB, {base.driver:.0f} MB",
        )
    run(bench.sales(series // 2, 10, giant=series))
    worker = f"{max(run.worker for run in runs):.0f} MB"
    yield f"A Python worker's peak: all the above, and one series of {series:,} rows", worker


def _refused(bench: Bench, path: str) -> Measure:
    with caching_refused(bench.spark):
        return bench.job(path)


def passes(bench: Bench) -> Iterator[Row]:
    path = bench.sales(2_000, 40)
    for command, settings in (("run", {}), ("backtest", {"window": 10, "origins": 20})):
        job = partial(bench.job, path, command, **settings)
        found = [scans_and_shuffles(bench.spark, 80_000, job)]
        with caching_refused(bench.spark):
            found.append(scans_and_shuffles(bench.spark, 80_000, job))
            found.append(scans_and_shuffles(bench.spark, 80_000, partial(job, scratch="none")))
        title = f"Scans and shuffles of `{command}`: cached; caching refused; also no scratch table"
        yield title, "; ".join(f"{scans} and {shuffles}" for scans, shuffles in found)


def on_workers(folder: Path, series: int) -> Row:
    times, path = [], ""
    os.environ.update(spark_environment())
    with standalone_cluster(folder, "4g", pinned=True) as cluster:
        for cores in (2, 1):
            confs = {
                "spark.cores.max": cores,
                "spark.executor.memory": "4g",
                "spark.driver.host": LOOPBACK,
                "spark.ui.enabled": "false",
                "spark.ui.showConsoleProgress": "false",
            }
            builder = SparkSession.builder.master(cluster.url).config(map=confs)
            with builder.getOrCreate() as spark:
                bench = Bench(spark, folder)
                path = path or bench.sales(series, 10)
                bench.job(path)  # each executor's JVM warms up on its own
                times.append(bench.job(path).seconds)
    found = f"{times[1] / times[0]:.2f} times faster ({times[0]:.1f} s, {times[1]:.1f} s)"
    return "Two one-core workers against one", found


def rows(folder: Path, series: int, skip: list[str]) -> Iterator[Row]:
    if "engines" not in skip:  # first, while this process has no session that they would find
        yield from engines.rows(folder)
    if "sql" not in skip:
        with spark_session(None) as spark:
            yield from against_sql(Bench(spark, folder), series, skip)
            yield from passes(Bench(spark, folder))
    if "forecast" not in skip:
        with spark_session(None) as spark:
            yield from scale.rows(spark, folder, series)
    if "workers" not in skip:
        yield on_workers(folder, series)
    if "grid" not in skip:
        yield grid.whole_grid_against_one(series)
        yield grid.against_compiled_loops()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1_000_000)
    parts = ["engines", "sql", "large", "forecast", "workers", "grid"]
    parser.add_argument("--skip", nargs="*", default=[], choices=parts)
    arguments = parser.parse_args()
    os.environ["SPARK_LOCAL_IP"] = LOOPBACK
    logging.disable(logging.WARNING)
    print(f"{os.cpu_count()} cores\n\n| Measure | Result |\n| --- | --- |")
    # The working folder gets the scratch tables.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for row in rows(Path(folder), arguments.series, arguments.skip):
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
