"""Recognises published files whose figures don't mean what their format says, and puts them in the usual form.

A file is recognised by its own words or figures, never by its number, so a corrected copy is read as it stands.
"""

import dataclasses
import math
import re
import statistics

from twolives.basis.published.choices import Choices
from twolives.basis.published.xtbml import Cells, Part, Published
from twolives.errors import ReadError

_BY_ATTAINED_AGE = re.compile(r"q ?\[ ?x ?[-–−] ?(\w) ?\] ?\+ ?\1")
_AM92: Cells = {(60, 1): 0.005774, (60, 2): 0.00776}
"""q[60] and q[59]+1 in one row. Nothing else in that file shows that its rows are attained ages."""
_UNSHIFTED: tuple[Cells, ...] = ({(60,): 0.00468}, {(60,): 0.01146})
"""q at 60 in France's TF 00-02 and TH 00-02."""
_SMOOTH, _JUMP = 1.5, 2.0
"""Ratios of one year's q to that of the year before."""
_ENOUGH_AGES = 5
"""In fewer, a pattern may be chance."""
_NEGATIVE = re.compile(r"negative,? (?:\w+ ){1,4}(?:decrease|reduction|improvement) in (?:the )?mortality", re.I)
_A_TENTH: Cells = {(0,): -0.00341, (60,): -0.00252}
"""Australia's 25-year scale for women, where that for men has -0.03092 at age 0."""
_DAMPED = re.compile(r"arctan ?\[\(t ?[-–−] ?(\d{4})\) ?/ ?t\(1/2\)\] where t\(1/2\) ?= ?([1-9]\d{0,3})\b")
_DAMPED_YEARS = 200


def _has(part: Part, cells: Cells) -> bool:
    return all(part.cells.get(key) == value for key, value in cells.items())


def _durations(select: Part) -> range:
    return range(min(key[1] for key in select.cells), max(key[1] for key in select.cells) + 1)


def _is_by_attained_age(select: Part) -> bool:
    """By its description, or because each policy year runs to one age more than the year before."""
    oldest = {duration: age for age, duration in sorted(select.cells)}
    stairs = len(oldest) > 1 and len({age - duration for duration, age in oldest.items()}) == 1
    stairs &= len({key[0] for key in select.cells}) >= _ENOUGH_AGES
    return stairs or _has(select, _AM92) or _BY_ATTAINED_AGE.search(select.description) is not None


def _by_issue_age(select: Part) -> Part:
    """Only the ages at issue whose whole select period is in the file."""
    durations, ages = _durations(select), {key[0] for key in select.cells}
    whole = [age for age in sorted(ages) if all((age + i, each) in select.cells for i, each in enumerate(durations))]
    cells: Cells = {(age, each): select.cells[age + i, each] for age in whole for i, each in enumerate(durations)}
    if not cells:
        raise ReadError("its select rates are by attained age, and no age at issue has all of its policy years")
    return dataclasses.replace(select, cells=cells)


def _step(select: Part, ultimate: Part, offset: int) -> float:
    """The usual ratio of the ultimate rate at an adult age at issue plus `offset` to that age's last select rate."""
    last = _durations(select)[-1]
    ratios = [
        ultimate.cells[age + offset,] / rate
        for (age, duration), rate in select.cells.items()
        if duration == last and age >= 30 and rate > 0 and (age + offset,) in ultimate.cells
    ]
    return statistics.median(ratios) if len(ratios) >= _ENOUGH_AGES else math.nan


def usual_table(file: Published, choices: Choices) -> Published:
    """With select rates by age at issue, and ultimate rates by attained age."""
    parts = list(file.parts)
    if "décalé" in file.name and any(_has(parts[0], cells) for cells in _UNSHIFTED):
        choices.warn(
            "it is named as shifted (décalé), but holds the rates without the official age shifts: "
            "set age_shift for each band of ages, or use a file with the shifted rates",
            "unshifted-table",
        )
    selects, ultimates = ([i for i, p in enumerate(parts) if test(p)] for test in (Part.is_select, Part.is_by_age))
    for i in selects:
        if _is_by_attained_age(parts[i]):
            parts[i] = _by_issue_age(parts[i])
            choices.notes.append("select rates by attained age, q[x-t]+t")
    if len(selects) == len(ultimates) == 1:
        select, ultimate = parts[selects[0]], parts[ultimates[0]]
        period = len(_durations(select))
        if (step := _step(select, ultimate, period)) > _JUMP:
            same_ages = {key[0] for key in select.cells} == {key[0] for key in ultimate.cells}
            if same_ages and 1 <= _step(select, ultimate, 0) < _SMOOTH:
                cells: Cells = {(key[0] + period,): rate for key, rate in ultimate.cells.items()}
                parts[ultimates[0]] = dataclasses.replace(ultimate, cells=cells)
                choices.notes.append(f"ultimate rates by age at issue, so for {period} years later")
            elif choices.select and choices.part is None:
                choices.warn(
                    f"q rises {step:.1f}-fold where the select period ends: check that the select rates are by age at "
                    "issue and the ultimate rates by attained age, or set select = false"
                )
    return dataclasses.replace(file, parts=parts)


def _damped(trend: Part, start: int, half_life: int) -> Part:
    """AVÖ 2005 R: q(t) = q(start)·exp(−G(t)·λ), with G(t) = h·arctan((t − start)/h), as each year's fall in q."""
    g = [half_life * math.atan(years / half_life) for years in range(_DAMPED_YEARS + 1)]
    cells: Cells = {
        (key[0], start + n): -math.expm1(-rate * (g[n] - g[n - 1]))
        for key, rate in trend.cells.items()
        for n in range(1, len(g))
    }
    return Part(trend.description, ("age", "year"), cells)


def usual_scale(file: Published, part: Part, choices: Choices) -> Part:
    """As the yearly rates at which q falls. A key of the basis that says otherwise is obeyed."""
    if (found := _DAMPED.search(file.comments)) and part.is_by_age() and all(abs(v) < 1 for v in part.cells.values()):
        formula = f"q·exp(-G·rate), with G = {found[2]}·arctan((year - {found[1]})/{found[2]})"
        if choices.form is None:
            choices.notes.append(f"as its notes say, {formula}")
            return _damped(part, int(found[1]), int(found[2]))
        choices.warn(f"its notes give another formula, {formula}: remove improvement_form to use it")
    negative = _NEGATIVE.search(file.comments) and max(part.cells.values()) <= 0
    if negative and choices.factor is not None and choices.factor > 0:
        choices.warn("its notes say that improvement is negative, so improvement_factor should be too")
    if negative and choices.factor is None:
        advice = "set improvement_factor = -1 to confirm that"
        if _has(part, _A_TENTH):
            advice += ", or -10, since its rates are about a tenth of those of its companion scales"
        choices.warn(f"its notes say that improvement is negative, so the signs are reversed: {advice}")
        return dataclasses.replace(part, cells={key: -rate for key, rate in part.cells.items()})
    return part
