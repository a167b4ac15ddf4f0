"""The notes that say why a series needed special handling."""

from __future__ import annotations

import re
from collections.abc import Mapping
from enum import Enum

import numpy as np

from shrunken_spark.mathematics.batch import Array

SEPARATOR = "; "
_DETAIL = re.compile(r" \([^()]*\)")


class Note(Enum):
    """A kind of note. Code refers to the kind, and only the `note` column shows its text."""

    # The series has no usable observation in the window, or no recent one.
    NEVER_OBSERVED = "no observations: decided from the pool"
    NO_COMPLETE_PERIOD = "no complete period or cover: sized from the periods that it has"
    EMPTY_WINDOW = "no observations in the window: at most its last known level"
    NO_RECENT_ROWS = "no recent rows: at most its last known level"
    NO_SALES_IN_WINDOW = "no sales in the window of an input that lists only sales: taken as zero"
    CLOSED_WEEKDAY = "no rows on this weekday: taken as zero"
    CLOSED_HOLIDAY = "closed on a holiday, as it was before: that day taken as zero"

    # Its pool has no rule of its own.
    SMALL_OR_NEW_POOL = "a small or new pool: used the global choice"

    # Some of its values are unusual.
    OUTLIER_LEFT_OUT = "an observation far beyond all others: left out"
    OUTSIZED_SERIES = "values far beyond the pool's: check them"
    SPIKE = "one observation over 10 times its others: check it"
    LARGE_RETURN = "a large return: its period was left out"

    # It is new.
    BORROWED_HISTORY = "new: follows the history of the series that it is like"
    UNMATCHED_LIKE = "like names no series with sales: nothing to follow"
    NEW_WITHOUT_SALES = "new, with no sales to go by: name a series in like to order it"
    NEW_WITH_FEW_PERIODS = "new: sized from only a few periods of its own"
    ZEROS_BEFORE_LAUNCH = "the zeros before its first sale were left out"
    NEW_WITHOUT_STOCK = "new, with no stock row: add one to order it"

    # It has stopped selling.
    DISCONTINUED = "discontinued: none"
    DEAD = "no sales for far longer than ever before: taken as zero"
    PROBABLY_OUT_OF_STOCK = (
        "sales stopped and the shelf is empty: probably out of stock, so check the order"
    )

    # The time of year matters to it.
    OUT_OF_SEASON = "out of season, as in earlier years: little or no demand expected"
    LAST_YEARS_SPIKE = "rests on last year's spike: if it was a one-off, flag it with --exclude"
    MAY_BE_SEASONAL = "sold a year ago, but not lately: if it is seasonal, order it by hand"

    # What is known in advance of its coming periods is missing or unusual.
    MISSING_FUTURE = "a covariate or own forecast is missing: took the usual"
    FAR_COVARIATE = "a covariate is far outside its past range: cut back"
    UNSEEN_HOLIDAY = "a holiday that the fit has not seen: took what other holidays share"
    NO_COUNTRY = "no country code: forecast without holidays"

    # Its rows in the stock or the items are missing or unusable.
    MISSING_STOCK = "no stock row, or an empty cell that an order needs: no order"
    REPEATED_STOCK = "more than one stock row for the same place: no order"
    NEGATIVE_STOCK = "negative stock: taken as zero"
    MISSING_ITEM = "no row in items: its terms are unknown"
    EXPIRED_STOCK = "some stock has expired: not counted"
    UNDATED_STOCK = "stock without an expiry date: taken as fresh"
    MISSING_UNIT_COST = "no unit cost: no order"
    UNKNOWN_VALUE = "no unit cost: its value is unknown"
    MISSING_WASTE_COST = "no waste cost or unit cost: waste is charged as holding"
    SIMILAR_SUPPLIER = "its supplier's name is spelled in two ways: ordered as two suppliers"
    MISSING_SUPPLIER = "no supplier: ordered alone, without a minimum"

    # One of its open orders needs attention.
    OPEN_ORDER_OVERDUE = "an open order is overdue: counted as arriving now"
    OPEN_ORDER_UNDATED = "an open order has no due date: counted as arriving now"
    OPEN_ORDER_WITHOUT_QUANTITY = "an open order has an empty or negative quantity: not counted"
    DUE_TWICE = "due in both the stock and the open orders: counted both"
    OPEN_ORDER_TOO_LATE = "an open order is due too late to count: bring it forward if you can"

    # Its decision or order needs a check.
    FAR_DECISION = "over five times anything that it has sold: check it"
    FAR_ORDER = "far more than it has ever sold in so long a time: check it"
    LOT_TOO_LARGE = "no stock, but the smallest lot would cost more than it saves"
    LIFE_SHORTER_THAN_REVIEW = "expires before the next order arrives: order it more often"

    # Other lines have moved its order.
    FILLED_UP = "raised to reach the supplier's minimum"
    FILL_UP_EXPIRES = "much of what the supplier's minimum adds will expire: check it"
    WAITS_FOR_MINIMUM = "waits: too little is needed yet for the supplier's minimum"
    MINIMUM_OUT_OF_REACH = "the supplier's minimum cannot be reached: none"
    MINIMUM_DOES_NOT_PAY = "the supplier's minimum would cost more than it saves: none"
    CUT_BY_BUDGET = "cut by the budget"


def joined_notes(flags: Mapping[Note, Array], details: Mapping[Note, Array] | None = None) -> Array:
    """(K,): the text of each series' notes, or None, from a flag (K,) for each kind of note.

    Many series share one combination of notes, so each combination is joined only once.
    `details` has a text (K,) for some kinds, which follows the note in brackets.
    """
    bit_of = {note: 1 << position for position, note in enumerate(flags)}
    combination = sum(np.where(flags[note], bit, 0) for note, bit in bit_of.items())
    distinct, index = np.unique(combination, return_inverse=True)
    texts = [
        SEPARATOR.join(note.value for note, bit in bit_of.items() if bits & bit)
        for bits in distinct
    ]
    joined = np.array([text or None for text in texts], dtype=object)[index]
    for note, detail in (details or {}).items():
        for series in np.flatnonzero(flags[note]):
            joined[series] = joined[series].replace(note.value, f"{note.value} ({detail[series]})")
    return joined


def without_details(text: str) -> str:
    """The text of `joined_notes` without its brackets, so that like notes are counted together."""
    return _DETAIL.sub("", text)


def with_note(texts: Array, note: Note, is_noted: Array) -> Array:
    """A copy of the `texts` of `joined_notes`, with a note added to the series flagged in (K,)."""
    has_notes = texts.astype(bool)
    texts = texts.copy()
    texts[is_noted & has_notes] += SEPARATOR + note.value
    texts[is_noted & ~has_notes] = note.value
    return texts
