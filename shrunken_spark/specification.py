"""Every setting of an estimator, and the search and schema that follow from them."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from shrunken_spark import settings
from shrunken_spark.errors import InputError, quoted
from shrunken_spark.frames.conversion import AnyFrame
from shrunken_spark.mathematics import limits
from shrunken_spark.mathematics.anchors.catalogue import ANCHORS
from shrunken_spark.mathematics.anchors.own import as_own_anchor
from shrunken_spark.mathematics.candidates import DEFAULT_ALPHAS, MARGIN, CandidateSettings
from shrunken_spark.mathematics.problems.base import Solver
from shrunken_spark.mathematics.problems.registry import solver_for
from shrunken_spark.mathematics.scales import SCALES
from shrunken_spark.mathematics.search import Search
from shrunken_spark.mathematics.splits import CrossValidation
from shrunken_spark.series.layout import ORDER_TERMS, Layout
from shrunken_spark.series.schema import Schema
from shrunken_spark.settings import setting

if TYPE_CHECKING:
    from shrunken_spark.frames.auxiliary_table import AuxiliaryTable

# Where a column gives the lead times or reviews, the fit's tables may lack it. So the forecast is
# trained for these typical ones, by time unit.
_TYPICAL_LEAD_TIME = {"period": 4, "day": 14}
_TYPICAL_REVIEW = {"period": 4, "day": 7}
_FORECAST_ALPHAS = (0.0, 5.0, 20.0, 64.0, math.inf)
# The kinds of problem whose observations are quantities, and so can be forecast or censored.
_QUANTITY_PROBLEMS = ("newsvendor", "squared-error", "own")


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"  # An array would compare cell by cell.


def _anchors(value: Any) -> Any:
    """Convert to "auto", or to a tuple of distinct anchors: names, or the user's own."""
    if _is_auto(value):
        return value
    entries = settings.items(value) if isinstance(value, str | list | tuple) else [value]
    if not 0 < len(entries) <= limits.ANCHORS:
        raise ValueError(f"'auto', or 1 to {limits.ANCHORS} anchors")
    as_name = settings.one_of(*ANCHORS)
    anchors = [
        as_name(entry) if isinstance(entry, str) else as_own_anchor(entry) for entry in entries
    ]
    return tuple(dict.fromkeys(anchors))


def _scales(value: Any) -> Any:
    """Convert to "auto", or to a tuple of distinct names of scales."""
    if _is_auto(value):
        return value
    entries = settings.items(value) or [None]  # This makes `one_of` refuse an empty list.
    as_name = settings.one_of(*SCALES)
    return tuple(dict.fromkeys(as_name(entry) for entry in entries))


def _alphas(value: Any) -> tuple[float, ...]:
    """Convert to distinct alphas in ascending order."""
    expected = f"1 to {limits.ALPHAS:,} numbers, none of them negative, such as 0,1,10,inf"
    try:
        # Adding 0.0 turns -0.0 into 0.0.
        alphas = sorted({settings.number(item) + 0.0 for item in settings.items(value)})
    except ValueError:
        raise ValueError(expected) from None
    if not 0 < len(alphas) <= limits.ALPHAS or alphas[0] < 0:
        raise ValueError(expected)
    return tuple(alphas)


def _cv(value: Any) -> str | int:
    if value in ("auto", "loo"):
        return str(value)
    try:
        return int(settings.whole(2, limits.FOLDS)(value))
    except ValueError:
        raise ValueError(f"'auto', 'loo', or 2 to {limits.FOLDS} folds") from None


