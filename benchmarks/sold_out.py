"""What sold-out periods cost, and how much of that `sold_out` undoes. See docs/savings.md."""

from __future__ import annotations

import argparse
import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.history import PANELS, History
from benchmarks.panels import add_data_option, markdown, required_folder
from shrunken_spark import Newsvendor, ShrunkenSAA
from shrunken_spark.series.calendar import LEAD_IN

SHARES = {"fifth": 1 / 5, "third": 1 / 3, "half": 1 / 2}
STOCKS = ("constant", "following")
WINDOW = 26
MODES: dict[str, dict[str, Any]] = {
    "Forecast": dict(forecast="auto"),
    "Window": dict(window=WINDOW),
}
# What a fit is told about the periods that sold out.
TREATMENTS = {
    "ignored": dict(value="sales"),
    "excluded": dict(value="sales", exclude="out"),
    "flagged": dict(value="sales", sold_out="out"),
}
SERVICE_LEVEL = 0.9
UNDERAGE = SERVICE_LEVEL / (1 - SERVICE_LEVEL)

# A stock that follows demand is a multiple of the mean of so many periods before, times lognormal
# noise with this standard deviation.
TRAILING_PERIODS = {"D": 28, "7D": 8, "MS": 6}
STOCK_NOISE = 0.1

# These keep the run short. A panel is cut to its last periods, and to evenly spaced series.
MOST_PERIODS = 850
MOST_CELLS = 36_000
ORIGINS_PER_FIT = 3

# Where selling out adds over `NOTABLE_HARM` percent to the cost, the flag should undo
# `SHARE_TO_UNDO` of that. It should never cost `TOLERANCE` percent more than ignoring it.
NOTABLE_HARM = 5
SHARE_TO_UNDO = 0.6
TOLERANCE = 1


class ExtraCosts(NamedTuple):
    """The percent that each of `TREATMENTS` costs more than deciding from the true demand."""

    ignored: float
    excluded: float
    flagged: float

    @property
    def harm(self) -> float:
        return min(self.ignored, self.excluded)

    @property
    def share_undone(self) -> float:
        return 1 - self.flagged / self.harm

    @property
    def meets_target(self) -> bool:
        undoes_enough = self.harm <= NOTABLE_HARM or self.share_undone >= SHARE_TO_UNDO
        return undoes_enough and 100 + self.flagged <= (100 + self.ignored) * (1 + TOLERANCE / 100)

    def __str__(self) -> str:
        cell = f"{self.harm:.1f} to {self.flagged:.1f}"
        if self.harm > NOTABLE_HARM:
            cell += f" ({self.share_undone:.0%})"
        return cell if self.meets_target else f"**{cell}**"


