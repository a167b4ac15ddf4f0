"""Find or start Spark. A session that is not ours is never reconfigured or stopped."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from shrunken_spark.bundle import ship_package, write_zip
from shrunken_spark.errors import STEP, InputError

log = logging.getLogger(__name__)

ARROW_BYTES = "spark.sql.execution.arrow.maxBytesPerBatch"
_LASTING_ON_DATABRICKS = r"/(Volumes|dbfs|Workspace(?!/Repos/\.internal/))/"
# YARN and Kubernetes set these for a driver that they host.
_HOSTED_DRIVER = ("SPARK_YARN_STAGING_DIR", "SPARK_DRIVER_BIND_ADDRESS")


@contextlib.contextmanager
def spark_session(master: str | None) -> Iterator[Any]:
    from pyspark.sql import SparkSession

    log.info("Starting Spark", extra=STEP)
    if (active := SparkSession.getActiveSession()) is not None:
        if master:
            log.warning("A Spark session is already active, so --master is ignored.")
        ship_package(active)
        yield active
    elif "DATABRICKS_RUNTIME_VERSION" in os.environ:
        yield SparkSession.builder.getOrCreate()
    else:
        with tempfile.TemporaryDirectory(prefix="shrunken-spark-") as scratch:
            session = _start(SparkSession.builder, master, Path(scratch))
            try:
                ship_package(session)
                yield session
            finally:
                with contextlib.suppress(Exception):  # a dead JVM must not hide why it died
                    session.stop()


def is_temporary(session: Any, path: str | os.PathLike[str] = ".") -> bool:
    """Whether a local path, by default the working folder, vanishes with the driver.

    `session` is None on the local engine.
    """
    place = Path(os.path.abspath(path))
    if "DATABRICKS_RUNTIME_VERSION" in os.environ:
        return not re.match(_LASTING_ON_DATABRICKS, f"{place.as_posix()}/")
    if not _is_driver_hosted(session):
        return False
    # A volume that is mounted into the driver's container is another device than its own disks.
    existing = next(folder for folder in (place, *place.parents) if folder.exists())
    own = (os.curdir, os.sep, tempfile.gettempdir())
    return existing.stat().st_dev in {os.stat(folder).st_dev for folder in own}


def _is_driver_hosted(session: Any) -> bool:
    try:
        conf = session.sparkContext.getConf()
    except Exception:  # the local engine and Spark Connect have no context
        return any(name in os.environ for name in _HOSTED_DRIVER)
    # Inside its pod, a driver on Kubernetes is started in client mode.
    is_in_pod = conf.get("spark.kubernetes.submitInDriver") == "true"
    return is_in_pod or conf.get("spark.submit.deployMode") == "cluster"


def _start(builder: Any, master: str | None, scratch: Path) -> Any:
    if remote := master if (master or "").startswith("sc://") else os.environ.get("SPARK_REMOTE"):
        return builder.remote(remote).getOrCreate()
    if master:
        builder = builder.master(master)
    if "PYSPARK_GATEWAY_PORT" not in os.environ:  # else spark-submit has set everything up
        given = _given_confs()
        defaults = {"spark.ui.showConsoleProgress": "false", "spark.app.name": "shrunken-spark"}
        if master.startswith("local") if master else not has_master():
            defaults |= _embedded_defaults()
        for name, value in defaults.items():
            if name not in given and name.removeprefix("spark.").replace(".", "-") not in given:
                builder = builder.config(name, value)
    try:
        with _stderr_to(scratch / "spark.log"):
            session = builder.getOrCreate()
    except Exception as error:
        lines = [*(scratch / "spark.log").read_text(errors="replace").splitlines(), str(error)]
        cause = next((line for line in lines if re.search("Error|Exception", line)), lines[-1])
        raise InputError(
            f"Spark did not start: {cause.strip():.400}. Check --master and that 'java -version' "
            "gives 17 or later, or use --engine local."
        ) from None
    context = session.sparkContext
    if not context.getConf().contains("spark.log.level"):
        context.setLogLevel("OFF")
    if not context.getConf().contains(ARROW_BYTES):
        # Under any other limit, Spark 4 measures the whole Arrow batch again after each row.
        session.conf.set(ARROW_BYTES, str(2**31 - 1))
    is_shipped = "shrunken_spark" in (context.getConf().get("spark.submit.pyFiles") or "")
    if not (is_shipped or context.master.startswith("local")):
        context.addPyFile(str(write_zip(scratch / "shrunken_spark.zip")))
    return session


def _embedded_defaults() -> dict[str, str]:
    """Also points the workers at this Python and this package, through the environment."""
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    home = str(Path(__file__).parents[2])
    if not home.endswith("-packages"):
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [home, os.getenv("PYTHONPATH")]))
    memory = 4 << 30
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return {
        "spark.ui.enabled": "false",
        "spark.python.sql.dataFrameDebugging.enabled": "false",  # it slows every column expression
        "spark.driver.host": os.environ["SPARK_LOCAL_IP"],
        "spark.driver.memory": os.getenv("SPARK_DRIVER_MEMORY", f"{max(memory // 3 >> 20, 1024)}m"),
        "spark.sql.shuffle.partitions": str(2 * (os.cpu_count() or 1)),
    }


def has_master() -> bool:
    """Whether Spark's own configuration names one."""
    return bool(re.search(r"--master|spark\.master", _given_confs()) or os.environ.get("MASTER"))


def _given_confs() -> str:
    return os.environ.get("PYSPARK_SUBMIT_ARGS", "") + _spark_defaults()


def _spark_defaults() -> str:
    folder = os.environ.get("SPARK_CONF_DIR") or os.path.join(os.getenv("SPARK_HOME", ""), "conf")
    try:
        return re.sub(r"#.*", "", (Path(folder) / "spark-defaults.conf").read_text())
    except OSError:
        return ""


@contextlib.contextmanager
def _stderr_to(path: Path) -> Iterator[None]:
    """A JVM started meanwhile inherits the file, which keeps its chatter off the screen."""
    sys.stderr.flush()
    screen = os.dup(2)
    try:
        with path.open("wb") as file:
            os.dup2(file.fileno(), 2)
        yield
    finally:
        os.dup2(screen, 2)
        os.close(screen)
