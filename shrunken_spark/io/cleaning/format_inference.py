"""Infer the format of every column from the evidence that a scan has gathered."""

from __future__ import annotations

from shrunken_spark.errors import InputError
from shrunken_spark.io.cleaning.column_uses import ColumnFormats, ColumnUse
from shrunken_spark.io.cleaning.file_layout import FileLayout
from shrunken_spark.io.cleaning.read_plan import ReadPlan
from shrunken_spark.io.cleaning.scan_log import ScanLog
from shrunken_spark.io.parsing import (
    CATEGORIES,
    PERIOD_NUMBERS,
    DateConvention,
    DateFormat,
    FormatEvidence,
    Signal,
    count_ambiguous_dates,
    count_ambiguous_numbers,
    evident_decimal_marks,
    holds_categories,
    infer_date_format,
    infer_decimal_mark,
    may_be_digit_dates,
)


def infer_formats(
    plan: ReadPlan, layouts: list[FileLayout], scanned_formats: ColumnFormats, scan_log: ScanLog
) -> ColumnFormats:
    """Return each column's format. Where no cell depends on it, the scan's format is kept."""
    formats: ColumnFormats = {}
    for use, scanned_format in scanned_formats.items():
        evidence = scan_log.evidence[use]
        if use.kind == "date":
            formats[use] = _date_format(use, evidence, plan) or scanned_format
        elif use.kind == "covariate" and holds_categories(evidence):
            formats[use] = CATEGORIES
        else:
            scanned_mark = "." if scanned_format == CATEGORIES else scanned_format
            formats[use] = _decimal_mark(use, plan, layouts, scan_log) or scanned_mark
    return formats


def guess_formats(plan: ReadPlan, layouts: list[FileLayout], sample_log: ScanLog) -> ColumnFormats:
    """Guess the formats from the first rows. A right guess saves a second scan."""
    formats = plan.default_formats()
    try:
        guesses = infer_formats(plan, layouts, formats, sample_log)
    except InputError:
        return formats  # Later rows may resolve what the first ones leave ambiguous.
    for use, guess in guesses.items():
        if _is_safe_guess(guess, sample_log.evidence[use]):
            formats[use] = guess
    return formats


def count_cells_in_sales_format(plan: ReadPlan, formats: ColumnFormats, scan_log: ScanLog) -> int:
    """Count an auxiliary table's ambiguous cells that are parsed in a format of the sales."""
    sales_formats = plan.sales_formats
    if sales_formats is None:
        return 0
    count = 0
    for use, column_format in formats.items():
        evidence = scan_log.evidence[use]
        if use.kind == "date":
            if sales_formats.date_format:
                count += count_ambiguous_dates(evidence)
        elif column_format == sales_formats.decimal and not _common_decimal_mark(scan_log):
            count += count_ambiguous_numbers(evidence)
    return count


def _is_safe_guess(guess: DateFormat | str, evidence: FormatEvidence) -> bool:
    """Whether the rest of the input would still correct the guess, if it were wrong."""
    if guess == PERIOD_NUMBERS:
        # Spark does not scan a column of integers that is taken for period numbers.
        return not may_be_digit_dates(evidence)
    # A scan with ISO weeks in place of the user's pattern records no evidence against them.
    return not evidence.counts[Signal.ISO_WEEK_ONLY]


def _date_format(use: ColumnUse, evidence: FormatEvidence, plan: ReadPlan) -> DateFormat | None:
    if evidence.counts[Signal.TYPED_DATE]:
        return DateConvention()  # These are dates already, so any convention will do.
    return infer_date_format(
        use.name,
        evidence,
        given_format=plan.options.date_format,
        may_have_few_dates=plan.columns.may_have_few_dates,
    )


def _decimal_mark(
    use: ColumnUse, plan: ReadPlan, layouts: list[FileLayout], scan_log: ScanLog
) -> str | None:
    """Return a column's decimal mark, or None if no cell depends on it.

    An ambiguous column of an auxiliary table follows that table's other columns, or else the sales.
    """
    if plan.options.decimal:
        return plan.options.decimal
    evidence = scan_log.evidence[use]
    delimiters = {layout.delimiter for layout in layouts}

    if plan.sales_formats is not None:
        common_mark = _common_decimal_mark(scan_log)
        if common_mark and count_ambiguous_numbers(evidence):
            return common_mark
        if plan.sales_formats.decimal is not None:
            try:
                # Ambiguous cells raise, and so take the sales' mark, unless commas separate the
                # cells and thereby imply a point.
                return infer_decimal_mark(use.name, evidence, expect_point=delimiters == {","})
            except InputError:
                return plan.sales_formats.decimal

    # Workbooks, JSON and typed files have no delimiter, and write numbers with a point.
    return infer_decimal_mark(use.name, evidence, expect_point=delimiters <= {",", None})


def _common_decimal_mark(scan_log: ScanLog) -> str | None:
    """Return the decimal mark of all the number columns that show one, if they agree."""
    marks: set[str] = set()
    for use, evidence in scan_log.evidence.items():
        if use.kind == "number":
            marks |= evident_decimal_marks(evidence)
    return marks.pop() if len(marks) == 1 else None
