"""A pool's effects: the logarithms of its factors for weekday, part of the month and covariates.

They come from a Poisson regression with a free level for each series and stretch of time, so that
neither a series' size nor its drift can be mistaken for an effect. The E effects are in the order
of the regression's columns: the cycle's, the month's, and then each covariate's.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.covariates import CATEGORY, UNUSED, Covariate
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.seasons import (
    DAYS_IN_A_MONTH,
    month_column_count,
    timescales_of,
)
from shrunken_spark.mathematics.panels.smoothing import safe_ratio

# These bound the time and the memory of one regression.
_MOST_CELLS = 80_000
_MOST_STRETCHES = 26
_NEWTON_STEPS = 4
# The weight of the prior, in observations of mean size.
_PRIOR_OBSERVATIONS = 20
# An observation counts for at most so many times its series' size.
_LARGEST_SALE = 50
# All series share each date, so only a long history is evidence for a calendar effect, however many
# series there are. An effect gets half its weight after so many months, or cycles beyond the first.
_MONTHS_FOR_HALF_TRUST = 6.0
_CYCLES_FOR_HALF_TRUST = 0.5
# Bounds on the logarithm of a factor: during the regression, and in a forecast.
_LOG_LIMIT_IN_FIT = 8
_LOG_LIMIT = 4


class LogFactors(NamedTuple):
    """The logarithms (T, K) of the factors for the calendar, each used covariate and holidays.

    season: that of seasonal goods, as in the module `season`.
    """

    cycle: Array | None
    month: Array | None
    covariates: list[Array]
    holidays: Array | None = None
    season: Array | None = None

    def product(self, zeros: Array) -> Array:
        """Return the product of all the factors, with the shape and the precision of `zeros`."""
        parts = (self.cycle, self.month, self.holidays, self.season)
        calendar = [part for part in parts if part is not None]
        logarithm = sum([*calendar, *self.covariates], zeros)
        return np.exp(np.clip(logarithm, -_LOG_LIMIT, _LOG_LIMIT))


def of_each_series(by_pool: Array, pool: Array) -> Array:
    """Return (T, K): each series' column of an array (T, P), given its pool (K,)."""
    if by_pool.shape[1] == 1:
        return np.repeat(by_pool, len(pool), axis=1)
    # Indexing would lay the result out by columns, which slows all arithmetic with other arrays.
    return by_pool.take(pool, axis=1)


def effect_count(period_kind: str | None, covariates: Sequence[Covariate]) -> int:
    """Return E, the number of effects that each pool has."""
    calendar = timescales_of(period_kind).cycle + month_column_count(period_kind)
    return calendar + sum(covariate.effect_count(period_kind) for covariate in covariates)


