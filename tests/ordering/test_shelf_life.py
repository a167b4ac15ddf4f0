"""Goods that expire: the projection and the simulation against plain loops, and whole orders."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from benchmarks.perishables import Shelf, draw_sales
from shrunken_spark import InputError, backtest, load_model
from shrunken_spark.mathematics.distributions import DistributionTable
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.cumulative import CumulativeDemand
from shrunken_spark.ordering.core.expiry import ExpiryProjection
from shrunken_spark.ordering.core.inventory import Cohorts, Inventory
from shrunken_spark.ordering.core.planning import plan_orders
from shrunken_spark.ordering.core.simulation import simulate, steady_start
from tests.ordering.buyer import MONDAY, SKUS, Orders, buyer, lines, ordered, sales, stock
from tests.ordering.core_inputs import from_one_anchor, terms_of

COSTS = dict(underage=2, overage=0.1, unit_cost=3)
STEADY = dict(COSTS, forecast="none", window=20)


def play(cohorts, deliveries, demand, life, oldest_first=True, backorders=False):
    """One path, unit by unit. Returns the units held, short and wasted at the end of each slot."""
    shelf = [expiry for expiry, units in cohorts for _ in range(int(units))]
    owed, slots = 0, []
    for slot, wanted in enumerate(demand):
        shelf = sorted(shelf + [slot + life] * int(deliveries.get(slot, 0)))
        short = 0
        for _ in range(int(wanted) + owed):
            if shelf:
                shelf.pop(0 if oldest_first else -1)
            else:
                short += 1
        owed = short if backorders else 0
        fresh = [expiry for expiry in shelf if expiry > slot + 1]
        slots.append((len(fresh), short, len(shelf) - len(fresh)))
        shelf = fresh
    return np.array(slots, dtype=float).T


def random_case(seed, **changes):
    random = np.random.default_rng(seed)
    lead_time, review = int(random.integers(0, 3)), int(random.integers(1, 4))
    life = int(random.integers(1, review + 3))
    cohorts = [(expiry, random.integers(0, 6)) for expiry in range(1, life + 1)]
    due = {slot: random.integers(0, 5) for slot in range(lead_time + 1)}
    paths = random.poisson(3, (lead_time + max(life, review), 1, 16)).astype(np.float32)
    terms = terms_of(1, lead_time=lead_time, review=review, shelf_life=life, **changes)
    inventory = Inventory(
        on_hand=np.array([[float(sum(units for _, units in cohorts))]]),
        due=np.array([due.get(slot, 0.0) for slot in range(terms.horizon)]).reshape(-1, 1, 1),
        cohorts=Cohorts(
            quantity=np.array([units for _, units in cohorts], float).reshape(-1, 1, 1),
            expiry=np.array([expiry for expiry, _ in cohorts], float)[:, None],
        ),
    )
    projection = ExpiryProjection(
        demand=CumulativeDemand(paths, np.array([True]), 0),
        terms=terms,
        inventory=inventory,
        slot_starts=np.arange(len(paths) + 1.0)[:, None],
    )

    def by_loops(order):
        deliveries = {**due, lead_time: due[lead_time] + order}
        played = [
            play(cohorts, deliveries, path, life, terms.sells_oldest_first, terms.backorders)
            for path in paths[:, 0].T
        ]
        held, short, wasted = np.mean(played, axis=0)
        in_review = slice(lead_time, lead_time + review)
        return held[in_review].sum(), short[in_review].sum(), wasted.sum()

    return projection, by_loops


@pytest.mark.parametrize("backorders", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_the_needs_give_the_outcome_of_any_order(seed, backorders):
    projection, by_loops = random_case(seed, backorders=backorders)
    projected = projection.needs_for_order()
    for order in (0, 1, 4, 9, 30):
        outcome = np.ravel(projected.outcome(np.array([[float(order)]])))
        assert outcome == pytest.approx(by_loops(order), abs=1e-5)


@pytest.mark.parametrize("seed", range(25))
def test_an_order_that_sells_first_has_the_holding_and_shortage_of_plain_loops(seed):
    projection, by_loops = random_case(seed, sells_oldest_first=False)
    for order in (0, 3, 11):
        outcome = projection.with_order(np.array([[float(order)]])).outcome(np.zeros((1, 1)))
        held, short, least_waste = by_loops(order)
        assert (outcome.held.item(), outcome.short.item()) == pytest.approx((held, short))
        # The loops leave out later orders, which can only take sales from these units.
        assert outcome.wasted.item() >= least_waste - 1e-6


@pytest.mark.parametrize("life", [1, 2, 3])
def test_the_order_has_the_least_cost_of_holding_shortage_and_waste(life):
    terms = terms_of(1, underage=4, overage=0.5, waste_cost=3, shelf_life=life)
    anchor = DistributionTable.on_grid(np.arange(12.0), np.ones((1, 12)))
    demand = from_one_anchor(anchor, np.zeros((4, 1)), np.ones((4, 1)))
    cohorts = Cohorts(np.full((1, 1, 1), 9.0), np.full((1, 1), float(life)))
    inventory = Inventory(np.full((1, 1), 9.0), np.zeros((2, 1, 1)), cohorts)
    planned = plan_orders(demand, terms, inventory, np.ones(1), paths=64)

    def cost_and_waste(order):
        paths = demand.paths(1 + life, 0, 64)[:, 0].T
        held, short, wasted = np.mean([play([(life, 9)], {1: order}, p, life) for p in paths], 0)
        return 0.5 * held[1] + 4 * short[1] + 3 * wasted.sum(), wasted.sum()

    best = min(range(20), key=lambda order: cost_and_waste(order)[0])
    assert planned.order.item() == best
    assert planned.waste.item() == pytest.approx(cost_and_waste(best)[1])


@pytest.mark.parametrize("backorders", [False, True])
@pytest.mark.parametrize("oldest_first", [False, True])
def test_the_simulation_agrees_with_plain_loops(oldest_first, backorders):
    random = np.random.default_rng(1)
    lives = [1, 2, 5, np.inf]
    demand, orders = random.poisson(4, (2, 40, len(lives))).astype(float)
    terms = terms_of(4, backorders, sells_oldest_first=oldest_first, shelf_life=lives, waste_cost=7)
    nothing = np.zeros((1, 4))
    start = Inventory(nothing, np.zeros((2, 1, 4)), Cohorts(nothing[None], np.ones((1, 4))))
    result = simulate(demand, start, terms, lambda slot, *_: orders[slot][None])
    for series, life in enumerate(lives):
        deliveries = dict(enumerate(orders[:, series], start=1))
        played = play([], deliveries, demand[:, series], life, oldest_first, backorders)
        held, short, wasted = played[:, 1:].sum(axis=1)
        assert result.waste[0, series] == wasted
        assert result.cost[0, series] == pytest.approx(0.05 * held + short + 7 * wasted)


def test_demand_beyond_the_paths_has_their_mean_and_variance():
    paths = np.random.default_rng(0).poisson(6, (1, 1, 256)).astype(np.float32)
    demand = CumulativeDemand(paths, np.array([True]), 0)
    beyond = demand.until(np.array([201.0])) - demand.until(np.array([1.0]))
    assert beyond.mean() == pytest.approx(200 * paths.mean(), rel=0.002)
    assert beyond.var() == pytest.approx(200 * paths.var(), rel=0.03)


def test_a_series_gets_the_same_plan_alone_as_among_others():
    random = np.random.default_rng(0)
    count = 30
    lives = random.choice([1, 2, 4, 9, 300, np.inf], count)
    timing = dict(lead_time=random.integers(0, 3, count), review=random.integers(1, 3, count))
    anchor = DistributionTable.on_grid(np.linspace(-2, 2, 9), np.ones((1, 9)))
    demand = from_one_anchor(anchor, random.uniform(2, 9, (7, count)), np.ones((7, count)))
    quantity = random.integers(0, 2, (3, 1, count)) * random.uniform(0, 9, (3, 1, count))
    expiry = np.minimum(np.sort(random.uniform(0.1, 6, (3, count)), axis=0), lives)
    for oldest_first in (True, False):
        terms = terms_of(count, shelf_life=lives, waste_cost=2, **timing)
        terms = replace(terms, sells_oldest_first=oldest_first)
        due = np.zeros((terms.horizon, 1, count))
        inventory = Inventory(quantity.sum(axis=0), due, Cohorts(quantity, expiry))
        together = plan_orders(demand, terms, inventory, np.ones(1))
        for series in np.arange(count)[:, None]:
            alone = plan_orders(
                demand.take(series),
                *(records.take(x, series) for x in (terms, inventory)),
                np.ones(1),
            )
            for name in ("order", "waste", "cost"):
                assert getattr(alone, name) == getattr(together, name)[:, series]


def ten_a_day():
    return sales(10, 40, "D").assign(qty=10.0)


def dated(*rows):
    """For every series, so many units that can be sold until so many days after MONDAY."""
    days = pd.Timedelta(days=1)
    return pd.concat([stock(units, expiry_date=MONDAY + last * days) for units, last in rows])


@pytest.mark.parametrize(
    ("rows", "order", "waste"),
    [
        ([(100, 0)], 10, 90),  # All that today does not sell is gone before the order arrives.
        ([(100, 1)], 0, 80),
        ([(4, 0), (9, 1)], 7, 0),
        ([(30, 0), (6, 2)], 4, 20),
    ],
)
def test_what_expires_before_it_sells_is_not_cover(rows, order, waste):
    result = ordered(ten_a_day(), dated(*rows), shelf_life=3, **STEADY)
    assert (result.order == order).all()
    assert result.table["expected_waste"].tolist() == pytest.approx([waste] * len(SKUS))
    assert not result.warnings


def test_expiry_dates_count_without_a_shelf_life():
    result = ordered(ten_a_day(), dated((100, 0)), **STEADY)
    assert (result.order == 10).all() and (result.table["expected_waste"] == 90).all()


def test_where_the_newest_sell_first_older_units_are_wasted():
    shelf = dated((12, 0), (10, 1))
    oldest, newest = (
        ordered(ten_a_day(), shelf, shelf_life=3, sold_first=first, **STEADY).table.loc["A"]
        for first in ("oldest", "newest")
    )
    assert (oldest["order"], oldest["expected_waste"]) == (0, 2)
    assert (newest["order"], newest["expected_waste"]) == (10, 12)


def test_an_order_that_would_sell_first_waits_until_short_dated_stock_is_gone():
    terms = dict(STEADY, shelf_life=7, review=7, lead_time=0, sold_first="newest")
    # Any order would waste the 60 units, and only the last day would go without.
    waiting = ordered(ten_a_day(), dated((60, 5)), **terms).table.loc["A"]
    assert (waiting["order"], waiting["expected_waste"]) == (0, 0)
    ordering = ordered(ten_a_day(), dated((10, 0)), **terms).table.loc["A"]
    assert (ordering["order"], ordering["expected_waste"]) == (70, 10)


@pytest.mark.parametrize("sold_first", ["oldest", "newest"])
def test_orders_are_near_the_optimum_of_the_test_bed(sold_first):
    shelf = Shelf(life=2, sold_first=sold_first)
    assert shelf.optimum() == pytest.approx(
        {"oldest": 2.954, "newest": 3.920}[sold_first], abs=1e-3
    )
    costs = shelf.our_costs(draw_sales(200, seed=0), scored=3, forecast="auto")
    assert costs.mean() < 1.04 * shelf.optimum()


@pytest.mark.parametrize(("life", "mean"), [(5, 20), (14, 5)])
def test_with_a_longer_life_newest_first_is_about_as_cheap_as_the_best_base_stock(life, mean):
    count, levels = 40, np.arange(2 * mean, 3 * mean + 5)[:, None]
    costs = dict(underage=3, overage=0.02, waste_cost=3)
    terms = terms_of(count, sells_oldest_first=False, shelf_life=life, **costs)
    anchor = DistributionTable.on_grid(np.arange(60.0), poisson.pmf(np.arange(60), mean)[None])
    known = from_one_anchor(anchor, np.zeros((4, count)), np.ones((4, count)))
    demand = np.random.default_rng(0).poisson(mean, (70, count)).astype(float)

    def cost(policies, order):
        start = steady_start(np.full(count, mean), True, terms, policies)
        return simulate(demand, start, terms, lambda _, stock, __: order(stock)).cost.sum(axis=1)

    ours = cost(1, lambda stock: plan_orders(known, terms, stock, np.ones(1)).order)
    assert ours < 1.06 * cost(len(levels), lambda stock: (levels - stock.position).clip(0)).min()


def test_a_date_within_a_week_counts_for_its_part_of_that_week():
    history = sales(70).assign(qty=70.0)
    result = ordered(history, dated((100, 2)), shelf_life=4, **STEADY | dict(lead_time=0))
    assert (result.order == 40).all()
    assert result.table["expected_waste"].tolist() == pytest.approx([70] * len(SKUS), abs=0.5)


def test_lives_in_days_hold_for_weekly_sales_and_for_open_orders():
    history = sales(70).assign(qty=70.0)
    settings = dict(STEADY, time_unit="day", lead_time=3, review=2, shelf_life=4)
    result = ordered(history, open_orders=lines(100, MONDAY), **settings)
    assert (result.order == 10).all()
    assert result.table["expected_waste"].tolist() == pytest.approx([60] * len(SKUS), abs=0.5)


def test_stock_that_has_expired_is_left_out_and_reported():
    result = ordered(ten_a_day(), dated((50, -1), (13, 2)), shelf_life=3, **STEADY)
    assert (result.order == 7).all()
    assert (result.note == "some stock has expired: not counted").all()
    assert result.warnings["expired_stock"].startswith("12 series")


def test_a_negative_row_is_taken_from_the_oldest_units():
    shelf = pd.concat([dated((30, 0), (6, 2)), stock(-25)])
    assert (ordered(ten_a_day(), shelf, shelf_life=3, **STEADY).order == 9).all()


@pytest.mark.parametrize(("life", "kinds"), [(3, {"undated_stock"}), (300, set())])
def test_stock_without_a_date_is_fresh_and_draws_a_warning_if_its_life_is_short(life, kinds):
    result = ordered(ten_a_day(), stock(5000), shelf_life=life, **STEADY)
    assert result.table["expected_waste"].tolist() == pytest.approx([5000 - 10 * life] * len(SKUS))
    assert set(result.warnings) == kinds


def test_a_long_life_or_a_far_date_leaves_the_order_as_it_was():
    usual = ordered(shelf=stock(30), **COSTS).order
    pd.testing.assert_series_equal(ordered(shelf=stock(30), shelf_life=400, **COSTS).order, usual)
    far = ordered(shelf=stock(30, expiry_date="9999-12-31"), **COSTS)
    pd.testing.assert_series_equal(far.order, usual)
    assert (far.table["expected_waste"] == 0).all()


def test_a_life_of_one_period_gives_the_newsvendor_with_the_cost_of_waste():
    plain = dict(forecast="none", lead_time=0, underage=2)
    perishable = ordered(shelf_life=1, overage=0.1, waste_cost=3, **plain).order
    assert perishable.tolist() == pytest.approx(ordered(overage=3, **plain).order.tolist(), abs=1)
    assert perishable.max() < ordered(overage=0.1, **plain).order.min()


def test_a_lot_is_not_bought_for_longer_than_it_keeps():
    terms = dict(STEADY, overage=0.001, order_cost=10)
    assert ordered(ten_a_day(), **terms).order["A"] > 400
    assert ordered(ten_a_day(), shelf_life=5, **terms).order["A"] == 50
    too_large = ordered(ten_a_day(), shelf_life=2, pack_size=100, **STEADY)
    assert too_large.order["A"] == 0 and "smallest lot" in too_large.note["A"]


def test_a_service_level_is_kept_whatever_it_wastes():
    result = ordered(shelf_life=1, unit_cost=1000)
    assert result.order.tolist() == pytest.approx(ordered().order.tolist(), abs=1)
    assert not result.warnings


def test_a_life_shorter_than_the_review_buys_only_what_sells_and_warns():
    result = ordered(ten_a_day(), shelf_life=2, review=7, **STEADY)
    assert (result.order == 20).all() and "short_shelf_life" in result.warnings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("life", [3, 7])
def test_a_pack_may_outlast_a_life_that_ends_within_the_review(life):
    terms = dict(STEADY, underage=40, pack_size=12, review=7, shelf_life=life)
    assert (ordered(ten_a_day().assign(qty=1.0), **terms).order == 12).all()


def test_dates_under_another_heading_draw_a_warning_if_there_is_a_shelf_life():
    result = ordered(shelf=stock(best_before=MONDAY), shelf_life=9, **COSTS)
    assert "rename it to expiry_date" in result.warnings["unused_column"]


def test_a_missing_cost_of_waste_draws_a_warning():
    result = ordered(shelf_life=2, underage=2, overage=0.1)
    assert "Give unit_cost or waste_cost" in result.warnings["missing_cost"]


@pytest.mark.parametrize("life", [0, -3, 2.5])
def test_a_shelf_life_that_is_no_whole_number_is_refused(life):
    items = pd.DataFrame({"sku": SKUS, "life": [life, *[np.nan] * 11]})
    with pytest.raises(InputError, match=r"sku=A has a shelf_life .* leave the cell empty"):
        ordered(items=items, shelf_life="life", **COSTS)


def test_the_backtest_charges_every_policy_for_its_waste():
    estimator = buyer(shelf_life=2, forecast="none", window=20, **COSTS)
    result = backtest(estimator, sales(4, 80), origins=2)
    covers = result.frontier[result.frontier["policy"] == "cover"]
    assert covers["waste"].is_monotonic_increasing and covers["waste"].iloc[-1] > 3
    parts = result.frontier[["holding_cost", "shortage_cost"]].sum(axis=1)
    np.testing.assert_allclose(result.frontier["cost"], parts + 3 * result.frontier["waste"])
    assert result.headline["saving"] > 0


def test_a_saved_model_keeps_its_shelf_life(tmp_path):
    buyer(shelf_life=3, sold_first="newest", **STEADY).fit(ten_a_day()).save(tmp_path / "m.json")
    result = Orders(load_model(tmp_path / "m.json"), ten_a_day(), dated((12, 0), (10, 1)))
    assert (result.order == 10).all()
