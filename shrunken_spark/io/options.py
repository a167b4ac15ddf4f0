"""The settings of input and output, and the names of what the reader counts."""

from __future__ import annotations

import codecs
import zoneinfo
from dataclasses import dataclass
from typing import Any

from shrunken_spark.errors import InputError
from shrunken_spark.io.row_filter import filter_conditions
from shrunken_spark.settings import REQUIRED, Settings, number, one_of, setting, switch, text, whole

COUNTS = {
    "rows_read": "rows read",
    "rows_filtered": "rows left out by the filter",
    "rows_rejected": "unreadable rows set aside in the rejects file",
    "title_rows": "rows skipped above the header",
    "empty_rows": "empty rows skipped",
    "total_rows": "totals rows skipped",
    "repeated_headers": "repeated header rows skipped",
    "short_rows": "rows that end early, their last cells taken as empty",
    "total_columns": "totals columns skipped in a wide sheet",
    "stray_quotes": "rows whose unmatched quotes were kept as text",
    "keys_tidied": "keys with outer spaces removed or accents composed",
    "serial_dates": "dates read from serial numbers",
    "iso_weeks": "dates that are weeks only by the ISO count",
    "windows_1252_lines": "lines read as windows-1252 because they are not UTF-8",
    "empty_files": "empty files skipped",
    "ambiguous_cells": "ambiguous dates or numbers in other files, read in the format of the sales",
}
_DATE_FORMAT_NAMES = ("day-first", "month-first", "year-first", "excel", "number")
MAX_HEADER_ROW = 100  # A header is looked for no further down than this.
_INPUT_FORMAT_ALIASES = {
    "tsv": "csv",
    "xlsx": "excel",
    "xls": "excel",
    "json": "jsonl",
    "ndjson": "jsonl",
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def _input_format(value: Any) -> str:
    name = text(value).lower()
    return _INPUT_FORMAT_ALIASES.get(name, name)


def _output_format(value: Any) -> str:
    name = text(value).lower()
    return "xlsx" if name == "excel" else name


def _delimiter(value: Any) -> str:
    delimiter = _DELIMITER_NAMES.get(text(value).lower(), text(value))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError("one character, or the word tab")
    return delimiter


def _encoding(value: Any) -> str:
    try:
        "".encode(text(value))
    except LookupError:
        raise ValueError("the name of an encoding, such as utf-8, cp1251 or gbk") from None
    return codecs.lookup(text(value)).name


def date_format_name(value: Any) -> str:
    """Convert a setting that is the name of a date format, or a strptime pattern."""
    if "%" in text(value):
        return text(value)
    try:
        return one_of(*_DATE_FORMAT_NAMES)(value)
    except ValueError as error:
        raise ValueError(f"{error}, or a pattern such as %d.%m.%Y") from None


def _time_zone(value: Any) -> str:
    try:
        return zoneinfo.ZoneInfo(text(value)).key
    except (KeyError, OSError, ValueError):
        raise ValueError("the name of a time zone, such as Europe/Berlin or UTC") from None


def _share(value: Any) -> float:
    if not 0 <= number(value) < 1:
        raise ValueError("a share from 0 up to 1, such as 0.01 for one row in a hundred")
    return number(value)


def _wide_columns(value: Any) -> tuple[str, ...]:
    # YAML turns a header such as 2024-01-01 into a date.
    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    return tuple(text(str(part).strip()) for part in parts)


@dataclass(frozen=True)
class InputOptions(Settings):
    """Where the observations are, and what cannot be inferred from the input itself."""

    input: str = setting(REQUIRED, text, "A file, folder, glob, URI or table:catalog.db.name.")
    input_format: str | None = setting(
        None,
        _input_format,
        "csv, parquet, excel, jsonl, or any format of Spark's. Default: by ending.",
    )
    delimiter: str | None = setting(None, _delimiter, "What separates cells. Default: detected.")
    encoding: str | None = setting(
        None, _encoding, "Text encoding. Default: UTF-8, UTF-16 or windows-1252, detected."
    )
    decimal: str | None = setting(
        None, one_of(".", ","), "The decimal mark, '.' or ','. Default: from the whole column."
    )
    date_format: str | None = setting(
        None,
        date_format_name,
        "day-first, month-first, year-first, excel, number, or a strptime pattern. "
        "Default: from the whole column.",
    )
    time_zone: str | None = setting(
        None,
        _time_zone,
        "The zone whose days count, for time stamps that carry a zone and for --as-of today. "
        "Default: as stored, and the machine's.",
    )
    sheet: str | None = setting(
        None, text, "A workbook's sheet, by name or from 1. Default: the one with the columns."
    )
    header_row: int | None = setting(
        None, whole(1, MAX_HEADER_ROW), "The row with the column names, from 1. Default: detected."
    )
    wide: str | None = setting(
        None, one_of("periods", "series"), "What runs across a wide sheet: periods or series."
    )
    wide_columns: tuple[str, ...] | None = setting(
        None, _wide_columns, "Those columns, as names or first..last. Default: all the others."
    )
    filter: tuple[str, ...] = setting(
        (),
        filter_conditions,
        "Conditions that a row must meet, such as 'Open == 1; month(Date) != 12'.",
    )
    max_unreadable: float = setting(0.0, _share, "The share of rows that may be unreadable.")
    rejects: str | None = setting(None, text, "The local CSV file that lists unreadable rows.")

    def check(self) -> None:
        if self.wide_columns and not self.wide:
            raise InputError("wide_columns needs wide. Add --wide periods or --wide series.")
        if self.max_unreadable and not self.rejects:
            raise InputError(
                "max_unreadable needs a file for the rows set aside. Add --rejects rejects.csv."
            )


@dataclass(frozen=True)
class SalesFormats:
    """The formats that were given for the sales, on which an auxiliary table falls back.

    Such a table often comes from another system, so each applies only where it shows no format.
    """

    decimal: str | None = None
    date_format: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class OutputOptions(Settings):
    """Where the decisions go."""

    output: str | None = setting(
        None, text, "A .csv, .parquet or .xlsx path, a URI, or table:db.name."
    )
    output_format: str | None = setting(
        None,
        _output_format,
        "csv, parquet, xlsx, delta, or a file format of Spark's. Default: by ending.",
    )
    keep_history: bool = setting(
        False, switch, "In a table, replace only the rows of the periods being decided."
    )


@dataclass(frozen=True)
class Columns:
    """The columns that a job needs, by role. Labels are read like keys, and may be keys too.

    covariates: read as doubles or as text, whichever the whole column shows.
    optional: those of the columns that the input may lack. The frame then lacks them too.
    numbered: prefixes. With "due", any columns like Due 1 and DUE2 are the numbers due_1 and due_2.
    reads_other_columns: whether all other columns are read too, as text under their own headers.
    date_is_an_expiry: whether each date must name a day, and the year 9999 stands for never.
    may_be_empty: whether the input may have no rows.
    may_have_few_dates: whether there may be too few dates to tell where they have their year.
    """

    keys: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    date: str | None = None
    numbers: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    numbered: tuple[str, ...] = ()
    reads_other_columns: bool = False
    date_is_an_expiry: bool = False
    may_be_empty: bool = False
    may_have_few_dates: bool = False

    def kinds(self) -> dict[str, str]:
        """Return what each column is parsed as: a key, date, number, flag or covariate."""
        kinds = dict.fromkeys((*self.keys, *self.labels), "key")
        if self.date:
            kinds[self.date] = "date"
        kinds |= dict.fromkeys(self.flags, "flag")
        kinds |= dict.fromkeys((*self.values, *self.numbers), "number")
        for name in self.covariates:
            kinds.setdefault(name, "covariate")
        return kinds
