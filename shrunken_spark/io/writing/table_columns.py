"""Match a frame's columns to an existing table's, by name and without changing a value.

Names are compared without regard to case, as Spark compares them.
"""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from shrunken_spark.engines.quoting import backticked
from shrunken_spark.errors import InputError, quoted
from shrunken_spark.series.layout import PERIOD_COLUMNS

# These are written only under some settings, so the table and the job need not agree on them.
_OPTIONAL_COLUMNS = {
    *PERIOD_COLUMNS,
    "expected_cost",
    "stockout_probability",
    "forecast",
    "expected_waste",
}
# The first of these that a job writes is its result: of decisions, of orders, or of a backtest.
_RESULT_COLUMNS = ("decision", "order", "cost")


def check_names(table: str, schema: T.StructType, columns: Sequence[str]) -> None:
    """Refuse a table that was not made for these results, or that has columns of its own."""
    allowed_in_job = _OPTIONAL_COLUMNS | {name.lower() for name in schema.names}
    allowed_in_table = _OPTIONAL_COLUMNS | {name.lower() for name in columns}
    missing = [name for name in _required_columns(columns) if name.lower() not in allowed_in_job]
    extra = [name for name in schema.names if name.lower() not in allowed_in_table]
    faults = []
    if missing:
        faults.append(f"lacks the columns {quoted(missing)}")
    if extra:
        faults.append(f"has columns that this job does not write ({quoted(extra)})")
    if faults:
        raise InputError(
            f"The table {table} {' and '.join(faults)}, so its rows will not be replaced. Choose "
            "another --output, or alter or drop that table yourself."
        )


def check_values(table: str, schema: T.StructType, frame: DataFrame) -> None:
    """Refuse values that the table's types would change. Only differing types cost a scan."""
    table_types = {field.name.lower(): field.dataType for field in schema}
    for field in frame.schema:
        table_type = table_types.get(field.name.lower())
        if table_type is None or table_type.simpleString() == field.dataType.simpleString():
            continue
        changed_rows = frame.where(_changed_by_cast_sql(field, table_type))
        example = changed_rows.selectExpr(backticked(field.name)).first()
        if example is not None:
            (value,) = example
            raise InputError(
                f"Column {field.name!r} of the table {table} has the type "
                f"{table_type.simpleString()}, which cannot hold {value!r}. Change it to "
                f"{field.dataType.simpleString()}, or choose another --output."
            )


def missing_fields(schema: T.StructType, wanted: T.StructType) -> list[T.StructField]:
    """Return the fields of `wanted` that `schema` lacks, as nullable fields."""
    present = {name.lower() for name in schema.names}
    missing = [field for field in wanted if field.name.lower() not in present]
    return [T.StructField(field.name, field.dataType) for field in missing]


def align(frame: DataFrame, schema: T.StructType) -> DataFrame:
    """Give the frame the table's columns, in its order and types. Those it lacks are null."""
    frame_fields = {field.name.lower(): field for field in frame.schema}
    columns = []
    for field in schema:
        frame_field = frame_fields.get(field.name.lower())
        columns.append(_as_type(frame_field, field.dataType).alias(field.name))
    return frame.select(*columns)


def _required_columns(columns: Sequence[str]) -> Sequence[str]:
    """Return the keys and the result, which identify a table. Later columns can be added."""
    lower_case = [name.lower() for name in columns]
    for result in _RESULT_COLUMNS:
        if result in lower_case:
            return columns[: lower_case.index(result) + 1]
    return columns


def _changed_by_cast_sql(field: T.StructField, table_type: T.DataType) -> str:
    """Return the SQL condition that a value of the field cannot be stored in the table's type."""
    name = backticked(field.name)
    stored = f"try_cast({name} AS {table_type.simpleString()})"
    if isinstance(field.dataType, T.DoubleType) and _has_fractions(table_type):
        # A float or decimal column is meant to round, so only a value that is lost counts.
        is_changed = f"{stored} IS NULL AND NOT isnan({name})"
    else:
        is_changed = f"NOT (try_cast({stored} AS {field.dataType.simpleString()}) <=> {name})"
    return f"{name} IS NOT NULL AND {is_changed}"


def _has_fractions(data_type: T.DataType) -> bool:
    if isinstance(data_type, T.DecimalType):
        return data_type.scale > 0
    return isinstance(data_type, T.FractionalType)


def _as_type(frame_field: T.StructField | None, data_type: T.DataType) -> Column:
    if frame_field is None:
        return F.lit(None).cast(data_type)
    name = backticked(frame_field.name)
    if frame_field.dataType.simpleString() == data_type.simpleString():
        return F.col(name)
    return F.expr(f"try_cast({name} AS {data_type.simpleString()})")
