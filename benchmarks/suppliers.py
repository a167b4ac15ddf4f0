"""Long replays of a supplier's minimum, against the best order-up-to rule. See docs/suppliers.md.

That rule orders every line up to its level once the needs reach the minimum. It knows the true
demand, and its levels are chosen in hindsight. Our orders see only the last 104 weeks.
"""

from __future__ import annotations

import argparse
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.panels import markdown
from benchmarks.zipkin import HISTORY, WARM_UP, sales_table
from shrunken_spark import Newsvendor, ShrunkenSAA

SUPPLIERS = 12  # These are alike, and differ only in the demand that is drawn.
# Returns orders (rules, suppliers, lines), from the week, the stock, and what is due in each week.
Policy = Callable[[int, np.ndarray, list[np.ndarray]], np.ndarray]


@dataclass(frozen=True)
class Case:
    """A supplier's lines, with random means, costs and margins around the usual ones.

    weeks_of_minimum: the minimum, in weeks of the lines' mean sales. holding: a share of the cost.
    """

    lines: int
    usual_mean: float
    dispersion: float
    weeks_of_minimum: float
    holding: float
    lead_time: int = 1
    pack_size: int = 1
    weeks: int = 200

    @cached_property
    def items(self) -> pd.DataFrame:
        random = np.random.default_rng(self.lines)
        mean = self.usual_mean * np.exp(random.normal(0, 0.8, self.lines))
        cost = np.exp(random.normal(1, 0.7, self.lines))
        margin = cost / 2 * np.exp(random.normal(0, 0.3, self.lines))
        return pd.DataFrame(dict(mean=mean, cost=cost, margin=margin, holding=self.holding * cost))

    @cached_property
    def minimum(self) -> float:
        return self.weeks_of_minimum * float(self.items["mean"] @ self.items["cost"])

    @cached_property
    def demand(self) -> np.ndarray:
        """(weeks, suppliers, lines), with the history first."""
        random = np.random.default_rng(0)
        mean = self.items["mean"].to_numpy()
        shape = (HISTORY + WARM_UP + self.weeks, SUPPLIERS, self.lines)
        if self.dispersion == 1:
            return random.poisson(mean, shape)
        return random.negative_binomial(mean / (self.dispersion - 1), 1 / self.dispersion, shape)

    def costs(self, policy: Policy, rules: int) -> np.ndarray:
        """(rules,): the cost of holding and lost sales after the warm-up."""
        mean, _, margin, holding = self.items.to_numpy().T
        stock = np.tile(np.rint(mean), (rules, SUPPLIERS, 1))
        due = [stock] * self.lead_time
        total = np.zeros(rules)
        for week, demand in enumerate(self.demand[HISTORY:]):
            arriving, *due = [*due, policy(week, stock, due)]
            left = stock + arriving - demand
            stock = np.maximum(left, 0)
            if week >= WARM_UP:
                total += (stock @ holding + (stock - left) @ margin).sum(axis=1)
        return total

    def costs_of_levels(self, levels: np.ndarray) -> np.ndarray:
        cost = self.items["cost"].to_numpy()

        def up_to_levels(week: int, stock: np.ndarray, due: list[np.ndarray]) -> np.ndarray:
            need = np.maximum(levels[:, None] - stock - sum(due), 0)
            orders = self.pack_size * np.ceil(need / self.pack_size)
            return orders * (orders @ cost >= self.minimum)[..., None]

        return self.costs(up_to_levels, len(levels))

    def cost_of_best_rule(self) -> float:
        """Search a grid of covers and safety factors, and then move single levels while it pays."""
        mean, _, margin, holding = self.items.to_numpy().T
        safety_factor = norm.ppf(margin / (margin + holding))
        more_weeks = np.linspace(max(self.weeks_of_minimum - 2.5, -0.5), self.weeks_of_minimum, 14)
        candidates = []
        for weeks, shift in product(self.lead_time + 1 + more_weeks, np.linspace(-2.4, 0.6, 16)):
            deviation = np.sqrt(self.dispersion * mean * weeks)
            candidates.append(np.rint(mean * weeks + (safety_factor + shift) * deviation))
        levels, best = np.array(candidates), np.inf
        while (costs := self.costs_of_levels(levels)).min() < best:
            best = costs.min()
            levels = levels[costs.argmin()] + np.vstack([np.eye(self.lines), -np.eye(self.lines)])
        return best

    def our_cost(self, forecast: str) -> float:
        sales = self.demand.reshape(len(self.demand), -1)
        sku = np.arange(SUPPLIERS * self.lines)
        items = pd.concat([self.items] * SUPPLIERS).assign(sku=sku, supplier=sku // self.lines)
        model = ShrunkenSAA(
            Newsvendor(underage="margin", overage="holding", pack_size=self.pack_size),
            keys="sku",
            value="sales",
            date="date",
            forecast=forecast,
            lead_time=self.lead_time,
            unit_cost="cost",
            supplier="supplier",
            supplier_minimum=self.minimum,
        ).fit(sales_table(sales[:HISTORY]), items=items)

        def order(week: int, on_hand: np.ndarray, due: list[np.ndarray]) -> np.ndarray:
            due_columns = {f"due_{n}": units.ravel() for n, units in enumerate(due, 1)}
            stock = pd.DataFrame({"sku": sku, "on_hand": on_hand.ravel(), **due_columns})
            history = sales_table(sales[week : week + HISTORY], first_week=week)
            orders = model.order(history, stock, items=items)
            return orders["order"].to_numpy().reshape(on_hand.shape)

        return self.costs(order, rules=1).item()


CASES = [
    Case(10, 5, 1, 0.8, 0.02),
    Case(10, 5, 1, 1.6, 0.02),
    Case(10, 5, 1, 3, 0.02),
    Case(8, 5, 2, 8, 0.01),
    Case(3, 5, 1, 3, 0.005),
    Case(25, 5, 3, 3, 0.02, lead_time=2),
    Case(20, 0.7, 1, 4, 0.02),
    Case(12, 8, 2, 2.5, 0.05, pack_size=6),
    Case(10, 40, 1, 3.4, 0.02),
    Case(30, 15, 1, 1.7, 0.02),
    Case(10, 70, 1, 2, 0.02),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, nargs="+", default=range(len(CASES)))
    numbers = parser.parse_args().cases
    logging.disable(logging.WARNING)
    rows = []
    for case in (CASES[number] for number in numbers):
        best = case.cost_of_best_rule()
        terms = [case.lines, case.usual_mean, case.dispersion, case.weeks_of_minimum, case.holding]
        terms += [case.lead_time, case.pack_size]
        ratios = [f"{case.our_cost(forecast) / best:.3f}" for forecast in ("auto", "none")]
        rows.append([*map(str, terms), *ratios])
    header = ["Lines", "Usual mean", "Variance / mean", "Minimum, in weeks", "Holding"]
    print(markdown([*header, "Lead time", "Pack", "Forecast", "Plain"], rows))


if __name__ == "__main__":
    main()
