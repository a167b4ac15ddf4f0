"""How far the current step has come. The command shows it as a bar."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Iterator
from typing import Any

log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LOOKS = 0.25


def advance(done: int, total: int) -> None:
    log.debug("%d of %d", done, total, extra={"share": done / max(total, 1)})


@contextlib.contextmanager
def following(session: Any) -> Iterator[None]:
    """Report the share of Spark's running tasks that have ended, if anyone listens."""
    with contextlib.ExitStack() as stack:
        if log.isEnabledFor(logging.DEBUG):
            with contextlib.suppress(Exception):  # a platform may offer neither way
                is_connect = ".connect." in type(session).__module__
                (_listen if is_connect else _poll)(session, stack)
        yield


def _listen(session: Any, stack: contextlib.ExitStack) -> None:
    def handler(stages: Any = None, **_: Any) -> None:
        if stages:
            advance(sum(s.num_completed_tasks for s in stages), sum(s.num_tasks for s in stages))

    session.registerProgressHandler(handler)
    stack.callback(session.removeProgressHandler, handler)


def _poll(session: Any, stack: contextlib.ExitStack) -> None:
    tracker, is_over = session.sparkContext.statusTracker(), threading.Event()

    def watch() -> None:
        with contextlib.suppress(Exception):  # the job says what failed
            while not is_over.wait(_SECONDS_BETWEEN_LOOKS):
                if stages := list(
                    filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds()))
                ):
                    advance(
                        sum(s.numCompletedTasks for s in stages), sum(s.numTasks for s in stages)
                    )

    threading.Thread(target=watch, daemon=True).start()
    stack.callback(is_over.set)
