"""Words each fact about a basis, once, for both the report (words.py) and the command `basis` (inspection.py).

Each assumption gives a few facts. The report runs their sentences together as a paragraph, and the command prints each
on its own line, after its label. For dependence and uncertainty, the command lists the keys and values instead.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from twolives.basis.basis import Basis
from twolives.basis.dependence import SEXES, Copula, Dependence, Frailty, Markov, by_sex
from twolives.basis.describe import latest_level, spot_rates
from twolives.basis.indices import month_name, month_number
from twolives.basis.interest import SpotCurve
from twolives.basis.mortality import Gompertz, Makeham, Mortality
from twolives.basis.schedules import Schedule
from twolives.basis.terms import Expenses, Lapses, Partner, partner_gaps
from twolives.basis.uncertainty import Uncertainty

PERSON_OF_SEX = {"M": "a man", "F": "a woman"}
_MOST_LISTED = 10
"""A longer list, such as a lapse table, is shortened to its first items and its last."""
_ANCHORS = {"valuation": "the remaining lifetimes", "birth": "the ages at death, given who is alive now"}


class Fact(NamedTuple):
    """One thing that is said about an assumption."""

    label: str
    """What it is about, in a word or two. Where it can be, it is the key in the basis file."""
    text: str
    """One or more sentences."""


def paragraph(facts: Iterable[Fact]) -> str:
    """Return some facts as running text, without their labels."""
    return " ".join(fact.text for fact in facts)


def _in_percent(rate: float) -> str:
    """Return a fraction as a percentage, to six digits."""
    return f"{100 * rate:.6g}%"


def _older_or_younger(years: float) -> str:
    """Return a difference of age in words, such as "3 year(s) younger" for −3."""
    if not years:
        return "of the same age"
    return f"{abs(years):g} year(s) {'older' if years > 0 else 'younger'}"


def source_of(basis: Basis, place: str) -> str:
    """Return where the table or curve at a place such as "mortality.M" came from, as in "from men.csv"."""
    return f"from {basis.sources[place]}" if place in basis.sources else "given in Python"


def rate_fact(basis: Basis, place: str, rates: float | SpotCurve) -> Fact:
    """Return what the flat rate or the curve is at a place: "interest", or an index such as "indices.cpi"."""
    if isinstance(rates, SpotCurve):
        return Fact("curve", f"A curve {source_of(basis, place)}. Its spot rate is {spot_rates(rates)}.")
    shift = f", {basis.sources[place]}" if place in basis.sources else ""
    return Fact("rate", f"{_in_percent(rates)} a year, annual effective{shift}.")


def _law_or_table(basis: Basis, name: str, entry: Mortality) -> Fact:
    """Return what a mortality entry's rates are, before its adjustments."""
    rates = entry.rates
    if isinstance(rates, Makeham):
        return Fact("law", f"Makeham's law, with A = {rates.A:.12g}, B = {rates.B:.12g} and c = {rates.c:.12g}.")
    if isinstance(rates, Gompertz):
        return Fact("law", f"Gompertz's law, with mode {rates.mode:.12g} and dispersion {rates.dispersion:.12g}.")
    kind = "select table" if entry.select else "table"
    source = source_of(basis, f"mortality.{name}")
    within = "uniform deaths" if entry.fractional == "udd" else "a constant force"
    return Fact("table", f"A {kind} {source}, with {within} within each year of age.")


def mortality_facts(basis: Basis, name: str) -> Iterator[Fact]:
    """Yield the law or table of the named mortality entry, and then each adjustment that it has."""
    entry = basis.entries[name]
    yield _law_or_table(basis, name, entry)
    if entry.hold:
        moment = entry.hold.removeprefix("year_")
        yield Fact("hold", f"The force is held at its value at the {moment} of each year of age.")
    if entry.q_factor != 1:
        yield Fact("q_factor", f"It is taken at {_in_percent(entry.q_factor)} of q.")
    if entry.force_factor != 1:
        yield Fact("force_factor", f"It is taken at {_in_percent(entry.force_factor)} of the force.")
    if entry.improvement:
        source = source_of(basis, f"mortality.{name}.improvement")
        yield Fact("improvement", f"It improves after {entry.base_year} by a scale {source}.")
    if entry.then:
        matching_names = (other_name for other_name, other in basis.entries.items() if other == entry.then)
        later_name = next(matching_names, "another entry")
        when = "After the table's last age" if entry.then_from is None else f"From age {entry.then_from}"
        yield Fact("then", f"{when}, {later_name} takes over.")
    if entry.age_shift:
        yield Fact("age_shift", f"A life has the rates of one {_older_or_younger(entry.age_shift)}.")


