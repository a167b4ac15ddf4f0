"""Infer a column's date format from all of its cells, or raise an error that asks for it."""

from __future__ import annotations

from shrunken_spark.errors import InputError
from shrunken_spark.io.parsing import date_patterns
from shrunken_spark.io.parsing.date_formats import PERIOD_NUMBERS, DateConvention, DateFormat
from shrunken_spark.io.parsing.date_spacing import likeliest_order
from shrunken_spark.io.parsing.digit_inference import infer_digit_order
from shrunken_spark.io.parsing.format_evidence import FormatEvidence, Signal
from shrunken_spark.io.parsing.full_dates import DAY_FIRST, MONTH_FIRST, ORDERS, YEAR_FIRST
from shrunken_spark.io.parsing.week_and_month_inference import infer_weeks_and_months


def infer_date_format(
    column: str, evidence: FormatEvidence, given_format: str | None, may_have_few_dates: bool
) -> DateFormat | None:
    """Return the column's format, or None if no cell depends on it.

    `given_format` is the value of --date-format. With `may_have_few_dates`, a lone 25/06/26 is not
    assumed to have its year last.
    """
    counts = evidence.counts
    if given_format and given_format not in ORDERS:  # A pattern, "excel" or "number".
        means_iso_weeks = counts[Signal.ISO_WEEK_ONLY] and not counts[Signal.PATTERN_WEEK_ONLY]
        return date_patterns.with_iso_weeks(given_format) if means_iso_weeks else given_format

    if digit_order := infer_digit_order(column, evidence, given_format):
        return DateConvention(order=digit_order, digits_are_dates=True)

    if given_format:
        return infer_weeks_and_months(column, evidence, order=given_format)

    date_cells = counts[Signal.FULL_DATE] + counts[Signal.SHORT_DATE]
    if counts[Signal.PERIOD_NUMBER] > date_cells:
        return PERIOD_NUMBERS
    if not (date_cells or counts[Signal.SERIAL]):
        return None
    _check_year_is_last(column, evidence, may_have_few_dates)
    order = _infer_day_or_month_first(column, evidence)
    return infer_weeks_and_months(column, evidence, order)


def count_ambiguous_dates(evidence: FormatEvidence) -> int:
    """Count the cells such as 03/04/2025 or 25/06/26, in a column that does not show its order."""
    counts = evidence.counts
    shows_day_position = counts[Signal.DAY_FIRST] or counts[Signal.MONTH_FIRST]
    day_or_month_first = 0 if shows_day_position else counts[Signal.DAY_OR_MONTH_FIRST]
    year_first_or_last = 0 if counts[Signal.YEAR_LAST] else counts[Signal.YEAR_FIRST_OR_LAST]
    # Not their sum, since a cell such as 03/04/25 is among both.
    return max(day_or_month_first, year_first_or_last)


def _check_year_is_last(column: str, evidence: FormatEvidence, may_have_few_dates: bool) -> None:
    """Refuse a column whose two-digit years seem to come first, unless a cell rules that out."""
    if evidence.counts[Signal.YEAR_LAST]:
        return
    if _numeric_years_seem_first(evidence, may_have_few_dates) or _named_years_seem_first(evidence):
        examples = evidence.examples
        example = (
            examples.get(Signal.YEAR_FIRST_OR_LAST) or examples[Signal.YEAR_FIRST_OR_LAST_NAMED]
        )
        raise InputError(
            f"In column {column!r}, the year of {example!r} may come first or last. "
            "Give --date-format year-first, day-first or month-first."
        )


def _numeric_years_seem_first(evidence: FormatEvidence, may_have_few_dates: bool) -> bool:
    """Whether the first number of dates such as 24/01/31 varies less than the last, as years do."""
    if not evidence.counts[Signal.YEAR_FIRST_OR_LAST]:
        return False
    distinct_leading = len(evidence.distinct_values[Signal.LEADING_NUMBER])
    distinct_trailing = len(evidence.distinct_values[Signal.TRAILING_NUMBER])
    if may_have_few_dates:
        return distinct_leading <= distinct_trailing
    return distinct_leading < distinct_trailing


def _named_years_seem_first(evidence: FormatEvidence) -> bool:
    """Whether dates such as 24-Jan-31 are clearly better spaced with the year first.

    They nearly always have the day first, so this asks for more than the test of numeric dates.
    """
    day_number_pairs = evidence.distinct_values[Signal.NAMED_DATE_DAY_NUMBERS]
    if not day_number_pairs:
        return False
    day_first, year_first = zip(*day_number_pairs, strict=True)
    return likeliest_order({DAY_FIRST: day_first, YEAR_FIRST: year_first}) == YEAR_FIRST


def _infer_day_or_month_first(column: str, evidence: FormatEvidence) -> str:
    examples = evidence.examples
    day_first_cells = evidence.counts[Signal.DAY_FIRST]
    month_first_cells = evidence.counts[Signal.MONTH_FIRST]
    if evidence.counts[Signal.DAY_OR_MONTH_FIRST]:
        ambiguous = examples[Signal.DAY_OR_MONTH_FIRST]
        if day_first_cells and month_first_cells:
            raise InputError(
                f"Column {column!r} mixes day-first dates ({examples[Signal.DAY_FIRST]!r}) and "
                f"month-first dates ({examples[Signal.MONTH_FIRST]!r}), so {ambiguous!r} could be "
                "either. Make the cells agree, or give --date-format day-first or month-first to "
                "have the others treated as unreadable."
            )
        if not (day_first_cells or month_first_cells):
            raise InputError(
                f"In column {column!r}, {ambiguous!r} may have the day or the month first, "
                "and no other cell tells which. Give --date-format day-first or month-first."
            )
    return DAY_FIRST if day_first_cells >= month_first_cells else MONTH_FIRST
