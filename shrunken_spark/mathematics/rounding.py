"""Round quantities to whole units or packs, within a minimum and a maximum."""

from __future__ import annotations

import numpy as np

from shrunken_spark.mathematics.batch import Array

# A limit that is within this many steps of a multiple counts as that multiple.
_TOLERANCE = 1e-9


def feasible_neighbours(quantity: Array, limits: dict[str, Array]) -> tuple[Array, Array]:
    """The feasible decisions just below and just above each quantity.

    `limits` holds each series' "minimum", "maximum" and "step". A step of 0 allows any amount.
    """
    step, minimum, maximum = limits["step"], limits["minimum"], limits["maximum"]
    has_step = step > 0
    quantity = np.clip(quantity, minimum, maximum)
    steps = quantity / np.where(has_step, step, 1)
    fewest, most = multiples(minimum, maximum, step)
    below = np.clip(np.floor(steps), fewest, most) * step
    above = np.clip(np.ceil(steps), fewest, most) * step
    return np.where(has_step, below, quantity), np.where(has_step, above, quantity)


def multiples(minimum: Array, maximum: Array, step: Array) -> tuple[Array, Array]:
    """The fewest and the most whole steps that lie between the minimum and the maximum."""
    step = np.where(step > 0, step, 1)
    return np.ceil(minimum / step - _TOLERANCE), np.floor(maximum / step + _TOLERANCE)


def nearest(quantity: Array, below: Array, above: Array) -> Array:
    """The nearer of each quantity's two neighbours. A tie rounds up."""
    return np.where(above - quantity <= quantity - below, above, below)


def without_negative_zero(quantity: Array) -> Array:
    """Rounding a small negative amount gives -0.0, which a file would show with its sign."""
    return quantity + 0.0
