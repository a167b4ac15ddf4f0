import math

import pytest

from benchmarks.forecast_alpha import dips, generated_trial, normal, spikes
from shrunken_spark import make_report
from shrunken_spark.cli import main
from tests.frames import estimator, flags, shop

PANEL = dict(series_count=200, seed=0, level=0.95)


def test_a_finite_alpha_is_chosen_and_wins_where_errors_differ_in_shape():
    trial = generated_trial([spikes, dips], **PANEL)
    assert 0 < trial.chosen_alpha < math.inf
    assert trial.costs[trial.chosen_alpha] < 0.98 * trial.costs[math.inf]
    assert trial.costs[trial.chosen_alpha] < 0.98 * trial.costs[0]


def test_infinite_alpha_is_chosen_and_wins_where_all_errors_are_normal():
    trial = generated_trial([normal, normal], **PANEL)
    assert trial.chosen_alpha == math.inf
    assert min(trial.costs, key=trial.costs.get) == math.inf


@pytest.mark.parametrize(
    ("alpha", "sentence"),
    [
        ("inf", "Every series uses the pooled forecast errors, scaled to its own forecast"),
        ("0", "Every series uses its own forecast errors alone."),
    ],
)
def test_the_summary_and_the_report_say_whose_errors_count(alpha, sentence, tmp_path, capsys):
    settings = dict(forecast="auto", alphas=alpha, window=None)
    assert main(["run", *flags(tmp_path, shop(40), **settings)]) == 0
    assert sentence in capsys.readouterr().out
    assert sentence in (tmp_path / "orders.report.html").read_text()


def test_the_report_gives_the_share_that_own_errors_get_in_the_decisions():
    history = shop(40)
    model = estimator(forecast="auto", alphas=20).fit(history)
    own_share = 1 - model.decide(history)["anchor_weight"].min()
    assert f"errors get up to {own_share:.0%} of the weight" in make_report(model).html


def test_a_history_too_short_for_a_forecast_gets_no_word_of_forecast_errors():
    model = estimator(forecast="auto").fit(shop(10))
    assert "forecast errors" not in make_report(model).html
