"""The streams that a policy's terms give rise to."""

import math

import numpy as np

from twolives.kernels.compiling import Array, Record, inline, kernel, scratch, whole
from twolives.kernels.contracts.discounts import DISCOUNTS
from twolives.kernels.contracts.increases import deferment_growth, set_rises
from twolives.kernels.contracts.streams import BY_ROW, STREAM, begin, keep, weigh, weigh_shares
from twolives.kernels.policies import CLAIMS, DECLINING, IN_FORCE, INSTALMENTS, PRODUCTS, REFUND, STATUS
from twolives.kernels.quadrature.grid import months_ahead
from twolives.kernels.records import (
    BENEFIT,
    EXPENSE,
    FIRST_PREMIUMS,
    LANES,
    LAPSE_YEARS,
    LEGS,
    LIFE_BLOCKS,
    NET_LEGS,
    PREMIUM,
    SPAN,
)

MAX_STREAMS = 5
"""The benefit; a refund, a claim's expense or a guarantee's upkeep; upkeep; the premiums, and the first year's."""
_KINDS = np.array(list(PRODUCTS.values()))
_LAST_SURVIVOR = STATUS["last_survivor"]

CONTRACT = scratch(
    streams=(STREAM, MAX_STREAMS),
    unlapsed=(STREAM, MAX_STREAMS),  # see `lapses`
    staying=BY_ROW,  # the chance that the policy hasn't lapsed
    at_par=DISCOUNTS,  # no discount at all, for what a refund deducts
    index=("f8", SPAN + LANES),  # as in TERMS
    monthly_staying=("f8", (LIFE_BLOCKS + 1) * LANES),  # by policy year, from that of the month now ending
    steepest="f8",
    ahead="f8",  # months to the first monthly date
    own_force="f8",  # of interest; NaN for the basis's
    lapse_year="i8",  # where in TERMS' `staying` the policy year of the month now ending is
    new_year="i8",  # the first monthly date that ends a month of the next policy year
    count="i8",
    legs="i8",
    lapsing="?",
)


@inline
def _weigh_benefit(stream: Record, policy: Record, status: int, share_x: float, share_y: float) -> None:
    if _KINDS[policy.product] == INSTALMENTS and status == _LAST_SURVIVOR:
        weigh_shares(stream, policy, share_x, share_y)
    else:
        weigh(stream, policy, status)


@kernel
def _benefit(contract: Record, policy: Record, terms: Array, refund: bool) -> None:
    """A refund has the annuity's schedule, since it deducts the instalments."""
    stream, kind, since = contract.streams[contract.count], _KINDS[policy.product], policy.elapsed - policy.deferment
    amount = policy.amount
    if policy.deferment_index and since < 0:
        amount *= deferment_growth(terms[policy.deferment_index], -since / 12)
    parts = CLAIMS | REFUND if refund else kind
    begin(contract, whole(BENEFIT), parts, amount, since, policy.term, whole(policy.frequency))
    stream.arrears = policy.arrears and kind == INSTALMENTS and policy.frequency != 0
    set_rises(stream, policy)
    if refund:
        stream.balance = policy.refund_balance
        weigh(stream, policy, whole(policy.refund_status))
    else:
        stream.guarantee, stream.guarantee_share = min(policy.guarantee, policy.term), policy.guarantee_share
        if kind & DECLINING:
            stream.loan_force, stream.loan_term = math.log1p(policy.loan_rate) / 12, policy.term
        _weigh_benefit(stream, policy, whole(policy.status), policy.share[0], policy.share[1])
    keep(contract, policy)


@kernel
def _premiums(contract: Record, policy: Record, leg: int, term: float) -> None:
    begin(contract, leg, whole(INSTALMENTS), 1.0, policy.elapsed, term, whole(policy.premium_frequency))
    weigh(contract.streams[contract.count], policy, whole(policy.premium_status))
    keep(contract, policy)


@kernel
def _expense(contract: Record, policy: Record, table: Record, claim: bool, start: float, term: float) -> None:
    """An expense from `start` months after issue. It inflates on the policy's anniversaries, even before it starts."""
    stream, since = contract.streams[contract.count], policy.elapsed - start
    if claim:
        begin(contract, whole(EXPENSE), whole(CLAIMS), table.claim, since, term, whole(policy.frequency))
        weigh(stream, policy, whole(policy.status))
    else:
        begin(contract, whole(EXPENSE), whole(INSTALMENTS), table.yearly, since, term, whole(12))
        paid_x, paid_y = 1.0 * (policy.share[0] != 0), 1.0 * (policy.share[1] != 0)
        _weigh_benefit(stream, policy, IN_FORCE[policy.status], paid_x, paid_y)
        if start == policy.deferment:
            stream.guarantee, stream.guarantee_share = min(policy.guarantee, term), 1.0 * (policy.guarantee_share > 0)
    stream.growth = table.inflation
    if policy.inflated:
        stream.amount *= math.exp(table.inflation * policy.inflated)
    stream.rise = stream.month + 12 - (int(min(policy.elapsed, 1e15)) % 12 + (contract.ahead > 0))
    keep(contract, policy)


@kernel
def read_terms(contract: Record, policy: Record, terms: Array) -> None:
    """List the policy's streams, with a premium of 1 a year."""
    contract.count, contract.ahead, contract.steepest = 0, months_ahead(policy), terms[policy.increase_index].steepest
    contract.own_force = math.nan if math.isnan(policy.valuation_rate) else math.log1p(policy.valuation_rate)
    contract.legs, contract.lapsing = LEGS if policy.expense_table else NET_LEGS, policy.lapse_table != 0
    if contract.lapsing:
        ending = math.floor(min(policy.elapsed, 12.0 * LAPSE_YEARS) + contract.ahead + 0.5) - 1
        contract.lapse_year, contract.new_year = ending // 12 + 1, 12 - ending % 12
    for part in range(1 + (policy.refund_balance > 0)):
        _benefit(contract, policy, terms, part == 1)
    table = terms[policy.expense_table]
    for part in range((policy.premium_term > 0) * (1 + (table.extra_commission != 0))):
        term = min(policy.premium_term, 12.0) if part else policy.premium_term
        _premiums(contract, policy, FIRST_PREMIUMS if part else PREMIUM, term)
    # A claim's expense; the upkeep until a guarantee starts, or to the end without one; and the upkeep from then on.
    for part in range(3 * (policy.expense_table != 0)):
        guaranteed = policy.guarantee > 0
        if part == 1:
            _expense(contract, policy, table, part == 0, 0.0, policy.deferment + (0.0 if guaranteed else policy.term))
        elif guaranteed if part else _KINDS[policy.product] & CLAIMS != 0:
            _expense(contract, policy, table, part == 0, policy.deferment, policy.term)
