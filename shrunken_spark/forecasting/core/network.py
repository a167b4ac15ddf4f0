"""A small neural network that corrects the two regressions where their columns interact.

The regressions add up their columns, so they cannot learn that a promotion lifts a slow seller in
another way than a fast one. The network has one hidden layer. It gives a shift of the mean, in
widths, and a factor for the width. `network_training` fits it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.features import Columns
from shrunken_spark.mathematics.batch import Array

# A standardised input is squashed into this range, so that an odd value cannot move a forecast far.
_LARGEST_INPUT = 3
_FACTOR_LIMITS = (0.2, 5.0)
# A matrix product's last digits depend on its shape, and so on the partitioning. But if all its
# numbers are small multiples of this, it is exact in double precision, in any order of addition.
_GRID = 2.0**-19
_COLUMNS_AT_ONCE = 1024  # So that they stay in the processor's cache.


class Correction(NamedTuple):
    """What is added to the mean, in widths, and what the width is multiplied by."""

    shift: Array
    factor: Array


@dataclass(frozen=True)
class Network:
    """The weights for F inputs and H hidden units.

    inputs: their identifiers. centre, spread: (F,), which standardise them.
    hidden_weights: (F, H). hidden_bias: (H,). output_weights: (H, 2). output_bias: (2,).
    """

    inputs: list[str]
    centre: Array
    spread: Array
    hidden_weights: Array
    hidden_bias: Array
    output_weights: Array
    output_bias: Array

    def correction(self, columns: Columns) -> Correction:
        """Return the correction of some forecasts, shaped as their columns."""
        shape = np.broadcast_shapes(*(column.shape for column in columns.values()))
        matrix = np.empty((len(self.inputs), *shape), np.float32)
        for number, name in enumerate(self.inputs):
            # A model that is used on data of another frequency may lack a column.
            matrix[number] = columns.get(name, self.centre[number])
        inputs = squashed(matrix.reshape(len(matrix), -1), self.centre, self.spread)
        shift, factor = self.correction_of(inputs)
        return Correction(shift.reshape(shape), factor.reshape(shape))

    def correction_of(self, inputs: Array) -> Correction:
        """Return the correction (N,) from inputs (F, N) that are already `squashed`."""
        hidden = _exact_product(self.hidden_weights.T, inputs)
        hidden += self.hidden_bias[:, None]
        np.maximum(hidden, 0, out=hidden)
        shift, factor = _exact_product(self.output_weights.T, hidden) + self.output_bias[:, None]
        return Correction(shift, np.clip(factor, *_FACTOR_LIMITS))


def squashed(matrix: Array, centre: Array, spread: Array) -> Array:
    """Standardise the inputs (F, N) and bend them into their range, in place."""
    matrix -= centre[:, None]
    matrix /= spread[:, None]
    # Row by row, the temporary arrays stay in the processor's cache.
    for row in matrix:
        row /= np.sqrt(1 + np.square(row / np.float32(_LARGEST_INPUT)))
    return matrix


def _exact_product(weights: Array, values: Array) -> Array:
    """Return their matrix product in single precision, with both rounded to the grid first."""
    whole_weights = np.rint(weights / _GRID).astype(float)
    product = np.empty((len(weights), values.shape[1]), np.float32)
    for start in range(0, values.shape[1], _COLUMNS_AT_ONCE):
        part = slice(start, start + _COLUMNS_AT_ONCE)
        product[:, part] = whole_weights @ np.rint(values[:, part] / _GRID).astype(float)
    product *= np.float32(_GRID**2)
    return product
