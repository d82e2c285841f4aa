"""A basis in sentences and charts, for the report."""

from collections.abc import Iterator, Mapping

import numpy as np

from twolives.basis.basis import Basis
from twolives.basis.changes import changed_assumptions
from twolives.basis.dependence import Copula, Dependence, Frailty, Markov, by_sex
from twolives.basis.describe import describe_assumptions, spot_rates
from twolives.basis.interest import SpotCurve
from twolives.basis.lifetimes import lifetime, year_of
from twolives.basis.mortality import Gompertz, Makeham, Mortality
from twolives.basis.review import inspection
from twolives.basis.review.inspection import in_percent, partner_age
from twolives.basis.terms import Expenses, Index, Lapses, Partner, index_forces, partner_chances, partner_gaps
from twolives.io.pages.plots import ChartLine, Panel
from twolives.io.pages.sections import Section

_SEXES = {"M": "a man", "F": "a woman"}
_AGES, _YEARS, _MOST_RATES = (40, 65, 80), 50, 10
_ANCHORS = {"valuation": "the remaining lifetimes", "birth": "the ages at death, given who is alive now"}


def _source(basis: Basis, place: str) -> str:
    return f"from {basis.sources[place]}" if place in basis.sources else "given in Python"


def _rates(basis: Basis, place: str, rates: float | SpotCurve) -> str:
    if not isinstance(rates, SpotCurve):
        source = f", {basis.sources[place]}" if place in basis.sources else ""
        return f"{in_percent(rates)} a year, annual effective{source}."
    return f"A curve {_source(basis, place)}. Its spot rate is {spot_rates(rates)}."


def _mortality(basis: Basis, name: str, entry: Mortality) -> Iterator[str]:
    law, place = entry.rates, f"mortality.{name}"
    if isinstance(law, Makeham):
        yield f"Makeham's law, with A = {law.A:.6g}, B = {law.B:.6g} and c = {law.c:.8g}."
    elif isinstance(law, Gompertz):
        yield f"Gompertz's law, with mode {law.mode:.6g} and dispersion {law.dispersion:.6g}."
    else:
        within = "uniform deaths" if entry.fractional == "udd" else "a constant force"
        yield f"A {'select ' * entry.select}table {_source(basis, place)}, with {within} within each year of age."
    if entry.hold:
        yield f"The force is held at its value at the {entry.hold.removeprefix('year_')} of each year of age."
    for what, factor in (("q", entry.q_factor), ("the force", entry.force_factor)):
        if factor != 1:
            yield f"It is taken at {in_percent(factor)} of {what}."
    if entry.improvement:
        yield f"It improves after {entry.base_year} by a scale {_source(basis, f'{place}.improvement')}."
    if entry.then:
        later = next((other for other, each in basis.entries.items() if each == entry.then), "another entry")
        when = "After the table's last age" if entry.then_from is None else f"From age {entry.then_from}"
        yield f"{when}, {later} takes over."
    if entry.age_shift:
        way = "older" if entry.age_shift > 0 else "younger"
        yield f"A life has the rates of one {abs(entry.age_shift)} year(s) {way}."


def _by_sex(factor: float | Mapping[str, float], default: float = 1.0) -> str:
    male, female = by_sex(factor, default)
    return f"{male:.6g}" if male == female else f"{male:.6g} for men and {female:.6g} for women"


def _markov(model: Markov) -> Iterator[str]:
    yield f"A Markov model. While both live, the force of mortality is multiplied by {_by_sex(model.married)};"
    yield f"in widowhood, by {_by_sex(model.widowed)}."
    for own, widowed in model.widowed_mortality.items():
        yield f"In widowhood, {widowed} replaces {own}."
    if model.bereavement and model.half_life:
        yield f"Bereavement multiplies it further by 1 plus an excess of {_by_sex(model.bereavement, 0.0)},"
        yield f"which has a half-life of {model.half_life:g} year(s)."
    if model.common_shock:
        yield f"A common shock, with a force of {model.common_shock:.6g} a year, kills all who still live."


