"""Reads a basis from TOML."""

import dataclasses
import datetime
import hashlib
import os
import tomllib
from pathlib import Path
from typing import Any

from twolives.basis.basis import Basis
from twolives.basis.changes import ASSUMPTIONS
from twolives.basis.loading.overrides import Document, overridden, relate, section
from twolives.basis.loading.sections import Reader, place
from twolives.basis.uncertainty import Uncertainty
from twolives.basis.values import check_keys, check_whole
from twolives.errors import BasisError, ReadError
from twolives.io.reading.settings import InputFormat
from twolives.io.reading.text import decode, read_limited
from twolives.named_warnings import NamedWarning
from twolives.version import FORMAT

BASIS_LIMIT = 4
"""In megabytes."""
DEFAULT_BASIS = "belgium-1991"
_EMBEDDED = Path(__file__).parent / "embedded"
_PLAIN = ("columns", "defaults", "codes", "products", "units", "report")
"""The sections that a basis holds as they stand."""


def parse_date(value: Any) -> Any:
    """A date from ISO text; anything else is left for the basis to judge."""
    try:
        return datetime.date.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        return value


def read_document(path: Path) -> tuple[Document, str]:
    """A TOML file's tables, and its SHA-256."""
    with place(str(path)):
        data = read_limited(path, BASIS_LIMIT)
        try:
            text = decode(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
            return tomllib.loads(text), hashlib.sha256(data).hexdigest()
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ReadError(f"it is not valid TOML: {error}") from None


def read_input_format(document: Document) -> InputFormat:
    with place("[input]"):
        check_keys(section(document, "input"), [field.name for field in dataclasses.fields(InputFormat)])
        return InputFormat(**section(document, "input"))


def _read_uncertainty(document: Document) -> Uncertainty | None:
    table = section(document, "uncertainty")
    with place("[uncertainty]"):
        check_keys(table, ("level", "trend"))
        return Uncertainty(**table) if "uncertainty" in document else None


def embedded_names() -> list[str]:
    return sorted(path.stem for path in _EMBEDDED.glob("*.toml"))


def load_basis(source: str | os.PathLike[str]) -> Basis:
    """Read a TOML basis file, or take an embedded basis by name, such as "belgium-1991"."""
    path, warnings = Path(source), list[str]()
    if not path.exists() and str(source) in embedded_names():
        path = _EMBEDDED / f"{source}.toml"
        warnings.append(
            NamedWarning(
                "embedded-basis", f"the embedded basis {source} is for illustration: use your own tables for real work"
            )
        )
    elif not path.exists():
        raise BasisError(f"{source}: no such file, and no embedded basis ({', '.join(embedded_names())})")
    document, digest = read_document(path)
    with place(str(source)):
        if document.pop("draft", False):
            raise BasisError("it is still a draft: settle each line marked TO DO, then delete the line draft = true")
        check_keys(document, ("format", "valuation_date", *ASSUMPTIONS, "input", "scenarios", "uncertainty", *_PLAIN))
        check_whole("format", document.get("format", FORMAT), 1, FORMAT)
        date = parse_date(document.get("valuation_date"))
        reader = Reader(path.parent, (date if isinstance(date, datetime.date) else datetime.date.today()).year)
        basis, scenarios = reader.assumptions(document), {}
        for name in section(document, "scenarios"):
            with place(f"[scenarios.{name}]"):
                changed = overridden(document, section(document["scenarios"], name))
                for text in relate(changed, document, document["scenarios"][name])[:1]:
                    reader.warn("scenario-replaces", f"[scenarios.{name}]: {text}")
                apply = document["scenarios"][name].get("apply", "all")
                scenarios[name] = dataclasses.replace(reader.assumptions(changed), apply=apply)
            if (
                document["interest"].get("compounding", "annual") != "annual"
                and "compounding" not in changed["interest"]
            ):
                reader.warn(
                    "scenario-compounding",
                    f"[scenarios.{name}]: its rates are read as annual, unlike the base's: set compounding",
                )
        plain: Document = {name: section(document, name) for name in _PLAIN}
        return dataclasses.replace(
            basis,
            valuation_date=date,
            input=read_input_format(document),
            scenarios=scenarios,
            uncertainty=_read_uncertainty(document),
            files={path.name: digest, **reader.files},
            paths=tuple(str(each.absolute()) for each in (path, *reader.paths)),
            warnings=tuple(dict.fromkeys(warnings + reader.warnings)),
            **plain,
        )
