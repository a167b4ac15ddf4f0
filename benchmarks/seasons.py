"""The cost on generated seasonal goods, over that of the true quantile. See docs/forecast.md."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.panels import LEVELS, markdown
from shrunken_spark import Newsvendor, ShrunkenSAA
from shrunken_spark.mathematics.batch import Array

WEEKS = pd.date_range("2021-01-04", periods=208, freq="7D")
FIRST_SCORED_WEEK = 156
AHEAD = 3
DAYS_IN_A_YEAR = 365.25

# Returns the factor of each of the dates.
Shape = Callable[[pd.DatetimeIndex], Array]


def _days_from(peak: int, dates: pd.DatetimeIndex) -> Array:
    """Return the days since the nearest such day of the year, which are negative before it."""
    half_year = DAYS_IN_A_YEAR / 2
    return (dates.dayofyear.to_numpy() - peak + half_year) % DAYS_IN_A_YEAR - half_year


def steady(dates: pd.DatetimeIndex) -> Array:
    return np.ones(len(dates))


def block(peak: int, days: int, off_season: float = 0.0) -> Shape:
    """Full demand for so many days around the peak, with sharp edges."""
    return lambda dates: np.where(np.abs(_days_from(peak, dates)) <= days / 2, 1, off_season)


def bell(peak: int, deviation: int, off_season: float = 0.0) -> Shape:
    return lambda dates: off_season + np.exp(-0.5 * (_days_from(peak, dates) / deviation) ** 2)


def ramp(last_day: int, days: int) -> Shape:
    """Demand grows up to a day, and then stops."""

    def factor(dates: pd.DatetimeIndex) -> Array:
        since = _days_from(last_day, dates)
        return np.where(since <= 0, np.maximum(1 + since / days, 0), 0)

    return factor


def wave(peak: int, amplitude: float) -> Shape:
    return lambda dates: (
        1 + amplitude * np.cos(2 * np.pi * _days_from(peak, dates) / DAYS_IN_A_YEAR)
    )


def twice(first: Shape, second: Shape) -> Shape:
    return lambda dates: first(dates) + second(dates)


def every_52_weeks(shape: Shape) -> Shape:
    """The first year's course comes back after exactly 52 weeks, and so not on the same dates."""
    return lambda dates: shape(WEEKS[0] + (dates - WEEKS[0]) % pd.Timedelta(weeks=52))


def by_month_of_monday(*months: int) -> Shape:
    """A whole week is in season if its Monday is, so an edge jumps by a week in some years."""
    return lambda dates: (dates - pd.to_timedelta(dates.weekday, "D")).month.isin(months) * 1.0


class Shop(NamedTuple):
    """A generated panel, with so many items of each shape, and so many steady ones.

    rate: a typical item's weekly demand at a factor of 1. growth: of all demand, each year.
    rush: what demand was multiplied by in three weeks of the third year alone.
    """

    shapes: list[Shape]
    items: int = 10
    steady_items: int = 10
    rate: float = 40
    growth: float = 1.0
    rush: float = 1.0


SUMMER = block(196, 92)
WINTER = block(15, 120)
MANY = [SUMMER, WINTER, bell(110, 25), bell(280, 40), ramp(358, 70), wave(200, 0.6)]
SHOPS = {
    "Summer, sharp, alone": Shop([SUMMER], steady_items=0),
    "Summer, sharp": Shop([SUMMER]),
    "Winter, sharp": Shop([WINTER]),
    "Six weeks a year": Shop([block(300, 42)]),
    "Closed for two months": Shop([block(40, 300)]),
    "Sharp, with a tenth off-season": Shop([block(196, 120, off_season=0.1)]),
    "Every 52 weeks, sharp": Shop([every_52_weeks(block(196, 91))]),
    "Every 52 weeks, gentle": Shop([every_52_weeks(bell(196, 25))]),
    "By the month of each Monday": Shop([by_month_of_monday(6, 7, 8)]),
    "Gentle, alone": Shop([bell(190, 40)], steady_items=0),
    "Gentle, narrow": Shop([bell(100, 18)]),
    "Rising until Christmas": Shop([ramp(358, 70)]),
    "A wave of 30%": Shop([wave(200, 0.3)]),
    "A wave of 80%": Shop([wave(20, 0.8)]),
    "Two seasons a year": Shop([twice(bell(100, 20), block(290, 50))]),
    "Six seasons mixed": Shop(MANY, items=5),
    "Each item its own season": Shop([bell(day, 30) for day in range(0, 360, 18)], items=1),
    "One summer item": Shop([SUMMER], items=1, steady_items=20),
    "One steady item": Shop([SUMMER], items=20, steady_items=1),
    "Slow sellers, mixed": Shop(MANY, rate=2),
    "Fast sellers, mixed": Shop(MANY, items=5, rate=400),
    "Growing by 15% a year": Shop(MANY, items=5, growth=1.15),
    "A rush last year, five times over": Shop([bell(190, 40, off_season=0.3)], rush=5),
}


