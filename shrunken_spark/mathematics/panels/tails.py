"""The tails that a model may hold for sold-out periods, and how a saved one is read."""

from __future__ import annotations

from typing import Any

import numpy as np

from shrunken_spark.mathematics.panels.censoring import CensoredTail
from shrunken_spark.mathematics.panels.hazard_tail import HazardTail

Tail = CensoredTail | HazardTail


def tail_from_plain(plain: dict[str, Any]) -> Tail:
    """Rebuild a tail from its fields in a saved model. A missing one raises a `KeyError`."""
    if plain["method"] == HazardTail.method:
        return HazardTail(**{**plain, "hazards": np.array(plain["hazards"], dtype=float)})
    if plain["method"] != CensoredTail.method:
        raise KeyError(plain["method"])
    return CensoredTail(bool(plain["is_whole"]), float(plain["log_noise"]), float(plain["length"]))
