"""Parse a column of expiry dates, which must name a day, and may say "never" by a far year."""

from __future__ import annotations

import re
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shrunken_spark.io.parsing.cells import ParsedColumn, distinct_texts
from shrunken_spark.io.parsing.date_columns import TIMESTAMP, parse_dates
from shrunken_spark.io.parsing.date_formats import DateFormat
from shrunken_spark.io.parsing.format_evidence import FormatEvidence
from shrunken_spark.io.parsing.full_dates import MAX_YEAR
from shrunken_spark.io.parsing.short_dates import Shape, split_short_date

# Stock systems write these years for goods that keep. The last is 9999-12-31 as Excel's serial.
_NEVER = re.compile(r"(.*\D)?(2999|9999)(\D.*)?|(2999|9999)1231|3112(2999|9999)|2958465(\.0+)?")
_FAR_DATE = pa.scalar(datetime(MAX_YEAR, 1, 1), TIMESTAMP)


def parse_expiry_dates(
    column: pa.Array, date_format: DateFormat, zone: str | None, evidence: FormatEvidence
) -> ParsedColumn:
    """As `parse_dates`. A month or a week is unreadable, since its first day would be wrong."""
    distinct, indices, _ = distinct_texts(column)
    texts = distinct.to_pylist()
    is_never = np.array([bool(_NEVER.fullmatch(text)) for text in texts], dtype=bool)[indices]
    lacks_day = np.array([names_no_day(text) for text in texts], dtype=bool)[indices]

    if is_never.any():
        column = pc.if_else(is_never, pa.scalar(None, column.type), column)
    dates, is_unreadable = parse_dates(column, date_format, zone, evidence)
    if dates.type != TIMESTAMP:
        return ParsedColumn(dates, is_unreadable)
    return ParsedColumn(pc.if_else(is_never, _FAR_DATE, dates), is_unreadable | lacks_day)


def names_no_day(text: str) -> bool:
    """Whether the text is a month or a week, such as 04/2026."""
    short_date = split_short_date(text)
    return short_date is not None and short_date.shape is not Shape.DIGITS
