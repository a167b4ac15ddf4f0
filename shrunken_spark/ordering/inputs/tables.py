"""Which columns an order takes from the stock and from the open orders."""

from __future__ import annotations

from dataclasses import replace

from shrunken_spark.frames.auxiliary_table import AuxiliaryTable
from shrunken_spark.frames.conversion import AnyFrame, column_names_of
from shrunken_spark.frames.fingerprints import with_fingerprints
from shrunken_spark.ordering.inputs.column_names import (
    DUE_DATE,
    EXPIRY_DATE,
    ON_HAND,
    QUANTITY,
    columns_to_hash,
    due_columns,
)
from shrunken_spark.series.auxiliary_rows import OPEN_ORDERS, STOCK
from shrunken_spark.specification import Specification


def stock_table(
    settings: Specification, stock: AnyFrame, terms: AuxiliaryTable | None
) -> AuxiliaryTable:
    """The stock as an auxiliary table: its amounts, expiry dates and the columns of settings.

    Its other columns travel only as hashes, which are enough to tell a second bin from a repeat.

    terms: the stock with only the columns that settings name, if there are any.
    """
    if terms is None:
        terms = AuxiliaryTable(name=STOCK, frame=stock, keys=settings.keys, date=None, columns=())
    present = column_names_of(stock)
    amounts = [ON_HAND, *due_columns(present)]
    others = [name for name in present if name not in (*terms.wanted, *amounts)]
    hashes = columns_to_hash(others, settings.date)
    return replace(
        terms,
        frame=with_fingerprints(stock, hashes),
        columns=tuple(dict.fromkeys([*amounts, *terms.columns, *hashes])),
        date=EXPIRY_DATE if EXPIRY_DATE in present else None,
        adds_series=True,
    )


def open_orders_table(settings: Specification, open_orders: AnyFrame) -> AuxiliaryTable:
    return AuxiliaryTable(
        name=OPEN_ORDERS, frame=open_orders, keys=settings.keys, date=DUE_DATE, columns=(QUANTITY,)
    )
