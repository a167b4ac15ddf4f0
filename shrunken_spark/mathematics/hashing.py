"""Randomness that depends on the data and a seed alone, never on partitioning or row order."""

from __future__ import annotations

import numpy as np

from shrunken_spark.mathematics.batch import Array

_SIGNIFICAND_BITS = 53  # A double holds an integer of so many bits exactly.


def hash_bits(bits: Array) -> Array:
    """Hash unsigned 64-bit integers with the finaliser of SplitMix64."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform_draws(hashes: Array) -> Array:
    """Return a number in [0, 1) for each 64-bit hash, which depends on that hash alone."""
    top_bits = hash_bits(hashes) >> np.uint64(64 - _SIGNIFICAND_BITS)
    return top_bits / 2.0**_SIGNIFICAND_BITS


def observation_hashes(values: Array, seed: int) -> Array:
    """Return a 64-bit hash (n, B) for each observation of a block, (n, B) or (n, B, d).

    It depends on the seed, all the values of the series, and the observation's position.
    """
    bits = (values + 0.0).view(np.uint64)  # Adding zero turns -0.0 into 0.0.
    if bits.ndim == 3:
        column_hash = hash_bits(np.arange(bits.shape[2], dtype=np.uint64))
        bits = hash_bits(bits + column_hash).sum(axis=2)
    position_hash = hash_bits(np.arange(len(bits), dtype=np.uint64))[:, None]
    series_hash = hash_bits(hash_bits(bits + position_hash).sum(axis=0) + np.uint64(seed))
    return hash_bits(series_hash + position_hash)
