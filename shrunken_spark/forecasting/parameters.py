"""What a model keeps of its forecast, beside the anchors and alphas of its rule."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from shrunken_spark.forecasting.core import residuals
from shrunken_spark.forecasting.core.covariates import Covariate
from shrunken_spark.forecasting.core.forecaster import Forecast, Forecaster
from shrunken_spark.forecasting.core.holiday_effects import CountryEffects, SeenHoliday
from shrunken_spark.forecasting.core.network import Network
from shrunken_spark.forecasting.core.season_groups import SeasonGroups
from shrunken_spark.forecasting.core.yearly import PooledYears
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.tails import tail_from_plain


@dataclass(frozen=True)
class ForecastParameters:
    """The forecaster, how to choose each forecast's anchor, and how to read the covariates.

    edges: the values of a forecast's mean over its width that divide the classes.
    by_class: (P,), whether each pool uses an anchor for each class.
    categories: for each covariate of text, the values that it had in the fit.
    averages_rows: as in `View`. It is true only for models of earlier formats.
    """

    forecaster: Forecaster
    edges: Array
    by_class: Array
    categories: dict[str, list[str]]
    averages_rows: bool = False

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> ForecastParameters:
        """Rebuild the parameters from their fields in a saved model."""
        _require_all_fields(cls, plain)
        return cls(
            forecaster=_forecaster_from(plain["forecaster"]),
            edges=np.array(plain["edges"], dtype=float),
            by_class=np.array(plain["by_class"], dtype=bool),
            categories=plain["categories"],
            averages_rows=plain["averages_rows"],
        )

    @property
    def seen_holidays(self) -> list[SeenHoliday]:
        return [seen for country in self.forecaster.holidays.values() for seen in country.seen]

    def anchor_rows(self, pool: Array, forecast: Forecast) -> Array:
        """Return each forecast's row among the rule's anchors, given its series' pool (K,)."""
        return residuals.anchor_rows(self.edges, self.by_class, pool, forecast.mean, forecast.width)


def _forecaster_from(plain: dict[str, Any]) -> Forecaster:
    _require_all_fields(Forecaster, plain)
    for covariate in plain["covariates"]:
        _require_all_fields(Covariate, covariate)
    return Forecaster(
        is_given=plain["is_given"],
        typical=plain["typical"],
        floor=plain["floor"],
        covariates=[Covariate(**covariate) for covariate in plain["covariates"]],
        effects=np.array(plain["effects"], dtype=float),
        tail=None if plain["tail"] is None else tail_from_plain(plain["tail"]),
        years=None if plain["years"] is None else _years_from(plain["years"]),
        seasons=None if plain["seasons"] is None else _seasons_from(plain["seasons"]),
        holidays={code: _country_from(country) for code, country in plain["holidays"].items()},
        mean={name: float(weight) for name, weight in plain["mean"].items()},
        width={name: float(weight) for name, weight in plain["width"].items()},
        ranges=plain["ranges"],
        network=None if plain["network"] is None else _network_from(plain["network"]),
        persistence=plain["persistence"],
    )


def _country_from(plain: dict[str, Any]) -> CountryEffects:
    _require_all_fields(CountryEffects, plain)
    seen = [SeenHoliday(**holiday) for holiday in plain["seen"]]
    return CountryEffects(seen, np.array(plain["effects"], dtype=float))


def _years_from(plain: dict[str, Any]) -> PooledYears:
    _require_all_fields(PooledYears, plain)
    return PooledYears(plain["first"], np.array(plain["sums"], dtype=np.float32))


def _seasons_from(plain: dict[str, Any]) -> SeasonGroups:
    _require_all_fields(SeasonGroups, plain)
    # Without any group, the arrays are stored as empty lists.
    shape = (len(plain["sales"]), -1 if len(plain["sales"]) else 0)
    return SeasonGroups(
        first=plain["first"],
        sales=np.array(plain["sales"], dtype=np.float32).reshape(shape),
        expected=np.array(plain["expected"], dtype=np.float32).reshape(shape),
        by_date=plain["by_date"],
        group_of_pool=np.array(plain["group_of_pool"], dtype=np.int64),
    )


def _network_from(plain: dict[str, Any]) -> Network:
    _require_all_fields(Network, plain)
    arrays = {name: np.array(plain[name], np.float32) for name in plain.keys() - {"inputs"}}
    return Network(inputs=plain["inputs"], **arrays)


def _require_all_fields(stored_class: type, plain: dict[str, Any]) -> None:
    """Refuse an unknown entry, and a missing one, whose default would change the forecasts."""
    differing = plain.keys() ^ {field.name for field in fields(stored_class)}
    if differing:
        raise KeyError(*sorted(differing))
