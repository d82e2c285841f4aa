"""Imports point one way through the folders, in the order of the table in docs/architecture.md."""

import ast
import re
from pathlib import Path

import twolives

ROOT = Path(twolives.__file__).parent
TABLE = (Path(__file__).parents[1] / "docs/architecture.md").read_text().partition("\n## ")[0]
LAYERS = [re.findall(r"`(\w+)(?:/|\.py)`", row) for row in re.findall(r"^\| (`.*?) \|", TABLE, re.MULTILINE)]
RANK = {name: i for i, layer in enumerate(LAYERS) for name in layer}


def test_the_table_places_every_folder():
    assert set(RANK) == {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")}


def test_imports_run_one_way():
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("twolives."):
                other = node.module.split(".")[1]
                assert other == own or RANK[other] < RANK[own], f"{path.name} imports {node.module}"
