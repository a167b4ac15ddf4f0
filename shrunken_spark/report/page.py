"""Render the findings as one HTML page."""

from __future__ import annotations

import os
from dataclasses import dataclass
from importlib import resources

from shrunken_spark import io
from shrunken_spark.evaluation.exception_list import SERIES_PER_CRITERION
from shrunken_spark.report import (
    budget_wording,
    exception_table,
    formatting,
    overview,
    tables,
    wording,
)
from shrunken_spark.report.findings import Findings
from shrunken_spark.version import __version__

_MOST_POOLS = 12


@dataclass(frozen=True, repr=False)
class Report:
    """A self-contained HTML page. A notebook shows it inline."""

    html: str
    _headline: str

    def __repr__(self) -> str:
        return f"Report({self._headline!r})"

    def _repr_html_(self) -> str:
        body_start = self.html.index("<body>") + len("<body>")
        return self.html[body_start : self.html.rindex("</body>")]

    def save(self, path: str | os.PathLike[str]) -> None:
        io.write_text(path, self.html)


def render(findings: Findings) -> Report:
    import jinja2

    from shrunken_spark.report import charts  # Matplotlib is slow to import.

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read_template),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"number": formatting.number, "count": "{:,}".format}
    headline = overview.headline(findings)
    html = environment.get_template("page.html.j2").render(
        **vars(findings),  # The templates use each field by its name, such as `backtest`.
        findings=findings,
        settings=findings.model.settings,
        facts=findings.model.facts,
        headline=headline,
        charts=charts,
        wording=wording,
        budget_wording=budget_wording,
        overview=overview,
        tables=tables,
        exception_table=exception_table,
        series_per_criterion=SERIES_PER_CRITERION,
        pools=findings.model.pools.sort_values("series", ascending=False, kind="stable"),
        most_pools=_MOST_POOLS,
        version=__version__,
    )
    return Report(html, headline)


def _read_template(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")
