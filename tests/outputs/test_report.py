"""The report: its figures and words, and how a browser lays it out."""

import dataclasses
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import polars as pl
import pytest
from generators import PENSION, basis_for, frame, sample, write_basis

import twolives
from twolives import value
from twolives.basis.review import words
from twolives.io.pages import plots
from twolives.io.pages.sections import Rounding, money
from twolives.outputs import Comparison, Groups
from twolives.valuation.output import Findings, Style

LABELS = ["年金保険・夫婦連生", "تأمين على الحياة (2024)", "<script>$x^</script>", "long words " * 30, "W" * 150, None]
SECTIONS = """
[scenarios.up]
interest.shift = 0.01
mortality.q_factor = 0.8
[uncertainty]
level = 0.1
[indices."物価"]
rate = 0.02
cap = 0.05
[lapses.term]
rates = [0.1, 0.05]
[expenses.all]
yearly = 30
[partner]
at = "death"
probability = { M = 0.8 }
age_gap = -3
"""
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def awkward(path):
    rows = [PENSION | {"line": name, "amount": 1e8 * i, "备注": 1} for i, name in enumerate(LABELS, 1)]
    book = frame(*rows, rows[0] | {"status": "<b>\u202e"})
    return value(book, write_basis(SECTIONS), by="line", on_error="skip", report=path).summary


def table(page, title):
    """The cells of the first table under a heading, by each row's first."""
    body = re.search(rf"<h\d>{title}</h\d>.*?<tbody>(.*?)</tbody>", page, re.DOTALL)[1]
    rows = [re.findall(r"<td.*?>(.*?)</td>", row) for row in body.split("\n")]
    rows = [[html.unescape(re.sub("<.*?>", "", cell)) for cell in row] for row in rows]
    return {row[0]: row[1:] for row in rows}


def test_the_page_is_in_order_and_shows_input_as_text(here, recwarn):
    summary, page = awkward("r.html"), Path("r.html").read_text(encoding="utf-8")
    assert not re.search("<script|<b>|https?:|href=|src=|None<|\u202e", page)
    assert not [each for each in recwarn if each.category is UserWarning]
    assert [title.split(",")[0] for title in re.findall("<h[12]>(.*?)</h", page)] == [
        *("Valuation at 31 December 2026", "The reserve", "Its uncertainty", "The basis", "The data"),
        *("What dependence could do to the benefits", "Groups", "Scenarios", "Cash flows", "Provenance", "Signatures"),
    ]
    groups, reserve = table(page, "Groups"), summary["total"]["reserve"]
    assert {*LABELS[:3], "(empty)"} < set(groups) and groups["Total"][0] == "6"
    assert reserve > 1e10 and groups["Total"][4] == f"{reserve / 1e6:,.1f}\u00a0m"
    assert page.count(f"{reserve:,.2f}") == 1 and "leaves out 1 rejected row." in page and "<bdi>备注</bdi>" in page
    basis = table(page, "The basis")
    assert "at most 5%" in basis["Index 物価"][0] and "10%, 5%" in basis["Lapses term"][0]
    assert (
        "30.00 a year" in basis["Expenses all"][0]
        and "80%, and the partner is 3 year(s) younger" in basis["Partners"][0]
    )
    assert "mortality.F.q_factor goes from 1 to 0.8" in table(page, "What each scenario changes")["up"][0]


def test_the_profile_adds_up_the_policies(here):
    ages = {"age_x": 69.99}, {"age_x": 70.0}, {"age_x": 95.0, "age_y": 62.0, "alive_x": False}
    rows = [*ages, {"alive_x": False, "alive_y": False}, {"age_x": 29.0, "product": "insurance", "status": "x"}]
    found = value(frame(*(PENSION | row for row in rows)), basis_for(), report="r.html")
    page, reserves = Path("r.html").read_text(encoding="utf-8"), found.policies["reserve"]
    assert {band: cells[:3] for band, cells in table(page, "Policies by age and product").items()} == {
        "Under 30": ["", "1", "1"],
        "60 to 69": ["2", "", "2"],
        "70 to 79": ["1", "", "1"],
        "No one alive": ["1", "", "1"],
        "Total": ["4", "1", "5"],
    }
    money = Rounding.to_suit(reserves.sum())
    assert table(page, "Reserve by age and product")["60 to 69"][0] == money(reserves[0] + reserves[2])


