"""The terms of eight policies side by side, and how a batch's terms are laid out to be read so."""

import math
from typing import NamedTuple

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.kernels.declaring import LANES, Record, Vector
from twolives.kernels.policies import PRODUCT, STATUS, STATUSES, BenefitTerms, Policies
from twolives.kernels.records import LIFE_YEARS, YEARS

ROW = 0
"""The position of a policy's own terms among its sets of `Terms`. Those of its benefits follow, if it has several."""
CACHED_ROWS = 2000
"""A matrix is turned so many rows at a time, which stay in the processor's cache."""
_FAR = 1e15
"""Months beyond this are as good as infinite, and up to it they still count exactly."""


class Terms(Record):
    """Each field is the term of that name in `Policies`, for one benefit of eight policies. Codes are floats too."""

    product: Vector
    status: Vector
    amount: Vector
    elapsed: Vector
    months_ahead: Vector
    deferment: Vector
    term: Vector
    frequency: Vector
    arrears: Vector
    share_x: Vector
    share_y: Vector
    alive_x: Vector
    alive_y: Vector
    guarantee: Vector
    guarantee_share: Vector
    escalation: Vector
    increase_index: Vector
    increase_phase: Vector
    pro_rata: Vector
    deferment_index: Vector
    index_elapsed: Vector
    issue_month: Vector
    schedule: Vector
    surrender_schedule: Vector
    surrender_amount: Vector
    loan_rate: Vector
    refund_balance: Vector
    refund_status: Vector
    premium_term: Vector
    premium_frequency: Vector
    premium_status: Vector
    premium_schedule: Vector
    lapse_table: Vector
    expense_table: Vector
    inflation_years: Vector
    valuation_rate: Vector
    multiplicity: Vector


TERM_NAMES = tuple(Terms.__annotations__)


class TermMatrix(NamedTuple):
    """A batch's terms, laid out so that any eight rows can be turned into a `Terms` for each of `all_terms`."""

    by_row: Floats
    """The terms that differ between policies, filled up to whole vectors. What benefits share is there only once."""
    places: Integers
    """For each term that differs: its set, its position among `TERM_NAMES`, and its column in `by_row`."""
    constants: Floats
    """By set and position: the other terms, which all policies have in common."""


def _column(terms: BenefitTerms, name: str) -> Floats | None:
    """Return the column that a field of `Terms` stands for, or None if these terms lack it."""
    of_one_life = name.endswith(("_x", "_y"))
    column: Floats | None = getattr(terms, name[:-2] if of_one_life else name, None)
    if column is None:
        return None
    if of_one_life:
        return column[:, "xy".index(name[-1])]
    if name in ("elapsed", "deferment") and column.max(initial=0) > _FAR:
        return np.minimum(column, _FAR)
    return column


def _same(one: Floats, other: Floats) -> bool:
    """Tell whether two columns are equal. Most that aren't differ in their first rows."""
    return one is other or (np.array_equal(one[:64], other[:64]) and np.array_equal(one, other))


def term_matrix(policies: Policies) -> TermMatrix:
    """Lay out a batch's terms for the kernels."""
    constants = np.zeros((len(policies.all_terms), len(TERM_NAMES)))
    varying: list[Floats] = []
    places = []
    for position, name in enumerate(TERM_NAMES):
        start = len(varying)
        column = np.zeros(0)
        for number, terms in enumerate(policies.all_terms):
            own = _column(terms, name)
            if own is not None:  # otherwise the term belongs to the row, whose set came first
                column = own
            if len(column) == 1 or (len(column) and not column.strides[0]):
                constants[number, position] = column[0]
                continue
            place = next((i for i in range(start, len(varying)) if _same(varying[i], column)), len(varying))
            if place == len(varying):
                varying.append(column)
            places.append((number, position, place))

    by_row = np.empty((len(policies), LANES * math.ceil(len(varying) / LANES)))
    for start in range(0, len(policies), CACHED_ROWS):
        rows = slice(start, start + CACHED_ROWS)
        for place, column in enumerate(varying):
            by_row[rows, place] = column[rows]
    return TermMatrix(by_row, np.array(places, np.int64).reshape(-1, 3), constants)


def _is_continuous(terms: BenefitTerms) -> Flags:
    """Tell in which rows a benefit falls between the monthly dates."""
    one_sum = (terms.product == PRODUCT["pure_endowment"]) | (terms.product == PRODUCT["lump_sum"])
    continuous: Flags = (terms.frequency == 0) & ~one_sum
    return continuous


def pays_continuously(policies: Policies) -> tuple[Flags, Flags]:
    """Tell which policies have benefits that fall between their monthly dates, and which have such premiums."""
    benefit = _is_continuous(policies)
    for each in policies.benefits:
        benefit |= _is_continuous(each) & (each.amount > 0)
    premiums = (policies.premium_frequency == 0) & (policies.premium_term > policies.elapsed)
    return benefit, premiums


_ON_SURVIVORS = np.array([any(weights[1:]) for weights in STATUSES.values()])


def outlasts_first_death(policies: Policies) -> Flags:
    """Tell which policies are on two living people, and have a benefit that depends on who survives the other."""
    found: Flags = _ON_SURVIVORS[policies.status] & policies.alive[:, 0] & policies.alive[:, 1]
    return found


def likeness(policies: Policies) -> Integers:
    """Give the same small number to policies that have the same kinds of stream.

    Eight policies take as long as all their kinds of stream together, so like ones are valued side by side. That
    changes no result.
    """
    code = policies.product.astype(np.int32)
    for flag in (
        outlasts_first_death(policies),
        policies.status >= STATUS["x_first"],
        policies.assumed,
        policies.lapse_table > 0,
        policies.premium_term > policies.elapsed,
        policies.refund_balance > 0,
        policies.expense_table > 0,
    ):
        code += code
        code += flag
    return code


def years_of_cover(policies: Policies) -> Floats:
    """Return the years until each policy's benefit and premiums have ended."""
    return (np.maximum(policies.cover_end, policies.premium_term) - policies.elapsed) / 12


def months_of_payments(policies: Policies) -> int:
    """Return a whole number of vectors of months, within which all of these policies' payments fall."""
    guarantee = max(each.guarantee.max(initial=0) for each in policies.all_terms)
    years = min(LIFE_YEARS + guarantee / 12, YEARS) + 4
    return LANES * math.ceil(12 * years / LANES)
