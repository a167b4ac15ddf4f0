"""Which alpha a forecast chooses, and what each choice costs afterwards. See docs/method.md.

Each fit decides the following periods once for every alpha of its grid. The forecast and the
anchors stay as they were fitted, so that two costs differ by alpha alone.
"""

from __future__ import annotations

import argparse
import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.history import PANELS, History
from benchmarks.panels import LEVELS, add_data_option, markdown, required_folder
from shrunken_spark import Newsvendor, ShrunkenSAA
from shrunken_spark.forecasting.api import OWN_RESIDUAL_COUNT
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.model.model import Model

# Every third of a real panel's 12 origins is used, ending with the last.
USED_ORIGINS = slice(2, None, 3)
OTHER_MARGINS = (0.0, 0.01, 0.025, 0.1)

# A generated panel has so many days, and its errors' mean absolute value is this share of demand.
DAYS = 200
ERROR_SHARE = 0.1
SPIKE_CHANCE = 0.15
SERIES_COUNTS = (200, 10)
SEEDS = range(5)
AHEAD = 7
# Each generated series' decisions are scored against so many new draws of its demand.
SCORED_DRAWS = 1_000


class Trial(NamedTuple):
    """One fit: its alpha, and by each alpha of the grid, the loss before and the cost after it."""

    chosen_alpha: float
    validation_losses: dict[float, float]
    costs: dict[float, float]


# A panel's trials, with a list for each of `LEVELS`.
Trials = list[list[Trial]]
# Returns the alpha that a way of choosing takes in a trial.
Choice = Callable[[Trial], float]


def as_fitted(trial: Trial) -> float:
    return trial.chosen_alpha


def fixed(alpha: float) -> Choice:
    return lambda trial: alpha


def with_margin(margin: float) -> Choice:
    """Choose as the fit does, but with this margin. Among equal losses the smallest alpha wins."""

    def choose(trial: Trial) -> float:
        def penalised_loss(alpha: float) -> float:
            own_share = OWN_RESIDUAL_COUNT / (OWN_RESIDUAL_COUNT + alpha)
            return trial.validation_losses[alpha] * (1 + margin * own_share)

        return min(sorted(trial.validation_losses), key=penalised_loss)

    return choose


def fit(past: pd.DataFrame, level: float, ahead: int, covariates: Sequence[str] = ()) -> Model:
    estimator = ShrunkenSAA(
        Newsvendor(level),
        keys="series",
        value="sales",
        date="date",
        forecast="auto",
        ahead=ahead,
        covariates=list(covariates) or None,
    )
    return estimator.fit(past)


def trial_of(model: Model, cost_of: Callable[[Model], float]) -> Trial:
    """Score a model at each alpha of its grid, without fitting it again."""
    losses = model.chosen_curve.set_index("alpha")["cv_cost"].to_dict()
    costs = {}
    for alpha in losses:
        rule = replace(model._rule, alphas=np.full_like(model._rule.alphas, alpha))
        costs[alpha] = cost_of(replace(model, _rule=rule))
    return Trial(model.alpha, losses, costs)


@dataclass(frozen=True)
class OneOrigin(History):
    """A real panel that is scored at a single origin."""

    origin: int

    @property
    def origins(self) -> Array:
        return np.array([self.origin])


def real_trial(history: OneOrigin, level: float) -> Trial:
    """Fit on the periods before the origin, and score on those from it on."""
    rows, origin = history.rows, history.origin
    past = rows[rows["period"] < origin]
    # If the periods just before the origin have no rows, the forecast must span them too.
    ahead = history.ahead + origin - 1 - past["period"].max()
    future = None
    if history.covariates:
        future = rows[rows["period"].between(origin, origin + ahead)].drop(columns="sales")

    def cost_of(model: Model) -> float:
        decided = model.decide(past, future)
        orders = np.zeros((len(history.sales), ahead))
        orders[decided["series"].unique()] = decided["decision"].to_numpy().reshape(-1, ahead)
        return history.score(lambda *_: orders[:, -history.ahead :], level).cost

    return trial_of(fit(past, level, ahead, history.covariates), cost_of)


def real_trials(folder: Path, name: str) -> Trials:
    history = History.read(folder, name, *PANELS[name])
    by_origin = [
        OneOrigin(**vars(history), origin=origin) for origin in history.origins[USED_ORIGINS]
    ]
    return [[real_trial(at_origin, level) for at_origin in by_origin] for level in LEVELS]


# Draws an array of errors. Every shape has mean 0 and mean absolute value 1.
Shape = Callable[[np.random.Generator, tuple[int, int]], Array]


def normal(random: np.random.Generator, size: tuple[int, int]) -> Array:
    return random.normal(size=size) * math.sqrt(math.pi / 2)


def two_point(random: np.random.Generator, size: tuple[int, int]) -> Array:
    return random.choice([-1.0, 1.0], size=size)


def skewed_up(random: np.random.Generator, size: tuple[int, int]) -> Array:
    return (random.exponential(size=size) - 1) * math.e / 2


def skewed_down(random: np.random.Generator, size: tuple[int, int]) -> Array:
    return -skewed_up(random, size)


def spikes(random: np.random.Generator, size: tuple[int, int]) -> Array:
    is_spike = random.random(size) < SPIKE_CHANCE
    return np.where(is_spike, 0.5 / SPIKE_CHANCE, -0.5 / (1 - SPIKE_CHANCE))


