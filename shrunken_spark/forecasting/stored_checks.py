"""Check that this release would use all of a saved forecast, and that it lacks nothing."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from shrunken_spark.forecasting.core import feature_names
from shrunken_spark.forecasting.core.covariates import CATEGORY, KINDS
from shrunken_spark.forecasting.core.effects import effect_count
from shrunken_spark.forecasting.core.forecaster import Forecaster
from shrunken_spark.forecasting.core.network import Correction, Network
from shrunken_spark.forecasting.core.weights import WIDTH_PRIOR
from shrunken_spark.forecasting.parameters import ForecastParameters
from shrunken_spark.mathematics.panels.holidays import SEGMENTS
from shrunken_spark.mathematics.panels.seasons import TIMESCALES
from shrunken_spark.specification import Specification

_MOST_NAMES_SHOWN = 5


def find_stored_fault(
    parameters: ForecastParameters, settings: Specification, period_kind: str | None
) -> str | None:
    """Return what is wrong with a saved forecast, as a clause for a message, or None if nothing.

    period_kind: as in the model's facts, which leave it out after a fit on one or two periods.
    """
    fault = (
        _covariate_fault(parameters, settings.covariates or ())
        or _holiday_fault(parameters)
        or _season_fault(parameters)
    )
    if fault:
        return fault

    # Effects are stored by position, so their number must be that of the columns. It also tells
    # the kind of period where the facts do not: kinds with the same effects have the same features.
    forecaster = parameters.forecaster
    possible_kinds = [period_kind] if period_kind else list(TIMESCALES)
    for kind in possible_kinds:
        shape = (len(parameters.by_class), effect_count(kind, forecaster.covariates))
        if forecaster.effects.shape == shape:
            return _weight_fault(forecaster, kind, settings.own_forecast is not None)
    return "its forecast does not have one effect for each season and covariate of each pool"


def _covariate_fault(parameters: ForecastParameters, wanted: Sequence[str]) -> str | None:
    covariates = parameters.forecaster.covariates
    names = [covariate.name for covariate in covariates]
    if names != list(wanted):
        return f"its forecast has the covariates {names}, but its settings have {list(wanted)}"
    for covariate in covariates:
        if covariate.kind not in KINDS:
            return f"its covariate {covariate.name!r} is of the unknown kind {covariate.kind!r}"
        if covariate.kind == CATEGORY and covariate.name not in parameters.categories:
            return f"its forecast lacks the categories of the covariate {covariate.name!r}"
    unknown = [name for name in parameters.categories if name not in names]
    if unknown:
        return f"its forecast has categories for unknown covariates ({_listed(unknown)})"
    return None


def _holiday_fault(parameters: ForecastParameters) -> str | None:
    for code, country in parameters.forecaster.holidays.items():
        if country.effects.shape != (
            len(parameters.by_class),
            len(country.seen) + 1,
            len(SEGMENTS),
        ):
            return (
                f"its forecast does not have the effects of each holiday of {code!r} in each pool"
            )
    return None


def _season_fault(parameters: ForecastParameters) -> str | None:
    groups = parameters.forecaster.seasons
    if groups is None:
        return None
    has_all_sales = groups.sales.shape == groups.expected.shape
    has_all_pools = groups.group_of_pool.shape == parameters.by_class.shape
    if has_all_sales and has_all_pools and (groups.group_of_pool < len(groups)).all():
        return None
    return "its forecast does not have the sales of each group of seasonal goods"


def _weight_fault(
    forecaster: Forecaster, period_kind: str | None, has_own_forecast: bool
) -> str | None:
    expected = feature_names.of_forecaster(
        period_kind,
        is_given=forecaster.is_given,
        has_years=forecaster.years is not None,
        has_seasons=forecaster.seasons is not None,
        covariate_count=len(forecaster.used_covariates),
        has_own_forecast=has_own_forecast,
    )
    network_inputs = feature_names.of_network(period_kind, expected)
    # A fit with nothing to learn from leaves the mean no weights, and the width only its prior's.
    if not forecaster.mean:
        expected = expected._replace(mean=())
        if forecaster.width == WIDTH_PRIOR:
            return None
    mean_fault = _name_fault("mean", forecaster.mean, expected.mean)
    width_fault = _name_fault("width", forecaster.width, expected.width)
    return mean_fault or width_fault or _network_fault(forecaster.network, network_inputs)


def _network_fault(network: Network | None, expected: Collection[str]) -> str | None:
    if network is None:
        return None
    inputs = len(network.inputs)
    hidden = network.hidden_bias.size
    outputs = len(Correction._fields)
    has_right_shapes = (
        network.centre.shape == network.spread.shape == (inputs,)
        and network.hidden_weights.shape == (inputs, hidden)
        and network.output_weights.shape == (hidden, outputs)
        and network.output_bias.shape == (outputs,)
    )
    if not has_right_shapes:
        return "its forecast's network does not have a weight for each input and hidden unit"
    return _name_fault("network", network.inputs, expected)


def _name_fault(regression: str, stored: Collection[str], expected: Collection[str]) -> str | None:
    unknown = [name for name in stored if name not in expected]
    if unknown:
        return f"its forecast's {regression} has unknown weights ({_listed(unknown)})"
    missing = [name for name in expected if name not in stored]
    if missing:
        return f"its forecast's {regression} lacks weights that it needs ({_listed(missing)})"
    return None


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:_MOST_NAMES_SHOWN]))
    others = len(names) - _MOST_NAMES_SHOWN
    return f"{shown} and {others} more" if others > 0 else shown
