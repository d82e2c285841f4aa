"""Lays a scenario's overrides over the tables of a basis file."""

import functools
from collections.abc import Iterator
from typing import Any

from twolives.basis.changes import ASSUMPTIONS
from twolives.basis.terms import TABLES
from twolives.basis.values import check_keys, check_number
from twolives.errors import BasisError

Document = dict[str, Any]
LAW_KEYS = ("law", "A", "B", "c", "s", "g", "mode", "dispersion", "hold")
_FILE_KEYS = ("column", "age_column", "where", "sheet", "decimal")
_READING_KEYS = (*_FILE_KEYS, "part", "year", "years", "per", "select", "holds", "durations")
TABLE_KEYS = ("table", "fractional", "then", "then_from", *_READING_KEYS)
SCALE_KEYS = tuple(f"improvement_{key}" for key in (*_FILE_KEYS, "part", "form", "factor"))
CURVE_KEYS = ("curve", *_FILE_KEYS, "country", "row", "per", "compounding")
_FACTORS = ("q_factor", "force_factor", "improvement_factor", "factor")
_SHIFTS = ("shift", "inflation_shift", "age_shift")


def section(document: Document, name: str) -> Document:
    found = document.get(name, {})
    if not isinstance(found, dict):
        raise BasisError(f"{name} must be a table, headed [{name}]")
    return found


def _over(base: Document, changes: Document, displaced: dict[str, tuple[str, ...]]) -> Document:
    """`displaced` names, for a key that the scenario changes, the base's keys that go with the old value."""
    gone = {old for key, olds in displaced.items() if key in changes and changes[key] != base.get(key) for old in olds}
    return {key: value for key, value in base.items() if key not in gone} | changes


def _own_and_common(changes: Document, entries: Document) -> tuple[Document, Document]:
    """A scenario's keys for single entries of a section, and those for every entry."""
    tables = (name for name, change in changes.items() if isinstance(change, dict))
    own = {name: changes[name] for name in tables if name in entries or name not in ("where", "improvement_where")}
    return own, {key: value for key, value in changes.items() if key not in own}


def _rates_over(base: Document, changes: Document) -> Document:
    return _over(base, changes, {"rate": CURVE_KEYS if "curve" in base else (), "curve": ("rate", *CURVE_KEYS)})


def _by_sex_over(base: Document, changes: Document, keys: tuple[str, ...]) -> Document:
    """For the keys that a scenario gives for one sex, the other sex keeps the base's value."""
    merged = {}
    for key in keys:
        if isinstance(changes.get(key), dict) and key in base and "file" not in changes[key]:
            old = base[key]
            merged[key] = (old if isinstance(old, dict) and "file" not in old else {"M": old, "F": old}) | changes[key]
    return merged


def _terms(base: Document, scenario: Document) -> Document:
    terms = {}
    for heading in TABLES:
        tables, changes = section(base, heading), section(scenario, heading)
        own, common = _own_and_common(changes, tables)
        if changes and not tables:
            raise BasisError(f"it changes {heading}, but the basis has none")
        check_keys(own, tables, f"table of {heading}:")
        terms[heading] = {name: _rates_over(table, common | own.get(name, {})) for name, table in tables.items()}
    partner, changes = section(base, "partner"), section(scenario, "partner")
    if partner:
        terms["partner"] = partner | changes | _by_sex_over(partner, changes, ("probability", "age_gap"))
    elif changes:
        raise BasisError("it changes the partner, but the basis has none")
    return terms


def overridden(base: Document, scenario: Document) -> Document:
    """The assumptions under a scenario. Keys directly under a section of named entries apply to every entry."""
    check_keys(scenario, (*ASSUMPTIONS, "apply", "relative"))
    interest = _rates_over(section(base, "interest"), section(scenario, "interest"))

    changes, model = section(scenario, "dependence"), section(base, "dependence")
    parameters = ("theta", "kendall_tau", "upper", "lower")
    shared = ("anchor", "exact_grid") if changes.get("model") in ("copula", "frailty") else ()
    displaced = {"family": parameters, "theta": ("kendall_tau",), "kendall_tau": ("theta",)}
    dependence = _over(model, changes, {**displaced, "model": tuple(key for key in model if key not in shared)})
    dependence |= _by_sex_over(model, changes, ("married", "widowed", "bereavement"))

    changes, entries = section(scenario, "mortality"), section(base, "mortality")
    own, common = _own_and_common(changes, entries)
    used = [*section(dependence, "widowed_mortality").values(), *(change.get("then") for change in own.values())]
    check_keys([name for name in own if name not in used], entries, "mortality entry")
    sources = {"law": LAW_KEYS + TABLE_KEYS, "table": LAW_KEYS + _READING_KEYS, "A": ("s", "g"), "s": ("A", "B")}
    sources["years"] = ("year",)
    mortality = {name: _over(entries.get(name, {}), common | own.get(name, {}), sources) for name in entries | own}
    return {"interest": interest, "mortality": mortality, "dependence": dependence, **_terms(base, scenario)}


def _adjustments(base: Document, scenario: Document) -> Iterator[tuple[tuple[str, ...], str]]:
    """The factors and shifts that both the base and a scenario give: each with the headings of its table."""
    for heading in ("interest", "mortality", *TABLES):
        changes = section(scenario, heading)
        for name, table in (
            {"": section(base, heading)}.items() if heading == "interest" else section(base, heading).items()
        ):
            given = changes | (changes[name] if isinstance(changes.get(name), dict) else {})
            for key in (*_FACTORS, *_SHIFTS):
                if key in table and key in given and not (key == "improvement_factor" and "improvement" in given):
                    yield (heading, *[name] * bool(name)), key


def relate(changed: Document, base: Document, scenario: Document) -> list[str]:
    """Under `relative`, combine the scenario's factors and shifts in `changed` with the base's.

    Returns a warning for each that replaces the base's without that being said.
    """
    relative, warnings = scenario.get("relative"), []
    if not isinstance(relative, bool | None):
        raise BasisError(f"relative is {relative!r}: it must be true or false")
    for headings, key in _adjustments(base, scenario):
        old, table = (functools.reduce(dict.__getitem__, headings, each) for each in (base, changed))
        was, own = old[key], table[key]
        check_number(key, own)
        if relative:
            table[key] = was * own if key in _FACTORS else was + own
        elif relative is None and was != (key in _FACTORS):
            warnings.append(
                f"{'.'.join(headings)}.{key} = {own:g} replaces the base's {was:g}: set relative = true to "
                f"{'multiply' if key in _FACTORS else 'add'} them, or relative = false if it is meant so"
            )
    return warnings
