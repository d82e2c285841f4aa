"""Proposes `[benefits]` for an extract that has several columns of pension, such as Pre97, Post97 and a lump sum.

A column that may be a total of others is never proposed, since its parts would then count twice.
"""

import re
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from twolives.arrays import Floats
from twolives.io.reading.cells import Column
from twolives.io.reading.text import plain
from twolives.kernels.policies import MOST_BENEFITS
from twolives.portfolio.drafting.draft import Draft, quoted, setting
from twolives.portfolio.drafting.extract import Field
from twolives.portfolio.likeness import other_words, says_instalment
from twolives.portfolio.vocabulary import meanings, words

Kind: TypeAlias = Literal["tranche", "pension", "bridging", "lump_sum"]
"""What a column of money holds. A "pension" isn't said to be a part of anything, so it may be the whole."""

_TRANCHE = {"pre", "post", "gmp", "tranche", "excess", "xs", "avc"}
_BRIDGING = {"bridging", "bridge", "temporary", "temp"}
_LUMP_SUM = {"lump", "lumpsum", "cash", "pcls", "tfc"}
_TOTAL = {"total", "tot", "gesamt", "totaal", "totale"}
_BESIDE = {"pension", "pen", "amount", "yearly", "instalment", "member", "filler", "non", "to", "gross", "gbp", "eur"}
"""The meanings that the heading of any benefit's amount can have."""
_ROUNDING = 0.51
"""How far each amount in a sum may have been rounded."""
_MOST_ROWS = 0.9
"""A column is a total if it is the sum of some others in this part of the rows that fill it."""


@dataclass(frozen=True)
class Amount:
    """A column of the extract that seems to hold a benefit's amount."""

    field: Field
    kind: Kind
    values: Floats
    """Each row's amount, or 0 if it has none."""


@dataclass(frozen=True)
class Amounts:
    """The columns of money in a scheme's extract. Any other extract has none."""

    benefits: list[Amount] = field(default_factory=list)
    totals: list[Amount] = field(default_factory=list)
    """The columns whose cells are the sum of some others."""
    doubtful: list[Amount] = field(default_factory=list)
    """The columns that may be totals, though their cells don't show it, or that seem to repeat another."""

    @property
    def headings(self) -> set[str]:
        """The headings of all these columns."""
        return {amount.field.heading for amount in (*self.benefits, *self.totals, *self.doubtful)}


def _kind(heading: str) -> Kind | None:
    """Return what a heading says that its column holds, or None if any of its words may make it something else."""
    meant = meanings(heading)
    lump_sum = bool(meant & _LUMP_SUM)
    expected = _TRANCHE | _BRIDGING | _LUMP_SUM | _TOTAL | _BESIDE | ({"sum", "tax", "free"} if lump_sum else set())
    if not all(word.isdigit() or re.fullmatch("[a-e]", word) for word in other_words(heading, expected)):
        return None
    if lump_sum:
        return "lump_sum"
    if meant & _BRIDGING:
        return "bridging"
    if meant & _TRANCHE:
        return "tranche"
    if meant & {"pension", "pen"} and re.fullmatch(r"\d{1,2}|[a-e]", words(heading)[-1]):
        return "tranche"
    return "pension" if meant & {"pension", "pen", "amount", *_TOTAL} else None


def _amount(field: Field, money: Column) -> Amount | None:
    """Return a column as an amount, if its heading says so and its cells are numbers that aren't mere flags."""
    kind = _kind(field.heading)
    values = field.values_by_row(money) if kind else None
    if kind is None or values is None:
        return None
    values = np.where(np.isfinite(values), values, 0)
    return Amount(field, kind, values) if np.any(values > 1) else None


def _is_sum(amount: Amount, amounts: list[Amount]) -> bool:
    """Tell whether a column is the sum of two or more of the others, in nearly all the rows that fill it."""
    rows = amount.values != 0
    total = amount.values[rows]
    others = [other.values[rows] for other in amounts if other is not amount]
    # Each part is taken if it fits into what is left, the largest first. A subtotal thus stands for its own parts.
    left, parts = total, 0
    for part in sorted(others, key=lambda values: -values.sum()):
        slack = _ROUNDING * (parts + 2)
        if part.any() and not np.array_equal(part, total) and np.mean(part <= left + slack) >= _MOST_ROWS:
            left, parts = left - part, parts + 1
    if parts >= 2 and np.mean(abs(left) <= _ROUNDING * (parts + 1)) >= _MOST_ROWS:
        return True
    # A column that is no part may have fitted by chance, which least squares sees through.
    table = np.column_stack(others)
    taken = np.linalg.lstsq(table, total)[0] > 0.5
    agrees = abs(table[:, taken].sum(axis=1) - total) <= _ROUNDING * (taken.sum() + 1)
    return bool(taken.sum() >= 2 and agrees.mean() >= _MOST_ROWS)


