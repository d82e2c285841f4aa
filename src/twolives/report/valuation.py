"""The run as one HTML page that needs no network, in the order in which one who signs it reads."""

import dataclasses
from collections.abc import Iterator

from twolives.basis.basis import Basis
from twolives.outputs.base import Style
from twolives.pages import svg
from twolives.pages.markup import text
from twolives.pages.page import html_facts, html_keys, html_page, html_record, html_section, html_table
from twolives.pages.sections import Rounding, counted, money
from twolives.pricing.schema import Summary
from twolives.reading.dates import MONTHS
from twolives.report import data_review, headlines
from twolives.review import words
from twolives.running.run import Outcome

_MOST_GROUPS, _MOST_INPUTS, _LONGEST_LABEL = 200, 20, 90


def _title(basis: Basis) -> str:
    day = basis.valuation_date
    return f"Valuation at {day.day} {MONTHS.split()[day.month - 1]} {day.year}" if day else "Valuation without a date"


def _opening(summary: Summary, basis: Basis, money: Rounding) -> Iterator[str]:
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


def _basis(summary: Summary, basis: Basis) -> Iterator[str]:
    yield "<h2>The basis</h2>"
    yield from (
        f'<p class="alert">Warning: {text(warning)}</p>' for warning in basis.warnings if warning in summary["warnings"]
    )
    own = summary["counts"]["own_rate"]
    exceptions = [("Own rates", f"The valuation_rate of {counted(own, 'policy')} replaces the interest above.")]
    yield html_facts([*words.facts(basis), *exceptions * bool(own)])
    yield f'<div class="charts">{"".join(map(svg.lines, words.panels(basis)))}</div>'
    yield html_section(words.specimens(basis), 3)


def _provenance(summary: Summary) -> Iterator[str]:
    origin, results = summary["provenance"], summary.get("results")
    inputs = [f"{each['name']}, {counted(each['rows'], 'row')}" for each in origin["inputs"]]
    more = [f"and {len(inputs) - _MOST_INPUTS:,} more files"] * (len(inputs) > _MOST_INPUTS)
    facts = [("Program", f"twolives {origin['version']}"), ("Portfolio", "; ".join(inputs[:_MOST_INPUTS] + more))]
    facts += [("Basis file", f"{name}, SHA-256 {sha}") for name, sha in origin["basis"].get("files", {}).items()]
    if results:
        facts.append(("Results", f"{results.get('file') or results['folder']}, SHA-256 {results['sha256']}"))
    yield "<h2>Provenance</h2>" + html_facts(facts)
    yield html_record("The full record of the basis and inputs", origin | {"results": results})


def _signatures(summary: Summary, basis: Basis) -> str:
    left_out = f", leaving out {counted(summary['rejected'], 'rejected row')}" * bool(summary["rejected"])
    roles = ("Prepared", "Reviewed", "Approved")
    lines = "".join(f"<span>{role} by</span><span>Signature</span><span>Date</span>" for role in roles)
    return (
        f'<div class="whole"><h2>Signatures</h2><p>{_title(basis)}: on the basis and data described above, the reserve '
        f"for {counted(summary['policies'], 'policy')} is <strong>{money(summary['total']['reserve'])}</strong>"
        f'{left_out}.</p><div class="signatures">{lines}</div></div>'
    )


def _parts(outcome: Outcome) -> Iterator[str]:
    summary, basis = outcome.found.summary, outcome.found.basis
    rounded = Rounding.to_suit(max(abs(summary["total"][key]) for key in ("benefit_pv", "premium_pv", "reserve")))
    yield from _opening(summary, basis, rounded)
    yield from _basis(summary, basis)
    yield from data_review.parts(summary, outcome.rejects.first)
    for output in outcome.outputs:
        yield from output.report(outcome.found, Style(rounded, _MOST_GROUPS, _LONGEST_LABEL))
    yield from _provenance(summary)
    yield _signatures(summary, basis)


def render(outcome: Outcome) -> str:
    return html_page(_title(outcome.found.basis), _parts(outcome))
