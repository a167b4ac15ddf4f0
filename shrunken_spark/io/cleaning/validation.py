"""Scan a whole input to confirm its formats, and refuse it if it cannot be used."""

from __future__ import annotations

from collections.abc import Callable

from shrunken_spark.errors import InputError
from shrunken_spark.io.cleaning.column_uses import ColumnFormats, ColumnUse
from shrunken_spark.io.cleaning.file_layout import FileLayout
from shrunken_spark.io.cleaning.format_inference import count_cells_in_sales_format, infer_formats
from shrunken_spark.io.cleaning.read_plan import ReadPlan
from shrunken_spark.io.cleaning.rejects import check_reject_limit, write_rejects
from shrunken_spark.io.cleaning.scan_log import ScanLog
from shrunken_spark.io.locations import redact
from shrunken_spark.io.parsing import PERIOD_NUMBERS, DateConvention, Signal


def scan_and_validate(
    plan: ReadPlan,
    layouts: list[FileLayout],
    guessed_formats: ColumnFormats,
    scan: Callable[[ColumnFormats], ScanLog],
) -> tuple[ColumnFormats, dict[str, int]]:
    """Return the input's formats and its non-zero counts, and write the rejects file.

    `scan` cleans the whole input in some formats. It runs a second time only if the guess is wrong.
    """
    scan_log = scan(guessed_formats)
    if scan_log.error:
        raise InputError(scan_log.error)
    formats = infer_formats(plan, layouts, guessed_formats, scan_log)
    iso_week_cells = 0
    if formats != guessed_formats:
        # Count these first: a scan with ISO weeks in the pattern no longer records them.
        iso_week_cells = _count_iso_week_cells(plan, formats, scan_log)
        scan_log = scan(formats)

    _check_filtered_dates(plan, formats)
    check_reject_limit(plan, scan_log)
    _check_has_rows(plan, scan_log)
    write_rejects(plan, scan_log.rejects)

    counts = {
        **scan_log.counts,
        "iso_weeks": iso_week_cells,
        "ambiguous_cells": count_cells_in_sales_format(plan, formats, scan_log),
        "title_rows": sum(layout.title_rows for layout in layouts),
        "total_columns": sum(layout.skipped_total_columns for layout in layouts),
        "serial_dates": _count_serial_dates(plan, formats, scan_log),
    }
    return formats, {name: count for name, count in counts.items() if count}


def no_rows_error(plan: ReadPlan) -> InputError:
    return InputError(
        f"The input {redact(plan.options.input)} has no rows of data. Check --input, and that "
        "whatever wrote it has finished."
    )


def _check_filtered_dates(plan: ReadPlan, formats: ColumnFormats) -> None:
    for condition in plan.conditions:
        if formats.get(ColumnUse(condition.column, condition.kind)) == PERIOD_NUMBERS:
            raise InputError(
                f"The filter takes {condition.column!r} for dates, but it holds period numbers. "
                "Compare it with a number, or give --date-format."
            )


def _check_has_rows(plan: ReadPlan, scan_log: ScanLog) -> None:
    if scan_log.rows_accepted:
        return
    if scan_log.counts["rows_filtered"]:
        raise InputError(
            f"None of the {scan_log.counts['rows_read']:,} rows meets the filter "
            f"{'; '.join(plan.options.filter)!r}. Loosen or correct --filter."
        )
    if not plan.columns.may_be_empty:
        raise no_rows_error(plan)


def _count_iso_week_cells(plan: ReadPlan, formats: ColumnFormats, scan_log: ScanLog) -> int:
    """Count the cells that fit only ISO weeks, where those have replaced the user's pattern."""
    return sum(
        scan_log.evidence[use].counts[Signal.ISO_WEEK_ONLY]
        for use, column_format in formats.items()
        if column_format != plan.options.date_format
    )


def _count_serial_dates(plan: ReadPlan, formats: ColumnFormats, scan_log: ScanLog) -> int:
    date_format = formats.get(plan.date_use)
    if date_format == PERIOD_NUMBERS:
        return 0
    if isinstance(date_format, DateConvention) and date_format.digits_are_dates:
        return 0
    return scan_log.evidence[plan.date_use].counts[Signal.SERIAL]
