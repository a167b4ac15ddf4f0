"""Find the flags that have no effect on a command, and explain each."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from shrunken_spark import io
from shrunken_spark.commands.required_settings import (
    is_on,
    set_names,
    swept_names,
    uses_saved_model,
)
from shrunken_spark.commands.setting_groups import (
    METHOD,
    DateOptions,
    OrderOptions,
    names_own_problem,
)
from shrunken_spark.errors import InputError
from shrunken_spark.evaluation.plan import BacktestPlan
from shrunken_spark.series.layout import ORDER_TERMS
from shrunken_spark.settings import converted, flag, items

# Under this key of the flags, the parser lists (name, earlier value) for each repeated flag.
OVERRIDDEN = "overridden_flags"

# What someone who gives one of a backtest's flags to another command most likely wanted.
_LIKELY_INTENT = {
    "horizon": "For a decision that lasts several periods, give --cover; for one each, --ahead.",
    "windows": "To fit on the last so many periods, give --window.",
    "min_observations": "Every series gets a decision; n_obs in the output tells the short ones.",
}
# For each setting that only some input formats use: those formats, and their name in a message.
_FORMATS_OF_SETTING = {
    "sheet": (("excel",), "workbooks"),
    "delimiter": (("csv",), "CSV files"),
    "encoding": (("csv", "jsonl"), "text files"),
    "header_row": (("csv", "excel"), "CSV files and workbooks"),
}

# Pairs of a setting that would have no effect, and the words that follow its flag in the message.
_Reasons = Iterator[tuple[str, str]]


class IgnoredFlag(NamedTuple):
    """`explanation` is a sentence that names the flag, followed by the fix."""

    flag: str
    explanation: str


def ignored_flags(
    command: str,
    values: Mapping[str, Any],
    flags: Mapping[str, Any],
    reads_stock: bool = False,
    saved_settings: Mapping[str, Any] | None = None,
) -> list[IgnoredFlag]:
    """Return each flag that has no effect.

    `values` are all the settings, and `flags` those from the command line. A configuration file's
    settings are never listed, since several commands may share the file. `saved_settings` are those
    of the model that the command applies, if it does not fit one.
    """
    reasons = {
        **dict(_input_reasons(command, values, flags)),
        **dict(_method_reasons(command, values)),
        **dict(_backtest_reasons(command, values, flags)),
        **dict(_order_reasons(command, values, reads_stock)),
        **dict(_result_reasons(command, values, flags)),
        **dict(_saved_model_reasons(flags, saved_settings or {})),
    }
    ignored = overridden_flags(flags)
    for name in flags:
        if name in reasons:
            ignored.append(IgnoredFlag(flag(name), f"{flag(name)} {reasons[name]}"))
    return ignored


def overridden_flags(flags: Mapping[str, Any]) -> list[IgnoredFlag]:
    """Return each flag whose value was replaced by a later one."""
    overridden = []
    for name, earlier in flags.get(OVERRIDDEN, ()):
        explanation = (
            f"{flag(name)} takes one value, so {earlier!r} gives way to the later "
            f"{flags[name]!r}. Give it once."
        )
        overridden.append(IgnoredFlag(flag(name), explanation))
    return overridden


def _input_reasons(command: str, values: Mapping[str, Any], flags: Mapping[str, Any]) -> _Reasons:
    has_format_flags = any(name in flags for name in _FORMATS_OF_SETTING)
    input_format = _input_format(values) if has_format_flags else None
    for name, (formats, description) in _FORMATS_OF_SETTING.items():
        if input_format and input_format not in formats:
            fix = "Drop it, or correct --input or --input-format."
            yield name, f"is for {description}, and is ignored for this {input_format} input. {fix}"

    conditions = map(io.parse_condition, io.filter_conditions(values.get("filter")))
    filters_dates = any(condition.kind == "date" for condition in conditions)
    reads_dates = filters_dates or "date" in set_names(values) or uses_saved_model(command, values)
    if not reads_dates:
        reason = "is ignored without a date column. Name it with --date."
        yield "time_zone", reason
        if values.get("wide") != "periods":
            yield "date_format", reason

    if values.get("max_unreadable") is None:
        yield "rejects", "stays empty, as no row may be set aside. Add --max-unreadable 0.01."


def _method_reasons(command: str, values: Mapping[str, Any]) -> _Reasons:
    if command == "decide" and not names_own_problem(values):
        for name in ("problem", "problem_arguments"):
            fix = "To change the problem, fit again with 'shrunken-spark run'."
            yield name, f"is ignored, as decide needs it only for a module:Class. {fix}"
    if values.get("period") != "week":
        yield "week_start", "is ignored unless days are summed to weeks. Add --period week."
    if not uses_saved_model(command, values) and "period" not in set_names(values):
        yield "partial_period", "is ignored unless rows are summed to periods. Add --period."
    if "pool_by" not in set_names(values):
        yield "min_pool_size", "is ignored with one pool. Name the pools with --pool-by."
    # The seed also draws the folds of the policy ks, and the sample for an anchor of vectors.
    has_other_draws = "ks" in items(values.get("policies")) or len(items(values.get("value"))) > 1
    if values.get("cv") == "loo" and not (has_other_draws or swept_names(values)):
        yield "seed", "is ignored, as --cv loo draws no folds. Drop it, or give --cv a number."


def _backtest_reasons(
    command: str, values: Mapping[str, Any], flags: Mapping[str, Any]
) -> _Reasons:
    if command != "backtest" and not is_on(values, "with_backtest"):
        for field in BacktestPlan.declared():
            intent = _LIKELY_INTENT.get(field.name, "")
            fix = f"{intent} For a backtest, add --with-backtest.".strip()
            yield field.name, f"belongs to a backtest, and is ignored here. {fix}"
    elif command != "backtest":
        if "window" not in set_names(values):
            yield "windows", "is ignored until the decisions have a window. Add --window."
    elif len(items(values.get("window"))) > 1:
        yield "windows", "is ignored, as --window lists several. Give only one of the two."
    elif "windows" in flags and str(values.get("window")) not in items(str(flags["windows"])):
        yield "window", "is ignored beside --windows. Add its value to that list."


def _order_reasons(command: str, values: Mapping[str, Any], reads_stock: bool) -> _Reasons:
    use_order = "For purchase orders, use 'shrunken-spark order'"
    if command != "order":
        for field in OrderOptions.declared():
            yield field.name, f"is ignored here. {use_order}."
        if not reads_stock:
            yield "stock", f"is ignored here, as no setting names a column. {use_order}."
    elif "open_orders" not in set_names(values):
        yield "due_date_format", "is ignored without open orders. Add --open-orders."
    if command == "run":
        yield "budget", f"is ignored here. {use_order}."
    if not uses_saved_model(command, values) and "shelf_life" not in set_names(values):
        yield "waste_cost", "is ignored, as no order can expire. Add --shelf-life."
    if command == "run" and not is_on(values, "with_backtest"):
        for name in (*ORDER_TERMS, "backorders", "time_unit", "supplier", "sold_first"):
            fix = f"{use_order}; for a level that lasts, --cover."
            yield name, f"is saved with the model, and leaves these stock levels as they are. {fix}"


def _result_reasons(command: str, values: Mapping[str, Any], flags: Mapping[str, Any]) -> _Reasons:
    if not is_on(values, "strict"):
        yield "allow", "is ignored, as no warning stops this job. Add --strict."
    if command == "order":
        yield "ahead", "is ignored, as an order looks as far as --lead-time and --review. Drop it."
    if command == "backtest":
        yield "future", "is ignored, as a backtest takes its covariates from the history. Drop it."
        yield "keep_history", "is ignored, as a backtest's table has no periods. Drop it."
        if "output" not in flags:
            yield "output_format", "is ignored without a place for the table. Add --output."
    if not is_on(values, "tracking", default=True):
        for name in ("experiment", "run_name"):
            yield name, "is for MLflow, and is ignored without tracking. Give --tracking."


def _saved_model_reasons(flags: Mapping[str, Any], saved_settings: Mapping[str, Any]) -> _Reasons:
    """List the flags that differ from the model's settings. One that agrees does no harm."""
    may_change = (*DateOptions.names(), "problem", "problem_arguments")
    for group in METHOD.values():
        for field in group.declared():
            name = field.name
            is_compared = name in flags and name in saved_settings and name not in may_change
            if is_compared and converted(field, flags[name]) != saved_settings[name]:
                fix = "To change it, fit again: give --keys and the other settings."
                yield name, f"is ignored, as the saved model has its own setting. {fix}"


def _input_format(values: Mapping[str, Any]) -> str | None:
    """The input's format, where it can be told without Spark. The reader reports a bad input."""
    with contextlib.suppress(InputError, OSError):
        options = io.InputOptions.pick(values)
        if options.input.startswith("table:"):
            return "table"
        if named_format := options.input_format or io.format_of(options.input):
            return named_format
        if path := io.local_path(options.input):
            is_delta = (path / "_delta_log").is_dir()
            return "delta" if is_delta else io.common_format(io.list_local(path))
    return None
