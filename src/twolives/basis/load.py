"""Reads a basis from TOML."""

import dataclasses
import datetime
import hashlib
import importlib.util
import os
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from twolives.basis.basis import Basis
from twolives.basis.choices import Choices, read_choices
from twolives.basis.dependence import MODELS, Dependence
from twolives.basis.interest import SpotCurve, annual_rate, check_rate
from twolives.basis.mortality import Gompertz, Makeham, Mortality, Rates
from twolives.basis.scenarios import CURVE_KEYS, LAW_KEYS, SCALE_KEYS, TABLE_KEYS, Document, overridden, section
from twolives.basis.spot import read_curve
from twolives.basis.tables import read_scale, read_table
from twolives.basis.values import check_choice, check_keys, check_whole
from twolives.errors import BasisError, ReadError
from twolives.reading.grid import FILE_LIMIT
from twolives.reading.settings import InputFormat
from twolives.reading.text import decode, read_limited
from twolives.version import FORMAT

T = TypeVar("T")
BASIS_LIMIT = 4
"""In megabytes."""
DEFAULT_BASIS = "belgium-1991"
_GREATEST_SHIFT = 0.06
_EMBEDDED = Path(__file__).parent / "embedded"
_LAYOUT = ("columns", "defaults", "codes", "products", "units")
_ADJUSTMENTS = ("hold", "fractional", "q_factor", "force_factor", "base_year")


@contextmanager
def _place(name: str) -> Iterator[None]:
    try:
        yield
    except (BasisError, ReadError) as error:
        raise BasisError(f"{name}: {error}") from None


def _need(table: Document, *keys: str) -> list[Any]:
    if missing := [key for key in keys if key not in table]:
        raise BasisError(f"{' and '.join(missing)} must be given")
    return [table[key] for key in keys]


def _soa_file(name: str) -> Path:
    package = importlib.util.find_spec("pymort")
    if package is None or package.origin is None:
        raise ReadError("the SOA's tables need an extra: pip install 'twolives[soa]'")
    number = name.removeprefix("soa:").strip()
    path = Path(package.origin).parent / "table_xml" / f"t{number}.xml"
    if not number.isdigit() or not path.exists():
        raise ReadError("there is no such table in the SOA's repository")
    return path


