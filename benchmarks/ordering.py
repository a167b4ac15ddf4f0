"""Orders against the usual policies. See docs/savings.md."""

from __future__ import annotations

import argparse
import logging
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.panels import add_data_option, markdown, required_folder
from shrunken_spark import Newsvendor, ShrunkenSAA, backtest

REPLAYED = {
    "vn2": dict(keys="store,product", sold_out="sold_out"),
    "online_retail": dict(keys="sku"),
    "orange_juice_promo": dict(keys="store,brand", covariates="price,deal,feat"),
    "carparts": dict(keys="part"),
    "m5_items": dict(keys="store,item", covariates="price,snap,event"),
    "fresh_retail": dict(keys="store,product", covariates="discount", sold_out="sold_out"),
}
PROMISED = REPLAYED | {
    "bakery": dict(keys="store,product"),
    "rossmann_daily": dict(keys="store", covariates="promo,school_holiday"),
    "beer": dict(keys="agency,sku", covariates="discount_percent"),
    "orange_juice": dict(keys="store,brand"),
    "pasta": dict(keys="item", covariates="promo"),
    "favorita": dict(keys="item,store"),
}

REPLAY_LEAD_TIME = 2


def replays(folder: Path) -> str:
    """Tabulate savings under VN2's costs and lead time. A replay scores 8 of its 10 periods."""
    rows = []
    for name, columns in REPLAYED.items():
        estimator = ShrunkenSAA(
            Newsvendor(underage=1, overage=0.2),
            value="sales",
            date="date",
            forecast="auto",
            lead_time=REPLAY_LEAD_TIME,
            **columns,
        )
        sales = pd.read_parquet(folder / f"{name}.parquet")
        result = backtest(estimator, sales, horizon=10, origins=6)
        ours, formula, cover = (row for _, row in result.summary.iterrows())
        periods_of_cover = (REPLAY_LEAD_TIME + 1) * cover["setting"]
        rows.append(
            [
                name,
                str(result.origins),
                f"{ours['saving']:.1f}%",
                f"{formula['saving']:.1f}%",
                f"{periods_of_cover:.1f}",
                f"{result.model.holding_factor:g}",
            ]
        )
    header = ["Panel", "Replays", "Our saving", "mean + z sd", "Best cover", "Holding factor"]
    return markdown(header, rows)


def service(folder: Path) -> str:
    """Tabulate the service reached for 95% promised, with the backtest's default plan."""
    timings = {
        "Lead time 2": dict(lead_time=2),
        "Lead time 1, review 2": dict(lead_time=1, review=2),
    }
    rows = []
    for name, columns in PROMISED.items():
        history = pd.read_parquet(folder / f"{name}.parquet")
        row = [name]
        for timing in timings.values():
            settings = dict(value="sales", date="date", forecast="auto", **columns, **timing)
            result = backtest(ShrunkenSAA(Newsvendor(0.95), **settings), history)
            row.append(f"{result.headline['service_level']:.1%}")
        rows.append([*row, str(result.origins)])
        print(*rows[-1], file=sys.stderr)
    return markdown(["Panel", *timings, "Replays"], rows)


def waste(folder: Path) -> str:
    """Tabulate waste against service for fresh goods, beside the best base-stock levels.

    A lost sale costs 2, a unit that expires 1, and holding 0.02. Orders arrive the next day.
    """
    rows = []
    for name, life in product(("bakery", "fresh_retail"), (1, 2, 3)):
        estimator = ShrunkenSAA(
            Newsvendor(underage=2, overage=0.02),
            value="sales",
            date="date",
            forecast="auto",
            lead_time=1,
            shelf_life=life,
            waste_cost=1,
            **PROMISED[name],
        )
        sales = pd.read_parquet(folder / f"{name}.parquet")
        frontier = backtest(estimator, sales, horizon=21, origins=6).frontier
        demand = frontier["lost_sales"] / (1 - frontier["fill_rate"])
        frontier["wasted"] = frontier["waste"] / demand
        ours = frontier.iloc[0]
        base_stock = frontier[frontier["policy"] != "shrunken-saa"]
        best = base_stock.loc[base_stock["cost"].idxmin()]
        covers = base_stock[base_stock["policy"] == "cover"]
        at_our_service = np.interp(ours["fill_rate"], covers["fill_rate"], covers["wasted"])
        shares = [ours["fill_rate"], ours["wasted"], best["fill_rate"], best["wasted"]]
        shares += [at_our_service, 1 - ours["cost"] / best["cost"]]
        rows.append([name, str(life), *(f"{share:.1%}" for share in shares)])
    header = ["Panel", "Life", "Served", "Wasted", "Base stock: served", "Base stock: wasted"]
    return markdown([*header, "Base stock: wasted at our service", "Our saving"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ordering", description=__doc__)
    add_data_option(parser)
    tables = {"replays": replays, "service": service, "waste": waste}
    parser.add_argument("table", choices=list(tables))
    options = parser.parse_args()
    folder = required_folder(parser, options.data)
    logging.disable(logging.WARNING)
    print(tables[options.table](folder))


if __name__ == "__main__":
    main()
