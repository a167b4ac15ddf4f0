"""What a fit or a backtest found, in sentences. The page and the summary share them."""

from __future__ import annotations

import math
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from shrunken_spark import io
from shrunken_spark.evaluation.inventory_results import InventoryBacktest
from shrunken_spark.evaluation.policies import NO_FORECAST, OURS, POLICY_TITLES, SAA
from shrunken_spark.evaluation.results import UNSCORED, Backtest
from shrunken_spark.forecasting.api import OWN_RESIDUAL_COUNT
from shrunken_spark.mathematics.problems.newsvendor import Newsvendor
from shrunken_spark.model.model import Model
from shrunken_spark.report.findings import Findings
from shrunken_spark.report.formatting import number, plural, span
from shrunken_spark.series.counts import COUNTS
from shrunken_spark.series.layout import WEEKDAYS

_POOLING_DOES_NOT_HELP = "Pooling does not help here."
_NEGLIGIBLE_SAVING_PERCENT = 0.25
# Savings are shown to a tenth of a percent, so a smaller gap between two could not be seen.
_VISIBLE_GAP_PERCENT = 0.05
# A service level that is this close to the promised one gets no remark.
_SERVICE_TOLERANCE = 0.02


class Verdict(NamedTuple):
    """What the backtest says of the settings. `tone` is also a CSS class of the page."""

    tone: Literal["good", "unsure", "bad"]
    headline: str
    reason: str


def period(findings: Findings) -> str | None:
    """The dates or period numbers that the decisions cover, or None for undated data."""
    first, last = findings.period
    if first is None or last is None:
        return None
    is_numbered = first.lstrip("-").isdecimal()
    if not is_numbered:
        return span(first, last)
    return f"period {first}" if first == last else f"periods {first} to {last}"


def subject(findings: Findings) -> str:
    """What the decisions are: for when, and at what service level."""
    problem = findings.model.settings.solver
    when = period(findings)
    if not isinstance(problem, Newsvendor):
        return f"Decisions for {when}" if when else "Decisions"
    level = problem.common_level()
    service = f"a service level of {100 * level:.4g}%" if level else "each series' service level"
    aim = "the least expected cost" if findings.model.term_settings.has_costs else service
    if findings.is_order and findings.as_of:
        weekday = WEEKDAYS[date.fromisoformat(findings.as_of).weekday()].title()
        return f"Purchase orders to place on {weekday} {findings.as_of}, at {aim}"
    if findings.is_order:
        period_start, _ = findings.period
        return f"Purchase orders to place before {period_start}, at {aim}"
    if findings.replay and not findings.decision_summary:
        return f"Purchase orders at {aim}, replayed on this history"
    return f"Stock levels for {when or 'one period'}, at {service}"


def verdict(findings: Findings) -> Verdict:
    """Judge the settings by their backtest. With any warning, the tone is at best unsure."""
    if findings.replay is not None:
        result = _replay_verdict(findings.replay)
    elif findings.backtest is not None:
        result = _backtest_verdict(findings.backtest)
    else:
        fix = "Add --with-backtest, or call backtest, to see what they would have cost in the past."
        return Verdict("unsure", "These settings have not been tried on this history.", fix)
    if result.tone == "good" and findings.warnings:
        reason = f"{result.reason} That holds only if the warnings are harmless."
        return Verdict("unsure", result.headline, reason)
    return result


def _replay_verdict(replay: InventoryBacktest) -> Verdict:
    saving, fill_rate = replay.headline["saving"], replay.headline["fill_rate"]
    our_replays = replay.by_origin[replay.by_origin["policy"] == OURS]
    was_cheaper = our_replays["saving"] > 0
    headline = (
        f"These orders cost {_less_or_more(saving)} than the best number of periods of cover."
    )
    reason = (
        f"They were cheaper in {was_cheaper.sum()} of {len(was_cheaper)} replay(s) of this "
        f"history, and served {fill_rate:.1%} of demand."
    )
    if saving < _NEGLIGIBLE_SAVING_PERCENT:
        return Verdict("bad", headline, reason)
    if was_cheaper.all() and len(was_cheaper) > 1:
        return Verdict("good", headline, reason)
    return Verdict("unsure", headline, reason)


def _backtest_verdict(backtest: Backtest) -> Verdict:
    saving, standard_error = backtest.headline["saving"], backtest.headline["saving_se"]
    precision = ""
    if not math.isnan(standard_error):
        precision = f", with a standard error of {standard_error:.1f} points"
    against_saa = (
        f"Tried at {backtest.origins} past {plural('date', backtest.origins)}, its decisions cost "
        f"{_less_or_more(saving)} than deciding each series alone (SAA){precision}."
    )
    reason = " ".join([against_saa, *_against_other_policies(backtest)])
    if saving < _NEGLIGIBLE_SAVING_PERCENT:
        return Verdict("bad", _POOLING_DOES_NOT_HELP, reason)
    if saving > 2 * standard_error:  # False if the standard error is not known.
        return Verdict("good", f"Pooling saved {saving:.1f}% on this history.", reason)
    return Verdict("unsure", "Pooling may help, but this history cannot tell.", reason)


