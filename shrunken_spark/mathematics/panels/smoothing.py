"""Exponential smoothing and other sums over time, which is the first axis of every array.

They work element by element, so a series' result never depends on the series beside it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array

# Without this, sums that decay for long become subnormal numbers, which processors are slow at.
_SUBNORMAL_GUARD = np.float32(1e-25)
# Far above that guard, so that a decayed sum of zeros over another such sum is about 0, not 1.
_DIVISOR_GUARD = np.float32(1e-15)
# A paused period ages a sum by this share of a period.
_PACE_WHEN_PAUSED = np.float32(0.1)


class MeanOf(NamedTuple):
    """A mean to smooth: the decayed sum of `values` over the decayed sum of `weights`."""

    values: Array
    weights: Array
    decay: float


def decayed_sums(
    summands: Sequence[tuple[Array, float]], lag: int = 1, is_paused: Array | None = None
) -> Array:
    """Return running sums (pairs, T, ...), one for each pair of values and decay.

        sums[t] = values[t] + decay * sums[t - lag]

    All pairs share one loop over time, so one call with many pairs is faster than many calls.
    Sums decay far more slowly in a period that `is_paused` (T, ...), which needs a lag of 1.
    """
    first_values, _ = summands[0]
    periods, *other_axes = first_values.shape
    # Whole steps of `lag` periods lie side by side, so that each step is one flat operation.
    padded_periods = math.ceil(periods / lag) * lag
    sums = np.zeros((padded_periods, len(summands), *other_axes), np.float32)
    decays = np.empty((lag, len(summands), *other_axes), np.float32)
    for number, (values, decay) in enumerate(summands):
        np.add(values, _SUBNORMAL_GUARD, out=sums[:periods, number], casting="unsafe")
        decays[:, number] = decay

    decays_by_step: Iterable[Array] = itertools.repeat(decays.ravel())
    if is_paused is not None:
        decays_by_step = _slowed_where_paused(decays[0], is_paused[1:])
    carried = np.empty(decays.size, np.float32)
    steps = itertools.pairwise(sums.reshape(-1, decays.size))
    for (previous, current), step_decays in zip(steps, decays_by_step, strict=False):
        current += np.multiply(step_decays, previous, out=carried)
    return np.moveaxis(sums[:periods], 1, 0)


def _slowed_where_paused(decays: Array, is_paused: Array) -> Iterator[Array]:
    """Yield each period's decays (pairs, ...), flattened. A run of like periods shares them."""
    slowed = decays**_PACE_WHEN_PAUSED
    flat = is_paused.reshape(len(is_paused), decays[0].size)
    has_changed = np.append(True, (flat[1:] != flat[:-1]).any(axis=1))
    for paused, is_new in zip(is_paused, has_changed.tolist(), strict=False):
        if is_new:
            current = np.where(paused, slowed, decays).ravel()
        yield current


def decayed_means(means: Sequence[MeanOf], is_paused: Array | None = None) -> list[Array]:
    """Return each of these running means (T, ...). An array that several share is summed once."""
    pairs = {}
    for mean in means:
        for array in (mean.values, mean.weights):
            pairs[id(array), mean.decay] = (array, mean.decay)
    sums = dict(zip(pairs, decayed_sums(list(pairs.values()), is_paused=is_paused), strict=True))
    return [
        safe_ratio(sums[id(mean.values), mean.decay], sums[id(mean.weights), mean.decay])
        for mean in means
    ]


def decayed_mean(values: Array, weights: Array, decay: float) -> Array:
    """Return the decayed sum of the values over that of the weights, (T, ...)."""
    (mean,) = decayed_means([MeanOf(values, weights, decay)])
    return mean


def safe_ratio(numerator: Array, denominator: Array) -> Array:
    """Divide by a denominator that is not negative. Zero over zero is zero."""
    divisor = denominator + _DIVISOR_GUARD
    # Writing the result over the divisor saves an array.
    reusable = divisor if divisor.shape == numerator.shape else None
    return np.divide(numerator, divisor, out=reusable)


def lagged(values: Array, periods: int, fill: float = 0.0) -> Array:
    """Return, at each period, the value of so many periods earlier, or `fill` if there is none."""
    shifted = np.empty_like(values)
    shifted[:periods] = fill
    shifted[periods:] = values[: max(len(values) - periods, 0)]
    return shifted


def window_sums(values: Array, before: int, after: int) -> Array:
    """Return, at each period t, the sum of the values from t - before to t + after."""
    periods = len(values)
    # The running sum is padded at both ends, so that a window stops at the first and last period.
    start = before + 1
    stop = start + periods
    cumulative = np.empty((stop + after, *values.shape[1:]))
    cumulative[:start] = 0
    np.cumsum(values, axis=0, dtype=float, out=cumulative[start:stop])
    cumulative[stop:] = cumulative[stop - 1]
    return (cumulative[start + after :] - cumulative[:periods]).astype(np.float32)
