"""Puts a draft together: how to read the extract, and the assumptions that no extract can give."""

from collections.abc import Mapping

import numpy as np

from twolives.basis.loading.basis_file import DEFAULT_BASIS, load_basis
from twolives.io.reading.cells import Column
from twolives.portfolio.columns import TABLE_COLUMNS, PortfolioLayout
from twolives.portfolio.drafting import units
from twolives.portfolio.drafting.codes import propose_codes
from twolives.portfolio.drafting.draft import Draft, quoted, setting
from twolives.portfolio.drafting.extract import Extract, Field, read_extract
from twolives.portfolio.drafting.mapping import Match, propose_columns
from twolives.portfolio.likeness import is_given, other_words
from twolives.portfolio.vocabulary import meanings

_REQUIRED = {
    "product": ("annuity, insurance, pure_endowment, endowment or loan", "..."),
    "status": ("x, y, joint, last_survivor, y_after_x or another status", "..."),
    "amount": ("the yearly amount or the sum assured", 1),
}
_SEXES = {"male": "M", "female": "F"}
_OF_LABELS = {"label", "filler", "member", "partner", "age"}
_USUAL = {
    "frequency": ("payments are yearly", "monthly"),
    "timing": ("annuities are paid in advance", "arrears"),
    "term": ("benefits run for life", 20),
    "share_y": ("a last_survivor annuity goes on in full to y", 0.6),
}


def _assumptions(draft: Draft, matches: list[Match], dated: bool) -> None:
    if dated:
        draft.add("missing", "", "give the valuation date, since the file has dates.", "valuation_date = YYYY-MM-DD")
    else:
        draft.add("hint", "", "Only generational mortality needs the valuation date.", "valuation_date = YYYY-MM-DD")
    reason = 'give the interest, as a rate such as 0.03, or as curve = "spot.csv".'
    draft.add("missing", "interest", reason, "[interest]", "rate = ...")
    lines = [line for sex in "MF" for line in (f"[mortality.{sex}]", 'table = "..."')]
    draft.add("missing", "mortality", "give the mortality of each sex, as a table's file or a law.", *lines)
    lines = ["[dependence]", 'model = "markov"', "married = ...", "widowed = ..."]
    draft.add("hint", "dependence", "Without this table, the two lives are independent.", *lines)
    for match in matches:
        if section := TABLE_COLUMNS.get(match.ours, "mortality" * match.ours.startswith("mortality_")):
            names = ", ".join(map(quoted, match.field.spellings.head(12)))
            if names:
                draft.add(
                    "doubt",
                    "",
                    f"add a table [{section}.NAME] for each name in {quoted(match.field.heading)}: {names}.",
                )


def _defaults(draft: Draft, matches: list[Match]) -> None:
    found = {match.ours for match in matches}
    by_product = {"status"} if any(entry.table == "products" for entry in draft.entries) else set()
    for ours, (meaning, example) in _REQUIRED.items():
        if ours not in {match.ours for match in matches if not match.doubt} | by_product:
            reason = f"{ours} is {meaning}: name its column under [columns], or give it here for all rows."
            draft.add("missing", "defaults", reason, setting(ours, example))
    if not is_given("age_x", found):
        draft.add("missing", "columns", "name the column with x's age or date of birth.", 'birth_date_x = "..."')
    if not is_given("age_y", found):
        draft.add("hint", "columns", "With no age for y, each policy is on a single life.", 'birth_date_y = "..."')
    for life in "xy":
        ages = [match for match in matches if match.ours in (f"age_{life}", f"birth_date_{life}")]
        if found & {f"sex_{life}", f"mortality_{life}"} or not (ages or life == "x"):
            continue
        said = [(m, _SEXES[name]) for m in ages for name in _SEXES if name in meanings(m.field.heading)]
        if said:
            reason = f"by the name {quoted(said[0][0].field.heading)}"
            draft.add("guess", "defaults", reason, setting(f"sex_{life}", said[0][1]))
        else:
            reason = f"no column was found for sex_{life}: name one, give it for all rows, or use unisex mortality."
            draft.add("missing", "defaults", reason, *(setting(f"sex_{life}", sex) for sex in "MF"))
    for ours, (usual, example) in _USUAL.items():
        if not is_given(ours, found):
            draft.add("hint", "defaults", f"Without {ours}, {usual}.", setting(ours, example))


def _unmatched(draft: Draft, fields: list[Field]) -> None:
    """A column that isn't understood may matter, so it is never ignored unasked."""
    headings = [field.heading for field in fields]
    labels = [each for each in headings if "label" in meanings(each) and not other_words(each, _OF_LABELS)]
    if labels:
        draft.add("guess", "input", "names and labels, which --by can still use", setting("ignore", labels))
    if others := [field.heading for field in fields if field.heading not in labels and len(field.spellings)]:
        reason = f"these columns were not recognised, and are not read: {', '.join(map(quoted, others))}."
        draft.add("doubt", "columns", f"{reason} Map any that bears on the value.")


def _cells(draft: Draft, matches: list[Match], columns: Mapping[str, Column], extract: Extract) -> None:
    forms = {kind: units.propose_form(draft, kind, matches, columns, extract) for kind in ("number", "date")}
    units.propose_calendar(draft, [match for match in matches if columns[match.ours].kind == "date"])
    for match in matches:
        column = columns[match.ours]
        if column.kind == "id" or match.ours in TABLE_COLUMNS or match.ours.startswith("mortality_"):
            continue
        own = Draft()
        values = np.zeros(0) if column.kind == "choice" else match.field.values(column, forms[column.kind])
        if values is None:
            reason = f"{quoted(match.field.heading)} has our name, but each cell {column.complaint}"
            own.add("doubt", "columns", f"{reason}. If it is something else, unmap it and list it in ignore.")
        else:
            units.propose_unit(own, match, column, units.propose_missing(own, match, column, values))
        if column.kind == "choice":
            propose_codes(own, match, matches, column)
        draft.take(own, as_doubts=bool(match.doubt))


def propose(path: str, sheet: str | None = None) -> tuple[Draft, Extract]:
    layout, draft = PortfolioLayout(load_basis(DEFAULT_BASIS)), Draft()  # its columns serve, and none of its figures
    extract = read_extract(path, layout.wanted, sheet)
    matches, others = propose_columns(draft, extract.fields, layout.columns)
    _assumptions(draft, matches, any(layout.columns[match.ours].kind == "date" for match in matches))
    units.propose_file(draft, extract)
    _cells(draft, matches, layout.columns, extract)
    _defaults(draft, matches)
    _unmatched(draft, others)
    return draft, extract
