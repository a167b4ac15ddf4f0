"""A set of input files that this process can read itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa

from shrunken_spark.errors import InputError
from shrunken_spark.io.cleaning import (
    ColumnFormats,
    FileLayout,
    RawRows,
    ReadPlan,
    ScanLog,
    clean_rows,
    cleaned_schema,
    guess_formats,
    no_rows_error,
    scan_and_validate,
)
from shrunken_spark.io.formats import parquet, workbooks
from shrunken_spark.io.formats.decoding import read_blocks
from shrunken_spark.io.formats.text_files import TEXT_FORMATS, detect_text_layout, read_text_rows
from shrunken_spark.io.locations import File

_SAMPLE_ROWS = 10_000  # The rows from which the columns' formats are guessed.
# How many bytes of plain text cost as much to read as one byte of such a file.
_GZIP_WEIGHT = 5
_WORKBOOK_WEIGHT = 10


def _read_local_workbook(file: File) -> bytes:
    if Path(file.path).stat().st_size > workbooks.MAX_BYTES:
        raise InputError(f"{file} is too large for a workbook. Save it as CSV or Parquet.")
    return b"".join(read_blocks(file))


class LocalFiles:
    """Files of one file format, whose headers have been checked for the wanted columns.

    layouts: one for each file that is not empty.
    footers, sheets: the same files' footers if they are Parquet, and their sheets if workbooks.
    unread_columns: the headers of the columns that the result will lack.
    file_counts: the count of empty files, if there are any.
    guessed_formats: the columns' formats, as far as the first rows show them.
    """

    def __init__(
        self,
        files: list[File],
        file_format: str,
        plan: ReadPlan,
        read_workbook: Callable[[File], bytes] = _read_local_workbook,
    ) -> None:
        self._file_format = file_format
        self.footers: list[parquet.Footer] = []
        self.sheets: list[workbooks.Sheet] = []
        if file_format == "parquet":
            self.footers = _non_empty_footers(files, plan)
            self.layouts = [footer.layout for footer in self.footers]
        elif file_format == "excel":
            self.sheets = [workbooks.load_sheet(file, read_workbook(file), plan) for file in files]
            self.layouts = [sheet.layout for sheet in self.sheets]
        else:
            self.layouts = _non_empty_text_layouts(files, file_format, plan)
        if not self.layouts:
            raise no_rows_error(plan)

        self.plan = plan.for_layouts(self.layouts)
        self.unread_columns = self.plan.unread_columns(self.layouts)
        self._key_types = parquet.common_key_types(self.footers, plan) if self.footers else {}
        empty_files = len(files) - len(self.layouts)
        self.file_counts = {"empty_files": empty_files} if empty_files else {}
        self.guessed_formats = self._guess_formats()

    @property
    def weighted_size(self) -> int:
        """The bytes of plain text that would cost as much to read as these files."""
        size = 0
        for layout in self.layouts:
            path = Path(layout.file.path)
            weight = _GZIP_WEIGHT if path.suffix.lower() == ".gz" else 1
            size += weight * path.stat().st_size
        return size * _WORKBOOK_WEIGHT if self.sheets else size

    def read(self) -> tuple[pa.Table, dict[str, int]]:
        """Return the cleaned rows of all the files, and the counts of what was read and skipped."""
        tables: list[pa.Table] = []  # The rows of the latest scan.

        def scan(formats: ColumnFormats) -> ScanLog:
            scan_log = self.plan.new_scan_log()
            tables.clear()
            for raw in self._raw_rows(scan_log):
                tables.append(clean_rows(raw, self.plan, formats, scan_log))
            return scan_log

        formats, counts = scan_and_validate(self.plan, self.layouts, self.guessed_formats, scan)
        schema = cleaned_schema(self.plan, formats, self._key_types)
        typed_tables = [table.cast(schema) for table in tables] or [schema.empty_table()]
        return pa.concat_tables(typed_tables), counts | self.file_counts

    def _raw_rows(
        self, scan_log: ScanLog, batch_rows: int = parquet.ROWS_PER_BATCH
    ) -> Iterator[RawRows]:
        for footer in self.footers:
            yield from parquet.read_parquet_rows(footer, batch_rows=batch_rows)
        for sheet in self.sheets:
            yield from workbooks.read_sheet_rows(sheet, self.plan, scan_log)
        if self._file_format in TEXT_FORMATS:
            for layout in self.layouts:
                yield from read_text_rows(read_blocks(layout.file), layout, self.plan, scan_log)

    def _guess_formats(self) -> ColumnFormats:
        sample_log = ScanLog()
        first_rows = next(self._raw_rows(sample_log, _SAMPLE_ROWS), None)
        if first_rows is None:
            if not (sample_log.rejects or self.plan.columns.may_be_empty):
                raise no_rows_error(self.plan)
            return self.plan.default_formats()
        sample = first_rows.head(_SAMPLE_ROWS)
        clean_rows(sample, self.plan, self.plan.default_formats(), sample_log)
        return guess_formats(self.plan, self.layouts, sample_log)


def _non_empty_footers(files: list[File], plan: ReadPlan) -> list[parquet.Footer]:
    footers = parquet.read_footers(files, plan)
    non_empty = [footer for footer in footers if footer.row_count]
    if not non_empty and plan.columns.may_be_empty:
        return footers[:1]  # An empty result still needs a schema.
    return non_empty


def _non_empty_text_layouts(
    files: list[File], file_format: str, plan: ReadPlan
) -> list[FileLayout]:
    layouts = []
    for file in files:
        first_block = next(read_blocks(file), b"")
        if layout := detect_text_layout(file, file_format, first_block, plan):
            layouts.append(layout)
    return layouts
