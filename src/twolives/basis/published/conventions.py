"""Recognises files of the Society of Actuaries whose figures don't mean what their format says, and converts them.

In the usual form, select rates are by age at issue, ultimate rates are by attained age, and a scale holds the yearly
rates at which q falls. A file is recognised by its own words or figures, never by its number, so a corrected copy is
read as it stands.
"""

import dataclasses
import math
import re
import statistics

from twolives.basis.published.choices import Choices
from twolives.basis.published.xtbml import SoaCells, SoaFile, SoaTable
from twolives.errors import ReadError

_BY_ATTAINED_AGE = re.compile(r"q ?\[ ?x ?[-–−] ?(\w) ?\] ?\+ ?\1")
"""Finds "q[x-t]+t" in a table's description, which says that its rows are attained ages."""
_AM92: SoaCells = {(60, 1): 0.005774, (60, 2): 0.00776}
"""The rates q[60] and q[59]+1 of AM92, in one row. Nothing else in that file shows that its rows are attained ages."""
_UNSHIFTED: tuple[SoaCells, ...] = ({(60,): 0.00468}, {(60,): 0.01146})
"""The rate q at 60 in France's TF 00-02 and TH 00-02, without their official age shifts."""
_SMOOTH = 1.5
"""One year's q follows smoothly on that of the year before if their ratio is from 1 to this."""
_JUMP = 2.0
"""One year's q jumps from that of the year before if their ratio is above this."""
_ENOUGH_AGES = 5
"""The fewest ages that can show a pattern. In fewer, it may be an accident."""
_NEGATIVE = re.compile(r"negative,? (?:\w+ ){1,4}(?:decrease|reduction|improvement) in (?:the )?mortality", re.I)
"""Finds a comment such as "the factors are negative, indicating a decrease in mortality"."""
_A_TENTH: SoaCells = {(0,): -0.00341, (60,): -0.00252}
"""Two rates of Australia's 25-year scale for women. That for men is about ten times as large: -0.03092 at age 0."""
_DAMPED = re.compile(r"arctan ?\[\(t ?[-–−] ?(\d{4})\) ?/ ?t\(1/2\)\] where t\(1/2\) ?= ?([1-9]\d{0,3})\b")
"""Finds the first year and the half-life in a comment such as "arctan[(t-2001)/t(1/2)] where t(1/2) = 100"."""
_DAMPED_YEARS = 200
"""The number of years for which a damped trend is worked out."""


def _has_cells(table: SoaTable, cells: SoaCells) -> bool:
    """Tell whether a table has exactly these figures at these places."""
    return all(table.cells.get(key) == value for key, value in cells.items())


def _ages(table: SoaTable) -> set[int]:
    """Return the ages on a table's first axis."""
    return {key[0] for key in table.cells}


def _durations(select: SoaTable) -> range:
    """Return the policy years of a select table, as it numbers them."""
    durations = {key[1] for key in select.cells}
    return range(min(durations), max(durations) + 1)


def _is_by_attained_age(select: SoaTable) -> bool:
    """Tell whether the rows of a select table are attained ages.

    They are if it is AM92, if its description says so, or if each policy year runs to one age more than the year
    before: the first to age 80, say, the second to 81 and the third to 82.
    """
    oldest_by_duration = {duration: age for age, duration in sorted(select.cells)}
    offsets = {age - duration for duration, age in oldest_by_duration.items()}
    ends_in_stairs = len(oldest_by_duration) > 1 and len(offsets) == 1 and len(_ages(select)) >= _ENOUGH_AGES
    return ends_in_stairs or _has_cells(select, _AM92) or _BY_ATTAINED_AGE.search(select.description) is not None


def _by_issue_age(select: SoaTable) -> SoaTable:
    """Turn select rates by attained age into rates by age at issue, by reading along the diagonals.

    Only the ages at issue whose whole select period is in the file are kept.
    """
    durations = _durations(select)
    cells: SoaCells = {}
    for issue_age in sorted(_ages(select)):
        if all((age, duration) in select.cells for age, duration in enumerate(durations, issue_age)):
            for age, duration in enumerate(durations, issue_age):
                cells[issue_age, duration] = select.cells[age, duration]
    if not cells:
        raise ReadError("its select rates are by attained age, and no age at issue has all of its policy years")
    return dataclasses.replace(select, cells=cells)


def _ratio_to_ultimate(select: SoaTable, ultimate: SoaTable, offset: int) -> float:
    """Return the median ratio of the ultimate rate at an age at issue plus `offset` to that age's last select rate.

    Ages at issue from 30 count. With too few of those, the result is NaN.
    """
    last_duration = _durations(select)[-1]
    ratios = [
        ultimate.cells[age + offset,] / rate
        for (age, duration), rate in select.cells.items()
        if duration == last_duration and age >= 30 and rate > 0 and (age + offset,) in ultimate.cells
    ]
    return statistics.median(ratios) if len(ratios) >= _ENOUGH_AGES else math.nan