@dataclass(frozen=True)
class Specification(Layout):
    """A layout, with the problem to solve and the settings of the method."""

    problem: Any
    _: KW_ONLY
    anchor: Any = setting("auto", _anchors, f"auto, or any of {', '.join(ANCHORS)}.")
    scale: Any = setting("auto", _scales, f"auto, or any of {', '.join(SCALES)}.")
    bins: int | None = setting(
        None, settings.whole(1, limits.BINS), "Cut each series' range into this many equal bins."
    )
    alphas: Any = setting(None, _alphas, "The grid. Default: 0, a geometric grid, infinity.")
    cv: str | int = setting("auto", _cv, "loo, a number of folds, or auto.")
    min_pool_size: int = setting(
        10, settings.whole(1, 10**12), "A pool with fewer series uses the global choice."
    )
    seed: int = setting(0, settings.whole(0, 2**63 - 1), "Seed of the folds.")

    def check(self) -> None:
        super().check()
        has_default_method = self.anchor == "auto" and self.scale == "auto" and self.bins is None
        if self.is_forecast and not has_default_method:
            raise InputError(
                "A forecast gives each series its scale, and its residuals are the anchor. "
                "Drop anchor, scale and bins."
            )
        if (self.is_forecast or self.sold_out) and self.solver.kind not in _QUANTITY_PROBLEMS:
            raise InputError(
                "A forecast, and sold_out, are for quantities. Drop them for this problem."
            )
        if self.discontinued and self.solver.kind != "newsvendor":
            raise InputError("discontinued is for quantities to stock. Drop it for this problem.")
        self.search.check_size(pools=1)  # The number of pools is not known until the data are read.
        in_two_roles = set(self.parameter_columns.values()) & {*self.value, self.date}
        if in_two_roles:
            raise InputError(
                f"The column {in_two_roles.pop()!r} cannot be both a per-series setting and the "
                "value or date. Name another column."
            )

    def check_for_orders(self) -> None:
        super().check_for_orders()
        if self.solver.kind != "newsvendor":
            raise InputError("Orders need the newsvendor's costs. Use Newsvendor as the problem.")

    @cached_property
    def solver(self) -> Solver:
        return solver_for(self.problem)

    @property
    def grid_alphas(self) -> tuple[float, ...]:
        """The alphas that a fit may choose from."""
        if self.alphas:
            return self.alphas
        return _FORECAST_ALPHAS if self.is_forecast else DEFAULT_ALPHAS

    @cached_property
    def search(self) -> Search:
        """The candidates and alphas that a fit tries, and how it scores them."""
        candidate_settings = CandidateSettings(
            self.solver,
            scales=None if self.scale == "auto" else self.scale,
            anchors=None if self.anchor == "auto" else self.anchor,
            bounded=self.bounds is not None,
            bins=self.bins,
            columns=len(self.value),
            in_time_order=self.date is not None,
        )
        is_default = candidate_settings.is_default_policy
        scores_only_recent = is_default and candidate_settings.in_time_order and self.cv == "auto"
        return Search(
            solver=self.solver,
            candidates=candidate_settings.candidates(),
            alphas=np.unique([0.0, *self.grid_alphas]),  # Zero is SAA, which is always scored.
            validation=CrossValidation(cv=self.cv, seed=self.seed, recent=scores_only_recent),
            margin=MARGIN if is_default else 0.0,
            limits_influence=is_default,
        )

    @property
    def limits_influence(self) -> bool:
        """Whether one series' influence on the others is limited."""
        return self.is_forecast or self.search.limits_influence

    def training_horizon(self, period_days: float) -> int:
        """How many periods ahead a forecast is trained for, given the days in a period."""
        lead_time, review = self.lead_time, self.review
        if isinstance(lead_time, str):
            lead_time = _TYPICAL_LEAD_TIME[self.time_unit]
        if isinstance(review, str):
            review = _TYPICAL_REVIEW[self.time_unit]
        protection_slots = lead_time + review
        slots_are_days = self.time_unit == "day"
        periods = math.ceil(protection_slots / period_days) if slots_are_days else protection_slots
        return max(self.horizon, periods)

    @property
    def history_periods(self) -> int | None:
        """The number of past periods that a decision uses, or None for all of them."""
        if self.window:
            return self.window
        return limits.FORECAST_HISTORY if self.is_forecast else None

    @property
    def parameter_columns(self) -> dict[str, str]:
        """The column of each parameter that varies by series."""
        columns: dict[str, str] = {}
        if self.bounds:
            columns["lower"], columns["upper"] = self.bounds
        columns |= self.solver.columns()
        for name in ORDER_TERMS:
            number_or_column = getattr(self, name)
            if isinstance(number_or_column, str):
                columns[name] = number_or_column
        return columns

    def without_forecast(self) -> Specification:
        return replace(
            self, forecast="none", ahead=1, covariates=None, own_forecast=None, holidays=None
        )

    def future_tables(self, future: AnyFrame | None) -> list[AuxiliaryTable]:
        """The future as an auxiliary table, or no table if the forecast needs none."""
        # These modules load pandas, which `--help` must not wait for.
        from shrunken_spark.frames.auxiliary_table import AuxiliaryTable
        from shrunken_spark.frames.conversion import column_names_of
        from shrunken_spark.series.auxiliary_rows import FUTURE

        columns = tuple(Schema(self).known_in_advance)
        if future is None and columns:
            raise InputError(
                f"Deciding needs the coming periods' {quoted(columns)}. Give future (--future): a "
                f"table with {self.date!r}, those columns, and any keys that they differ by."
            )
        if future is None:
            return []
        if not columns:
            raise InputError("future is for covariates or own_forecast. Name one, or drop future.")
        keys = tuple(key for key in self.keys if key in column_names_of(future))
        return [AuxiliaryTable(FUTURE, future, keys=keys, date=self.date, columns=columns)]

    def to_plain(self) -> dict[str, Any]:
        """The settings as values that JSON can hold, without the problem."""
        plain = self.values()
        if self.anchor != "auto":
            plain["anchor"] = [
                anchor if isinstance(anchor, str) else anchor.to_plain() for anchor in self.anchor
            ]
        return plain
