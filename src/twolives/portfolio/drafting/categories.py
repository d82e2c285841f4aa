"""Finds the column that gives each member's category, such as PEN or DEF, which is often headed Status."""

from twolives.io.reading.cells import Column, word
from twolives.io.reading.text import plain
from twolives.portfolio.drafting.draft import Draft, quoted
from twolives.portfolio.drafting.extract import Field
from twolives.portfolio.drafting.mapping import MOST_CODES
from twolives.portfolio.vocabulary import meanings, words

_MEMBERS = {"pen", "pens", "pensioner", "pensioners", "retired", "def", "defd", "preserved"}
"""The words that show a column to hold categories, whatever its other cells are."""
_OTHERS = {"deferred", "active", "act", "wid", "widow", "widower", "dep", "dependant", "spouse", "child", *"pdwas"}
"""The words that show it in an extract with several benefits, if every cell has one."""


def is_category(field: Field, status: Column, in_scheme: bool) -> bool:
    """Tell whether a column holds categories of member. `in_scheme` says whether the extract has several benefits."""
    if not meanings(field.heading) & {"status", "category"} or not 0 < len(field.spellings) <= MOST_CODES:
        return False
    if any(word(cell) in status.words for cell in field.spellings):
        return False
    cells = [set(words(cell)) for cell in field.spellings]
    return any(cell & _MEMBERS for cell in cells) or (in_scheme and all(cell & _OTHERS for cell in cells))


def ask_of_category(draft: Draft, field: Field) -> None:
    """Ask whether the categories in a column, which the draft ignores, differ in their terms."""
    codes = ", ".join(map(quoted, field.spellings.head(12)))
    question = (
        f"{quoted(field.heading)} seems to hold categories of member ({codes}), so all of them are valued alike. "
        "A benefit's where, and left under [input], can still read it. A widow on a record of her own is a single "
        "life unless alive_y is false. To give each category its own terms under [products], take the column out of "
        "ignore and map it to product"
    )
    if plain(field.heading) == "status":
        question += ', with each code set to "" under [codes.status]'
    draft.add("question", "input", f"{question}.")
