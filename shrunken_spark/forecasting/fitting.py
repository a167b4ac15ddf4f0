"""Fit a pooled forecast, and run Gupta and Kallus's Algorithm 1 on its residuals.

docs/forecast.md describes the method. Each `await` is one pass over the data.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from shrunken_spark.engines.passes import Pass, combine_two_passes
from shrunken_spark.forecasting.core import residuals
from shrunken_spark.forecasting.core.training import train_on_design
from shrunken_spark.forecasting.covariate_checks import learn_covariates
from shrunken_spark.forecasting.parameters import ForecastParameters
from shrunken_spark.forecasting.validation import BY_CLASS_OPTIONS, ScoredSeries, Validation
from shrunken_spark.frames.sampling import MOST_CELLS, Sampler
from shrunken_spark.frames.table import Table
from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.anchors.base import AnchorSet
from shrunken_spark.mathematics.anchors.catalogue import ANCHORS
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.candidates import Candidate
from shrunken_spark.mathematics.distributions import DistributionTable
from shrunken_spark.mathematics.panels.panel import Panel
from shrunken_spark.mathematics.rule import Rule
from shrunken_spark.mathematics.search import Grid, Search
from shrunken_spark.mathematics.selection import least_loss_index, saving
from shrunken_spark.series.calendar import View
from shrunken_spark.series.diagnostics import Diagnostics
from shrunken_spark.series.keys import Label
from shrunken_spark.shrinkage.facts import facts_of
from shrunken_spark.shrinkage.fit_results import Facts, Pool, Scores
from shrunken_spark.shrinkage.pooling import diagnostics_pass
from shrunken_spark.shrinkage.summary import DataSummary, summarise
from shrunken_spark.specification import Specification

# What the curve and the report call the anchors, in the order of `BY_CLASS_OPTIONS`.
_ANCHOR_NAMES = ("forward errors", f"forward errors in {residuals.CLASS_COUNT} classes")
# The loss pass takes about so many observations, within these bounds on the number of series.
_SCORED_CELLS = 60_000
_FEWEST_SCORED_SERIES = 60
_MOST_SCORED_SERIES = 500
# Validation losses are correlated across series, so a small gain is often noise. Prefer the anchors
# by class, and full pooling, unless the alternative lowers the loss by at least this share.
_ONE_ANCHOR_MARGIN = 0.01
# This margin is for alpha 0. A larger alpha needs it in proportion to the weight of a series' own
# residuals, which makes 1.4% at alpha 64. benchmarks/forecast_alpha.py compares other margins.
_OWN_RESIDUALS_MARGIN = 0.05


class ForecastFit(NamedTuple):
    """The parts of a model that has a forecast."""

    rule: Rule
    scores: Scores
    pools: list[Pool]
    facts: Facts
    parameters: ForecastParameters


async def fit_forecast(
    settings: Specification, table: Table, view: View, is_final: bool
) -> ForecastFit | None:
    """Fit on one view of the table. Returns None if it holds no observation.

    Only a final model is shown to anyone, so only that gets its diagnostics.
    """
    # The forecaster learns from single periods, and adds up a cover itself.
    view = replace(view, sums_covers=False)
    periods = view.stop - view.start
    search = _search_of(settings)

    # 1. Summarise the series, which gives the pools and each pool's usual peak.
    # A forecast has no scales to choose from, so the sums that candidates need are skipped.
    without_candidates = replace(search, candidates=())
    summary = await Pass("Summarising the series", partial(summarise, without_candidates, view))
    if not summary.observations:
        return None
    pools = _Pools.of(settings, summary)

    # 2. Bring a sample of whole series to the driver.
    training_sampler = pools.sampler(MOST_CELLS / periods)
    sampling = training_sampler.panels(view, pools.usual_peaks)
    panels, diagnostics = await combine_two_passes(
        sampling, pools.diagnostics(view) if is_final else None
    )
    panel = Panel.joined(panels)

    # 3. Learn the forecaster from that sample.
    design, warnings = learn_covariates(panel, settings.covariates or (), table.categories)
    on_panel, training_residuals = train_on_design(
        design,
        pools=len(pools),
        horizon=settings.training_horizon(table.calendar.frequency.days),
        cover=settings.cover,
        is_given=settings.own_forecast_is_the_mean,
        is_whole=summary.is_whole,
    )
    forecaster = on_panel.forecaster

    # 4. Build the anchors from its standardised residuals: one for all forecasts, and one for each
    # class. A class is a band of a forecast's mean over its width, and `edges` lie between them.
    edges = residuals.class_edges(training_residuals)
    anchors = residuals.anchors_from(training_residuals, edges, len(pools))

    # 5. Sum the losses of the last periods, each decided from the residuals before it.
    scored_series = np.clip(_SCORED_CELLS / periods, _FEWEST_SCORED_SERIES, _MOST_SCORED_SERIES)
    scoring_sampler = pools.sampler(float(scored_series))
    from_training = None
    if training_sampler.includes(scoring_sampler):
        from_training = ScoredSeries.from_training(
            on_panel, scoring_sampler, settings.ahead, settings.cover
        )
    # These are large, and all the fits of a backtest wait for the next pass together.
    del design, on_panel
    validation = Validation(
        forecaster=forecaster,
        class_edges=edges,
        grid=_grid_of(search, anchors),
        sampler=scoring_sampler,
        usual_peaks=pools.usual_peaks,
        view=view,
        ahead=settings.ahead,
        cover=settings.cover,
        from_training=from_training,
    )
    losses = await Pass("Scoring the candidates", validation.losses)

    # 6. Choose each pool's alpha, and whether it has an anchor for each class.
    choice = _AnchorAndAlpha.of(losses.mean, search.alphas, allowed_alphas=settings.grid_alphas)

    # 7. Assemble the parts of the model.
    return ForecastFit(
        rule=choice.rule(anchors, pools.usual_peaks),
        scores=choice.scores(),
        pools=pools.described(summary, choice.savings()) if settings.pool_by else [],
        facts=facts_of(settings, table, view, summary, diagnostics, warnings),
        parameters=ForecastParameters(
            forecaster=forecaster,
            edges=edges,
            by_class=choice.by_class,
            categories=table.categories,
        ),
    )


def _search_of(settings: Specification) -> Search:
    """Return the search over alphas alone, with 0 among them to measure the saving from."""
    candidate = Candidate(residuals.ForecastScale(), ANCHORS["pooled"])
    alphas = np.unique([0.0, *settings.grid_alphas])
    return replace(settings.search, candidates=(candidate,), alphas=alphas)


def _grid_of(search: Search, anchors: DistributionTable) -> Grid:
    """Return a grid in which each anchor is a pool. Its constants and fallback go unused."""
    anchor_set = AnchorSet([""] * len(anchors), anchors)
    constants = np.zeros((len(anchors), 1))
    return Grid(search=search, constants=constants, anchors=[anchor_set], fallback=anchor_set)


@dataclass(frozen=True)
class _Pools:
    """The pools of a forecast. Pool 0 is all series, and the largest groups of `pool_by` follow.

    pool_numbers: of those groups, by label. sizes, usual_peaks: (P,).
    """

    pool_numbers: dict[Label, int]
    sizes: list[int]
    usual_peaks: Array

    @classmethod
    def of(cls, settings: Specification, summary: DataSummary) -> _Pools:
        groups = summary.pools
        largest_first = sorted(groups, key=lambda label: (-groups[label].series, label))
        labels = []
        if settings.pool_by:
            fewest = settings.min_pool_size
            large_enough = [label for label in largest_first if groups[label].series >= fewest]
            labels = sorted(large_enough[: limits.FORECAST_POOLS])

        all_series = reduce(operator.add, (groups[label] for label in largest_first))
        pools = [all_series, *(groups[label] for label in labels)]
        return cls(
            pool_numbers={label: number for number, label in enumerate(labels, start=1)},
            sizes=[pool.series for pool in pools],
            usual_peaks=np.array([pool.peaks.usual for pool in pools]),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def sampler(self, series_wanted: float) -> Sampler:
        return Sampler.of(series_wanted, self.sizes, self.pool_numbers)

    def diagnostics(self, view: View) -> Pass[Diagnostics]:
        by_label = {label: self.usual_peaks[number] for label, number in self.pool_numbers.items()}
        return diagnostics_pass(by_label, self.usual_peaks[0], view)

    def described(self, summary: DataSummary, savings: Array) -> list[Pool]:
        """Return an entry for every group of `pool_by`, given each pool's saving (P,)."""
        entries = []
        for label, group in sorted(summary.pools.items()):
            number = self.pool_numbers.get(label, 0)  # 0 for a group without a pool of its own.
            cv_saving = float(savings[number]) if number else None
            entries.append(
                Pool(label=list(label), series=group.series, number=number, cv_saving=cv_saving)
            )
        return entries


