"""Show the package's log on standard error: steps as a bar on a terminal, and else as lines."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

from shrunken_spark import progress
from shrunken_spark.io import redact

_CHATTY = (
    "mlflow",
    "alembic",
    "urllib3",
    "py4j",
    "SQLQueryContextLogger",
    "DataFrameQueryContextLogger",
)


class _Progress(logging.Handler):
    """`bar` is None where standard error is no terminal."""

    def __init__(self, bar: Any) -> None:
        super().__init__()
        self.bar, self.started, self.step = bar, time.monotonic(), ""
        self.task = bar and bar.add_task("Starting", total=None)

    def emit(self, record: logging.LogRecord) -> None:
        message = redact(record.getMessage())
        if (share := getattr(record, "share", None)) is not None:
            if self.bar:
                # A step can have several jobs, and a full bar would stop its clock.
                self.bar.update(self.task, total=1.0001, completed=share)
        elif not getattr(record, "is_step", False):
            print(("warning: " if record.levelno > logging.INFO else "") + message, file=sys.stderr)
        elif message != self.step:  # one step can take several passes
            self._begin(message)

    def _begin(self, step: str) -> None:
        self.step = step
        if self.bar is None:
            print(f"[{time.monotonic() - self.started:5.1f} s] {step}", file=sys.stderr)
        else:
            self.bar.remove_task(self.task)
            self.task = self.bar.add_task(step, total=None)


def _bar() -> Any:
    from rich import progress as parts
    from rich.console import Console

    columns = parts.BarColumn(24), parts.TaskProgressColumn(), parts.TimeElapsedColumn()
    step = parts.TextColumn("{task.description}", markup=False)
    return parts.Progress(*columns, step, console=Console(stderr=True), transient=True)


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        bar = None
        if sys.stderr.isatty():
            bar = stack.enter_context(_bar())
            stack.callback(progress.log.setLevel, progress.log.level)
            progress.log.setLevel(logging.DEBUG)
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="pyspark|mlflow|sqlalchemy|pydantic")
        package, handler = logging.getLogger("shrunken_spark"), _Progress(bar)
        stack.callback(package.setLevel, package.level)
        stack.callback(setattr, package, "propagate", package.propagate)
        stack.callback(package.removeHandler, handler)
        package.setLevel(logging.INFO)
        package.propagate = False
        package.addHandler(handler)

        # MLflow and PySpark set their loggers up when imported, which would undo a level set now.
        create = logging.getLogRecordFactory()

        def quietly(name: str, level: int, *rest: Any, **named: Any) -> logging.LogRecord:
            is_chatter = bool(name) and name.startswith(_CHATTY)
            return create(name, -1 if is_chatter else level, *rest, **named)

        logging.setLogRecordFactory(quietly)
        stack.callback(logging.setLogRecordFactory, create)
        yield
