"""Take calendars from the package `holidays`. Only the driver does, and executors get arrays."""

from __future__ import annotations

import datetime
import difflib
import functools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from shrunken_spark.errors import InputError, quoted
from shrunken_spark.forecasting.api import SeenHoliday
from shrunken_spark.frames.table import Table
from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.panels.holidays import DAY_IN_LIEU, HolidayCalendar
from shrunken_spark.series.axis import Axis

# Beside the public holidays, those that move sales although they are no day off. In the US, these
# include Easter.
_CATEGORIES = ("public", "unofficial", "de_facto")
# Names are asked for in one language, so that the machine's locale cannot change them.
_LANGUAGE = "en_US"
_IN_LIEU = re.compile(
    r"\(observed|substitut|in lieu|^day off|^bridge|^alternative holiday", re.IGNORECASE
)
_ESTIMATED = re.compile(r"\*|\s*\(\*?estimated\)", re.IGNORECASE)
# Days of one name that are at most so far apart belong to one feast.
_LONGEST_GAP_IN_A_FEAST = 14
# The most that is forecast: the time from the last sale to the order, its lead time and its review.
_MOST_PERIODS_AHEAD = limits.PERIODS_TO_AS_OF + 2 * limits.LEAD_TIME
_LAST_YEAR = 2100  # The package has no later one.
_MOST_SUGGESTIONS = 3
_EPOCH = datetime.date(1970, 1, 1)


def calendars_for(
    table: Table, cells: Iterable[str], seen: Sequence[SeenHoliday]
) -> dict[str, HolidayCalendar]:
    """Return the calendar of each code as it is written, for the table's past and coming periods.

    seen: the holidays of a fitted model, whose names the calendars must keep.
    """
    _require_days(table)
    axis = Axis.of(table.calendar, table.latest_view(None), _MOST_PERIODS_AHEAD)
    first_year, last_year = map(_year_of, axis.day_edges[[0, -1]])
    # A year more on each side, as a holiday reaches into the days before and after it.
    years = range(first_year - 1, min(last_year + 1, _LAST_YEAR) + 1)

    codes = {cell: _standard_code(cell) for cell in sorted(cells)}
    calendars = {}
    for code in set(codes.values()):
        calendar = _calendar(code, years)
        stored_names = _stored_names(calendar.country, seen)
        names = tuple(stored_names.get(name, name) for name in calendar.names)
        calendars[code] = replace(calendar, names=names)
    return {cell: calendars[code] for cell, code in codes.items()}


def _year_of(day: int) -> int:
    return (_EPOCH + datetime.timedelta(int(day))).year


def _package() -> ModuleType:
    try:
        import holidays
    except ImportError:
        raise InputError(
            "The setting holidays needs the package 'holidays', on the driver only. Install it "
            "with: pip install holidays"
        ) from None
    return holidays


def _require_days(table: Table) -> None:
    frequency = table.calendar.frequency
    if frequency.unit == "number":
        raise InputError(
            f"holidays needs dates, but {table.schema.layout.date!r} holds period numbers. Give "
            "dates, or drop holidays."
        )
    if frequency.kind not in ("day", "week", "month"):
        raise InputError(
            "holidays needs periods of a day, a week or a month, and these are of another length. "
            "Set period to one of those, or drop holidays."
        )


def _standard_code(cell: str) -> str:
    """Return a code such as "DE-BY", however it is spelled, or refuse it."""
    supported = _supported_countries()
    country, _, region = cell.upper().replace("_", "-").partition("-")
    if country not in supported:
        raise InputError(
            f"holidays knows no country {cell!r}.{near_countries(cell)} Give an ISO 3166 code, "
            "such as 'GB' or 'DE-BY'."
        )
    regions = {name.upper(): name for name in supported[country]}
    if region and region not in regions:
        known = f"Its regions are {quoted(regions.values(), most=60)}. " if regions else ""
        raise InputError(
            f"holidays knows no region {region!r} of {country!r}. {known}Give {country!r} alone "
            "for the holidays of the whole country."
        )
    country = _holidays_of(country).country  # "UK" and "GBR" become "GB".
    return f"{country}-{regions[region]}" if region else country


@functools.cache
def _supported_countries() -> dict[str, list[str]]:
    return dict(_package().list_supported_countries())


def near_countries(cell: str) -> str:
    """Return a question with the countries whose name or code is closest, if any is close."""
    code_of: dict[str, str] = {}
    for name, code, long_code, *_ in _package().registry.COUNTRIES.values():
        code_of |= dict.fromkeys((name.upper(), long_code, code), f"{code!r} ({name})")
    matches = difflib.get_close_matches(cell.upper(), code_of, n=_MOST_SUGGESTIONS)
    near = dict.fromkeys(code_of[match] for match in matches)
    return f" Did you mean {' or '.join(near)}?" if near else ""


def _holidays_of(code: str, years: range | None = None) -> Any:
    country, _, region = code.partition("-")
    with warnings.catch_warnings():
        # Some calendars warn of years that they lack, which here lie far beyond any order.
        warnings.simplefilter("ignore")
        plain = _package().country_holidays(country)
        language = _LANGUAGE if _LANGUAGE in plain.supported_languages else plain.default_language
        return _package().country_holidays(
            country,
            subdiv=region or None,
            years=years,
            language=language,
            categories=[name for name in _CATEGORIES if name in plain.supported_categories] or None,
        )


@functools.lru_cache(maxsize=256)
def _calendar(code: str, years: range) -> HolidayCalendar:
    """Return a calendar in which each day of a longer feast has a name of its own."""
    holidays = _holidays_of(code, years)
    entries = []
    last_day: dict[str, int] = {}
    day_of_feast: Counter[str] = Counter()
    for date in sorted(holidays):
        day = (date - _EPOCH).days
        # Some versions list every Sunday in Sweden, which the weekday's factor already follows.
        listed = set(holidays.get_list(date)) - {"Sunday"}
        feasts = {_ESTIMATED.sub("", name) for name in listed if not _IN_LIEU.search(name)}
        if listed and not feasts:
            entries.append((day, DAY_IN_LIEU))
        for name in sorted(feasts):
            goes_on = name in last_day and day - last_day[name] <= _LONGEST_GAP_IN_A_FEAST
            day_of_feast[name] = day_of_feast[name] + 1 if goes_on else 1
            last_day[name] = day
            entries.append((day, f"{name}, day {day_of_feast[name]}" if goes_on else name))

    names = sorted({name for _, name in entries})
    return HolidayCalendar(
        code=code,
        names=tuple(names),
        days=np.array([day for day, _ in entries], dtype=np.int64),
        holiday=np.array([names.index(name) for _, name in entries], dtype=np.int64),
    )


def _stored_names(country: str, seen: Sequence[SeenHoliday]) -> dict[str, str]:
    """Return the model's name for each holiday that the package has renamed since the fit.

    It is recognised by its date: the last on which the fit saw it.
    """
    seen = [holiday for holiday in seen if holiday.code.partition("-")[0] == country]
    known_names = {holiday.name for holiday in seen}
    stored_names: dict[str, str] = {}
    for holiday in seen:
        year = _year_of(holiday.day)
        calendar = _calendar(holiday.code, range(year - 1, year + 1))
        names_now = [
            calendar.names[number] for number in calendar.holiday[calendar.days == holiday.day]
        ]
        new_names = [name for name in names_now if name not in {*known_names, *stored_names}]
        if holiday.name not in names_now and new_names:
            stored_names[new_names[0]] = holiday.name
    return stored_names
