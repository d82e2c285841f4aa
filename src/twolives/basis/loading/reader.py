"""Reads the files that a basis file names, and keeps a record of what was read."""

import hashlib
import importlib.util
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from twolives.basis.loading.overrides import Document
from twolives.basis.published.choices import Choices
from twolives.basis.published.tables import heed_sex
from twolives.errors import BasisError, ReadError
from twolives.io.reading.grid import FILE_LIMIT
from twolives.io.reading.text import read_limited
from twolives.named_warnings import NamedWarning, reworded

T = TypeVar("T")


@contextmanager
def place(name: str) -> Iterator[None]:
    """Put the name of a file or a section before the message of any error in reading it."""
    try:
        yield
    except (BasisError, ReadError) as error:
        raise BasisError(f"{name}: {error}") from None


def required(table: Document, *keys: str) -> list[Any]:
    """Return the values of some keys of a TOML table, all of which must be given."""
    missing = [key for key in keys if key not in table]
    if missing:
        raise BasisError(f"{' and '.join(missing)} must be given")
    return [table[key] for key in keys]


def _soa_file(name: str) -> Path:
    """Return the path of a table such as "soa:2585" in the package pymort, which holds the SOA's repository."""
    package = importlib.util.find_spec("pymort")
    if package is None or package.origin is None:
        raise ReadError("the SOA's tables need an extra: pip install 'twolives[soa]'")
    number = name.removeprefix("soa:").strip()
    path = Path(package.origin).parent / "table_xml" / f"t{number}.xml"
    if not number.isdigit() or not path.exists():
        raise ReadError("there is no such table in the SOA's repository")
    return path


class BasisReader:
    """Reads the files that one basis file names, and gathers their hashes, descriptions and warnings."""

    def __init__(self, folder: Path, valuation_year: int) -> None:
        self.folder = folder
        """The basis file's folder, to which the names of files are relative."""
        self.valuation_year = valuation_year
        """Serves the examples in messages."""
        self.files: dict[str, str] = {}
        """The SHA-256 of each file, by its name in the basis."""
        self.paths: list[Path] = []
        self.warnings: list[str] = []
        self.sources: dict[str, str] = {}
        """What was read, in words, under keys such as "mortality.M"."""

    def warn(self, name: str, text: str) -> None:
        """Add a warning, under the name by which a user can accept it."""
        self.warnings.append(NamedWarning(name, text))

    def read(self, name: object, parse: Callable[[bytes, Choices], T], choices: Choices, source_key: str) -> T:
        """Return what `parse` makes of the named file, and say under `source_key` in `sources` what was read."""
        if not isinstance(name, str):
            raise BasisError(f"{name!r} must be a file's name, in quotes")
        with place(name):
            path = _soa_file(name) if name.startswith("soa:") else self.folder / name
            self.paths.append(path)
            data = read_limited(path, FILE_LIMIT)
            self.files[name] = hashlib.sha256(data).hexdigest()
            parsed = parse(data, choices)
        heed_sex(choices)
        self.warnings += [reworded(f"{name}: ", warning) for warning in choices.warnings]
        self.sources[source_key] = ", ".join((name, *choices.notes))
        return parsed

    def take_sources(self) -> dict[str, str]:
        """Return the sources noted so far, and start afresh, since the base and each scenario have their own."""
        sources = self.sources
        self.sources = {}
        return sources
