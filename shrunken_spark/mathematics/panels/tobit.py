"""A Kalman filter for log demand that is known only to lie in an interval: a dynamic Tobit model.

A series' log demand is a pooled lift, plus its own states, plus logistic noise. The states are a
level that drifts, a swing that fades, an effect for each phase such as the weekday, a slope on the
lift, and a yearly wave. The filter departs from Kalman's in two ways. It keeps only the states'
variances, and it is driven by the score of the logistic likelihood in place of the residual. That
score exists for any interval, and it is bounded, so an outlier moves the states little.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.seasons import Timescales

# The standard deviation of a logistic distribution whose scale is 1.
LOGISTIC_DEVIATION = math.pi / math.sqrt(3)
# The prior chance that a zero has a cause other than low demand, such as a closed day.
STRAY_ZERO_CHANCE = 0.02

# The shift before the logarithm: a share of the mean positive sale, plus so many units for counts.
_SHIFT_SHARE = 0.1
_SHIFT_FOR_COUNTS = 2.0
# Fractional sales are taken as known to within this share.
_PRECISION = 0.01
# It stands for the open end of an interval, in logarithms.
_UNBOUNDED = 30.0
# The usual standard deviation of the noise in log demand, beyond that of counting.
_USUAL_NOISE = 0.15

# Variances in multiples of the noise's: the level's drift in one period, and the swing.
_DRIFT_IN_SHORT_PERIODS = 0.01
_DRIFT_IN_LONG_PERIODS = 0.02
_SWING_VARIANCE = 0.1
_SWING_DECAY = 0.7
# The prior standard deviations of the other states.
_PRIOR_LEVEL = 1.0
_PRIOR_CYCLE = 0.25
_PRIOR_YEAR = 0.15
_PRIOR_SLOPE = 0.5
# A year of at most so many periods has an effect for each. A longer one has a wave.
_MOST_PHASES_IN_A_YEAR = 12
# The score times the scale and this factor is about the residual, where that is of a usual size.
_RESIDUAL_PER_SCORE = 2.5

# The rows of the states. Any waves follow them.
_LEVEL, _SWING, _PHASE, _SLOPE, _FIRST_WAVE = range(5)


@dataclass(frozen=True)
class LogSales:
    """The history of K series as intervals of log((demand + shift) / (size + shift)).

    lower, upper: (T, K). A sold-out period is open above, a zero below, and an unknown one both.
    is_seen, is_censored, is_zero: (T, K).
    lift: (T, K), what the pooled factor adds.
    size, shift: (K,), the mean sales, and what is added so that a zero has a logarithm.
    usual_noise: (K,), the standard deviation that is expected of a series of this size.
    """

    timescales: Timescales
    lower: Array
    upper: Array
    is_seen: Array
    is_censored: Array
    is_zero: Array
    lift: Array
    size: Array
    shift: Array
    usual_noise: Array

    @classmethod
    def of(cls, panel: Panel, factor: Array, is_whole: bool) -> LogSales:
        """factor: (T, K), what the calendar and the covariates multiply demand by."""
        assert panel.sold_out is not None
        history = slice(panel.known)
        values = panel.values[history]
        sold_out = panel.sold_out[history]
        # A sold-out period without sales says nothing about demand.
        is_seen = ~np.isnan(values) & ~(sold_out & (values <= 0))
        sales = np.where(is_seen, np.maximum(values, 0), 0)
        has_sales = sales > 0

        size = _mean_where(sales, is_seen)
        shift = _SHIFT_SHARE * _mean_where(sales, has_sales) + _SHIFT_FOR_COUNTS * is_whole
        unit = size + shift
        shifted = (sales + shift) / unit
        # A count stands for the unit around it.
        margin = 0.5 / unit if is_whole else _PRECISION * shifted
        relative_factor = factor[history] / _mean_where(factor[history], is_seen)
        counting_variance = (size + 0.5) / unit / unit if is_whole else 0
        return cls(
            timescales=panel.seasons.timescales,
            lower=np.where(has_sales, np.log(shifted - margin), -_UNBOUNDED),
            upper=np.where(is_seen & ~sold_out, np.log(shifted + margin), _UNBOUNDED),
            is_seen=is_seen,
            is_censored=is_seen & sold_out,
            is_zero=is_seen & ~has_sales,
            lift=np.log((size * relative_factor + shift) / unit),
            size=size,
            shift=shift,
            usual_noise=np.sqrt((_USUAL_NOISE * size / unit) ** 2 + counting_variance),
        )

    def demand_at(self, logarithm: Array, series: Array) -> Array:
        """Return the demand (N,) that these series have at these logarithms."""
        return np.exp(logarithm) * (self.size + self.shift)[series] - self.shift[series]


class Prediction(NamedTuple):
    """(T, K) each: the logistic distribution of each period's log demand, given all the others."""

    location: Array
    scale: Array


def predict(sales: LogSales, noise: Array) -> Prediction:
    """Filter from both ends, and weight the two by precision. noise: (K,), a standard deviation."""
    means, variances = _filter_both_ways(sales, noise)
    forward_mean, backward_mean = _forward_and_backward(means)
    forward_variance, backward_variance = _forward_and_backward(variances)
    forward_share = backward_variance / (forward_variance + backward_variance)
    own_part = forward_share * forward_mean + (1 - forward_share) * backward_mean
    variance = forward_share * forward_variance + noise**2
    return Prediction(sales.lift + own_part, np.sqrt(variance) / LOGISTIC_DEVIATION)


