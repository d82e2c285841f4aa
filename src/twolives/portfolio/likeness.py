"""Judges by a heading's words which of our columns it may stand for.

The words are first turned into meanings by `vocabulary.py`, so "partner birth" below fits SpouseDOB and Geburtsdatum_2.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

from twolives.io.reading.text import plain
from twolives.portfolio.vocabulary import meanings, senses, words

_SIGNS = {
    "refund balance": "refund_balance",
    "refund amount": "refund_balance",
    "value protection": "refund_balance",
    "lapse table": "lapse_table",
    "expense table": "expense_table",
    "escalation month": "increase_month",
    "escalation index": "increase_index",
    "deferment index": "deferment_index",
    "revaluation": "deferment_index",
    "retirement age": "benefit_start_age",
    "retirement date": "benefit_start_date",
    "guarantee share": "guarantee_share",
    "guarantee": "guarantee",
    "premium frequency": "premium_frequency",
    "premium status": "premium_status",
    "premium term": "premium_term",
    "premium span": "premium_term",
    "premium duration": "premium_term",
    "duration span": "elapsed",
    "premium": "annual_premium",
    "deferment": "deferment",
    "escalation": "escalation",
    "elapsed": "elapsed",
    "term": "term",
    "frequency": "frequency",
    "timing": "timing",
    "issue date": "issue_date",
    "policy start": "issue_date",
    "pension start": "benefit_start_date",
    "end date": "term",
    "payments per year": "frequency",
    "payment mode": "frequency",
    "loan rate": "loan_rate",
    "valuation rate": "valuation_rate",
    "couple id": "couple_id",
    "partner share": "share_y",
    "partner percent": "share_y",
    "partner rate": "share_y",
    "x share": "share_x",
    "partner birth": "birth_date_y",
    "partner age": "age_y",
    "partner sex": "sex_y",
    "partner death date": "death_date_y",
    "partner alive": "alive_y",
    "partner dead": "alive_y",
    "partner rating": "rating_y",
    "partner mortality": "mortality_y",
    "birth": "birth_date_x",
    "sex": "sex_x",
    "death date": "death_date_x",
    "alive": "alive_x",
    "dead": "alive_x",
    "rating": "rating_x",
}
"""The meanings that point to each column. The first entry whose meanings a heading has counts."""
_ALONE = {"share": "share_y", "duration": "elapsed", "start date": "issue_date", "rate": "valuation_rate"}
"""Words that point to a column only where the heading has no others."""
_ESSENTIALS = {
    "policy id": "policy_id",
    "member id": "policy_id",
    "product": "product",
    "status": "status",
    "age": "age_x",
    "issue": "issue_date",
    "start": "issue_date",
    "end": "term",
    "duration": "elapsed",
    "share": "share_y",
    "capital": "amount",
    "pension": "amount",
    "amount": "amount",
    "rate": "valuation_rate",
    "policy": "policy_id",
    "id": "policy_id",
}
"""Meanings that are too common to warn of in a portfolio that can be valued, but worth proposing for one that can't
yet.
"""
_SAME_FACT = [
    {"age_x", "birth_date_x"},
    {"age_y", "birth_date_y"},
    {"elapsed", "issue_date"},
    {"alive_x", "death_date_x"},
    {"alive_y", "death_date_y"},
    {"deferment", "benefit_start_date", "benefit_start_age"},
    {"term", "benefit_end_date"},
]
"""Sets of columns that give the same fact in different ways."""


@dataclass(frozen=True)
class Likeness:
    """A column of ours, and the meanings in a heading that point to it."""

    ours: str
    signs: frozenset[str]


def is_given(ours: str, present: set[str]) -> bool:
    """Tell whether the columns that are `present` include that one, or another that gives the same fact."""
    alternatives = next((same for same in _SAME_FACT if ours in same), {ours})
    return bool(present & alternatives)


def _matches(meant: set[str], signs: dict[str, str]) -> list[Likeness]:
    """Return the entries of `signs` whose meanings a heading has. A label, such as "age band", matches none."""
    if "label" in meant:
        return []
    candidates = [Likeness(ours, frozenset(phrase.split())) for phrase, ours in signs.items()]
    return [candidate for candidate in candidates if candidate.signs <= meant]


def likenesses(heading: str) -> list[Likeness]:
    """Return every column that the heading suggests, the likeliest first. Of a man and a woman, she is y."""
    meant = meanings(heading)
    if "female" in meant:
        meant.add("partner")
    return _matches(meant, _SIGNS) + _matches(meant, _ESSENTIALS)


def other_words(heading: str, expected: Collection[str]) -> list[str]:
    """Return the heading's words that have none of the `expected` meanings."""
    return [word for word, meant in senses(heading) if meant.isdisjoint(expected)]


def resembled(heading: str, present: set[str], idle: Collection[str] = ()) -> str | None:
    """Return the column of ours that the heading suggests, unless a column that is `present` gives that fact already.

    The `idle` columns, which wouldn't be read even under their own names, are passed over among `_SIGNS`.
    """
    meant = meanings(heading)
    suggested = [match.ours for match in _matches(meant, _SIGNS) if match.ours not in idle]
    if not suggested:
        suggested = [match.ours for match in _matches(meant, _ALONE) if not other_words(heading, match.signs)]
    if not suggested or is_given(suggested[0], present):
        return None
    return suggested[0]


def says_months(heading: str) -> bool:
    """Tell whether a heading speaks of months, as GteeMonths does."""
    return bool({"month", "months"} & meanings(heading))


def says_instalment(heading: str) -> bool:
    """Tell whether a heading names a sum that is paid more often than yearly, as MonthlyPension does."""
    meant = meanings(heading)
    return bool({"instalment", "month"} & meant) and not {"yearly", "year"} & meant


def says_surrender_value(heading: str) -> bool:
    """Tell whether a heading seems to name a surrender value, and not the date or the fact of a surrender."""
    return bool(_SURRENDER_VALUE.search(plain(heading)))


def says_count(heading: str) -> bool:
    """Tell whether a heading names a number of policies, as policy_count, NoOfLives and Anzahl do.

    A policy's number and a count of children don't.
    """
    meant = meanings(heading)
    number_of_things = {"id", "counted"} <= meant  # such as NoOfLives
    things_alone = meant == {"counted"} | set(words(heading))  # such as Policies
    if not ("count" in meant or number_of_things or things_alone):
        return False
    return not other_words(heading, {"count", "counted", "id", "policy", "member", "filler"})


_CURRENCY = "currency ccy curr cur währung waehrung whg devise valuta munt moneda divisa"
_SURRENDER_VALUE = re.compile(
    r"(surr(ender)?|cash|rachat|afkoop|r(ü|ue|u)ckkaufs?)_?(val|amount|amt|benefit|sum|waarde|wert|sched|scale)"
    r"|(valeur|valore?)_?(de_?|di_?)?(rachat|rescate|riscatto)|^(surrender|g?c?sv)$"
)
"""Finds the words for a surrender value in a plain heading, such as "cash_value" or "csv"."""
CURRENCY_COLUMNS = frozenset(
    f"{before}{word}{after}"
    for word in _CURRENCY.split()
    for before in ("", "policy_", "benefit_", "payment_", "policy")
    for after in ("", "_code", "code", "_cd", "_iso")
)
"""The headings that a column of currencies can have, in their plain form."""
