"""How each covariate becomes columns of a regression, as learned from the history."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.smoothing import decayed_mean

# The kinds of covariate. Saved models hold these names.
FLAG = "flag"
NUMBER = "number"
LOGARITHM = "logarithm"  # A number that is always positive, and enters by its logarithm.
CATEGORY = "category"
UNUSED = "unused"
KINDS = (FLAG, NUMBER, LOGARITHM, CATEGORY, UNUSED)

_MOST_CATEGORIES = 60
_EMPTY_CATEGORY = 0.0
# An effect is extrapolated beyond the past range by at most this share of the range.
_EXTRAPOLATION = 0.25
# The range leaves out one in so many values at each end, but no more than `_MOST_TRIMMED`.
_VALUES_PER_TRIMMED = 20
_MOST_TRIMMED = 2
# The range spans at most so many spreads, which keeps the column of a rare event in bounds.
_MOST_SPREADS_IN_RANGE = 12
# A daily flag may count for more or less on Monday, Friday, Saturday and Sunday.
_WEEKDAYS_WITH_OWN_EFFECT = (0, 4, 5, 6)


@dataclass(frozen=True)
class Covariate:
    """The encoding of one covariate. The methods' `values` are the covariate's, (T, K).

    kind: one of `KINDS`.
    spread, low, high: the standard deviation and the range of a number about its series' mean.
    codes: of the categories that have an effect of their own.
    """

    name: str
    kind: str
    spread: float = 1.0
    low: float = 0.0
    high: float = 0.0
    codes: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, is_category: bool, values: Array) -> Covariate:
        """Learn the encoding from the history. A covariate that never varies is unused."""
        is_present = ~np.isnan(values)
        present = values[is_present]
        if is_category:
            codes = _codes_with_effect(present)
            return cls(name, CATEGORY if codes else UNUSED, codes=codes)
        if not len(present):
            return cls(name, UNUSED)

        kind = _kind_of_numbers(present)
        centred = _centred(kind, values, len(values))[is_present]
        extremes = np.array([present.min(), present.max()])
        rounding_error = 1e-9 * np.abs(_transformed(kind, extremes)).max()
        if np.abs(centred).max() <= rounding_error:
            return cls(name, UNUSED)

        low, high = _trimmed_range(centred)
        spread = max(
            float(np.clip(centred, low, high).std()), (high - low) / _MOST_SPREADS_IN_RANGE
        )
        return cls(name, kind, spread=spread, low=low, high=high)

    def column(self, values: Array, panel: Panel) -> Array:
        """Return a number or flag (T, K) in spreads from its series' mean, with gaps filled in."""
        margin = _EXTRAPOLATION * (self.high - self.low)
        limits = (-1, 1) if self.kind == FLAG else (self.low - margin, self.high + margin)
        centred = _centred(self.kind, values, panel.known)
        np.clip(centred, *limits, out=centred)
        centred /= self.spread
        column = centred.astype(np.float32)

        is_missing = np.isnan(column)
        if is_missing.any():
            np.putmask(column, is_missing, 0)
            usual = self._usual(column, values, is_missing, panel)
            # A gap takes the usual value as of the period before it.
            np.putmask(column[1:], is_missing[1:], usual[:-1])
        return column

    def _usual(self, column: Array, values: Array, is_missing: Array, panel: Panel) -> Array:
        """Return (T, K): the column's recent mean, or the state that a flag was mostly in."""
        is_present = ~is_missing
        weights = is_present.astype(np.float32)
        weights[panel.known :] = 0
        usual = decayed_mean(column * weights, weights, panel.seasons.timescales.decays.slow)
        if self.kind != FLAG:
            return usual
        # The column is (flag - mean) / spread. Less flag / spread, it is the column of a flag of 0.
        offsets = column - values / self.spread
        np.putmask(offsets, is_missing, 0)
        when_off = ordered_sum(offsets) / np.maximum(is_present.sum(axis=0), 1)
        when_on = when_off + 1 / self.spread
        was_mostly_on = usual - when_off > 0.5 / self.spread
        return np.where(was_mostly_on, when_on.astype(np.float32), when_off.astype(np.float32))

    def category_numbers(self, values: Array) -> Array:
        """Return (T, K): each category's index in `codes`, or len(codes) for any other."""
        other = len(self.codes)
        order = np.argsort(self.codes)
        # A last entry for the other categories keeps every position in bounds.
        sorted_codes = np.append(np.array(self.codes)[order], np.inf)
        numbers = np.append(order, other)
        position = np.minimum(np.searchsorted(sorted_codes, values), other)
        return np.where(sorted_codes[position] == values, numbers[position], other)

    def weekdays_with_own_effect(self, period_kind: str | None) -> tuple[int, ...]:
        is_daily_flag = self.kind == FLAG and period_kind == "day"
        return _WEEKDAYS_WITH_OWN_EFFECT if is_daily_flag else ()

    def effect_count(self, period_kind: str | None) -> int:
        """Return the number of columns that this covariate has in the regression of effects."""
        if self.kind == UNUSED:
            return 0
        if self.kind == CATEGORY:
            return len(self.codes)
        return 1 + len(self.weekdays_with_own_effect(period_kind))

    def is_far(self, values: Array, known: int) -> Array:
        """Return (T - known, K): coming values beyond the past range by more than its span."""
        if self.kind in (CATEGORY, UNUSED):
            return np.zeros(values[known:].shape, dtype=bool)
        transformed = _transformed(self.kind, values)
        coming = transformed[known:] - _series_means(self.kind, transformed[:known])
        span = self.high - self.low
        return (coming < self.low - span) | (coming > self.high + span)


