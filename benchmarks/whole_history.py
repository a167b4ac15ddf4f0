"""Our cost beside the peers' when all of them see the whole history. See docs/savings.md."""

from __future__ import annotations

import argparse
import logging
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.history import ALL_SERIES, PANELS, History, Policy
from benchmarks.history_peers import (
    PEERS,
    PLAIN,
    PRACTISED,
    PeerCosts,
    decided_series,
    peer_policy,
    read_costs,
    score_peer,
    write_costs,
)
from benchmarks.panels import LEVELS, add_data_option, markdown, required_folder
from shrunken_spark import Newsvendor, ShrunkenSAA
from shrunken_spark.mathematics.batch import Array

PLAIN_WINDOW = 26
WITHOUT_FORECAST = "Without the forecast"
BETTER_LIGHTGBM = "The better LightGBM"
TIMED_ORIGINS = 3
TIMED_LEVEL = LEVELS[0]


class PanelResult(NamedTuple):
    """One panel's figures. Each array has one entry for each service level.

    ratios: our cost over another policy's, by the title of that policy's column.
    """

    costs: Array
    service_levels: Array
    ratios: dict[str, Array]
    peer_costs: PeerCosts


def ours(
    history: History, origin: int, level: float, holidays: str | None = None, **settings: Any
) -> Array:
    """Return our decisions (K, ahead). They come from the forecast unless there are `settings`."""
    rows = history.rows
    past = rows[rows["period"] < origin]
    ahead = history.ahead
    future = None
    if not settings:
        # If the periods just before the origin have no rows, the forecast must span them too.
        ahead += origin - 1 - past["period"].max()
        settings = dict(
            forecast="auto", ahead=ahead, covariates=history.covariates or None, holidays=holidays
        )
        if history.covariates:
            future = rows[rows["period"].between(origin, origin + ahead)]
    estimator = ShrunkenSAA(
        Newsvendor(level), keys="series", value="sales", date="date", **settings
    )
    decisions = estimator.fit(past).decide(past, future)
    by_series = decisions["decision"].to_numpy().reshape(-1, estimator.ahead)
    orders = np.zeros((len(history.sales), ahead))
    orders[decisions["series"].unique()] = by_series
    return orders[:, -history.ahead :]


def has_both_lightgbms(peers: list[str]) -> bool:
    return PLAIN in peers and PRACTISED in peers


def compare(folder: Path, peers: list[str], name: str, kept_costs: PeerCosts) -> PanelResult:
    """Score us on one panel, and those of the peers whose costs are not in `kept_costs`."""
    logging.disable(logging.WARNING)
    history = History.read(folder, name, *PANELS[name])
    costs, service_levels, _ = np.transpose([history.score(ours, level) for level in LEVELS])
    without_forecast = partial(ours, window=PLAIN_WINDOW)
    plain_costs = [history.score(without_forecast, level).cost for level in LEVELS]
    ratios = {WITHOUT_FORECAST: costs / plain_costs}
    peer_costs = dict(kept_costs)
    for peer in peers:
        if peer not in peer_costs:
            peer_costs[peer] = score_peer(peer, history)
        series = decided_series(peer, history)
        our_costs = costs
        if series is not ALL_SERIES:
            # The peer decides only a sample of the series, so we are scored again on that sample.
            our_costs = np.array([history.score(ours, level, series).cost for level in LEVELS])
        ratios[peer] = our_costs / peer_costs[peer]
    if has_both_lightgbms(peers):
        ratios[BETTER_LIGHTGBM] = costs / np.minimum(peer_costs[PLAIN], peer_costs[PRACTISED])
    return PanelResult(costs, service_levels, ratios, peer_costs)


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def by_level(values: Array, style: str) -> str:
    return " / ".join(format(value, style) for value in values)


def geometric_mean(ratios: dict[str, Array]) -> str:
    """Return the geometric mean of a column, from its ratios by panel."""
    return f"{np.exp(np.log(list(ratios.values())).mean()):.3f}"


