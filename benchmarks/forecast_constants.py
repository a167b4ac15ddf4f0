"""Choose the forecast's constants on all panels but one, and score them on that one."""

from __future__ import annotations

import argparse
import contextlib
import logging
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple
from unittest import mock

import numpy as np

from benchmarks.panels import LEVELS, add_data_option, markdown
from benchmarks.whole_history import PANELS, History, ours
from shrunken_spark.forecasting.core import (
    examples,
    factors,
    network_training,
    regressions,
    season,
    training,
    weights,
)
from shrunken_spark.mathematics.batch import Array

# Values to use in place of the shipped ones, by the name of the constant.
Overrides = dict[str, float]


class Constant(NamedTuple):
    """Where a constant is defined, and the values to try on either side of the shipped one."""

    module: ModuleType
    alternatives: tuple[float, float]


CONSTANTS = {
    "WIDENING": Constant(regressions, (1.0, 1.14)),
    "MEAN_RIDGE": Constant(weights, (3e-4, 3e-3)),
    "WIDTH_RIDGE": Constant(weights, (1e-4, 2e-3)),
    "AGE_DECAY": Constant(examples, (0.0, 2.0)),
    "FLOOR_SHARE": Constant(training, (0.02, 0.12)),
    "PRIOR_CYCLES": Constant(factors, (1.0, 8.0)),
    "WEIGHT_DECAY": Constant(network_training, (0.1, 0.4)),
    "MOST_TRUST": Constant(network_training, (0.7, 1.1)),
    "DATES_FOR_HALF_WEIGHT": Constant(network_training, (300, 3000)),
    "LEAST_GAIN": Constant(season, (0.2, 0.5)),
}
RELATIVE_COST = "Cost over the shipped constants'"


class EverySecondOrigin(History):
    """Each trial scores every panel, so half the origins have to do."""

    @property
    def origins(self) -> Array:
        return super().origins[1::2]


def log_cost(folder: Path, panel: str, overrides: Overrides) -> float:
    """Return the logarithm of a panel's cost, as a mean over the service levels."""
    logging.disable(logging.WARNING)
    history = EverySecondOrigin.read(folder, panel, *PANELS[panel])
    with contextlib.ExitStack() as stack:
        for name, value in overrides.items():
            stack.enter_context(mock.patch.object(CONSTANTS[name].module, name, value))
        return float(np.log([history.score(ours, level).cost for level in LEVELS]).mean())


def best_overrides(trials: list[Overrides], log_changes: Array) -> Overrides:
    """Return each constant's value that lowers the cost most, if any lowers it.

    log_changes: (trials, panels), the change in the logarithm of the cost.
    """
    mean_changes = log_changes.mean(axis=1)
    best: Overrides = {}
    worst_first = np.argsort(-mean_changes)  # So that a better value replaces a worse one.
    for trial in worst_first:
        if mean_changes[trial] < 0:
            best |= trials[trial]
    return best


def trials_table(trials: list[Overrides], log_changes: Array) -> str:
    rows = []
    for trial, by_panel in zip(trials, log_changes, strict=True):
        ratios = np.exp([*by_panel, by_panel.mean()])
        rows.append([str(trial), *(f"{ratio:.3f}" for ratio in ratios)])
    return markdown([RELATIVE_COST, *PANELS, "Geometric mean"], rows)


def left_out_table(chosen: list[Overrides], log_changes: Array) -> str:
    rows = [
        [panel, str(overrides), f"{np.exp(change):.3f}"]
        for panel, overrides, change in zip(PANELS, chosen, log_changes, strict=True)
    ]
    rows.append(["Geometric mean", "", f"{np.exp(log_changes.mean()):.3f}"])
    return markdown(["Left out", "Best on the others", RELATIVE_COST], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.forecast_constants", description=__doc__
    )
    add_data_option(parser)
    parser.add_argument("--constants", nargs="+", choices=list(CONSTANTS), default=list(CONSTANTS))
    parser.add_argument("--jobs", type=int, help="Panels to run at once.")
    options = parser.parse_args()
    folder = options.data
    if folder is None:
        parser.error("Set --data or SHRUNKEN_DATA to the folder of the panels.")

    trials = [{name: value} for name in options.constants for value in CONSTANTS[name].alternatives]
    with ProcessPoolExecutor(options.jobs) as workers:

        def log_costs(by_panel: list[Overrides]) -> Array:
            return np.array(list(workers.map(partial(log_cost, folder), PANELS, by_panel)))

        shipped = log_costs([{}] * len(PANELS))
        log_changes = np.array([log_costs([trial] * len(PANELS)) - shipped for trial in trials])
        chosen = [
            best_overrides(trials, np.delete(log_changes, left_out, axis=1))
            for left_out in range(len(PANELS))
        ]
        left_out_changes = log_costs(chosen) - shipped
    print(trials_table(trials, log_changes))
    print(left_out_table(chosen, left_out_changes))


if __name__ == "__main__":
    main()
