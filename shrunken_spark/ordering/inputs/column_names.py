"""The column names of the stock and the open orders, and what the stock's other names mean."""

from __future__ import annotations

import re
from collections.abc import Sequence

from shrunken_spark.errors import InputError, quoted

ON_HAND = "on_hand"
QUANTITY = "quantity"
DUE_DATE = "due_date"
EXPIRY_DATE = "expiry_date"
# Two columns are added to the stock: a hash of each row's bin, and one of its date.
BIN_HASH = "hash of the bin"
SNAPSHOT_HASH = "hash of the snapshot"

_DUE = re.compile(r"due_([1-9]\d*)")
_NEARLY_DUE = re.compile(r"due[ _-]?\d+", re.IGNORECASE)

# The patterns below are matched against the words of a name, as `words_of` gives them.
_SNAPSHOT_DATE = (
    r"((stock|snapshot|inventory|report|export) ?)?(date|day|week|datum|ts|time ?stamp)"
    r"|stichtag|snapshot|as ?of( date)?"
)
_ANY_DATE = r"date|datum|time ?stamp|\btime$|\b(at|on|ts)$"
_DATE_OF_THE_GOODS = (
    r"expir|best before|use by|sell by|due|receiv|receipt|arriv|lot|batch|produc|manuf"
)
_AMOUNT = r"value|worth|amount|wert|available|reserved|allocated|qty|quantity"
_LOCATION = (
    r"(store|shop|branch|site|location|warehouse|outlet|depot|dc|filiale)"
    r"( ?(id|no|nr|nbr|num|number|code|key|name))?"
)


def words_of(name: str) -> str:
    """A name's words in lower case: LeadTime_2 and LEAD TIME (2) are both "lead time 2"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced)).lower()


def names_a_location(name: str) -> bool:
    """Whether a column is named as a store, a warehouse or the like."""
    return bool(re.fullmatch(_LOCATION, words_of(name)))


def due_period(name: str) -> int | None:
    """The number in a name such as due_2, or None for any other name."""
    match = _DUE.fullmatch(name)
    return int(match.group(1)) if match else None


def due_columns(names: Sequence[str]) -> list[str]:
    """The stock's columns due_1, due_2 and so on. One that is nearly so named is refused."""
    due = [name for name in names if due_period(name)]
    misspelled = [name for name in names if _NEARLY_DUE.fullmatch(name) and name not in due]
    if misspelled:
        raise InputError(
            f"Name the stock's {quoted(misspelled)} as due_1, due_2 and so on, from 1."
        )
    return due


def columns_to_hash(others: Sequence[str], date: str | None) -> dict[str, list[str]]:
    """Sort the stock's unused columns into those behind SNAPSHOT_HASH and those behind BIN_HASH.

    Rows of one series are added up if they are of different bins. But two counts of one bin must
    not pass for two bins, so the date of a count and what changes with it say nothing of the bin.
    """

    def matching(pattern: str) -> list[str]:
        return [name for name in others if re.search(pattern, words_of(name))]

    snapshot = [
        name for name in others if name == date or re.fullmatch(_SNAPSHOT_DATE, words_of(name))
    ]
    # Any other date may be that of a count too, unless it belongs to the goods, as an expiry does.
    count_dates = set(snapshot) | (set(matching(_ANY_DATE)) - set(matching(_DATE_OF_THE_GOODS)))
    changing_amounts = matching(_AMOUNT) if count_dates else []
    of_bin = [name for name in others if name not in (*count_dates, *changing_amounts)]
    by_hash = {SNAPSHOT_HASH: snapshot, BIN_HASH: of_bin}
    return {name: columns for name, columns in by_hash.items() if columns}
