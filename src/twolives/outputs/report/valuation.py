"""Writes a valuation's report: one HTML page that needs no network, in the order in which its signer reads it.

A function's argument `money` rounds all the page's sums alike.
"""

import dataclasses
from collections.abc import Iterator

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
from twolives.named_warnings import REMARKS, warnings_in
from twolives.outputs.report import data_review, headlines
from twolives.valuation.output import Style
from twolives.valuation.risk.distribution import LEVELS
from twolives.valuation.running.passes import Outcome
from twolives.valuation.summary_types import JsonObject

_MOST_GROUPS = 200
"""How many rows an output's table by group may have."""
_MOST_INPUTS = 20
"""How many input files are named under "Provenance". The folded record there has them all."""
_LONGEST_LABEL = 90
"""How many characters of a group's label are shown."""


def _title(basis: Basis) -> str:
    """Return the report's subject, as in "Valuation at 31 December 2026"."""
    if basis.valuation_date:
        return f"Valuation at {in_words(basis.valuation_date)}"
    return "Valuation without a date"


def _key_figures(summary: JsonObject, basis: Basis, money: Rounding) -> str:
    """Return the boxes with the reserve, its standard deviation, a high quantile, and the number of policies."""
    risk = summary["risk"]
    reserve = summary["total"]["reserve"]
    outgo = "benefits and expenses" if basis.expenses else "benefits"
    kinds_of_risk = "individual and systematic" if risk.get("systematic_variance") else "of individual deaths only"
    level = LEVELS[-1]
    quantile = risk["quantiles"][str(level)]
    return html_keys(
        [
            ("Reserve", money(reserve), f"{outgo} less premiums"),
            ("Standard deviation", money(risk["standard_deviation"]), kinds_of_risk),
            (f"{level:.1%} quantile", money(quantile), f"{money(quantile - reserve, '+')} on the reserve"),
            ("Policies valued", f"{summary['policies']:,}", f"of {counted(summary['provenance']['rows'], 'row')} read"),
        ]
    )


def _opening(summary: JsonObject, basis: Basis, money: Rounding) -> Iterator[str]:
    """Yield the heading, the key figures, an alert if there are rejected rows or warnings, and the reserve's table.

    A remark on the figures gives no alert, since it is no fault of the data or the basis.
    """
    about_sums = f"{money.explained}."
    if not basis.valuation_date:
        about_sums += " The basis gives no valuation date, so ages are as the portfolio has them."
    yield html_heading(_title(basis), basis.report, about_sums)
    yield _key_figures(summary, basis, money)

    alerts = []
    if summary["rejected"]:
        alerts.append(f"The reserve leaves out {counted(summary['rejected'], 'rejected row')}.")
    warnings = [warning for warning in warnings_in(summary) if warning.name not in REMARKS]
    if warnings:
        alerts.append(f"The run gave {counted(len(warnings), 'warning')}.")
    if alerts:
        yield f'<p class="alert">{" ".join(alerts)} See “The data” before signing.</p>'

    totals = headlines.totals(summary, money)
    present_values = [row[:2] for row in totals.rows]  # the standard deviations come in a later chapter
    yield html_section(Section("The reserve", totals.header[:2], present_values, total=True))


def _uncertainty(summary: JsonObject, money: Rounding) -> Iterator[str]:
    """Yield the chapter "Its uncertainty": the standard deviations, their sources, and the loss's quantiles."""
    benefits = money(summary["total"]["benefit_variance"] ** 0.5)
    premiums = money(summary["total"]["premium_variance"] ** 0.5)
    yield (
        "<h2>Its uncertainty</h2><p>On a fixed basis, individual deaths give the benefits alone a standard deviation "
        f"of {benefits}, and the premiums one of {premiums}.</p>"
    )
    yield html_section(headlines.risk_split(summary, money), level=3)
    tail = headlines.risk(summary, money)
    meaning = (
        "The loss is the present value of what will be paid, less the premiums. It stays below the quantile with the "
        "chance shown, and the expected shortfall is its mean when it does not."
    )
    yield html_section(dataclasses.replace(tail, notes=[meaning, *tail.notes]), level=3)


