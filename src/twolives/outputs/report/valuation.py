"""The run as one HTML page that needs no network, in the order in which one who signs it reads."""

import dataclasses
from collections.abc import Iterator, Mapping

from twolives.basis.basis import Basis
from twolives.basis.review import words
from twolives.io.pages import svg
from twolives.io.pages.markup import text
from twolives.io.pages.page import (
    html_facts,
    html_heading,
    html_keys,
    html_page,
    html_record,
    html_section,
    html_signatures,
    in_words,
)
from twolives.io.pages.sections import Rounding, Section, counted, money
from twolives.outputs.report import data_review, headlines
from twolives.valuation.output import Style
from twolives.valuation.risk.distribution import LEVELS
from twolives.valuation.running.passes import Outcome
from twolives.valuation.summary_types import JsonObject

_MOST_GROUPS, _MOST_INPUTS, _LONGEST_LABEL = 200, 20, 90


def _title(basis: Basis) -> str:
    return f"Valuation at {in_words(day)}" if (day := basis.valuation_date) else "Valuation without a date"


def _opening(summary: JsonObject, basis: Basis, money: Rounding) -> Iterator[str]:
    risk, rejected, warnings = summary["risk"], summary["rejected"], len(summary["warnings"])
    undated = " The basis gives no valuation date, so ages are as the portfolio has them." * (not basis.valuation_date)
    yield html_heading(_title(basis), basis.report, f"{money.explained}.{undated}")
    outgo = "benefits and expenses" if basis.expenses else "benefits"
    kinds = "individual and systematic" if risk.get("systematic_variance") else "of individual deaths only"
    quantile = risk["quantiles"][str(LEVELS[-1])]
    yield html_keys(
        [
            ("Reserve", money(summary["total"]["reserve"]), f"{outgo} less premiums"),
            ("Standard deviation", money(risk["standard_deviation"]), kinds),
            (
                f"{LEVELS[-1]:.1%} quantile",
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
    totals = headlines.totals(summary, money)
    rows = [row[:2] for row in totals.rows]
    yield html_section(Section("The reserve", totals.header[:2], rows, total=True))


def _uncertainty(summary: JsonObject, money: Rounding) -> Iterator[str]:
    benefits, premiums = (money(summary["total"][f"{name}_variance"] ** 0.5) for name in ("benefit", "premium"))
    yield (
        "<h2>Its uncertainty</h2><p>On a fixed basis, individual deaths give the benefits alone a standard deviation "
        f"of {benefits}, and the premiums one of {premiums}.</p>"
    )
    yield html_section(headlines.risk_split(summary, money), 3)
    tail = headlines.risk(summary, money)
    meaning = (
        "The loss is the present value of what will be paid, less the premiums. It stays below the quantile with the "
        "chance shown, and the expected shortfall is its mean when it does not."
    )
    yield html_section(dataclasses.replace(tail, notes=[meaning, *tail.notes]), 3)


def _basis(summary: JsonObject, basis: Basis) -> Iterator[str]:
    yield "<h2>The basis</h2>"
    yield from (
        f'<p class="alert">Warning: {text(warning)}</p>' for warning in basis.warnings if warning in summary["warnings"]
    )
    own = summary["counts"]["own_rate"]
    exceptions = [("Own rates", f"The valuation_rate of {counted(own, 'policy')} replaces the interest above.")]
    yield html_facts([*words.facts(basis), *exceptions * bool(own)])
    yield f'<div class="charts">{"".join(map(svg.lines, words.panels(basis)))}</div>'
    yield html_section(words.specimens(basis), 3)


def _provenance(summary: JsonObject, digests: Mapping[str, str | None]) -> Iterator[str]:
    origin, results = summary["provenance"], summary.get("results")
    inputs = [each | {"sha256": digests.get(each["name"])} for each in origin["inputs"]]
    facts = [("Program", f"twolives {origin['version']}")]
    for each in inputs[:_MOST_INPUTS]:
        digest = f"SHA-256 {each['sha256']}" if each["sha256"] else "not read from a file"
        facts.append(("Portfolio", f"{each['name']}, {counted(each['rows'], 'row')}, {digest}"))
    facts += [("Portfolio", f"and {len(inputs) - _MOST_INPUTS:,} more files, listed below")] * (
        len(inputs) > _MOST_INPUTS
    )
    facts += [("Basis file", f"{name}, SHA-256 {sha}") for name, sha in origin["basis"].get("files", {}).items()]
    if results:
        facts.append(("Results", f"{results.get('file') or results['folder']}, SHA-256 {results['sha256']}"))
    yield "<h2>Provenance</h2>" + html_facts(facts)
    yield html_record("The full record of the basis and inputs", origin | {"inputs": inputs, "results": results})


def _signatures(summary: JsonObject, basis: Basis) -> str:
    left_out = f", leaving out {counted(summary['rejected'], 'rejected row')}" * bool(summary["rejected"])
    return html_signatures(
        f"{_title(basis)}: on the basis and data described above, the reserve for "
        f"{counted(summary['policies'], 'policy')} is <strong>{money(summary['total']['reserve'])}</strong>{left_out}."
    )


def _parts(outcome: Outcome, digests: Mapping[str, str | None]) -> Iterator[str]:
    summary, basis = outcome.found.summary, outcome.found.basis
    rounded = Rounding.to_suit(max(abs(summary["total"][key]) for key in ("benefit_pv", "premium_pv", "reserve")))

    def of_outputs(leading: bool) -> Iterator[str]:
        for output in (each for each in outcome.outputs if each.leads == leading):
            yield from output.report(outcome.found, Style(rounded, _MOST_GROUPS, _LONGEST_LABEL))

    yield from _opening(summary, basis, rounded)
    yield from of_outputs(leading=True)
    yield from _uncertainty(summary, rounded)
    yield from _basis(summary, basis)
    yield from data_review.parts(summary, outcome.rejects.first)
    yield from of_outputs(leading=False)
    yield from _provenance(summary, digests)
    yield _signatures(summary, basis)


def render(outcome: Outcome, digests: Mapping[str, str | None]) -> str:
    """`digests` has the SHA-256 of each input that is a file."""
    basis = outcome.found.basis
    return html_page(basis.report.get("title") or _title(basis), _parts(outcome, digests))
