"""Writes an experience study's report: one HTML page, with charts of actual over expected deaths."""

import itertools
from collections.abc import Callable, Iterator, Mapping

import polars as pl

from twolives.analysis.experience import result
from twolives.analysis.experience.exposure import SINCE_DEATH
from twolives.analysis.experience.result import Experience
from twolives.basis.basis import Basis
from twolives.io.pages import svg
from twolives.io.pages.markup import text
from twolives.io.pages.page import html_heading, html_list, html_page, html_record, html_section, html_table
from twolives.io.pages.plots import ChartLine, Panel
from twolives.io.pages.sections import Section

_FEWEST_EXPECTED = 5
"""The fewest expected deaths for which a point is drawn."""
_AGE_BAND = 5
"""The width of a band of ages, in years."""
_SEXES = {"M": "Men", "F": "Women", None: "Lives of unknown sex"}
_SPANS = list(itertools.pairwise((0, *SINCE_DEATH)))
"""The start and the end of each band of years since a partner's death."""
_LATE = (
    "Deaths that are reported late lower the latest ratios. "
    "A partner's death that is never reported makes the widowed look married."
)


def _span_name(band: int) -> str:
    """Return the name of a band of time since a partner's death, such as "3 to 6 months"."""
    low, high = _SPANS[band]
    if high <= 1:
        return f"{12 * low:g} to {12 * high:g} months"
    return f"{low:g} to {high:g} years" if band + 1 < len(_SPANS) else f"over {low:g} years"


def _span_middle(band: int) -> float:
    """Return the years at which such a band is drawn. The last has no end, so it is cut at 1.5 times its start."""
    low, high = _SPANS[band]
    return (low + min(high, 1.5 * SINCE_DEATH[-2])) / 2


def _panels(bands: pl.DataFrame, axis: str, position: Callable[[int], float]) -> list[Panel]:
    """Return a chart of the ratios for each sex, with a line for each state."""
    panels = []
    for (sex,), of_sex in bands.filter(pl.col("expected") >= _FEWEST_EXPECTED).group_by("sex", maintain_order=True):
        lines = []
        for (state,), of_state in of_sex.group_by("state", maintain_order=True):
            percentages = 100 * of_state["deaths"] / of_state["expected"]
            lines.append(ChartLine(str(state), list(map(position, of_state["band"])), percentages.to_list()))
        panels.append(Panel(_SEXES[sex], axis, "actual over expected, in %", lines))
    return panels


def _ratios_in_bands(
    title: str, bands: pl.DataFrame, axis: str, position: Callable[[int], float], name: Callable[[int], str]
) -> str:
    """Return the HTML of one part of the page: the charts of the ratios in some bands, and a table of their figures.

    `bands` has `deaths` and `expected` by `sex`, `state` and `band`. The two functions give a band's `position` on the
    `axis`, and its `name` in the table.
    """
    bands = bands.filter(pl.col("expected") > 0)
    panels = _panels(bands, axis, position)
    rows = [
        [sex or "any", state, name(band), f"{deaths:,.0f}", f"{expected:,.1f}", *result.ratio(deaths, expected)]
        for sex, state, band, deaths, expected in bands.iter_rows()
    ]
    table = Section("", ["sex", "state", axis, "deaths", "expected", "ratio", "95% interval"], rows, labels=3)
    drawn = f"A point needs {_FEWEST_EXPECTED} expected deaths." if panels else f"There are {result.TOO_FEW}."
    return (
        f'<h2>{title}</h2><div class="charts">{"".join(map(svg.lines, panels))}</div><p class="note">{drawn}</p>'
        f"<details><summary>The figures, with intervals</summary>{html_table(table)}</details>"
    )


def _parts(experience: Experience, tables: Mapping[str, pl.DataFrame], basis: Basis) -> Iterator[str]:
    """Yield the HTML of the page's parts, from top to bottom."""
    yield html_heading("Actual against expected deaths", basis.report) + f"<p>{text(result.headline(experience))}.</p>"
    if experience.warnings:
        yield "<h2>Warnings</h2>" + html_list(experience.warnings)
    yield html_section(result.ratios(tables["totals"])) + f'<p class="note">{_LATE}</p>'
    if by := experience.provenance["by"]:
        yield html_section(result.ratios(tables["groups"], by), level=3)
    yield "<h3>The factors that would match, by lives</h3>"
    for words, lines in result.proposals(tables["totals"], basis):
        toml = "\n".join(lines)
        yield f"<p>{text(words)}</p><pre>{text(toml)}</pre>"
    bands = experience.table.group_by("sex", "state", band=pl.col("age") // _AGE_BAND * _AGE_BAND)
    ages = result.in_order(bands.agg(pl.sum("deaths", "expected")).sort("band"))
    yield _ratios_in_bands(
        "By age",
        ages,
        "age",
        position=lambda age: age + _AGE_BAND / 2,
        name=lambda age: f"{age} to {age + _AGE_BAND - 1}",
    )
    yield _ratios_in_bands("By calendar year", tables["years"], "year", position=float, name=str)
    yield _ratios_in_bands(
        "By time since the partner's death", tables["since"], "years widowed", position=_span_middle, name=_span_name
    )
    yield "<p>If that ratio falls, bereavement fades: see bereavement and half_life under [dependence].</p>"
    yield "<h2>Provenance</h2>" + html_record("The basis and the inputs", experience.provenance)
    yield f"<p>twolives {experience.provenance['version']}.</p>"


def render(experience: Experience, tables: Mapping[str, pl.DataFrame], basis: Basis) -> str:
    """Return the report's HTML.

    `tables` has the "totals" by sex and state, the same by "groups", and those in bands of "years" and of the time
    "since" a partner's death.
    """
    return html_page(basis.report.get("title") or "Actual against expected deaths", _parts(experience, tables, basis))
