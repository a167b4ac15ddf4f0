import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from shrunken_spark.mathematics.panels import censoring, tobit
from shrunken_spark.mathematics.panels.censoring import CensoredTail
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.seasons import Seasons
from shrunken_spark.mathematics.panels.tobit import LogSales, Prediction, predict


def cut(demand, stock, kind="week"):
    periods, count = demand.shape
    return Panel(
        seasons=Seasons(kind, 0, np.arange(periods) * (7 if kind == "week" else 1)),
        known=periods,
        values=np.minimum(demand, stock) * 1.0,
        covariates=np.zeros((0, periods, count)),
        own_forecast=None,
        sold_out=demand >= stock,
        pool=np.zeros(count, dtype=np.int64),
        key_hashes=np.random.default_rng(0).integers(2**63, size=count).astype(np.uint64),
    )


def filled(panel, is_whole=True):
    factor = np.ones(panel.values.shape)
    return CensoredTail.fitted(panel, factor, is_whole).filled(panel, factor)


def share_of_excess_restored(demand, panel):
    return np.nansum(filled(panel).expected - panel.values) / (demand - panel.values).sum()


def plain_filter(sales, series, noise, periods):
    """Return each period's mean and variance, for a daily series, by a loop over named states."""
    damping = sales.size[series] / (sales.size[series] + sales.shift[series])
    variance = {
        "level": (tobit._PRIOR_LEVEL * damping) ** 2 + noise**2,
        "swing": tobit._SWING_VARIANCE * noise**2,
        "slope": tobit._PRIOR_SLOPE**2,
        **dict.fromkeys(["sin", "cos"], (tobit._PRIOR_YEAR * damping) ** 2),
        **dict.fromkeys(range(7), (tobit._PRIOR_CYCLE * damping) ** 2),
    }
    state = dict.fromkeys(variance, 0.0)
    result = {}
    for step, t in enumerate(periods):
        lift, angle = sales.lift[t, series], 2 * math.pi * step / 364
        x = {"level": 1, "swing": 1, t % 7: 1, "slope": lift}
        x |= {"sin": math.sin(angle), "cos": math.cos(angle)}
        mean = lift + sum(state[name] * x[name] for name in x)
        result[t] = mean, sum(variance[name] * x[name] ** 2 for name in x)
        total = result[t][1] + noise**2
        scale = math.sqrt(3 * total) / math.pi
        bounds = (np.array([sales.lower[t, series], sales.upper[t, series]]) - mean) / scale
        chances, densities = stats.logistic.cdf(bounds), stats.logistic.pdf(bounds)
        score = (densities[0] - densities[1]) / (chances[1] - chances[0])
        weight = 1
        if sales.is_zero[t, series]:
            weight = chances[1] / (chances[1] + tobit.STRAY_ZERO_CHANCE)
        for name in x:
            gain = weight * variance[name] * x[name] / total
            state[name] += gain * tobit._RESIDUAL_PER_SCORE * scale * score
            variance[name] *= 1 - gain * x[name] * 2 * densities.sum()
        decay = tobit._SWING_DECAY
        state["swing"] *= decay
        variance["swing"] *= decay**2
        variance["swing"] += (1 - decay**2) * tobit._SWING_VARIANCE * noise**2
        variance["level"] += tobit._DRIFT_IN_SHORT_PERIODS * noise**2
    return result


def small_daily_sales():
    random = np.random.default_rng(0)
    factor = random.lognormal(0, 0.3, (40, 3))
    panel = cut(random.poisson(factor * [1, 6, 40]), np.array([2, 7, 45]), "day")
    panel.values[5:8, 1] = np.nan
    return LogSales.of(panel, factor, is_whole=True)


def test_the_filter_agrees_with_a_plain_loop_in_each_direction():
    sales = small_daily_sales()
    noise = np.array([0.3, 0.25, 0.2])
    prediction = predict(sales, noise)
    for series in range(3):
        forward = plain_filter(sales, series, noise[series], range(40))
        backward = plain_filter(sales, series, noise[series], reversed(range(40)))
        for t in range(40):
            means, variances = np.transpose([forward[t], backward[t]])
            variance = 1 / (1 / variances).sum() + noise[series] ** 2
            location = np.average(means, weights=1 / variances)
            assert prediction.location[t, series] == pytest.approx(location, abs=1e-4)
            scale = math.sqrt(3 * variance) / math.pi
            assert prediction.scale[t, series] == pytest.approx(scale, rel=1e-4)


