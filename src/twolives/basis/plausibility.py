"""Warns of assumptions that are valid, but far from any in use, such as a percentage given where a fraction is meant.

No value depends on these warnings.
"""

import datetime
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from twolives.basis.basis import Basis
from twolives.basis.dependence import Dependence, Markov, by_sex
from twolives.basis.indices import Index, first_month, month_name, month_number
from twolives.basis.interest import SpotCurve
from twolives.basis.life_curves import life_curve
from twolives.basis.lifetimes import Lifetime, lifetime, year_of
from twolives.basis.mortality import CohortTable, Gompertz, Improvement, Makeham, Mortality, Table
from twolives.basis.schedules import LARGE_VALUE, Schedule, by_table
from twolives.basis.terms import Expenses, Lapses, Partner, partner_gaps
from twolives.named_warnings import NamedWarning

USUAL_RATES = (-0.03, 0.2)
"""The lowest and the highest yearly rate, of interest or of an index, that gets no warning."""
_FLATTEST_CURVE = 0.001
"""A curve whose rates are all smaller than this has probably been divided by 100 once too often."""
_LOW_FACTOR = 0.1
_HIGH_FACTOR = 10.0
_GREATEST_SHOCK = 0.1
_GREATEST_IMPROVEMENT = 0.08
_HIGH_LAPSE = 0.5
_USUAL_TERMS = {
    "floor": 0.1,
    "cap": 0.25,
    "inflation": 0.2,
    "initial_commission": 3,
    "first_commission": 1.5,
    "commission": 0.45,
}
"""The greatest usual value of each of these keys of an index or an expense table."""

_USUAL_MONTHLY_MOVES = (-0.035, 0.15)
"""The greatest fall and the greatest rise of an index's level in one month that get no warning."""
_STALE_MONTHS = 6
"""A history may end so many months before the valuation date's."""

_LOW_LAST_Q = 0.2
_OLD_ENOUGH = 110
"""A table ends early if its rates stop short of this age, with a last q below `_LOW_LAST_Q`."""

_ADULT_AGES = range(30, 101)
"""The ages at which misprints are looked for."""
_SPIKE = 3.0
"""A q looks misprinted if it is more than this many times above, or below, both of its neighbours."""
_DIPS_IF_GRADUATED = 3
"""Rates that fall by over 20% at more adult ages than this are taken to be crude."""

_MIDDLE_AGE = 65
_OLD_AGE = 90
"""The expectation of life is judged at these two ages."""
_SHORTEST_LIVED = Mortality(Gompertz(55, 12))
_LONGEST_LIVED = Mortality(Gompertz(108, 10))
"""These two laws bound the usual expectations of life. At 65 they leave about 4 and 38 years."""
_LONGEST_WHEN_OLD = 4.0
"""An expectation of life of this many years is not too long at any age."""


def _percent(fraction: float) -> str:
    """Return a fraction as a percentage, to four digits."""
    return f"{100 * fraction:.4g}%"


def _in_percent_warning(key: str, value: float) -> str:
    """Return the warning for a key whose value looks like a percentage, where a fraction is meant."""
    return f"{key} is {value:g}, which is far from any in use: for {value:g}%, set {key} = {value / 100:g}"


def _rate_warnings(rates: float | SpotCurve) -> Iterator[str]:
    """Yield a warning if a flat rate or a curve, of interest or of an index, looks a hundred times off."""
    lowest, highest = USUAL_RATES
    if not isinstance(rates, SpotCurve):
        if not lowest <= rates <= highest:
            yield (
                f"the rate is {_percent(rates)} a year, which is far from any in use: rate and shift are fractions, "
                f"so {rates:g}% is {rates / 100:g}"
            )
        return
    unusual = [i for i, rate in enumerate(rates.rates) if not lowest <= rate <= highest]
    largest = max(map(abs, rates.rates))
    if unusual:
        yield (
            f"{len(unusual)} of the curve's {len(rates.rates)} rates are far from any in use, such as "
            f"{_percent(rates.rates[unusual[0]])} at maturity {rates.maturities[unusual[0]]:g}: "
            "if its file is in percent, set per = 100; a shift is a fraction"
        )
    elif 0 < largest < _FLATTEST_CURVE:
        yield f"no rate of the curve is beyond {_percent(largest)}: if its file holds fractions, remove per"


