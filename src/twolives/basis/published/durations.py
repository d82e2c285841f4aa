"""Reads a select table from a plain sheet, whose columns are the years since selection.

    age | Duration 0 | Duration 1 | Duration 2+
    60  | 0.0058     | 0.0078     | 0.0080

The key `durations` says what a row's age is. Under "issue" that row holds q[60], q[60]+1 and q62. Under "attained" it
holds q[60], q[59]+1 and q60.
"""

import math
import re
from collections.abc import Sequence

from twolives.basis.mortality import Table
from twolives.basis.published.block import FigureBlock
from twolives.basis.published.choices import Choices
from twolives.basis.published.headings import HeadedColumn, list_columns
from twolives.basis.published.rates import ByAge, death_rates, note_reading
from twolives.errors import ReadError
from twolives.io.reading.text import plain

_DURATION = re.compile(r"(?:(?:duration|dur|d|t|policy_year|year|select|sel)_?)?(\d{1,2})(?:\.0)?(?:_?\+|_and_over)?")
"""A year since selection, in a heading that `plain` has tidied: "0", "dur1", "policy_year_2", "2+"."""
_BY_ISSUE = re.compile(r"issue|entry|\[x\]", re.I)
"""Finds the sign of ages at issue in the heading of the ages: "Issue age", "[x]"."""
ISSUE_AGE = re.compile(
    r"((issue|entry|select(ion)?)_?age|age_(at|of)_(issue|entry|selection)|eintrittsalter)(_?[(\[](x|years)[)\]])?:?$"
    r"|(age_)?\[x\]$"
)
"""Matches a heading of ages at issue that `plain` has tidied: "issue_age", "age_at_entry", "[x]"."""


def _durations(columns: Sequence[HeadedColumn]) -> list[int]:
    """Return the years since selection that the columns' headings name. Other headings are passed over."""
    matches = [_DURATION.fullmatch(plain(column.name)) for column in columns]
    return [int(match[1]) for match in matches if match]


def _count_from_start(durations: list[int]) -> bool:
    """Tell whether there are durations, and they count up by one from 0 or 1."""
    if not durations or durations[0] > 1:
        return False
    return durations == list(range(durations[0], durations[0] + len(durations)))


def advice_on_durations(block: FigureBlock, among: Sequence[HeadedColumn]) -> str:
    """Return the advice to set `durations` if some columns look like years since selection, and otherwise "".

    They do if their headings count up, as "0 | 1 | 2" and "1 | Ultimate" do, or if one is such as "q[x]".
    """
    durations = _durations(among)
    has_ultimate = any(plain(column.name).startswith("ult") for column in among)
    count_up = _count_from_start(durations) and (len(durations) > 1 or has_ultimate)
    has_select_symbol = any("[x" in column.name for column in among)
    if not (count_up or has_select_symbol):
        return ""
    if _BY_ISSUE.search(block.all_columns[block.label_column].name) or any(
        ISSUE_AGE.match(plain(each.name)) for each in among
    ):
        likelier = '"issue" if its rows are ages at issue'
        other = '"attained" if they are attained ages'
    else:
        likelier = '"attained" if its rows are attained ages'
        other = '"issue" if they are ages at issue'
    return f"its columns look like years since selection: set durations = {likelier}, or durations = {other}"


def check_not_by_issue(block: FigureBlock) -> None:
    """Refuse to take the ages at issue of a select table for attained ages, unless `age_column` asks for them."""
    heading = block.all_columns[block.label_column].name
    if block.choices.age_column or block.labels.heading is not ISSUE_AGE:
        return
    if advice := advice_on_durations(block, block.columns):
        raise ReadError(f"{heading!r} heads its ages, and {advice}; and remove column")
    for column in block.all_columns:
        if plain(column.name) in ("duration", "policy_year"):
            raise ReadError(
                f"it lists select rates by {heading!r} and {column.name!r}: give each year since selection a column "
                'of its own, and set durations = "issue"'
            )


def rate_columns(block: FigureBlock, among: Sequence[HeadedColumn]) -> list[HeadedColumn]:
    """Return the columns of a select table's rates, which must be in the order of their years.

    A last column whose figures count up by one holds attained ages, as under "x+2", and is left out.
    """
    columns = [column for column in among if block.has_figures(column)]
    if len(columns) > 1:
        last_figures = [value for value in block.numbers(columns[-1:])[0] if not math.isnan(value)]
        if len(last_figures) > 1 and last_figures == [last_figures[0] + i for i in range(len(last_figures))]:
            columns.pop()
    durations = _durations(columns)
    if len(columns) < 2 or (durations and not _count_from_start(durations)):
        raise ReadError(
            f"durations needs a column for each year since selection, in order, and it has {list_columns(columns)}"
        )
    return columns


def _select_rates(by_duration: Sequence[ByAge], ultimate: ByAge) -> dict[int, list[float]]:
    """Return the select rates by age at issue, from q by year since selection and attained age.

    An age at issue is kept if its rates end in a q of 1, or if they fill the select period and reach the ultimate ones.
    """
    period = len(by_duration)
    select = {}
    for issue_age in by_duration[0]:
        rates: list[float] = []
        for duration, q in enumerate(by_duration):
            if issue_age + duration not in q or 1 in rates:
                break
            rates.append(q[issue_age + duration])
        if 1 in rates or (len(rates) == period and issue_age + period >= min(ultimate)):
            select[issue_age] = rates
    return select


def select_table(by_duration: Sequence[ByAge], choices: Choices) -> Table:
    """Build a select table from figures by year since selection, and then by the age of their row.

    The last column holds the ultimate rates. Only the ages at issue that have all of their select rates can be used.
    """
    holds = choices.holds or "q"
    by_issue = choices.durations == "issue"
    if holds == "l":
        raise ReadError('holds is "l", but select rates can\'t be read from survivors')
    by_attained_age = []
    for duration, figures in enumerate(by_duration):
        first_age, q = death_rates(figures, holds, choices)
        if by_issue:
            first_age += duration
        by_attained_age.append(dict(enumerate(q, first_age)))
    *select_years, ultimate = by_attained_age

    select = {}
    if choices.select:
        select = _select_rates(select_years, ultimate)
        if not select:
            raise ReadError("no age at issue has a rate for each year since selection")
    row_ages = "age at issue" if by_issue else "attained age"
    note_reading(holds, choices, f", select for {len(select_years)} year(s), by {row_ages}")
    return Table(min(ultimate), list(ultimate.values()), select)
