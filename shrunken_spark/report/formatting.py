"""How the page and the summary write numbers and nouns."""

from __future__ import annotations

import math
from typing import Any

_MOST_VECTOR_ELEMENTS = 8


def number(value: Any) -> str:
    """Write a number with four significant digits, or as a whole number from 1,000 up to 1e12.

    A list is written as a vector.
    """
    if isinstance(value, list):
        elements = [number(element) for element in value[:_MOST_VECTOR_ELEMENTS]]
        if len(value) > _MOST_VECTOR_ELEMENTS:
            elements.append("…")
        return f"[{', '.join(elements)}]"
    if math.isinf(value):
        return "infinity"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def money(value: float) -> str:
    return f"{value:,.2f}"


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def span(first: str, last: str) -> str:
    """Write a range of dates or periods, or only one if both ends are the same."""
    return first if first == last else f"{first} to {last}"
