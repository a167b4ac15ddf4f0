"""Seasonal goods, one-off events, and the notes on both."""

import numpy as np
import pandas as pd
import pytest

from shrunken_spark import load_model
from shrunken_spark.cli import main
from shrunken_spark.forecasting.core.year_grid import YearGrid
from shrunken_spark.mathematics.panels import smoothing
from shrunken_spark.mathematics.panels.seasons import Seasons
from shrunken_spark.series.notes import Note
from tests.frames import as_pandas, estimator, flags

SUMMER_ITEMS = range(6)
STEADY_ITEMS = range(6, 12)
# The quantiles at 0.9 of Poisson demand with the means 50 and 20.
IN_SUMMER = 59
STEADY = 26


def sales(means, freq="7D"):
    """Poisson sales with these means (items, periods), from a Monday."""
    store, period = np.indices(means.shape).reshape(2, -1)
    dates = pd.date_range("2021-01-04", periods=means.shape[1], freq=freq)
    sold = np.random.default_rng(0).poisson(means).ravel()
    return pd.DataFrame({"store": store, "date": dates[period], "sales": sold})


def summer_and_steady(weeks):
    """Six items sell 50 a week in the weeks 22 to 34 of each year, and six always sell 20."""
    is_summer = np.isin(np.arange(weeks) % 52, range(22, 35))
    return sales(np.repeat([50 * is_summer, np.full(weeks, 20)], 6, axis=0))


def with_rush(weeks, first_week, mean=20, items=12):
    means = np.full((items, weeks), float(mean))
    means[:, first_week : first_week + 4] *= 5
    return sales(means)


def decided(history, ahead, **settings):
    return estimator(forecast="auto", ahead=ahead, **settings).fit(history).decide(history)


def by_store(decisions, column="decision"):
    return decisions.pivot(index="store", columns="period_start", values=column).to_numpy()


def ordered(history, lead_time, **settings):
    stock = pd.DataFrame({"store": history["store"].unique(), "on_hand": 0})
    model = estimator(forecast="auto", lead_time=lead_time, **settings).fit(history)
    return model.order(history, stock).set_index("store")


@pytest.fixture(scope="module")
def before_summer():
    """Three years, and the fourth up to two weeks before its summer."""
    return summer_and_steady(3 * 52 + 20)


def test_the_level_survives_the_off_season_and_steady_items_are_left_alone(before_summer):
    decisions = decided(before_summer, ahead=17)
    quantities = by_store(decisions)
    assert (quantities[SUMMER_ITEMS][:, [0, 1, 15, 16]] == 0).all()
    assert quantities[SUMMER_ITEMS, 2:15] == pytest.approx(IN_SUMMER, rel=0.15)
    assert quantities[STEADY_ITEMS] == pytest.approx(STEADY, rel=0.15)
    notes = by_store(decisions, "note")
    assert set(notes[SUMMER_ITEMS, 0]) == {Note.OUT_OF_SEASON.value}
    assert pd.isna(notes[:, 2:15]).all()


@pytest.mark.parametrize("rows", ["all", "only sales", "only sales, with fill_zeros"])
def test_a_dormant_item_is_bought_for_its_season(before_summer, rows):
    history = before_summer if rows == "all" else before_summer[before_summer["sales"] > 0]
    orders = ordered(history, lead_time=2, fill_zeros="fill_zeros" in rows)
    assert orders["order"][SUMMER_ITEMS].to_numpy() == pytest.approx(IN_SUMMER, rel=0.2)
    assert orders["note"].isna().all()


def test_nothing_is_bought_that_arrives_after_the_season():
    orders = ordered(summer_and_steady(3 * 52 + 33), lead_time=3)
    assert orders["order"][SUMMER_ITEMS].eq(0).all()
    assert orders["note"][SUMMER_ITEMS].eq(Note.OUT_OF_SEASON.value).all()
    assert orders["order"][STEADY_ITEMS].to_numpy() == pytest.approx(STEADY, rel=0.2)


def test_an_item_that_missed_its_whole_last_season_is_not_bought(before_summer):
    is_gone = (before_summer["store"] == 0) & (before_summer["date"] >= "2023-01-01")
    orders = ordered(before_summer.assign(sales=before_summer["sales"].mask(is_gone, 0)), 2)
    assert (orders["order"][0], orders["note"][0]) == (0, Note.DEAD.value)