def _for_each_sex(factor: float | Mapping[str, float], default: float = 1.0) -> str:
    """Return a factor in words: one number, or one for men and one for women if they differ."""
    male, female = by_sex(factor, default)
    return f"{male:.6g}" if male == female else f"{male:.6g} for men and {female:.6g} for women"


def _markov_facts(model: Markov) -> Iterator[Fact]:
    """Yield a Markov model's factors, and each further effect that it has."""
    yield Fact(
        "model",
        f"A Markov model. While both live, the force of mortality is multiplied by {_for_each_sex(model.married)}; "
        f"in widowhood, by {_for_each_sex(model.widowed)}.",
    )
    for married, widowed in model.widowed_mortality.items():
        yield Fact("widowed_mortality", f"In widowhood, {widowed} replaces {married}.")
    if model.bereavement and model.half_life:
        yield Fact(
            "bereavement",
            f"Bereavement multiplies it further by 1 plus an excess of {_for_each_sex(model.bereavement, 0.0)}, "
            f"which has a half-life of {model.half_life:g} year(s).",
        )
    if model.common_shock:
        text = f"A common shock, with a force of {model.common_shock:.6g} a year, kills all who still live."
        yield Fact("common_shock", text)


def _copula_fact(model: Copula) -> Fact:
    """Return a copula's family, its parameters, and what it joins."""
    has_theta = model.theta is not None or model.kendall_tau is not None
    parameters = {
        "θ": model.parameter if has_theta else None,
        "Kendall's τ": model.kendall_tau,
        "upper weight": model.upper,
        "lower weight": model.lower,
    }
    given = [f"{name} = {value:.6g}" for name, value in parameters.items() if value is not None]
    family = {"fgm": "FGM", "frechet": "Fréchet"}.get(model.family, model.family.capitalize())
    copula = f"The {family} copula"
    if given:
        copula += f" with {' and '.join(given)}"
    return Fact("model", f"{copula}, on the {model.on} functions of {_ANCHORS[model.anchor]}.")


def dependence_facts(model: Dependence) -> Iterator[Fact]:
    """Yield what the model of dependence is."""
    if isinstance(model, Markov):
        yield from _markov_facts(model)
    elif isinstance(model, Frailty):
        frailties = f"Gamma frailties with variance {model.variance:.6g} and correlation {model.correlation:.6g}"
        yield Fact("model", f"{frailties} join {_ANCHORS[model.anchor]}.")
        if model.marginals == "table":
            yield Fact("marginals", "Each life alone follows its table.")
        else:
            yield Fact("marginals", "The tables are the baseline.")
    elif isinstance(model, Copula):
        yield _copula_fact(model)
    else:
        yield Fact("model", "None: each life follows its table, whatever becomes of the other.")


def _history_fact(basis: Basis, name: str) -> Fact:
    """Return which published levels an index with a calendar has, and the last of them that is used."""
    history = basis.indices[name].history
    if not history:
        return Fact(
            "history", "It has no history, so the months before the valuation date follow the first forward rate."
        )
    place = f"indices.{name}.history"
    source = source_of(basis, place)
    if place not in basis.sources:
        source += f", months {min(history)} to {max(history)}"
    this_month = month_name(month_number(basis.valuation_date)) if basis.valuation_date else max(history)
    known = {month: level for month, level in history.items() if month <= this_month}
    if not known:
        return Fact("history", f"Its history is {source}, and starts after the valuation date.")
    later = " Months after the valuation date's are passed over." if len(known) < len(history) else ""
    return Fact("history", f"Its history is {source}. It is projected from {latest_level(known)}.{later}")


def index_facts(basis: Basis, name: str) -> Iterator[Fact]:
    """Yield the rate or curve of the named index, and any floor, cap and calendar that it has."""
    index = basis.indices[name]
    yield rate_fact(basis, f"indices.{name}", index.rate)
    limits = []
    if index.floor is not None:
        limits.append(f"at least {_in_percent(index.floor)}")
    if index.cap is not None:
        limits.append(f"at most {_in_percent(index.cap)}")
    if limits:
        yield Fact("limits", f"Each year's increase is {' and '.join(limits)}.")
    if index.lag is not None:
        text = f"An increase follows the level's growth over the year that ends {index.lag} month(s) before it."
        if limits:
            text += " In deferment the limits are cumulative, from the month of issue."
        yield Fact("lag", text)
        yield _history_fact(basis, name)


