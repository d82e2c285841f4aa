"""A policy as a few *streams*: runs of instalments, or of claims, that each depend on one status.

A stream's present value is `certain` + Σ weight[kind] · value(time of that death), over the two deaths. The value at a
time is the claim that a death then sets off, plus all that was paid before, discounted to the valuation date. So a
widow's pension is all that is due until y dies second, less all that is due until x dies first.
"""

import math

import numpy as np

from twolives.kernels.compiling import Record, inline, kernel, scratch, vectors
from twolives.kernels.grid import ROWS, months_ahead
from twolives.kernels.policies import CLAIMS, DECLINING, INSTALMENTS, MATURITY, PRODUCTS, STATUS, STATUSES
from twolives.kernels.records import BENEFIT, LANES, PREMIUM, SPAN, YEARS

MAX_STREAMS = 2
_KINDS = np.array(list(PRODUCTS.values()))
_WEIGHTS = np.array(list(STATUSES.values()), dtype=np.float64)
_LAST_SURVIVOR = STATUS["last_survivor"]
_FAR = 1e15
_BY_ROW = vectors(ROWS * SPAN // LANES)

STREAM = scratch(
    value=_BY_ROW,  # at `block * ROWS + row`; in a continuous stream, at the row's start
    middle=_BY_ROW,  # these two only in a continuous stream
    end=_BY_ROW,
    level=("f8", SPAN + LANES),  # see `increases`
    weight=("f8", 4),  # for x dying first, y first, x second and y second
    certain="f8",
    amount="f8",
    since="f8",  # months since the stream's start; negative while it is deferred
    first="f8",  # the periods that start from this month, and before `term`, are still to be paid
    term="f8",
    guarantee="f8",
    guarantee_share="f8",
    growth="f8",  # the force of escalation
    loan_force="f8",  # per month
    month="i8",  # the stream's month that begins on the first monthly date
    rise="i8",  # the month of the first yearly increase after the valuation date
    period="i8",  # in months; 0 if continuous
    years="i8",  # projection years in which a death can matter
    kind="i8",
    leg="i8",
    arrears="?",
    ordered="?",
)
CONTRACT = scratch(
    streams=(STREAM, MAX_STREAMS),
    ahead="f8",  # months to the first monthly date
    own_force="f8",  # of interest; NaN for the basis's
    count="i8",
)


@inline
def _weigh(stream: Record, policy: Record, status: int, shared: bool) -> None:
    """A life that is left alone takes the place of x, and dies first."""
    first_x, first_y, second_x, second_y = (
        _WEIGHTS[status, 0],
        _WEIGHTS[status, 1],
        _WEIGHTS[status, 2],
        _WEIGHTS[status, 3],
    )
    stream.ordered = first_x + second_y != first_y + second_x
    if shared:
        first_x, first_y, second_x, second_y = (
            1 - policy.share[1],
            1 - policy.share[0],
            policy.share[0],
            policy.share[1],
        )
    if not (policy.alive[0] and policy.alive[1]):
        first_x = second_x * policy.alive[0] + second_y * policy.alive[1]
        first_y = second_x = second_y = 0.0
        stream.ordered = False
    stream.weight[0], stream.weight[1], stream.weight[2], stream.weight[3] = first_x, first_y, second_x, second_y


@inline
def _begin(
    stream: Record, ahead: float, leg: int, kind: int, amount: float, since: float, term: float, frequency: int
) -> None:
    """Set out the next stream, level and in advance. It counts only once `_keep` finds that it can pay."""
    stream.leg, stream.kind, stream.amount, stream.term = leg, kind, amount, term
    stream.since = since = max(min(since, _FAR), -_FAR)
    stream.month, stream.period = math.floor(since + ahead + 0.5), 12 // frequency if frequency else 0
    stream.rise = 12 * (math.floor(since / 12) + 1)
    stream.first = stream.guarantee = stream.guarantee_share = stream.growth = stream.loan_force = stream.certain = 0.0
    stream.arrears = False


@kernel
def _keep(contract: Record, stream: Record) -> None:
    last, periodic = stream.term, stream.kind == INSTALMENTS and stream.period > 0
    if periodic:
        last = (np.ceil(stream.term / stream.period) - 1 + stream.arrears) * stream.period
        if stream.arrears:
            stream.first = max(0.0, np.floor(stream.since - stream.period) + 1)
    on_the_day = stream.kind & MATURITY != 0 or (periodic and not stream.arrears)
    running = stream.term > 0 and (last > stream.since or (last == stream.since and on_the_day))
    holds = stream.weight[0] != 0 or stream.weight[1] != 0 or stream.weight[2] != 0 or stream.weight[3] != 0
    stream.years = int(min((last - stream.since) / 12 + 1e-9, YEARS)) + 1 if running and holds else 0
    if running and stream.amount != 0 and (holds or (stream.guarantee > stream.first and stream.since > 0)):
        contract.count += 1


@kernel
def read_terms(contract: Record, policy: Record) -> None:
    """List the policy's streams, with a premium of 1 a year."""
    contract.count, contract.ahead = 0, months_ahead(policy)
    contract.own_force = math.nan if math.isnan(policy.valuation_rate) else math.log1p(policy.valuation_rate)
    kind, since = _KINDS[policy.product], policy.elapsed - policy.deferment
    benefit = contract.streams[0]
    _begin(benefit, contract.ahead, BENEFIT, kind, policy.amount, since, policy.term, policy.frequency)
    benefit.guarantee, benefit.guarantee_share = min(policy.guarantee, policy.term), policy.guarantee_share
    benefit.arrears = policy.arrears and kind == INSTALMENTS and policy.frequency != 0
    if policy.escalation != 0:
        benefit.growth = math.log1p(policy.escalation)
    if kind & DECLINING:
        benefit.loan_force = math.log1p(policy.loan_rate) / 12
    _weigh(benefit, policy, policy.status, kind & (CLAIMS | MATURITY) == 0 and policy.status == _LAST_SURVIVOR)
    _keep(contract, benefit)

    if policy.premium_term > 0:
        premium = contract.streams[contract.count]
        _begin(
            premium,
            contract.ahead,
            PREMIUM,
            INSTALMENTS,
            1.0,
            policy.elapsed,
            policy.premium_term,
            policy.premium_frequency,
        )
        _weigh(premium, policy, policy.premium_status, False)
        _keep(contract, premium)
