"""Turns a mortality entry into the CURVE record of one life, which is how the kernels take mortality.

A curve has arrays by age last birthday. Over a fraction f of a year of age, the force of mortality adds up to level·f +
rising·(c^f − 1) − q_power·ln(1 − q·f): a constant force, Gompertz's term, and deaths that are uniform over the year.
`Curve` in kernels/records.py has the other fields.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twolives.arrays import Floats, Integers, Records
from twolives.basis.mortality import LAST_AGE, CohortTable, Gompertz, Improvement, Makeham, Mortality, Table, handover
from twolives.kernels.records import AGES, CURVE, ENDED

_AGES = np.arange(AGES)
_FORCE_FIELDS = ("level", "rising", "q", "q_power")
"""The arrays of a curve that give the force within each year of age."""


class NoRates(Exception):
    """Raised when an entry has no rates for a life, as for its year of birth or its age at issue."""


class _YearlyForces(NamedTuple):
    """The force within each year of age, before `force_factor` is applied and life is ended."""

    level: Floats
    rising: Floats
    log_c: float
    uniform_q: Floats
    """The rate of death where deaths are uniform over the year, and otherwise 0."""
    first_age: int
    certain_death: NDArray[np.bool_]
    """Whether q is 1 at each age."""


def _table_of(entry: Mortality, birth_year: int) -> Table:
    """Return the table that an entry, which must not be a law, has for a year of birth."""
    rates = entry.rates
    if isinstance(rates, CohortTable):
        # The life whose rates count is older by the shift, and so was born that much earlier.
        born = birth_year - entry.age_shift
        if born not in rates.tables:
            first = min(rates.tables) + entry.age_shift
            last = max(rates.tables) + entry.age_shift
            raise NoRates(f"has no rates for this year of birth (it has {first} to {last})")
        return rates.tables[born]
    assert isinstance(rates, Table)
    return rates


def _table_q(table: Table, issue_age: int, shift: int) -> tuple[Floats, int]:
    """Return q at each age of a life whose age is shifted by `shift`, and the first age that the table covers.

    A select table's rates for the age at issue replace its ultimate ones. From the table's end on, q is 1.
    """
    q = np.full(2 * AGES, np.nan)  # by the table's own ages, with room for the shift
    first = table.first_age
    q[first : first + len(table.q)] = table.q[: len(q) - first]
    if table.select:
        first = issue_age + shift
        if first not in table.select or issue_age < 0:
            span = f"{len(table.select)} ages from {min(table.select) - shift} to {max(table.select) - shift}"
            raise NoRates(f"has no select rates for this age at issue (it has {span}; select = false ignores them)")
        select_q = table.select[first]
        q[first : first + len(select_q)] = select_q[: len(q) - first]
        while first > 0 and not np.isnan(q[first - 1]):  # ultimate rates may cover the ages before issue
            first -= 1
    ended = np.logical_or.accumulate(np.isnan(q) & (first <= np.arange(len(q))))
    by_table_age = np.where(ended, 1.0, np.nan_to_num(q))
    table_ages = _AGES + shift
    return np.where(table_ages < 0, 0.0, by_table_age[table_ages]), max(first - shift, 0)


def _improvement_factors(scale: Improvement, base_year: int, birth_year: int, shift: int) -> Floats:
    """Return what improvement multiplies q by at each age, from `base_year` to the year when a cohort reaches it."""
    logs = np.log1p(-np.array(scale.rates))  # by age and calendar year
    summed_logs = np.cumsum(logs, axis=1)
    rows = np.clip(_AGES + shift - scale.first_age, 0, len(logs) - 1)
    first_year = scale.first_year or 0

    def log_up_to(year: Integers | int) -> Floats:
        """Return the sum of each age's logs up to a year. The scale's first and last years hold beyond it."""
        column = np.clip(year - first_year, 0, logs.shape[1] - 1)
        years_beyond = year - first_year - column
        total: Floats = summed_logs[rows, column] + years_beyond * logs[rows, column]
        return total

    return np.exp(log_up_to(birth_year + _AGES) - log_up_to(base_year))


def _law_terms(law: Makeham | Gompertz, hold: str | None, shift: int) -> tuple[Floats, Floats, float]:
    """Return a curve's `level`, `rising` and `log_c` under a law, before any factor."""
    if isinstance(law, Gompertz):
        constant = 0.0
        log_c = 1 / law.dispersion
        gompertz_force = np.exp((_AGES + shift - law.mode) / law.dispersion) / law.dispersion
    else:
        constant = law.A
        log_c = math.log(law.c)
        gompertz_force = law.B * np.exp(log_c * (_AGES + shift))
    gompertz_force = np.minimum(gompertz_force, 1e12)
    if hold == "year_end":
        gompertz_force = gompertz_force * math.exp(log_c)
    if hold or log_c == 0:
        return constant + gompertz_force, np.zeros(AGES), 0.0
    return np.full(AGES, float(constant)), gompertz_force / log_c, log_c


