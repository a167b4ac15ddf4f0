"""A future of days beside weeks or months gets the values that the history would have had."""

import json

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from shrunken_spark import load_model
from shrunken_spark.engines.passes import Pass
from shrunken_spark.model.inputs import Inputs, Purpose
from shrunken_spark.series.panels import panel_of
from tests.frames import as_pandas, estimator, without_what_format_2_lacks

EASTERS = pd.to_datetime([easter(year) for year in range(2021, 2026)])
ORIGINS = {"week": pd.Timestamp("2025-03-31"), "month": pd.Timestamp("2025-02-01")}
ALIASES = {"week": "W-SUN", "month": "M"}


def days_of(period, daily_mean=4.0):
    """Daily rows of the past and of three coming periods. Easter Sunday sells 22 usual days."""
    periods = pd.period_range(end=ORIGINS[period], periods=1, freq=ALIASES[period]) + 2
    dates = pd.date_range("2021-02-01", periods[0].end_time)
    frame = pd.MultiIndex.from_product([range(12), dates], names=["store", "date"]).to_frame(False)
    is_easter = frame["date"].isin(EASTERS)
    mean = daily_mean * np.where(is_easter, 22, 1)
    frame = frame.assign(
        sales=np.random.default_rng(0).poisson(mean).astype(float),
        mean=mean,
        flag=is_easter.astype(float),
        discount=0.3 * is_easter,
        event=np.where(is_easter, "easter", ""),
        kind=np.where(is_easter, "easter", "none"),
        price=2 + frame["date"].dt.isocalendar().week.astype(float) % 3 / 10,
    )
    frame["advertising"] = 50 * frame["price"]
    is_past = frame["date"] < ORIGINS[period]
    return frame[is_past], frame[~is_past]


def periods_of(days, period, **ways):
    start = days["date"].dt.to_period(ALIASES[period]).dt.start_time
    return days.groupby(["store", start]).agg({"sales": "sum", **ways}).reset_index()


def coming_values(history, future, **settings):
    """The first series' value in the three coming periods, as the forecast gets it."""
    settings = estimator(forecast="auto", **settings)
    table = Inputs(history).open(settings, Purpose.DECIDE).table
    view = table.latest_view(None)
    dataset = table.group_by_series([view], auxiliary_tables=settings.future_tables(future))
    (chunk,) = dataset.chunks.sum(Pass("Collecting", lambda chunk: [chunk]))
    panel = panel_of(chunk, view, horizon=3)
    column = panel.covariates[0] if settings.covariates else panel.own_forecast
    return column[panel.known :, 0]


@pytest.mark.parametrize("period", ["week", "month"])
@pytest.mark.parametrize(
    ("column", "way"),
    [
        ("flag", "max"),
        ("flag", "mean"),
        ("discount", "max"),
        ("price", "mean"),
        ("advertising", "sum"),
        ("event", "max"),
        ("kind", "min"),
    ],
)
def test_days_are_summed_up_as_the_periods_of_the_history_were(period, column, way):
    past, coming = days_of(period)
    history = periods_of(past, period, **{column: way})
    expected = coming_values(
        history, periods_of(coming, period, **{column: way}), covariates=column
    )
    assert len(set(expected)) > 1
    assert coming_values(history, coming, covariates=column) == pytest.approx(expected)


@pytest.mark.parametrize(("highest", "expected"), [(1, [1, 0, 1]), (7, [7, 0, 2])])
def test_flagged_days_flag_their_week_or_are_counted_as_in_the_history(highest, expected):
    past, coming = days_of("week")
    history = periods_of(past, "week", flag="max").assign(flag=lambda f: f["flag"] * highest)
    future = coming.assign(flag=coming["date"].dt.day.isin([31, 1, 2, 3, 4, 5, 6, 19, 20]) * 1)
    assert coming_values(history, future, covariates="flag").tolist() == expected


@pytest.mark.parametrize("period", ["week", "month"])
@pytest.mark.parametrize("is_daily", [False, True])
def test_an_own_forecast_adds_up_also_where_its_last_days_are_lacking(period, is_daily):
    past, coming = days_of(period)
    coming = coming.assign(mean=4.0)
    history = past if is_daily else periods_of(past, period, mean="sum")
    expected = periods_of(coming, period, mean="sum")["mean"][:3].tolist()
    settings = dict(own_forecast="mean", period=period if is_daily else None)
    for future in (coming, coming[coming["date"] < "2025-04-17"]):
        assert coming_values(history, future, **settings) == pytest.approx(expected)


