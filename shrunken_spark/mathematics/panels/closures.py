"""Tell from its history on which holidays a daily series is closed.

A day is empty if it has no row or a zero. An empty holiday is evidence of closing in so far as the
series usually sells on that weekday: the evidence is -log(the chance of an empty day).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.holidays import HolidaysOnAxis
from shrunken_spark.mathematics.panels.smoothing import lagged, safe_ratio, window_sums

_WEEK = 7
# The chance of an empty day is measured over so many weeks on either side.
_WEEKS_AROUND = 26
# A series is closed if its run of empty holidays would come by chance once in 50 times.
_ENOUGH_EVIDENCE = math.log(50)
# It can also be closed up to so many days from a holiday, such as on Easter Sunday. There are many
# such days, so each needs more evidence.
_MOST_DAYS_AWAY = 2
_ENOUGH_EVIDENCE_AWAY = math.log(1000)
# A series is closed on every holiday if so many were empty, and none had sales.
_HOLIDAYS_FOR_A_RULE = 4
# Less evidence than this comes from a day that is often empty anyway.
_SOME_EVIDENCE = math.log(5)


class Closures(NamedTuple):
    """(T, K) each.

    expected: the days on which earlier holidays say that the series is closed.
    actual: the past days on which it was, as far as those and the day itself say.
    """

    expected: Array
    actual: Array


def closures_of(values: Array, known: int, holidays: HolidaysOnAxis) -> Closures:
    """Return the closed days of series with daily `values` (T, K), of which `known` are history."""
    nearest = holidays.nearest()
    has_holiday = nearest.holiday >= 0
    is_holiday = has_holiday & (nearest.offset == 0)
    has_sale = np.nan_to_num(values) != 0
    is_in_life = (np.cumsum(has_sale, axis=0) > 0) & (np.arange(len(values)) < known)[:, None]
    is_empty = is_in_life & ~has_sale
    chance = _chance_of_empty(is_empty, is_counted=is_in_life & ~is_holiday[:, None])
    evidence = np.where(is_empty, -np.log(chance), 0)

    # Add up the evidence of each day's anniversaries, back to the last one with a sale.
    days = np.flatnonzero(has_holiday & (np.abs(nearest.offset) <= _MOST_DAYS_AWAY))
    earlier = nearest.anniversaries[:, days]
    is_on_axis = (earlier >= 0)[..., None]
    was_open = np.logical_or.accumulate(has_sale[earlier] & is_on_axis)
    earlier_evidence = np.where(is_on_axis & ~was_open, evidence[earlier], 0).sum(axis=0)
    needed = np.where(is_holiday[days], _ENOUGH_EVIDENCE, _ENOUGH_EVIDENCE_AWAY)[:, None]

    on_holiday = is_holiday[:, None]
    empty_holidays = np.cumsum(on_holiday & (evidence > _SOME_EVIDENCE), axis=0)
    open_holidays = np.cumsum(on_holiday & has_sale, axis=0)
    closes_on_all = lagged((empty_holidays >= _HOLIDAYS_FOR_A_RULE) & (open_holidays == 0), 1)

    expected = on_holiday & closes_on_all
    expected[days] |= earlier_evidence >= needed
    actual = expected.copy()
    actual[days] |= earlier_evidence + evidence[days] >= needed
    return Closures(expected, actual & is_empty)


def _chance_of_empty(is_empty: Array, is_counted: Array) -> Array:
    """Return (T, K): the chance of an empty day, from its weekday and from any gap around it."""
    empty = (is_empty & is_counted).astype(np.float32)
    counted = is_counted.astype(np.float32)
    on_weekday = np.empty_like(empty)
    for first in range(min(_WEEK, len(empty))):
        days = slice(first, None, _WEEK)
        empty_days = window_sums(empty[days], _WEEKS_AROUND, _WEEKS_AROUND) - empty[days]
        all_days = window_sums(counted[days], _WEEKS_AROUND, _WEEKS_AROUND) - counted[days]
        # Half an empty day is added, so that a short history gives little evidence.
        on_weekday[days] = (empty_days + 0.5) / (all_days + 1)

    # A day within a longer gap, such as a refit, says nothing of the holiday. One unusually empty
    # day beside it, such as its eve, is no such gap.
    unusually_empty = window_sums((empty - on_weekday) * counted, _WEEK, _WEEK) - empty - 1
    in_a_gap = safe_ratio(np.maximum(unusually_empty, 0), window_sums(counted, _WEEK, _WEEK))
    return np.minimum(on_weekday + in_a_gap, 1)
