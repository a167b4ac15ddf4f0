"""Each series' running levels once its factors are taken out, and the residuals of those levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.factors import Factors
from shrunken_spark.forecasting.core.history import ScaledHistory
from shrunken_spark.forecasting.core.season import Season
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.smoothing import (
    MeanOf,
    decayed_mean,
    decayed_means,
    decayed_sums,
    lagged,
)

# A mean with so short a memory is the last observation, carried over any gaps.
_LAST_VALUE_DECAY = 0.01
# The decays, per cycle, of the two means of the residuals at one phase of the cycle.
_SAME_PHASE_FAST_DECAY = 0.6
_SAME_PHASE_SLOW_DECAY = 0.85


class Level(NamedTuple):
    """The running mean of demand at each speed of `Decays`."""

    fastest: Array
    fast: Array
    medium: Array
    slow: Array
    slowest: Array


class Size(NamedTuple):
    """The running mean of absolute demand at the three slower speeds."""

    medium: Array
    slow: Array
    slowest: Array


class SalesMeans(NamedTuple):
    """Running means that only the network reads. They share most of their sums with the levels.

    fast, medium, slow: of the sales, with no factor taken out, in case the factors are wrong.
    sale_size: of the sales that are not zero, per unit of factor.
    zero_share_fast, zero_share_medium: the share of observations that are zero.
    """

    fast: Array
    medium: Array
    slow: Array
    sale_size: Array
    zero_share_fast: Array
    zero_share_medium: Array


class SamePhaseResiduals(NamedTuple):
    """The running mean of the residuals at each period's phase, such as its weekday."""

    fast: Array
    slow: Array


@dataclass(frozen=True)
class Levels:
    """Running means of demand per unit of `exposure`, which is the factor of an observed period.

    root_level: the mean of signed square roots, which a spike moves less.
    zero_share: the share of observations that are zero.
    """

    exposure: Array
    level: Level
    size: Size
    last_value: Array
    root_level: Array
    zero_share: Array
    sales_means: SalesMeans


@dataclass(frozen=True)
class OneStepResiduals:
    """The residuals one period ahead, of the medium level or of `given_mean`, and their means.

    scored: a weight of 1 where there is a residual, and 0 elsewhere.
    fast_absolute, slow_absolute, root_mean_square: their size, per unit of factor.
    fast_advantage: how much better the fast level has forecast than the slow one, from -1 to 1.
    own_forecast_advantage: the same for the user's forecast against the medium level.
    """

    scored: Array
    values: Array
    fast_absolute: Array
    slow_absolute: Array
    root_mean_square: Array
    autocorrelation: Array
    fast_advantage: Array
    own_forecast_advantage: Array | None
    same_phase: SamePhaseResiduals | None


@dataclass(frozen=True)
class SmoothedPanel:
    """All that is known of each series after each period, in the units of `history`.

    season: None if the forecaster has no seasons.
    """

    history: ScaledHistory
    factors: Factors
    levels: Levels
    residuals: OneStepResiduals
    season: Season | None


def smooth(history: ScaledHistory, factors: Factors, season: Season | None = None) -> SmoothedPanel:
    levels = _levels(history, factors.product)
    residuals = _residuals(history, factors, levels.level)
    return SmoothedPanel(history, factors, levels, residuals, season)


