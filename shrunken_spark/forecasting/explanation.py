"""One series' history, forecast, band and decisions, and what each pattern added."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shrunken_spark.forecasting.coming_periods import cover_windows, open_weekdays
from shrunken_spark.forecasting.contributions import REMAINDER, TIMELINE_LABELS, contributions_of
from shrunken_spark.forecasting.core.forecaster import Forecast, PanelForecaster
from shrunken_spark.forecasting.decider import ForecastDecider, PredictiveDistributions
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.problems.newsvendor_costs import as_demand
from shrunken_spark.series.axis import Axis
from shrunken_spark.series.calendar import Calendar
from shrunken_spark.series.chunk import SeriesChunk
from shrunken_spark.series.keys import key_text
from shrunken_spark.shrinkage.explanation import Explanation, explain_batch

_LOW_QUANTILE = 0.05
_HIGH_QUANTILE = 0.95
_PAST_PERIODS_SHOWN = {"day": 70, "week": 110, "month": 48}
_DEFAULT_PAST_PERIODS_SHOWN = 60
_MOST_AXIS_LABELS = 5
_LEGEND_ROWS = 13
# The parts take the dark colours of this map, then the light ones, and then all with hatching.
_PART_COLOURS = "tab20"
_HATCHES = ("", "///", "...")
_FORECAST_COLOUR = "#0072b2"
_HISTORY_COLOUR = "#444444"
_DECISION_COLOUR = "#d98200"
_LEGEND_STYLE = dict(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))


@dataclass(frozen=True, repr=False)
class ForecastExplanation(Explanation):
    """An explanation with a forecast. The members of `Explanation` are the first coming period's.

    timeline: by period, the `value`, the `forecast` made a period earlier or now, the band from
        `low` to `high` (5% to 95%), and the `decision`. With a cover, all are sums.
    contributions: by coming period, columns that add up to the forecast.
    """

    timeline: pd.DataFrame
    contributions: pd.DataFrame

    def __repr__(self) -> str:
        coming = self.timeline.loc[self.contributions.index, list(TIMELINE_LABELS)]
        table = pd.concat([self.contributions, coming], axis=1)
        text = table.to_string(float_format="{:.5g}".format)
        weight = f"{self.anchor_weight:.0%} weight on the pool's errors (alpha {self.alpha:.4g})"
        note = f"\nnote: {self.note}" if self.note else ""
        return f"Series {key_text(self.key)}: {weight}\n{text}{note}"

    def plot(self) -> Any:
        """Return a matplotlib figure of the timeline, above what each part added to the level."""
        from matplotlib.figure import Figure

        legend_columns = math.ceil((self.contributions.shape[1] - 1) / _LEGEND_ROWS)
        figure = Figure(figsize=(7 + 2 * legend_columns, 6), layout="constrained")
        top, bottom = figure.subplots(2)
        self._plot_timeline(top)
        self._plot_contributions(bottom)
        top.legend(**_LEGEND_STYLE)
        if legend_columns:
            bottom.legend(ncols=legend_columns, **_LEGEND_STYLE)
        return figure

    def _plot_timeline(self, axes: Any) -> None:
        from matplotlib.dates import ConciseDateFormatter

        timeline = self.timeline
        axes.fill_between(
            timeline.index,
            timeline["low"],
            timeline["high"],
            color=_FORECAST_COLOUR,
            alpha=0.15,
            lw=0,
            label="5% to 95%",
        )
        axes.plot(timeline["value"], ".-", color=_HISTORY_COLOUR, lw=0.7, ms=4, label="history")
        axes.plot(timeline["forecast"], color=_FORECAST_COLOUR, label="forecast")
        axes.plot(timeline["decision"], "o", color=_DECISION_COLOUR, ms=5, label="decision")
        axes.set_title(key_text(self.key), parse_math=False)
        axes.tick_params(labelsize=8)
        if isinstance(timeline.index, pd.DatetimeIndex):
            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))

    def _plot_contributions(self, axes: Any) -> None:
        """Stack the parts after the first, upwards where they add and downwards where they take."""
        from matplotlib import colormaps

        colours = colormaps[_PART_COLOURS](np.r_[0:20:2, 1:20:2])
        styles = itertools.cycle(itertools.product(_HATCHES, colours))
        base_label, *added_labels = self.contributions.columns
        periods = self.contributions.index
        positions = np.arange(len(periods))
        stack_top = np.zeros(len(periods))
        stack_bottom = np.zeros(len(periods))
        for label, (hatch, colour) in zip(added_labels, styles, strict=False):
            part = self.contributions[label]
            start = np.where(part >= 0, stack_top, stack_bottom)
            plain_label = str(label).replace("$", r"\$")  # Matplotlib reads $...$ as a formula.
            axes.bar(positions, part, bottom=start, label=plain_label, color=colour, hatch=hatch)
            stack_top = stack_top + part.clip(lower=0)
            stack_bottom = stack_bottom + part.clip(upper=0)

        axes.axhline(0, color="black", lw=0.8)
        step = math.ceil(len(periods) / _MOST_AXIS_LABELS)
        axes.set_xticks(positions[::step], periods.astype(str)[::step])
        axes.set_ylabel(f"added to the {base_label}")
        axes.tick_params(labelsize=8)


def explain_forecast(
    decider: ForecastDecider, chunk: SeriesChunk, key: dict[str, Any]
) -> Explanation:
    """Explain the decisions of the one series that `chunk` holds."""
    distributions = decider.predictive_distributions(chunk, decider.ahead, decider.cover)
    columns = decider.decide(chunk).columns
    panel, _ = decider.panel(chunk, decider.ahead + decider.cover - 1)
    on_panel = decider.forecasting.forecaster.on_panel(panel)

    # A vector decision has no place on a timeline.
    decisions = np.full(decider.ahead, np.nan) if decider.decision_shape else columns["decision"]
    timeline = _timeline(decider, on_panel, distributions, decisions, chunk.calendar)
    contributions = _summed_contributions(decider, on_panel, distributions)

    first_period = replace(
        distributions,
        mean=distributions.mean[:1],
        width=distributions.width[:1],
        rows=distributions.rows[:1],
    )
    explanation = explain_batch(
        decider, decider.batch_to_solve(first_period), columns["note"][0], key
    )
    explanation = replace(explanation, observations=panel.values[panel.is_seen])
    return ForecastExplanation(
        **vars(explanation),
        timeline=timeline,
        contributions=pd.DataFrame(contributions, timeline.index[-decider.ahead :]),
    )


def _timeline(
    decider: ForecastDecider,
    on_panel: PanelForecaster,
    coming: PredictiveDistributions,
    decisions: Array,
    calendar: Calendar,
) -> pd.DataFrame:
    """Return a row for each of the last periods that starts a whole cover, and each coming one."""
    panel = on_panel.panel
    shown = _PAST_PERIODS_SHOWN.get(str(panel.seasons.kind), _DEFAULT_PAST_PERIODS_SHOWN)
    past_periods = np.arange(max(panel.known - shown, 1), panel.known - decider.cover + 1)
    past_sales, past = _past_sums(on_panel, past_periods, decider.cover)

    forecast = Forecast(np.append(past.mean, coming.mean), np.append(past.width, coming.width))
    rows = decider.forecasting.anchor_rows(panel.pool, forecast)

    def quantile(probability: float) -> Array:
        residual = decider.rule.anchors.quantile(rows, np.full(len(rows), probability))
        return as_demand(forecast.mean + forecast.width * residual, coming.series.parameters)

    columns = {
        "value": np.append(past_sales, np.full(decider.ahead, np.nan)),
        "forecast": forecast.mean,
        "low": quantile(_LOW_QUANTILE),
        "high": quantile(_HIGH_QUANTILE),
        "decision": np.append(np.full(len(past_periods), np.nan), decisions),
    }
    periods = np.append(past_periods, panel.known + np.arange(decider.ahead))
    numbers = Axis.of(calendar, decider.view, decider.ahead).numbers[periods]
    ordinals = calendar.frequency.ordinals(numbers)
    labels = ordinals.astype("datetime64[us]") if calendar.is_dated else ordinals
    return pd.DataFrame(columns, pd.Index(labels, name="period"))


def _past_sums(on_panel: PanelForecaster, first: Array, cover: int) -> tuple[Array, Forecast]:
    """Return the sales of the covers that start at `first` (N,), and their forecasts: (N, 1)."""
    sales = on_panel.panel.values[first + np.arange(cover)[:, None]]
    is_seen = ~np.isnan(sales)
    has_sales = is_seen.any(axis=0)
    has_history = on_panel.history.count[first - 1] > 0
    mean, width = on_panel.forecast_sums(first - 1, first, is_seen)
    sums = np.where(has_sales, np.nansum(sales, axis=0), np.nan)
    return sums, Forecast(np.where(has_sales & has_history, mean, np.nan), width)


def _summed_contributions(
    decider: ForecastDecider, on_panel: PanelForecaster, coming: PredictiveDistributions
) -> dict[str, Array]:
    """Return, by label, each part (ahead,) of the forecasts of the coming sums."""
    windows = cover_windows(decider.ahead, decider.cover)
    is_open = open_weekdays(on_panel.panel, is_summed=decider.cover > 1)[:, 0]
    weight = np.where(is_open, 1.0, 0.0)
    parts = {
        label: (part * weight)[windows].sum(axis=0)
        for label, part in contributions_of(on_panel).items()
    }
    if not on_panel.forecaster.is_given:
        parts[REMAINDER] = coming.mean[:, 0] - sum(parts.values())
    return parts
