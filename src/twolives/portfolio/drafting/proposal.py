"""Puts a draft together: how to read the extract, and the assumptions that no extract can give."""

from collections.abc import Mapping

import numpy as np

from twolives.basis.loading.basis_file import DEFAULT_BASIS, load_basis
from twolives.io.reading.cells import Column
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.drafting import units
from twolives.portfolio.drafting.benefits import Amounts, find_amounts, propose_benefits
from twolives.portfolio.drafting.categories import ask_of_category, is_category
from twolives.portfolio.drafting.codes import propose_codes
from twolives.portfolio.drafting.draft import Draft, quoted, setting
from twolives.portfolio.drafting.extract import Extract, Field, read_extract
from twolives.portfolio.drafting.mapping import Match, propose_columns
from twolives.portfolio.likeness import is_given, other_words
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.portfolio.vocabulary import meanings

_REQUIRED = {
    "product": ("annuity, insurance, pure_endowment, endowment, loan or lump_sum", "..."),
    "status": ("x, y, joint, last_survivor, y_after_x or another status", "..."),
    "amount": ("the yearly amount or the sum assured", 1),
}
"""The columns that every row needs, each with what it holds and a value for the line that is offered."""
_SEXES = {"male": "M", "female": "F"}
_OF_LABELS = {"label", "filler", "member", "partner", "age"}
"""The meanings that the heading of a mere label can have, as in "spouse name" or "age band"."""
_USUAL = {
    "frequency": ("payments are yearly", "monthly"),
    "timing": ("annuities are paid in advance", "arrears"),
    "term": ("benefits run for life", 20),
    "share_y": ("a last_survivor annuity goes on in full to y", 0.6),
}
"""The columns whose absence earns a hint, each with what then holds and an example of another value."""


def _assumptions(draft: Draft, dated: bool) -> None:
    """Add the lines to fill in that no extract can give: valuation date, interest, mortality and dependence.

    `dated` says whether the extract has dates.
    """
    if dated:
        draft.add("missing", "", "give the valuation date, since the file has dates.", "valuation_date = YYYY-MM-DD")
    else:
        draft.add("hint", "", "Only generational mortality needs the valuation date.", "valuation_date = YYYY-MM-DD")
    reason = 'give the interest, as a rate such as 0.03, or as curve = "spot.csv".'
    draft.add("missing", "interest", reason, "[interest]", "rate = ...")
    lines = ["[mortality.M]", 'table = "..."', "[mortality.F]", 'table = "..."']
    draft.add("missing", "mortality", "give the mortality of each sex, as a table's file or a law.", *lines)
    lines = ["[dependence]", 'model = "markov"', "married = ...", "widowed = ..."]
    draft.add("hint", "dependence", "Without this table, the two lives are independent.", *lines)


def _section_named_by(ours: str) -> str | None:
    """Return the section of the basis whose tables a column's cells name, or None if they name no tables."""
    return "mortality" if ours.startswith("mortality_") else TABLE_COLUMNS.get(ours)


def _named_tables(draft: Draft, matches: list[Match]) -> None:
    """Ask for the tables that the extract's cells name, such as indices or mortality entries, or that they need."""
    for match in matches:
        if match.ours == "partner_probability":
            draft.add("question", "", f"add a table [partner], without which {quoted(match.field.heading)} isn't read.")
        section = _section_named_by(match.ours)
        if section and len(match.field.spellings):
            names = ", ".join(map(quoted, match.field.spellings.head(12)))
            question = f"add a table [{section}.NAME] for each name in {quoted(match.field.heading)}: {names}."
            draft.add("question", "", question)


def _default_sex(draft: Draft, matches: list[Match], life: str) -> None:
    """Guess a life's sex from the heading of its age, as in "wife's age", or else ask for it, if no column gives it."""
    if any(match.ours in (f"sex_{life}", f"mortality_{life}") for match in matches):
        return
    age_headings = [match.field.heading for match in matches if match.ours in (f"age_{life}", f"birth_date_{life}")]
    if life == "y" and not age_headings:
        return
    for heading in age_headings:
        for meaning, sex in _SEXES.items():
            if meaning in meanings(heading):
                draft.add("guess", "defaults", f"by the name {quoted(heading)}", setting(f"sex_{life}", sex))
                return
    reason = f"no column was found for sex_{life}: name one, give it for all rows, or use unisex mortality."
    draft.add("missing", "defaults", reason, *(setting(f"sex_{life}", sex) for sex in "MF"))


