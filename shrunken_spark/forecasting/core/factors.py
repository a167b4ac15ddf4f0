"""Each series' own factors for the calendar and the covariates, shrunk towards its pool's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.covariates import CATEGORY
from shrunken_spark.forecasting.core.effects import Design, LogFactors
from shrunken_spark.forecasting.core.history import ScaledHistory
from shrunken_spark.forecasting.core.own_holidays import own_holiday_factor
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.smoothing import (
    MeanOf,
    decayed_mean,
    decayed_means,
    decayed_sums,
    lagged,
)

# The pool's factors count for so many cycles of a series' own observations.
PRIOR_CYCLES = 3.0
# They also count for so many times the `floor`, which keeps a series of zeros at those factors.
_PRIOR_FLOORS = 4
_DECAY_PER_CYCLE = 0.98
# A category has no number to have a slope on. Its pooled effect, times this, takes that place.
_CATEGORY_COLUMN_SCALE = 3
# In the fit of a slope, a residual counts as at most so many times the expected sales.
_LARGEST_RELATIVE_RESIDUAL = 3
# An own slope applies one cycle after it was learned, or so many periods if there is no cycle.
_SLOPE_LAG_WITHOUT_CYCLE = 4
# In a series' units. It keeps the factor positive where the user's forecast is zero.
_SMALLEST_GIVEN_FACTOR = np.float32(0.2)


class OwnSlope(NamedTuple):
    """(T, K) each: a covariate's column, its recent mean, and the slope beyond the pool's."""

    column: Array
    recent_mean: Array
    slope: Array


class CovariateResponse(NamedTuple):
    """How each series responds to the covariates.

    lift: (T, K), the sum of the covariates' pooled log factors. recent_lift: its recent mean.
    own_slopes: one for each used covariate.
    """

    lift: Array
    recent_lift: Array
    own_slopes: list[OwnSlope]


@dataclass(frozen=True)
class Factors:
    """What a level is multiplied by to give the demand of a period.

    product: (T, K), of all factors. logarithms: its parts, for an explanation.
    covariates: None if no covariate is used.
    given_mean: (T, K), only where the user's forecast is taken as the mean.
    """

    product: Array
    logarithms: LogFactors
    covariates: CovariateResponse | None = None
    given_mean: Array | None = None


def factors_from_own_forecast(history: ScaledHistory) -> Factors:
    """Use the user's forecast in place of all factors, and the level where it is missing."""
    assert history.own_forecast is not None
    level = decayed_mean(history.values, history.seen, history.timescales.decays.medium)
    given_mean = np.where(np.isnan(history.own_forecast), lagged(level, 1), history.own_forecast)
    return Factors(
        product=np.abs(given_mean) + _SMALLEST_GIVEN_FACTOR,
        logarithms=LogFactors(cycle=None, month=None, covariates=[]),
        given_mean=given_mean,
    )


def factors_from_effects(history: ScaledHistory, design: Design, pooled: LogFactors) -> Factors:
    """Start from each pool's factors, and correct them by each series' own history."""
    product = pooled.product(np.zeros_like(history.values))

    log_cycle = pooled.cycle
    if log_cycle is not None:
        own_cycle = _own_cycle_factor(history, product)
        log_cycle = log_cycle + np.log(own_cycle)
        product *= own_cycle

    response = None
    log_covariates = []
    if pooled.covariates:
        response = _covariate_response(history, product, design, pooled.covariates)
        corrections = _own_log_factors(history, response.own_slopes)
        product *= np.exp(sum(corrections))
        log_covariates = list(map(np.add, pooled.covariates, corrections))

    log_holidays = pooled.holidays
    if log_holidays is not None:
        own_holidays = own_holiday_factor(history, product)
        log_holidays = log_holidays + np.log(own_holidays)
        product *= own_holidays

    logarithms = LogFactors(log_cycle, pooled.month, log_covariates, log_holidays, pooled.season)
    return Factors(product, logarithms, response)


def _own_cycle_factor(history: ScaledHistory, factor: Array) -> Array:
    """Return (T, K): sales over what `factor` led to expect, at this phase of earlier cycles."""
    cycle = history.timescales.cycle
    exposure = factor * history.seen
    level = decayed_mean(history.magnitudes, exposure, history.timescales.decays.medium)
    sold, expected = decayed_sums(
        [(history.magnitudes, _DECAY_PER_CYCLE), (level * exposure, _DECAY_PER_CYCLE)], lag=cycle
    )
    prior = PRIOR_CYCLES * level * factor + _PRIOR_FLOORS * history.floor
    own_factor = lagged((sold + prior) / (expected + prior), cycle, fill=1)
    return _repeat_last_cycle(own_factor, start=history.panel.known + cycle, cycle=cycle)


def _covariate_response(
    history: ScaledHistory, factor: Array, design: Design, log_factors: list[Array]
) -> CovariateResponse:
    """Regress what `factor` leaves unexplained on each covariate's change from its recent mean."""
    decays = history.timescales.decays
    seen = history.seen
    exposure = factor * seen
    lift = sum(log_factors[1:], log_factors[0])
    columns = [
        _CATEGORY_COLUMN_SCALE * log_factor if covariate.kind == CATEGORY else column
        for (covariate, column), log_factor in zip(design.columns, log_factors, strict=True)
    ]
    level, recent_lift, *recent_means = decayed_means(
        [
            MeanOf(history.magnitudes, exposure, decays.medium),
            MeanOf(lift * seen, seen, decays.medium),
            *(MeanOf(column * seen, seen, decays.medium) for column in columns),
        ]
    )

    expected = lagged(level, 1) * exposure
    residual = np.minimum(history.magnitudes - expected, _LARGEST_RELATIVE_RESIDUAL * expected)
    changes = [
        column - lagged(recent_mean, 1)
        for column, recent_mean in zip(columns, recent_means, strict=True)
    ]
    # Each slope is one Newton step of a Poisson regression, from a slope of zero.
    gradient_summands = [(residual * change, decays.slowest) for change in changes]
    curvature_summands = [(expected * change * change, decays.slowest) for change in changes]
    gradients, curvatures = np.split(decayed_sums(gradient_summands + curvature_summands), 2)
    prior = PRIOR_CYCLES * max(history.timescales.cycle, 1) * (level + history.floor)
    slopes = gradients / (curvatures + prior)
    return CovariateResponse(lift, recent_lift, list(map(OwnSlope, columns, recent_means, slopes)))


def _own_log_factors(history: ScaledHistory, own_slopes: list[OwnSlope]) -> list[Array]:
    """Return (T, K) for each covariate: what the series' own slope adds to its log factor."""
    # Covariates that move together would each explain the whole residual, so each gets a part.
    share = len(own_slopes) ** -0.5
    lag = history.timescales.cycle or _SLOPE_LAG_WITHOUT_CYCLE
    log_factors = []
    for own in own_slopes:
        # With a cycle of one period, the last slope that was learned holds from then on.
        slope = _repeat_last_cycle(lagged(own.slope, lag), start=history.panel.known + lag, cycle=1)
        log_factors.append(np.clip(share * slope * own.column, -1, 1))
    return log_factors


def _repeat_last_cycle(values: Array, start: int, cycle: int) -> Array:
    """Overwrite the periods from `start` on, in which nothing is learned, with the cycle before."""
    if start < len(values):
        values[start:] = values[start - cycle + np.arange(len(values) - start) % cycle]
    return values
