from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shrunken_spark import InputError, backtest, load_model
from tests.frames import estimator, orders, shop

MODES = [{"window": 26}, {"forecast": "auto"}]
RELEASED = Path(__file__).parents[1] / "fixtures" / "format_2_sold_out"
ITEMS = 80
DEMAND = stats.nbinom(8, 8 / (8 + np.linspace(5, 80, ITEMS)))


def sold(stock, days=60, seed=0):
    demand = DEMAND.rvs((days, ITEMS), random_state=seed)
    sales = np.minimum(demand, stock).T.ravel() * 1.0
    return shop(days, ITEMS).assign(
        demand=demand.T.ravel(), sales=sales, out=(demand >= stock).T.ravel()
    )


def true_cost(order):
    gap = order.to_numpy() - (values := np.arange(600)[:, None])
    return (DEMAND.pmf(values) * np.maximum(gap, -9 * gap)).sum()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("share", [0.2, 0.5])
def test_most_of_the_extra_cost_of_selling_out_is_undone(mode, share):
    frame = sold(DEMAND.ppf(1 - share))
    ways = [{"value": "demand"}, {}, {"exclude": "out"}, {"sold_out": "out"}]
    uncut, ignored, excluded, ours = (
        true_cost(orders(frame, **mode, **w)["decision"]) for w in ways
    )
    assert ours - uncut < 0.4 * (min(ignored, excluded) - uncut)


@pytest.mark.parametrize("mode", MODES)
def test_a_sold_out_zero_is_no_evidence_of_low_demand(mode):
    frame = sold(np.inf)
    is_empty = frame["date"] > "2024-02-22"
    flagged = frame.assign(out=is_empty, sales=frame["sales"].mask(is_empty, 0))
    decisions = orders(flagged, sold_out="out", **mode)["decision"]
    assert decisions.sum() / DEMAND.ppf(0.9).sum() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("mode", MODES)
def test_ordering_selling_out_and_refitting_does_not_spiral_down(mode):
    def loop(**settings):
        frame = sold(DEMAND.ppf(0.4), days=14)
        for week in range(12):
            stock = orders(frame, service_level=0.6, **mode, **settings)["decision"].to_numpy()
            new = sold(stock, days=7, seed=week + 1)
            frame = pd.concat([frame, new.assign(date=new["date"] + pd.Timedelta(weeks=week + 2))])
        return stock.sum() / DEMAND.ppf(0.6).sum()

    assert loop(sold_out="out") == pytest.approx(1, abs=0.08)
    assert loop() < 0.85


@pytest.mark.parametrize("mode", MODES)
def test_a_backtest_does_not_reward_orders_that_hide_demand(mode):
    stock = DEMAND.ppf(0.6)
    frame = sold(stock).assign(placed=np.repeat(stock, 60))
    result = backtest(
        estimator(sold_out="out", **mode), frame, origins=3, horizon=7, current="placed"
    )
    costs = result.summary.set_index("policy")["cost"]
    assert costs["current"] == pytest.approx(true_cost(pd.Series(stock)) / ITEMS, rel=0.25)
    assert costs["current"] > 1.15 * costs["shrunken-saa"]


@pytest.mark.parametrize(
    ("name", "decisions", "expected_cost"),
    [
        ("window", [4, 9, 12, 27, 72, 164], 56.935423),
        ("forecast", [4, 9, 12, 31, 72, 174], 59.484886),
    ],
)
def test_a_model_of_format_2_decides_as_its_release_did(name, decisions, expected_cost, tmp_path):
    sales = pd.read_csv(RELEASED / "sales.csv", parse_dates=["date"])
    released = load_model(RELEASED / f"{name}.json")
    released.save(tmp_path / "again.json")
    for model in (released, load_model(tmp_path / "again.json")):
        result = model.decide(sales)
        assert result["decision"].tolist() == decisions
        assert result["expected_cost"].sum() == pytest.approx(expected_cost, rel=1e-5)


@pytest.mark.parametrize("mode", MODES)
def test_a_saved_tail_decides_alike_and_an_unknown_method_is_refused(mode, tmp_path):
    frame, path = sold(DEMAND.ppf(0.6)), tmp_path / "model.json"
    model = estimator(sold_out="out", **mode).fit(frame)
    model.save(path)
    pd.testing.assert_frame_equal(load_model(path).decide(frame), model.decide(frame))
    path.write_text(path.read_text().replace("tobit", "other"))
    with pytest.raises(InputError, match="missing or wrong"):
        load_model(path)
