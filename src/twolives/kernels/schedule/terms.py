"""The terms of eight policies side by side, and how a batch's terms are laid out to be read so."""

import math
from typing import NamedTuple

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.kernels.declaring import LANES, Record, Vector
from twolives.kernels.policies import PRODUCT, STATUS, STATUSES, Policies
from twolives.kernels.records import LIFE_YEARS, YEARS

_CACHED_ROWS = 2000
_FAR = 1e15
"""Months beyond this are as good as infinite, and up to it they still count exactly."""


class Terms(Record):
    """Each field is the term of that name in `Policies`, for eight policies. Codes and flags are floats too."""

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
    deferment_index: Vector
    index_elapsed: Vector
    loan_rate: Vector
    refund_balance: Vector
    refund_status: Vector
    premium_term: Vector
    premium_frequency: Vector
    premium_status: Vector
    lapse_table: Vector
    expense_table: Vector
    inflation_years: Vector
    valuation_rate: Vector
    multiplicity: Vector


TERM_NAMES = tuple(Terms.__annotations__)


class TermMatrix(NamedTuple):
    """A batch's terms, laid out so that any eight rows can be turned into a `Terms`."""

    by_row: Floats
    """The terms that differ between policies, filled up to whole vectors."""
    varying: Integers
    """The position among `TERM_NAMES` of each of those."""
    constants: Floats
    """By position: the other terms, which all policies have in common."""


def _column(policies: Policies, name: str) -> Floats:
    """Return the column of the policies that a field of `Terms` stands for."""
    column: Floats
    if name.endswith(("_x", "_y")):
        column = getattr(policies, name[:-2])[:, "xy".index(name[-1])]
    else:
        column = getattr(policies, name)
    if name in ("elapsed", "deferment") and column.max(initial=0) > _FAR:
        return np.minimum(column, _FAR)
    return column


def term_matrix(policies: Policies) -> TermMatrix:
    """Lay out a batch's terms for the kernels."""
    constants = np.zeros(len(TERM_NAMES))
    varying = {}
    for position, name in enumerate(TERM_NAMES):
        column = _column(policies, name)
        if column.strides[0]:
            varying[position] = column
        elif len(column):
            constants[position] = column[0]
    by_row = np.empty((len(policies), LANES * math.ceil(len(varying) / LANES)))
    for start in range(0, len(policies), _CACHED_ROWS):
        rows = slice(start, start + _CACHED_ROWS)
        for place, column in enumerate(varying.values()):
            by_row[rows, place] = column[rows]
    return TermMatrix(by_row, np.array(list(varying), np.int64), constants)


def pays_continuously(policies: Policies) -> tuple[Flags, Flags]:
    """Tell which policies have benefits that fall between their monthly dates, and which have such premiums."""
    benefit = (policies.frequency == 0) & (policies.product != PRODUCT["pure_endowment"])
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
    return (np.maximum(policies.deferment + policies.term, policies.premium_term) - policies.elapsed) / 12


def months_of_payments(policies: Policies) -> int:
    """Return a whole number of vectors of months, within which all of these policies' payments fall."""
    years = min(LIFE_YEARS + policies.guarantee.max(initial=0) / 12, YEARS) + 4
    return LANES * math.ceil(12 * years / LANES)
