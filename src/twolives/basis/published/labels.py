"""What a single cell says, where it labels a row or a column: an age, a year, a maturity or a measure."""

import functools
import re
import unicodedata

from twolives.io.reading.text import plain

OLDEST = 200
"""A larger number is not an age or a maturity in years."""
_UNIT = r"(?: ?(?:years?|yrs?|y|jahren?|jahr|ans?|años?|anos?|anni|anno|jaar|år|lat)\.?(?: old| of age)?)?"
_OPEN = (
    r"(?: ?\+| (?:and|or|&) (?:over|older|above|more|up|under|younger|below|less)| (?:und|oder|u\.) (?:mehr|älter)"
    r"| (?:et|ou) plus| [yo] más| e (?:più|oltre|mais)| (?:en|of) (?:ouder|meer))?"
)
_AGE = re.compile(rf"(?:age ?|y|y_[gl]e|[≤≥] ?|[<>]= ?)?(\d{{1,3}})(?:[.,]0+)?{_UNIT}{_OPEN}{_UNIT}")
_BELOW = re.compile(rf"(?:< ?|y_lt|(?:under|unter|less than|moins de?|menos de) )(\d{{1,3}}){_UNIT}")
_SPAN = re.compile(rf"(\d{{1,3}}) ?(?:[-‐–—−]|to|bis unter) ?(\d{{1,3}}){_UNIT}")
_YEAR = re.compile(
    r"(?:[≥≤]|[<>]=)?([a-z_]*?(?:\([xy]\))?)_?\(?([12]\d{3})(?:\.0+)?\)?"
    r"(?:_?\+|_(?:and|or|&)_(?:later|after|beyond|over|before|earlier)|_onwards?|_?ff\.?)?"
)
_TENOR = re.compile(r"(\d{1,4}(?:[.,]\d{1,2})?) ?(?:(y|yrs?|years?|jahre?|ans?)|m|mos?|mths?|months?|monate?|mois)")
_MEASURE = re.compile(r"(?:^|_|\[|\()n?([qlp])(?:_?[xy]|\([xy]\)|$|(?=_?\d{4}$))(?:$|_|[\])]$|\d{4}$)")
_SYMBOL = r"(?:^|[_\[(])n?(?:{})(?:_?[xy]|\([xy]\))(?:$|[_\])]|\d{{4}}$)"
_CENTRAL = re.compile(_SYMBOL.format("m") + r"|central_(death_|mortality_)?rate")
_OTHER = re.compile(
    _SYMBOL.format("mu|μ|d|e|a|t") + r"|^(mu|μ|deaths|exposures?)$|expecta(ncy|tion)|lebenserwartung"
    r"|person_years|years_lived|force_of_mortality"
)


def _text(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


def number_of(cell: str) -> float | None:
    """A plain number under either decimal mark, to tell what kind of label it is."""
    try:
        return float(cell.replace(",", ".")) if "_" not in cell else None
    except ValueError:
        return None


@functools.lru_cache(maxsize=1024)
def ages_of(cell: str) -> range | None:
    """The ages that a cell stands for. An open age, such as "100+" or "≤ 20", is that age, and "97-98" is 97."""
    text = _text(cell).rstrip("*† ")
    if "e" in text and (number := number_of(text)) is not None and number.is_integer():
        first, end = int(number), int(number) + 1
    elif found := _AGE.fullmatch(text):
        first, end = int(found[1]), int(found[1]) + 1
    elif found := _BELOW.fullmatch(text):
        first, end = int(found[1]) - 1, int(found[1])
    elif found := _SPAN.fullmatch(text):
        first, end = int(found[1]), int(found[2])
    else:
        return None
    return range(first, end) if 0 <= first < end <= OLDEST else None


def year_of(heading: str) -> tuple[str, int] | None:
    """The letters before a heading's year, and the year: "lx1950", "2032+"."""
    found = _YEAR.fullmatch(plain(heading).rstrip("*†")) if len(heading) < 80 else None
    return (found[1], int(found[2])) if found else None


def tenor_of(cell: str) -> float | None:
    """In years, a maturity that is written with its unit: "6M", "10 years"."""
    found = _TENOR.fullmatch(_text(cell))
    return float(found[1].replace(",", ".")) / (1 if found[2] else 12) if found else None


def measure_of(heading: str) -> str | None:
    """One of "q", "p", "l" and "m"; "L" for a capital that may mean years lived; or "other", such as ex and dx."""
    name = plain(heading)
    if found := _MEASURE.search(name):
        return "L" if found[1] == "l" and re.search(r"(?<![A-Za-mo-z])L[ _(]?[xy]", heading) else found[1]
    return "m" if _CENTRAL.search(name) else "other" if _OTHER.search(name) else None
