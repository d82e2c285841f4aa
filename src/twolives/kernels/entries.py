"""The functions that Python calls: each is a loop over a batch, which gives up once `stop` is set."""

import math

import numpy as np

from twolives.kernels.arithmetic.lanes import load, store
from twolives.kernels.compiling import Array, allocate, flag, inline
from twolives.kernels.contracts.discounts import DISCOUNTS
from twolives.kernels.contracts.payments import prepare
from twolives.kernels.contracts.terms import CONTRACT
from twolives.kernels.grid import GRID
from twolives.kernels.models import MODELS
from twolives.kernels.models.chances import CHANCES
from twolives.kernels.models.copula import present_chance
from twolives.kernels.models.families import call_both_alive, call_point
from twolives.kernels.moments.cashflows import post_payments
from twolives.kernels.moments.couples import SUMS, link_policies
from twolives.kernels.moments.couplings import recouple
from twolives.kernels.moments.policy import LEDGER, Work, value_policy
from twolives.kernels.moments.rows import COURSES
from twolives.kernels.records import LANES


def new_work(model: np.dtype[np.void]) -> Work:
    """One thread's working records, for a type of model."""
    kinds = (GRID, CHANCES, MODELS[model].SCRATCH, CONTRACT, DISCOUNTS, LEDGER, SUMS, COURSES)
    return Work(*map(allocate, kinds))


@inline
def _not_negative(value: float) -> float:
    """Rounding can take a zero below itself. A NaN stays one, for the caller to report."""
    return 0.0 if value < 0 else value


def moments(
    work: Work,
    model: Array,
    curves: Array,
    interest: Array,
    terms: Array,
    stop: Array,
    policies: Array,
    means: Array,
    covariances: Array,
) -> None:
    """By leg, or by two legs, and then by policy."""
    mean, matrix = work.ledger.expected, work.ledger.covariance
    for i in range(len(policies)):
        if stop[0]:
            return
        value_policy(work, model[0], curves, interest, terms, policies[i], flag(False))
        for leg in range(len(means)):
            means[leg, i] = _not_negative(mean[leg])
            for other in range(leg + 1):
                bound = math.sqrt(_not_negative(matrix[leg, leg])) * math.sqrt(_not_negative(matrix[other, other]))
                covariances[leg * (leg + 1) // 2 + other, i] = min(max(matrix[leg, other], -bound), bound)


def links(
    work: Work,
    model: Array,
    curves: Array,
    interest: Array,
    terms: Array,
    stop: Array,
    policies: Array,
    deviations: Array,
    wanted: Array,
    out: Array,
) -> None:
    for i in range(len(wanted)):
        if stop[0]:
            return
        link_policies(work, model[0], curves, interest, terms, policies, deviations, wanted[i])
        for account in range(out.shape[1]):
            for other in range(out.shape[1]):
                out[i, account, other] = work.sums.covariance[account, other]


def couplings(
    work: Work, model: Array, curves: Array, interest: Array, terms: Array, stop: Array, policies: Array, out: Array
) -> None:
    for i in range(len(policies)):
        if stop[0]:
            return
        if policies[i].alive[0] and policies[i].alive[1] and not policies[i].assumed:
            value_policy(work, model[0], curves, interest, terms, policies[i], flag(True))
            out[0, i], out[1, i], out[2, i] = recouple(work)


def payments(
    work: Work,
    model: Array,
    curves: Array,
    interest: Array,
    terms: Array,
    stop: Array,
    policies: Array,
    scales: Array,
    discounted: bool,
    groups: Array,
    out: Array,
) -> None:
    """`out` is by account and group, and then as `post_payments` takes it."""
    for i in range(len(policies)):
        if stop[0]:
            return
        value_policy(work, model[0], curves, interest, terms, policies[i], flag(False))
        force = work.contract.own_force if discounted else 0.0
        prepare(work.contract, work.discounts, interest, force, work.chances.blocks)
        for each in range(work.contract.count):
            for account in range(len(out)):
                scale = scales[i, account, work.contract.streams[each].leg]
                if scale != 0:
                    post_payments(work, work.courses.each[0], each, scale, out[account, groups[i]])


def present_chances(model: Array, curves: Array, policies: Array, out: Array) -> None:
    for i in range(len(policies)):
        out[i] = present_chance(model[0], curves, policies[i])


def join_levels(model: Array, u: Array, v: Array, out: Array) -> None:
    for i in range(0, len(u), LANES):
        store(out, i, call_both_alive(model[0], call_point(model[0], load(u, i)), call_point(model[0], load(v, i))))
