"""Builds improvement scales from figures by age, whatever file they came from.

A scale holds the fraction by which q falls in a year, so 0.015 is a fall of 1.5%. A file that writes this as 1.5 needs
`improvement_factor = 0.01`, and one that writes it as -1.5 needs -0.01.
"""

import math
from collections.abc import Mapping, Sequence

from twolives.basis.mortality import Improvement
from twolives.basis.published.choices import Choices
from twolives.basis.published.rates import ByAge, consecutive
from twolives.errors import ReadError


def scale_by_age(values: ByAge, choices: Choices) -> Improvement:
    """Build a scale that has one rate for each age, the same in every year."""
    first_age, rates = consecutive(values)
    return _scale(first_age, [[rate] for rate in rates], None, choices)


def scale_by_years(by_year: Mapping[int, ByAge], choices: Choices) -> Improvement:
    """Build a scale from figures by calendar year and age. Every year must have the same ages."""
    first_year, columns = consecutive(by_year, "year")
    years = [consecutive(column) for column in columns]
    if len({(first_age, len(rates)) for first_age, rates in years}) > 1:
        raise ReadError("its years don't all have the same ages")
    first_age = years[0][0]
    rates_by_year = [rates for _, rates in years]
    rates_by_age = list(zip(*rates_by_year, strict=True))
    return _scale(first_age, rates_by_age, first_year, choices)


def _scale(first_age: int, rows: Sequence[Sequence[float]], first_year: int | None, choices: Choices) -> Improvement:
    """Build a scale from rows of figures, one for each age, under the keys `factor` and `form`.

    The figures times the factor must lie between -1 and 1. An exponential rate r becomes the fall 1 − exp(−r).
    """
    factor = 1 if choices.factor is None else choices.factor
    size, age, rate = max((abs(rate * factor), age, rate) for age, row in enumerate(rows, first_age) for rate in row)
    if size >= 1:
        scaled = f", or {rate * factor:g} after improvement_factor" if factor != 1 else ""
        advice = _advice_on_percent(rows) if choices.factor is None else ""
        raise ReadError(
            f"the improvement rate at age {age} is {rate:g}{scaled}: it must be a fraction, such as 0.015{advice}"
        )
    falls = []
    for row in rows:
        rates = [rate * factor for rate in row]
        if choices.form == "exponential":
            rates = [-math.expm1(-rate) for rate in rates]
        falls.append(rates)
    return Improvement(first_age, falls, first_year)


def _advice_on_percent(rows: Sequence[Sequence[float]]) -> str:
    """Return the advice to set `improvement_factor` if figures look like percentages, and otherwise "".

    They don't if any is 15 or more in size, or if all are near 1, as factors on q such as 0.985 are.
    """
    figures = [figure for row in rows for figure in row]
    if max(map(abs, figures)) >= 15 or all(0.9 < figure < 1.1 for figure in figures):
        return ""
    if sum(figure < 0 for figure in figures) > sum(figure > 0 for figure in figures):
        return "; for a scale in percent that shows improvement as negative, set improvement_factor = -0.01"
    return "; for a scale in percent, set improvement_factor = 0.01"
