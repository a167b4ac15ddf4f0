"""Run by test_connect.py: the whole API over Spark Connect, with serverless's refusals."""

import contextlib
import sys
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from pyspark.sql import SparkSession
from pyspark.sql.connect.conf import RuntimeConf

from shrunken_spark import InputError, backtest, load_model, make_report
from shrunken_spark.cli import main
from shrunken_spark.commands.session import spark_session
from tests.frames import as_pandas, estimator, flags, orders, panel


def where_loaded(frames):
    import shrunken_spark

    for _ in frames:
        yield pd.DataFrame({"file": [shrunken_spark.__file__]})


path = list(sys.path)
with spark_session(None) as own_session:
    (row,) = (
        own_session.range(1, numPartitions=1).mapInPandas(where_loaded, "file string").collect()
    )
assert ".zip/" in row.file
assert sys.path == path

spark = SparkSession.builder.getOrCreate()
sales = panel().assign(cost=lambda frame: frame["region"].str[1].astype(int) + 5.0)
data = spark.createDataFrame(sales)
assert "connect" in type(data).__module__


class Mean:
    def solve(self, observations, weights, parameters):
        return weights @ observations

    def cost(self, decision, observations, parameters):
        return ((decision - observations) ** 2).sum(axis=1)


def refusing(method):
    """Refuse every caller but PySpark itself, which reads a few confs that serverless allows."""

    def refuse(*arguments, **named):
        if not sys._getframe(1).f_globals["__name__"].startswith("pyspark"):
            raise RuntimeError("not supported on serverless compute")
        return method(*arguments, **named)

    return refuse


def assert_same(actual, expected):
    pd.testing.assert_frame_equal(as_pandas(actual), expected)


assert_same(orders(data, window=10), orders(sales, window=10))

with contextlib.ExitStack() as refusals:
    for owner, names in (
        (type(data), "persist cache checkpoint localCheckpoint"),
        (RuntimeConf, "get set"),
    ):
        for name in names.split():
            refusals.enter_context(mock.patch.object(owner, name, refusing(getattr(owner, name))))

    settings = estimator(window=10, underage="cost", pool_by="region")
    model, local_model = settings.fit(data), settings.fit(sales)
    assert_same(model.decide(data), local_model.decide(sales))
    assert repr(model.explain(data, "s003")) == repr(local_model.explain(sales, "s003"))
    assert "moved most" in make_report(model, data).html
    pd.testing.assert_frame_equal(
        *(backtest(settings, frame, origins=2).summary for frame in (data, sales))
    )
    own = dict(problem=Mean(), value=["sales", "cost"], window=3, alphas=[0, 1])
    assert_same(orders(data, **own), orders(sales, **own))
    with pytest.raises(InputError, match=r"store=s\d+ has a minimum"):
        orders(data, minimum="cost", maximum=1)

    stored = Path(__file__).parents[1] / "fixtures" / "format_2"
    tables = [pd.read_csv(stored / f"{name}.csv") for name in ("sales", "stock", "future")]
    past, stock, future = map(spark.createDataFrame, tables)
    bought = load_model(stored / "model.json").order(past, stock, future=future)
    assert as_pandas(bought)["order"].equals(pd.read_csv(stored / "orders.csv")["order"])

    joint = dict(unit_cost="cost", supplier="region", supplier_minimum=900, shelf_life=9)
    joint_model = estimator(window=10, **joint).fit(sales)
    shelf = sales[["store"]].drop_duplicates().assign(on_hand=0)
    assert_same(*(joint_model.order(frame, shelf, budget=4000) for frame in (data, sales)))

    sales.to_csv("sales.csv", index=False)
    assert main(["run", *flags(Path.cwd(), engine="spark", input="sales.csv")]) == 0
    assert (
        pd.read_csv("orders.csv")["decision"].tolist()
        == orders(sales, window=10)["decision"].tolist()
    )

print("connect passed")