def _factor_warnings(key: str, factor: float) -> Iterator[str]:
    """Yield a warning if a factor on mortality looks like a percentage, or like the reduction that it should make."""
    if factor >= _HIGH_FACTOR:
        yield _in_percent_warning(key, factor)
    elif factor < _LOW_FACTOR:
        yield (
            f"{key} is {factor:g}, which is far from any in use: it multiplies mortality, so for "
            f"{_percent(factor)} less, set {key} = {1 - factor:g}"
        )


def _scale_warnings(scale: Improvement) -> Iterator[str]:
    """Yield a warning if the median rate of an improvement scale looks like a percentage."""
    median = float(np.median(np.array(scale.rates)))
    if abs(median) > _GREATEST_IMPROVEMENT:
        yield (
            f"its improvement is typically {_percent(median)} a year, which is far from any in use: "
            f"for a scale in percent, set improvement_factor = {0.01 if median > 0 else -0.01}"
        )


def _early_end_warnings(rates: Table | CohortTable) -> Iterator[str]:
    """Yield a warning if a table stops while q is still low, so that all who are left die at once."""
    tables = rates.tables if isinstance(rates, CohortTable) else {0: rates}
    early_ends = []
    for birth_year, table in tables.items():
        q = list(itertools.takewhile(lambda rate: rate < 1, table.q))
        end = table.first_age + len(q)
        if q and q[-1] < _LOW_LAST_Q and end < _OLD_ENOUGH:
            early_ends.append((birth_year, end, q[-1]))
    if not early_ends:
        return

    birth_year, end, last_q = early_ends[0]
    warning = (
        f"its rates stop at age {end - 1}, where q is only {last_q:.3g}, so every life ends at age {end}: "
        'name an entry for the later ages with then = "NAME"'
    )
    if len(early_ends) < len(tables):
        warning = f"for {len(early_ends)} year(s) of birth, the first being {birth_year}, {warning}"
    if 1 in tables[birth_year].q:
        warning += ", and remove any q of 1 from the file"
    yield warning


def _looks_crude(q: Sequence[float]) -> bool:
    """Tell whether rates at successive adult ages dip too often to have been graduated."""
    dips = sum(later < 0.8 * earlier for earlier, later in itertools.pairwise(q))
    return dips > _DIPS_IF_GRADUATED


def _misprint_warnings(table: Table) -> Iterator[str]:
    """Yield a warning for the first adult age whose q is far above or below both of its neighbours.

    Crude rates are passed over, since in them such a spike is only noise.
    """
    series = [(table.first_age, table.q, "")]
    series += [(age, rates, f" for issue at {age}") for age, rates in table.select.items()]
    for first_age, rates, for_issue in series:
        start = max(first_age, _ADULT_AGES.start)
        q = rates[start - first_age : max(_ADULT_AGES.stop - first_age, 0)]
        if _looks_crude(q):
            continue
        for age, before, rate, after in zip(itertools.count(start + 1), q, q[1:], q[2:]):
            in_line = min(before, after) / _SPIKE <= rate <= max(before, after) * _SPIKE
            if not in_line and max(before, rate, after) < 1:
                yield (
                    f"q is {rate:.3g} at age {age}{for_issue}, between {before:.3g} and {after:.3g}, "
                    "which looks like a misprint: if it is one, set table to a corrected copy"
                )
                return


@functools.cache
def _usual_expectations(age: int) -> tuple[float, float]:
    """Return the shortest and the longest expectation of life at an age that get no warning."""

    def expectation(law: Mortality) -> float:
        return Lifetime(life_curve(law, birth_year=0, issue_age=0), age, birth_year=0).expectation()

    return expectation(_SHORTEST_LIVED), max(expectation(_LONGEST_LIVED), _LONGEST_WHEN_OLD)


