"""Lays a scenario's overrides over the tables of a basis file."""

from typing import Any

from twolives.basis.values import check_keys
from twolives.errors import BasisError

Document = dict[str, Any]
LAW_KEYS = ("law", "A", "B", "c", "s", "g", "mode", "dispersion", "hold")
_FILE_KEYS = ("column", "age_column", "where", "sheet", "decimal")
_READING_KEYS = (*_FILE_KEYS, "part", "year", "years", "per", "select", "holds")
TABLE_KEYS = ("table", "fractional", "then", *_READING_KEYS)
SCALE_KEYS = tuple(f"improvement_{key}" for key in (*_FILE_KEYS, "part", "form", "factor"))
CURVE_KEYS = ("curve", *_FILE_KEYS, "country", "row", "per", "compounding")


def section(document: Document, name: str) -> Document:
    found = document.get(name, {})
    if not isinstance(found, dict):
        raise BasisError(f"{name} must be a table, headed [{name}]")
    return found


def _over(base: Document, changes: Document, displaced: dict[str, tuple[str, ...]]) -> Document:
    """`displaced` names, for a key that the scenario changes, the base's keys that go with the old value."""
    gone = {old for key, olds in displaced.items() if key in changes and changes[key] != base.get(key) for old in olds}
    return {key: value for key, value in base.items() if key not in gone} | changes


def _is_entry(name: str, entries: Document) -> bool:
    return name in entries or name not in ("where", "improvement_where")


def overridden(base: Document, scenario: Document) -> Document:
    """The assumptions under a scenario. Keys directly under its `mortality` apply to every entry."""
    check_keys(scenario, ("interest", "mortality", "dependence"))
    rates = section(base, "interest")
    kinds: dict[str, tuple[str, ...]] = {"rate": CURVE_KEYS if "curve" in rates else (), "curve": ("rate", *CURVE_KEYS)}
    interest = _over(rates, section(scenario, "interest"), kinds)

    changes, model = section(scenario, "dependence"), section(base, "dependence")
    parameters = ("theta", "kendall_tau", "upper", "lower")
    shared = ("anchor", "exact_grid") if changes.get("model") in ("copula", "frailty") else ()
    displaced = {"family": parameters, "theta": ("kendall_tau",), "kendall_tau": ("theta",)}
    dependence = _over(model, changes, {**displaced, "model": tuple(key for key in model if key not in shared)})
    for factor in ("married", "widowed"):
        if isinstance(changes.get(factor), dict) and factor in model:
            old = model[factor]
            dependence[factor] = (old if isinstance(old, dict) else {"M": old, "F": old}) | changes[factor]

    changes, entries = section(scenario, "mortality"), section(base, "mortality")
    own = {name: change for name, change in changes.items() if isinstance(change, dict) and _is_entry(name, entries)}
    common = {key: value for key, value in changes.items() if key not in own}
    used = [*section(dependence, "widowed_mortality").values(), *(change.get("then") for change in own.values())]
    check_keys([name for name in own if name not in used], entries, "mortality entry")
    sources = {"law": LAW_KEYS + TABLE_KEYS, "table": LAW_KEYS + _READING_KEYS, "A": ("s", "g"), "s": ("A", "B")}
    sources["years"] = ("year",)
    mortality = {name: _over(entries.get(name, {}), common | own.get(name, {}), sources) for name in entries | own}
    return {"interest": interest, "mortality": mortality, "dependence": dependence}