def worst_cell(ratios: dict[str, Array]) -> str:
    """Return the highest of a column's ratios by panel, and where it is."""
    panel = max(ratios, key=lambda name: ratios[name].max())
    level = LEVELS[ratios[panel].argmax()]
    return f"{ratios[panel].max():.3f} ({panel}, {level:.2f})"


def print_costs(
    folder: Path, panels: list[str], peers: list[str], costs_file: Path | None, jobs: int
) -> None:
    """Print the table of costs, a row as each panel ends, and keep the peers' new costs."""
    titles = [WITHOUT_FORECAST, *peers]
    if has_both_lightgbms(peers):
        titles.append(BETTER_LIGHTGBM)
    print(markdown(["Panel", "Our cost", "Service reached", *titles], []), end="", flush=True)

    kept_costs = read_costs(costs_file)
    kept_by_panel = [kept_costs.get(name, {}) for name in panels]
    columns: dict[str, dict[str, Array]] = {title: {} for title in titles}
    with ProcessPoolExecutor(jobs) as workers:
        results = workers.map(partial(compare, folder, peers), panels, kept_by_panel)
        for name, result in zip(panels, results, strict=True):
            print_row(
                name,
                by_level(result.costs, ".5g"),
                by_level(result.service_levels, ".1%"),
                *(by_level(result.ratios[title], ".3f") for title in titles),
            )
            for title in titles:
                columns[title][name] = result.ratios[title]
            has_new_costs = result.peer_costs != kept_costs.get(name, {})
            if costs_file is not None and has_new_costs:
                kept_costs[name] = result.peer_costs
                write_costs(costs_file, kept_costs)
    print_row("Geometric mean", "", "", *map(geometric_mean, columns.values()))
    print_row("Worst cell", "", "", *map(worst_cell, columns.values()))


def processor_seconds(policy: Policy, history: History, origin: int) -> float:
    """Return the processor time of a fit and its decisions, which other programs disturb little."""
    started = time.process_time()
    policy(history, origin, TIMED_LEVEL)
    return time.process_time() - started


def print_times(folder: Path, panels: list[str]) -> None:
    """Print our seconds per origin beside the plain LightGBM's."""
    logging.disable(logging.WARNING)
    print(markdown(["Panel", "Our seconds", "LightGBM's seconds", "Our share"], []), end="")
    for name in panels:
        history = History.read(folder, name, *PANELS[name])
        policies = (ours, peer_policy(PLAIN, history))
        origins = history.origins[-TIMED_ORIGINS:]
        # The first call loads modules that later calls find ready, so it is not timed.
        if name == panels[0]:
            for policy in policies:
                policy(history, origins[0], TIMED_LEVEL)
        # The two take turns, so that a change in the machine's load falls on both.
        seconds = [
            [processor_seconds(policy, history, origin) for policy in policies]
            for origin in origins
        ]
        our_seconds, peer_seconds = np.mean(seconds, axis=0)
        share = our_seconds / peer_seconds
        print_row(name, f"{our_seconds:.2f}", f"{peer_seconds:.2f}", f"{share:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.whole_history", description=__doc__)
    add_data_option(parser)
    parser.add_argument("--panels", nargs="+", choices=list(PANELS), default=list(PANELS))
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=[])
    parser.add_argument(
        "--peer-costs",
        type=Path,
        help="A JSON file that keeps the peers' costs. Those it lacks are computed and added. "
        "Delete it when a peer, the data or the protocol changes.",
    )
    parser.add_argument(
        "--times",
        action="store_true",
        help=f"Time us and the plain LightGBM on the last {TIMED_ORIGINS} origins. "
        "Without --peers, print only this table.",
    )
    parser.add_argument("--jobs", type=int, default=1, help="Panels to score at once.")
    options = parser.parse_args()
    folder = required_folder(parser, options.data)
    if options.peers or not options.times:
        print_costs(folder, options.panels, options.peers, options.peer_costs, options.jobs)
    if options.times:
        print()
        print_times(folder, options.panels)


if __name__ == "__main__":
    main()