class Design:
    """The columns of the regression for one panel.

    columns: each used covariate, with its values (T, K) as a number or as a category's number.
    """

    def __init__(self, panel: Panel, covariates: Sequence[Covariate]) -> None:
        self.panel = panel
        self.covariates = list(covariates)
        self.columns: list[tuple[Covariate, Array]] = []
        for covariate, values in zip(covariates, panel.covariates, strict=True):
            if covariate.kind == CATEGORY:
                self.columns.append((covariate, covariate.category_numbers(values)))
            elif covariate.kind != UNUSED:
                self.columns.append((covariate, covariate.column(values, panel)))

    def fit_effects(self, weight: Array, pool_count: int) -> Array:
        """Return (P, E): the effects of all series, then each other pool's, shrunk towards those.

        weight: (K,), what each series' sales are multiplied by.
        """
        shared = self._fit(np.arange(len(self.panel)), weight)
        effects = [shared]
        for pool in range(1, pool_count):
            members = np.flatnonzero(self.panel.pool == pool)
            effects.append(self._fit(members, weight, shared) if len(members) else shared)
        return np.array(effects)

    def _fit(self, series: Array, weight: Array, prior: Array | None = None) -> Array:
        """Return the effects (E,) in these series, shrunk towards `prior` or towards zero."""
        panel = self.panel
        stretch = min(panel.seasons.timescales.stretch, panel.known)
        stretch_count = min(panel.known // stretch, _MOST_STRETCHES)
        period_count = stretch_count * stretch
        periods = slice(panel.known - period_count, panel.known)
        series = series[: max(_MOST_CELLS // period_count, 1)]

        shape = (stretch_count, stretch, len(series))
        matrix = self._matrix(periods, series).reshape(*shape, -1)
        start = (
            np.zeros(matrix.shape[-1], np.float32) if prior is None else prior.astype(np.float32)
        )
        is_used = self._is_usable(periods, series)
        sales = np.where(is_used, np.maximum(panel.values[periods, series], 0), 0)
        sales = np.minimum(sales, _LARGEST_SALE * panel.size[series]) * weight[series]
        if not len(start) or not sales.any():
            return start

        sales = sales.astype(np.float32).reshape(shape)
        estimate = _poisson_regression(matrix, sales, is_used.reshape(shape), start)
        return start + self._trust(len(start)) * (estimate - start)

    def _is_usable(self, periods: slice, series: Array) -> Array:
        """Return which observations to learn from.

        One that lacks every covariate, as a filled-in zero does, is left out, unless all lack them.
        """
        is_seen = self.panel.is_seen[periods, series]
        has_covariates = ~np.isnan(self.panel.covariates[:, periods][:, :, series]).all(axis=0)
        return is_seen & has_covariates if has_covariates.any() else is_seen

    def _trust(self, count: int) -> Array:
        """Return (E,): the share of each estimate to keep, given the length of the history."""
        seasons = self.panel.seasons
        cycle = seasons.timescales.cycle
        extra_cycles = self.panel.known / max(cycle, 1) - 1
        months = np.ptp(seasons.days[: self.panel.known]) / DAYS_IN_A_MONTH
        month_effects = slice(cycle, cycle + month_column_count(seasons.kind))
        trust = np.ones(count)
        trust[:cycle] = max(extra_cycles, 0) ** 2 / (extra_cycles**2 + _CYCLES_FOR_HALF_TRUST**2)
        trust[month_effects] = months**2 / (months**2 + _MONTHS_FOR_HALF_TRUST**2)
        return trust

    def _matrix(self, periods: slice, series: Array) -> Array:
        """Return the regression's columns as (periods, series, E)."""
        seasons = self.panel.seasons
        calendar = np.hstack([seasons.in_cycle, seasons.in_month])[periods]
        period_count, calendar_count = calendar.shape
        parts = [np.broadcast_to(calendar[:, None], (period_count, len(series), calendar_count))]
        for covariate, column in self.columns:
            values = column[periods, series][..., None]
            if covariate.kind == CATEGORY:
                parts.append((values == np.arange(len(covariate.codes))).astype(np.float32))
            else:
                parts.append(values)
                parts += [values * on_day[periods, None] for on_day in self._weekdays(covariate)]
        return np.concatenate(parts, axis=2)

    def _weekdays(self, covariate: Covariate) -> list[Array]:
        """Return an indicator (T, 1) of each weekday on which the covariate has its own effect."""
        seasons = self.panel.seasons
        days = covariate.weekdays_with_own_effect(seasons.kind)
        return [seasons.in_cycle[:, [day]] for day in days]

    def log_factors(self, effects: Array) -> LogFactors:
        """Return what each pool's effects (P, E) come to in each period and series."""
        seasons = self.panel.seasons
        counts = [seasons.timescales.cycle, month_column_count(seasons.kind)]
        counts += [covariate.effect_count(seasons.kind) for covariate, _ in self.columns]
        # The last cut is at the end, and leaves an empty piece after it.
        cycle_effects, month_effects, *effects_by_covariate, _ = np.split(
            effects.astype(np.float32), np.cumsum(counts), axis=1
        )
        return LogFactors(
            cycle=self._calendar_log_factor(seasons.in_cycle, cycle_effects),
            month=self._calendar_log_factor(seasons.in_month, month_effects),
            covariates=[
                self._covariate_log_factor(covariate, column, its_effects)
                for (covariate, column), its_effects in zip(
                    self.columns, effects_by_covariate, strict=True
                )
            ],
        )

    def _calendar_log_factor(self, columns: Array, effects: Array) -> Array | None:
        if not columns.shape[1]:
            return None
        by_pool = (columns[:, None] * effects).sum(axis=2)
        return of_each_series(by_pool, self.panel.pool)

    def _covariate_log_factor(self, covariate: Covariate, column: Array, effects: Array) -> Array:
        pool = self.panel.pool
        if covariate.kind == CATEGORY:
            with_zero_for_others = np.pad(effects, ((0, 0), (0, 1)))
            return with_zero_for_others[pool, column]
        # The first effect holds in every period, and each further one is added on its weekday.
        slope = effects[None, :, 0]
        for number, on_day in enumerate(self._weekdays(covariate), start=1):
            slope = slope + on_day * effects[:, number]
        return of_each_series(slope, pool) * column


def _poisson_regression(matrix: Array, sales: Array, is_used: Array, prior: Array) -> Array:
    """Return the effects (E,) that best share out each series' total within each stretch.

    This is Newton's method, with a ridge towards `prior`.
    matrix: (stretches, periods, K, E). sales, is_used: (stretches, periods, K).
    """
    rows = matrix.reshape(-1, len(prior))
    totals = sales.sum(axis=1, keepdims=True)
    ridge = _PRIOR_OBSERVATIONS * sales.mean()
    effects = prior.copy()
    for _ in range(_NEWTON_STEPS):
        log_factor = np.clip(rows @ effects, -_LOG_LIMIT_IN_FIT, _LOG_LIMIT_IN_FIT)
        factor = np.where(is_used, np.exp(log_factor).reshape(sales.shape), 0)
        share = safe_ratio(factor, factor.sum(axis=1, keepdims=True))
        expected = (share * totals).reshape(-1, 1)

        gradient = rows.T @ (sales.ravel() - expected[:, 0]) - ridge * (effects - prior)
        # The totals are fixed, so the Hessian is the columns' covariance within each series'
        # stretch: their expected products, less the products of their means there.
        mean_rows = np.einsum("nskf,nsk->nkf", matrix, share).reshape(-1, len(prior))
        weighted_rows = rows * np.sqrt(expected)
        hessian = weighted_rows.T @ weighted_rows - mean_rows.T @ (
            mean_rows * totals.reshape(-1, 1)
        )
        # The share of the diagonal keeps the matrix invertible in single precision.
        hessian = hessian + np.diag(ridge + 1e-4 * np.abs(np.diag(hessian)))
        step = np.linalg.solve(hessian.astype(float), gradient)
        effects += np.clip(step, -1, 1).astype(np.float32)
    return effects
