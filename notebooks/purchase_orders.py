# Databricks notebook source
# MAGIC %md
# MAGIC # Purchase orders
# MAGIC From sales, the promotion plan and today's stock to what to order. Install the wheel first,
# MAGIC as in the quick start.
# MAGIC
# MAGIC This runs on synthetic tables. For your own, put `spark.table("...")` in the next cell.

# COMMAND ----------

from pyspark.sql import SparkSession

from shrunken_spark import Newsvendor, ShrunkenSAA, backtest, demo_tables, log_run, make_report

spark = SparkSession.builder.getOrCreate()
sales, future, stock = map(spark.createDataFrame, demo_tables(40, 90))

# COMMAND ----------

# MAGIC %md A lost sale costs 1, and holding a unit for a day 0.1. An order misses two days.

# COMMAND ----------

estimator = ShrunkenSAA(
    Newsvendor(underage=1, overage=0.1, pack_size=6),
    keys=["store"],
    value="sales",
    date="date",
    forecast="auto",
    covariates=["promo"],
    lead_time=2,
)
result = backtest(estimator, sales, origins=2)
print(result)

# COMMAND ----------

# MAGIC %md ## Today's orders, those to expedite first

# COMMAND ----------

orders = result.model.order(sales, stock, future)
orders.orderBy("stockout_before_arrival", ascending=False).show(10)

# COMMAND ----------

report = make_report(result, sales, future=future, stock=stock)
globals().get("displayHTML", lambda html: None)(report.html)
print(report, "logged as run", log_run(result, report))
