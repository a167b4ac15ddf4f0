"""Correct a pool's effects of holidays for the series that clearly differ, such as Easter eggs."""

from __future__ import annotations

import numpy as np

from shrunken_spark.forecasting.core.history import ScaledHistory
from shrunken_spark.forecasting.core.surroundings import surroundings_of
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.smoothing import safe_ratio, window_sums

# A difference of fewer standard errors than this is left out, and a larger one is shrunk.
_STANDARD_ERRORS = 3.0
# What was seen only once may have had another cause, so only this share of it is kept.
_TRUST_IN_ONE_YEAR = 0.5
_FACTOR_LIMITS = (0.02, 20)


def own_holiday_factor(history: ScaledHistory, factor: Array) -> Array:
    """Return (T, K): sales over what `factor` led to expect, on each period's anniversaries."""
    panel = history.panel
    own_factor = np.ones_like(factor)
    if panel.seasons.kind == "month":  # One series' months cannot tell a feast from the season.
        return own_factor

    exposure = factor * history.seen
    level, is_steady = surroundings_of(panel, history.magnitudes, exposure)
    expected = (level + history.floor) * exposure * is_steady
    sold = (history.magnitudes + history.floor * exposure) * is_steady
    for holidays, members in panel.by_calendar():
        nearest = holidays.nearest()
        periods = np.flatnonzero((nearest.anniversaries >= 0).any(axis=0))
        earlier = nearest.anniversaries[:, periods]
        dispersion = _dispersion(
            history, sold[:, members], expected[:, members], holidays.is_near()
        )
        is_on_axis = (earlier >= 0)[..., None]
        own_factor[np.ix_(periods, members)] = _shrunk_ratio(
            sold=sold[:, members][earlier] * is_on_axis,
            expected=expected[:, members][earlier] * is_on_axis,
            dispersion=dispersion[earlier] * is_on_axis,
        )
    return own_factor


def _dispersion(history: ScaledHistory, sold: Array, expected: Array, is_near: Array) -> Array:
    """Return (T, K): the variance of sales over their mean, in the year's ordinary periods."""
    half_year = history.timescales.year // 2
    ordinary = ~is_near[:, None]
    squares = window_sums((sold - expected) ** 2 * ordinary, half_year, half_year)
    return safe_ratio(squares, window_sums(expected * ordinary, half_year, half_year))


def _shrunk_ratio(sold: Array, expected: Array, dispersion: Array) -> Array:
    """Return (N, K): the ratio of all years' sums, shrunk towards 1. All are (years, N, K)."""
    years = (expected > 0).sum(axis=0)
    total_sold = sold.sum(axis=0)
    total_expected = expected.sum(axis=0)
    ratio = np.where(years > 0, safe_ratio(total_sold, total_expected), 1)

    # Years that disagree with each other count as noise, so a rush that came once is not repeated.
    fitted = ratio * expected
    between_years = safe_ratio((sold - fitted) ** 2, fitted).sum(axis=0) / np.maximum(years - 1, 1)
    noise = np.maximum(dispersion.max(axis=0), between_years)
    # The Poisson deviance over that noise is the squared number of standard errors.
    deviance = 2 * (total_sold * np.log(np.maximum(ratio, 1e-9)) - total_sold + total_expected)
    trust = np.maximum(1 - safe_ratio(_STANDARD_ERRORS**2 * noise, np.maximum(deviance, 0)), 0)
    trust = trust * np.where(years > 1, 1, _TRUST_IN_ONE_YEAR)
    return np.clip(1 + trust * (ratio - 1), *_FACTOR_LIMITS)
