"""Learn how to encode each covariate, and warn of those that cannot help."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from shrunken_spark.data_warnings import DataWarning
from shrunken_spark.forecasting.core.covariates import (
    CATEGORY,
    LOGARITHM,
    NUMBER,
    UNUSED,
    Covariate,
)
from shrunken_spark.forecasting.core.effects import Design
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.panel import Panel

# Correlations are measured on at most so many series.
_MOST_SERIES = 300
# Above this correlation, two covariates are duplicates.
_DUPLICATE_CORRELATION = 0.9999
# A covariate leaks the value if, as shares of their means, the two are correlated above this, and
# the ratio of their standard deviations lies between these.
_LEAK_CORRELATION = 0.8
_LOWEST_SPREAD_RATIO = 0.4
_HIGHEST_SPREAD_RATIO = 2.5
_FEWEST_TO_TELL_A_LEAK = 20
_LARGEST_SHARE = 10


def learn_covariates(
    panel: Panel, names: Sequence[str], categories: Collection[str]
) -> tuple[Design, list[DataWarning]]:
    """Return the design with each covariate's encoding, and any warnings.

    categories: the names of the covariates that are text.
    """
    encodings = [
        Covariate.of(name, name in categories, values)
        for name, values in zip(names, panel.covariates, strict=True)
    ]
    design = Design(panel, encodings)
    sample = panel.take(slice(_MOST_SERIES)) if names else panel
    columns = {covariate.name: column[:, :_MOST_SERIES] for covariate, column in design.columns}

    covariates = []
    warnings = []
    earlier_columns: dict[str, Array] = {}
    for covariate, sampled in zip(encodings, sample.covariates, strict=True):
        name = covariate.name
        if covariate.kind == UNUSED:
            warnings.append(_unused_warning(name, "never changes within a series"))
        else:
            column = sampled if covariate.kind == CATEGORY else columns[name]
            original = _first_duplicate(column, earlier_columns)
            earlier_columns[name] = column
            if original:
                covariate = Covariate(name, UNUSED)
                warnings.append(_unused_warning(name, f"says the same as {original!r}"))
            elif covariate.kind in (NUMBER, LOGARITHM) and _is_leaking(sampled, sample):
                warnings.append(_leak_warning(name))
        covariates.append(covariate)
    if covariates != encodings:
        design = Design(panel, covariates)
    return design, warnings


def _unused_warning(name: str, reason: str) -> DataWarning:
    return DataWarning(
        kind="unused_covariate",
        count=1,
        message=f"The covariate {name!r} {reason}, and was not used",
        fix="Drop it from covariates.",
    )


def _leak_warning(name: str) -> DataWarning:
    return DataWarning(
        kind="leaking_covariate",
        count=1,
        message=f"The covariate {name!r} moves like a copy of the value",
        fix=(
            "If it is known only afterwards, as a count of customers is, drop it: the backtest "
            "will be too good, and decisions only as good as your guess of it."
        ),
    )


def _first_duplicate(column: Array, others: Mapping[str, Array]) -> str | None:
    """Return the name of the first of the other columns that says the same as this one."""
    for name, other in others.items():
        if abs(_correlation(other, column)) > _DUPLICATE_CORRELATION:
            return name
    return None


def _is_leaking(covariate: Array, panel: Panel) -> bool:
    """Return whether a covariate (T, K) rises and falls with the value, about in proportion."""
    has_both = panel.is_seen & ~np.isnan(covariate)
    covariate_shares = _shares_of_mean(covariate, has_both)
    value_shares = _shares_of_mean(panel.values, has_both)
    has_both &= ~np.isnan(covariate_shares) & ~np.isnan(value_shares)
    if has_both.sum() < _FEWEST_TO_TELL_A_LEAK:
        return False
    covariate_shares = covariate_shares[has_both]
    value_shares = value_shares[has_both]
    spread_ratio = covariate_shares.std() / (value_shares.std() + 1e-12)
    is_proportional = _LOWEST_SPREAD_RATIO < spread_ratio < _HIGHEST_SPREAD_RATIO
    return is_proportional and _correlation(covariate_shares, value_shares) > _LEAK_CORRELATION


def _shares_of_mean(values: Array, is_used: Array) -> Array:
    """Return (T, K): the values over their series' mean, or NaN if that is not positive."""
    mean = np.where(is_used, values, 0).sum(axis=0) / np.maximum(is_used.sum(axis=0), 1)
    return np.clip(values / np.where(mean > 0, mean, np.nan), -_LARGEST_SHARE, _LARGEST_SHARE)


def _correlation(first: Array, second: Array) -> float:
    """Return the correlation where both are known, or zero if either is constant there."""
    has_both = ~(np.isnan(first) | np.isnan(second))
    if not has_both.any():
        return 0.0
    first = first[has_both] - first[has_both].mean()
    second = second[has_both] - second[has_both].mean()
    norms = np.sqrt(float(first @ first) * float(second @ second))
    return float(first @ second / (norms + 1e-300))
