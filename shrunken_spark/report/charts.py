"""The report's charts, each as the data URL of an SVG image.

No chart holds users' text, and none grows with the data.
"""

from __future__ import annotations

import base64
import io
import itertools
import math

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from shrunken_spark.evaluation.decision_summary import CHANGE_BIN_EDGES, SaaComparison
from shrunken_spark.evaluation.inventory_results import InventoryBacktest
from shrunken_spark.evaluation.policies import OURS, POLICY_TITLES, SAA
from shrunken_spark.evaluation.results import Backtest
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.model.model import Model
from shrunken_spark.ordering.api import BudgetSummary
from shrunken_spark.report.formatting import number

BLUE, ORANGE, GREY = "#0072b2", "#d98200", "#8a939b"
_AXIS_OF_SCALE = {
    "none": "observed quantity",
    "range": "place in the series' range",
    "mean": "multiple of the series' mean",
    "forecast": "standardised residual from the forecast",
    "spread": "standard deviations from the series' level",
}
_AXIS_OF_MEASURE = {
    "mean_stock": "mean stock of a series",
    "waste": "units wasted by a series in a period",
}
_POINTS_OF_A_BUDGET_CURVE = 100
# The anchor is drawn between these quantiles, since its far tails would squeeze the rest.
_DRAWN_QUANTILES = (0.002, 0.995)
_MOST_ANCHOR_BARS = 40
_MOST_POLICY_BARS = 24
_FEWEST_POINTS_WITHOUT_MARKERS = 30


def cost_curve(model: Model) -> str:
    """The held-out cost at each alpha, beside SAA's."""
    curve = model.chosen_curve
    axes = _new_axes()
    axes.plot(curve["cv_cost"].to_numpy(), color=BLUE, marker=_marker_for(curve))
    axes.axhline(model.saa_cv_cost, color=GREY, linestyle="--", label="SAA")
    chosen_index = _chosen_alpha_index(model)
    axes.plot(chosen_index, model.cv_cost, "o", color=ORANGE, markersize=8, label="chosen")
    _label_alpha_chart(axes, curve, "held-out cost per observation")
    return _image(axes)


def trade_off(model: Model) -> str:
    """The two parts of the held-out cost that depend on alpha."""
    curve = model.chosen_curve
    axes = _new_axes()
    marker = _marker_for(curve)
    suboptimality = curve["saa_suboptimality"].to_numpy()
    axes.plot(suboptimality, color=ORANGE, marker=marker, label="sub-optimality")
    axes.plot(curve["instability"].to_numpy(), color=BLUE, marker=marker, label="instability")
    axes.axvline(_chosen_alpha_index(model), color=GREY, linestyle=":", label="chosen")
    _label_alpha_chart(axes, curve, "cost per observation")
    return _image(axes)


def anchor_distribution(model: Model) -> str | None:
    """The anchor on the common scale, or None if its values are vectors."""
    distribution = model.anchor_distribution
    if distribution["value"].dtype == object:
        return None
    values = distribution["value"].to_numpy()
    probabilities = distribution["probability"].to_numpy()
    is_centred = model.scale in ("spread", "forecast")
    is_non_negative = not is_centred and not model.facts.counts["rows_negative_kept"]
    if is_non_negative:
        values = np.maximum(values, 0)  # Removing a trend can put points below zero.
    low, high = values[np.searchsorted(probabilities.cumsum(), _DRAWN_QUANTILES)]
    is_drawn = (values >= low) & (values <= high)

    axes = _new_axes()
    draw = _draw_bars if is_drawn.sum() <= _MOST_ANCHOR_BARS else _draw_histogram
    draw(axes, values[is_drawn], probabilities[is_drawn])
    if is_non_negative:
        _, right_end = axes.get_xlim()
        axes.set_xticks([tick for tick in axes.get_xticks() if 0 <= tick <= right_end])
    axes.set(xlabel=_AXIS_OF_SCALE.get(model.scale, "common scale"), ylabel="probability")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return _image(axes)