def _against_other_policies(backtest: Backtest) -> list[str]:
    """Name any baseline that was cheaper than our policy, and say what a forecast changed."""
    ours = backtest.headline
    policies = backtest.rows_of_first_window(backtest.summary)
    sentences = []
    cheapest = policies.loc[policies["cost"].idxmin()]
    is_visibly_cheaper = cheapest["saving"] > ours["saving"] + _VISIBLE_GAP_PERCENT
    if cheapest["policy"] not in (OURS, SAA) and is_visibly_cheaper:
        title = POLICY_TITLES[cheapest["policy"]]
        sentences.append(f"The cheapest policy was {title}, at {cheapest['saving']:.1f}%.")
    cost_without_forecast = policies.loc[policies["policy"] == NO_FORECAST, "cost"]
    if len(cost_without_forecast):
        baseline = cost_without_forecast.iloc[0]
        if baseline > 0:  # A share of nothing cannot be given.
            saving = 100 * (1 - ours["cost"] / baseline)
            sentences.append(f"They cost {_less_or_more(saving)} than without the forecast.")
    return sentences


def _less_or_more(saving_percent: float) -> str:
    direction = "less" if saving_percent >= 0 else "more"
    return f"{abs(saving_percent):.1f}% {direction}"


def estimated_saving(model: Model) -> str | None:
    """State the cross-validated saving.

    Return None for a fitted forecast, whose saving is measured on the periods that chose it.
    """
    if model.learned.forecasting:
        return None
    saving, pools = model.cv_saving, model.pools
    if pools["own_choice"].any():
        # A pool without its own choice has no saving of its own, and counts with the global one.
        saving = float(np.average(pools["cv_saving"].fillna(saving), weights=pools["series"]))
    text = f"Cross-validation estimates a saving of {saving:.1f}% over deciding each series alone."
    if saving < _NEGLIGIBLE_SAVING_PERCENT:
        return f"{text} {_POOLING_DOES_NOT_HELP}"
    return f"{text} It ignores calendar order and is often too optimistic: trust a backtest more."


def forecast_error_weights(model: Model) -> list[str]:
    """Say whose forecast errors a series is decided from. Empty without a fitted forecast."""
    if not model.learned.forecasting:
        return []
    if math.isinf(model.alpha):
        sentences = [
            "Every series uses the pooled forecast errors, scaled to its own forecast and width.",
            "Its own errors help to set that width, but get no weight beside the pooled ones.",
        ]
    elif model.alpha == 0:
        sentences = [
            "Every series uses its own forecast errors alone.",
            "The pooled errors serve only a series that has none.",
        ]
    else:
        largest_share = OWN_RESIDUAL_COUNT / (OWN_RESIDUAL_COUNT + model.alpha)
        sentences = [
            f"A series' own forecast errors get up to {largest_share:.0%} of the weight, "
            "and the pooled errors get the rest.",
            f"Its last n errors get n / (n + {number(model.alpha)}), "
            f"and n is at most {OWN_RESIDUAL_COUNT}.",
        ]
        if model.settings.cover > 1:
            sentences.append("Each error is that of a whole cover, so n is well below that.")
    if (model.pools["alpha"] != model.alpha).any():
        sentences.append("That does not hold in the pools that chose another alpha.")
    return sentences


def service_reached(findings: Findings) -> str | None:
    """State the service that the backtest reached, against that which was promised."""
    result = findings.backtest or findings.replay
    if result is None or not isinstance(findings.model.settings.solver, Newsvendor):
        return None
    reached, fill_rate = result.headline["service_level"], result.headline["fill_rate"]
    text = f"Stock lasted in {reached:.1%} of {'order cycles' if findings.replay else 'periods'}"
    text += "." if math.isnan(fill_rate) else f", and served {fill_rate:.1%} of demand."
    promised = promised_service_level(findings)
    if promised is None:
        return text
    if reached < promised - _SERVICE_TOLERANCE:
        return f"{text} That is {100 * (promised - reached):.1f} points short of the promise."
    if reached > promised + _SERVICE_TOLERANCE:
        return f"{text} That is above the promise, as it often is for slow sellers in whole units."
    return text


def promised_service_level(findings: Findings) -> float | None:
    """The level of all series. None if it varies, or if orders aim at the least cost instead."""
    problem = findings.model.settings.solver
    aims_at_cost = findings.replay is not None and findings.model.term_settings.has_costs
    return problem.common_level() if isinstance(problem, Newsvendor) and not aims_at_cost else None


def forecast_hint(findings: Findings) -> str | None:
    """Suggest a forecast if the data have a pattern, or say why a forecast found none."""
    model, settings = findings.model, findings.model.settings
    if settings.is_forecast:
        if model.learned.forecasting:
            return None
        return (
            "The history is too short for a pattern, so the forecast is each series' recent level."
        )
    patterns = list(model.facts.patterns)
    covers_whole_weeks = settings.cover % 7 == 0
    if settings.by_weekday or covers_whole_weeks:
        patterns = [pattern for pattern in patterns if pattern != "weekday"]
    if not patterns:
        return None
    return f"The data show a {' and a '.join(patterns)} pattern. To use it, give --forecast auto."


def input_handling(findings: Findings) -> list[str]:
    """List what was done to the input and which notes series got, each with its count."""
    summary = findings.decision_summary
    counts = findings.reader_counts | (summary.counts if summary else findings.model.facts.counts)
    if result := findings.backtest or findings.replay:
        counts |= result.unscored
    descriptions = {**io.COUNTS, **COUNTS, **UNSCORED}
    lines = [f"{count:,} {descriptions[name]}" for name, count in counts.items() if count]
    if summary:
        for note, count in sorted(summary.notes.items()):
            lines.append(f"{count:,} series with the note: {note}")
    return lines
