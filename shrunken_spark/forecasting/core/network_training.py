"""Fit the network to the standardised residuals of the two regressions.

It learns several quantiles of the residual at once, by the pinball loss, which is the newsvendor's
cost. The shift and the factor are then those that move the overall quantiles closest to these.
There are N examples, F inputs and Q quantiles, and B examples in a batch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shrunken_spark.forecasting.core.examples import Examples
from shrunken_spark.forecasting.core.features import Columns
from shrunken_spark.forecasting.core.network import Correction, Network, squashed
from shrunken_spark.mathematics.batch import Array, run_starts
from shrunken_spark.mathematics.distributions import weighted_quantiles

# Those of the quantiles that are learned. Most decisions lie in the upper half of a distribution.
_PROBABILITIES = np.array([0.3, 0.6, 0.8, 0.9, 0.95], np.float32)
# The loss at an extreme quantile is small, so it is scaled up. The weights' mean is 1.
_LOSS_WEIGHTS = (_PROBABILITIES * (1 - _PROBABILITIES)) ** -0.5 / np.mean(
    (_PROBABILITIES * (1 - _PROBABILITIES)) ** -0.5
)
# The loss's kink is rounded off over so many widths.
_KINK_WIDTH = np.float32(0.3)

_HIDDEN_UNITS = 32
_STEPS = 250
_BATCH_SIZE = 384
_LEARNING_RATE = 0.02
# Adam's decays of the gradient's mean and of its square.
_MOMENTUM = 0.9
_SQUARE_MOMENTUM = 0.99

# The rest guards against overfitting. benchmarks/forecast_constants.py tries other values.
WEIGHT_DECAY = 0.2
# The correction is applied in part: up to this share, and half of it with so many observations.
MOST_TRUST = 0.9
_OBSERVATIONS_FOR_HALF_TRUST = 3000
_FEWEST_OBSERVATIONS = 1500
# An input that all series share would let the network memorise the residuals of single dates. Such
# an input is damped: by half if there are so many dates, and by more if there are fewer.
DATES_FOR_HALF_WEIGHT = 1000

# An input or a residual that varies less than this counts as constant.
_SMALLEST_SPREAD = 1e-3


class FittedNetwork(NamedTuple):
    """The network, and its correction (N,) of the examples.

    gain: the examples' loss without the correction, over that with it.
    """

    network: Network
    correction: Correction
    gain: float


class _Layers(NamedTuple):
    """Weights shaped as those of `Network`, but with an output for each quantile."""

    hidden_weights: Array
    hidden_bias: Array
    output_weights: Array
    output_bias: Array

    @classmethod
    def within(cls, flat: Array) -> _Layers:
        """Return views of one flat array, so that an update of all weights is one operation."""
        sizes = [_HIDDEN_UNITS, _HIDDEN_UNITS * len(_PROBABILITIES), len(_PROBABILITIES)]
        hidden_bias, output_weights, output_bias, hidden_weights = np.split(flat, np.cumsum(sizes))
        return cls(
            hidden_weights=hidden_weights.reshape(-1, _HIDDEN_UNITS),
            hidden_bias=hidden_bias,
            output_weights=output_weights.reshape(_HIDDEN_UNITS, -1),
            output_bias=output_bias,
        )


def trust_in(examples: Examples, weight: Array) -> float:
    """Return the share of a correction to apply, which is zero if there are too few examples."""
    # Several examples may forecast one observation, which is evidence only once.
    cell = examples.series * (examples.target.max(initial=0) + 1) + examples.target
    observations = _effective_count(np.bincount(cell, weight))
    if observations < _FEWEST_OBSERVATIONS:
        return 0.0
    return MOST_TRUST * observations / (observations + _OBSERVATIONS_FOR_HALF_TRUST)


def fit_network(
    columns: Columns, residual: Array, weight: Array, target: Array, trust: float
) -> FittedNetwork | None:
    """Fit on N examples' inputs, standardised residuals, weights and target periods, (N,) each.

    Returns None if the residuals hardly vary, so that there is nothing to learn.
    """
    weight = (weight / weight.sum()).astype(np.float32)
    overall = weighted_quantiles(residual, weight, _PROBABILITIES).astype(np.float32)
    if np.ptp(overall) < _SMALLEST_SPREAD:
        return None

    # 1. Standardise the inputs, and damp those that do not vary or that could identify a date.
    matrix = np.array(list(columns.values()), np.float32)
    centre = matrix @ weight
    spread = np.sqrt(
        [np.square(row - mean) @ weight for row, mean in zip(matrix, centre, strict=True)]
    )
    inputs = squashed(matrix, centre, spread + np.float32(_SMALLEST_SPREAD))
    damping = np.where(spread > _SMALLEST_SPREAD, _damping(inputs, weight, target), 0)
    damping = damping.astype(np.float32)

    # 2. Learn how far each quantile lies from the overall one.
    layers = _trained(np.multiply(inputs.T, damping, order="C"), residual, weight, overall)

    # 3. Fit a line to those distances against the overall quantiles, by least squares. The line's
    # intercept is the shift, and its slope the factor less one. This joins the last layer.
    to_line = trust * np.linalg.pinv(np.column_stack([np.ones(len(overall)), overall])).T
    network = Network(
        inputs=list(columns),
        centre=centre,
        spread=spread + np.float32(_SMALLEST_SPREAD),
        hidden_weights=layers.hidden_weights * damping[:, None],
        hidden_bias=layers.hidden_bias,
        output_weights=(layers.output_weights @ to_line).astype(np.float32),
        output_bias=(layers.output_bias @ to_line + [0, 1]).astype(np.float32),
    )

    correction = network.correction_of(inputs)
    corrected = correction.shift + correction.factor * overall[:, None]
    gain = _loss(residual - overall[:, None], weight) / _loss(residual - corrected, weight)
    return FittedNetwork(network, correction, max(gain, 1.0))


def _effective_count(weights: Array) -> float:
    """Return how many equal weights would give a mean with the same variance."""
    return float(weights.sum() ** 2 / (weights @ weights + 1e-300))


def _damping(inputs: Array, weight: Array, target: Array) -> Array:
    """Return (F,): a factor for each input, which is small if the date explains much of it."""
    # The examples are in the order of their targets.
    first_of_date = np.flatnonzero(run_starts(target))
    date_weight = np.add.reduceat(weight, first_of_date) + 1e-12
    weighted = inputs * weight
    between_dates = (np.add.reduceat(weighted, first_of_date, axis=1) ** 2 / date_weight).sum(
        axis=1
    )
    share_between_dates = between_dates / (np.einsum("fn,fn->f", weighted, inputs) + 1e-9)
    return 1 / (1 + share_between_dates * DATES_FOR_HALF_WEIGHT / _effective_count(date_weight))


def _loss(excess: Array, weight: Array) -> float:
    """Return the pinball loss, from the residuals' excess over each quantile (Q, N)."""
    probabilities = _PROBABILITIES[:, None]
    return float(
        _LOSS_WEIGHTS @ np.maximum(excess * probabilities, excess * (probabilities - 1)) @ weight
    )