def _basis(summary: JsonObject, basis: Basis) -> Iterator[str]:
    """Yield the chapter "The basis": its warnings, its assumptions in words and charts, and specimen figures."""
    yield "<h2>The basis</h2>"
    for warning in basis.warnings:
        if warning in summary["warnings"]:
            yield f'<p class="alert">Warning: {text(warning)}</p>'
    facts = list(words.facts(basis))
    with_own_rate = summary["counts"]["own_rate"]
    if with_own_rate:
        policies = counted(with_own_rate, "policy")
        facts.append(("Own rates", f"The valuation_rate of {policies} replaces the interest above."))
    yield html_facts(facts)
    charts = "".join(map(svg.lines, words.panels(basis)))
    yield f'<div class="charts">{charts}</div>'
    yield html_section(words.specimens(basis), level=3)


def _input_in_words(source: JsonObject) -> str:
    """Return an input's name and size, with the hash or the snapshot that identifies it."""
    marks = []
    if "snapshot" in source:
        marks.append(f"snapshot ({source['snapshot']})")
    if "sha256" in source:
        marks.append(f"SHA-256 {source['sha256']}")
    return ", ".join([source["name"], counted(source["rows"], "row"), *(marks or ["not read from a file"])])


def _results_in_words(results: JsonObject) -> str:
    """Return the name and the hash of the results, and what the hash is taken of if that is no file."""
    if "file" in results:
        return f"{results['file']}, SHA-256 {results['sha256']}"
    return (
        f"{results['folder']}, {counted(results['parts'], 'part')}, combined hash {results['sha256']}. "
        f"This is no file's hash, but the SHA-256 of {results['sha256_of']}."
    )


def _provenance(summary: JsonObject) -> Iterator[str]:
    """Yield the chapter "Provenance": the program's version, and the SHA-256 of the inputs, basis and results."""
    provenance = summary["provenance"]
    results = summary.get("results")
    inputs = provenance["inputs"]

    facts = [("Program", f"twolives {provenance['version']}")]
    for source in inputs[:_MOST_INPUTS]:
        facts.append(("Portfolio", _input_in_words(source)))
    if len(inputs) > _MOST_INPUTS:
        facts.append(("Portfolio", f"and {len(inputs) - _MOST_INPUTS:,} more files, listed below"))
    for name, sha256 in provenance["basis"].get("files", {}).items():
        facts.append(("Basis file", f"{name}, SHA-256 {sha256}"))
    if "basis_hashes" in provenance:
        facts.append(("In the record below", provenance["basis_hashes"]))
    if results:
        facts.append(("Results", _results_in_words(results)))
    yield "<h2>Provenance</h2>" + html_facts(facts)
    yield html_record("The full record of the basis and inputs", provenance | {"results": results})


def _signatures(summary: JsonObject, basis: Basis) -> str:
    """Return the statement to be signed, and the lines for signing. It gives the reserve to the cent, or finer."""
    left_out = ""
    if summary["rejected"]:
        left_out = f", leaving out {counted(summary['rejected'], 'rejected row')}"
    return html_signatures(
        f"{_title(basis)}: on the basis and data described above, the reserve for "
        f"{counted(summary['policies'], 'policy')} is <strong>{money(summary['total']['reserve'])}</strong>{left_out}."
    )


def _from_outputs(outcome: Outcome, money: Rounding, leading: bool) -> Iterator[str]:
    """Yield the chapters of the outputs that come straight after the reserve, if `leading`, or else of the others."""
    style = Style(money, _MOST_GROUPS, _LONGEST_LABEL)
    for output in outcome.outputs:
        if output.leads == leading:
            yield from output.report(outcome.found, style)


def _parts(outcome: Outcome) -> Iterator[str]:
    """Yield the HTML of all chapters, in order."""
    summary = outcome.found.summary
    basis = outcome.found.basis
    largest_sum = max(abs(summary["total"][key]) for key in ("benefit_pv", "premium_pv", "reserve"))
    rounding = Rounding.to_suit(largest_sum)

    yield from _opening(summary, basis, rounding)
    yield from _from_outputs(outcome, rounding, leading=True)
    yield from _uncertainty(summary, rounding)
    yield from _basis(summary, basis)
    yield from data_review.parts(summary, outcome.rejects.first)
    yield from _from_outputs(outcome, rounding, leading=False)
    yield from _provenance(summary)
    yield _signatures(summary, basis)


def render(outcome: Outcome) -> str:
    """Return the report on a valuation as HTML."""
    basis = outcome.found.basis
    return html_page(basis.report.get("title") or _title(basis), _parts(outcome))