def _ultimate_by_attained_age(select: SoaTable, ultimate: SoaTable, choices: Choices) -> SoaTable:
    """Return the ultimate rates by attained age, though the file may list them under the age at issue.

    After a select period of 15 years, such a file has the rate for age 55 under age 40. It shows in two ways: q jumps
    where the select period ends, and it follows smoothly under the age at issue. Any other jump gives a warning, if
    both tables are to be used.
    """
    period = len(_durations(select))
    ratio = _ratio_to_ultimate(select, ultimate, period)
    if ratio > _JUMP:
        if _ages(select) == _ages(ultimate) and 1 <= _ratio_to_ultimate(select, ultimate, 0) < _SMOOTH:
            choices.notes.append(f"ultimate rates by age at issue, so for {period} years later")
            cells: SoaCells = {(key[0] + period,): rate for key, rate in ultimate.cells.items()}
            return dataclasses.replace(ultimate, cells=cells)
        if choices.select and choices.part is None:
            choices.warn(
                f"q rises {ratio:.1f}-fold where the select period ends: check that the select rates are by age at "
                "issue and the ultimate rates by attained age, or set select = false"
            )
    return ultimate


def usual_tables(file: SoaFile, choices: Choices) -> list[SoaTable]:
    """Return a file's mortality tables, with select rates by age at issue and ultimate rates by attained age."""
    tables = list(file.tables)
    if "décalé" in file.name and any(_has_cells(tables[0], cells) for cells in _UNSHIFTED):
        choices.warn(
            "it is named as shifted (décalé), but holds the rates without the official age shifts: "
            "set age_shift for each band of ages, or use a file with the shifted rates",
            "unshifted-table",
        )
    select_positions = [i for i, table in enumerate(tables) if table.is_select()]
    ultimate_positions = [i for i, table in enumerate(tables) if table.is_by_age()]
    for i in select_positions:
        if _is_by_attained_age(tables[i]):
            tables[i] = _by_issue_age(tables[i])
            choices.notes.append("select rates by attained age, q[x-t]+t")
    if len(select_positions) == len(ultimate_positions) == 1:
        select = tables[select_positions[0]]
        i = ultimate_positions[0]
        tables[i] = _ultimate_by_attained_age(select, tables[i], choices)
    return tables


def _damped(trend: SoaTable, start: int, half_life: int) -> SoaTable:
    """Turn a damped trend λ by age into each year's fall in q, by age and year.

    The formula is that of AVÖ 2005 R: q(t) = q(start)·exp(−G(t)·λ), with G(t) = h·arctan((t − start)/h) for the
    half-life h.
    """
    damped_time = [half_life * math.atan(years / half_life) for years in range(_DAMPED_YEARS + 1)]
    cells: SoaCells = {}
    for (age,), rate in trend.cells.items():
        for years in range(1, _DAMPED_YEARS + 1):
            cells[age, start + years] = -math.expm1(-rate * (damped_time[years] - damped_time[years - 1]))
    return SoaTable(trend.description, ("age", "year"), cells)


def _with_usual_sign(table: SoaTable, choices: Choices) -> SoaTable:
    """Reverse the signs of a scale that shows improvement as negative, with a warning, unless `factor` is set."""
    if choices.factor is not None:
        if choices.factor > 0:
            choices.warn("its notes say that improvement is negative, so improvement_factor should be too")
        return table
    advice = "set improvement_factor = -1 to confirm that"
    if _has_cells(table, _A_TENTH):
        advice += ", or -10, since its rates are about a tenth of those of its companion scales"
    choices.warn(f"its notes say that improvement is negative, so the signs are reversed: {advice}")
    return dataclasses.replace(table, cells={key: -rate for key, rate in table.cells.items()})


def usual_scale(file: SoaFile, table: SoaTable, choices: Choices) -> SoaTable:
    """Return a scale as the yearly rates at which q falls, if the file's comments say that it is something else.

    A key of the basis that says otherwise is obeyed.
    """
    damping = _DAMPED.search(file.comments)
    if damping and table.is_by_age() and all(abs(rate) < 1 for rate in table.cells.values()):
        start, half_life = damping.groups()
        formula = f"q·exp(-G·rate), with G = {half_life}·arctan((year - {start})/{half_life})"
        if choices.form is None:
            choices.notes.append(f"as its notes say, {formula}")
            return _damped(table, int(start), int(half_life))
        choices.warn(f"its notes give another formula, {formula}: remove improvement_form to use it")
    if _NEGATIVE.search(file.comments) and max(table.cells.values()) <= 0:
        return _with_usual_sign(table, choices)
    return table
