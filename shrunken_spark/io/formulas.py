"""Keep a spreadsheet from running the text of a CSV cell."""

from __future__ import annotations

import re

# What makes a spreadsheet take a cell for a formula.
FORMULA = r"^([=+\-@\t\r])"


def defused(text: str) -> str:
    return re.sub(FORMULA, r"'\1", text)


def restored(text: str) -> str:
    """Undo `defused`."""
    return text[1:] if text[:1] == "'" and re.match(FORMULA, text[1:]) else text
