"""Runs each page's `sh` and `python` examples in order. A `toml` example that starts with a file's name is saved.

An `output` block has lines that the example before it prints, in their order; `...` stands for lines left out.
The example that needs PySpark has a test of its own, which `make test-spark` runs.
"""

import dataclasses
import importlib.util
import inspect
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from tolerances import MEAN

import twolives
from twolives import fit, named_warnings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"\d[\d,]*\.\d+|\d+")


def examples(page):
    return re.findall(r"^```(sh|python|toml|output)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def same_line(shown, printed):
    """The same words, and numbers within the accuracy of a mean."""
    words = [NUMBER.sub("#", line).split() for line in (shown, printed)]
    want, got = ([float(each.replace(",", "")) for each in NUMBER.findall(line)] for line in (shown, printed))
    return words[0] == words[1] and got == pytest.approx(want, rel=MEAN)


def assert_shown(shown, printed):
    lines = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            assert any(same_line(line, each) for each in lines), f"{line}\nis not in\n{printed}"


def run_examples(blocks, monkeypatch, capsys):
    """Run some examples in order, in the current folder. The Python ones share their variables."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names, printed = {"__name__": "__main__"}, ""
    for language, code in blocks:
        if language == "toml":
            Path(code.split()[1]).write_text(code)
        elif language == "output":
            assert_shown(code, printed)
        elif language == "sh":
            run = subprocess.run(["sh", "-ec", code], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
            printed = run.stdout
            assert run.returncode == 0, code + printed
        else:
            exec(code, names)
            printed = capsys.readouterr().out


def needs_spark(code):
    return "pyspark" in code


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples(page, here, monkeypatch, capsys):
    if page.name != "tutorial.md":  # which must run without a checkout
        shutil.copytree(ROOT / "sample_portfolios", here / "sample_portfolios")
    blocks = [(language, code) for language, code in examples(page) if not needs_spark(code)]
    run_examples(blocks, monkeypatch, capsys)


@pytest.mark.skipif(not importlib.util.find_spec("pyspark"), reason="needs PySpark and Java: run `make test-spark`")
def test_the_spark_example(here, monkeypatch, capsys):
    """Spark runs on this machine alone: the example binds it to 127.0.0.1, with its web page off."""
    shutil.copytree(ROOT / "sample_portfolios", here / "sample_portfolios")
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    monkeypatch.setenv("PYSPARK_PYTHON", sys.executable)
    subprocess.run([sys.executable, "-m", "twolives", "sample", "5000", "book.parquet"], check=True)
    blocks = [(language, code) for page in PAGES for language, code in examples(page) if needs_spark(code)]
    assert blocks
    run_examples(blocks, monkeypatch, capsys)


def test_the_policy_worked_by_hand():
    """The tables of docs/formulas.md follow from its closed forms, and agree with the package."""
    page, names = ROOT / "docs/formulas.md", {}
    exec(next(code for language, code in examples(page) if language == "python"), names)
    found, section = names["found"], page.read_text().partition("## One policy by hand")[2].partition("\n## ")[0]
    years, states, outcomes = (
        [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
        for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE)
    )

    def assert_printed(table, figures):
        for row, values in zip(table, figures, strict=True):
            assert row == [f"{x:.{len(cell.partition('.')[2])}f}" for cell, x in zip(row, values, strict=True)]

    def one_year(year, qx, qy):
        a, b, both = -math.log(1 - qx), -math.log(1 - qy), (1 - qx) * (1 - qy)
        widower, widow = (1 - qx) ** 2, (1 - qy) ** 2
        return year, qx, qy, both, b * (widower - both) / (b - a), a * (widow - both) / (a - b), widower, widow

    assert_printed(years, [one_year(1, 0.1, 0.05), one_year(2, 0.2, 0.1)])
    columns = ["time", "both", "only_x", "only_y", "benefits", "discount", "benefit_pv"]
    assert_printed(states, found.periods.select(columns).rows())

    couple, paid = twolives.Couple(names["basis"], 90, 88), np.array([1000, 1000, 600, 0])
    first, second = couple.transition_probabilities(0, 1), couple.transition_probabilities(1, 2)
    for row, matrix in zip(years, (first, second), strict=True):
        assert_printed([row[3:]], [[*matrix[0, :3], matrix[1, 1], matrix[2, 2]]])
    paths, ways = first[0][:, None] * second, [(int(row[0]), int(row[1])) for row in outcomes]
    chances = np.array([paths[np.ix_(paid == a, paid == b)].sum() for a, b in ways])
    values = 1000 + np.array(ways) @ [1 / 1.05, 1 / 1.05**2]
    assert_printed(outcomes, np.column_stack([ways, chances, values]))
    assert chances @ (values - chances @ values) ** 2 == pytest.approx(found.result["benefit_variance"])
    for text in (
        "E[B] = {benefit_pv:.2f}",
        "= {premium_annuity:.6f}",
        "is {net_premium:.2f}",
        "{benefit_variance:.0f},",
    ):
        assert text.format(**found.result) in section


PUBLIC = {name: getattr(twolives, name) for name in twolives.__all__}
PUBLIC |= {f"fit.{name}": getattr(fit, name) for name in fit.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_has_each_public_name_with_its_arguments(name):
    page, thing = (ROOT / "docs/reference.md").read_text(), PUBLIC[name]
    entry = rf"^### `{name}[`(].*?(?=^##|\Z)|^\| `{name}[`(][^\n]*"
    entries = re.findall(entry, page, re.DOTALL | re.MULTILINE)
    assert entries
    if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
        assert set(inspect.signature(thing).parameters) <= set(re.findall(r"\w+", " ".join(entries)))


def test_every_warning_has_a_row_under_its_name():
    """Users accept a warning by its name, so each must head a row, in the section on the runs that it fails."""
    page = (ROOT / "docs/warnings.md").read_text()
    sections = {
        "Warnings that fail `--strict`": named_warnings.STRICT,
        "Warnings that fail only `--pedantic`": named_warnings.LATER,
        "Remarks that fail no run": named_warnings.REMARKS,
    }
    documented = set()
    for heading, names in sections.items():
        section = page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
        rows = set(re.findall(r"^\| `([a-z0-9-]+)` \|", section, re.MULTILINE))
        assert rows == set(names), heading
        documented |= rows
    assert documented == set(named_warnings.NAMES)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", [*PAGES, ROOT / "sample_portfolios/README.md"], ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
