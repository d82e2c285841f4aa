"""Builds a basis's assumptions from the sections of its file: interest, mortality, dependence and the rest."""

import dataclasses
import functools
from collections.abc import Iterable

from twolives.basis.basis import Basis
from twolives.basis.dependence import MODELS, SEXES, Dependence
from twolives.basis.indices import Index
from twolives.basis.interest import SpotCurve, annual_rate, check_rate
from twolives.basis.loading.entries import read_entries
from twolives.basis.loading.overrides import CURVE_KEYS, SCHEDULE_FILE_KEYS, Document, is_by_sex, section
from twolives.basis.loading.reader import BasisReader, place, required
from twolives.basis.mortality import LAST_AGE
from twolives.basis.published.by_age import read_by_age
from twolives.basis.published.choices import Choices, read_choices
from twolives.basis.published.history import read_history
from twolives.basis.published.spot import read_curve
from twolives.basis.published.yearly import read_schedules
from twolives.basis.schedules import Schedule, listed_schedule
from twolives.basis.terms import Expenses, Lapses, Partner
from twolives.basis.values import check_choice, check_keys, check_number
from twolives.errors import BasisError

_PENSION_AGES_UNTIL = 76
"""Proportions married that stop before this age are taken to stop at the pension age."""
_GREATEST_SHIFT = 0.06
"""A shift of rates that is larger than this, either way, gets a warning."""
_GREATEST_FACTOR = 10
"""A factor on expenses of this or more gets a warning."""


def read_assumptions(reader: BasisReader, document: Document) -> Basis:
    """Return a basis with only the assumptions of a document, which is the base's or one scenario's."""
    with place("[interest]"):
        interest = _read_rates(reader, section(document, "interest"), "interest")
    entries = read_entries(reader, section(document, "mortality"))
    with place("[dependence]"):
        dependence = _read_dependence(section(document, "dependence"))
    terms = _read_terms(reader, document)
    return Basis(interest, entries, dependence, sources=reader.take_sources(), **terms)


def _read_rates(reader: BasisReader, table: Document, source_key: str) -> float | SpotCurve:
    """Return the annual effective rate or curve, shift included, of `[interest]` or of an index."""
    check_keys(table, ("rate", "shift", *CURVE_KEYS))
    shift = check_rate("shift", table.get("shift", 0))
    choices = read_choices(table)
    if abs(shift) > _GREATEST_SHIFT:
        reader.warn(
            "unusual-assumption",
            f"shift is {shift:g}, which is far from any in use: for {shift:g} percentage points, "
            f"set shift = {shift / 100:g}",
        )
    if ("rate" in table) == ("curve" in table):
        raise BasisError("give either rate or curve")

    shift_in_words = f"with a shift of {100 * shift:+.6g} percentage points"
    if "rate" in table:
        check_keys(table, ("rate", "shift", "compounding"), "key for a flat rate:")
        if shift:
            reader.sources[source_key] = shift_in_words
        return annual_rate(check_rate("rate", table["rate"]), choices.compounding) + shift
    curve = reader.read(table["curve"], read_curve, choices, source_key)
    if shift:
        reader.sources[source_key] += f", {shift_in_words}"
    return SpotCurve(curve.maturities, [rate + shift for rate in curve.rates])


def _read_dependence(table: Document) -> Dependence:
    """Return the model of `[dependence]`, which is independence unless it names another."""
    parameters = dict(table)
    name = parameters.pop("model", "independent")
    check_choice("model", name, MODELS)
    keys = [field.name for field in dataclasses.fields(MODELS[name])]
    check_keys(parameters, ("model", *keys), f"key for model {name}:")
    if name in ("copula", "frailty"):
        required(parameters, "family" if name == "copula" else "variance")
        parameters.setdefault("anchor", None)  # so that the model itself says how to choose one
    return MODELS[name](**parameters)


def _read_terms(reader: BasisReader, document: Document) -> Document:
    """Return the named tables and the partner of a document, as arguments of `Basis`."""
    builders = {
        "indices": _read_index,
        "lapses": _read_lapses,
        "expenses": _read_expenses,
        "schedules": _read_schedules,
    }
    terms: Document = {heading: {} for heading in builders}
    for heading, build in builders.items():
        for name, table in section(document, heading).items():
            if not isinstance(table, dict):
                raise BasisError(f"[{heading}]: {name} must stand in a named table, headed as [{heading}.NAME]")
            with place(f"[{heading}.{name}]"):
                terms[heading][name] = build(reader, name, table)
    terms["schedules"] = _all_schedules(terms["schedules"].values())
    if "partner" in document:
        with place("[partner]"):
            terms["partner"] = _read_partner(reader, section(document, "partner"))
    return terms


def _read_index(reader: BasisReader, name: str, table: Document) -> Index:
    """Return one `[indices.NAME]`, which takes the keys of `[interest]`, a floor and a cap, and a calendar."""
    own_keys = ("floor", "cap", "lag", "history")
    check_keys(table, ("rate", "shift", *CURVE_KEYS, *own_keys))
    rates = _read_rates(reader, {key: table[key] for key in table if key not in own_keys}, f"indices.{name}")
    history = None
    if "history" in table:
        file, choices = _file_and_choices(table["history"], ("column", "where", "sheet", "decimal"))
        history = reader.read(file, read_history, choices, f"indices.{name}.history")
    return Index(rates, floor=table.get("floor"), cap=table.get("cap"), lag=table.get("lag"), history=history)