def _law_forces(entry: Mortality, law: Makeham | Gompertz, q_factors: Floats) -> _YearlyForces:
    """Return the forces under a law, scaled in each year of age so that q is multiplied by that age's factor."""
    level, rising, log_c = _law_terms(law, entry.hold, entry.age_shift)
    force = level + rising * math.expm1(log_c)
    q = -np.expm1(-force) * q_factors
    certain_death = (q >= 1) & (q_factors > 1)
    scaled = (q_factors != 1) & (force > 0) & ~certain_death
    wanted_force = -np.log1p(-np.where(scaled, q, 0))
    ratio = np.where(scaled, wanted_force / np.where(scaled, force, 1), 1)
    return _YearlyForces(
        level=level * ratio,
        rising=rising * ratio,
        log_c=log_c,
        uniform_q=np.zeros(AGES),
        first_age=0,
        certain_death=certain_death,
    )


def _table_forces(entry: Mortality, table: Table, issue_age: int, q_factors: Floats) -> _YearlyForces:
    """Return the forces under a table whose q is multiplied by each age's factor, up to 1. A q of 1 stays 1."""
    q, first_age = _table_q(table, issue_age, entry.age_shift)
    q = np.where(q == 1, 1, np.minimum(q * q_factors, 1))
    certain_death = q == 1
    if entry.fractional == "udd":
        level = np.zeros(AGES)
        uniform_q = q
    else:
        level = -np.log1p(-np.where(certain_death, 0, q))
        uniform_q = np.zeros(AGES)
    return _YearlyForces(
        level=level,
        rising=np.zeros(AGES),
        log_c=0.0,
        uniform_q=uniform_q,
        first_age=first_age,
        certain_death=certain_death,
    )


def _record(forces: _YearlyForces, force_factor: float, last_age: int) -> Records:
    """Return a curve, yet to be completed, on which all who reach `last_age` die uniformly over that year of age."""
    before_last = last_age > _AGES
    at_last = last_age == _AGES
    curve = np.zeros(1, CURVE)
    curve["level"] = np.where(before_last, forces.level * force_factor, np.where(at_last, 0, ENDED))
    curve["rising"] = np.where(before_last, forces.rising * force_factor, 0)
    curve["q"] = np.where(before_last, forces.uniform_q, np.where(at_last, 1, 0))
    curve["q_power"] = force_factor
    curve["log_c"] = forces.log_c
    curve["first"] = forces.first_age
    curve["end"] = last_age + 1
    return curve


