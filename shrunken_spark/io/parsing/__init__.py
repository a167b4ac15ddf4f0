"""Parse columns of numbers, dates, flags and keys, and infer the format that each is written in.

A parser reads a column in a given format, and records in a `FormatEvidence` which formats its cells
fit. Once all cells have been parsed, an `infer_` function chooses the format from that evidence.
"""

from shrunken_spark.io.parsing.cells import (
    ParsedColumn,
    all_readable,
    distinct_texts,
    is_numeric,
    to_mask,
)
from shrunken_spark.io.parsing.covariate_columns import (
    CATEGORIES,
    holds_categories,
    parse_covariate,
)
from shrunken_spark.io.parsing.date_columns import (
    TIMESTAMP,
    describe_bad_date,
    is_date_type,
    is_out_of_range,
    is_period_label,
    parse_dates,
)
from shrunken_spark.io.parsing.date_formats import (
    PERIOD_NUMBERS,
    DateConvention,
    DateFormat,
    is_pattern,
    to_date_format,
)
from shrunken_spark.io.parsing.date_inference import count_ambiguous_dates, infer_date_format
from shrunken_spark.io.parsing.date_patterns import check_pattern
from shrunken_spark.io.parsing.digit_inference import may_be_digit_dates
from shrunken_spark.io.parsing.expiry_columns import names_no_day, parse_expiry_dates
from shrunken_spark.io.parsing.flag_columns import parse_flags
from shrunken_spark.io.parsing.format_evidence import FormatEvidence, Signal
from shrunken_spark.io.parsing.full_dates import parse_period_number
from shrunken_spark.io.parsing.number_columns import (
    count_ambiguous_numbers,
    evident_decimal_marks,
    infer_decimal_mark,
    parse_numbers,
)
from shrunken_spark.io.parsing.text_columns import parse_texts, tidy_keys

__all__ = [
    "CATEGORIES",
    "PERIOD_NUMBERS",
    "TIMESTAMP",
    "DateConvention",
    "DateFormat",
    "FormatEvidence",
    "ParsedColumn",
    "Signal",
    "all_readable",
    "check_pattern",
    "count_ambiguous_dates",
    "count_ambiguous_numbers",
    "describe_bad_date",
    "distinct_texts",
    "evident_decimal_marks",
    "holds_categories",
    "infer_date_format",
    "infer_decimal_mark",
    "is_date_type",
    "is_numeric",
    "is_out_of_range",
    "is_pattern",
    "is_period_label",
    "may_be_digit_dates",
    "names_no_day",
    "parse_covariate",
    "parse_dates",
    "parse_expiry_dates",
    "parse_flags",
    "parse_numbers",
    "parse_period_number",
    "parse_texts",
    "tidy_keys",
    "to_date_format",
    "to_mask",
]
