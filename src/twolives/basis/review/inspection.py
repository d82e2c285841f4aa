"""What a basis holds, in a few figures and charts that can be compared with the publisher's."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twolives.basis.basis import Basis
from twolives.basis.changes import ASSUMPTIONS
from twolives.basis.dependence import SEXES
from twolives.basis.describe import describe_mortality
from twolives.basis.interest import SpotCurve, log_discount
from twolives.basis.lifetimes import Lifetime, lifetime, year_of
from twolives.basis.mortality import LAST_AGE, Mortality, Table
from twolives.basis.terms import Expenses, Index, Lapses, Partner, index_forces, partner_chances, partner_gaps
from twolives.io.pages.plots import ChartLine, Panel

_AGES = (20, 40, 60, 65, 80, 90, 100)
_MATURITIES = (1, 2, 5, 10, 20, 30, 50)
_IN_PYTHON = "given in Python"


@dataclass(frozen=True)
class Section:
    """Named facts, and a table of figures."""

    facts: list[tuple[str, str]]
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def in_percent(rate: float) -> str:
    return f"{100 * rate:.6g}%"


def partner_age(gap: float) -> str:
    return f"{abs(gap):g} year(s) {'older' if gap > 0 else 'younger'}" if gap else "of the same age"


def _lives(entry: Mortality, date: datetime.date | None) -> list[Lifetime]:
    """One life for each age of the table."""
    lives = (lifetime(entry, age, year_of(entry, date)) for age in range(LAST_AGE + 1))
    return [life for life in lives if life and life.in_table]


def _settings(values: dict[str, object]) -> str:
    return ", ".join(f"{k} = {v:.12g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values.items())


def mortality_section(basis: Basis, name: str) -> Section:
    entry, place = basis.entries[name], f"mortality.{name}"
    keys, lives = describe_mortality(entry), _lives(entry, basis.valuation_date)
    facts = [("law", keys.pop("law")) if "law" in keys else ("table", basis.sources.get(place, _IN_PYTHON))]
    if entry.improvement:
        facts.append(("improvement", basis.sources.get(f"{place}.improvement", _IN_PYTHON)))
    silent = [
        key for key in keys if key in ("table", "improvement", "then") or (key.endswith("_factor") and keys[key] == 1)
    ]
    facts.append(("with", _settings({key: value for key, value in keys.items() if key not in silent})))
    if lives:
        facts.append(("ages", f"{lives[0].age} to {lives[-1].age}, the year of age in which life ends"))
    if isinstance(entry.rates, Table) and (select := entry.rates.select):
        span = f"up to {max(map(len, select.values()))} years, for ages at issue {min(select)} to {max(select)}"
        facts.append(("selection", f"{span}; at those ages the figures are for a life just selected"))
    if entry.generational and basis.valuation_date is None:
        facts.append(("year", f"{year_of(entry, None)}, since the basis has no valuation_date"))
    shown = [life for life in lives if life.age in (*_AGES, lives[0].age, lives[-1].age - 1) or len(lives) < 10]
    born = entry.generational
    rows = [
        (str(life.age), *[str(life.birth_year)] * born, f"{life.q(life.age):.6f}", f"{life.expectation():.2f}")
        for life in shown
    ]
    return Section(facts, ("age", *["born"] * born, "q", "expectation of life"), rows)


def interest_section(basis: Basis) -> Section:
    curve, maturities = basis.interest, [float(each) for each in _MATURITIES]
    if isinstance(curve, SpotCurve):
        first, last = curve.maturities[0], curve.maturities[-1]
        facts = [
            ("curve", basis.sources.get("interest", _IN_PYTHON)),
            ("maturities", f"{len(curve.maturities)}, from {first:g} to {last:g} years"),
        ]
        maturities = sorted({*maturities, first, last})
    else:
        facts = [
            ("rate", f"{in_percent(curve)} a year, annual effective"),
            *[("given", basis.sources.get("interest", ""))] * ("interest" in basis.sources),
        ]
    logs, forces = log_discount(curve, np.array(maturities))
    rows: list[tuple[str, ...]] = [
        (f"{years:g}", f"{np.expm1(-log / years):.4%}", f"{np.expm1(force):.4%}", f"{np.exp(log):.6f}")
        for years, log, force in zip(maturities, logs, forces, strict=True)
    ]
    return Section(facts, ("maturity", "spot rate", "forward rate", "discount factor"), rows)


def _index_section(index: Index, source: str) -> Section:
    curve = index.rate
    facts = [
        ("curve", source)
        if isinstance(curve, SpotCurve)
        else ("rate", f"{in_percent(curve)} a year" + f", {source}" * (source != _IN_PYTHON))
    ]
    facts += [
        (key, in_percent(limit)) for key, limit in (("floor", index.floor), ("cap", index.cap)) if limit is not None
    ]
    forces = index_forces(index, _MATURITIES[-1])
    rows: list[tuple[str, ...]] = [
        (str(year), f"{np.expm1(forces[year - 1]):.4%}", f"{np.exp(forces[:year].sum()):.6f}") for year in _MATURITIES
    ]
    return Section(facts, ("year", "increase", "level at its end"), rows)


def _lapse_section(lapses: Lapses) -> Section:
    rates = lapses.applied
    rows: list[tuple[str, ...]] = [
        (f"{year}{' on' * (year == len(rates))}", f"{rate:.4%}", f"{staying:.6f}")
        for year, (rate, staying) in enumerate(zip(rates, np.cumprod(1 - rates), strict=True), 1)
    ]
    return Section([("factor", f"{lapses.factor:g}")], ("policy year", "rate", "not lapsed at its end"), rows)


def _expense_section(expenses: Expenses) -> Section:
    facts = [
        (key, f"{value:,.2f}" if key in ("initial", "yearly", "claim") else in_percent(value))
        for key, value in vars(expenses).items()
    ]
    return Section(facts, (), [])


def _partner_section(partner: Partner, sources: Mapping[str, str]) -> Section:
    facts: list[tuple[str, str]] = [
        ("at", partner.at),
        *[("fixed_from", str(partner.fixed_from))] * (partner.fixed_from is not None),
    ]
    gaps = {sex: gap for sex, gap in zip(SEXES, partner_gaps(partner), strict=False) if not np.isnan(gap)}
    for sex, gap in gaps.items():
        source = f"; probability from {sources[f'partner.{sex}']}" if f"partner.{sex}" in sources else ""
        facts.append((f"x is {sex}", f"the partner is {partner_age(gap)}{source}"))
    chances = [partner_chances(partner, sex, LAST_AGE) for sex in gaps]
    rows = [(str(age), *(f"{each[age]:.4f}" for each in chances)) for age in _AGES]
    return Section(facts, ("age of x", *(f"probability, {sex}" for sex in gaps)), rows)


def terms_sections(basis: Basis) -> dict[str, Section]:
    """The indices, lapse tables, expense tables and partner that the basis has, by their headings."""
    sections = {
        f"indices.{name}": _index_section(index, basis.sources.get(f"indices.{name}", _IN_PYTHON))
        for name, index in basis.indices.items()
    }
    sections |= {f"lapses.{name}": _lapse_section(each) for name, each in basis.lapses.items()}
    sections |= {f"expenses.{name}": _expense_section(each) for name, each in basis.expenses.items()}
    return sections | ({"partner": _partner_section(basis.partner, basis.sources)} if basis.partner else {})


def changes(base: Basis, scenario: Basis) -> list[str]:
    """The headings under which a scenario differs from its base."""
    changed = []
    for section in ASSUMPTIONS:
        old, new = getattr(base, section), getattr(scenario, section)
        if isinstance(new, Mapping):
            changed += [f"{section}.{name}" for name, each in new.items() if each != old.get(name)]
        elif new != old:
            changed.append(section)
    return changed


def panels(basis: Basis) -> list[Panel]:
    rates, expectations = [], []
    for name, entry in basis.entries.items():
        lives = _lives(entry, basis.valuation_date)
        dying = [life for life in lives if life.q(life.age) > 0]
        rates.append(ChartLine(name, [life.age for life in dying], [life.q(life.age) for life in dying]))
        expectations.append(ChartLine(name, [life.age for life in lives], [life.expectation() for life in lives]))
    last = basis.interest.maturities[-1] if isinstance(basis.interest, SpotCurve) else 0
    times = np.linspace(0, max(last, _MATURITIES[-1]), 601)[1:]
    logs, forces = log_discount(basis.interest, times)
    spot, forward = (np.round(100 * np.expm1(each), 8).tolist() for each in (-logs / times, forces))
    interest = [ChartLine("spot", times.tolist(), spot), ChartLine("forward", times.tolist(), forward, "dashed")]
    return [
        Panel("Mortality", "age", "q, on a log scale", rates, log_y=True),
        Panel("Expectation of life", "age", "years", expectations),
        Panel("Interest", "maturity in years", "% a year", interest),
    ]
