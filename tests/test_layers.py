"""Imports point one way, through the packages and through the folders within each, as docs/architecture.md has them."""

import ast
import re
from pathlib import Path

import pytest

import twolives

ROOT = Path(twolives.__file__).parent
MANUAL = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
ROWS = re.findall(r"^\| (`.*?) \|", MANUAL.partition("## Where things are")[2].partition("\n## ")[0], re.MULTILINE)
RANK = {place: rank for rank, row in enumerate(ROWS) for place in re.findall(r"`([\w/.*]+)`", row)}


def place_of(path):
    """The name under which the table lists a file: its own, its folder's `*.py`, or that of a folder around it."""
    file = path.relative_to(ROOT)
    names = [str(file), f"{file.parent}/*.py", *(f"{folder}/" for folder in file.parents)]
    return next((name for name in names if name in RANK), None)


def imported(source):
    """The project's files that some code imports, in any of the ways that Python has."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names):
            if parts[0] == "twolives":
                path = ROOT.joinpath(*parts[1:])
                files = (
                    file for each in (path, path.parent) for file in (each.with_suffix(".py"), each / "__init__.py")
                )
                yield next(file for file in files if file.is_file())


@pytest.mark.parametrize(
    ("source", "want"),
    [
        ("import twolives.cli.options", "cli/options.py"),
        ("from twolives import api", "api.py"),
        ("from twolives import value", "__init__.py"),
        ("from twolives.outputs import OUTPUTS", "outputs/__init__.py"),
        ("from twolives.api import value", "api.py"),
    ],
)
def test_every_kind_of_import_is_seen(source, want):
    assert list(imported(source)) == [ROOT / want]


def test_the_table_places_every_file():
    places = {path: place_of(path) for path in ROOT.rglob("*.py") if path.name != "__init__.py" or path.parent == ROOT}
    assert [path for path, place in places.items() if place is None] == []
    assert set(places.values()) == set(RANK)


def test_imports_run_one_way():
    for path in ROOT.rglob("*.py"):
        for other in imported(path.read_text()):
            own, its = place_of(path), place_of(other)
            assert its == own or RANK[its] < RANK[own], f"{path.relative_to(ROOT)} imports {other.relative_to(ROOT)}"
