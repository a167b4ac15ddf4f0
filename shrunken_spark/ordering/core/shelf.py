"""Cohorts of stock that arrive, sell in turn and expire, along each path of demand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shrunken_spark.mathematics.batch import Array


@dataclass(frozen=True, kw_only=True)
class Supply:
    """L cohorts that are on hand or still to come.

    quantity: (L, F, K). arrival, expiry: (L, K), the slots between which a cohort can be sold.
    """

    quantity: Array
    arrival: Array
    expiry: Array

    def __add__(self, other: Supply) -> Supply:
        both = {name: [column, getattr(other, name)] for name, column in vars(self).items()}
        return Supply(**{name: np.concatenate(columns) for name, columns in both.items()})

    def in_selling_order(self, oldest_first: bool) -> Supply:
        """Sort each series' cohorts. Empty ones go last, where they neither arrive nor expire."""
        is_empty = ~self.quantity.any(axis=1)
        order = np.lexsort((self.expiry if oldest_first else -self.expiry, is_empty), axis=0)
        order = order[: (~is_empty).sum(axis=0).max()]
        return Supply(
            quantity=np.take_along_axis(self.quantity, order[:, None], axis=0),
            arrival=np.take_along_axis(np.where(is_empty, np.inf, self.arrival), order, axis=0),
            expiry=np.take_along_axis(np.where(is_empty, np.inf, self.expiry), order, axis=0),
        )


class Shelf:
    """The units of each cohort along each path, (L, F, K, P), as time passes.

    units_wasted: (F, K), the mean over the paths of all that has expired so far.
    """

    def __init__(self, supply: Supply, path_count: int) -> None:
        self._supply = supply
        self._units = np.zeros((*supply.quantity.shape, path_count), np.float32)
        self.units_wasted = np.zeros(supply.quantity.shape[1:])

    @property
    def stock(self) -> Array:
        """(F, K, P): the units of all cohorts together."""
        return self._units.sum(axis=0)

    def pass_time(self, start: Array, end: Array, demand: Array) -> None:
        """Receive at `start` (K,), sell, and throw away at `end` (K,).

        demand: (F, K, P). It is lowered in place to the part that is not met.
        """
        supply = self._supply
        is_real = start < end
        cohort, series = np.nonzero(is_real & (supply.arrival == start))
        self._units[cohort, :, series] = supply.quantity[cohort, :, series][..., None]

        is_on_sale = is_real & (supply.arrival <= start) & (start < supply.expiry)
        for index in np.flatnonzero(is_on_sale.any(axis=1)):
            sold = np.minimum(self._units[index], demand)
            self._units[index] -= sold
            demand -= sold

        cohort, series = np.nonzero(is_on_sale & (supply.expiry == end))
        wasted = self._units[cohort, :, series].mean(axis=-1, dtype=float)
        np.add.at(self.units_wasted.T, series, wasted)
        self._units[cohort, :, series] = 0