def _repeats(amount: Amount, amounts: list[Amount]) -> bool:
    """Tell whether a column is an instalment of another, as "Pre97 Monthly" is of "Pre97 Annual"."""
    heading = amount.field.heading
    wholes = [other.field.heading for other in amounts if not says_instalment(other.field.heading)]
    return says_instalment(heading) and other_words(heading, _BESIDE) in [other_words(each, _BESIDE) for each in wholes]


def find_amounts(fields: list[Field], money: Column) -> Amounts:
    """Sort out the columns of money, if there are several tranches, or else one pension with other benefits."""
    amounts = [amount for each in fields if (amount := _amount(each, money))]
    if len(amounts) < 2:
        return Amounts()
    totals = [amount for amount in amounts if _is_sum(amount, amounts)]
    summed = {amount.field.heading for amount in totals}
    others = [amount for amount in amounts if amount.field.heading not in summed]
    pensions = [amount for amount in others if amount.kind in ("tranche", "pension")]
    if len(pensions) == 1 and len(others) > 1 and plain(pensions[0].field.heading) != "amount":
        return Amounts(others, totals)

    benefits, doubtful = [], []
    for amount in others:
        has_like = sum(other.kind == amount.kind for other in others) > 1
        named_total = has_like and meanings(amount.field.heading) & _TOTAL
        if amount.kind == "pension" or named_total or _repeats(amount, others):
            doubtful.append(amount)
        else:
            benefits.append(amount)
    if sum(amount.kind == "tranche" for amount in benefits) < 2 or len(benefits) > MOST_BENEFITS:
        return Amounts()
    return Amounts(benefits, totals, doubtful)


def _name(heading: str, taken: set[str]) -> str:
    """Return a name for a column's benefit that isn't `taken`: pre97 for "Pre97", and tranche_1 for "Tranche 1"."""
    name = re.sub(r"[^a-z0-9]+", "_", heading.lower()).strip("_")
    if not name[:1].isalpha():
        name = f"benefit_{name}"
    while name in taken:
        name += "_2"
    return name


def _propose_benefit(draft: Draft, amount: Amount, table: str) -> None:
    """Propose one benefit's table, and ask for the terms that no heading can give."""
    heading = quoted(amount.field.heading)
    draft.add("guess", table, "by its name", f"columns = {{ amount = {heading} }}")
    revaluation = setting("deferment_index", "...")
    if amount.kind == "lump_sum":
        draft.add("guess", table, "paid to the member at retirement", 'product = "lump_sum"', 'status = "x"')
        question = f"say how {heading} is revalued. If it is paid on death, or was paid already, change this table."
        draft.add("question", table, question, revaluation)
        return
    if amount.kind == "bridging":
        lines = ['status = "x"', 'share_y = ""', 'guarantee = ""']
        draft.add("guess", table, "it ends at the member's death", *lines)
        question = f"say when {heading} ends: give its term, or add its term or benefit_end_date to columns."
        draft.add("question", table, question, "term = ...")
    question = f"say how {heading} rises in payment and in deferment. Without these lines, it follows the row."
    draft.add("question", table, question, "escalation = ...", setting("increase_index", "..."), revaluation)


def _ask_of_overlaps(draft: Draft, amounts: Amounts) -> None:
    """Ask about the columns that may hold a part of another, or a second life's pension."""
    for amount in amounts.doubtful:
        question = (
            f"{quoted(amount.field.heading)} may be a total of other columns, or repeat one, so it is no benefit. "
            "If it is a further one, give it a table under [benefits]; if not, list it in ignore."
        )
        draft.add("question", "columns", question)
    for amount in amounts.benefits:
        heading, meant = quoted(amount.field.heading), meanings(amount.field.heading)
        if "gmp" in meant and not meant & {"excess", "xs", "non"}:
            draft.add("question", "columns", f"if {heading} is also within another column, it would count twice.")
        if "partner" in meant and not meant & _TRANCHE:
            draft.add("question", "columns", f"if {heading} is the second life's pension, give its benefit a status.")


def propose_benefits(draft: Draft, amounts: Amounts, money: Column) -> None:
    """Propose a table for each benefit, and the placeholders and the unit that their amounts share."""
    names: set[str] = set()
    for amount in amounts.benefits:
        name = _name(amount.field.heading, names)
        names.add(name)
        _propose_benefit(draft, amount, f"benefits.{name}")
    _ask_of_overlaps(draft, amounts)
    if blanks := sorted({blank for amount in amounts.benefits for blank in amount.field.blanks(money)}):
        draft.add("guess", "input", "placeholders, read as no such benefit", f"missing.{setting('amount', blanks)}")
    pensions = [amount.field.heading for amount in amounts.benefits if amount.kind != "lump_sum"]
    if any(says_instalment(heading) or "yearly" not in meanings(heading) for heading in pensions):
        question = (
            "the pensions may be a year's sum, a month's worth, or one payment at the row's frequency. "
            "One unit serves them all, so give a factor to any benefit that is in another."
        )
        lines = [setting("amount", unit) for unit in ("yearly", "monthly", "instalment")]
        draft.add("question", "units", question, *lines)
