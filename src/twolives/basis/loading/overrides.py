"""Lays a scenario's keys over the sections of a basis file, before either is turned into assumptions.

A *table* here is one of TOML, such as `[mortality.M]` or `[lapses.term]`, unless it is called a mortality table.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from twolives.basis.basis import CURVE_READING_KEYS
from twolives.basis.changes import ASSUMPTIONS
from twolives.basis.terms import NAMED_TABLES
from twolives.basis.values import check_keys, check_number
from twolives.errors import BasisError

Document = dict[str, Any]
"""A TOML file, or one table in it, as `tomllib` gives it."""

_FILE_KEYS = ("column", "age_column", "where", "sheet", "decimal")
"""The keys that say where the figures are in a file of any kind."""
_READING_KEYS = (*_FILE_KEYS, "part", "year", "years", "per", "select", "holds", "durations")
"""The keys that say how to read the file of a mortality table."""
LAW_KEYS = ("law", "A", "B", "c", "s", "g", "mode", "dispersion", "hold")
TABLE_KEYS = ("table", "fractional", "then", "then_from", *_READING_KEYS)
SCALE_KEYS = tuple(f"improvement_{key}" for key in (*_FILE_KEYS, "part", "form", "factor"))
CURVE_KEYS = ("curve", *CURVE_READING_KEYS)
SCHEDULE_FILE_KEYS = ("file", "column", "where", "sheet", "decimal", "per", "first_year")
_FACTORS = ("q_factor", "force_factor", "improvement_factor", "factor")
_SHIFTS = ("shift", "inflation_shift", "age_shift")


def section(document: Document, name: str) -> Document:
    """Return the named table of a document, which is empty if the document lacks it."""
    table = document.get(name, {})
    if not isinstance(table, dict):
        raise BasisError(f"{name} must be a table, headed [{name}]")
    return table


def is_by_sex(value: object) -> bool:
    """Tell whether a value is a table by sex, such as `{ M = 0.8 }`, and not a single value or a table with `file`."""
    return isinstance(value, dict) and "file" not in value


def overridden(base: Document, scenario: Document) -> Document:
    """Return the sections of assumptions as they stand under a scenario.

    A key directly under a section of named tables, such as `mortality.q_factor`, applies to every one of them.
    """
    check_keys(scenario, (*ASSUMPTIONS, "apply", "relative"))
    interest = _override_rates(section(base, "interest"), section(scenario, "interest"))
    dependence = _override_dependence(base, scenario)
    mortality = _override_mortality(base, scenario, dependence)
    return {
        "interest": interest,
        "mortality": mortality,
        "dependence": dependence,
        **_override_named_tables(base, scenario),
    }


def _override(base: Document, changes: Document, displaces: Mapping[str, tuple[str, ...]]) -> Document:
    """Return one table of the base with a scenario's changes.

    `displaces` names, for a key, the base's keys that belong to its old value. If the key changes, they are dropped.
    """
    dropped: set[str] = set()
    for key, dependent_keys in displaces.items():
        if key in changes and changes[key] != base.get(key):
            dropped.update(dependent_keys)
    kept = {key: value for key, value in base.items() if key not in dropped}
    return kept | changes


def _named_and_common(changes: Document, tables: Document) -> tuple[Document, Document]:
    """Split a scenario's changes to a section into those for single tables, by name, and those for every table."""
    named = {}
    common = {}
    for key, change in changes.items():
        is_row_filter = key in ("where", "improvement_where") and key not in tables
        if isinstance(change, dict) and not is_row_filter:
            named[key] = change
        else:
            common[key] = change
    return named, common


def _override_rates(base: Document, changes: Document) -> Document:
    """Return a table with a scenario's changes, in which a new rate, curve, list or file displaces the base's."""
    displaces: dict[str, tuple[str, ...]] = {
        "rate": CURVE_KEYS if "curve" in base else (),
        "curve": ("rate", *CURVE_KEYS),
        "values": SCHEDULE_FILE_KEYS,
        "file": ("values", *SCHEDULE_FILE_KEYS),
    }
    return _override(base, changes, displaces)


def _merged_by_sex(base: Document, changes: Document, keys: tuple[str, ...]) -> Document:
    """Return those of the keys that a scenario gives by sex, with the base's value for a sex that it leaves out."""
    merged = {}
    for key in keys:
        if key in base and is_by_sex(changes.get(key)):
            old = base[key]
            old_by_sex = old if is_by_sex(old) else {"M": old, "F": old}
            merged[key] = old_by_sex | changes[key]
    return merged


