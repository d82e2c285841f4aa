"""Reads a mortality table or an improvement scale from a file of any supported kind.

A file of the Society of Actuaries (SOA), in XTbML or as its export, goes to `soa.py`. Any other file is
read as a grid of cells, whose figures `by_age.py` finds.
"""

import re

import numpy as np

from twolives.basis.mortality import CohortTable, Improvement, Table
from twolives.basis.published.age_meanings import heed_age_reached, heed_open_age
from twolives.basis.published.by_age import (
    NO_YEAR,
    FiguresByAge,
    implies_birth,
    read_durations,
    read_figures,
    score_ages,
)
from twolives.basis.published.choices import Choices
from twolives.basis.published.durations import check_not_by_issue, select_table
from twolives.basis.published.headings import open_grid
from twolives.basis.published.labels import measure_of
from twolives.basis.published.measures import heed_survivors, measure_held, mortality_column
from twolives.basis.published.rates import table_by_age, table_by_years
from twolives.basis.published.scales import scale_by_age, scale_by_years
from twolives.basis.published.sexes import only_sex, sex_of_entry
from twolives.basis.published.soa import published_scale, published_table
from twolives.basis.published.xtbml import SoaFile, is_export, read_export, read_xtbml
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid

_BIRTH = re.compile(r"years? of birth|birth[ _]year|cohort|g[ée]n[ée]ration|naissance|geburtsjahr|jahrgang", re.I)
"""Finds years of birth in a title: "Cohort life tables", "Tables par génération"."""
_CALENDAR = re.compile(r"calendar|period|kalender", re.I)
"""Finds calendar years in a title: "Period life tables"."""
_TREND = re.compile(r"λ|lambda|^F_?[12]? ?\([xy]\)", re.I)
"""Finds the heading of a trend that usually acts as exp(−rate): "λ", "F(x)", "F1(y)"."""


def _is_xml(data: bytes) -> bool:
    """Tell whether a file starts with "<", after any byte-order mark and spaces."""
    return data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def _open(data: bytes, choices: Choices) -> SoaFile | CellGrid:
    """Read a file as one of the SOA's if it is one, and otherwise as a grid of cells."""
    if _is_xml(data):
        choices.refuse("sheet", "decimal")
        file = read_xtbml(data)
    else:
        grid = open_grid(data, choices, lambda rows: 2 if is_export(rows) else score_ages(rows, choices))
        if not is_export(grid.rows):
            return grid
        file = read_export(grid)
    choices.refuse("column", "age_column", "where", "durations")
    choices.titles.append(file.name)
    if file.name:
        choices.notes.append(f'"{file.name}"')
    if choices.part:
        choices.notes.append(f"part {choices.part}")
    return file


def _are_years_of_birth(figures: FiguresByAge, choices: Choices) -> bool:
    """Tell whether a file's headings show its years to be years of birth, as "cohort" and "lx1950" do.

    The second form gives a warning, unless a key settles it, or the title or the figures bear it out.
    """
    if figures.of_birth and choices.years == "calendar":
        raise ReadError('years is "calendar", but its column of years is headed as years of birth')
    if not implies_birth(figures):
        return figures.of_birth

    def first_age(year: int) -> int:
        return min((age for age, figure in figures.by_year[year].items() if figure), default=0)

    # Generational tables start in one calendar year, so that older generations start at later ages.
    older_start_later = first_age(min(figures.by_year)) > first_age(max(figures.by_year))
    title_says_birth = _BIRTH.search(figures.block.titles) and not _CALENDAR.search(figures.block.titles)
    if choices.years is None and choices.year is None and not (title_says_birth or older_start_later):
        choices.warn(
            'the years in its headings are read as years of birth: set years = "birth" if they are, and else '
            'years = "calendar", or choose one with year'
        )
    return True


def _years_by_title(titles: str, choices: Choices) -> str | None:
    """Return "birth" or "calendar" if a file's titles say that of its years, and None if they say both or neither.

    Warn if the key `years` says otherwise, unless the title's word is only "period".
    """
    birth = _BIRTH.search(titles)
    calendar = _CALENDAR.search(titles)
    if birth and not calendar:
        reading, words = "birth", birth[0]
    elif calendar and not birth:
        reading, words = "calendar", calendar[0]
    else:
        return None
    if choices.years not in (None, reading) and words.lower() != "period":
        choices.warn(
            f'years is "{choices.years}", but its title says {words!r}: if the title is right, set years = "{reading}"',
            "years-against-title",
        )
    return reading


