"""Each pool's effects of holidays: the logarithms of its factors on them and around them.

All series share each date, so a holiday is one observation a year however many series there are.
The effects therefore come from a regression of the pool's total, whose noise is that of ordinary
dates. Their prior has heavy tails: most holidays do little, and a few do a great deal. H counts the
holidays of a country, and S the `SEGMENTS` around each.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.surroundings import surroundings_of
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.holidays import SEGMENTS, THE_DAY, HolidaysOnAxis
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.panels.smoothing import safe_ratio

# The usual size of an effect in each of the `SEGMENTS`, and the degrees of freedom of its prior.
_PRIOR_SPREADS = np.array([0.01, 0.02, 0.03, 0.05, 0.1, 0.05, 0.02, 0.01])
_PRIOR_DEGREES = 1.0
_PRIOR_ROUNDS = 12
# Holidays vary more from year to year than ordinary dates do, and neighbouring dates vary together.
_NOISE_MULTIPLE = 2.0
_SMALLEST_NOISE = 0.01
# A residual counts for at most so many times the median one.
_LARGEST_RESIDUAL = 5
# This share of the expected sales is added to both sides of a ratio, so that zero has a logarithm.
_SMALLEST_RATIO = 0.02
# The prior variance of the constant, and of the effect of each month of the year.
_BACKGROUND_VARIANCE = 0.25
# An observation counts for at most so many times its series' size.
_LARGEST_SALE = 50


@dataclass(frozen=True)
class SeenHoliday:
    """A holiday of the fit's history. It is known by its last `day` in the calendar `code`."""

    name: str
    code: str
    day: int


@dataclass(frozen=True)
class CountryEffects:
    """effects: (P, H + 1, S), for each of the holidays `seen`, and last for any other."""

    seen: list[SeenHoliday]
    effects: Array

    def rows_of(self, names: Sequence[str]) -> Array:
        """Return each name's index on the second axis of `effects`."""
        row_of_name = {holiday.name: row for row, holiday in enumerate(self.seen)}
        return np.array([row_of_name.get(name, len(self.seen)) for name in names], dtype=np.int64)


# By the code of each country.
HolidayEffects = dict[str, CountryEffects]


def pooled_log_factor(panel: Panel, effects: HolidayEffects) -> Array:
    """Return (T, K): the sum of the effects that apply to each period and series."""
    log_factor = np.zeros(panel.values.shape, np.float32)
    for holidays, members in panel.by_calendar():
        country = effects.get(holidays.calendar.country)
        if country is not None:
            by_pool = np.zeros((len(holidays), len(country.effects)))
            np.add.at(by_pool, holidays.days().period, effects_of_days(holidays, country))
            log_factor[:, members] = by_pool[:, panel.pool[members]]
    return log_factor


def has_unseen_holiday(panel: Panel, effects: HolidayEffects) -> Array:
    """Return (T, K): whether a period has a holiday without an effect of its own."""
    is_unseen = np.zeros(panel.values.shape, dtype=bool)
    for holidays, members in panel.by_calendar():
        calendar = holidays.calendar
        country = effects.get(calendar.country)
        seen_names = {holiday.name for holiday in country.seen} if country else set()
        is_new = np.array([name not in seen_names for name in calendar.names], dtype=bool)
        days = holidays.days()
        periods = days.period[(days.segment == THE_DAY) & is_new[days.holiday]]
        is_unseen[np.ix_(periods, members)] = True
    return is_unseen


def effects_of_days(holidays: HolidaysOnAxis, country: CountryEffects) -> Array:
    """Return (N, P): what each of `holidays.days()` adds to the log factor of its period."""
    days = holidays.days()
    rows = country.rows_of(holidays.calendar.names)[days.holiday]
    return (country.effects[:, rows, days.segment] * days.share).T


def fit_holiday_effects(
    panel: Panel, factor: Array, earlier: HolidayEffects, weight: Array, pool_count: int
) -> HolidayEffects:
    """Return the effects of all series, then each other pool's, shrunk towards those.

    factor: (T, K), the product of the other factors. earlier: an estimate to measure levels with.
    weight: (K,), what each series' sales are multiplied by.
    """
    sales = np.where(panel.is_seen, np.clip(panel.values, 0, _LARGEST_SALE * panel.size), 0)
    exposure = factor * panel.is_seen
    holiday_factor = np.exp(pooled_log_factor(panel, earlier))
    level, is_steady = surroundings_of(panel, sales, exposure * holiday_factor)
    expected = level * exposure * weight * is_steady
    sold = np.where(expected > 0, sales * weight, 0)

    groups_by_country: dict[str, list[tuple[HolidaysOnAxis, Array]]] = {}
    for holidays, members in panel.by_calendar():
        groups_by_country.setdefault(holidays.calendar.country, []).append((holidays, members))
    return {
        country: _fit_country(panel, groups, _Totals(sold, expected), pool_count)
        for country, groups in groups_by_country.items()
    }


class _Totals(NamedTuple):
    """Sales, and what was expected without any holiday: (T, K), or (calendars, T) once summed."""

    sold: Array
    expected: Array

    def of(self, groups: Sequence[Array]) -> _Totals:
        """Return the sums over each of these groups of series."""
        return _Totals(
            *(np.array([part[:, group].sum(axis=1) for group in groups]) for part in self)
        )


