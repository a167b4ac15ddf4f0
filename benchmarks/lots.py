"""Long-run costs under packs, minimums and order costs, over the exact optima. See docs/lots.md."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.exact_lots import Item, PositionProblem
from benchmarks.panels import markdown
from benchmarks.zipkin import (
    HISTORY,
    SERIES,
    Excess,
    draw_demand,
    estimator_for,
    sales_table,
    simulated_excess,
)
from shrunken_spark import Newsvendor, ShrunkenSAA
from shrunken_spark.mathematics.distributions import DistributionTable
from shrunken_spark.model.model import Model
from shrunken_spark.ordering.core.constraints import Constraints
from shrunken_spark.ordering.core.inventory import Inventory
from shrunken_spark.ordering.core.paths import DemandDistributions
from shrunken_spark.ordering.core.planning import plan_orders
from shrunken_spark.ordering.core.terms import Terms


class Timing(NamedTuple):
    lead_time: int
    review: int
    backorders: bool


TARGET_PERCENT = 4
# The exact equations are dense, and take too long for an item with more inventory positions.
MAX_POSITIONS = 1000
SIMULATED_WEEKS = 120
# Of each item's histories, so many have their policies evaluated.
SCORED_HISTORIES = 40
ITEMS = [
    Item(0.3, 0.02, pack_size=6),
    Item(1, 0.05, pack_size=24),
    Item(1, 0.2, pack_size=24),
    Item(3, 0.01, pack_size=12, dispersion=3),
    Item(10, 0.3, pack_size=6),
    Item(30, 0.1, pack_size=48),
    Item(100, 0.02, pack_size=144),
    Item(0.5, 0.03, min_order=10, dispersion=2),
    Item(2, 0.02, min_order=120),
    Item(8, 0.1, min_order=20),
    Item(20, 0.05, min_order=100),
    Item(100, 0.01, min_order=250, dispersion=4),
    Item(0.3, 0.005, order_cost=1),
    Item(5, 0.02, order_cost=4),
    Item(5, 0.2, order_cost=1, dispersion=3),
    Item(40, 0.005, order_cost=10),
    Item(100, 0.05, order_cost=15),
    Item(2, 0.05, pack_size=6, min_order=18),
    Item(15, 0.03, pack_size=12, order_cost=5, dispersion=2),
    Item(60, 0.15, pack_size=24, min_order=96, order_cost=8),
]
WITH_LEAD_TIMES = [
    (Item(1, 0.05, pack_size=12), 4),
    (Item(5, 0.1, pack_size=12, dispersion=3), 3),
    (Item(30, 0.05, pack_size=48), 4),
    (Item(4, 0.05, min_order=20), 2),
    (Item(20, 0.1, min_order=50), 2),
    (Item(5, 0.05, order_cost=2), 2),
    (Item(10, 0.2, pack_size=6, order_cost=4, dispersion=2), 3),
]
TIMINGS = [
    Timing(lead_time=0, review=1, backorders=False),
    Timing(lead_time=0, review=4, backorders=False),
    Timing(lead_time=1, review=1, backorders=True),
    Timing(lead_time=4, review=1, backorders=True),
    Timing(lead_time=2, review=3, backorders=True),
]
POLICIES: dict[str, dict[str, Any]] = {"Forecast": dict(forecast="auto"), "Plain": {}}
ITEM_HEADER = ["Mean", "Variance / mean", "Holding", "Terms"]


def random_items(count: int, random: np.random.Generator) -> list[Item]:
    """Draw items whose means, holding costs and lots are uniform on a logarithmic scale."""

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def lot(mean: float) -> float:
        return between(2, 60) if mean < 8 else mean * between(0.5, 8)

    items: list[Item] = []
    while len(items) < count:
        mean = round(between(0.3, 100), 1)
        holding = round(between(0.005, 0.3), 3)
        has_terms = random.random(3) < 0.4
        has_pack, has_minimum, has_order_cost = has_terms
        # The order cost is that which makes a random lot the economic order quantity.
        order_cost = round(lot(mean) ** 2 * holding / (2 * mean), 3)
        item = Item(
            mean,
            holding,
            pack_size=round(lot(mean)) if has_pack else 1,
            min_order=round(lot(mean)) if has_minimum else 0,
            order_cost=order_cost if has_order_cost else 0,
            dispersion=float(random.choice([1, 1, 1, 2, 4])),
        )
        if has_terms.any():
            items.append(item)
    return items


def known_policy(
    item: Item, stock: np.ndarray, lead_time: int = 1, review: int = 1, backorders: bool = False
) -> np.ndarray:
    """Return our order at each `stock`, from the true demand and with no holding factor."""
    count = len(stock)
    by_period = (lead_time + review + 1, count)
    distributions = DemandDistributions(
        mean=np.zeros(by_period),
        width=np.ones(by_period),
        anchors=DistributionTable.on_grid(np.arange(len(item.pmf)) * 1.0, item.pmf[None]),
        anchor_rows=np.zeros(by_period, dtype=int),
        own_residuals=np.zeros((0, count)),
        anchor_weight=np.ones(count),
        is_whole=np.ones(count, dtype=bool),
    )
    terms = Terms(
        underage=np.ones(count),
        overage=np.full(count, item.holding, dtype=float),
        service_level=np.full(count, 1 / (1 + item.holding)),
        order_cost=np.full(count, item.order_cost, dtype=float),
        unit_cost=np.full(count, np.nan),
        waste_cost=np.zeros(count),
        supplier_minimum=np.zeros(count),
        shelf_life=np.full(count, np.inf),
        is_perishable=np.zeros(count, dtype=bool),
        lead_time=np.full(count, lead_time),
        review=np.full(count, review),
        has_whole_sales=np.ones(count, dtype=bool),
        constraints=Constraints(
            step=np.full(count, item.pack_size, dtype=float),
            minimum=np.zeros(count),
            maximum=np.full(count, np.inf),
            min_order=np.full(count, item.min_order, dtype=float),
        ),
        backorders=backorders,
        has_costs=True,
        persistence=0,
    )
    inventory = Inventory(on_hand=stock[None] * 1.0, due=np.zeros((terms.horizon, 1, count)))
    (order,) = plan_orders(distributions, terms, inventory, holding_factor=np.ones((1, 1))).order
    return order


def known_excess(item: Item) -> float:
    """Return our percent above the optimum, with known demand, lost sales and a lead time of 1."""
    policy = known_policy(item, np.arange(item.ordering_levels))
    return 100 * (item.cost(policy) / item.optimum - 1)


def known_excess_by_position(problem: PositionProblem) -> float:
    """Return our percent above the optimum, with known demand."""
    policy = known_policy(
        problem.item, problem.positions, problem.lead_time, problem.review, problem.backorders
    )
    return 100 * (problem.cost(policy) / problem.optimum(policy) - 1)


def learned_excess(model: Model, item: Item, histories: np.ndarray) -> Excess:
    """Return the exact long-run cost above the optimum, with demand learned from `histories`.

    Each series of `histories` (weeks, K) gives one policy. To read that policy off, one order is
    made for a copy of the series at each stock.
    """
    # A policy that overrates demand orders at more stock than the optimal one could.
    levels = int(1.2 * item.ordering_levels) + 5
    sales = with_terms(sales_table(np.repeat(histories, levels, axis=1)), item)
    on_hand = np.tile(np.arange(levels), histories.shape[1])
    stock = pd.DataFrame({"sku": np.arange(len(on_hand)), "on_hand": on_hand})
    policies = model.order(sales, stock).sort_values("sku")["order"].to_numpy(float)
    costs = np.array([item.cost(policy) for policy in policies.reshape(-1, levels)])
    return Excess.of(costs - item.optimum, item.optimum)


def with_terms(sales: pd.DataFrame, item: Item) -> pd.DataFrame:
    return sales.assign(
        holding=item.holding, pack=item.pack_size, moq=item.min_order, line_cost=item.order_cost
    )


def fit_together(items: Sequence[Item], histories: Sequence[np.ndarray], **settings: Any) -> Model:
    """Fit one model for all items, whose costs and terms are columns."""
    tables = [
        with_terms(sales_table(history), item).assign(item=number)
        for number, (item, history) in enumerate(zip(items, histories, strict=True))
    ]
    sales = pd.concat(tables, ignore_index=True)
    sales["sku"] = sales.groupby(["item", "sku"]).ngroup()
    return ShrunkenSAA(
        Newsvendor(underage=1, overage="holding", pack_size="pack"),
        keys="sku",
        value="sales",
        date="date",
        lead_time=1,
        min_order="moq",
        order_cost="line_cost",
        **settings,
    ).fit(sales)


def learned_table(items: Sequence[Item], random: np.random.Generator) -> str:
    """Tabulate fits on many series of one item (alike), and on a panel of all items (mixed)."""
    panels = [draw_demand(item, HISTORY, SERIES, random) for item in items]
    scored = [panel[:, :SCORED_HISTORIES] for panel in panels]
    columns: dict[str, list[Excess]] = {}
    for name, settings in POLICIES.items():
        column = []
        for item, panel, histories in zip(items, panels, scored, strict=True):
            model = estimator_for(item, lead_time=1, **settings).fit(sales_table(panel))
            column.append(learned_excess(model, item, histories))
        columns[f"{name}, alike"] = column
    for name, settings in POLICIES.items():
        model = fit_together(items, scored, **settings)
        columns[f"{name}, mixed"] = [
            learned_excess(model, item, histories)
            for item, histories in zip(items, scored, strict=True)
        ]
    known = [known_excess(item) for item in items]
    rows = [
        [*item_cells(item), f"{excess:z.1f}", *map(str, learned)]
        for item, excess, *learned in zip(items, known, *columns.values(), strict=True)
    ]
    percents = {name: [cell.percent for cell in cells] for name, cells in columns.items()}
    by_item = markdown([*ITEM_HEADER, "Known", *columns], rows)
    return by_item + "\n" + summary_table({"Known": known} | percents)


def known_table(items: Sequence[Item]) -> str:
    percents = {"Lost sales, lead time 1, review 1": [known_excess(item) for item in items]}
    for timing in TIMINGS:
        problems = (PositionProblem(item, *timing) for item in items)
        kind = "Backorders" if timing.backorders else "Lost sales"
        percents[f"{kind}, lead time {timing.lead_time}, review {timing.review}"] = [
            known_excess_by_position(problem)
            for problem in problems
            if len(problem.positions) <= MAX_POSITIONS
        ]
    return summary_table(percents)


def lead_time_table(random: np.random.Generator) -> str:
    rows = []
    for item, lead_time in WITH_LEAD_TIMES:
        row = [*item_cells(item), str(lead_time)]
        for settings in POLICIES.values():
            _, excess = simulated_excess(item, lead_time, SIMULATED_WEEKS, random, **settings)
            row.append(str(excess))
        rows.append(row)
    return markdown([*ITEM_HEADER, "Lead time", *POLICIES], rows)


def item_cells(item: Item) -> list[str]:
    terms = {
        f"packs of {item.pack_size}": item.pack_size > 1,
        f"at least {item.min_order}": item.min_order > 0,
        f"{item.order_cost:g} an order": item.order_cost > 0,
    }
    terms_text = ", ".join(text for text, applies in terms.items() if applies)
    return [f"{item.mean:g}", f"{item.dispersion:g}", f"{item.holding:g}", terms_text]


def summary_table(percents: dict[str, list[float]]) -> str:
    rows = []
    for name, cells in percents.items():
        figures = np.mean(cells), np.quantile(cells, 0.9), np.max(cells)
        above_target = sum(cell > TARGET_PERCENT for cell in cells)
        rows.append(
            [name, *(f"{figure:.1f}" for figure in figures), f"{above_target} of {len(cells)}"]
        )
    return markdown(["Case", "Mean", "90th percentile", "Worst", f"Above {TARGET_PERCENT}%"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.lots", description=__doc__)
    tables = "learned", "known", "lead-times"
    parser.add_argument("table", nargs="?", choices=tables, default="learned")
    parser.add_argument("--random", type=int, metavar="N", help="Take N random items.")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    random = np.random.default_rng(options.seed)
    items = random_items(options.random, random) if options.random else ITEMS
    if options.table == "learned":
        print(learned_table(items, random))
    elif options.table == "known":
        print(known_table(items))
    else:
        print(lead_time_table(random))


if __name__ == "__main__":
    main()