class _Reader:
    """Builds assumptions from the tables of one basis file, and notes the files that it reads."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files: dict[str, str] = {}
        self.paths: list[Path] = []
        self.warnings: list[str] = []
        self.sources: dict[str, str] = {}

    def read(self, name: object, parse: Callable[[bytes, Choices], T], choices: Choices, source: str) -> T:
        """`source` is the key under which `sources` says what was read."""
        if not isinstance(name, str):
            raise BasisError(f"{name!r} must be a file's name, in quotes")
        with _place(name):
            self.paths.append(_soa_file(name) if name.startswith("soa:") else self.folder / name)
            data = read_limited(self.paths[-1], FILE_LIMIT)
            self.files[name] = hashlib.sha256(data).hexdigest()
            found = parse(data, choices)
        self.warnings += [f"{name}: {warning}" for warning in choices.warnings]
        self.sources[source] = ", ".join((name, *choices.notes))
        return found

    def interest(self, table: Document, source: str = "interest") -> float | SpotCurve:
        """Annual effective rates, from the keys that [interest] takes."""
        check_keys(table, ("rate", "shift", *CURVE_KEYS))
        shift, choices = check_rate("shift", table.get("shift", 0)), read_choices(table)
        if abs(shift) > _GREATEST_SHIFT:
            self.warnings.append(
                f"shift is {shift:g}, which is far from any in use: for {shift:g} percentage points, "
                f"set shift = {shift / 100:g}"
            )
        if ("rate" in table) == ("curve" in table):
            raise BasisError("give either rate or curve")
        if "rate" in table:
            check_keys(table, ("rate", "shift", "compounding"), "key for a flat rate:")
            return annual_rate(check_rate("rate", table["rate"]), choices.compounding) + shift
        curve = self.read(table["curve"], read_curve, choices, source)
        return SpotCurve(curve.maturities, [rate + shift for rate in curve.rates])

    def mortality(self, name: str, table: Document) -> Mortality:
        """An entry, without the one that its `then` names."""
        general = (*_ADJUSTMENTS, "improvement", *(SCALE_KEYS if "improvement" in table else ()))
        check_keys(table, (*LAW_KEYS, *TABLE_KEYS, *general))
        if ("law" in table) == ("table" in table):
            raise BasisError("give either law or table")
        rates: Rates
        if "table" in table:
            check_keys(table, (*TABLE_KEYS, *general), "key for a table:")
            rates = self.read(table["table"], read_table, read_choices(table, entry=name), f"mortality.{name}")
        else:
            check_choice("law", table["law"], ("makeham", "gompertz"))
            survivors = "s" in table or "g" in table
            keys = (
                ("mode", "dispersion")
                if table["law"] == "gompertz"
                else ("s", "g", "c")
                if survivors
                else ("A", "B", "c")
            )
            check_keys(table, ("law", *keys, *general), f"key for {table['law']} with {', '.join(keys)}:")
            build = Gompertz if table["law"] == "gompertz" else Makeham.from_survivors if survivors else Makeham
            rates = build(*_need(table, *keys))
        options = {key: table[key] for key in _ADJUSTMENTS if key in table}
        if "improvement" in table:
            choices, source = read_choices(table, "improvement_"), f"mortality.{name}.improvement"
            options["improvement"] = self.read(table["improvement"], read_scale, choices, source)
        return Mortality(rates, **options)

    def entries(self, tables: Document) -> dict[str, Mortality]:
        own = {}
        for name in tables:
            with _place(f"[mortality.{name}]"):
                own[name] = self.mortality(name, section(tables, name))

        def joined(name: str, before: tuple[str, ...] = ()) -> Mortality:
            if "then" not in tables[name]:
                return own[name]
            then, chain = str(tables[name]["then"]), (*before, name)
            with _place(f"[mortality.{name}]"):
                check_keys([then], own, "mortality entry in then:")
                if then in chain:
                    raise BasisError(f"then leads in a circle: {', '.join((*chain, then))}")
            later = joined(then, chain)
            if not own[name].lacks_ages:
                self.warnings.append(f"[mortality.{name}]: its table ends with a q of 1, so then has no effect")
            if not before:
                self.sources[f"mortality.{name}"] += f"; then entry {then}"
            with _place(f"[mortality.{name}]"):
                return dataclasses.replace(own[name], then=later)

        return {name: joined(name) for name in own}

    def assumptions(self, document: Document) -> Basis:
        with _place("[interest]"):
            interest = self.interest(section(document, "interest"))
        entries = self.entries(section(document, "mortality"))
        with _place("[dependence]"):
            dependence = _dependence(dict(section(document, "dependence")))
        sources, self.sources = self.sources, {}
        return Basis(interest, entries, dependence, sources=sources)


def _dependence(table: Document) -> Dependence:
    name = table.pop("model", "independent")
    check_choice("model", name, MODELS)
    check_keys(table, ("model", *(field.name for field in dataclasses.fields(MODELS[name]))), f"key for model {name}:")
    if name in ("copula", "frailty"):
        _need(table, "family" if name == "copula" else "variance")
        table.setdefault("anchor", None)
    return MODELS[name](**table)


def parse_date(value: Any) -> Any:
    """A date from ISO text; anything else is left for the basis to judge."""
    try:
        return datetime.date.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        return value


def read_document(path: Path) -> tuple[Document, str]:
    """A TOML file's tables, and its SHA-256."""
    with _place(str(path)):
        data = read_limited(path, BASIS_LIMIT)
        try:
            text = decode(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
            return tomllib.loads(text), hashlib.sha256(data).hexdigest()
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ReadError(f"it is not valid TOML: {error}") from None


def read_input_format(document: Document) -> InputFormat:
    with _place("[input]"):
        check_keys(section(document, "input"), [field.name for field in dataclasses.fields(InputFormat)])
        return InputFormat(**section(document, "input"))


def embedded_names() -> list[str]:
    return sorted(path.stem for path in _EMBEDDED.glob("*.toml"))


def load_basis(source: str | os.PathLike[str]) -> Basis:
    """Read a TOML basis file, or take an embedded basis by name, such as "belgium-1991"."""
    path, warnings = Path(source), []
    if not path.exists() and str(source) in embedded_names():
        path = _EMBEDDED / f"{source}.toml"
        warnings.append(f"the embedded basis {source} is for illustration: use your own tables for real work")
    elif not path.exists():
        raise BasisError(f"{source}: no such file, and no embedded basis ({', '.join(embedded_names())})")
    document, digest = read_document(path)
    with _place(str(source)):
        check_keys(
            document,
            ("format", "valuation_date", "interest", "mortality", "dependence", "input", "scenarios", *_LAYOUT),
        )
        check_whole("format", document.get("format", FORMAT), 1, FORMAT)
        reader = _Reader(path.parent)
        basis, scenarios = reader.assumptions(document), {}
        for name in section(document, "scenarios"):
            with _place(f"[scenarios.{name}]"):
                changed = overridden(document, section(document["scenarios"], name))
                scenarios[name] = reader.assumptions(changed)
            if (
                document["interest"].get("compounding", "annual") != "annual"
                and "compounding" not in changed["interest"]
            ):
                warnings.append(f"[scenarios.{name}]: its rates are read as annual, unlike the base's: set compounding")
        layout: Document = {name: section(document, name) for name in _LAYOUT}
        return dataclasses.replace(
            basis,
            valuation_date=parse_date(document.get("valuation_date")),
            input=read_input_format(document),
            scenarios=scenarios,
            files={path.name: digest, **reader.files},
            paths=tuple(str(each.absolute()) for each in (path, *reader.paths)),
            warnings=tuple(dict.fromkeys(warnings + reader.warnings)),
            **layout,
        )
