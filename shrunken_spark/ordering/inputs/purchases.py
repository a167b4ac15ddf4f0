"""Each line's supplier, and the minimum on which a supplier's lines must agree."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shrunken_spark.errors import InputError
from shrunken_spark.frames.pandas_columns import read_labels
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.hashing import hash_bits
from shrunken_spark.ordering.core.lines import Purchase
from shrunken_spark.ordering.core.terms import Terms
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.keys import key_hashes, key_text_at, label

_SUPPLIER_SALT = np.uint64(1)


@dataclass(frozen=True, kw_only=True)
class Suppliers:
    """Who supplies each of K series.

    labels: a row for each series, with the columns of `supplier` as text. None is an empty cell.
    key_hash, identity: (K,), as `key_hash` and `supplier` in `Purchase`.
    loose_identity: (K,), the same for names that differ only in case, spaces or a final point.
    is_missing: (K,), whether any of a series' cells in those columns is empty.
    """

    labels: pd.DataFrame
    key_hash: Array
    identity: Array
    loose_identity: Array
    is_missing: Array

    @classmethod
    def of(cls, chunk: SeriesChunk) -> Suppliers:
        names = chunk.schema.layout.supplier or ()
        key_hash = key_hashes(chunk.keys)
        labels = pd.DataFrame(
            {name: read_labels(chunk.attributes.column(name)) for name in names},
            index=range(len(key_hash)),
            dtype=object,
        )
        is_missing = labels.isna().any(axis=1).to_numpy(dtype=bool)
        is_alone = is_missing | (not names)

        def identity_of(texts: pd.DataFrame) -> Array:
            # The salt keeps a supplier apart from a line whose key has the same text.
            return np.where(is_alone, key_hash, hash_bits(key_hashes(texts) + _SUPPLIER_SALT))

        filled = labels.fillna("")
        return cls(
            labels=labels,
            key_hash=key_hash,
            identity=identity_of(filled),
            loose_identity=identity_of(filled.apply(_loosely)),
            is_missing=is_missing,
        )

    @property
    def has_two_spellings(self) -> Array:
        """(K,): whether another of these lines writes the supplier's name nearly alike."""
        by_loose_name = pd.Series(self.identity).groupby(self.loose_identity)
        return by_loose_name.transform("nunique").to_numpy() > 1

    def purchase(self, terms: Terms, is_ordered: Array) -> Purchase:
        """The lines' terms of purchase. Those that `is_ordered` (K,) does not flag stay at zero.

        An empty minimum is still NaN here: see `with_agreed_minimums`.
        """
        has_minimum = terms.has_supplier_minimum & ~self.is_missing
        return Purchase(
            key_hash=self.key_hash,
            supplier=self.identity,
            supplier_minimum=np.where(has_minimum, terms.supplier_minimum, 0),
            unit_cost=np.nan_to_num(terms.unit_cost),
            has_minimums=terms.has_supplier_minimum,
            constraints=terms.constraints.without_orders(~is_ordered),
        )


def with_agreed_minimums(purchase: Purchase, labels: pd.DataFrame) -> Purchase:
    """Give all lines their supplier's minimum, which some may leave empty. Refuse two of them.

    All lines of a supplier must be given together, with a row of `labels` for each.
    """
    by_supplier = pd.Series(purchase.supplier_minimum).groupby(purchase.supplier_number)
    lowest, highest = (by_supplier.transform(extreme).to_numpy() for extreme in ("min", "max"))
    differs = lowest < highest
    if differs.any():
        line = int(np.argmax(differs))
        raise InputError(
            f"The supplier {key_text_at(labels, line)} has two values for its supplier_minimum: "
            f"{label(lowest[line])} and {label(highest[line])}. Give all of its lines the same "
            "one. If they are separate orders, add the column that tells them apart to supplier."
        )
    return replace(purchase, supplier_minimum=np.nan_to_num(highest))


def _loosely(texts: pd.Series) -> pd.Series:
    """The texts in lower case and plain characters, without spaces or a final point."""
    codes, distinct = pd.factorize(texts)
    plain = (unicodedata.normalize("NFKC", text).casefold() for text in distinct)
    loose = ["".join(text.split()).rstrip(".") for text in plain]
    return pd.Series(np.array(loose, dtype=object)[codes])
