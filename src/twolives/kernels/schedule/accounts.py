"""Prices each policy, and turns the moments of its legs into its figures.

With B, A, X and C the four legs, P the yearly premium, and c the commission on every premium, the *accounts* are

    benefits = B        premiums = P·A        expenses = X + P·(c·A + C)

and the loss is benefits + expenses − premiums. It is linear in P, so the equivalence premium needs no iteration.
"""

import math
from typing import Annotated, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import glue, inline, kernel, whole
from twolives.kernels.declaring import Record, vectors
from twolives.kernels.messages import FIGURES, SUM_VARIANCES, Figure
from twolives.kernels.records import ACCOUNTS, BENEFIT, COMMISSION, EXPENSE, LEGS, MOST_LEGS, PREMIUM
from twolives.kernels.schedule.streams import Contract
from twolives.kernels.schedule.terms import Terms
from twolives.kernels.simd.lanes import Lanes, add_product, get, minimum, put, read, spread, sqrt, where

ACCOUNT_COUNT = len(ACCOUNTS)
ByLegs: TypeAlias = Annotated[Floats, vectors(MOST_LEGS * MOST_LEGS)]
"""A field with a vector for each two legs or accounts, at `pair(one, other)`."""
Figures: TypeAlias = Annotated[Floats, vectors(FIGURES)]
"""A field with a vector for each `Figure`."""
Variances: TypeAlias = Annotated[Floats, vectors(SUM_VARIANCES)]
"""A field for the variance of the benefits, that of the premiums, their covariance, and the variance of the loss."""
_ROUNDING = 1e-13
"""A variance is a difference of two squares, so one that is below this part of the mean's square is 0."""


class Moments(Record):
    """The means and covariances of the legs, as a solver gives them."""

    means: Annotated[Floats, vectors(MOST_LEGS)]
    covariances: ByLegs


@inline
def pair(one: int, other: int) -> int:
    """Return where the figure for two legs, for two accounts, or for an account and a leg is kept."""
    return one * MOST_LEGS + other


@inline
def clear_moments(moments: Moments) -> None:
    """Set all means and covariances to 0."""
    for leg in range(MOST_LEGS):
        put(moments.means, leg, 0.0)
        for other in range(MOST_LEGS):
            put(moments.covariances, pair(leg, other), 0.0)


@inline
def _at_least_zero(x: Lanes) -> Lanes:
    """Clip a negative number to 0. A NaN stays one, for the caller to report."""
    return where(x < 0.0, 0.0, x)


@glue
def _mend_rounding(moments: Moments) -> None:
    """Clip negative means and variances, and correlations beyond ±1, all of which rounding can cause."""
    for leg in range(LEGS):
        mean = get(moments.means, leg)
        if leg != COMMISSION:
            put(moments.means, leg, _at_least_zero(mean))
        variance = get(moments.covariances, pair(leg, leg))
        variance = where(variance < minimum(_ROUNDING * mean * mean, 1e290), 0.0, variance)
        put(moments.covariances, pair(leg, leg), variance)
        for other in range(leg):
            limit = sqrt(variance) * sqrt(get(moments.covariances, pair(other, other)))
            covariance = get(moments.covariances, pair(leg, other))
            covariance = where(covariance > limit, limit, where(covariance < -limit, -limit, covariance))
            put(moments.covariances, pair(leg, other), covariance)
            put(moments.covariances, pair(other, leg), covariance)


@inline
def equivalence_premium(outgo: Lanes, annuity: Lanes, commission: Lanes) -> Lanes:
    """Return the yearly premium that is worth the outgo, or NaN where its commission leaves nothing of it.

    `annuity` is the value of a premium of 1 a year, and `commission` that of the commission on it.
    """
    income = annuity - commission
    return where(income > 1e-12 * commission, outgo / income, math.nan)


