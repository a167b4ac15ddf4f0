import datetime

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from shrunken_spark import InputError, SquaredError, backtest, load_model, make_report
from shrunken_spark.cli import main
from shrunken_spark.forecasting import fitting, validation
from shrunken_spark.frames import sampling, table
from shrunken_spark.mathematics.panels import seasons, smoothing
from tests import plain_loops
from tests.frames import as_pandas, estimator, flags, promoted, shop, warnings_of

AUTO = dict(forecast="auto", covariates="promo", ahead=7)


@pytest.fixture(scope="module")
def fitted():
    history, future = promoted()
    return estimator(**AUTO).fit(history), history, future


def test_running_sums_and_easter_match_plain_loops():
    values = np.random.default_rng(0).random((23, 2))
    for lag in (1, 7):
        wanted = [sum(0.8**n * x for n, x in enumerate(values[t::-lag])) for t in range(23)]
        np.testing.assert_allclose(
            smoothing.decayed_sums([(values, 0.8)], lag)[0], wanted, rtol=1e-5
        )
    years = np.arange(1950, 2100)
    assert seasons._easter(years).astype("datetime64[D]").tolist() == list(
        map(easter, years.tolist())
    )


def test_it_finds_weekdays_and_promotions_and_keeps_its_service_level(fitted):
    model, history, future = fitted
    decided = model.decide(history, future)
    assert decided.columns[-3:].tolist() == ["period_start", "period_end", "forecast"]
    assert decided["period_start"].tolist() == future["date"].dt.date.tolist()
    assert np.abs(decided["forecast"] / future["mean"] - 1).mean() < 0.07
    assert (decided["decision"] >= future["sales"]).mean() == pytest.approx(0.9, abs=0.04)
    assert (model.warnings, decided["note"].isna().all()) == ((), True)


def test_a_decision_is_the_quantile_of_own_residuals_plus_alpha_times_the_anchor():
    history, _ = promoted(days=24, whole=False)
    model = estimator(forecast="auto", alphas=5).fit(history)
    shown = model.explain(history, "s03")
    blend = list(shown.blend.itertuples(index=False))
    assert shown.anchor_weight == pytest.approx(5 / (23 + 5))
    assert plain_loops.solve([], blend, np.inf, 0.9) == pytest.approx(shown.decision)
    row = model.decide(history).set_index("store").loc["s03"]
    assert row["expected_cost"] == pytest.approx(
        plain_loops.expected_cost(row["decision"], blend, 0.9)
    )


@pytest.mark.parametrize(("freq", "year"), [("W-MON", 52), ("MS", 12)])
def test_a_yearly_peak_is_foreseen_also_for_a_new_item(freq, year):
    frame = shop(3 * year - 2, freq=freq)
    period = frame.groupby("store").cumcount()
    frame["sales"] *= np.where(period % year == year - 1, 3, 1)
    frame = frame[(frame["store"] != "s10") | (period > 3 * year - 9)]
    decided = estimator(forecast="auto", ahead=3).fit(frame).decide(frame)
    for store in ("s10", "s20"):
        before, peak, after = decided.loc[decided["store"] == store, "forecast"]
        assert (peak / before, peak / after) == pytest.approx((3, 3), rel=0.25)


def test_each_pool_has_its_own_weekdays():
    frame = shop(70, 40).assign(kind=lambda f: f["store"].str[-1] < "5")
    is_busy = frame["date"].dt.weekday == np.where(frame["kind"], 0, 3)
    frame["sales"] *= 1 + 2 * is_busy
    frame = frame[(frame["store"] != "s20") | (frame["date"] > "2024-03-06")]
    decided = estimator(forecast="auto", ahead=7, pool_by="kind").fit(frame).decide(frame)
    new = decided.loc[decided["store"] == "s20", "forecast"].to_numpy()
    assert new[0] / new[3] == pytest.approx(3, rel=0.2)


