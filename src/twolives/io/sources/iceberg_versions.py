"""Finds which of an Iceberg table's metadata files is the current one.

Each commit writes such a file, and the table's catalogue points to the current one. No catalogue is asked, so the
files' numbers, the times at which they were written and `version-hint.text` must agree.
"""

import datetime
import gzip
import json
import os
import re
import zlib
from dataclasses import dataclass

from twolives.errors import ReadError
from twolives.io.sources.folders import ICEBERG_METADATA, natural_order

_HINT = "version-hint.text"
_NUMBER_ONLY = re.compile(r"v\d+\.")
"""Matches a name such as v3.metadata.json. In a table with such names, a file is committed as soon as it exists."""


@dataclass(frozen=True)
class _Version:
    """What one metadata file says of itself. If it can't be read, only its name is known."""

    name: str
    written: int = 0
    """When it was written, in milliseconds since 1970."""
    table: str | None = None
    """The table's UUID. A table that is dropped and made again gets another."""
    content: tuple[object, ...] = ()
    """The ids of its snapshot and its schema, which together decide what is read."""
    earlier: frozenset[str] = frozenset()
    """The names of the metadata files that it follows."""

    def __str__(self) -> str:
        if not self.written:
            return f"{self.name} (unreadable)"
        time = datetime.datetime.fromtimestamp(self.written / 1000, datetime.UTC)
        return f"{self.name} (written {time:%Y-%m-%d %H:%M:%S} UTC)"


def metadata_text(path: str) -> str:
    """Return the JSON in a metadata file, which may be gzipped under any name."""
    with open(path, "rb") as file:
        data = file.read()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    return data.decode()


def _read_version(folder: str, name: str) -> _Version:
    """Return what a file in a table's folder of metadata says of itself."""
    try:
        metadata = json.loads(metadata_text(os.path.join(folder, name)))
        return _Version(
            name=name,
            written=int(metadata["last-updated-ms"]),
            table=metadata.get("table-uuid"),
            content=(metadata.get("current-snapshot-id"), metadata.get("current-schema-id")),
            earlier=frozenset(
                re.split(r"[/\\]", each["metadata-file"])[-1] for each in metadata.get("metadata-log", ())
            ),
        )
    except (ValueError, LookupError, TypeError, EOFError, OSError, zlib.error):
        return _Version(name)


def _number(name: str) -> int:
    """Return the number with which a name starts, or else 0. Both v3.metadata.json and 00003-<uuid> give 3."""
    match = re.match(r"v?(\d+)([-.]|$)", name)
    return int(match[1]) if match else 0


def _hinted_names(folder: str, names: list[str]) -> list[str]:
    """Return those of the names that the hint stands for. It holds a number, or a name with or without its ending.

    A hint that stands for no file is refused, unless later versions show that it is merely old.
    """
    path = os.path.join(folder, _HINT)
    if not os.path.isfile(path):
        return []
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        hint = re.split(r"[/\\]", file.read().strip())[-1]
    if hint.isdecimal():
        hinted = [name for name in names if _number(name) == int(hint)]
    else:
        hinted = [name for name in names if hint in (name, name.partition(".")[0])]
    if hint and not hinted and _number(hint) >= _number(names[-1]):
        raise _doubt(f"its {_HINT} says {hint[:80]}, and there is no such file", folder)
    return hinted


def _doubt(cause: str, folder: str) -> ReadError:
    """Return the refusal of a table whose current version can't be told from its folder of metadata."""
    return ReadError(
        f"it is an Iceberg table whose current version is in doubt, since {cause}: ask its catalogue for the table's "
        f"metadata location, and give that file of {folder} as the input"
    )


def current_metadata(table_folder: str) -> str:
    """Return the path of a table's current metadata file, and refuse the table if that is in doubt."""
    folder = os.path.join(table_folder, "metadata")
    names = sorted(filter(ICEBERG_METADATA.search, os.listdir(folder)), key=natural_order)
    names.sort(key=_number)
    hinted_names = _hinted_names(folder, names)
    highest = _read_version(folder, names[-1])
    others = [_read_version(folder, name) for name in names[:-1] if name not in highest.earlier]
    # A rival has the same number, or was written later though its number is lower.
    rivals = [each for each in others if _number(each.name) == _number(highest.name) or each.written > highest.written]
    hinted = [_read_version(folder, name) for name in hinted_names]

    candidates = [highest, *rivals]
    if len(hinted) == 1 and hinted[0] in candidates:
        # The hint settles a tie, unless it was left by a table that another has since replaced.
        newest = max(candidates, key=lambda each: each.written)
        if hinted[0].table == newest.table:
            return os.path.join(folder, hinted[0].name)
    if not _NUMBER_ONLY.match(highest.name):  # then a file beyond the hint may be that of a commit that failed
        candidates += [each for each in hinted if each not in candidates]
    if len({(each.table, each.content) for each in candidates}) == 1:
        return os.path.join(folder, highest.name)

    if len({each.table for each in candidates if each.table}) > 1:
        cause = "it seems to have been dropped and made again"
    elif rivals:
        cause = "its metadata files form no single line"
    else:
        cause = f"its {_HINT} doesn't name the latest metadata file"
    newest_first = sorted(candidates, key=lambda each: -each.written)
    shown = dict.fromkeys([newest_first[0], highest, *hinted, *newest_first[1:2]])
    raise _doubt(f"{cause}, and it could be {' or '.join(map(str, shown))}", folder)
