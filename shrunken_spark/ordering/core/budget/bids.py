"""What each line would buy at each price on money.

The price is the expected cost that a unit of money must save. A line rises in steps towards its
order, each of which saves less for its money than the one before. Prices are counted in bins.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from shrunken_spark.mathematics.batch import Array, run_starts
from shrunken_spark.ordering.core import records
from shrunken_spark.ordering.core.curves import interpolate
from shrunken_spark.ordering.core.lines import Lines, Purchase, shares_before

# Each bin is half a percent wide. Bin 0 holds the steps that save nothing in this review.
_BIN_WIDTH = 0.005
_LOWEST_PRICE = 1e-12
BINS = math.ceil(-2 * math.log(_LOWEST_PRICE) / _BIN_WIDTH)
# A budget has about so many digits in ticks. Sums of whole ticks are then exact as floats.
_DIGITS = 12
# A value that is above a whole number of ticks only by the rounding of a product counts as that.
_TICK_TOLERANCE = 0.01
# The saving of less than this share of an order is too small to be told from rounding errors.
_SIZEABLE_SHARE = 0.01
_CLEARLY_LESS = 0.95
_LINES_AT_ONCE = 10_000
# With more than so many lines, a supplier's bundle should be within this share of its minimum.
_MANY_LINES = 32
_LARGEST_OVERSHOOT = 0.01
# A baseline has its quantities cut by shares of this size.
_EVEN_CUTS = np.linspace(0, 1, 9)


def tick_of(budget: float) -> float:
    """The money in a tick. It is a power of ten, so that prices in cents are whole ticks."""
    return 10.0 ** (math.floor(math.log10(max(budget, 1e-6))) - _DIGITS)


def ticks_in(budget: float) -> int:
    return math.floor(budget / tick_of(budget) + _TICK_TOLERANCE)


def price_of(price_bin: int) -> float:
    return _LOWEST_PRICE * math.exp(_BIN_WIDTH * price_bin)


@dataclass(frozen=True, kw_only=True)
class Bids:
    """The steps of K lines. Step g leads from point g to point g + 1.

    quantity: (G, K), ascending from what a line must buy up to what it buys without a budget.
        With suppliers' minimums it has one more row than the curve, for the bundle.
    curve_quantity, saving: quantities over that same range, and the expected cost that each saves.
    price_bin: (G - 1, K), what each step saves for a unit of money. It never rises.
    bundle: (K,), the line's part of the best way to reach its supplier's minimum. These parts are
        each line's first step, and are bought together or not at all.
    bundle_ticks: (K,), the value of that whole bundle. It is 0 for a line without a minimum.
    """

    purchase: Purchase
    tick: float
    quantity: Array
    curve_quantity: Array
    saving: Array
    price_bin: Array
    bundle: Array
    bundle_ticks: Array

    @classmethod
    def of(cls, lines: Lines, order: Array, budget: float) -> Bids:
        """The bids of our policy, whose lines would be the `order` (K,) without a budget."""
        # A large supplier's lines are taken a few at a time, to keep the working arrays small.
        parts = [
            slice(first, first + _LINES_AT_ONCE) for first in range(0, len(lines), _LINES_AT_ONCE)
        ]
        alone = (
            cls._of_single_lines(records.take(lines, part), order[part], budget) for part in parts
        )
        return records.concatenate(list(alone))._with_bundles(ticks_in(budget))

    @classmethod
    def _of_single_lines(cls, lines: Lines, order: Array, budget: float) -> Bids:
        economics = lines.economics
        outcome = lines.curves.up_to(order)
        quantity = outcome.quantity
        # A lot's waste is the price of all the reviews that it serves, and not of this one alone.
        reviews_lasted = order / np.maximum(economics.later_mean, 1e-30)
        reviews_lasted = np.clip(reviews_lasted, 1, lines.reviews_of_life)
        waste_cost = lines.waste_cost(outcome) / np.where(economics.has_lots, reviews_lasted, 1)
        cost = lines.review_cost(outcome) + waste_cost
        # A part of a lot pays the whole order cost, but puts off only that part of the next one.
        share_not_bought = 1 - quantity / np.where(order > 0, order, 1)
        cost += np.where(quantity > 0, economics.order_cost * share_not_bought, 0)
        saving = np.maximum.accumulate(cost[0] - cost)
        return cls._from_savings(lines.purchase, quantity, saving, budget)

    @classmethod
    def for_even_cuts(cls, purchase: Purchase, order: Array, budget: float) -> Bids:
        """The bids of a baseline, which a budget cuts by the same share on every line."""
        quantity, _ = purchase.constraints.neighbours(_EVEN_CUTS[:, None] * order)
        quantity[-1] = order
        share = quantity / np.where(order > 0, order, 1)
        saving = order * purchase.unit_cost * (share - share**2 / 2)
        return cls._from_savings(purchase, quantity, saving, budget)._with_bundles(ticks_in(budget))

    @classmethod
    def _from_savings(
        cls,
        purchase: Purchase,
        quantity: Array,
        saving: Array,
        budget: float,
    ) -> Bids:
        constraints = purchase.constraints
        smallest = _least_worth_ordering(quantity, saving)
        constraints = replace(constraints, min_order=np.maximum(constraints.min_order, smallest))

        # What a line must buy, and what is free, takes no part in the bidding.
        forced, _ = constraints.neighbours(np.zeros(len(purchase)))
        is_free = (purchase.unit_cost == 0) & (purchase.supplier_minimum == 0)
        first = np.where(is_free, quantity[-1], np.minimum(forced, quantity[-1]))
        points = np.maximum(np.where(quantity > 0, np.maximum(quantity, smallest), 0), first)
        if (points != quantity).any():
            (saving,) = interpolate(points, quantity, [saving])
        no_bundle = np.zeros(len(purchase))
        return cls(
            purchase=replace(purchase, constraints=constraints),
            tick=tick_of(budget),
            quantity=points,
            curve_quantity=points,
            saving=saving,
            price_bin=_price_bins(points, saving, purchase.unit_cost),
            bundle=no_bundle,
            bundle_ticks=no_bundle,
        )

    def __len__(self) -> int:
        return len(self.purchase)

    def ticks(self, quantity: Array) -> Array:
        """The value of quantities (..., K), rounded up to whole ticks."""
        return np.ceil(quantity * self.purchase.unit_cost / self.tick - _TICK_TOLERANCE)

    def saving_at(self, quantity: Array) -> Array:
        (saving,) = interpolate(quantity, self.curve_quantity, [self.saving])
        return saving

    def bought_from(self, price_bin: Array | int) -> Array:
        """(K,): the quantities if every step in this bin and the higher ones is bought."""
        steps = (self.price_bin >= price_bin).sum(axis=0)
        return self.quantity[steps, np.arange(len(self))]

    def _with_bundles(self, budget_ticks: int) -> Bids:
        """Make the best steps that reach each supplier's minimum into one step of all its lines."""
        purchase = self.purchase
        if not purchase.has_minimums:
            return self
        totals = purchase.supplier_totals
        has_minimum = purchase.supplier_minimum > 0
        bundle = np.where(has_minimum, self._best_way_to_minimum(budget_ticks), self.quantity[0])
        is_forced = totals(self.quantity[0]) > 0
        first = np.where(is_forced, bundle, self.quantity[0])
        quantity = np.vstack([first, np.maximum(self.quantity, bundle)])

        value = np.maximum(totals(bundle * purchase.unit_cost), 1e-300)
        bundle_bin = np.maximum(_bin_of(totals(self.saving_at(bundle)) / value), 1)
        bundle_bin = np.where(has_minimum & ~is_forced, bundle_bin, BINS)
        # No later step may be bought before the bundle.
        price_bin = np.vstack([bundle_bin, np.minimum(self.price_bin, bundle_bin - 1)])
        is_bundled = has_minimum & ~is_forced
        return replace(
            self,
            quantity=quantity,
            price_bin=np.minimum(price_bin, BINS - 1).astype(np.int16),
            bundle=np.where(is_bundled, bundle, 0),
            bundle_ticks=np.where(is_bundled, totals(self.ticks(bundle)), 0),
        )

    def _best_way_to_minimum(self, budget_ticks: int) -> Array:
        """(K,): the quantities once each supplier's best steps have just reached its minimum."""
        purchase = self.purchase
        totals = purchase.supplier_totals
        just_short, best = self._best_steps(self.quantity[0], most=self.quantity[-1])

        # A large last pack overshoots the minimum, and may leave no room for another supplier.
        # Among many lines, the next best steps save nearly as much, and so take its place.
        allowed_excess = _LARGEST_OVERSHOOT * purchase.supplier_minimum
        has_many_lines = totals(self.quantity[-1] > 0) > _MANY_LINES
        overshoots = has_many_lines & (-purchase.value_lacking(best) > allowed_excess)
        if overshoots.any():
            room = np.maximum(purchase.value_lacking(just_short), 0) + allowed_excess
            fitting = just_short + room / np.maximum(purchase.unit_cost, 1e-30)
            most, _ = purchase.constraints.neighbours(np.minimum(fitting, self.quantity[-1]))
            _, closer = self._best_steps(just_short, np.maximum(most, just_short))
            best = np.where(overshoots & purchase.reaches_minimum(closer), closer, best)

        # What overshoot is left can exceed the budget, although the minimum is within it.
        # For goods of any amount, so can the mere rounding of their values.
        just_short = np.where(purchase.constraints.step > 0, just_short, just_short * (1 - 1e-8))
        just_short, _ = purchase.constraints.neighbours(just_short)
        tight = self._least_to_minimum(just_short)
        is_too_dear = totals(self.ticks(best)) > budget_ticks
        return np.where(is_too_dear & purchase.reaches_minimum(tight), tight, best)

    def _best_steps(self, start: Array, most: Array) -> tuple[Array, Array]:
        """Take each supplier's best steps from `start` (K,) towards `most`, up to its minimum.

        Returns the quantities (K,) with the last step rounded down, and with it rounded up.
        """
        purchase = self.purchase
        supplier = purchase.supplier_number
        lacking = purchase.supplier_minimum - purchase.supplier_totals(start * purchase.unit_cost)
        points = np.clip(self.quantity, start, most)
        units = np.diff(points, axis=0)
        step, line = np.nonzero((units > 0) & (lacking > 0))
        # The last key of `lexsort` is the major one.
        in_turn = np.lexsort(
            (purchase.key_hash[line], step, -self.price_bin[step, line], supplier[line])
        )
        step, line = step[in_turn], line[in_turn]

        share_per_unit = purchase.unit_cost[line] / lacking[line]
        before = shares_before(units[step, line] * share_per_unit, supplier[line])
        units_needed = np.maximum(1 - before, 0) / np.maximum(share_per_unit, 1e-300)
        reached = np.minimum(points[step, line] + units_needed, points[step + 1, line])
        quantity = start.copy()
        np.maximum.at(quantity, line[before < 1], reached[before < 1])
        rounded_down, rounded_up = purchase.constraints.neighbours(quantity)
        return np.clip(rounded_down, start, most), np.clip(rounded_up, start, most)

    def _least_to_minimum(self, quantity: Array) -> Array:
        """(K,): raise the line of each supplier that reaches its minimum for the least money."""
        purchase = self.purchase
        lacking = purchase.value_lacking(quantity)
        # A little more keeps the sum from falling short again by its rounding.
        lacking = np.where(lacking > 0, lacking + 1e-12 * purchase.supplier_minimum, 0)
        needed = quantity + lacking / np.maximum(purchase.unit_cost, 1e-30)
        _, raised = purchase.constraints.neighbours(np.minimum(needed, self.quantity[-1]))
        can_reach = (needed <= self.quantity[-1]) & (lacking > 0)
        added = np.where(can_reach, (raised - quantity) * purchase.unit_cost, np.inf)
        in_turn = np.lexsort((purchase.key_hash, added, purchase.supplier_number))
        cheapest = in_turn[run_starts(purchase.supplier_number[in_turn])]
        is_raised = np.zeros(len(self), dtype=bool)
        is_raised[cheapest] = can_reach[cheapest]
        return np.where(is_raised, raised, quantity)