@glue
def _price(figures: Figures, moments: Moments, commission_rate: Lanes, elapsed: Lanes, given: Lanes) -> Lanes:
    """Fill in the means and the premiums, and return the premium that is charged.

    That is the one `given`. Where this is NaN, a new policy pays its gross premium, and an old one nothing.
    """
    new = elapsed == 0.0
    benefits = get(moments.means, BENEFIT)
    annuity = get(moments.means, PREMIUM)
    expenses = get(moments.means, EXPENSE)
    commission = add_product(get(moments.means, COMMISSION), commission_rate, annuity)
    net = where(new, equivalence_premium(benefits, annuity, spread(0.0)), math.nan)
    gross = where(new, equivalence_premium(benefits + expenses, annuity, commission), math.nan)
    charged = where(given == given, given, where(new & (annuity > 0.0), gross, 0.0))
    put(figures, Figure.BENEFIT_PV, benefits)
    put(figures, Figure.PREMIUM_ANNUITY, annuity)
    put(figures, Figure.EXPENSE_PV, add_product(expenses, charged, commission))
    put(figures, Figure.NET_PREMIUM, net)
    put(figures, Figure.GROSS_PREMIUM, gross)
    put(figures, Figure.CHARGED, charged)
    return charged


@glue
def _fill_multiples(multiples: ByLegs, premium: Lanes, commission_rate: Lanes) -> None:
    """Fill in the multiple of each leg in each account, at this yearly premium. The others stay 0."""
    put(multiples, BENEFIT * MOST_LEGS + BENEFIT, 1.0)
    put(multiples, PREMIUM * MOST_LEGS + PREMIUM, premium)
    put(multiples, EXPENSE * MOST_LEGS + EXPENSE, 1.0)
    put(multiples, EXPENSE * MOST_LEGS + PREMIUM, premium * commission_rate)
    put(multiples, EXPENSE * MOST_LEGS + COMMISSION, premium)


@kernel
def variances_of_accounts(out: ByLegs, moments: Moments, multiples: ByLegs) -> None:
    """Fill in the covariance of each two accounts, from those of the legs."""
    for account in range(ACCOUNT_COUNT):
        for other in range(ACCOUNT_COUNT):
            put(out, pair(account, other), 0.0)
        for leg in range(LEGS):
            with_leg = spread(0.0)
            for own in range(LEGS):
                with_leg = add_product(
                    with_leg, get(multiples, pair(account, own)), get(moments.covariances, pair(own, leg))
                )
            for other in range(ACCOUNT_COUNT):
                at = pair(account, other)
                put(out, at, add_product(get(out, at), with_leg, get(multiples, pair(other, leg))))


@kernel
def _of_losses(of_accounts: ByLegs, first: int) -> Lanes:
    """Return the covariance of two losses, whose accounts start at position `first` and at 0."""
    covariance = spread(0.0)
    for account in range(ACCOUNT_COUNT):
        for other in range(ACCOUNT_COUNT):
            term = get(of_accounts, pair(first + account, other))
            covariance += term if (account == PREMIUM) == (other == PREMIUM) else -term
    return covariance


@kernel
def add_variances(out: Variances, of_accounts: ByLegs, first: int, multiple: Lanes) -> None:
    """Add a multiple of the covariances of two sets of accounts, one from position `first` on and the other from 0.

    Where the two sets are the same, those are its variances.
    """
    of_benefits, of_premiums = (first + BENEFIT) * MOST_LEGS, (first + PREMIUM) * MOST_LEGS
    across = 0.5 * (get(of_accounts, of_benefits + PREMIUM) + get(of_accounts, of_premiums + BENEFIT))
    terms = (
        get(of_accounts, of_benefits + BENEFIT),
        get(of_accounts, of_premiums + PREMIUM),
        across,
        _of_losses(of_accounts, first),
    )
    for position in range(SUM_VARIANCES):
        put(out, position, get(out, position) + where(multiple != 0.0, multiple * terms[position], 0.0))


@kernel
def fill_figures(
    figures: Figures, multiples: ByLegs, room: ByLegs, moments: Moments, contract: Contract, terms: Terms, given: Lanes
) -> None:
    """Fill in each policy's figures, and the multiples of its legs, at the premium that is `given` or else priced."""
    _mend_rounding(moments)
    charged = _price(figures, moments, read(contract.commission), read(terms.elapsed), given)
    _fill_multiples(multiples, charged, read(contract.commission))
    for leg in range(LEGS):
        put(figures, Figure.BENEFIT_VARIANCE + leg, get(moments.covariances, pair(leg, leg)))
    put(figures, Figure.COVARIANCE, get(moments.covariances, BENEFIT * MOST_LEGS + PREMIUM))
    variances_of_accounts(room, moments, multiples)
    put(figures, Figure.LOSS_VARIANCE, _at_least_zero(_of_losses(room, whole(0))))