def test_a_cluster_gathers_the_same_profile(here):
    distributed = pytest.importorskip("distributed")
    Path("book").mkdir()
    for i, part in enumerate(sample(300).iter_slices(100)):
        part.write_parquet(f"book/{i}.parquet")
    value("book", basis_for(), report="near.html")
    local = {"processes": False, "n_workers": 1, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        value("book", basis_for(), report="far.html", client=client)
    near, far = (table(Path(f"{name}.html").read_text(encoding="utf-8"), "By product") for name in ("near", "far"))
    assert near == far and far["Total"][0] == "300"


def test_dependence_has_one_sign_and_the_groups_add_up():
    basis = dataclasses.replace(basis_for(), dependence=twolives.Markov(0.7, 1.8))
    summary = value(frame(*(PENSION | {"line": name} for name in "abcd")), basis, by="line", compare=True).summary
    found, style = Findings(basis, summary), Style(most_rows=1)
    total, rows = summary["total"], next(Groups().sections(found, style)).rows
    difference, share = next(Comparison(None, True).sections(found, style)).rows[1][2:]
    assert difference == money(total["benefit_pv"] - total["independent_pv"], "+")
    assert {share, *(row[-1] for row in rows)} == {f"{total['dependence_effect']:+.2%}"}
    assert [row[:2] for row in rows] == [["a", "1"], ["3 other groups", "3"], ["Total", "4"]]
    assert rows[1][4] == money(0.75 * total["reserve"])


@pytest.mark.parametrize(
    ("size", "shown"),
    [(0, "0.00"), (0.12345678, "0.1235"), (4321.987, "4,321.99"), (7654321.9, "7,654,322"), (3.21987e9, "3,219.87 m")],
)
def test_sums_are_rounded_to_suit_their_size(size, shown):
    money = Rounding.to_suit(size)
    assert money(size).replace("\u00a0", " ") == shown and money(-1e-9, "+") == money(0)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (twolives.Markov(0.9, {"M": 1.4}, bereavement=2, half_life=1), "1.4 for men and 1 for women"),
        (twolives.Copula("gumbel", kendall_tau=0.5, anchor="birth"), "θ = 2 and Kendall's τ = 0.5"),
        (twolives.Copula("comonotone", anchor="valuation"), "copula, on the distribution functions of the remaining"),
        (twolives.Frailty(0.3, anchor="birth"), "variance 0.3 and correlation 1"),
    ],
)
def test_each_model_is_put_in_words(model, said):
    assert said in words.dependence(model)


def test_a_plot_keeps_any_script_as_text_or_says_that_it_cannot(recwarn, caplog):
    panels = [plots.Panel("", "x", "y", [plots.ChartLine("年金", [0, 1], [0, 1])])]
    assert "年金</text>" in plots.draw(panels, "svg").decode() and not caplog.messages
    plots.draw(panels, "png")
    assert len(caplog.messages) == 1 and "draw it as .svg" in caplog.text
    assert not [each for each in recwarn if each.category is UserWarning]


