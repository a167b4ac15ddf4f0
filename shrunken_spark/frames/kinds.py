"""Accept any kind of frame that users may give, and open it on the engine that suits it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

from shrunken_spark.frames.columns import column_positions
from shrunken_spark.frames.conversion import AnyFrame, as_pandas, is_spark_frame

if TYPE_CHECKING:
    from shrunken_spark.frames.table import Table
    from shrunken_spark.series.schema import Schema


def open_table(
    frame: AnyFrame, schema: Schema, user_code: Any = None, *, for_later: bool = False
) -> Table:
    """Type and count the frame, on Spark if it is a Spark frame and otherwise in pandas.

    user_code: a class or function of the user's that executors will need.
    for_later: whether the series may stay cached for a later call to reuse. Spark then computes a
        checksum of the rows, by which that call can tell that they have not changed.
    """
    # PySpark and pandas are slow to import, so load only the one that is needed.
    if is_spark_frame(frame):
        from shrunken_spark.frames.spark_table import SparkTable

        return SparkTable(cast(Any, frame), schema, user_code, for_later=for_later)
    from shrunken_spark.frames.pandas_table import PandasTable

    return PandasTable(as_pandas(frame, schema.columns), schema)


def distinct_labels(frame: AnyFrame, column: str, most: int) -> list[str]:
    """Return up to `most` distinct texts of a column, without the empty one. It costs a scan."""
    from shrunken_spark.series.keys import label

    if is_spark_frame(frame):
        from shrunken_spark.frames.spark_columns import ColumnReader

        reader = ColumnReader(cast(Any, frame), [column])
        rows = reader.frame.select(reader.text(column)).distinct().limit(most).collect()
        cells = [cell for (cell,) in rows]
    else:
        table = as_pandas(frame, [column])
        cells = table.iloc[:, column_positions([column], table.columns)[column]].unique()[:most]
    return sorted({label(cell).strip() for cell in cells} - {""})