def sample_of(history: History) -> History:
    """Return the last `MOST_PERIODS` of evenly spaced series, with `MOST_CELLS` in all."""
    dates = history.dates[-MOST_PERIODS:]
    rows = history.rows[history.rows["date"] >= dates[0]]
    series = np.unique(rows["series"])
    chosen = series[np.linspace(0, len(series) - 1, MOST_CELLS // len(dates)).astype(int)]
    rows = rows[rows["series"].isin(chosen)]
    rows = rows.assign(period=dates.get_indexer(rows["date"]))
    return replace(history, rows=rows.sort_values(["series", "period"]), dates=dates)


def with_stockouts(history: History, stock_rule: str, share: float) -> pd.DataFrame:
    """Return the rows with sales cut off by a stock that sells out in about that share of periods.

    The column demand has the sales before the cut, and out flags the periods that sold out.
    """
    rows = history.rows
    demand = rows["sales"]
    base = pd.Series(1.0, index=rows.index)
    if stock_rule == "following":
        before = demand.groupby(rows["series"]).shift().groupby(rows["series"])
        trailing = before.rolling(TRAILING_PERIODS[history.frequency], min_periods=1).mean()
        noise = np.random.default_rng(0).lognormal(sigma=STOCK_NOISE, size=len(rows))
        # Until there is recent demand to follow, nothing is cut off.
        base = trailing.droplevel(0).reindex(rows.index).where(lambda mean: mean > 1e-9) * noise
    stock = base * (demand / base).groupby(rows["series"]).transform("quantile", 1 - share)
    if (demand % 1 == 0).all():
        stock = np.ceil(stock).clip(lower=1)
    is_out = (demand >= stock) & (stock > 0)
    sales = demand.mask(is_out, stock)
    return rows.assign(demand=demand, sales=sales, out=is_out)


def cost_on_true_demand(history: History, rows: pd.DataFrame, settings: dict[str, Any]) -> float:
    """Return the total cost of deciding the periods after each origin from the rows before it."""
    has_forecast = "forecast" in settings
    if has_forecast:
        settings = dict(covariates=history.covariates or None, ahead=history.ahead, **settings)
    estimator = ShrunkenSAA(Newsvendor(SERVICE_LEVEL), keys="series", date="date", **settings)
    cost = 0.0
    for number, origin in enumerate(history.origins):
        first = 0 if has_forecast else origin - WINDOW - LEAD_IN
        past = rows[rows["period"].between(first, origin - 1)]
        coming = rows[rows["period"].between(origin, origin + history.ahead - 1)]
        if number % ORIGINS_PER_FIT == 0:
            model = estimator.fit(past)
        future = coming[["series", "date", *history.covariates]]
        decisions = model.decide(past, future if settings.get("covariates") else None)
        if has_forecast:
            decisions["date"] = pd.to_datetime(decisions["period_start"])
        scored = decisions.merge(coming, on=["series", "date"] if has_forecast else "series")
        surplus = scored["decision"] - scored["demand"]
        cost += np.maximum(surplus, -UNDERAGE * surplus).sum()
    return cost


def extra_costs(
    history: History, rows: pd.DataFrame, mode: dict[str, Any], ideal: float
) -> ExtraCosts:
    """Compare each treatment's cost with `ideal`, that of deciding from the true demand."""
    costs = {
        name: cost_on_true_demand(history, rows, mode | treatment)
        for name, treatment in TREATMENTS.items()
    }
    return ExtraCosts(**{name: 100 * (cost / ideal - 1) for name, cost in costs.items()})


def measure_panel(folder: Path, shares: list[str], name: str) -> dict[str, list[ExtraCosts]]:
    """Return a row of cells for each rule for the stock: each mode, at each share cut off."""
    logging.disable(logging.WARNING)
    history = sample_of(History.read(folder, name, *PANELS[name]))
    uncut = history.rows.assign(demand=history.rows["sales"])
    cells: dict[str, list[ExtraCosts]] = {stock_rule: [] for stock_rule in STOCKS}
    for mode in MODES.values():
        ideal = cost_on_true_demand(history, uncut, mode | dict(value="demand"))
        for stock_rule, share in product(STOCKS, shares):
            rows = with_stockouts(history, stock_rule, SHARES[share])
            cells[stock_rule].append(extra_costs(history, rows, mode, ideal))
    print(f"Measured {name}.", file=sys.stderr)
    return cells


def report(panels: dict[str, dict[str, list[ExtraCosts]]], shares: list[str]) -> str:
    """Return the table of docs/savings.md, and how many of its cells meet the target."""
    header = ["Panel", "Stock", *(f"{mode}, {share}" for mode, share in product(MODES, shares))]
    lines = []
    meets_target = []
    for name, rows in panels.items():
        for stock_rule, cells in rows.items():
            lines.append([name, stock_rule, *map(str, cells)])
            meets_target += [cell.meets_target for cell in cells]
    count = f"{sum(meets_target)} of {len(meets_target)} cells meet the target."
    return f"{markdown(header, lines)}\n\n{count}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sold_out", description=__doc__)
    add_data_option(parser)
    parser.add_argument("--panels", nargs="+", choices=list(PANELS), default=list(PANELS))
    parser.add_argument("--shares", nargs="+", choices=list(SHARES), default=list(SHARES))
    parser.add_argument("--jobs", type=int, help="panels at a time; by default one for each core")
    options = parser.parse_args()
    measure = partial(measure_panel, required_folder(parser, options.data), options.shares)
    with ProcessPoolExecutor(options.jobs) as executor:
        panels = dict(zip(options.panels, executor.map(measure, options.panels), strict=True))
    print(report(panels, options.shares))


if __name__ == "__main__":
    main()
