"""Read the future, the stock and the previous output, as tolerantly as the history."""

from __future__ import annotations

import logging
from typing import Any

from shrunken_spark import io
from shrunken_spark.commands.request import Request
from shrunken_spark.errors import InputError
from shrunken_spark.evaluation.previous import Previous, periods_in, previous_in
from shrunken_spark.frames.side_table import SideTable
from shrunken_spark.frames.table import Table
from shrunken_spark.model.model import Model
from shrunken_spark.model.orderer import ON_HAND, stock_side

log = logging.getLogger(__name__)
_FEW_ROWS = 100_000  # which the driver reads faster than Spark would


def read_sides(
    request: Request, table: Table, session: Any, with_stock: bool
) -> tuple[list[SideTable], dict[str, int]]:
    """Also returns the counts of the rows that were skipped or changed."""
    settings, sides, counts = request.estimator, [], dict[str, int]()

    def read(address: str, flag: str, columns: io.Columns) -> Any:
        # Files of one user are written alike, but these may be too short to show how.
        given = request.input
        options = io.InputOptions(
            address,
            decimal=given.decimal,
            time_zone=given.time_zone,
            encoding=given.encoding,
            date_format=given.date_format,
        )
        source = io.open_input(options, columns, flag)
        frame, found = source.read_local() if session is None else source.read_spark(session)
        counts.update({n: counts.get(n, 0) + x for n, x in found.items() if n != "rows_read"})
        return frame

    if request.tables.future:
        numbers = tuple(name for name in table.schema.known if name not in table.categories)
        own = tuple(name for name in numbers if name == settings.own_forecast)
        columns = io.Columns(
            settings.keys,
            date=settings.date,
            numbers=own,
            labels=tuple(table.categories),
            covariates=numbers,
            optional=settings.keys,
        )
        sides += settings.future_side(read(request.tables.future, "--future", columns))
    if with_stock:
        terms = tuple(settings.stock_parameters.values())
        columns = io.Columns(
            settings.keys, numbers=(ON_HAND, *terms), optional=terms, numbered=("due",)
        )
        sides.append(
            stock_side(settings, table, read(str(request.tables.stock), "--stock", columns))
        )
    return sides, counts


def read_previous(
    request: Request, model: Model, table: Table, session: Any, is_order: bool
) -> Previous | None:
    """What the output holds before this job replaces it, if that compares with the job's own."""
    settings, address = model.settings, str(request.output.output)
    path, name = io.local_path(address), io.table_name(address)
    if model.facts.decision_shape or (path and not path.exists()):
        return None
    column, dates = "order" if is_order else "decision", io.PERIOD[:1] * bool(settings.date)
    columns = io.Columns(settings.keys, date=next(iter(dates), None), numbers=(column,))
    kind = {"xlsx": "excel"}.get(str(request.output.output_format), request.output.output_format)
    try:
        if name and not session.catalog.tableExists(name):
            return None
        options = io.InputOptions(address, input_format=None if name else kind, decimal=".")
        source = io.open_input(options, columns, "--output")
        is_small = source.size is not None and (source.rows or source.size / 60) <= _FEW_ROWS
        frame: Any = (
            source.read_local() if is_small or not session else source.read_spark(session)
        )[0]
        if not hasattr(frame, "mapInPandas") and (kind or io.format_of(address)) == "csv":
            frame = frame.assign(**{k: frame[k].map(io.restored, "ignore") for k in settings.keys})
        return previous_in(frame, settings.keys, column, periods_in(settings, table, is_order))
    except Exception as error:
        # An output that is absent, or another kind of job's, is no reason to stop this one.
        if not (isinstance(error, InputError | OSError) or io.is_from_spark(error)):
            raise
        log.debug("No previous run to compare with: %s", error)
        return None
