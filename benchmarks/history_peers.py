"""The costs of the peers that see the whole history, and a file that keeps them between runs."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.history import ALL_SERIES, History, Policy
from benchmarks.panels import LEVELS
from shrunken_spark.mathematics.batch import Array

PLAIN = "lightgbm"
PRACTISED = "lightgbm-practised"
ETS = "ets"
PEERS = (PLAIN, PRACTISED, ETS)
# AutoETS is slow, so it gets a sample of the series.
ETS_SERIES = 20

# A panel's costs: for each peer's name, one cost for each of LEVELS.
PeerCosts = dict[str, list[float]]


def decided_series(peer: str, history: History) -> Any:
    """Return an index of the series that a peer decides."""
    if peer == ETS:
        return np.random.default_rng(0).choice(len(history.sales), ETS_SERIES, replace=False)
    return ALL_SERIES


def peer_policy(peer: str, history: History) -> Policy:
    """Return a peer's policy. The imports need requirements-peers.txt, so they wait until here."""
    if peer == PLAIN:
        from benchmarks import lightgbm_plain

        return lightgbm_plain.decide
    if peer == PRACTISED:
        from benchmarks import lightgbm_practised

        return _fitted_once_per_origin(partial(lightgbm_practised.quantiles, history))
    from benchmarks import ets

    return _fitted_once_per_origin(partial(ets.quantiles, history, decided_series(peer, history)))


def _fitted_once_per_origin(quantiles_at: Callable[[int], Array]) -> Policy:
    """Return a policy from a function that gives an origin's decisions (levels, K, ahead)."""
    remembered = cache(quantiles_at)

    def policy(history: History, origin: int, level: float) -> Array:
        return remembered(origin)[LEVELS.index(level)]

    return policy


def score_peer(peer: str, history: History) -> list[float]:
    """Return a peer's cost at each of LEVELS, on the series that it decides."""
    policy = peer_policy(peer, history)
    series = decided_series(peer, history)
    return [float(history.score(policy, level, series).cost) for level in LEVELS]


def read_costs(file: Path | None) -> dict[str, PeerCosts]:
    """Return the kept costs by panel. There are none without a file."""
    if file is None or not file.exists():
        return {}
    return json.loads(file.read_text())


def write_costs(file: Path, costs: dict[str, PeerCosts]) -> None:
    """Keep the costs by panel. The file is replaced whole, so a reader never sees half of it."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f"{file.name}.part")
    draft.write_text(json.dumps(costs, indent=2) + "\n")
    draft.replace(file)