MEASURE = """<meta charset="utf-8"><body><pre></pre><script>
const found = {}, cases = CASES;
for (const [name, width, page] of cases) {
  const frame = Object.assign(document.createElement("iframe"), {width, height: 800, srcdoc: page});
  frame.onload = () => {
    const doc = frame.contentDocument, all = (selector, within = doc) => [...within.querySelectorAll(selector)];
    const faults = all("html, .table, td").filter(e => e.scrollWidth > e.clientWidth + 1)
      .map(e => "wide: " + e.innerText);
    for (const figure of all("figure")) {
      const texts = all("text", figure).map(e => [e.textContent, e.getBoundingClientRect()]).filter(([, b]) => b.width);
      if (all(".plot text", figure).filter(e => e.getBoundingClientRect().width).length < 2) faults.push("no scale");
      texts.forEach(([words, a], i) => {
        if (a.left < 0 || a.right > width || a.height < 10) faults.push("unreadable: " + words);
        for (const [other, b] of texts.slice(i + 1))
          if (a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)
            faults.push(`overlap: ${words}, ${other}`);
      });
    }
    faults.push(...frame.contentWindow.performance.getEntriesByType("resource").map(e => "request: " + e.name));
    found[`${name} at ${width}`] = all("figure").length ? faults.map(text => text.slice(0, 80)) : ["no chart"];
    document.querySelector("pre").textContent = JSON.stringify(found);
  };
  document.body.append(frame);
}
</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_in_a_browser_nothing_overflows_overlaps_or_is_fetched(here):
    awkward("awkward.html")
    value(frame(PENSION), basis_for(), report="one.html")
    book, basis = sample(60).with_columns(pl.col("amount") * 1000), write_basis()
    twolives.bridge(book, book[9:], basis, old_valuation_date="2026-06-30", by="line", report="bridge.html")
    pages = {path.stem: path.read_text(encoding="utf-8") for path in here.glob("*.html")}
    cases = [(name, width, page) for name, page in pages.items() for width in (360, 700, 1100)]
    measure = here / "measure.html"
    measure.write_text(MEASURE.replace("CASES", json.dumps(cases).replace("<", "\\u003c")), encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars", "--dump-dom"]
    flags += [f"--user-data-dir={here / 'profile'}", *["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0)]
    shown = subprocess.run([CHROMIUM, *flags, measure.as_uri()], capture_output=True, encoding="utf-8", check=True)
    found = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", shown.stdout)[1]))
    assert found == {f"{name} at {width}": [] for name, width, _ in cases}


def test_the_close_names_the_entity_the_inputs_and_the_control_totals(cli):
    write_basis('[report]\nentity = "A & B"\ncurrency = "CHF"\ntitle = "Q4"\n')
    widow, cover = {"alive_x": False, "share_y": 0.5}, {"product": "insurance", "term": 9, "premium_term": 9}
    rows = [{}, widow, {"deferment": 3}, {"status": "y_after_x"}, cover | {"annual_premium": 7, "multiplicity": 3}]
    frame(*(PENSION | {"amount": 10.0**i} | row for i, row in enumerate(rows))).write_csv("book.csv")
    pl.DataFrame({"maturity": [1]} | {str(i): [i / 1000] for i in range(40)}).write_csv("curves.csv")
    cli("value book.csv --basis basis.toml --report r.html --runoff --sensitivities --curves curves.csv")
    page = Path("r.html").read_text()
    assert "<h1>Q4</h1>" in page and "A &amp; B" in page and "Sums are in CHF" in page
    assert [row[-1] for row in table(page, "Control totals").values()] == [
        money(each) for each in (1 + 5, 100 + 1000, 30_000, 21, 31_111)
    ]
    for name in ("book.csv", "curves.csv", "basis.toml"):
        assert hashlib.sha256(Path(name).read_bytes()).hexdigest() in page
    assert page.partition("Its uncertainty")[0].lower().count("standard deviation") == 1
    assert len(table(page, "Sensitivity to interest")) == 9 and "<h2>Run-off</h2>" in page
    assert sum(int(row[1]) for row in table(page, "How the values are spread").values()) == 40


def test_the_report_section_is_no_change_of_basis(here):
    bases = [write_basis(more) for more in ("", '[report]\nentity = "Ours"')]
    assert bases[0] == bases[1]
    assert twolives.merge_summaries(value(frame(PENSION), each).summary for each in bases)["policies"] == 2
    for wrong, message in (("entity = 3", "must be text"), ('curency = "EUR"', "did you mean 'currency'")):
        with pytest.raises(twolives.BasisError, match=message):
            write_basis(f"[report]\n{wrong}")


def test_a_remark_is_listed_but_gives_no_alert(here):
    rows = frame(PENSION | {"product": "insurance", "status": "x_first"})
    assert value(rows, basis_for(), report="r.html").summary["warning_names"] == ["no-bounds"]
    page = Path("r.html").read_text(encoding="utf-8")
    assert "before signing" not in page and "[no-bounds]" in page.partition("Remarks on the figures")[2]
    value(rows.with_columns(guarante=1), basis_for(), report="r.html")
    assert "gave 1 warning. See “The data” before signing" in Path("r.html").read_text(encoding="utf-8")


def test_independent_lives_get_only_the_bounds(here):
    value(frame(PENSION), basis_for(), report="r.html")
    assert len(table(Path("r.html").read_text(encoding="utf-8"), "What dependence does to the benefits")) == 5
    value(frame(PENSION), basis_for("independent"), report="r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert list(table(page, "What dependence could do to the benefits")) == ["The model", "Lower bound", "Upper bound"]
    value(frame(PENSION | {"product": "insurance", "status": "x_first"}), basis_for("independent"), report="r.html")
    assert "What dependence" not in Path("r.html").read_text(encoding="utf-8")