def _draw_bars(axes: Axes, values: Array, probabilities: Array) -> None:
    """Draw a bar for each of the ascending values, as wide as the smallest gap allows."""
    extent = values.max() - values.min()
    widest = max(extent, 1) / 8
    narrowest = extent / 150
    width = max(0.8 * np.diff(values).min(initial=widest), narrowest)
    axes.bar(values, probabilities, width, color=BLUE)


def _draw_histogram(axes: Axes, values: Array, probabilities: Array) -> None:
    """Draw the values in bins of equal width."""
    low, high = values.min(), values.max()
    step = (high - low) / _MOST_ANCHOR_BARS
    first_edge = low
    if (values % 1 == 0).all():
        # Each bin must hold equally many whole numbers, or the bars would be jagged.
        step = math.ceil(step)
        first_edge = low - 0.5
    edges = np.arange(first_edge, high + step, step)
    axes.hist(values, edges.tolist(), weights=probabilities, color=BLUE, rwidth=0.9)


def changes_from_saa(comparison: SaaComparison) -> str:
    """The number of decisions by their change from SAA's."""
    # The two middle edges lie just either side of zero, and are both written as "0".
    edges = [f"{edge:+.0f}" if abs(edge) >= 1 else "0" for edge in CHANGE_BIN_EDGES]
    ranges = [f"{lower} to {upper}" for lower, upper in itertools.pairwise(edges)]
    names = [f"below {edges[0]}", *ranges, f"above {edges[-1]}"]
    middle = len(names) // 2
    names[middle] = "unchanged"
    axes = _new_axes()
    axes.bar(names, comparison.histogram, color=[ORANGE] * middle + [GREY] + [BLUE] * middle)
    axes.tick_params(axis="x", labelrotation=45, labelsize=8)
    for label in axes.get_xticklabels():
        label.set(horizontalalignment="right", rotation_mode="anchor")
    axes.set(xlabel="change from SAA's decision, %", ylabel="decisions")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return _image(axes)


def saving_by_policy(backtest: Backtest) -> str:
    """A bar for each policy and window, up to a limit: its saving over SAA and standard error."""
    rows = backtest.summary[backtest.summary["policy"] != SAA][:_MOST_POLICY_BARS]
    rows = rows[::-1]  # Horizontal bars are drawn from the bottom up.
    names = [POLICY_TITLES[policy] for policy in rows["policy"]]
    if rows["window"].nunique() > 1:
        names = [f"{POLICY_TITLES[row.policy]}, window {row.window}" for row in rows.itertuples()]
    colours = [BLUE if policy == OURS else GREY for policy in rows["policy"]]
    standard_errors = rows["saving_se"].fillna(0)
    axes = _new_axes(height=max(3, 0.8 + 0.3 * len(rows)))
    axes.barh(names, rows["saving"], height=0.55, xerr=standard_errors, color=colours, capsize=3)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xlabel("saving over SAA, % (± 1 standard error)")
    return _image(axes)


def saving_by_origin(backtest: Backtest) -> str:
    """Our saving over SAA at each origin, for the first window."""
    rows = backtest.by_origin[backtest.by_origin["policy"] == OURS][: backtest.origins]
    savings = rows["saving"].to_numpy()
    axes = _new_axes()
    axes.bar(np.arange(len(rows)), savings, color=np.where(savings >= 0, BLUE, ORANGE).tolist())
    axes.axhline(0, color="black", linewidth=0.8)
    ticks = _evenly_spaced_ticks(len(rows), most_ticks=4)
    axes.set_xticks(ticks, rows["origin"].to_numpy()[ticks], fontsize=8)
    axes.set(xlabel="origin", ylabel="our saving over SAA, %")
    return _image(axes)


