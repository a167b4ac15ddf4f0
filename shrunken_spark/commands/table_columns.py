"""Which columns a job reads from each of its tables, and in what role."""

from __future__ import annotations

from dataclasses import replace

from shrunken_spark import io
from shrunken_spark.evaluation.plan import BacktestPlan
from shrunken_spark.frames.table import Table
from shrunken_spark.model.inputs import DUE_DATE, EXPIRY_DATE, ON_HAND, QUANTITY
from shrunken_spark.series.layout import columns_that_are_set
from shrunken_spark.specification import Specification


def named_by_settings(settings: Specification) -> io.Columns:
    """The columns that may be in the stock, the items or the history, and are optional in each."""
    named = io.Columns(
        numbers=tuple(settings.parameter_columns.values()),
        labels=settings.labels,
        flags=tuple(columns_that_are_set(settings.discontinued)),
    )
    return replace(named, optional=tuple(named.kinds()))


def of_history(settings: Specification, plan: BacktestPlan | None) -> io.Columns:
    own = io.Columns(
        keys=settings.keys,
        values=settings.value,
        date=settings.date,
        numbers=tuple(columns_that_are_set(plan.current if plan else None, settings.own_forecast)),
        flags=tuple(columns_that_are_set(settings.exclude, settings.sold_out)),
        covariates=settings.covariates or (),
    )
    return _with_named(own, settings)


def of_items(settings: Specification) -> io.Columns:
    """An item list may have only some of the keys."""
    return _with_named(io.Columns(settings.keys, optional=settings.keys), settings)


def of_stock(settings: Specification, is_order: bool) -> io.Columns:
    """An order reads every column, since any, such as a bin, may tell one series' rows apart."""
    if not is_order:
        return _with_named(io.Columns(settings.keys), settings)
    own = io.Columns(
        settings.keys,
        date=EXPIRY_DATE,
        date_is_an_expiry=True,
        numbers=(ON_HAND,),
        optional=(EXPIRY_DATE,),
        numbered=("due",),
        reads_other_columns=True,
        may_have_few_dates=True,
    )
    return _with_named(own, settings)


def of_open_orders(settings: Specification) -> io.Columns:
    return io.Columns(
        settings.keys,
        date=DUE_DATE,
        numbers=(QUANTITY,),
        may_be_empty=True,
        may_have_few_dates=True,
    )


def of_future(settings: Specification, history: Table) -> io.Columns:
    """Each covariate is read as the history's is: as numbers or as categories."""
    numeric_columns = tuple(
        name for name in history.schema.known_in_advance if name not in history.categories
    )
    return io.Columns(
        settings.keys,
        date=settings.date,
        numbers=tuple(name for name in numeric_columns if name == settings.own_forecast),
        labels=tuple(history.categories),
        covariates=numeric_columns,
        optional=settings.keys,
    )


def _with_named(own: io.Columns, settings: Specification) -> io.Columns:
    """Add the columns that settings name. One that the table needs anyway stays required."""
    named = named_by_settings(settings)
    required = own.kinds()
    return replace(
        own,
        numbers=(*named.numbers, *own.numbers),
        labels=(*named.labels, *own.labels),
        flags=(*own.flags, *named.flags),
        optional=(*own.optional, *(name for name in named.optional if name not in required)),
    )
