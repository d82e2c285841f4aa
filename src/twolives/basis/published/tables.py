"""Reads a mortality table or an improvement scale from a file of any supported kind."""

import re

import numpy as np

from twolives.basis.mortality import CohortTable, Improvement, Table
from twolives.basis.published.by_age import Figures, fit, implies_birth, read_durations, read_figures
from twolives.basis.published.choices import Choices
from twolives.basis.published.durations import select_table
from twolives.basis.published.headings import open_grid
from twolives.basis.published.labels import measure_of
from twolives.basis.published.measures import holding, mortality_column
from twolives.basis.published.rates import scale_by_age, scale_by_years, table_by_age, table_by_years
from twolives.basis.published.sexes import only_sex, sex_of_entry
from twolives.basis.published.soa import published_scale, published_table
from twolives.basis.published.xtbml import Published, is_export, read_export, read_xtbml
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid

_BIRTH = re.compile(r"years? of birth|birth[ _]year|cohort|g[ée]n[ée]ration|naissance|geburtsjahr|jahrgang", re.I)
_CALENDAR = re.compile(r"calendar|period|kalender", re.I)
_TREND = re.compile(r"λ|lambda|^F_?[12]? ?\([xy]\)", re.I)


def _open(data: bytes, choices: Choices) -> Published | CellGrid:
    if data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
        choices.refuse("sheet", "decimal")
        file = read_xtbml(data)
    else:
        grid = open_grid(data, choices, lambda rows: 2 if is_export(rows) else fit(rows, choices))
        if not is_export(grid.rows):
            return grid
        file = read_export(grid)
    choices.refuse("column", "age_column", "where", "durations")
    choices.titles.append(file.name)
    choices.notes.extend([f'"{file.name}"'] * bool(file.name) + [f"part {choices.part}"] * bool(choices.part))
    return file


def _of_birth(figures: Figures, choices: Choices) -> bool:
    if figures.of_birth and choices.years == "calendar":
        raise ReadError('years is "calendar", but its column of years is headed as years of birth')
    if not implies_birth(figures):
        return figures.of_birth
    # Generational tables start in one calendar year, so that older generations start at later ages.
    starts = [min((age for age in ages if ages[age]), default=0) for _, ages in sorted(figures.by_year.items())]
    titled = _BIRTH.search(figures.block.titles) and not _CALENDAR.search(figures.block.titles)
    if choices.years is None and choices.year is None and not (titled or starts[0] > starts[-1]):
        choices.warn(
            'the years in its headings are read as years of birth: set years = "birth" if they are, and else '
            'years = "calendar", or choose one with year'
        )
    return True


def _titled(figures: Figures, choices: Choices) -> str | None:
    """What the file's own words say its years are, if they say one thing."""
    found = {
        reading: said
        for reading, words in (("birth", _BIRTH), ("calendar", _CALENDAR))
        if (said := words.search(figures.block.titles))
    }
    if len(found) != 1:
        return None
    ((reading, said),) = found.items()
    if choices.years not in (None, reading) and said[0].lower() != "period":
        choices.warn(
            f'years is "{choices.years}", but its title says {said[0]!r}: '
            f'if the title is right, set years = "{reading}"',
            "years-against-title",
        )
    return reading


def heed_sex(choices: Choices) -> None:
    """Warn where the nearest of the file's words that name one sex name another than the entry's."""
    own, said = sex_of_entry(choices.entry), next(filter(None, map(only_sex, choices.titles)), None)
    if own and said and said[0] != own:
        choices.warn(
            f"it serves the entry {choices.entry}, but the figures that are read are headed {said[1]!r}: "
            f"check the file, and {choices.prefix}column",
            "other-sex",
        )


def read_table(data: bytes, choices: Choices) -> Table | CohortTable:
    file = _open(data, choices)
    if isinstance(file, Published):
        return published_table(file, choices)
    if choices.durations:
        choices.refuse("year", "years")
        return select_table(*read_durations(file, choices))
    figures = read_figures(file, choices, mortality_column)
    holds = holding(figures.block, figures.columns[0], figures.by_year[min(figures.by_year)])
    if 0 not in figures.by_year:
        return table_by_years(figures.by_year, holds, choices, _of_birth(figures, choices), _titled(figures, choices))
    choices.refuse("year", "years")
    return table_by_age(figures.by_year[0], holds, choices)


def _scale(grid: CellGrid, choices: Choices) -> Improvement:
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
    by_year = figures.by_year
    return scale_by_age(by_year[0], choices) if 0 in by_year else scale_by_years(by_year, choices)


def read_scale(data: bytes, choices: Choices) -> Improvement:
    file = _open(data, choices)
    scale = published_scale(file, choices) if isinstance(file, Published) else _scale(file, choices)
    rates = np.array(scale.rates)
    if (rates < 0).sum() > (rates > 0).sum():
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
    years = f" for {scale.first_year} to {scale.first_year + rates.shape[1] - 1}" if scale.first_year else ""
    factor = "" if choices.factor is None else f", times {choices.factor:g}"
    form = "exp(−rate)" if choices.form == "exponential" else "1 − rate"
    choices.notes.append(f"as rates of improvement{years}{factor}, each year acting as {form}")
    return scale
