"""The names under which a saved model holds its forecast."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from shrunken_spark import InputError, load_model
from tests.frames import estimator, promoted, shop, without_what_format_2_lacks

FORMAT_2 = Path(__file__).parents[1] / "fixtures" / "format_2"

# Every identifier, in the order of storage, with any label that format 2 had for it. Saved models
# hold these names, so a change here needs a new format and a migration.
MEAN = {
    "fast_level": "fast level",
    "slow_level": "slow level",
    "slow_level_by_horizon": "slow level, further ahead",
    "slowest_level": "slowest level",
    "fast_level_by_horizon": "fast level, further ahead",
    "last_value": "last value",
    "root_level": "level of roots",
    "fast_level_by_advantage": "fast level, where it led",
    "last_value_by_autocorrelation": "last value, where errors persist",
    "zero_share": "zeros",
    "inverse_count": "youth",
    "slow_absolute_residual": "miss",
    "same_phase_residual_fast": "errors on this weekday 0",
    "same_phase_residual_slow": "errors on this weekday 1",
    "yearly_pool_residual": "year: pool's error",
    "yearly_own_residual": "year: own error",
    "yearly_previous_period": "year: period before",
    "yearly_pool_level": "year: pool level",
    "yearly_own_level": "year: own level",
    "yearly_own_fast_level": "year: own fast",
    "yearly_own_magnitude": "year: own size",
    "yearly_easter": "year: easter",
    "yearly_same_date": "year: date",
    "season_strength": None,
    "season_slope": None,
    "covariate_lift": "covariate: all",
    "covariate_previous_lift": "covariate: before",
    "covariate_0_own_slope": "covariate: own slope 0",
    "covariate_1_own_slope": "covariate: own slope 1",
    "fast_level_without_own_forecast": "fast level, alone",
    "slow_level_without_own_forecast": "slow level, alone",
    "own_forecast": "own forecast",
    "own_forecast_by_advantage": "own forecast, where it led",
}
WIDTH = {
    "constant": "constant",
    "fast_absolute_residual": "recent miss",
    "root_mean_square_residual": "deviation",
    "level": "level",
    "fast_level": "fast level",
    "rise": "rise",
    "zero_share": "zeros",
    "factor": "factor",
    "size": "size",
    "inverse_count": "youth",
    "floor": "floor",
    "horizon": "further ahead",
    "drift": "drift",
    "drift_by_horizon": "drift, further ahead",
    "yearly_is_known": "year: known",
    "yearly_own_smoothed": "year: own, broad",
    "yearly_pool_absolute_residual": "year: pool miss",
    "yearly_own_absolute_residual": "year: own miss",
    "yearly_own_level_by_advantage": "year: own where it led",
    "yearly_own_magnitude": "year: own size",
    "yearly_same_date": "year: date",
    "season_is_used": None,
    "season_edge": None,
    "covariate_0_change": "covariate: change 0",
    "covariate_0_value": "covariate: value 0",
    "covariate_1_change": "covariate: change 1",
    "covariate_1_value": "covariate: value 1",
    "own_forecast": "own forecast",
    "own_forecast_advantage": "it led",
}
NETWORK = [
    "regression_mean",
    "regression_width",
    "regression_signal",
    "sale_size",
    "periods_unsold",
    "peak",
    "zero_share_fast",
    "zero_share_medium",
    "plain_mean_fast",
    "plain_mean_medium",
    "plain_mean_slow",
    "same_phase_mean_fast",
    "same_phase_mean_slow",
    "rank_1_of_8",
    "rank_4_of_8",
    "rank_6_of_8",
    "rank_7_of_8",
    "rank_4_of_26",
    "rank_12_of_26",
    "rank_20_of_26",
    "rank_25_of_26",
]


def with_every_input(frame):
    """Add the user's forecast, an unused covariate, and two that are named like identifiers."""
    event = np.where(frame["date"].dt.day == 6, "fair", "")
    return frame.assign(theirs=frame["mean"], flat=1, fast_level=frame["promo"], constant=event)


@pytest.fixture(scope="module")
def tables():
    return [with_every_input(frame) for frame in promoted(stores=12, days=400)]


@pytest.fixture(scope="module")
def model(tables):
    history, _ = tables
    covariates = "flat,fast_level,constant"
    return estimator(forecast="auto", covariates=covariates, own_forecast="theirs").fit(history)


@pytest.fixture
def document(model, tmp_path):
    model.save(tmp_path)
    return json.loads((tmp_path / "model.json").read_text())


def forecaster_in(document):
    return document["learned"]["forecasting"]["forecaster"]


def reopened(document, folder):
    (folder / "model.json").write_text(json.dumps(document))
    return load_model(folder)


def test_the_identifiers_are_pinned_and_hold_no_name_of_a_covariate(document):
    assert list(forecaster_in(document)["mean"]) == list(MEAN)
    assert list(forecaster_in(document)["width"]) == list(WIDTH)
    inputs = forecaster_in(document)["network"]["inputs"]
    assert [name for name in inputs if not name.startswith(("mean_", "width_"))] == NETWORK