def test_a_cover_allows_for_residuals_that_persist():
    random, frame = np.random.default_rng(0), shop(120, 150)
    frame["sales"] = 1000 + 10 * random.normal(size=(150, 120)).cumsum(axis=1).ravel()
    result = backtest(estimator(forecast="auto", cover=6), frame, origins=6, policies=[])
    assert result.headline["service_level"] == pytest.approx(0.9, abs=0.04)


def test_the_users_forecast_is_kept_and_its_bias_is_learned():
    history, future = promoted()
    bias = lambda f: f["mean"] * np.where(f["store"] < "s20", 0.6, 1.4)  # noqa: E731
    history, future = history.assign(theirs=bias), future.assign(theirs=bias)
    decided = estimator(own_forecast="theirs", ahead=7).fit(history).decide(history, future)
    assert decided["forecast"].tolist() == pytest.approx(future["theirs"].tolist(), rel=1e-5)
    is_covered = (decided["decision"] >= future["sales"]).groupby(future["store"] < "s20").mean()
    assert is_covered.tolist() == pytest.approx([0.9, 0.9], abs=0.08)


def test_changing_the_future_moves_no_earlier_decision():
    history, _ = promoted(stores=15)
    is_late = history["date"] >= history["date"].max() - pd.Timedelta(days=6)
    changed = history.assign(sales=history["sales"].mask(is_late, history["sales"] * 9))
    before, after = (backtest(estimator(**AUTO), f, origins=3) for f in (history, changed))
    last = before.by_origin["origin"] == before.by_origin["origin"].max()
    pd.testing.assert_frame_equal(before.by_origin[~last], after.by_origin[~last])
    # The last origin is scored on the changed days, by the same decisions.
    past = history[~is_late]
    orders = estimator(**AUTO).fit(past).decide(past, history[is_late])["decision"]
    costs = map(plain_loops.cost, orders, changed[is_late]["sales"], [0.9] * len(orders))
    assert after.by_origin[last].iloc[0]["cost"] == pytest.approx(np.mean(list(costs)))
    costs = before.summary.set_index("policy")["cost"]
    assert costs["shrunken-saa"] < 0.7 * costs["no-forecast"]
    assert "less than without the forecast" in make_report(before).html


def test_a_huge_cell_or_a_bulk_item_moves_no_other_order(fitted):
    model, history, future = fitted
    wanted = model.decide(history, future)["decision"]
    spoilt = history.assign(sales=history["sales"].mask(history.index == 130, 1e7))
    giant = history[history["store"] == "s00"].assign(store="zz", sales=lambda f: f["sales"] * 1e4)
    for frame in (spoilt, pd.concat([history, giant])):
        other = estimator(**AUTO).fit(frame)
        decided = other.decide(frame, future)["decision"][: len(wanted)]
        assert (decided - wanted).abs().sum() <= 0.02 * wanted.sum()
        assert [warning.kind for warning in other.warnings] == ["outsized_series"]


