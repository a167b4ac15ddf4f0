"""Demand in periods that sold out, where it was at least the sales.

The module `tobit` gives each period a distribution of log demand, from the series' other periods.
Here each series' noise is fitted by the censored likelihood, and the demand of a sold-out period is
taken from its distribution beyond the sales. The usual noise and the length of that tail are
pooled, because one series has too few points to estimate them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shrunken_spark.mathematics.batch import Array, ordered_sum
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.smoothing import decayed_sums
from shrunken_spark.mathematics.panels.tobit import (
    STRAY_ZERO_CHANCE,
    LogSales,
    Prediction,
    logistic_cdf,
    predict,
)

_FIRST_FIT_ROUNDS = 2
_FILTER_PASSES = 2

# The noise is fitted in logarithms. These are the weights of two priors, as Fisher information:
# that a series has the usual noise, and that a stretch of time has its series' noise.
_PRIOR_FOR_SERIES = 8.0
_PRIOR_FOR_STRETCH = 15.0
# About the information on the noise in an exact observation, and in one with an open end.
_EXACT_INFORMATION = 1.2
_OPEN_INFORMATION = 0.3
# These bound what one outlier can do, and one step of Newton's method.
_LARGEST_SCORE = 4.0
_LARGEST_STEP = 0.7

# The tail's length is measured between these probabilities, and shrunk by so many observations.
_MEASURED_TAIL = (0.7, 0.95)
_PRIOR_FOR_TAIL = 100.0
# A series' weight in that grows with its size, up to this quantile of the sizes.
_SIZE_CAP_QUANTILE = 0.9
# Where the measured part is as long as a logistic tail, the whole is somewhat shorter.
_USUAL_LENGTH = 0.85
_LENGTH_RANGE = (0.8, 1.8)
# A log-logistic distribution has a very long tail, so its scale and its quantiles are limited.
_LARGEST_SCALE = 0.27
_HIGHEST_QUANTILE = 0.99
# The expected demand is the mean of so many evenly spread quantiles.
_QUANTILE_COUNT = 8

# Streams of `Panel.quasi_random`.
_JITTER_STREAM = 1
_DRAW_STREAM = 2


class FilledDemand(NamedTuple):
    """Sales (T, K), with each sold-out period's expected demand, and with a draw of its demand."""

    expected: Array
    drawn: Array


@dataclass(frozen=True)
class CensoredTail:
    """What all series share in the estimate of demand beyond the sales.

    is_whole: whether demand comes in whole units.
    log_noise: the logarithm of the median series' noise over its `LogSales.usual_noise`.
    length: what stretches the upper tail: the part of log demand above both the sales and the
        predicted location.
    method: tells a saved tail from a `HazardTail`.

    The methods' `factor` (T, K) is what the calendar and the covariates multiply demand by.
    """

    is_whole: bool
    log_noise: float = 0.0
    length: float = _USUAL_LENGTH
    method: str = "tobit"

    @classmethod
    def fitted(
        cls, panel: Panel, factor: Array, is_whole: bool, start: CensoredTail | None = None
    ) -> CensoredTail:
        """Filter and estimate the tail in turn. An earlier tail, `start`, needs only one round."""
        sales = LogSales.of(panel, factor, is_whole)
        tail = start or cls(is_whole)
        has_sales = (sales.is_seen & ~sales.is_zero).any(axis=0)
        if not has_sales.any():
            return tail
        for _ in range(1 if start else _FIRST_FIT_ROUNDS):
            prediction, own_log_noise = tail._predicted(sales)
            log_noise = tail.log_noise + float(np.median(own_log_noise[has_sales]))
            tail = replace(tail, log_noise=log_noise)
        return replace(tail, length=_tail_length(panel, sales, prediction))

    def filled(self, panel: Panel, factor: Array) -> FilledDemand:
        """Return the panel's demand. It is unknown in a sold-out period without sales.

        The draws of a series are evenly spread, and fixed by its key.
        """
        assert panel.sold_out is not None
        expected = np.where(panel.sold_out & (panel.values <= 0), np.nan, panel.values)
        drawn = expected.copy()
        censored_series = np.flatnonzero((panel.sold_out & (panel.values > 0)).any(axis=0))
        if not len(censored_series):
            return FilledDemand(expected, drawn)

        sales = LogSales.of(panel.take(censored_series), factor[:, censored_series], self.is_whole)
        prediction, _ = self._predicted(sales)
        period, column = np.nonzero(sales.is_censored)
        series = censored_series[column]

        # The last row of probabilities is the draw's.
        times_sold_out = np.cumsum(sales.is_censored, axis=0)[period, column]
        probabilities = np.empty((_QUANTILE_COUNT + 1, len(period)))
        probabilities[:-1] = (np.arange(_QUANTILE_COUNT)[:, None] + 0.5) / _QUANTILE_COUNT
        probabilities[-1] = panel.quasi_random(_DRAW_STREAM, series, times_sold_out)
        quantiles = sales.demand_at(self._log_quantiles(sales, prediction, probabilities), column)

        sold = panel.values[period, series]
        draw = np.round(quantiles[-1]) if self.is_whole else quantiles[-1]
        expected[period, series] = np.maximum(ordered_sum(quantiles[:-1]) / _QUANTILE_COUNT, sold)
        drawn[period, series] = np.maximum(draw, sold)
        return FilledDemand(expected, drawn)

    def _predicted(self, sales: LogSales) -> tuple[Prediction, Array]:
        """Filter and fit the noise in turn. Also return each series' own part of the log noise."""
        own_log_noise = np.zeros(len(sales.size))
        for _ in range(_FILTER_PASSES):
            prediction = predict(sales, sales.usual_noise * np.exp(self.log_noise + own_log_noise))
            score, information = _noise_scores(sales, prediction)
            step = _newton_step(
                ordered_sum(score) - _PRIOR_FOR_SERIES * own_log_noise,
                ordered_sum(information) + _PRIOR_FOR_SERIES,
            )
            own_log_noise = own_log_noise + step

        # Noise changes over time, so what the last step leaves is fitted to the periods nearby.
        decay = sales.timescales.decays.slow
        local_step = _newton_step(
            _sum_nearby(score - information * step, decay),
            _sum_nearby(information, decay) + _PRIOR_FOR_STRETCH,
        )
        scale = prediction.scale * np.exp(step + local_step)
        return Prediction(prediction.location, scale), own_log_noise

    def _log_quantiles(
        self, sales: LogSales, prediction: Prediction, probabilities: Array
    ) -> Array:
        """Return the quantiles (..., N) of log demand in the N censored periods."""
        lower = sales.lower[sales.is_censored]
        location = prediction.location[sales.is_censored]
        scale = np.minimum(prediction.scale[sales.is_censored], _LARGEST_SCALE)
        # If a logistic variable exceeds u, then with the probability p it is at most
        # log((e^u + p) / (1 - p)).
        bound = (lower - location) / scale
        chance = _HIGHEST_QUANTILE * probabilities
        quantile = np.logaddexp(bound, np.log(chance + 1e-300)) - np.log1p(-chance)
        # The length applies to the upper tail alone, and not to the way up to the location.
        in_tail = np.maximum(quantile - np.maximum(bound, 0), 0)
        return location + scale * (quantile + (self.length - 1) * in_tail)


