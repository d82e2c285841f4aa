"""Describes a basis as plain data, which a summary records and by which two bases are compared.

A table or a curve appears as the hash of its figures.
"""

import dataclasses
import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twolives.basis.basis import Basis
from twolives.basis.changes import DIGEST_PREFIX
from twolives.basis.dependence import MODELS, Copula, Dependence
from twolives.basis.interest import SpotCurve, log_discount
from twolives.basis.mortality import Gompertz, Makeham, Mortality
from twolives.basis.schedules import Schedule, by_table
from twolives.basis.terms import NAMED_TABLES, Partner

_LONGEST_LIST = 20
"""A schedule with more values appears as their hash."""


def _fields(item: Any) -> dict[str, Any]:
    """Return a dataclass's fields by name, without those that are None or an empty mapping."""
    values = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    return {name: value for name, value in values.items() if value is not None and value != {}}


def _digest(item: object) -> str:
    """Return the hash that stands for a table or a curve. It is that of its figures as they were read."""
    return DIGEST_PREFIX + hashlib.sha256(repr(item).encode()).hexdigest()


def describe_mortality(entry: Mortality) -> dict[str, Any]:
    """Return a mortality entry under the keys of a basis file."""
    described = _fields(entry)
    rates = described.pop("rates")
    if not entry.age_shift:  # so that summaries of releases without the key still merge
        del described["age_shift"]
    if entry.improvement:
        described["improvement"] = _digest(entry.improvement)
    if entry.then:
        described["then"] = describe_mortality(entry.then)
    if isinstance(rates, Makeham | Gompertz):
        del described["fractional"]
        return {"law": type(rates).__name__.lower(), **_fields(rates), **described}
    return {"table": _digest(rates), **described}


def describe_dependence(dependence: Dependence) -> dict[str, Any]:
    """Return a model of dependence under the keys of a basis file."""
    model = next(name for name, kind in MODELS.items() if kind is type(dependence))
    return {"model": model, **_fields(dependence)}


def _describe_rates(rates: float | SpotCurve) -> dict[str, Any]:
    """Return a flat rate under the key "rate", or the hash of a curve under "curve"."""
    return {"curve": _digest(rates)} if isinstance(rates, SpotCurve) else {"rate": rates}


def _describe_partner(partner: Partner) -> dict[str, Any]:
    """Return the assumed partner under the keys of a basis file, with a hash for probabilities by age."""
    described = _fields(partner)
    described["probability"] = {
        sex: _digest(given) if isinstance(given, Mapping) else given for sex, given in described["probability"].items()
    }
    return described


def _describe_schedules(name: str, schedules: Mapping[str, Schedule]) -> dict[str, Any]:
    """Return the values of one `[schedules.NAME]`: a short list as it is, and anything more as one hash."""
    if list(schedules) == [name] and len(schedules[name].values) <= _LONGEST_LIST:
        return {"values": schedules[name].values}
    return {"values": _digest(sorted((own_name, schedule.values) for own_name, schedule in schedules.items()))}


def _describe_terms(basis: Basis) -> dict[str, Any]:
    """Return those of the sections on indices, lapses, expenses, schedules and the partner that a basis has."""
    described = {}
    for section in NAMED_TABLES:
        described[section] = {name: _fields(table) for name, table in getattr(basis, section).items()}
    for name, index in described["indices"].items():
        rate = index.pop("rate")
        if "history" in index:
            index["history"] = _digest(index["history"])
        described["indices"][name] = _describe_rates(rate) | index
    described["schedules"] = {name: _describe_schedules(name, own) for name, own in by_table(basis.schedules).items()}
    if basis.partner:
        described["partner"] = _describe_partner(basis.partner)
    return {section: tables for section, tables in described.items() if tables}


def describe_assumptions(basis: Basis) -> dict[str, Any]:
    """Return the sections of a basis that a scenario can change."""
    return {
        "interest": _describe_rates(basis.interest),
        "mortality": {name: describe_mortality(entry) for name, entry in basis.entries.items()},
        "dependence": describe_dependence(basis.dependence),
        **_describe_terms(basis),
    }


def _describe_scenario(scenario: Basis) -> dict[str, Any]:
    """Return a scenario's assumptions, and its `apply` unless that is the default."""
    described = describe_assumptions(scenario)
    if scenario.apply != "all":
        described["apply"] = scenario.apply
    return described


def _plain(value: Any) -> Any:
    """Return a value in JSON's types only. What JSON lacks, such as a date or an infinity, becomes text."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, str | int):
        return value
    if hasattr(value, "item"):  # a NumPy scalar
        return value.item()
    return str(value)


def describe(basis: Basis) -> dict[str, Any]:
    """Return a basis in JSON's types: its assumptions, its scenarios, how it reads a portfolio, and its files."""
    described = describe_assumptions(basis)
    if isinstance(basis.dependence, Copula) and basis.dependence.kendall_tau is not None:
        described["dependence"]["theta"] = basis.dependence.parameter
    as_they_stand = ("columns", "defaults", "codes", "products", "benefits", "units", "files")
    tables = {name: getattr(basis, name) for name in as_they_stand}
    tables |= {
        "input": _fields(basis.input),
        "curves": basis.curves,
        "scenarios": {name: _describe_scenario(scenario) for name, scenario in basis.scenarios.items()},
        "uncertainty": basis.uncertainty and _fields(basis.uncertainty),
    }
    result: dict[str, Any] = _plain(described | {name: table for name, table in tables.items() if table})
    return result


def describe_sources(basis: Basis) -> dict[str, str]:
    """Return in words what each hash of `describe` stands for, by its place, such as "mortality.M.table".

    The words are for people, and are no part of what makes two bases alike.
    """
    described = {}
    for place, source in basis.sources.items():
        if place.startswith("mortality") and not place.endswith("improvement"):
            described[f"{place}.table"] = source
        elif place.startswith("schedules."):
            described[f"{place}.values"] = source
        else:
            described[place.replace("partner.", "partner.probability.")] = source

    rates_by_place = {"interest": basis.interest}
    rates_by_place |= {f"indices.{name}": index.rate for name, index in basis.indices.items()}
    for place, rates in rates_by_place.items():
        source = described.pop(place, "a curve")
        if isinstance(rates, SpotCurve):
            described[f"{place}.curve"] = f"{source}; {spot_rates(rates)}"
    for name, index in basis.indices.items():
        if index.history:
            place = f"indices.{name}.history"
            described[place] = f"{described.get(place, 'a history')}; {latest_level(index.history)}"
    return described


def latest_level(history: Mapping[str, float]) -> str:
    """Return the last level of an index's history and its month, in words."""
    month = max(history)
    return f"{history[month]:.8g} in {month}"


def spot_rates(curve: SpotCurve) -> str:
    """Return a curve's spot rates at 1, 10 and 30 years, in words."""
    years = np.array([1.0, 10.0, 30.0])
    logs, _ = log_discount(curve, years)
    one, ten, thirty = np.expm1(-logs / years)
    return f"{one:.2%} at 1 year, {ten:.2%} at 10 and {thirty:.2%} at 30"