def test_the_score_of_the_noise_is_the_slope_of_the_log_likelihood():
    sales = small_daily_sales()
    location, scale = sales.lift, np.full(sales.lift.shape, 0.3)

    def log_likelihood(step):
        distribution = stats.logistic(location, scale * math.exp(step))
        return np.log(distribution.cdf(sales.upper) - distribution.cdf(sales.lower))

    slope = (log_likelihood(1e-5) - log_likelihood(-1e-5)) / 2e-5
    score, _ = censoring._noise_scores(sales, Prediction(location, scale))
    np.testing.assert_allclose(score[~sales.is_zero], slope[~sales.is_zero], atol=1e-5)


def test_a_smooth_yearly_season_is_not_taken_for_noise():
    random = np.random.default_rng(0)
    wave = np.sin(2 * np.pi * (np.arange(156)[:, None] / 52 + random.random(40)))
    mean = 400 * np.exp(0.3 * wave)
    demand = random.poisson(mean)
    stock = np.round(mean * random.lognormal(0.04, 0.08, mean.shape))
    assert share_of_excess_restored(demand, cut(demand, stock)) == pytest.approx(1, abs=0.2)


def test_closed_days_do_not_lengthen_the_tail():
    random = np.random.default_rng(0)
    demand = random.poisson(200, (200, 30)) * (random.random((200, 30)) > 0.1)
    assert share_of_excess_restored(demand, cut(demand, 205)) == pytest.approx(1, abs=0.35)


def test_a_weekday_that_always_sells_out_does_not_run_away():
    is_saturday = (np.arange(700) % 7 == 2)[:, None]
    demand = np.random.default_rng(0).poisson(np.where(is_saturday, 160, 100), (700, 10))
    expected = filled(cut(demand, 125, "day")).expected
    assert 135 < expected[is_saturday[:, 0]].mean() < 180


def test_a_longer_tail_is_learned_from_the_periods_that_did_not_sell_out():
    random = np.random.default_rng(0)
    stock = random.lognormal(0.4, 0.3, (150, 60))

    def length(log_demand):
        panel = cut(np.exp(log_demand), stock)
        return CensoredTail.fitted(panel, np.ones(stock.shape), is_whole=False).length

    skewed = 0.3 * (random.exponential(size=stock.shape) - 1)
    assert length(skewed) > 1.25 * length(-skewed)


@pytest.mark.parametrize("mean", [1, 5, 50])
def test_the_excess_of_poisson_counts_is_restored_at_any_mean(mean):
    demand = np.random.default_rng(0).poisson(mean, (150, 40))
    panel = cut(demand, stats.poisson(mean).ppf(0.8))
    assert share_of_excess_restored(demand, panel) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("is_whole", [True, False])
def test_odd_series_get_finite_demand_that_does_not_depend_on_their_neighbours(is_whole):
    demand = np.random.default_rng(0).poisson(9, (30, 7)) * np.array([1, 0, 1, 1, 1e9, -1, 1])
    demand[:, 6] = np.nan
    panel = cut(demand, np.array([10, 5, 1, 0, 1e10, 5, 5]))
    factor = np.ones(demand.shape)
    factor[3] = 0
    tail = CensoredTail.fitted(panel, factor, is_whole)
    together = tail.filled(panel, factor)

    assert np.isnan(together.expected[:, [3, 6]]).all()
    known = [0, 1, 2, 4, 5]
    for values in together:
        assert (values >= panel.values)[:, known].all()
        assert (values <= 30 * np.abs(panel.values))[:, known].all()
    for series in range(7):
        alone = tail.filled(panel.take(np.array([series])), factor[:, [series]])
        np.testing.assert_array_equal(np.array(alone)[..., 0], np.array(together)[..., series])


def test_fractional_demand_does_not_depend_on_its_unit():
    panel = cut(np.random.default_rng(0).gamma(9, size=(60, 10)), 10)
    in_tonnes = replace(panel, values=panel.values / 1e6)
    np.testing.assert_allclose(
        filled(in_tonnes, is_whole=False).drawn * 1e6, filled(panel, False).drawn, rtol=1e-4
    )