def test_every_label_of_format_2_is_migrated(tables, document, tmp_path):
    forecaster = forecaster_in(document)
    without_what_format_2_lacks(forecaster)
    model = reopened(document, tmp_path)
    for regression, labels in (("mean", MEAN), ("width", WIDTH)):
        weights = forecaster[regression]
        forecaster[regression] = {labels[name]: weight for name, weight in weights.items()}
    migrated = reopened({**document, "format_version": 2}, tmp_path)
    pd.testing.assert_frame_equal(migrated.decide(*tables), model.decide(*tables), check_exact=True)


def test_an_explanation_shows_labels_and_not_identifiers(model, tables):
    history, future = tables
    assert model.explain(history, "s03", future).contributions.columns.tolist() == [
        "level",
        "weekday",
        "part of the month",
        "fast_level",
        "constant",
        "time of year",
        "own forecast",
        "recent sales",
    ]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda f: f["mean"].update(new=0.1), r"mean has unknown weights \('new'\)"),
        (lambda f: f["width"].update({"it led": 0.1}), r"width has unknown weights \('it led'\)"),
        (lambda f: f["mean"].update(covariate_2_own_slope=0), "unknown weights.*covariate_2"),
        (lambda f: f.update(years=None), "unknown weights.*yearly_pool_residual.* and 4 more"),
        (lambda f: f["mean"].pop("yearly_easter"), "mean lacks weights.*'yearly_easter'"),
        (lambda f: f["width"].pop("constant"), "width lacks weights.*'constant'"),
        (lambda f: f.pop("mean"), "missing or wrong.*'mean'"),
        (lambda f: f["mean"].update(fast_level=None), "missing or wrong"),
        (lambda f: f["effects"][0].pop(), "one effect for each season and covariate"),
        (lambda f: f["covariates"][1].update(kind="ratio"), "unknown kind 'ratio'"),
        (lambda f: f["covariates"][1].pop("spread"), "missing or wrong.*'spread'"),
        (lambda f: f.update(seasons=None), "unknown weights.*season_strength"),
        (lambda f: f["seasons"].update(group_of_pool=[7]), "each group of seasonal goods"),
        (lambda f: f["network"]["hidden_weights"].pop(), "a weight for each input"),
        (lambda f: f["network"]["inputs"].__setitem__(0, "new"), "network has unknown.*'new'"),
        (lambda f: f["covariates"].reverse(), "but its settings have"),
    ],
)
def test_an_unknown_or_missing_part_of_a_forecaster_is_refused(damage, cause, document, tmp_path):
    damage(forecaster_in(document))
    with pytest.raises(InputError, match=f"model.json: .*{cause}.*Restore the file, or fit again"):
        reopened(document, tmp_path)


@pytest.mark.parametrize(
    ("categories", "cause"),
    [
        ({}, "lacks the categories of the covariate 'constant'"),
        ({"constant": ["fair"], "other": []}, r"unknown covariates \('other'\)"),
    ],
)
def test_categories_must_match_the_covariates(categories, cause, document, tmp_path):
    document["learned"]["forecasting"]["categories"] = categories
    with pytest.raises(InputError, match=cause):
        reopened(document, tmp_path)


@pytest.mark.parametrize("label", ["faster level", "covariate: own curve 0"])
def test_an_unknown_label_of_format_2_is_refused(label, tmp_path):
    document = json.loads((FORMAT_2 / "model.json").read_text())
    forecaster_in(document)["mean"][label] = 0.1
    with pytest.raises(InputError, match=f"unknown weights .'{label}'"):
        reopened(document, tmp_path)


@pytest.mark.parametrize(
    ("freq", "periods"),
    [("h", 60), ("3D", 30), ("W-MON", 60), ("MS", 30), ("QS", 9), ("D", 1), ("D", 2), ("W-MON", 2)],
)
@pytest.mark.parametrize(
    "settings", [{"forecast": "auto", "covariates": "promo"}, {"own_forecast": "theirs"}]
)
def test_the_forecast_of_any_kind_of_period_opens_again(freq, periods, settings, tmp_path):
    history = shop(periods, 6, freq=freq).assign(promo=lambda f: f.index % 2, theirs=10)
    model = estimator(**settings).fit(history)
    model.save(tmp_path)
    saved, loaded = (m.learned.forecasting.forecaster for m in (model, load_model(tmp_path)))
    assert (loaded.mean, loaded.width) == (saved.mean, saved.width)


def test_a_forecast_that_had_nothing_to_learn_from_opens_again(tmp_path):
    history = shop(30, 6).assign(sales=0.0)
    estimator(forecast="auto").fit(history).save(tmp_path)
    assert load_model(tmp_path).decide(history)["decision"].eq(0).all()


@pytest.mark.parametrize("periods", [1, 2, 3])
def test_no_weight_is_skipped_for_periods_of_another_length(periods):
    daily = estimator(forecast="auto").fit(shop(days=60))
    weekly = estimator(forecast="auto").fit(shop(days=60, freq="7D"))
    with pytest.raises(InputError, match="fitted on periods of one week"):
        weekly.decide(shop(days=periods))
    with pytest.raises(InputError, match="fitted on periods of one day"):
        daily.decide(shop(days=periods + 1, freq="7D"))
    assert len(daily.decide(shop(days=periods))) == 30
