"""Reads a cell that labels a row or a column as an age, a year, a maturity or a measure of mortality."""

import functools
import re
import unicodedata

from twolives.io.reading.text import plain

OLDEST = 200
"""A larger number is not an age or a maturity in years."""
_UNIT = r"(?: ?(?:years?|yrs?|y|jahren?|jahr|ans?|años?|anos?|anni|anno|jaar|år|lat)\.?(?: old| of age)?)?"
"""The unit that may follow an age: " years old", " Jahre", " ans"."""
_OPEN = (
    r"(?: ?\+| (?:and|or|&) (?:over|older|above|more|up|under|younger|below|less)| (?:und|oder|u\.) (?:mehr|älter)"
    r"| (?:et|ou) plus| [yo] más| e (?:più|oltre|mais)| (?:en|of) (?:ouder|meer))?"
)
"""The words that may make an age the last or the first of its table: "+", " and over", " und älter"."""
_AGE = re.compile(rf"(?:age ?|y|y_[gl]e|[≤≥] ?|[<>]= ?)?(\d{{1,3}})(?:[.,]0+)?{_UNIT}{_OPEN}{_UNIT}")
"""One age: "65", "65.0", "age 65", "65 years", "100+", "≤ 20", and Eurostat's "Y65" and "Y_GE85"."""
_AND_OVER = re.compile(r"[+≥>]|y_ge|over|older|above|more|up|mehr|älter|plus|más|più|oltre|mais|ouder|meer")
"""Finds, in an age, the sign that it stands for all higher ages too."""
_BELOW = re.compile(rf"(?:< ?|y_lt|(?:under|unter|less than|moins de?|menos de) )(\d{{1,3}}){_UNIT}")
"""The age below a number: "< 1", "under 1 year", and Eurostat's "Y_LT1"."""
_SPAN = re.compile(rf"(\d{{1,3}}) ?(?:[-‐–—−]|to|bis unter) ?(\d{{1,3}}){_UNIT}")
"""Two ages: "97-98", "1 to 4", "0 bis unter 1"."""
_YEAR = re.compile(
    r"(?:[≥≤]|[<>]=)?([a-z_]*?(?:\([xy]\))?)_?\(?([12]\d{3})(?:\.0+)?\)?"
    r"(?:_?\+|_(?:and|or|&)_(?:later|after|beyond|over|before|earlier)|_onwards?|_?ff\.?)?"
)
"""A year with any letters before it, in a heading that `plain` has tidied: "lx1950", "2032+", "2032_and_later"."""
_TENOR = re.compile(r"(\d{1,4}(?:[.,]\d{1,2})?) ?(?:(y|yrs?|years?|jahre?|ans?)|m|mos?|mths?|months?|monate?|mois)")
"""A number and its unit: "10Y", "6 months". The second group matches only if the unit is years."""
_MEASURE = re.compile(r"(?:^|_|\[|\()n?([qlp])(?:_?[xy]|\([xy]\)|$|(?=_?\d{4}$))(?:$|_|[\])]$|\d{4}$)")
"""The symbols q, l and p in a heading: "q", "nqx", "l(x)", "male_qx", "lx1950"."""
_SYMBOL = r"(?:^|[_\[(])n?(?:{})(?:_?[xy]|\([xy]\))(?:$|[_\])]|\d{{4}}$)"
"""The pattern of other symbols, whose letters go in the braces. These count only with an x or a y after them."""
_CENTRAL = re.compile(_SYMBOL.format("m") + r"|central_(death_|mortality_)?rate")
"""The heading of central rates of death: "mx", "m(x)", "central_death_rate"."""
_OTHER = re.compile(
    _SYMBOL.format("mu|μ|d|e|a|t") + r"|^(mu|μ|deaths|exposures?)$|expecta(ncy|tion)|lebenserwartung"
    r"|person_years|years_lived|force_of_mortality"
)
"""The headings of a life table's other columns: "dx", "ex", "mu", "deaths", "life_expectancy"."""
_CAPITAL_L = re.compile(r"(?<![A-Za-mo-z])L[ _(]?[xy]")
"""A capital L in a heading as it is written: "Lx", "nLx", "L(x)"."""


def _text(cell: str) -> str:
    """Return a cell's text in lower case, with single spaces."""
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


def number_of(cell: str) -> float | None:
    """Return the plain number in a cell, such as "0.5" or "0,5", or None if it holds something else.

    Either decimal mark is taken, so this serves to tell what kind of label a cell is, and not to read figures.
    """
    try:
        return float(cell.replace(",", ".")) if "_" not in cell else None
    except ValueError:
        return None


@functools.lru_cache(maxsize=1024)
def ages_of(cell: str) -> range | None:
    """Return the ages that a cell stands for, or None if it is no age.

    An open age, such as "100+" or "≤ 20", is that one age. A span leaves out its end, so "97-98" is age 97 alone.
    """
    text = _text(cell).rstrip("*† ")  # the marks of footnotes
    scientific = number_of(text) if "e" in text else None  # a workbook may hold 65 as 6.5e1
    if scientific is not None and scientific.is_integer():
        first = int(scientific)
        end = first + 1
    elif match := _AGE.fullmatch(text):
        first = int(match[1])
        end = first + 1
    elif match := _BELOW.fullmatch(text):
        end = int(match[1])
        first = end - 1
    elif match := _SPAN.fullmatch(text):
        first = int(match[1])
        end = int(match[2])
    else:
        return None
    return range(first, end) if 0 <= first < end <= OLDEST else None


def is_open_age(cell: str, age: int) -> bool:
    """Tell whether a cell stands for an age and all higher ones, as "95+" and "95 or over" do for 95."""
    return ages_of(cell) == range(age, age + 1) and _AND_OVER.search(_text(cell)) is not None and not number_of(cell)


def year_of(heading: str) -> tuple[str, int] | None:
    """Return the letters before a heading's year, and the year, or None if the heading is no year.

    So "lx1950" gives ("lx", 1950), and "2032+" gives ("", 2032).
    """
    if len(heading) >= 80:
        return None
    match = _YEAR.fullmatch(plain(heading).rstrip("*†"))
    return (match[1], int(match[2])) if match else None


def tenor_of(cell: str) -> float | None:
    """Return in years a maturity that is written with its unit, such as "6M" or "10 years", and otherwise None."""
    match = _TENOR.fullmatch(_text(cell))
    if not match:
        return None
    number = float(match[1].replace(",", "."))
    return number if match[2] else number / 12


def measure_of(heading: str) -> str | None:
    """Return the measure of mortality that a heading names, or None if it names none.

    - "q" and "p" are the probabilities of dying within a year and of surviving it.
    - "l" is the survivors, and "L" is the capital, which may mean years lived instead.
    - "m" is the central rate of death.
    - "other" is any other column of a life table, such as ex or dx.
    """
    name = plain(heading)
    if match := _MEASURE.search(name):
        if match[1] == "l" and _CAPITAL_L.search(heading):
            return "L"
        return match[1]
    if _CENTRAL.search(name):
        return "m"
    if _OTHER.search(name):
        return "other"
    return None
