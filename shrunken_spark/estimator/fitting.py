"""Gupta and Kallus's Algorithm 1. Each `await` is one pass over the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from shrunken_spark.data_warnings import DataWarning
from shrunken_spark.engines.passes import Pass, combine_two_passes
from shrunken_spark.errors import InputError
from shrunken_spark.estimator.tail import fit_tail
from shrunken_spark.estimator.trend import fit_slope
from shrunken_spark.forecasting.api import fit_forecast
from shrunken_spark.frames.table import Dataset, Table
from shrunken_spark.model.learned import Learned
from shrunken_spark.model.model import Model
from shrunken_spark.series.calendar import LEAD_IN, View
from shrunken_spark.shrinkage.facts import facts_of
from shrunken_spark.shrinkage.pooling import Pooling, announce_solves
from shrunken_spark.shrinkage.summary import summarise
from shrunken_spark.specification import Specification

# With fewer periods, the plain policy costs less, unless there are covariates to go by.
_FEWEST_PERIODS_FOR_A_FORECAST = 21
_TOO_SHORT_FOR_HOLIDAYS = DataWarning(
    kind="unused_holidays",
    count=1,
    message=(
        f"Holidays were not used, as a forecast needs {_FEWEST_PERIODS_FOR_A_FORECAST} periods"
    ),
    fix="Give a longer history or window, or allow for a coming holiday by hand.",
)


async def shrunken_saa(
    settings: Specification, table: Table, view: View, is_final: bool
) -> Model | None:
    """Fit on one view of the table, without a forecast. Returns None if it holds no observation.

    Only a final model is shown to anyone, so only that gets its warnings and its in-sample curve.
    """
    view, warnings = await _with_trend_and_tail(settings, view)

    # 1. Summarise the series, which gives the pools and each scale's pooled constant.
    summary = await Pass("Summarising the series", partial(summarise, settings.search, view))
    if not summary.observations:
        return None
    warnings += announce_solves(settings, summary.training_samples if is_final else 0)
    pooling = await Pooling.of(settings, view, summary)

    # 2. Build the anchors from the standardised observations of all series.
    anchor_statistics, diagnostics = await combine_two_passes(
        pooling.anchor_statistics(), pooling.diagnostics() if is_final else None
    )
    grids = pooling.grids(anchor_statistics)

    # 3. Sum the held-out loss of every scale, anchor and alpha.
    losses = await pooling.losses(grids, with_curve=is_final)

    # 4. Choose those with the least loss, for each pool.
    rule, scores, pools = pooling.choose(grids, losses)

    # 5. Decide: the model solves each series with its own observations and alpha times the anchor.
    facts = facts_of(settings, table, view, summary, diagnostics, warnings)
    return Model(settings, rule, scores, pools, facts, Learned(tail=view.tail))


async def _with_trend_and_tail(
    settings: Specification, view: View
) -> tuple[View, list[DataWarning]]:
    """Return a view that removes any trend and fills in sold-out demand, and any warnings."""
    slope = 0.0
    warnings: list[DataWarning] = []
    if settings.detrend:
        slope, warnings = await fit_slope(view.origin)
    tail = None
    if settings.sold_out:
        # The sold-out flag belongs to single periods, so the tail is not fitted on covers.
        with_lead_in = replace(view, start=max(view.start - LEAD_IN, 0), sums_covers=False)
        tail = await fit_tail(with_lead_in)
    return replace(view, slope=slope, tail=tail), warnings


async def fit(settings: Specification, table: Table, view: View, is_final: bool) -> Model | None:
    """Fit with a forecast or without, and calibrate the model if it is to make orders."""
    if settings.is_forecast:
        model = await _fit_with_forecast(settings, table, view, is_final)
    else:
        model = await shrunken_saa(settings, table, view, is_final)
    if model is not None and settings.has_order_terms:
        model = await model.calibrated(table, view)
    return model


async def _fit_with_forecast(
    settings: Specification, table: Table, view: View, is_final: bool
) -> Model | None:
    """Fit the forecast, or the plain policy in its place if the history is too short."""
    is_short = view.stop - view.start < _FEWEST_PERIODS_FOR_A_FORECAST
    has_columns_known_ahead = bool(table.schema.known_in_advance)
    if is_short and not has_columns_known_ahead:
        model = await shrunken_saa(settings.without_forecast(), table, view, is_final)
        if model is None:
            return None
        warnings = (_TOO_SHORT_FOR_HOLIDAYS,) if settings.holidays else ()
        facts = replace(model.facts, warnings=(*model.facts.warnings, *warnings))
        return replace(model, settings=settings, facts=facts)

    parts = await fit_forecast(settings, table, view, is_final)
    if parts is None:
        return None
    learned = Learned(forecasting=parts.parameters)
    return Model(settings, parts.rule, parts.scores, parts.pools, parts.facts, learned)


def fit_views(
    settings: Specification,
    dataset: Dataset,
    latest: View,
    earlier: Sequence[tuple[Specification, View]] = (),
) -> tuple[Model, list[Model | None]]:
    """Return the model of the latest view, and that of each earlier view.

    An earlier view without observations gets None. All these fits share their passes over the data.
    """
    fits = [fit(settings, dataset.table, latest, is_final=True)]
    for earlier_settings, view in earlier:
        fits.append(fit(earlier_settings, dataset.table, view, is_final=False))
    model, *earlier_models = dataset.history.run(fits)
    if model is None:
        raise InputError(
            "No observation is left to fit on: every row in the window is null or flagged, or "
            "makes no complete cover. Check the value column, or widen the window."
        )
    return model, earlier_models