def _keys_to_check(entry: Mortality) -> list[str]:
    """Return the keys of an entry that could account for an unusual expectation of life."""
    if isinstance(entry.rates, Gompertz):
        keys = ["mode", "dispersion"]
    elif isinstance(entry.rates, Makeham):
        keys = ["A", "B", "c (or s, g, c)"]
    else:
        keys = ["column", "holds", "per"]
    keys += [key for key in ("q_factor", "force_factor") if getattr(entry, key) != 1]
    if entry.improvement:
        keys += ["improvement", "base_year"]
    return keys


def _expectation_warnings(entry: Mortality, year: int) -> Iterator[str]:
    """Yield a warning if the expectation of life in a calendar year is unusual at 65, or else at 90.

    A table that starts after 65, or ends by then, is judged at its first age in place of 65.
    """
    for age in (_MIDDLE_AGE, _OLD_AGE):
        life = lifetime(entry, age, year)
        if life and age == _MIDDLE_AGE and not life.first_age <= age < life.last_age:
            life = lifetime(entry, life.first_age, year)
        if not life or not life.in_table:
            continue
        if life.age == life.last_age and life.age > _MIDDLE_AGE:
            continue
        shortest, longest = _usual_expectations(life.age)
        years = life.expectation()
        if not shortest <= years <= longest:
            yield (
                f"the expectation of life at age {life.age} is {years:.3g} years, which is far from any in use: "
                f"check {', '.join(_keys_to_check(entry))}"
            )
            return


def _entry_warnings(entry: Mortality, date: datetime.date | None) -> list[str]:
    """Return the warnings on a mortality entry. Its expectation of life is judged only if there is no other."""
    warnings = [*_factor_warnings("q_factor", entry.q_factor), *_factor_warnings("force_factor", entry.force_factor)]
    if entry.improvement is not None:
        warnings += _scale_warnings(entry.improvement)
    if isinstance(entry.rates, Table | CohortTable) and entry.then is None:
        warnings += _early_end_warnings(entry.rates)
    if isinstance(entry.rates, Table):
        warnings += _misprint_warnings(entry.rates)
    return warnings or list(_expectation_warnings(entry, year_of(entry, date)))


def _dependence_warnings(model: Dependence) -> Iterator[str]:
    """Yield a warning for each unusual factor of a Markov model, and for an unusual common shock."""
    if not isinstance(model, Markov):
        return
    for key in ("married", "widowed"):
        distinct_factors = dict.fromkeys(by_sex(getattr(model, key)))
        for factor in distinct_factors:
            yield from _factor_warnings(key, factor)
    if model.common_shock > _GREATEST_SHOCK:
        yield (
            f"common_shock is {model.common_shock:g} a year, which is far from any in use: "
            f"for {model.common_shock:g}%, set common_shock = {model.common_shock / 100:g}"
        )


def _high_fraction_warnings(terms: Index | Expenses) -> Iterator[str]:
    """Yield a warning for each fraction of an index or an expense table that looks like a percentage."""
    for key, most in _USUAL_TERMS.items():
        value = getattr(terms, key, None)
        if value is not None and value > most:
            yield _in_percent_warning(key, value)


def _history_warnings(index: Index, date: datetime.date | None) -> Iterator[str]:
    """Yield a warning if an index's level jumps up to the valuation date, and one if its history ends long before."""
    start = first_month(index)
    if start is None or not index.history:
        return
    last = start + len(index.history) - 1
    today = month_number(date) if date else last
    fall, rise = _USUAL_MONTHLY_MOVES
    jumps = [
        (month, before, level)
        for month, (before, level) in enumerate(itertools.pairwise(index.history.values()), start + 1)
        if month <= today and not fall <= level / before - 1 <= rise
    ]
    if jumps:
        month, before, level = jumps[-1]
        others = f", and jumps in {len(jumps) - 1} earlier month(s)" if len(jumps) > 1 else ""
        yield NamedWarning(
            "index-history",
            f"the level goes from {before:g} in {month_name(month - 1)} to {level:g} in {month_name(month)} "
            f"({level / before - 1:+.1%}){others}, which looks like a rebasing or a misprint: "
            "if it is one, set history to a series that has one base throughout",
        )
    if today - last > _STALE_MONTHS:
        yield NamedWarning(
            "index-history",
            f"its history ends with {month_name(last)}, {today - last} months before the valuation date, so the "
            "levels since then are projected: add the published ones to history",
        )


