"""Warnings about assumptions that are valid, but far from any in use. No value depends on them."""

import datetime
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from twolives.basis.basis import Basis
from twolives.basis.dependence import Dependence, Markov, by_sex
from twolives.basis.interest import SpotCurve
from twolives.basis.life_curves import life_curve
from twolives.basis.lifetimes import Lifetime, lifetime, year_of
from twolives.basis.mortality import CohortTable, Gompertz, Improvement, Makeham, Mortality, Table
from twolives.basis.terms import Expenses, Index, Lapses, Partner, partner_gaps
from twolives.named_warnings import NamedWarning, reworded

USUAL_RATES = (-0.03, 0.2)
_FLATTEST_CURVE = 0.001
_FACTORS = (0.1, 10.0)
_GREATEST_SHOCK = 0.1
_GREATEST_IMPROVEMENT = 0.08
_LOW_LAST_Q, _OLD_ENOUGH = 0.2, 110
_SPIKE, _DIPS_IF_GRADUATED, _ADULT_AGES = 3.0, 3, range(30, 101)
_HIGH_LAPSE = 0.5
_USUAL_TERMS = {"floor": 0.1, "cap": 0.25, "inflation": 0.2}
_USUAL_TERMS |= {"initial_commission": 3, "first_commission": 1.5, "commission": 0.45}
_AGES = (65, 90)
_SHORTEST, _LONGEST = Mortality(Gompertz(55, 12)), Mortality(Gompertz(108, 10))
"""At 65 these leave about 4 and 38 years."""
_LONGEST_WHEN_OLD = 4.0
_KEYS: dict[type, list[str]] = {Gompertz: ["mode", "dispersion"], Makeham: ["A", "B", "c (or s, g, c)"]}


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.4g}%"


def _interest(interest: float | SpotCurve) -> Iterator[str]:
    if not isinstance(interest, SpotCurve):
        if not USUAL_RATES[0] <= interest <= USUAL_RATES[1]:
            yield (
                f"the rate is {_percent(interest)} a year, which is far from any in use: rate and shift are fractions, "
                f"so {interest:g}% is {interest / 100:g}"
            )
        return
    far = [i for i, rate in enumerate(interest.rates) if not USUAL_RATES[0] <= rate <= USUAL_RATES[1]]
    if far:
        yield (
            f"{len(far)} of the curve's {len(interest.rates)} rates are far from any in use, such as "
            f"{_percent(interest.rates[far[0]])} at maturity {interest.maturities[far[0]]:g}: "
            "if its file is in percent, set per = 100; a shift is a fraction"
        )
    elif 0 < (largest := max(map(abs, interest.rates))) < _FLATTEST_CURVE:
        yield f"no rate of the curve is beyond {_percent(largest)}: if its file holds fractions, remove per"


def _factor(key: str, factor: float) -> Iterator[str]:
    if factor >= _FACTORS[1]:
        yield f"{key} is {factor:g}, which is far from any in use: for {factor:g}%, set {key} = {factor / 100:g}"
    elif factor < _FACTORS[0]:
        yield (
            f"{key} is {factor:g}, which is far from any in use: it multiplies mortality, so for "
            f"{_percent(factor)} less, set {key} = {1 - factor:g}"
        )


def _scale(scale: Improvement | None) -> Iterator[str]:
    if scale is not None and abs(usual := float(np.median(np.array(scale.rates)))) > _GREATEST_IMPROVEMENT:
        yield (
            f"its improvement is typically {_percent(usual)} a year, which is far from any in use: "
            f"for a scale in percent, set improvement_factor = {0.01 if usual > 0 else -0.01}"
        )


def _early_end(rates: Table | CohortTable) -> Iterator[str]:
    stops = []
    tables = rates.tables if isinstance(rates, CohortTable) else {0: rates}
    for year, table in tables.items():
        q = list(itertools.takewhile(lambda rate: rate < 1, table.q))
        if q and q[-1] < _LOW_LAST_Q and (end := table.first_age + len(q)) < _OLD_ENOUGH:
            stops.append((year, end, q[-1]))
    if stops:
        year, end, last = stops[0]
        whose = "" if len(stops) == len(tables) else f"for {len(stops)} year(s) of birth, the first being {year}, "
        yield (
            f"{whose}its rates stop at age {end - 1}, where q is only {last:.3g}, so every life ends at age {end}: "
            'name an entry for the later ages with then = "NAME"'
            + (", and remove any q of 1 from the file" if 1 in tables[year].q else "")
        )


def _misprints(table: Table) -> Iterator[str]:
    """An adult age whose q is far above or below both of its neighbours. In crude rates, that is only chance."""
    runs = [(table.first_age, table.q, "")]
    runs += [(age, rates, f" for issue at {age}") for age, rates in table.select.items()]
    for first, rates, whose in runs:
        start = max(first, _ADULT_AGES.start)
        q = rates[start - first : max(_ADULT_AGES.stop - first, 0)]
        if sum(later < 0.8 * earlier for earlier, later in itertools.pairwise(q)) > _DIPS_IF_GRADUATED:
            continue
        for age, before, rate, after in zip(itertools.count(start + 1), q, q[1:], q[2:]):
            if not min(before, after) / _SPIKE <= rate <= max(before, after) * _SPIKE and max(before, rate, after) < 1:
                yield (
                    f"q is {rate:.3g} at age {age}{whose}, between {before:.3g} and {after:.3g}, which looks like a "
                    "misprint: if it is one, set table to a corrected copy"
                )
                return


