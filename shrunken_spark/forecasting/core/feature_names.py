"""The identifiers under which a saved model holds the weights of its features.

They are part of the stored format: to rename, add or drop one, raise the format's version and
migrate older files. `features` computes a column for each. Covariates go by their number among the
used ones, so no name of the user's can collide with an identifier.
"""

from __future__ import annotations

from typing import NamedTuple

from shrunken_spark.forecasting.core.yearly import has_date_effect, has_easter_effect
from shrunken_spark.mathematics.panels.seasons import timescales_of


class FeatureNames(NamedTuple):
    """Identifiers in the regression of the mean, and in that of the width."""

    mean: tuple[str, ...] = ()
    width: tuple[str, ...] = ()


LEVELS = FeatureNames(
    mean=(
        "fast_level",
        "slow_level",
        "slow_level_by_horizon",
        "slowest_level",
        "fast_level_by_horizon",
        "last_value",
        "root_level",
        "fast_level_by_advantage",
        "last_value_by_autocorrelation",
        "zero_share",
        "inverse_count",
        "slow_absolute_residual",
    ),
    width=(
        "constant",
        "fast_absolute_residual",
        "root_mean_square_residual",
        "level",
        "fast_level",
        "rise",
        "zero_share",
        "factor",
        "size",
        "inverse_count",
        "floor",
        "horizon",
        "drift",
        "drift_by_horizon",
    ),
)
CYCLE = FeatureNames(mean=("same_phase_residual_fast", "same_phase_residual_slow"))
YEARLY = FeatureNames(
    mean=(
        "yearly_pool_residual",
        "yearly_own_residual",
        "yearly_previous_period",
        "yearly_pool_level",
        "yearly_own_level",
        "yearly_own_fast_level",
        "yearly_own_magnitude",
    ),
    width=(
        "yearly_is_known",
        "yearly_own_smoothed",
        "yearly_pool_absolute_residual",
        "yearly_own_absolute_residual",
        "yearly_own_level_by_advantage",
        "yearly_own_magnitude",
    ),
)
SEASON = FeatureNames(
    mean=("season_strength", "season_slope"), width=("season_is_used", "season_edge")
)
EASTER = FeatureNames(mean=("yearly_easter",))
SAME_DATE = FeatureNames(mean=("yearly_same_date",), width=("yearly_same_date",))
ALL_COVARIATES = FeatureNames(mean=("covariate_lift", "covariate_previous_lift"))
# The user's forecast itself, and the columns that depend only on whether there is one.
OWN_FORECAST = FeatureNames(
    mean=("own_forecast", "own_forecast_by_advantage"), width=("own_forecast",)
)
OWN_FORECAST_AVAILABILITY = FeatureNames(
    mean=("fast_level_without_own_forecast", "slow_level_without_own_forecast"),
    width=("own_forecast_advantage",),
)


# The network's own inputs, which `network_inputs` computes. It also takes the columns above.
_NETWORK = (
    "regression_mean",
    "regression_width",
    "regression_signal",
    "sale_size",
    "periods_unsold",
    "peak",
    "zero_share_fast",
    "zero_share_medium",
    "plain_mean_fast",
    "plain_mean_medium",
    "plain_mean_slow",
    *(f"rank_{rank}_of_8" for rank in (1, 4, 6, 7)),
    *(f"rank_{rank}_of_26" for rank in (4, 12, 20, 25)),
)
_NETWORK_WITH_CYCLE = ("same_phase_mean_fast", "same_phase_mean_slow")
# Apart from the constant, these mostly tell the network which date an example is from.
_NOT_FOR_THE_NETWORK = {
    "constant",
    "yearly_pool_residual",
    "yearly_pool_level",
    "yearly_previous_period",
    "covariate_previous_lift",
}


def is_network_input(name: str) -> bool:
    return name not in _NOT_FOR_THE_NETWORK


def of_network(period_kind: str | None, regressions: FeatureNames) -> list[str]:
    """Return the identifiers of the network's inputs, given those of the regressions."""
    names = [*_NETWORK, *(_NETWORK_WITH_CYCLE if timescales_of(period_kind).cycle else ())]
    names += [f"mean_{name}" for name in regressions.mean if is_network_input(name)]
    return names + [f"width_{name}" for name in regressions.width if is_network_input(name)]


def of_covariate(number: int) -> FeatureNames:
    return FeatureNames(
        mean=(f"covariate_{number}_own_slope",),
        width=(f"covariate_{number}_change", f"covariate_{number}_value"),
    )


def of_forecaster(
    period_kind: str | None,
    *,
    is_given: bool,
    has_years: bool,
    has_seasons: bool,
    covariate_count: int,
    has_own_forecast: bool,
) -> FeatureNames:
    """Return the identifiers of all weights that such a forecaster learns."""
    if is_given:
        return FeatureNames(width=LEVELS.width)
    groups = [LEVELS]
    if timescales_of(period_kind).cycle:
        groups.append(CYCLE)
    if has_years:
        groups.append(YEARLY)
    if has_seasons:
        groups.append(SEASON)
    if has_years and has_easter_effect(period_kind):
        groups.append(EASTER)
    if has_years and has_date_effect(period_kind):
        groups.append(SAME_DATE)
    if covariate_count:
        groups += [ALL_COVARIATES, *map(of_covariate, range(covariate_count))]
    if has_own_forecast:
        groups += [OWN_FORECAST_AVAILABILITY, OWN_FORECAST]
    return FeatureNames(
        mean=tuple(name for group in groups for name in group.mean),
        width=tuple(name for group in groups for name in group.width),
    )
