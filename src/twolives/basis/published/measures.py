"""Decides which column of a table holds the mortality, and whether as q, p, l or m."""

import math
import re
from collections.abc import Sequence

from twolives.basis.published.block import Block
from twolives.basis.published.durations import advice_on_durations
from twolives.basis.published.headings import Column, listed
from twolives.basis.published.labels import measure_of
from twolives.basis.published.rates import ByAge, falls
from twolives.errors import ReadError
from twolives.io.reading.text import plain

_WOMEN = re.compile(r"(^|_)(f|w|y|v|females?|frau|vrouwen|mujeres|widows?|wom[ae]n|femmes?|frauen|weiblich)(_|$)")
_CENTRAL = re.compile(r"death rates \((period|cohort)|central (death |mortality )?rates?|\bn?m_?x\b|\bm\(x\)", re.I)
_PROBABILITY = re.compile(r"probabilit|\bn?q_?[xy]\b|\bq\([xy]\)", re.I)
_COUNTS = re.compile(r"(deaths|exposure to risk|population size|life expectancy[\w ]*) \((period|cohort|1-year)", re.I)
_AS_M = 'for central rates of death, set holds = "m"'


def _for_y(column: Column) -> bool:
    return re.search(r"(^|_)[qlpm](_?y|\(y\))", plain(column.name)) is not None


def mortality_column(block: Block, among: Sequence[Column]) -> Column:
    """q goes before l, and l before p. German and Austrian tables write qx for men and qy for women."""
    choices, kinds = block.choices, block.choices.holds or "qlpL"
    usable = [column for column in among if column.measure in tuple(kinds)]
    of_y = [column for column in usable if _for_y(column)]
    both = 0 < len(of_y) < len(usable)
    if both and (_WOMEN.search(plain(choices.entry)) or len({column.path[:-1] for column in usable}) > 1):
        raise block.rival(usable)
    rest = [column for column in among if not (both and column in of_y)]
    if len(among) > 1 and (advice := advice_on_durations(block, among)) and sum(c.measure == "q" for c in rest) != 1:
        raise ReadError(advice)
    best = next((kind for kind in kinds if any(column.measure == kind for column in rest)), "")
    column = block.only(rest, lambda each: each.measure == best)
    if both:
        choices.warn(
            f"{column} is read, but x often stands for men and y for women: set column to one of {listed(usable)}"
        )
    return column


def _capital_l(block: Block, column: Column, values: ByAge) -> str:
    """L is the years lived in a year of age, but some write it for the survivors."""
    both = 'L usually means years lived, not survivors: set holds = "l" if they are survivors'
    if small := [each for each in block.columns if each.measure == "l"]:
        raise ReadError(f"its column {column.name!r} holds years lived, not survivors: set column to {listed(small)}")
    radix = max(values.values())
    if not (radix > 0 and math.log10(radix).is_integer()):
        if column.name == "Lx":
            raise ReadError(f"its column 'Lx' may hold neither qx nor lx. {both}")
        block.choices.warn(f"its column {column.name!r} is read as survivors, but {both}")
    return "l"


def _unnamed(block: Block, column: Column, values: ByAge) -> str:
    """What a column holds whose heading doesn't say."""
    if found := _COUNTS.search(block.titles):
        raise ReadError(f"by its title, it holds {found[1].lower()}, and neither qx nor lx")
    if falls(values):
        return "l"
    figures = [value for _, value in sorted(values.items())]
    if len(figures) > 2 and 1 >= figures[0] > 0.5 and figures[-1] < figures[0] and max(figures) <= 1:
        raise ReadError(
            f'its column {column} falls with age, as rates of death don\'t: set holds = "p" for chances of surviving '
            'a year, or holds = "l" for survivors'
        )
    if not _PROBABILITY.search(block.titles):
        if _CENTRAL.search(block.titles):
            raise ReadError(f'by its title, it holds m and not q: {_AS_M}, or else holds = "q"')
        of_hmd = [plain(each.name) for each in block.all] == ["year", "age", "female", "male", "total"]
        if of_hmd or re.search(r"death[ _]rates?", block.titles, re.I):
            block.choices.warn(f'its death rates are read as q: {_AS_M}, or else holds = "q"')
    return "q"


def holding(block: Block, column: Column, values: ByAge) -> str:
    """Which of "q", "p", "l" and "m" a column holds."""
    found = block.choices.holds or column.measure
    inherited = not block.choices.holds and measure_of(column.name) is None
    if found is None or (inherited and found in ("l", "L", "p") and values[min(values)] < 0.5):  # a title, then
        return _unnamed(block, column, values)
    if found == "L":
        return _capital_l(block, column, values)
    if found in ("m", "other") and not block.choices.holds:
        usable = [each for each in block.columns if each.measure in ("q", "l", "p")]
        advice = [f"set column to one of {listed(usable)}"] * bool(usable) + [_AS_M] * (found == "m")
        said = "; or, ".join(advice) or "if the heading misleads, say what it is with holds"
        raise ReadError(f"its column {str(column)!r} holds neither qx nor lx: {said}")
    return found
