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
_MONTHS = 12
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
    seen = _seen_holidays(panel, groups)
    country = CountryEffects(seen, np.zeros((pool_count, len(seen) + 1, len(SEGMENTS))))
    columns = [_Columns.of(holidays, country, panel) for holidays, _ in groups]

    for pool in range(pool_count):
        # Pool 0 is all series. Its prior is zero, and its effects are the prior of the others.
        is_in_pool = (panel.pool == pool) | (pool == 0)
        in_pool = [members[is_in_pool[members]] for _, members in groups]
        calendars = [number for number, members in enumerate(in_pool) if len(members)]
        regression = _Regression([columns[number] for number in calendars])
        pool_totals = totals.of([in_pool[number] for number in calendars])
        country.effects[pool] = regression.effects(pool_totals, prior=country.effects[0])
    return country


def _seen_holidays(panel: Panel, groups: list[tuple[HolidaysOnAxis, Array]]) -> list[SeenHoliday]:
    """Return the holidays since each calendar's first observation, in the order of their names."""
    seen = {}
    for holidays, members in groups:
        calendar = holidays.calendar
        first_day = holidays.edges[np.argmax(panel.is_seen[:, members].any(axis=1))]
        for row in np.flatnonzero(
            (calendar.days >= first_day) & (calendar.days < holidays.edges[-1])
        ):
            name = calendar.names[calendar.holiday[row]]
            seen[name] = SeenHoliday(name, calendar.code, int(calendar.days[row]))
    return [seen[name] for name in sorted(seen)]


class _Columns(NamedTuple):
    """One calendar's columns of the regression, without those that are zero throughout.

    An effect is the sum of a part of its own, and a part that all holidays share. So the
    coefficients are the own parts (H + 1, S), the shared part (S,), and last the background.

    That is a constant. Months get no shared part, but a background for each month of the year, so
    only a holiday that moves between months gains an effect. The yearly pattern has the others.

    values: (T, C), the share of each period's days that a coefficient applies to.
    coefficient: (C,), the number of each column's coefficient.
    """

    values: Array
    coefficient: Array

    @classmethod
    def of(cls, holidays: HolidaysOnAxis, country: CountryEffects, panel: Panel) -> _Columns:
        days = holidays.days()
        rows = country.rows_of(holidays.calendar.names)[days.holiday]
        own = np.zeros((len(holidays), *country.effects.shape[1:]), np.float32)
        np.add.at(own, (days.period, rows, days.segment), days.share)
        shared = own.sum(axis=1)
        month = np.zeros(len(holidays), dtype=np.int64)
        if panel.seasons.kind == "month":
            shared[:] = 0
            month = np.arange(len(holidays)) % _MONTHS
        background = month[:, None] == np.arange(_MONTHS)
        values = np.hstack([own.reshape(len(own), -1), shared, background])
        coefficient = np.flatnonzero(values.any(axis=0))
        return cls(values[:, coefficient], coefficient)


@dataclass(frozen=True)
class _Regression:
    """Regresses log(sold / expected) on the columns of each of a country's calendars."""

    calendars: list[_Columns]

    def effects(self, totals: _Totals, prior: Array) -> Array:
        """Return the effects (H + 1, S), shrunk towards the prior."""
        expected_by_date = totals.expected.sum(axis=0)
        if not expected_by_date.any():
            return prior
        ratio = (safe_ratio(totals.sold, totals.expected) + _SMALLEST_RATIO) / (1 + _SMALLEST_RATIO)
        prior_coefficients = np.pad(prior.ravel(), (0, len(SEGMENTS) + _MONTHS))
        target = np.log(ratio) - self._fitted(prior_coefficients)
        # A date counts as one observation at most, and as less if few of the series were open.
        usual_total = np.median(expected_by_date[expected_by_date > 0])
        weight = totals.expected / np.maximum(expected_by_date, usual_total)

        estimate = self._estimate(target, weight, spreads=np.tile(_PRIOR_SPREADS, len(prior) + 1))
        own, shared = np.split(estimate[:-_MONTHS], [prior.size])
        return prior + own.reshape(prior.shape) + shared

    def _fitted(self, coefficients: Array) -> Array:
        """Return (calendars, T)."""
        return np.array([values @ coefficients[used] for values, used in self.calendars])

    def _estimate(self, target: Array, weight: Array, spreads: Array) -> Array:
        """Return the coefficients, by turns with their prior variances and the noise (EM).

        target, weight: (calendars, T). spreads: of the prior of all but the background.
        """
        count = len(spreads) + _MONTHS
        products = np.zeros((count, count))
        moments = np.zeros(count)
        for number, (values, coefficient) in enumerate(self.calendars):
            weighted = values * weight[number, :, None].astype(float)
            products[np.ix_(coefficient, coefficient)] += weighted.T @ values
            moments[coefficient] += weighted.T @ target[number]
        # A coefficient without any observation stays at zero.
        used = np.flatnonzero(np.diag(products))
        products = products[np.ix_(used, used)]
        is_effect = used < len(spreads)
        usual_variance = spreads[used[is_effect]] ** 2

        estimate = np.zeros(count)
        # A wide start lets a large effect show before its prior can shrink it away.
        variance = np.full(len(used), _BACKGROUND_VARIANCE)
        noise = _noise_variance(target, weight, fitted_count=0)
        for _ in range(_PRIOR_ROUNDS):
            covariance = np.linalg.inv(products / noise + np.diag(1 / variance))
            estimate[used] = covariance @ moments[used] / noise
            fitted_count = float(np.sum(1 - np.diag(covariance) / variance))
            noise = _noise_variance(target - self._fitted(estimate), weight, fitted_count)
            square = (estimate[used] ** 2 + np.diag(covariance))[is_effect]
            variance[is_effect] = (square + _PRIOR_DEGREES * usual_variance) / (1 + _PRIOR_DEGREES)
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
