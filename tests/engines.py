"""Holds Thiele's recursion against the quadrature on seeded random policies: `python tests/engines.py 100000`.

It prints each figure's greatest difference as a share of its tolerance, and fails if one is above 1.
"""

import collections
import contextlib
import dataclasses
import sys
from unittest import mock

import numpy as np
import polars as pl
from generators import (
    TERMS,
    frame,
    harsh_basis,
    harsh_policy,
    pick,
    random_couple,
    random_partner,
    random_policy,
    with_assumed_partner,
    with_terms,
)
from tolerances import MEAN, gross_allowances, looseness

from twolives import value
from twolives.kernels import rounds

UNBOUNDED = 10
"""Times a mean's tolerance, for the couplings and each month's cash flows, whose errors the quadrature doesn't
bound."""
LIVES = [f"{name}_{life}" for name in ("age", "sex", "rating", "alive") for life in "xy"]


def by_quadrature():
    """While this lasts, the quadrature values everything."""
    return mock.patch.object(rounds, "thiele_takes", lambda model: False)


@contextlib.contextmanager
def counting_quadrature():
    """Gives a list that takes the number of tasks in each call of the quadrature."""
    counts, call = [], rounds.calling.call

    def counted(name, *arguments, variety=""):
        if variety.startswith("quadrature"):
            counts.append(len(arguments[4]))
        call(name, *arguments, variety=variety)

    with mock.patch.object(rounds.calling, "call", counted):
        yield counts


@contextlib.contextmanager
def counting_passes():
    """Gives a list that takes the number of rows that each pass of the kernels values."""
    counts, run = [], rounds.Pass.run

    def counted(own, sides):
        if rows := np.count_nonzero(own.batch.rows_left.any(axis=0)):
            counts.append(rows)
        run(own, sides)

    with mock.patch.object(rounds.Pass, "run", counted):
        yield counts


def periodic(random, policy):
    return policy | {name: policy[name] or pick(random, 1, 12) for name in ("frequency", "premium_frequency")}


def random_book(random, count):
    """Half of the policies are harsh, and one in five is a further policy of the couple before."""
    policies = []
    for i in range(count):
        policy = harsh_policy(random) if i % 2 else random_couple(random) | random_policy(random)
        policy["couple_id"] = i
        if i % 10 == 2:
            policy = with_assumed_partner(random, random_couple(random, 40, 95)) | {"couple_id": i}
        elif i % 10 in (5, 6):
            policy |= {name: policies[-1][name] for name in (*LIVES, "couple_id")}
        policies.append(with_terms(random, periodic(random, policy)))
    return policies


def shares(seed, count):
    """Each figure's greatest difference over its tolerance on one random basis; and how many policies went to
    the quadrature."""
    random = np.random.default_rng(seed)
    basis = harsh_basis(random, pick(random, "markov", "markov", "markov", "independent"))
    basis = dataclasses.replace(basis, **TERMS, partner=random_partner(random))
    policies = random_book(random, count)
    options = {"compare": True, "cashflows": True, "cashflow_period": "month", "by": "couple_id"}
    with counting_quadrature() as counts:
        value(frame(*policies).drop("couple_id"), basis)
    got = value(frame(*policies), basis, **options)
    with by_quadrature():
        want = value(frame(*policies), basis, **options)
    worst = collections.defaultdict(lambda: (0.0, None))

    def note(name, difference, allowed, where):
        worst[name] = max(worst[name], (abs(difference) / allowed, where), key=lambda each: each[0])

    own = collections.Counter()
    for policy, a, b in zip(policies, got.policies.to_dicts(), want.policies.to_dicts(), strict=True):
        allowed = gross_allowances(policy, b, basis)
        own[policy["couple_id"]] += 10 * allowed["loss_variance"] / looseness(policy)
        for name in ("independent_pv", "lower_pv", "upper_pv"):
            if b[name] is not None:
                allowed[name] = UNBOUNDED * (allowed["benefit_pv"] + looseness(policy) * MEAN * b[name])
        for name, most in allowed.items():
            note(name, a[name] - b[name], most, (seed, policy))
    for a, b in zip(got.summary["groups"], want.summary["groups"], strict=True):
        note(
            "couple's loss_variance",
            a["loss_variance"] - b["loss_variance"],
            own[a["couple_id"]],
            (seed, a["couple_id"]),
        )
    flows = got.cashflows.join(want.cashflows, on=["year", "month"], how="full", coalesce=True).fill_null(0)
    for name in ("benefits", "premiums", "expenses"):
        apart = flows.select((pl.col(name) - pl.col(f"{name}_right")).abs().sum()).item()
        note(f"cash flows of {name}", apart, UNBOUNDED * MEAN * want.cashflows[name].sum(), (seed, None))
    return worst, sum(counts)


def main(count="100000", first_seed="0"):
    worst, left_over, each = {}, 0, 500
    for seed in range(int(first_seed), int(first_seed) + int(count) // each):
        found, left = shares(seed, each)
        worst = {name: max(own, worst.get(name, own), key=lambda each: each[0]) for name, own in found.items()}
        left_over += left
    for name, (share, where) in worst.items():
        print(f"{name}: {share:.2f}", where if share > 1 else "")
    print(f"{left_over} of {count} policies went to the quadrature")
    return any(share > 1 for share, _ in worst.values())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
