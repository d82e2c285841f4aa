"""Turns a mortality entry into the CURVE record of one life."""

import math
from typing import Any

import numpy as np

from twolives.arrays import Floats, Integers, Records
from twolives.basis.mortality import LAST_AGE, CohortTable, Gompertz, Improvement, Makeham, Mortality, Table, handover
from twolives.kernels.records import AGES, CURVE, ENDED

_AGES = np.arange(AGES)


class NoRates(Exception):
    """The table has nothing for this year of birth or age at issue."""


def _table_of(entry: Mortality, birth_year: int) -> Table:
    """The life whose rates count is older by the shift, and so was born that much earlier."""
    rates, born = entry.rates, birth_year - entry.age_shift
    if isinstance(rates, CohortTable):
        if born not in rates.tables:
            first, last = (year + entry.age_shift for year in (min(rates.tables), max(rates.tables)))
            raise NoRates(f"has no rates for this year of birth (it has {first} to {last})")
        return rates.tables[born]
    assert isinstance(rates, Table)
    return rates


def _table_q(rates: Table, issue_age: int, shift: int) -> tuple[Floats, int]:
    """q by age, 1 from the table's end on, and the first age."""
    q, first = np.full(2 * AGES, np.nan), rates.first_age
    q[first : first + len(rates.q)] = rates.q[: len(q) - first]
    if rates.select:
        first = issue_age + shift
        if first not in rates.select or issue_age < 0:
            span = f"{len(rates.select)} ages from {min(rates.select) - shift} to {max(rates.select) - shift}"
            raise NoRates(f"has no select rates for this age at issue (it has {span}; select = false ignores them)")
        q[first : first + len(rates.select[first])] = rates.select[first][: len(q) - first]
        while first > 0 and not np.isnan(q[first - 1]):
            first -= 1
    ended = np.logical_or.accumulate(np.isnan(q) & (first <= np.arange(len(q))))
    by_age = np.where(ended, 1.0, np.nan_to_num(q))
    return np.where(_AGES + shift < 0, 0.0, by_age[_AGES + shift]), max(first - shift, 0)


def _improved(scale: Improvement, base_year: int, birth_year: int, shift: int) -> Floats:
    """What improvement multiplies q by, at each age of one cohort."""
    logs = np.log1p(-np.array(scale.rates))
    rows = np.clip(_AGES + shift - scale.first_age, 0, len(logs) - 1)
    first_year, count = scale.first_year or 0, logs.shape[1]
    summed = np.cumsum(logs, axis=1)

    def up_to(year: Any) -> Floats:
        inside = np.clip(year - first_year, 0, count - 1)
        total: Floats = summed[rows, inside] + (year - first_year - inside) * logs[rows, inside]
        return total

    return np.exp(up_to(birth_year + _AGES) - up_to(base_year))


def _law(law: Makeham | Gompertz, hold: str | None, shift: int) -> tuple[Floats, Floats, float]:
    """`level`, `rising` and `log_c`."""
    if isinstance(law, Gompertz):
        constant, log_c = 0.0, 1 / law.dispersion
        force = np.exp((_AGES + shift - law.mode) / law.dispersion) / law.dispersion
    else:
        constant, log_c = law.A, math.log(law.c)
        force = law.B * np.exp(log_c * (_AGES + shift))
    force = np.minimum(force, 1e12)
    if hold or log_c == 0:
        return constant + force * math.exp(log_c * (hold == "year_end")), np.zeros(AGES), 0.0
    return np.full(AGES, float(constant)), force / log_c, log_c


