"""Replay a group of series from one origin of a backtest, for our policy and the baselines."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pandas as pd

from shrunken_spark.engines.chunks import apply
from shrunken_spark.engines.passes import add_by_key
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.checks.timing import count_timing_like_days
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.baselines import BASELINE_COUNT, RecentSales, baseline_orders
from shrunken_spark.ordering.core.lines import Lines
from shrunken_spark.ordering.core.planning import PlannedOrders
from shrunken_spark.ordering.core.simulation import Performance, Simulation, steady_start
from shrunken_spark.ordering.demand.source import DemandSource
from shrunken_spark.ordering.inputs.purchases import Suppliers, with_agreed_minimums
from shrunken_spark.ordering.inputs.term_settings import TermSettings
from shrunken_spark.ordering.policy import OrderPolicy
from shrunken_spark.ordering.replay.chunk_groups import ChunkGroup
from shrunken_spark.ordering.replay.joint import JointLimits
from shrunken_spark.ordering.replay.past_slots import PastSlots
from shrunken_spark.series.calendar import View
from shrunken_spark.series.chunk import SeriesChunk

# Our policy is replayed at these multiples of its holding factor, which trace its curve of stock
# against service. The first is the policy that a user gets.
FACTOR_MULTIPLES = (1.0, 0.2, 0.45, 2.2, 5.0)
# The policies lie side by side: ours, the baselines, and last the orders really placed, if given.
_OURS = slice(0, len(FACTOR_MULTIPLES))
_BASELINES = slice(_OURS.stop, _OURS.stop + BASELINE_COUNT)


@dataclass(frozen=True, kw_only=True)
class ReplayTotals:
    """One origin's results, summed over series.

    performance: (policies,) for each measure.
    series: the number with terms. unscored: the number left out, by reason.
    timing_like_days: as `count_timing_like_days` gives it.
    """

    performance: Performance
    series: int
    unscored: dict[str, int]
    timing_like_days: dict[str, int]

    def __add__(self, other: ReplayTotals) -> ReplayTotals:
        return ReplayTotals(
            performance=self.performance + other.performance,
            series=self.series + other.series,
            unscored=add_by_key(self.unscored, other.unscored),
            timing_like_days=add_by_key(self.timing_like_days, other.timing_like_days),
        )


@dataclass(frozen=True, kw_only=True)
class BacktestReplay:
    """The model stays that of the origin. Each order is made from what was known on its morning.

    periods: the length of the replay.
    baseline_window: the periods of which the baselines take the mean and standard deviation.
    budget: the most that the orders of one slot may be worth.
    value_sold: the sum of `value_sold_by` over all groups. None if there is only one group.
    """

    source: DemandSource
    term_settings: TermSettings
    holding_factor: float
    periods: int
    baseline_window: int
    budget: float | None = None
    value_sold: float | None = None

    @property
    def holding_factors(self) -> Array:
        return self.holding_factor * np.array(FACTOR_MULTIPLES)

    def value_sold_by(self, group: ChunkGroup) -> float:
        """What a period's sales were worth before the origin. Groups share a budget by this."""
        return sum(replay.value_sold for replay in self._chunk_replays(group))

    def totals(self, group: ChunkGroup) -> ReplayTotals:
        """Simulate every policy from the same start, against the group's real demand."""
        replays = self._chunk_replays(group)
        joint = None
        if self.term_settings.weighs_lines:
            joint = _JointOrdering(replays, self.holding_factors, self._budget_for(replays))
        for _ in replays[0].past.schedules:
            if any(replay.simulation.is_ordering.any() for replay in replays):
                orders = joint.orders() if joint else [replay.orders() for replay in replays]
                for replay, own_orders in zip(replays, orders, strict=True):
                    replay.place(own_orders)
            for replay in replays:
                replay.pass_slot()
        return reduce(operator.add, (replay.totals() for replay in replays))

    def _chunk_replays(self, group: ChunkGroup) -> list[_ChunkReplay]:
        return [apply(partial(_ChunkReplay, self), chunk) for chunk in group.chunks]

    def _budget_for(self, replays: list[_ChunkReplay]) -> float | None:
        if self.budget is None or not self.value_sold:
            return self.budget
        share = sum(replay.value_sold for replay in replays) / self.value_sold
        # Rounding drops the digits that depend on the order of the sums.
        return self.budget * round(share, 7)


