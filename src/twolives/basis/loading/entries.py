"""Builds the mortality entries of a basis from the `[mortality.NAME]` tables of its file."""

import dataclasses
from collections.abc import Callable

from twolives.basis.loading.overrides import LAW_KEYS, SCALE_KEYS, TABLE_KEYS, Document, section
from twolives.basis.loading.reader import BasisReader, place, required
from twolives.basis.mortality import Gompertz, Makeham, Mortality, Rates, own_ages
from twolives.basis.published.choices import read_choices
from twolives.basis.published.tables import read_scale, read_table
from twolives.basis.values import check_choice, check_keys
from twolives.errors import BasisError

_WORKING_UNTIL = 91
"""A table that stops before this age is taken to be one for working lives."""
_ADJUSTMENTS = ("hold", "fractional", "q_factor", "force_factor", "base_year", "age_shift")
"""The keys that are passed to `Mortality` as they stand."""


def read_entries(reader: BasisReader, tables: Document) -> dict[str, Mortality]:
    """Return the entries of `[mortality]` by name, each joined to the entry that its `then` names."""
    unjoined = {}
    for name in tables:
        with place(f"[mortality.{name}]"):
            unjoined[name] = _read_entry(reader, name, section(tables, name))
    return {name: _joined(reader, tables, unjoined, name) for name in unjoined}


def _read_entry(reader: BasisReader, name: str, table: Document) -> Mortality:
    """Return one entry, without the entry that its `then` names."""
    general_keys: tuple[str, ...] = (*_ADJUSTMENTS, "improvement")
    if "improvement" in table:
        general_keys += SCALE_KEYS
    check_keys(table, (*LAW_KEYS, *TABLE_KEYS, *general_keys))
    if ("law" in table) == ("table" in table):
        raise BasisError("give either law or table")

    rates: Rates
    if "table" in table:
        check_keys(table, (*TABLE_KEYS, *general_keys), "key for a table:")
        choices = read_choices(table, entry=name, valuation_year=reader.valuation_year)
        rates = reader.read(table["table"], read_table, choices, f"mortality.{name}")
    else:
        rates = _read_law(table, general_keys)

    adjustments = {key: table[key] for key in _ADJUSTMENTS if key in table}
    if "improvement" in table:
        choices = read_choices(table, prefix="improvement_", entry=name)
        source_key = f"mortality.{name}.improvement"
        adjustments["improvement"] = reader.read(table["improvement"], read_scale, choices, source_key)
    return Mortality(rates, **adjustments)


def _read_law(table: Document, general_keys: tuple[str, ...]) -> Makeham | Gompertz:
    """Return an entry's law. Beside the law's parameters, the table may have only the `general_keys`."""
    law = table["law"]
    check_choice("law", law, ("makeham", "gompertz"))
    build: Callable[..., Makeham | Gompertz]
    if law == "gompertz":
        build = Gompertz
        parameters = ["mode", "dispersion"]
    elif "s" in table or "g" in table:
        build = Makeham.from_survivors
        parameters = ["s", "g", "c"]
    else:
        build = Makeham
        parameters = ["A", "B", "c"]
    check_keys(table, ("law", *parameters, *general_keys), f"key for {law} with {', '.join(parameters)}:")
    return build(*required(table, *parameters))


def _joined(
    reader: BasisReader, tables: Document, unjoined: dict[str, Mortality], name: str, earlier: tuple[str, ...] = ()
) -> Mortality:
    """Return the named entry with the chain of entries that take over from it at later ages.

    `earlier` names the entries whose `then` has led to this one.
    """
    table = tables[name]
    entry = unjoined[name]
    heading = f"[mortality.{name}]"
    if "then" not in table:
        if "then_from" in table:
            raise BasisError(f"{heading}: then_from needs then, to name the entry that takes over")
        return entry

    later_name = str(table["then"])
    chain = (*earlier, name)
    with place(heading):
        check_keys([later_name], unjoined, "mortality entry in then:")
        if later_name in chain:
            raise BasisError(f"then leads in a circle: {', '.join((*chain, later_name))}")
    later = _joined(reader, tables, unjoined, later_name, chain)

    then_from = table.get("then_from")
    if then_from is None:
        _warn_of_handover(reader, heading, entry, later, later_name)
    if not earlier:
        from_age = "" if then_from is None else f" from age {then_from}"
        reader.sources[f"mortality.{name}"] += f"; then entry {later_name}{from_age}"
    with place(heading):
        return dataclasses.replace(entry, then=later, then_from=then_from)


def _warn_of_handover(reader: BasisReader, heading: str, entry: Mortality, later: Mortality, later_name: str) -> None:
    """Warn where a `then` without `then_from` never takes over, or seems to take over later than is meant."""
    if not entry.lacks_ages:
        reader.warn("then-unused", f"{heading}: its table ends with a q of 1, so then has no effect")
    ages = own_ages(entry)
    last_age = ages.stop - 1
    later_first_age = own_ages(later).start
    if ages.start < later_first_age < last_age < _WORKING_UNTIL:
        reader.warn(
            "then-overlap",
            f"{heading}: its own rates run on to age {last_age}, though those of "
            f"{later_name} start at {later_first_age}: set then_from to the age at which {later_name} takes over",
        )
