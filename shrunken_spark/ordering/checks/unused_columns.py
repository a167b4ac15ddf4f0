"""Warn of columns that were not used, but whose names suggest that they should have been."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from shrunken_spark.data_warnings import DataWarning
from shrunken_spark.errors import quoted
from shrunken_spark.ordering.inputs.column_names import DUE_DATE, EXPIRY_DATE, QUANTITY, words_of
from shrunken_spark.settings import flag
from shrunken_spark.specification import Specification

_NO_LONGER_OPEN = r"\b(received|delivered|cancell?ed|closed|geliefert)\b"
_UNITS = "(qty|quantity|units)"
_CASE = "(pack|case|carton|inner|outer)"


@dataclass(frozen=True)
class _Hint:
    """A column looks like `meaning` if the words of its name hold the `pattern`."""

    setting: str
    meaning: str
    pattern: str


# The first that fits a name counts, so transit_days is a lead time and not goods in transit.
_HINTS = (
    _Hint(
        setting="shelf_life",
        meaning="a shelf life",
        pattern=r"shelf ?life|^life( days| weeks)?$|haltbarkeit$",
    ),
    _Hint(
        setting="supplier_minimum",
        meaning="a supplier's minimum",
        pattern=r"\b(supplier|vendor) min(imum)?( order)?( value)?$|^mov$|mindestbestellwert"
        r"|\bmin(imum)? ?order ?(value|amount)",
    ),
    _Hint(
        setting="lead_time",
        meaning="a lead time",
        pattern=r"lead ?time|^lead( days| weeks)?$|\blt\b|(delivery|transit) ?(days|weeks)"
        r"|lieferzeit",
    ),
    _Hint(
        setting="min_order",
        meaning="a minimum order",
        pattern=rf"\bmoq|\bmin(imum)? ?(order(?! ?(value|amount))|purchase|buy|{_UNITS})"
        r"|^min(imum)?$|^order min(imum)?$|mindestbestellmenge",
    ),
    _Hint(
        setting="pack_size",
        meaning="a pack size",
        pattern=rf"^{_CASE}$|\b({_CASE}|box) ?(size|pack|count|{_UNITS})|{_UNITS} per ({_CASE}|box)"
        r"|^per case$|\bmultiple$|lot ?size|^vpe$",
    ),
    _Hint(
        setting="open_orders",
        meaning="goods on order",
        pattern=rf"\bon ?(order|po|the way)\b|transit|incoming|inbound|pipeline"
        r"|\bopen ?(pos?|orders?)\b"
        rf"|\b(open|po|due|expected|outstanding) {_UNITS}|{_UNITS} (due|outstanding)",
    ),
    _Hint(
        setting="discontinued",
        meaning="a flag of discontinued items",
        pattern=r"discontinued|delisted|obsolete",
    ),
)
_EXPIRY_HINT = _Hint(
    setting=EXPIRY_DATE,
    meaning="an expiry date",
    pattern=r"expir|best before|use by|sell by|^(bbd|bbe|mhd|exp)( date)?$",
)
# This one is not tried on the history, where such names are as likely to mean customers' orders.
_ON_ORDER_HINT = _Hint(
    setting="open_orders",
    meaning="goods on order",
    pattern=rf"^due( in| date)?$|^({_UNITS} )?ordered( {_UNITS})?$",
)


def warnings_about_unused(
    settings: Specification,
    unused: Mapping[str, Sequence[str]],
    *,
    has_open_orders: bool,
    has_expiry_dates: bool,
) -> Iterator[DataWarning]:
    """Warn of each table's `unused` columns that look like a setting for which none is named."""
    already_set = set(settings.parameter_columns)
    if has_open_orders:
        already_set.add("open_orders")
    if settings.discontinued:
        already_set.add("discontinued")
    if has_expiry_dates or not settings.shelf_life:
        already_set.add(EXPIRY_DATE)

    for table, names in unused.items():
        suspects = defaultdict(list)
        for name in dict.fromkeys(names):
            hint = _first_hint(name, table)
            if hint is not None and hint.setting not in already_set:
                suspects[hint.setting, hint.meaning].append(name)
        for (setting, meaning), columns in suspects.items():
            yield DataWarning(
                kind="unused_column",
                count=len(columns),
                message=(
                    f"The column {quoted(columns)} of the {table} looks like {meaning}, but was "
                    "not used"
                ),
                fix=_fix(setting, example=columns[0]),
            )


def warnings_about_received(open_order_columns: Sequence[str]) -> Iterator[DataWarning]:
    """Warn of a column of units received, since a line that is partly received counts in full."""
    columns = [name for name in open_order_columns if re.search(_NO_LONGER_OPEN, words_of(name))]
    if columns:
        yield DataWarning(
            kind="unused_column",
            count=len(columns),
            message=(
                f"The column {quoted(columns)} of the open orders was not used: each line counted "
                "in full"
            ),
            fix=f"Let {QUANTITY} be what is still to come, and remove that column.",
        )


def _first_hint(name: str, table: str) -> _Hint | None:
    hints: tuple[_Hint, ...] = _HINTS if table == "history" else (*_HINTS, _ON_ORDER_HINT)
    if table == "stock":
        hints = (*hints, _EXPIRY_HINT)
    return next((hint for hint in hints if re.search(hint.pattern, words_of(name))), None)


def _fix(setting: str, example: str) -> str:
    if setting == "open_orders":
        return (
            "Those goods would be bought again. Give them as open_orders (--open-orders): lines "
            f"with the keys, {QUANTITY} and {DUE_DATE}."
        )
    if setting == EXPIRY_DATE:
        return f"If it is one, rename it to {EXPIRY_DATE}."
    return f"If it is one, name it in {setting} ({flag(setting)} {example!r})."