def _lapse_warnings(lapses: Lapses) -> Iterator[str]:
    """Yield a warning if a lapse table's rates, or its factor, look like percentages.

    One high rate is usual where level premiums end. So the first year must have lapses, and every rate that isn't 0
    must be high.
    """
    lowest = min((rate for rate in lapses.rates if rate > 0), default=0)
    if lowest >= _HIGH_LAPSE and lapses.rates[0] > 0:
        yield f"no rate is below {_percent(lowest)}: rates are fractions, so {lowest:g}% is {lowest / 100:g}"
    if lapses.factor >= _HIGH_FACTOR:
        yield _in_percent_warning("factor", lapses.factor)


def _schedule_warnings(schedules: Iterable[Schedule]) -> Iterator[str]:
    """Yield one warning if the schedules of a `[schedules.NAME]` look to be in percent or per 1,000."""
    greatest = max((max(schedule.values) for schedule in schedules if not schedule.unit_given), default=0)
    if greatest >= LARGE_VALUE:
        yield NamedWarning(
            "schedule-values",
            f"its values are multiples, and reach {greatest:g}: set per = 100 if they are in percent, "
            "per = 1000 if they are per 1,000, or per = 1 if they are meant as they stand",
        )


def _partner_warnings(partner: Partner) -> Iterator[str]:
    """Yield a warning if the age gaps of men and of women both seem to have the wrong sign."""
    male_gap, female_gap, _ = partner_gaps(partner)
    if male_gap > 0 > female_gap:
        yield (
            "age_gap makes men's partners older and women's younger: it is the partner's age less x's, "
            f"so for the usual order set age_gap = {{ M = {-male_gap:g}, F = {-female_gap:g} }}"
        )


def _warnings_by_place(basis: Basis, date: datetime.date | None, base: Basis | None = None) -> dict[str, list[str]]:
    """Return the warnings on one basis's assumptions, by the section that they are about, such as "mortality.M".

    A mortality entry that is the same as in `base` is passed over.
    """
    warnings = {"interest": list(_rate_warnings(basis.interest))}
    for name, entry in basis.entries.items():
        if base is None or entry != base.entries.get(name):
            warnings[f"mortality.{name}"] = _entry_warnings(entry, date)
    warnings["dependence"] = list(_dependence_warnings(basis.dependence))
    for name, index in basis.indices.items():
        warnings[f"indices.{name}"] = [
            *_rate_warnings(index.rate),
            *_high_fraction_warnings(index),
            *_history_warnings(index, date),
        ]
    for name, lapses in basis.lapses.items():
        warnings[f"lapses.{name}"] = list(_lapse_warnings(lapses))
    for name, expenses in basis.expenses.items():
        warnings[f"expenses.{name}"] = list(_high_fraction_warnings(expenses))
    for name, schedules in by_table(basis.schedules).items():
        warnings[f"schedules.{name}"] = list(_schedule_warnings(schedules.values()))
    if basis.partner:
        warnings["partner"] = list(_partner_warnings(basis.partner))
    return warnings


def _named(place: str, text: str) -> NamedWarning:
    """Return a warning headed by the section that it is about. Without a name, it is of an unusual assumption."""
    name = text.name if isinstance(text, NamedWarning) else "unusual-assumption"
    return NamedWarning(name, f"[{place}]: {text}")


def basis_warnings(basis: Basis) -> list[str]:
    """Return the warnings from reading a basis, and then those on what is implausible in it and in its scenarios.

    A scenario doesn't repeat a warning that the base has.
    """
    warnings = list(basis.warnings)
    with np.errstate(all="ignore"):
        on_base = _warnings_by_place(basis, basis.valuation_date)
        for place, texts in on_base.items():
            warnings += [_named(place, text) for text in texts]
        for name, scenario in basis.scenarios.items():
            for place, texts in _warnings_by_place(scenario, basis.valuation_date, base=basis).items():
                new_texts = [text for text in texts if text not in on_base.get(place, ())]
                warnings += [_named(f"scenarios.{name}.{place}", text) for text in new_texts]
    return warnings
