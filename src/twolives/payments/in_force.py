"""The expected number of policies in force, at each whole month from the valuation date.

It is what a yearly expense of 12 would be expected to cost in each month, were the policy's monthly dates those months'
ends. Moving them back there changes no count of lapses, and no date passes the policy's end.
"""

import dataclasses

import numpy as np

from twolives.arrays import Floats, Integers
from twolives.kernels.engine import Engine, Flows, Wanted
from twolives.kernels.policies import HOLDS, IN_FORCE, STATUS, Policies
from twolives.kernels.records import ADVANCE, BENEFIT, EXPENSE, LEGS, NET_LEGS, SPAN, TERMS
from twolives.payments.cells import in_lots
from twolives.pricing.figures import MEANS
from twolives.workers.sums import Grouping, Sums, padded


def share_paid(policies: Policies) -> Floats:
    """Of an annuity's instalments, in the present state."""
    x, y = policies.alive.T
    shared = (policies.status == STATUS["last_survivor"]) & (x != y)
    share: Floats = HOLDS[policies.status, x + 2 * y] * np.where(shared, np.where(x, *policies.share.T), 1)
    return share


def _at_start(engine: Engine, elapsed: Floats) -> Floats:
    """The chance that a guaranteed annuity is in force as it starts, as the value of one instalment of 1."""
    policies = engine.policies
    level = dict.fromkeys(("escalation", "increase_index", "deferment_index", "valuation_rate", "arrears"), 0)
    single = {"amount": 12, "frequency": 12, "term": 1, "guarantee": 0, "expense_table": 0, "elapsed": elapsed}
    lives = {"status": IN_FORCE[policies.status], "share": 1.0 * (policies.share != 0)}
    chance = engine.but(**level, **single, **lives).value(NET_LEGS, MEANS)
    return np.where(elapsed > policies.deferment, policies.guarantee_share > 0, chance.means[BENEFIT])


def _guarantees_moved(engine: Engine, elapsed: Floats, position: Integers, groups: int) -> Floats:
    """What moving the dates took from the count: it is on the true starting date that the state decides a guarantee."""
    policies, steps = engine.policies, np.zeros((groups, 12 * SPAN + 1))
    change = policies.multiplicity * (_at_start(engine, elapsed) - _at_start(engine, policies.elapsed))
    start = policies.deferment - policies.elapsed
    for month, sign in ((start, 1), (end := start + np.minimum(policies.guarantee, policies.term), -1)):
        np.add.at(steps, (position, np.minimum(month, 12 * SPAN).astype(np.intp)), sign * change)
    return steps.cumsum(axis=1)[:, : int(min(end.max(), 12 * SPAN))]


def in_force(engine: Engine, groups: Grouping) -> Sums:
    """By group and month, from month 0."""
    terms = np.zeros(max(len(engine.terms), 2), TERMS)
    terms["staying"][: len(engine.terms)], terms["yearly"][1] = engine.terms["staying"], 12
    bare = engine.but(
        amount=0, refund_balance=0, premium_term=0, expense_table=1, elapsed=np.floor(engine.policies.elapsed)
    )
    bare, lots = dataclasses.replace(bare, terms=terms), []
    for lot, rows in in_lots(groups.position, len(groups.keys)):
        own, position = bare if len(rows) == len(bare.policies) else bare[rows], groups.position[rows] - lot.start
        policies, moved, elapsed = own.policies, own.policies.elapsed, engine.policies.elapsed[rows]
        counts = own.value(LEGS, Wanted(variances=False, flows=Flows(position))).flows[EXPENSE, :, ADVANCE]
        if (later := (policies.guarantee > 0) & (moved <= policies.deferment) & (moved < elapsed)).any():
            change = _guarantees_moved(own[later], elapsed[later], position[later], len(counts))
            counts = padded(counts, months := max(counts.shape[1], change.shape[1])) + padded(change, months)
        lots.append(np.maximum(counts, 0))
    return Sums(groups.keys, np.vstack([padded(each, max(lot.shape[1] for lot in lots)) for each in lots]))
