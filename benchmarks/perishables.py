"""Orders from learned demand on De Moor et al.'s perishable test bed. See docs/shelf-life.md.

Demand is gamma with a mean of 4 and a standard deviation of 2, rounded. The lead time is 1, sales
are lost, and an order has at most 10 units. Their costs of 3 to buy, 5 for a lost sale and 7 to
dispose of a unit come to 2 for a lost sale and 10 for waste. Holding costs 1.
"""

from __future__ import annotations

import argparse
import logging
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import gamma

from benchmarks.panels import markdown
from benchmarks.zipkin import Excess
from shrunken_spark import Newsvendor, ShrunkenSAA

HISTORY = 104
MOST = 10
LOST_SALE, WASTE, HOLDING = 2, 10, 1
CHANCE_OF_DEMAND = np.diff(gamma.cdf([0, *np.arange(0.5, 30), np.inf], a=4))
FIRST_DAY = pd.Timestamp("2024-01-01")


@dataclass(frozen=True)
class Shelf:
    """The exact model. A state is the units of each age once the day's delivery is in."""

    life: int
    sold_first: str

    @cached_property
    def states(self) -> np.ndarray:
        """(states, life), oldest first."""
        return np.array(list(product(range(MOST + 1), repeat=self.life)))

    @cached_property
    def _day(self) -> tuple[np.ndarray, np.ndarray]:
        """Each state's expected cost, and (states, demands) the next state without an order."""
        unmet = np.tile(np.arange(len(CHANCE_OF_DEMAND)), (len(self.states), 1))
        left = {}
        for age in sorted(range(self.life), reverse=self.sold_first == "newest"):
            units = self.states[:, age, None]
            left[age], unmet = np.maximum(units - unmet, 0), np.maximum(unmet - units, 0)
        kept = [left[age] for age in range(1, self.life)]
        cost = LOST_SALE * unmet + WASTE * left[0] + HOLDING * sum(kept)
        following = np.ravel_multi_index([*kept, 0 * unmet], [MOST + 1] * self.life)
        return cost @ CHANCE_OF_DEMAND, following

    def long_run_cost(self, orders: np.ndarray) -> float:
        """The least cost a day, if each state may choose among its `orders` (states, choices)."""
        cost, following = self._day
        next_states = following[:, None] + orders[..., None]
        value = rise = np.zeros(len(cost))
        for _ in range(10_000):
            last_rise = rise
            rise = cost + (value[next_states] @ CHANCE_OF_DEMAND).min(axis=1) - value
            if np.abs(rise - last_rise).max() < 1e-7:
                return float(rise[0])  # That of a shelf that starts empty.
            value = value + rise / 2  # Half steps settle a policy that alternates, too.
        raise RuntimeError("The cost did not settle.")

    def optimum(self) -> float:
        return self.long_run_cost(np.tile(np.arange(MOST + 1), (len(self.states), 1)))

    def best_base_stock(self) -> float:
        position = self.states.sum(axis=1, keepdims=True)
        levels = range(4, MOST + 1)
        return min(self.long_run_cost(np.clip(level - position, 0, MOST)) for level in levels)

    def our_costs(self, sales: np.ndarray, scored: int, forecast: str) -> np.ndarray:
        """Fit on all `sales` (series, days). Give the cost of each of the first ones' policies."""
        model = ShrunkenSAA(
            Newsvendor(underage=LOST_SALE, overage=HOLDING, maximum=MOST),
            keys="sku",
            value="sales",
            date="date",
            forecast=forecast,
            lead_time=1,
            shelf_life=self.life,
            waste_cost=WASTE,
            sold_first=self.sold_first,
        ).fit(_history(sales))
        # A history's policy is its order in every state, so each state gets a copy of it.
        state, age = np.indices(self.states.shape).reshape(2, -1)
        expiry_date = FIRST_DAY + pd.to_timedelta(HISTORY + age, "D")
        stock = pd.DataFrame(dict(sku=state, on_hand=self.states.ravel(), expiry_date=expiry_date))
        costs = []
        for own_sales in sales[:scored]:
            orders = model.order(_history(np.tile(own_sales, (len(self.states), 1))), stock)
            costs.append(self.long_run_cost(orders[["order"]].to_numpy(dtype=int)))
        return np.array(costs)


def _history(sales: np.ndarray) -> pd.DataFrame:
    sku, day = np.indices(sales.shape).reshape(2, -1)
    date = FIRST_DAY + pd.to_timedelta(day, "D")
    return pd.DataFrame({"sku": sku, "date": date, "sales": sales.ravel()})


def draw_sales(series: int, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    return random.choice(len(CHANCE_OF_DEMAND), (series, HISTORY), p=CHANCE_OF_DEMAND)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=4)
    fits = parser.parse_args().fits
    logging.disable(logging.WARNING)
    cases = list(product((200, 10), ("auto", "none")))
    rows = []
    for life, sold_first in product((2, 3), ("oldest", "newest")):
        shelf = Shelf(life, sold_first)
        optimum = shelf.optimum()
        base_stock = 100 * (shelf.best_base_stock() / optimum - 1)
        rows.append([str(life), sold_first, f"{optimum:.3f}", f"{base_stock:.1f}"])
        for series, forecast in cases:
            panels = [draw_sales(series, seed) for seed in range(fits)]
            costs = np.concatenate([shelf.our_costs(sales, 10, forecast) for sales in panels])
            rows[-1].append(str(Excess.of(costs - optimum, optimum)))
    titles = [f"{'Forecast' if kind == 'auto' else 'Plain'}, {n} series" for n, kind in cases]
    print(markdown(["Life", "Sold first", "Optimum", "Best base stock", *titles], rows))


if __name__ == "__main__":
    main()
