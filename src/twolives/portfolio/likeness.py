"""Which of our columns a heading may stand for, judged by its words."""

import re
import unicodedata
from collections.abc import Collection

_SPELLINGS = {
    "partner": "y 2 spouse spouses partner partners second 2nd secondary wife widow widows survivor dependant"
    " dependent beneficiary",
    "guarantee": "guarantee guaranteed guar gtee gtd garantie certain",
    "share": "share reversion reversionary continuation pct percent percentage fraction proportion",
    "premium": "premium premiums prem",
    "term": "term tenor laufzeit duree looptijd",
    "span": "period years yrs months",
    "frequency": "frequency freq",
    "escalation": "escalation escalating esc indexation increase increases cola",
    "deferment": "deferment deferral deferred defer",
    "birth": "birth birthdate birthday dob born",
    "sex": "sex gender",
    "alive": "alive dead deceased died dod",
    "end": "end expiry maturity",
    "start": "start effective",
    "rating": "rating loading",
    "timing": "timing arrears",
    "issue": "issue inception commencement",
    "date": "date dt",
    "rate": "rate interest",
    "valuation": "valuation discount technical",
    "couple": "couple household",
    "refund": "refund refunds",
    "lapse": "lapse lapses",
    "expense": "expense expenses",
    "table": "table basis scale",
    "retirement": "retirement vesting",
}
_MEANINGS = {spelling: meaning for meaning, spellings in _SPELLINGS.items() for spelling in spellings.split()}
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
    "policy start date": "issue_date",
    "end date": "term",
    "payments per year": "frequency",
    "payment mode": "frequency",
    "loan rate": "loan_rate",
    "valuation rate": "valuation_rate",
    "couple id": "couple_id",
    "partner share": "share_y",
    "x share": "share_x",
    "partner birth": "birth_date_y",
    "partner age": "age_y",
    "partner sex": "sex_y",
    "partner alive": "alive_y",
    "partner death date": "death_date_y",
    "partner rating": "rating_y",
    "partner mortality": "mortality_y",
    "birth": "birth_date_x",
    "sex": "sex_x",
    "alive": "alive_x",
    "death date": "death_date_x",
    "rating": "rating_x",
}
"""The words that point to each column. The first entry whose words a heading has counts."""
_ALONE = {"share": "share_y", "duration": "elapsed", "start date": "issue_date", "rate": "valuation_rate"}
"""Words that point to a column only where the heading has no others."""
_LABELS = {"band", "group", "class", "category", "name", "description"}
_SAME_FACT = [
    {"age_x", "birth_date_x"},
    {"age_y", "birth_date_y"},
    {"elapsed", "issue_date"},
    {"alive_x", "death_date_x"},
    {"alive_y", "death_date_y"},
    {"deferment", "benefit_start_date", "benefit_start_age"},
    {"term", "benefit_end_date"},
]


def words(heading: str) -> list[str]:
    """In lower case and without accents: "SpouseDOB2" has spouse, dob and 2."""
    bare = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    return [each.lower() for each in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", bare)]


def is_given(ours: str, present: set[str]) -> bool:
    """Whether the input has that column, or another that says the same."""
    return bool(present & next((same for same in _SAME_FACT if ours in same), {ours}))


def resembled(heading: str, present: set[str], idle: Collection[str] = ()) -> str | None:
    """The column of ours that the heading suggests, unless the input gives that fact already. `idle` ones can't be."""
    meanings = {_MEANINGS.get(each, each) for each in words(heading)}
    if meanings & _LABELS:
        return None
    by_signs = (ours for signs, ours in _SIGNS.items() if meanings.issuperset(signs.split()) and ours not in idle)
    alone = (ours for signs, ours in _ALONE.items() if meanings == set(signs.split()))
    ours = next(by_signs, None) or next(alone, None)
    return None if ours is None or is_given(ours, present) else ours


def says_months(heading: str) -> bool:
    return bool({"month", "months", "mths", "mth", "mos", "monate", "mois", "maanden"}.intersection(words(heading)))