def test_a_season_that_fails_to_begin_on_an_empty_shelf_gets_a_note():
    history = summer_and_steady(3 * 52 + 26)
    is_missed = (history["store"] == 0) & (history["date"] >= "2024-01-01")
    orders = ordered(history.assign(sales=history["sales"].mask(is_missed, 0)), lead_time=1)
    assert orders["note"][0] == Note.PROBABLY_OUT_OF_STOCK.value
    assert orders["note"][1:].isna().all()


def test_an_item_that_now_sells_out_of_season_is_not_taken_as_dormant():
    history = summer_and_steady(3 * 52 + 45)
    goes_on = (history["store"] == 0) & (history["date"] >= "2024-08-01")
    quantities = by_store(decided(history.assign(sales=history["sales"].mask(goes_on, 50)), 1))
    assert quantities[0, 0] > 35
    assert (quantities[1:6] == 0).all()


def test_an_item_with_one_summer_borrows_the_season_of_its_like(before_summer):
    history = before_summer[(before_summer["store"] > 0) | (before_summer["date"] >= "2023-06-05")]
    first_of_summer = by_store(decided(history, ahead=3))[0]
    assert first_of_summer.tolist() == [0, 0, pytest.approx(IN_SUMMER, rel=0.2)]


def test_a_saved_season_reaches_a_new_item_that_is_decided_alone(before_summer):
    summer_goods = before_summer[before_summer["store"] < 6]
    model = estimator(forecast="auto", ahead=6).fit(summer_goods)
    dates = pd.date_range("2024-07-08", periods=5, freq="7D")
    new_item = pd.DataFrame({"store": 99, "date": dates, "sales": [48, 55, 51, 46, 50]})
    (forecasts,) = by_store(model.decide(new_item), "forecast")
    assert forecasts.tolist() == pytest.approx([50, 50, 50, 0, 0, 0], rel=0.2)


def test_a_first_season_with_nothing_to_compare_it_with_gets_a_note():
    notes = by_store(decided(summer_and_steady(52 + 20), ahead=3), "note")
    assert all(Note.MAY_BE_SEASONAL.value in note for note in notes[SUMMER_ITEMS, 2])
    assert pd.isna(notes[STEADY_ITEMS]).all()


@pytest.mark.parametrize(("freq", "periods", "ahead"), [("D", 1239, 21), ("MS", 39, 2)])
def test_days_and_months_have_seasons_too(freq, periods, ahead):
    """Both histories end shortly before a fourth June."""
    dates = pd.date_range("2021-01-04", periods=periods + ahead + 1, freq=freq)
    periods += freq == "MS"
    means = np.repeat([50 * dates.month.isin([6, 7, 8]), np.full(len(dates), 20)], 6, axis=0)
    quantities = by_store(decided(sales(means[:, :periods], freq), ahead))
    assert quantities[SUMMER_ITEMS, -1] == pytest.approx(IN_SUMMER, rel=0.3)
    assert quantities[STEADY_ITEMS] == pytest.approx(STEADY, rel=0.2)


@pytest.mark.parametrize(("mean", "items"), [(20, 12), (0.5, 200)])
@pytest.mark.parametrize("first_week", [10, 62, 114])
def test_a_rush_in_one_of_three_years_is_not_a_season(first_week, mean, items):
    decisions = decided(with_rush(3 * 52 + 9, first_week, mean, items), ahead=6)
    assert by_store(decisions, "forecast").mean(axis=0) == pytest.approx(mean, rel=0.25)


def test_a_rush_in_the_only_earlier_year_is_followed_and_named():
    decisions = decided(with_rush(80, first_week=29), ahead=7)
    forecasts = by_store(decisions, "forecast")
    assert (forecasts[:, 1:5] > 60).all() and (forecasts[:, 1:5] < 110).all()
    assert forecasts[:, [0, 5, 6]].mean(axis=0) == pytest.approx(20, rel=0.25)
    notes = by_store(decisions, "note")
    assert set(notes[:, 1:5].ravel()) == {
        f"{Note.LAST_YEARS_SPIKE.value} (2021-07-26 to 2021-08-22)"
    }
    assert pd.isna(notes[:, [0, 5, 6]]).all()