def _term_value(value: object) -> str:
    """Return the value of a benefit's term, or a cell, as a basis file would have it but without quotes."""
    if isinstance(value, list | tuple):
        return " or ".join(map(_term_value, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "empty" if value is None or value == "" else str(value)


def benefit_facts(keys: Mapping[str, Any]) -> Iterator[Fact]:
    """Yield which rows have one of the `[benefits]`, the columns that it reads, and the terms that it sets.

    The keys are stated as they are given, since they are checked only against a portfolio.
    """
    terms = dict(keys)
    where, columns, factor = terms.pop("where", None), terms.pop("columns", None), terms.pop("factor", 1)
    rows = "each row with an amount"
    if where and isinstance(where, Mapping):
        rows += " where " + " and ".join(f"{name} is {_term_value(cells)}" for name, cells in where.items())
    yield Fact("where", f"It is on {rows}.")
    if columns and isinstance(columns, Mapping):
        read = ", ".join(f"{term} from the column {heading}" for term, heading in columns.items())
        yield Fact("columns", f"It takes {read}.")
    if factor != 1:
        yield Fact("factor", f"The amount is multiplied by {factor}.")
    if terms:
        listed = "; ".join(f"{term} is {_term_value(value)}" for term, value in terms.items())
        yield Fact("terms", f"Its {listed}.")


def _listed(items: Sequence[str]) -> str:
    """Join some items with commas, and leave out the middle of a long list."""
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 1], "…", items[-1]]
    return ", ".join(items)


def schedule_facts(basis: Basis, name: str, schedules: Mapping[str, Schedule]) -> Iterator[Fact]:
    """Yield the file of one `[schedules.NAME]`, and its values. Of several schedules, it shows the first and last."""
    if f"schedules.{name}" in basis.sources:
        yield Fact("file", f"The values are {source_of(basis, f'schedules.{name}')}.")
    names = list(schedules)
    if len(names) > 1:
        yield Fact("schedules", f"There are {len(names)} schedules: {_listed(names)}.")
    for shown in dict.fromkeys((names[0], names[-1])):
        values = [f"{value:.6g}" for value in schedules[shown].values]
        lead = "By year" if shown == name else f"By year, {shown} is"
        yield Fact("values", f"{lead}: {_listed(values)}. The last holds from year {len(values)} on.")


def lapse_facts(lapses: Lapses) -> Iterator[Fact]:
    """Yield a lapse table's rates as they are applied, and its factor unless that is 1."""
    rates = [_in_percent(rate) for rate in lapses.applied]
    yield Fact("rates", f"By policy year: {_listed(rates)}. The last holds from year {len(rates)} on.")
    if lapses.factor != 1:
        yield Fact("factor", f"These include a factor of {lapses.factor:g}.")


def expense_facts(expenses: Expenses) -> Iterator[Fact]:
    """Yield an expense table's sums of money, their inflation, and its commission. Items of 0 are left out."""
    amounts = {"at issue": expenses.initial, "a year": expenses.yearly, "with each claim": expenses.claim}
    costs = "; ".join(f"{amount:,.2f} {when}" for when, amount in amounts.items() if amount)
    yield Fact("amounts", f"Per policy: {costs or 'none'}.")
    if expenses.inflation:
        yield Fact("inflation", f"Yearly and claim expenses grow by {_in_percent(expenses.inflation)} a year.")
    shares = {
        "of a year's premium at issue": expenses.initial_commission,
        "of each premium in the first year": expenses.first_commission,
        "of each premium after the first year": expenses.commission,
    }
    commission = "; ".join(f"{_in_percent(share)} {of_what}" for of_what, share in shares.items() if share)
    yield Fact("commission", f"Commission: {commission or 'none'}.")


def age_gaps(partner: Partner) -> dict[str, float]:
    """Return the partner's age less x's, for each sex of x for which a partner is assumed."""
    return {sex: gap for sex, gap in zip(SEXES, partner_gaps(partner), strict=False) if not math.isnan(gap)}


def partner_facts(basis: Basis, partner: Partner) -> Iterator[Fact]:
    """Yield when a partner is assumed, with what probability, and of what age."""
    when = "at x's death" if partner.at == "death" else "at the valuation date"
    text = f"Where a survivor's pension names no partner, one is assumed, with a probability that applies {when}."
    yield Fact("at", text)
    assert isinstance(partner.probability, Mapping)
    for sex, gap in age_gaps(partner).items():
        given = partner.probability[sex]
        if isinstance(given, Mapping):
            probability = f"by age, {source_of(basis, f'partner.{sex}')}"
        else:
            probability = _in_percent(given)
        text = f"For {PERSON_OF_SEX[sex]} it is {probability}, and the partner is {_older_or_younger(gap)}."
        yield Fact(f"x is {sex}", text)
    if partner.fixed_from is not None:
        yield Fact("fixed_from", f"From age {partner.fixed_from}, x takes no new partner.")


def uncertainty_fact(uncertainty: Uncertainty) -> Fact:
    """Return how uncertain the level and the trend of mortality are."""
    return Fact(
        "uncertainty",
        f"The level of mortality has a standard deviation of {_in_percent(uncertainty.level)}, "
        f"and its trend one of {_in_percent(uncertainty.trend)} a year, for all lives at once. "
        "This changes the risk, and not the reserve.",
    )
