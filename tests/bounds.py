"""Holds harsh random policies against the literal reference, under every model: python tests/bounds.py COUNT."""

import sys

import numpy as np
import reference
from generators import frame, harsh_basis, harsh_policy
from tolerances import allowances

from twolives import value

KINDS = ["independent", "markov", "clayton", "frank", "gumbel", "fgm", "mardia", "frechet", "frailty", "joe"]


def compared(basis, policy, got):
    """The greatest difference from the reference, as a share of its limit."""
    means, matrix = reference.moments(basis, policy)
    want = {"benefit_pv": means[0], "premium_annuity": means[1], "covariance": matrix[0, 1]}
    want |= {"benefit_variance": matrix[0, 0], "premium_annuity_variance": matrix[1, 1]}
    return np.max([abs(got[name] - want[name]) / most for name, most in allowances(policy, want, basis).items()])


if __name__ == "__main__":
    shares = {}
    for seed in range(int(sys.argv[1])):
        random = np.random.default_rng(seed)
        basis, policy = harsh_basis(random, KINDS[seed % len(KINDS)]), harsh_policy(random)
        try:
            shares[seed] = compared(basis, policy, value(frame(policy), basis).policies.row(0, named=True))
        except ValueError as error:
            print(f"seed {seed} is refused: {str(error).splitlines()[1].strip()}")
    print(f"{len(shares)} policies; median share of the limits {np.nanmedian(list(shares.values())):.2g}")
    print("beyond them:", {seed: round(float(share), 2) for seed, share in shares.items() if not share <= 1})