def heed_sex(choices: Choices) -> None:
    """Warn if the figures that were read are headed with another sex than the entry's, as "Females" for the entry M.

    Among the headings and titles that name one sex, the nearest to the figures counts.
    """
    entry_sex = sex_of_entry(choices.entry)
    nearest = next(filter(None, map(only_sex, choices.titles)), None)
    if entry_sex and nearest and nearest.sex != entry_sex:
        choices.warn(
            f"it serves the entry {choices.entry}, but the figures that are read are headed {nearest.word!r}: "
            f"check the file, and {choices.prefix}column",
            "other-sex",
        )


def read_table(data: bytes, choices: Choices) -> Table | CohortTable:
    """Read a mortality table from a file's bytes, and record in `choices` what was read and any warnings."""
    file = _open(data, choices)
    if isinstance(file, SoaFile):
        return published_table(file, choices)
    if choices.durations:
        choices.refuse("year", "years")
        return select_table(read_durations(file, choices), choices)
    figures = read_figures(file, choices, mortality_column)
    by_year = figures.by_year
    holds = measure_held(figures.block, figures.columns[0], by_year[min(by_year)])
    check_not_by_issue(figures.block)
    if holds == "l":
        heed_survivors(figures.block, figures.columns[0])
    year = choices.year if choices.year in by_year else max(by_year)
    heed_open_age(figures.block, figures.columns[0], by_year[year], holds)
    heed_age_reached(file, figures.block)
    if NO_YEAR in by_year:
        choices.refuse("year", "years")
        return table_by_age(by_year[NO_YEAR], holds, choices)
    of_birth = _are_years_of_birth(figures, choices)
    titled = _years_by_title(figures.block.titles, choices)
    return table_by_years(by_year, holds, choices, of_birth, titled)


def _scale_from_grid(grid: CellGrid, choices: Choices) -> Improvement:
    """Read an improvement scale from a grid with one column of rates, or with rates for each calendar year."""
    figures = read_figures(grid, choices, lambda block, among: block.only(among, "rate"))
    name = figures.columns[0].name
    if measure_of(name) in ("q", "l", "L", "p", "m"):
        raise ReadError(f"its column {name!r} holds mortality, not rates of improvement")
    if figures.of_birth:
        raise ReadError("its rates are by year of birth, and a scale's must be by calendar year")
    if choices.form is None and _TREND.search(name):
        choices.warn(
            f"{name!r} usually heads a trend that acts as exp(−rate), but it is read as 1 − rate: set "
            'improvement_form to "exponential" or "geometric"'
        )
    if NO_YEAR in figures.by_year:
        return scale_by_age(figures.by_year[NO_YEAR], choices)
    return scale_by_years(figures.by_year, choices)


def _warn_of_rising_mortality(choices: Choices) -> None:
    """Warn that most of a scale's rates are negative, unless `improvement_factor = 1` confirms it."""
    if choices.factor is None:
        choices.warn(
            "most of its rates are negative, so mortality rises: if the publisher shows improvement as negative, "
            "set improvement_factor = -1, and else improvement_factor = 1"
        )
    elif choices.factor < 0:
        choices.warn("improvement_factor makes most of its rates negative, so mortality rises: check its sign")
    elif choices.factor != 1:
        choices.warn(
            "most of its rates are negative, so mortality rises: if the publisher shows improvement as negative, "
            f"set improvement_factor = {-choices.factor:g}",
            "negative-improvement",
        )


def read_scale(data: bytes, choices: Choices) -> Improvement:
    """Read an improvement scale from a file's bytes, and record in `choices` what was read and any warnings."""
    file = _open(data, choices)
    scale = published_scale(file, choices) if isinstance(file, SoaFile) else _scale_from_grid(file, choices)
    rates = np.array(scale.rates)
    if (rates < 0).sum() > (rates > 0).sum():
        _warn_of_rising_mortality(choices)
    years = f" for {scale.first_year} to {scale.first_year + rates.shape[1] - 1}" if scale.first_year else ""
    factor = "" if choices.factor is None else f", times {choices.factor:g}"
    form = "exp(−rate)" if choices.form == "exponential" else "1 − rate"
    choices.notes.append(f"as rates of improvement{years}{factor}, each year acting as {form}")
    return scale