def life_curve(entry: Mortality, birth_year: int, issue_age: int) -> Records:
    """Return one life's mortality as an array of one CURVE record, or raise `NoRates`.

    The year of birth counts only for a generational entry, and the age at issue only for a select one.
    """
    q_factors = np.full(AGES, float(entry.q_factor))
    if entry.improvement and entry.base_year:
        q_factors *= _improvement_factors(entry.improvement, entry.base_year, birth_year, entry.age_shift)
    if isinstance(entry.rates, Makeham | Gompertz):
        forces = _law_forces(entry, entry.rates, q_factors)
        smooth = not entry.hold and bool((q_factors == 1).all())
    else:
        forces = _table_forces(entry, _table_of(entry, birth_year), issue_age, q_factors)
        smooth = False

    oldest_age = LAST_AGE - max(entry.age_shift, 0)
    last_age = int(np.argmax(forces.certain_death | (oldest_age == _AGES)))
    curve = _record(forces, entry.force_factor, last_age)
    curve["smooth"] = smooth

    if entry.then:
        handover_age = handover(entry, _table_of(entry, birth_year))
        if handover_age is not None and handover_age <= last_age:
            start = handover_age if handover_age == entry.then_from else last_age
            return _continued(curve, life_curve(entry.then, birth_year, issue_age), start)
    return _completed(curve)


def _continued(earlier: Records, later: Records, start: int) -> Records:
    """Return a curve that is `earlier` before the age `start`, and `later` from then on. It overwrites `later`."""
    if not later["first"][0] <= start < later["end"][0]:
        raise NoRates(f"has no rates for age {start}, nor has the entry that its then names")
    for name in _FORCE_FIELDS:
        later[name][0, :start] = earlier[name][0, :start]
    later["first"] = earlier["first"]
    later["smooth"] = False
    return _completed(later)


def widowed_curve(married: Records, widowed: Records) -> Records:
    """Return a life's curve in widowhood: `widowed` from its first age on, and the life's usual curve before that."""
    widowed_from = int(widowed["first"][0])
    if min(widowed_from, int(married["end"][0])) <= married["first"][0]:
        return widowed
    curve = widowed.copy()
    for name in _FORCE_FIELDS:
        curve[name][0, :widowed_from] = married[name][0, :widowed_from]
    curve["first"] = married["first"]
    curve["log_c"] = married["log_c"]  # a widowed curve that starts late is a table, and has no c itself
    return _completed(curve)


def scaled_curves(curves: Records, factors: Floats) -> Records:
    """Return curves with the force in each year of age multiplied, as by a rating. `factors` are by curve and age."""
    scaled = curves.copy()
    scaled["level"] = np.where(curves["level"] < ENDED, curves["level"] * factors, ENDED)
    for name in ("rising", "q_power"):
        scaled[name] *= factors
    same_at_all_ages = (factors == factors[:, :1]).all(axis=1)
    scaled["smooth"] = np.where(same_at_all_ages, curves["smooth"], 0)
    return _completed(scaled)


def _completed(curves: Records) -> Records:
    """Fill in the fields that follow from the others, `cumulative` and `first_uniform`, and return the same curves."""
    q = curves["q"]
    uniform_force = -curves["q_power"] * np.log1p(-np.where(q < 1, q, 0))
    c_less_one = np.array([math.expm1(log_c) for log_c in curves["log_c"].tolist()])
    yearly_force = np.where(q < 1, curves["level"] + curves["rising"] * c_less_one[:, None] + uniform_force, ENDED)
    curves["cumulative"][:, 1:] = np.cumsum(yearly_force, axis=1)[:, :-1]
    curves["first_uniform"] = np.argmax(q > 0, axis=1)
    return curves


def cumulative_force(curves: Records, ages: Floats, position: Integers | int = 0) -> Floats:
    """Return the force from birth to each exact age, on the curve at its `position` in `curves`.

    It is infinite from the table's end on.
    """
    whole_age = np.minimum(ages, curves["end"][position] - 1).astype(int)
    fraction = np.minimum(ages - whole_age, 1)
    flat_index = AGES * np.asarray(position, np.intp) + whole_age
    level, rising, q, q_power = (curves[name].ravel().take(flat_index) for name in _FORCE_FIELDS)
    to_birthday = curves["cumulative"].ravel().take(flat_index)
    with np.errstate(divide="ignore"):
        uniform_force = -q_power * np.log1p(-q * fraction)
    since_birthday = level * fraction + rising * np.expm1(curves["log_c"][position] * fraction) + uniform_force
    total: Floats = to_birthday + since_birthday
    return total
