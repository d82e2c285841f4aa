"""Reads a basis from a TOML file: its assumptions, its scenarios, and the sections that say how to read a portfolio."""

import dataclasses
import datetime
import hashlib
import os
import tomllib
from pathlib import Path
from typing import Any

from twolives.basis.basis import Basis
from twolives.basis.changes import ASSUMPTIONS
from twolives.basis.loading.overrides import Document, combine_adjustments, overridden, section
from twolives.basis.loading.reader import BasisReader, place
from twolives.basis.loading.sections import read_assumptions
from twolives.basis.published.choices import read_choices
from twolives.basis.uncertainty import Uncertainty
from twolives.basis.values import check_keys, check_whole
from twolives.errors import BasisError, ReadError
from twolives.io.reading.settings import InputFormat
from twolives.io.reading.text import decode, read_limited
from twolives.named_warnings import NamedWarning
from twolives.version import FORMAT

BASIS_LIMIT = 4
"""The greatest size of a basis file, in megabytes."""
DEFAULT_BASIS = "belgium-1991"
"""The embedded basis that a command takes when it is given none."""
_EMBEDDED = Path(__file__).parent / "embedded"
_PLAIN = ("columns", "defaults", "codes", "products", "benefits", "units", "report")
"""The sections that a basis holds as they stand."""


def parse_date(value: Any) -> Any:
    """Return the date that ISO text gives. Anything else comes back as it is, for the basis to judge."""
    try:
        return datetime.date.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        return value


def read_document(path: Path) -> tuple[Document, str]:
    """Return a TOML file's tables, and its SHA-256."""
    with place(str(path)):
        data = read_limited(path, BASIS_LIMIT)
        try:
            text = decode(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
            return tomllib.loads(text), hashlib.sha256(data).hexdigest()
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ReadError(f"it is not valid TOML: {error}") from None


def read_input_format(document: Document) -> InputFormat:
    """Return the section `[input]`, which says how a portfolio's files are written."""
    with place("[input]"):
        table = section(document, "input")
        check_keys(table, [field.name for field in dataclasses.fields(InputFormat)])
        return InputFormat(**table)


def _read_uncertainty(document: Document) -> Uncertainty | None:
    """Return the section `[uncertainty]`, or None if the document lacks it."""
    table = section(document, "uncertainty")
    with place("[uncertainty]"):
        check_keys(table, ("level", "trend"))
        return Uncertainty(**table) if "uncertainty" in document else None


def _read_curve_keys(document: Document) -> Document:
    """Return the section `[curves]`, which says how to read a file of many curves, once its values are checked."""
    table = section(document, "curves")
    with place("[curves]"):
        read_choices(table)
    return table


def embedded_names() -> list[str]:
    """Return the names of the bases that come with the package."""
    return sorted(path.stem for path in _EMBEDDED.glob("*.toml"))


def _find_basis(source: str | os.PathLike[str]) -> tuple[Path, list[str]]:
    """Return the path of a basis file, with a warning if it is an embedded one. A file of that name comes first."""
    path = Path(source)
    if path.exists():
        return path, []
    if str(source) not in embedded_names():
        raise BasisError(f"{source}: no such file, and no embedded basis ({', '.join(embedded_names())})")
    text = f"the embedded basis {source} is for illustration: use your own tables for real work"
    return _EMBEDDED / f"{source}.toml", [NamedWarning("embedded-basis", text)]


def _check_document(document: Document) -> None:
    """Refuse a draft, an unknown section, or a format that this version can't read. The key `draft` is taken out."""
    if document.pop("draft", False):
        raise BasisError("it is still a draft: settle each line marked TO DO, then delete the line draft = true")
    sections = (*ASSUMPTIONS, "input", "scenarios", "uncertainty", "curves", *_PLAIN)
    check_keys(document, ("format", "valuation_date", *sections))
    check_whole("format", document.get("format", FORMAT), 1, FORMAT)


def _read_scenario(reader: BasisReader, document: Document, name: str) -> Basis:
    """Return one `[scenarios.NAME]` as a basis: the base's assumptions with the scenario's changes."""
    heading = f"[scenarios.{name}]"
    with place(heading):
        changes = section(document["scenarios"], name)
        changed = overridden(document, changes)
        replaced = combine_adjustments(changed, document, changes)
        if replaced:
            reader.warn("scenario-replaces", f"{heading}: {replaced[0]}")
        scenario = dataclasses.replace(read_assumptions(reader, changed), apply=changes.get("apply", "all"))
    base_compounding = document["interest"].get("compounding", "annual")
    if base_compounding != "annual" and "compounding" not in changed["interest"]:
        text = f"{heading}: its rates are read as annual, unlike the base's: set compounding"
        reader.warn("scenario-compounding", text)
    return scenario


def load_basis(source: str | os.PathLike[str]) -> Basis:
    """Read a TOML basis file, or take an embedded basis by name, such as "belgium-1991"."""
    path, warnings = _find_basis(source)
    document, digest = read_document(path)
    with place(str(source)):
        _check_document(document)
        date = parse_date(document.get("valuation_date"))
        year = date.year if isinstance(date, datetime.date) else datetime.date.today().year
        reader = BasisReader(path.parent, year)
        base = read_assumptions(reader, document)
        scenarios = {name: _read_scenario(reader, document, name) for name in section(document, "scenarios")}
        plain_sections: Document = {name: section(document, name) for name in _PLAIN}
        return dataclasses.replace(
            base,
            valuation_date=date,
            input=read_input_format(document),
            scenarios=scenarios,
            uncertainty=_read_uncertainty(document),
            curves=_read_curve_keys(document),
            files={path.name: digest, **reader.files},
            paths=tuple(str(file.absolute()) for file in (path, *reader.paths)),
            warnings=tuple(dict.fromkeys(warnings + reader.warnings)),
            **plain_sections,
        )