def _defaults(draft: Draft, matches: list[Match], has_benefits: bool) -> None:
    """Ask for the required columns that the extract lacks, and say what holds without some of the others."""
    present = {match.ours for match in matches}
    settled = {match.ours for match in matches if not match.question}
    if any(entry.table == "products" for entry in draft.entries):
        settled.add("status")  # it is asked for under each product
    if has_benefits:
        settled.add("amount")
    if has_benefits and "product" not in present:
        draft.add("guess", "defaults", "the benefits are pensions", setting("product", "annuity"))
        settled.add("product")
    for ours, (meaning, example) in _REQUIRED.items():
        if ours not in settled:
            reason = f"{ours} is {meaning}: name its column under [columns], or give it here for all rows."
            draft.add("missing", "defaults", reason, setting(ours, example))
    if not is_given("age_x", present):
        draft.add("missing", "columns", "name the column with x's age or date of birth.", 'birth_date_x = "..."')
    if not is_given("age_y", present):
        draft.add("hint", "columns", "With no age for y, each policy is on a single life.", 'birth_date_y = "..."')
    for life in "xy":
        _default_sex(draft, matches, life)
    for ours, (usual, example) in _USUAL.items():
        if not is_given(ours, present):
            draft.add("hint", "defaults", f"Without {ours}, {usual}.", setting(ours, example))


def _unmatched(draft: Draft, fields: list[Field], amounts: Amounts, categories: list[Field]) -> None:
    """Propose to ignore the columns that are mere labels, and ask about the other unmatched ones that aren't empty.

    A column that isn't understood may matter, so it is never ignored unasked. The totals among the `amounts`, and
    the `categories`, are ignored too.
    """
    headings = [field.heading for field in fields]
    labels = [heading for heading in headings if "label" in meanings(heading) and not other_words(heading, _OF_LABELS)]
    ignored = {
        "names and labels": labels,
        "categories of member": [field.heading for field in categories],
        "totals of other columns": [amount.field.heading for amount in amounts.totals],
    }
    if listed := [heading for of_kind in ignored.values() for heading in of_kind]:
        kinds = ", ".join(kind for kind, of_kind in ignored.items() if of_kind)
        draft.add("guess", "input", f"{kinds}, which --by can still use", setting("ignore", listed))
    for field in categories:
        ask_of_category(draft, field)
    if others := [field.heading for field in fields if field.heading not in labels and len(field.spellings)]:
        reason = f"these columns were not recognised, and are not read: {', '.join(map(quoted, others))}."
        draft.add("question", "columns", f"{reason} Map any that bears on the value.")


def _cells(
    draft: Draft, matches: list[Match], columns: Mapping[str, Column], extract: Extract, amounts: Amounts
) -> None:
    """Propose how the cells of the matched columns are read: their forms, placeholders, units and codes."""
    read = [*matches, *(Match("amount", amount.field) for amount in amounts.benefits)]
    forms = {kind: units.propose_form(draft, kind, read, columns, extract) for kind in ("number", "date")}
    units.propose_calendar(draft, [match for match in matches if columns[match.ours].kind == "date"])
    for match in matches:
        column = columns[match.ours]
        if column.kind == "id" or _section_named_by(match.ours):
            continue
        for_column = Draft()
        values = np.zeros(0) if column.kind == "choice" else match.field.values(column, forms[column.kind])
        if values is None:
            reason = f"{quoted(match.field.heading)} has our name, but each cell {column.complaint}"
            for_column.add("question", "columns", f"{reason}. If it is something else, unmap it and list it in ignore.")
        else:
            values = units.propose_missing(for_column, match, column, values)
            units.propose_unit(for_column, match, column, values)
        if column.kind == "choice":
            propose_codes(for_column, match, matches, column)
        # What is guessed about a column that is in question is in question too.
        draft.take(for_column, as_questions=bool(match.question))


def propose(path: str, sheet: str | None = None) -> tuple[Draft, Extract]:
    """Return a draft of a basis for the extract at that path, and the rows that it was drafted from."""
    layout = PortfolioLayout(load_basis(DEFAULT_BASIS))  # its columns serve, and none of its figures
    columns = layout.columns
    extract = read_extract(path, layout.wanted, sheet)
    draft = Draft()
    amounts = find_amounts(extract.fields, columns["amount"])
    has_benefits = bool(amounts.benefits)
    categories = [field for field in extract.fields if is_category(field, columns["status"], has_benefits)]
    set_aside = amounts.headings | {field.heading for field in categories}
    fields = [field for field in extract.fields if field.heading not in set_aside]
    matches, unmatched = propose_columns(draft, fields, columns, with_amount=not has_benefits)
    propose_benefits(draft, amounts, columns["amount"])
    _assumptions(draft, dated=any(columns[match.ours].kind == "date" for match in matches))
    _named_tables(draft, matches)
    units.propose_file(draft, extract)
    _cells(draft, matches, columns, extract, amounts)
    _defaults(draft, matches, has_benefits)
    _unmatched(draft, unmatched, amounts, categories)
    return draft, extract
