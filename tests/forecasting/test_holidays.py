"""The setting holidays: calendars, their effects, closed days, and saved models."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from shrunken_spark import InputError, backtest, load_model
from shrunken_spark.cli import main
from shrunken_spark.mathematics.panels.holidays import SEGMENTS, HolidaysOnAxis
from shrunken_spark.model.holiday_calendars import _calendar
from shrunken_spark.series.notes import Note
from shrunken_spark.tracking.logged_model import write_pyfunc
from tests.frames import as_pandas, estimator, flags, shop

MEAN = 40
EVE = "2025-04-17"
GOOD_FRIDAY = "2025-04-18"
GOOD_FRIDAYS = pd.to_datetime([easter(year) for year in range(2015, 2035)]) - pd.Timedelta(days=2)
EVES = GOOD_FRIDAYS - pd.Timedelta(days=1)


def sales(start="2022-01-03", end="2025-04-13", stores=12, rush=3.0, on_the_day=1.0):
    """Daily sales with a rush on the eve of Good Friday. Each factor may differ by store."""
    dates = pd.date_range(start, end)
    factor = np.ones((stores, len(dates)))
    factor[:, dates.isin(EVES)] = np.reshape(rush, (-1, 1))
    factor[:, dates.isin(GOOD_FRIDAYS)] = np.reshape(on_the_day, (-1, 1))
    frame = pd.MultiIndex.from_product([range(stores), dates], names=["store", "date"])
    return frame.to_frame(False).assign(
        sales=np.random.default_rng(0).poisson(MEAN * factor).ravel()
    )


def with_holidays(holidays="DE", ahead=7, **settings):
    return estimator(forecast="auto", ahead=ahead, holidays=holidays, **settings)


def by_day(decisions, column="forecast"):
    """A row for each period, and a column for each store."""
    decisions = decisions.assign(period_start=decisions["period_start"].astype(str))
    return decisions.pivot(index="period_start", columns="store", values=column)


def forecasts(history, **settings):
    return by_day(with_holidays(**settings).fit(history).decide(history))


@pytest.fixture(scope="module")
def history():
    return sales()


@pytest.fixture(scope="module")
def model(history):
    return with_holidays().fit(history)


@pytest.mark.parametrize("period_days", [1, 7])
def test_the_days_around_each_holiday_match_plain_loops(period_days):
    calendar = _calendar("GB-ENG", range(2020, 2024))
    edges = np.arange(18_700, 19_400, period_days)
    listed = list(zip(calendar.days, calendar.holiday, calendar.is_in_lieu, strict=True))
    feasts = {day for day, _, is_in_lieu in listed if not is_in_lieu}
    expected = []
    for day, holiday, is_in_lieu in listed:
        for segment, (first, last) in enumerate(SEGMENTS):
            for offset in range(first, last + 1):
                is_barred = is_in_lieu or {day + offset, day + np.sign(offset)} & feasts
                if segment == 0 and feasts & set(range(day + offset, day)):
                    continue
                if (offset == 0 or not is_barred) and edges[0] <= day + offset < edges[-1]:
                    expected.append(((day + offset - edges[0]) // period_days, holiday, segment))
    days = HolidaysOnAxis(calendar, edges).days()
    assert list(zip(days.period, days.holiday, days.segment, strict=True)) == expected
    assert set(days.share) == {1 / period_days}


def test_names_are_english_in_any_locale_and_the_same_each_year(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "uk")
    _calendar.cache_clear()
    assert "Good Friday" in _calendar("DE", range(2021, 2022)).names
    names = _calendar("TR", range(2020, 2060)).names  # The later feasts are listed as estimates.
    feast = [name for name in names if name.startswith("Eid al-Fitr")]
    assert feast == ["Eid al-Fitr", "Eid al-Fitr, day 2", "Eid al-Fitr, day 3"]
    names = _calendar("GB", range(2022, 2023)).names
    assert [name for name in names if "observed" in name or "lieu" in name] == ["Day off in lieu"]


def test_the_rush_before_a_moving_feast_is_forecast_and_other_days_stay(model, history):
    decisions = model.decide(history)
    forecast = by_day(decisions).mean(axis=1)
    assert forecast[EVE] == pytest.approx(3 * MEAN, rel=0.08)
    assert forecast.drop(EVE).tolist() == pytest.approx([MEAN] * 6, rel=0.05)
    assert decisions["note"].isna().all()


@pytest.mark.parametrize("dates", ["summed", "mondays", "sundays", "numbers"])
def test_weeks_get_the_rush_however_they_are_dated(dates):
    daily = sales(rush=8)
    monday = daily["date"] - pd.to_timedelta(daily["date"].dt.weekday, "D")
    labels = {
        "summed": daily["date"],
        "mondays": monday,
        "sundays": monday + pd.Timedelta(days=6),
        "numbers": monday.dt.strftime("%G%V").astype(int),
    }
    history = daily.assign(date=labels[dates])
    forecast = forecasts(history, ahead=2, period="week" if dates == "summed" else None)
    assert forecast.mean(axis=1).tolist() == pytest.approx([14 * MEAN, 7 * MEAN], rel=0.1)


def test_months_follow_a_feast_that_moves_between_them():
    history = sales("2015-01-01", "2024-02-29", rush=21)  # In 2024, Easter fell in March.
    forecast = forecasts(history, ahead=2, period="month").mean(axis=1)
    assert forecast.tolist() == pytest.approx([51 * MEAN, 30 * MEAN], rel=0.1)


@pytest.mark.parametrize("pool_by", [None, "kind"])
def test_series_that_differ_from_the_others_get_their_own_effect(pool_by):
    history = sales(rush=[4] * 4 + [1] * 8).assign(kind=lambda frame: frame["store"] < 4)
    eve = forecasts(history, pool_by=pool_by, min_pool_size=4).loc[EVE]
    assert [eve[:4].mean(), eve[4:].mean()] == pytest.approx([4 * MEAN, MEAN], rel=0.2)


def test_one_series_rush_in_one_of_three_years_is_not_repeated():
    history = sales(rush=1)
    history.loc[(history["store"] == 0) & (history["date"] == "2023-04-06"), "sales"] = 8 * MEAN
    assert forecasts(history).loc[EVE, 0] < 1.3 * MEAN


def test_the_ends_of_a_season_are_not_taken_for_effects_of_holidays():
    history = sales(rush=1)
    is_off_season = (history["store"] < 8) & ~history["date"].dt.month.isin([6, 7, 8])
    history.loc[is_off_season, "sales"] = 0
    model = with_holidays("US", period="week").fit(history)
    assert np.abs(model.learned.forecasting.forecaster.holidays["US"].effects).max() < 0.15


@pytest.mark.parametrize("rows", ["zeros", "absent", "filled"])
def test_a_store_that_was_closed_gets_nothing_and_an_open_one_its_usual(rows):
    history = sales(on_the_day=[0] * 9 + [1] * 3)
    if rows != "zeros":
        history = history[history["sales"] > 0]
    model = with_holidays(fill_zeros=rows == "filled").fit(history)
    decisions = model.decide(history)
    assert by_day(decisions, "decision").loc[GOOD_FRIDAY][:9].eq(0).all()
    assert by_day(decisions).loc[GOOD_FRIDAY][9:].mean() == pytest.approx(MEAN, rel=0.15)
    assert decisions["note"].dropna().tolist() == [Note.CLOSED_HOLIDAY.value] * 9
    parts = model.explain(history, 0).contributions.loc[GOOD_FRIDAY]
    assert parts["Good Friday"] == -parts["level"] < -0.9 * MEAN


def test_neither_a_long_gap_nor_a_slow_sellers_zero_is_taken_for_closing():
    history = sales(start="2024-01-01")
    is_refit = (history["store"] == 0) & history["date"].between("2024-03-25", "2024-04-03")
    is_slow = history["store"] > 5
    history.loc[is_slow, "sales"] = np.random.default_rng(1).poisson(1, is_slow.sum())
    history = history[~is_refit]
    assert with_holidays().fit(history).decide(history)["note"].isna().all()


def test_a_holiday_that_was_never_seen_gets_a_note_and_the_usual_closing():
    history = sales(start="2024-09-02")
    closed = pd.to_datetime(["2024-10-03", "2024-12-25", "2024-12-26", "2025-01-01"])
    history = history[~(history["date"].isin(closed) & (history["store"] == 0))]
    decisions = with_holidays().fit(history).decide(history)
    notes = by_day(decisions, "note")
    assert notes.loc[GOOD_FRIDAY][:2].tolist() == [
        Note.CLOSED_HOLIDAY.value,
        Note.UNSEEN_HOLIDAY.value,
    ]
    assert notes.drop(GOOD_FRIDAY).isna().all(axis=None)
    assert by_day(decisions).loc[GOOD_FRIDAY][1:].mean() == pytest.approx(MEAN, rel=0.1)


def test_a_history_too_short_for_a_forecast_says_that_holidays_were_not_used():
    model = with_holidays().fit(shop(days=14))
    assert [warning.kind for warning in model.warnings] == ["unused_holidays"]
    assert len(model.decide(shop(days=14))) == 30 * 7


def by_country():
    """Good Friday is a holiday for the first stores, and not in the calendar of the next ones."""
    codes = ["DE-BY"] * 3 + [" de_nw"] * 3 + ["JP"] * 5 + [None]
    items = pd.DataFrame({"store": range(12), "country": codes})
    return sales(rush=[3] * 6 + [1] * 6), items


@pytest.mark.parametrize(
    ("table", "pool_by"), [("items", "country"), ("history", None), ("key", None)]
)
def test_a_column_gives_each_series_its_calendar(table, pool_by):
    history, items = by_country()
    if table != "items":
        history, items = history.merge(items.fillna("")), None
    keys = ["country", "store"] if table == "key" else ["store"]
    model = with_holidays("country", keys=keys, pool_by=pool_by, min_pool_size=1).fit(
        history, items=items
    )
    decisions = model.decide(history, items=items)
    eve = by_day(decisions).loc[EVE]
    assert [eve[:6].mean(), eve[6:].mean()] == pytest.approx([3 * MEAN, MEAN], rel=0.15)
    noted = decisions.dropna(subset="note")
    assert set(zip(noted["store"], noted["note"], strict=True)) == {(11, Note.NO_COUNTRY.value)}


def test_a_holiday_before_a_countrys_first_sale_counts_as_unseen():
    history = sales().assign(country=lambda frame: np.where(frame["store"] < 6, "DE", "GB"))
    history = history[(history["country"] == "DE") | (history["date"] > "2024-09-01")]
    notes = by_day(with_holidays("country").fit(history).decide(history), "note").loc[GOOD_FRIDAY]
    assert notes.eq(Note.UNSEEN_HOLIDAY.value).tolist() == [False] * 6 + [True] * 6


def test_an_order_reaches_a_holiday_far_beyond_the_sales_and_takes_the_stocks_code():
    history = sales(end="2024-11-30").assign(country="DE")
    settings = with_holidays("country", ahead=1, lead_time=107, time_unit="day", backorders=False)
    stock = pd.DataFrame({"store": range(12), "on_hand": 0, "country": ["JP"] + [None] * 11})
    orders = settings.fit(history).order(history, stock, as_of="2024-12-31")
    assert str(orders["arrival_date"][0])[:10] == EVE
    assert orders["order"][0] < 1.6 * MEAN < 2.7 * MEAN < orders["order"][1:].min()


def test_a_backtest_gains_from_holidays():
    history = sales(end="2025-04-20")
    with_them, without = (
        backtest(with_holidays(code), history, origins=1, horizon=7).summary["cost"].iloc[0]
        for code in ("DE", None)
    )
    assert with_them < 0.95 * without


def saved(model, folder, change=lambda holidays: None):
    model.save(folder)
    document = json.loads((folder / "model.json").read_text())
    change(document["learned"]["forecasting"]["forecaster"]["holidays"]["DE"])
    (folder / "model.json").write_text(json.dumps(document))
    return load_model(folder)


def test_a_saved_model_works_years_later_and_under_other_names(model, history, tmp_path):
    pd.testing.assert_frame_equal(saved(model, tmp_path).decide(history), model.decide(history))
    later = sales("2032-01-01", "2032-03-21")
    expected = model.decide(later)
    assert by_day(expected).loc["2032-03-25"].mean() == pytest.approx(3 * MEAN, rel=0.1)

    def rename(holidays):
        for holiday in holidays["seen"]:
            holiday["name"] = f"Old {holiday['name']}"

    pd.testing.assert_frame_equal(saved(model, tmp_path, rename).decide(later), expected)
    with pytest.raises(InputError, match="effects of each holiday of 'DE'"):
        saved(model, tmp_path, lambda holidays: holidays["seen"].pop())


def test_an_explanation_names_each_holiday_and_its_days_before_and_after(model, history):
    explanation = model.explain(history, 3)
    parts = explanation.contributions
    assert {"before Good Friday", "Good Friday", "after Good Friday"} < set(parts)
    assert "Christmas Day" not in parts
    before = parts.filter(like="before").sum(axis=1)
    assert before[EVE] == pytest.approx(2 * MEAN, rel=0.15)
    assert parts.sum(axis=1).tolist() == pytest.approx(
        explanation.timeline["forecast"][-7:].tolist()
    )
    assert "before Good Friday" in explanation.plot().axes[1].get_legend_handles_labels()[1]


@pytest.mark.parametrize("name", ["level", "weekday", "recent sales", "Good Friday", "forecast"])
def test_a_covariate_does_not_overwrite_a_column_of_an_explanation(name):
    rows = sales("2025-01-01", "2025-04-20").assign(promo=lambda frame: frame.index % 3 == 0)
    rows["sales"] *= 1 + rows["promo"]

    def parts(covariate):
        renamed = rows.rename(columns={"promo": covariate})
        past, future = renamed[rows["date"] < "2025-04-14"], renamed[rows["date"] >= "2025-04-14"]
        return (
            with_holidays(covariates=[covariate]).fit(past).explain(past, 0, future).contributions
        )

    expected = parts("promo").rename(columns={"promo": f"{name} (covariate)"})
    pd.testing.assert_frame_equal(parts(name), expected)


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({"holidays": "GX"}, {}, "no country 'GX'"),
        ({"holidays": "DE-BX"}, {}, "no region 'BX' of 'DE'. Its regions are .*'BY'"),
        ({"holidays": "Germany"}, {}, "neither a column nor a code.*Did you mean 'DE'"),
        ({"holidays": "land"}, {"land": "Itally"}, "no country 'Itally'. Did you mean 'IT'"),
        ({"holidays": "land"}, {"land": ["DE", "FR"] * 450}, "two values in the column 'land'"),
        ({"holidays": "sales"}, {}, "named more than once"),
        ({"holidays": "DE", "forecast": "none"}, {}, "Set forecast to 'auto'"),
        ({"holidays": "DE"}, {"date": list(range(30)) * 30}, "needs dates"),
        ({"holidays": "DE"}, {"date": shop(freq="h")["date"]}, "a day, a week or a month"),
    ],
)
def test_a_bad_setting_is_refused_with_its_fix(settings, change, message):
    with pytest.raises(InputError, match=message):
        estimator(**{"forecast": "auto", **settings}).fit(shop().assign(**change))


def test_without_the_package_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "holidays", None)
    with pytest.raises(InputError, match="pip install holidays"):
        with_holidays().fit(shop())


@pytest.mark.end_to_end
def test_the_command_and_its_logged_model_decide_as_python_does(tmp_path):
    import mlflow.pyfunc

    history, items = by_country()
    items.to_csv(tmp_path / "items.csv", index=False)
    settings = dict(forecast="auto", ahead=7, holidays="country", window=None)
    paths = dict(items=tmp_path / "items.csv", model=tmp_path / "model.json")
    assert main(["run", *flags(tmp_path, history, **settings, **paths)]) == 0
    model = estimator(**settings).fit(history, items=items)
    expected = model.decide(history, items=items)["decision"].tolist()
    assert pd.read_csv(tmp_path / "orders.csv")["decision"].tolist() == expected

    write_pyfunc(load_model(paths["model"]), tmp_path / "logged")
    assert "holidays" in (tmp_path / "logged" / "requirements.txt").read_text().split()
    logged = mlflow.pyfunc.load_model(str(tmp_path / "logged"))
    assert (
        logged.predict(history.merge(items).astype({"sales": float}))["decision"].tolist()
        == expected
    )


@pytest.mark.spark
def test_spark_agrees_with_pandas(spark):
    history, items = by_country()
    history = history[~(history["date"].isin(GOOD_FRIDAYS) & (history["store"] == 0))]
    settings = with_holidays("country")
    expected = settings.fit(history, items=items).decide(history, items=items)
    frame = spark.createDataFrame(history.merge(items)).repartition(3)
    on_spark = as_pandas(settings.fit(frame).decide(frame), ["store", "period_start"])
    assert on_spark["decision"].tolist() == expected["decision"].tolist()
    assert on_spark["note"].dropna().tolist() == expected["note"].dropna().tolist()
