"""Proposes `[columns]`: which of our columns each heading of an extract stands for.

A heading is mapped only if all its words are understood, its cells fit, and none rivals it. Otherwise a likely match
becomes a question for the user.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from twolives.io.reading.cells import Column, word
from twolives.io.reading.text import plain
from twolives.portfolio.columns import READ_IF_NAMED, SPANS
from twolives.portfolio.drafting.draft import Draft, quoted, setting
from twolives.portfolio.drafting.extract import Field
from twolives.portfolio.likeness import Likeness, likenesses, other_words, says_count
from twolives.portfolio.vocabulary import meanings, words

MOST_CODES = 60
"""The most codes that are listed for a column. One with more distinct cells is hardly a column of choices."""
_RATING = "it may multiply mortality, with 1 or 100% for standard lives, or be a loading, which can't be read"
_QUESTIONS = {
    "valuation_rate": "it may be the rate to value each policy at, in place of [interest], a loan's rate, or neither",
    "rating_x": _RATING,
    "rating_y": _RATING,
    "guarantee_share": "it may be the fraction at which guaranteed instalments were fixed, or another guarantee",
    "benefit_start_age": "it may be the age at which a deferred benefit starts, or only a record",
}
"""The columns that are always asked about unless they have our name, and why."""
_SECOND_READINGS = {
    "valuation_rate": "loan_rate",
    "elapsed": "term",
    "benefit_start_date": "issue_date",
    "issue_date": "benefit_start_date",
}
"""The other column that is offered in a question about each of these."""
_AT_RETIREMENT = frozenset({"retirement", "pension", "nra", "ret", "normal", "retire", "renteneintritt", "pensioen"})
"""The words that make an age the one at which the benefit starts, as in "retirement age"."""
_STATE_OF_POLICY = re.compile(r"(?i)payment|force|active|deferred|lapsed|paid.?up|suspended|surrender|matured|aktiv")
"""Matches cells such as "In force" or "Paid-up", by which a "status" is the policy's state, and not our status."""
_RUN_TOGETHER = ("premium_schedule", "surrender_schedule", "single_premium")
"""The columns that are recognised by their names without the underscore too, as in "SinglePremium"."""
_SINGLE = re.compile(r"(?i)single|einmal|unique|[uú]nic[ao]|eenmalig|one.?off|lump")
"""Finds the words that make a premium a single one."""
_AS_DATE = {"term": "benefit_end_date", "alive_x": "death_date_x", "alive_y": "death_date_y"}
"""The column that gives the same fact as a date."""


@dataclass(frozen=True)
class Match:
    """A column of the extract, and the column of ours that it seems to be."""

    ours: str
    field: Field
    question: str = ""
    """Why the user must confirm the match. It is empty if there is no need."""

    @property
    def named_as_ours(self) -> bool:
        """Whether the heading is our own name for the column."""
        return plain(self.field.heading) == self.ours


def _fits(field: Field, ours: str, column: Column) -> bool:
    """Tell whether the cells could be those of our column: numbers, dates, or few enough codes."""
    if column.kind in ("number", "date"):
        return field.values(column) is not None
    if column.kind == "id":
        return True
    most_codes = 1000 if ours == "product" else MOST_CODES
    return len(field.spellings) <= most_codes


def _harmless(ours: str, column: Column) -> set[str]:
    """Return the meanings that a heading may have beside those that name the column."""
    meant = {"filler", "policy"}
    meant |= {"female"} if ours.endswith("_y") else {"member", "male"}
    if column.kind == "date":
        meant.add("date")
    if ours in SPANS:
        meant |= {"span", "term", "duration", "month", "year"}
    if column.percent:
        meant |= {"percent", "share", "rate", "yearly"}
    if column.large:
        meant |= {"yearly", "amount"}
    if ours in ("guarantee", "escalation", "frequency", "timing"):
        meant |= {"pension", "payment"}
    if ours in ("amount", "share_y"):
        meant.add("pension")
    return meant


def _question(heading: str, like: Likeness, ours: str, column: Column) -> str:
    """Return why a heading that is `like` our column may yet be something else, or "" if nothing suggests that."""
    meant = meanings(heading)
    if ours.startswith("age_") and meant & {"entry", "issue"}:
        return "it may be the age at entry, and ours is the age on the valuation date: map it only if they are the same"
    if column.large and "instalment" in meant:
        return "it seems to be one instalment, and ours is a year's total: if so, say that under [units] too"
    if ours == "amount" and "partner" in meant:
        return "it seems to be the partner's amount: if so, add share_y to the file, as its fraction of the amount"
    if "partner" in meant and not ours.endswith("_y"):
        return "it may hold for the whole policy, as ours does, or only for the partner"
    if others := other_words(heading, like.signs | _harmless(ours, column)):
        return f"{quoted(' '.join(others))} in its name may make it something else"
    if ours in ("amount", "annual_premium") and not meant & {"yearly", "capital"}:
        return "it may be a year's total or a sum assured, as ours is, or one instalment, which needs [units]"
    if like.signs <= {"duration", "span"}:
        return "it may be the time since issue, or the time that the benefit runs"
    if like.signs == {"start"}:
        return "it may be the date of issue, or that on which a deferred benefit starts"
    if like.signs == {"share"}:
        return "it may be the fraction paid to the surviving partner, or another share"
    return _QUESTIONS.get(ours, "")


