"""Declare a setting once, for the Python argument, the flag, the YAML key and the logged parameter.

These are plain dataclasses, not pydantic models: settings travel to executors, which have only
NumPy, pandas and PyArrow, and Databricks Runtime 15.4 ships a pydantic that we may not upgrade.

A converter takes a value from Python, YAML or the command line, and returns its canonical form.
It accepts that form as input too. For a bad value it raises `ValueError`, with a message that
completes the sentence "The setting must be ...".
"""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import math
import numbers
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from shrunken_spark.errors import InputError, quoted, suggestion

Converter = Callable[[Any], Any]
REQUIRED: Any = dataclasses.MISSING
S = TypeVar("S", bound="Settings")

_SWITCH_WORDS = {"true": True, "yes": True, "false": False, "no": False}
_ISO_SECONDS_LENGTH = len("2025-06-26T08:30:00")


def setting(default: Any, convert: Converter, help: str, *, common: bool = False) -> Any:
    """Declare a dataclass field as a setting. None is valid only where it is the default.

    A `common` setting is one of the few that a command's help lists first.
    """
    metadata = {"convert": convert, "help": help, "common": common}
    return dataclasses.field(default=default, metadata=metadata)


def flag(name: str) -> str:
    """The command-line flag of a setting."""
    return "--" + name.replace("_", "-")


class Settings:
    """Base of frozen dataclasses whose fields are settings, checked at construction."""

    def __post_init__(self) -> None:
        for field in self.declared():
            value = getattr(self, field.name)
            is_unset = value is None and field.default is None
            if not is_unset:
                object.__setattr__(self, field.name, converted(field, value))
        self.check()

    def check(self) -> None:
        """Refuse settings that contradict each other."""

    @classmethod
    def declared(cls) -> list[dataclasses.Field[Any]]:
        """The fields that are settings."""
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return [field for field in fields if "convert" in field.metadata]

    @classmethod
    def pick(cls: type[S], values: Mapping[str, Any], **others: Any) -> S:
        """Build from the entries of `values` that this class declares, and from `others`."""
        fields = cls.declared()
        required = [field.name for field in fields if field.default is REQUIRED]
        missing = [name for name in required if values.get(name) is None]
        if missing:
            flags = ", ".join(map(flag, missing))
            raise InputError(f"Missing {quoted(missing)}. Give {flags}, or set it in --config.")
        picked = {field.name: values[field.name] for field in fields if field.name in values}
        return cls(**picked, **others)

    def values(self) -> dict[str, Any]:
        """The value of every setting, by name."""
        return {field.name: getattr(self, field.name) for field in self.declared()}


def converted(field: dataclasses.Field[Any], value: Any) -> Any:
    """Return a setting's value in canonical form, or raise an error that says what it must be."""
    try:
        return field.metadata["convert"](value)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{field.name} must be {error}; got {reprlib.repr(value)}.") from None


def text(value: Any) -> str:
    """Text that is not empty. A path or an integer is converted to text."""
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise ValueError("text that is not empty (in YAML, put it in quotes)")
    return str(value)


def items(value: Any) -> list[Any]:
    """Read a list from an iterable, from text with commas, or from a lone value."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    if isinstance(value, Iterable) and not isinstance(value, Mapping):
        return list(value)
    return [value]


def names(value: Any) -> tuple[str, ...]:
    """A list of distinct texts."""
    texts = tuple(text(item) for item in items(value))
    if len(set(texts)) < len(texts):
        raise ValueError("a list without repeats")
    return texts


def switch(value: Any) -> bool:
    """A yes or no. On the command line it becomes the pair --name and --no-name."""
    word = str(value).lower()
    if word not in _SWITCH_WORDS:
        raise ValueError("true or false")
    return _SWITCH_WORDS[word]


def number(value: Any) -> float:
    """A number, which may be infinite but not NaN."""
    try:
        if not isinstance(value, bool) and not math.isnan(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("a number")


def amount(value: Any) -> float:
    """A finite number that is not negative, such as a cost."""
    with contextlib.suppress(ValueError):
        if 0 <= number(value) < math.inf:
            return number(value)
    raise ValueError("a number that is not negative")


def day(value: Any) -> str:
    """A date as ISO text, or the word "today"."""
    if isinstance(value, str) and value.strip().lower() == "today":
        return "today"
    # Cut off fractions of a second and a time zone, not all of which Python 3.10 can parse.
    date_and_time = str(value).strip()[:_ISO_SECONDS_LENGTH]
    try:
        return datetime.datetime.fromisoformat(date_and_time).date().isoformat()
    except ValueError:
        raise ValueError("a date such as 2025-06-26, or 'today'") from None


def whole(least: int, most: int) -> Converter:
    """Return the converter for a whole number from `least` to `most`."""

    def convert(value: Any) -> int:
        if isinstance(value, str) and value.strip().lstrip("-").isdecimal():
            value = int(value)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and least <= value <= most and value == int(value)):
            raise ValueError(f"a whole number from {least:,} to {most:,}")
        return int(value)

    return convert


def one_of(*options: str) -> Converter:
    """Return the converter for one of these lower-case options, written in any case."""

    def convert(value: Any) -> str:
        if isinstance(value, str) and value.lower() in options:
            return value.lower()
        expected = f"one of {quoted(options)}"
        hint = suggestion(value, options).strip()
        raise ValueError(f"{expected} ({hint})" if hint else expected)

    return convert
