"""The accuracy that docs/method.md promises."""

import math

MEAN = 2e-5


def second_moments(basis):
    return 1e-3 if hasattr(basis.dependence, "anchor") or getattr(basis.dependence, "half_life", None) else 1e-4


def looseness(policy):
    continuous = 0 in (policy.get("frequency"), policy.get("premium_frequency"))
    return 10 if continuous or policy["status"].endswith(("first", "second")) else 1


def allowances(policy, want, basis):
    """The greatest error allowed in each moment of one policy."""
    loose = looseness(policy)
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


def gross_allowances(policy, want, basis):
    """With the expenses, the reserve and the loss's variance too."""
    allowed, premium = allowances(policy, want, basis), policy.get("annual_premium") or 0
    loose = looseness(policy)
    allowed["expense_pv"] = loose * MEAN * want["expense_pv"] + 1e-8 * max(policy["amount"], want["benefit_pv"])
    allowed["reserve"] = allowed["benefit_pv"] + premium * allowed["premium_annuity"] + allowed["expense_pv"]
    deviation = math.sqrt(allowed["benefit_variance"]) + premium * math.sqrt(allowed["premium_annuity_variance"])
    return allowed | {"loss_variance": deviation**2 + loose * second_moments(basis) * abs(want["loss_variance"])}
