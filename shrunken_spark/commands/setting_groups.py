"""The settings that belong to a job, and which settings each command takes."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import Field, dataclass
from typing import Any

from shrunken_spark import settings
from shrunken_spark.data_warnings import KINDS
from shrunken_spark.errors import InputError, quoted, suggestion
from shrunken_spark.estimator.estimator import ShrunkenSAA
from shrunken_spark.evaluation.plan import BacktestPlan
from shrunken_spark.io import InputOptions, OutputOptions, date_format_name, table_name
from shrunken_spark.mathematics.problems.newsvendor import Newsvendor
from shrunken_spark.settings import Settings, setting
from shrunken_spark.tracking.runs import TrackingOptions


def setting_name(key: Any) -> str:
    """A name as a user typed it, in lower case and with underscores for hyphens."""
    return str(key).strip().lower().replace("-", "_")


def names_own_problem(values: Mapping[str, Any]) -> bool:
    """Whether the setting `problem` names a class of the user's own, as module:Class."""
    return ":" in str(values.get("problem"))


def _keyword_arguments(value: Any) -> dict[str, Any]:
    if isinstance(value, str):
        try:
            value = json.loads(value)
        except ValueError:
            value = None
    if not isinstance(value, Mapping):
        raise ValueError('a mapping, on the command line in JSON: {"capacity": 40}')
    return dict(value)


def _schema_name(value: Any) -> str:
    name = settings.text(value)
    try:
        table_name(f"table:{name}")
    except InputError:
        raise ValueError("a schema, such as main.scratch, or none") from None
    return name


def _warning_kinds(value: Any) -> tuple[str, ...]:
    names = map(setting_name, settings.items(value))
    kinds = tuple(dict.fromkeys(name for name in names if name))
    if unknown := [kind for kind in kinds if kind not in KINDS]:
        raise InputError(
            f"allow names {quoted(unknown)}, which is no kind of warning."
            f"{suggestion(unknown[0], KINDS)} The kinds are {', '.join(sorted(KINDS))}."
        )
    return kinds


@dataclass(frozen=True)
class ProblemOptions(Settings):
    problem: str | None = setting(
        None, settings.text, "newsvendor (the default), squared-error, pricing, or module:Class."
    )
    choices: Any = setting(
        None,
        lambda value: tuple(map(settings.number, settings.items(value))),
        "The price list of the pricing problem.",
    )
    problem_arguments: Any = setting(None, _keyword_arguments, "Keyword arguments of module:Class.")


@dataclass(frozen=True)
class EngineOptions(Settings):
    engine: str = setting(
        "auto",
        settings.one_of("auto", "spark", "local"),
        "spark, local, or auto: Spark, but for small local files or where it cannot run.",
    )
    master: str | None = setting(
        None, settings.text, "A Spark master, or an sc:// address. Default: embedded."
    )
    scratch: str | None = setting(
        None,
        _schema_name,
        "The schema for scratch tables where Spark refuses to cache, or none. Default: the "
        "output table's, or else the current one.",
    )


@dataclass(frozen=True)
class ResultOptions(Settings):
    model: str | None = setting(
        None,
        settings.text,
        "The model file that run writes (default: beside the output) and decide reads. "
        "decide also takes runs:/ and models:/ addresses.",
    )
    report: str | None = setting(None, settings.text, "The HTML page. Default: beside the output.")
    with_backtest: bool = setting(False, settings.switch, "Let run include a backtest.")
    strict: bool = setting(False, settings.switch, "Stop at a warning, before anything is written.")
    allow: tuple[str, ...] = setting(
        (), _warning_kinds, "Kinds of warning that pass --strict, such as negative_stock."
    )


class DateOptions(Settings):
    """The estimator's settings that describe one input, which a saved model's job may change."""

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return ("partial_period", "stray_dates")

    @classmethod
    def declared(cls) -> list[Field[Any]]:
        return [field for field in ShrunkenSAA.declared() if field.name in cls.names()]


@dataclass(frozen=True)
class TableOptions(Settings):
    future: str | None = setting(
        None, settings.text, "A file or table with the coming periods' covariates or own forecast."
    )
    stock: str | None = setting(
        None,
        settings.text,
        "A file or table with the keys and on_hand. The rows of a series' bins add up.",
    )
    items: str | None = setting(
        None,
        settings.text,
        "A file or table with all or some of the keys, and columns that settings name.",
    )


@dataclass(frozen=True)
class OrderOptions(Settings):
    """Only `order` reads these, so other commands can share its configuration file."""

    open_orders: str | None = setting(
        None, settings.text, "A file or table with the keys, quantity and due_date."
    )
    due_date_format: str | None = setting(
        None, date_format_name, "As --date-format, for the open orders. Default: from their column."
    )
    as_of: str | None = setting(
        None,
        settings.day,
        "The morning on which the stock was counted and the order is placed: a date such as "
        "2025-06-26, or today. Default: the day after the sales end.",
    )


@dataclass(frozen=True)
class BudgetOptions(Settings):
    budget: float | None = setting(
        None,
        settings.amount,
        "The most that all lines may be worth together, at unit_cost. A backtest holds each order "
        "date to it.",
    )


@dataclass(frozen=True)
class DemoOptions(Settings):
    folder: str = setting("out/demo", settings.text, "Where the data and the results go.")
    stores: int = setting(
        500,
        settings.whole(1, 100_000),
        "The number of synthetic stores. The purchase orders are for about as many series.",
    )
    seed: int = setting(0, settings.whole(0, 2**63 - 1), "Seed of the synthetic data.")


# Each of these maps the title of a section in the help to its settings.
FILES: dict[str, type[Settings]] = {
    "input": InputOptions,
    "other tables": TableOptions,
    "output": OutputOptions,
}
RUNTIME: dict[str, type[Settings]] = {"engine": EngineOptions, "tracking": TrackingOptions}
METHOD: dict[str, type[Settings]] = {
    "series and pooling": ShrunkenSAA,
    "newsvendor": Newsvendor,
    "other problems": ProblemOptions,
    "backtest": BacktestPlan,
}
JOB: dict[str, type[Settings]] = {
    **FILES,
    "purchase orders": OrderOptions,
    "budget": BudgetOptions,
    **METHOD,
    "results": ResultOptions,
    **RUNTIME,
}


def names_in(groups: Mapping[str, type[Settings]]) -> list[str]:
    return [field.name for group in groups.values() for field in group.declared()]
