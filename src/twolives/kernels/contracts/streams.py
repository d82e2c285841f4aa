"""A policy as a few *streams*: runs of instalments, or of claims, that each depend on one status.

A stream's present value is `certain` + Σ weight[kind] · value(time of that death), over the two deaths. The value at a
time is the claim that a death then sets off, plus all that was paid before, discounted to the valuation date. So a
widow's pension is all that is due until y dies second, less all that is due until x dies first.
"""

import math

import numpy as np

from twolives.kernels.compiling import Record, inline, kernel, scratch, vectors
from twolives.kernels.policies import INSTALMENTS, MATURITY, REFUND, STATUSES
from twolives.kernels.quadrature.grid import ROWS
from twolives.kernels.records import LANES, SPAN, YEARS

_WEIGHTS = np.array(list(STATUSES.values()), dtype=np.float64)
_FAR = 1e15
BY_ROW = vectors(ROWS * SPAN // LANES)

STREAM = scratch(
    value=BY_ROW,  # at `block * ROWS + row`; in a continuous stream, at the row's start
    middle=BY_ROW,  # these two only in a continuous stream
    end=BY_ROW,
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
    balance="f8",  # of a refund
    loan_force="f8",  # per month
    loan_term="f8",
    ratio="f8",  # these three are explained in `repeats`
    shift="f8",
    filled="i8",
    month="i8",  # the stream's month that begins on the first monthly date
    rise="i8",  # the month of the first yearly increase after the valuation date
    skipped="i8",  # how many of the increases from then on come before the stream's start, and don't count
    period="i8",  # in months; 0 if continuous
    years="i8",  # projection years in which a death can matter
    kind="i8",
    leg="i8",
    arrears="?",
    ordered="?",
    indexed="?",
)


@inline
def _set_weights(
    stream: Record, policy: Record, first_x: float, first_y: float, second_x: float, second_y: float
) -> None:
    """A life that is left alone takes the place of x, and dies first."""
    if not (policy.alive[0] and policy.alive[1]):
        first_x = second_x * policy.alive[0] + second_y * policy.alive[1]
        first_y = second_x = second_y = 0.0
        stream.ordered = False
    stream.weight[0], stream.weight[1], stream.weight[2], stream.weight[3] = first_x, first_y, second_x, second_y


@kernel
def weigh(stream: Record, policy: Record, status: int) -> None:
    first_x, first_y = _WEIGHTS[status, 0], _WEIGHTS[status, 1]
    second_x, second_y = _WEIGHTS[status, 2], _WEIGHTS[status, 3]
    stream.ordered = first_x + second_y != first_y + second_x
    _set_weights(stream, policy, first_x, first_y, second_x, second_y)


@kernel
def weigh_shares(stream: Record, policy: Record, share_x: float, share_y: float) -> None:
    """For payments that go on to the last survivor, at these shares."""
    stream.ordered = False
    _set_weights(stream, policy, 1 - share_y, 1 - share_x, share_x, share_y)


@kernel
def begin(contract: Record, leg: int, kind: int, amount: float, since: float, term: float, frequency: int) -> None:
    """Set out the contract's next stream, level and in advance. It counts only once `keep` finds that it can pay."""
    stream = contract.streams[contract.count]
    stream.leg, stream.kind, stream.amount, stream.term = leg, kind, amount, term
    stream.since = since = max(min(since, _FAR), -_FAR)
    stream.month, stream.period = math.floor(since + contract.ahead + 0.5), 12 // frequency if frequency else 0
    stream.rise, stream.skipped = 12 * (math.floor(since / 12) + 1), 0
    stream.first = stream.guarantee = stream.guarantee_share = stream.growth = stream.loan_force = stream.certain = 0.0
    stream.balance, stream.arrears, stream.indexed = 0.0, False, False


@inline
def _cut(stream: Record, policy: Record, periodic: bool) -> None:
    """Leave the payments that no longer count at the policy's `until`."""
    now = policy.until - np.floor(policy.elapsed - stream.since + 0.5)
    if stream.term >= now:
        stream.kind &= ~MATURITY
    if not periodic:
        end = np.floor(now) + policy.whole_month
    else:
        end = np.floor(now) + 1 - stream.period if stream.arrears else np.ceil(now)
    stream.term = min(stream.term, end) if stream.kind else 0.0
    stream.guarantee = max(min(stream.guarantee, stream.term), 0.0)


@kernel
def keep(contract: Record, policy: Record) -> None:
    stream = contract.streams[contract.count]
    periodic = stream.kind == INSTALMENTS and stream.period > 0
    if policy.until:
        _cut(stream, policy, periodic)
    last = stream.term
    if periodic:
        last = (np.ceil(stream.term / stream.period) - 1 + stream.arrears) * stream.period
    if stream.arrears:
        stream.first = max(0.0, np.floor(stream.since - stream.period) + 1)
    on_the_day = stream.kind & MATURITY != 0 or (periodic and not stream.arrears)
    running = (stream.term > 0 or stream.kind & REFUND != 0) and (
        last > stream.since or (last == stream.since and on_the_day)
    )
    holds = stream.weight[0] != 0 or stream.weight[1] != 0 or stream.weight[2] != 0 or stream.weight[3] != 0
    stream.years = int(min((last - stream.since) / 12 + 1e-9, YEARS)) + 1 if running and holds else 0
    pays = stream.amount != 0 or stream.balance != 0
    if running and pays and (holds or (stream.guarantee > stream.first and stream.since > 0)):
        contract.count += 1