def _codes_with_effect(codes_seen: Array) -> list[float]:
    """Return the commonest categories, without the reference that their effects are measured from.

    The reference is the empty category if there is one, and otherwise the commonest.
    """
    codes, counts = np.unique(codes_seen, return_counts=True)
    priority = np.where(codes == _EMPTY_CATEGORY, np.inf, counts)
    reference_first = codes[np.argsort(-priority, kind="stable")]
    return reference_first[1 : _MOST_CATEGORIES + 1].tolist()


def _kind_of_numbers(numbers: Array) -> str:
    if ((numbers == 0) | (numbers == 1)).all():
        return FLAG
    return LOGARITHM if numbers.min() > 0 else NUMBER


def _transformed(kind: str, values: Array) -> Array:
    return np.log(np.maximum(values, 1e-300)) if kind == LOGARITHM else values


def _centred(kind: str, values: Array, known: int) -> Array:
    """Return (T, K): the transformed values, less each series' mean in the `known` periods."""
    transformed = _transformed(kind, values)
    return transformed - _series_means(kind, transformed[:known])


def _series_means(kind: str, history: Array) -> Array:
    """Return (K,): the mean of each series' transformed values in the known periods."""
    is_present = ~np.isnan(history)
    count = is_present.sum(axis=0)
    mean = ordered_sum(np.where(is_present, history, 0)) / np.maximum(count, 1)
    # A flag with no history was off, but a number with no history has nothing to compare with.
    return mean if kind == FLAG else np.where(count > 0, mean, np.nan)


def _trimmed_range(centred: Array) -> tuple[float, float]:
    """Return the low and the high end of the values (N,), without the few most extreme.

    A mistyped value must not set the range, nor a rare promotion fall out of it. So the number to
    trim depends only on the values that lie well away from their series' mean.
    """
    in_order = np.sort(centred)
    distance = np.abs(in_order)
    departures = in_order[distance >= _median(distance[in_order != 0])]
    trimmed = min(_MOST_TRIMMED, len(departures) // _VALUES_PER_TRIMMED)
    return min(float(departures[trimmed]), 0.0), max(float(departures[-1 - trimmed]), 0.0)


def _median(values: Array) -> float:
    """Return the same as `np.median`, which is slow where many values are equal."""
    # A stable sort merges runs, so it is fast on values that first fall and then rise.
    in_order = np.sort(values, kind="stable")
    return float(in_order[(len(values) - 1) // 2] + in_order[len(values) // 2]) / 2