def logistic_cdf(standardised: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * standardised)


def _filter_both_ways(sales: LogSales, noise: Array) -> tuple[Array, Array]:
    """Return the mean and the variance (T, 2K) of the states' sum, before each period is seen.

    The last K columns run backwards in time, so that both directions share one loop.
    """
    bounds = np.stack([_both_ways(end - sales.lift) for end in (sales.lower, sales.upper)], axis=1)
    # This is added to both sides of the ratio `chance_not_stray`, to keep it defined. That ratio is
    # then 1 for all but zeros, however unlikely they are.
    tiny = np.float32(1e-9)
    stray_chance = _both_ways(STRAY_ZERO_CHANCE * sales.is_zero) + tiny
    regressors = _regressors(sales)
    noise_variance = np.tile(noise**2, 2).astype(np.float32)
    variance, phase_variances = _prior_variances(sales, noise_variance, regressors.shape[1])
    state = np.zeros_like(variance)
    phase_states = np.zeros_like(phase_variances)
    drift = _DRIFT_IN_SHORT_PERIODS if sales.timescales.cycle else _DRIFT_IN_LONG_PERIODS
    level_step = drift * noise_variance
    swing_step = (1 - _SWING_DECAY**2) * variance[_SWING]

    means = np.empty_like(stray_chance)
    variances = np.empty_like(stray_chance)
    for period, regressor in enumerate(regressors):
        phase = period % len(phase_states)
        state[_PHASE] = phase_states[phase]
        variance[_PHASE] = phase_variances[phase]

        # Predict the period.
        covariance = variance * regressor
        variance_parts = covariance * regressor
        mean = np.add.reduce(state * regressor, out=means[period])
        total_variance = np.add.reduce(variance_parts, out=variances[period]) + noise_variance
        scale = np.sqrt(total_variance) / LOGISTIC_DEVIATION

        # Learn from its interval. With the logistic distribution function F at the two bounds, the
        # score is F(lower) + F(upper) - 1, and the information is the sum of the two densities.
        chances = logistic_cdf((bounds[period] - mean) / scale)
        densities = chances * (1 - chances)
        score = chances[0] + chances[1] - 1
        chance_not_stray = (chances[1] + tiny) / (chances[1] + stray_chance[period])
        weight = chance_not_stray / total_variance
        state += covariance * (_RESIDUAL_PER_SCORE * scale * score * weight)
        variance *= 1 - variance_parts * (2 * (densities[0] + densities[1]) * weight)

        # Move on to the next period.
        phase_states[phase] = state[_PHASE]
        phase_variances[phase] = variance[_PHASE]
        variance[_LEVEL] += level_step
        state[_SWING] *= _SWING_DECAY
        variance[_SWING] = _SWING_DECAY**2 * variance[_SWING] + swing_step
    return means, variances


def _regressors(sales: LogSales) -> Array:
    """Return (T, states, 2K): what each state is multiplied by."""
    periods, series_count = sales.lift.shape
    year = sales.timescales.year
    waves = (np.sin, np.cos) if year > _MOST_PHASES_IN_A_YEAR else ()
    regressors = np.ones((periods, _FIRST_WAVE + len(waves), 2 * series_count), np.float32)
    regressors[:, _SLOPE] = _both_ways(sales.lift)
    for row, wave in enumerate(waves, start=_FIRST_WAVE):
        # A sine and a cosine can take any phase, so they serve in either direction.
        regressors[:, row] = wave(2 * np.pi * np.arange(periods) / year)[:, None]
    return regressors


def _prior_variances(sales: LogSales, noise_variance: Array, count: int) -> tuple[Array, Array]:
    """Return the prior variances of the states (count, 2K), and of each phase's (phases, 2K)."""
    # The shift damps what a factor does to the logarithm, most of all for a slow seller.
    damping = np.tile(sales.size / (sales.size + sales.shift), 2)
    variance = np.zeros((count, len(damping)), np.float32)
    variance[_LEVEL] = (_PRIOR_LEVEL * damping) ** 2 + noise_variance
    variance[_SWING] = _SWING_VARIANCE * noise_variance
    variance[_SLOPE] = _PRIOR_SLOPE**2
    variance[_FIRST_WAVE:] = (_PRIOR_YEAR * damping) ** 2

    timescales = sales.timescales
    if timescales.cycle:
        by_phase = np.full(timescales.cycle, _PRIOR_CYCLE)
    elif 0 < timescales.year <= _MOST_PHASES_IN_A_YEAR:
        by_phase = np.full(timescales.year, _PRIOR_YEAR)
    else:
        by_phase = np.zeros(1)
    return variance, (np.outer(by_phase, damping) ** 2).astype(np.float32)


def _both_ways(values: Array) -> Array:
    """Return (T, 2K): the values, and beside them the same in reverse order of time."""
    return np.concatenate([values, values[::-1]], axis=1, dtype=np.float32)


def _forward_and_backward(values: Array) -> tuple[Array, Array]:
    """Undo `_both_ways`."""
    forward, backward = np.split(values, 2, axis=1)
    return forward, backward[::-1]


def _mean_where(values: Array, is_counted: Array) -> Array:
    """Return (K,): the mean of the counted values, kept above zero so that it can divide."""
    total = ordered_sum(np.where(is_counted, values, 0).astype(float))
    return np.maximum(total / np.maximum(is_counted.sum(axis=0), 1), 1e-100)