def frontier(replay: InventoryBacktest, measure: str = "mean_stock") -> str:
    """Demand served against a measure: a line for each policy, and a dot at its chosen setting."""
    axes = _new_axes(height=3.6)
    colours = (BLUE, ORANGE, GREY, "black")
    for colour, (_, chosen) in zip(colours, replay.summary.iterrows(), strict=False):
        curve = replay.frontier[replay.frontier["policy"] == chosen["policy"]]
        curve = curve.sort_values(measure)
        axes.plot(curve[measure], curve["fill_rate"], color=colour, linewidth=1.2)
        title = POLICY_TITLES[chosen["policy"]]
        axes.plot(chosen[measure], chosen["fill_rate"], "o", color=colour, label=title)
    largest = replay.summary[measure].max()
    most_unmet = 1 - replay.summary["fill_rate"].min()
    if largest > 0 and most_unmet > 0:  # Zoom in on the dots.
        axes.set(xlim=(0, 2.2 * largest), ylim=(max(1 - 3 * most_unmet, 0), 1 + most_unmet / 10))
    axes.set(xlabel=_AXIS_OF_MEASURE[measure], ylabel="demand served")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, loc="lower right")
    return _image(axes)


def cost_by_spending(budget: BudgetSummary) -> str:
    axes = _against_spending(budget, budget.curve.cost, budget.outcome.cost)
    axes.set(ylabel="expected cost", ylim=(0, None))
    axes.yaxis.set_major_formatter(_write_amount)
    return _image(axes)


def service_by_spending(budget: BudgetSummary) -> str:
    axes = _against_spending(budget, budget.curve.service, budget.outcome.service)
    axes.set(ylabel="expected service", ylim=(None, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return _image(axes)


def _against_spending(budget: BudgetSummary, curve: Array, at_budget: Array) -> Axes:
    """Draw a measure's `curve`, with a line at the budget and a dot for the orders."""
    spending = np.linspace(budget.curve.spending[0], budget.wanted, _POINTS_OF_A_BUDGET_CURVE)
    axes = _new_axes()
    axes.plot(spending, np.interp(spending, budget.curve.spending, curve), color=BLUE)
    if budget.budget <= 2 * budget.wanted:  # A far larger one would squeeze the curve.
        axes.axvline(budget.budget, color=GREY, linestyle="--", label="budget")
    axes.plot(budget.outcome.spending, at_budget, "o", color=ORANGE, label="these orders")
    axes.set(xlabel="spending", xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(_write_amount)
    axes.legend(frameon=False)
    return axes


def _write_amount(value: float, position: float) -> str:
    return number(value)


def _chosen_alpha_index(model: Model) -> int:
    return int(np.argmax(model.chosen_curve["alpha"] == model.alpha))


def _marker_for(curve: pd.DataFrame) -> str | None:
    return "." if len(curve) < _FEWEST_POINTS_WITHOUT_MARKERS else None


def _evenly_spaced_ticks(point_count: int, most_ticks: int) -> Array:
    return np.unique(np.linspace(0, point_count - 1, most_ticks).round().astype(int))


def _new_axes(height: float = 3.0) -> Axes:
    axes = Figure(figsize=(5.2, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _label_alpha_chart(axes: Axes, curve: pd.DataFrame, y_label: str) -> None:
    """Label a chart whose alphas are drawn at equal steps, so that infinity can be among them."""
    ticks = _evenly_spaced_ticks(len(curve), most_ticks=8)
    alphas = curve["alpha"].to_numpy()[ticks]
    axes.set_xticks(ticks, ["∞" if math.isinf(alpha) else f"{alpha:.3g}" for alpha in alphas])
    axes.set(xlabel="alpha (more pooling to the right)", ylabel=y_label)
    axes.legend(frameon=False)


def _image(axes: Axes) -> str:
    figure = axes.figure
    assert isinstance(figure, Figure)
    buffer = io.BytesIO()
    # A fixed salt and no date make the same input give the same bytes.
    with rc_context({"svg.hashsalt": "shrunken-spark"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
