"""The network that corrects the regressions."""

import numpy as np
import pandas as pd
import pytest

from shrunken_spark import load_model
from shrunken_spark.forecasting.core import network_training
from shrunken_spark.forecasting.core.network import Network
from tests.frames import estimator, shop

EXAMPLES = 20_000


def test_a_correction_matches_plain_loops():
    random = np.random.default_rng(0)
    shapes = dict(centre=3, hidden_weights=(3, 4), hidden_bias=4, output_weights=(4, 2))
    arrays = {name: random.normal(0, 0.4, shape).astype("f4") for name, shape in shapes.items()}
    network = Network(
        list("abc"), spread=np.float32([1, 2, 3]), output_bias=np.float32([0, 1]), **arrays
    )
    columns = {name: random.normal(0, 3, 5).astype("f4") for name in "cab"}
    correction = network.correction(columns)
    for row in range(5):
        outputs = [0, 1]
        for unit in range(4):
            total = network.hidden_bias[unit]
            for number, name in enumerate("abc"):
                x = (columns[name][row] - network.centre[number]) / network.spread[number]
                total += network.hidden_weights[number, unit] * x / (1 + x * x / 9) ** 0.5
            outputs = outputs + max(total, 0) * network.output_weights[unit]
        assert correction.shift[row] == pytest.approx(outputs[0], abs=1e-4)
        assert correction.factor[row] == pytest.approx(max(outputs[1], 0.2), abs=1e-4)


def test_the_gradient_is_that_of_the_rounded_pinball_loss():
    random = np.random.default_rng(0)
    inputs, distance = random.normal(size=(50, 2)), random.normal(size=(50, 5))
    flat = random.normal(0, 0.3, 3 * 32 + 33 * 5)

    def loss(flat):
        layers = network_training._Layers.within(flat)
        hidden = np.maximum(inputs @ layers.hidden_weights + layers.hidden_bias, 0)
        surplus = hidden @ layers.output_weights + layers.output_bias - distance
        positive_part = np.where(
            np.abs(surplus) < 0.15, (surplus + 0.15) ** 2 / 0.6, surplus.clip(0)
        )
        losses = positive_part - network_training._PROBABILITIES * surplus
        return (losses @ network_training._LOSS_WEIGHTS).mean()

    gradient = np.zeros_like(flat)
    as_layers = network_training._Layers.within
    network_training._fill_gradient(as_layers(gradient), as_layers(flat), inputs, distance)
    numeric = [(loss(flat + step) - loss(flat - step)) / 2e-6 for step in 1e-6 * np.eye(len(flat))]
    np.testing.assert_allclose(gradient, numeric, atol=1e-5)


def fitted(columns, residual, target):
    return network_training.fit_network(columns, residual, np.ones(EXAMPLES), target, trust=1.0)


def test_it_learns_a_shift_and_a_spread_that_no_regression_could():
    random = np.random.default_rng(0)
    a, b, c = random.choice([-1.0, 1.0], (3, EXAMPLES))
    shift, spread = a * b, np.where(b * c > 0, 2, 1)
    residual = shift + spread * random.normal(size=EXAMPLES)
    correction = fitted(dict(a=a, b=b, c=c), residual, np.arange(EXAMPLES) // 50).correction
    assert np.corrcoef(correction.shift, shift)[0, 1] > 0.95
    wide, narrow = (correction.factor[spread == value].mean() for value in (2, 1))
    assert wide / narrow == pytest.approx(2, rel=0.15)


def test_it_learns_less_of_the_surprises_of_a_few_dates_by_heart(monkeypatch):
    random = np.random.default_rng(0)
    date = np.arange(EXAMPLES) // (EXAMPLES // 20)
    of_dates = {f"x{number}": random.normal(size=20)[date] for number in range(5)}
    surprise = random.normal(size=20)[date]
    residual = surprise + random.normal(size=EXAMPLES)
    damped = fitted(of_dates, residual, date).correction
    monkeypatch.setattr(network_training, "DATES_FOR_HALF_WEIGHT", 0)
    assert damped.shift.std() < 0.7 * fitted(of_dates, residual, date).correction.shift.std()


def network_of(model):
    return model.learned.forecasting.forecaster.network


def test_a_small_panel_and_a_users_forecast_get_no_network():
    assert network_of(estimator(forecast="auto").fit(shop(30, 10))) is None
    assert network_of(estimator(own_forecast="theirs").fit(shop(200).assign(theirs=9))) is None


def test_forecasts_are_exactly_the_same_when_saved_and_for_a_series_alone(tmp_path):
    history = shop(200)
    model = estimator(forecast="auto", ahead=3).fit(history)
    assert network_of(model) is not None
    model.save(tmp_path)
    loaded = load_model(tmp_path)
    alone = pd.concat([loaded.decide(rows) for _, rows in history.groupby("store")])
    assert alone["forecast"].tolist() == model.decide(history)["forecast"].tolist()
