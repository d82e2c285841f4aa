"""The accuracy that docs/method.md promises."""

import math

MEAN = 2e-5


def second_moments(basis):
    return 1e-3 if hasattr(basis.dependence, "anchor") else 1e-4


def allowances(policy, want, basis):
    """The greatest error allowed in each moment of one policy."""
    continuous = 0 in (policy.get("frequency"), policy.get("premium_frequency"))
    loose = 10 if continuous or policy["status"].endswith(("first", "second")) else 1
    mean, second = loose * MEAN, loose * second_moments(basis)
    size = max(policy["amount"], want["benefit_pv"])
    benefit = second * want["benefit_variance"] + 1e-8 * size**2
    annuity = second * want["premium_annuity_variance"] + 1e-8 * max(want["premium_annuity"], 1) ** 2
    return {
        "benefit_pv": mean * want["benefit_pv"] + 1e-8 * size,
        "premium_annuity": mean * want["premium_annuity"] + 1e-8,
        "benefit_variance": benefit,
        "premium_annuity_variance": annuity,
        "covariance": math.sqrt(benefit * annuity),
    }