def test_weeks_that_are_summed_to_months_are_averaged_in_the_future_too():
    past, coming = (periods_of(days, "week", flag="max") for days in days_of("month"))
    values = coming_values(past, coming, covariates="flag", period="month", partial_period="keep")
    assert values == pytest.approx([0, 0, 1 / 4])


def test_the_first_days_of_an_unfinished_week_come_from_the_history():
    past, coming = days_of("week")
    coming = coming.assign(flag=(coming["date"] == "2025-04-01") * 1.0)
    is_sold = coming["date"] < "2025-04-03"
    history = pd.concat([past, coming[is_sold]])
    values = coming_values(history, coming[~is_sold], covariates="flag", period="week")
    assert values == pytest.approx([1 / 7, 0, 0])


def test_a_long_promotion_goes_on_through_the_days_without_a_sale():
    past, coming = days_of("week", daily_mean=1)
    both = pd.concat([past, coming]).assign(flag=lambda f: (f["date"].dt.month == 4) * 1.0)
    history = both[(both["sales"] > 0) & (both["date"] < ORIGINS["week"])]
    settings = estimator(forecast="auto", covariates="flag", period="week", fill_zeros=True)
    (covariate,) = settings.fit(history).learned.forecasting.forecaster.covariates
    assert covariate.high - covariate.low == pytest.approx(1, abs=0.05)


FUTURES = {
    "every day": lambda days, column, period: days,
    "flagged days": lambda days, column, period: days[days["flag"] > 0],
    "periods": lambda days, column, period: periods_of(days, period, **{column: _any(column)}),
}


def _any(column):
    return "min" if column == "kind" else "max"


@pytest.mark.parametrize(("period", "column"), [("week", "flag"), ("month", "kind")])
@pytest.mark.parametrize("rows", ["periods", "days", "sales", "lines"])
def test_easter_is_forecast_whatever_the_history_and_the_future_list(period, column, rows):
    past, coming = days_of(period, daily_mean=1.5)
    history = {
        "periods": periods_of(past, period, **{column: _any(column)}),
        "days": past,
        "sales": past[past["sales"] > 0],
        "lines": past.loc[past.index.repeat(past["sales"])].assign(sales=1.0),
    }[rows]
    settings = estimator(
        forecast="auto", ahead=3, covariates=column, period=period, fill_zeros=rows != "days"
    )
    model = settings.fit(history)
    truth = periods_of(coming, period, mean="sum")["mean"][:3].to_numpy()
    for name, future_of in FUTURES.items():
        decisions = model.decide(history, future_of(coming, column, period))
        forecast = decisions["forecast"].to_numpy().reshape(-1, 3).mean(axis=0)
        assert forecast == pytest.approx(truth, rel=0.2), name
        assert not decisions["note"].str.contains("covariate").any(), name


def test_a_model_of_format_2_still_averages_the_days(tmp_path):
    past, coming = days_of("week")
    history = periods_of(past, "week", flag="max")
    model = estimator(forecast="auto", ahead=3, covariates="flag", period="week").fit(history)
    model.save(tmp_path)
    document = json.loads((tmp_path / "model.json").read_text())
    without_what_format_2_lacks(document["learned"]["forecasting"]["forecaster"])
    (tmp_path / "model.json").write_text(json.dumps(document))
    averaged = load_model(tmp_path).decide(history, periods_of(coming, "week", flag="mean"))
    del document["learned"]["forecasting"]["averages_rows"]
    (tmp_path / "model.json").write_text(json.dumps({**document, "format_version": 2}))
    pd.testing.assert_frame_equal(load_model(tmp_path).decide(history, coming), averaged)


@pytest.mark.spark
def test_spark_sums_up_the_days_as_pandas_does(spark):
    past, coming = days_of("week", daily_mean=1.5)
    history = past.loc[past["sales"] > 0, ["store", "date", "sales", "flag"]]
    future = coming.loc[coming["flag"] > 0, ["date", "flag"]].drop_duplicates()
    settings = dict(forecast="auto", ahead=3, covariates="flag", period="week", fill_zeros=True)
    model = estimator(**settings).fit(history)
    on_spark = model.decide(spark.createDataFrame(history), future)
    expected = model.decide(history, future)["forecast"].tolist()
    assert as_pandas(on_spark, ["store", "period_start"])["forecast"].tolist() == expected