def _file_and_choices(given: object, keys: tuple[str, ...]) -> tuple[object, Choices]:
    """Return a file's name and how to read it. It is given as a name, or as a table with `file` and these keys."""
    table = given if isinstance(given, dict) else {"file": given}
    check_keys(table, ("file", *keys))
    choices = read_choices(table)
    (file,) = required(table, "file")
    return file, choices


def _read_schedules(reader: BasisReader, name: str, table: Document) -> dict[str, Schedule]:
    """Return the schedules of one `[schedules.NAME]` by name. A file with several columns has one for each."""
    if ("values" in table) == ("file" in table):
        check_keys(table, ("values", *SCHEDULE_FILE_KEYS))
        raise BasisError("give either values or file")
    if "values" in table:
        check_keys(table, ("values", "per"), "key for a list of values:")
        return {name: listed_schedule(table["values"], table.get("per"))}
    file, choices = _file_and_choices(table, SCHEDULE_FILE_KEYS[1:])
    by_heading = reader.read(file, read_schedules, choices, f"schedules.{name}")
    return {
        f"{name}.{heading}" if heading else name: Schedule(values, unit_given=choices.per is not None)
        for heading, values in by_heading.items()
    }


def _all_schedules(by_table: Iterable[dict[str, Schedule]]) -> dict[str, Schedule]:
    """Put together the schedules of all `[schedules.NAME]`, and refuse two that have one name."""
    schedules: dict[str, Schedule] = {}
    for own in by_table:
        if repeated := own.keys() & schedules.keys():
            raise BasisError(f"[schedules]: two schedules have the name {min(repeated)}: rename one")
        schedules |= own
    return schedules


def _read_lapses(reader: BasisReader, name: str, table: Document) -> Lapses:
    """Return one `[lapses.NAME]`."""
    check_keys(table, ("rates", "factor"))
    (rates,) = required(table, "rates")
    return Lapses(rates, factor=table.get("factor", 1.0))


def _read_expenses(reader: BasisReader, name: str, table: Document) -> Expenses:
    """Return one `[expenses.NAME]`, with its sums of money times `factor`, and `inflation_shift` on their inflation."""
    keys = [field.name for field in dataclasses.fields(Expenses)]
    check_keys(table, (*keys, "factor", "inflation_shift"))
    given = Expenses(**{key: table[key] for key in keys if key in table})
    factor = check_number("factor", table.get("factor", 1), least=0)
    if factor >= _GREATEST_FACTOR:
        reader.warn(
            "unusual-assumption",
            f"[expenses.{name}]: factor is {factor:g}, which is far from any in use: "
            f"for {factor:g}%, set factor = {factor / 100:g}",
        )
    inflation_shift = check_rate("inflation_shift", table.get("inflation_shift", 0))
    return dataclasses.replace(
        given,
        initial=factor * given.initial,
        yearly=factor * given.yearly,
        claim=factor * given.claim,
        inflation=given.inflation + inflation_shift,
    )


def _read_partner(reader: BasisReader, table: Document) -> Partner:
    """Return the partner that `[partner]` assumes."""
    check_keys(table, ("at", "probability", "age_gap", "fixed_from"))
    at, given = required(table, "at", "probability")
    if "age_gap" not in table:
        reader.warn("no-age-gap", "[partner] has no age_gap, so each partner is as old as x: set age_gap")
    by_sex = given if is_by_sex(given) else dict.fromkeys(SEXES, given)
    probabilities: Document = {sex: _read_probability(reader, value, sex) for sex, value in by_sex.items()}
    partner = Partner(
        at=at, probability=probabilities, age_gap=table.get("age_gap", 0), fixed_from=table.get("fixed_from")
    )
    if at == "death" and partner.fixed_from is None:
        _warn_of_early_stop(reader, probabilities)
    return partner


def _read_probability(reader: BasisReader, given: object, sex: str) -> object:
    """Return the probability that x of one sex has a partner: by age if it is in a file, and otherwise as given.

    `given` is a number; a file's name; or a table with `file`, and the keys that say what to read in it.
    """
    if not isinstance(given, str | dict):
        return given
    file, choices = _file_and_choices(given, ("column", "age_column", "where", "sheet", "decimal", "per"))
    parse = functools.partial(read_by_age, heading="probability")
    by_age = reader.read(file, parse, choices, f"partner.{sex}")
    return {age: figure / (choices.per or 1) for age, figure in by_age.items()}


def _warn_of_early_stop(reader: BasisReader, probabilities: Document) -> None:
    """Warn where a sex's probabilities of a partner stop at about the pension age, with a last one above 0."""
    from_files = [by_age for by_age in probabilities.values() if isinstance(by_age, dict)]
    last_ages = [max(by_age) for by_age in from_files if by_age[max(by_age)] > 0]
    stop = min(last_ages, default=LAST_AGE)
    if stop < _PENSION_AGES_UNTIL:
        reader.warn(
            "partner-file-stops",
            f"[partner]: its probabilities stop at age {stop}, and the last is held for life: "
            f"if x takes no new partner from then on, set fixed_from = {stop}",
        )
