"""The loss computation alone, on the paper's Beta grid: `python -m benchmarks.grid`."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from shrunken_spark import Newsvendor, ShrunkenSAA
from shrunken_spark.mathematics.batch import Array, Batch
from shrunken_spark.mathematics.search import Grid

ALPHAS, BINS, LEVEL = np.linspace(0, 180, 120), 20, 0.95
Row = tuple[str, str]


def best_of(times: int, work: Callable[[], Any]) -> float:
    seconds = []
    for _ in range(times):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def prepared(lengths: Array, anchor: str, alphas: Any) -> tuple[Grid, Batch]:
    random = np.random.default_rng(0)
    upper = random.uniform(5_000, 20_000, len(lengths))
    values = random.beta(2, 3, lengths.sum()) * np.repeat(upper, lengths)
    batch = Batch.of(values, lengths, lower=np.zeros(len(lengths)), upper=upper)
    settings = dict(bounds=("lower", "upper"), bins=BINS, anchor=anchor, alphas=alphas, cv="loo")
    search = ShrunkenSAA(Newsvendor(LEVEL), keys="store", value="sales", **settings).search
    search = replace(search, alphas=np.array(alphas))  # exactly these, without SAA beside them
    batch = replace(batch, parameters=search.solver.parameters(batch, whole=False))
    return search.grid_for(batch), batch


def whole_grid_against_one(series: int) -> Row:
    lengths = np.random.default_rng(1).poisson(10, series)
    whole, batch = prepared(lengths, "beta", ALPHAS)
    single, _ = prepared(lengths, "uniform", [15.0])
    many, one = (best_of(3, lambda g=grid: g.held_out_losses(batch)) for grid in (whole, single))
    title = f"Beta grid, 1,281 by 120, against one anchor and alpha ({series:,} series, loss alone)"
    return title, f"{many / one:.1f} times ({many:.1f} s, {one:.1f} s)"


def plain_loops(counts: Array, widths: Array, anchors: Array, alphas: Array) -> Array:
    """Algorithm 1: one solve for each anchor, alpha, series and occupied bin."""
    losses = np.zeros((len(anchors), len(alphas)))
    for a in range(len(anchors)):
        for i in range(len(alphas)):
            for k in range(len(counts)):
                needed = (LEVEL - 1e-10) * (counts[k].sum() - 1 + alphas[i])
                for out in range(BINS):
                    if counts[k, out]:
                        mass, order = 0.0, -1
                        while mass < needed:
                            order += 1
                            mass += (
                                counts[k, order] - (order == out) + alphas[i] * anchors[a, order]
                            )
                        gap = (order - out) * widths[k] / BINS
                        losses[a, i] += counts[k, out] * max(gap, -gap * LEVEL / (1 - LEVEL))
    return losses


def against_compiled_loops() -> Row:
    import numba

    grid, batch = prepared(np.full(1115, 10), "beta", ALPHAS)
    upper = batch.parameters["upper"]
    counts = np.zeros((1115, BINS), dtype=np.int64)
    np.add.at(counts, (batch.owner, (batch.values / upper[batch.owner] * BINS).astype(int)), 1)
    anchors = grid.anchors[0].table.probability.reshape(-1, BINS)
    compiled, sample = numba.njit(plain_loops), slice(None, None, 21)
    reference = compiled(counts, upper, anchors[sample].copy(), ALPHAS)
    np.testing.assert_allclose(grid.held_out_losses(batch)[0, sample], reference, rtol=1e-9)
    loops = 21 * best_of(2, lambda: compiled(counts, upper, anchors[sample].copy(), ALPHAS))
    ours = best_of(3, lambda: grid.held_out_losses(batch))
    title = "Beta grid on 1,115 by 10, against numba loops (timed on every 21st anchor)"
    return title, f"{loops / ours:,.0f} times faster ({ours:.3f} s, {loops:.0f} s)"


if __name__ == "__main__":
    print(*whole_grid_against_one(1_000_000), sep=" | ")
    print(*against_compiled_loops(), sep=" | ")
