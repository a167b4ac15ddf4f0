"""What a fit learned beside its rule, and how that is stored."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from shrunken_spark.forecasting.api import ForecastParameters
from shrunken_spark.mathematics.panels.tails import Tail, tail_from_plain
from shrunken_spark.ordering.api import Calibration


@dataclass(frozen=True)
class Learned:
    """The parameters of any forecast, the tail of sold-out periods, and the orders' calibration.

    tail: only in a model without a forecast, because a forecaster holds its own.
    """

    forecasting: ForecastParameters | None = None
    tail: Tail | None = None
    ordering: Calibration = field(default_factory=Calibration)

    def to_plain(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Learned:
        forecasting = plain["forecasting"]
        tail = plain["tail"]
        return cls(
            forecasting=None if forecasting is None else ForecastParameters.from_plain(forecasting),
            tail=None if tail is None else tail_from_plain(tail),
            ordering=_calibration_from(plain["ordering"]),
        )


def _calibration_from(plain: dict[str, Any]) -> Calibration:
    """Rebuild a calibration, whose tuples JSON holds as lists."""
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in plain.items()
    }
    return Calibration(**fields)
