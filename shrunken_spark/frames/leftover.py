"""What the last call from Python left in Spark's cache: a fit's series, or a lazy result's rows.

`decide` takes a fit's series over if the rows are still the same.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# A cluster does not give up executors that hold cached data, so it is not held for long.
SECONDS_KEPT = 600


@dataclass(frozen=True)
class _Leftover:
    frame: weakref.ref[Any]
    contents: Any
    chunks: Any
    free: Callable[[], None]
    timer: threading.Timer


_held: list[_Leftover] = []


def hold(frame: Any, contents: Any, chunks: Any, free: Callable[[], None]) -> None:
    """`contents` is equal only for equal rows that are packed alike."""
    release()
    timer = threading.Timer(SECONDS_KEPT, release)
    timer.daemon = True
    _held.append(_Leftover(weakref.ref(frame), contents, chunks, free, timer))
    timer.start()


def find(frame: Any, contents: Any) -> Any:
    """The chunks, or None."""
    return next((x.chunks for x in _held[:] if x.frame() is frame and x.contents == contents), None)


def release() -> None:
    try:
        leftover = _held.pop()
    except IndexError:
        return
    leftover.timer.cancel()
    leftover.free()
