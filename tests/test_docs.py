"""Runs each page's `sh` and `python` examples in order. A `toml` example that starts with a file's name is saved."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples(page, here, monkeypatch):
    shutil.copytree(ROOT / "sample_portfolios", here / "sample_portfolios")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    names = {"__name__": "__main__"}
    for language, code in examples(page):
        if language == "toml":
            Path(code.split()[1]).write_text(code)
        elif language == "sh":
            run = subprocess.run(["sh", "-ec", code], capture_output=True, text=True)
            assert run.returncode == 0, code + run.stderr
        elif "pyspark" not in code or importlib.util.find_spec("pyspark"):
            exec(code, names)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "sample_portfolios/README.md"], ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / file if file else page).read_text(), re.MULTILINE)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
