"""Describe an auxiliary table: one beside the history, such as the stock or the items."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from shrunken_spark.errors import InputError, quoted
from shrunken_spark.frames.conversion import column_names_of
from shrunken_spark.series.tally import Tally


@dataclass(frozen=True)
class AuxiliaryTable:
    """A frame, and which of its columns to read.

    name: the argument that gave the frame, such as "stock".
    keys: the history's keys that the frame has. A row applies to every series that agrees with it
        in these, so an item list without a store applies to all stores.
    columns: read as numbers, except for those that are also in `flags`.
    labels: read as text. For LIKE, the one label is the column that names another series.
    adds_series: whether a key that the history lacks becomes a new series.
    """

    name: str
    frame: Any
    keys: tuple[str, ...]
    date: str | None
    columns: tuple[str, ...]
    flags: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    adds_series: bool = False

    @property
    def wanted(self) -> list[str]:
        """The names of all the columns to read, each once."""
        dates = [self.date] if self.date else []
        return list(dict.fromkeys([*self.keys, *dates, *self.columns, *self.labels]))

    @property
    def numbers(self) -> list[str]:
        """The `columns` that are not flags."""
        return [name for name in self.columns if name not in self.flags]

    def require_columns(self) -> None:
        present = column_names_of(self.frame)
        missing = [name for name in self.wanted if name not in present]
        if missing:
            raise InputError(
                f"{self.name} has no column {quoted(missing)}. Its columns are {quoted(present)}. "
                "Add or rename them."
            )


@dataclass(frozen=True)
class AuxiliaryFindings:
    """What reading an auxiliary table and matching it to the series has shown.

    categories: the distinct values of each covariate that is text.
    unmatched_keys: the keys whose rows are ignored. Which they are depends on the table:
        in the future, those that name no series;
        in the stock, those that are empty or not of the history's type;
        in the open orders, those that neither the stock nor the history has;
        in the items, those that are empty.
    """

    categories: dict[str, list[str]]
    unmatched_keys: Tally


def mismatched_dates(table: AuxiliaryTable) -> InputError:
    return InputError(
        f"{table.date!r} holds dates in one of the history and {table.name}, and period numbers in "
        "the other. Write it as the history's periods are written."
    )