def life_curve(entry: Mortality, birth_year: int, issue_age: int) -> Records:
    """One CURVE record. The year and the age count only where the entry depends on them."""
    level, rising, uniform, log_c, first = np.zeros(AGES), np.zeros(AGES), np.zeros(AGES), 0.0, 0
    factor = np.full(AGES, float(entry.q_factor))
    if entry.improvement and entry.base_year:
        factor *= _improved(entry.improvement, entry.base_year, birth_year, entry.age_shift)
    if isinstance(entry.rates, Makeham | Gompertz):
        level, rising, log_c = _law(entry.rates, entry.hold, entry.age_shift)
        force = level + rising * math.expm1(log_c)
        q = -np.expm1(-force) * factor
        ends = (q >= 1) & (factor > 1)
        scaled = (factor != 1) & (force > 0) & ~ends
        ratio = np.where(scaled, -np.log1p(-np.where(scaled, q, 0)) / np.where(scaled, force, 1), 1)
        level, rising = level * ratio, rising * ratio
    else:
        q, first = _table_q(_table_of(entry, birth_year), issue_age, entry.age_shift)
        q = np.where(q == 1, 1, np.minimum(q * factor, 1))
        ends = q == 1
        if entry.fractional == "udd":
            uniform = q
        else:
            level = -np.log1p(-np.where(ends, 0, q))
    last = int(np.argmax(ends | (LAST_AGE - max(entry.age_shift, 0) == _AGES)))
    curve = np.zeros(1, CURVE)
    curve["level"] = np.where(last > _AGES, level * entry.force_factor, np.where(last == _AGES, 0, ENDED))
    curve["rising"] = np.where(last > _AGES, rising * entry.force_factor, 0)
    curve["q"] = np.where(last > _AGES, uniform, last == _AGES)
    curve["q_power"], curve["log_c"] = entry.force_factor, log_c
    curve["smooth"] = isinstance(entry.rates, Makeham | Gompertz) and not entry.hold and (factor == 1).all()
    curve["first"], curve["end"] = first, last + 1
    start = handover(entry, _table_of(entry, birth_year)) if entry.then else None
    if entry.then and start is not None and start <= last:
        return _continued(
            curve, life_curve(entry.then, birth_year, issue_age), start if start == entry.then_from else last
        )
    return _completed(curve)


def _continued(own: Records, later: Records, start: int) -> Records:
    """A table's curve, with another from this age on."""
    if not later["first"][0] <= start < later["end"][0]:
        raise NoRates(f"has no rates for age {start}, nor has the entry that its then names")
    for name in ("level", "rising", "q", "q_power"):
        later[name][0, :start] = own[name][0, :start]
    later["first"], later["smooth"] = own["first"], False
    return _completed(later)


def widowed_curve(own: Records, widowed: Records) -> Records:
    """The widowed table from its first age on, and the life's own before that."""
    start = min(int(widowed["first"][0]), int(own["end"][0]))
    if start <= own["first"][0]:
        return widowed
    curve = widowed.copy()
    for name in ("level", "rising", "q", "q_power"):
        curve[name][0, : widowed["first"][0]] = own[name][0, : widowed["first"][0]]
    for name in ("log_c", "first"):  # a widowed curve that starts late is a table, and has no c itself
        curve[name] = own[name]
    return _completed(curve)


def scaled_curves(curves: Records, factors: Floats) -> Records:
    """With the force in each year of age multiplied, as by a rating. `factors` are by curve and age."""
    scaled = curves.copy()
    scaled["level"] = np.where(curves["level"] < ENDED, curves["level"] * factors, ENDED)
    for name in ("rising", "q_power"):
        scaled[name] *= factors
    scaled["smooth"] *= (factors == factors[:, :1]).all(axis=1)
    return _completed(scaled)


def _completed(curves: Records) -> Records:
    level, q = curves["level"], curves["q"]
    uniform = -curves["q_power"] * np.log1p(-np.where(q < 1, q, 0))
    rise = np.array([math.expm1(each) for each in curves["log_c"].tolist()])
    force = np.where(q < 1, level + curves["rising"] * rise[:, None] + uniform, ENDED)
    curves["cumulative"][:, 1:] = np.cumsum(force, axis=1)[:, :-1]
    curves["first_uniform"] = np.argmax(q > 0, axis=1)
    return curves


def cumulative_force(curves: Records, ages: Floats, position: Integers | int = 0) -> Floats:
    """The force from birth to each age, on the curve at its `position`; infinite from the table's end on."""
    whole = np.minimum(ages, curves["end"][position] - 1).astype(int)
    part, at = np.minimum(ages - whole, 1), AGES * np.asarray(position, np.intp) + whole
    level, rising, q, power, before = (
        curves[name].ravel().take(at) for name in ("level", "rising", "q", "q_power", "cumulative")
    )
    with np.errstate(divide="ignore"):
        uniform = -power * np.log1p(-q * part)
    total: Floats = before + (level * part + rising * np.expm1(curves["log_c"][position] * part) + uniform)
    return total
