"""The saving that a budget buys, over the most that it could. See docs/budget.md.

Demand is Poisson and known, so that the exact solver and our search have the same problem. Savings
are computed here from that distribution, and not from the paths that the search sees.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import poisson

from benchmarks.exact_budget import best_saving
from benchmarks.panels import markdown
from shrunken_spark import Newsvendor, ShrunkenSAA

PERIODS = 128
FULLY_SPENT = 0.995
NO_SAVING = 1e-6
# Each row of the table has so many lines and suppliers.
SIZES = [(5, 0), (20, 0), (100, 0), (400, 0), (20, 3), (100, 5), (200, 15), (400, 4)]


@dataclass(frozen=True)
class Shop:
    """Random lines with packs and minimums, each with its stock. Orders arrive at once.

    demand: (lines, PERIODS). Each line's sales are the evenly spaced quantiles of its demand.
    """

    items: pd.DataFrame
    demand: np.ndarray

    @classmethod
    def draw(cls, lines: int, suppliers: int, seed: int) -> Shop:
        random = np.random.default_rng(seed)
        mean = np.exp(random.normal(2.3, 0.8, lines))
        cost = np.exp(random.normal(1.5, 0.9, lines)).round(2)
        supplier = random.integers(0, max(suppliers, 1), lines)
        minimum = np.bincount(supplier, mean * cost) * random.uniform(0.1, 0.7)
        items = {
            "sku": np.arange(lines),
            "cost": cost,
            "margin": cost * random.uniform(0.2, 1.5, lines),
            "holding": 0.02 * cost,
            "pack": random.choice([1, 1, 2, 6, 12], lines),
            "moq": random.choice([0, 0, 0, 1], lines) * np.rint(mean),
            "on_hand": np.rint(mean * random.uniform(0, 0.7, lines)),
            "supplier": supplier,
            "minimum": minimum.round()[supplier] * (suppliers > 0),
        }
        levels = random.permutation((np.arange(PERIODS) + 0.5) / PERIODS)
        return cls(pd.DataFrame(items), poisson.ppf(levels, mean[:, None]))

    @property
    def history(self) -> pd.DataFrame:
        sku, period = np.indices(self.demand.shape).reshape(2, -1)
        return pd.DataFrame({"sku": sku, "period": period, "sales": self.demand.ravel()})

    def estimator(self) -> ShrunkenSAA:
        """With alpha at 0, each line's distribution is exactly that of its sales."""
        by_supplier = dict(supplier="supplier", supplier_minimum="minimum")
        return ShrunkenSAA(
            Newsvendor(underage="margin", overage="holding", pack_size="pack"),
            keys="sku",
            value="sales",
            date="period",
            alphas=[0],
            anchor="grand-mean",
            scale="none",
            min_order="moq",
            unit_cost="cost",
            **(by_supplier if self.items["minimum"].any() else {}),
        )

    def saving(self, line: int, quantities: np.ndarray) -> np.ndarray:
        """What each of a line's quantities saves in the coming period, against ordering none."""
        item = self.items.iloc[line]
        left = np.append(0, quantities)[:, None] + item["on_hand"] - self.demand[line]
        cost = np.where(left > 0, item["holding"] * left, -item["margin"] * left).mean(axis=1)
        return cost[0] - cost[1:]

    def best_saving(self, budget: float, least_spending: float = 0) -> float:
        """Over all allowed quantities, also those above what a line orders without a budget."""
        values, savings = [], []
        for line, item in enumerate(self.items.itertuples()):
            most = 2 * self.demand[line].max() + item.pack
            packs = np.arange(0, most + 1, item.pack)
            quantities = packs[(packs == 0) | (packs >= item.moq)]
            values.append(quantities * item.cost)
            savings.append(self.saving(line, quantities))
        suppliers, minimums = self.items["supplier"], self.items.groupby("supplier")["minimum"]
        numbers, _ = pd.factorize(suppliers, sort=True)
        return best_saving(
            values, savings, budget, numbers, minimums.max().to_numpy(), least_spending
        )


def compare(shop: Shop, shares: list[float]) -> list[dict[str, float]]:
    """For budgets at these shares of the value without one: what is spent, and what is saved."""
    history, stock = shop.history, shop.items[["sku", "on_hand"]]
    items = shop.items.drop(columns="on_hand")
    model = shop.estimator().fit(history, items=items)
    wanted = model.order(history, stock, items=items)["order_value"].sum()
    rows = []
    for share in shares:
        budget = round(share * wanted, 2)
        orders = model.order(history, stock, items=items, budget=budget)
        saved = sum(shop.saving(*line).item() for line in enumerate(orders["order"]))
        best = shop.best_saving(budget)
        spent = orders["order_value"].sum() / budget
        could_spend = spent < FULLY_SPENT and (
            shop.best_saving(budget, FULLY_SPENT * budget) >= 0.985 * best
        )
        if best < NO_SAVING:  # The budget is below every supplier's minimum.
            continue
        rows.append(dict(spent=spent, saved=saved / best, could_spend=could_spend))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shops", type=int, default=10)
    shops = parser.parse_args().shops
    table = []
    for lines, suppliers in SIZES:
        results = pd.DataFrame(
            row
            for seed in range(shops)
            for row in compare(Shop.draw(lines, suppliers, seed), [0.1, 0.3, 0.5, 0.7, 0.9])
        )
        under = results["spent"] < FULLY_SPENT
        table.append(
            {
                "Lines": lines,
                "Suppliers": suppliers or "none",
                "Mean saving": f"{results['saved'].mean():.2%}",
                "Least saving": f"{results['saved'].min():.2%}",
                "Under 98.5%": f"{(results['saved'] < 0.985).sum()} of {len(results)}",
                "Most spent": f"{results['spent'].max():.2%}",
                "Spent under 99.5%": under.sum(),
                "Of those, avoidably": results["could_spend"].sum(),
            }
        )
    print(markdown(list(table[0]), [list(map(str, row.values())) for row in table]))


if __name__ == "__main__":
    main()
