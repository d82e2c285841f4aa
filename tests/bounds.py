"""Holds harsh random policies against the literal reference, under every model: python tests/bounds.py COUNT.

It fails if a figure misses its limit outside the corners that docs/method.md lists.
"""

import dataclasses
import math
import sys

import numpy as np
import reference
from generators import TERMS, frame, harsh_basis, harsh_policy, pick, random_couple
from tolerances import allowances

from twolives import Copula, Frailty, SpotCurve, value

KINDS = ["independent", "markov", "clayton", "frank", "gumbel", "fgm", "mardia", "frechet", "frailty", "joe"]


def lapsing_cover(random):
    """A joint cover that can lapse, on very old lives of whom one is highly rated."""
    product = pick(random, "loan", "insurance")
    policy = random_couple(random, 85, 100) | {"alive_x": True, "alive_y": True, "rating_x": pick(random, 5.0, 15.0)}
    policy |= {"product": product, "status": "joint", "amount": 1000.0, "frequency": pick(random, 1, 4, 4, 12)}
    policy |= {"term": pick(random, 1.0, 2.5, 4.5), "elapsed": pick(random, 0.0, random.uniform(0, 0.9))}
    policy |= {"lapse_table": pick(random, "usual", "steep"), "premium_term": 1.0, "annual_premium": 30.0}
    return policy | ({"loan_rate": 0.06} if product == "loan" else {})


def reaches_its_ages(basis, policy):
    """The probability, from birth, that both lives reach their ages."""
    force = 0.0
    for life in "xy":
        table = basis.mortality[policy[f"sex_{life}"]]
        force += policy[f"rating_{life}"] * float(reference.force_to(table, np.array(policy[f"age_{life}"])))
    return math.exp(-force)


def random_case(seed):
    """A basis and a policy. The models take turns, and so does the lapsing cover with two policies of any kind."""
    random = np.random.default_rng(seed)
    basis = harsh_basis(random, KINDS[seed % len(KINDS)])
    if seed % 3 == 2:
        basis, policy = dataclasses.replace(basis, lapses=TERMS["lapses"]), lapsing_cover(random)
    else:
        policy = harsh_policy(random)
    # From birth, the reference takes differences of numbers near 1, and has no digits left for such lives.
    if isinstance(basis.dependence, Copula | Frailty) and reaches_its_ages(basis, policy) < 1e-9:
        basis = dataclasses.replace(basis, dependence=dataclasses.replace(basis.dependence, anchor="valuation"))
    return basis, policy


def shares_of_limits(basis, policy):
    """Each figure's difference from the reference, as a share of its limit; and the benefit's true value."""
    got = value(frame(policy), basis).policies.row(0, named=True)
    means, matrix = reference.moments(basis, policy)
    want = {"benefit_pv": means[0], "premium_annuity": means[1], "covariance": matrix[0, 1]}
    want |= {"benefit_variance": matrix[0, 0], "premium_annuity_variance": matrix[1, 1]}
    limits = allowances(policy, want, basis)
    return {name: abs(got[name] - want[name]) / most for name, most in limits.items()}, means[0]


def corner_of(basis, policy, missed, benefit_pv):
    """The listed corner that excuses missing these figures, if any does."""
    model = basis.dependence
    ordered = policy["status"].endswith(("first", "second"))
    if ordered and isinstance(model, Copula) and benefit_pv < 1e-5 * policy["amount"]:
        return "a nearly worthless order-of-death cover under a copula"
    if ordered and isinstance(model, Frailty) and model.marginals == "baseline" and math.isinf(policy["term"]):
        return "an order-of-death cover for life under a baseline frailty"
    continuous = 0 in (policy.get("frequency"), policy.get("premium_frequency"))
    steep = isinstance(basis.interest, SpotCurve) and max(basis.interest.rates) > 0.2
    only_variances = not missed & {"benefit_pv", "premium_annuity"}
    if continuous and steep and only_variances and max(policy["age_x"], policy["age_y"]) > 90:
        return "the variance of a continuous payment to a very old life on a steep curve"
    return None


def main(count, first_seed="0"):
    worst, breaches = [], 0
    for seed in range(int(first_seed), int(first_seed) + int(count)):
        basis, policy = random_case(seed)
        try:
            shares, benefit_pv = shares_of_limits(basis, policy)
        except ValueError as error:
            print(f"seed {seed} is refused: {str(error).splitlines()[1].strip()}")
            continue
        worst.append(np.max(list(shares.values())))
        missed = {name for name, share in shares.items() if not share <= 1}
        if missed:
            corner = corner_of(basis, policy, missed, benefit_pv)
            breaches += corner is None
            print(f"seed {seed} is at {worst[-1]:.2f} of the limit on {sorted(missed)}:", corner or "A BREACH")
    print(f"{len(worst)} policies; median share of the limits {np.nanmedian(worst):.2g}; {breaches} breach(es)")
    return breaches > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
