"""Tells a life table's survivors from its other columns that fall with age.

Those are the expectation of life e, the years lived in a year of age L, and the years still to be lived T. The numbers
tell them apart in any language: L lies midway between the survivors l at two ages, T adds up L, and e is T / l.
"""

import math
import re
from collections.abc import Iterator

from twolives.basis.published.block import FigureBlock
from twolives.basis.published.headings import HeadedColumn
from twolives.basis.published.labels import ages_of, is_open_age, year_of
from twolives.basis.published.rates import ByAge, look_like_survivors
from twolives.errors import ReadError

_EXPECTATIONS = "expectations of life"
_YEARS_LIVED = "years lived"
_WORDS = {
    _EXPECTATIONS: re.compile(r"speranza|esperan[zç]a|esp[ée]rance|verwachting|lifexp", re.I),
    _YEARS_LIVED: re.compile(r"vissuti|vividos|v[ée]cues|estacionaria|stationary|lebte|geleefde|pylived", re.I),
}
"""Finds these figures in a heading, for the files whose numbers can't show them."""


def _middling_expectation(age: int) -> float:
    """Return a rough expectation of life: 79 years at birth, 19 at 65, and 4 at 90."""
    return 10 * math.log1p(math.exp((84 - age) / 10)) * 0.94


def _look_like_expectations(values: ByAge) -> bool:
    """Tell whether figures up to age 90 are of the size of expectations of life, which fall by at most 1 a year."""
    judged = [age for age in values if age <= 90 and age + 1 in values]
    return len(judged) > 1 and all(
        0.45 < values[age] / _middling_expectation(age) < 2 and values[age] - values[age + 1] < 1.15 for age in judged
    )


def _falls(values: ByAge) -> dict[int, float]:
    """Return by how much some figures fall from each age to the next, where they do."""
    return {age: values[age] - values[age + 1] for age in values if values.get(age + 1, math.inf) < values[age]}


def _lie_midway(values: ByAge, survivors: ByAge) -> bool:
    """Tell whether figures lie midway between the survivors at their age and at the next, at nearly all ages."""
    shares = [(survivors[age] - values[age]) / fall for age, fall in _falls(survivors).items() if age in values]
    return len(shares) > 1 and sum(0.4 <= share <= 0.6 for share in shares) >= 0.8 * len(shares)


def _figures(block: FigureBlock, column: HeadedColumn) -> dict[int, float]:
    """Return a column's figure in the first row of each age, or nothing if the column can't be read as numbers.

    It leaves out the ages at which even a falling column may rise: an open age, those over 100, and infancy if it does.
    """
    row_by_age: dict[int, int] = {}
    label_column = block.label_column_of(column)
    for row in block.rows:
        label = block.grid.cell(row, label_column)
        ages = ages_of(label)
        if ages and ages[0] <= 100 and not is_open_age(label, ages[0]):
            row_by_age.setdefault(ages[0], row)
    if not row_by_age:
        return {}
    try:
        (figures,) = block.grid.numbers(list(row_by_age.values()), [column.index])
    except ReadError:
        return {}
    values = {age: figure for age, figure in zip(row_by_age, figures, strict=True) if figure > 0}
    peak = max((age for age in range(5) if age in values), key=values.__getitem__, default=0)
    return {age: figure for age, figure in values.items() if age >= peak}


def _possible_survivors(block: FigureBlock, column: HeadedColumn) -> Iterator[ByAge]:
    """Yield the other columns that fall as survivors do. Those of other years may lie half a year apart by chance."""
    for other in block.columns:
        if other != column and not year_of(other.name) and look_like_survivors(figures := _figures(block, other)):
            yield figures


def other_than_survivors(block: FigureBlock, column: HeadedColumn) -> str | None:
    """Return what a column that falls with age seems to hold, such as "years lived", or None if it may be survivors."""
    values = _figures(block, column)
    if not look_like_survivors(values):
        return None
    first_age = min(values)
    first = values[first_age]
    if first > 1 and _look_like_expectations(values):
        return _EXPECTATIONS
    if math.log10(first).is_integer() or column.measure == "l":
        return None

    falls = _falls(values)
    if first_age <= 75 and _look_like_expectations({age: values[age] / fall for age, fall in falls.items()}):
        return "years still to be lived"
    for survivors in _possible_survivors(block, column):
        if _lie_midway(values, survivors):
            return _YEARS_LIVED
        if _lie_midway(falls, survivors):
            return "years still to be lived"
    headings = " ".join([column.name, *block.shared_cells().values()])
    named = next((kind for kind, words in _WORDS.items() if words.search(headings)), None)
    starts_below_radix = first_age == 0 and first / 10 ** math.ceil(math.log10(first)) > 0.97
    return named or (_YEARS_LIVED if starts_below_radix else None)