def true_means(shop: Shop, random: np.random.Generator) -> Array:
    """Return (K, weeks): the seasonal items' means, and then the steady items'."""
    days = pd.date_range(WEEKS[0], periods=7 * len(WEEKS))
    shapes = [shape for shape in shop.shapes for _ in range(shop.items)]
    shapes += [steady] * shop.steady_items
    factors = np.array([shape(days).reshape(-1, 7).mean(axis=1) for shape in shapes])
    factors[:, 140:143] *= shop.rush
    sizes = shop.rate * random.lognormal(0, 0.5, (len(shapes), 1))
    return sizes * factors * shop.growth ** (np.arange(len(WEEKS)) / 52)


def decisions(sales: Array, origin: int, level: float) -> Array:
    """Return (K, AHEAD): the decisions of a fit on the weeks before the origin."""
    series, week = np.indices((len(sales), origin)).reshape(2, -1)
    past = pd.DataFrame(dict(series=series, date=WEEKS[week], sales=sales[:, :origin].ravel()))
    estimator = ShrunkenSAA(
        Newsvendor(level), keys="series", value="sales", date="date", forecast="auto", ahead=AHEAD
    )
    return estimator.fit(past).decide(past)["decision"].to_numpy().reshape(-1, AHEAD)


def expected_cost(quantity: Array, mean: Array, level: float) -> Array:
    """Return the exact expected cost under Poisson demand, so that no luck enters the score."""
    shortage = mean * stats.poisson.sf(quantity - 1, mean)
    shortage -= quantity * stats.poisson.sf(quantity, mean)
    return quantity - mean + shortage / (1 - level)


def cost_ratios(name: str, level: float, seed: int, step: int) -> list[float]:
    """Return our cost over the true quantile's, for the seasonal and for any steady items."""
    shop = SHOPS[name]
    random = np.random.default_rng([seed, list(SHOPS).index(name)])
    means = true_means(shop, random)
    sales = random.poisson(means).astype(float)
    origins = np.arange(FIRST_SCORED_WEEK - AHEAD + 1, len(WEEKS) - AHEAD + 1, step)
    ours = np.array([decisions(sales, origin, level)[:, -1] for origin in origins]).T
    coming = means[:, origins + AHEAD - 1]

    cost = expected_cost(ours, coming, level).sum(axis=1)
    best = expected_cost(stats.poisson.ppf(level, coming), coming, level).sum(axis=1)
    is_seasonal = np.arange(len(means)) < len(shop.shapes) * shop.items
    kinds = [kind for kind in (is_seasonal, ~is_seasonal) if kind.any()]
    return [cost[kind].sum() / best[kind].sum() for kind in kinds]


def row(name: str, seed: int, step: int) -> list[str]:
    by_level = [cost_ratios(name, level, seed, step) for level in LEVELS]
    cells = [" / ".join(f"{ratio:.2f}" for ratio in kind) for kind in zip(*by_level, strict=True)]
    has_steady_items = SHOPS[name].steady_items > 0
    return [name, *cells] if has_steady_items else [name, *cells, ""]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.seasons", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--step", type=int, default=1, help="Weeks from one origin to the next.")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    rows = map(partial(row, seed=options.seed, step=options.step), SHOPS)
    print(markdown(["Generated shop", "Seasonal items", "Steady items"], rows))


if __name__ == "__main__":
    main()
