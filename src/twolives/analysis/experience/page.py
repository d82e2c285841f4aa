"""A study as one HTML page."""

import itertools
from collections.abc import Callable, Iterator, Mapping

import polars as pl

from twolives.analysis.experience import result
from twolives.analysis.experience.exposure import SINCE_DEATH
from twolives.analysis.experience.result import Experience
from twolives.io.pages import svg
from twolives.io.pages.markup import text
from twolives.io.pages.page import html_heading, html_list, html_page, html_record, html_section, html_table
from twolives.io.pages.plots import ChartLine, Panel
from twolives.io.pages.sections import Section

_FEWEST_EXPECTED, _AGE_BAND = 5, 5
_SEXES = {"M": "Men", "F": "Women", None: "Lives of unknown sex"}
_SPANS = list(itertools.pairwise((0, *SINCE_DEATH)))
_LATE = (
    "Deaths that are reported late lower the latest ratios. "
    "A partner's death that is never reported makes the widowed look married."
)


def _since(band: int) -> str:
    low, high = _SPANS[band]
    if high <= 1:
        return f"{12 * low:g} to {12 * high:g} months"
    return f"{low:g} to {high:g} years" if band + 1 < len(_SPANS) else f"over {low:g} years"


def _part(title: str, bands: pl.DataFrame, along: str, at: Callable[[int], float], name: Callable[[int], str]) -> str:
    """`bands` has `deaths` and `expected` by `sex`, `state` and `band`, which lies `at` some place along the axis."""
    bands, panels = bands.filter(pl.col("expected") > 0), []
    for (sex,), of_sex in bands.filter(pl.col("expected") >= _FEWEST_EXPECTED).group_by("sex", maintain_order=True):
        lines = [
            ChartLine(str(state), list(map(at, own["band"])), (100 * own["deaths"] / own["expected"]).to_list())
            for (state,), own in of_sex.group_by("state", maintain_order=True)
        ]
        panels.append(Panel(_SEXES[sex], along, "actual over expected, in %", lines))
    rows = [
        [sex or "any", state, name(band), f"{deaths:,.0f}", f"{expected:,.1f}", *result.ratio(deaths, expected)]
        for sex, state, band, deaths, expected in bands.iter_rows()
    ]
    table = Section("", ["sex", "state", along, "deaths", "expected", "ratio", "95% interval"], rows, labels=3)
    drawn = f"A point needs {_FEWEST_EXPECTED} expected deaths." if panels else f"There are {result.TOO_FEW}."
    return (
        f'<h2>{title}</h2><div class="charts">{"".join(map(svg.lines, panels))}</div><p class="note">{drawn}</p>'
        f"<details><summary>The figures, with intervals</summary>{html_table(table)}</details>"
    )


def _parts(found: Experience, tables: Mapping[str, pl.DataFrame], report: Mapping[str, str]) -> Iterator[str]:
    yield html_heading("Actual against expected deaths", report) + f"<p>{text(result.headline(found))}.</p>"
    if found.warnings:
        yield "<h2>Warnings</h2>" + html_list(found.warnings)
    yield html_section(result.ratios(tables["totals"])) + f'<p class="note">{_LATE}</p>'
    lines = text("\n".join(result.dependence_lines(tables["totals"])))
    yield f"<h3>The factors that would match, by lives</h3><pre>{lines}</pre>"
    bands = found.table.group_by("sex", "state", band=pl.col("age") // _AGE_BAND * _AGE_BAND)
    ages = result.in_order(bands.agg(pl.sum("deaths", "expected")).sort("band"))
    yield _part("By age", ages, "age", lambda age: age + _AGE_BAND / 2, lambda age: f"{age} to {age + _AGE_BAND - 1}")
    yield _part("By calendar year", tables["years"], "year", float, str)
    middles = [(low + min(high, 1.5 * SINCE_DEATH[-2])) / 2 for low, high in _SPANS]
    yield _part("By time since the partner's death", tables["since"], "years widowed", middles.__getitem__, _since)
    yield "<p>If that ratio falls, bereavement fades: see bereavement and half_life under [dependence].</p>"
    yield "<h2>Provenance</h2>" + html_record("The basis and the inputs", found.provenance)
    yield f"<p>twolives {found.provenance['version']}.</p>"


def render(found: Experience, tables: Mapping[str, pl.DataFrame], report: Mapping[str, str]) -> str:
    """`tables` has the "totals" by sex and state, and those in bands of "years" and of the time "since" a death."""
    return html_page(report.get("title") or "Actual against expected deaths", _parts(found, tables, report))