@functools.cache
def _usual_expectations(age: int) -> tuple[float, float]:
    least, most = (Lifetime(life_curve(bound, 0, 0), age, 0).expectation() for bound in (_SHORTEST, _LONGEST))
    return least, max(most, _LONGEST_WHEN_OLD)


def _expectation(entry: Mortality, year: int) -> Iterator[str]:
    for age in _AGES:
        life = lifetime(entry, age, year)
        if life and age == _AGES[0] and not life.first_age <= age < life.last_age:
            life = lifetime(entry, life.first_age, year)
        if not life or not life.in_table or life.age == life.last_age > _AGES[0]:
            continue
        least, most = _usual_expectations(life.age)
        if not least <= (years := life.expectation()) <= most:
            keys = _KEYS.get(type(entry.rates), ["column", "holds", "per"])
            keys = keys + [key for key in ("q_factor", "force_factor") if getattr(entry, key) != 1]
            keys += ["improvement", "base_year"] if entry.improvement else []
            yield (
                f"the expectation of life at age {life.age} is {years:.3g} years, which is far from any in use: "
                f"check {', '.join(keys)}"
            )
            return


def _entry(entry: Mortality, date: datetime.date | None) -> list[str]:
    """The expectation of life is mentioned only where nothing else accounts for it."""
    found = [*_factor("q_factor", entry.q_factor), *_factor("force_factor", entry.force_factor)]
    found += _scale(entry.improvement)
    if isinstance(entry.rates, Table | CohortTable) and entry.then is None:
        found += _early_end(entry.rates)
    if isinstance(entry.rates, Table):
        found += _misprints(entry.rates)
    return found or list(_expectation(entry, year_of(entry, date)))


def _dependence(model: Dependence) -> Iterator[str]:
    if isinstance(model, Markov):
        for key in ("married", "widowed"):
            for factor in dict.fromkeys(by_sex(getattr(model, key))):
                yield from _factor(key, factor)
        if model.common_shock > _GREATEST_SHOCK:
            yield (
                f"common_shock is {model.common_shock:g} a year, which is far from any in use: "
                f"for {model.common_shock:g}%, set common_shock = {model.common_shock / 100:g}"
            )


def _too_high(terms: Index | Expenses) -> Iterator[str]:
    for key, most in _USUAL_TERMS.items():
        if (value := getattr(terms, key, None) or 0) > most:
            yield f"{key} is {value:g}, which is far from any in use: for {value:g}%, set {key} = {value / 100:g}"


def _lapses(lapses: Lapses) -> Iterator[str]:
    """One high rate is usual where level premiums end. Only high rates are not."""
    if (lowest := min(filter(None, lapses.rates), default=0)) >= _HIGH_LAPSE and lapses.rates[0]:
        yield f"no rate is below {_percent(lowest)}: rates are fractions, so {lowest:g}% is {lowest / 100:g}"
    if lapses.factor >= _FACTORS[1]:
        yield from _factor("factor", lapses.factor)


def _partner(partner: Partner | None) -> Iterator[str]:
    if partner and (gaps := partner_gaps(partner))[0] > 0 > gaps[1]:
        yield (
            "age_gap makes men's partners older and women's younger: it is the partner's age less x's, "
            f"so for the usual order set age_gap = {{ M = {-gaps[0]:g}, F = {-gaps[1]:g} }}"
        )


def _terms(basis: Basis) -> Iterator[tuple[str, str]]:
    for name, index in basis.indices.items():
        yield from ((f"indices.{name}", doubt) for doubt in (*_interest(index.rate), *_too_high(index)))
    for name, lapses in basis.lapses.items():
        yield from ((f"lapses.{name}", doubt) for doubt in _lapses(lapses))
    for name, expenses in basis.expenses.items():
        yield from ((f"expenses.{name}", doubt) for doubt in _too_high(expenses))
    yield from (("partner", doubt) for doubt in _partner(basis.partner))


def _doubts(basis: Basis, date: datetime.date | None, base: Basis | None = None) -> list[tuple[str, str]]:
    """Each with the table of the basis that it is about. An entry that is as in `base` is passed over."""
    found = [("interest", doubt) for doubt in _interest(basis.interest)]
    for name, entry in basis.entries.items():
        if base is None or entry != base.entries.get(name):
            found += [(f"mortality.{name}", doubt) for doubt in _entry(entry, date)]
    return found + [("dependence", doubt) for doubt in _dependence(basis.dependence)] + list(_terms(basis))


def _named(place: str, doubt: str) -> NamedWarning:
    return reworded(
        f"[{place}]: ", doubt if isinstance(doubt, NamedWarning) else NamedWarning("unusual-assumption", doubt)
    )


def basis_warnings(basis: Basis) -> list[str]:
    """What the basis's readers noted, then what is implausible in it and in its scenarios."""
    with np.errstate(all="ignore"):
        base = _doubts(basis, basis.valuation_date)
        warnings = [*basis.warnings, *(_named(place, doubt) for place, doubt in base)]
        for name, scenario in basis.scenarios.items():
            own = [each for each in _doubts(scenario, basis.valuation_date, basis) if each not in base]
            warnings += [_named(f"scenarios.{name}.{place}", doubt) for place, doubt in own]
    return warnings