def dependence(model: Dependence) -> str:
    if isinstance(model, Markov):
        return " ".join(_markov(model))
    if isinstance(model, Frailty):
        marginals = "Each life alone follows its table" if model.marginals == "table" else "The tables are the baseline"
        return (
            f"Gamma frailties with variance {model.variance:.6g} and correlation {model.correlation:.6g} "
            f"join {_ANCHORS[model.anchor]}. {marginals}."
        )
    if isinstance(model, Copula):
        theta = None if model.theta is None and model.kendall_tau is None else model.parameter
        given = {"θ": theta, "Kendall's τ": model.kendall_tau, "upper weight": model.upper, "lower weight": model.lower}
        sizes = " and ".join(f"{name} = {value:.6g}" for name, value in given.items() if value is not None)
        family = {"fgm": "FGM", "frechet": "Fréchet"}.get(model.family, model.family.capitalize())
        joined = f"the {model.on} functions of {_ANCHORS[model.anchor]}"
        return f"The {family} copula{f' with {sizes}' * bool(sizes)}, on {joined}."
    return "None: each life follows its table, whatever becomes of the other."


def _index(basis: Basis, name: str, index: Index) -> str:
    limits = [
        f"at {end} {in_percent(each)}"
        for end, each in (("least", index.floor), ("most", index.cap))
        if each is not None
    ]
    return _rates(basis, f"indices.{name}", index.rate) + f" Each year's increase is {' and '.join(limits)}." * bool(
        limits
    )


def _lapses(lapses: Lapses) -> str:
    rates = [in_percent(rate) for rate in lapses.applied]
    shown = rates if len(rates) <= _MOST_RATES else [*rates[: _MOST_RATES - 1], "…", rates[-1]]
    factor = f" These include a factor of {lapses.factor:g}." * (lapses.factor != 1)
    return f"By policy year: {', '.join(shown)}. The last holds from year {len(rates)} on.{factor}"


def _expenses(expenses: Expenses) -> str:
    sums = {"at issue": expenses.initial, "a year": expenses.yearly, "with each claim": expenses.claim}
    shares = {
        "of a year's premium at issue": expenses.initial_commission,
        "of each premium in the first year": expenses.first_commission,
        "of each premium after the first year": expenses.commission,
    }
    costs = "; ".join(f"{amount:,.2f} {when}" for when, amount in sums.items() if amount)
    commission = "; ".join(f"{in_percent(share)} {what}" for what, share in shares.items() if share)
    return (
        f"Per policy: {costs or 'none'}."
        + f" Yearly and claim expenses grow by {in_percent(expenses.inflation)} a year." * bool(expenses.inflation)
        + f" Commission: {commission or 'none'}."
    )


def _partner(basis: Basis, partner: Partner) -> Iterator[str]:
    when = "at x's death" if partner.at == "death" else "at the valuation date"
    yield f"Where a survivor's pension names no partner, one is assumed, with a chance that applies {when}."
    assert isinstance(partner.probability, Mapping)
    for (sex, who), gap in zip(_SEXES.items(), partner_gaps(partner), strict=False):
        if not np.isnan(gap):
            given = partner.probability[sex]
            chance = f"by age, {_source(basis, f'partner.{sex}')}" if isinstance(given, Mapping) else in_percent(given)
            yield f"For {who} it is {chance}, and the partner is {partner_age(gap)}."