def _levels(history: ScaledHistory, factor: Array) -> Levels:
    decays = history.timescales.decays
    values = history.values
    seen = history.seen
    exposure = factor * seen
    # Over the exposure, these give a mean of sqrt(demand / factor), weighted by the factor.
    roots = np.copysign(np.sqrt(history.magnitudes * factor), values)
    # Without negative values the two are equal, and one array is then summed only once.
    magnitudes = history.magnitudes if history.is_signed.any() else values
    size_decays = (decays.medium, decays.slow, decays.slowest)
    has_sale = values != 0
    is_zero = seen * ~has_sale

    sales_means = [
        MeanOf(values, seen, decays.fast),
        MeanOf(values, seen, decays.medium),
        MeanOf(values, seen, decays.slow),
        MeanOf(values, exposure * has_sale, decays.slow),
        MeanOf(is_zero, seen, decays.fast),
        MeanOf(is_zero, seen, decays.medium),
    ]
    last_value, root_level, zero_share, *others = decayed_means(
        [
            MeanOf(values, exposure, _LAST_VALUE_DECAY),
            MeanOf(roots, exposure, decays.medium),
            MeanOf(is_zero, seen, decays.slow),
            *(MeanOf(values, exposure, decay) for decay in decays),
            *(MeanOf(magnitudes, exposure, decay) for decay in size_decays),
            *sales_means,
        ],
        is_paused=history.is_dormant,
    )
    end_of_levels = len(decays)
    end_of_sizes = end_of_levels + len(size_decays)
    return Levels(
        exposure=exposure,
        level=Level(*others[:end_of_levels]),
        size=Size(*others[end_of_levels:end_of_sizes]),
        last_value=last_value,
        root_level=root_level,
        zero_share=zero_share,
        sales_means=SalesMeans(*others[end_of_sizes:]),
    )


def _residuals(history: ScaledHistory, factors: Factors, level: Level) -> OneStepResiduals:
    decays = history.timescales.decays
    factor = factors.product
    if factors.given_mean is None:
        # The first observation has no level before it to forecast from.
        scored = history.seen * (history.count > 1)
        forecast = lagged(level.medium, 1) * factor
    else:
        scored = history.seen
        forecast = factors.given_mean

    residual = (history.drawn - forecast) * scored
    absolute = np.abs(residual)
    squared = residual * residual
    weight = factor * scored
    fast_level_residual = np.abs(history.values - lagged(level.fast, 1) * factor) * scored
    slow_level_residual = np.abs(history.values - lagged(level.slow, 1) * factor) * scored
    # Dividing by the factor makes the variance a factor-weighted mean of (residual / factor)^2.
    fast_absolute, slow_absolute, variance, fast_advantage, autocorrelation = decayed_means(
        [
            MeanOf(absolute, weight, decays.fast),
            MeanOf(absolute, weight, decays.slow),
            MeanOf(squared / factor, weight, decays.slowest),
            MeanOf(
                slow_level_residual - fast_level_residual,
                slow_level_residual + fast_level_residual,
                decays.slowest,
            ),
            MeanOf(residual * lagged(residual, 1), squared, decays.slowest),
        ],
        is_paused=history.is_dormant,
    )

    own_forecast_advantage = None
    if history.own_forecast is not None and factors.given_mean is None:
        # In a sold-out period, `values` holds the expected demand and `drawn` a draw of it. The two
        # are equal elsewhere. Saved weights were fitted with ours measured against the draw.
        theirs = np.nan_to_num(np.abs(history.values - history.own_forecast)) * scored
        ours = np.where(np.isnan(history.own_forecast), 0, absolute)
        own_forecast_advantage = decayed_mean(ours - theirs, ours + theirs, decays.slow)

    cycle = history.timescales.cycle
    return OneStepResiduals(
        scored=scored,
        values=residual,
        fast_absolute=fast_absolute,
        slow_absolute=slow_absolute,
        root_mean_square=np.sqrt(variance),
        autocorrelation=autocorrelation,
        fast_advantage=fast_advantage,
        own_forecast_advantage=own_forecast_advantage,
        same_phase=_same_phase_residuals(residual, scored, cycle) if cycle else None,
    )


def _same_phase_residuals(residual: Array, scored: Array, cycle: int) -> SamePhaseResiduals:
    fast = _SAME_PHASE_FAST_DECAY
    slow = _SAME_PHASE_SLOW_DECAY
    fast_sum, fast_count, slow_sum, slow_count = decayed_sums(
        [(residual, fast), (scored, fast), (residual, slow), (scored, slow)], lag=cycle
    )
    # Adding to the count shrinks a mean of few residuals towards zero.
    return SamePhaseResiduals(
        fast=fast_sum / (fast_count + np.float32(fast)),
        slow=slow_sum / (slow_count + np.float32(slow)),
    )