def test_chunks_and_row_order_change_nothing_even_when_series_are_sampled(monkeypatch):
    history, future = promoted(whole=False)
    monkeypatch.setattr(fitting, "MOST_CELLS", sampling.MOST_CELLS // 300)
    whole = estimator(**AUTO).fit(history).decide(history, future)
    monkeypatch.setattr(table, "CHUNK_ROWS", 1500)
    parts = estimator(**AUTO).fit(history[::-1]).decide(history[::-1], future)
    pd.testing.assert_frame_equal(whole, parts)


@pytest.mark.parametrize("cover", [1, 9])
def test_the_driver_and_the_chunks_score_the_same_forecasts(monkeypatch, cover):
    history, _ = promoted(stores=90, whole=False)
    history.loc[history["store"] == "s06", "sales"] = np.nan
    history.loc[history["store"] == "s07", "sales"] *= 1e6
    monkeypatch.setattr(fitting, "_SCORED_CELLS", 1)
    monkeypatch.setattr(table, "CHUNK_ROWS", 5000)
    settings = estimator(**AUTO, cover=cover)
    on_driver = settings.fit(history)
    monkeypatch.setattr(validation, "_MOST_SERIES_ON_THE_DRIVER", 0)
    pd.testing.assert_frame_equal(settings.fit(history).curve, on_driver.curve, check_exact=True)


def test_dead_stopped_new_and_closed_series_get_sane_decisions():
    frame = shop(200).assign(sales=lambda f: f["sales"] * 100)
    store, date = frame["store"], frame["date"]
    frame.loc[store == "s01", "sales"] = 0
    frame.loc[(store == "s02") & (date > "2024-03-01"), "sales"] = 0
    frame.loc[store == "s06", "sales"] = np.nan
    is_gone = ((store == "s03") & (date > "2024-03-01")) | ((store == "s04") & (date < date.max()))
    frame = frame[~is_gone & ~((store == "s05") & (date.dt.weekday == 6))]
    decided = estimator(forecast="auto", ahead=7).fit(frame).decide(frame).set_index("store")
    most = decided.groupby("store")["decision"].max()
    assert (most["s01"], most["s02"]) == (0, 0)
    assert 800 < most["s03"] < 1200
    assert 1 <= most["s04"] / frame.loc[store == "s04", "sales"].item() < 2.5
    assert (decided.loc["s05", "decision"] == 0).tolist() == [False, False, True, *[False] * 4]
    assert decided["note"].dropna().index.unique().tolist() == ["s01", "s02", "s03", "s05", "s06"]


@pytest.mark.parametrize("days", [1, 2, 3, 10])
@pytest.mark.parametrize("settings", [{}, {"cover": 3}, {"problem": SquaredError()}])
def test_very_short_histories_give_decisions_near_their_level(days, settings):
    frame = shop(days)
    future = shop(days + 4).assign(promo=0)
    ours = estimator(forecast="auto", ahead=2, covariates="promo", **settings)
    decided = ours.fit(frame.assign(promo=0)).decide(frame.assign(promo=0), future)
    level = np.repeat(5 + 2 * np.arange(30), 2) * settings.get("cover", 1)
    assert 0.9 < decided["decision"].sum() / level.sum() < 2


def test_ten_periods_get_the_plain_decision_for_each_period_ahead():
    frame = shop(10)
    model = estimator(forecast="auto", ahead=2).fit(frame)
    decided, plain = model.decide(frame), estimator().fit(frame).decide(frame)
    assert decided["decision"].tolist() == plain["decision"].repeat(2).tolist()
    assert [day.day for day in decided["period_start"][:3]] == [11, 12, 11]
    assert decided["forecast"].mean() == pytest.approx(frame["sales"].mean(), rel=0.03)
    assert "too short" in make_report(model, frame).html


def test_faults_of_the_future_get_a_decision_a_note_and_a_warning(caplog):
    history, future = promoted()
    history = history.assign(price=2 + history.index % 5 / 10, holiday=None)
    history.loc[history["date"].dt.day == 3, ["holiday", "sales"]] = "fair", 500
    future = future.assign(price=np.where(future["store"] == "s01", 2000, 2.2), holiday=None)
    future.loc[future["date"] == future["date"].min(), "holiday"] = "fair"
    future.loc[future["date"] == future["date"].max(), "holiday"] = "fiar"
    model = estimator(**AUTO | {"covariates": "promo,price,holiday"}).fit(history)
    decided = model.decide(history, future.replace({"store": {"s00": "typo"}})).set_index("store")
    assert "took the usual" in decided.loc["s00", "note"].iloc[0]
    assert "far outside" in decided.loc["s01", "note"].iloc[0]
    assert decided.loc["s30", "forecast"].iloc[0] > 3 * decided.loc["s30", "forecast"].iloc[-1]
    assert all(word in caplog.text for word in ("store=s00", "store=s01", "fiar", "store=typo"))
    with pytest.raises(InputError, match="Give future"):
        model.decide(history)


def test_a_future_without_keys_is_the_same_for_all(fitted):
    model, history, future = fitted
    shared = future[["date"]].drop_duplicates().assign(promo=1)
    assert model.decide(history, shared).equals(model.decide(history, future.assign(promo=1)))


def test_useless_and_leaking_covariates_get_warnings():
    history, _ = promoted()
    history = history.assign(same=history["promo"], flat=7, visits=history["sales"] * 0.8 + 1)
    model = estimator(forecast="auto", covariates="promo,same,flat,visits").fit(history)
    assert [(warning.kind, warning.message.split("'")[1]) for warning in model.warnings] == [
        ("unused_covariate", "same"),
        ("unused_covariate", "flat"),
        ("leaking_covariate", "visits"),
    ]


def test_the_parts_of_an_explanation_add_up_to_the_forecast(fitted):
    model, history, future = fitted
    shown = model.explain(history, "s07", future.assign(promo=1))
    row = model.decide(history, future.assign(promo=1)).set_index("store").loc["s07"]
    assert shown.contributions.sum(axis=1).tolist() == pytest.approx(row["forecast"].tolist())
    assert shown.timeline["decision"].dropna().tolist() == row["decision"].tolist()
    assert (shown.contributions["promo"] > 0.25 * shown.contributions["level"]).all()
    assert ("promo" in repr(shown), len(shown.plot().axes)) == (True, 2)


def test_a_saved_forecast_opens_whole_and_decides_later_days(tmp_path):
    history, future = promoted(stores=12, days=400)
    model = estimator(**AUTO, pool_by="region", min_pool_size=2).fit(history)
    model.save(tmp_path)
    assert load_model(tmp_path).decide(history, future).equals(model.decide(history, future))
    later = future.assign(date=future["date"] + pd.Timedelta(days=7))
    decided = load_model(tmp_path).decide(pd.concat([history, future]), later)
    assert decided["period_start"][0] == datetime.date(2025, 2, 11)
    assert np.abs(decided["forecast"] / future["mean"] - 1).mean() < 0.07


def test_the_command_decides_as_python_does_and_names_the_flag_without_it(fitted, tmp_path, capsys):
    model, history, future = fitted
    assert main(["run", *flags(tmp_path, history)]) == 0
    assert "weekday pattern. To use it, give --forecast auto" in capsys.readouterr().out
    future.to_csv(tmp_path / "plan.csv", sep=";", date_format="%d.%m.%Y", index=False)
    arguments = flags(tmp_path, history, window=None, future=tmp_path / "plan.csv", **AUTO)
    assert main(["run", *arguments]) == 0
    wanted = model.decide(history, future)["decision"].tolist()
    assert pd.read_csv(tmp_path / "orders.csv")["decision"].tolist() == wanted
    assert estimator().fit(shop(800)).facts.patterns == []
    assert not warnings_of(history, window=10)


@pytest.mark.spark
@pytest.mark.end_to_end
def test_both_engines_give_the_same_forecasts(spark):
    history, future = promoted(stores=24, days=380, whole=False)
    day = lambda f: np.where(f["date"].dt.day == 18, "fête", "")  # noqa: E731
    history, future = (
        f.assign(event=day, shop=f["store"].str[1:].astype(int) % 2) for f in (history, future)
    )
    settings = AUTO | dict(
        covariates="promo,event", keys="store,shop", cover=2, ahead=3, pool_by="shop"
    )
    data = spark.createDataFrame(history.sample(frac=1, random_state=0)).repartition(3)
    model, local_model = (estimator(**settings).fit(f) for f in (data, history))
    by_shop = future[future["store"] < "s02"].drop(columns="store")
    for plan, same in ((spark.createDataFrame(future[7:]), future[7:]), (by_shop, by_shop)):
        decided = as_pandas(model.decide(data, plan), ("store", "period_start"))
        pd.testing.assert_frame_equal(decided, local_model.decide(history, same), rtol=1e-9)
