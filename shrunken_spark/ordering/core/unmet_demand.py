"""From the demand that a shelf leaves unmet to the needs of today's order."""

from __future__ import annotations

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.core.needs import Needs
from shrunken_spark.ordering.core.projection import Projected
from shrunken_spark.ordering.core.shelf import Shelf
from shrunken_spark.ordering.core.terms import Terms


class UnmetDemand:
    """A log of what each path leaves unmet, from one event to the next.

    owed: (F, K, P), the backorders. It stays zero if sales are lost.
    """

    def __init__(self, terms: Terms, on_hand: Array, path_count: int) -> None:
        self._terms = terms
        shape = (*on_hand.shape, path_count)
        self.owed = np.zeros(shape, np.float32)
        self.owed += np.maximum(-on_hand, 0)[..., None]
        self._has_run_out_early = np.zeros(shape, dtype=bool)
        self._stock_at_arrival = np.zeros(on_hand.shape)
        # The shortfall is the sales lost since the order's arrival, or the backorders.
        self._shortfall = np.zeros(shape, np.float32)
        self._shortfall_in_life = np.zeros(shape, np.float32)
        self._largest_shortfall = np.zeros(shape, np.float32)

        checkpoints = int(terms.checkpoints[0])
        self._checkpoints_passed = np.zeros(len(terms), dtype=np.int64)
        self._holding_needs = np.empty((checkpoints, *shape), np.float32)
        self._shortage_needs = np.empty((checkpoints, *shape), np.float32)
        self._units_always_held = np.zeros(on_hand.shape)
        self._units_always_short = np.zeros((checkpoints, *on_hand.shape))

    def note_arrival(self, is_arriving: Array, stock: Array) -> None:
        """Keep the mean `stock` (F, K) of the series whose order `is_arriving` (K,)."""
        net_stock = stock - self.owed.mean(axis=-1, dtype=float)
        self._stock_at_arrival[:, is_arriving] = net_stock[:, is_arriving]

    def record(self, start: Array, end: Array, unmet: Array, shelf: Shelf) -> None:
        """Take in the `unmet` demand (F, K, P) between two events, which includes backorders."""
        terms = self._terms
        is_real = start < end
        is_early = is_real & (end <= terms.lead_time)
        is_in_life = is_real & ~is_early & (end <= terms.lead_time + terms.shelf_life)
        is_in_review = is_real & ~is_early & (end <= terms.protection_interval)

        if terms.backorders:
            self.owed = self._shortfall = unmet
            np.maximum(
                self._largest_shortfall,
                unmet,
                out=self._largest_shortfall,
                where=(is_in_life & is_in_review)[:, None],
            )
        else:
            np.add(self._shortfall, unmet, out=self._shortfall, where=~is_early[:, None])
        np.copyto(self._shortfall_in_life, self._shortfall, where=is_in_life[:, None])

        if is_early.any():
            self._has_run_out_early |= (unmet > 0) & is_early[:, None]
            self.note_arrival(end == terms.lead_time, shelf.stock.mean(axis=-1, dtype=float))
        is_whole_slot = end % 1 == 0
        is_checkpoint = is_in_review & is_whole_slot & terms.is_checkpoint(end - terms.lead_time)
        if is_checkpoint.any():
            self._record_checkpoint(np.flatnonzero(is_checkpoint), end, shelf.stock)

    def _record_checkpoint(self, series: Array, slot: Array, stock: Array) -> None:
        # Indexing with two arrays puts their axis first, so all arrays here are (series, F, P).
        stock = stock.swapaxes(0, 1)[series]
        shortfall = self._shortfall.swapaxes(0, 1)[series]
        shortfall_in_life = self._shortfall_in_life.swapaxes(0, 1)[series]
        need = np.where(shortfall_in_life > 0, shortfall_in_life, -stock)
        # Once the order has expired, none of it is held, whatever its size.
        has_expired = (slot >= self._terms.lead_time + self._terms.shelf_life)[series]
        holding_need = np.where(has_expired[:, None, None], np.inf, need)

        checkpoint = self._checkpoints_passed[series]
        self._shortage_needs[checkpoint, :, series] = need
        self._holding_needs[checkpoint, :, series] = holding_need
        self._checkpoints_passed[series] += 1
        held_anyway = stock * (holding_need > 0)
        self._units_always_held[:, series] += held_anyway.mean(axis=-1, dtype=float).T
        if has_expired.any():
            short_anyway = np.maximum(shortfall - shortfall_in_life, 0)
            self._units_always_short[checkpoint, :, series] = short_anyway.mean(-1, dtype=float)

    def projected(self, units_wasted: Array) -> Projected:
        terms = self._terms
        # Backorders are charged at every checkpoint, and lost sales once, at the last.
        charged = slice(None) if terms.backorders else slice(-1, None)
        largest = self._largest_shortfall
        never_expires = np.isinf(terms.shelf_life)[:, None]
        return Projected(
            stock_at_arrival=self._stock_at_arrival,
            stockout_before_arrival=self._has_run_out_early.mean(axis=-1),
            needs=Needs(
                holding=self._holding_needs,
                shortage=self._shortage_needs[charged],
                waste=np.where(never_expires, np.inf, self._shortfall_in_life),
            ),
            largest_need=np.where(largest > 0, largest, self._shortage_needs[-1]),
            units_always_held=self._units_always_held,
            units_always_short=self._units_always_short[charged].sum(axis=0),
            units_always_wasted=units_wasted,
        )
