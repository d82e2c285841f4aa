"""The run as one HTML page that needs no network, in the order in which one who signs it reads."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import polars as pl

from twolives.basis.basis import Basis
from twolives.pages import svg
from twolives.pages.markup import text
from twolives.pages.page import html_facts, html_keys, html_page, html_record, html_section, html_table
from twolives.pages.plots import Line, Panel
from twolives.report import data_review, headlines
from twolives.report.headlines import Money, Rounding, Section, counted
from twolives.review import words
from twolives.running.run import Outcome

_MOST_GROUPS, _MOST_INPUTS, _LONGEST_LABEL = 200, 20, 90
_PERIOD_ENDS = (1, 2, 3, 4, 5, 10, 20, 30, 40, 50)
_MONTHS = "January February March April May June July August September October November December"


def _title(basis: Basis) -> str:
    day = basis.valuation_date
    return f"Valuation at {day.day} {_MONTHS.split()[day.month - 1]} {day.year}" if day else "Valuation without a date"


def _opening(summary: dict[str, Any], basis: Basis, money: Rounding) -> Iterator[str]:
    risk, rejected, warnings = summary["risk"], summary["rejected"], len(summary["warnings"])
    undated = " The basis gives no valuation date, so ages are as the portfolio has them." * (not basis.valuation_date)
    yield f"<h1>{_title(basis)}</h1><p>Sums are in the portfolio's currency{money.explained}.{undated}</p>"
    outgo = "benefits and expenses" if basis.expenses else "benefits"
    kinds = "individual and systematic" if risk.get("systematic_variance") else "of individual deaths only"
    level, quantile = list(risk["quantiles"].items())[-1]
    yield html_keys(
        [
            ("Reserve", money(summary["total"]["reserve"]), f"{outgo} less premiums"),
            ("Standard deviation", money(risk["standard_deviation"]), kinds),
            (
                f"{float(level):.1%} quantile",
                money(quantile),
                f"{money(quantile - summary['total']['reserve'], '+')} on the reserve",
            ),
            ("Policies valued", f"{summary['policies']:,}", f"of {counted(summary['provenance']['rows'], 'row')} read"),
        ]
    )
    alerts = [f"The reserve leaves out {counted(rejected, 'rejected row')}."] * bool(rejected)
    alerts += [f"The run gave {counted(warnings, 'warning')}."] * bool(warnings)
    if alerts:
        yield f'<p class="alert">{" ".join(alerts)} See “The data” before signing.</p>'
    yield "<h2>The reserve and its uncertainty</h2>" + html_table(headlines.totals(summary, money))
    yield html_section(headlines.risk_split(summary, money), 3)
    tail = headlines.risk(summary, money)
    meaning = (
        "The loss is the present value of what will be paid, less the premiums. It stays below the quantile with the "
        "chance shown, and the expected shortfall is its mean when it does not."
    )
    yield html_section(dataclasses.replace(tail, notes=[meaning, *tail.notes]), 3)


def _basis(summary: dict[str, Any], basis: Basis) -> Iterator[str]:
    yield "<h2>The basis</h2>"
    yield from (
        f'<p class="alert">Warning: {text(warning)}</p>' for warning in basis.warnings if warning in summary["warnings"]
    )
    own = summary["counts"]["own_rate"]
    exceptions = [("Own rates", f"The valuation_rate of {counted(own, 'policy')} replaces the interest above.")]
    yield html_facts([*words.facts(basis), *exceptions * bool(own)])
    yield f'<div class="charts">{"".join(map(svg.lines, words.panels(basis)))}</div>'
    yield html_section(words.specimens(basis), 3)


def _scenarios(summary: dict[str, Any], basis: Basis, money: Money) -> Iterator[str]:
    if basis.scenarios:
        yield html_section(headlines.scenarios(summary, money))
        yield "<h3>What each scenario changes</h3>"
        yield html_facts((name, words.stress(basis, each)) for name, each in basis.scenarios.items())


def _flows_table(years: pl.DataFrame, ends: list[int], money: Money) -> Section:
    """`ends` are the last years of the periods."""

    def row(name: str, period: pl.DataFrame) -> list[str]:
        return [name, *map(money, period.drop("year").sum().row(0))]

    rows = [
        row(f"{start + 1} to {end}" if end > start + 1 else str(end), years[start:end])
        for start, end in itertools.pairwise([0, *ends])
    ]
    return Section("", years.columns, [*rows, row("Total", years)], total=True)


def _cashflows(flows: pl.DataFrame, expenses: bool, money: Money) -> Iterator[str]:
    accounts = ["benefits", *["expenses"] * expenses, "premiums"]
    years = flows.group_by("year").agg(pl.sum(*accounts)).sort("year")
    size, last = years.select(accounts).sum_horizontal(), len(years)
    visible = years.head((size >= 1e-4 * max(size)).arg_true()[-1] + 1)
    lines = [Line(name, visible["year"].to_list(), visible[name].to_list()) for name in accounts]
    years = years.with_columns((pl.sum_horizontal(accounts[:-1]) - pl.col("premiums")).alias("net outgo"))
    yield "<h2>Cash flows</h2>" + svg.lines(Panel("Expected payments", "year", "not discounted", lines))
    yield html_table(_flows_table(years, [*(end for end in _PERIOD_ENDS if end < last), last], money))
    each_year = html_table(_flows_table(years, list(range(1, last + 1)), money))
    yield f"<details><summary>Every year</summary>{each_year}</details>"


def _provenance(summary: dict[str, Any]) -> Iterator[str]:
    origin, results = summary["provenance"], summary.get("results")
    inputs = [f"{each['name']}, {counted(each['rows'], 'row')}" for each in origin["inputs"]]
    more = [f"and {len(inputs) - _MOST_INPUTS:,} more files"] * (len(inputs) > _MOST_INPUTS)
    facts = [("Program", f"twolives {origin['version']}"), ("Portfolio", "; ".join(inputs[:_MOST_INPUTS] + more))]
    facts += [("Basis file", f"{name}, SHA-256 {sha}") for name, sha in origin["basis"].get("files", {}).items()]
    if results:
        facts.append(("Results", f"{results.get('file') or results['folder']}, SHA-256 {results['sha256']}"))
    yield "<h2>Provenance</h2>" + html_facts(facts)
    yield html_record("The full record of the basis and inputs", origin | {"results": results})


def _signatures(summary: dict[str, Any], basis: Basis) -> str:
    left_out = f", leaving out {counted(summary['rejected'], 'rejected row')}" * bool(summary["rejected"])
    roles = ("Prepared", "Reviewed", "Approved")
    lines = "".join(f"<span>{role} by</span><span>Signature</span><span>Date</span>" for role in roles)
    return (
        f'<div class="whole"><h2>Signatures</h2><p>{_title(basis)}: on the basis and data described above, the reserve '
        f"for {counted(summary['policies'], 'policy')} is <strong>{headlines.money(summary['total']['reserve'])}</strong>"
        f'{left_out}.</p><div class="signatures">{lines}</div></div>'
    )


def _parts(outcome: Outcome, basis: Basis) -> Iterator[str]:
    summary, total = outcome.summary, outcome.summary["total"]
    assert outcome.profile is not None and outcome.cashflows is not None
    money = Rounding.to_suit(max(abs(total[key]) for key in ("benefit_pv", "premium_pv", "reserve")))
    yield from _opening(summary, basis, money)
    yield from _basis(summary, basis)
    yield from data_review.parts(summary, outcome.rejects.first, outcome.profile, money)
    yield html_section(headlines.comparison(summary, money))
    yield html_section(headlines.groups(summary, _MOST_GROUPS, money, _LONGEST_LABEL))
    yield from _scenarios(summary, basis, money)
    yield from _cashflows(outcome.cashflows, "expense_pv" in total, money)
    yield from _provenance(summary)
    yield _signatures(summary, basis)


def render(outcome: Outcome, basis: Basis) -> str:
    """Of a run that gathered the comparison, the cash flows and the profile."""
    return html_page(_title(basis), _parts(outcome, basis))
