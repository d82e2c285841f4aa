"""The interval engine's functions that Python calls. Each is a loop over a batch, which gives up once `stop` is set."""

import numpy as np

from twolives.kernels.compiling import Array, allocate, flag
from twolives.kernels.contracts.contract import CONTRACT
from twolives.kernels.contracts.discounts import DISCOUNTS
from twolives.kernels.contracts.payments import prepare
from twolives.kernels.moments.cashflows import post_payments
from twolives.kernels.moments.couples import SUMS, link_policies
from twolives.kernels.moments.couplings import recouple
from twolives.kernels.moments.policy import LEDGER, Work, value_policy
from twolives.kernels.moments.rows import COURSES
from twolives.kernels.outputs import multiple, premium_for_flows
from twolives.kernels.quadrature.grid import GRID
from twolives.kernels.quadrature.models import MODELS
from twolives.kernels.quadrature.models.copula import present_chance
from twolives.kernels.quadrature.models.densities import DENSITIES
from twolives.kernels.quadrature.models.families import call_both_alive, call_point
from twolives.kernels.records import LANES
from twolives.kernels.simd.lanes import load, store


def new_work(model: np.dtype[np.void]) -> Work:
    """One thread's working records, for a type of model."""
    kinds = (GRID, DENSITIES, MODELS[model].SCRATCH, CONTRACT, DISCOUNTS, LEDGER, SUMS, COURSES)
    return Work(*map(allocate, kinds))


def values(
    work: Work,
    model: Array,
    curves: Array,
    interest: Array,
    terms: Array,
    stop: Array,
    policies: Array,
    rows: Array,
    means: Array,
    covariances: Array,
    couplings: Array | None,
    premiums: Array,
    groups: Array,
    discounted: bool,
    flows: Array | None,
) -> None:
    """An output that is None isn't compiled. `flows` is by account and group, and then as `post_payments` takes it."""
    contract, ledger = work.contract, work.ledger
    for row in rows:
        if stop[0]:
            return
        policy = policies[row]
        comparing = couplings is not None and policy.alive[0] != 0 and policy.alive[1] != 0 and not policy.assumed
        value_policy(work, model[0], curves, interest, terms, policy, flag(comparing))
        for leg in range(len(means)):
            means[leg, row] = ledger.expected[leg]
            for other in range((leg + 1) * (len(covariances) > 0)):
                covariances[leg * (leg + 1) // 2 + other, row] = ledger.covariance[leg, other]
        if couplings is not None:
            couplings[0, row], couplings[1, row], couplings[2, row] = recouple(work) if comparing else (0.0, 0.0, 0.0)
        if flows is not None:
            expenses = terms[policy.expense_table]
            premium = premium_for_flows(premiums[row], policy, expenses, ledger.expected)
            prepare(
                contract, work.discounts, interest, contract.own_force if discounted else 0.0, work.densities.blocks
            )
            for each in range(contract.count):
                for account in range(len(flows)):
                    scale = policy.multiplicity * multiple(account, contract.streams[each].leg, premium, expenses)
                    if scale != 0:
                        post_payments(work, work.courses.each[0], each, scale, flows[account, groups[row]])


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


def present_chances(model: Array, curves: Array, policies: Array, out: Array) -> None:
    for i in range(len(policies)):
        out[i] = present_chance(model[0], curves, policies[i])


def join_levels(model: Array, u: Array, v: Array, out: Array) -> None:
    for i in range(0, len(u), LANES):
        store(out, i, call_both_alive(model[0], call_point(model[0], load(u, i)), call_point(model[0], load(v, i))))
