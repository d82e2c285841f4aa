"""Reads a select table from a plain sheet, whose columns are the years since selection."""

import math
import re
from collections.abc import Sequence

from twolives.basis.mortality import Table
from twolives.basis.published.block import Block
from twolives.basis.published.headings import Column, listed
from twolives.basis.published.rates import ByAge, death_rates, note_reading
from twolives.errors import ReadError
from twolives.io.reading.text import plain

_DURATION = re.compile(r"(?:(?:duration|dur|d|t|policy_year|year|select|sel)_?)?(\d{1,2})(?:\.0)?(?:_?\+|_and_over)?")
_ULTIMATE = re.compile(r"^ult")
_BY_ISSUE = re.compile(r"issue|entry|\[x\]", re.I)


def _years(columns: Sequence[Column]) -> list[int]:
    return [int(found[1]) for column in columns if (found := _DURATION.fullmatch(plain(column.name)))]


def advice_on_durations(block: Block, among: Sequence[Column]) -> str:
    """The key to set, where the headings count up from 0 or 1, or speak of selection; and otherwise nothing."""
    years, ultimate = _years(among), any(_ULTIMATE.search(plain(column.name)) for column in among)
    counting = bool(years) and years[0] <= 1 and years == list(range(years[0], years[0] + len(years)))
    if not ((counting and len(years) + ultimate > 1) or any("[x" in column.name for column in among)):
        return ""
    readings = ['"attained" if its rows are attained ages', '"issue" if they are ages at issue']
    if _BY_ISSUE.search(block.all[block.key].name):
        readings = ['"issue" if its rows are ages at issue', '"attained" if they are attained ages']
    return f"its columns look like years since selection: set durations = {readings[0]}, or durations = {readings[1]}"


def rate_columns(block: Block, among: Sequence[Column]) -> list[Column]:
    """In the order of the years. A last column of attained ages is left out."""
    columns = [column for column in among if block.has_figures(column)]
    if len(columns) > 1:
        ages = [cell for cell in block.numbers(columns[-1:])[0] if not math.isnan(cell)]
        if len(ages) > 1 and ages == [ages[0] + i for i in range(len(ages))]:
            columns.pop()
    years = _years(columns)
    if len(columns) < 2 or (years and (years[0] > 1 or years != list(range(years[0], years[0] + len(years))))):
        raise ReadError(
            f"durations needs a column for each year since selection, in order, and it has {listed(columns)}"
        )
    return columns


def select_table(block: Block, by_duration: Sequence[ByAge]) -> Table:
    """The last column holds on. Only the ages at issue that have all of their select rates can be used."""
    choices, last = block.choices, len(by_duration) - 1
    holds, by_issue = choices.holds or "q", choices.durations == "issue"
    if holds == "l":
        raise ReadError('holds is "l", but select rates can\'t be read from survivors')
    attained = []
    for duration, column in enumerate(by_duration):
        first, q = death_rates(column, holds, choices)
        attained.append(dict(enumerate(q, first + duration * by_issue)))
    ultimate, select = attained[last], {}
    for age in attained[0] if choices.select else ():
        rates: list[float] = []
        while len(rates) < last and age + len(rates) in attained[len(rates)] and 1 not in rates:
            rates.append(attained[len(rates)][age + len(rates)])
        if 1 in rates or (len(rates) == last and age + last >= min(ultimate)):
            select[age] = rates
    if choices.select and not select:
        raise ReadError("no age at issue has a rate for each year since selection")
    note_reading(holds, choices, f", select for {last} year(s), by {'age at issue' if by_issue else 'attained age'}")
    return Table(min(ultimate), list(ultimate.values()), select)