class _ChunkReplay:
    """The replay of one chunk's K series, as it goes from slot to slot."""

    def __init__(self, replay: BacktestReplay, chunk: SeriesChunk) -> None:
        self._replay = replay
        self.chunk = chunk
        decider = replay.source.decider
        self._policy = OrderPolicy(replay.source, replay.term_settings, chunk)
        self.terms = self._policy.terms
        self.past = PastSlots.of(decider, chunk, replay.periods, self._policy.is_whole)
        self._sales_at_start = self._sales_before(decider.view.origin)
        self._has_terms = ~chunk.attributes.is_discontinued & ~self._policy.lacks_terms
        self._is_replayed = self._has_terms & self._sales_at_start.is_known

        policy_count = _BASELINES.stop + (self.past.real_orders is not None)
        self.simulation = Simulation(
            demand=np.where(self._is_replayed, self.past.demand, np.nan),
            start=steady_start(
                self._sales_at_start.mean, self._policy.is_whole, self.terms, policy_count
            ),
            terms=self.terms,
        )
        self._slot = 0
        self._performances: list[Performance] = []

    @property
    def value_sold(self) -> float:
        value = self._sales_at_start.mean * self.terms.unit_cost
        return float(value[self._is_replayed].sum())

    @property
    def is_ordering(self) -> Array:
        return self.simulation.is_ordering & self._is_replayed

    @property
    def recent_sales(self) -> RecentSales:
        return self._sales_before(self.past.schedules[self._slot].origin)

    @property
    def baseline_positions(self) -> Array:
        return self.simulation.inventory.of_policies(_BASELINES).position

    def plan(self) -> PlannedOrders:
        """Our policy's plan for each line alone, as the slot begins."""
        schedule = self.past.schedules[self._slot]
        return self._policy.plan(
            schedule,
            self._policy.outlook(schedule),
            self.simulation.inventory.of_policies(_OURS),
            holding_factors=self._replay.holding_factors,
            is_wanted=self.is_ordering,
        )

    def orders(self) -> Array:
        """(policies, K): what ours and the baselines order, if each line stands alone."""
        baselines = baseline_orders(self.recent_sales, self.baseline_positions, self.terms)
        return np.vstack([np.nan_to_num(self.plan().order), baselines])

    def place(self, orders: Array) -> None:
        """Place the `orders` of ours and the baselines, and any that were really placed."""
        if self.past.real_orders is not None:
            real = _really_ordered(self.past.real_orders, self._slot, self.terms.review)
            orders = np.vstack([orders, real])
        self.simulation.place(orders)

    def pass_slot(self) -> None:
        performance = self.simulation.pass_slot()
        self._performances.append(performance.map(lambda by_series: by_series.sum(axis=1)))
        self._slot += 1

    def totals(self) -> ReplayTotals:
        is_discontinued = self.chunk.attributes.is_discontinued
        has_terms = self._has_terms
        outlasts_replay = self.terms.lead_time >= len(self.past.demand)
        unscored = {
            "unscored_discontinued": is_discontinued,
            "unscored_no_terms": ~has_terms & ~is_discontinued,
            "unscored_no_recent_sales": has_terms & ~self._sales_at_start.is_known,
            "unscored_long_lead": self._is_replayed & outlasts_replay,
        }
        return ReplayTotals(
            performance=reduce(operator.add, self._performances),
            series=int(has_terms.sum()),
            unscored={reason: int(flags.sum()) for reason, flags in unscored.items()},
            timing_like_days=count_timing_like_days(self.terms, self.chunk.calendar, has_terms),
        )

    def _sales_before(self, origin: int) -> RecentSales:
        window = View.before(origin, self._replay.baseline_window)
        return RecentSales.of(self._policy.history.at(origin).demand(window))


class _JointOrdering:
    """Orders for all chunks of a group at once. Its arrays have the lines of all, end to end."""

    def __init__(
        self, replays: list[_ChunkReplay], holding_factors: Array, budget: float | None
    ) -> None:
        self._replays = replays
        self._holding_factors = holding_factors
        self._budget = budget
        by_chunk = [Suppliers.of(replay.chunk) for replay in replays]
        self._terms = records.concatenate([replay.terms for replay in replays])

        labels = pd.concat([each.labels for each in by_chunk])
        every_line = np.ones(len(labels), dtype=bool)
        purchase = records.concatenate(by_chunk).purchase(self._terms, is_ordered=every_line)
        self._purchase = with_agreed_minimums(purchase, labels)

    def orders(self) -> list[Array]:
        """(policies, K) for each chunk: what ours and the baselines order as the slot begins."""
        is_ordering = records.concatenate([replay.is_ordering for replay in self._replays])
        constraints = self._purchase.constraints.without_orders(~is_ordering)
        limits = JointLimits(replace(self._purchase, constraints=constraints), self._budget)
        orders = np.array([*self._ours(limits), *self._baselines(limits, is_ordering)])
        chunk_ends = np.cumsum([len(replay.terms) for replay in self._replays])
        return np.split(orders, chunk_ends[:-1], axis=1)

    def _ours(self, limits: JointLimits) -> list[Array]:
        planned = records.concatenate([replay.plan() for replay in self._replays])
        all_lines = [
            Lines.of(planned.of_policy(policy), self._terms, limits.purchase, factor)
            for policy, factor in enumerate(self._holding_factors)
        ]
        return [limits.for_our_policy(lines) for lines in all_lines]

    def _baselines(self, limits: JointLimits, is_ordering: Array) -> list[Array]:
        terms = self._terms
        recent = records.concatenate([replay.recent_sales for replay in self._replays])
        positions = records.concatenate([replay.baseline_positions for replay in self._replays])
        demand = np.where(is_ordering, recent.mean * terms.review_periods, 0)
        orders = baseline_orders(recent, positions, terms, limits.later_reviews(demand))
        return [limits.for_baseline(np.where(is_ordering, order, 0)) for order in orders]


def _really_ordered(real_orders: Array, slot: int, review: Array) -> Array:
    """(K,): the sum of the real orders (slots, K) from this slot until each series' next review."""
    from_slot_on = np.nan_to_num(real_orders[slot : slot + review.max()]).clip(0)
    is_in_review = np.arange(len(from_slot_on))[:, None] < review
    return np.where(is_in_review, from_slot_on, 0).sum(axis=0)