def facts(basis: Basis) -> Iterator[tuple[str, str]]:
    """Each assumption's name, and what it is."""
    yield "Interest", _rates(basis, "interest", basis.interest)
    for name, entry in basis.entries.items():
        yield f"Mortality {name}", " ".join(_mortality(basis, name, entry))
    yield "Dependence", dependence(basis.dependence)
    yield from ((f"Index {name}", _index(basis, name, each)) for name, each in basis.indices.items())
    yield from ((f"Lapses {name}", _lapses(each)) for name, each in basis.lapses.items())
    yield from ((f"Expenses {name}", _expenses(each)) for name, each in basis.expenses.items())
    if basis.partner:
        fixed = [f"From age {basis.partner.fixed_from}, x takes no new partner."] * (
            basis.partner.fixed_from is not None
        )
        yield "Partners", " ".join([*_partner(basis, basis.partner), *fixed])
    if sizes := basis.uncertainty:
        yield (
            "Uncertainty",
            f"The level of mortality has a standard deviation of {in_percent(sizes.level)}, and its trend one of "
            f"{in_percent(sizes.trend)} a year, for all lives at once. This changes the risk, and not the reserve.",
        )
    if absent := [name for name in ("lapses", "expenses") if not getattr(basis, name)]:
        yield "Not allowed for", f"The basis has no {' and no '.join(absent)}."


def panels(basis: Basis) -> list[Panel]:
    years, ages = list(range(1, _YEARS + 1)), list(range(20, 101))
    indices = [
        ChartLine(name, years, (100 * np.expm1(index_forces(i, _YEARS))).tolist()) for name, i in basis.indices.items()
    ]
    last = max((len(each.rates) for each in basis.lapses.values()), default=0) + 2
    lapses = [
        ChartLine(name, range(1, last + 1), (100 * np.pad(each.applied, (0, last - len(each.rates)), "edge")).tolist())
        for name, each in basis.lapses.items()
    ]
    partners = [
        ChartLine(f"x is {who}", ages, (100 * partner_chances(basis.partner, sex, ages[-1] + 1)[ages]).tolist())
        for sex, who in _SEXES.items()
        if basis.partner and isinstance(basis.partner.probability, Mapping) and sex in basis.partner.probability
    ]
    return [
        *inspection.panels(basis),
        Panel("Indices", "projection year", "increase in %", indices),
        Panel("Lapses", "policy year", "% a year", lapses),
        Panel("Partners", "age of x", "% who have one", partners),
    ]


def specimens(basis: Basis) -> Section:
    """A few figures of each entry, to hold against the publisher's."""
    rows = []
    for name, entry in basis.entries.items():
        found = (lifetime(entry, age, year_of(entry, basis.valuation_date)) for age in _AGES)
        lives = [life if life and life.in_table else None for life in found]
        rates = [f"{life.q(life.age):.6f}" if life else "n/a" for life in lives]
        rows.append([name, *rates, *(f"{life.expectation():.2f}" if life else "n/a" for life in lives)])
    header = ["entry", *(f"{what} at {age}" for what in ("q", "expectation") for age in _AGES)]
    note = (
        "The figures and charts are for a life that reaches each age in the year of valuation, newly selected. "
        "They include the entry's factors and improvement, but not the dependence or a policy's rating."
    )
    return Section("Specimen rates of death and expectations of life", header, rows, [note])


def stress(base: Basis, scenario: Basis) -> str:
    """What a scenario changes."""
    said = []
    for change in changed_assumptions(describe_assumptions(base), describe_assumptions(scenario)):
        if change.section == "interest":
            said.append(f"Interest: {_rates(scenario, 'interest', scenario.interest)}")
        elif change.section == "dependence":
            said.append(f"Dependence: {dependence(scenario.dependence)}")
        elif (change.new or "").startswith("sha256:"):
            place = change.assumption.removesuffix(".table").removesuffix(".curve").replace(".probability", "")
            index = scenario.indices.get(place.removeprefix("indices.")) if change.section == "indices" else None
            said.append(
                f"{place}: {_rates(scenario, place, index.rate)}"
                if index
                else f"{place} is {_source(scenario, place)}."
            )
        else:
            before, after = (f"{float(each):.6g}" if _is_number(each) else each for each in change.shown()[1:])
            said.append(f"{change.assumption} goes from {before} to {after}.")
    return " ".join(dict.fromkeys(said)) or "Nothing."


def _is_number(words: str) -> bool:
    return words.lstrip("-")[:1].isdigit()
