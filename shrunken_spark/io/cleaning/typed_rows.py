"""Turn raw cells into typed, filtered, long-form rows. Both engines run this code."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shrunken_spark.io.cleaning.column_uses import ColumnFormats, ColumnUse
from shrunken_spark.io.cleaning.data_rows import RawRows
from shrunken_spark.io.cleaning.filtering import evaluate_condition
from shrunken_spark.io.cleaning.read_plan import ReadPlan
from shrunken_spark.io.cleaning.scan_log import Reject, ScanLog
from shrunken_spark.io.parsing import (
    CATEGORIES,
    PERIOD_NUMBERS,
    TIMESTAMP,
    ParsedColumn,
    all_readable,
    describe_bad_date,
    is_date_type,
    is_numeric,
    is_out_of_range,
    names_no_day,
    parse_covariate,
    parse_dates,
    parse_expiry_dates,
    parse_flags,
    parse_numbers,
    parse_texts,
    tidy_keys,
    to_mask,
)

_EXPECTED = {"number": "a number", "flag": "true or false, Y or N, or x", "covariate": "a number"}


def clean_rows(raw: RawRows, plan: ReadPlan, formats: ColumnFormats, scan_log: ScanLog) -> pa.Table:
    """Return the job's columns for the rows that pass the filter and are readable.

    The counts, the rejects and the evidence on formats go into `scan_log`.
    """
    row_count = len(raw.line_numbers) * raw.layout.long_rows_per_row
    cells = _to_long_form(raw, plan)

    parsed: dict[ColumnUse, ParsedColumn] = {}
    was_tidied = np.zeros(row_count, dtype=bool)
    for use in plan.uses:
        parsed[use] = _parse_column(cells[use.name], use, raw.is_text, plan, formats, scan_log)
        holds_names = use.kind == "key" or formats.get(use) == CATEGORIES
        if holds_names and raw.is_text:
            names = parsed[use].values
            tidy_names = tidy_keys(names)
            parsed[use] = all_readable(tidy_names)
            if use.name in plan.kinds:
                was_tidied |= to_mask(pc.not_equal(tidy_names, names))

    meets_filter, unreadable_by_use = _apply_filter(cells, parsed, plan, row_count)
    if plan.date_use in unreadable_by_use:
        is_bad_date = _is_bad_date(parsed[plan.date_use])
        unreadable_by_use[plan.date_use] = is_bad_date
        scan_log.has_unreadable_dates |= bool((meets_filter & is_bad_date).any())

    # An unreadable cell does not matter in a row that the filter leaves out.
    is_rejected = meets_filter & np.logical_or.reduce(list(unreadable_by_use.values()))
    for index in np.flatnonzero(is_rejected)[: scan_log.room_for_rejects]:
        bad_use = next(use for use, mask in unreadable_by_use.items() if mask[index])
        scan_log.rejects.append(_to_reject(raw, cells, index, bad_use, plan, formats))

    is_accepted = meets_filter & ~is_rejected
    scan_log.rows_accepted += int(is_accepted.sum())
    scan_log.counts.update(
        rows_read=row_count,
        rows_filtered=int((~meets_filter).sum()),
        rows_rejected=int(is_rejected.sum()),
        keys_tidied=int((was_tidied & is_accepted).sum()),
    )
    table = pa.table({use.name: parsed[use].values for use in plan.result_uses})
    return table if is_accepted.all() else table.filter(pa.array(is_accepted))


def cleaned_schema(
    plan: ReadPlan, formats: ColumnFormats, key_types: dict[str, pa.DataType]
) -> pa.Schema:
    """Return the schema of cleaned rows. Keys that `key_types` does not list are text."""
    types = {}
    for use in plan.result_uses:
        if use.kind == "key":
            types[use.name] = key_types.get(use.name, pa.string())
        elif use.kind == "date":
            types[use.name] = pa.int64() if formats[use] == PERIOD_NUMBERS else TIMESTAMP
        elif use.kind == "flag":
            types[use.name] = pa.bool_()
        elif use.kind == "text" or formats.get(use) == CATEGORIES:
            types[use.name] = pa.string()
        else:
            types[use.name] = pa.float64()
    return pa.schema(types)


def _to_long_form(raw: RawRows, plan: ReadPlan) -> dict[str, pa.Array]:
    """Return the cells by the job's names. A wide sheet's value columns are stacked into one."""
    layout = raw.layout
    cells = {name: raw.columns[position] for name, position in layout.positions.items()}
    if not layout.wide_positions:
        return cells

    repeats = len(layout.wide_positions)
    cells = {name: pa.concat_arrays([column] * repeats) for name, column in cells.items()}
    value_columns = [raw.columns[position] for position in layout.wide_positions]
    cells[plan.columns.values[0]] = pa.concat_arrays(_to_common_type(value_columns))
    if layout.wide_label_column:
        labels = pa.array([layout.header[position] for position in layout.wide_positions])
        label_of_row = np.repeat(np.arange(repeats), len(raw.line_numbers))
        cells[layout.wide_label_column] = labels.take(label_of_row)
    return cells


def _to_common_type(columns: list[pa.Array]) -> list[pa.Array]:
    if len({column.type for column in columns}) == 1:
        return columns
    filled_columns = [column for column in columns if column.null_count < len(column)]
    are_numbers = all(is_numeric(column.type) for column in filled_columns)
    common_type = pa.float64() if are_numbers else pa.string()
    # A safe cast would refuse integers beyond 2**53 instead of rounding them.
    return [column.cast(common_type, safe=False) for column in columns]


def _parse_column(
    column: pa.Array,
    use: ColumnUse,
    is_text: bool,
    plan: ReadPlan,
    formats: ColumnFormats,
    scan_log: ScanLog,
) -> ParsedColumn:
    if use.kind == "number":
        return parse_numbers(column, str(formats[use]), scan_log.evidence[use])
    if use.kind == "date":
        is_expiry = plan.columns.date_is_an_expiry and use == plan.date_use
        parse = parse_expiry_dates if is_expiry else parse_dates
        return parse(column, formats[use], plan.options.time_zone, scan_log.evidence[use])
    if use.kind == "covariate":
        return parse_covariate(column, str(formats[use]), is_text, scan_log.evidence[use])
    if use.kind == "flag":
        return parse_flags(column)
    if use.kind == "text":
        return parse_texts(column)
    return all_readable(column)  # A key stays as the file has it.


def _apply_filter(
    cells: dict[str, pa.Array],
    parsed: dict[ColumnUse, ParsedColumn],
    plan: ReadPlan,
    row_count: int,
) -> tuple[np.ndarray, dict[ColumnUse, np.ndarray]]:
    """Return a mask of the rows that pass, and masks of the unreadable cells that reject a row."""
    meets_filter = np.ones(row_count, dtype=bool)
    unreadable_by_use = {use: parsed[use].is_unreadable for use in plan.result_uses}
    for condition in plan.conditions:
        use = ColumnUse(condition.column, condition.kind)
        is_met, is_unreadable = evaluate_condition(condition, cells[use.name], parsed[use])
        meets_filter &= is_met
        if is_unreadable is not None:
            unreadable_by_use[use] = is_unreadable
    return meets_filter, unreadable_by_use


def _is_bad_date(dates: ParsedColumn) -> np.ndarray:
    """Return a mask of the unreadable dates, and of those whose year pandas cannot hold.

    The parser accepts typed dates of any year, so that a filter can leave such rows out.
    """
    if dates.values.type != TIMESTAMP:
        return dates.is_unreadable
    return dates.is_unreadable | is_out_of_range(dates.values)


def _to_reject(
    raw: RawRows,
    cells: dict[str, pa.Array],
    index: int,
    use: ColumnUse,
    plan: ReadPlan,
    formats: ColumnFormats,
) -> Reject:
    """Describe the long-form row at `index`, whose cell in the column of `use` is unreadable."""
    row = {name: _cell_for_message(column, index) for name, column in cells.items()}
    bad_cell = row[use.name]
    if use.kind == "date" and plan.columns.date_is_an_expiry and names_no_day(str(bad_cell)):
        problem = "names no day: write the last day of that month or week"
    elif use.kind == "date":
        problem = describe_bad_date(str(bad_cell), formats[use])
    else:
        problem = f"is not {_EXPECTED[use.kind]}"
    # The long form of a wide sheet has all of the file's rows once for each value column.
    line_number = raw.line_numbers[index % len(raw.line_numbers)]
    return Reject(
        file=str(raw.layout),
        place=raw.place_template.format(line_number),
        problem=f"{reprlib.repr(bad_cell)} in {use.name!r} {problem}",
        row=", ".join(f"{name}={'' if cell is None else cell}" for name, cell in row.items()),
    )


def _cell_for_message(column: pa.Array, index: int) -> Any:
    if not is_date_type(column.type) or not column[index].is_valid:
        return column[index].as_py()
    # NumPy can print a year beyond 9999, which Python's dates cannot hold.
    moment = column[index : index + 1].to_numpy(zero_copy_only=False).astype("datetime64[s]")
    return str(moment[0]).replace("T", " ").removesuffix(" 00:00:00")
