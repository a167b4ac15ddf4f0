"""Read files from Python in the same way as the command line does."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

from shrunken_spark.errors import InputError, quoted, suggestion
from shrunken_spark.io.locations import redact
from shrunken_spark.io.options import COUNTS, Columns, InputOptions
from shrunken_spark.settings import flag, names

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession

log = logging.getLogger(__name__)

Address = str | os.PathLike[str]
Names = str | Sequence[str]

_FLAG = re.compile(r"(?<= )--(engine spark|[a-z-]+)")


@overload
def read_sales(
    path: Address,
    *,
    keys: Names,
    value: Names,
    date: str | None = None,
    covariates: Names = (),
    numbers: Names = (),
    labels: Names = (),
    flags: Names = (),
    spark: None = None,
    **options: Any,
) -> pd.DataFrame: ...
@overload
def read_sales(
    path: Address,
    *,
    keys: Names,
    value: Names,
    date: str | None = None,
    covariates: Names = (),
    numbers: Names = (),
    labels: Names = (),
    flags: Names = (),
    spark: SparkSession,
    **options: Any,
) -> DataFrame: ...
def read_sales(
    path: Address,
    *,
    keys: Names,
    value: Names,
    date: str | None = None,
    covariates: Names = (),
    numbers: Names = (),
    labels: Names = (),
    flags: Names = (),
    spark: SparkSession | None = None,
    **options: Any,
) -> pd.DataFrame | DataFrame:
    """Read a file, folder, glob, URI or table as a frame of the named columns, one row a sale.

    The frame is pandas', or Spark's if `spark` is a session. Beside the `keys`, `value` and `date`,
    it has `numbers` as doubles, `labels` read like keys, `flags` as booleans, and `covariates` as
    doubles or text. `options` are the command's, such as `decimal`, `sheet` and `filter`.

    Skipped and changed rows are logged. A pandas frame has their counts in `attrs["counts"]`.
    """
    columns = Columns(
        keys=_column_names("keys", keys),
        values=_column_names("value", value),
        date=date,
        numbers=_column_names("numbers", numbers),
        labels=_column_names("labels", labels),
        flags=_column_names("flags", flags),
        covariates=_column_names("covariates", covariates),
    )
    return _read(path, columns, spark, options)


@overload
def read_stock(
    path: Address, *, keys: Names, numbers: Names = (), spark: None = None, **options: Any
) -> pd.DataFrame: ...
@overload
def read_stock(
    path: Address, *, keys: Names, numbers: Names = (), spark: SparkSession, **options: Any
) -> DataFrame: ...
def read_stock(
    path: Address,
    *,
    keys: Names,
    numbers: Names = (),
    spark: SparkSession | None = None,
    **options: Any,
) -> pd.DataFrame | DataFrame:
    """Read the `keys`, `on_hand`, any other `numbers`, and any `expiry_date`, `due_1` and so on.

    All other columns follow as text, since a column such as the bin tells a series' rows apart.
    Otherwise it is like `read_sales`.
    """
    all_numbers = ("on_hand", *_column_names("numbers", numbers))
    columns = Columns(
        keys=_column_names("keys", keys),
        numbers=all_numbers,
        date="expiry_date",
        optional=("expiry_date",),
        date_is_an_expiry=True,
        may_have_few_dates=True,
        numbered=("due",),
        reads_other_columns=True,
    )
    return _read(path, columns, spark, options)


def _column_names(argument: str, value: Names | None) -> tuple[str, ...]:
    try:
        return () if value is None else names(value)
    except ValueError as error:
        raise InputError(f"{argument} must name columns, as {error}; got {value!r}.") from None


def _read(
    path: Address, columns: Columns, spark: SparkSession | None, options: dict[str, Any]
) -> Any:
    from shrunken_spark.io.source import Source

    _check_option_names(options)
    if not columns.kinds():
        raise InputError("No column is named. Give keys and value.")
    try:
        source = Source(InputOptions.pick({**options, "input": path}), columns)
        result = source.read(spark)
    except InputError as error:
        raise InputError(_replace_flags_by_arguments(str(error))) from None
    if spark is None:
        result.frame.attrs["counts"] = result.counts
    _log_counts(path, result.counts)
    return result.frame


def _option_names() -> list[str]:
    return [field.name for field in InputOptions.declared() if field.name != "input"]


def _check_option_names(options: dict[str, Any]) -> None:
    known = _option_names()
    unknown = [name for name in options if name not in known]
    if unknown:
        raise InputError(
            f"There is no option {quoted(unknown)}.{suggestion(unknown[0], known)} The options are "
            f"{quoted(known)}."
        )


def _replace_flags_by_arguments(message: str) -> str:
    arguments = {flag(name): name for name in (*_option_names(), "keys", "value")}
    arguments |= {"--input": "path", "--engine spark": "a session in spark"}
    return _FLAG.sub(lambda match: arguments.get(match[0], match[0]), message)


def _log_counts(path: Address, counts: dict[str, int]) -> None:
    """Log the counts, as a warning if rows were skipped or changed other than by the filter."""
    if not counts:
        return
    is_routine = set(counts) <= {"rows_read", "rows_filtered"}
    summary = "; ".join(f"{count:,} {COUNTS[name]}" for name, count in counts.items())
    log.log(logging.INFO if is_routine else logging.WARNING, "%s: %s.", redact(str(path)), summary)
