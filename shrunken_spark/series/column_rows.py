"""The rows of one column that is known in advance, and how rows of one day or period combine."""

from __future__ import annotations

import enum
from dataclasses import dataclass

import numpy as np

from shrunken_spark.mathematics.batch import Array, run_starts
from shrunken_spark.series.axis import Axis
from shrunken_spark.series.frequency import DAY


class Role(enum.Enum):
    """What a column holds. A flag is a number."""

    NUMBER = enum.auto()
    CATEGORY = enum.auto()
    OWN_FORECAST = enum.auto()


@dataclass(frozen=True)
class ColumnRows:
    """N filled cells of a column, each with its series and its date. All are (N,)."""

    series: Array
    ordinals: Array
    values: Array

    @property
    def days(self) -> Array:
        return self.ordinals // DAY

    def take(self, index: Array) -> ColumnRows:
        return ColumnRows(self.series[index], self.ordinals[index], self.values[index])

    def by_day(self, role: Role) -> ColumnRows:
        """Return one row for each series and day, in that order."""
        days = self.days
        first_day = days.min(initial=0)
        day_count = days.max(initial=0) - first_day + 1
        cells, values = _one_per_cell(self.series * day_count + days - first_day, self.values, role)
        order = np.argsort(cells, kind="stable")
        series, day = np.divmod(cells[order], day_count)
        return ColumnRows(series, (first_day + day) * DAY, values[order])

    def overridden_by(self, other: ColumnRows) -> ColumnRows:
        """Join two results of `by_day`. Where both have a series' day, take the other's row."""
        both = ColumnRows(
            np.concatenate([other.series, self.series]),
            np.concatenate([other.ordinals, self.ordinals]),
            np.concatenate([other.values, self.values]),
        )
        both = both.take(np.lexsort((both.ordinals, both.series)))  # This sort is stable.
        return both.take(run_starts(both.series, both.ordinals))

    def write_by_period(self, column: Array, role: Role, axis: Axis, first_place: int) -> None:
        """Write rows that stand for whole periods into `column` (T, K), from a place on."""
        series_count = column.shape[1]
        place = axis.place(self.ordinals)
        is_inside = (place >= first_place) & (place < axis.length)
        cell = place * series_count + self.series
        cells, values = _one_per_cell(cell[is_inside], self.values[is_inside], role)
        np.put(column, cells, values)


def _one_per_cell(cell: Array, values: Array, role: Role) -> tuple[Array, Array]:
    """Return the distinct cells, and the value of each.

    A cell is one series on one day or in one period, and can have many rows. Numbers are averaged
    over those rows, and own forecasts are added up.
    """
    if run_starts(np.sort(cell, kind="stable")).all():
        return cell, values
    order = np.lexsort((values, cell))  # Sorted values make the sums independent of row order.
    cell = cell[order]
    values = values[order]
    starts = np.flatnonzero(run_starts(cell))
    if role is Role.CATEGORY:
        # The empty category has the code 0, so the maximum prefers any other.
        return cell[starts], np.maximum.reduceat(values, starts)
    sums = np.add.reduceat(values, starts)
    if role is Role.OWN_FORECAST:
        return cell[starts], sums
    return cell[starts], sums / np.diff(starts, append=len(cell))