@pytest.mark.parametrize(("before", "since"), [(0, 100), (20, 100), (100, 20)])
def test_a_lasting_step_is_not_repeated_on_its_anniversary(before, since):
    means = np.tile(np.repeat([before, since], [36, 48]), (12, 1))
    forecasts = by_store(decided(sales(means), ahead=8), "forecast")
    assert forecasts.mean(axis=0) == pytest.approx(since, rel=0.35)


def test_excluding_the_named_weeks_gives_the_usual_order():
    history = with_rush(80, first_week=29)
    assert ordered(history, 2)["note"].str.contains("2021-07-26 to 2021-08-22").all()
    history["was_rush"] = history["date"].between("2021-07-26", "2021-08-22")
    orders = ordered(history, 2, exclude="was_rush")
    assert orders["order"].to_numpy() == pytest.approx(STEADY, rel=0.2)
    assert orders["note"].isna().all()


def test_spikes_on_different_dates_are_counted_as_one_note(tmp_path, capsys):
    later = with_rush(80, first_week=30).assign(store=lambda frame: frame["store"] + 12)
    history = pd.concat([with_rush(80, first_week=29), later])
    main(["run", *flags(tmp_path, history, window=None, forecast="auto", ahead=4)])
    assert f"24 series with the note: {Note.LAST_YEARS_SPIKE.value}\n" in capsys.readouterr().out


def test_an_explanation_puts_the_season_under_the_time_of_year(before_summer):
    model = estimator(forecast="auto", ahead=3).fit(before_summer)
    shown = model.explain(before_summer, 0)
    parts = shown.contributions
    assert parts.sum(axis=1).tolist() == pytest.approx(shown.timeline["forecast"][-3:].tolist())
    assert parts["time of year"].iloc[0] == pytest.approx(-parts["level"].iloc[0])
    assert parts["recent sales"].abs().max() < 5


def test_seasons_are_the_same_when_saved_and_in_any_chunks(before_summer, tmp_path):
    model = estimator(forecast="auto", ahead=5).fit(before_summer)
    expected = model.decide(before_summer)
    model.save(tmp_path)
    alone = [load_model(tmp_path).decide(rows) for _, rows in before_summer.groupby("store")]
    pd.testing.assert_series_equal(
        pd.concat(alone, ignore_index=True)["forecast"], expected["forecast"], check_exact=True
    )


@pytest.mark.spark
def test_spark_gives_the_same_seasons_and_notes(spark, before_summer):
    for history in (before_summer, with_rush(80, first_week=29, items=60)):
        model = estimator(forecast="auto", ahead=4).fit(spark.createDataFrame(history))
        on_spark = model.decide(spark.createDataFrame(history).repartition(3))
        on_spark = as_pandas(on_spark, ["store", "period_start"])
        expected = decided(history, ahead=4)
        assert on_spark["decision"].tolist() == expected["decision"].tolist()
        assert on_spark["note"].fillna("").tolist() == expected["note"].fillna("").tolist()


def test_paused_sums_match_a_plain_loop():
    random = np.random.default_rng(0)
    values = random.random((30, 3))
    is_paused = random.random((30, 3)) < 0.4
    (sums,) = smoothing.decayed_sums([(values, 0.8)], is_paused=is_paused)
    for series in range(3):
        total = 0
        for period in range(30):
            total = values[period, series] + total * (
                0.8**0.1 if is_paused[period, series] else 0.8
            )
            assert sums[period, series] == pytest.approx(total, rel=1e-5)


def test_a_sharp_edge_moves_with_the_date():
    """A season from day 150.5 to day 250 of a year of 365.25 days, cut into quarters of a day."""
    quarter_days = np.arange(200 * 28) / 4
    is_in_season = (quarter_days % 365.25 >= 150.5) & (quarter_days % 365.25 < 250)
    weekly = is_in_season.reshape(200, 28).mean(axis=1, dtype=np.float32)[:, None]
    grid = YearGrid.of(Seasons("week", 0, 7 * np.arange(200)), known_periods=156)
    is_known = np.arange(200)[:, None] < 156
    sold, expected = grid.sums_of_other_years(
        weekly * is_known, is_known.astype(np.float32), by_date=True
    )
    np.testing.assert_allclose((sold / expected)[160:], weekly[160:], atol=1e-5)