def _match_index(field: Field) -> Match | None:
    """Match a column that is headed as an escalation, but holds words such as CPI."""
    if len(field.spellings) > MOST_CODES:
        return None
    question = 'it names kinds of increase: give each an [indices.NAME], and under [codes] map those with none to ""'
    return Match("increase_index", field, question)


def _match_unknown_status(field: Field) -> Match | None:
    """Match a column that is headed as a status but holds none of ours, unless it is plainly the policy's state."""
    if _STATE_OF_POLICY.search(" ".join(field.spellings)):
        return None
    question = "it may say on which lives the benefit depends, as ours does, or whether the policy is in force"
    return Match("status", field, question)


def _fitting_column(field: Field, like: Likeness, columns: Mapping[str, Column]) -> str | None:
    """Return the column of ours that a likeness stands for, if the cells fit it.

    A heading about an end or a death is tried as a date first, and one about an end can be nothing else.
    """
    if like.signs & {"end", "dead"} and len(field.spellings):
        as_date = _AS_DATE[like.ours]
        column = columns[as_date]
        if _fits(field, as_date, column) and len(field.blanks(column)) < len(field.spellings):
            return as_date
    if "end" not in like.signs and _fits(field, like.ours, columns[like.ours]):
        return like.ours
    return None


def _match_read_if_named(field: Field, ours: str, column: Column) -> Match:
    """Match a column that has the name of one of `READ_IF_NAMED`, with a question unless its cells are like ours."""
    if column.kind == "choice":
        blanks = field.blanks(column)
        fits = all(word(cell) in column.words or cell in blanks for cell in field.spellings)
    else:
        fits = field.values(column) is not None
    return Match(ours, field, "" if fits else "its cells are unlike ours: if it is something else, list it in ignore")


def _match(field: Field, columns: Mapping[str, Column]) -> Match | None:
    """Match one column of the extract by its heading and cells alone, or return None if it is like none of ours."""
    for name in READ_IF_NAMED:
        if "".join(words(field.heading)) == name.replace("_", ""):
            return _match_read_if_named(field, name, columns[name])
    if plain(field.heading) in columns:
        return Match(plain(field.heading), field)
    for name in _RUN_TOGETHER:
        if "".join(words(field.heading)) == name.replace("_", ""):
            return Match(name, field)
    if says_count(field.heading) and field.values(columns["multiplicity"]) is not None:
        return Match("multiplicity", field, "it may be how many like policies the row stands for, or another count")
    for like in likenesses(field.heading):
        if like.ours == "escalation" and len(field.spellings) and field.values(columns["escalation"]) is None:
            return _match_index(field)
        if like.ours == "status" and not any(word(cell) in columns["status"].words for cell in field.spellings):
            return _match_unknown_status(field)
        if like.ours == "annual_premium" and _SINGLE.search(field.heading):
            return Match("single_premium", field, "it seems to be paid once, at issue, and only quote reads that")
        if like.ours == "age_x" and meanings(field.heading) & _AT_RETIREMENT:
            like = Likeness("benefit_start_age", like.signs | _AT_RETIREMENT)
        if ours := _fitting_column(field, like, columns):
            return Match(ours, field, _question(field.heading, like, ours, columns[ours]))
    return None


def _settled(match: Match, matches: list[Match]) -> Match:
    """Return a match in the light of the others: with a question if one rivals it, or it lacks an issue_date."""
    if match.question or match.named_as_ours:
        return match
    rivals = [other.field.heading for other in matches if other.ours == match.ours and other is not match]
    if not match.ours.endswith("_y"):
        rivals = [heading for heading in rivals if "partner" not in meanings(heading)]
    if rivals:
        return Match(match.ours, match.field, f"it may be {match.ours}, but so may {quoted(rivals[0])}")
    has_issue_date = any(other.ours == "issue_date" for other in matches)
    if match.ours in ("benefit_start_date", "benefit_end_date") and not has_issue_date:
        return Match(match.ours, match.field, "it needs an issue_date, which for a pension in payment is its start")
    return match


def propose_columns(
    draft: Draft, fields: list[Field], columns: Mapping[str, Column], with_amount: bool
) -> tuple[list[Match], list[Field]]:
    """Propose `[columns]`. Return the matches, with or without a question, and the fields that match none of ours.

    Without `with_amount`, no column is taken for the amount, since the benefits have their own.
    """
    candidates = [_match(field, columns) for field in fields]
    unsettled = [match for match in candidates if match is not None and (with_amount or match.ours != "amount")]
    matches = [_settled(match, unsettled) for match in unsettled]
    for match in matches:
        heading = match.field.heading
        lines = [setting(match.ours, heading)]
        if match.named_as_ours and not match.question:
            draft.add("seen", "columns", "it has our name", *lines)
        elif match.question:
            why = match.question[0].upper() + match.question[1:]
            if match.ours in _SECOND_READINGS:
                lines.append(setting(_SECOND_READINGS[match.ours], heading))
            draft.add("question", "columns", f"is {quoted(heading)} our {match.ours}? {why}.", *lines)
        else:
            draft.add("guess", "columns", "by its name", *lines)
    matched = {match.field.heading for match in matches}
    return matches, [field for field in fields if field.heading not in matched]
