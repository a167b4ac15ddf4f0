"""The cost with the setting holidays and without it. See docs/forecast.md."""

from __future__ import annotations

import argparse
import logging
from functools import partial
from pathlib import Path
from typing import NamedTuple

import holidays
import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.history import PANELS, History
from benchmarks.panels import LEVELS, add_data_option, markdown
from benchmarks.whole_history import ours
from shrunken_spark.mathematics.batch import Array

COUNTRIES = {
    "rossmann_daily": "DE",
    "bakery": "DE",
    "m5_items": "US",
    "pasta": "IT",
    "favorita": "EC",
}
SERIES = 40
YEARS = 4
FIRST_DAY = "2021-01-04"
WEEKDAY_FACTORS = np.array([0.8, 0.8, 0.9, 1.0, 1.3, 1.6, 0.6])
# Each generated panel is scored at so many origins, which together cover its whole last year.
ORIGINS = 13
AHEAD = {"D": 28, "7D": 4, "MS": 1}


class Feast(NamedTuple):
    """A generated panel: demand is multiplied by `factors`, by the days since each such holiday.

    share: of the series that respond to it.
    summer_share: of the series that sell only from June to August.
    """

    country: str
    name: str
    frequency: str
    factors: dict[int, float]
    share: float = 1.0
    summer_share: float = 0.0


RUSH = {-6: 1.2, -5: 1.3, -4: 1.5, -3: 1.8, -2: 2.2, -1: 3.0, 1: 0.6, 2: 0.8}
FEASTS = {
    "Easter, days, closed": Feast("DE", "Good Friday", "D", {**RUSH, 0: 0, 1: 2, 2: 1, 3: 0}),
    "Thanksgiving, days": Feast("US", "Thanksgiving", "D", {**RUSH, 0: 0.5}),
    "Eid, days, a third of the items": Feast("TR", "Eid al-Fitr", "D", RUSH, share=1 / 3),
    "Eid, weeks": Feast("TR", "Eid al-Fitr", "7D", RUSH),
    "Easter, weeks, a third of the items": Feast("GB", "Good Friday", "7D", RUSH, share=1 / 3),
    "Lunar new year, weeks": Feast("CN", "Chinese New Year (", "7D", RUSH),
    "Lunar new year, months": Feast("CN", "Chinese New Year (", "MS", RUSH),
    "No effect, days": Feast("US", "Thanksgiving", "D", {}),
    "No effect, weeks": Feast("US", "Thanksgiving", "7D", {}),
    "No effect, weeks, summer goods": Feast("US", "Thanksgiving", "7D", {}, summer_share=0.5),
}


class WholeLastYear(History):
    @property
    def ahead(self) -> int:
        return AHEAD[self.frequency]

    @property
    def origins(self) -> Array:
        return len(self.dates) - self.ahead * np.arange(1, ORIGINS + 1)


def daily_factor(feast: Feast, days: pd.DatetimeIndex) -> Array:
    """Return each day's factor. Of a feast of several days, the first counts."""
    calendar = holidays.country_holidays(feast.country, years=set(days.year), language="en_US")
    dates = pd.to_datetime(
        sorted(day for day, name in calendar.items() if feast.name in name and "obs" not in name)
    )
    first_days = dates[~(dates - pd.Timedelta(days=1)).isin(dates)]
    factor = np.ones(len(days))
    for offset, value in feast.factors.items():
        factor[days.isin(first_days + pd.Timedelta(days=offset))] = value
    return factor


def generate(name: str) -> tuple[History, Array]:
    """Return a panel of Poisson sales, and their true means (K, periods)."""
    feast = FEASTS[name]
    random = np.random.default_rng(list(FEASTS).index(name))
    days = pd.date_range(FIRST_DAY, periods=364 * YEARS)
    responds = np.arange(SERIES)[:, None] < feast.share * SERIES
    daily = random.lognormal(2.5, 0.8, (SERIES, 1)) * WEEKDAY_FACTORS[days.weekday]
    daily = daily * np.where(responds, daily_factor(feast, days), 1)
    is_summer_good = np.arange(SERIES)[:, None] < feast.summer_share * SERIES
    daily = np.where(is_summer_good & ~days.month.isin([6, 7, 8]), 0, daily)
    means = pd.DataFrame(daily.T, days).resample(feast.frequency).sum()
    if feast.frequency == "MS":  # The first and the last month are not whole.
        means = means[1:-1]

    period, series = np.indices(means.shape).reshape(2, -1)
    sales = random.poisson(means).ravel().astype(float)
    rows = pd.DataFrame(dict(series=series, period=period, date=means.index[period], sales=sales))
    keys = pd.DataFrame({"series": range(SERIES)})
    return WholeLastYear(name, feast.frequency, [], rows, keys, means.index), means.to_numpy().T


def costs(history: History, country: str | None) -> Array:
    """Return our cost at each service level."""
    policy = partial(ours, holidays=country)
    return np.array([history.score(policy, level).cost for level in LEVELS])


def as_cell(ratios: Array) -> str:
    return " / ".join(f"{ratio:.3f}" for ratio in ratios)


def generated_row(name: str) -> list[str]:
    history, means = generate(name)

    def true_quantile(history: History, origin: int, level: float) -> Array:
        return stats.poisson.ppf(level, means[:, origin : origin + history.ahead])

    best = np.array([history.score(true_quantile, level).cost for level in LEVELS])
    return [name, *(as_cell(costs(history, code) / best) for code in (None, FEASTS[name].country))]


def real_row(folder: Path, name: str) -> list[str]:
    history = History.read(folder, name, *PANELS[name])
    country = COUNTRIES[name]
    return [name, country, as_cell(costs(history, country) / costs(history, None))]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.holiday_gain", description=__doc__)
    add_data_option(parser)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print(markdown(["Generated panel", "Without", "With"], map(generated_row, FEASTS)), flush=True)
    if options.data:
        rows = [real_row(options.data, name) for name in COUNTRIES]
        print(markdown(["Real panel", "Code", "With over without"], rows))


if __name__ == "__main__":
    main()