def _override_dependence(base: Document, scenario: Document) -> Document:
    """Return `[dependence]` under a scenario. Another model or family starts afresh with its parameters."""
    changes = section(scenario, "dependence")
    model = section(base, "dependence")
    carried_over = ("anchor", "exact_grid") if changes.get("model") in ("copula", "frailty") else ()
    displaces = {
        "model": tuple(key for key in model if key not in carried_over),
        "family": ("theta", "kendall_tau", "upper", "lower"),
        "theta": ("kendall_tau",),
        "kendall_tau": ("theta",),
    }
    dependence = _override(model, changes, displaces)
    return dependence | _merged_by_sex(model, changes, ("married", "widowed", "bereavement"))


def _override_mortality(base: Document, scenario: Document, dependence: Document) -> Document:
    """Return `[mortality]` under a scenario, whose `[dependence]` is given.

    A scenario may add an entry only to serve the widowed, or to take over from another at later ages, as "old_age" does
    with `mortality.M.then = "old_age"`.
    """
    changes = section(scenario, "mortality")
    entries = section(base, "mortality")
    named, common = _named_and_common(changes, entries)
    may_be_new = list(section(dependence, "widowed_mortality").values())
    may_be_new += [change.get("then") for change in named.values()]
    check_keys([name for name in named if name not in may_be_new], entries, "mortality entry")
    displaces = {
        "law": LAW_KEYS + TABLE_KEYS,
        "table": LAW_KEYS + _READING_KEYS,
        "A": ("s", "g"),  # Makeham's law is given by A, B and c, or else by s, g and c
        "s": ("A", "B"),
        "years": ("year",),  # which would otherwise go on choosing one of the years
    }
    return {name: _override(entries.get(name, {}), common | named.get(name, {}), displaces) for name in entries | named}


def _override_named_tables(base: Document, scenario: Document) -> Document:
    """Return the indices, lapse tables, expense tables and partner under a scenario, which can't add any."""
    terms = {}
    for heading in NAMED_TABLES:
        tables = section(base, heading)
        changes = section(scenario, heading)
        named, common = _named_and_common(changes, tables)
        if changes and not tables:
            raise BasisError(f"it changes {heading}, but the basis has none")
        check_keys(named, tables, f"table of {heading}:")
        terms[heading] = {name: _override_rates(table, common | named.get(name, {})) for name, table in tables.items()}

    partner = section(base, "partner")
    changes = section(scenario, "partner")
    if partner:
        terms["partner"] = partner | changes | _merged_by_sex(partner, changes, ("probability", "age_gap"))
    elif changes:
        raise BasisError("it changes the partner, but the basis has none")
    return terms


def combine_adjustments(changed: Document, base: Document, scenario: Document) -> list[str]:
    """Combine a scenario's factors and shifts with the base's, if it has `relative = true`.

    `changed` is the document that `overridden` gave, and is altered in place. If the scenario doesn't set `relative` at
    all, return a warning for each factor other than 1, and each shift other than 0, that it replaces.
    """
    relative = scenario.get("relative")
    if not isinstance(relative, bool | None):
        raise BasisError(f"relative is {relative!r}: it must be true or false")
    warnings = []
    for headings, key in _shared_adjustments(base, scenario):
        base_table = _table_at(base, headings)
        changed_table = _table_at(changed, headings)
        old, new = base_table[key], changed_table[key]
        check_number(key, new)
        is_factor = key in _FACTORS
        neutral = 1 if is_factor else 0
        if relative:
            changed_table[key] = old * new if is_factor else old + new
        elif relative is None and old != neutral:
            warnings.append(
                f"{'.'.join(headings)}.{key} = {new:g} replaces the base's {old:g}: set relative = true to "
                f"{'multiply' if is_factor else 'add'} them, or relative = false if it is meant so"
            )
    return warnings


def _shared_adjustments(base: Document, scenario: Document) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield each factor or shift that both the base and a scenario give, as in `("mortality", "M"), "q_factor"`."""
    for heading in ("interest", "mortality", *NAMED_TABLES):
        changes = section(scenario, heading)
        tables = section(base, heading)
        if heading == "interest":
            tables = {"": tables}  # a single table, without a name
        for name, table in tables.items():
            headings = (heading, name) if name else (heading,)
            given = dict(changes)
            if isinstance(changes.get(name), dict):
                given |= changes[name]
            if "improvement" in given:  # the base's factor belongs to the base's scale
                given.pop("improvement_factor", None)
            for key in (*_FACTORS, *_SHIFTS):
                if key in table and key in given:
                    yield headings, key


def _table_at(document: Document, headings: tuple[str, ...]) -> Document:
    """Return the table that some headings lead to, such as `("mortality", "M")`."""
    table = document
    for heading in headings:
        table = table[heading]
    return table