def _fit_country(
    panel: Panel, groups: list[tuple[HolidaysOnAxis, Array]], totals: _Totals, pool_count: int
) -> CountryEffects:
    """Fit one country, given each of its calendars with the series that follow it."""
    seen = _seen_holidays([holidays for holidays, _ in groups])
    country = CountryEffects(seen, np.zeros((pool_count, len(seen) + 1, len(SEGMENTS))))
    shares = np.array([_shares(holidays, country) for holidays, _ in groups])
    regression = _Regression(shares, panel)

    everyone = totals.of([members for _, members in groups])
    country.effects[:] = regression.effects(everyone, prior=country.effects[0])
    for pool in range(1, pool_count):
        in_pool = totals.of([members[panel.pool[members] == pool] for _, members in groups])
        country.effects[pool] = regression.effects(in_pool, prior=country.effects[0])
    return country


def _seen_holidays(calendars: Sequence[HolidaysOnAxis]) -> list[SeenHoliday]:
    """Return the holidays that fall on the axis, in the order of their names."""
    seen = {}
    for holidays in calendars:
        calendar = holidays.calendar
        is_on_axis = (calendar.days >= holidays.edges[0]) & (calendar.days < holidays.edges[-1])
        for day, number in zip(
            calendar.days[is_on_axis], calendar.holiday[is_on_axis], strict=True
        ):
            name = calendar.names[number]
            seen[name] = SeenHoliday(name, calendar.code, int(day))
    return [seen[name] for name in sorted(seen)]


def _shares(holidays: HolidaysOnAxis, country: CountryEffects) -> Array:
    """Return (T, H + 1, S): the share of each period's days that each effect applies to."""
    days = holidays.days()
    rows = country.rows_of(holidays.calendar.names)[days.holiday]
    shares = np.zeros((len(holidays), *country.effects.shape[1:]), np.float32)
    np.add.at(shares, (days.period, rows, days.segment), days.share)
    return shares


class _Regression:
    """Regresses log(sold / expected) on the `shares` (calendars, T, H + 1, S) of one country.

    An effect is the sum of a part that all holidays share, and a part of its own. Months get no
    shared part but an effect for each month of the year, so only a holiday that moves between
    months can gain one. The yearly pattern has the others.
    """

    def __init__(self, shares: Array, panel: Panel) -> None:
        calendar_count, period_count, *self._shape = shares.shape
        self._shares = shares.reshape(calendar_count * period_count, -1)
        self._has_shared_part = panel.seasons.kind != "month"
        background = np.ones((period_count, 1))
        if not self._has_shared_part:
            month = (panel.seasons.first + np.arange(period_count)) % 12
            background = month[:, None] == np.arange(12)
        shared = shares.sum(axis=2).reshape(len(self._shares), -1) * self._has_shared_part
        self._columns = np.hstack([self._shares, shared, np.tile(background, (calendar_count, 1))])
        self._spreads = np.tile(_PRIOR_SPREADS, self._shape[0] + 1)

    def effects(self, totals: _Totals, prior: Array) -> Array:
        """Return the effects (H + 1, S), shrunk towards the prior."""
        has_sales = totals.expected.sum(axis=0) > 0
        if not has_sales.any():
            return prior
        ratio = (safe_ratio(totals.sold, totals.expected) + _SMALLEST_RATIO) / (1 + _SMALLEST_RATIO)
        target = np.log(ratio).ravel() - self._shares @ prior.ravel()
        # A date counts as one observation at most, and as less if few of the series were open.
        usual_total = np.median(totals.expected.sum(axis=0)[has_sales])
        weight = totals.expected / np.maximum(totals.expected.sum(axis=0), usual_total)

        estimate = self._estimate(target, weight)
        own, shared = np.split(estimate[: len(self._spreads)], [prior.size])
        return prior + own.reshape(prior.shape) + shared

    def _estimate(self, target: Array, weight: Array) -> Array:
        """Return the coefficients, by turns with their prior variances and the noise (EM)."""
        columns = self._columns.astype(float)
        weighted = columns * weight.reshape(-1, 1)
        products = weighted.T @ columns
        moments = weighted.T @ target
        effects = slice(len(self._spreads))
        # A wide start lets a large effect show before its prior can shrink it away.
        variance = np.full(columns.shape[1], _BACKGROUND_VARIANCE)
        noise = _noise_variance(target, weight, fitted_count=0)
        for _ in range(_PRIOR_ROUNDS):
            covariance = np.linalg.inv(products / noise + np.diag(1 / variance))
            estimate = covariance @ moments / noise
            fitted_count = float(np.sum(1 - np.diag(covariance) / variance))
            noise = _noise_variance(target - columns @ estimate, weight, fitted_count)
            square = (estimate**2 + np.diag(covariance))[effects]
            variance[effects] = (square + _PRIOR_DEGREES * self._spreads**2) / (1 + _PRIOR_DEGREES)
        return estimate


def _noise_variance(residuals: Array, weight: Array, fitted_count: float) -> float:
    """Return the variance of one date, from residuals and their weights (calendars, T)."""
    date_weight = weight.sum(axis=0)
    is_used = date_weight > 0
    sums = (residuals.reshape(weight.shape) * weight).sum(axis=0)
    sizes = np.abs(sums[is_used]) / np.sqrt(date_weight[is_used])
    sizes = np.minimum(sizes, _LARGEST_RESIDUAL * np.median(sizes))
    variance = (sizes**2).sum() / max(len(sizes) - fitted_count, 1)
    return float(_NOISE_MULTIPLE * variance + _SMALLEST_NOISE**2)
