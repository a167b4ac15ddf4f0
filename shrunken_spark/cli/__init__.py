"""The `shrunken-spark` command. Nothing slow is imported until the arguments are known good."""

from __future__ import annotations

import contextlib
import logging
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from shrunken_spark.cli.console import showing_progress
from shrunken_spark.cli.memory import memory_explained
from shrunken_spark.cli.parser import COMMANDS, parse
from shrunken_spark.commands.flag_checks import overridden_flags
from shrunken_spark.errors import InputError
from shrunken_spark.io import redact

log = logging.getLogger(__name__)


def main(arguments: Sequence[str] | None = None, *, prefers_spark: bool = False) -> int:
    """Run a command, and return the exit status: 0, 2 for bad input, or 130 if interrupted.

    With `prefers_spark`, the engine `auto` is Spark for small files too.
    """
    try:
        with _termination_as_interrupt():
            _run(sys.argv[1:] if arguments is None else arguments, prefers_spark)
    except InputError as error:
        print(f"error: {redact(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0


def task() -> None:
    """The entry point of a Databricks wheel task, which takes any SystemExit for a failure.

    It returns on success and raises on failure. The command comes first, or is `run`.
    """
    arguments = sys.argv[1:]
    _run(arguments if arguments and arguments[0] in COMMANDS else ["run", *arguments], True)


@contextlib.contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Let a scheduler's SIGTERM end the MLflow run and remove drafts, as Ctrl-C does."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
        yield


def _run(arguments: Sequence[str], prefers_spark: bool) -> None:
    command, flags = parse(arguments)
    configured = {}
    if path := flags.pop("config", None):
        from shrunken_spark.commands.configuration import read_configuration

        configured = read_configuration(path)
    with memory_explained(), showing_progress():
        summary = _execute(command, configured, flags, prefers_spark)
    # A key or path that the terminal cannot encode must not fail a finished job.
    encoding = sys.stdout.encoding or "utf-8"
    print(summary.encode(encoding, "backslashreplace").decode(encoding))


def _execute(
    command: str, configured: dict[str, Any], flags: dict[str, Any], prefers_spark: bool
) -> str:
    if command == "reproduce":
        from shrunken_spark.paper.reproduce_settings import ReproduceOptions
        from shrunken_spark.paper.run import reproduce
        from shrunken_spark.tracking.runs import TrackingOptions

        for _, sentence in overridden_flags(flags):
            log.warning("%s", sentence)
        return reproduce(ReproduceOptions.pick(flags), TrackingOptions.pick(flags))
    from shrunken_spark.commands.dispatch import execute

    if command == "demo":
        from shrunken_spark.commands.demo import prepare_demo

        jobs = prepare_demo(flags).items()
        return "\n\n".join(execute(name, settings, flags, True) for name, settings in jobs)
    return execute(command, configured, flags, prefers_spark)
