"""Proposes `[columns]`. A heading is mapped only if all its words are understood, its cells fit, and none rivals it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from twolives.io.reading.cells import Column, word
from twolives.io.reading.text import plain
from twolives.portfolio.columns import SPANS
from twolives.portfolio.drafting.draft import Draft, quoted, setting
from twolives.portfolio.drafting.extract import Field
from twolives.portfolio.likeness import Likeness, likenesses, other_words, says_count
from twolives.portfolio.vocabulary import meanings

MOST_CODES = 60
_DOUBTS = {
    "valuation_rate": "it may be the rate to value each policy at, in place of [interest], a loan's rate, or neither",
    "rating_x": "it may multiply mortality, with 1 or 100% for standard lives, or be a loading, which can't be read",
    "guarantee_share": "it may be the fraction at which guaranteed instalments were fixed, or another guarantee",
    "benefit_start_age": "it may be the age at which a deferred benefit starts, or only a record",
}
_DOUBTS["rating_y"] = _DOUBTS["rating_x"]
_SECOND_READINGS = {"valuation_rate": "loan_rate", "elapsed": "term", "benefit_start_date": "issue_date"}
_SECOND_READINGS["issue_date"] = "benefit_start_date"
_AT_RETIREMENT = frozenset({"retirement", "pension", "nra", "ret", "normal", "retire", "renteneintritt", "pensioen"})
_STATE_OF_POLICY = re.compile(r"(?i)payment|force|active|deferred|lapsed|paid.?up|suspended|surrender|matured|aktiv")
_AS_DATE = {"term": "benefit_end_date", "alive_x": "death_date_x", "alive_y": "death_date_y"}


@dataclass(frozen=True)
class Match:
    ours: str
    field: Field
    doubt: str = ""

    @property
    def named_as_ours(self) -> bool:
        return plain(self.field.heading) == self.ours


def _fits(field: Field, ours: str, column: Column) -> bool:
    if column.kind in ("number", "date"):
        return field.values(column) is not None
    return column.kind == "id" or len(field.spellings) <= (1000 if ours == "product" else MOST_CODES)


def _harmless(ours: str, column: Column) -> set[str]:
    """The meanings that a heading may have beside those that name the column."""
    meant = {"filler", "policy"} | ({"female"} if ours.endswith("_y") else {"member", "male"})
    meant |= {"date"} if column.kind == "date" else set()
    meant |= {"span", "term", "duration", "month", "year"} if ours in SPANS else set()
    meant |= {"percent", "share", "rate", "yearly"} if column.percent else set()
    meant |= {"yearly", "amount"} if column.large else set()
    meant |= {"pension", "payment"} if ours in ("guarantee", "escalation", "frequency", "timing") else set()
    return meant | ({"pension"} if ours in ("amount", "share_y") else set())


def _doubt(heading: str, like: Likeness, ours: str, column: Column) -> str:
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
    return _DOUBTS.get(ours, "")


def _match(field: Field, columns: Mapping[str, Column]) -> Match | None:
    if plain(field.heading) in columns:
        return Match(plain(field.heading), field)
    if says_count(field.heading) and field.values(columns["multiplicity"]) is not None:
        return Match("multiplicity", field, "it may be how many like policies the row stands for, or another count")
    for like in likenesses(field.heading):
        if like.ours == "escalation" and len(field.spellings) and field.values(columns["escalation"]) is None:
            named = (
                'it names kinds of increase: give each an [indices.NAME], and under [codes] map those with none to ""'
            )
            return Match("increase_index", field, named) if len(field.spellings) <= MOST_CODES else None
        if like.ours == "status" and not any(word(each) in columns["status"].words for each in field.spellings):
            if _STATE_OF_POLICY.search(" ".join(field.spellings)):
                return None
            return Match(
                "status",
                field,
                "it may say on which lives the benefit depends, as ours does, or whether the policy is in force",
            )
        if like.ours == "age_x" and meanings(field.heading) & _AT_RETIREMENT:
            like = Likeness("benefit_start_age", like.signs | _AT_RETIREMENT)
        dated = [_AS_DATE[like.ours]] if like.signs & {"end", "dead"} and len(field.spellings) else []
        for ours in dated if "end" in like.signs else [*dated, like.ours]:
            column = columns[ours]
            if _fits(field, ours, column) and (ours not in dated or len(field.blanks(column)) < len(field.spellings)):
                return Match(ours, field, _doubt(field.heading, like, ours, column))
    return None


def _settled(match: Match, found: list[Match]) -> Match:
    """In the light of the other columns."""
    rivals = [each.field.heading for each in found if each.ours == match.ours and each is not match]
    rivals = [heading for heading in rivals if match.ours.endswith("_y") or "partner" not in meanings(heading)]
    if match.doubt or match.named_as_ours:
        return match
    if rivals:
        return Match(match.ours, match.field, f"it may be {match.ours}, but so may {quoted(rivals[0])}")
    if match.ours in ("benefit_start_date", "benefit_end_date") and all(each.ours != "issue_date" for each in found):
        return Match(match.ours, match.field, "it needs an issue_date, which for a pension in payment is its start")
    return match


def propose_columns(
    draft: Draft, fields: list[Field], columns: Mapping[str, Column]
) -> tuple[list[Match], list[Field]]:
    """Returns the matches, doubtful ones included, and the columns that resemble none of ours."""
    found = [match for field in fields if (match := _match(field, columns))]
    matches = [_settled(match, found) for match in found]
    for match in matches:
        heading, line = match.field.heading, setting(match.ours, match.field.heading)
        if match.named_as_ours:
            draft.add("seen", "columns", "it has our name", line)
        elif match.doubt:
            why = match.doubt[0].upper() + match.doubt[1:]
            other = [setting(_SECOND_READINGS[match.ours], heading)] if match.ours in _SECOND_READINGS else []
            draft.add("doubt", "columns", f"is {quoted(heading)} our {match.ours}? {why}.", line, *other)
        else:
            draft.add("guess", "columns", "by its name", line)
    matched = {match.field.heading for match in matches}
    return matches, [field for field in fields if field.heading not in matched]