def _standardised_bounds(sales: LogSales, prediction: Prediction) -> tuple[Array, Array]:
    location, scale = prediction
    return (sales.lower - location) / scale, (sales.upper - location) / scale


def _noise_scores(sales: LogSales, prediction: Prediction) -> tuple[Array, Array]:
    """Return (T, K) each: the slope of the log likelihood in the log scale, and its information."""
    lower, upper = _standardised_bounds(sales, prediction)
    chance_below_upper = logistic_cdf(upper)
    # The interval's chance is F(upper) * (1 - F(lower)) * (1 - exp(-gap)), for the logistic F.
    gap = np.minimum(upper - lower, 50)
    score = lower * logistic_cdf(lower) - upper * (1 - chance_below_upper) - gap / np.expm1(gap)
    score = np.minimum(score, _LARGEST_SCORE)

    # The squared score alone is a noisy measure of information, so it is averaged with the usual.
    is_open = sales.is_censored | sales.is_zero
    information = (score**2 + np.where(is_open, _OPEN_INFORMATION, _EXACT_INFORMATION)) / 2
    chance_not_stray = chance_below_upper / (chance_below_upper + STRAY_ZERO_CHANCE)
    weight = np.where(sales.is_zero, chance_not_stray, sales.is_seen)
    return weight * score, weight * information


def _newton_step(score: Array, information: Array) -> Array:
    return np.clip(score / information, -_LARGEST_STEP, _LARGEST_STEP)


def _sum_nearby(values: Array, decay: float) -> Array:
    """Return (T, K): the decayed sum over each period and those on both sides of it."""
    forwards, backwards = decayed_sums([(values, decay), (values[::-1], decay)])
    return forwards + backwards[::-1] - values


def _tail_length(panel: Panel, sales: LogSales, prediction: Prediction) -> float:
    """Compare how many observations should end in the upper tail with how many do.

    The first is their cumulative hazard there, to which a censored one adds as far as it is known
    to reach. If fewer end than should, the tail is longer than the logistic's.
    """
    below, above = map(logistic_cdf, _standardised_bounds(sales, prediction))
    period = np.arange(len(below))[:, None]
    series = np.arange(len(panel))
    jitter = panel.quasi_random(_JITTER_STREAM, series, period)
    probability = np.where(sales.is_censored, below, below + jitter * (above - below))

    size = np.minimum(sales.size, np.quantile(sales.size[sales.size > 1e-99], _SIZE_CAP_QUANTILE))
    weight = np.where(sales.is_seen, size * prediction.scale, 0)
    weight = weight / weight[sales.is_seen].mean()

    start, stop = _MEASURED_TAIL
    cumulative_hazard = np.log((1 - start) / (1 - np.clip(probability, start, stop)))
    ends_in_tail = ~sales.is_censored & (probability > start) & (probability < stop)
    expected = (weight * cumulative_hazard).sum() + _PRIOR_FOR_TAIL
    observed = (weight * ends_in_tail).sum() + _PRIOR_FOR_TAIL
    # A tail that departs from the logistic departs further beyond the part that can be measured.
    return float(np.clip(_USUAL_LENGTH * (expected / observed) ** 2, *_LENGTH_RANGE))