def dips(random: np.random.Generator, size: tuple[int, int]) -> Array:
    return -spikes(random, size)


# The shapes of the first and the second half of a generated panel's series.
SHAPES: dict[str, tuple[Shape, Shape]] = {
    "Spikes or dips": (spikes, dips),
    "Skewed up or down": (skewed_up, skewed_down),
    "Two-point or normal": (two_point, normal),
    "All spikes": (spikes, spikes),
    "All skewed up": (skewed_up, skewed_up),
    "All normal": (normal, normal),
}


def generated_trial(shapes: Sequence[Shape], series_count: int, seed: int, level: float) -> Trial:
    """Fit on series with steady means and independent errors, and score on new draws."""
    random = np.random.default_rng(seed)
    means = random.lognormal(4, 0.5, (series_count, 1))
    size = (series_count // len(shapes), DAYS + SCORED_DRAWS)
    errors = np.vstack([shape(random, size) for shape in shapes])
    demand = np.maximum(means * (1 + ERROR_SHARE * errors), 0)
    sales, new_draws = demand[:, :DAYS], demand[:, DAYS:]

    series, day = np.indices(sales.shape).reshape(2, -1)
    dates = pd.date_range("2024-01-01", periods=DAYS)
    past = pd.DataFrame({"series": series, "date": dates[day], "sales": sales.ravel()})

    def cost_of(model: Model) -> float:
        decided = model.decide(past)
        surplus = decided["decision"].to_numpy()[:, None] - new_draws[decided["series"]]
        return float(np.maximum(surplus, -surplus * level / (1 - level)).mean())

    return trial_of(fit(past, level, AHEAD), cost_of)


def generated_trials(shapes: Sequence[Shape], series_count: int) -> Trials:
    return [
        [generated_trial(shapes, series_count, seed, level) for seed in SEEDS] for level in LEVELS
    ]


def cost_ratios(trials: Trials, choice: Choice) -> Array:
    """Return (levels,): the total cost of a way of choosing, over that of infinite alpha."""
    return np.array(
        [
            sum(trial.costs[choice(trial)] for trial in at_level)
            / sum(trial.costs[math.inf] for trial in at_level)
            for at_level in trials
        ]
    )


def mean_cost_ratios(panels: Sequence[Trials], choice: Choice) -> Array:
    """Return (levels,): the geometric mean of the panels' cost ratios."""
    return np.exp(np.log([cost_ratios(trials, choice) for trials in panels]).mean(axis=0))


def ratios_cell(ratios: Array) -> str:
    return " / ".join(f"{ratio:.3f}" for ratio in ratios)


def alphas_cell(panels: Sequence[Trials], choice: Choice) -> str:
    """List each finite alpha that was chosen, with its number of fits in brackets."""
    alphas = [choice(trial) for trials in panels for at_level in trials for trial in at_level]
    counts = Counter(alpha for alpha in alphas if math.isfinite(alpha))
    return ", ".join(f"{alpha:g} ({counts[alpha]})" for alpha in sorted(counts)) or "none"


def panels_table(title: str, panels: dict[str, Trials], with_total: bool) -> str:
    """Return a row for each panel: the finite alphas that were chosen, and the cost ratios."""
    choices = {"As fitted": as_fitted, "No margin": with_margin(0)}
    costed = choices | {f"Alpha {alpha}": fixed(alpha) for alpha in (64, 20, 0)}
    groups = {name: [trials] for name, trials in panels.items()}
    if with_total:
        groups["All, by geometric mean"] = list(panels.values())
    header = [title, *(f"Finite alphas, {name.lower()}" for name in choices), *costed]
    rows = [
        [
            name,
            *(alphas_cell(group, choice) for choice in choices.values()),
            *(ratios_cell(mean_cost_ratios(group, choice)) for choice in costed.values()),
        ]
        for name, group in groups.items()
    ]
    return markdown(header, rows)


def margins_table(groups: dict[str, list[Trials]]) -> str:
    """Return a row for each group of panels, with its cost ratios at each margin."""
    choices = {f"Margin {100 * margin:g}%": with_margin(margin) for margin in OTHER_MARGINS}
    choices["As fitted"] = as_fitted
    rows = [
        [name, *(ratios_cell(mean_cost_ratios(panels, choice)) for choice in choices.values())]
        for name, panels in groups.items()
    ]
    return markdown(["Panels", *choices], rows)


def print_tables(real: dict[str, Trials], generated: dict[tuple[str, int], Trials]) -> None:
    by_title = {f"{name}, {count}": trials for (name, count), trials in generated.items()}
    groups = {"Real": list(real.values())}
    for (name, _), trials in generated.items():
        first_shape, second_shape = SHAPES[name]
        group = "Generated, one shape" if first_shape is second_shape else "Generated, two shapes"
        groups.setdefault(group, []).append(trials)
    print(panels_table("Real panel", real, with_total=True))
    print(panels_table("Errors, series", by_title, with_total=False))
    print(margins_table(groups))


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.forecast_alpha", description=__doc__
    )
    add_data_option(parser)
    folder = required_folder(parser, parser.parse_args().data)
    logging.disable(logging.WARNING)

    real = {name: real_trials(folder, name) for name in PANELS}
    generated = {
        (name, count): generated_trials(shapes, count)
        for name, shapes in SHAPES.items()
        for count in SERIES_COUNTS
    }
    print_tables(real, generated)


if __name__ == "__main__":
    main()
