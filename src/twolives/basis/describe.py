"""A basis as plain data, for provenance and for writing."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from twolives.basis.basis import Basis
from twolives.basis.dependence import MODELS, Copula, Dependence
from twolives.basis.interest import SpotCurve, log_discount
from twolives.basis.mortality import Gompertz, Makeham, Mortality
from twolives.basis.terms import TABLES


def _fields(item: Any) -> dict[str, Any]:
    values = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    return {name: value for name, value in values.items() if value is not None and value != {}}


def _digest(item: object) -> str:
    """Stands for a table or curve: the hash of its figures as they were read."""
    return "sha256:" + hashlib.sha256(repr(item).encode()).hexdigest()


def describe_mortality(entry: Mortality) -> dict[str, Any]:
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
    model = next(name for name, kind in MODELS.items() if kind is type(dependence))
    return {"model": model, **_fields(dependence)}


def _rates(rates: float | SpotCurve) -> dict[str, Any]:
    return {"curve": _digest(rates)} if isinstance(rates, SpotCurve) else {"rate": rates}


def _describe_terms(basis: Basis) -> dict[str, Any]:
    """Only the sections that the basis has."""
    described = {section: {name: _fields(each) for name, each in getattr(basis, section).items()} for section in TABLES}
    for name, index in described["indices"].items():
        described["indices"][name] = _rates(index.pop("rate")) | index
    if basis.partner:
        partner = described["partner"] = _fields(basis.partner)
        partner["probability"] = {
            s: _digest(p) if isinstance(p, Mapping) else p for s, p in partner["probability"].items()
        }
    return {section: tables for section, tables in described.items() if tables}


def describe_assumptions(basis: Basis) -> dict[str, Any]:
    return {
        "interest": _rates(basis.interest),
        "mortality": {name: describe_mortality(entry) for name, entry in basis.entries.items()},
        "dependence": describe_dependence(basis.dependence),
        **_describe_terms(basis),
    }


def _describe_scenario(scenario: Basis) -> dict[str, Any]:
    return describe_assumptions(scenario) | ({} if scenario.apply == "all" else {"apply": scenario.apply})


def _plain(value: Any) -> Any:
    """With JSON's types only."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if abs(value) < float("inf") else str(value)
    return value if isinstance(value, str | int) else value.item() if hasattr(value, "item") else str(value)


def describe(basis: Basis) -> dict[str, Any]:
    described = describe_assumptions(basis)
    if isinstance(basis.dependence, Copula) and basis.dependence.kendall_tau is not None:
        described["dependence"]["theta"] = basis.dependence.parameter
    tables = {name: getattr(basis, name) for name in ("columns", "defaults", "codes", "products", "units", "files")}
    tables |= {
        "input": _fields(basis.input),
        "scenarios": {name: _describe_scenario(each) for name, each in basis.scenarios.items()},
        "uncertainty": basis.uncertainty and _fields(basis.uncertainty),
    }
    result: dict[str, Any] = _plain(described | {name: table for name, table in tables.items() if table})
    return result


def describe_sources(basis: Basis) -> dict[str, str]:
    """In words, what each hash of `describe` stands for. It is for people, and no part of what makes two bases
    alike."""
    places = {
        f"{place}.table"
        if place.startswith("mortality") and not place.endswith("improvement")
        else place.replace("partner.", "partner.probability."): source
        for place, source in basis.sources.items()
    }
    for place, rates in {
        "interest": basis.interest,
        **{f"indices.{n}": each.rate for n, each in basis.indices.items()},
    }.items():
        source = places.pop(place, "a curve")
        if isinstance(rates, SpotCurve):
            places[f"{place}.curve"] = f"{source}; {spot_rates(rates)}"
    return places


def spot_rates(curve: SpotCurve) -> str:
    years = np.array([1.0, 10.0, 30.0])
    one, ten, thirty = np.expm1(-log_discount(curve, years)[0] / years)
    return f"{one:.2%} at 1 year, {ten:.2%} at 10 and {thirty:.2%} at 30"