def _batches(weight: Array, random: np.random.Generator) -> Array:
    """Return (steps, B): each step's examples. Each example comes as often as its weight says."""
    draws = _STEPS * _BATCH_SIZE
    cumulative = np.cumsum(weight, dtype=float)
    copies = np.diff(np.rint(cumulative * (draws / cumulative[-1])), prepend=0).astype(np.int64)
    examples = np.repeat(np.arange(len(weight)), copies)
    return random.permutation(examples).reshape(_STEPS, _BATCH_SIZE)


def _trained(inputs: Array, residual: Array, weight: Array, overall: Array) -> _Layers:
    """Run Adam with weight decay on inputs (N, F), and average the weights of the second half."""
    random = np.random.default_rng(0)
    input_count = inputs.shape[1]
    size = (input_count + 1) * _HIDDEN_UNITS + (_HIDDEN_UNITS + 1) * len(_PROBABILITIES)
    flat, gradient, mean, mean_square, total, decay = np.zeros((6, size), np.float32)
    layers = _Layers.within(flat)
    gradient_layers = _Layers.within(gradient)
    layers.hidden_weights[:] = random.normal(0, input_count**-0.5, layers.hidden_weights.shape)
    # The biases do not decay.
    decay_layers = _Layers.within(decay)
    decay_layers.hidden_weights[:] = decay_layers.output_weights[:] = _LEARNING_RATE * WEIGHT_DECAY

    distance = residual.astype(np.float32)[:, None] - overall
    for step, batch in enumerate(_batches(weight, random), start=1):
        _fill_gradient(gradient_layers, layers, inputs.take(batch, 0), distance.take(batch, 0))
        mean += (1 - _MOMENTUM) * (gradient - mean)
        mean_square += (1 - _SQUARE_MOMENTUM) * (gradient * gradient - mean_square)
        # Both means start at zero, which this rate makes up for.
        rate = _LEARNING_RATE * (1 - _SQUARE_MOMENTUM**step) ** 0.5 / (1 - _MOMENTUM**step)
        flat -= decay * flat + rate * mean / (np.sqrt(mean_square) + 1e-8)
        if step > _STEPS // 2:
            total += flat
    return _Layers.within(total / (_STEPS - _STEPS // 2))


def _fill_gradient(gradient: _Layers, layers: _Layers, inputs: Array, distance: Array) -> None:
    """Write the gradient of the mean loss, for inputs (B, F) and wanted outputs (B, Q)."""
    hidden = np.maximum(inputs @ layers.hidden_weights + layers.hidden_bias, 0)
    surplus = hidden @ layers.output_weights + layers.output_bias - distance
    is_covered = np.minimum(np.maximum(surplus / _KINK_WIDTH + 0.5, 0), 1)
    by_output = (is_covered - _PROBABILITIES) * (_LOSS_WEIGHTS / len(inputs))
    by_hidden = (by_output @ layers.output_weights.T) * (hidden > 0)

    ones = np.ones(len(inputs), np.float32)
    np.matmul(inputs.T, by_hidden, out=gradient.hidden_weights)
    np.matmul(ones, by_hidden, out=gradient.hidden_bias)
    np.matmul(hidden.T, by_output, out=gradient.output_weights)
    np.matmul(ones, by_output, out=gradient.output_bias)