@dataclass(frozen=True)
class _AnchorAndAlpha:
    """What each pool chose, and from which losses.

    losses: (P, 2, A), the mean loss of each of `BY_CLASS_OPTIONS` and each of the `alphas`.
    anchor_index, alpha_index: (P,), the choice on those two axes.
    """

    losses: Array
    alphas: Array
    anchor_index: Array
    alpha_index: Array

    @classmethod
    def of(cls, losses: Array, alphas: Array, allowed_alphas: tuple[float, ...]) -> _AnchorAndAlpha:
        """Choose the least loss, once the margins are added."""
        anchor_margin = np.where(BY_CLASS_OPTIONS, 0, _ONE_ANCHOR_MARGIN)[:, None]
        # The weight of a series' own residuals against the anchor, at each alpha.
        own_share = residuals.OWN_RESIDUAL_COUNT / (residuals.OWN_RESIDUAL_COUNT + alphas)
        penalty = 1 + anchor_margin + _OWN_RESIDUALS_MARGIN * own_share
        # A pool without losses goes by the margins alone, and so gets the most pooling.
        has_losses = losses.any(axis=(1, 2), keepdims=True)
        penalised = np.where(has_losses, losses, 1) * penalty
        is_allowed = np.isin(alphas, allowed_alphas)
        anchor_index, alpha_index = least_loss_index(np.where(is_allowed, penalised, np.inf))
        return cls(losses, alphas, anchor_index, alpha_index)

    @property
    def by_class(self) -> Array:
        return np.array(BY_CLASS_OPTIONS)[self.anchor_index]

    def savings(self) -> Array:
        """Return (P,): the percent of the loss at alpha 0 that each pool's alpha saves."""
        pools = np.arange(len(self.losses))
        by_alpha = self.losses[pools, self.anchor_index]
        return saving(by_alpha[pools, self.alpha_index], by_alpha[:, 0])

    def rule(self, anchors: DistributionTable, usual_peaks: Array) -> Rule:
        """Return a rule with an entry for each anchor: a pool's choice repeats for each class."""
        count = len(anchors)
        repeats = 1 + residuals.CLASS_COUNT
        return Rule(
            scales=[residuals.ForecastScale()] * count,
            constants=np.zeros(count),  # `ForecastScale` has no use for one.
            anchor_names=[_ANCHOR_NAMES[index] for index in self.anchor_index] * repeats,
            anchors=anchors,
            alphas=np.tile(self.alphas[self.alpha_index], repeats),
            # A forecast can always place its anchor, so the fallback is never used.
            fallback=DistributionTable.on_grid(np.zeros(1), np.ones((count, 1))),
            usual_peaks=np.tile(usual_peaks, repeats),
        )

    def scores(self) -> Scores:
        """Return the curve of all series. A forecast has no in-sample losses."""
        return Scores(
            scales=[residuals.ForecastScale.name] * len(_ANCHOR_NAMES),
            variants=[""] * len(_ANCHOR_NAMES),
            anchors=list(_ANCHOR_NAMES),
            alphas=self.alphas,
            held_out=self.losses[0],
            in_sample=np.full_like(self.losses[0], np.nan),
            row=int(self.anchor_index[0]),
            column=int(self.alpha_index[0]),
        )