def _least_worth_ordering(quantity: Array, saving: Array) -> Array:
    """(K,): the quantity that saves the most per unit, if the first units save clearly less.

    That is so with an order cost, and where the first units only make older ones expire.
    """
    line = np.arange(quantity.shape[-1])
    is_sizeable = quantity > _SIZEABLE_SHARE * quantity[-1]
    saving_per_unit = np.where(is_sizeable, saving / np.maximum(quantity, 1e-30), 0)
    best, first = saving_per_unit.argmax(axis=0), is_sizeable.argmax(axis=0)
    starts_poorly = saving_per_unit[first, line] < _CLEARLY_LESS * saving_per_unit[best, line]
    return np.where(starts_poorly, quantity[best, line], 0)


def _price_bins(quantity: Array, saving: Array, unit_cost: Array) -> Array:
    """(G - 1, K): each step's bin. A step gets at least the price of any that follows it."""
    units = np.diff(quantity, axis=0)
    money = np.maximum(units * unit_cost, 1e-30)
    price = np.where(units > 0, np.diff(saving, axis=0) / money, 0)
    return _bin_of(np.maximum.accumulate(price[::-1])[::-1])


def _bin_of(price: Array) -> Array:
    bins = np.log(np.maximum(price / _LOWEST_PRICE, 1)) / _BIN_WIDTH
    return np.minimum(bins, BINS - 1).astype(np.int16)
